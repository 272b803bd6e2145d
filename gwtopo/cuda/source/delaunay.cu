// Delaunay triangulation by Bowyer-Watson insertion: the counterpart of topology/delaunay.py, which
// explains conflicts, cavities, half-edges and the ghost vertex. A block takes one plane, and one
// of its threads inserts the points. The device is filled by thousands of planes side by side.
//
// If every test is decided, the triangulation is the only Delaunay one, whatever the order of
// insertion. So it is the CPU's, but for the numbering. If one is not, the plane is given up.

typedef unsigned short Index;

// Every plane's arrays have space for MOST_POINTS, and for as many triangles as those can give.
constexpr int MOST_TRIANGLES = 2 * MOST_POINTS;

__device__ inline int base_of(int edge) { return edge & ~3; }
__device__ inline int following(int edge) { return (edge & 3) == 2 ? edge - 2 : edge + 1; }
__device__ inline int preceding(int edge) { return (edge & 3) == 0 ? edge + 2 : edge - 1; }

struct Mesh {
    Point points[MOST_POINTS];
    Index origin[4 * MOST_TRIANGLES], twin[4 * MOST_TRIANGLES];
    int unused;  // the base of the first free slot
    int recent;  // the base of a real triangle at the last vertex

    // For one insertion: the half-edges just outside the cavity that are still to be tested, those
    // that form its rim, and the base of the new triangle on each of the latter.
    Index pending[MOST_POINTS + 4], rim[MOST_POINTS + 4], bases[MOST_POINTS + 4];

    __device__ bool is_real(int base) const {
        return origin[base] != GHOST && origin[base + 1] != GHOST && origin[base + 2] != GHOST;
    }

    __device__ void make_twins(int one, int other) {
        twin[one] = other;
        twin[other] = one;
    }

    // Positive if the triangle of `edge` is in conflict with `p`.
    __device__ Sign conflict(int edge, Point p) const {
        const int base = base_of(edge);
        const int a = origin[base], b = origin[base + 1], c = origin[base + 2];
        if (is_real(base)) return in_circle(points[a], points[b], points[c], p);
        const Point start = points[a == GHOST ? b : b == GHOST ? c : a];
        const Point end = points[a == GHOST ? c : b == GHOST ? a : b];
        const Sign side = orientation(start, end, p);
        return side == ZERO && is_between(start, end, p) ? POSITIVE : side;
    }

    __device__ bool lies_beyond(int edge, Point p) const {
        return orientation(points[origin[edge]], points[origin[following(edge)]], p) == NEGATIVE;
    }

    // Walk to a triangle in conflict with `p`, and return its base, or -1 after a close call.
    __device__ int find_conflict(Point p) const {
        for (int base = recent;;) {
            const Sign found = conflict(base, p);
            if (found == POSITIVE) return base;
            if (found == UNKNOWN) return -1;
            int edge = base;
            while (!lies_beyond(edge, p))
                if (++edge == base + 3) return -1;
            base = base_of(twin[edge]);
        }
    }

    // Grow the cavity from the triangle `base`, depth first, which lists its rim anticlockwise.
    // Returns the rim's length, or 0 after a close call.
    __device__ int trace_rim(int base, Point p) {
        int waiting = 0, length = 0, freed = 0;
        for (int side = 2; side >= 0; --side) pending[waiting++] = twin[base + side];
        bases[freed++] = base;
        while (waiting) {
            const int outer = pending[--waiting];
            const Sign found = conflict(outer, p);
            if (found == UNKNOWN) return 0;
            if (found == POSITIVE) {
                bases[freed++] = base_of(outer);
                pending[waiting++] = twin[preceding(outer)];
                pending[waiting++] = twin[following(outer)];
            } else {
                rim[length++] = outer;
            }
        }
        return length;
    }

    // Join each edge of the rim to `vertex`. That takes the cavity's slots, and two more.
    __device__ void fill_cavity(int length, int vertex) {
        bases[length - 2] = unused;
        bases[length - 1] = unused + 4;
        unused += 8;
        int start = origin[rim[length - 1]], previous = bases[length - 1];
        for (int k = 0; k < length; ++k) {
            const int base = bases[k], end = origin[rim[k]];
            origin[base] = start;
            origin[base + 1] = end;
            origin[base + 2] = vertex;
            make_twins(base, rim[k]);
            make_twins(base + 2, previous + 1);
            if (start != GHOST && end != GHOST) recent = base;
            start = end;
            previous = base;
        }
    }

    // One real triangle of the first three points, and three ghosts. False if they lie on a line.
    __device__ bool seed() {
        const Sign turn = orientation(points[0], points[1], points[2]);
        if (turn == ZERO || turn == UNKNOWN) return false;
        origin[0] = 0;
        origin[1] = turn == POSITIVE ? 1 : 2;
        origin[2] = turn == POSITIVE ? 2 : 1;
        for (int side = 0; side < 3; ++side) {
            const int base = 4 * (side + 1);
            origin[base] = origin[following(side)];
            origin[base + 1] = origin[side];
            origin[base + 2] = GHOST;
            make_twins(base, side);
            make_twins(base + 2, 4 * (following(side) + 1) + 1);
        }
        unused = 16;
        return true;
    }

    // Insert the points from `first` up to `count`. False after a close call.
    __device__ bool insert(int first, int count) {
        recent = 0;
        if (first == 0) {
            if (count < 3) return true;
            if (!seed()) return false;
            first = 3;
        }
        for (int vertex = first; vertex < count; ++vertex) {
            const int base = find_conflict(points[vertex]);
            const int length = base < 0 ? 0 : trace_rim(base, points[vertex]);
            if (!length) return false;
            fill_cavity(length, vertex);
        }
        return true;
    }
};

// Write the real triangles, and return their number, which also stands for the outside. Side `s`
// runs from corner `s` to the next, and has the triangle `neighbours[s]` beyond it.
__device__ int write_triangles(const Mesh& mesh, Index* corners, Index* neighbours) {
    __shared__ Index number[MOST_TRIANGLES];
    const Share slots(mesh.unused / 4);
    int mine = 0, outside;
    for (int slot = slots.begin; slot < slots.end; ++slot) mine += mesh.is_real(4 * slot);
    int next = sum_before(mine, outside);
    for (int slot = slots.begin; slot < slots.end; ++slot)
        number[slot] = mesh.is_real(4 * slot) ? next++ : outside;
    __syncthreads();
    for (int slot = slots.begin; slot < slots.end; ++slot) {
        if (number[slot] == outside) continue;
        for (int side = 0; side < 3; ++side) {
            corners[3 * number[slot] + side] = mesh.origin[4 * slot + side];
            neighbours[3 * number[slot] + side] = number[mesh.twin[4 * slot + side] / 4];
        }
    }
    return outside;
}

// A plane's points are the `guard_count` guards, and then its zeros, which come in cells of side
// `step`. The guards' own mesh, if it is known, has `edge_count` half-edges and begins with a real
// triangle. A plane that is given up has no triangles, and its outcome says why.
extern "C" __global__ void triangulate(const Complex* zeros, const int* zero_counts,
                                       const Point* guards, const Index* origin, const Index* twin,
                                       int max_zeros, int guard_count, int edge_count, double step,
                                       Point* points, Index* corners, Index* neighbours,
                                       int* triangles, int* outcomes) {
    __shared__ Mesh mesh;
    __shared__ int outcome;
    zeros = own_row(zeros, max_zeros);
    points = own_row(points, MOST_POINTS);
    const int count = guard_count + zero_counts[blockIdx.x];
    for (int k = threadIdx.x; k < min(count, MOST_POINTS); k += BLOCK) {
        const int own = k - guard_count;
        points[k] = own < 0 ? guards[k] : Point{zeros[own].re * step, zeros[own].im * step};
        mesh.points[k] = points[k];
    }
    for (int edge = threadIdx.x; edge < edge_count; edge += BLOCK) {
        mesh.origin[edge] = origin[edge];
        mesh.twin[edge] = twin[edge];
    }
    __syncthreads();
    if (threadIdx.x == 0) {
        mesh.unused = edge_count;
        if (count > MOST_POINTS) outcome = TOO_LARGE;
        else outcome = mesh.insert(edge_count ? guard_count : 0, count) ? DECIDED : UNDECIDED;
        if (outcome != DECIDED) mesh.unused = 0;
    }
    __syncthreads();
    const int written = write_triangles(mesh, own_row(corners, 3 * MOST_TRIANGLES),
                                        own_row(neighbours, 3 * MOST_TRIANGLES));
    if (threadIdx.x == 0) {
        triangles[blockIdx.x] = written;
        outcomes[blockIdx.x] = outcome;
    }
}
