// The coherent sum at the choices of sampling.cu: the counterpart of coherent.py and loudness.py in
// network. A block takes one event, in which each detector's series have `size` samples in all.

constexpr double POWER_STEP = SPAN / (ENTRIES - 2);

// x^2 for each choice, and each source in one of the `groups` of its cell. Neighbouring threads
// share a choice, and read neighbouring sources.
extern "C" __global__ void coherent_power(const Complex* series, const float* directions,
                                          const float* points, const int* places, const int* cells,
                                          int detectors, int size, int groups, int count,
                                          float* power) {
    series = own_row(series, detectors * size);
    places = own_row(places, count * detectors);
    cells = own_row(cells, count);
    power = own_row(power, count * GROUP);
    for (int item = threadIdx.x; item < count * GROUP; item += BLOCK) {
        const int choice = item / GROUP;
        const int group = min((int)(points[choice * detectors] * groups), groups - 1);
        const long long block = (long long)cells[choice] * groups + group;
        const float* source = directions + block * detectors * 2 * GROUP + item % GROUP;
        Complex sum = {0.0f, 0.0f};
        for (int d = 0; d < detectors; ++d) {
            const Complex a = {source[2 * d * GROUP], source[(2 * d + 1) * GROUP]};
            sum = add_product(sum, conjugate(a), series[d * size + places[choice * detectors + d]]);
        }
        power[item] = squared(sum);
    }
}

// log f(x), where `power` is x^2. Past its end, the table keeps its last value.
__device__ double log_likelihood(double power, const double* table, int entries) {
    const double place = fmin(log1p(sqrt(power)) / TABLE_STEP, entries - 1.0);
    const int below = min((int)place, entries - 2);
    return power / 2 + table[below] + (place - below) * (table[below + 1] - table[below]);
}

// Writes a row: the log of the Bayes factor, and the posterior means of the chirp mass, of the
// sample of arrival and of each detector's SNR. `weights` become the choices' shares of the sum.
extern "C" __global__ void add_up(const Complex* series, const float* power, const int* places,
                                  const double* table, const double* chirp_masses, int entries,
                                  int detectors, int size, int samples, int count, double* weights,
                                  double* rows) {
    series = own_row(series, detectors * size);
    power = own_row(power, count * GROUP);
    places = own_row(places, count * detectors);
    weights = own_row(weights, count);
    double* row = own_row(rows, 3 + detectors);

    float peak = 0.0f;
    for (int item = threadIdx.x; item < count * GROUP; item += BLOCK)
        peak = fmaxf(peak, power[item]);
    const double bottom = fmax(block_maximum(peak) - SPAN, 0.0);

    __shared__ float ratio[ENTRIES];  // f in each step of x^2 from `bottom`, over f in the last
    const double log_top = log_likelihood(bottom + (ENTRIES - 0.5) * POWER_STEP, table, entries);
    for (int i = threadIdx.x; i < ENTRIES; i += BLOCK)
        ratio[i] = exp(log_likelihood(bottom + (i + 0.5) * POWER_STEP, table, entries) - log_top);
    __syncthreads();

    for (int choice = threadIdx.x; choice < count; choice += BLOCK) {
        float terms = 0.0f;
        for (int k = 0; k < GROUP; ++k) {
            const float above = power[choice * GROUP + k] - (float)bottom;
            const float step = above * (float)(1 / POWER_STEP);
            terms += ratio[(int)fminf(fmaxf(step, 0.0f), ENTRIES - 1.0f)];
        }
        weights[choice] *= terms;
    }

    // Each thread reads only the shares that it wrote.
    const auto weighted_sum = [&](auto of_places) {
        double sum = 0.0;
        for (int choice = threadIdx.x; choice < count; choice += BLOCK)
            sum += weights[choice] * of_places(places + choice * detectors);
        return block_sum(sum);
    };
    const double total = weighted_sum([](const int*) { return 1.0; });
    const double mass = weighted_sum([&](const int* at) { return chirp_masses[at[0] / samples]; });
    const double arrival = weighted_sum([&](const int* at) { return at[0] % samples; });
    if (threadIdx.x == 0) {
        row[0] = log_top + log(total / GROUP);
        row[1] = mass / total;
        row[2] = arrival / total;
    }
    for (int d = 0; d < detectors; ++d) {
        const Complex* own = series + d * size;
        const double snr = weighted_sum([&](const int* at) { return sqrtf(squared(own[at[d]])); });
        if (threadIdx.x == 0) row[3 + d] = snr / total;
    }
}
