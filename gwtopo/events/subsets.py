"""An event with a dead detector is analysed with the others, against a null of the same ones.

Those live detectors are its *subset*. Each subset is a small run of its own, on the CPU: with the
settings, the noise model and the corpus of the whole, less the dead detectors.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from threading import Lock

import pyarrow as pa

from gwtopo.errors import InputError
from gwtopo.events.analysis import Analysis
from gwtopo.events.batches import EventReader, Live
from gwtopo.events.engines import Engines
from gwtopo.events.noise.fitting import MOST_EVENTS
from gwtopo.events.null import obtain_each, obtain_nulls, read_nulls, token_nulls
from gwtopo.events.own_shapes import shape_columns
from gwtopo.events.rows import Rows, table_of
from gwtopo.events.settings.config import Config
from gwtopo.events.tabulation import tabulator
from gwtopo.execution import Inline, Progress
from gwtopo.io.events.source import Listing, SomeDetectors, Source
from gwtopo.io.stored.manifests import NullEntry, Substitute
from gwtopo.io.stored.store import RunStore
from gwtopo.statistics.columns import Columns
from gwtopo.statistics.transients.events import PREFIX

#: These columns are measured in the run's first detector, or from it.
_OF_FIRST_DETECTOR = ("Z_", f"{PREFIX}delay_")

_BATCH = 16


def analysis_of(whole: Analysis, live: Live) -> Analysis:
    return Analysis(whole.config.of_detectors(live), whole.noise.of_detectors(live))


def is_kept(column: str, live: Live) -> bool:
    """Whether a column of a subset means what the run's column of that name does."""
    return 0 in live or not column.startswith(_OF_FIRST_DETECTOR)


def sampled_subsets(config: Config, source: Source, listing: Listing) -> set[Live]:
    """Those that occur in a sample of the corpus."""
    reader = EventReader(config)
    for _ in reader.batches(source, listing.sample(MOST_EVENTS).locations, _BATCH):
        pass
    return set(reader.live.values())


def null_path(store: RunStore, live: Live) -> Path:
    """Where the null of a subset is kept."""
    return store.null_path.with_stem(f"null-{sum(1 << row for row in live):x}")


class Subset:
    """All that a process needs for the events in which only some detectors are `live`."""

    def __init__(self, whole: Analysis, live: Live, store: RunStore, null: NullEntry) -> None:
        self.analysis = analysis_of(whole, live)
        self._live = live
        self._tabulate, self.has_null = _calibrated(self.analysis, null, null_path(store, live))

    def tabulate(self, measured: Columns, digests: Sequence[str]) -> Columns:
        """Those of the run's columns that these events can have."""
        columns = self._tabulate(measured, digests)
        if (data := self.analysis.config.data).has_own_shapes:
            columns |= shape_columns(len(digests), data.sample_rate, data.duration)
        return {name: values for name, values in columns.items() if is_kept(name, self._live)}


class Subsets:
    """Those of one run. Each is set up when an event first needs it, and threads may share them."""

    def __init__(
        self, whole: Analysis, store: RunStore, null: NullEntry, allows_silence: bool
    ) -> None:
        self._whole = whole
        self._store = store
        self._null = null
        self._allows_silence = allows_silence
        self._known: dict[Live, Subset | None] = {}
        self._lock = Lock()

    def of(self, live: Live) -> Subset | None:
        """None if the settings leave nothing to measure with those detectors."""
        with self._lock:
            if live not in self._known:
                self._known[live] = None
                with suppress(InputError):
                    self._known[live] = Subset(self._whole, live, self._store, self._null)
            return self._known[live]

    def completed(self, rows: Rows, seen: EventReader, source: Source, plan: pa.Table) -> Rows:
        """The `rows` of `plan`, with those of the events in which a dead detector was `seen`."""
        detectors = len(self._whole.config.data.detectors)
        for live, positions in seen.positions_by_live().items():
            if not (subset := self.of(live)):
                continue
            analysis = subset.analysis
            own = plan.take(positions)
            some = SomeDetectors(source, live, detectors)
            noise_rms = analysis.noise.spectrum.rms()
            reader = EventReader(analysis.config, noise_rms, self._allows_silence)
            measured = Engines(analysis).cpu.measure(reader, some, own["location"].to_pylist())
            if reader.reasons:  # a file has changed since it was read
                continue
            table = table_of(own, [], subset.tabulate(measured.columns, reader.digests))
            digests = [seen.live_digests[position] for position in positions]
            rows = rows.joined(positions, table, digests, subset.has_null)
        return rows


def _calibrated(
    analysis: Analysis, entry: NullEntry, path: Path
) -> tuple[Callable[[Columns, Sequence[str]], Columns], bool]:
    """A `tabulator` with a null of the same kind as the run's, and whether there is one.

    A subset that the sampled events did not show has its simulated null drawn here.
    """
    with suppress(FileNotFoundError):
        return tabulator(analysis, read_nulls(path), entry.substitute), True
    obtain = obtain_nulls if entry.is_simulated else token_nulls
    (nulls,) = obtain_each(obtain, [analysis], Inline(), Progress(quiet=True))
    substitute = None if entry.is_simulated else Substitute.WITHHELD
    return tabulator(analysis, nulls, substitute), entry.is_simulated
