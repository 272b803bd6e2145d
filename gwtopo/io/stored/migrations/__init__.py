"""The one door for stored files. Whatever an earlier release wrote comes out in today's format.

Each function takes a file's content as plain values, and changes no file. No other code asks for
a version. To change a format, raise its number here, and add a step for the one before.
"""

from collections.abc import Iterable, Mapping
from itertools import pairwise
from numbers import Integral
from pathlib import PurePath
from typing import Any

import numpy as np

from gwtopo.common.messages import warn
from gwtopo.errors import InputError
from gwtopo.io.settings import flatten

Content = dict[str, Any]

_KEY = "format_version"

#: Today's formats. A manifest's is that of its whole folder, be it a run's or a search's.
_FORMATS = {"manifest": 3, "search": 1, "model": 4, "settings": 1, "cluster": 1, "corpus": 1}

#: Likewise, of files whose format no code of ours depends on.
_FORMATS |= {"metrics": 1, "waveforms": 1, "simulation": 1, "sweep": 1, "arrays": 1}

#: The preset of the coincident search, which is gone, and the settings that only it had.
_COINCIDENT_PRESET = "search-coincident"
_COINCIDENT_KEYS = ("data", "scan", "views", "search.core")
_COINCIDENT_IS_GONE = "the coincident search has been removed"

#: The defaults of a search that have been corrected since, as they were.
_EARLIER_DEFAULTS = {
    "search.confident": 0.1,
    **{f"seeds.chirp{mass}.prior": 1.0 for mass in (42, 28, 20, 14)},
    "seeds.chirp9.prior": 0.0,
    "seeds.chirp9.screen": None,
    "search.least_loudness": 1.1,
}


def stamp(kind: str) -> Content:
    """The entry by which a new file of some `kind` states its format."""
    return {_KEY: _FORMATS[kind]}


def require_known(kind: str, content: Mapping[str, Any], origin: object) -> int:
    """The format of `content`. A later one is refused, before its keys are taken for mistakes."""
    version = content.get(_KEY, 1)
    if not isinstance(version, Integral) or int(version) < 1:
        raise InputError(f"{origin}: {_KEY} = {version!r}: must be a whole number, 1 or more")
    if int(version) > _FORMATS[kind]:
        raise InputError(f"{origin}: written by a newer gwtopo; upgrade to read it")
    return int(version)


def _unstamped(content: Mapping[str, Any]) -> Content:
    return {key: value for key, value in content.items() if key != _KEY}


def manifest(content: Content, origin: object) -> Content:
    """Raises KeyError or TypeError for what is no manifest."""
    version = require_known("manifest", content, origin)
    if version < 2:
        content = _manifest_with_kind(content)
    if version < 3 and content["kind"] == "run":
        content = content | {"definition": "unknown"}  # so an unfinished run begins again
    config = _unstamped(content["config"])
    if version < 3 and content["kind"] == "search":
        config = {"method": "coincident" if "scan" in config else "coherent"} | config
    return _unstamped(content) | {"config": config}


def _manifest_with_kind(content: Content) -> Content:
    """In format 1, a search had the keys of a run, and counted each of its chunks as an event."""
    if not content.get("strain"):
        return content | {"kind": "run"}
    whitening = content["spectrum"]["origin"]
    return content | {"kind": "search", "chunk_count": content["events"], "whitening": whitening}


def chosen_settings(config: Content) -> Content:
    """By dotted keys, those of an earlier release's search that a new default does not replace."""
    flat = flatten(config)
    return {key: own for key, own in flat.items() if own != _EARLIER_DEFAULTS.get(key, ...)}


def chunks_off_the_grid(spans: Iterable[tuple[int, int]], size: int) -> list[tuple[int, int]]:
    """The chunks of a search whose manifest has no identities. It cut each span evenly."""
    chunks: list[tuple[int, int]] = []
    for start, end in spans:
        edges = np.linspace(start, end, max(1, round((end - start) / size)) + 1)
        chunks += pairwise(np.rint(edges).astype(int).tolist())
    return chunks


def part_record(content: Content) -> Content:
    """Format 1 had a weak checksum for each event. Each becomes an empty digest.

    Before format 3, a search's details stood among the other keys, empty in a run. At first
    its clock did not count the slides, of which there was at most one for each further step.
    """
    record = dict(content)
    checksums = record.pop("checksums", [])
    record["digests"] = record.get("digests") or [""] * len(checksums)
    if "details" not in record:
        details = {key: record.pop(key, []) for key in ("gates", "traces", "clock", "injections")}
        record["details"] = details
    if clock := record["details"].get("clock"):
        clock = {"slides": round(clock["period"] / clock["step"]) - 1} | clock
        record["details"] = record["details"] | {"clock": clock}
    return record


def noise(content: Content) -> Content:
    """A run's ``noise.json``. At first no run looked for glitches, evened a drift or predicted."""
    conditioning = content["conditioning"]
    if conditioning:
        conditioning = {"drift_width": None, "error_filters": None} | conditioning
    return {"is_quiet": False} | content | {"conditioning": conditioning}


def search_summary(content: Content, origin: object) -> Content:
    """A finished search's ``search.json``.

    At first it listed no gates and nothing left out, and no length of background was asked for.
    """
    require_known("search", content, origin)
    return {"gates": [], "candidates": [], "left_out": [], "wanted_time": 0.0} | _unstamped(content)


def injection_attributes(content: Mapping[Any, Any]) -> dict[Any, Any]:
    """Those of a table of injections. At first a search kept one set, which had none."""
    return {"name": "injections", "stamp": "", "left_out": {}} | dict(content)


def model(content: Content, origin: object) -> Content:
    """Format 1 had no Bayes factor. Format 2 had an outline of its spectrum, with its path.

    Before format 4, a model did not know its training events.
    """
    if require_known("model", content, origin) < 2:
        content = {"bayes_weight": 0.0} | content
    match content:
        case {"training": {"whitening": {"asd": asd, "file": file}, **training}}:
            outline = {"asd": asd, "run": file and str(PurePath(str(file)).parent)}
            content = content | {"training": training, "whitening": outline}
    return _unstamped(content)


def require_preset_kept(name: str) -> None:
    """Refuse the name of a preset that an earlier release had."""
    if name == _COINCIDENT_PRESET:
        raise InputError(
            f"{name}: {_COINCIDENT_IS_GONE}. Use the preset 'search', which finds fainter "
            "signals, and a new folder"
        )


def settings(content: Content, origin: object, implied_base: str = "") -> Content:
    """A preset, or a user's changes to one. These are to `implied_base` if they name no base."""
    require_known("settings", content, origin)
    content = _unstamped(content)
    if content.get("base", implied_base) in ("search", _COINCIDENT_PRESET):
        return _without_coincident_settings(content, origin)
    return content


def _without_coincident_settings(content: Content, origin: object) -> Content:
    """The keys of whitening, of the null, and of chunks, clusters and slides mean what they did."""
    dropped = [
        key
        for key in flatten(content)
        if any(f"{key}.".startswith(f"{gone}.") for gone in _COINCIDENT_KEYS)
    ]
    if dropped or content.get("base") == _COINCIDENT_PRESET:
        ignored = f" These keys are ignored: {', '.join(dropped)}." if dropped else ""
        warn(
            f"{origin}: {_COINCIDENT_IS_GONE}, so this sets up the coherent one.{ignored} "
            "To silence this, keep only the other keys, with base = 'search'"
        )
    kept = {key: value for key, value in content.items() if key not in _COINCIDENT_KEYS}
    if isinstance(table := kept.get("search"), dict):
        kept["search"] = {key: value for key, value in table.items() if key != "core"}
    return kept | {"base": "search"}


def cluster(content: Content, origin: object) -> Content:
    """Earlier releases had a key that could turn off TLS."""
    require_known("cluster", content, origin)
    content = _unstamped(content)
    if content.pop("tls", True) is False:
        warn(f"{origin}: tls = false is ignored, for Dask's workers always require a key")
    return content
