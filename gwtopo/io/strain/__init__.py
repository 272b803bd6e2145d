"""Continuous detector strain. A file's format is recognised by its content, never by its name."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path

import h5py
from numpy.lib.format import MAGIC_PREFIX

from gwtopo.common import limits
from gwtopo.common.files import absolute
from gwtopo.common.findings import INPUT, Finding
from gwtopo.common.messages import note
from gwtopo.errors import InputError, some, suggest
from gwtopo.io.strain import frames
from gwtopo.io.strain.choice import TimeChoice
from gwtopo.io.strain.chosen import chosen_time
from gwtopo.io.strain.hdf5 import hdf5_channels
from gwtopo.io.strain.lists import StrainFile, strain_files
from gwtopo.io.strain.memory import npy_channels
from gwtopo.io.strain.names import with_detectors
from gwtopo.io.strain.quality import USUAL_FLAGS, requiring, ruled_out
from gwtopo.io.strain.stretch import GpsSpan, LeftOut, NotStrainError, Stretch, UntimedError, joined
from gwtopo.io.strain.text import text_channels
from gwtopo.io.strain.times import Timing

#: Each detector's stretches, in order of time.
Network = dict[str, list[Stretch]]

_SPANS_SHOWN = 3


class GivenStrain(Network):
    """A network, with an account of all that was given for it and cannot be searched.

    A detector of which nothing is left is in `left_out` only.
    """

    def __init__(
        self, network: Network, left_out: list[LeftOut], doubts: list[Finding], choice: TimeChoice
    ) -> None:
        super().__init__(network)
        self.choice = choice  #: of time, which its stretches are marked with
        self.left_out = left_out  #: in order. One detector's spans do not overlap
        self.doubts = doubts  #: about bad files whose span nothing shows, and about lists of vetoes

    def findings(self) -> list[Finding]:
        """A note for each reason and the detectors that share its spans, and then the doubts."""
        grouped: dict[tuple[str, str], list[GpsSpan]] = {}
        for part in self.left_out:
            grouped.setdefault((part.detector, part.reason), []).append((part.start, part.end))
        alike: dict[tuple[str, tuple[GpsSpan, ...]], list[str]] = {}
        for (detector, reason), own in grouped.items():
            alike.setdefault((reason, joined(own)), []).append(detector)
        found = []
        for (reason, spans), detectors in alike.items():
            who = f"{' and '.join(detectors)} {'are' if len(detectors) > 1 else 'is'}"
            total = round(sum(end - start for start, end in spans), 3)
            shown = [f"{start:.13g} to {end:.13g}" for start, end in spans[:_SPANS_SHOWN]]
            where = ", ".join(shown + ["..."] * (len(spans) > _SPANS_SHOWN))
            cause = f"{who} left out for {total:.10g} s, at GPS {where}: {reason}"
            found.append(Finding(INPUT, cause))
        return found + self.doubts


@dataclass
class _Opened:
    """The files so far."""

    good: list[list[Stretch]] = field(default_factory=list)
    gaps: list[LeftOut] = field(default_factory=list)
    unplaced: list[str] = field(default_factory=list)

    def add(self, file: StrainFile, channels: Sequence[str], timing: Timing) -> None:
        """A bad file is a gap if it is a frame, or if a list or its name gives its span."""
        try:
            found = _contents(file.path, channels, timing)
        except InputError as error:
            is_unasked = file.is_found and not file.span
            if is_unasked and isinstance(error, NotStrainError):
                note(f"{file.path}: passed over, for it holds no strain")
            elif isinstance(error, UntimedError) or not (file.is_listed or file.path.exists()):
                raise
            elif file.span and file.detector:
                self.gaps.append(LeftOut(file.detector, *file.span, str(error)))
            elif file.span or file.path.suffix.lower() == ".gwf":
                self.unplaced.append(str(error))
            else:
                raise
            return
        if stretches := [part for part in found if isinstance(part, Stretch)]:
            self.good.append(stretches)
        gaps = [part for part in found if isinstance(part, LeftOut)]
        self.gaps += [gap for gap in gaps if gap.detector]
        self.unplaced += [gap.reason for gap in gaps if not gap.detector]


def _contents(path: Path, channels: Sequence[str], timing: Timing) -> list[Stretch | LeftOut]:
    try:
        with path.open("rb") as file:
            head = file.read(len(MAGIC_PREFIX))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
    found: Sequence[Stretch | LeftOut]
    if head.startswith(frames.MAGIC):
        found = frames.frame_channels(absolute(path), channels)
    elif head == MAGIC_PREFIX:
        found = npy_channels(absolute(path), timing)
    elif h5py.is_hdf5(path):
        found = hdf5_channels(absolute(path), timing)
    elif not head:
        raise InputError(f"{path}: is empty")
    else:
        found = text_channels(absolute(path))
    if not found:
        raise InputError(f"{path}: holds no frames")
    stretches = [part for part in found if isinstance(part, Stretch)]
    chosen = [stretch for stretch in stretches if stretch.key in channels] or stretches
    return [*_checked(chosen), *(part for part in found if isinstance(part, LeftOut))]


def _checked(stretches: list[Stretch]) -> list[Stretch]:
    for stretch in stretches:
        path = stretch.path
        rate = stretch.sample_rate
        if not (0 < rate <= limits.STRAIN_RATE and abs(rate - round(rate)) < 1e-6):
            raise InputError(
                f"{path}: the sample rate must be whole and at most {limits.STRAIN_RATE}: {rate}"
            )
        if not (0 <= stretch.start < 1e10 and stretch.length / rate <= limits.STRAIN_SECONDS):
            raise InputError(
                f"{path}: claims {stretch.length / rate:g} s from GPS {stretch.start}. The limits "
                f"are {limits.STRAIN_SECONDS:,} s, and a start from 0 to 1e10"
            )
    return [replace(stretch, sample_rate=round(stretch.sample_rate)) for stretch in stretches]


def open_network(
    inputs: Iterable[Path | Stretch | list[Stretch]],
    names: Sequence[str] = (),
    channels: Sequence[str] = (),
    timing: Timing | None = None,
    flags: Sequence[str] = USUAL_FLAGS,
    choice: TimeChoice | None = None,
) -> GivenStrain:
    """Group files, lists of files and series by detector. Strain must pass the quality `flags`.

    `names` are for the series that name no detector, and `timing` for those without times.
    A search gives the `choice` of its time.
    """
    timing = timing or Timing()
    opened = _Opened()
    for given in inputs:
        if isinstance(given, Path):
            for file in strain_files(given):
                opened.add(file, channels, timing)
        else:
            opened.good.append(_checked(given if isinstance(given, list) else [given]))
    # With next to nothing left, a bad file is a mistake in the input rather than a gap in it.
    faults = [gap.reason for gap in opened.gaps] + opened.unplaced
    if not opened.good or (opened.unplaced and len(opened.good) == 1):
        raise InputError(faults[0] if faults else "none of the files holds strain")

    stretches = with_detectors(opened.good, names)
    doubts = [Finding(INPUT, why, "It is left out", warning=True) for why in opened.unplaced]
    if choice:
        stretches, about_lists = chosen_time(choice, stretches, flags)
        doubts += about_lists
    stretches = [requiring(flags, stretch) for stretch in stretches]
    timing.require_agreement(stretches)
    found = sorted({stretch.key for stretch in stretches})
    if absent := [channel for channel in channels if channel not in found]:
        raise InputError(f"no file has the channel {absent[0]!r}. {suggest(absent[0], found)}")
    network: Network = {}
    for stretch in sorted(stretches, key=lambda stretch: (stretch.detector, stretch.start)):
        network.setdefault(stretch.detector, []).append(stretch)
    for detector, own in network.items():
        _require_one_series(detector, own)
    for gap in opened.gaps:
        _require_gap(gap, network)

    left_out = sorted({*opened.gaps, *(part for s in stretches for part in ruled_out(s))})
    usable = {name: own for name, own in network.items() if not all(map(_is_ruled_out, own))}
    if not usable:
        raise _nothing_left(stretches)
    return GivenStrain(usable, left_out, doubts, choice or TimeChoice())


def _nothing_left(stretches: list[Stretch]) -> InputError:
    reasons = " or ".join(dict.fromkeys(part.reason for part in ruled_out(stretches[0])))
    message = f"{stretches[0].path}: nothing is left to search, for {reasons}"
    if not stretches[0].unchosen:
        message += (
            ". The setting search.quality, or --quality for cuts, lists the flags that strain "
            "must pass"
        )
    return InputError(message)


def _require_one_series(detector: str, stretches: list[Stretch]) -> None:
    for a, b in pairwise(stretches):
        if a.overlaps(b) and a.path == b.path and a.key != b.key:
            keys = sorted({stretch.key for stretch in stretches if stretch.path == a.path})
            raise InputError(f"{a.path}: pick {detector}'s strain with --channel: {some(keys)}")
        if a.overlaps(b):
            raise InputError(f"{a.path} and {b.path} give the same detector, {detector}, twice")


def _require_gap(gap: LeftOut, network: Network) -> None:
    """Refuse a bad file that has strain beside it, or that leaves one of two detectors alone."""
    own = network.get(gap.detector, [])
    if any(stretch.overlaps(gap) for stretch in own) or (not own and len(network) == 1):
        raise InputError(gap.reason)


def _is_ruled_out(stretch: Stretch) -> bool:
    lost = sum(part.end - part.start for part in ruled_out(stretch))
    return lost >= (stretch.length - 0.5) / stretch.sample_rate
