"""The Bayes factor of a seed in one detector together with the others' strain, at any slide.

It is a run's (see `gwtopo.statistics.network.coherent`), summed over the few templates and samples
that matter, for an SNR that is lowered wherever a detector is not trusted. Its mean over a second
of Gaussian noise is at most 1.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gwtopo.common.compiled import kernel, nonallocating
from gwtopo.spectral.peaks import CELL
from gwtopo.statistics.network.coherent import CoherentSum, evidence
from gwtopo.statistics.network.sky import is_from_elsewhere
from gwtopo.strain.methods.binaries.correlation import FINE_RATE
from gwtopo.strain.methods.binaries.sides import AROUND, Side
from gwtopo.strain.methods.binaries.sky import Sums, sums_for

#: A lower score is no candidate. Gaussian noise reaches it about 15 times an hour.
LEAST_SCORE = 1.5

#: The sum takes at most so many templates, whose promise lies within so much of the best.
_TEMPLATES = 8
_NEGLIGIBLE = 3.0

#: A network's score lies so far below its promise, or further. The few that would not are lowered,
#: so that a promise can rule a slide out.
_LEAST_GAP = 12.5

#: A search that is aimed pays less for the sky. It has this `slack` in `is_from_elsewhere`.
_LEAST_GAP_IF_AIMED = 10.0
_SLACK = 0.03

#: So many coincidences are weighed at a time.
_BATCH = 2048


class Coincidences(NamedTuple):
    """Each array has a row for each. Where there is none, its score is minus infinity."""

    score: np.ndarray  #: the logarithm of the Bayes factor, integrated over seconds
    rival: np.ndarray  #: the promise of the best seed that the other detectors have there
    template: np.ndarray  #: the likeliest
    arrival: np.ndarray  #: for each detector, the sample at which it merges; NaN if not live


def in_slides(seeds: np.ndarray, slides: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each of the `seeds` in each of the `slides`, as `weigh` takes them."""
    return np.repeat(seeds, len(slides)), np.tile(slides, len(seeds))


def weigh(
    sides: Sequence[Side], lead: int, seeds: np.ndarray, slides: np.ndarray, least: float
) -> Coincidences:
    """Some `seeds` of the side `lead`, each in its own of the `slides`.

    Those that cannot have the score `least` may be left out. A seed without a live partner counts
    only at zero lag.
    """
    own = sides[lead]
    shifts = slides[:, None] * (np.arange(len(sides)) - lead) * own.step
    middles = CELL * own.seeds.cell[seeds, None] + CELL // 2
    cells = (middles + shifts) % own.strain.length // CELL
    is_live = np.column_stack([side.is_live[cells[:, d]] for d, side in enumerate(sides)])
    is_wanted = is_live[:, lead] & ((slides == 0) | (is_live.sum(axis=1) > 1))
    found = Coincidences(
        score=np.full(len(seeds), -np.inf),
        rival=np.full(len(seeds), -np.inf),
        template=np.zeros(len(seeds), np.int64),
        arrival=np.full(shifts.shape, np.nan),
    )
    networks = is_live @ 2 ** np.arange(len(sides))  # a bit for each live detector
    for network in np.unique(networks[is_wanted]).tolist():
        members = [lead, *(d for d in range(len(sides)) if network >> d & 1 and d != lead)]
        live = [sides[d] for d in members]
        rows = np.flatnonzero(is_wanted & (networks == network))
        rows = rows[_may_reach(live, seeds[rows], cells[rows][:, members], least)]
        for first in range(0, len(rows), _BATCH):
            some = rows[first : first + _BATCH]
            place = np.ix_(some, members)
            kept, weighed = _weigh(
                live, sums_for(sides, members), seeds[some], cells[place], shifts[place], least
            )
            found.score[some[kept]] = weighed.score
            found.rival[some[kept]] = weighed.rival
            found.template[some[kept]] = weighed.template
            found.arrival[np.ix_(some[kept], members)] = weighed.arrival
    return found


def _gap(sides: Sequence[Side]) -> float:
    """Between promise and score, at least. A lone detector pays for no sky."""
    if len(sides) == 1:
        return 0.0
    return _LEAST_GAP_IF_AIMED if sides[0].patch else _LEAST_GAP


def _may_reach(
    sides: Sequence[Side], seeds: np.ndarray, cells: np.ndarray, least: float
) -> np.ndarray:
    """A quick bound on the promise. A seed also yields to a better one in another detector."""
    lead, *others = sides
    own = lead.seeds
    # Each of the others' ceilings holds the template's weight once more.
    bound = np.max(own.promises - len(others) * np.log(lead.strain.weights)[own.templates], axis=1)[
        seeds
    ]
    promise = own.promise[seeds]
    leads = np.ones(len(seeds), bool)
    for other, at in zip(others, cells.T[1:], strict=True):
        bound = bound + other.ceiling[at]
        leads &= other.rival[at] <= promise
    return leads & (bound >= least + _gap(sides))


def _weigh(
    sides: Sequence[Side],
    sums: Sums,
    seeds: np.ndarray,
    cells: np.ndarray,
    shifts: np.ndarray,
    least: float,
) -> tuple[np.ndarray, Coincidences]:
    """For live `sides`, of which the first leads. Returns which rows it kept, and those."""
    lead = sides[0]
    own = lead.seeds
    reach = int(sums.reaches.max())
    promises = _joint_promises(sides, sums.reaches, seeds, cells, shifts)
    kept = np.flatnonzero(promises.max(axis=1) >= least + _gap(sides))

    best = np.argsort(-promises[kept], axis=1, kind="stable")[:, :_TEMPLATES]
    promises = promises[kept[:, None], best]
    chosen = seeds[kept, None], best
    matters = promises >= promises[:, :1] - _NEGLIGIBLE
    templates = own.templates[chosen]
    centres = own.mergers[chosen]
    width = 2 * (AROUND + reach) + 1
    z = np.zeros((len(kept), len(sides), best.shape[1], width), np.complex64)
    z[:, 0, :, reach : width - reach] = own.z[chosen]
    as_heard = z / np.sqrt(own.trust[seeds[kept], None, None, None])
    for d, side in enumerate(sides[1:], 1):
        at = cells[kept, d]
        needed = np.where(matters, templates, -1)
        as_heard[:, d] = side.strain.snr(
            at, needed, centres + shifts[kept, d, None], AROUND + reach
        )
        z[:, d] = as_heard[:, d] * np.sqrt(side.trust[at])[:, None, None]

    weights = lead.strain.weights[templates] * matters
    log_bayes, likeliest, arrival = _evidence(z, weights, sums.aimed or sums.anywhere)
    log_bayes += np.log((2 * AROUND + 1) / FINE_RATE)  # the seconds over which it is a mean
    if sums.aimed:
        tested = np.flatnonzero(log_bayes >= least)
        log_bayes[tested[_are_from_elsewhere(as_heard[tested], weights[tested], sums)]] = -np.inf
    rows = np.arange(len(kept))
    rivals = [side.rival[cells[kept, d]] for d, side in enumerate(sides)]
    return kept, Coincidences(
        score=np.minimum(log_bayes, promises[:, 0] - _gap(sides)),
        rival=np.max(np.array(rivals)[1:], axis=0, initial=-np.inf),
        template=templates[rows, likeliest],
        arrival=centres[rows, likeliest, None] + arrival / 2 + shifts[kept],
    )


def _joint_promises(
    sides: Sequence[Side],
    reaches: np.ndarray,
    seeds: np.ndarray,
    cells: np.ndarray,
    shifts: np.ndarray,
) -> np.ndarray:
    """For each template of each seed: its promise, with the others' power at any delay."""
    own = sides[0].seeds
    promises = own.promises[seeds]
    loudest = np.empty(promises.shape, np.float32)
    for d, side in enumerate(sides[1:], 1):
        mergers = (own.mergers[seeds] + shifts[:, d, None]) % side.strain.length
        reach = reaches[d] // 2 + 1
        _fill_loudest(side.powers, own.templates[seeds], mergers, reach, loudest)
        promises += side.trust[cells[:, d], None] * loudest / 2
    return promises


@nonallocating
def _fill_loudest(
    powers: np.ndarray, templates: np.ndarray, samples: np.ndarray, reach: int, loudest: np.ndarray
) -> None:
    """For each of the `templates`, the largest of its `powers` within `reach` of its sample."""
    last_cell = powers.shape[1] - 1
    for row in range(len(templates)):
        for k in range(templates.shape[1]):
            first = max((samples[row, k] - reach) // CELL, 0)
            last = min((samples[row, k] + reach) // CELL, last_cell)
            loudest[row, k] = 0
            for cell in range(first, last + 1):
                loudest[row, k] = max(loudest[row, k], powers[templates[row, k], cell])


def _evidence(
    z: np.ndarray, weights: np.ndarray, plan: CoherentSum
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each row: the log Bayes factor, its likeliest template, and arrivals from the middle."""
    middle, reach = z.shape[-1] // 2, AROUND + plan.sky.reach
    needed = np.ascontiguousarray(z[..., middle - reach : middle + reach + 1])
    log_bayes = np.empty(len(z))
    likeliest = np.empty(len(z), np.int64)
    arrival = np.empty(z.shape[:2])
    _fill_evidence(needed, weights, plan, log_bayes, likeliest, arrival)
    return log_bayes, likeliest, arrival - reach


def _are_from_elsewhere(z: np.ndarray, weights: np.ndarray, sums: Sums) -> np.ndarray:
    """By the SNRs as they were heard, for lowering one of them would move a source on the sky."""
    anywhere, aimed = (_evidence(z, weights, plan)[0] for plan in sums if plan)
    return np.array(
        [is_from_elsewhere(*pair, _SLACK) for pair in zip(aimed, anywhere, strict=True)], bool
    )


@kernel
def _fill_evidence(
    z: np.ndarray,
    weights: np.ndarray,
    plan: CoherentSum,
    log_bayes: np.ndarray,
    likeliest: np.ndarray,
    arrival: np.ndarray,
) -> None:
    for row in range(len(z)):
        found = evidence(z[row], weights[row], plan)
        log_bayes[row] = found.log_bayes
        likeliest[row] = found.waveforms.argmax()
        for detector in range(arrival.shape[1]):
            arrival[row, detector] = found.arrival[detector]
