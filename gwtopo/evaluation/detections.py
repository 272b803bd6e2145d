"""What each of the paper's tests detects at a fixed level: in each detector, and in any of them.

The paper claims a detection if the test rejects in any detector. That *plain OR* passes about as
many times too much noise as there are detectors. The *calibrated OR* has a null of its own.
"""

import re
from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

from gwtopo.evaluation.binomial import clopper_pearson
from gwtopo.evaluation.columns import RunColumns
from gwtopo.evaluation.measures import LEVELS, Record
from gwtopo.evaluation.roc import FEW_EVENTS
from gwtopo.evaluation.strata import Stratum
from gwtopo.io.stored.manifests import Substitute
from gwtopo.statistics.columns import Columns

PLAIN_OR = "plain_or"
CALIBRATED_OR = "or"  #: as in the name of its column

#: The note on a level that no p-value could reach.
OUT_OF_REACH = "null too small"

#: The keys of a record, and their types in a table, where None is NaN.
DETECTION_FIELDS: dict[str, type] = {
    **dict.fromkeys(("test", "detector", "stratum", "family"), str),
    "level": float,
    **dict.fromkeys(("signals", "detected"), int),
    **dict.fromkeys(("share", "low", "high"), float),
    **dict.fromkeys(("noise", "alarms"), int),
    **dict.fromkeys(("noise_share", "noise_low", "noise_high", "stratum_noise", "chance"), float),
    "withheld": int,
    "note": object,
}


def tests_of(run: RunColumns) -> list[str]:
    """The names of its tests that have a p-value in each detector, such as ``first_distance``."""
    matches = (re.fullmatch(f"p_(.+)_{CALIBRATED_OR}", name) for name in run.names)
    return [match[1] for match in matches if match]


def main_tests_of(run: RunColumns) -> list[str]:
    """The paper's three: by distance, MV and SV energy, over as many holes as the settings say."""
    components = run.results.config.components
    kind = components.test if components else "bonferroni"
    return [test for test in tests_of(run) if test.startswith(f"{kind}_")]


def measure_detections(
    run: RunColumns, p_values: Columns, strata: Sequence[Stratum]
) -> Iterator[Record]:
    """A record for each test, detector, level and stratum."""
    levels = sorted({*LEVELS, run.results.manifest.null.alpha}, reverse=True)
    # The two readings of a stratum have the same signals, and this one also tells its own noise.
    strata = [stratum for stratum in strata if stratum.reading == "signals"]
    for test in tests_of(run):
        detectors = run.results.config.data.detectors
        by_detector = {detector: p_values[f"p_{test}_{detector}"] for detector in detectors}
        # A dead detector has no p-value, and the others decide.
        by_detector[PLAIN_OR] = np.fmin.reduce(list(by_detector.values()))
        by_detector[CALIBRATED_OR] = p_values[f"p_{test}_{CALIBRATED_OR}"]
        for detector, p in by_detector.items():
            known = ~np.isnan(p)
            for level in levels:
                is_detected = p <= level
                is_out_of_reach = not is_detected.any() and level < _least_p(run, test, detector)
                for stratum in strata:
                    record = {"test": test, "detector": detector, "level": level}
                    record |= _shares(is_detected, known, stratum)
                    record["note"] = _note(record, is_out_of_reach)
                    yield {key: record[key] for key in DETECTION_FIELDS}


def _least_p(run: RunColumns, test: str, detector: str) -> float:
    """The lowest that a p-value can go. Bonferroni's correction multiplies it by the holes' count.

    A null from the corpus holds the corpus's loudest events, and slides hold each many times. So
    its size does not tell, but the p-values of those events do.
    """
    results = run.results
    config, null = results.config, results.manifest.null
    if null.substitute in (Substitute.SLIDES, Substitute.LABELLED):
        detectors = config.data.detectors if detector == PLAIN_OR else [detector]
        return min(run.least(f"p_{test}_{each}") for each in detectors)
    size = config.papers_null_size if null.is_simulated else null.size
    is_corrected = test.startswith("bonferroni_") and detector != CALIBRATED_OR
    rank = config.components.count if config.components and is_corrected else 1
    return rank / (size + 1)


def _shares(is_detected: np.ndarray, known: np.ndarray, stratum: Stratum) -> Record:
    def counted(events: np.ndarray) -> tuple[int, int]:
        return int(np.count_nonzero(events & is_detected)), int(np.count_nonzero(events & known))

    record: Record = {"stratum": stratum.name, "family": stratum.family}
    record["detected"], record["signals"] = signals = counted(stratum.signals)
    record["share"], record["low"], record["high"] = _share(*signals)
    record["alarms"], record["noise"] = noise = counted(stratum.noise)
    record["noise_share"], record["noise_low"], record["noise_high"] = _share(*noise)
    record["withheld"] = int(np.count_nonzero((stratum.signals | stratum.noise) & ~known))
    record |= {"stratum_noise": None, "chance": None}
    if stratum.selected_noise is not None:
        alarms, selected = counted(stratum.selected_noise)
        record |= {"stratum_noise": selected, "chance": alarms / selected if selected else None}
    return record


@lru_cache(maxsize=256)  # most strata have the same noise
def _share(hits: int, trials: int) -> tuple[float | None, ...]:
    """With the ends of its exact interval."""
    if not trials:
        return None, None, None
    return hits / trials, *map(float, clopper_pearson(np.array(hits), trials))


def _note(record: Record, is_out_of_reach: bool) -> str | None:
    if not record["signals"]:
        return "withheld" if record["withheld"] and not record["noise"] else "empty"
    if is_out_of_reach:
        return OUT_OF_REACH
    return "few events" if record["signals"] < FEW_EVENTS else None
