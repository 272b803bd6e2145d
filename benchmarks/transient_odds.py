"""The preset `transient` on simulated bursts, with a glitch in a third of the events and without.

    python -m benchmarks.transient_odds CHALLENGE [EVENTS [SEED]]

CHALLENGE holds ``make.py``, which draws the glitches: shapes that were fitted to real ones, and
scattered light. Each lies in H1 or L1, whatever the event's label. The odds were tuned on seed 1.
"""

import importlib
import sys

import numpy as np
import pandas as pd
import scipy.fft
from sklearn.metrics import roc_auc_score

from gwtopo.events.analysis import Analysis
from gwtopo.events.settings.presets import load_config
from gwtopo.io.spectra import g2net_spectrum
from gwtopo.simulation.events import Simulation
from gwtopo.simulation.noise import G2NET_SAMPLES

COLUMNS = ["score", "log_odds"]
GLITCHY = 1 / 3


def events(challenge, count, seed):
    """Each event's label and strain, and the same strain with its glitch, if it has one."""
    sys.path.append(challenge)
    make = importlib.import_module("make")
    fitted = pd.read_csv(make.DATA / "glitches" / "fitted.csv")
    power = g2net_spectrum().at(np.maximum(make.FREQUENCY, 15)) ** 2
    simulation = Simulation(seed, population="bursts")
    rng = np.random.default_rng([seed, 2])
    for number in range(count):
        strain, truth = simulation.event(number)
        glitchy = None
        if rng.random() < GLITCHY:
            detector = rng.integers(2)
            _, shape = make.glitch(rng, fitted, power[detector])
            moved = shape * np.exp(-2j * np.pi * make.FREQUENCY * rng.uniform(0.3, 1.7))
            glitchy = strain.copy()
            glitchy[detector] += scipy.fft.irfft(moved)[:G2NET_SAMPLES] * make.RATE
        yield truth["label"], strain, glitchy


def summary(table):
    """For each column: the AUC, and the shares of signals that are found at 1 % false alarms."""
    signals = table.query("label == 1")
    is_found = signals[COLUMNS] > table.query("label == 0")[COLUMNS].quantile(0.99)
    return pd.DataFrame(
        {
            "AUC": {name: roc_auc_score(table["label"], table[name]) for name in COLUMNS},
            "found": is_found.mean(),
            "found beside a glitch": is_found[signals["has_glitch"]].mean(),
        }
    )


def main(challenge, count="4000", seed="0"):
    analysis = Analysis(load_config({"base": "transient"}), g2net_spectrum()).giving(COLUMNS)

    def row(label, strain, has_glitch):
        found = analysis.measure([analysis.transform(strain[None])])
        return label, has_glitch, *(found[name][0] for name in COLUMNS)

    rows = {"Without glitches": [], "With glitches": []}
    for label, strain, glitchy in events(challenge, int(count), int(seed)):
        plain = row(label, strain, False)
        rows["Without glitches"].append(plain)
        rows["With glitches"].append(plain if glitchy is None else row(label, glitchy, True))
    for name, each in rows.items():
        table = pd.DataFrame(each, columns=["label", "has_glitch", *COLUMNS])
        print(name, summary(table).round(3).to_string(), sep="\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
