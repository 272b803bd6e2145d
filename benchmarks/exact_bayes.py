"""Two slow references for the Bayes factor. Neither has a small bank or a short basis."""

import numpy as np
import scipy.fft

from gwtopo.spectral.correlation import correlate
from gwtopo.spectral.whitening import crop, whiten
from gwtopo.statistics.bayes import population_of
from gwtopo.statistics.network.loudness import log_likelihood, log_likelihood_table
from gwtopo.statistics.network.sky import draw_sources
from gwtopo.statistics.templates.bank import Bank
from gwtopo.statistics.templates.bayes_factor import BayesFactor, Precision

TEMPLATES = 1024
DENSE = Precision(sample_rate=1280, kept_power=1 - 1e-6, sources=2**19, groups=16)


def whitened(analysis, strain):
    plan = analysis.plan
    return crop(whiten(analysis.noise.prepare(strain), plan.whitener), plan.correlator.crop)


def plan(config, analysis, bank, precision):
    instrument = analysis["bayes"].instrument
    settings = config.bayes
    return BayesFactor(population_of(settings), settings.snr, bank, instrument, precision)


def log_bayes(factor, white):
    correlator = factor.series.correlator(crop=None)  # the events have been cropped
    each = (factor.measure(correlate(event[None], correlator)) for event in white)
    return np.concatenate([rows[:, 0] for rows in each])


def plain_bank(config, size=TEMPLATES):
    """Equal weights, and no choice among the binaries."""
    return Bank(population_of(config.bayes).sample(size), np.full(size, 1 / size), np.nan)


def dense(config, analysis):
    """The product's sum, with every approximation pushed until it no longer matters."""
    return plan(config, analysis, plain_bank(config), DENSE)


def every_term(config, analysis, white, templates=TEMPLATES, sources=1024, rate=4096):
    """The definition, for one event: no basis, no table of delays, and no term left out.

    Each template has `sources` of its own, and is tried at every fourth sample of `rate`.
    """
    layout = analysis.plan.correlator.crop.layout
    instrument = analysis["bayes"].instrument
    population = population_of(config.bayes)
    duration = layout.length / layout.sample_rate
    frequency = np.arange(instrument.asd.shape[1]) / duration
    data = white[list(instrument.rows), : len(frequency)]
    times = np.arange(*np.rint((np.array(population.time) - layout.epoch) * rate).astype(int), 4)
    drawn = draw_sources(instrument.names, templates * sources)
    delays = np.rint(drawn.delay * rate).astype(int).reshape(templates, sources, -1)
    amplitudes = drawn.amplitude.reshape(delays.shape)
    per_unit = 64  # entries of the table for each unit of x^2
    powers = (np.arange(1000 * per_unit) + 0.5) / per_unit
    table = log_likelihood_table(*config.bayes.snr)
    ratio = np.exp([log_likelihood(power, table) for power in powers])

    means = []
    waves = population.waveforms(population.sample(templates), frequency)
    for wave, delay, amplitude in zip(waves, delays, amplitudes, strict=True):
        template = wave * instrument.gain / instrument.asd
        spread = np.linalg.norm(template * instrument.gain, axis=1, keepdims=True)
        product = data * template.conj() / spread * np.sqrt(2 / layout.length)
        z = scipy.fft.ifft(product, round(rate * duration), norm="forward").astype(np.complex64)
        seen = amplitude * np.linalg.norm(template, axis=1)
        unit = (seen / np.linalg.norm(seen, axis=1, keepdims=True)).astype(np.complex64)
        coherent = np.zeros((sources, len(times)), np.complex64)
        for detector, series in enumerate(z):
            lags, which = np.unique(delay[:, detector], return_inverse=True)
            delayed = series.take(lags[:, None] + times, mode="wrap")
            coherent += unit[:, detector, None].conj() * delayed[which]
        power = coherent.real**2 + coherent.imag**2
        means.append(ratio[(power * per_unit).astype(np.int32)].mean())
    return np.log(np.mean(means))
