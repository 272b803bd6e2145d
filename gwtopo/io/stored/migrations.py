"""The one door for stored files. Whatever an earlier release wrote comes out in today's format.

Each function takes a file's content as plain values, and changes no file. No other code asks for
a version. To change a format, raise its number here, and add a step for the one before.
"""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

from gwtopo.common.messages import warn
from gwtopo.errors import InputError

Content = dict[str, Any]

_KEY = "format_version"

#: Today's formats. A manifest's is that of its whole folder, be it a run's or a search's.
_FORMATS = {"manifest": 3, "model": 2, "settings": 1, "cluster": 1, "corpus": 1}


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
    return _unstamped(content) | {"config": _unstamped(content["config"])}


def _manifest_with_kind(content: Content) -> Content:
    """In format 1, a search had the keys of a run, and counted each of its chunks as an event."""
    if not content.get("strain"):
        return content | {"kind": "run"}
    whitening = content["spectrum"]["origin"]
    return content | {"kind": "search", "chunk_count": content["events"], "whitening": whitening}


def part_record(content: Content) -> Content:
    """Format 1 had a weak checksum for each event. Each becomes an empty digest."""
    checksums = content.get("checksums", [])
    record = {key: value for key, value in content.items() if key != "checksums"}
    return record | {"digests": content.get("digests") or [""] * len(checksums)}


def model(content: Content, origin: object) -> Content:
    """Format 1 had no Bayes factor."""
    if require_known("model", content, origin) < 2:
        content = {"bayes_weight": 0.0} | content
    return _unstamped(content)


def settings(content: Content, origin: object) -> Content:
    """A preset, or a user's changes to one."""
    require_known("settings", content, origin)
    return _unstamped(content)


def cluster(content: Content, origin: object) -> Content:
    """Earlier releases had a key that could turn off TLS."""
    require_known("cluster", content, origin)
    content = _unstamped(content)
    if content.pop("tls", True) is False:
        warn(f"{origin}: tls = false is ignored, for Dask's workers always require a key")
    return content
