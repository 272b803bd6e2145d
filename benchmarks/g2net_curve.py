"""Measure the G2Net noise curve that ships with the package.

    python benchmarks/g2net_curve.py G2NET_FOLDER gwtopo/io/g2net_asd.csv

The median periodogram of all events, without labels, is smoothed away from its lines. H1 and L1
share one design curve in G2Net, so they are pooled.
"""

import sys
from pathlib import Path

import numpy as np
from scipy.ndimage import binary_dilation, median_filter

from gwtopo.io.events.corpus import open_corpus
from gwtopo.io.spectra import G2NET_DETECTORS, write_spectrum
from gwtopo.spectral.spectrum import Spectrum, estimate_spectrum

WALL_ENDS = 20.0  # Hz: below this the curve is too steep to smooth


def find_lines(frequency, log_asd, events):
    scatter = 0.72 / np.sqrt(events)  # of the logarithm of a median amplitude
    excess = log_asd - median_filter(log_asd, 21, mode="nearest")
    return binary_dilation((excess > 4.5 * scatter) & (frequency > 30), iterations=2)


def smooth(frequency, log_asd, lines):
    """A local quadratic fit, over a tenth of the frequency to either side."""
    result = log_asd.copy()
    usable = ~lines & (frequency < frequency[-1])
    for i in np.flatnonzero(~lines & (frequency > WALL_ENDS)):
        offset = frequency / frequency[i] - 1
        near = usable & (np.abs(offset) < 0.12)
        result[i] = np.polyfit(offset[near], log_asd[near], 2)[-1]
    return result


def main(folder, output):
    source, listing = open_corpus(Path(folder))
    strain = np.array(list(source.read(listing.locations, (3, 4096))))
    curves, keep = [], np.zeros(2049, bool)
    for series in (strain[:, :2].reshape(-1, 1, 4096), strain[:, 2:]):
        spectrum = estimate_spectrum(series, 2048.0)
        frequency, log_asd = spectrum.frequency, np.log(spectrum.asd[0])
        lines = find_lines(frequency, log_asd, len(series))
        print("lines at", frequency[lines], "Hz")
        curves.append(np.exp(smooth(frequency, log_asd, lines)))
        keep |= binary_dilation(lines)
    keep |= (frequency < 50) | (frequency % 8 == 0)
    asd = np.array([[float(f"{value:.3e}") for value in curves[i][keep]] for i in (0, 0, 1)])
    write_spectrum(Path(output), Spectrum(frequency[keep], asd), G2NET_DETECTORS)


if __name__ == "__main__":
    main(*sys.argv[1:])
