// The paper's most persistent holes: the counterpart of topology/components.py. A block takes one
// plane.

constexpr double ROOT_TWO = 1.4142135623730951;

// The fields of `COMPONENT`, in their order.
struct Component {
    double birth, death, distance, mv_energy, sv_energy, epsilon, mv_area, sv_area;
    Extent box;
};

// The bandwidth at which the longest plateau of a volume's size begins; see topology/volumes.py.
// Read backwards, the joins give the node's children by rising birth.
__device__ double plateau_bandwidth(const Tree& tree, int node) {
    const double birth = tree.birth[node], limit = (1.0 + PLATEAU_RANGE) * birth;
    double best = 0.0, longest = 0.0, start = birth, bandwidth = 0.0;
    int steps = 0;
    for (int join = tree.root - 1; join >= 0 && (steps < PLATEAU_STEPS || start < limit); --join) {
        const int child = tree.joined[join];
        if (tree.parent[child] != node) continue;
        const double end = tree.birth[child];
        const double length = (steps < PLATEAU_STEPS ? end : fmin(end, limit)) - start;
        if (length > longest) {
            longest = length;
            best = bandwidth;
        }
        ++steps;
        start = end;
        bandwidth = end / birth * JUST_ABOVE_ONE - 1.0;
    }
    return best;
}

// The holes by falling persistence. Each thread reads and writes only those of its own nodes.
struct Ranking {
    double lifetime[MOST_TRIANGLES];  // zero for a node that is not up for ranking

    __device__ void fill(const Tree& tree, const double* death, bool outermost) {
        for (int node = threadIdx.x; node < tree.root; node += BLOCK) {
            const double span = death[node] - tree.birth[node];
            const bool is_eligible = !outermost || tree.parent[node] == tree.root;
            lifetime[node] = is_eligible && span > ROUNDING * death[node] ? span : 0.0;
        }
    }

    // Its node, or -1 if none is left. If it nearly ties with another, the plane is undecided.
    __device__ int take_next(const Tree& tree, int* outcomes) {
        double longest = 0.0;
        for (int node = threadIdx.x; node < tree.root; node += BLOCK)
            longest = fmax(longest, lifetime[node]);
        longest = block_maximum(longest);
        if (!(longest > 0.0)) return -1;
        int rivals = 0, chosen = 0;
        for (int node = threadIdx.x; node < tree.root; node += BLOCK) {
            if (!nearly_tie(lifetime[node], longest)) continue;
            lifetime[node] = 0.0;
            chosen = node;
            ++rivals;
        }
        if (block_sum(rivals) > 1 && threadIdx.x == 0) outcomes[blockIdx.x] = UNDECIDED;
        return block_maximum(chosen);
    }
};

// `total` is the energy of the region. A negative `epsilon` stands for the plateau rule.
__device__ Component measure_hole(const Triangles& plane, const Tree& tree, Spectrogram power,
                                  int node, double death, double epsilon, double total) {
    const double birth = tree.birth[node];
    if (epsilon < 0.0) epsilon = plateau_bandwidth(tree, node);
    const Volume minimum = {node, birth}, stable = {node, (1.0 + epsilon) * birth};
    double mv_energy = 0.0, mv_area = 0.0, sv_energy = 0.0, sv_area = 0.0;
    Extent box;
    for (int t = threadIdx.x; t < plane.count; t += BLOCK) {
        if (!minimum.holds(tree, t)) continue;
        const double energy = power.energy(plane, t);
        mv_energy += energy;
        mv_area += plane.area(t);
        if (!stable.holds(tree, t)) continue;
        sv_energy += energy;
        sv_area += plane.area(t);
        box.add(plane, t);
    }
    return {birth, death, (death - birth) / ROOT_TWO,
            block_sum(mv_energy) / total, block_sum(sv_energy) / total, epsilon,
            block_sum(mv_area), block_sum(sv_area), box.of_block()};
}

// The top `count` holes of each plane. Missing ones are zero. `box` is the region, as u0, u1, v0,
// v1.
extern "C" __global__ void measure_components(const Point* points, const Index* corners,
                                              const int* triangles, const Index* parent,
                                              const Index* joined, const double* birth,
                                              const double* death, const double* cumulative,
                                              const double* box, int times, int columns,
                                              double step, double epsilon, int outermost, int count,
                                              int* outcomes, Component* holes) {
    __shared__ Tree tree;
    __shared__ Ranking ranking;
    const Triangles plane(points, corners, triangles);
    const Spectrogram power = {own_row(cumulative, (times + 1) * columns), columns, step};
    death = own_row(death, MOST_TRIANGLES);
    holes = own_row(holes, count);
    tree.load(parent, joined, birth, plane.count);
    const double total = power.line_integral({box[1], box[2]}, {box[1], box[3]}) -
                         power.line_integral({box[0], box[2]}, {box[0], box[3]});

    ranking.fill(tree, death, outermost);
    for (int k = 0; k < count; ++k) {
        Component out = {0, 0, 0, 0, 0, 0, 0, 0, {0, 0, 0, 0}};
        if (const int node = ranking.take_next(tree, outcomes); node >= 0)
            out = measure_hole(plane, tree, power, node, death[node], epsilon, total);
        if (threadIdx.x == 0) holes[k] = out;
    }
}
