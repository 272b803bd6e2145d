// The spectrum of a long segment of strain, and whitening it: the counterparts of
// spectral/segments.py. All is in double precision, for the seismic wall.

constexpr double PI = 3.14159265358979323846;

// A block per frame. Frames overlap by half, and have a Hann window.
extern "C" __global__ void cut_frames(const double* strain, int length, double* frames) {
    strain = own_row(strain, length / 2);
    frames = own_row(frames, length);
    for (int k = threadIdx.x; k < length; k += BLOCK)
        frames[k] = strain[k] * (0.5 - 0.5 * cos(2 * PI * k / length));
}

// A block per frame: the power in the first `bins` of its transform.
extern "C" __global__ void frame_powers(const WideComplex* transforms, int width, int bins,
                                        double* powers) {
    transforms = own_row(transforms, width);
    powers = own_row(powers, bins);
    for (int k = threadIdx.x; k < bins; k += BLOCK)
        powers[k] = transforms[k].re * transforms[k].re + transforms[k].im * transforms[k].im;
}

// Of `count` values that lie `stride` apart. A value's ranks run from the count of those below it
// to that of those not above it.
__device__ inline double column_median(const double* values, int count, int stride) {
    double sum = 0.0;
    bool has_lower = false, has_upper = false;
    for (int i = 0; i < count && !(has_lower && has_upper); ++i) {
        const double value = values[(long long)i * stride];
        int below = 0, not_above = 0;
        for (int j = 0; j < count; ++j) {
            below += values[(long long)j * stride] < value;
            not_above += values[(long long)j * stride] <= value;
        }
        const bool is_lower = below <= (count - 1) / 2 && (count - 1) / 2 < not_above;
        const bool is_upper = below <= count / 2 && count / 2 < not_above;
        if (is_lower && !has_lower) sum += value;
        if (is_upper && !has_upper) sum += value;
        has_lower |= is_lower;
        has_upper |= is_upper;
    }
    return sum / 2;
}

// A thread per bin.
extern "C" __global__ void clipped_mean(const double* powers, int frames, int bins, double* means) {
    const int bin = blockIdx.x * BLOCK + threadIdx.x;
    if (bin >= bins) return;
    powers += bin;
    double mean = column_median(powers, frames, bins) / log(2.0);
    for (int round = 0; round < CLIP_ROUNDS; ++round) {
        double sum = 0.0;
        for (int frame = 0; frame < frames; ++frame)
            sum += fmin(powers[(long long)frame * bins], CLIP * mean);
        mean = sum / frames / -expm1(-CLIP);
    }
    means[bin] = mean;
}

// A block per second of `padded`: the `count` samples, and then zeros. The first and the last
// `ramp` of them are faded.
extern "C" __global__ void fade_and_pad(const double* samples, int count, int ramp, int rate,
                                        double* padded) {
    const int first = blockIdx.x * rate;
    for (int k = first + threadIdx.x; k < first + rate; k += BLOCK) {
        const int inward = min(k, count - 1 - k);
        double value = inward < 0 ? 0.0 : samples[k];
        if (0 <= inward && inward < ramp) value *= 0.5 - 0.5 * cos(PI * inward / (ramp - 1));
        padded[k] = value;
    }
}

// A thread per bin of `white`: the `transform`, times the size of the filter's, and turned by
// `turn` radians for each bin.
extern "C" __global__ void whiten_bins(const WideComplex* transform, const WideComplex* filter,
                                       double turn, int bins, WideComplex* white) {
    const int k = blockIdx.x * BLOCK + threadIdx.x;
    if (k >= bins) return;
    const double gain = hypot(filter[k].re, filter[k].im);
    const double re = gain * cos(turn * k), im = gain * sin(turn * k);
    const WideComplex z = transform[k];
    const bool is_real = k == 0 || k == bins - 1;  // cuFFT's inverse relies on that
    white[k] = {z.re * re - z.im * im, is_real ? 0.0 : z.re * im + z.im * re};
}
