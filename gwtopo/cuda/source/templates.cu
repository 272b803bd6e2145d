// The SNR series and the matched filter: the counterparts of series.py and matched_filter.py in
// templates. An event's series are laid out as (detectors, templates, samples).

// A block per detector of each event. A thread mixes several templates at one sample, so that each
// correlation that it reads serves them all.
extern "C" __global__ void mix(const Complex* correlations, const Complex* mixing, int detectors,
                               int templates, int filters, int samples, Complex* series) {
    constexpr int TOGETHER = 8;
    correlations = own_row(correlations, filters * samples);
    series = own_row(series, templates * samples);
    mixing += blockIdx.x % detectors * templates * filters;
    const int groups = (templates + TOGETHER - 1) / TOGETHER;
    for (int item = threadIdx.x; item < groups * samples; item += BLOCK) {
        const int first = item / samples * TOGETHER, sample = item % samples;
        Complex sums[TOGETHER] = {};
        for (int k = 0; k < filters; ++k) {
            const Complex z = correlations[k * samples + sample];
            for (int t = 0; t < TOGETHER; ++t) {
                const int row = min(first + t, templates - 1);
                sums[t] = add_product(sums[t], z, mixing[row * filters + k]);
            }
        }
        for (int t = 0; t < TOGETHER; ++t)
            if (first + t < templates) series[(first + t) * samples + sample] = sums[t];
    }
}

// A block per event. Against overflow, each thread keeps its total relative to its highest term.
extern "C" __global__ void matched_filter(const Complex* series, const double* prior, int detectors,
                                          int templates, int samples, int margin, int reach,
                                          double* values) {
    const Complex* first = own_row(series, detectors * templates * samples);
    const Complex* second = first + templates * samples;
    const int times = samples - 2 * margin;
    float highest = 0.0f;
    double total = 0.0;
    for (int item = threadIdx.x; item < templates * times; item += BLOCK) {
        const int place = item / times * samples + margin + item % times;
        const Complex a = first[place];
        float power = 0.0f;
        for (int shift = -reach; shift <= reach; ++shift) {
            const Complex b = second[place + shift];
            power = fmaxf(power, squared(a - b) + (float)SUM_WEIGHT * squared(a + b));
        }
        const float exponent = (float)(SHARPNESS / 4) * power;
        if (exponent > highest) {
            total *= expf(highest - exponent);
            highest = exponent;
        }
        total += prior[item / times] * expf(exponent - highest);
    }
    const float peak = block_maximum(highest);
    total = block_sum(total * expf(highest - peak));
    if (threadIdx.x == 0) values[blockIdx.x] = peak + log(total / times);
}
