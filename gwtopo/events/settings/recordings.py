"""Fit a configuration's ``[data]`` to a folder of recordings, and say what is taken from them."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from statistics import median_low
from typing import Any, Self

from gwtopo.common.files import absolute
from gwtopo.common.findings import INPUT, Finding, announce
from gwtopo.errors import InputError
from gwtopo.events.settings.config import Config, Data, RecordingChoices
from gwtopo.io.recordings.channels import ReadOptions, Recording
from gwtopo.io.recordings.edf import EDF_SUFFIXES
from gwtopo.io.recordings.folder import SeriesFolder
from gwtopo.io.recordings.reader import is_same_rate, read_as_stated
from gwtopo.io.settings import merge, validate

#: From this many to twice as many files are opened, evenly spread over the folder.
_SAMPLED = 64


def open_recordings(path: Path, labels: Path | None, data: Data) -> SeriesFolder:
    return SeriesFolder(
        absolute(path),
        data.sample_rate,
        labels and absolute(labels),
        _selection_of(data),
        bool(data.override_rate),
        bool(data.own_rate),
        bool(data.own_duration),
    )


def _selection_of(choices: RecordingChoices) -> ReadOptions:
    return ReadOptions(
        **{field.name: getattr(choices, field.name) for field in fields(ReadOptions)}
    )


@dataclass(frozen=True)
class _Outline:
    """A recording without its samples."""

    path: Path
    channels: int
    length: int
    rate: float | None  #: as the file states it
    doubt: str
    names: tuple[str, ...]
    findings: tuple[Finding, ...]
    is_resampled: bool

    @classmethod
    def of(cls, path: Path, found: Recording) -> Self:
        count, length = found.samples.shape
        told = found.doubt, found.names, found.findings, found.is_resampled
        return cls(path, count, length, found.sample_rate, *told)

    def is_at(self, rate: float) -> bool:
        return not self.rate or is_same_rate(self.rate, rate)

    def length_at(self, rate: float, override: bool) -> int:
        if self.rate and not override and not self.is_at(rate):
            return round(self.length * rate / self.rate)
        return self.length


class FolderFit:
    """A folder of recordings, with the flags that say how to read it."""

    def __init__(
        self, path: Path, labels: Path | None, sample_rate: float | None, selection: ReadOptions
    ) -> None:
        self._folder = SeriesFolder(absolute(path), labels=labels and absolute(labels))
        self._sample_rate = sample_rate
        self._flags = {key: value for key, value in vars(selection).items() if value is not None}
        self._outlines: dict[tuple[str, ReadOptions], _Outline | InputError] = {}

    def measure(self, stated: Mapping[str, Any]) -> Data:
        """The channels, rate and length that most recordings have, unless `stated` gives them."""
        keys = RecordingChoices.model_fields
        chosen = {key: stated[key] for key in keys if key in stated} | self._flags
        choices = validate(RecordingChoices, chosen, "[data]")
        found = self._open_sample(_selection_of(choices))
        override = bool(choices.override_rate) or self._must_override(found)
        rate = _positive(stated.get("sample_rate")) or self._sample_rate or self._usual_rate(found)
        at_rate = [outline for outline in found if outline.is_at(rate)] or found
        length = _usual_length([outline.length_at(rate, override) for outline in at_rate])
        count = median_low(outline.channels for outline in found)
        return Data.model_construct(
            detectors=tuple(f"C{number + 1}" for number in range(count)),
            sample_rate=rate,
            duration=_positive(stated.get("duration")) or length / rate,
            recordings=True,
        )

    def settle(self, config: Config, own: Sequence[str]) -> Config:
        """Record in `config` all that workers and reruns need to read the files in this way.

        `own` has the keys ``own_rate`` and ``own_duration``, unless the user has set either value.
        """
        if not config.data.recordings or not self._folder.path.is_dir():
            for key in self._flags.keys() - {"variable"}:
                flag = "--" + key.replace("_", "-")
                raise InputError(f"{flag} is for a folder of recordings, with --config series")
            return _with_data(config, self._flags) if self._flags else config
        config = _with_data(config, self._flags | dict.fromkeys(own, True))
        selection = _selection_of(config.data)
        try:
            found = self._open_sample(selection)
        except InputError:  # the run lists each file with its reason
            return config
        if config.data.own_rate and (mixed := [o.path for o in found if o.is_resampled]):
            raise InputError(
                f"{mixed[0]}: the chosen channels differ in rate, and a run takes all at one. Run "
                "those of each rate apart, or set data.sample_rate to resample them"
            )
        if self._must_override(found):
            config = _with_data(config, {"override_rate": True})
        if not selection.channels and (names := _names_to_match(found, config.data.shape[0])):
            config = _with_data(config, {"channels": names})
        announce(_findings(found, config.data), self._folder.path)
        announce(found[0].findings, found[0].path)
        return config

    def _open_sample(self, selection: ReadOptions) -> list[_Outline]:
        locations = self._folder.list_events().locations
        sample = locations[:: max(1, len(locations) // _SAMPLED)]
        results = [self._outline(location, selection) for location in sample]
        if found := [result for result in results if isinstance(result, _Outline)]:
            return found
        problem = results[-1] if results else "It holds no recordings"
        raise InputError(f"{self._folder.path}: found no series. {problem}")

    def _outline(self, location: str, selection: ReadOptions) -> _Outline | InputError:
        if (location, selection) not in self._outlines:
            path = self._folder.path / location
            try:
                found = read_as_stated(path, selection)
            except (InputError, OSError) as error:
                self._outlines[location, selection] = InputError(str(error))
            else:
                self._outlines[location, selection] = _Outline.of(path, found)
        return self._outlines[location, selection]

    def _must_override(self, found: Sequence[_Outline]) -> bool:
        """Whether ``--sample-rate`` contradicts the files.

        Where they contradict each other it cannot be the rate of them all. It is then the rate to
        which they are brought.
        """
        rates = [outline.rate for outline in found if outline.rate]
        if not self._sample_rate or (rates and not is_same_rate(min(rates), max(rates))):
            return False
        if rates and not is_same_rate(rates[0], self._sample_rate):
            return True
        return 2 * sum(bool(outline.doubt) for outline in found) >= len(found)

    def _usual_rate(self, found: Sequence[_Outline]) -> float:
        rates = [outline.rate for outline in found if outline.rate]
        if 2 * len(rates) <= len(found):
            doubt = next((f". {outline.doubt}" for outline in found if outline.doubt), "")
            raise InputError(
                f"{self._folder.path}: these files state no sample rate; pass --sample-rate{doubt}"
            )
        alike = [[other for other in rates if is_same_rate(other, rate)] for rate in sorted(rates)]
        commonest = max(alike, key=len)
        return median_low(commonest)


def _usual_length(lengths: Sequence[int]) -> int:
    """That of most recordings. Failing that, one that most reach, for they give the spectrum."""
    middle = median_low(lengths)
    if 2 * lengths.count(middle) > len(lengths):
        return middle
    return min(length for length in lengths if length >= middle / 2)


def _positive(value: object) -> float | None:
    """A stated number. Anything else is refused when the whole configuration is checked."""
    return float(value) if isinstance(value, int | float) and 0 < value < 1e15 else None


def _with_data(config: Config, changes: dict[str, Any]) -> Config:
    return validate(Config, merge(config.model_dump(), {"data": changes}), "the recordings")


def _usual_names(found: Sequence[_Outline]) -> tuple[str, ...]:
    return Counter(outline.names for outline in found).most_common(1)[0][0]


def _names_to_match(found: Sequence[_Outline], count: int) -> tuple[str, ...]:
    """The usual channels' names, where their order in a file cannot be trusted."""
    names = _usual_names(found)
    if not all(names) or len(set(names)) != count or len(names) != count:
        return ()
    is_edf = any(outline.path.suffix.lower() in EDF_SUFFIXES for outline in found)
    differs = any(set(o.names) >= set(names) and o.names != names for o in found)
    return names if is_edf or differs else ()


def _channels_in_words(found: Sequence[_Outline], data: Data) -> str:
    count = len(data.detectors)
    channels = "1 channel" if count == 1 else f"{count} channels"
    pairs = zip(data.detectors, _usual_names(found), strict=False)
    named = [f"{detector} = {name}" for detector, name in pairs if name]
    return f"{channels} ({', '.join(named)})" if named else channels


def _findings(found: Sequence[_Outline], data: Data) -> Iterator[Finding]:
    """What is taken from each recording, and what is done with those that differ."""
    rate = data.sample_rate
    _, length = data.shape
    yield Finding(INPUT, f"took {_channels_in_words(found, data)} of each recording")

    among = f"of the {len(found)} recordings opened"
    others = [outline.rate for outline in found if not outline.is_at(rate)]
    if data.override_rate:
        said = f"say {others[0]:g} Hz" if others else "show no even rate"
        yield Finding(INPUT, f"the files {said}, but the given {rate:g} Hz wins", warning=True)
    elif others:
        done = "each is analysed at its own" if data.own_rate else "faster ones are resampled"
        yield Finding(INPUT, f"{len(others)} {among} are not at {rate:g} Hz: {done}")

    lengths = [outline.length_at(rate, bool(data.override_rate)) for outline in found]
    if differing := sum(other != length for other in lengths):
        done = "each is analysed whole" if data.own_duration else "longer ones are cut"
        yield Finding(INPUT, f"{differing} {among} do not last {data.duration:g} s: {done}")
