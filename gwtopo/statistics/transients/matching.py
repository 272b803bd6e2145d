"""The kernels that match one seed with the other detectors, in all time slides at once."""

from typing import NamedTuple

import numpy as np

from gwtopo.common.compiled import inline, inline_allocating, kernel
from gwtopo.common.compiled.arrays import unset_array, zeroed_array
from gwtopo.common.compiled.elementary import exp32
from gwtopo.spectral.grid import REACH
from gwtopo.spectral.polynomials import abs_squared
from gwtopo.statistics.network.follow_up import REJECTED, SkyFrom, follow_up_evidence
from gwtopo.statistics.transients.loose import delay_chances, loose_evidence
from gwtopo.statistics.transients.planes import Seed
from gwtopo.statistics.transients.slides import correlate
from gwtopo.statistics.transients.views import Atoms
from gwtopo.statistics.transients.waveforms import Waveform, normalised, synthesise

#: Seconds. Two detectors' seeds this close in a view overlap, whatever the delay.
_TOUCHING = 0.03

#: The logarithm of a share that makes no difference.
_NEGLIGIBLE = np.float32(-30)

#: A seed's place in its view, in seconds and hertz, and its `clear_energy`.
BOX = np.dtype(
    [(name, np.float64) for name in ("detector", "start", "end", "low", "high", "energy")]
)

#: One slide of a seed's `Matches`, which describes the fields.
SLIDE = np.dtype(
    [
        ("place", np.int64),  # among the used slides
        ("evidence", np.float64),
        ("loose", np.float64),
        ("rival", np.float64),
        ("coherent", np.float64),
        ("rest", np.float64),
    ]
)

#: One other detector in that slide. If it is not live, its overlap and its energy are 0.
PARTNER = np.dtype(
    [
        ("is_live", np.bool_),
        ("level", np.float64),  # the power of its noise in the seed's cells; 1 unless it is raised
        ("delay", np.float64),  # in samples after the seed's detector, for the likeliest source
        ("overlap", np.complex64),  # of its series with the waveform, at that delay
        ("energy", np.float64),  # in the seed's cells, moved by that delay
    ],
    align=True,
)


class Network(NamedTuple):
    """All detectors in one view. The first three arrays have a row for each."""

    series: np.ndarray  #: as in `Plane`
    values: np.ndarray  #: likewise; or empty, and cells are computed as they are needed
    is_live: np.ndarray  #: for each sample
    boxes: np.ndarray  #: a `BOX` for each of their seeds
    rate: float  #: of the series, in hertz
    row_step: float  #: seconds between the rows of `values`
    step: int  #: of the slides, in samples


class Others(NamedTuple):
    """How the other detectors stand to the one that has a seed. Each array has a row for each."""

    numbers: np.ndarray
    moves: np.ndarray  #: in each slide, the steps by which they are read later
    tilts: np.ndarray  #: for each column of the view: how much louder they hear a signal
    gains: np.ndarray  #: for packets; that of the seed's own detector comes first
    sky: SkyFrom


class Lead(NamedTuple):
    """What the kernels read of a `Seed` and of its parts, under the same names."""

    detector: int
    atoms: Atoms
    values: np.ndarray
    cells: np.ndarray
    area: float
    frequency: float
    band: tuple[float, float]
    view_time: float
    view_span: tuple[float, float]
    time: float
    first: int
    norm: float
    energy: float
    signal_share: float
    heard: np.ndarray  #: its packet, with a row for each other detector; empty if it has none

    @classmethod
    def of(cls, seed: Seed, heard: np.ndarray) -> "Lead":
        return cls(
            detector=seed.detector,
            atoms=seed.plane.tables.atoms,
            values=seed.plane.values,
            cells=seed.volume.cells,
            area=seed.volume.area,
            frequency=seed.frequency,
            band=seed.band,
            view_time=seed.view_time,
            view_span=seed.view_span,
            time=seed.time,
            first=seed.waveform.first,
            norm=seed.waveform.norm,
            energy=seed.energy,
            signal_share=seed.signal_share,
            heard=heard,
        )


class Trials(NamedTuple):
    """A seed's correlation with the others. The first three arrays have a row for each slide."""

    places: np.ndarray  #: among the used slides
    z: np.ndarray  #: (slides, others, delays), with no delay in the middle
    is_live: np.ndarray  #: (slides, others); where not, `z` is 0
    sensitivity: np.ndarray  #: of each other to the waveform, relative to the seed's detector


@kernel
def waveform_in(others: Others, column: int, seed: Lead) -> Waveform:
    """The seed's waveform as one of the `others` would hear it."""
    if len(seed.heard):
        return normalised(seed.first, seed.heard[column])
    return synthesise(seed.atoms, seed.values, seed.cells, others.tilts[column])


@kernel
def try_slides(
    network: Network, others: Others, seed: Lead, least_power: float, least: float
) -> Trials:
    """The slides in which the others' highest powers ``|z|^2`` add up to `least_power`.

    Some whose evidence cannot reach `least` are left out too.
    """
    count, slides = others.moves.shape
    middle = 0
    for reach in others.sky.reaches:
        middle = max(middle, reach)
    z = zeroed_array((slides, count, 2 * middle + 1), np.complex64)
    is_live = unset_array((slides, count), np.bool_)
    sensitivity = unset_array(count, np.float64)
    sample = int(seed.time * network.rate)
    for column, other in enumerate(others.numbers):
        waveform = waveform_in(others, column, seed)
        sensitivity[column] = waveform.norm / seed.norm
        reach = others.sky.reaches[column]
        is_live_then = network.is_live[other]
        live_slides = unset_array(slides, np.int64)
        later = unset_array(slides, np.int64)
        live = 0
        for slide in range(slides):
            live_slides[live], later[live] = slide, others.moves[column, slide] * network.step
            is_live[slide, column] = is_live_then[(sample + later[live]) % len(is_live_then)]
            live += is_live[slide, column]
        overlaps = correlate(waveform, network.series[other], later[:live], reach)
        for row in range(live):
            _copy(overlaps[row], z[live_slides[row], column, middle - reach :])
    places = _keep_promising(z, is_live, others, least_power, least)
    return Trials(places, z[: len(places)], is_live[: len(places)], sensitivity)


@inline_allocating
def _keep_promising(
    z: np.ndarray, is_live: np.ndarray, others: Others, least_power: float, least: float
) -> np.ndarray:
    """Move those slides to the front, and return their places. Zero lag needs no live detector."""
    slides, count = is_live.shape
    has_bound = count > 0 and least > 0
    chances = delay_chances(others.sky, 0, z.shape[2]) if has_bound else unset_array(0, np.float32)
    places = unset_array(slides, np.int64)
    kept = 0
    for slide in range(slides):
        counts = count == 0 or others.moves[0, slide] == 0
        power = 0.0
        for column in range(count):
            counts |= is_live[slide, column]
            power += _highest_power(z[slide, column])
        counts &= power >= least_power
        if counts and has_bound:
            counts = power + _lost_to_delays(z[slide, 0], chances) >= least
        if counts:
            for column in range(count):
                is_live[kept, column] = is_live[slide, column]
                _copy(z[slide, column], z[kept, column])
            places[kept] = slide
            kept += 1
    return places[:kept]


@inline
def _lost_to_delays(z: np.ndarray, chances: np.ndarray) -> float:
    """The evidence falls short of the highest power by this at least, for the delay is unknown."""
    highest = np.float32(_highest_power(z))
    total = np.float32(0)
    for k in range(len(z)):
        total += chances[k] * exp32(max(abs_squared(z[k]) - highest, _NEGLIGIBLE))
    return np.log(total)


@inline
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    """To the start of `target`. Numba's own assignment is slow to compile."""
    for k in range(len(source)):
        target[k] = source[k]


@inline
def _highest_power(z: np.ndarray) -> float:
    highest = 0.0
    for k in range(len(z)):
        highest = max(highest, abs_squared(z[k]))
    return highest


@kernel
def weigh_slides(
    network: Network,
    others: Others,
    seed: Lead,
    trials: Trials,
    level: np.ndarray,
    least: float,
    loose_share: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Those of the `trials` whose evidence reaches `least`.

    `level` is the power of each other's noise in each. Returns a `SLIDE` and a row of `PARTNER` for
    each slide that is kept.
    """
    tried, z, is_live, sensitivity = trials
    evidence, loose, delays = _evidence(others.sky, seed, trials, level, network.rate, loose_share)
    middle = z.shape[2] // 2
    slides = zeroed_array(len(tried), SLIDE)
    partners = zeroed_array(level.shape, PARTNER)
    period = network.series.shape[1] / network.rate
    kept = 0
    for trial in range(len(tried)):
        if evidence[trial] < least:
            continue
        slide = slides[kept]
        slide.place, slide.evidence, slide.loose = tried[trial], evidence[trial], loose[trial]
        for column, other in enumerate(others.numbers):
            partner = partners[kept, column]
            partner.is_live, partner.level = is_live[trial, column], level[trial, column]
            partner.delay = delays[trial, column]
            partner.overlap = z[trial, column, middle + int(np.rint(partner.delay))]
            samples = others.moves[column, slide.place] * network.step + partner.delay
            later = (seed.view_time + samples / network.rate) % period - seed.view_time
            slide.rival = max(slide.rival, _rival(network.boxes, other, seed, later))
            if partner.is_live:
                rows = round(later / network.row_step)
                partner.energy = seed.area * _mean_power(network, other, seed, rows)
                along = abs_squared(partner.overlap)
                beyond = (partner.energy - along) / partner.level - seed.area
                slide.coherent += along
                slide.rest += beyond * min(sensitivity[column], 1.0) ** 2
        kept += 1
    return slides[:kept], partners[:kept]


@inline_allocating
def _evidence(
    sky: SkyFrom, seed: Lead, trials: Trials, level: np.ndarray, rate: float, loose_share: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each trial: the evidence, that of a loose match alone, and each other's likeliest delay.

    A detector that is not live has no say, for or against. One in raised noise has less.
    """
    _, z, is_live, sensitivity = trials
    scaled = unset_array(z.shape, np.complex64)
    heard = unset_array(level.shape, np.float64)
    for trial in range(len(z)):
        for column in range(len(sensitivity)):
            gain = is_live[trial, column] / np.sqrt(level[trial, column])
            heard[trial, column] = sensitivity[column] * gain
            for k in range(z.shape[2]):
                scaled[trial, column, k] = z[trial, column, k] * np.float32(gain)
    turn = 2 * np.pi * seed.frequency / rate
    evidence, source = follow_up_evidence(scaled, sky, heard, turn, seed.energy, seed.signal_share)
    loose, loudest = loose_evidence(scaled, sky, heard, seed.energy * seed.signal_share)
    delays = unset_array(level.shape, np.float64)
    for trial in range(len(z)):
        is_loose = False
        if loose_share and evidence[trial] != REJECTED:
            tightly = evidence[trial] + np.log1p(-loose_share)
            loosely = loose[trial] + np.log(loose_share)
            evidence[trial], is_loose = np.logaddexp(tightly, loosely), loosely > tightly
        for column in range(len(sensitivity)):
            at_peak = loudest[trial, column] - z.shape[2] // 2
            delays[trial, column] = at_peak if is_loose else sky.delay[column, source[trial]]
    return evidence, loose, delays


@inline
def _rival(boxes: np.ndarray, other: int, seed: Lead, later: float) -> float:
    """The most energy in a box of that detector which overlaps the seed, moved `later`."""
    start, end = seed.view_span[0] + later - _TOUCHING, seed.view_span[1] + later + _TOUCHING
    most = 0.0
    for k in range(len(boxes)):
        box = boxes[k]
        is_then = box.start < end and box.end > start and box.detector == other
        if is_then and box.low <= seed.band[1] and box.high >= seed.band[0]:
            most = max(most, box.energy)
    return most


@inline
def _mean_power(network: Network, other: int, seed: Lead, rows: int) -> float:
    """Of that detector in the seed's cells, moved by so many `rows`."""
    values, cells, atoms = network.values[other], seed.cells, seed.atoms
    total = 0.0
    for k in range(len(cells)):
        row, column = cells[k, 0], cells[k, 1]
        if len(values):
            total += abs_squared(values[min(max(row + rows, 0), len(values) - 1), column])
        else:
            centre = (atoms.times[row] + rows * network.row_step) * network.rate
            turn = 2 * np.pi * atoms.frequencies[column] / network.rate
            total += _cell_power(network.series[other], centre, turn, atoms.width * network.rate)
    return total / len(cells)


@inline
def _cell_power(series: np.ndarray, centre: float, turn: float, width: float) -> float:
    """The STFT's power at one point, from a periodic `series` as in `Plane`.

    The window's `centre` and `width` are in samples, and its carrier turns by so many radians in
    each. From one sample to the next, the window changes by a ratio that itself changes by a ratio.
    """
    first = int(np.ceil(centre - REACH * width))
    lag = first - centre
    curvature = -np.pi / width**2
    weight = complex(np.exp(curvature * lag**2), 0)
    ratio = np.exp(curvature * (2 * lag + 1)) * complex(np.cos(turn), -np.sin(turn))
    ratio_of_ratios = np.exp(2 * curvature)
    total = 0j
    place = first % len(series)
    for _ in range(int(2 * REACH * width) + 1):
        total += series[place].real * weight
        weight *= ratio
        ratio *= ratio_of_ratios
        place = place + 1 if place + 1 < len(series) else 0
    # The real part holds half of the power, and the window's squares add up to width / sqrt(2).
    return 2 * np.sqrt(2) * abs_squared(total) / width
