// Volumes and diagrams as images: the counterpart of topology/rasters.py. A block takes one plane.

constexpr double TWO_PI = 6.283185307179586;

// The fields of `Pixels`, in their order.
struct Pixels {
    double u0, v0, du, dv;
};

// This block's mask. Threads only ever set a pixel, so it does not matter which comes first.
struct Mask {
    Pixels pixels;
    int rows, columns;
    unsigned char* values;

    __device__ void clear() const {
        for (int k = threadIdx.x; k < rows * columns; k += BLOCK) values[k] = 0;
        __syncthreads();
    }

    // The column and the row of a point, which are whole numbers at the centre of a pixel.
    __device__ Point among(Point p) const {
        return {(p.u - pixels.u0) / pixels.du - 0.5, (p.v - pixels.v0) / pixels.dv - 0.5};
    }

    __device__ void paint_triangle(Point a, Point b, Point c) const {
        const int top = min((int)fmax(a.v, fmax(b.v, c.v)) + 1, rows);
        const int right = min((int)fmax(a.u, fmax(b.u, c.u)) + 1, columns);
        for (int row = max((int)fmin(a.v, fmin(b.v, c.v)), 0); row < top; ++row) {
            for (int column = max((int)fmin(a.u, fmin(b.u, c.u)), 0); column < right; ++column) {
                const Point p = {(double)column, (double)row};
                const double nearest = fmin(cross(a - c, p - a), cross(c - b, p - c));
                if (fmin(nearest, cross(b - a, p - b)) >= 0) values[row * columns + column] = 1;
            }
        }
    }

    __device__ void paint(const Triangles& plane, const Tree& tree, Volume volume) const {
        for (int t = threadIdx.x; t < plane.count; t += BLOCK) {
            if (!volume.holds(tree, t)) continue;
            paint_triangle(among(plane.corner(t, 0)), among(plane.corner(t, 1)),
                           among(plane.corner(t, 2)));
        }
    }
};

// Masks of the `count` volumes that `scan_volumes` describes, in `times` by `bands` cells.
extern "C" __global__ void paint_best(const Point* points, const Index* corners,
                                      const int* triangles, const Index* parent,
                                      const Index* joined, const double* birth,
                                      const double* cumulative, int times, int bands, double step,
                                      double cost, int count, const Pixels* pixels, int height,
                                      int width, unsigned char* masks) {
    __shared__ Tree tree;
    __shared__ Rows rows;
    const Triangles plane(points, corners, triangles);
    const Spectrogram power = {own_row(cumulative, (times + 1) * bands), bands, step};
    const Mask mask = {*pixels, height, width, own_row(masks, height * width)};
    mask.clear();
    tree.load(parent, joined, birth, plane.count);
    fill_rows(plane, tree, power, cost, rows);
    for (int k = 0; k < count; ++k) {
        const int best = best_row(rows, 2 * plane.count);
        if (best < 0) break;
        mask.paint(plane, tree, volume_of(tree, best));
        rule_out(tree, volume_of(tree, best), rows);
    }
}

// Masks of the stable volumes of the holes that `measure_components` describes.
extern "C" __global__ void paint_persistent(const Point* points, const Index* corners,
                                            const int* triangles, const Index* parent,
                                            const Index* joined, const double* birth,
                                            const double* death, double epsilon, int outermost,
                                            int count, const Pixels* pixels, int height, int width,
                                            int* outcomes, unsigned char* masks) {
    __shared__ Tree tree;
    __shared__ Ranking ranking;
    const Triangles plane(points, corners, triangles);
    const Mask mask = {*pixels, height, width, own_row(masks, height * width)};
    mask.clear();
    tree.load(parent, joined, birth, plane.count);
    ranking.fill(tree, own_row(death, MOST_TRIANGLES), outermost);
    for (int k = 0; k < count; ++k) {
        const int node = ranking.take_next(tree, outcomes);
        if (node < 0) break;
        const double bandwidth = epsilon < 0.0 ? plateau_bandwidth(tree, node) : epsilon;
        mask.paint(plane, tree, {node, (1.0 + bandwidth) * tree.birth[node]});
    }
}

// The counterpart of `add_persistence_images`, for images that start blank.
extern "C" __global__ void draw_persistence(const int* triangles, const double* birth,
                                            const double* death, const double* lifetimes,
                                            const double* births, int height, int width,
                                            double bandwidth, float* images) {
    birth = own_row(birth, MOST_TRIANGLES);
    death = own_row(death, MOST_TRIANGLES);
    images = own_row(images, height * width);
    const double factor = -0.5 / (bandwidth * bandwidth);
    for (int pixel = threadIdx.x; pixel < height * width; pixel += BLOCK) {
        double total = 0.0;
        for (int node = 0; node < triangles[blockIdx.x]; ++node) {
            const double lifetime = death[node] - birth[node];
            if (!(lifetime > ROUNDING * death[node])) continue;
            const double up = lifetimes[pixel / width] - fmin(lifetime, lifetimes[height - 1]);
            const double along = births[pixel % width] - birth[node];
            const double exponent = factor * (up * up + along * along);
            if (exponent > LEAST_GAUSSIAN) total += lifetime * expf((float)exponent);
        }
        images[pixel] = (float)(total / (TWO_PI * bandwidth * bandwidth));
    }
}
