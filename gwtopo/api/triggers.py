"""The object that stands for a search. Its methods import what they need."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from gwtopo.api.arguments import AnyPath, as_path
from gwtopo.api.sensitivity import InjectionResults
from gwtopo.errors import InputError
from gwtopo.io.stored.earlier import whereabouts
from gwtopo.io.stored.manifests import SearchManifest
from gwtopo.io.stored.store import RunStore
from gwtopo.strain.methods.interface import Method
from gwtopo.strain.methods.stored_noise import ChunkNoise, stored_noise
from gwtopo.strain.methods.volumes import SeedVolume
from gwtopo.strain.noise.spectra import Noise
from gwtopo.strain.physical import in_strain, spectrum_table
from gwtopo.strain.recovery import recover_background
from gwtopo.strain.sky.direction import Direction

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from gwtopo.api.sky_maps import SkyMap
    from gwtopo.reports.plots.trigger import Portrait


@dataclass(frozen=True, eq=False, repr=False)
class Search(InjectionResults):
    """The results of `search`, or of `open_search`.

    Attributes
    ----------
    triggers : DataFrame
        Loudest first, as in ``triggers.parquet``: the GPS ``time``, the ``score``, the false-alarm
        rates ``far`` and ``far_exclusive`` in hertz, the ``ifar`` in years, the ``p_value`` in the
        whole search, the ``snr``, the ``coherence`` or a template's ``chirp_mass``, the extent in
        time and frequency, and each detector's SNR and delay.
        The rates are NaN where one of several detectors is alone, or
        where two share their noise.
    injection_sets : dict of DataFrame
        By name, the latest last: each simulated signal's true parameters, what its trigger
        recovered, and the ``score``, ``far`` and ``far_exclusive`` that it got. The rates of a
        signal with no trigger are infinite.
    injections : DataFrame or None
        The latest of those.
    gates : DataFrame
        Very loud transients, which were followed up by themselves: ``detector``, the GPS ``time``,
        ``start`` and ``end``, and the ``peak`` in standard deviations.
    candidates : DataFrame
        The ``time`` and ``detectors`` of each trigger in a gate that other detectors support.
    detectors : tuple of str
    segments : dict
        For each detector, the GPS start and end of each span of usable strain.
    left_out : DataFrame
        All other strain that was given: ``detector``, the GPS ``start`` and ``end``, and the
        ``reason``.
    accounts : DataFrame
        For each detector, the seconds ``given``, those ``searched``, and the rest by reason.
    live_time, background_time : float
        In seconds. The rates are those of the live time, which has two or more detectors, or
        the only one.
    wanted_time : float
        The seconds of background that the settings asked for.
    shortfall : str
        Why `background_time` is less than that; empty if it is not.
    lone_time : float
        The further seconds that were searched, in which one of several detectors was alone.
    background : str
        What the false-alarm rates rest on: time slides, or simulated noise for one detector.
    background_counts : DataFrame or None
        By falling ``score``, how many triggers as loud are ``expected`` of noise in the live time.
        None if the folder does not hold them.
    findings : list of Finding
        What the noise check found, and what was done about it.
    folder : Path or None
        Where the search is stored; None if it is only in memory.

    Examples
    --------
    >>> import gwtopo
    >>> import numpy as np
    >>> from gwpy.timeseries import TimeSeries
    >>> noise = np.random.default_rng(0).standard_normal((2, 32 * 1024))
    >>> h1, l1 = (TimeSeries(x, t0=1e9, sample_rate=1024) for x in noise)
    >>> found = gwtopo.search({"H1": h1, "L1": l1}, inject=True)
    >>> found
    Search(H1 and L1, 28 s, ... triggers; the loudest at GPS 10000000...)
    >>> found.background_curve.columns.tolist()
    ['score', 'far']
    >>> found.plot().savefig("significance.png")
    >>> found.plot_ifar().savefig("ifar.png")
    >>> found.plot_trigger().savefig("loudest.png")
    >>> found.waveform().columns.tolist()
    ['H1', 'L1', 'whitened_H1', 'whitened_L1']
    >>> int(found.efficiency().query("far_per_hour == 10")["injected"].sum())
    6
    >>> found.sensitivity().columns.tolist()
    ['far_per_hour', 'snr', 'low', 'high']
    """

    folder: Path | None
    _method: Method | None  #: None if gwtopo does not have the one that made the search
    _manifest: SearchManifest
    _waveforms: list[pd.DataFrame] | None = None  #: if there is no folder
    _volumes: list[SeedVolume | str] | None = None  #: likewise
    _chunk_noise: dict[int, ChunkNoise] | None = None  #: likewise

    def __repr__(self) -> str:
        told = f"{' and '.join(self.detectors)}, {self.live_time:,.0f} s"
        if self.lone_time:
            told += f" and {self.lone_time:,.0f} s of one alone"
        told += f", {len(self.triggers):,} triggers"
        if len(self.gates):
            told += f", {len(self.gates):,} gates"
        if len(self.triggers):
            told += f"; the loudest at GPS {self.triggers['time'].iloc[0]:.3f}"
        return f"Search({told})"

    @property
    def sky(self) -> Direction | None:
        """The ``ra``, ``dec`` and ``radius`` in degrees at which it was aimed, if it was."""
        return self._method.config.sky if self._method else None

    @property
    def background_curve(self) -> pd.DataFrame:
        """By falling ``score``, the ``far`` in hertz at which the whole background reaches it.

        If any trigger is confident, ``far_exclusive`` has the same without the data of those.
        """
        counts = self._counts.set_index("score")
        rates = counts.rename(columns=lambda name: name.replace("expected", "far")) / self.live_time
        return rates.reset_index()

    @cached_property
    def _counts(self) -> pd.DataFrame:
        if self.background_counts is None:
            return recover_background(self._store, self, self._method)
        return self.background_counts

    def plot(self) -> "Figure":
        """Draw the number of triggers against their score, beside the background.

        Without `background_counts`, the background is ranked again from the folder's parts, or
        else drawn at the scores of the triggers alone, from their rates.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from gwtopo.reports.plots.significance import significance_figure

        return significance_figure(self, self._counts)

    def plot_ifar(self) -> "Figure":
        """Draw the number of triggers against their inverse false-alarm rate.

        Beside it is the number that noise is expected to give, with its Poisson bands at 1, 2 and
        3 standard deviations. A triangle marks a lower limit. If any trigger is confident, the
        others are drawn once more, at their exclusive rates.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from gwtopo.reports.plots.significance import ifar_figure

        return ifar_figure(self)

    def plot_trigger(self, row: int = 0) -> "Figure":
        """Draw one trigger, as the report does.

        Each detector has its spectrogram with its zeros, the reconstruction and the residual. The
        seed's volume follows, in its own view, and the sky map. What cannot be drawn is named, with
        the reason.

        Parameters
        ----------
        row : int
            Of `triggers`; 0 is the loudest.

        Returns
        -------
        matplotlib.figure.Figure

        Raises
        ------
        InputError
            If there is no such row, or the search's method kept no waveforms.
        """
        from gwtopo.reports.plots.trigger import trigger_figure

        return trigger_figure(self._portrait(row))

    def _portrait(self, row: int, with_sky: bool = True) -> "Portrait":
        from gwtopo.reports.plots.trigger import Portrait

        waveform = self.waveform(row)
        if self._volumes is not None:
            volume = self._volumes[row]
        else:
            assert self._method is not None
            (volume,) = self._method.volumes(self._store, self.triggers[row : row + 1])
        try:
            sky: SkyMap | str | None = self.sky_map(row) if with_sky else None
        except InputError as error:
            sky = str(error)
        return Portrait(self._trigger(row), waveform, volume, sky)

    def waveform(self, row: int = 0, whitened: bool = True) -> pd.DataFrame:
        """One trigger's reconstructed waveform in each detector, and the whitened strain there.

        Parameters
        ----------
        row : int
            Of `triggers`; 0 is the loudest.
        whitened : bool
            If true, the values are in standard deviations of the whitened noise. If not, they are
            in strain, or in whatever unit the search was given.

        Returns
        -------
        DataFrame
            By GPS time: a column such as ``H1`` for each reconstruction, and one such as
            ``whitened_H1`` for the data. In strain, both are limited to a band, which is by default
            24 to 480 Hz, and the data's spectral lines stay notched. ``attrs["band"]`` then has
            each detector's band, in hertz.

        Raises
        ------
        InputError
            If there is no such row, or the folder lacks the waveforms or, for strain, the spectra.
        """
        self._trigger(row)
        if not whitened:
            table, noises = self.waveform(row), self._noise(row)
            assert self._method is not None
            return in_strain(table, noises, self._method.config)
        if self._waveforms is not None:
            return self._waveforms[row].copy()
        if self._method is None:
            raise InputError(
                f"{self.folder}: its method kept no waveforms; search again into a new folder"
            )
        return self._method.waveforms(self._store, self.triggers[row : row + 1])[0]

    def spectrum(self, row: int = 0) -> pd.DataFrame:
        """The noise spectrum at one trigger: that by which its strain was whitened.

        Parameters
        ----------
        row : int
            Of `triggers`; 0 is the loudest.

        Returns
        -------
        DataFrame
            By ``frequency`` in hertz, the one-sided amplitude spectral density of each live
            detector, in strain per root hertz.

        Raises
        ------
        InputError
            If there is no such row, or the folder lacks the spectra.
        """
        return spectrum_table(self._noise(row))

    def export(
        self,
        path: AnyPath,
        table: str | None = None,
        *,
        name: str | None = None,
        detector: str | None = None,
    ) -> int:
        """Write the triggers, the live segments or a set of injections, for other tools.

        Parameters
        ----------
        path : path
            Its ending chooses the format: ``.csv``, ``.h5`` or ``.parquet``; for triggers also
            ``.xml`` or ``.xml.gz``, which are LIGO_LW; and for segments ``.txt`` or ``.csv``.
        table : str, optional
            ``"triggers"``, ``"segments"`` or ``"injections"``. By default the triggers, unless a
            `name`, a `detector` or the ending ``.txt`` implies another.
        name : str, optional
            One of `injection_sets`. By default the latest.
        detector : str, optional
            The segments in which it was searched, in place of those of the live time.

        Returns
        -------
        int
            The number of triggers, segments or injections.

        Raises
        ------
        InputError
            For another ending, for an input or a file of a search, or if there is no such table.
        """
        from gwtopo.strain import exports

        file = as_path(path)
        table = exports.chosen_table(file, table, name, detector)
        exports.require_writable(file, table, self._manifest)
        if table == "segments":
            return exports.export_segments(file, self, detector)
        if table == "injections":
            return exports.export_injections(file, self._injected(name), self, self._manifest)
        return exports.export_triggers(file, self, self._manifest)

    def sky_map(self, row: int = 0) -> "SkyMap":
        """Where on the sky one trigger came from, if it is a signal.

        Parameters
        ----------
        row : int
            Of `triggers`; 0 is the loudest.

        Returns
        -------
        SkyMap
            Over the whole sky, even if the search was aimed.

        Raises
        ------
        InputError
            If there is no such row, or no map can be had: from one detector, from one whose site
            is unknown, without true GPS times, or from a search that kept no noise spectra.
        """
        from gwtopo.api.sky_maps import SkyMap
        from gwtopo.strain.sky.locate import locate

        noise = self._noise(row)
        return SkyMap(**vars(locate(self._trigger(row), self.waveform(row), noise)))

    def _trigger(self, row: int) -> pd.Series:
        if not 0 <= row < len(self.triggers):
            raise InputError(f"there is no row {row}: the search has {len(self.triggers)} triggers")
        return self.triggers.iloc[row]

    def _noise(self, row: int) -> dict[str, Noise]:
        """That of each live detector, at a trigger."""
        trigger = self._trigger(row)
        if self._chunk_noise is not None:
            return self._chunk_noise[trigger["chunk"]].of_trigger(trigger)
        return stored_noise(self._store, self.triggers[row : row + 1])[0]

    @property
    def _store(self) -> RunStore:
        assert self.folder is not None
        return whereabouts(RunStore(self.folder), self._manifest)
