"""Samples from ggwd, which are already whitened, as a corpus."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from gwtopo.errors import BadEventError
from gwtopo.io.events.source import (
    Listing,
    Preview,
    Shape,
    is_transposed,
    require_within_limit,
    stamp,
)
from gwtopo.io.hdf5 import open_hdf5, readable

_GROUPS = ("injection_samples", "noise_samples")

#: The per-detector SNRs in these files are from before the signals were scaled, so they stay out.
_PARAMETERS = {"injection_snr": "true_snr", "mass1": "true_mass_1", "mass2": "true_mass_2"}


def is_ggwd(path: Path) -> bool:
    with open_hdf5(path) as file:
        return any(group in file for group in _GROUPS)


def _channels(file: h5py.File, group: str) -> dict[str, h5py.Dataset]:
    """Each detector's dataset in a group. ggwd stores an empty one with the shape None."""
    names = sorted(name for name in file.get(group, ()) if name.endswith("_strain"))
    datasets = {name[:2].upper(): file[group][name] for name in names}
    return {name: readable(dataset) for name, dataset in datasets.items() if dataset.shape}


def _event_count(file: h5py.File, group: str) -> int:
    return min(map(len, _channels(file, group).values()), default=0)


@dataclass(frozen=True)
class GgwdCorpus:
    """An HDF5 file from ggwd. Its injections are listed first, and then its noise."""

    path: Path

    def list_events(self) -> Listing:
        with open_hdf5(self.path) as file:
            signals = _event_count(file, "injection_samples")
            noise = _event_count(file, "noise_samples")
            require_within_limit(signals + noise, self.path)
            truth = {"label": np.repeat([1.0, 0.0], [signals, noise])}
            for key, name in _PARAMETERS.items():
                values = file.get(f"injection_parameters/{key}")
                if getattr(values, "shape", None) == (signals,):
                    in_noise = 0.0 if name == "true_snr" else np.nan
                    truth[name] = np.r_[values[:], np.full(noise, in_noise)]
        ids = [f"injection-{row:07d}" for row in range(signals)]
        ids += [f"noise-{row:07d}" for row in range(noise)]
        stamps = np.full(len(ids), stamp(self.path.stat()))
        stated = self.preview()
        return Listing(ids, ids, stamps, truth, stated.sample_rate, stated.detectors, whitened=True)

    def preview(self) -> Preview:
        with open_hdf5(self.path) as file:
            channels = _channels(file, _GROUPS[0]) or _channels(file, _GROUPS[1])
            shapes = [(len(channels), *dataset.shape[1:]) for dataset in channels.values()]
            arguments = getattr(file.get("static_arguments"), "attrs", {})
            rate = arguments.get("target_sampling_rate")
            return Preview(shapes, rate and float(rate), tuple(channels))

    def read(self, locations: Sequence[str], shape: Shape) -> Iterator[np.ndarray | BadEventError]:
        with open_hdf5(self.path) as file:
            classes = {group: _channels(file, group).values() for group in _GROUPS}
            for location in locations:
                kind, _, row = location.partition("-")
                datasets = classes[f"{kind}_samples"]
                try:
                    for dataset in datasets:  # raises if the shape or the type is wrong
                        is_transposed((len(datasets), *dataset.shape[1:]), dataset.dtype, shape)
                    yield np.array([dataset[int(row)] for dataset in datasets])
                except (BadEventError, OSError) as error:
                    yield BadEventError(str(error))

    def describe(self, location: str) -> str:
        return f"{self.path}, {location}"
