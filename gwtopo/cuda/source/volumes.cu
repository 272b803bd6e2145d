// The triangles of a volume, and the energy in them: the counterparts of volumes.py and energy.py
// in topology. A block takes one plane.

// This block's tree, copied to shared memory, since it is walked many times.
struct Tree {
    double birth[MOST_TRIANGLES];
    Index parent[MOST_TRIANGLES], joined[MOST_TRIANGLES];
    int root;

    __device__ void load(const Index* parents, const Index* joins, const double* births,
                         int count) {
        for (int node = threadIdx.x; node < count; node += BLOCK) {
            birth[node] = own_row(births, MOST_TRIANGLES)[node];
            parent[node] = own_row(parents, MOST_TRIANGLES)[node];
            joined[node] = own_row(joins, MOST_TRIANGLES)[node];
        }
        if (threadIdx.x == 0) root = count;
        __syncthreads();
    }
};

// A stable volume: a node, with the descendants that joined at `radius` or above.
struct Volume {
    int node;
    double radius;

    // Each triangle climbs towards the node, so the threads need not share a list of members.
    __device__ bool holds(const Tree& tree, int t) const {
        while (t != node && t != tree.root && tree.birth[t] >= radius) t = tree.parent[t];
        return t == node;
    }

    // Two volumes that overlap are nested, so that one holds the other's node.
    __device__ bool overlaps(const Tree& tree, Volume other) const {
        return holds(tree, other.node) || other.holds(tree, node);
    }
};

// The box around some triangles, of which each thread adds its own.
struct Extent {
    double u0 = infinity(), u1 = -infinity(), v0 = infinity(), v1 = -infinity();

    __device__ void add(const Triangles& plane, int t) {
        for (int k = 0; k < 3; ++k) {
            const Point p = plane.corner(t, k);
            u0 = fmin(u0, p.u);
            u1 = fmax(u1, p.u);
            v0 = fmin(v0, p.v);
            v1 = fmax(v1, p.v);
        }
    }

    // That of all the threads. Every one must call it.
    __device__ Extent of_block() const {
        return {block_minimum(u0), block_maximum(u1), block_minimum(v0), block_maximum(v1)};
    }
};

// C, the running sum of the power along time, at the `times + 1` edges of the cells.
extern "C" __global__ void cumulate(const float* power, int times, int columns,
                                    double* cumulative) {
    power = own_row(power, times * columns);
    cumulative = own_row(cumulative, (times + 1) * columns);
    for (int j = threadIdx.x; j < columns; j += BLOCK) {
        double sum = 0.0;
        cumulative[j] = sum;
        for (int i = 0; i < times; ++i) {
            sum += power[i * columns + j];
            cumulative[(i + 1) * columns + j] = sum;
        }
    }
}

// One plane's C. By Green's theorem, the energy in a polygon is the integral of C dv around it.
struct Spectrogram {
    const double* cumulative;
    int columns;
    double step;

    // The segment is cut into bands one cell high, and C is interpolated at the middle of each.
    __device__ double line_integral(Point from, Point to) const {
        const double scale = 1 / step;
        const double u0 = from.u * scale, v0 = from.v * scale, v1 = to.v * scale;
        if (v0 == v1) return 0.0;
        const double slope = (to.u * scale - u0) / (v1 - v0);
        const double low = fmin(v0, v1), high = fmax(v0, v1);
        double total = 0.0;
        for (int band = (int)low; band <= (int)high; ++band) {
            const double bottom = fmax(low, (double)band), top = fmin(high, band + 1.0);
            const double u = u0 + slope * (0.5 * (bottom + top) - v0);
            const int row = (int)u;
            const double before = cumulative[row * columns + band];
            const double after = cumulative[(row + 1) * columns + band];
            total += (top - bottom) * (before + (u - row) * (after - before));
        }
        return step * step * (v1 > v0 ? total : -total);
    }

    __device__ double energy(const Triangles& plane, int t) const {
        double total = 0.0;
        for (int k = 0; k < 3; ++k)
            total += line_integral(plane.corner(t, k), plane.corner(t, k + 1));
        return total;
    }
};
