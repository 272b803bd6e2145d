// Local minima, their refinement and compaction: the counterparts of zeros.py and polynomials.py.
// Places in a list come from sums, never from atomics, so the order of the zeros is the CPU's.

__device__ bool is_minimum(const float* power, int cell, int times, int width, float floor) {
    const int i = cell / width, j = cell % width;
    if (i < 1 || i > times - 2 || j < 1 || j > width - 2) return false;
    const float here = power[cell];
    return here < power[cell - width] && here < power[cell - 1] && here <= power[cell + width] &&
           here <= power[cell + 1] && power[cell + width + 1] > floor;
}

// A block per plane. Lists the first `room` minima of each.
extern "C" __global__ void list_minima(const float* power, int times, int width, int room,
                                       int* minima, int* counts) {
    power += (long long)blockIdx.x * times * width;
    minima += (long long)blockIdx.x * room;
    const Share cells(times * width);
    float peak = 0.0f;
    for (int cell = cells.begin; cell < cells.end; ++cell) peak = fmaxf(peak, power[cell]);
    const float floor = (float)NOISE_FLOOR * block_maximum(peak);

    int mine = 0, total;
    for (int cell = cells.begin; cell < cells.end; ++cell)
        mine += is_minimum(power, cell, times, width, floor);
    int place = sum_before(mine, total);
    for (int cell = cells.begin; cell < cells.end && place < room; ++cell)
        if (is_minimum(power, cell, times, width, floor)) minima[place++] = cell;
    if (threadIdx.x == 0) counts[blockIdx.x] = min(total, room);
}

struct Plane {
    const Complex *values, *unwind;
    int times, width;
};

// A root, as an offset from a cell, and the square of the Newton step that led to it.
struct Root {
    int i, j;
    Complex z;
    float last_step;

    __device__ bool settled() const {
        return squared(z) <= (float)(TRUSTED_RANGE * TRUSTED_RANGE) &&
               last_step < (float)(CONVERGED * CONVERGED);
    }
};

struct Polynomial {
    Complex c[9];

    // Through the 3 x 3 samples around a cell. The sides have z^4 = 1 and the corners z^4 = -4.
    __device__ Polynomial(const Plane& plane, int i, int j) {
        const int di[9] = {STENCIL_TIME}, dj[9] = {STENCIL_FREQUENCY};
        for (int k = 0; k < 9; ++k)
            c[k] = conjugate(plane.values[(i + di[k]) * plane.width + j + dj[k]]) *
                   plane.unwind[9 * j + k];
        Complex s[4], r[4];
        ring(c + 1, s);
        ring(c + 5, r);
        const Complex centre = c[0] * 4.0f;
        const Complex sides[4] = {s[1], s[2], s[3], s[0] - centre};
        const Complex corners[4] = {(r[1] + over_i(r[1])) * 0.5f, over_i(r[2]) * 0.5f,
                                    (over_i(r[3]) - r[3]) * 0.25f, (centre - r[0]) * 0.25f};
        c[0] = centre * 5.0f;
        for (int k = 0; k < 4; ++k) {
            c[k + 1] = sides[k] * 4.0f + corners[k];
            c[k + 5] = sides[k] - corners[k];
        }
    }

    __device__ static void ring(const Complex* x, Complex* transform) {
        transform[0] = (x[0] + x[2]) + (x[1] + x[3]);
        transform[1] = (x[0] - x[2]) + over_i(x[1] - x[3]);
        transform[2] = (x[0] + x[2]) - (x[1] + x[3]);
        transform[3] = (x[0] - x[2]) - over_i(x[1] - x[3]);
    }

    __device__ Root newton(Root root) const {
        for (int step = 0; step < NEWTON_STEPS; ++step) {
            Complex slope = c[8], value = c[8] * root.z + c[7];
            for (int k = 6; k >= 0; --k) {
                slope = slope * root.z + value;
                value = value * root.z + c[k];
            }
            root.last_step = squared(value) / squared(slope);
            const float excess = root.last_step / (float)(LONGEST_STEP * LONGEST_STEP);
            const float shortening = sqrtf(fmaxf(1.0f, excess));
            root.z = root.z - value * conjugate(slope) * (1.0f / (squared(slope) * shortening));
        }
        return root;
    }

    __device__ void deflate(Complex z) {
        Complex carry = {0.0f, 0.0f};
        for (int k = 8; k >= 0; --k) {
            const Complex coefficient = c[k];
            c[k] = carry;
            carry = carry * z + coefficient;
        }
    }
};

// Find a root again from the cell that it lies in, if it is in range.
__device__ Root recentred(const Plane& plane, Root root) {
    if (!(squared(root.z) < (float)(SEARCH_RANGE * SEARCH_RANGE))) return root;
    const int i = min(max(root.i + (int)rintf(root.z.re), 1), plane.times - 2);
    const int j = min(max(root.j + (int)rintf(root.z.im), 1), plane.width - 2);
    const Complex z = {root.z.re - (i - root.i), root.z.im - (j - root.j)};
    return Polynomial(plane, i, j).newton({i, j, z, 0.0f});
}

// In cells from the grid's corner; outside every box unless the root has settled.
__device__ Complex position(Root root) {
    if (!root.settled()) return {-1.0f, -1.0f};
    return {root.i + 0.5f + root.z.re, root.j + 0.5f + root.z.im};
}

// A thread per place in `minima`. Each minimum proposes its nearest root and that root's partner.
extern "C" __global__ void refine(const Complex* values, const Complex* unwind, const int* minima,
                                  const int* counts, int planes, int times, int width, int room,
                                  Complex* proposed) {
    const long long me = thread_number();
    if (me >= (long long)planes * room || me % room >= counts[me / room]) return;
    const Plane plane = {values + me / room * times * width, unwind, times, width};
    const int i = minima[me] / width, j = minima[me] % width;
    Polynomial polynomial(plane, i, j);
    const Root nearest = polynomial.newton({i, j, {0.0f, 0.0f}, 0.0f});
    polynomial.deflate(nearest.z);
    const Root partner = polynomial.newton(nearest);
    proposed[2 * me] = position(nearest.settled() ? nearest : recentred(plane, nearest));
    proposed[2 * me + 1] = position(recentred(plane, partner));
}

__device__ bool is_inside(Complex z, const float* box) {
    return box[0] <= z.re && z.re < box[1] && box[2] <= z.im && z.im < box[3];
}

__device__ bool is_kept(const Complex* proposed, const int* minima, int row, int width,
                        const float* box) {
    const Complex z = proposed[row];
    if (!is_inside(z, box)) return false;
    const float horizon = z.re - (float)(SEARCH_RANGE + 2 * TRUSTED_RANGE + 1);
    for (int k = row - 1; k >= 0 && minima[k / 2] / width > horizon; --k)
        if (is_inside(proposed[k], box) && squared(proposed[k] - z) < (float)(SAME_ZERO * SAME_ZERO))
            return false;
    return true;
}

// A block per plane. Packs the proposals that lie in the box, which is in cells, each once.
extern "C" __global__ void compact(const Complex* proposed, const int* minima, const int* counts,
                                   const float* box, int width, int room, Complex* zeros,
                                   int* kept) {
    proposed += 2LL * blockIdx.x * room;
    minima += (long long)blockIdx.x * room;
    zeros += (long long)blockIdx.x * room;
    const Share rows(2 * counts[blockIdx.x]);
    int mine = 0, total;
    for (int row = rows.begin; row < rows.end; ++row)
        mine += is_kept(proposed, minima, row, width, box);
    int place = sum_before(mine, total);
    for (int row = rows.begin; row < rows.end && place < room; ++row)
        if (is_kept(proposed, minima, row, width, box)) zeros[place++] = proposed[row];
    if (threadIdx.x == 0) kept[blockIdx.x] = min(total, room);
}
