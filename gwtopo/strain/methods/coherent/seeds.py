"""The rows of a chunk's part: each seed, with the other detectors' support for it in each slide."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from gwtopo.spectral.tapers import rise
from gwtopo.statistics.transients.follow_up import FollowUp, FollowUpPlan, Matches, boxes_of
from gwtopo.statistics.transients.matching import BOX
from gwtopo.statistics.transients.packets import fit_packet, with_packet
from gwtopo.statistics.transients.pieces import chains, joined
from gwtopo.statistics.transients.planes import KINDS, Seed
from gwtopo.statistics.transients.reconstruction import Reconstruction, is_ghost, reconstruct
from gwtopo.statistics.transients.views import SeedView
from gwtopo.strain.methods.coherent.config import GATED, CoherentConfig
from gwtopo.strain.methods.coherent.support import LOOSE_SHARE, supported
from gwtopo.strain.slides import Circle

#: The side of a cell. It is coarser than a run's, for speed.
_STEP = 0.25

#: In a de-chirped view, a signal is this much likelier to be a pulse, in the logarithm.
PULSE_PRIOR = 2.5

#: A faint blob may make a loud packet. So volumes are sought from this loudness, if not from less.
_FAINT = 1.1

#: Only seeds with so much evidence from the other detectors are joined into a long signal.
_EVIDENCE_OF_A_PIECE = 2.0

#: A seed may be a ghost only if its detector has one so loud in its view, within so many seconds.
_SMEARED_LOUDNESS = 7.0
_SMEARED_SECONDS = 10.0

#: A waveform fades in from the lowest frequency of the data, up to this many times that.
_FADE = 1.1

#: The squared SNR that the noise of one detector has along a waveform, at its best delay.
_CHANCE_ENERGY = 6.0

_NUMBERS = (
    *("time", "tstart", "tend", "frequency", "fstart", "fend", "bandwidth"),
    *("excess", "loudness", "area"),
)

#: What a seed has if it is a candidate at zero lag. Those with a value for each detector follow
#: the order of the circle's clock.
MEASURES = ("time", "tstart", "tend", "fstart", "fend", "snr", "coherence", "coherent", "residual")
EACH_DETECTOR = ("time", "snr", "excess")

_BOX = pa.struct([("view", pa.string()), *((name, pa.float64()) for name in BOX.fields or ())])

SCHEMA = pa.schema(
    [
        *((name, pa.string()) for name in ("detector", "view", "kind")),
        *((name, pa.float64()) for name in (*_NUMBERS, "evidence")),
        ("slides", pa.list_(pa.int32())),
        ("support", pa.list_(pa.float32())),
        *((f"signal_{name}", pa.float64()) for name in (*MEASURES, "start")),
        *((f"each_{name}", pa.list_(pa.float64())) for name in EACH_DETECTOR),
        *((name, pa.list_(pa.list_(pa.float32()))) for name in ("waveforms", "whitened")),
        # For the slides across chunks: its cells, and the STFT there, each as pairs of numbers.
        ("cells", pa.list_(pa.int32())),
        ("values", pa.list_(pa.float32())),
        ("packet", pa.list_(pa.float64())),  # null if the waveform is the volume's
        # The first row has the boxes of all the chunk's seeds, since dropped ones are rivals too.
        ("boxes", pa.list_(_BOX)),
    ]
)


def find_seeds(circle: Circle, config: CoherentConfig, report: Callable[[float], None]) -> pa.Table:
    """A table of `SCHEMA`. `report` is told what share of the work is done."""
    rows = []
    boxes: list[tuple] = []
    for done, view in enumerate(config.views, 1):
        follow_up = _follow_up(circle, config, view)
        rows += _rows(circle, config, follow_up)
        boxes += _boxes(circle, view, follow_up.seeds)
        report(done / len(config.views))
    if circle.ungated:
        follow_up = _follow_up(circle.ungated, config, GATED)
        gated = _loudest_in_each_gate(circle, follow_up.seeds)
        rows += [_row(circle.ungated, config, follow_up, seed, is_gated=True) for seed in gated]
        boxes += _boxes(circle, GATED, follow_up.seeds)
    if rows:
        rows[0]["boxes"] = boxes
    return pa.Table.from_pylist(rows, SCHEMA)


def seed_view(config: CoherentConfig, name: str, period: float) -> SeedView:
    """For the whole of a circle of so many seconds."""
    view = config.all_views[name]
    band = config.band_of(view)
    return SeedView(name, view.width, band, (0.0, period), _STEP, view.chirp_mass, view.screen)


def _boxes(circle: Circle, view: str, seeds: Sequence[Seed]) -> list[tuple]:
    """Those of seeds that have come round the circle are put where their strain is."""
    period = circle.clock.period
    turns = np.array([seed.time // period for seed in seeds])
    boxes = boxes_of(seeds)
    boxes["start"] -= turns * period
    boxes["end"] -= turns * period
    return [(view, *box) for box in boxes.tolist()]


def _follow_up(circle: Circle, config: CoherentConfig, name: str) -> FollowUp:
    view = seed_view(config, name, circle.clock.period)
    patch = config.patch(circle.clock.start)
    plan = FollowUpPlan.of(view, circle.detectors, config.sample_rate, circle.slides, patch)
    return FollowUp(plan, circle.detectors, min(config.search.least_loudness, _FAINT))


def _rows(circle: Circle, config: CoherentConfig, follow_up: FollowUp) -> list[dict[str, Any]]:
    """Those of one view. Each piece of a long signal has its own score, but describes the whole."""
    seeds = list(_worth_following(circle, follow_up, config.search.least_loudness))
    rows = [_row(circle, config, follow_up, seed) for seed in seeds]
    confirmed = [k for k, row in enumerate(rows) if (row["evidence"] or 0) > _EVIDENCE_OF_A_PIECE]
    for chain in chains([seeds[k] for k in confirmed]):
        pieces = np.take(confirmed, chain)
        whole = joined([seeds[k] for k in pieces])
        zero_lag = follow_up.matchers[whole.detector].within(slice(1))
        matches = zero_lag.match(zero_lag.probe(whole), loose_share=LOOSE_SHARE)
        signal = _signal(circle, config, whole, matches)
        for k in pieces:
            rows[k] |= signal
    return rows


def _worth_following(circle: Circle, follow_up: FollowUp, least: float) -> Iterator[Seed]:
    """Each has the likelier of its volume's waveform and, for a blob, a packet's."""
    loud = [seed for seed in follow_up.seeds if seed.loudness > _SMEARED_LOUDNESS]
    smears = [seed for seed in loud if _is_ghost(circle, seed, loud)]
    for seed in follow_up.seeds:
        if any(seed is smear for smear in smears):
            continue
        likeliest = seed
        if KINDS[seed.volume.kind].name == "blob":
            gain = follow_up.matchers[seed.detector].others.gains[0]
            packet = fit_packet(seed, gain)
            prior = PULSE_PRIOR if seed.plane.tables.view.chirp_mass else 0
            if packet.loudness + prior > max(seed.loudness, least):
                fitted = with_packet(seed, packet, gain)
                # A pulse reaches beyond its volume, and may owe its loudness to a smear there.
                likeliest = seed if _is_ghost(circle, fitted, smears) else fitted
        is_worth_it = likeliest.packet or seed.loudness > least
        if is_worth_it and (seed.loudness > _SMEARED_LOUDNESS or not _is_ghost(circle, seed, loud)):
            yield likeliest


def _is_ghost(circle: Circle, seed: Seed, loud: Sequence[Seed]) -> bool:
    gaps = (abs(s.view_time - seed.view_time) for s in loud if s.detector == seed.detector)
    is_suspect = any(gap < _SMEARED_SECONDS for gap in gaps)
    return is_suspect and is_ghost(seed, circle.samples[seed.detector])


def _loudest_in_each_gate(circle: Circle, seeds: Sequence[Seed]) -> Iterator[Seed]:
    """The others there are its echoes in the whitening filter."""
    clock = circle.clock
    for gate in circle.gates:
        own = (seed for seed in seeds if clock.detectors[seed.detector] == gate.detector)
        within = [s for s in own if gate.start <= clock.start + s.time % clock.period < gate.end]
        if within:
            yield max(within, key=lambda seed: seed.energy)


def _row(
    circle: Circle, config: CoherentConfig, follow_up: FollowUp, seed: Seed, is_gated: bool = False
) -> dict[str, Any]:
    clock = circle.clock
    epoch = _epoch(circle, seed)
    matcher = follow_up.matchers[seed.detector]
    probe = matcher.probe(seed)
    matches, support, is_kept = supported(probe, matcher, is_gated, circle.alone)
    has_zero_lag = len(matches.slide) > 0 and matches.slide[0] == 0
    row = {
        "detector": clock.detectors[seed.detector],
        "view": seed.plane.tables.view.name,
        "kind": KINDS[seed.volume.kind].name,
        "time": epoch + seed.time,
        "frequency": seed.frequency,
        "tstart": epoch + seed.span[0],
        "tend": epoch + seed.span[1],
        "fstart": seed.band[0],
        "fend": seed.band[1],
        "bandwidth": probe.bandwidth,
        "excess": seed.volume.excess,
        "loudness": seed.loudness,
        "area": seed.volume.area,
        "evidence": matches.evidence[0] if has_zero_lag else None,
        "slides": matches.slide[is_kept].astype(np.int32),
        "cells": seed.volume.cells.ravel().astype(np.int32),
        "values": seed.plane.values[tuple(seed.volume.cells.T)].view(np.float32),
        "packet": seed.packet,
        "support": support[is_kept].astype(np.float32),
    }
    is_candidate_at_zero_lag = has_zero_lag and is_kept[0]
    if is_candidate_at_zero_lag:
        row |= _signal(circle, config, seed, matches)
    return row


def _epoch(circle: Circle, seed: Seed) -> float:
    """The GPS time from which its times count. In a de-chirped view it may have come round."""
    return circle.clock.start - seed.time // circle.clock.period * circle.clock.period


def _response(
    circle: Circle, config: CoherentConfig, seed: Seed, frequency: np.ndarray
) -> np.ndarray:
    """1 at each frequency that the seed's strain holds, and that its view has put in its place."""
    view = seed.plane.tables.view
    detector = circle.detectors[seed.detector]
    lowest = max(config.whitening.highpass[0], view.band[0] if view.chirp_mass else 0)
    kept = np.interp(frequency, detector.frequency, detector.kept)
    return kept * rise(frequency, lowest, _FADE * lowest)


def _coherence(found: Reconstruction) -> float:
    """The share of the others' energy that the waveform explains, beyond what it would of noise."""
    others = np.isfinite(found.arrivals).sum() - 1
    if not others:
        return np.nan
    chance = others * _CHANCE_ENERGY
    return max(found.coherent - chance, 0) / max(found.coherent + found.residual, chance)


def _signal(circle: Circle, config: CoherentConfig, seed: Seed, matches: Matches) -> dict[str, Any]:
    """The columns that describe a candidate at zero lag."""
    found = reconstruct(seed, matches, partial(_response, circle, config, seed))
    epoch = _epoch(circle, seed)
    samples = found.first + np.arange(found.waveforms.shape[1])
    measures = {
        "start": epoch + found.first / config.sample_rate,
        "time": epoch + found.time,
        "tstart": epoch + found.span[0],
        "tend": epoch + found.span[1],
        "fstart": found.band[0],
        "fend": found.band[1],
        "snr": found.snr,
        "coherence": _coherence(found),
        "coherent": found.coherent,
        "residual": found.residual,
    }
    return {f"signal_{name}": value for name, value in measures.items()} | {
        "each_time": epoch + found.arrivals,
        "each_snr": found.snrs,
        "each_excess": found.excesses,
        "waveforms": list(found.waveforms),
        "whitened": list(circle.samples.take(samples, axis=1, mode="wrap")),
    }
