"""Search continuous strain, and open a finished search."""

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from gwtopo.analysis.presets import ConfigChoice
from gwtopo.api.arguments import AnyPath, as_path
from gwtopo.api.notes import printing_notes
from gwtopo.api.workers import as_shard, open_workers, require_device, working_folder
from gwtopo.common import defaults
from gwtopo.errors import InputError
from gwtopo.io.strain import Network
from gwtopo.io.strain.memory import stretch_of
from gwtopo.io.strain.stretch import Stretch
from gwtopo.noise.findings import Finding, announce
from gwtopo.runs.lifecycle import set_up
from gwtopo.runs.manifests import SearchManifest
from gwtopo.runs.store import RunStore
from gwtopo.strain.config import SearchConfig, load_search_config
from gwtopo.strain.gates import Gate, GatedCandidate
from gwtopo.strain.ranking import Ranked
from gwtopo.strain.results import rank_search
from gwtopo.strain.run import open_strain_files, run_search

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class _Work:
    """What the figures need, and a stored search does not keep."""

    network: Network
    config: SearchConfig
    ranked: Ranked


@dataclass(frozen=True, eq=False, repr=False)
class Search:
    """The results of `search`, or of `open_search`.

    Attributes
    ----------
    triggers : DataFrame
        Loudest first, as in ``triggers.parquet``: the GPS ``time``, the ``score``, the false-alarm
        rate ``far`` in hertz, the extent in time and frequency, and each detector's part.
    gates : DataFrame
        Transients that were too loud to search, and were cut out: ``detector``, the GPS ``time``,
        ``start`` and ``end``, and the ``peak`` in standard deviations.
    candidates : DataFrame
        The ``time`` and ``detectors`` of each gate that two detectors share. It may be a signal.
    detectors : tuple of str
    live_time, background_time : float
        In seconds.
    background : str
        What the false-alarm rates rest on: time slides, or simulated noise for one detector.
    findings : list of Finding
        What the noise check corrected, and what it warned of.
    folder : Path or None
        Where the search is stored; None if it is only in memory.

    Examples
    --------
    >>> import gwtopo
    >>> import numpy as np
    >>> from gwpy.timeseries import TimeSeries
    >>> noise = np.random.default_rng(0).standard_normal((2, 32 * 1024))
    >>> h1, l1 = (TimeSeries(x, t0=1e9, sample_rate=1024) for x in noise)
    >>> found = gwtopo.search({"H1": h1, "L1": l1})
    >>> found
    Search(H1 and L1, 28 s, ... triggers; the loudest at GPS 10000000...)
    """

    triggers: pd.DataFrame
    gates: pd.DataFrame
    candidates: pd.DataFrame
    detectors: tuple[str, ...]
    live_time: float
    background_time: float
    background: str
    findings: list[Finding]
    folder: Path | None
    _work: _Work | None = field(default=None)

    def __repr__(self) -> str:
        told = f"{' and '.join(self.detectors)}, {self.live_time:,.0f} s"
        told += f", {len(self.triggers):,} triggers"
        if len(self.gates):
            told += f", {len(self.gates):,} gates"
        if len(self.triggers):
            told += f"; the loudest at GPS {self.triggers['time'].iloc[0]:.3f}"
        return f"Search({told})"

    def plot(self) -> "Figure":
        """Draw the number of triggers against their score, beside the background.

        Returns
        -------
        matplotlib.figure.Figure

        Raises
        ------
        InputError
            For a search from `open_search`, which has neither the strain nor the background.

        Examples
        --------
        >>> import gwtopo
        >>> import numpy as np
        >>> from gwpy.timeseries import TimeSeries
        >>> noise = np.random.default_rng(0).standard_normal((2, 32 * 1024))
        >>> h1, l1 = (TimeSeries(x, t0=1e9, sample_rate=1024) for x in noise)
        >>> found = gwtopo.search({"H1": h1, "L1": l1})
        >>> found.plot().savefig("significance.png")
        """
        from gwtopo.plots.search import significance_figure

        return significance_figure(self._require_work().ranked)

    def plot_trigger(self, row: int = 0) -> "Figure":
        """Draw one trigger in each detector: the spectrogram, and the reconstruction.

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
            If there is no such row, or for a search from `open_search`.

        Examples
        --------
        >>> import gwtopo
        >>> import numpy as np
        >>> from gwpy.timeseries import TimeSeries
        >>> noise = np.random.default_rng(0).standard_normal((2, 32 * 1024))
        >>> h1, l1 = (TimeSeries(x, t0=1e9, sample_rate=1024) for x in noise)
        >>> found = gwtopo.search({"H1": h1, "L1": l1})
        >>> found.plot_trigger().savefig("loudest.png")
        """
        from gwtopo.plots.search import trigger_figure, trigger_panels
        from gwtopo.strain.scanner import Scanner

        work = self._require_work()
        if not 0 <= row < len(self.triggers):
            raise InputError(f"there is no row {row}: the search has {len(self.triggers)} triggers")
        trigger = self.triggers.iloc[row]
        panels = trigger_panels(Scanner(work.config), work.network, trigger["time"])
        return trigger_figure(panels, trigger["time"], trigger["score"])

    def _require_work(self) -> _Work:
        if self._work is None:
            raise InputError(
                f"{self.folder}: its figures are in report/. To draw others, call gwtopo.search "
                "with this folder again, which only checks the strain and ranks the triggers"
            )
        return self._work


def search(
    strain: Any,
    out: AnyPath | None = None,
    workers: int | None = None,
    *,
    config: ConfigChoice = defaults.SEARCH_PRESET,
    detectors: Sequence[str] = (),
    channels: Sequence[str] = (),
    device: str = "auto",
    client: Any = None,
    shard: str | tuple[int, int] | None = None,
    progress: bool = True,
) -> Search | None:
    """Search continuous detector strain, and rank its triggers by false-alarm rate.

    Parameters
    ----------
    strain : path, TimeSeries, or a list or dict of them
        Files from GWOSC, gwpy or MLGWSC-1, or gwpy series, sampled at 1,024 to 16,384 Hz. The keys
        of a dict of series name their detectors, as ``"H1"`` or ``"H1:STRAIN"`` does.
    out : path, optional
        The search's folder, which also gets a report. The same call resumes a search that was
        stopped. Without it, the results are kept in memory, and no files are left behind.
    workers, device, client, shard, progress
        As for `run`.
    config : str, path or dict
        The preset ``"search"``, or a TOML file or a dict that changes some of its keys.
    detectors : list of str
        A name for each file or series that has none, in turn.
    channels : list of str
        Which strain to take from a file that holds several.

    Returns
    -------
    Search
        Or None from a shard, while other shards are still at work. The last one gets the results.

    Raises
    ------
    InputError
        If the strain or the settings cannot be used, or `out` holds other work.

    Warns
    -----
    NoiseWarning
        If the whitened strain is not white, in a way that puts the rates in doubt.

    Examples
    --------
    >>> import gwtopo
    >>> import numpy as np
    >>> from gwpy.timeseries import TimeSeries
    >>> noise = np.random.default_rng(0).standard_normal((2, 32 * 1024))
    >>> h1, l1 = (TimeSeries(x, t0=1e9, sample_rate=1024) for x in noise)
    >>> found = gwtopo.search({"H1": h1, "L1": l1})
    >>> found.live_time
    28.0
    """
    require_device(device)
    share = as_shard(shard, out)
    with printing_notes(progress) as report, working_folder(out) as folder:
        settings = load_search_config(config)
        # Shards take turns, so that only the first reads through frames and text to list them.
        with set_up(RunStore(folder), report) if share.count > 1 else nullcontext():
            network = open_strain_files(
                _as_inputs(strain), settings, _as_list(detectors), _as_list(channels)
            )
        with open_workers(workers, client, folder=folder) as executor:
            status = run_search(
                network, folder, settings, executor, report, device=device, shard=share
            )
            if status.unfinished:
                report.note(f"{len(status.unfinished):,} chunks are left to other shards")
                return None
            ranked = rank_search(status, network, settings, executor, report)
        announce(ranked.findings)
        if out is not None:
            from gwtopo.reports.search import write_search_report

            write_search_report(status, network, settings, ranked)
        stored = open_search(folder)
    work = _Work(network, settings, ranked)
    return replace(stored, folder=None if out is None else stored.folder, _work=work)


def open_search(folder: AnyPath) -> Search:
    """Open the folder of a finished search, of this release or an earlier one.

    Parameters
    ----------
    folder : path
        What `search` was given as ``out``.

    Returns
    -------
    Search

    Raises
    ------
    InputError
        If the folder holds no search, or one that is not finished.

    Examples
    --------
    >>> import gwtopo
    >>> import numpy as np
    >>> from gwpy.timeseries import TimeSeries
    >>> noise = np.random.default_rng(0).standard_normal((2, 32 * 1024))
    >>> h1, l1 = (TimeSeries(x, t0=1e9, sample_rate=1024) for x in noise)
    >>> stored = gwtopo.search({"H1": h1, "L1": l1}, "search")
    >>> gwtopo.open_search("search").triggers.equals(stored.triggers)
    True
    """
    path = as_path(folder).absolute()
    manifest = RunStore(path).read_manifest(SearchManifest)
    try:
        summary = json.loads((path / "search.json").read_bytes())
        triggers = pd.read_parquet(path / "triggers.parquet")
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: has no readable triggers; search again to finish it") from error

    def table(name: str, row: type) -> pd.DataFrame:
        return pd.DataFrame(summary.get(name, []), columns=[column.name for column in fields(row)])

    return Search(
        triggers=triggers,
        gates=table("gates", Gate),
        candidates=table("candidates", GatedCandidate),
        detectors=tuple(summary["segments"]),
        live_time=summary["live_time"],
        background_time=summary["background_time"],
        background=summary["background"],
        findings=manifest.findings,
        folder=path,
    )


def _as_list(names: Sequence[str] | None) -> list[str]:
    return [names] if isinstance(names, str) else list(names or ())


def _as_inputs(strain: Any) -> list[Path | Stretch]:
    if isinstance(strain, Mapping):
        named = [(str(key).partition(":")[0], item) for key, item in strain.items()]
    elif isinstance(strain, list | tuple | Iterator):
        named = [("", item) for item in strain]
    else:
        named = [("", strain)]
    if not named:
        raise InputError("there is no strain to search")
    inputs: list[Path | Stretch] = []
    for detector, item in named:
        if not isinstance(item, str | os.PathLike):
            inputs.append(stretch_of(item, detector))
        elif detector:
            raise InputError(f"{item}: pass files as a list, and name their detectors by detectors")
        else:
            inputs.append(as_path(item))
    return inputs
