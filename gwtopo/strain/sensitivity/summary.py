"""All that a set of injections shows, as text, alike in the terminal and in the report."""

from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd

from gwtopo.common.text_tables import format_table
from gwtopo.errors import InputError
from gwtopo.strain.sensitivity import amplitudes
from gwtopo.strain.sensitivity.efficiency import FEWEST, halves, shares_found
from gwtopo.strain.sensitivity.rates import RateChoice, Rates, chosen_rates
from gwtopo.strain.sensitivity.volumes import sensitive_volumes
from gwtopo.strain.wording import left_out_in_words

#: A set with more shapes than this is taken as a whole.
_MOST_SHAPES = 24

_MPC3_IN_GPC3 = 1e9


class Table(NamedTuple):
    caption: str
    header: list[str]
    rows: list[list[str]]


@dataclass(frozen=True)
class Summary:
    tables: list[Table] = field(default_factory=list)
    withheld: list[str] = field(default_factory=list)  #: why a figure is lacking, in a sentence

    def __str__(self) -> str:
        tables = (
            f"{caption}:\n{format_table(header, rows)}" for caption, header, rows in self.tables
        )
        return "\n\n".join([*tables, *self.withheld])


def summarise(
    injections: pd.DataFrame, deepest_time: float, live_time: float, far: RateChoice = None
) -> Summary:
    rates = chosen_rates(far, deepest_time)
    if injections.empty:
        why = left_out_in_words(injections) or "There is too little strain for any"
        return Summary(withheld=[f"No injection counts. {why}."])
    if not rates:
        return Summary(withheld=["There is too little strain for a background to rank injections."])
    summary = Summary([_shares(injections, rates)])
    measures = {"SNR at 50 %": lambda: _halves(injections, rates, "snr")}
    if (amplitude := natural_amplitude(injections)) == "distance":
        measures["sensitive volume"] = lambda: _volumes(injections, rates, live_time)
    elif amplitude == "hrss":
        measures["hrss at 50 %"] = lambda: _halves(injections, rates, "hrss")
    for name, measure in measures.items():
        try:
            summary.tables.append(measure())
        except InputError as error:
            summary.withheld.append(f"No {name} is given: {error}.")
    return summary


def natural_amplitude(injections: pd.DataFrame) -> str | None:
    """What the field quotes for such sources, if they have it: the distance, or else the hrss."""
    known = [x for x in ("distance", "hrss") if x in injections and injections[x].notna().any()]
    if known[:1] == ["hrss"] and amplitudes.is_by_volume(injections):
        return None
    return next(iter(known), None)


def natural_groups(injections: pd.DataFrame) -> str | None:
    """The column of shapes, if there are several: an hrss means little across them."""
    shapes = injections["shape"].nunique() if "shape" in injections else 0
    return "shape" if 1 < shapes <= _MOST_SHAPES else None


def _shares(injections: pd.DataFrame, rates: Rates) -> Table:
    shares = shares_found(injections, rates)
    table = shares.pivot_table("share", ["snr_from", "snr_to", "injected"], "far_per_hour")
    rows = [
        [f"{low} to {high:.0f}", f"{count:,}", *(f"{share:.2f}" for share in row)]
        for (low, high, count), row in table.iterrows()
    ]
    caption = "The share of injections found, by network SNR and false-alarm rate"
    return Table(caption, ["SNR", "injected", *rates.values()], rows)


def _halves(injections: pd.DataFrame, rates: Rates, against: str) -> Table:
    by = natural_groups(injections)
    found = halves(injections, rates, against, by)
    if found.empty:
        raise InputError(
            f"it takes {FEWEST} injections that are found and {FEWEST} that are missed, on both "
            "sides of the half; inject more, or over a wider range, as by injections.snr"
        )
    name, unit, form = ("SNR", "", ".1f") if against == "snr" else ("hrss", ", per root Hz", ".2e")
    groups = [by] if by else []
    rows = [
        [
            *(str(row[group]) for group in groups),
            rates[row["far_per_hour"]],
            _with_ends(form, row[against], row["low"], row["high"]),
        ]
        for row in found.sort_values([*groups, "far_per_hour"]).to_dict("records")
    ]
    caption = f"The {name} at which half are found, with its 95 % interval"
    return Table(caption, [*groups, "false alarms", name + unit], rows)


def _volumes(injections: pd.DataFrame, rates: Rates, live_time: float) -> Table:
    found = sensitive_volumes(injections, rates, live_time)
    if found.empty:
        raise InputError(f"it takes {FEWEST} injections that are found")

    def cell(row: dict, name: str, form: str, unit: float = 1) -> str:
        values = (row[name + end] / unit for end in ("", "_low", "_high"))
        return "> " * row["is_limit"] + _with_ends(form, *values)

    rows = [
        [
            rates[row["far_per_hour"]],
            f"{row['found']:,}",
            cell(row, "distance", ",.0f" if row["distance"] >= 100 else ".3g"),
            cell(row, "volume_time", ".3g", _MPC3_IN_GPC3),
        ]
        for row in found.to_dict("records")
    ]
    header = ["false alarms", "found", "Mpc", "Gpc^3 yr"]
    caption = "The sensitive distance and volume-time, with their 95 % intervals"
    if found["volume"].isna().all():
        header, rows = header[:-1], [row[:-1] for row in rows]
        caption = "The sensitive distance in the sources' direction, with its 95 % interval"
    if found["is_limit"].any():
        caption += ". '>' marks a lower limit: the sources do not span all distances that count"
    return Table(caption, header, rows)


def _with_ends(form: str, value: float, low: float, high: float) -> str:
    return f"{value:{form}} [{low:{form}}, {high:{form}}]"
