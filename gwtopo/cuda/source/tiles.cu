// The baseline of excess power: the counterpart of inference/excess_power.py. A block takes one
// plane, whose region has `times` by `columns` cells, inside a margin.

// `sums[i][j]` becomes the power in the region's cells before time `i` and below frequency `j`.
// `cumulative` is from `cumulate`.
extern "C" __global__ void sum_corners(const double* cumulative, int times, int columns,
                                       double* sums) {
    const int stride = columns + 2 * MARGIN;
    cumulative = own_row(cumulative, (times + 2 * MARGIN + 1) * stride) + MARGIN * (stride + 1);
    sums = own_row(sums, (times + 1) * (columns + 1));
    for (int i = threadIdx.x; i <= times; i += BLOCK) {
        double sum = 0.0;
        for (int j = 0; j <= columns; ++j) {
            sums[i * (columns + 1) + j] = sum;
            sum += cumulative[i * stride + j] - cumulative[j];
        }
    }
}

// Each of the `count` rows of `tiles` is a time, a frequency, a length and a height, in cells. As
// on the CPU, a term is left out if it is negligible beside the highest of those before it.
extern "C" __global__ void tile_evidence(const double* sums, const int* tiles, const double* weight,
                                         int count, int times, int columns, double cell_area,
                                         double cost, double sharpness, double* evidence) {
    const int stride = columns + 1;
    sums = own_row(sums, (times + 1) * stride);
    const auto exponent_of = [&](int number) {
        const int* tile = tiles + 4 * number;
        const int j = tile[1], length = tile[2], height = tile[3];
        const double* early = sums + tile[0] * stride + j;
        const double* late = early + length * stride;
        const double inside = late[height] - early[height] - late[0] + early[0];
        return sharpness * cell_area * (inside - cost * length * height) + weight[2 * j + height];
    };

    constexpr double NO_TERM = -1e300;
    const auto larger = [](double a, double b) { return fmax(a, b); };
    const Share share(count);
    double own_highest = NO_TERM, highest;
    for (int k = share.begin; k < share.end; ++k) own_highest = fmax(own_highest, exponent_of(k));
    double so_far = join_earlier(own_highest, NO_TERM, larger, highest);
    double total = 0.0;
    for (int k = share.begin; k < share.end; ++k) {
        const double exponent = exponent_of(k);
        if (exponent > so_far - NEGLIGIBLE_TILE) total += expf((float)(exponent - highest));
        so_far = fmax(so_far, exponent);
    }
    total = block_sum(total);
    if (threadIdx.x == 0) evidence[blockIdx.x] = highest + log(fmax(total, 1.0));
}
