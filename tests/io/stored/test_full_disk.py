"""A full disk or a lack of memory gives one line that names the cause, and leaves no half file."""

import os
import resource
from contextlib import contextmanager

import pytest

import gwtopo as package
from gwtopo.io.hdf5 import create_hdf5
from tests.helpers import gwtopo


@contextmanager
def files_limited_to(size):
    """Writes then fail part of the way through a file, as they do on a full disk."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize("size", [0, 50_000])
@pytest.mark.parametrize("command", ["pack", "reconstruct"])
def test_an_hdf5_file_that_cannot_be_written(corpus, finished, tmp_path, command, size):
    given = corpus if command == "pack" else finished
    with files_limited_to(size):
        printed = gwtopo(command, given, "-o", tmp_path / "out.h5", status=1)
    assert printed.endswith(f"error: {tmp_path / 'out.h5'}: File too large\n")
    assert not list(tmp_path.iterdir())


def test_arrays_that_cannot_be_written(finished, tmp_path):
    options = "-o", tmp_path / "out.h5", "--arrays", "whitened", "--workers", 1
    with files_limited_to(1_000_000):
        printed = gwtopo("export", finished, *options, status=1)
    assert printed.endswith(f"error: {tmp_path / 'out.h5'}: File too large\n")
    assert not list(tmp_path.iterdir())


def test_hdf5_reads_back_what_the_disk_refused(tmp_path):
    def write():
        with create_hdf5(tmp_path / "out.h5") as file:
            file["id"] = ids = [b"%d" % number for number in range(20_000)]
            assert file["id"][:].tolist() == ids

    with files_limited_to(3000), pytest.raises(OSError, match="too large"):
        write()


def test_an_hdf5_file_removes_only_its_own_abandoned_drafts(tmp_path):
    drafts = f".a[1].h5.{'0' * 32}.draft", f".a1.h5.{'0' * 32}.draft", ".a[1].h5.mine.draft"
    in_use = f".a[1].h5.{'1' * 32}.draft"
    (tmp_path / in_use).touch()
    for name in drafts:
        (tmp_path / name).touch()
        os.utime(tmp_path / name, (0, 0))
    with create_hdf5(tmp_path / "a[1].h5"):
        pass
    assert {path.name for path in tmp_path.iterdir()} == {"a[1].h5", in_use, *drafts[1:]}


def test_a_simulated_event_that_cannot_be_written(tmp_path):
    with files_limited_to(50_000):
        printed = gwtopo("simulate", "-n", 2, "-o", tmp_path, "--workers", 1, status=1)
    assert printed.endswith(".npy: File too large\n")
    assert not list(tmp_path.rglob("*.npy*"))


def test_more_events_than_memory_holds_are_refused_at_once():
    with pytest.raises(package.InputError, match=r"1,966\.1 GB.* as out"):
        package.simulate(20_000_000)


@pytest.mark.parametrize("error", [MemoryError(), ImportError("a.so: failed to map segment")])
def test_a_lack_of_memory_is_one_line(monkeypatch, error):
    def fail(_):
        raise error

    monkeypatch.setattr(package, "status", fail)
    assert gwtopo("status", "any", status=1).startswith("error: out of memory")
