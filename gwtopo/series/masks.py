"""From one block of a series to the volumes that hold its signal, and the gain on each cell."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.ndimage import distance_transform_edt

from gwtopo.common.findings import Finding
from gwtopo.errors import InputError, require_choice
from gwtopo.series.checks import misfits, model_corrections, sample_misfits
from gwtopo.series.noise.model import SeriesNoise
from gwtopo.series.noise.spectrogram import Band
from gwtopo.series.observation import observe
from gwtopo.series.prepare import WIDEST_DEFAULT, CleanedSeries, SeriesSettings, unit_scale
from gwtopo.series.significance import SignificanceSettings, hole_p_values
from gwtopo.series.statistics import Plane
from gwtopo.series.stft import plan_stft
from gwtopo.statistics.paper import STATISTICS
from gwtopo.statistics.pvalues import count_rejections
from gwtopo.topology.selection import Holes, Volume, paint

#: A scan volume is kept if its energy exceeds this cost per unit of area, plus this penalty.
SCAN_COST = 1.8
SCAN_PENALTY = 6.0

#: The gain fades out over this distance from a volume, in units of the window.
_FADE_DISTANCE = 0.2

#: Cells further than this from every volume are taken to hold only noise.
_NOISE_DISTANCE = 0.6

#: A peak of the noise's spectrum has this multiple of its usual power.
_PEAK = 10.0

#: With this length, the Delaunay baseline comes nearest to its published figures.
_LONG_EDGE = 1.75


@dataclass(frozen=True)
class MaskSettings:
    """How the volumes that hold the signal are chosen. `denoise` describes the choices."""

    method: str = "scan"
    n_components: int | None = None
    statistic: str = "sv_energy"  #: with `testing`, for the paper's sequential tests
    testing: SignificanceSettings = field(default_factory=SignificanceSettings)
    variance: float | None = None  #: of white noise, where it is known

    def __post_init__(self) -> None:
        require_choice("method", self.method, ("scan", "sv", "mv", "delaunay"))
        require_choice("statistic", self.statistic, STATISTICS)
        if self.n_components is not None and self.n_components < 0:
            raise InputError(f"n_components must be zero or more, not {self.n_components}")


def _loudness(level: np.ndarray) -> np.ndarray:
    """The mean that noise would have in each column, going by the upper quartile; at least 1."""
    return np.maximum(np.quantile(level, 0.75, axis=0) / np.log(4), 1)


class MaskedSpectrogram:
    """The spectrogram of a series, the volumes that hold its signal, and their mask.

    The series must be short enough to be transformed in one piece. If it is one of several
    `blocks`, they share the chance of a false misfit.
    """

    def __init__(self, series: CleanedSeries, mask_settings: MaskSettings, blocks: int = 1) -> None:
        self.series = series
        self._settings = mask_settings
        self.findings: list[Finding] = []  #: what was corrected in the noise, and what was not
        if mask_settings.variance:
            self.model = SeriesNoise.white(len(series.samples), series.settings.band)
        else:
            self.model = series.noise_model()
            self.findings += model_corrections(series, self.model)
            self.findings += misfits(series, self.model, blocks)
            self.findings += sample_misfits(series.settings, series.width)
        white = self.model.whiten(series.samples)
        self._scale = unit_scale(white)
        self.stft = plan_stft(len(white), series.real, series.width, self.model.searched.band)
        self._noisy = self.stft.cells(self.model.noisy)
        batch = self.stft.analyse(white[None] / self._scale)
        self.zeros, _, (self.power,) = self.stft.zeros(batch)
        self._values = batch[0]
        plane = Plane(self.stft, self.zeros, self.power, self._noisy)
        if mask_settings.variance:
            self.noise_power = mask_settings.variance / self._scale**2
        else:
            self.noise_power = plane.noise_power()
        if mask_settings.method == "scan":
            if not series.settings.trusts_noise:
                self._allow_for_misfits()
            self.holes = Holes(np.r_[self.zeros, self.stft.guard_points()])
            self.volumes = self._volumes_by_energy()
        else:
            self.holes = Holes(self.zeros)
            self.volumes = self._volumes_by_shape()

    @classmethod
    def of_white_strain(
        cls, x: np.ndarray, sample_rate: float, width: float, band: Band
    ) -> "MaskedSpectrogram":
        """Mask strain whose noise has unit variance. `width` is in seconds, `band` in hertz."""
        cycles = band[0] / sample_rate, min(band[1] / sample_rate, 0.5)
        settings = SeriesSettings(sample_rate, band=cycles, noise="white")
        whole = np.array([[0, len(x)]])
        series = CleanedSeries(x, min(width * sample_rate, WIDEST_DEFAULT), settings, whole)
        return cls(series, MaskSettings(variance=1.0))

    def _allow_for_misfits(self) -> None:
        """Where the model of the noise does not fit, measure the noise in each row and column.

        That is too rough for a p-value, but it keeps the noise out of the mask. A loud band that
        the model does not know is left alone, since a tone that wavers or dies away looks the same.
        """
        kinds = {finding.kind for finding in self.findings if finding.warning}
        if not kinds:
            return
        level = self.power[self.stft.inner] / self.noise_power
        by_frequency = _loudness(level)
        if "sample" not in kinds:  # which shows that the noise has lines beyond its model
            by_frequency[~self._peaks_of_noise()] = 1
        by_time = _loudness((level / by_frequency).T)
        if kinds <= {"band", "sample"}:
            by_time[:] = 1
        loudness = np.outer(by_time, by_frequency).astype(np.float32)
        self.power = self.power / self.stft.extend(loudness)
        action = "Where the fit takes that for noise, only what stands above it is kept"
        self.findings = [
            replace(finding, action=action, warning=False) if finding.warning else finding
            for finding in self.findings
        ]

    def _peaks_of_noise(self) -> np.ndarray:
        """Which inner columns lie where the model's spectrum is far above its usual level."""
        grid = self.stft.grid
        columns = np.arange(grid.shape[1])[self.stft.inner[1]] + 0.5
        response = np.ones(1) if self.model.response is None else self.model.response
        bins = np.round(grid.frequency(columns * grid.step) * len(response)).astype(int)
        return (response.take(bins, mode="wrap") / np.median(response)) ** 2 > _PEAK

    def _volumes_by_energy(self) -> list[Volume]:
        """The volumes with most excess energy.

        A broad signal raises the median power. So unless the noise's level is known, it is measured
        again away from the volumes, and they are chosen anew.
        """
        volumes = self._most_energetic()
        inner = self.power[self.stft.inner]
        refinements = 0 if self._settings.variance else 2
        for _ in range(refinements):
            distance, _ = self._nearest(volumes)
            clear = inner[self._noisy & (distance > _NOISE_DISTANCE)]
            if not volumes or len(clear) < 0.1 * self._noisy.sum():
                break
            self.noise_power = max(np.median(clear) / np.log(2), 1e-12 * self.power.max())
            volumes = self._most_energetic()
        return volumes[: self._settings.n_components]

    def _most_energetic(self) -> list[Volume]:
        relative = self.power / np.float32(self.noise_power)
        return self.holes.most_energetic(relative, self.stft.grid.step, SCAN_COST, SCAN_PENALTY)

    def _volumes_by_shape(self) -> list[Volume]:
        """The volumes of the paper's methods, or of the Delaunay baseline."""
        mask_settings = self._settings
        count = mask_settings.n_components
        if mask_settings.method == "delaunay":
            return self.holes.long_edged(_LONG_EDGE)[:count]
        if count is None:
            levels = mask_settings.testing.levels
            observation = observe(self.series, "holes", mask_settings.testing.count)
            null = mask_settings.testing.null(observation.measurement, levels[0])
            _, p = hole_p_values(observation, null, mask_settings.statistic)
            count = count_rejections(p, levels)
        return self.holes.most_persistent(count, None if mask_settings.method == "sv" else 0.0)

    def _nearest(self, volumes: list[Volume]) -> tuple[np.ndarray, np.ndarray]:
        """For each inner cell, the distance to the nearest volume, and that volume's number."""
        grid = self.stft.grid
        labels = paint(volumes, grid.shape, grid.step)[self.stft.inner]
        if not labels.any():
            return np.full(labels.shape, np.inf), labels
        distance, place = distance_transform_edt(labels == 0, return_indices=True)
        return distance * grid.step, labels[tuple(place)]

    @cached_property
    def _mask(self) -> tuple[np.ndarray, np.ndarray]:
        """The gain of each cell, and the number of the volume that it is credited to."""
        stft = self.stft
        distance, owner = self._nearest(self.volumes)
        if self._settings.method != "scan":
            return stft.extend((distance == 0).astype(np.float32)), stft.extend(owner)
        # The gain is 1 - (threshold / level)^2 above a threshold, and zero below. The threshold
        # rises with the volume's level, since a loud volume's weak cells hold little of its signal.
        level = self.power / np.float32(self.noise_power)
        inside = distance == 0
        cells = np.bincount(owner[inside], minlength=owner.max() + 1)
        energy = np.bincount(owner[inside], level[stft.inner][inside], len(cells))
        mean = np.maximum(energy / np.maximum(cells, 1), 2)
        threshold = stft.extend((2.6 + 0.7 * np.log(mean / 3))[owner])
        near = stft.extend(np.clip(1.5 - distance / _FADE_DISTANCE, 0, 1))
        gain = near * (1 - (threshold / np.maximum(level, threshold)) ** 2)
        return gain.astype(np.float32), stft.extend(owner)

    def waveform(self, number: int | None = None) -> np.ndarray:
        """The signal in one volume, numbered from 1, or by default in all of them."""
        gain, owner = self._mask
        if number is not None:
            gain = gain * (owner == number)
        return self._restore(self._values * gain)

    def in_band(self) -> np.ndarray:
        """What an all-pass mask gives: the input, less what lies outside the band."""
        return self._restore(self._values)

    def _restore(self, values: np.ndarray) -> np.ndarray:
        return self.model.restore(self.stft.synthesise(values) * self._scale)
