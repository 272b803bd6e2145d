"""Mark on the strain which of its time was not chosen, and why.

Strain outside the chosen segments may be bad, so it is a gap. What is vetoed, or lies before the
start or after the end, is whitened with the rest, so that it costs no more than its own seconds.
"""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from igwn_segments import segment, segmentlist

from gwtopo.common.findings import INPUT, Finding
from gwtopo.errors import InputError, suggest
from gwtopo.io.strain.choice import Rule, TimeChoice
from gwtopo.io.strain.gps import LATEST
from gwtopo.io.strain.quality import reason_of_flag
from gwtopo.io.strain.segment_lists.listed import EVERY, Listed
from gwtopo.io.strain.stretch import AFTER, BEFORE, OUTSIDE, GpsSpan, Stretch, joined, within

VETOED = "it is vetoed"

#: What is left out is widened to this many steps a second, so that it ends on the search's samples.
_GRID = 1024

#: Of a long veto, only so many seconds at either end are whitened, or it might spoil the spectrum.
#: That leaves every segment beside it long enough to whiten. A veto is long if it has room for 3.
_WHITENED_END = 6

#: GWOSC's timelines list the time that *passes* these flags.
_PASSING = re.compile(r"[A-Z]\d_(DATA|\w+_CAT\d|NO_\w+_HW_INJ)")


def chosen_time(
    choice: TimeChoice, stretches: Sequence[Stretch], required: Sequence[str]
) -> tuple[list[Stretch], list[Finding]]:
    """The `stretches` with their `unchosen` and `skipped` spans, and any doubts about the lists.

    They must still have all their files' flags, of which the search has `required` some.
    """
    network: dict[str, list[Stretch]] = {}
    for stretch in stretches:
        network.setdefault(stretch.detector, []).append(stretch)
    rules = [_for_known_detector(rule, list(network)) for rule in choice.rules]
    _require_time_to_search(rules, network)
    doubts = [doubt for rule in rules for doubt in _doubts(rule, network)]
    marked = []
    for detector, own in network.items():
        applying = [rule for rule in rules if rule.detector in (EVERY, detector)]
        marked += _marked(own, applying, required)
    return marked, doubts


def _for_known_detector(rule: Rule, detectors: list[str]) -> Rule:
    spellings = {name.upper(): name for name in (EVERY, *detectors)}
    if rule.detector.upper() not in spellings:
        raise InputError(
            f"{rule}: is for {rule.detector!r}, of which there is no strain. "
            f"{suggest(rule.detector, detectors)}"
        )
    return replace(rule, detector=spellings[rule.detector.upper()])


def _marked(stretches: list[Stretch], rules: list[Rule], required: Sequence[str]) -> list[Stretch]:
    """Those of one detector, by the `rules` that apply to it."""
    limits = _limits(stretches[0].detector, rules)
    vetoes = _vetoes(stretches, rules)
    flagged = (span for s in stretches for span in s.requiring(required).glitchy)
    short_or_long = joined([*flagged, *(span for spans in vetoes.values() for span in spans)])
    middles = [
        (math.ceil(start) + _WHITENED_END, math.floor(end) - _WHITENED_END)
        for start, end in short_or_long
        if end - start > 3 * _WHITENED_END
    ]
    skipped = joined([*limits[OUTSIDE], *middles])
    marked = []
    for stretch in stretches:
        span = stretch.start, stretch.end
        own = {reason: within(spans, *span) for reason, spans in (limits | vetoes).items()}
        unchosen = {reason: spans for reason, spans in own.items() if spans}
        marked.append(replace(stretch, unchosen=unchosen, skipped=within(skipped, *span)))
    return marked


def _limits(detector: str, rules: list[Rule]) -> dict[str, tuple[GpsSpan, ...]]:
    """By reason. Lists for the same detectors add up. Those for all, and its own, both apply."""
    times = [(rule.option, rule.value) for rule in rules if isinstance(rule.value, float)]
    inside: dict[str, list[GpsSpan]] = {}
    for rule in rules:
        if rule.option == "segments":
            inside.setdefault(rule.detector, []).extend(_listed(rule, detector))
    all_time = _segments([(0, LATEST)])
    return {
        BEFORE: _widened((0, time) for option, time in times if option == "start"),
        AFTER: _widened((time, LATEST) for option, time in times if option == "end"),
        OUTSIDE: _widened(gap for own in inside.values() for gap in all_time - _segments(own)),
    }


def _vetoes(stretches: list[Stretch], rules: list[Rule]) -> dict[str, tuple[GpsSpan, ...]]:
    """By reason: the flags of the files first, and then the lists."""
    found = {}
    for flag in sorted({rule.value for rule in rules if isinstance(rule.value, str)}):
        for stretch in stretches:
            if flag not in stretch.failing:
                others = suggest(flag, stretch.failing) if stretch.failing else "It has no flags."
                raise InputError(
                    f"{flag}: is no file, and no quality flag of {stretch.path}. {others}"
                )
        found[reason_of_flag(flag)] = joined(span for s in stretches for span in s.failing[flag])
    lists = [_listed(rule, stretches[0].detector) for rule in rules if rule.option == "veto"]
    return found | {VETOED: _widened(span for spans in lists for span in spans)}


def _listed(rule: Rule, detector: str) -> tuple[GpsSpan, ...]:
    if not isinstance(rule.value, Listed):
        return ()
    return rule.value.spans.get(EVERY, ()) + rule.value.spans.get(detector.upper(), ())


def _segments(spans: Iterable[GpsSpan]) -> segmentlist:
    return segmentlist(map(segment, spans)).coalesce()


def _widened(spans: Iterable[GpsSpan]) -> tuple[GpsSpan, ...]:
    return joined(
        (math.floor(start * _GRID) / _GRID, math.ceil(end * _GRID) / _GRID) for start, end in spans
    )


def _given(rule: Rule, network: dict[str, list[Stretch]]) -> dict[str, segmentlist]:
    """The strain of each detector that a `rule` is for."""
    return {
        name: _segments((stretch.start, stretch.end) for stretch in own)
        for name, own in network.items()
        if rule.detector in (EVERY, name)
    }


def _extent(lists: Iterable[Iterable[GpsSpan]]) -> GpsSpan:
    starts, ends = zip(*(span for spans in lists for span in spans), strict=True)
    return min(starts), max(ends)


def _in_words(span: GpsSpan) -> str:
    return f"GPS {span[0]:.13g} to {span[1]:.13g}"


def _require_time_to_search(rules: list[Rule], network: dict[str, list[Stretch]]) -> None:
    """Refuse a start, an end or the lists of some detectors, if they alone leave no strain."""
    for rule in rules:
        given = _given(rule, network)
        first, last = extent = _extent(given.values())
        strain = f"the strain, which is from {_in_words(extent)}"
        if isinstance(rule.value, float):
            if rule.value >= last if rule.option == "start" else rule.value <= first:
                raise InputError(f"{rule}: leaves none of {strain}")
        elif rule.option == "segments":
            alike = [r for r in rules if (r.option, r.detector) == (rule.option, rule.detector)]
            listed = {name: [span for r in alike for span in _listed(r, name)] for name in given}
            if not any(listed.values()):
                raise InputError(f"{rule}: lists no segments of {' or '.join(given)}")
            if name := next((name for name, spans in listed.items() if not spans), None):
                raise InputError(
                    f"{rule}: lists no segments of {name}. Add them, or say which detector the "
                    f"list is for, as in {next(filter(listed.get, listed))}:{rule}"
                )
            if not any(_segments(listed[name]) & given[name] for name in given):
                extent = _extent(listed.values())
                raise InputError(f"{rule}: its segments, in {_in_words(extent)}, miss {strain}")


def _doubts(rule: Rule, network: dict[str, list[Stretch]]) -> Iterator[Finding]:
    """About a list of vetoes. It may well have none in the strain, but then it lies around that."""
    if rule.option != "veto" or not isinstance(rule.value, Listed):
        return
    given = _given(rule, network)
    listed = {name: _segments(_listed(rule, name)) for name in given}
    vetoed = sum(abs(listed[name] & given[name]) for name in given)
    if _PASSING.fullmatch(rule.value.flag):
        cause = f"{rule}: GWOSC lists the time that passes {rule.value.flag}, not that which fails"
        if 2 * vetoed > sum(map(abs, given.values())):
            raise InputError(f"{cause}. Give it by --segments")
        yield Finding(INPUT, cause, "It is vetoed all the same", warning=True)
    if not any(listed.values()):
        cause = f"{rule}: lists no vetoes of {' or '.join(given)}"
        yield Finding(INPUT, cause, warning=True)
    elif not vetoed:
        extent, strain = _extent(listed.values()), _extent(given.values())
        cause = (
            f"{rule}: its vetoes, in {_in_words(extent)}, miss the strain, in {_in_words(strain)}"
        )
        is_apart = extent[1] <= strain[0] or extent[0] >= strain[1]
        yield Finding(INPUT, cause, "Check that they are GPS seconds" * is_apart, warning=is_apart)
