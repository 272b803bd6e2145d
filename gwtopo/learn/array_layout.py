"""From a user's wishes to the datasets of an export's arrays, or to a refusal."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from gwtopo.common import limits
from gwtopo.errors import InputError, require_choice, require_whole
from gwtopo.events.results import Results
from gwtopo.events.settings.config import Config
from gwtopo.learn.array_tasks import Recipe, Slot
from gwtopo.statistics.arrays import ARRAYS, Choices, Image, Raster, Size, count_type, plane_names
from gwtopo.statistics.interface import Setup
from gwtopo.statistics.settings import REGION

_IMAGE_SIZE = 32, 32

_PLANE = "plane", "frequency", "time"

#: The names of each array's axes, after the events.
AXES = {
    "whitened": ("detector", "sample"),
    "spectrogram": _PLANE,
    "mask": _PLANE,
    "zeros": _PLANE,
    "image": ("plane", "lifetime", "birth"),
}

#: The arrays that each choice shapes.
_SHAPED = {
    "size": {"spectrogram", "mask", "zeros", "image"},
    "image_size": {"image"},
    "sample_rate": {"whitened"},
    "view": {"spectrogram", "mask", "zeros", "image"},
}


@dataclass(frozen=True)
class Layout:
    recipe: Recipe
    datasets: dict[str, np.ndarray]  #: those that are known before any event is read
    attributes: dict[str, Any]


def plan_layout(results: Results, arrays: str | Sequence[str], wishes: dict[str, Any]) -> Layout:
    """`wishes` has the keys of `_SHAPED`, with None for a default."""
    results.require_finished()
    config = results.config
    names = _names(arrays)
    for key, shaped in _SHAPED.items():
        if wishes[key] is not None and shaped.isdisjoint(names):
            flag = key.replace("_", "-")
            raise InputError(f"--{flag} shapes {', '.join(sorted(shaped))}: add one to --arrays")
    choices = _choices(config, **wishes)
    setup = Setup(config, config.data.detectors, results.noise)
    view = setup.views[choices.view]
    raster = Raster.of(view.grid, choices.size)
    image = Image(setup, choices)
    planes = plane_names(view, config.data.detectors)
    shapes = _shapes(results)
    detectors, usual = config.data.shape
    are_alike = set(shapes) == {(usual, config.data.sample_rate)}

    length = max(choices.length_of(*shape) for shape in set(shapes))
    # A recording of more samples has a larger region, on the same number of pixels.
    pixel_area = raster.pixels.du * raster.pixels.dv * max(shapes)[0] / usual
    offered = {
        "whitened": Slot((detectors, length), np.dtype("f4")),
        "spectrogram": Slot((len(planes), *raster.size), np.dtype("f4")),
        "mask": Slot((len(planes), *raster.size), np.dtype("u1")),
        "zeros": Slot((len(planes), *raster.size), count_type(pixel_area)),
        "image": Slot((len(planes), *choices.image_size), np.dtype("f4")),
    }
    slots = {name: _within_limit(name, offered[name]) for name in names}
    slots["live"] = Slot((detectors,), np.dtype(bool))

    datasets = {} if are_alike else {"duration": np.divide(*np.transpose(shapes))}
    if any(AXES[name] == _PLANE for name in names):
        axes = {"time": raster.time, "frequency": raster.frequency}
        if are_alike:
            datasets |= axes
        else:
            slots |= {name: Slot(axis.shape, axis.dtype) for name, axis in axes.items()}
    attributes = {
        "preset": config.base,
        "detectors": list(config.data.detectors),
        "sample_rate": choices.sample_rate,
        "view": _public_name(choices.view),
        "planes": planes,
        "width": view.grid.width,
    }
    if "image" in names:
        datasets |= {"lifetime": image.lifetimes, "birth": image.births}
        attributes["bandwidth"] = image.bandwidth
    recipe = Recipe(config, replace(results.noise), choices, names, slots, planes)
    return Layout(recipe, datasets, attributes)


def _names(arrays: str | Sequence[str]) -> tuple[str, ...]:
    words = arrays.split(",") if isinstance(arrays, str) else list(arrays)
    names = [name for word in words if (name := str(word).strip())]
    if not names:
        raise InputError(f"--arrays needs one or more of {', '.join(ARRAYS)}")
    for name in names:
        require_choice("array", name, ARRAYS)
    return tuple(name for name in ARRAYS if name in names)


def _choices(config: Config, size: Any, image_size: Any, sample_rate: Any, view: Any) -> Choices:
    views = {_public_name(name): name for name in config.expanded_views()}
    if view is not None:
        require_choice("view", view, views)
    size = _size("--size", size)
    return Choices(
        view=views[view] if view else next(iter(views.values())),
        size=size,
        image_size=_size("--image-size", image_size) or size or _IMAGE_SIZE,
        sample_rate=_sample_rate(config, sample_rate),
    )


def _public_name(view: str) -> str:
    return "region" if view == REGION else view


def _size(flag: str, size: Any) -> Size | None:
    """From one number for a square, from two, or from text such as ``64x128``."""
    if size is None:
        return None
    sides = np.ravel(size).tolist()
    if isinstance(size, str):
        words = [word.strip() for word in re.split("[xX,×]", size)]  # noqa: RUF001
        sides = [int(word) if word.isdecimal() else word for word in words]
    if len(sides) not in (1, 2):
        raise InputError(f"{flag} takes one number or two, as in 64 or 64x128, not {size!r}")
    sides = [require_whole(f"a side of {flag}", side, 1, limits.ARRAY_SIDE) for side in sides]
    return sides[0], sides[-1]


def _sample_rate(config: Config, wanted: Any) -> float:
    """The nearest to that `wanted` at which an event has a whole number of samples."""
    rate = config.data.sample_rate
    if wanted is None:
        return rate
    samples = config.data.shape[1]
    least = rate * limits.FEWEST_SAMPLES / samples
    if not (isinstance(wanted, Real) and least <= float(wanted) <= rate):
        raise InputError(f"--sample-rate must be from {least:g} to {rate:g} Hz, not {wanted!r}")
    return rate * round(samples * float(wanted) / rate) / samples


def _shapes(results: Results) -> list[tuple[int, float]]:
    """The samples and the rate of each recording, or just once those of all events."""
    data = results.config.data
    if not data.has_own_shapes:
        return [(data.shape[1], data.sample_rate)]
    own = results.table(["duration", "sample_rate"]).to_pandas().itertuples(index=False)
    return [(round(duration * rate), rate) for duration, rate in own]


def _within_limit(name: str, slot: Slot) -> Slot:
    if math.prod(slot.shape) > limits.ARRAY_VALUES:
        raise InputError(
            f"{name}: an event's {slot.shape} exceeds the limit of {limits.ARRAY_VALUES:,} values: "
            "choose a smaller size"
        )
    return slot
