// Complex numbers, and sums over a block of threads, for the other files.
//
// Names in capitals are defined by programs.py, from the CPU path's own constants. Every kernel
// runs in blocks of BLOCK threads, and a block takes one series, plane or event. Threads meet only
// at barriers and use no atomics, so results never depend on timing, and an emulator can run them.

struct __align__(8) Complex {
    float re, im;
};

struct __align__(16) WideComplex {
    double re, im;
};

__device__ inline Complex operator+(Complex a, Complex b) { return {a.re + b.re, a.im + b.im}; }
__device__ inline Complex operator-(Complex a, Complex b) { return {a.re - b.re, a.im - b.im}; }
__device__ inline Complex operator*(Complex a, float b) { return {a.re * b, a.im * b}; }
__device__ inline Complex operator*(Complex a, Complex b) {
    return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}
__device__ inline Complex conjugate(Complex z) { return {z.re, -z.im}; }
__device__ inline Complex over_i(Complex z) { return {z.im, -z.re}; }
__device__ inline float squared(Complex z) { return z.re * z.re + z.im * z.im; }

// total + a b, in an order that compiles to four fused steps.
__device__ inline Complex add_product(Complex total, Complex a, Complex b) {
    return {total.re + a.re * b.re - a.im * b.im, total.im + a.re * b.im + a.im * b.re};
}

__device__ inline double infinity() { return __longlong_as_double(0x7FF0000000000000LL); }

// This block's row of an array whose rows have `width` items.
template <class T>
__device__ inline T* own_row(T* array, int width) {
    return array + (long long)blockIdx.x * width;
}

// Every thread of the block must call the functions below. They pass values through this array.
__shared__ double exchange[BLOCK];

// The `value`s of all threads, combined by `join`.
template <class T, class Join>
__device__ T join_all(T value, Join join) {
    T* values = reinterpret_cast<T*>(exchange);
    const int thread = threadIdx.x;
    values[thread] = value;
    __syncthreads();
    for (int gap = BLOCK / 2; gap > 0; gap /= 2) {
        if (thread < gap) values[thread] = join(values[thread], values[thread + gap]);
        __syncthreads();
    }
    const T joined = values[0];
    __syncthreads();
    return joined;
}

// The `value`s of the earlier threads, combined by `join`; the first thread gets `none`. `total`
// becomes those of all threads. Each round doubles how many values a result covers.
template <class T, class Join>
__device__ T join_earlier(T value, T none, Join join, T& total) {
    T* values = reinterpret_cast<T*>(exchange);
    const int thread = threadIdx.x;
    values[thread] = value;
    __syncthreads();
    for (int gap = 1; gap < BLOCK; gap *= 2) {
        const T earlier = thread >= gap ? values[thread - gap] : none;
        __syncthreads();
        values[thread] = join(earlier, values[thread]);
        __syncthreads();
    }
    const T before = thread ? values[thread - 1] : none;
    total = values[BLOCK - 1];
    __syncthreads();
    return before;
}

template <class T>
__device__ T block_sum(T value) {
    return join_all(value, [](T a, T b) { return a + b; });
}

template <class T>
__device__ T block_maximum(T value) {
    return join_all(value, [](T a, T b) { return b > a ? b : a; });
}

template <class T>
__device__ T block_minimum(T value) {
    return -block_maximum(-value);
}

template <class T>
__device__ T sum_before(T value, T& total) {
    return join_earlier(value, T(0), [](T a, T b) { return a + b; }, total);
}

// This thread's share of `count` items. Shares are consecutive, so that results keep their order.
struct Share {
    int begin, end;
    __device__ explicit Share(int count) {
        const int each = (count + BLOCK - 1) / BLOCK;
        begin = min((int)threadIdx.x * each, count);
        end = min(begin + each, count);
    }
};
