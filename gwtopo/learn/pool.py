"""The events of several runs as one set to train on, if their features mean the same."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from gwtopo.errors import InputError, some
from gwtopo.events.analysis import Analysis
from gwtopo.events.results import Results
from gwtopo.execution import Progress
from gwtopo.io.events.frames import is_unnamed
from gwtopo.io.events.groups import read_groups
from gwtopo.io.settings import differences
from gwtopo.learn.features import Features, feature_names
from gwtopo.learn.folds import Origins
from gwtopo.learn.held_out import best_identity, keys_of
from gwtopo.learn.model import KnownBy, Whitening
from gwtopo.learn.one_class import choose_noise_models, is_measured_as, measured_by
from gwtopo.learn.whitening import as_trained, describe_whitening, features_for_model

_START = "gps_start"


@dataclass(frozen=True, eq=False)
class Pool:
    """The rows of each run in turn."""

    runs: Mapping[str, Results]
    events: pd.DataFrame  #: ``run``, ``id`` and ``label``, which is -1 for none
    features: Features
    settings: dict[str, Any]  #: those that decide what the features mean
    whitening: Whitening | None
    known_by: KnownBy
    keys: list[str]
    origins: Origins

    def of_labelled(self, given: Any, what: str) -> np.ndarray:
        """The ``"fold"`` or the ``"group"`` of each labelled event, as the user has `given` it."""
        is_labelled = self.features.labels >= 0
        labelled = self.events[is_labelled]
        if isinstance(given, str | os.PathLike) or not is_unnamed(given):
            given = Path(given).expanduser() if isinstance(given, str | os.PathLike) else given
            each = [
                read_groups(given, what, own["id"].tolist(), (name, *self.runs[str(name)].aliases))
                for name, own in labelled.groupby("run", sort=False)
            ]
            values = np.concatenate(each, dtype=object)
        else:
            values = np.asarray(given, dtype=object)
            if values.shape not in (is_labelled.shape, (len(labelled),)):
                raise InputError(
                    f"{what}s: expected one for each of the {len(labelled):,} labelled events, in "
                    f"their order, or a table with a column 'id'; not shape {values.shape}"
                )
            values = values[is_labelled] if values.shape == is_labelled.shape else values
        if len(lacking := labelled[pd.isna(values)]):
            source = given if isinstance(given, Path) else f"{what}s"
            raise InputError(
                f"{source}: has no {what} for {len(lacking):,} labelled events, such as "
                f"{lacking['id'].iloc[0]!r} of {lacking['run'].iloc[0]!r}"
            )
        return _of_one_type(values)


def _of_one_type(values: np.ndarray) -> np.ndarray:
    """Whole numbers if all are, and otherwise text."""
    text = pd.Series(values).astype(str)
    digits = text.str.extract(r"^(0|-?[1-9]\d{0,17})(?:\.0*)?$", expand=False)
    return text.to_numpy(object) if digits.hasnans else digits.to_numpy(object).astype(np.int64)


def pool_runs(runs: Mapping[str, Results], bayes: bool, progress: Progress) -> Pool:
    """Recordings are all whitened by the first run's spectrum, and measured again if need be."""
    first = next(iter(runs.values()))
    names = _feature_names(first, bayes)
    analysis = Analysis(first.config, first.noise)
    settings = first.config.meaning(analysis.tables_behind(names))
    whitening = describe_whitening(*runs.values())

    parts = {}
    for name, run in runs.items():
        trained = as_trained(run, whitening, settings)
        if run is not first and (cause := _mismatch(analysis, names, trained, run, bayes)):
            raise InputError(
                f"the features of {name!r} do not mean what those of {next(iter(runs))!r} do: "
                f"{cause}. Run both with the same settings"
            )
        parts[name] = features_for_model(run, names, whitening, trained)
    known_by = best_identity(*runs.values())
    keys = [key for name, run in runs.items() for key in keys_of(run, parts[name], known_by)]

    models = [0] * len(runs)
    if not whitening:
        hosts = choose_noise_models(runs, parts)
        models = [list(runs).index(host) for host in hosts.values()]
        for name, host in hosts.items():
            if not is_measured_as(runs[name], runs[host], names):
                progress.note(f"{name!r} has one class, so it gets the noise model of {host!r}")
                parts[name] = measured_by(runs[host], runs[name], parts[name], progress)

    features = Features(
        pa.concat_arrays([part.ids for part in parts.values()]),
        np.concatenate([part.labels for part in parts.values()]),
        names,
        lambda: chain.from_iterable(part.read() for part in parts.values()),
    )
    sizes = [len(part.labels) for part in parts.values()]
    of_run = np.repeat(np.array(list(runs), object), sizes)
    events = pd.DataFrame({"run": of_run, "id": features.ids.to_pylist(), "label": features.labels})

    samples = pd.factorize(pd.Series(keys))[0]
    start = np.concatenate([_starts(run, parts[name]) for name, run in runs.items()])
    origins = Origins.of(features, samples, start, np.repeat(models, sizes))
    return Pool(runs, events, features, settings, whitening, known_by, keys, origins)


def _feature_names(run: Results, bayes: bool) -> list[str]:
    wanted = run.config.wanted if bayes else []
    return feature_names(run, bayes="bayes" in wanted, odds="odds" in wanted)


def _mismatch(
    first: Analysis, names: list[str], second: Analysis, run: Results, bayes: bool
) -> str | None:
    """Words for why the `run` with the `second` analysis has other features, or None."""

    def unlike(tables: set[str]) -> str:
        ours, theirs = (analysis.config.meaning(tables) for analysis in (second, first))
        return differences(ours, theirs, "{} is {!r} and not {!r}")

    if first.config.data.recordings != second.config.data.recordings:
        return "only one of them is of recordings"
    if cause := unlike({"data"}):
        return cause
    own = _feature_names(run, bayes)
    if lone := [name for name in names + own if (name in names) != (name in own)]:
        if first.config.base != second.config.base:
            return f"its preset is {second.config.base!r} and not {first.config.base!r}"
        is_templates = set(lone).isdisjoint(first.features() + second.features())
        return f"only one of them has {some(lone, 3)}" + " (--no-bayes omits them)" * is_templates
    return unlike(first.tables_behind(names)) or None


def _starts(run: Results, features: Features) -> np.ndarray:
    if _START not in run.column_names():
        return np.full(len(features.labels), np.nan)
    return np.asarray(run.table([_START])[_START].to_numpy() / run.config.data.duration)
