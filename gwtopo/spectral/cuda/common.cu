// Complex numbers and block-wide sums, for the other files. Names in capitals are defined by
// kernels.py from the CPU path's own constants. Every kernel runs in blocks of BLOCK threads.

struct __align__(8) Complex {
    float re, im;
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

// This thread's number among all the threads of the launch.
__device__ inline long long thread_number() { return (long long)blockIdx.x * BLOCK + threadIdx.x; }

// The sum of `value` over the block's earlier threads. `total` becomes the sum over all of them.
// Every thread of the block must call it. Each round doubles how many values a sum covers.
__device__ int sum_before(int value, int& total) {
    __shared__ int sums[BLOCK];
    const int thread = threadIdx.x;
    sums[thread] = value;
    __syncthreads();
    for (int gap = 1; gap < BLOCK; gap *= 2) {
        const int earlier = thread >= gap ? sums[thread - gap] : 0;
        __syncthreads();
        sums[thread] += earlier;
        __syncthreads();
    }
    const int through_this = sums[thread];
    total = sums[BLOCK - 1];
    __syncthreads();
    return through_this - value;
}

// The largest `value` in the block. Every thread of the block must call it.
__device__ float block_maximum(float value) {
    __shared__ float peaks[BLOCK];
    const int thread = threadIdx.x;
    peaks[thread] = value;
    __syncthreads();
    for (int gap = BLOCK / 2; gap > 0; gap /= 2) {
        if (thread < gap) peaks[thread] = fmaxf(peaks[thread], peaks[thread + gap]);
        __syncthreads();
    }
    const float peak = peaks[0];
    __syncthreads();
    return peak;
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
