"""Which detector a series belongs to: by its own name, the user's, or that of its file."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations, count, pairwise, product
from pathlib import Path

from gwtopo.common.messages import note
from gwtopo.errors import InputError, some
from gwtopo.io.strain.stretch import GpsSpan, Stretch

#: Stretches that are known to be of one detector.
Series = list[Stretch]

#: A detector as a word of its own. In lower case, "v1" is more often a version.
_WORD = re.compile(
    r"(?<![A-Za-z0-9])([HLVKG]1|H2|[hl]1|(?i:hanford|livingston|virgo))(?![A-Za-z0-9])"
)

#: The field's way to name a file (LIGO-T050017): site, description, GPS start and seconds.
_CONVENTION = re.compile(r"([A-Z]+)-([^-]+)-(\d{9,10})-(\d+)\.")


def detector_in(name: str) -> str:
    """The detector at the head of a name such as ``H1:GWOSC-STRAIN``, or its only one elsewhere."""
    head = re.match(r"([A-Z]\d)(?:$|[:/_-])", name)
    return head[1] if head else _as_a_word(name)


def _as_a_word(name: str) -> str:
    words = _WORD.findall(name)
    found = {word.upper() if len(word) == 2 else f"{word[0].upper()}1" for word in words}
    return found.pop() if len(found) == 1 else ""


def detector_of_file(path: Path) -> str:
    """The detector that a file's name shows, or else its folder's."""
    if match := _CONVENTION.match(path.name):
        return detector_at(match[1], match[2])
    return _as_a_word(path.name) or _as_a_word(path.parent.name)


def detector_at(site: str, description: str) -> str:
    """``H`` and ``H1_HOFT_C00`` give H1. Several sites give none."""
    if len(site) > 1:
        return ""
    return description[:2] if re.match(rf"{re.escape(site)}\d", description) else f"{site}1"


def span_of_file(path: Path) -> GpsSpan | None:
    """The GPS span that a file's name shows."""
    match = _CONVENTION.match(path.name)
    return (float(match[3]), float(match[3]) + float(match[4])) if match else None


def with_detectors(files: Sequence[list[Stretch]], names: Sequence[str]) -> list[Stretch]:
    """All the stretches of the `files`, each with a detector. `names` are the user's."""
    every = [series for stretches in files for series in _side_by_side(stretches)]
    own = {series[0].detector for series in every} - {""}
    unnamed = [series for series in every if not series[0].detector]
    if len(names) == len(every):
        _require_agreement(every, names)
        names = [name for name, series in zip(names, every, strict=True) if not series[0].detector]
    if len(names) == len(unnamed):
        groups = unnamed
    else:
        groups = _in_sequences(unnamed)
        if len(names) > len(groups):
            names = _not_for_named_files(names, own, len(groups))
    named = [stretch for series in every if series[0].detector for stretch in series]
    for group, name in zip(groups, _names_of(groups, names, own), strict=True):
        named += [replace(stretch, detector=name) for stretch in group]
    return named


def _side_by_side(stretches: list[Stretch]) -> list[Series]:
    """A file's series: one for each detector, and for each of unnamed keys that share a time."""
    unnamed = [stretch for stretch in stretches if not stretch.detector]
    are_apart = _overlap_within(unnamed)
    found: dict[tuple[str, str], Series] = {}
    for stretch in stretches:
        key = stretch.key if are_apart and not stretch.detector else ""
        found.setdefault((stretch.detector, key), []).append(stretch)
    return list(found.values())


def _require_agreement(every: Sequence[Series], names: Sequence[str]) -> None:
    for (first, *_), name in zip(every, names, strict=True):
        if first.detector not in ("", name):
            raise InputError(
                f"{first.path}: says that it holds {first.detector}, so --detector cannot make it "
                f"{name}. That flag is for files that name no detector"
            )


def _not_for_named_files(names: Sequence[str], own: set[str], wanted: int) -> list[str]:
    """The `wanted` number of names, if the rest just repeat those that files give themselves."""
    others = [name for name in names if name not in own]
    if len(others) != wanted or not own <= set(names):
        raise InputError(
            f"--detector gives {some(names)}, but the files hold {wanted or 'no'} series without a "
            f"name" + f", and name {some(sorted(own))} themselves" * bool(own)
        )
    return others


def _in_sequences(unnamed: Sequence[Series]) -> list[Series]:
    """Join the series that are one detector: by the names of their files, or by their times."""
    by_name: dict[str, Series] = {}
    for series in unnamed:
        by_name.setdefault(detector_of_file(series[0].path), []).extend(series)
    clear = {name: group for name, group in by_name.items() if name and not _overlap_within(group)}
    rest = [series for series in unnamed if detector_of_file(series[0].path) not in clear]
    for groups in _groupings(rest):
        is_sequence = not any(map(_overlap_within, groups))
        if is_sequence and all(_overlap(*pair) for pair in combinations(groups, 2)):
            firsts = [id(series[0]) for series in unnamed]
            return sorted([*clear.values(), *groups], key=lambda g: firsts.index(id(g[0])))
    raise InputError(
        f"{some([series[0].path.name for series in rest])}: nothing shows which are of one "
        "detector. Give --detector once for each, or put H1, L1 and so on in their names"
    )


def _groupings(unnamed: Sequence[Series]) -> Iterator[list[Series]]:
    """Ways in which files may belong together, the likeliest first."""
    paths = [series[0].path for series in unnamed]
    unnumbered = [path.parent / re.sub(r"[\d_.-]+$", "", path.stem) for path in paths]
    less_a_number = [path.parent / re.sub(r"\d+$", "", path.stem) for path in paths]
    columns = [series[0].key for series in unnamed]
    folders = [path.parent for path in paths]
    for labels in ([""] * len(paths), unnumbered, less_a_number, folders, columns):
        groups: dict[object, Series] = {}
        for label, series in zip(labels, unnamed, strict=True):
            groups.setdefault(label, []).extend(series)
        yield list(groups.values())
    # In the order given, a detector's files go on until time turns back.
    in_order: list[Series] = []
    for series in unnamed:
        if not in_order or _overlap(series, in_order[-1]):
            in_order.append([])
        in_order[-1] += series
    yield in_order


def _overlap(one: Series, other: Series) -> bool:
    return any(a.overlaps(b) for a, b in product(one, other))


def _overlap_within(stretches: Series) -> bool:
    in_time = sorted(stretches, key=lambda stretch: stretch.start)
    return any(a.overlaps(b) for a, b in pairwise(in_time))


def _names_of(groups: Sequence[Series], names: Sequence[str], own: set[str]) -> Iterator[str]:
    """The user's `names` in turn. Too few go to the files whose names show no detector."""
    paths = [group[0].path for group in groups]
    shown = [detector_of_file(path) if paths.count(path) == 1 else "" for path in paths]
    shown = [name if shown.count(name) == 1 else "" for name in shown]
    if len(names) != shown.count(""):
        shown[: len(names)] = [""] * len(names)
    given = iter(names)
    taken = {*own, *names, *shown}
    spare = (name for number in count(1) if (name := f"X{number}") not in taken)
    for (first, *_), by_file in zip(groups, shown, strict=True):
        if by_file:
            note(f"{first.path}: taken as {by_file}, by its path")
        if name := by_file or next(given, ""):
            yield name
            continue
        if paths.count(first.path) > 1 and not first.key.isdigit():
            keys = [group[0].key for group in groups if group[0].path == first.path]
            raise InputError(
                f"{first.path}: pick the strain with --channel, or give --detector for each of "
                f"{some(keys)}"
            )
        yield next(spare)
