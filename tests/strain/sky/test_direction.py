"""A search that is aimed at one direction."""

import numpy as np
import pytest
from astropy import units
from astropy.coordinates import SkyCoord, angular_separation
from scipy.stats import kstest

import gwtopo
from gwtopo.api.sky_arguments import with_sky
from gwtopo.common.lalsuite import lal
from gwtopo.io.presets import amended
from gwtopo.statistics.network.sky import draw_sources
from gwtopo.strain.conditioning import White
from gwtopo.strain.methods import load_method
from gwtopo.strain.methods.interface import Part
from gwtopo.strain.sky.direction import Direction
from gwtopo.strain.slides import close_circle
from tests import helpers
from tests.simulated_strain import write_mlgwsc
from tests.strain.sky.sources import (
    DEVIATIONS,
    GPS,
    NAMES,
    PRESETS,
    RATE,
    SECONDS,
    SOURCE,
    search,
    signal,
    strain,
)

GW170817 = (197.45, -23.381)


@pytest.mark.parametrize(
    "sky",
    [
        GW170817,
        np.array(GW170817),
        ("197.45", "-23.381"),
        ("13h09m48s", "-23d22m52s"),
        ("3.44615rad", "-0.408075 rad"),
        np.radians(GW170817) * units.rad,
        SkyCoord(*GW170817, unit="deg").galactic,
    ],
)
def test_a_direction_in_any_stated_unit_is_the_same(sky):
    assert list(with_sky(None, sky, "30arcmin").values()) == pytest.approx(
        [*GW170817, 0.5], abs=1e-3
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"sky": (3.446, -0.408)}, "3.446deg -0.408deg, or 3.446rad -0.408rad"),
        ({"sky": ("13:09:48", "-23:22:52")}, "no angle of a known unit"),
        ({"sky": "197 -23"}, "a right ascension and a declination"),
        ({"sky": (197, -23, 5)}, "a right ascension and a declination"),
        ({"sky": (-23, 197)}, "-90 to 90, not -23 and 197"),
        ({"sky": (197, np.nan)}, "not 197 and nan"),
        ({"sky": (197, -23), "sky_radius": -1}, "sky.radius = -1"),
        ({"sky_radius": 5}, "needs --sky RA DEC"),
    ],
)
def test_what_is_no_clear_direction_is_refused(options, words):
    with pytest.raises(gwtopo.InputError, match=words):
        search(strain(0), **options)


@pytest.mark.parametrize("centre", [(1.0, 20.0), (200.0, 85.0), (90.0, -90.0)])
def test_points_fill_the_disc_evenly(centre):
    rng = np.random.default_rng(0)
    disc = Direction(ra=centre[0], dec=centre[1], radius=30)
    ra, dec = np.transpose([disc.draw(rng) for _ in range(300)])
    distances = angular_separation(ra, dec, *np.radians(centre))
    assert kstest((1 - np.cos(distances)) / (1 - np.cos(np.pi / 6)), "uniform").pvalue > 0.01
    assert distances.max() < np.pi / 6


def test_the_delays_follow_the_earth_as_lal_has_it():
    delay = draw_sources(NAMES, 512, Direction(ra=SOURCE[0], dec=SOURCE[1]).patch(GPS, 900)).delay
    first, _, last = (lal.cached_detector_by_prefix[name].location for name in NAMES)
    ends = [lal.ArrivalTimeDiff(last, first, *np.radians(SOURCE), t) for t in (GPS, GPS + 900)]
    assert [delay[:, 2].min(), delay[:, 2].max()] == pytest.approx(sorted(ends), abs=1e-5)


def method_of(preset, sky):
    return load_method(amended(preset, with_sky(PRESETS[preset], sky, None)))


def analysed(method, white, gps, slides):
    """The part and the circle of two detectors."""
    is_valid = np.ones(white.shape[1], bool)
    whites = {
        name: White(gps, x - x.mean(), is_valid) for name, x in zip(NAMES, white, strict=False)
    }
    circle = close_circle(whites, gps, gps + SECONDS, RATE, slides, alone=False)
    return Part(
        method.analyse(circle, lambda share: None), circle.clock, np.full(2, SECONDS)
    ), circle


def score(found, gps=GPS):
    """Of the signal."""
    near = np.abs(found.triggers["time"] - gps - SECONDS / 2) < 0.5
    return found.triggers["score"][near].to_numpy().max(initial=-np.inf)


@pytest.mark.slow
@pytest.mark.parametrize("preset", PRESETS)
def test_a_signal_gains_if_it_is_from_there_and_is_rejected_if_not(preset):
    assert score(search(strain(11), preset, sky=SOURCE)) > score(search(strain(11), preset)) + 1
    assert score(search(strain(40), preset, sky=SOURCE)) > 20
    later = GPS + 4 * 3600  # the same strain then means another right ascension
    assert score(search(strain(40), preset, gps=later, sky=SOURCE), later) < 0


@pytest.mark.parametrize("preset", PRESETS)
def test_only_a_signal_from_there_is_a_candidate(preset):
    """Four hours later, the same strain means another right ascension."""
    method = method_of(preset, SOURCE)
    scores = []
    for gps in (GPS, GPS + 4 * 3600):
        part, _ = analysed(method, (strain(25) / DEVIATIONS)[:2], gps, slides=0)
        candidates = method.scorer(NAMES[:2], [part]).candidates(part, part)
        scores.append(candidates.score[np.abs(candidates.time - gps - SECONDS / 2) < 0.5])
    assert scores[0].max() > 0
    assert np.all(scores[1] < 0)


@pytest.mark.parametrize("preset", PRESETS)
def test_both_passes_have_the_same_aim(preset):
    """Each detector has a faint binary every two seconds, and the slides pair those."""
    mergers = sum(np.roll(signal(*SOURCE), 2 * RATE * k, axis=1) for k in range(-4, 5))
    aimed, unaimed = method_of(preset, SOURCE), method_of(preset, None)
    part, circle = analysed(aimed, ((strain(0) + 9 * mergers) / DEVIATIONS)[:2], GPS, slides=100)
    first = aimed.scorer(NAMES[:2], [part]).candidates(part, part)
    first = first.take((first.slide > 0) & (part.table["detector"].to_numpy()[first.row] == "H1"))
    assert len(first.row) > 10

    def share_that_agrees(method):
        scorer = method.scorer(NAMES[:2], [part])
        sides = [scorer.side(part, circle, detector) for detector in (0, 1)]
        second = scorer.rescore(sides, 0, first.row, first.slide)
        return np.mean(np.isclose(second, first.score, atol=0.01))

    assert share_that_agrees(aimed) > 0.97
    assert share_that_agrees(unaimed) < 0.1


@pytest.mark.slow
def test_the_aim_is_part_of_a_search_and_of_its_jobs(tmp_path, monkeypatch):
    monkeypatch.setattr("gwtopo.reports.search.write_search_report", lambda *arguments: None)
    h1, l1, _ = strain(14)
    write_mlgwsc(path := tmp_path / "strain.hdf", rate=RATE, H1=h1, L1=l1)
    command = ("search", path, "-o", tmp_path / "run", "--workers", 1, "--background", 0)
    printed = helpers.gwtopo(*command, "--sky", *SOURCE, "--sky-radius", 2)
    assert "aimed at RA 20.000 and Dec -45.000 degrees, within 2 degrees" in printed
    assert gwtopo.open_search(tmp_path / "run").sky == Direction(ra=20, dec=-45, radius=2)
    assert "sky.ra was 20.0 and is now None" in helpers.gwtopo(*command, status=2)

    jobs = gwtopo.submit(path, tmp_path / "jobs", "slurm-cpu", "search", sky=SOURCE, dry_run=True)
    assert "--set=sky.ra=20.0 --set=sky.dec=-45.0" in "".join(jobs.scripts.values())
