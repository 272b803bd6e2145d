// The volume scan: the counterpart of scan.py and excess.py in topology. A block takes one plane.

// The fields of `VOLUME`, in their order.
struct Described {
    double excess, area, persistence, time, frequency, slope, shared;
    Extent box;
};

// The fields of `ScanParameters`, in their order.
struct ScanParameters {
    double step, cost, sharpness, v_offset, prior_centre, prior_precision;
};

// The sums of every stable volume. With T triangles, row t is the triangle t alone, and row T + i
// is what the tree's join number i makes. A row that is ruled out has an excess of minus infinity.
struct Rows {
    double excess[2 * MOST_TRIANGLES], energy[2 * MOST_TRIANGLES], moment[2 * MOST_TRIANGLES];
    Index latest[MOST_TRIANGLES];  // for each node, the row of its largest volume so far
};

__device__ Volume volume_of(const Tree& tree, int row) {
    if (row < tree.root) return {row, infinity()};
    const int child = tree.joined[row - tree.root];
    return {tree.parent[child], tree.birth[child]};
}

__device__ void fill_rows(const Triangles& plane, const Tree& tree, const Spectrogram& power,
                          double cost, Rows& rows) {
    for (int t = threadIdx.x; t < plane.count; t += BLOCK) {
        const double energy = power.energy(plane, t);
        rows.excess[t] = energy - cost * plane.area(t);
        rows.energy[t] = energy;
        const double sum_v = plane.corner(t, 0).v + plane.corner(t, 1).v + plane.corner(t, 2).v;
        rows.moment[t] = energy * sum_v / 3;
        rows.latest[t] = t;
    }
    __syncthreads();
    for (int join = 0; join < plane.count && threadIdx.x == 0; ++join) {
        const int child = tree.joined[join], parent = tree.parent[child], row = plane.count + join;
        if (parent == tree.root) {
            rows.excess[row] = -infinity();
            continue;
        }
        const int one = rows.latest[parent], other = rows.latest[child];
        rows.excess[row] = rows.excess[one] + rows.excess[other];
        rows.energy[row] = rows.energy[one] + rows.energy[other];
        rows.moment[row] = rows.moment[one] + rows.moment[other];
        rows.latest[parent] = row;
    }
    __syncthreads();
}

// The first of `count` rows with the largest excess, or -1 if all are ruled out.
__device__ int best_row(const Rows& rows, int count) {
    double own = -infinity();
    int best = count;
    for (int row = threadIdx.x; row < count; row += BLOCK) {
        if (rows.excess[row] > own) {
            own = rows.excess[row];
            best = row;
        }
    }
    const double highest = block_maximum(own);
    best = block_minimum(own == highest ? best : count);
    return best < count ? best : -1;
}

// Those that overlap `volume`. `best_row` gives a thread the same rows, so it needs no barrier.
__device__ void rule_out(const Tree& tree, Volume volume, Rows& rows) {
    for (int row = threadIdx.x; row < 2 * tree.root; row += BLOCK)
        if (volume.overlaps(tree, volume_of(tree, row))) rows.excess[row] = -infinity();
}

// The log of the sum, over all volumes, of exp(sharpness * excess) times the prior's weight. The
// `highest` excess and the largest term are factored out, against overflow and underflow.
__device__ double evidence_of(const Rows& rows, int count, double highest,
                              const ScanParameters& scan) {
    const auto shortfall = [&](int row) {
        const float exponent = (float)(scan.sharpness * (rows.excess[row] - highest));
        if (!(exponent >= -(float)NEGLIGIBLE_VOLUME)) return (float)infinity();
        const double v = scan.v_offset + rows.moment[row] / fmax(rows.energy[row], LEAST_ENERGY);
        const float ratio = (float)fmin(fmax(v, LEAST_V) / scan.prior_centre, LARGEST_RATIO);
        const float distance = (float)scan.prior_precision * logf(ratio);
        return 0.5f * distance * distance - exponent;
    };
    float least = (float)infinity();
    for (int row = threadIdx.x; row < count; row += BLOCK) least = fminf(least, shortfall(row));
    least = block_minimum(least);
    double total = 0.0;
    for (int row = threadIdx.x; row < count; row += BLOCK) total += expf(least - shortfall(row));
    return scan.sharpness * highest + fmax(log(block_sum(total)) - least, LEAST_LOG_SUM);
}

// The area, centre, slope and box of a volume. The centre and the slope are those of the corners,
// each weighted by its triangle's energy.
__device__ Described describe(const Triangles& plane, const Tree& tree, const Rows& rows,
                              Volume volume) {
    double area = 0.0, total = 0.0, sum_u = 0.0, sum_v = 0.0, sum_uu = 0.0, sum_uv = 0.0;
    Extent box;
    for (int t = threadIdx.x; t < plane.count; t += BLOCK) {
        if (!volume.holds(tree, t)) continue;
        area += plane.area(t);
        box.add(plane, t);
        const double weight = fmax(rows.energy[t], LEAST_ENERGY);
        for (int k = 0; k < 3; ++k) {
            const Point p = plane.corner(t, k);
            total += weight;
            sum_u += weight * p.u;
            sum_v += weight * p.v;
            sum_uu += weight * p.u * p.u;
            sum_uv += weight * p.u * p.v;
        }
    }
    total = block_sum(total);
    sum_u = block_sum(sum_u);
    sum_v = block_sum(sum_v);
    const double covariance = block_sum(sum_uv) - sum_u * sum_v / total;
    const double variance = block_sum(sum_uu) - sum_u * sum_u / total;
    Described out;
    out.area = block_sum(area);
    out.time = sum_u / total;
    out.frequency = sum_v / total;
    out.slope = covariance / fmax(variance, LEAST_VARIANCE * total);
    out.box = box.of_block();
    return out;
}

// The energy above the noise's mean that a volume has in the event's other planes. An event has
// `planes` of them side by side, and the cumulative power of each has `size` values.
__device__ double shared_energy(const Triangles& plane, const Tree& tree, Volume volume,
                                Spectrogram own, int planes, int size) {
    const int place = blockIdx.x % planes;
    double total = 0.0;
    for (int t = threadIdx.x; t < plane.count; t += BLOCK) {
        if (!volume.holds(tree, t)) continue;
        for (int other = 0; other < planes; ++other) {
            Spectrogram there = own;
            there.cumulative += (other - place) * size;
            if (other != place) total += there.energy(plane, t) - plane.area(t);
        }
    }
    return block_sum(total);
}

// Each plane's evidence, and its `count` best volumes that do not overlap. Missing ones are zero.
extern "C" __global__ void scan_volumes(const Point* points, const Index* corners,
                                        const int* triangles, const Index* parent,
                                        const Index* joined, const double* birth,
                                        const double* death, const double* cumulative,
                                        const ScanParameters* parameters, int planes, int times,
                                        int columns, int count, double* evidence,
                                        Described* volumes) {
    __shared__ Tree tree;
    __shared__ Rows rows;
    const ScanParameters& scan = *parameters;
    const Triangles plane(points, corners, triangles);
    const int size = (times + 1) * columns, row_count = 2 * plane.count;
    const Spectrogram power = {own_row(cumulative, size), columns, scan.step};
    death = own_row(death, MOST_TRIANGLES);
    volumes = own_row(volumes, count);
    tree.load(parent, joined, birth, plane.count);
    fill_rows(plane, tree, power, scan.cost, rows);

    double found = 0.0;
    for (int k = 0; k < count; ++k) {
        Described out = {0, 0, 0, 0, 0, 0, 0, {0, 0, 0, 0}};
        if (const int best = best_row(rows, row_count); best >= 0) {
            const Volume volume = volume_of(tree, best);
            const double excess = rows.excess[best];
            if (k == 0) found = evidence_of(rows, row_count, excess, scan);
            out = describe(plane, tree, rows, volume);
            out.excess = excess;
            out.persistence = death[volume.node] - tree.birth[volume.node];
            out.shared = planes > 1 ? shared_energy(plane, tree, volume, power, planes, size) : 0.0;
            rule_out(tree, volume, rows);
        }
        if (threadIdx.x == 0) volumes[k] = out;
    }
    if (threadIdx.x == 0) evidence[blockIdx.x] = found;
}
