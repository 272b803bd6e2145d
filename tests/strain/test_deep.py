"""Slides across chunks: their scores, their weights, and the rates that follow."""

import shutil
from collections import Counter

import numpy as np
import pandas as pd
import pyarrow.compute as pc
import pytest

import gwtopo
from gwtopo.statistics.transients.slides import Slides
from gwtopo.strain.background import Background
from gwtopo.strain.clusters import describing_rows
from gwtopo.strain.conditioning import White
from gwtopo.strain.config import YEAR
from gwtopo.strain.gates import Gate
from gwtopo.strain.methods import METHODS, load_method
from gwtopo.strain.methods.interface import Candidates, Part
from gwtopo.strain.pairings import Paired, plan_rings
from gwtopo.strain.slides import Clock, close_circle, dense_slides, slid_samples
from gwtopo.strain.whitened import WhitenedStore
from gwtopo.strain.wording import rate_in_words
from tests import helpers
from tests.simulated_strain import GPS, write_mlgwsc
from tests.strain.toy_method import Power

RATE = 1024


def glitchy_whites(names, seconds=24):
    """Each has a blip, an arch and raised noise of its own, and the first has a gate too."""
    rng = np.random.default_rng(4)
    time = np.arange(seconds * RATE) / RATE
    whites = {}
    for number, name in enumerate(names):
        samples = rng.standard_normal(len(time))
        blip, arch = time - 3 - number, time - 9 - 2 * number
        samples += 9 * np.sin(2 * np.pi * 90 * blip) * np.exp(-((blip / 0.008) ** 2))
        samples += np.cos(2 * np.pi * (40 * arch - 30 * arch**3)) * np.exp(-((arch / 0.3) ** 2))
        samples[np.abs(time - 15 - number) < 0.4] *= 1.3
        whites[name] = White(0, samples - samples.mean(), np.ones(len(time), bool))
    white, place = whites[names[0]], slice(20 * RATE, 21 * RATE)
    loud = 80 * np.sin(2 * np.pi * 90 * time) * np.exp(-(((time - 20.5) / 0.008) ** 2))
    white.gates.append(Gate(names[0], 20.5, 80.0, 20.0, 21.0))
    white.beneath_gates.append((place, (white.samples + loud)[place]))
    white.samples[place], white.valid[place] = white.samples[place].mean(), False
    return whites


def assert_same_scores(found, expected):
    """Where a circle closes, the first pass's spectrogram ends, and the second's goes round."""
    np.testing.assert_allclose(found, expected, atol=0.5)
    assert np.sum(~np.isclose(found, expected, atol=5e-3)) <= 1 + len(found) / 100


@pytest.mark.parametrize("names", [("H1", "L1"), ("H1", "L1", "V1")])
def test_the_second_pass_gives_the_scores_of_the_first(names):
    method = load_method()
    circle = close_circle(glitchy_whites(names), 0, 24, RATE, 60, alone=False)
    part = Part(method.analyse(circle, lambda share: None), circle.clock, np.full(len(names), 24.0))
    scorer = method.scorer(names, [part])
    first = scorer.candidates(part, part)
    first = first.take(first.slide > 0)
    assert "gated" in part.table["view"].take(first.row).to_pylist()
    sides = [scorer.side(part, circle, detector) for detector in range(len(names))]
    least = np.quantile(first.score, 0.9)
    for detector in range(len(names)):
        rows = np.flatnonzero(scorer.seeds(part).detector == detector)
        expected = np.full((len(part.table), circle.slides.steps), -np.inf)
        expected[first.row, first.slide] = first.score

        row, slide = (each.ravel() for each in np.meshgrid(rows, circle.slides.numbers[1:]))
        rescored = scorer.rescore(sides, detector, row, slide)
        assert_same_scores(rescored, expected[row, slide])

        row, slide, score = scorer.scan(sides, detector, rows, least)
        assert_same_scores(score, expected[row, slide])
        assert np.sum(score > least) == pytest.approx(np.sum(expected[rows] > least), abs=1)


def test_a_seed_keeps_its_scores_in_a_longer_circle(monkeypatch):
    """A view that de-chirps moves the inspiral at the very end round to the start."""
    time = np.arange(16 * RATE) / RATE
    samples = np.random.default_rng(4).standard_normal((2, len(time)))
    phase = 2 * ((17.2 - time) / (5 * 9 * 4.925e-6)) ** (5 / 8)  # for a chirp mass of 9
    samples[0] += 0.3 * np.cos(phase) * (time > 15)
    passed = np.clip((np.fft.rfftfreq(len(time), 1 / RATE) - 14) / 4, 0, 1)
    h1, l1 = (White(0, np.fft.irfft(np.fft.rfft(x) * passed), time >= 0) for x in samples)
    whites = {"H1": h1, "L1": l1}

    method = load_method()
    circle = close_circle(whites, 0, 16, RATE, 60, alone=False)
    part = Part(method.analyse(circle, lambda share: None), circle.clock, np.full(2, 16.0))
    scorer = method.scorer(list(whites), [part])
    steps = circle.slides.steps + 16
    longer = Slides(steps, circle.slides.step, tuple(range(steps)))
    padded = close_circle(whites, 0, 16, RATE, longer, alone=False)
    sides = [scorer.side(part, padded, detector) for detector in (0, 1)]

    first, seeds = scorer.candidates(part, part), scorer.seeds(part)
    in_l1 = seeds.time[first.row] + first.slide * circle.clock.step
    is_compared = (seeds.detector[first.row] == 0) & (np.abs(in_l1 % circle.clock.period - 8) < 5)
    slide = first.slide + 16 * (in_l1 > circle.clock.period)
    # Or an error within the bound could drop a candidate that has just enough power to be kept.
    monkeypatch.setattr("gwtopo.strain.methods.coherent.support._LEAST_PROMISE", 6.4)
    rescored = scorer.rescore(sides, 0, first.row[is_compared], slide[is_compared])
    # Those that have come round lie where the circle closes, which the padding changes.
    has_come_round = pc.equal(part.table["view"], "chirp9").to_numpy()[first.row[is_compared]]
    assert 10 < has_come_round.sum() < len(rescored) - 10
    errors = np.abs(rescored - first.score[is_compared])
    assert np.all(errors < np.where(has_come_round, 1.5, 0.1))


@pytest.fixture
def toy(tmp_path, monkeypatch):
    """A search of 400 s of noise with a gap, in chunks of two lengths, for any settings."""
    noise = np.random.default_rng(1).standard_normal((2, 400 * RATE))
    noise[1, 350 * RATE : 370 * RATE] = np.nan

    def search(name="run", added=0.0, **options):
        h1, l1 = noise + added
        strain = tmp_path / "strain"
        strain.unlink(missing_ok=True)
        write_mlgwsc(strain, rate=RATE, H1=h1, L1=l1)
        config = {"method": "power", "search.chunk": 50, "search.slides": 40}
        return gwtopo.search(strain, tmp_path / name, 1, config=config, progress=False, **options)

    monkeypatch.setitem(METHODS, "power", Power)
    monkeypatch.setattr("gwtopo.reports.search.write_search_report", lambda *arguments: None)
    return search


def paired_triggers(found):
    """Those of the only second pass that its folder holds, which it then forgets."""
    triggers = pd.concat(map(pd.read_parquet, sorted(found.folder.glob("slid/*/events/part*"))))
    shutil.rmtree(found.folder / "slid")
    return triggers.set_index(triggers["times"].map(tuple).to_numpy())


def far_at(found, scores):
    curve = found.background_curve[::-1]
    return np.interp(scores, curve["score"], curve["far"])


def test_the_weighted_background_is_that_of_plain_slides(toy, monkeypatch):
    monkeypatch.setattr("gwtopo.strain.deep._TRIGGERS", 100)  # for less noise
    weighted = toy()
    few = paired_triggers(weighted)
    plain = toy(set={"background.effort": 1e6})
    every = paired_triggers(plain)
    assert weighted.background_time == plain.background_time
    assert plain.background_time == pytest.approx(plain.live_time**2 * 32 / 3, rel=0.1)

    # Each that it found has the score that it has if every seed is followed in every slide.
    assert 500 < len(few) < len(every) / 2
    np.testing.assert_allclose(few["score"], every["score"][few.index], rtol=1e-12)
    scores = [2.7, 3.5, 4.0, 4.5]
    counted = (every["score"].to_numpy()[:, None] >= scores).sum(axis=0) / plain.background_time
    np.testing.assert_allclose(far_at(plain, scores), counted, rtol=0.08)
    np.testing.assert_allclose(far_at(weighted, scores), counted, rtol=0.1)


def test_a_finished_search_can_be_given_more_background(toy, monkeypatch):
    at_once = toy("at once", background=0.02)
    assert 1 <= at_once.background_time / (0.02 * YEAR) < 1.3
    assert not at_once.shortfall
    assert not (at_once.folder / "whitened").exists()
    none = toy("later", background=0, inject=True, set={"injections.snr": [40, 50]})
    assert 30 < none.background_time / none.live_time <= 40

    monkeypatch.setattr(Power, "analyse", lambda self, circle, report: None)
    later = toy("later", background=0.02)  # which conditions the strain again
    pd.testing.assert_frame_equal(later.triggers, at_once.triggers, check_exact=True)
    pd.testing.assert_frame_equal(later.background_curve, at_once.background_curve)
    for found in (none, later):  # its injections are rated anew
        assert found.injections["far"].min() == pytest.approx(1 / found.background_time)
    monkeypatch.setattr(Power, "scan", None)
    assert toy("later", background=0.02).triggers.equals(at_once.triggers)

    triggers = at_once.triggers.dropna(subset="far")
    np.testing.assert_allclose(triggers["ifar"] * triggers["far"] * 365.25 * 86400, 1)
    expected = triggers["far"] * at_once.live_time
    np.testing.assert_allclose(triggers["p_value"], 1 - np.exp(-expected))


def clicks(h1, l1, height):
    """For the toy's strain: in each detector, at these seconds."""
    added = np.zeros((2, 400 * RATE))
    for own, seconds in zip(added, (h1, l1), strict=True):
        own[np.rint(np.multiply(seconds, RATE)).astype(int) + 32] = height
    return added


def test_a_storm_in_both_detectors_is_not_thinned_by_calm_chunks(toy, monkeypatch):
    monkeypatch.setattr("tests.strain.toy_method.PROMISE_SPREAD", 1e-9)
    seconds = np.arange(110, 140, 3.0)
    storm = clicks(seconds, seconds + 1.5 + np.arange(10) / 16, 14)
    found = toy(added=storm)
    # 100 pairs meet for one or two blocks of a chunk's 50 s. The other chunks would thin it by 8.
    assert 100 / 16 / 50 < far_at(found, 20) * found.live_time < 100 / 8 / 50
    assert "storm" in [finding.kind for finding in found.findings]
    assert "noisy in the same minutes" in found.shortfall


def test_a_limit_is_no_lower_than_the_slides_of_such_seeds_can_show(toy, monkeypatch):
    monkeypatch.setattr("tests.strain.toy_method.PROMISE_SPREAD", 1e-9)
    signal = clicks([120], [120], 14)
    found = toy(added=signal, set={"background.effort": 0.2, "search.confident": 0.001})
    loudest = found.triggers.iloc[0]
    assert loudest.far_is_limit
    assert loudest.far_exclusive_is_limit
    # A share of 0.2 is one round of the eight, which has 500 slides of each chunk.
    assert loudest.far == loudest.far_exclusive == pytest.approx(8 / found.background_time, rel=0.2)
    assert not loudest.confident


def test_an_injection_gets_no_lower_rate_than_a_trigger_there_could(toy, monkeypatch):
    monkeypatch.setattr("tests.strain.toy_method.PROMISE_SPREAD", 1e-9)
    settings = {"background.effort": 0.2, "injections": {"snr": [30, 40], "spacing": 50}}
    found = toy(set=settings, population="sine-gaussians")
    assert found.injections["far"].min() == pytest.approx(8 / found.background_time, rel=0.2)


def test_a_wish_that_cannot_be_met_is_told(tmp_path):
    h1, l1 = np.random.default_rng(0).standard_normal((2, 16 * RATE))
    strain = write_mlgwsc(tmp_path / "strain", rate=RATE, H1=h1, L1=l1)
    with pytest.warns(gwtopo.InputWarning, match=r"hours of background cannot be had: .* 12 s"):
        gwtopo.search(strain, background=0, set={"search.slides": 10000}, progress=False)
    printed = helpers.gwtopo("search", strain, "-o", tmp_path / "run", "--background", 100)
    assert "100 years of background cannot be had" in printed
    assert "p-value" in printed
    assert "100 years of" in (tmp_path / "run" / "report" / "report.html").read_text()
    with pytest.raises(gwtopo.InputError, match=r"background\.years"):
        gwtopo.search(strain, background=-1)


def chunks_of(lengths, names=("H1", "L1"), first=0):
    """Each has so many live seconds, and 200 slides."""
    return {
        number: Paired(
            Clock(
                list(names), 200.0 * number, live + 9, 0.6, 200, live, 200 * live**2 / (live + 9)
            ),
            np.full(len(names), live),
        )
        for number, live in enumerate(lengths, first)
    }


@pytest.mark.parametrize(
    ("chunks", "settings", "years"),
    [
        (chunks_of([120] * 200), {}, 10),
        (chunks_of([120] * 2000), {}, 10),
        (chunks_of([120] * 200), {"background.years": 0, "search.slides": 10000}, 7.07),
        (chunks_of([120, 28, 90] * 50), {}, 10),
        (chunks_of([120] * 100) | chunks_of([120] * 3, ("H1", "V1"), 100), {}, 10),
        (chunks_of([120] * 100, "ABCDEF"), {}, 10),
    ],
)
def test_the_plan_reaches_what_is_wanted_in_bounded_tiles(chunks, settings, years):
    rings = plan_rings(chunks, load_method(settings).config)
    assert years <= sum(ring.paired_time for ring in rings) / YEAR < 2 * years
    assert sorted(number for ring in rings for number in ring.chunks) == sorted(chunks)
    pairings = Counter(row for ring in rings for each in ring.rounds for row in each.pairings)
    assert set(pairings.values()) == {1}
    assert all(len({tuple(chunks[n].clock.detectors) for n in row}) == 1 for row in pairings)
    for ring in rings:
        for tile in {each.tile for each in ring.rounds}:
            rounds = [each for each in ring.rounds if each.tile == tile]
            sides = {side for each in rounds for row in each.pairings for side in enumerate(row)}
            assert len(sides) * rounds[0].slides.length <= 5_000_000


def test_nothing_is_paired_for_little_gain():
    assert not plan_rings(chunks_of([20]), load_method().config)
    assert not plan_rings(chunks_of([120] * 200), load_method({"background.years": 0}).config)


@pytest.mark.parametrize("detectors", [2, 3])
def test_the_time_of_a_pairing_is_counted_sample_by_sample(detectors):
    slides = dense_slides(20, detectors, load_method().config)
    time = np.arange(slides.length) / RATE
    is_live = [(time > 1 + d) & (time < 19 - 5 * d) for d in range(detectors)]
    moves = [slides.moves(0, d)[1:] * slides.step for d in range(detectors)]
    assert min(np.minimum(each, slides.length - each).min() for each in moves[1:]) >= 2 * RATE
    counted = sum(
        np.sum(sum(np.roll(flags, -move) for flags, move in zip(is_live, row, strict=True)) >= 2)
        for row in np.transpose(moves)
    )
    assert slid_samples(is_live, slides) == pytest.approx(counted, rel=0.003)


def test_whitened_strain_comes_back_or_is_known_to_be_lost(tmp_path, monkeypatch):
    monkeypatch.setattr("gwtopo.strain.whitened._LEFT_FREE", 0)
    whites, store = glitchy_whites(("H1", "L1")), WhitenedStore(tmp_path, "f" * 32)
    store.save(3, whites)
    before, after = (close_circle(w, 0, 24, RATE, 5, False) for w in (whites, store.load(3)))
    np.testing.assert_array_equal(after.ungated.samples, before.ungated.samples)
    assert (after.clock, after.gates) == (before.clock, before.gates)
    (path,) = tmp_path.glob("whitened/*")
    content = path.read_bytes()
    for damaged in (b"", content[:50000], content[:50000] + bytes(8) + content[50008:]):
        path.write_bytes(damaged)
        assert store.load(3) is None
    (tmp_path / "whitened" / "mine.npz").touch()
    store.clear()
    assert [path.name for path in tmp_path.glob("whitened/*")] == ["mine.npz"]


def test_a_rate_tells_how_few_glitches_it_rests_on():
    """Three glitches in the first detector each meet 100 seconds of the second."""
    background = Background()
    background.cover(live_time=1000, time=1e6)
    glitchy = np.array([np.repeat([5.5, 50.5, 70.5], 100), np.arange(300)])
    background.add(np.full(300, 20.0), 1e-3, GPS + glitchy)
    background.add(np.full(400, 10.0), 1e-3, GPS + 1000 + np.tile(np.arange(400), (2, 1)))
    transients = background.rates(np.array([30.0, 15, 5]))["far_transients"]
    np.testing.assert_allclose(transients, [0, 3, 700**2 / (3 * 100**2 + 400)])


def test_a_signal_has_one_waveform_whichever_of_its_seeds_wins():
    """The other files decide the winner. The last seed is of another transient."""
    times = np.array([5.0, 5.2, 5.4, 5.9])
    alone = Candidates(np.arange(4), np.zeros(4, int), times, np.array([9.0, 3, 8, 12]))
    assert describing_rows(alone, alone, window=1.0).tolist() == [0, 0, 0, 3]


def test_rates_in_words():
    told = [rate_in_words(1 / seconds, seconds > YEAR) for seconds in (90, 2e4, 3e6, 10.3 * YEAR)]
    assert told == ["1 in 90 s", "1 in 5.6 hours", "1 in 35 days", "< 1 in 10 years"]
