"""A search's results, in files that other tools open. The file's ending chooses its format."""

import re
from collections.abc import Collection
from pathlib import Path

import pandas as pd

from gwtopo.errors import InputError, require_choice, suggest
from gwtopo.io.stored.manifests import SearchManifest
from gwtopo.io.stored.overwriting import InputFile, refuse_other_data, refuse_overwriting
from gwtopo.io.strain.segment_lists import write_segments
from gwtopo.strain.exports.tables import TABLE_ENDINGS, write_table
from gwtopo.strain.results import Results
from gwtopo.strain.segments import coincident, merged

_LIGOLW_ENDINGS = (".xml", ".xml.gz")
_LIST_ENDINGS = (".txt", ".seg")

#: The endings of each table's formats.
ENDINGS = {
    "triggers": (*TABLE_ENDINGS, *_LIGOLW_ENDINGS),
    "segments": (*_LIST_ENDINGS, ".csv"),
    "injections": TABLE_ENDINGS,
}


def chosen_table(path: Path, table: str | None, name: str | None, detector: str | None) -> str:
    """Which of `ENDINGS` is to be written, once it is clear that all the options suit it."""
    if table is None:
        is_list = detector is not None or _ending(path) in _LIST_ENDINGS
        table = "injections" if name is not None else "segments" if is_list else "triggers"
    require_choice("table", table, ENDINGS)
    if name is not None and table != "injections":
        raise InputError(f"--name chooses a set of injections, so it does not go with {table}")
    if detector is not None and table != "segments":
        raise InputError(f"--detector chooses whose segments, so it does not go with {table}")
    _require_ending(path, table, ENDINGS[table])
    return table


def _ending(path: Path) -> str:
    return ".xml.gz" if path.name.lower().endswith(".xml.gz") else path.suffix.lower()


def _require_ending(path: Path, table: str, endings: Collection[str]) -> None:
    if _ending(path) not in endings:
        raise InputError(
            f"{path}: the ending must name a format of {table}. {suggest(_ending(path), endings)}"
        )


def require_writable(path: Path, table: str, manifest: SearchManifest) -> None:
    """Refuse to write over an input of the search, a file of any search, or other HDF5 data."""
    inputs = [InputFile("the strain", name) for name in manifest.input.split(", ")]
    inputs += [InputFile("an input of the search", name) for name in manifest.input_files]
    refuse_overwriting([path], inputs)
    refuse_other_data(path, table)


def export_triggers(path: Path, results: Results, manifest: SearchManifest) -> int:
    """Each of these returns the number of rows that it wrote."""
    if _ending(path) in _LIGOLW_ENDINGS:
        from gwtopo.strain.exports.ligolw import write_ligolw  # it imports LAL

        write_ligolw(path, results, manifest)
    else:
        write_table(path, "triggers", results.triggers, _about(results, manifest))
    return len(results.triggers)


def export_injections(
    path: Path, injections: pd.DataFrame, results: Results, manifest: SearchManifest
) -> int:
    write_table(path, "injections", injections, _about(results, manifest))
    return len(injections)


def export_segments(path: Path, results: Results, detector: str | None) -> int:
    """Those of the live time, or all in which one `detector` was searched."""
    live = {name: merged(spans) for name, spans in results.segments.items()}
    if detector is not None:
        require_choice("detector", detector, live)
    spans = coincident(live) if detector is None else live[detector]
    write_segments(path, spans)
    return len(spans)


def _about(results: Results, manifest: SearchManifest) -> dict[str, str | float]:
    """What a reader needs to make sense of the rates."""
    aim = {f"sky_{name}": degrees for name, degrees in manifest.config.get("sky", {}).items()}
    chosen = {
        option: ", ".join(re.sub("[^:]*/", "", words) for words in given)  # without their folders
        for option, given in manifest.choice.items()
    }
    search = {
        "gwtopo_version": manifest.versions.get("gwtopo", ""),
        "method": manifest.config["method"],
        "detectors": ",".join(results.detectors),
        "live_time": results.live_time,
        "background_time": results.background_time,
    }
    return search | aim | chosen
