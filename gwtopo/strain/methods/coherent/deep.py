"""The coherent method across chunks: its seeds are restored from their parts, and matched anew."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np
import pyarrow.compute as pc

from gwtopo.statistics.transients.follow_up import Detector, Matcher, Probe, analytic, others_of
from gwtopo.statistics.transients.matching import BOX, Network, Others
from gwtopo.statistics.transients.packets import with_packet
from gwtopo.statistics.transients.planes import KINDS, Plane, Seed, Volume
from gwtopo.statistics.transients.views import ViewTables, dechirping_filter, plan_tables
from gwtopo.statistics.transients.waveforms import Packet
from gwtopo.strain.methods.coherent.config import GATED, CoherentConfig
from gwtopo.strain.methods.coherent.seeds import seed_view
from gwtopo.strain.methods.coherent.support import supported
from gwtopo.strain.methods.interface import Part
from gwtopo.strain.slides import Circle

_KINDS = [kind.name for kind in KINDS]

#: All the circles of a task have one length.
_dechirping_filter = lru_cache(maxsize=16)(dechirping_filter)


class Side:
    """One detector of one chunk. It makes each view's series, and each seed, when first asked."""

    def __init__(
        self, config: CoherentConfig, part: Part, scores: np.ndarray, circle: Circle, number: int
    ) -> None:
        """`scores` are the share of each row's score that is its seed's own."""
        self._config = config
        self._part = part
        self._circle = circle
        self.number = number
        self.scores = scores
        self.views = part.table["view"].to_pylist()
        self._series: dict[tuple[bool, float | None], np.ndarray] = {}
        self._settings = config.all_views
        self._tables: dict[str, ViewTables] = {}
        self._others: dict[str, Others] = {}
        self._probes: dict[int, Probe] = {}

    def circle(self, view: str) -> Circle:
        return (view == GATED and self._circle.ungated) or self._circle

    def detector(self, view: str) -> Detector:
        return self.circle(view).detectors[self.number]

    def series(self, view: str) -> np.ndarray:
        circle = self.circle(view)
        chirp_mass = self._settings[view].chirp_mass
        key = circle is self._circle, chirp_mass
        if key not in self._series:
            dechirp = _dechirping_filter(chirp_mass, circle.slides.length, self._config.sample_rate)
            self._series[key] = analytic(self.detector(view).transform * dechirp)
        return self._series[key]

    def tables(self, view: str) -> ViewTables:
        """Those in which its seeds were found, before its circle was padded."""
        if view not in self._tables:
            period, rate = self._part.clock.period, self._config.sample_rate
            looked_at = seed_view(self._config, view, period)
            self._tables[view] = plan_tables(looked_at, round(period * rate), rate)
        return self._tables[view]

    def others(self, view: str) -> Others:
        """By this chunk's noise curves and sky, so that a seed meets the others as at zero lag."""
        if view not in self._others:
            circle = self._circle
            patch = self._config.patch(circle.clock.start)
            self._others[view] = others_of(
                self.number, circle.detectors, self.tables(view), circle.slides, patch
            )
        return self._others[view]

    @cached_property
    def boxes(self) -> dict[str, np.ndarray]:
        """By view: a `BOX` for each of its seeds, ghosts included."""
        stored = pc.list_flatten(self._part.table["boxes"]).combine_chunks()
        boxes = np.empty(len(stored), BOX)
        for name in BOX.fields or ():
            boxes[name] = stored.field(name)
        period = self._circle.clock.period
        turns = (boxes["start"] + boxes["end"]) / 2 // period
        boxes["start"] -= turns * period
        boxes["end"] -= turns * period
        views = stored.field("view").to_numpy(zero_copy_only=False)
        is_own = boxes["detector"] == self.number
        found = {view: boxes[is_own & (views == view)] for view in self._settings}
        if not self._circle.ungated:  # it is then the same strain, in the same view
            found[GATED] = found[self._config.gated_view]
        return found

    def probe(self, row: int) -> Probe:
        if row not in self._probes:
            view = self.views[row]
            self._probes[row] = Probe(self._restored(row), self.detector(view), self.others(view))
        return self._probes[row]

    def _restored(self, row: int) -> Seed:
        """Its plane has only the rows that it spans, and values only in its cells."""
        table, clock = self._part.table, self._part.clock
        view = self.views[row]
        cells = table["cells"][row].values.to_numpy().astype(np.int64).reshape(-1, 2)
        spanned = slice(cells[:, 0].min(), cells[:, 0].max() + 1)
        cells[:, 0] -= spanned.start
        tables = self.tables(view)
        values = np.zeros((spanned.stop - spanned.start, tables.grid.shape[1]), np.complex64)
        values[cells[:, 0], cells[:, 1]] = table["values"][row].values.to_numpy().view(np.complex64)

        # A seed in a de-chirped view may have come round the circle, which is longer now.
        times = tables.atoms.times[spanned]
        found_at = times[cells[0, 0]] - tables.atoms.lags[cells[0, 1]]
        turns = round((table["time"][row].as_py() - clock.start - found_at) / clock.period)
        atoms = tables.atoms._replace(
            times=times + turns * clock.period, unshift=tables.atoms.unshift[spanned]
        )
        plane = Plane(replace(tables, atoms=atoms), self.series(view), values)
        kind, excess, area = (table[name][row].as_py() for name in ("kind", "excess", "area"))
        seed = Seed.of(self.number, plane, Volume(_KINDS.index(kind), excess, area, cells))
        if not table["packet"][row].is_valid:
            return seed
        time, *shape = table["packet"][row].as_py()
        packet = Packet(time + turns * clock.period, *shape)
        return with_packet(seed, packet, self.others(view).gains[0])


def scan(
    sides: Sequence[Side], detector: int, rows: np.ndarray, least: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """See `Scorer.scan`."""
    side = sides[detector]
    found = []
    for row, matcher in _matchers(sides, detector, rows):
        slide, score = _scores(side, row, matcher, least)
        found.append((np.full(len(slide), row), slide, score))
    found_rows, slides, scores = map(np.concatenate, zip(*found, strict=True))
    return found_rows, slides, scores


def rescore(
    sides: Sequence[Side], detector: int, rows: np.ndarray, slides: np.ndarray
) -> np.ndarray:
    """See `Scorer.rescore`."""
    scores = np.full(len(rows), -np.inf)
    for row, matcher in _matchers(sides, detector, np.unique(rows)):
        asked = np.flatnonzero(rows == row)
        places = np.searchsorted(matcher.slides, slides[asked])
        slide, score = _scores(sides[detector], row, matcher.within(places), -np.inf)
        found, which = np.nonzero(slide[:, None] == slides[asked])
        scores[asked[which]] = score[found]
    return scores


def _scores(side: Side, row: int, matcher: Matcher, least: float) -> tuple[np.ndarray, np.ndarray]:
    """The slides in which a row is a candidate, and its scores. Some under `least` are left out."""
    own = side.scores[row]
    is_gated = side.views[row] == GATED
    matches, support, is_kept = supported(side.probe(row), matcher, is_gated, least=least - own)
    return matches.slide[is_kept], own + support[is_kept].astype(np.float32)


def _matchers(
    sides: Sequence[Side], detector: int, rows: np.ndarray
) -> Iterator[tuple[int, Matcher]]:
    """Each of `rows`, a view at a time, for all slides but zero lag."""
    side = sides[detector]
    partners = [each for each in sides if each is not side]
    for view in dict.fromkeys(side.views[row] for row in rows):
        # The network has only the partners, which are numbered anew.
        others = side.others(view)._replace(numbers=np.arange(len(partners)))
        detectors = [each.detector(view) for each in partners]
        boxes = [each.boxes[view] for each in partners]
        tables, slides = side.tables(view), side.circle(view).slides
        network = Network(
            series=_stacked([each.series(view) for each in partners]),
            values=np.empty((len(partners), 0, 0), np.complex64),
            is_live=_stacked([each.is_live for each in detectors]),
            boxes=np.concatenate(boxes),
            rate=float(tables.rate),
            row_step=tables.row_step,
            step=slides.step,
        )
        network.boxes["detector"] = np.repeat(others.numbers, list(map(len, boxes)))
        matcher = Matcher(detectors, network, others, slides.numbers).within(slice(1, None))
        yield from ((row, matcher) for row in rows.tolist() if side.views[row] == view)


def _stacked(rows: Sequence[np.ndarray]) -> np.ndarray:
    """A single row is not copied, which would take as long as to match a seed with it."""
    return rows[0][None] if len(rows) == 1 else np.array(rows)
