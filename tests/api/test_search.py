import pickle

import pandas as pd
import pytest
from gwpy.timeseries import TimeSeries, TimeSeriesDict

import gwtopo
from gwtopo.io.strain.memory import stretch_of
from gwtopo.strain.chunks import files_near
from tests import helpers
from tests.simulated_strain import GPS, inject, noise, write_mlgwsc

INLINE = {"workers": 1, "device": "cpu", "progress": False}


@pytest.fixture(scope="module")
def series():
    """One merger, which is in both detectors."""
    found = TimeSeriesDict()
    for seed, detector in enumerate(("H1", "L1")):
        strain = noise(64, seed)
        inject(strain, 30.5, 12 * (-1) ** seed)
        name = f"{detector}:STRAIN"
        found[name] = TimeSeries(strain, t0=GPS + 100, sample_rate=2048, name=name)
    return found


def test_files_and_series_give_the_commands_triggers(series, tmp_path):
    arrays = {name[:2]: strain.value for name, strain in series.items()}
    path = write_mlgwsc(tmp_path / "strain.h5", GPS + 100, **arrays)
    helpers.gwtopo("search", path, "-o", tmp_path / "command", "--workers", 1, "--device", "cpu")
    expected = pd.read_parquet(tmp_path / "command" / "triggers.parquet")
    assert expected["time"][0] == pytest.approx(GPS + 130.5, abs=0.05)
    for strain in (path, series, list(series.values())):
        found = gwtopo.search(strain, **INLINE)
        pd.testing.assert_frame_equal(found.triggers, expected, check_exact=True)
    assert found.folder is None
    assert [tile.axes[0].get_title()[:2] for tile in found.plot_trigger().subfigs[:2]] == [
        "H1",
        "L1",
    ]
    pd.testing.assert_frame_equal(
        found.waveform(), gwtopo.open_search(tmp_path / "command").waveform()
    )
    assert gwtopo.open_search(tmp_path / "command").live_time == found.live_time
    with pytest.raises(gwtopo.InputError, match="is a search"):
        gwtopo.open_run(tmp_path / "command")


def test_a_task_carries_only_its_own_samples(series):
    stretch = stretch_of(series["H1:STRAIN"])
    (sent,) = pickle.loads(pickle.dumps(files_near({"H1": [stretch]}, GPS + 110, GPS + 114)))["H1"]
    assert len(pickle.dumps(sent)) < 5 * 2048 * 8
    expected = series["H1:STRAIN"].value[20480:28672]
    assert len(expected) == 8192
    assert sent.read(sent, 20480, 28672).tolist() == expected.tolist()


def test_a_bare_array_is_refused(series):
    with pytest.raises(gwtopo.InputError, match="GPS start and the sample rate"):
        gwtopo.search(series["H1:STRAIN"].value, **INLINE)
