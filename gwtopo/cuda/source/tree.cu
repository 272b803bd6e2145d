// The alpha filtration and its persistence tree: the counterparts of filtration.py and tree.py in
// topology. A block takes one plane.
//
// The CPU settles a tie between two radii by its own numbering of the triangles, and a near tie by
// its own rounding. So a plane in which two are that close is undecided here.

constexpr int MOST_EDGES = 3 * MOST_POINTS;

// A triangle's radius cannot be trusted if its area is this much smaller than its longest side's
// square. The CPU then has exact arithmetic.
constexpr double THINNEST = 1e-10;

__device__ inline bool nearly_tie(double a, double b) {
    return fmax(a, b) <= fmin(a, b) * (1 + ROUNDING);
}

// This block's plane, as `triangulate` left it.
struct Triangles {
    const Point* points;
    const Index* corners;
    int count;

    __device__ Triangles(const Point* all_points, const Index* all_corners, const int* counts)
        : points(own_row(all_points, MOST_POINTS)),
          corners(own_row(all_corners, 3 * MOST_TRIANGLES)),
          count(counts[blockIdx.x]) {}

    __device__ Point corner(int t, int k) const { return points[corners[3 * t + k % 3]]; }

    __device__ double area(int t) const {
        return 0.5 * cross(corner(t, 1) - corner(t, 0), corner(t, 2) - corner(t, 0));
    }

    __device__ double squared_side(int t, int side) const {
        const Point along = corner(t, side + 1) - corner(t, side);
        return dot(along, along);
    }

    __device__ bool faces_obtuse_angle(int t, int side) const {
        const Point apex = corner(t, side + 2);
        return dot(corner(t, side) - apex, corner(t, side + 1) - apex) < 0.0;
    }
};

// The edges of a plane, each with the triangles on its two sides.
struct Edges {
    double radius[MOST_EDGES];
    Index one[MOST_EDGES], other[MOST_EDGES];
    Index falling[MOST_EDGES];  // their numbers, from the largest radius down
};

// Each triangle's circumradius, and then that of the outside. False if one is too thin.
__device__ bool find_radii(const Triangles& plane, double* radius) {
    int thin = 0;
    for (int t = threadIdx.x; t < plane.count; t += BLOCK) {
        const double a = plane.squared_side(t, 0), b = plane.squared_side(t, 1);
        const double c = plane.squared_side(t, 2), area = plane.area(t);
        thin += area < THINNEST * fmax(a, fmax(b, c));
        radius[t] = sqrt(a * b * c) / (4 * area);
    }
    if (threadIdx.x == 0) radius[plane.count] = infinity();
    return block_sum(thin) == 0;
}

// List each edge once, from the lower of its triangles, and return their number. An edge that faces
// no obtuse angle appears at half its length. Any other appears with the smaller of its triangles.
__device__ int list_edges(const Triangles& plane, const Index* neighbours, const double* radius,
                          Edges& edges) {
    const Share sides(3 * plane.count);
    int mine = 0, count;
    for (int k = sides.begin; k < sides.end; ++k) mine += neighbours[k] > k / 3;
    int edge = sum_before(mine, count);
    for (int k = sides.begin; k < sides.end; ++k) {
        const int one = k / 3, other = neighbours[k];
        if (other < one) continue;
        bool is_gabriel = !plane.faces_obtuse_angle(one, k % 3);
        for (int side = 0; side < 3 && other < plane.count; ++side)
            if (neighbours[3 * other + side] == one)
                is_gabriel = is_gabriel && !plane.faces_obtuse_angle(other, side);
        const double own = is_gabriel ? 0.5 * sqrt(plane.squared_side(one, k % 3)) : infinity();
        edges.radius[edge] = fmin(own, fmin(radius[one], radius[other]));
        edges.one[edge] = one;
        edges.other[edge] = other;
        ++edge;
    }
    __syncthreads();
    return count;
}

// Each edge's place is the number of those that come before it. For a few hundred edges, to count
// them costs less than the joins do. The bits of positive doubles have their order, and integers
// are quick on every card. False if two radii nearly tie.
__device__ bool sort_edges(Edges& edges, int count) {
    for (int edge = threadIdx.x; edge < count; edge += BLOCK) {
        const long long own = __double_as_longlong(edges.radius[edge]);
        int place = 0;
        for (int k = 0; k < count; ++k)
            place += __double_as_longlong(edges.radius[k]) + (k < edge) > own;
        edges.falling[place] = edge;
    }
    __syncthreads();
    int ties = 0;
    for (int k = threadIdx.x + 1; k < count; k += BLOCK)
        ties += nearly_tie(edges.radius[edges.falling[k - 1]], edges.radius[edges.falling[k]]);
    return block_sum(ties) == 0;
}

// The leader of a node's set. The path to it is halved on the way.
__device__ int find_leader(Index* leader, int node) {
    while (leader[node] != node) {
        leader[node] = leader[leader[node]];
        node = leader[node];
    }
    return node;
}

// Join the holes by the elder rule. False if two that meet nearly tie in age.
__device__ bool join_holes(const Edges& edges, int count, const double* death, Index* leader,
                           Index* parent, Index* joined, double* birth) {
    int joins = 0;
    for (int k = 0; k < count; ++k) {
        const int edge = edges.falling[k];
        const int one = find_leader(leader, edges.one[edge]);
        const int other = find_leader(leader, edges.other[edge]);
        if (one == other) continue;
        if (nearly_tie(death[one], death[other])) return false;
        const int elder = death[one] > death[other] ? one : other;
        const int child = one + other - elder;
        leader[child] = elder;
        parent[child] = elder;
        birth[child] = edges.radius[edge];
        joined[joins++] = child;
    }
    return true;
}

// The last four arrays are those of `Tree`. The root is the node that follows the last triangle,
// and has no entry in them. An undecided plane loses its triangles.
extern "C" __global__ void grow_tree(const Point* points, const Index* corners,
                                     const Index* neighbours, int* triangles, int* outcomes,
                                     Index* parent, Index* joined, double* birth, double* death) {
    __shared__ Edges edges;
    __shared__ double radius[MOST_TRIANGLES];
    __shared__ Index leader[MOST_TRIANGLES];
    const Triangles plane(points, corners, triangles);
    death = own_row(death, MOST_TRIANGLES);
    for (int node = threadIdx.x; node <= plane.count; node += BLOCK) leader[node] = node;

    bool is_decided = find_radii(plane, radius);
    for (int t = threadIdx.x; t < plane.count; t += BLOCK) death[t] = radius[t];
    const int count = list_edges(plane, own_row(neighbours, 3 * MOST_TRIANGLES), radius, edges);
    is_decided = is_decided && sort_edges(edges, count);
    if (threadIdx.x != 0) return;
    is_decided = is_decided && join_holes(edges, count, radius, leader,
                                          own_row(parent, MOST_TRIANGLES),
                                          own_row(joined, MOST_TRIANGLES),
                                          own_row(birth, MOST_TRIANGLES));
    if (is_decided) return;
    triangles[blockIdx.x] = 0;
    outcomes[blockIdx.x] = UNDECIDED;
}
