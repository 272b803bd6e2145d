"""Segments, vetoes, a start and an end: which time they choose, and what a search makes of it."""

import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gwtopo as package
from gwtopo.io.strain.choice import read_choice
from gwtopo.io.strain.chosen import VETOED
from gwtopo.io.strain.stretch import AFTER, BEFORE, OUTSIDE
from gwtopo.strain.accounts import is_vetoed
from gwtopo.strain.chunks import Span
from gwtopo.strain.methods import load_method
from gwtopo.strain.plan import chunk_times
from gwtopo.strain.run import open_strain_files
from gwtopo.strain.segments import contains, merged
from tests.helpers import gwtopo, optional
from tests.simulated_strain import GPS, inject, noise, write_gwosc, write_mlgwsc

RATE, SECONDS = 256, 64
SMALL = {"search.highest": 120, "search.slides": 20, "background.years": 1e-4}
CONFIG = load_method(SMALL).config


def at(*spans):
    return GPS + np.array(spans, float)


@pytest.fixture(scope="module")
def pair():
    return {"H1": noise(SECONDS, 1, RATE), "L1": noise(SECONDS, 2, RATE)}


@pytest.fixture(scope="module")
def files(pair, tmp_path_factory):
    """H1 fails CBC_CAT2 from 20 to 23 s, and L1 from 40 to 41 s."""
    folder, seconds = tmp_path_factory.mktemp("files"), np.arange(SECONDS)
    passing = {"H1": (seconds < 20) | (seconds >= 23), "L1": seconds != 40}
    return [
        write_gwosc(folder / name, name, strain, rate=RATE, flags={"CBC_CAT2": passing[name]})
        for name, strain in pair.items()
    ]


@pytest.fixture
def lists(tmp_path, monkeypatch):
    """In the working folder."""
    monkeypatch.chdir(tmp_path)
    np.savetxt("a.txt", at((10, 30)))
    np.savetxt("H1:b.txt", at((25, 50)))
    np.savetxt("early.txt", at((-90, -80)))
    Path("gates.txt").write_text(f"{GPS + 30} 0.25 0.25")
    Path("h1.csv").write_text(f"ifo,start,stop\nH1,{GPS + 10},{GPS + 30}\nV1,{GPS},{GPS + 9}")
    for name in ("H1", "L1"):
        timeline = {"id": f"{name}_CBC_CAT2", "segments": at((0, 60)).tolist()}
        Path(f"{name}.json").write_text(json.dumps(timeline))


def opened(files, **options):
    return open_strain_files(files, CONFIG, choice=read_choice(**options))


def left_out(files, **options):
    parts = opened(files, **options).left_out
    return [(part.detector, part.start - GPS, part.end - GPS) for part in parts]


def both(*spans):
    return [(name, *span) for name in ("H1", "L1") for span in spans]


def search(strain, **options):
    timing = {"sample_rate": RATE, "gps_start": GPS} if isinstance(strain, dict) else {}
    options = timing | {"set": SMALL} | options
    return package.search(strain, workers=1, progress=False, **options)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"veto": "a.txt"}, both((10, 30))),
        ({"veto": ["a.txt", "H1:b.txt"]}, both((10, 50))),  # the name of a file
        ({"veto": ["l1:a.txt", "H1:H1:b.txt"]}, [("H1", 25, 50), ("L1", 10, 30)]),
        ({"veto": "H1,L1:gates.txt"}, both((29.5, 30.5))),
        ({"veto": {"L1": [Path("a.txt"), at(60, 61)]}}, [("L1", 10, 30), ("L1", 60, 61)]),
        ({"veto": "h1.csv"}, [("H1", 10, 30)]),
        ({"veto": []}, []),
        ({"veto": "CBC_CAT2"}, [("H1", 20, 23), ("L1", 40, 41)]),
        ({"veto": "L1:cbc_cat2"}, [("L1", 40, 41)]),
        ({"veto": "H1_CBC_CAT2"}, [("H1", 20, 23)]),
        ({"segments": ["a.txt", "H1:b.txt"]}, both((0, 10), (50, 64))),
        ({"segments": "H1:h1.csv"}, [("H1", 0, 10), ("H1", 30, 64)]),
        ({"segments": ["H1:H1.json", {"H1": [at(62, 63)]}]}, [("H1", 60, 62), ("H1", 63, 64)]),
        ({"start": GPS + 5, "end": {"L1": GPS + 60}}, [*both((0, 5)), ("L1", 60, 64)]),
        ({"start": [f"H1:{GPS + 5.5}"], "end": [str(GPS + 99)]}, [("H1", 0, 5.5)]),
    ],
)
def test_what_each_form_leaves_out(files, lists, options, expected):
    assert left_out(files, **options) == expected


def test_a_gwpy_flag_is_for_its_own_detector(files):
    segments = optional("gwpy.segments")
    flag = segments.DataQualityFlag("L1:WIND:1", active=at((3, 4)))
    for veto in (flag, [flag], segments.DataQualityDict({flag.name: flag})):
        assert left_out(files, veto=veto) == [("L1", 3, 4)]
    assert left_out(files, veto=flag.active) == both((3, 4))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"veto": "missing.txt"}, "missing.txt: No such file"),
        ({"veto": "V1:a.txt"}, "is for 'V1', of which there is no strain"),
        ({"veto": "CBC_CAT3"}, "no quality flag of .*H1. Did you mean 'CBC_CAT2'"),
        ({"veto": "H1:H1.json"}, "the time that passes H1_CBC_CAT2"),
        ({"veto": at(-1, 99)}, "nothing is left to search, for it is vetoed"),
        ({"segments": "CBC_CAT2"}, "given by --veto"),
        ({"segments": "gates.txt"}, "Give gates by --veto"),
        ({"segments": "early.txt"}, f"miss the strain, which is from GPS {GPS} to"),
        ({"segments": []}, "lists no segments"),
        ({"segments": "h1.csv"}, "no segments of L1.*H1:h1.csv"),
        ({"segments": "L1:H1.json"}, "is a list of H1"),
        ({"segments": ["H1.json", "L1.json"]}, "Give each as --segments H1:H1.json"),
        ({"segments": at(3, 9)}, "of 6 s, is too short to whiten"),
        ({"start": GPS + 64}, "leaves none of the strain"),
        ({"end": 60}, "leaves none of the strain"),
        ({"start": GPS + 30, "end": GPS + 20}, "must be later than --start"),
        ({"start": "2015-09-14"}, "must be in GPS seconds"),
        ({"start": np.float32(GPS)}, "float64"),
        ({"start": [str(GPS), str(GPS + 1)]}, "given twice"),
    ],
)
def test_a_mistake_is_refused(files, lists, options, cause):
    with pytest.raises(package.InputError, match=cause):
        opened(files, **options)


def test_vetoes_that_lie_apart_from_the_strain_are_warned_of(files):
    (apart,) = opened(files, veto=[(10, 20)]).findings()
    (around,) = opened(files, veto=at((-9, -8), (98, 99))).findings()
    assert (apart.warning, around.warning) == (True, False)


def test_each_moment_is_left_out_for_the_first_reason_that_applies(files):
    rng = np.random.default_rng(0)
    times = GPS + np.arange(0.125, SECONDS, 0.25)
    for _ in range(30):
        start, end = GPS + rng.integers(8), GPS + SECONDS - rng.integers(8)
        segments, veto = (np.sort(GPS + rng.integers(0, 256, (3, 2)) / 4) for _ in range(2))
        segments[0], veto[:, 1] = at(20, 40), np.minimum(veto[:, 1], veto[:, 0] + 5)
        network = opened(files, segments=segments, veto=[veto, "CBC_CAT2"], start=start, end=end)
        causes = {
            BEFORE: times < start,
            AFTER: times > end,
            OUTSIDE: ~np.any([(a < times) & (times < b) for a, b in segments], axis=0),
            "it fails the quality flag CBC_CAT2": (times > GPS + 20) & (times < GPS + 23),
            VETOED: np.any([(a < times) & (times < b) for a, b in veto], axis=0),
        }
        found = np.full(len(times), "", object)
        for part in (part for part in network.left_out if part.detector == "H1"):
            found[(part.start < times) & (times < part.end)] += part.reason
        assert found.tolist() == np.select(list(causes.values()), list(causes), "").tolist()


def test_time_that_is_not_chosen_has_no_chunks(files):
    def chunks(**options):
        return (np.array(chunk_times(opened(files, **options), 16)) - GPS).tolist()

    assert chunks(start=GPS + 20.5, end=GPS + 30) == [[20, 30]]
    assert chunks(segments=at((1, 14), (40, 60))) == [[1, 14], [40, 60]]
    assert chunks(veto=at(10, 50)) == [[0, 16], [48, 64]]


def test_strain_in_a_long_veto_does_not_spoil_the_spectrum(pair, tmp_path):
    line = 2e-22 * np.sin(2 * np.pi * 70.1 * np.arange(26 * RATE) / RATE)
    spoiled = pair["H1"] + np.r_[np.zeros(19 * RATE), line, np.zeros(19 * RATE)]
    whites = []
    for name, strain in {"clean": pair["H1"], "spoiled": spoiled}.items():
        network = opened([write_mlgwsc(tmp_path / name, rate=RATE, H1=strain)], veto=at(13, 51))
        span = Span.of(CONFIG, network, GPS, GPS + SECONDS)
        whites.append(span.whiten("H1"))
        assert span.live(whites[-1]) == at((2, 13), (51, 62)).tolist()
    np.testing.assert_array_equal(whites[0].samples, whites[1].samples)


def test_segments_give_what_files_of_just_those_give(pair, tmp_path):
    bad = {name: strain.copy() for name, strain in pair.items()}
    for strain in bad.values():
        inject(strain, 30.5, 10, rate=RATE)
    good = {name: strain[12 * RATE : 44 * RATE].copy() for name, strain in bad.items()}
    bad["H1"][: 12 * RATE] *= 1e3
    bad["L1"][44 * RATE :] = 1e-15 * np.random.default_rng(0).standard_cauchy(20 * RATE)
    found, expected = search(bad, segments=at(12, 44)), search(good, gps_start=GPS + 12)
    assert found.triggers["time"][0] == pytest.approx(GPS + 30.5, abs=0.1)
    pd.testing.assert_frame_equal(found.triggers, expected.triggers, check_exact=True)
    assert found.accounts.loc[["given", OUTSIDE, "searched"], "H1"].tolist() == [64, 32, 28]


@pytest.mark.parametrize(
    "preset", ["search", pytest.param("search-binaries", marks=pytest.mark.slow)]
)
def test_a_veto_takes_its_own_seconds_from_triggers_background_and_injections(pair, preset):
    strain = {name: own.copy() for name, own in pair.items()}
    inject(strain["H1"], 20.5, 12, rate=RATE)
    inject(strain["L1"], 20.503, -12, rate=RATE)
    inject(strain["H1"], 41.5, 12, rate=RATE)  # which slides pair with L1's at 20.5 or 50.5 s
    inject(strain["L1"], 50.5, -12, rate=RATE)
    veto = {"H1": at((19.5, 21.1), (40.5, 42.1)), "L1": at((19.5, 21.1), (49.5, 51.1))}
    options = {"config": preset, "set": SMALL | {"background.years": 1e-3}}
    with pytest.warns(package.InputWarning, match="background cannot be had"):  # so, all there is
        plain = search(strain, **options)
    with pytest.warns(package.InputWarning, match="background cannot be had"):
        found = search(strain, **options, veto=veto, start=GPS + 4.5, end=GPS + 60, inject=True)

    assert found.live_time == pytest.approx(55.5 - 3 * 1.6, abs=0.02)
    assert found.background_time / plain.background_time == pytest.approx(
        ((55.5 - 2 * 1.6) / 60) ** 2, rel=0.03
    )
    assert plain.triggers["time"][0] == pytest.approx(GPS + 20.5, abs=0.1)
    assert not found.triggers["time"].between(GPS + 18, GPS + 22).any()
    loudest = [each.background_counts["score"].max() for each in (found, plain)]
    assert loudest[0] < 0.75 * loudest[1]
    vetoed = merged([*veto["H1"], *veto["L1"]])
    assert len(found.injections) > 5
    assert not contains(vetoed, found.injections["time"].to_numpy()).any()
    seconds = found.accounts.loc[["given", BEFORE, AFTER, VETOED], "L1"]
    np.testing.assert_allclose(seconds, [SECONDS, 4.5, 4, 3.2], atol=0.002)


def test_a_trigger_is_dropped_if_it_peaks_where_all_its_detectors_are_vetoed(files):
    network = opened(files, veto=[at(10, 11), {"H1": at(30, 31)}])
    triggers = pd.DataFrame(
        {"time": at(9.99, 10.01, 30.5, 30.5, 30.5), "detectors": ["H1,L1"] * 3 + ["L1", "H1"]}
    )
    assert is_vetoed(triggers, network).tolist() == [False, True, False, False, True]


def test_jobs_are_given_the_same_choice(files, lists):
    choice = "--veto", "L1:a.txt", "--veto", "CBC_CAT2", "--segments", "H1:b.txt"
    usual = "-o", "out", "--set=search.highest=120", "--cluster", "slurm-cpu", "--dry-run"
    script = gwtopo("submit", *files, *usual, *choice, "--start", f"H1:{GPS + 26.125}")
    (line,) = (line for line in script.replace("\\\n", "").splitlines() if "--veto" in line)
    options = {}
    for name, _, value in (word[2:].partition("=") for word in shlex.split(line)):
        if name in ("segments", "veto", "start"):
            options.setdefault(name, []).append(value)
    assert options["segments"] == [str(Path("H1:b.txt").absolute())]
    expected = [(0, 26.125), (50, 64), (0, 25), (25, 30), (40, 41), (50, 64)]
    assert [span[1:] for span in left_out(files, **options)] == expected
    with pytest.raises(package.InputError, match="jobs can only read files"):
        package.submit(files, "out", "slurm-cpu", set=SMALL, veto=at(1, 2), dry_run=True)


def test_a_list_is_never_written_over(files, tmp_path):
    (tmp_path / "search.json").write_text(json.dumps(at((1, 2)).tolist()))
    with pytest.raises(package.InputError, match="is a list of segments"):
        search(files, out=tmp_path, veto=tmp_path / "search.json")
