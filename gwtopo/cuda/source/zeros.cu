// Local minima, their refinement and compaction: the counterparts of zeros.py and polynomials.py
// in spectral. A block takes one plane.
//
// To fill a list, each thread first counts its items, and `sum_before` tells it where they go.
// Atomic counters would be simpler, but would not keep the zeros in the CPU's order.

// Whether a cell is lower than its four neighbours, with one corner above the rounding noise.
__device__ bool is_minimum(const float* power, int cell, int times, int columns, float floor) {
    const int i = cell / columns, j = cell % columns;
    if (i < 1 || i > times - 2 || j < 1 || j > columns - 2) return false;
    const float here = power[cell];
    return here < power[cell - columns] && here < power[cell - 1] &&
           here <= power[cell + columns] && here <= power[cell + 1] &&
           power[cell + columns + 1] > floor;
}

// Lists the first `max_zeros` minima of each.
extern "C" __global__ void list_minima(const float* power, int times, int columns, int max_zeros,
                                       int* minima, int* counts) {
    power = own_row(power, times * columns);
    minima = own_row(minima, max_zeros);
    const Share cells(times * columns);
    float peak = 0.0f;
    for (int cell = cells.begin; cell < cells.end; ++cell) peak = fmaxf(peak, power[cell]);
    const float floor = (float)NOISE_FLOOR * block_maximum(peak);

    int mine = 0;
    for (int cell = cells.begin; cell < cells.end; ++cell)
        mine += is_minimum(power, cell, times, columns, floor);
    int total;
    int place = sum_before(mine, total);
    for (int cell = cells.begin; cell < cells.end && place < max_zeros; ++cell)
        if (is_minimum(power, cell, times, columns, floor)) minima[place++] = cell;
    if (threadIdx.x == 0) counts[blockIdx.x] = min(total, max_zeros);
}

// One plane's STFT, and the factors that make it analytic: see `Grid.unwind`.
struct Plane {
    const Complex *values, *unwind;
    int times, columns;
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

// The polynomial that stands for the STFT around one cell.
struct Polynomial {
    Complex c[9];  // lowest power first

    // Through the 3 x 3 samples around a cell. `fit` in polynomials.py explains the formulas.
    __device__ Polynomial(const Plane& plane, int i, int j) {
        const int di[9] = {STENCIL_TIME}, dj[9] = {STENCIL_FREQUENCY};
        for (int k = 0; k < 9; ++k)
            c[k] = conjugate(plane.values[(i + di[k]) * plane.columns + j + dj[k]]) *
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

    // The Fourier transform of four samples that lie a quarter turn apart.
    __device__ static void ring(const Complex* x, Complex* transform) {
        transform[0] = (x[0] + x[2]) + (x[1] + x[3]);
        transform[1] = (x[0] - x[2]) + over_i(x[1] - x[3]);
        transform[2] = (x[0] + x[2]) - (x[1] + x[3]);
        transform[3] = (x[0] - x[2]) - over_i(x[1] - x[3]);
    }

    __device__ Root newton(Root root) const {
        for (int step = 0; step < NEWTON_STEPS; ++step) {
            Complex slope = c[8];  // Horner's rule, for the value and the derivative
            Complex value = c[8] * root.z + c[7];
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

    // Divide out the root `z`, which leaves the others.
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
    const int j = min(max(root.j + (int)rintf(root.z.im), 1), plane.columns - 2);
    const Complex z = {root.z.re - (i - root.i), root.z.im - (j - root.j)};
    return Polynomial(plane, i, j).newton({i, j, z, 0.0f});
}

// In cells from the grid's corner; outside every box unless the root has settled.
__device__ Complex position(Root root) {
    if (!root.settled()) return {-1.0f, -1.0f};
    return {root.i + 0.5f + root.z.re, root.j + 0.5f + root.z.im};
}

// Each minimum proposes its nearest root and that root's partner.
extern "C" __global__ void refine(const Complex* values, const Complex* unwind, const int* minima,
                                  const int* counts, int times, int columns, int max_zeros,
                                  Complex* proposed) {
    const Plane plane = {own_row(values, times * columns), unwind, times, columns};
    minima = own_row(minima, max_zeros);
    proposed = own_row(proposed, 2 * max_zeros);
    for (int m = threadIdx.x; m < counts[blockIdx.x]; m += BLOCK) {
        const int i = minima[m] / columns, j = minima[m] % columns;
        Polynomial polynomial(plane, i, j);
        const Root nearest = polynomial.newton({i, j, {0.0f, 0.0f}, 0.0f});
        polynomial.deflate(nearest.z);
        const Root partner = polynomial.newton(nearest);
        proposed[2 * m] = position(nearest.settled() ? nearest : recentred(plane, nearest));
        proposed[2 * m + 1] = position(recentred(plane, partner));
    }
}

__device__ bool is_inside(Complex z, const float* box) {
    return box[0] <= z.re && z.re < box[1] && box[2] <= z.im && z.im < box[3];
}

// Whether a proposal lies in the box and repeats no earlier one. Minima come in order of time, so
// the search for a repeat stops at the first minimum that is too early to have proposed it.
__device__ bool is_kept(const Complex* proposed, const int* minima, int row, int columns,
                        const float* box) {
    const Complex z = proposed[row];
    if (!is_inside(z, box)) return false;
    const float horizon = z.re - (float)(SEARCH_RANGE + 2 * TRUSTED_RANGE + 1);
    for (int k = row - 1; k >= 0 && minima[k / 2] / columns > horizon; --k)
        if (is_inside(proposed[k], box) &&
            squared(proposed[k] - z) < (float)(SAME_ZERO * SAME_ZERO))
            return false;
    return true;
}

// Packs the proposals that lie in the box, which is in cells, each once.
extern "C" __global__ void compact(const Complex* proposed, const int* minima, const int* counts,
                                   const float* box, int columns, int max_zeros, Complex* zeros,
                                   int* kept) {
    proposed = own_row(proposed, 2 * max_zeros);
    minima = own_row(minima, max_zeros);
    zeros = own_row(zeros, max_zeros);
    const Share rows(2 * counts[blockIdx.x]);
    int mine = 0;
    for (int row = rows.begin; row < rows.end; ++row)
        mine += is_kept(proposed, minima, row, columns, box);
    int total;
    int place = sum_before(mine, total);
    for (int row = rows.begin; row < rows.end && place < max_zeros; ++row)
        if (is_kept(proposed, minima, row, columns, box)) zeros[place++] = proposed[row];
    if (threadIdx.x == 0) kept[blockIdx.x] = min(total, max_zeros);
}
