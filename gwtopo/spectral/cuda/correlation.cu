// Correlations with a set of filters: the counterpart of correlation.py.

// A thread per bin of `products`: each used detector's transform times each of its `count` filters,
// padded with zeros. `chosen` lists the `used` of an event's `detectors`.
extern "C" __global__ void apply_filters(const Complex* transform, const int* chosen,
                                         const Complex* filters, int events, int detectors,
                                         int used, int count, int stored, int bins, int length,
                                         Complex* products) {
    const long long thread = thread_number();
    if (thread >= (long long)events * used * count * length) return;
    const int k = (int)(thread % length);
    const long long series = thread / length / count;
    const long long filter = thread / length % (used * count);
    Complex value = {0.0f, 0.0f};
    if (k < bins) {
        const long long source = series / used * detectors + chosen[series % used];
        value = transform[source * stored + k] * filters[filter * bins + k];
    }
    products[thread] = value;
}

// A thread per sample of `heads`: the first `kept` samples of each series.
extern "C" __global__ void keep_heads(const Complex* series, int count, int length, int kept,
                                      Complex* heads) {
    const long long thread = thread_number();
    if (thread >= (long long)count * kept) return;
    heads[thread] = series[thread / kept * length + thread % kept];
}
