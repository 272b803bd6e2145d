"""How often `detect` flags noise of many kinds, how often it withholds a p-value, and its AUC.

python -m benchmarks.calibration_series [--trials N] [--samples N] [--long N] [--power N] [WORD ...]

Only the rows whose names hold one of the words are measured, if any are given.
"""

import argparse
import functools
import itertools
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import signal
from scipy.stats import mannwhitneyu

import gwtopo
from benchmarks.power import chirp as papers_chirp
from gwtopo.execution.process import tune_process
from gwtopo.series.long import TAIL_RATE

SAMPLES = 1024
LONG_SAMPLES = 2**17 + 2**15  # six blocks
HUM_RATE = 500.0

#: From 0.08 to 0.16 cycles per sample over the middle half, with a matched-filter SNR of 7.
_TIME = np.arange(SAMPLES // 2)
_SWEEP = signal.chirp(_TIME, 0.08, len(_TIME), 0.16) * signal.windows.tukey(len(_TIME), 0.25)
CHIRP = np.pad(7 * _SWEEP / np.linalg.norm(_SWEEP), SAMPLES // 4)


@dataclass(frozen=True)
class Case:
    """What is done to white noise, with or without the chirp, and the arguments of `detect`."""

    change: Callable[[np.ndarray, np.random.Generator], np.ndarray] = lambda x, rng: x
    options: Callable[[np.random.Generator], dict] = lambda rng: {}


@dataclass(frozen=True)
class Row:
    """Shares of the noise series. The AUC is that of the p-value."""

    name: str
    trials: int
    flagged_05: float
    flagged_01: float
    withheld: float
    auc: float

    def __str__(self) -> str:
        shares = self.flagged_05, self.flagged_01, self.withheld, self.auc
        return f"| {self.name} | {self.trials:,} | {' | '.join(f'{x:.3f}' for x in shares)} |"


def filtered(order, edges, kind):
    """A Butterworth filter. `edges` are shares of the Nyquist frequency."""
    sections = signal.butter(order, edges, kind, output="sos")
    return Case(lambda x, rng: signal.sosfilt(sections, x))


def red(x, rng):
    """Ten times the amplitude at 0 Hz as at Nyquist, once the filter has settled."""
    return signal.lfilter([1], [1, -0.82], np.r_[rng.standard_normal(64), x])[64:]


def autoregressive(*coefficients):
    def change(x, rng):
        settling = rng.standard_normal(256)
        return signal.lfilter([1], [1, *-np.array(coefficients)], np.r_[settling, x])[256:]

    return Case(change)


def pink(x, rng):
    """The start of a longer series, so that it has slower parts too and is not periodic."""
    spectrum = np.fft.rfft(np.r_[x, rng.standard_normal(3 * len(x))])
    return np.fft.irfft(spectrum / np.sqrt(1 + np.arange(len(spectrum))))[: len(x)]


def drifting(factor):
    return Case(lambda x, rng: x * np.linspace(1, factor, len(x)))


def heavy_tailed(x, rng):
    """One sample in a hundred gets a spike."""
    return x + 6 * rng.standard_normal(x.shape) * (rng.random(x.shape) < 0.01)


def student(x, rng):
    return x / np.sqrt(rng.chisquare(3, x.shape) / 3)


def with_hum(x, rng):
    """From too faint to see to 30 deviations, at a frequency that wanders by 0.02 Hz."""
    time = np.arange(len(x)) / HUM_RATE
    wander = 0.02 * np.sin(time / 3 + rng.uniform(0, 2 * np.pi))
    cycles = np.cumsum(rng.choice([50, 60]) + rng.uniform(-0.1, 0.1) + wander) / HUM_RATE
    lines = (np.sin(2 * np.pi * (order * cycles + rng.random())) / order**2 for order in (1, 2, 3))
    return x + 0.1 * 300 ** rng.random() * sum(lines)


def with_ramp(x, rng):
    return x + np.linspace(0, rng.uniform(-3, 3), len(x))


def with_slow_wave(x, rng):
    """From half a cycle to one and a half, at any phase."""
    phase = np.linspace(0, rng.uniform(0.5, 1.5), len(x)) + rng.random()
    return x + rng.uniform(0, 3) * np.sin(2 * np.pi * phase)


def interpolated(x, rng):
    return np.interp(np.arange(2 * len(x)) / 2, np.arange(len(x)), x)


def with_sample(samples):
    return Case(red, lambda rng: {"noise": red(rng.standard_normal(samples), rng)})


CASES = {
    "Clean": Case(),
    'Clean, `noise="white"`': Case(options=lambda rng: {"noise": "white"}),
    "Rescaled by 0.5 to 2": Case(lambda x, rng: x * rng.uniform(0.5, 2)),
    "Offset of up to one deviation": Case(lambda x, rng: x + rng.uniform(-1, 1)),
    "Baseline: a ramp of up to 3 deviations": Case(with_ramp),
    "Baseline: a slow wave of up to 3 deviations": Case(with_slow_wave),
    "Padded at both ends": Case(lambda x, rng: np.pad(x, rng.integers(16, 1000, 2))),
    "Silence in the middle": Case(lambda x, rng: np.insert(x, 200, np.zeros(500))),
    "Tapered, Tukey 0.2": Case(lambda x, rng: x * signal.windows.tukey(len(x), 0.2)),
    "Tapered, Hann": Case(lambda x, rng: x * signal.windows.hann(len(x))),
    "Low-passed, order 8": filtered(8, 0.7, "lowpass"),
    "High-passed, order 4": filtered(4, 0.1, "highpass"),
    "Band-passed, order 4": filtered(4, (0.1, 0.7), "bandpass"),
    "Upsampled by 3": Case(lambda x, rng: signal.resample_poly(x, 3, 1)),
    "Doubled by linear interpolation": Case(interpolated),
    "Doubled by repeating samples": Case(lambda x, rng: np.repeat(x, 2)),
    "Moving average of 3": Case(lambda x, rng: np.convolve(x, np.ones(3), "valid")),
    "16-bit": Case(lambda x, rng: np.round(1000 * x).astype(np.int16)),
    "16-bit, noise of 0.35 steps": Case(lambda x, rng: np.round(0.35 * x).astype(np.int16)),
    "Level drifting by 1.2": drifting(1.2),
    "Level drifting by 2": drifting(2),
    "Level stepping by 1.5": Case(lambda x, rng: x * np.where(np.arange(len(x)) < 600, 1, 1.5)),
    "Colour: AR(0.1)": autoregressive(0.1),
    "Colour: AR(0.1) at a lag of 2": autoregressive(0, 0.1),
    "Colour: AR(0.9)": autoregressive(0.9),
    "Colour: pink": Case(pink),
    "Colour: a random walk": autoregressive(1.0),
    "Colour: a resonance": autoregressive(1.0, -0.81),
    "Colour: a resonance that the window barely resolves": autoregressive(1.0, -0.92),
    "Colour: a sharp resonance": autoregressive(1.0, -0.98),
    "Colour and level drifting by 2": Case(lambda x, rng: drifting(2).change(red(x, rng), rng)),
    "Clipped at 1.5 deviations": Case(lambda x, rng: x.clip(-1.5, 1.5)),
    "A sample of 1,024": with_sample(1024),
    "A sample of 16,384": with_sample(16_384),
    "Spiky": Case(heavy_tailed),
    "Spiky: Student's t of 3 degrees": Case(student),
    "Spiky, and then coloured": Case(lambda x, rng: red(heavy_tailed(x, rng), rng)),
    "Coloured, and then spiky": Case(lambda x, rng: heavy_tailed(red(x, rng), rng)),
    "Hum: 50 or 60 Hz, with harmonics": Case(with_hum, lambda rng: {"sample_rate": HUM_RATE}),
}


def outcomes(series, options):
    """The p-value of each series."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return np.array([gwtopo.detect(x, **options()).p_value for x in series])


def summary(name, noise, loud):
    """In the AUC, a withheld p-value counts as 1."""
    ranked = (np.nan_to_num(p_values, nan=1) for p_values in (noise, loud))
    auc = mannwhitneyu(*ranked).statistic / (len(noise) * len(loud))
    shares = noise <= 0.05, noise <= 0.01, np.isnan(noise)
    return Row(name, len(noise), *(float(share.mean()) for share in shares), auc)


def measure(name, case, trials, samples=SAMPLES):
    """Every row changes the same white noise. A quarter as many series get the chirp."""
    white = np.random.default_rng(201)
    rng = np.random.default_rng(202)
    chirp = np.pad(CHIRP, (samples - SAMPLES) // 2)

    def tested(count, added):
        series = (case.change(white.standard_normal(samples) + added, rng) for _ in range(count))
        return outcomes(series, lambda: case.options(rng))

    return summary(name, tested(trials, 0), tested(max(trials // 4, 1), chirp))


def with_own_null(samples):
    """Spiky noise. A new null of 99 pieces is drawn for every 100 series."""
    calls = itertools.count()

    @functools.lru_cache(maxsize=1)
    def null(number):
        rng = np.random.default_rng([3, number])
        return heavy_tailed(rng.standard_normal((99, samples)), rng)

    return Case(heavy_tailed, lambda rng: {"null": null(next(calls) // 100)})


def rows(
    trials: int = 2000, long_trials: int = 200, words: tuple[str, ...] = (), samples: int = SAMPLES
) -> Iterator[Row]:
    """The rows of the table, as they are measured."""

    def is_wanted(name):
        return not words or any(word.lower() in name.lower() for word in words)

    for name, case in (CASES | {"Spiky, own null": with_own_null(samples)}).items():
        if is_wanted(name):
            yield measure(name, case, trials, samples)
    if is_wanted(name := f"Long: {LONG_SAMPLES:,} samples") and long_trials:
        yield measure(name, Case(), long_trials, LONG_SAMPLES)


def power(trials):
    """What estimating the noise costs where it is white: the share of signals found at 0.05."""
    time = np.arange(SAMPLES)
    pulse = np.cos(time) * np.exp(-(((time - 500) / 60) ** 2))
    noise = np.random.default_rng(203).standard_normal((trials, SAMPLES))
    print('| Signal | SNR | `noise="white"` | Default |')
    for name, wave, snr in (
        ("The paper's chirp", papers_chirp(), 9),
        ("A slow chirp", CHIRP, 7),
        ("A pulse", pulse, 6),
        ("A tone", np.cos(time), 10),
    ):
        series = noise + snr * wave / np.linalg.norm(wave)
        found = (outcomes(series, options) for options in (lambda: {"noise": "white"}, dict))
        shares = (f"{np.mean(p_values <= 0.05):.3f}" for p_values in found)
        print(f"| {name} | {snr} | {' | '.join(shares)} |", flush=True)


def tail(blocks):
    """How the evidence of one block of noise falls off, beside the rate that `detect` assumes."""
    rng = np.random.default_rng(4)
    noise = (rng.standard_normal(2**15) for _ in range(blocks))
    values = np.sort([gwtopo.detect(x).value for x in noise])[::-1]
    print(f"The tail of {blocks:,} blocks, where a rate of {TAIL_RATE} is assumed:")
    for top in (blocks // 10, blocks // 100):
        rate = 1 / np.mean(values[:top] - values[top])
        print(f"  {rate:.2f} ± {rate / np.sqrt(top):.2f} among the largest {top}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*")
    parser.add_argument("--trials", type=int, default=2000, help="noise series in a row")
    parser.add_argument("--samples", type=int, default=SAMPLES, help="in a series; at least 1,024")
    parser.add_argument("--long", type=int, default=200, help="long noise series")
    parser.add_argument("--tail", type=int, metavar="BLOCKS", help="measure only the tail")
    parser.add_argument("--power", type=int, metavar="TRIALS", help="measure only the power")
    arguments = parser.parse_args()
    tune_process()
    if arguments.power:
        power(arguments.power)
        return
    if arguments.tail:
        tail(arguments.tail)
        return
    print("| Noise | Series | At 0.05 | At 0.01 | Withheld | AUC |")
    print("|---" * 6 + "|")
    for row in rows(arguments.trials, arguments.long, tuple(arguments.words), arguments.samples):
        print(row, flush=True)


if __name__ == "__main__":
    main()
