"""Do the p-values of cut corpora hold, do mergers stand out, and how does cutting scale?

    python -m benchmarks.cutting real DATA [PRESET]
    python -m benchmarks.cutting few DATA SIZE network|L1|noise [PRESET]
    python -m benchmarks.cutting simulated
    python -m benchmarks.cutting scaling FOLDER

DATA holds the folders noise and catalogue. The events whose false alarms are counted have no
labels, so that no null is made of them alone.
"""

import os
import re
import sys
import tempfile
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
from gwpy.timeseries import TimeSeries

import gwtopo
from benchmarks.jobs import HERE, Outcome, watch
from tests.simulated_strain import GPS, harsh_noise, write_mlgwsc

LEVEL = 0.05
SEED = 11
QUIET = {"workers": 1, "progress": False}
P_VALUES = ("p_value", "p_bayes", "p_odds")

#: The paper's test has a large null of its own, and is not measured here.
SETTINGS = {
    "g2net": {"null.size": 999, "components.enabled": False},
    "transient": {"null.size": 399},
}
GAUSSIAN = {"null.from_corpus": "never"}


def cut(strain, out, times=None, random=0):
    return gwtopo.cut(strain, out, times, random=random, seed=SEED, **QUIET)


def cut_fully(strain, out, time):
    """With as many random events as there is room for."""
    try:
        return cut(strain, out, [time], random=1000)
    except gwtopo.InputError as error:
        return cut(strain, out, [time], random=int(re.search(r"room for (\d+)", str(error))[1]))


def analysed(corpus, preset, changes=None):
    """The run's table, with the column ``is_random``."""
    with h5py.File(corpus.path, "r+") as file:
        file["label"][:] = -1
    settings = SETTINGS[preset] | (changes or {})
    events = gwtopo.run(corpus, config=preset, set=settings, device="cpu", **QUIET).events
    return events.assign(is_random=(corpus.events["label"] == 0).to_numpy())


def report(name, events):
    is_random = events["is_random"].to_numpy()
    p_values = events[[column for column in P_VALUES if column in events]]
    given = p_values[is_random].dropna()
    alarms = ", ".join(f"{n} {x:.3f}" for n, x in (given <= LEVEL).mean().items())
    line = f"{name}: {len(given)} of {is_random.sum()} random events have p-values, {alarms}"
    if not is_random.all():
        found = p_values.iloc[~is_random, -1].dropna() <= LEVEL
        odds = events.get("log_odds", events["score"]).to_numpy()
        area = np.mean(odds[~is_random, None] > odds[is_random])
        line += f"; {found.sum()} of {len(found)} mergers found, AUC {area:.3f}"
    print(f"{line}; {p_values.isna().any(axis=1).sum()} withheld", flush=True)


def real(data, preset="g2net"):
    mergers = pd.read_csv(Path(data, "catalogue", "events.csv"))
    files = [Path(data, "catalogue", f"{name}.hdf5") for name in mergers["event"]]
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "corpus.h5")
        whole = cut(files, out, mergers, random=650)
        report("The catalogue as one corpus", analysed(whole, preset))
        report("The same with a Gaussian null", analysed(whole, preset, GAUSSIAN))


def few(data, size, kind, preset="g2net"):
    """Corpora of `size` unlabelled times: of the catalogue, its L1 alone, or the noise."""
    size = int(size)
    mergers = pd.read_csv(Path(data, "catalogue", "events.csv"))
    settings = SETTINGS[preset] | {"null.size": 199}
    channels = ["L1:STRAIN"] if kind == "L1" else ()
    tables = []
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "corpus.h5")

        def listed(strain, times, signals=()):
            table = {"time": [*times, *signals], "label": [None] * len(times) + [1] * len(signals)}
            try:
                corpus = gwtopo.cut(strain, out, table, channels=channels, **QUIET)
            except gwtopo.InputError:  # none of the times could be cut
                return pd.DataFrame({"gps_time": []})
            events = gwtopo.run(corpus, config=preset, set=settings, device="cpu", **QUIET).events
            return events[events["label"].isna()].assign(is_random=True)

        if kind == "noise":
            file = Path(data, "noise", "real_noise.hdf")
            groups = groups_of(size, cut(file, out, random=245))[:16]
            tables = [listed(file, times) for times in groups]
        else:
            for name, time in zip(mergers["event"], mergers["gps"], strict=True):
                file = Path(data, "catalogue", f"{name}.hdf5")
                groups = groups_of(size, cut_fully(file, out, time))[:4]
                # If it were not listed, the merger would be in their null, and flatter them.
                tables += [listed(file, times, [time]) for times in groups]
                for times in groups[:1]:
                    events = listed(file, [time, *times[1:]])
                    tables.append(events[events["gps_time"] == time].assign(is_random=False))
    events = pd.concat([table for table in tables if len(table)], ignore_index=True)
    report(f"{kind}, {size} at a time", events)


def groups_of(size, corpus):
    """The times of its random events, shuffled."""
    times = corpus.events.query("label == 0")["gps_time"].sample(frac=1, random_state=SEED).tolist()
    return [times[first : first + size] for first in range(0, len(times) - size + 1, size)]


def simulated(*lengths):
    """3,000 s of two detectors, in pieces of several `lengths` in seconds."""
    for seconds in map(int, lengths or (3000, 32, 16)):
        pieces = range(3000 // seconds)
        strain = {
            name: [piece(seconds, (SEED, row, number), GPS + 100 * number) for number in pieces]
            for row, name in enumerate(("H1", "L1"))
        }
        with tempfile.TemporaryDirectory() as folder:
            count = len(pieces) * (seconds - 4) // 2
            corpus = cut(strain, Path(folder, "corpus.h5"), random=count)
            report(f"Pieces of {seconds} s", analysed(corpus, "g2net"))


def piece(seconds, seed, start, rate=1024):
    """It is taken from a longer one, so as not to be periodic."""
    return TimeSeries(harsh_noise(2 * seconds, seed, rate)[: seconds * rate], t0=start, dt=1 / rate)


def scaling(folder):
    """Whole commands on one core, for two detectors at 4,096 Hz, in files of 512 s."""
    folder = Path(folder).resolve()
    folder.mkdir(exist_ok=True)
    strain = {name: harsh_noise(512, row, 4096) for row, name in enumerate(("H1", "L1"))}
    files = [folder / f"{number}.hdf" for number in range(20)]
    for number, path in enumerate(files):
        if not path.exists():
            write_mlgwsc(path, GPS + 1024 * number, 4096, **strain)
    for count in 2, 20:
        options = "--random", 250 * count, "-o", "corpus.h5", "--workers", 1
        environment = os.environ | {"PYTHONPATH": str(HERE)}
        done = Outcome(folder, *watch(["cut", *files[:count], *options], environment, folder))
        print(f"{250 * count:,} events: {done.cpu[-1]:.1f} s of CPU, {done.peak:.0f} MB")


if __name__ == "__main__":
    commands = {"real": real, "few": few, "simulated": simulated, "scaling": scaling}
    commands[sys.argv[1]](*sys.argv[2:])
