// Cropping and the coherent view: the counterparts of `crop` in whitening.py and of views.py.

constexpr float SQRT_HALF = 0.70710678f;

// A thread per sample of `folded`: the two halves of each windowed series, added.
extern "C" __global__ void fold(const Complex* series, const float* window, int count, int half,
                                Complex* folded) {
    const long long thread = thread_number();
    if (thread >= (long long)count * half) return;
    const int k = (int)(thread % half);
    const Complex* row = series + thread / half * 2 * half;
    folded[thread] = row[k] * window[k] + row[k + half] * window[k + half];
}

// A block per event. Finds the first of the delays that give the tallest peak.
// `reach` and `count` are those of `Coherence`.
extern "C" __global__ void choose_delay(const Complex* series, int length, int reach, int count,
                                        int* chosen) {
    const Complex* one = series + 2LL * blockIdx.x * length + reach;
    const Complex* other = series + (2LL * blockIdx.x + 1) * length;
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
    if (threadIdx.x == 0) chosen[blockIdx.x] = best;
}

// A thread per bin of `band`: the difference of each event's two bands, lined up.
extern "C" __global__ void subtract(const Complex* pairs, const Complex* advance, const int* chosen,
                                    int events, int kept, int length, Complex* band) {
    const long long thread = thread_number();
    if (thread >= (long long)events * length) return;
    const long long event = thread / length;
    const int k = (int)(thread % length);
    const Complex* pair = pairs + 2 * event * length;
    const Complex turn = k < kept ? advance[chosen[event] * kept + k] : Complex{0.0f, 0.0f};
    band[thread] = (pair[k] - pair[length + k] * turn) * SQRT_HALF;
}
