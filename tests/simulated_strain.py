"""Simulated continuous strain, and files of it in the field's layouts."""

import h5py
import numpy as np

from gwtopo.io.spectra import g2net_spectrum
from gwtopo.io.strain import open_network
from gwtopo.simulation.waveforms import merger
from gwtopo.spectral.spectrum import NoiseSource

GPS = 1_200_000_000  # a multiple of the search's chunk


def open_strain(path):
    """All the stretches of one file."""
    return [stretch for stretches in open_network([path]).values() for stretch in stretches]


def noise(seconds, seed, rate=2048):
    source = NoiseSource(g2net_spectrum(["H1"]), rate, seconds * rate)
    return source.draw(np.random.default_rng(seed), 1)[0, 0]


def inject(strain, time, snr, masses=(32, 27), asd=None, rate=2048):
    """Add a merger at `time` seconds from the start. A negative `snr` flips its sign."""
    frequency = np.arange(4 * rate + 1) / 8
    wave = merger(frequency, masses)[0] * np.exp(-2j * np.pi * frequency * (7 + time % 1 - 0.5))
    asd = g2net_spectrum(["H1"]).at(frequency)[0] if asd is None else asd(frequency)
    wave *= snr / np.sqrt(4 * np.sum(np.abs(wave / asd)[frequency >= 20] ** 2) / 8)
    strain[int((time // 1 - 6.5) * rate) :][: 8 * rate] += np.fft.irfft(wave) * rate


def write_mlgwsc(path, start=GPS, rate=2048, **detectors):
    with h5py.File(path, "a") as file:
        for name, strain in detectors.items():
            dataset = file.create_dataset(f"{name}/{int(start)}", data=strain)
            dataset.attrs.update(start_time=start, delta_t=1 / rate)
    return path


def write_gwosc(path, detector, strain, start=GPS, rate=2048, flags=None):
    with h5py.File(path, "w") as file:
        file["meta/Detector"] = detector
        file.create_dataset("strain/Strain", data=strain).attrs.update(
            Xstart=start, Xspacing=1 / rate
        )
        if flags:
            file["quality/simple/DQShortnames"] = np.array(list(flags), "S")
            file["quality/simple/DQmask"] = sum(
                on.astype(int) << i for i, on in enumerate(flags.values())
            )
    return path


def harsh_asd(frequency):
    """G2Net's curve, with a seismic wall, bumps and broad lines."""
    asd = g2net_spectrum(["H1"]).at(frequency)[0]
    wall = 1e-19 / (1 + (frequency / 11) ** 16)
    lines = sum(size / (1 + ((frequency - at) / 0.05) ** 2) for at, size in _BROAD_LINES)
    bumps = 1 + 0.25 * np.sin(frequency / 1.5) * ((frequency > 60) & (frequency < 100))
    return np.sqrt((bumps * asd) ** 2 + wall**2 + lines**2)


_BROAD_LINES = ((35.9, 1e-21), (60.0, 5e-22), (180.0, 1e-22), (331.9, 1e-21), (502.3, 2e-20))


def harsh_noise(seconds, seed, rate=2048, drift=0.3):
    """Noise of `harsh_asd`, with a loud pure tone, whose level swings by `drift` in 100 s."""
    rng = np.random.default_rng(seed)
    frequency = np.fft.rfftfreq(seconds * rate, 1 / rate)
    white = np.fft.rfft(rng.standard_normal(seconds * rate))
    strain = np.fft.irfft(white * harsh_asd(frequency), seconds * rate) * np.sqrt(rate / 2)
    time = np.arange(seconds * rate) / rate
    level = 1 + drift * np.sin(2 * np.pi * (time / 100 + rng.random()))
    return level * strain + 3e-21 * np.sin(2 * np.pi * (47.13 * time + rng.random()))
