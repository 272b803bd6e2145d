"""A noise model as plain JSON values. Its spectrum is kept apart, as a noise curve."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from gwtopo.noise.events.conditioning import Conditioning, End
from gwtopo.noise.events.model import NoiseModel, SpectrumEstimate


def describe_model(model: NoiseModel) -> dict[str, Any]:
    return {
        "estimate": model.estimate and asdict(model.estimate),
        "conditioning": model.conditioning and _with_lists(asdict(model.conditioning)),
    }


def restore_model(plain: NoiseModel, description: dict[str, Any]) -> NoiseModel:
    """Add what `describe_model` gave to the model of the bare spectrum."""
    estimate = description["estimate"] and SpectrumEstimate(**description["estimate"])
    if not (stored := description["conditioning"]):
        return replace(plain, estimate=estimate)
    start, end = (
        End(np.array(stored[side]["taper"]), np.array(stored[side]["fade"]))
        for side in ("start", "end")
    )
    conditioning = Conditioning(
        gain=np.array(stored["gain"]),
        reflection=stored["reflection"],
        start=start,
        end=end,
        event_levels=stored["event_levels"],
        stretches=stored["stretches"],
        notches=stored["notches"] and np.array(stored["notches"]),
    )
    return replace(plain, estimate=estimate, conditioning=conditioning)


def _with_lists(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _with_lists(item) for key, item in value.items()}
    return value.tolist() if isinstance(value, np.ndarray) else value
