"""Which sets of sources a search is asked to inject. LAL is loaded only if there are any."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from gwtopo.errors import InputError
from gwtopo.io.stored.overwriting import InputFile
from gwtopo.io.strain import Network
from gwtopo.statistics.network.geometry import SITES
from gwtopo.strain.chunks import Span
from gwtopo.strain.config import SearchConfig
from gwtopo.strain.injections.sets import Sources
from gwtopo.strain.segments import coincident, contains, covered

if TYPE_CHECKING:
    from gwtopo.strain.injections.listed import Listed

#: The strain is looked at around so many of a table's sources, before any long work.
_TRIED = 3


def chosen_sets(
    config: SearchConfig,
    network: Network,
    inject: bool = False,
    population: str | Sequence[str] | None = None,
    injections: Any = None,
) -> list[Sources]:
    """All that these arguments of a search ask for, once it is clear that they can be injected."""
    tables = _named(injections)
    populations = population_names(population) or [config.injections.population] * bool(inject)
    if not (populations or tables):
        return []
    from gwtopo.io.sources.tables import read_given
    from gwtopo.strain.injections.checks import checked_sources, read_wave
    from gwtopo.strain.injections.drawn import Drawn

    if len(network) > 1:
        _require_sites(network)
    sets: list[Sources] = [Drawn.of_population(name, config) for name in populations]
    for name, source in tables:
        given = read_given(source, f"the table {name!r}")
        if given.is_waveform:
            sets.append(Drawn.of_wave(name, read_wave(given), config))
            continue
        if "ra" in given.frame:
            _require_sites(network)
        listed = checked_sources(given, name, config)
        _require_feasible(listed, network, config)
        sets.append(listed)
    return sets


def injection_inputs(injections: Any) -> list[InputFile]:
    """The files among the argument `injections`, which a search must not write over."""
    paths = (source for _, source in _named(injections) if isinstance(source, Path))
    return [InputFile("the injections", path) for path in paths]


def waveform_inputs(sets: Sequence[Sources]) -> list[InputFile]:
    """Likewise, the files that those name."""
    return [InputFile("an injected waveform", path) for sources in sets for path in sources.files]


def population_names(population: Any) -> list[str]:
    """From one, a list of them, or None."""
    several = isinstance(population, list | tuple)
    return list(
        dict.fromkeys(str(name) for name in (population if several else [population]) if name)
    )


def _named(injections: Any) -> list[tuple[str, Any]]:
    """From a path or a DataFrame, a list of them, or a dict of them by name."""
    if injections is None:
        return []
    if isinstance(injections, Mapping):
        pairs = list(injections.items())
    else:
        several = isinstance(injections, list | tuple)
        pairs = [(None, each) for each in (injections if several else [injections])]
    named = []
    for name, source in pairs:
        if isinstance(source, str | os.PathLike):
            path = Path(source).expanduser()
            named.append((_as_file_name(name or path.stem), path))
        elif isinstance(source, pd.DataFrame):
            named.append((_as_file_name(name or "sources"), source))
        else:
            raise InputError(
                "injections must be a path or a DataFrame, or a list or dict of them, and not "
                f"{type(source).__name__}"
            )
    return named


def _as_file_name(name: object) -> str:
    return re.sub(r"[^\w.+-]+", "_", str(name)).strip("._+-")[:60] or "sources"


def _require_sites(network: Network) -> None:
    if unknown := [name for name in network if name not in SITES]:
        raise InputError(
            f"injections need to know where {unknown[0]} is: name it as one of {', '.join(SITES)}"
        )


def _require_feasible(listed: "Listed", network: Network, config: SearchConfig) -> None:
    """Refuse a table of other times, a model that LAL cannot run, and strain of no known scale."""
    times = listed.table["time"]
    spans = coincident(covered(network))
    is_within = contains(spans, times.to_numpy())
    if not is_within.any():
        searched = f"lies from {spans.min():.0f} to {spans.max():.0f}" if len(spans) else "is none"
        raise InputError(
            f"{listed.origin}: none of its sources, from GPS {times.min():.0f} to "
            f"{times.max():.0f}, falls in the time that can be searched, which {searched}"
        )
    listed.try_models()
    spread = times[is_within].iloc[:: is_within.sum() // _TRIED + 1]
    tried = [time for number, time in spread.items() if listed.needs_units(number)]
    reasons = [own for time in tried if (own := _why_unphysical(network, config, time)) is not None]
    if reasons and all(reasons):
        raise InputError(
            f"{listed.origin}: {reasons[0]}, so a distance or an hrss has no meaning in it. "
            "Search the strain as it was recorded, or within the band that is left of it; or "
            "give each source only an snr"
        )


def _why_unphysical(network: Network, config: SearchConfig, time: float) -> str | None:
    """As `Reception.unphysical`; None if no detector is live at that time."""
    from gwtopo.strain.injections.signals import Reception, live_at, with_noise

    span = Span.of(config, network, int(time), int(time) + 1)
    whites = with_noise({name: span.whiten(name) for name in span.network})
    if not live_at(whites, time, config.sample_rate).any():
        return None
    return Reception.of(whites, config, time, (0, 0), time).unphysical
