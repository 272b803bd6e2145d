"""How far a table from a GPU may be from the CPU's, as ``docs/gpus.md`` states it.

No test of a device may ask for more where an FFT lies between the two, or a sound GPU could fail.
"""

import numpy as np
import pandas as pd

from tests.helpers import events


def departures(found, expected):
    """Words for each way in which two data frames of the same events differ too much."""
    numbers = expected.select_dtypes("number").columns
    error = (found[numbers] - expected[numbers]).abs().fillna(0)
    size = expected[numbers].abs().fillna(0)
    allowed = 1e-4 + 2e-3 * size
    allowed.loc[:, numbers.str.match("score|excess|shared|evidence|baseline")] += 0.02
    allowed.loc[:, numbers.str.startswith("p_")] = 0.03
    # The Bayes factor samples its sum, and an FFT that rounds otherwise moves some of its choices.
    is_sampled = numbers.str.match("log_bayes|bayes_|log_odds|odds_")
    allowed.loc[:, is_sampled] = 0.03 + 5e-3 * size.loc[:, is_sampled]
    allowed.loc[:, numbers.isin(["p_bayes", "p_odds"])] = 0.1
    is_within = error <= allowed
    checks = {
        "which values are missing": found[numbers].isna().equals(expected[numbers].isna()),
        "over 1 % of the values": is_within.to_numpy().mean() >= 0.99,
        "most values of a column": is_within.mean().min() >= 0.5,
    }
    if "p_value" in numbers:
        checks["over 1 % of the p-values"] = is_within.filter(regex="^p_").to_numpy().mean() >= 0.99
    if "log_bayes" in numbers:
        checks["log_bayes"] = (error["log_bayes"] <= 0.15 + 5e-3 * size["log_bayes"]).all()
    return [words for words, holds in checks.items() if not holds]


def trigger_departures(found, expected):
    """Words for each way in which two searches of the same strain differ too much."""
    ours, theirs = (search.triggers.sort_values("time") for search in (expected, found))
    pairs = pd.merge_asof(ours, theirs, on="time", direction="nearest", tolerance=2e-3)
    is_alike = (pairs["score_x"] - pairs["score_y"]).abs() <= 0.02 + 2e-3 * pairs["score_x"].abs()
    has_like_rate = np.isclose(pairs["far_x"], pairs["far_y"], rtol=0.1, atol=0, equal_nan=True)
    checks = {
        "the live time": found.live_time == expected.live_time,
        "the gates": len(found.gates) == len(expected.gates),
        "the number of triggers": abs(len(theirs) - len(ours)) <= 0.01 * len(ours),
        "over 1 % of the scores": is_alike.mean() >= 0.99,
        "over 5 % of the rates": has_like_rate.mean() >= 0.95,
    }
    return [words for words, holds in checks.items() if not holds]


def assert_nearly_same_events(folder, other):
    found, expected = events(folder), events(other)
    assert found.dtypes.equals(expected.dtypes)
    np.testing.assert_array_equal(found["id"], expected["id"])
    assert departures(found, expected) == []
