// Events that were processed, or whose level drifts: the counterpart of
// spectral/conditioning.py, and like it in double precision. A block takes one series.
// `spans` is from `screen`, and has `most` stretches for each series.

constexpr double HALF_PI = 1.5707963267948966;

// One live stretch of this block's series. It is empty if the series has no such stretch.
struct Stretch {
    int first, count;

    __device__ Stretch(const int* spans, int most, int number) {
        const int* span = own_row(spans, 2 * most) + 2 * number;
        first = span[0];
        count = span[1] - span[0];
    }

    __device__ bool holds(int sample) const { return first <= sample && sample < first + count; }

    // `ends` has two profiles, which run inwards from the start and from the end until they meet.
    __device__ double profile(const double* ends, int samples, int sample) const {
        const int k = sample - first;
        return k < count / 2 ? ends[k] : ends[(samples + 1) / 2 + count - 1 - k];
    }
};

// A stretch less its mean, between its two tapered reflections, and padded with zeros.
extern "C" __global__ void extend_stretch(const double* strain, const int* spans, int most,
                                          int number, int samples, int is_odd, int length,
                                          double* extended) {
    const Stretch stretch(spans, most, number);
    const double* x = own_row(strain, samples) + stretch.first;
    const int last = stretch.count - 1, pad = stretch.count / 2;
    double sum = 0.0;
    for (int k = threadIdx.x; k <= last; k += BLOCK) sum += x[k];
    const double mean = block_sum(sum) / max(stretch.count, 1);

    const auto reflected = [&](int end, int mirror) {
        const double inside = x[mirror] - mean;
        const double ramp = sin(HALF_PI * (pad - abs(mirror - end)) / pad);
        return ramp * ramp * (is_odd ? 2 * (x[end] - mean) - inside : inside);
    };
    extended = own_row(extended, length) + pad;  // so that it counts from the stretch's start
    for (int k = (int)threadIdx.x - pad; k < length - pad; k += BLOCK) {
        double value = 0.0;
        if (k < 0) value = reflected(0, -k);
        else if (k <= last) value = x[k] - mean;
        else if (k <= last + pad) value = reflected(last, 2 * last - k);
        extended[k] = value;
    }
}

// `transform` is filtered in place.
extern "C" __global__ void filter_wide(const double* response, int detectors, int bins,
                                       WideComplex* transform) {
    response += blockIdx.x % detectors * bins;
    transform = own_row(transform, bins);
    for (int k = threadIdx.x; k < bins; k += BLOCK)
        transform[k] = {transform[k].re * response[k], transform[k].im * response[k]};
}

// Put a whitened stretch back in its place, times the `weights` of its two ends. The first stretch
// also clears the rest of the series.
extern "C" __global__ void place_stretch(const double* filtered, const int* spans,
                                         const double* weights, int most, int number, int samples,
                                         int length, double* white) {
    const Stretch stretch(spans, most, number);
    filtered = own_row(filtered, length) + stretch.count / 2;
    white = own_row(white, samples);
    for (int k = threadIdx.x; k < samples; k += BLOCK) {
        if (stretch.holds(k))
            white[k] = filtered[k - stretch.first] * stretch.profile(weights, samples, k);
        else if (number == 0)
            white[k] = 0.0;
    }
}

// The mean level of the blocks of time, less those that are loud and so may hold a signal.
__device__ double quiet_level(const double* energy, const double* expected) {
    double level = 0.0;
    for (int round = 0; round < LEVEL_ROUNDS; ++round) {
        double kept_energy = 0.0, kept_expected = 0.0;
        for (int b = 0; b < LEVEL_BLOCKS; ++b) {
            const double error = sqrt(2 / fmax(expected[b], 1e-12));
            const double limit = level * expected[b] * (1 + LOUD * error);
            if (round == 0 ? expected[b] > 0.0 : energy[b] <= limit) {
                kept_energy += energy[b];
                kept_expected += expected[b];
            }
        }
        level = kept_energy / fmax(kept_expected, 1e-12);
    }
    return level > 0.0 ? level : 1.0;
}

// Block `b` of time, which begins at the sample `starts[b]`, gets its `energy`, and the energy that
// is `expected` of noise whose variance is `bandwidth`.
__device__ void measure_blocks(const double* white, const int* spans, const double* fades,
                               const int* starts, double bandwidth, int most, int samples,
                               double* energy, double* expected) {
    for (int b = threadIdx.x; b < LEVEL_BLOCKS; b += BLOCK) {
        double squares = 0.0, live = 0.0;
        for (int k = starts[b]; k < starts[b + 1]; ++k) squares += white[k] * white[k];
        for (int number = 0; number < most; ++number) {
            const Stretch stretch(spans, most, number);
            for (int k = starts[b]; k < starts[b + 1]; ++k) {
                const double fade = stretch.holds(k) ? stretch.profile(fades, samples, k) : 0.0;
                live += fade * fade;
            }
        }
        energy[b] = squares;
        expected[b] = live * bandwidth;
    }
    __syncthreads();
}

// Bring each series to unit level, in place.
extern "C" __global__ void even_levels(const int* spans, const double* fades, const int* starts,
                                       const double* bandwidth, int most, int detectors,
                                       int samples, double* white) {
    __shared__ double energy[LEVEL_BLOCKS], expected[LEVEL_BLOCKS], amplitude;
    white = own_row(white, samples);
    measure_blocks(white, spans, fades, starts, bandwidth[blockIdx.x % detectors], most, samples,
                   energy, expected);
    if (threadIdx.x == 0) amplitude = sqrt(quiet_level(energy, expected));
    __syncthreads();
    for (int k = threadIdx.x; k < samples; k += BLOCK) white[k] /= amplitude;
}

// At block `own`: the line that fits the `values` nearby, each by its weight times its `nearness`.
__device__ double local_line(const double* values, const double* weights, const double* nearness,
                             int own) {
    double total = 0.0, offsets = 0.0, squares = 0.0, sum = 0.0, products = 0.0;
    for (int b = 0; b < LEVEL_BLOCKS; ++b) {
        const int offset = b - own;
        const double weight = weights[b] * nearness[abs(offset)];
        total += weight;
        offsets += weight * offset;
        squares += weight * offset * offset;
        sum += weight * values[b];
        products += weight * offset * values[b];
    }
    total = fmax(total, 1e-300);
    const double centre = offsets / total, mean = sum / total;
    const double spread = squares / total - centre * centre + DRIFT_RIDGE;
    return mean - centre * (products / total - centre * mean) / spread;
}

// Divide each series by its drifting amplitude, in place.
extern "C" __global__ void even_drift(const int* spans, const double* fades, const int* starts,
                                      const double* bandwidth, int most, int detectors, int samples,
                                      const double* nearness, double* white) {
    __shared__ double energy[LEVEL_BLOCKS], expected[LEVEL_BLOCKS];
    __shared__ double observed[LEVEL_BLOCKS], weights[LEVEL_BLOCKS], smooth[LEVEL_BLOCKS];
    white = own_row(white, samples);
    measure_blocks(white, spans, fades, starts, bandwidth[blockIdx.x % detectors], most, samples,
                   energy, expected);
    for (int round = 0; round < LEVEL_ROUNDS; ++round) {
        for (int b = threadIdx.x; b < LEVEL_BLOCKS; b += BLOCK) {
            const bool is_live = expected[b] > 0.0 && energy[b] > 0.0;
            observed[b] = is_live ? log(energy[b] / expected[b]) : 0.0;
            const double margin = log(1 + LOUD * sqrt(2 / fmax(expected[b], 1e-12)));
            const bool is_quiet = round == 0 || observed[b] <= smooth[b] + margin;
            weights[b] = is_live && is_quiet ? expected[b] : 0.0;
        }
        __syncthreads();
        for (int b = threadIdx.x; b < LEVEL_BLOCKS; b += BLOCK)
            smooth[b] = local_line(observed, weights, nearness, b);
        __syncthreads();
    }
    // A line that is carried far into a silence would magnify whatever has leaked there.
    double lowest = 0.0;
    for (int b = 0, live = 0; b < LEVEL_BLOCKS; ++b)
        if (expected[b] > 0.0 && energy[b] > 0.0)
            lowest = live++ ? fmin(lowest, observed[b]) : observed[b];
    for (int b = threadIdx.x; b < LEVEL_BLOCKS; b += BLOCK) smooth[b] = fmax(smooth[b], lowest);
    __syncthreads();
    for (int k = threadIdx.x; k < samples; k += BLOCK) {
        const double place = (k + 0.5) * LEVEL_BLOCKS / samples - 0.5;
        const int b = min((int)place, LEVEL_BLOCKS - 2);
        white[k] /= exp((smooth[b] + (place - b) * (smooth[b + 1] - smooth[b])) / 2);
    }
}
