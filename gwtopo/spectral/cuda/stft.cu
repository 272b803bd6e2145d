// Whitening, the STFT and NSM: the counterparts of whitening.py, bands.py and stft.py.
// A plane has `times` rows of cells, and one of its `columns` for each frequency.

constexpr float SMALLEST_NORMAL = 1.17549435e-38f;
constexpr float TWO_LN_2 = 1.38629436f;

// A thread per sample of `extended`. Strain is scaled in double precision, because its square is
// subnormal in single precision, and the device flushes that to zero.
extern "C" __global__ void extend(const double* strain, const double* scale, const double* ramp,
                                  int series, int detectors, int samples, int pad, int length,
                                  float* extended) {
    const long long thread = thread_number();
    if (thread >= (long long)series * length) return;
    const long long row = thread / length;
    const int k = (int)(thread % length) - pad;  // counted from the event's first sample
    const int last = samples - 1;
    const double* x = strain + row * samples;
    double value = 0.0;
    if (k < 0) value = ramp[-k - 1] * (2 * x[0] - x[-k]);
    else if (k <= last) value = x[k];
    else if (k <= last + pad) value = ramp[k - samples] * (2 * x[last] - x[2 * last - k]);
    extended[thread] = (float)(scale[row % detectors] * value);
}

// A thread per bin of `transform`, which is whitened in place.
extern "C" __global__ void filter(const float* response, int series, int detectors, int bins,
                                  Complex* transform) {
    const long long thread = thread_number();
    if (thread >= (long long)series * bins) return;
    transform[thread] = transform[thread] * response[thread % (detectors * bins)];
}

// A thread per bin of `band`, which is padded with zeros to the length of the short series.
// `chosen` lists the `used` of an event's `detectors`. Of `stored` bins, `kept` are taken.
extern "C" __global__ void take_band(const Complex* transform, const int* chosen, const int* bins,
                                     const float* mirrored, const Complex* gain, int events,
                                     int detectors, int used, int stored, int kept, int length,
                                     Complex* band) {
    const long long thread = thread_number();
    if (thread >= (long long)events * used * length) return;
    const long long row = thread / length;
    const int k = (int)(thread % length);
    Complex value = {0.0f, 0.0f};
    if (k < kept) {
        const long long source = row / used * detectors + chosen[row % used];
        value = transform[source * stored + bins[k]];
        value.im *= mirrored[k];
        value = value * gain[k];
    }
    band[thread] = value;
}

// A thread per cell. Neighbouring threads share a frame and read neighbouring matrix inner_columns.
extern "C" __global__ void stft(const Complex* series, const Complex* matrix, int planes,
                                int length, int hop, int taps, int times, int columns,
                                Complex* values, float* power) {
    const long long thread = thread_number();
    if (thread >= (long long)planes * times * columns) return;
    const int i = (int)(thread / columns % times), j = (int)(thread % columns);
    const Complex* row = series + thread / (times * columns) * length;
    Complex sum = {0.0f, 0.0f};
    int sample = i * hop % length;
    for (int k = 0; k < taps; ++k) {
        sum = sum + row[sample] * matrix[k * columns + j];
        sample = sample + 1 < length ? sample + 1 : 0;  // the series is periodic
    }
    values[thread] = sum;
    power[thread] = squared(sum);
}

// A thread per cell: the exponent and eight rounded bits of mantissa, as backend.py decodes them.
extern "C" __global__ void encode_power(const float* power, int planes, int cells,
                                        unsigned short* codes) {
    const long long thread = thread_number();
    if (thread >= (long long)planes * cells) return;
    const unsigned half = 1u << (CODE_SHIFT - 1);  // of the last bit kept, to round to nearest
    codes[thread] = (unsigned short)((__float_as_uint(power[thread]) + half) >> CODE_SHIFT);
}

// The cells of a plane that lie within the region, numbered row by row.
struct InnerCells {
    const float* first;
    int columns, inner_columns;

    __device__ float operator[](int k) const {
        return first[k / inner_columns * columns + k % inner_columns];
    }
};

// A block per plane. Read as integers, the bits of positive floats have the same order. So the
// median is built from its highest bit down: a bit stays set if at most half the cells lie below.
extern "C" __global__ void normalised_maximum(const float* power, int times, int columns,
                                              float* nsm) {
    const int inner_columns = columns - 2 * MARGIN;
    const int count = (times - 2 * MARGIN) * inner_columns;
    const float* plane = power + (long long)blockIdx.x * times * columns;
    const InnerCells inner = {plane + MARGIN * (columns + 1), columns, inner_columns};
    float peak = 0.0f;
    for (int k = threadIdx.x; k < count; k += BLOCK) peak = fmaxf(peak, inner[k]);
    peak = block_maximum(peak);

    unsigned median = 0;
    for (int bit = 30; bit >= 0; --bit) {
        const unsigned trial = median | (1u << bit);
        int mine = 0;
        for (int k = threadIdx.x; k < count; k += BLOCK) mine += __float_as_uint(inner[k]) < trial;
        int below;
        sum_before(mine, below);
        if (below <= count / 2) median = trial;
    }
    const float noise = fmaxf(__uint_as_float(median), SMALLEST_NORMAL) / TWO_LN_2;
    if (threadIdx.x == 0) nsm[blockIdx.x] = peak > 0.0f ? sqrtf(peak) / sqrtf(noise) : 0.0f;
}
