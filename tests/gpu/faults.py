"""Faults to plant in the CUDA source, each as a file, a right piece and a wrong one."""

CONJUGATE = "common.cu", "return {z.re, -z.im}", "return {z.re, z.im}"
COST = "scan.cu", "energy - cost * plane.area(t)", "energy - plane.area(t)"

#: Wrong results that stay within their arrays, so that a real device can be given them too.
SPECTRAL = {
    "a conjugate": CONJUGATE,
    "the detector's response": ("whitening.cu", "response += blockIdx.x % detectors * bins;", ""),
    "the check for repeats": ("zeros.cu", "return false;\n    return true;", ";return true;"),
    "the delay": ("bands.cu", "other[2 * k + shift]", "other[2 * k + shift / 2]"),
    "the median": ("stft.cu", "(count - silent) / 2", "(count - silent) / 3"),
    "the correlated detector": ("bands.cu", "chosen[series % used]", "series % used"),
    "the filter": ("bands.cu", "blockIdx.x % (used * count)", "blockIdx.x % count"),
}
STATISTICS = {
    "the cost of area": COST,
    "the elder rule": ("tree.cu", "death[one] > death[other]", "one > other"),
    "the overlap": ("volumes.cu", " || other.holds(tree, node)", ""),
    "the last band": ("volumes.cu", "band <= (int)high", "band < (int)high"),
    "the mixing": ("templates.cu", "mixing += blockIdx.x % detectors * templates * filters;", ""),
    "a choice's weight": ("sampling.cu", "weights[choice] *= total /", "weights[choice] *= 1 /"),
    "the filter's delays": ("templates.cu", "shift <= reach", "shift < reach"),
    "the tiles' prior": ("tiles.cu", "weight[2 * j + height]", "weight[2 * j]"),
}
SEARCH = {
    "the window": ("segments.cu", "cos(2 * PI * k / length)", "cos(2 * PI * k / (length - 1))"),
    "the clip": ("segments.cu", "round < CLIP_ROUNDS", "round < 1"),
    "the delay": ("segments.cu", "gain * sin(turn * k)", "gain * sin(-turn * k)"),
    "the piece": ("peaks.cu", "transforms += blockIdx.x % pieces * PIECE;", ""),
}

#: Races and stray writes, which only the emulator is sure to catch.
STRUCTURAL = {
    "a barrier before a sum is overwritten": (
        "common.cu",
        "none;\n        __syncthreads();",
        "none;",
    ),
    "a barrier in the maximum": ("common.cu", "gap]);\n        __syncthreads();", "gap]);"),
    "a barrier before the rows are joined": ("scan.cu", "t;\n    }\n    __syncthreads();", "t;}"),
    "a barrier after the table": ("coherent.cu", "log_top);\n    __syncthreads();", "log_top);"),
    "a write past a row": (
        "bands.cu",
        "k < kept; k += BLOCK) heads",
        "k <= kept; k += BLOCK) heads",
    ),
    "an argument's type": (
        "zeros.cu",
        "int columns, int max_zeros, Complex* zeros",
        "int columns, int max_zeros, int more, Complex* zeros",
    ),
}
