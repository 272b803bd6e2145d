// Whitening, the STFT and NSM: the counterparts of whitening.py and stft.py.

// A thread per sample of `extended`. Strain is scaled in double precision, because its square is
// subnormal in single precision, and the device flushes that to zero.
extern "C" __global__ void extend(const double* strain, const double* scale, const double* ramp,
                                  int series, int detectors, int samples, int pad, int length,
                                  float* extended) {
    const long long me = thread_number();
    if (me >= (long long)series * length) return;
    const long long row = me / length;
    const int k = (int)(me % length) - pad, last = samples - 1;
    const double* x = strain + row * samples;
    double value = 0.0;
    if (k < 0) value = ramp[-k - 1] * (2 * x[0] - x[-k]);
    else if (k <= last) value = x[k];
    else if (k <= last + pad) value = ramp[k - samples] * (2 * x[last] - x[2 * last - k]);
    extended[me] = (float)(scale[row % detectors] * value);
}

// A thread per bin of `transform`, which is whitened in place.
extern "C" __global__ void filter(const float* response, int series, int detectors, int bins,
                                  Complex* transform) {
    const long long me = thread_number();
    if (me >= (long long)series * bins) return;
    transform[me] = transform[me] * response[me % (detectors * bins)];
}

// A thread per bin of `band`, which is padded with zeros to the length of the short series.
extern "C" __global__ void take_band(const Complex* transform, const int* chosen, const int* bins,
                                     const float* mirrored, const Complex* gain, int events,
                                     int detectors, int used, int stored, int kept, int length,
                                     Complex* band) {
    const long long me = thread_number();
    if (me >= (long long)events * used * length) return;
    const long long row = me / length;
    const int k = (int)(me % length);
    Complex value = {0.0f, 0.0f};
    if (k < kept) {
        value = transform[(row / used * detectors + chosen[row % used]) * stored + bins[k]];
        value.im *= mirrored[k];
        value = value * gain[k];
    }
    band[me] = value;
}

// A thread per cell. Neighbouring threads share a frame and read neighbouring matrix columns.
extern "C" __global__ void stft(const Complex* series, const Complex* matrix, int planes,
                                int length, int hop, int taps, int times, int width,
                                Complex* values, float* power) {
    const long long me = thread_number();
    if (me >= (long long)planes * times * width) return;
    const int i = (int)(me / width % times), j = (int)(me % width);
    const Complex* row = series + me / (times * width) * length;
    Complex sum = {0.0f, 0.0f};
    for (int k = 0, at = i * hop % length; k < taps; ++k, at = at + 1 < length ? at + 1 : 0)
        sum = sum + row[at] * matrix[k * width + j];
    values[me] = sum;
    power[me] = squared(sum);
}

// A thread per cell: the exponent and eight rounded bits of mantissa, as backend.py decodes them.
extern "C" __global__ void encode_power(const float* power, int planes, int cells,
                                        unsigned short* codes) {
    const long long me = thread_number();
    if (me >= (long long)planes * cells) return;
    const unsigned half = 1u << (CODE_SHIFT - 1);
    codes[me] = (unsigned short)((__float_as_uint(power[me]) + half) >> CODE_SHIFT);
}

// A block per plane. Positive floats order as their bits do, so the median is built bit by bit.
extern "C" __global__ void normalised_maximum(const float* power, int times, int width,
                                              float* nsm) {
    const int columns = width - 2 * MARGIN, count = (times - 2 * MARGIN) * columns;
    const float* inner = power + (long long)blockIdx.x * times * width + MARGIN * (width + 1);
    float peak = 0.0f;
    for (int k = threadIdx.x; k < count; k += BLOCK)
        peak = fmaxf(peak, inner[k / columns * width + k % columns]);
    peak = block_maximum(peak);

    unsigned median = 0;
    for (int bit = 30; bit >= 0; --bit) {
        const unsigned trial = median | (1u << bit);
        int mine = 0, below;
        for (int k = threadIdx.x; k < count; k += BLOCK)
            mine += __float_as_uint(inner[k / columns * width + k % columns]) < trial;
        sum_before(mine, below);
        if (below <= count / 2) median = trial;
    }
    const float noise = fmaxf(__uint_as_float(median), 1.17549435e-38f) / 1.38629436f;  // 2 ln 2
    if (threadIdx.x == 0) nsm[blockIdx.x] = peak > 0.0f ? sqrtf(peak) / sqrtf(noise) : 0.0f;
}
