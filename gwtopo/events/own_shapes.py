"""Recordings whose length or rate is not their folder's usual one.

Each is analysed whole, with the run's settings fitted to it, and its row joins the others.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from gwtopo.common import limits
from gwtopo.errors import BadEventError, InputError
from gwtopo.events.analysis import Analysis
from gwtopo.events.batches import EventReader
from gwtopo.events.noise.fitting import check_noise, fit_noise
from gwtopo.events.noise.model import NoiseModel
from gwtopo.events.null import obtain_nulls
from gwtopo.events.settings.config import Config
from gwtopo.events.settings.presets import refit
from gwtopo.events.tabulation import Tabulator, withheld
from gwtopo.execution import Progress
from gwtopo.execution.executors import Inline
from gwtopo.io.digest import digest
from gwtopo.io.events.arrays import ArrayCorpus
from gwtopo.io.events.source import OwnShapeError, Shape, Wrapper
from gwtopo.io.settings import merge, validate
from gwtopo.statistics.columns import P_VALUE, Columns, concatenated
from gwtopo.statistics.interface import Calibration

#: A null is simulated only for the usual length times the powers of this. The score is a mean over
#: the area that is scanned, so its null hardly moves from one such length to the next.
_LENGTH_STEP = math.sqrt(2)

#: A spectrum from fewer recordings has chance dips, which pass for a signal in any other recording.
_FEWEST_TO_LEND = 16


def analysis_of(recording: OwnShapeError, config: Config, noise: NoiseModel) -> Analysis:
    """That of a run, fitted to one recording. Raises `InputError` if it cannot be."""
    own = _fitted(config, recording.sample_rate, recording.samples.shape[1])
    reader = EventReader(own)
    strain = next(reader.batches(ArrayCorpus(recording.samples[None]), ["0"], 1), None)
    if strain is None:
        raise InputError(reader.reasons[0])
    if _suits(noise, recording.sample_rate):
        return Analysis(own, _at_length(noise, own))
    return Analysis(own, fit_noise(own, strain).model)


def _suits(noise: NoiseModel, sample_rate: float) -> bool:
    """Whether a run's spectrum will whiten another recording. If not, that gives its own."""
    is_sure = not noise.estimate or noise.estimate.events >= _FEWEST_TO_LEND
    return is_sure and sample_rate == noise.sample_rate


def _fitted(config: Config, sample_rate: float, samples: int) -> Config:
    """As `refit`, but the views of a longer recording reach as near its ends as the usual ones."""
    own = refit(config, sample_rate, samples)
    added = own.data.duration - config.data.duration
    times = {
        name: {"time": (view.time[0], view.time[1] + added)}
        for name, view in config.views.items()
        if added > 0 and view.time != own.views[name].time
    }
    return validate(Config, merge(own.model_dump(), {"views": times}), "its settings")


def _at_length(noise: NoiseModel, config: Config) -> NoiseModel:
    """The same noise, in events of the length that `config` has."""
    samples = config.data.shape[1]
    estimate = noise.estimate and replace(noise.estimate, samples=noise.samples)
    conditioning = noise.conditioning and noise.conditioning.stretched(samples)
    faded = noise.faded * min(1, noise.samples / samples)
    return replace(
        noise, samples=samples, faded=faded, estimate=estimate, conditioning=conditioning
    )


@dataclass(frozen=True)
class OwnShapes:
    """Gives the row of such a recording, in a run whose usual events have this `analysis`."""

    analysis: Analysis
    tabulate: Tabulator  #: of the usual events
    has_simulated_null: bool
    _calibrations: dict[tuple[float, int], Calibration] = field(default_factory=dict)

    def row(self, recording: OwnShapeError) -> Columns:
        """Its p-values are withheld if the run's are, or if no null is known to suit it."""
        usual = self.analysis
        own = analysis_of(recording, usual.config, usual.noise)
        strain = recording.samples[None]
        measured = own.measure([own.transform(strain)])
        as_usual = self.tabulate(measured, [digest(recording.samples)])
        shape = recording.sample_rate, self._length_of_null(own.config)
        has_own_spectrum = not _suits(usual.noise, recording.sample_rate)
        if np.isnan(as_usual[P_VALUE]).all():
            return as_usual
        if not self.has_simulated_null:  # real noise is a null only for about its own shape
            is_usual = shape[1] == usual.noise.samples and not has_own_spectrum
            return as_usual if is_usual else withheld(as_usual)
        if has_own_spectrum and check_noise(own.config, own.noise, strain):
            return withheld(as_usual)
        if shape not in self._calibrations:
            self._calibrations[shape] = self._calibrate(_fitted(usual.config, *shape))
        return self._calibrations[shape](measured)

    def _length_of_null(self, config: Config) -> int:
        usual = self.analysis.noise.samples
        channels, samples = config.data.shape
        steps = round(math.log(samples / usual, _LENGTH_STEP))
        longest = min(limits.EVENT_SAMPLES, limits.EVENT_VALUES // channels)
        return int(np.clip(round(usual * _LENGTH_STEP**steps), limits.FEWEST_SAMPLES, longest))

    def _calibrate(self, config: Config) -> Calibration:
        noise = self.analysis.noise
        if _suits(noise, config.data.sample_rate):
            noise = _at_length(noise, config)
        else:  # noise that is whitened by its own spectrum is alike, whatever that was
            white = np.random.default_rng(0).standard_normal((1, *config.data.shape))
            estimated = config.whitening.model_copy(update={"spectrum": "corpus"})
            noise = fit_noise(config.model_copy(update={"whitening": estimated}), white).model
        analysis = Analysis(config, noise)
        (null,) = obtain_nulls([analysis], Inline(), Progress(quiet=True))
        return analysis.calibrate(null)


@dataclass(frozen=True)
class SettingAside(Wrapper):
    """A `Source` that measures each such recording as it is read, and passes the others on."""

    measure: Callable[[OwnShapeError], Columns]
    _rows: dict[str, tuple[Columns, str]] = field(default_factory=dict)  #: with digests

    def read(self, locations: Sequence[str], shape: Shape) -> Iterator[np.ndarray | BadEventError]:
        for location, event in zip(locations, self.source.read(locations, shape), strict=True):
            yield self._set_aside(location, event) if isinstance(event, OwnShapeError) else event

    def _set_aside(self, location: str, recording: OwnShapeError) -> BadEventError:
        try:
            row = self.measure(recording)
        except InputError as error:
            return BadEventError(f"{recording}, and cannot be analysed whole: {error}")
        rate = recording.sample_rate
        shape = shape_columns(1, rate, recording.samples.shape[1] / rate)
        self._rows[location] = row | shape, digest(recording.samples)
        return BadEventError("set aside")

    def rejoined(self, usual: Columns, reader: EventReader, locations: Sequence[str]) -> Columns:
        """The rows of all `locations` in their order, once `reader` has given the `usual` ones.

        Its reasons and digests are brought up to date.
        """
        count = len(reader.digests)
        parts = [usual | shape_columns(count, reader.data.sample_rate, reader.data.duration)]
        positions = [i for i in range(len(locations)) if i not in reader.reasons]
        for position, location in enumerate(locations):
            if location in self._rows:
                row, own_digest = self._rows[location]
                del reader.reasons[position]
                reader.digests.append(own_digest)
                parts.append(row)
                positions.append(position)
        order = np.argsort(np.array(positions, int))
        reader.digests[:] = [reader.digests[i] for i in order]
        return {name: values[order] for name, values in concatenated(parts).items()}


def shape_columns(events: int, sample_rate: float, duration: float) -> Columns:
    return {"sample_rate": np.full(events, sample_rate), "duration": np.full(events, duration)}
