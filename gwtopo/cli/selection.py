"""The options that say what to take from a recording's file, for one file or a folder of them."""

from typing import TYPE_CHECKING, Annotated

from typer import Option

from gwtopo.errors import InputError

if TYPE_CHECKING:
    from gwtopo.io.recordings.channels import ReadOptions

Channels = Annotated[
    str | None,
    Option(metavar="LIST", help="Of recordings, by name or number: Fp1,Cz or 1-8. Default: all."),
]
TimeColumn = Annotated[
    str | None, Option(metavar="NAME|N|none", help="Which column of a table holds the times.")
]
TimeUnit = Annotated[
    str | None, Option(metavar="UNIT", help="Of a table's times: s, ms, us, ns, min, h or d.")
]
DecimalMark = Annotated[
    str | None, Option(metavar="point|comma", help="For a table in which 12,5 could be either.")
]
Variable = Annotated[str | None, Option(metavar="NAME", help="Which variable of a .mat file.")]


def select(
    channels: str | None,
    time_column: str | None,
    time_unit: str | None,
    decimal_mark: str | None,
    variable: str | None,
) -> "ReadOptions":
    from gwtopo.io.recordings.channels import ReadOptions

    names = None if channels is None else tuple(name.strip() for name in channels.split(","))
    if names and not all(names):
        raise InputError(f"--channels takes names or numbers between commas, not {channels!r}")
    return ReadOptions(names, time_column, time_unit, decimal_mark, variable)


def as_flags(selection: "ReadOptions") -> list[str]:
    """The flags that give `selection` again, for a job's command line."""
    values = vars(selection) | {"channels": ",".join(selection.channels or ())}
    return [f"--{key.replace('_', '-')}={value}" for key, value in values.items() if value]
