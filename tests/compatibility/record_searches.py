"""Record the searches in ``tests/stored/format-2/506634b/searches``, with that commit's code.

    mkdir release && git archive 506634b | tar -x -C release
    PYTHONPATH=release python tests/compatibility/record_searches.py

Each search is kept without its report. Beside it, ``NAME.json`` has what that commit's functions
and objects said of it. The tests make the same strain again, to resume the searches.
"""

import json
import shutil
import tempfile
from dataclasses import asdict
from pathlib import Path

import h5py
import numpy as np

import gwtopo

SEARCHES = Path(__file__).parents[1] / "stored" / "format-2" / "506634b" / "searches"
GPS = 1_200_000_000
RATE = 1024

_SMALL = {"search.chunk": 24, "search.slides": 40, "null.size": 48}

_UNUSED_VIEWS = ("long", "chirp42", "chirp20", "chirp14", "chirp9")

#: A narrow band and two views keep the parts small.
COHERENT = _SMALL | {"search.highest": 240, "search.slides": 200, "injections.spacing": 8}
COHERENT |= {f"seeds.{view}.enabled": False for view in _UNUSED_VIEWS}
COINCIDENT = _SMALL | {"base": "search-coincident", "scan.threshold": 1.5}

#: By name: the detectors, and the options of `gwtopo.search`.
CASES = {
    "coherent": (("H1", "L1"), {"config": COHERENT, "inject": True}),
    "coherent-half": (("H1", "L1"), {"config": COHERENT, "shard": (0, 2)}),
    "one-detector": (("L1",), {"config": COHERENT}),
    "coincident": (("H1", "L1"), {"config": COINCIDENT}),
    "coincident-half": (("H1", "L1"), {"config": COINCIDENT, "shard": (0, 2)}),
}


def write_strain(path, detectors):
    """48 s of white noise, with two signals, a click that is gated, and a dropout at the end.

    The samples lie on a grid, so that they are the same to the last bit on any machine.
    """
    time = np.arange(48 * RATE) / RATE
    envelope = sum(np.exp(-(((time - peak) / 0.03) ** 2)) for peak in (12, 36))
    signal = 3 * envelope * np.sin(2 * np.pi * 80 * time)
    with h5py.File(path, "w") as file:
        for seed, detector in enumerate(detectors):
            samples = np.random.default_rng(seed).standard_normal(len(time)) + signal
            samples[20 * RATE] += 300
            samples[47 * RATE :] = 0
            on_grid = np.round(samples * 2.0**12) * 2.0**-84
            dataset = file.create_dataset(f"{detector}/{GPS}", data=on_grid)
            dataset.attrs.update(start_time=GPS, delta_t=1 / RATE)
    return path


def search(name, scratch, folder, **changes):
    """Make the search `name` in `folder`, or resume it there."""
    detectors, options = CASES[name]
    strain = write_strain(scratch / "strain.h5", detectors)
    options = options | changes
    return gwtopo.search(strain, folder, workers=1, device="cpu", progress=False, **options)


def as_plain(content):
    """What JSON makes of it, with each table as its columns."""
    return json.loads(json.dumps(content, default=lambda table: table.to_dict("list")))


def said_by_status(folder):
    return as_plain(asdict(gwtopo.status(folder)))


def said_by(found):
    """All that a `Search` offers, but for its figures and the tables that its folder holds."""
    names = ("detectors", "live_time", "background_time", "background", "gates", "candidates")
    said = {name: getattr(found, name) for name in names}
    said["repr"] = repr(found)
    said["findings"] = [str(finding) for finding in found.findings]
    if found.injections is not None:
        said |= {"efficiency": found.efficiency(), "sensitivity": found.sensitivity()}
    if "snr" in found.triggers:
        rows = range(len(found.triggers))
        said["waveforms"] = [found.waveform(row).reset_index()[::97] for row in rows]
    return as_plain(said)


def drawn_in(figure):
    """The points of each line, by its label."""
    return {line.get_label(): line.get_xydata().tolist() for line in figure.axes[0].lines}


def record(name, scratch):
    folder = SEARCHES / name
    found = search(name, scratch, folder)
    said = {"status": said_by_status(folder)}
    if found is not None:
        said |= {"search": said_by(found), "plot": drawn_in(found.plot())}
        shutil.rmtree(folder / "report")
    (SEARCHES / f"{name}.json").write_text(json.dumps(said) + "\n")
    manifest = folder / "manifest.json"
    manifest.write_text(manifest.read_text().replace(f"{scratch}/", ""))


if __name__ == "__main__":
    shutil.rmtree(SEARCHES, ignore_errors=True)
    with tempfile.TemporaryDirectory() as temporary:
        for case in CASES:
            record(case, Path(temporary))
