// A bank's correlations along continuous strain: the counterparts of spectral/peaks.py.
//
// The strain is cut into pieces of PIECE samples, which start HOP apart. Of a piece's circular
// correlation, the first HOP samples are those of the whole strain.

// A block per piece. The series goes round a circle.
extern "C" __global__ void cut_pieces(const Complex* series, int count, Complex* pieces) {
    const int first = blockIdx.x * HOP + count - MERGER % count;
    pieces = own_row(pieces, PIECE);
    for (int k = threadIdx.x; k < PIECE; k += BLOCK) pieces[k] = series[(first + k) % count];
}

// A block per template.
extern "C" __global__ void pad_taps(const Complex* taps, Complex* padded) {
    taps = own_row(taps, TAPS);
    padded = own_row(padded, PIECE);
    for (int k = threadIdx.x; k < PIECE; k += BLOCK) padded[k] = k < TAPS ? taps[k] : Complex{};
}

// A block per piece of each template. It scales for the inverse transform too.
extern "C" __global__ void multiply_pieces(const Complex* transforms, const Complex* filters,
                                           int pieces, Complex* products) {
    transforms += blockIdx.x % pieces * PIECE;
    filters += blockIdx.x / pieces * PIECE;
    products = own_row(products, PIECE);
    for (int k = threadIdx.x; k < PIECE; k += BLOCK)
        products[k] = transforms[k] * conjugate(filters[k]) * (1.0f / PIECE);
}

// Likewise. `powers` has a row of `cells` for each template.
extern "C" __global__ void cell_peaks(const Complex* snr, int pieces, int cells, float* powers) {
    const int first = blockIdx.x % pieces * (HOP / CELL);
    snr = own_row(snr, PIECE);
    powers += (long long)(blockIdx.x / pieces) * cells + first;
    for (int cell = threadIdx.x; cell < min(HOP / CELL, cells - first); cell += BLOCK) {
        float peak = 0.0f;
        for (int k = 0; k < CELL; ++k) peak = fmaxf(peak, squared(snr[cell * CELL + k]));
        powers[cell] = peak;
    }
}
