"""Turn what `simulate` is told of the detectors and their noise into a scene."""

import math
import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gwtopo.api.arguments import as_names, as_path
from gwtopo.common import limits
from gwtopo.errors import InputError
from gwtopo.execution import Progress
from gwtopo.io.events.corpus import Location, open_container
from gwtopo.io.events.source import limit_passed_by
from gwtopo.io.spectra import G2NET_DETECTORS
from gwtopo.io.strain import open_network
from gwtopo.simulation.events import Simulation
from gwtopo.simulation.noise import G2NET_RATE, G2NET_SAMPLES, Curve, gaussian_scene
from gwtopo.simulation.recorded import RecordedNoise, pick_noise
from gwtopo.simulation.scene import Scene, require_known

#: Hertz. No lower rate holds the band of any signal or glitch.
_LOWEST_RATE = 256


class Form(NamedTuple):
    """What the user has said of the events' detectors, noise and size."""

    detectors: tuple[str, ...] | None
    curves: list[Curve]
    duration: float | None
    sample_rate: int | None


def as_form(detectors: Any, spectrum: Any, duration: float | None, rate: float | None) -> Form:
    names = None if detectors is None else as_names("detectors", detectors)
    if isinstance(spectrum, Mapping):
        names = names or as_names("detectors", list(spectrum))
        if set(spectrum) != set(names):
            given = ", ".join(map(str, spectrum))
            raise InputError(f"there are noise curves for {given}, but not for {', '.join(names)}")
        spectrum = [spectrum[name] for name in names]
    elif not isinstance(spectrum, list | tuple):
        spectrum = [] if spectrum is None else [spectrum]
    curves = [curve if isinstance(curve, str) else as_path(curve) for curve in spectrum]
    if duration is not None and not 0 < duration < math.inf:
        raise InputError(f"duration must be a positive number, not {duration}")
    if rate is not None and not (_LOWEST_RATE <= rate <= limits.STRAIN_RATE and rate % 1 == 0):
        raise InputError(
            f"sample_rate must be whole hertz, {_LOWEST_RATE} to {limits.STRAIN_RATE}, not {rate}"
        )
    return Form(names, curves, duration, None if rate is None else int(rate))


def in_gaussian_noise(form: Form) -> Scene:
    detectors = form.detectors or G2NET_DETECTORS
    require_known(detectors)
    rate = float(form.sample_rate or G2NET_RATE)
    duration = form.duration or G2NET_SAMPLES / G2NET_RATE
    samples = round(min(duration * rate, 2 * limits.EVENT_SAMPLES))
    if limit := limit_passed_by((len(detectors), samples)):
        raise InputError(f"{duration:g} s at {rate:g} Hz in {len(detectors)} detectors: {limit}")
    if not math.isclose(samples, duration * rate):
        raise InputError(f"{duration:g} s at {rate:g} Hz are no whole number of samples")
    return gaussian_scene(detectors, form.curves, rate, samples)


def is_continuous(noise: Any) -> bool:
    """Whether it is strain for `cut`, and not a corpus. A path that is neither is refused."""
    if isinstance(noise, Mapping | list | tuple):
        return True
    if not isinstance(noise, str | os.PathLike):
        return not (isinstance(noise, np.ndarray) or hasattr(noise, "_location"))
    path = as_path(noise)
    if not path.exists():
        raise InputError(f"{path}: no such file or folder")
    try:
        if len(open_container(path).list_events().ids) > 1:
            return False
        as_corpus = f"{path}: holds one event at most"
    except InputError as error:
        as_corpus = str(error)
    try:
        open_network([path], names=G2NET_DETECTORS[:1])
    except InputError as error:
        reasons = " ".join(f"({reason})" for reason in dict.fromkeys([as_corpus, str(error)]))
        raise InputError(
            f"the noise is neither a corpus nor continuous strain {reasons}. A noise curve goes "
            "to --spectrum"
        ) from error
    return True


def recorded_noise(
    corpus: Location, form: Form, count: int, wanted: Simulation, progress: Progress
) -> RecordedNoise:
    """The corpus is opened as a run would open it."""
    from gwtopo.events.settings.inputs import configure, open_input

    changes = {"data.detectors": list(form.detectors)} if form.detectors else {}
    rate, duration = form.sample_rate, form.duration
    data = configure(changes, corpus, None, rate, duration=duration, only_format=True).data
    source, listing = open_input(corpus, None, data)
    if wanted.glitches and np.any(listing.truth.get("true_glitch", 0)):
        raise InputError(f"{source.path}: has simulated glitches already, so ask for no more")
    return pick_noise(
        source,
        replace(listing, sample_rate=data.sample_rate, detectors=tuple(data.detectors)),
        data.shape,
        count=count,
        seed=wanted.seed,
        curves=form.curves,
        progress=progress,
    )
