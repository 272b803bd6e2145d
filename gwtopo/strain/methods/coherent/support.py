"""The part of a seed's score that the other detectors give, at zero lag or in a time slide."""

import math

import numpy as np

from gwtopo.statistics.transients.events import log_reach
from gwtopo.statistics.transients.follow_up import Matcher, Matches, Probe
from gwtopo.statistics.transients.planes import Seed

#: Beyond this loudness a seed may well be a glitch.
_LOUDNESS_THAT_COUNTS = 7.0

#: A slide is dropped unless that loudness reaches the first of these with the others' power, and
#: the second with their evidence. What is dropped would be commoner than 30 an hour.
_LEAST_PROMISE = 6.5
_LEAST_KEPT = 2.0

#: The others' further energy in a seed's cells is weak evidence: this much, up to this limit.
_REST_WEIGHT = 0.4
_REST_LIMIT = 2.0

#: The share of signals that are not elliptically polarised, and so match only loosely.
LOOSE_SHARE = 0.3

#: Minus the logarithm of the chance that another detector has a glitch within so many seconds of
#: the seed, of which half lies along its waveform. A closer match is rarer, by this power of the
#: ratio of the two parts.
_GLITCH_RARITY = 7.8
_GLITCH_WINDOW = 0.02
_CLOSENESS_POWER = 2.0

#: So much energy beyond the waveform cannot be told from noise.
_UNSEEN_RESIDUAL = 6.0

#: A glitch has the phase and the amplitude of a source by chance. In the logarithm, that chance is
#: no less than minus this, for the glitches of two detectors may have like phases.
_MOST_FOR_THE_SKY = 3.0

#: Glitches that are loud enough to be gated resemble many others a little. So a gated seed gets
#: no more support than this, unless the match is close: it explains the first share of the others'
#: energy, and reaches the second share of what their sensitivity leads one to expect. Nor may it
#: match loosely, and what it leaves unexplained counts against it in full.
_SUPPORT_IN_DOUBT = 5.0
_CLOSE_SHAPE = 0.85
_CLOSE_ENERGY = 0.05


def supported(
    probe: Probe, matcher: Matcher, is_gated: bool, alone: bool = False, least: float = -np.inf
) -> tuple[Matches, np.ndarray, np.ndarray]:
    """A seed's matches, the support of each, and whether the seed is a candidate there.

    This is all that is computed for a slide, be it within a chunk or across chunks. Slides whose
    support is below `least` may be left out.
    """
    seed = probe.seed
    least_evidence = least - _REST_LIMIT  # nothing else adds to the support
    least_power = max(least_evidence, 0.0)
    if not (alone or is_gated):
        loudness = min(seed.loudness, _LOUDNESS_THAT_COUNTS)
        least_power = max(least_power, _LEAST_PROMISE - loudness)
        least_evidence = max(least_evidence, _LEAST_KEPT - loudness)
    matches = matcher.match(probe, least_power, least_evidence, 0.0 if is_gated else LOOSE_SHARE)
    if not len(matches.slide):  # as for most seeds across chunks
        return matches, np.empty(0), np.empty(0, bool)
    support = _support(probe, matches)
    if is_gated:
        support -= matches.unexplained
        support = np.where(_is_close(seed, matches), support, support.clip(max=_SUPPORT_IN_DOUBT))
    # In a slide where another detector's seed is clearly louder, that one is the candidate. But
    # no other seed is followed up within a gate.
    return matches, support, is_gated | ~matches.is_outdone(seed)


def _support(probe: Probe, matches: Matches) -> np.ndarray:
    """The log odds of a signal in the others, against either Gaussian noise or a glitch."""
    rest = np.clip(_REST_WEIGHT * matches.rest, -_REST_LIMIT, _REST_LIMIT)
    against_noise = matches.evidence + rest - _owed_to_raised_noise(probe.seed, matches)
    against_either = -np.logaddexp(-against_noise, -_against_a_glitch(probe, matches))
    return against_either + log_reach(matches)


def _against_a_glitch(probe: Probe, matches: Matches) -> np.ndarray:
    """A loud glitch gives any amount of evidence, but seldom leaves a small residual.

    Nor does it keep to the phases and amplitudes that the sky allows. A narrow band blurs time, so
    a glitch there has longer in which to match. It explains one detector, so what further ones hold
    along the waveform counts in full.
    """
    along = np.abs(matches.partners["overlap"]) ** 2 / matches.partners["level"]
    in_further = along.sum(axis=1) - along.max(axis=1, initial=0)
    residual = np.maximum(matches.rival - matches.coherent, matches.rest).clip(0)
    closeness = np.maximum(matches.coherent, 1) / (residual + _UNSEEN_RESIDUAL)
    rarity = _GLITCH_RARITY - math.log1p(1 / (probe.bandwidth * _GLITCH_WINDOW))
    for_the_sky = (matches.evidence - matches.loose).clip(math.log(LOOSE_SHARE), _MOST_FOR_THE_SKY)
    return rarity + _CLOSENESS_POWER * np.log(closeness) + for_the_sky + in_further


def _owed_to_raised_noise(seed: Seed, matches: Matches) -> np.ndarray | float:
    """The part of the seed's loudness that noise explains which is raised in two detectors at once.

    The other detector is then too deaf to speak against the seed, as it does in most slides.
    """
    if matches.own_level == 1:  # as for nearly all seeds
        return 0.0
    usual = np.clip(seed.loudness, 0, _LOUDNESS_THAT_COUNTS)
    return usual - seed.loudness_against(matches.common_level).clip(0, usual)


def _is_close(seed: Seed, matches: Matches) -> np.ndarray:
    expected = seed.energy * (matches.partners["is_live"] @ matches.sensitivity**2)
    return matches.coherent >= np.maximum(_CLOSE_SHAPE * matches.rival, _CLOSE_ENERGY * expected)
