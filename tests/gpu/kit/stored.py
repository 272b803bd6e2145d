"""The CPU's results on a few events and planes, stored where the kit is built.

With them a device can be checked on a machine where the CPU's kernels do not compile.
"""

import numpy as np
import pandas as pd

from benchmarks.gpu_kernels import unchecked_pipeline
from gwtopo.common.gpu import load_cupy
from gwtopo.cuda.programs import Outcome
from gwtopo.events.analysis import Analysis
from gwtopo.events.settings.presets import load_config
from gwtopo.io.events.corpus import open_corpus
from gwtopo.io.spectra import g2net_spectrum
from tests.conftest import DATA
from tests.gpu import planes
from tests.gpu.inputs import signal_events
from tests.gpu.tolerances import departures

PRESETS = "g2net", "paper-g2net"
REAL_EVENTS = 12
SIMULATED_SNRS = 0, 0, 7, 10, 20, 300


def analysis_of(preset):
    return Analysis(load_config(preset).with_baselines(), g2net_spectrum())


def real_events():
    """Third-party data, so they go into the kit and never into the repository."""
    if not DATA.is_dir():
        return np.empty((0, 3, 4096))
    source, listing = open_corpus(DATA / "g2net")
    return np.array(list(source.read(listing.locations[:REAL_EVENTS], (3, 4096))))


def as_table(tree):
    """A row for each node: its corners, its parent's, its birth and its death."""
    rows = [[*name, *(node.parent or (0, 0, 0)), *node[1:]] for name, node in tree.items()]
    return np.array(rows, complex).reshape(-1, 8)


def store(kit):
    """Returns the number of real events."""
    real = real_events()
    strain = np.concatenate([real, signal_events(SIMULATED_SNRS)])
    np.save(kit / "events.npy", strain)
    for preset in PRESETS:
        analysis = analysis_of(preset)
        pd.DataFrame(analysis.direct(analysis.transform(strain))).to_parquet(
            kit / f"{preset}.parquet"
        )
    points = planes.ordinary_planes(planes.GUARDS)
    np.savez_compressed(kit / "planes.npz", *points)
    np.savez_compressed(kit / "trees.npz", *map(as_table, planes.cpu_trees(points, planes.GUARDS)))
    return len(real)


def check(kit):
    """Prints what it finds, and returns whether all of it held."""
    cupy = load_cupy()
    points, expected = (list(np.load(kit / name).values()) for name in ("planes.npz", "trees.npz"))
    same = 0
    for tree, stored in zip(
        planes.device_trees(cupy, points, planes.GUARDS), expected, strict=True
    ):
        found = np.empty(0) if isinstance(tree, Outcome) else as_table(tree)
        same += found.shape == stored.shape and np.allclose(found, stored, rtol=1e-9, atol=0)
    print(f"{same} of {len(points)} planes have the CPU's triangles and tree")
    holds = same == len(points)

    strain = np.load(kit / "events.npy")
    for preset in PRESETS:
        analysis = analysis_of(preset)
        rows = unchecked_pipeline(analysis, cupy).start(strain)()
        table = pd.DataFrame(analysis.named(rows.values))
        found = departures(table, pd.read_parquet(kit / f"{preset}.parquet"))
        verdict = f"departs in {'; '.join(found)}" if found else "is within tolerance"
        print(f"{preset} on {len(strain)} events {verdict}; {rows.is_left.sum()} left to the CPU")
        holds = holds and not found and not rows.is_left.any()
    return holds
