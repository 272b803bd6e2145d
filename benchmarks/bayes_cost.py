"""What each shortcut of the Bayes factor saves, and what it loses, on simulated events.

    python -m benchmarks.bayes_cost

Times are for one core, from whitened events, and are the least of some interleaved rounds. The
error is taken where it can matter: in events whose reference is below 3. The loss of AUC is the
one expected if the reference's probabilities are true, which is far less noisy than one by labels.
"""

import time
from dataclasses import replace

import numpy as np
from scipy.special import expit
from sklearn.metrics import roc_auc_score

from benchmarks import exact_bayes
from gwtopo.events.analysis import Analysis
from gwtopo.events.settings.presets import load_config
from gwtopo.execution.process import tune_process
from gwtopo.io.spectra import g2net_spectrum
from gwtopo.simulation.events import Simulation
from gwtopo.statistics.bayes import population_of
from gwtopo.statistics.templates.bank import choose_bank
from gwtopo.statistics.templates.bayes_factor import Precision

EVENTS = 2000
EXHAUSTIVE_EVENTS = 24


def expected_auc(values, reference):
    chance = expit(reference)
    labels = np.repeat([1, 0], len(values))
    return roc_auc_score(labels, np.tile(values, 2), sample_weight=np.r_[chance, 1 - chance])


def variants(config):
    population = population_of(config.bayes)
    size = config.bayes.templates
    bank = choose_bank(population, size)
    default = Precision()
    return {
        "the default": (bank, default),
        "48 templates": (choose_bank(population, 48), default),
        "256 templates": (choose_bank(population, 256), default),
        f"{size} templates, not chosen or weighted": (
            exact_bayes.plain_bank(config, size),
            default,
        ),
        "a basis with 98 % of the power": (bank, replace(default, kept_power=0.98)),
        "a basis with all of it": (bank, replace(default, kept_power=1 - 1e-6)),
        "series at 480 Hz": (bank, replace(default, sample_rate=480)),
        "series at 2,048 Hz": (bank, replace(default, sample_rate=2048, choices_per_cell=0)),
        "128 choices": (bank, replace(default, fewest_choices=128, choices_per_cell=0)),
        "32,768 choices": (bank, replace(default, fewest_choices=32_768)),
        "32 sources in each cell": (bank, replace(default, groups=1)),
        "the dense sum": (exact_bayes.plain_bank(config), exact_bayes.DENSE),
    }


def milliseconds(factors, white):
    best = dict.fromkeys(factors, np.inf)
    for _ in range(15):
        for name, factor in factors.items():
            start = time.process_time()
            exact_bayes.log_bayes(factor, white)
            best[name] = min(best[name], (time.process_time() - start) / len(white) * 1e3)
    return best


def main():
    tune_process()
    config = load_config("g2net")
    analysis = Analysis(config, g2net_spectrum())
    simulation = Simulation(seed=2, population="g2net")
    events = (simulation.event(number)[0][None] for number in range(EVENTS))
    white = np.concatenate([exact_bayes.whitened(analysis, event) for event in events])
    factors = {
        name: exact_bayes.plan(config, analysis, *variant)
        for name, variant in variants(config).items()
    }
    values = {name: exact_bayes.log_bayes(factor, white) for name, factor in factors.items()}
    reference = values["the dense sum"]
    faint = reference < 3
    print(f"{'':42}{'ms':>6}{'error':>8}{'loss of AUC':>13}")
    for name, taken in milliseconds(factors, white[:20]).items():
        error = np.sqrt(np.mean((values[name] - reference)[faint] ** 2))
        loss = expected_auc(reference, reference) - expected_auc(values[name], reference)
        print(f"{name:42}{taken:6.2f}{error:8.3f}{loss:13.4f}")

    rows = np.flatnonzero(faint)[:EXHAUSTIVE_EVENTS]
    start = time.process_time()
    exhaustive = [exact_bayes.every_term(config, analysis, white[row]) for row in rows]
    seconds = (time.process_time() - start) / len(rows)
    error = np.sqrt(np.mean((reference[rows] - exhaustive) ** 2))
    print(f"\nThe dense sum against every term ({seconds:.1f} s an event): error {error:.3f}")


if __name__ == "__main__":
    main()
