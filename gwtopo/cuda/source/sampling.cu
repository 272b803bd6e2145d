// Where the coherent sum is evaluated: the counterpart of network/sampling.py, which explains the
// promises. The arrays of the sky prior are those of `SkyPrior`, and `reach` is its largest delay.

// A block per detector of each event, whose series have `count` samples in all.
extern "C" __global__ void promise(const Complex* series, int count, float* promises) {
    series = own_row(series, count);
    promises = own_row(promises, count);
    float peak = 0.0f;
    for (int k = threadIdx.x; k < count; k += BLOCK) peak = fmaxf(peak, squared(series[k]));
    peak = block_maximum(peak);
    const float slope = fminf(0.5f / (1 << SQUARINGS), (float)(LARGEST_BRACKET - 1) / peak);
    for (int k = threadIdx.x; k < count; k += BLOCK) {
        float value = 1.0f + slope * squared(series[k]);
        for (int i = 0; i < SQUARINGS; ++i) value *= value;
        promises[k] = value;
    }
}

// A block per template of each event: its promise at each time, for any delays. Row `d` of
// `windows` says how often each delay of detector `d` counts, from `-reach` up.
extern "C" __global__ void outlook(const float* promises, const double* prior, const float* windows,
                                   const int* reaches, int detectors, int templates, int samples,
                                   int reach, double* outlooks) {
    const int times = samples - 2 * reach, waveform = blockIdx.x % templates;
    promises += ((long long)(blockIdx.x / templates) * detectors * templates + waveform) * samples;
    outlooks = own_row(outlooks, times);
    for (int time = threadIdx.x; time < times; time += BLOCK) {
        double product = prior[waveform];
        for (int d = 0; d < detectors; ++d) {
            const float* nearby = promises + d * templates * samples + time;
            const float* window = windows + d * (2 * reach + 1);
            float sum = 0.0f;
            for (int k = reach - reaches[d]; k <= reach + reaches[d]; ++k)
                sum += window[k] * nearby[k];
            product *= sum;
        }
        outlooks[time] = product;
    }
}

// A block per event. Lays the outlooks end to end in `running`, and makes `count` choices at equal
// steps along them. `places` gets each one's index in the first detector's series.
extern "C" __global__ void choose_times(const double* outlooks, const double* prior, int detectors,
                                        int templates, int samples, int reach, int count,
                                        double* running, int* places, double* weights) {
    const int times = samples - 2 * reach, cells = templates * times;
    outlooks = own_row(outlooks, cells);
    running = own_row(running, cells);
    places = own_row(places, count * detectors);
    weights = own_row(weights, count);

    const Share share(cells);
    double mine = 0.0, total;
    for (int cell = share.begin; cell < share.end; ++cell) mine += outlooks[cell];
    double passed = sum_before(mine, total);
    for (int cell = share.begin; cell < share.end; ++cell) {
        passed += outlooks[cell];
        running[cell] = passed;
    }
    __syncthreads();

    const double step = total / count;
    for (int choice = threadIdx.x; choice < count; choice += BLOCK) {
        int cell = 0;
        for (int high = cells - 1; cell < high;) {  // to the first that reaches the choice's mark
            const int middle = (cell + high) / 2;
            if (running[middle] >= (choice + 0.5) * step) high = middle;
            else cell = middle + 1;
        }
        places[choice * detectors] = cell / times * samples + reach + cell % times;
        weights[choice] = prior[cell / times] / times * step / outlooks[cell];
    }
}

// A block per event. Each choice walks down the tree of delays, which has `forks` nodes of `width`
// branches before its cells. That gives its `places` in the other detectors' series, which have
// `size` samples each, and its cell.
extern "C" __global__ void choose_delays(const float* promises, const float* points,
                                         const float* chance, const int* child, const int* delay,
                                         const int* reaches, int detectors, int size, int reach,
                                         int forks, int width, int count, int* places,
                                         double* weights, int* cells) {
    promises = own_row(promises, detectors * size);
    places = own_row(places, count * detectors);
    weights = own_row(weights, count);
    cells = own_row(cells, count);
    for (int choice = threadIdx.x; choice < count; choice += BLOCK) {
        const int start = places[choice * detectors];
        int node = 0;
        for (int d = 1; d < detectors; ++d) {
            const float* chances = chance + node * width;
            const float* nearby = promises + d * size + start - reaches[d];
            const int last = 2 * reaches[d];
            float total = 0.0f;
            for (int k = 0; k <= last; ++k) total += chances[k] * nearby[k];
            const float mark = total * points[choice * detectors + d];
            int branch = 0;
            for (float passed = 0.0f; branch < last; ++branch) {
                passed += chances[branch] * nearby[branch];
                if (passed >= mark) break;
            }
            node = child[node * width + branch];
            const int place = start - reach + delay[node];
            places[choice * detectors + d] = place;
            weights[choice] *= total / promises[d * size + place];
        }
        cells[choice] = node - forks;
    }
}
