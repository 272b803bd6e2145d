// Orientation and in-circle tests that are right or say that they cannot tell: the first stage of
// topology/predicates.py, with its bounds on rounding. They must be compiled without fused
// multiply-adds. The CPU has the second stage, in exact arithmetic, and gets the close calls.

struct __align__(16) Point {
    double u, v;
};

__device__ inline Point operator-(Point a, Point b) { return {a.u - b.u, a.v - b.v}; }
__device__ inline double dot(Point a, Point b) { return a.u * b.u + a.v * b.v; }
__device__ inline double cross(Point a, Point b) { return a.u * b.v - a.v * b.u; }

enum Sign { NEGATIVE, ZERO, POSITIVE, UNKNOWN };

// Positive if `c` lies left of the line from `a` to `b`. Both terms vanish for points on a side of
// the region, as guard points are, and then nothing was rounded.
__device__ Sign orientation(Point a, Point b, Point c) {
    const double left = (a.v - c.v) * (c.u - b.u), right = (a.u - c.u) * (c.v - b.v);
    if (left == 0.0 && right == 0.0) return ZERO;
    if (fabs(left - right) < ORIENTATION_ERROR * (fabs(left) + fabs(right))) return UNKNOWN;
    return left > right ? POSITIVE : NEGATIVE;
}

// Positive if `d` lies inside the circle through the anticlockwise `a`, `b`, `c`.
__device__ Sign in_circle(Point a, Point b, Point c, Point d) {
    const Point p = a - d, q = b - d, r = c - d;
    const double p_lift = dot(p, p), q_lift = dot(q, q), r_lift = dot(r, r);
    const double value = p_lift * cross(q, r) + q_lift * cross(r, p) + r_lift * cross(p, q);
    const double permanent = p_lift * q_lift + q_lift * r_lift + r_lift * p_lift;
    if (fabs(value) <= IN_CIRCLE_ERROR * permanent) return UNKNOWN;
    return value > 0.0 ? POSITIVE : NEGATIVE;
}

// Whether `p`, which lies on the line through `a` and `b`, lies strictly between them.
__device__ bool is_between(Point a, Point b, Point p) {
    return (fmin(a.u, b.u) < p.u && p.u < fmax(a.u, b.u)) ||
           (fmin(a.v, b.v) < p.v && p.v < fmax(a.v, b.v));
}
