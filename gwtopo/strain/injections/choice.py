"""Which signals a search is asked to inject."""

from collections.abc import Sequence

from gwtopo.errors import InputError, require_choice
from gwtopo.statistics.network.geometry import SITES
from gwtopo.strain.config import InjectionSettings, SearchConfig


def chosen_signals(
    config: SearchConfig, population: str | None, detectors: Sequence[str]
) -> InjectionSettings:
    """The settings with the `population` to inject, once it is clear that it can be."""
    from gwtopo.simulation.populations import POPULATIONS  # a plain search needs no waveforms

    population = population or config.injections.population
    require_choice("population", population, POPULATIONS)
    if len(detectors) > 1 and (unknown := [name for name in detectors if name not in SITES]):
        raise InputError(
            f"--inject needs to know where {unknown[0]} is: name it as one of {', '.join(SITES)}"
        )
    return config.injections.model_copy(update={"population": population})
