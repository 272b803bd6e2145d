"""A null from the corpus itself: its labelled noise, or slides across its events.

A *slide* is a made-up event whose detectors come from different events. Detectors have independent
noise, so slides hold the corpus's own, with its glitches, but no coherent signal.

The off-source cuts of a cut corpus count as events that are labelled as noise.
"""

import math
import zlib
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import chain
from typing import NamedTuple, TypeVar

import numpy as np

from gwtopo.common import limits
from gwtopo.common.sharing import in_groups
from gwtopo.errors import InputError
from gwtopo.events.analysis import Analysis
from gwtopo.events.batches import EventReader
from gwtopo.events.joint import JointAnalysis, footing
from gwtopo.events.noise.model import NoiseModel
from gwtopo.events.settings.config import Config
from gwtopo.events.warm_up import warm_up, warm_ups
from gwtopo.execution import Executor, Progress
from gwtopo.execution.process import tune_process
from gwtopo.io.events.arrays import for_task
from gwtopo.io.events.source import Listing, Source
from gwtopo.spectral.spectrum import NoiseSource
from gwtopo.statistics.columns import SCORE, Columns, best_evidence, concatenated, rows_of
from gwtopo.statistics.pvalues import least_null_size

Result = TypeVar("Result")
Block = tuple[Source, Listing]

#: Each event falls into one of so many folds by its digest, and is ranked only against the labelled
#: noise of the others. So no event is in its own null, and its own label plays no part.
FOLDS = 10
FOLD = "fold"  #: the column of such a null that holds each event's

#: The events of one task, at most, and roughly the seconds that it takes.
_BLOCK = 256
_BLOCK_SECONDS = 1.0

#: A confident event exceeds this share of the null, and its own slides by the sum of these: a
#: margin, and a share of their value.
_CONFIDENT = 0.99
_MARGIN = 2.0
_SHARE = 0.1

#: With fewer events that lack no detector, simulated ones help to complete the others.
_FEWEST_LENDERS = 8

#: Fewer events cannot rank another at a level of 0.05, once its fold is left out.
_FEWEST_RANKING = 22


def labelled_noise(listing: Listing, most: int) -> Listing:
    """Up to `most` of the events that are labelled as noise."""
    every = listing.with_off_source()
    return every.take(np.flatnonzero(every.truth["label"] == 0)).sample(most)


def events_as_noise(listing: Listing, most: int) -> Listing:
    """The `labelled_noise`. If a cut corpus has too little, its events without a label join that.

    Any signals among them only raise the p-values.
    """
    if not listing.is_cut or len(labelled_noise(listing, _FEWEST_RANKING).ids) == _FEWEST_RANKING:
        return labelled_noise(listing, most)
    return _not_signals(listing.with_off_source()).sample(most)


def events_to_slide(listing: Listing, most: int) -> Listing:
    """Up to `most` of the events that are not labelled as signals, or of all if they are few cuts.

    A glitch is louder than a few other cuts too often, so only slides that hold it can rank it.
    """
    every = listing.with_off_source()
    others = _not_signals(every)
    return (every if listing.is_cut and len(others.ids) < _FEWEST_RANKING else others).sample(most)


def _not_signals(listing: Listing) -> Listing:
    return listing.take(np.flatnonzero(listing.truth["label"] != 1))


def slides_for_each(events: int, config: Config) -> int:
    """How many slides each of so many `events` is in. No two detectors of one may stay together."""
    in_a_block = events // math.ceil(events / _BLOCK)
    possible = (in_a_block - 1) // (len(config.data.detectors) - 1)
    return min(math.ceil(config.null.size / events), possible)


class MeasuredNoise(NamedTuple):
    """Those events that could be analysed."""

    tested: Columns
    digests: list[str]


def measure_noise(
    corpus: Block, analyses: Sequence[Analysis], executor: Executor, progress: Progress
) -> list[MeasuredNoise]:
    """Pass noise-only events through the noise model and the stages of each analysis."""

    def measure(joined: list[Analysis]) -> Iterator[MeasuredNoise]:
        for blocks in _in_blocks(_measure_block, corpus, joined, executor, progress):
            tested, digests = zip(*blocks, strict=True)
            yield MeasuredNoise(concatenated(tested), list(chain.from_iterable(digests)))

    return in_groups(analyses, _footing, measure)


def labelled_nulls(
    corpus: Block, analyses: Sequence[Analysis], executor: Executor, progress: Progress
) -> list[Columns]:
    """The tested statistics of the labelled noise, with each event's fold."""
    source, listing = corpus
    available = len(events_as_noise(listing, limits.NULL_SIZE).ids)

    def size(analysis: Analysis) -> int:
        return min(analysis.config.null.size, available)

    def measure(alike: list[Analysis]) -> Iterator[Columns]:
        events = source, events_as_noise(listing, size(alike[0]))
        each = measure_noise(events, alike, executor, progress)
        for analysis, (tested, digests) in zip(alike, each, strict=True):
            yield _if_enough(tested | {FOLD: folds_of(digests)}, analysis.config, source)

    return in_groups(analyses, size, measure)


def slid_nulls(
    corpus: Block, analyses: Sequence[Analysis], executor: Executor, progress: Progress
) -> list[Columns]:
    """The tested statistics of slides, without those that hold a part of a confident event."""
    source, listing = corpus

    def measure(joined: list[Analysis]) -> Iterator[Columns]:
        events = events_to_slide(listing, joined[0].config.null.size)
        task = partial(_measure_slides, slides_for_each(len(events.ids), joined[0].config))
        each = _in_blocks(task, (source, events), joined, executor, progress)
        for analysis, blocks in zip(joined, each, strict=True):
            yield _if_enough(_kept_slides(blocks, analysis), analysis.config, source)

    return in_groups(analyses, lambda own: (_footing(own), own.config.null.size), measure)


def _footing(analysis: Analysis) -> object:
    return footing(analysis.for_null())


def _kept_slides(blocks: Sequence["_Slides"], analysis: Analysis) -> Columns:
    null = concatenated([block.slides for block in blocks])
    if ranking := _ranking(analysis):
        coherent = np.concatenate([block.coherent for block in blocks])
        is_kept = _without_confident(null[ranking], coherent)
        if is_kept.sum() >= least_null_size(analysis.config.null.alpha):
            return rows_of(null, is_kept)
    return null


def _if_enough(null: Columns, config: Config, source: Source) -> Columns:
    if len(next(iter(null.values()))) < least_null_size(config.null.alpha):
        raise InputError(
            f"{source.path}: its p-values must come from its own noise, but too few of its events "
            "can be analysed. Mend or remove the others, and run into a new folder"
        )
    return null


def _in_blocks(
    task: Callable[[Sequence[Config], NoiseModel, Block], list[Result]],
    corpus: Block,
    joined: Sequence[Analysis],
    executor: Executor,
    progress: Progress,
) -> list[tuple[Result, ...]]:
    """For each of the analyses, which have one footing, its result in every block."""
    source, listing = corpus
    count = len(listing.ids)
    parts = map(listing.take, np.array_split(np.arange(count), math.ceil(count / _BLOCK)))
    blocks = [(for_task(source, part.locations), part) for part in parts]
    executor.prepare(len(blocks), _BLOCK_SECONDS, warm_ups(joined[0].config))
    warm_up(joined[0], progress)
    of_block = partial(task, [analysis.config for analysis in joined], joined[0].noise)
    results = []
    with progress.stage("null", count, "recorded events") as advance:
        for (_, part), result in zip(blocks, executor.map(of_block, blocks, True), strict=True):
            results.append(result)
            advance(len(part.ids))
    return list(zip(*results, strict=True))


def _read(config: Config, noise: NoiseModel, block: Block) -> tuple[np.ndarray, list[str]]:
    """The strain and the digests of those events that can be analysed.

    Those with a dead detector are completed and count too, if they are the most, as where the
    network changes, or if the others are few.
    """
    tune_process()
    source, listing = block
    reader = EventReader(config, noise.spectrum.rms())
    batches = list(reader.batches(source, listing.locations, len(listing.ids)))
    strain = batches[0] if batches else np.empty((0, *config.data.shape))
    if not reader.live or len(strain) >= max(len(reader.live), _FEWEST_RANKING):
        return strain, reader.digests
    simulated = NoiseSource(noise.spectrum, noise.sample_rate, noise.samples)
    spare = simulated.draw(np.random.default_rng(0), _FEWEST_LENDERS)[len(strain) :]
    completed = reader.completed(source, listing.locations, strain, spare)
    return np.concatenate([strain, completed]), [*reader.digests, *reader.live_digests.values()]


def _tested(joint: JointAnalysis, strain: np.ndarray, events: np.ndarray) -> list[Columns]:
    """`events` is ``(n, detectors)``: the row of `strain` from which each detector is taken."""
    size = joint.backend.batch_size
    detectors = np.arange(strain.shape[1])
    batches = (strain[events[at : at + size], detectors] for at in range(0, len(events), size))
    return joint.each_tested(joint.measure(map(joint.transform, batches)))


def _slid(strain: np.ndarray, step: int) -> np.ndarray:
    """For `_tested`: detector ``d`` is taken from ``d step`` events later."""
    events, detectors, _ = strain.shape
    return (np.arange(events)[:, None] + step * np.arange(detectors)) % max(events, 1)


def _measure_block(
    configs: Sequence[Config], noise: NoiseModel, block: Block
) -> list[MeasuredNoise]:
    strain, digests = _read(configs[0], noise, block)
    each = _tested(JointAnalysis(configs, noise, for_null=True), strain, _slid(strain, 0))
    return [MeasuredNoise(tested, digests) for tested in each]


class _Slides(NamedTuple):
    slides: Columns
    #: For each slide, the highest rank of its events, among those whose detectors agree far better
    #: than in their slides. A glitch has no such gain, so it stays in the null however loud it is.
    coherent: np.ndarray


def _measure_slides(
    wanted: int, configs: Sequence[Config], noise: NoiseModel, block: Block
) -> list[_Slides]:
    strain, _ = _read(configs[0], noise, block)
    count, detectors, _ = strain.shape
    joint = JointAnalysis(configs, noise, for_null=True)
    steps = range(1, min(wanted, (count - 1) // (detectors - 1)) + 1)
    events = np.array([_slid(strain, step) for step in steps], int).reshape(-1, detectors)
    each = _tested(joint, strain, events)
    rankings = [_ranking(member) if len(events) else None for member in joint.members]
    unslid = _tested(joint, strain, _slid(strain, 0)) if any(rankings) else each
    return [
        _Slides(slides, _coherent(own[by], slides[by], events) if by else np.empty(0))
        for slides, own, by in zip(each, unslid, rankings, strict=True)
    ]


def _coherent(rank: np.ndarray, of_slides: np.ndarray, events: np.ndarray) -> np.ndarray:
    """`_Slides.coherent`, from the `rank` of each event, and of each slide of those `events`."""
    by_step = of_slides.reshape(-1, len(rank))
    # For each detector, the usual rank of the slides that hold this event's strain in it.
    of_parts = [
        np.median([np.roll(own, step * detector) for step, own in enumerate(by_step, 1)], axis=0)
        for detector in range(events.shape[1])
    ]
    apart = np.max(of_parts, axis=0)
    is_coherent = rank > apart + _MARGIN + _SHARE * np.abs(apart)
    return np.where(is_coherent, rank, -np.inf)[events].max(axis=1)


def _ranking(analysis: Analysis) -> str | None:
    """The column by which events are confident. The paper's tests have none for the network."""
    return best_evidence(analysis.tested) or (SCORE if SCORE in analysis.tested else None)


def _without_confident(ranks: np.ndarray, coherent: np.ndarray) -> np.ndarray:
    """A mask of the slides to keep. Each removal lowers the bar, so it is repeated."""
    is_kept = np.ones(len(ranks), bool)
    while is_kept.any():
        is_confident = is_kept & (coherent > np.quantile(ranks[is_kept], _CONFIDENT))
        if not is_confident.any():
            break
        is_kept &= ~is_confident
    return is_kept


def folds_of(digests: Sequence[str]) -> np.ndarray:
    return np.array([zlib.crc32(digest.encode()) % FOLDS for digest in digests], np.int64)
