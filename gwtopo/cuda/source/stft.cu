// The STFT and NSM: the counterparts of spectral/stft.py. A block takes one plane, which has
// `times` rows of cells, and one of its `columns` for each frequency.

constexpr float SMALLEST_NORMAL = 1.17549435e-38f;
constexpr float TWO_LN_2 = 1.38629436f;

// Neighbouring threads share a frame, and read neighbouring columns of the matrix.
extern "C" __global__ void stft(const Complex* series, const Complex* matrix, int length, int hop,
                                int taps, int times, int columns, Complex* values, float* power) {
    series = own_row(series, length);
    values = own_row(values, times * columns);
    power = own_row(power, times * columns);
    for (int cell = threadIdx.x; cell < times * columns; cell += BLOCK) {
        const Complex* column = matrix + cell % columns;
        int sample = cell / columns * hop % length;
        Complex sum = {0.0f, 0.0f};
        for (int k = 0; k < taps; ++k) {
            sum = add_product(sum, series[sample], column[k * columns]);
            sample = sample + 1 < length ? sample + 1 : 0;  // the series is periodic
        }
        values[cell] = sum;
        power[cell] = squared(sum);
    }
}

// The cells of a plane that lie within the region, numbered row by row.
struct InnerCells {
    const float* first;
    int columns, inner_columns;

    __device__ float operator[](int k) const {
        return first[k / inner_columns * columns + k % inner_columns];
    }
};

__device__ int count_below(InnerCells inner, int count, float level) {
    int below = 0;
    for (int k = threadIdx.x; k < count; k += BLOCK) below += inner[k] < level;
    return block_sum(below);
}

// Read as integers, the bits of positive floats have the same order. So the median is built from
// its highest bit down: a bit stays set if at most half the live cells lie below.
extern "C" __global__ void normalised_maximum(const float* power, int times, int columns,
                                              int may_be_silent, float* nsm) {
    const int inner_columns = columns - 2 * MARGIN;
    const int count = (times - 2 * MARGIN) * inner_columns;
    const float* plane = own_row(power, times * columns);
    const InnerCells inner = {plane + MARGIN * (columns + 1), columns, inner_columns};
    float peak = 0.0f;
    for (int k = threadIdx.x; k < count; k += BLOCK) peak = fmaxf(peak, inner[k]);
    peak = block_maximum(peak);

    const float least = may_be_silent ? (float)LEAST_LIVE : 0.0f;
    const int silent = count_below(inner, count, least);
    const int rank = silent + (count - silent) / 2;
    unsigned median = 0;
    for (int bit = 30; bit >= 0; --bit) {
        const unsigned trial = median | (1u << bit);
        if (count_below(inner, count, __uint_as_float(trial)) <= rank) median = trial;
    }
    const float excess = fmaxf(__uint_as_float(median) - least, least);
    const float noise = fmaxf(excess, SMALLEST_NORMAL) / TWO_LN_2;
    if (threadIdx.x == 0) nsm[blockIdx.x] = silent < count ? sqrtf(peak) / sqrtf(noise) : 0.0f;
}
