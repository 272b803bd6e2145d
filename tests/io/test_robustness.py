"""Damaged and oversized files: every reader gives a result or an `InputError`, and quickly."""

import gzip
import resource
import subprocess
import sys
from contextlib import suppress

import h5py
import numpy as np
import pytest
import scipy.io
import soundfile

from gwtopo import InputError
from gwtopo.events.settings.presets import load_config
from gwtopo.execution.jobs.config import load_cluster
from gwtopo.io.events.corpus import open_corpus
from gwtopo.io.events.labels import read_truth
from gwtopo.io.recordings.reader import read_recording
from gwtopo.io.settings import shipped_folder
from gwtopo.io.spectra import read_spectrum
from gwtopo.learn.model import read_ensemble
from gwtopo.strain.methods import load_method
from tests.helpers import optional
from tests.simulated_strain import open_strain, write_gwosc, write_mlgwsc
from tests.test_package import ROOT

X = np.random.default_rng(0).uniform(-0.5, 0.5, 64)
HEADER = "# for H1\n# has 32 samples per second\n# starting GPS 1000 duration 2\n"


def read_events(path):
    source, listing = open_corpus(path.parent if path.suffix == ".npy" else path)
    return list(source.read(listing.locations[:4], (2, 16)))


def read_strain(path):
    return [stretch.read(stretch, 0, min(stretch.length, 64)) for stretch in open_strain(path)]


def datasets(**content):
    def write(path):
        with h5py.File(path, "w") as file:
            for name, values in content.items():
                file[name.replace("__", "/")] = values

    return write


def text(content):
    return lambda path: path.write_bytes(
        content if isinstance(content, bytes) else content.encode()
    )


def write_frame(path):
    optional("gwpy.timeseries").TimeSeries(X, t0=1000, sample_rate=32, name="H1:STRAIN").write(path)


STRAIN_TEXT = HEADER + "\n".join(map(str, X))
READERS = {
    "event.npy": (lambda path: np.save(path, X[:32].reshape(2, 16)), read_events),
    "corpus.h5": (datasets(strain=X.reshape(2, 2, 16), id=[1, 2], label=[0, 1]), read_events),
    "ggwd.h5": (datasets(noise_samples__h1_strain=X.reshape(4, 16)), read_events),
    "labels.csv": (
        text("id,target,true_snr\n01,1,2.5\n2e3,0,\n"),
        lambda p: read_truth(p, ["01", "2e3"]),
    ),
    "curve.txt": (
        text("f asd\n10 1e-22\n20 2e-23\n30 4e-24\n"),
        lambda p: read_spectrum(p, ["H1"]),
    ),
    "a.wav": (lambda path: soundfile.write(path, X, 8000), read_recording),
    "a.flac": (lambda path: soundfile.write(path, X, 8000), read_recording),
    "a.npy": (lambda path: np.save(path, X), read_recording),
    "a.mat": (
        lambda path: scipy.io.savemat(path, {"x": X, "fs": 2.0}, do_compression=True),
        read_recording,
    ),
    "a.csv": (text("t,x\n0.1,3\n0.2,-1\n0.3,4\n0.4,1\n"), read_recording),
    "gwosc": (
        lambda path: write_gwosc(path, "H1", X, rate=32, flags={"DATA": np.ones(2)}),
        read_strain,
    ),
    "mlgwsc": (lambda path: write_mlgwsc(path, rate=32, H1=X), read_strain),
    "frame.gwf": (write_frame, read_strain),
    "strain": (text(STRAIN_TEXT), read_strain),
    "strain.gz": (text(gzip.compress(STRAIN_TEXT.encode(), mtime=0)), read_strain),
    "c.toml": (
        text('base = "paper"\n[region]\ntime = [1.2, 1.9]\n'),
        lambda p: load_config(str(p)),
    ),
    "search.toml": (text("[search]\nslides = 50\n"), lambda p: load_method(str(p)).config),
    "cluster.toml": (
        text((shipped_folder() / "clusters" / "htcondor.toml").read_text()),
        load_cluster,
    ),
    "model.json": (
        lambda p: p.write_bytes((ROOT / "tests/stored/format-1/model.json").read_bytes()),
        read_ensemble,
    ),
}


@pytest.mark.parametrize("name", READERS)
def test_damage_gives_a_result_or_a_message(tmp_path, name):
    (write, read), path = READERS[name], tmp_path / name
    write(path)
    assert read(path) is not None
    whole, rng, refused = np.frombuffer(path.read_bytes(), np.uint8), np.random.default_rng(0), 120
    for trial in range(120):
        damaged = whole.copy()
        damaged[rng.choice(np.flatnonzero(whole), 2)] = rng.integers(0, 256, 2)
        path.write_bytes(damaged[: rng.integers(len(whole)) if trial % 4 == 0 else None].tobytes())
        with suppress(InputError):
            found = read(path)
            refused -= not (isinstance(found, list) and isinstance(found[0], InputError))
    assert refused > 5


@pytest.mark.slow
def test_huge_claims_are_refused_within_4_gb(tmp_path):
    with h5py.File(tmp_path / "many.h5", "w") as file:
        file.create_dataset("strain", (10**10, 3, 4096), float, chunks=(1, 3, 4096))
        file.create_dataset("id", (10**10,), "S10", chunks=(1000,))
    with h5py.File(tmp_path / "long.h5", "w") as file:
        file.create_dataset("strain", (2, 3, 10**11), float, chunks=(1, 1, 4096))
        file["id"] = [1, 2]
    with h5py.File(tmp_path / "strain.h5", "w") as file:
        series = file.create_dataset("H1/0", (10**15,), float, chunks=(4096,))
        series.attrs.update(start_time=0, delta_t=1 / 2048)
    with h5py.File(tmp_path / "huge.mat", "w") as file:
        file.create_dataset("x", (1, 10**12), float, chunks=(1, 4096))
    (tmp_path / "null.toml").write_text("null.size = 1_000_000_000")

    (tmp_path / "holes.toml").write_text("components.count = 100\nnull.size = 1_000_000")

    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (2**32, 2**32))

    for command, cause in {
        "run many.h5 -o a": "limit of 20,000,000",
        "run long.h5 -o b": "has shape (3, 100000000000)",
        "run long.h5 -o c --config null.toml": "less than or equal to 1000000",
        "run long.h5 -o c --config holes.toml": "limit of 16,000,000",
        "run long.h5 -o d --chunk-size 1000000": "16,384",
        "search strain.h5 -o e": "claims",
        "detect huge.mat": "exceed the limit",
    }.items():
        arguments = [sys.executable, "-m", "gwtopo", *command.split()]
        done = subprocess.run(
            arguments, cwd=tmp_path, preexec_fn=cap, capture_output=True, text=True
        )
        assert (done.returncode, cause in done.stderr) == (2, True), done.stderr
