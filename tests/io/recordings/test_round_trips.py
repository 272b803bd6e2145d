"""Recordings of random shapes, between gwtopo and another library's reader or writer."""

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.io.wavfile

from gwtopo.io.recordings.blocks import open_recording
from gwtopo.io.recordings.channels import ReadOptions, Recording
from gwtopo.io.recordings.reader import read_recording
from gwtopo.io.recordings.writer import write_recording
from tests.edf import write_edf


def random_counts(seed):
    """``(channels, samples)`` of whole numbers that last whole seconds, and their rate."""
    rng = np.random.default_rng(seed)
    rate = int(rng.choice([100, 125, 256, 441]))
    return rng.integers(-30_000, 30_000, (1 + seed % 4, rate * rng.integers(1, 4))), rate


def as_matlab_73(path, counts, rate):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["x"], file["Fs"] = counts.astype(float), [[float(rate)]]


def as_edf(path, counts, rate):
    channels = {f"E{number}": row for number, row in enumerate(counts)}
    write_edf(path, channels, seconds=counts.shape[1] // rate)


def as_csv(path, counts, rate):
    table = pd.DataFrame(counts.T, np.arange(counts.shape[1]) / rate).add_prefix("E")
    table.to_csv(path, index_label="time")


def as_wav(kind, factor):
    def write(path, counts, rate):
        scipy.io.wavfile.write(path, rate, (factor * counts.T).astype(kind))

    return write


#: How a file is written, and the value that a count of 1 has in it.
WRITERS = {
    "16.wav": (as_wav("<i2", 1), 2.0**-15),
    "32.wav": (as_wav("<i4", 2**16), 2.0**-15),
    "float.wav": (as_wav("<f4", 1), 1),
    "rows.npy": (lambda path, counts, _: np.save(path, counts.astype(">i2")), 1),
    "columns.npy": (lambda path, counts, _: np.save(path, counts.T.astype("f4")), 1),
    "5.mat": (lambda path, counts, rate: scipy.io.savemat(path, {"x": counts.T, "fs": rate}), 1),
    "73.mat": (as_matlab_73, 1),
    "a.edf": (as_edf, 0.1),
    "a.bdf": (as_edf, 0.1),
    "a.csv": (as_csv, 1),
}


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("name", WRITERS)
def test_chosen_channels_are_what_was_written_whole_or_in_blocks(tmp_path, name, seed):
    (write, unit), (counts, rate) = WRITERS[name], random_counts(seed)
    write(tmp_path / name, counts, rate)
    rng = np.random.default_rng(seed)
    rows = rng.permutation(len(counts))[: max(1, len(counts) - 1)]
    choice = ReadOptions(tuple(str(row + 1) for row in rows))

    whole = read_recording(tmp_path / name, None, choice)
    np.testing.assert_allclose(whole.samples / unit, counts[rows], rtol=0, atol=1e-8)
    assert whole.sample_rate == (None if name.endswith(".npy") else rate)

    opened = open_recording(tmp_path / name, choice)
    assert opened.header.sample_rate == whole.sample_rate
    for channel, row in zip(opened.channels, rows, strict=True):
        cuts = [0, *np.sort(rng.integers(counts.shape[1], size=3)), counts.shape[1] + 9]
        joined = np.concatenate([channel[block] for block in map(slice, cuts[:-1], cuts[1:])])
        np.testing.assert_allclose(joined / unit, counts[row], rtol=0, atol=1e-8)


def by_wavfile(path):
    rate, frames = scipy.io.wavfile.read(path)
    return frames.reshape(len(frames), -1).T, rate


def by_loadmat(path):
    variables = scipy.io.loadmat(path)
    return variables["signal"].T, variables["fs"].item()


def by_pandas(path):
    table = pd.read_csv(path, sep="," if path.suffix == ".csv" else "\t", index_col="time")
    return table.to_numpy().T, (len(table) - 1) / table.index[-1]


READERS = {"a.wav": by_wavfile, "a.mat": by_loadmat, "a.csv": by_pandas, "a.txt": by_pandas}


@pytest.mark.filterwarnings("ignore::scipy.io.wavfile.WavFileWarning")
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("name", READERS)
def test_another_library_reads_what_is_written(tmp_path, name, seed):
    counts, rate = random_counts(seed)
    samples = counts * 10.0 ** (-8 * seed)  # down to the size of strain
    write_recording(tmp_path / name, Recording(samples, rate))
    found, found_rate = READERS[name](tmp_path / name)
    np.testing.assert_allclose(found, samples, rtol=1e-7)
    assert found_rate == pytest.approx(rate)
