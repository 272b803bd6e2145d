// Whitening and cropping: the counterparts of spectral/whitening.py. A block takes one series.

// Strain is scaled in double precision, because its square is subnormal in single precision, and
// the device flushes that to zero.
extern "C" __global__ void extend(const double* strain, const double* scale, const double* ramp,
                                  int detectors, int samples, int pad, int length,
                                  float* extended) {
    const double* x = own_row(strain, samples);
    const double factor = scale[blockIdx.x % detectors];
    const int last = samples - 1;
    extended = own_row(extended, length) + pad;  // so that it counts from the event's first sample
    for (int k = (int)threadIdx.x - pad; k < length - pad; k += BLOCK) {
        double value = 0.0;
        if (k < 0) value = ramp[-k - 1] * (2 * x[0] - x[-k]);
        else if (k <= last) value = x[k];
        else if (k <= last + pad) value = ramp[k - samples] * (2 * x[last] - x[2 * last - k]);
        extended[k] = (float)(factor * value);
    }
}

// `transform` is whitened in place.
extern "C" __global__ void filter(const float* response, int detectors, int bins,
                                  Complex* transform) {
    response += blockIdx.x % detectors * bins;
    transform = own_row(transform, bins);
    for (int k = threadIdx.x; k < bins; k += BLOCK) transform[k] = transform[k] * response[k];
}

// The two halves of each windowed series, added.
extern "C" __global__ void fold(const Complex* series, const float* window, int half,
                                Complex* folded) {
    series = own_row(series, 2 * half);
    folded = own_row(folded, half);
    for (int k = threadIdx.x; k < half; k += BLOCK)
        folded[k] = series[k] * window[k] + series[k + half] * window[k + half];
}

// Each whitened series without its extensions, times its `fades`.
extern "C" __global__ void cut_event(const float* extended, const float* fades, int samples,
                                     int pad, int length, float* white) {
    extended = own_row(extended, length) + pad;
    white = own_row(white, samples);
    for (int k = threadIdx.x; k < samples; k += BLOCK) white[k] = extended[k] * fades[k];
}
