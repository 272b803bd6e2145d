"""A model's own training events get their out-of-fold probabilities, wherever they turn up.

Its trees have learnt their noise, so the trees' own verdict on them would flatter the model.
"""

import numpy as np
import pandas as pd

from gwtopo.common.messages import note, warn
from gwtopo.evaluation.roc import Ranking
from gwtopo.events.results import Results
from gwtopo.io.digest import digest_each
from gwtopo.learn.features import Features
from gwtopo.learn.model import Ensemble, HeldOut, KnownBy

#: So many digits of a digest make a key. Among 20 million, a chance match has odds of 1e-5.
_DIGITS = 16


def best_identity(*runs: Results) -> KnownBy:
    return "samples" if all(all(run.digests()) for run in runs) else "features"


def keys_of(run: Results, features: Features, known_by: KnownBy) -> list[str]:
    """For each row of the `features` of a `run`."""
    if known_by == "features":
        return [digest[:_DIGITS] for batch in features.read() for digest in digest_each(batch)]
    ids = run.table(["id"])["id"].to_pandas()
    keys = pd.Series([digest[:_DIGITS] for digest in run.digests()], ids)
    return keys[features.ids.to_pandas()].tolist()


def remember(known_by: KnownBy, keys: list[str], probabilities: np.ndarray) -> HeldOut:
    """Of those events whose probability is not NaN."""
    known = pd.Series(probabilities, keys).dropna()
    return HeldOut(known_by=known_by, probabilities=known.to_dict())


def fair_predictions(model: Ensemble, run: Results, features: Features) -> pd.Series:
    """The probability of a signal for each row of `features`, by id."""
    probabilities = np.concatenate([model.predict(batch) for batch in features.read()])
    is_known = np.zeros(len(probabilities), bool)
    if held_out := model.held_out:
        keys = keys_of(run, features, held_out.known_by)
        fair = np.array([held_out.probabilities.get(key, np.nan) for key in keys])
        is_known = ~np.isnan(fair)
        probabilities[is_known] = fair[is_known]
    if is_known.any():
        note(f"predict: {is_known.sum():,} training events get their out-of-fold probabilities")
    elif not held_out or "features" in (held_out.known_by, best_identity(run)):
        _tell_of_doubt(model, probabilities, features.labels)
    return pd.Series(probabilities, features.ids.to_pylist())


def _tell_of_doubt(model: Ensemble, probabilities: np.ndarray, labels: np.ndarray) -> None:
    """Where there are no digests to go by, only the counts and the AUC can give a run away."""
    is_signal, is_noise = ((labels == label) & ~np.isnan(probabilities) for label in (1, 0))
    trained = model.training
    fair = trained["auc"]["value"]
    remedy = "Train it again, on a run of this release, to give them out-of-fold probabilities"
    if (is_signal.sum(), is_noise.sum()) == (trained["signals"], trained["noise"]):
        auc = Ranking(np.nan_to_num(probabilities)).roc(is_signal, is_noise).auc().value
        if auc > fair:
            warn(
                f"these seem to be the model's training events, on which its AUC of {auc:.3f} "
                f"flatters it: cross-validation gave {fair:.3f}. {remedy}"
            )
            return
    note(
        "predict: the model or the run is from an earlier release, so any training events are not "
        f"recognised, and would flatter its cross-validated AUC of {fair:.3f}. {remedy}"
    )
