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

// Read as integers, the bits of positive floats have the same order. So the median is built from
// its highest bit down: a bit stays set if at most half the cells lie below.
extern "C" __global__ void normalised_maximum(const float* power, int times, int columns,
                                              float* nsm) {
    const int inner_columns = columns - 2 * MARGIN;
    const int count = (times - 2 * MARGIN) * inner_columns;
    const float* plane = own_row(power, times * columns);
    const InnerCells inner = {plane + MARGIN * (columns + 1), columns, inner_columns};
    float peak = 0.0f;
    for (int k = threadIdx.x; k < count; k += BLOCK) peak = fmaxf(peak, inner[k]);
    peak = block_maximum(peak);

    unsigned median = 0;
    for (int bit = 30; bit >= 0; --bit) {
        const unsigned trial = median | (1u << bit);
        int below = 0;
        for (int k = threadIdx.x; k < count; k += BLOCK) below += __float_as_uint(inner[k]) < trial;
        if (block_sum(below) <= count / 2) median = trial;
    }
    const float noise = fmaxf(__uint_as_float(median), SMALLEST_NORMAL) / TWO_LN_2;
    if (threadIdx.x == 0) nsm[blockIdx.x] = peak > 0.0f ? sqrtf(peak) / sqrtf(noise) : 0.0f;
}
