"""Run whole commands, on the CPU, a GPU or a stand-in for one, and watch them."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import psutil

from tests.simulated_strain import GPS, noise, write_mlgwsc

HERE = Path(__file__).parents[1]

#: With this folder on the path, ``cupy`` is a device that takes no time.
INSTANT_GPU = HERE / "benchmarks" / "instant_gpu"


@dataclass(frozen=True)
class Outcome:
    folder: Path  #: of the run or the search
    printed: str
    #: Samples of the time, and of the CPU seconds and the resident bytes of all its processes.
    times: np.ndarray
    cpu: np.ndarray
    resident: np.ndarray

    @property
    def seconds(self):
        return self.times[-1] - self.times[0]

    @property
    def peak(self):
        """In MB."""
        return self.resident.max() / 1e6

    @property
    def rate(self):
        """Events a second, from the first chunk's start to the last one's end."""
        printed = re.findall(r"analysing: .*, ([\d,.]+)/s, in ", self.printed)[-1]
        return float(printed.replace(",", ""))

    def cpu_per_chunk(self):
        """CPU seconds, while every thread is busy: the first and the last fifth are left out."""
        ends = np.sort([part.stat().st_mtime for part in (self.folder / "events").iterdir()])
        steady = ends[len(ends) // 5 : len(ends) - len(ends) // 5]
        return np.polyfit(np.arange(len(steady)), np.interp(steady, self.times, self.cpu), 1)[0]


@dataclass(frozen=True)
class Job:
    """A command with its input. `folder` keeps its output."""

    folder: Path
    arguments: tuple
    output: str = "output"  #: its name

    @classmethod
    def run_of(cls, folder, corpus, preset, *options):
        """With a small null, since the cost of an event hardly depends on it."""
        folder.mkdir(exist_ok=True)
        config = folder / "config.toml"
        config.write_text(f'base = "{preset}"\nwhitening.spectrum = "g2net"\nnull.size = 399')
        return cls(folder, ("run", corpus, "--config", config, *options))

    @classmethod
    def search_of(cls, folder, seconds, preset):
        """Of two detectors at 4,096 Hz."""
        folder.mkdir(exist_ok=True)
        path = folder / f"{seconds}.hdf"
        if not path.exists():
            strain = {name: noise(seconds, seed, 4096) for seed, name in enumerate(("H1", "L1"))}
            write_mlgwsc(path, GPS // 120 * 120, 4096, **strain)
        return cls(folder, ("search", path, "--config", preset))

    def warm_up(self, device, **options):
        """Fill the caches. Of a run, the first chunk is enough."""
        first_chunk = ("--shard", "0/1000") if self.arguments[0] == "run" else ()
        replace(self, arguments=(*self.arguments, *first_chunk))(1, device, **options)

    @property
    def downloads(self):
        """The file in which the instant device lists their sizes."""
        return self.folder / "downloads.txt"

    def __call__(self, workers, device, checkout=HERE):
        """`device` may also be "instant". `checkout` is the code to run."""
        output = self.folder / self.output
        shutil.rmtree(output, ignore_errors=True)
        self.downloads.unlink(missing_ok=True)
        _read_into_cache(Path(self.arguments[1]))
        first = [checkout, INSTANT_GPU] if device == "instant" else [checkout]
        path = os.pathsep.join([*map(str, first), *filter(None, [os.environ.get("PYTHONPATH")])])
        environment = os.environ | {"PYTHONPATH": path, "INSTANT_GPU_LOG": str(self.downloads)}
        options = "-o", output, "--workers", workers, "--device", device.replace("instant", "cuda")
        return Outcome(output, *watch([*self.arguments, *options], environment, self.folder))


def simulated(folder, events, layout="hdf5"):
    """A corpus of so many events, which is kept for the next time."""
    corpus = folder / f"corpus-{events}-{layout}"
    if not corpus.exists():
        draft = folder / "draft"
        shutil.rmtree(draft, ignore_errors=True)
        watch(["simulate", "-o", draft, "-n", events, "--format", layout], os.environ, HERE)
        draft.rename(corpus)
    return corpus


def _read_into_cache(data):
    """So that no run pays for the disk."""
    buffer = bytearray(2**24)
    for path in filter(Path.is_file, (data, *data.rglob("*"))):
        with path.open("rb", buffering=0) as file:
            while file.readinto(buffer):
                pass


def watch(arguments, environment, folder):
    """The fields of `Outcome` but the first."""
    command = [sys.executable, "-m", "gwtopo", *map(str, arguments)]
    samples = []
    used = {}
    with tempfile.TemporaryFile("w+") as log:
        job = psutil.Popen(
            command, stdout=log, stderr=subprocess.STDOUT, env=environment, cwd=folder
        )
        while job.poll() is None:
            with suppress(psutil.Error):
                family = [job, *job.children(recursive=True)]
                used |= {process.pid: sum(process.cpu_times()[:2]) for process in family}
                resident = sum(process.memory_info().rss for process in family)
                samples.append((time.time(), sum(used.values()), resident))
            time.sleep(0.1)
        log.seek(0)
        printed = log.read()
    if job.returncode:
        raise SystemExit(printed)
    return printed, *np.transpose(samples)
