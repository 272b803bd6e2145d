// Which series the device can vouch for: the counterpart of analysis/batches.py and of
// noise/stretches.py. It gives no reasons. The CPU looks at each doubted event again, and has them.

// Calls `visit(first, stop)` for each run of two or more equal samples.
template <class Visit>
__device__ void each_repeat(const double* x, int samples, Visit visit) {
    int first = 0;
    for (int k = 1; k <= samples; ++k) {
        if (k < samples && x[k] == x[k - 1]) continue;
        if (k - first > 1) visit(first, k);
        first = k;
    }
}

// Calls `visit(first, stop)` for each silence. Faint noise in an integer file repeats its samples
// by chance, so the length that counts as silence grows with the share of short repeats.
template <class Visit>
__device__ void each_silence(const double* x, int samples, Visit visit) {
    int other_samples = samples, short_repeats = 0;
    each_repeat(x, samples, [&](int first, int stop) {
        if (stop - first >= SHORTEST_SILENCE) other_samples -= stop - first;
        else short_repeats += stop - first - 1;
    });
    const double chance = (double)short_repeats / max(other_samples, 1);
    each_repeat(x, samples, [&](int first, int stop) {
        if (stop - first < SHORTEST_SILENCE) return;
        if (samples * pow(chance, 0.5 * (stop - first)) <= FALSE_SILENCE_CHANCE) visit(first, stop);
    });
}

// A block per series. It must lie between the two `levels` of its detector, in root mean square,
// and have 1 to `most` live stretches. `spans` gets their first and last-plus-one samples, and
// zeros for those that it lacks. A doubted series is wiped, so that no later kernel meets a NaN.
extern "C" __global__ void screen(double* strain, const double* levels, int detectors, int samples,
                                  int allows_silence, int most, int* spans, int* doubted) {
    double* x = own_row(strain, samples);
    spans = own_row(spans, 2 * most);
    levels += 2 * (blockIdx.x % detectors);

    constexpr int STRIDE = SHORTEST_SILENCE / 2;  // any silence holds two samples so far apart
    double energy = 0.0;
    int repeats = 0;
    for (int k = threadIdx.x; k < samples; k += BLOCK) energy += x[k] * x[k];
    for (int k = STRIDE * (threadIdx.x + 1); k < samples; k += STRIDE * BLOCK)
        repeats += x[k] == x[k - STRIDE];
    const double rms = sqrt(block_sum(energy) / samples);
    const bool may_be_silent = block_sum(repeats) > 0;

    __shared__ bool is_sound;
    if (threadIdx.x == 0) {
        int stretches = 0, silences = 0, start = 0;
        const auto end_stretch = [&](int stop) {
            if (stop - start < SHORTEST_STRETCH * samples) return;
            if (stretches < most) {
                spans[2 * stretches] = start;
                spans[2 * stretches + 1] = stop;
            }
            ++stretches;
        };
        for (int k = 0; k < 2 * most; ++k) spans[k] = 0;
        if (may_be_silent)
            each_silence(x, samples, [&](int first, int stop) {
                end_stretch(first);
                start = stop;
                ++silences;
            });
        end_stretch(samples);
        const bool has_level = levels[0] < rms && rms < levels[1];  // so written that NaN has not
        is_sound = has_level && 0 < stretches && stretches <= most && (allows_silence || !silences);
        doubted[blockIdx.x] = !is_sound;
    }
    __syncthreads();
    if (!is_sound)
        for (int k = threadIdx.x; k < samples; k += BLOCK) x[k] = 0.0;
}
