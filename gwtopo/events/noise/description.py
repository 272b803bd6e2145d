"""A noise model as plain JSON values. Its spectrum is kept apart, as a noise curve."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from gwtopo.events.noise.model import NoiseModel, SpectrumEstimate
from gwtopo.spectral.conditioning import Conditioning, End


def describe_model(model: NoiseModel) -> dict[str, Any]:
    return {
        "estimate": model.estimate and asdict(model.estimate),
        "conditioning": model.conditioning and _with_lists(asdict(model.conditioning)),
    }


def restore_model(plain: NoiseModel, description: dict[str, Any]) -> NoiseModel:
    """Add what `describe_model` gave to the model of the bare spectrum."""
    estimate = description["estimate"] and SpectrumEstimate(**description["estimate"])
    stored = description["conditioning"]
    if not stored:
        return replace(plain, estimate=estimate)
    conditioning = Conditioning(
        gain=np.array(stored["gain"]),
        reflection=stored["reflection"],
        start=_restore_end(stored["start"]),
        end=_restore_end(stored["end"]),
        event_levels=stored["event_levels"],
        stretches=stored["stretches"],
        notches=stored["notches"] and np.array(stored["notches"]),
    )
    return replace(plain, estimate=estimate, conditioning=conditioning)


def _restore_end(stored: dict[str, Any]) -> End:
    return End(np.array(stored["taper"]), np.array(stored["fade"]))


def _with_lists(value: Any) -> Any:
    """`value` with every array in it turned into a list, which JSON can hold."""
    if isinstance(value, dict):
        return {key: _with_lists(item) for key, item in value.items()}
    return value.tolist() if isinstance(value, np.ndarray) else value
