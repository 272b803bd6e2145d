"""The SNR at which half of each shape are found, at 1 % false alarms. All events are simulated.

    python -m benchmarks.shapes [DETECTORS]     # 3, or 1 for H1 alone

Tiles and the Q-scan each come in several variants. Every shape gets the one that suits it best,
which no real search could know. The presets are as shipped. Their tuning used other seeds.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from benchmarks.q_scan import q_scan
from gwtopo.events.analysis import Analysis
from gwtopo.events.settings.presets import load_config
from gwtopo.execution.process import tune_process
from gwtopo.io.spectra import G2NET_DETECTORS, g2net_spectrum
from gwtopo.simulation.events import Simulation
from gwtopo.strain.sensitivity.efficiency import half_found

NOISE_EVENTS = 2000
SIGNALS = 250
BLOCK = 50
SHAPES = {
    "binaries": (5.5, 12),
    "light-binaries": (7, 16),
    "sine-gaussians": (4, 9),
    "white-noise-bursts": (4.5, 10),
    "ringdowns": (4, 9),
    "rising-tones": (6, 13),
    "arches": (6, 13),
    "wobbling-tones": (6.5, 15),
}


@cache
def analyses(detectors):
    """Besides the presets: tiles with a width in between, at two costs."""
    names = G2NET_DETECTORS[:detectors]
    between = {"views.middle": {"time": [0.1, 1.9], "band": [20, 600], "width": 0.028}}
    configs = {
        "transient": {"base": "transient"},
        "whole band": {"base": "transient", "views.plain.band": [22, 1024]},
        "burst": {"base": "burst"},
        "tiles 1.4": {"base": "burst", "scan.cost": 1.4} | between,
        "tiles 2": {"base": "burst", "scan.cost": 2.0} | between,
    }
    shared = {"data.detectors": names, "extras.baselines": ["excess_power"]}
    return {
        name: Analysis(load_config(config | shared), g2net_spectrum(names))
        for name, config in configs.items()
    }


def block(detectors, job):
    tune_process()
    shape, first = job
    rng = np.random.default_rng([14, [None, *SHAPES].index(shape), first])
    each = analyses(detectors)
    strain = np.concatenate([*each["burst"].noise.draw(rng, BLOCK, BLOCK)])
    snrs = np.exp(rng.uniform(*np.log(SHAPES.get(shape, (1, 1))), BLOCK))
    for event, snr in zip(strain if shape else (), snrs, strict=False):
        signal, truth = Simulation(population=shape).signal(rng)
        event += signal[:detectors] * snr / truth["snr" if detectors > 1 else "snr_H1"]

    table = {"shape": shape or "noise", "snr": snrs}
    wanted = {"transient": "score", "burst": "score"}
    wanted |= dict.fromkeys(["tiles 1.4", "tiles 2"], "baseline_excess_power")
    for name, column in wanted.items():
        analysis = each[name].giving([column])
        table[name] = analysis.measure([analysis.transform(strain)])[column]
    scans = q_scan(
        each["whole band"]["transient"].transform(strain), 2048, 2.0, (0.1, 1.9), (22, 500)
    )
    return pd.DataFrame(table | {f"Q-scan {name}": values for name, values in scans.items()})


def main(detectors=3):
    jobs = [(None, first) for first in range(0, NOISE_EVENTS, BLOCK)]
    jobs += [(shape, first) for shape in SHAPES for first in range(0, SIGNALS, BLOCK)]
    block(detectors, jobs[-1])  # compiles, once
    with ProcessPoolExecutor() as pool:
        events = pd.concat(pool.map(partial(block, detectors), jobs))
    statistics = events.columns[2:]
    thresholds = events.query("shape == 'noise'")[statistics].quantile(0.99)
    rows = {}
    for shape in SHAPES:
        own = events.query("shape == @shape")
        is_found = own[statistics] > thresholds
        fits = {
            name: half_found(own["snr"].to_numpy(), is_found[name].to_numpy())
            for name in statistics
        }
        halves = pd.Series({name: fit[0] for name, fit in fits.items()})
        row = halves.groupby(statistics.str.split().str[0], sort=False).min().to_dict()
        row["error"] = (fits["transient"][2] - fits["transient"][1]) / 3.92
        curve = LogisticRegression(C=1e4).fit(
            np.log(own[["snr"]].to_numpy()), is_found["transient"]
        )
        row["points over burst"] = (
            100 * expit(curve.decision_function([[np.log(row["burst"])]])[0]) - 50
        )
        rows[shape] = row
    table = pd.DataFrame(rows).T
    print(table.round(2).to_string(), "\nmean", table.mean().round(2).to_dict())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
