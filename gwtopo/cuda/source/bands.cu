// From whitened transforms to the bands of short series: the counterparts of bands.py, views.py
// and correlation.py in spectral. `chosen` lists the `used` of an event's `detectors`, and each
// transform has `stored` bins. Every band is padded with zeros to its series' `length`.

constexpr float SQRT_HALF = 0.70710678f;

// The transform of the detector that is number `series` among the used ones of all events.
__device__ const Complex* transform_of(const Complex* transforms, int series, const int* chosen,
                                       int detectors, int used, int stored) {
    return transforms + ((long long)(series / used) * detectors + chosen[series % used]) * stored;
}

// A block per used detector of each event. It takes the `kept` of the `bins`.
extern "C" __global__ void take_band(const Complex* transforms, const int* chosen, const int* bins,
                                     const float* mirrored, const Complex* gain, int detectors,
                                     int used, int stored, int kept, int length, Complex* band) {
    const Complex* source = transform_of(transforms, blockIdx.x, chosen, detectors, used, stored);
    band = own_row(band, length);
    for (int k = threadIdx.x; k < length; k += BLOCK) {
        Complex value = {0.0f, 0.0f};
        if (k < kept) {
            value = source[bins[k]];
            value.im *= mirrored[k];
            value = value * gain[k];
        }
        band[k] = value;
    }
}

// A block per event. Finds the first of the delays that give the tallest peak.
// `reach` and `count` are those of `Coherence`.
extern "C" __global__ void choose_delay(const Complex* series, int length, int reach, int count,
                                        int* delays) {
    const Complex* one = own_row(series, 2 * length) + reach;
    const Complex* other = own_row(series, 2 * length) + length;
    float tallest = -1.0f;
    int best = 0;
    for (int shift = 0; shift <= 2 * reach; ++shift) {
        float peak = 0.0f;
        for (int k = threadIdx.x; k < count; k += BLOCK)
            peak = fmaxf(peak, squared(one[2 * k] - other[2 * k + shift]));
        peak = block_maximum(peak);
        if (peak > tallest) {
            tallest = peak;
            best = shift;
        }
    }
    if (threadIdx.x == 0) delays[blockIdx.x] = best;
}

// A block per event: the difference of its two bands, lined up.
extern "C" __global__ void subtract(const Complex* pairs, const Complex* advance, const int* delays,
                                    int kept, int length, Complex* band) {
    const Complex* pair = own_row(pairs, 2 * length);
    advance += delays[blockIdx.x] * kept;
    band = own_row(band, length);
    for (int k = threadIdx.x; k < length; k += BLOCK) {
        const Complex turn = k < kept ? advance[k] : Complex{0.0f, 0.0f};
        band[k] = (pair[k] - pair[length + k] * turn) * SQRT_HALF;
    }
}

// A block for each of the `count` filters of each used detector of each event.
extern "C" __global__ void apply_filters(const Complex* transforms, const int* chosen,
                                         const Complex* filters, int detectors, int used, int count,
                                         int stored, int bins, int length, Complex* products) {
    const int series = blockIdx.x / count;
    const Complex* source = transform_of(transforms, series, chosen, detectors, used, stored);
    filters += (long long)(blockIdx.x % (used * count)) * bins;
    products = own_row(products, length);
    for (int k = threadIdx.x; k < length; k += BLOCK)
        products[k] = k < bins ? source[k] * filters[k] : Complex{0.0f, 0.0f};
}

// A block per series: its first `kept` samples.
extern "C" __global__ void keep_heads(const Complex* series, int length, int kept, Complex* heads) {
    series = own_row(series, length);
    heads = own_row(heads, kept);
    for (int k = threadIdx.x; k < kept; k += BLOCK) heads[k] = series[k];
}
