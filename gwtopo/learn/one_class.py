"""Runs that hold only noise, or only signals, and whose noise model would give their labels away.

A model leaves its mark on the features, through the error of its spectrum or its verdict on
glitches. So such a run is measured again by the model of another run, if their noise is alike.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from gwtopo.errors import InputError
from gwtopo.events.analysed import AnalysedEvents, Lot
from gwtopo.events.noise.fitting import noise_differences
from gwtopo.events.noise.record import describe_model
from gwtopo.events.results import Results
from gwtopo.execution import Progress
from gwtopo.learn.features import Features
from gwtopo.learn.measurer import Measurer
from gwtopo.statistics.columns import LOG_ODDS

#: So many values of strain are held at once, of each run.
_VALUES = 2**23


def choose_noise_models(
    runs: Mapping[str, Results], parts: Mapping[str, Features]
) -> dict[str, str]:
    """For each run, the one whose noise model is to measure it. Each model gets both classes.

    `parts` are the runs' own features. A model from noise is preferred to one from signals alone,
    which raise a spectrum.
    """
    owners = {
        name: next(other for other in runs if is_measured_as(run, runs[other], parts[name].names))
        for name, run in runs.items()
    }
    classes: dict[str, set[int]] = {owner: set() for owner in owners.values()}
    for name, owner in owners.items():
        classes[owner] |= set(np.unique(parts[name].labels).tolist()) - {-1}
    if len(set().union(*classes.values())) < 2:
        return owners

    hosts = [owner for owner, own in classes.items() if len(own) == 2]
    lone = [owner for label in (0, 1) for owner, own in classes.items() if own == {label}]
    causes = {}
    for guest in lone:
        for host in hosts:
            if not (cause := _difference(runs[guest], runs[host])):
                classes[host] |= classes[guest]
                owners = {name: host if own == guest else own for name, own in owners.items()}
                break
            causes[guest] = f"is unlike that of {host!r}. {cause}"
        else:
            hosts.append(guest)

    if alone := [host for host in hosts if len(classes[host]) == 1]:
        name = alone[-1]  # it has been compared with all before it
        cause = causes.get(name, "is unlike that of any run with signals")
        raise InputError(
            f"{name!r} has only {'signals' if 1 in classes[name] else 'noise'}, and its noise "
            f"{cause}. A classifier would learn the noise and not the signal. Add a run of the "
            "other class in the same noise, or leave this one out"
        )
    return owners


def is_measured_as(one: Results, other: Results, names: list[str]) -> bool:
    """Whether the two runs would give an event the same features `names`."""
    frequency = np.linspace(*one.config.band, 1024)
    ratio = one.noise.spectrum.at(frequency) / other.noise.spectrum.at(frequency)
    ours, theirs = (describe_model(run.noise) for run in (one, other))
    parts = ["conditioning", "curves", *["is_quiet"] * (LOG_ODDS in names)]
    is_rest_alike = all(ours.get(part) == theirs.get(part) for part in parts)
    return is_rest_alike and np.allclose(ratio, 1, rtol=1e-4)


def _difference(guest: Results, host: Results) -> str | None:
    """Words for how the noise of the `guest` departs from that of the `host`, or None."""
    strain, reference = _sample(guest), _sample(host)
    if not (len(strain) and len(reference)):
        return "One of them has no event with all its detectors"
    findings = noise_differences(host.config, host.noise, strain, reference)
    return findings[0].cause.replace("the spectrum", "the other") if findings else None


def _sample(run: Results) -> np.ndarray:
    """Events from all over the run, that have all their detectors."""
    lot = _events(run)
    strain = np.array(list(lot[:: -(-len(lot) // _held_at_once(lot))].read()), np.float64)
    return strain[np.all(np.ptp(strain, axis=2) > 0, axis=1)]


def _events(run: Results) -> Lot:
    try:
        return AnalysedEvents(run).all()
    except InputError as error:
        raise InputError(
            f"{run.name}: to train on a run of one class, the events are needed again, and they "
            "have moved or changed. If they have moved, repeat 'gwtopo run' with their new path"
        ) from error


def _held_at_once(lot: Lot) -> int:
    return max(1, _VALUES // int(np.prod(lot.shape)))


def measured_by(host: Results, run: Results, own: Features, progress: Progress) -> Features:
    """The features that a `run` would have in place of its `own`, with the `host`'s noise model."""
    lot = _events(run)
    data = host.config.data.model_copy(update={"stored_detectors": None})  # a lot omits the others
    measurer = Measurer(host.config.model_copy(update={"data": data}), host.noise, own.names)
    batches = []
    size = _held_at_once(lot)
    with progress.stage("measuring", len(lot)) as advance:
        for first in range(0, len(lot), size):
            strain = np.array(list(lot[first : first + size].read()))
            batches.append(measurer.measure(strain, n_jobs=-1).features)
            advance(len(strain))
    return replace(own, read=lambda: batches)
