"""Turn what `simulate` is told of the detectors and their noise into a scene."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gwtopo.api.arguments import as_names, as_path
from gwtopo.common import limits
from gwtopo.errors import InputError, require_choice
from gwtopo.events.settings.event_format import usual_shape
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
    if isinstance(noise, list | tuple):
        paths = (as_path(part) for part in noise if isinstance(part, str | os.PathLike))
        if corpus := next((path for path in paths if not _why_no_corpus(path)), None):
            raise InputError(f"{corpus}: is a corpus, and so must be the only source of noise")
        return True
    if not isinstance(noise, str | os.PathLike):
        return not (isinstance(noise, np.ndarray) or hasattr(noise, "_location"))
    path = as_path(noise)
    if not path.exists():
        raise InputError(f"{path}: no such file or folder")
    if not (as_corpus := _why_no_corpus(path)):
        return False
    if not (as_strain := _why_no_strain(path, ())) or not _why_no_strain(path, G2NET_DETECTORS[:1]):
        return True  # it names its detectors, or has one series that lacks only a name
    reasons = " ".join(f"({reason})" for reason in dict.fromkeys([as_corpus, as_strain]))
    raise InputError(
        f"the noise is neither a corpus nor continuous strain {reasons}. A noise curve goes to "
        "--spectrum"
    )


def _why_no_corpus(path: Path) -> str | None:
    try:
        events = len(open_container(path).list_events().ids)
    except InputError as error:
        return str(error)
    return None if events > 1 else f"{path}: holds one event at most"


def _why_no_strain(path: Path, names: Sequence[str]) -> str | None:
    try:
        open_network([path], names)
    except InputError as error:
        return str(error)
    return None


def recorded_noise(
    corpus: Location, form: Form, count: int, wanted: Simulation, progress: Progress
) -> RecordedNoise:
    """The corpus is opened as a run would open it."""
    from gwtopo.events.settings.inputs import configure, open_input

    shape = usual_shape(open_container(corpus).preview())
    asked = form.detectors
    are_fewer = asked and shape and len(asked) < shape[0]
    changes = {"data.detectors": list(asked)} if asked and not are_fewer else {}
    rate, duration = form.sample_rate, form.duration
    data = configure(changes, corpus, None, rate, duration=duration, only_format=True).data
    if asked and are_fewer:
        for name in asked:
            require_choice("detector of the noise", name, data.detectors)
        data = data.model_copy(update={"detectors": asked, "stored_detectors": data.detectors})
    source, listing = open_input(corpus, None, data)
    if np.any(listing.truth.get("true_glitch", 0)) and (wanted.glitches or are_fewer):
        remedy = "take all its detectors" if are_fewer else "ask for no more"
        raise InputError(f"{source.path}: has simulated glitches already, so {remedy}")
    return pick_noise(
        source,
        replace(listing, sample_rate=data.sample_rate, detectors=tuple(data.detectors)),
        data.shape,
        count=count,
        seed=wanted.seed,
        curves=form.curves,
        progress=progress,
    )
