"""Choose a run's null: the one that was asked for if it fits, or else the corpus's own, or none."""

import math
from dataclasses import replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from gwtopo.common.findings import Finding
from gwtopo.common.sharing import shared
from gwtopo.events.batches import EventReader
from gwtopo.events.corpus_null import (
    FOLDS,
    events_as_noise,
    events_to_slide,
    labelled_noise,
    slides_for_each,
)
from gwtopo.events.noise.check import NO_NOISE
from gwtopo.events.noise.fitting import CHECKED, FittedNoise
from gwtopo.events.noise.glitches import GLITCHES, GlitchCheck
from gwtopo.events.noise.sharing import SHARED
from gwtopo.events.settings.config import Config
from gwtopo.io.events.source import Listing, Source
from gwtopo.io.stored.manifests import Substitute
from gwtopo.statistics.network.geometry import is_network
from gwtopo.statistics.pvalues import least_null_size

#: With this many events, labelled noise is better than slides, in which signals leave their parts.
_AMPLE_LABELLED = 100

#: Of the labelled noise that is looked at for glitches.
_MOST_SAMPLES = 2**24


class NullChoice(NamedTuple):
    entry: dict[str, Any]  #: what it changes in the manifest's `NullEntry`
    findings: list[Finding]  #: of the noise check, each with what follows from the choice


def choose_null(
    config: Config,
    noise: FittedNoise,
    sampled: Listing,
    corpus: tuple[Source, Listing],
    is_given: bool,
) -> NullChoice:
    """The `noise` was fitted to the `sampled` events.

    A null that `is_given` is the user's own, and is taken to hold the glitches.
    """
    source, listing = corpus
    findings = noise.findings
    if config.null.from_corpus == "never":
        return NullChoice({}, findings)
    doubts = [finding for finding in findings if finding.is_doubt]
    if not (doubts or is_given):
        glitches = noise.glitches or _in_labelled_noise(
            config.outlook, noise, sampled, source, listing
        )
        doubt = glitches or _in_real_noise(noise, listing)
        doubts = [doubt] if doubt else []
    if not doubts:
        return NullChoice({}, findings)

    substitute, size = _substitute(config, listing, {doubt.kind for doubt in doubts})
    action = _action(substitute, size, listing)
    is_withheld = substitute == Substitute.WITHHELD
    is_warning = is_withheld
    if substitute == Substitute.SLIDES and (floor := _floor_of_slides(config, listing)):
        action += f". {floor}"
        is_warning = not config.paper_is_beside  # otherwise other statistics do the detecting
    settled = [replace(doubt, action=action, warning=is_warning, is_doubt=True) for doubt in doubts]
    others = [finding for finding in findings if not finding.is_doubt]
    entry = {"substitute": substitute} | ({} if is_withheld else {"size": size})
    return NullChoice(entry, others + settled)


def _action(substitute: Substitute, size: int, listing: Listing) -> str:
    """Words for what takes the place of the null that does not fit."""
    cuts = len(listing.off_source)
    if substitute == Substitute.WITHHELD:
        remedy = "cut from longer strain" if listing.is_cut else "label more events as noise"
        return (
            f"So the p-values are withheld. To have them, {remedy}, or give noise-only events of "
            "the same kind with --null"
        )
    if substitute == Substitute.SLIDES:
        beside = f" and {cuts:,} off-source cuts" if cuts else ""
        return f"So the p-values come from slides across the events{beside}"
    if len(labelled_noise(listing, size).ids) < size:
        return (
            f"So the p-values are ranks among {size:,} cuts, which any signals among them raise. "
            "For a null of noise alone, cut from longer strain"
        )
    kinds = "off-source cuts and events" if cuts else "events"
    return f"So the p-values come from {size:,} {kinds} labelled as noise"


def _floor_of_slides(config: Config, listing: Listing) -> str | None:
    """Words for it, if the paper's test cannot reach ``null.alpha``.

    That test sees each detector alone, so slides only rank an event among the others. Each hole of
    each detector has its loudest event, and the calibrated OR ranks those alike. Only events that
    are in no slide, as labelled signals are, can beat them all.
    """
    events = len(listing.ids) + len(listing.off_source)
    if "paper" not in config.wanted or len(events_to_slide(listing, config.null.size).ids) < events:
        return None
    assert config.components
    holes = config.components.count if config.components.test == "bonferroni" else 1
    rivals = holes * len(config.data.detectors)
    alpha = config.null.alpha
    if rivals / events <= alpha:
        return None
    return (
        f"That of the paper's test then stays above about {min(rivals / events, 1):.2g}. To reach "
        f"{alpha:g}, it needs {math.ceil(rivals / alpha):,} events, labels, or noise from --null"
    )


@shared
def _in_labelled_noise(
    config: Config, noise: FittedNoise, sampled: Listing, source: Source, listing: Listing
) -> Finding | None:
    """Events that have been looked at already come first, and others make up the number."""
    is_known = (sampled.truth["label"] == 0) & ~np.isnan(noise.excess)
    known = set(compress(sampled.ids, is_known))
    wanted = min(CHECKED, max(_MOST_SAMPLES // math.prod(config.data.shape), 1))
    others = labelled_noise(listing, wanted)
    others = others.take(np.flatnonzero([name not in known for name in others.ids]))
    locations = others.sample(max(wanted - len(known), 0)).locations

    check = GlitchCheck(config, noise.model)
    excess = noise.excess[is_known]
    reader = EventReader(config, noise.model.spectrum.rms())
    for strain in reader.batches(source, locations, len(locations)):
        excess = np.r_[excess, check.loudest(strain, np.arange(len(strain)))["excess"]]
    return check.in_noise(excess[~np.isnan(excess)])


def _in_real_noise(noise: FittedNoise, listing: Listing) -> Finding | None:
    """Recorded noise is seldom Gaussian, and only many events of a network can show that it is."""
    if not listing.is_cut or (noise.model.is_quiet and not listing.off_source):
        return None
    return Finding(GLITCHES, "Recorded noise is seldom Gaussian")


def _substitute(config: Config, listing: Listing, misfits: set[str]) -> tuple[Substitute, int]:
    """The best that the corpus allows with those kinds of misfit, and the size of that null."""
    needed = least_null_size(config.null.alpha)
    labelled = len(labelled_noise(listing, config.null.size).ids)
    as_noise = len(events_as_noise(listing, config.null.size).ids)
    has_noise = as_noise * (FOLDS - 1) / FOLDS > needed
    if has_noise and labelled >= _AMPLE_LABELLED:
        return Substitute.LABELLED, labelled

    events = len(events_to_slide(listing, config.null.size).ids)
    may_slide = is_network(config.data.detectors) and not misfits & {SHARED, NO_NOISE}
    if may_slide and (events >= needed or listing.is_cut):
        slides = events * slides_for_each(events, config)
        if slides >= needed:
            return Substitute.SLIDES, slides
    return (Substitute.LABELLED, as_noise) if has_noise else (Substitute.WITHHELD, 0)
