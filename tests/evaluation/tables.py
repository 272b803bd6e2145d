"""Made-up tables of events with the paper's columns, and plain ways to measure them."""

import numpy as np
import pandas as pd
from scipy.stats import norm
from sklearn.metrics import roc_auc_score

DETECTORS = ["H1", "L1", "V1"]

#: How much of a signal each of the paper's statistics sees.
GAINS = {"distance": 0.0, "mv_energy": 0.8, "sv_energy": 1.0}


def paper_table(seed, events=1200):
    """The ids, labels and signals are the same for every `seed`, and the noise is not."""
    rng = np.random.default_rng(seed)
    label = np.arange(events) % 2
    snr = label * np.random.default_rng(0).lognormal(1.5, 0.6, events)
    table = {"id": [f"e{n}" for n in range(events)], "label": label, "true_snr": snr}
    for detector in DETECTORS:
        table[f"nsm_{detector}"] = 3.8 + snr / 8 + rng.normal(0, 0.4, events)
    table |= {f"Z_{i}": table["nsm_H1"] >= i for i in range(2, 8)}
    for statistic, gain in GAINS.items():
        values = gain * snr / 4 + rng.normal(size=(3, events))
        for detector, of_detector in zip(DETECTORS, values, strict=True):
            table[f"{statistic}_1_{detector}"] = of_detector
            table[f"p_bonferroni_{statistic}_{detector}"] = norm.sf(of_detector)
        table[f"p_bonferroni_{statistic}_or"] = 1 - norm.cdf(values.max(axis=0)) ** 3
    table["score"] = values.max(axis=0)
    table["p_value"] = table["p_bonferroni_sv_energy_or"]
    return pd.DataFrame(table | {"detected": table["p_value"] <= 0.05})


def overall(frame, figure="auc"):
    """By statistic, a `figure` over all events."""
    return frame[frame["stratum"] == "all"].set_index("statistic")[figure].to_dict()


def area(table, values):
    """Over the events that have a value."""
    known = values.notna()
    return roc_auc_score(table["label"][known], values[known].astype(float))


def delong(labels, first, second):
    """The difference of two AUCs and its 95 % interval, from every pair of a signal and noise."""

    def is_ordered(values):
        return (np.sign(values[labels == 1, None] - values[labels == 0]) + 1) / 2

    gaps = is_ordered(np.asarray(first)) - is_ordered(np.asarray(second))
    variance = sum(gaps.mean(axis).var(ddof=1) / gaps.shape[1 - axis] for axis in (0, 1))
    return gaps.mean() + np.array([0, -1, 1]) * norm.isf(0.025) * np.sqrt(variance)
