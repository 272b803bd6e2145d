"""The split: spectra and zeros on the device, and the topology on the CPU."""

import numpy as np
import pytest

from gwtopo.cuda.backend import BATCH_BYTES, CudaBackend
from gwtopo.cuda.probe import compare
from gwtopo.events.analysis import Analysis
from gwtopo.events.engines import checked_backend
from gwtopo.events.settings.presets import load_config
from gwtopo.io.spectra import g2net_spectrum
from tests.gpu.inputs import signal_events
from tests.gpu.tolerances import assert_nearly_same_events
from tests.helpers import event_files, run

#: Odd sizes, a band that reaches below 0 Hz, and a plane of fewer zeros than a block has threads.
RAGGED = {
    "data": {"detectors": ["V1"], "sample_rate": 1001, "duration": 1},
    "region": {"time": [0.1, 0.4], "band": [5, 130], "width": 0.03},
}


@pytest.mark.parametrize("preset", ["paper", "g2net", "burst"])
def test_planes_equal_the_cpus_and_come_out_the_same_twice(cupy, preset):
    strain = signal_events([0, 8, 15, 60])
    analysis = Analysis(load_config(preset), g2net_spectrum())
    backend = CudaBackend(analysis.plan, cupy)
    found, again = backend.transform(strain), backend.transform(strain)
    comparison = compare(analysis.backend, strain, found)
    assert comparison.passed
    assert comparison.firm > 0.99 * comparison.zeros
    for planes, repeated in zip(found.views, again.views, strict=True):
        np.testing.assert_array_equal(repeated.zeros, planes.zeros)


@pytest.mark.parametrize("settings", ["paper", RAGGED], ids=["paper", "ragged"])
def test_any_thread_order_and_any_size(either_order, settings):
    config = load_config(settings)
    analysis = Analysis(config, g2net_spectrum(config.data.detectors))
    assert checked_backend(analysis, either_order)[1].firm > 200


@pytest.mark.parametrize("preset", ["paper", "g2net", "burst"])
def test_a_batch_is_bounded_by_its_bytes_on_the_host(cupy, preset):
    analysis = Analysis(load_config(preset), g2net_spectrum())
    backend = CudaBackend(analysis.plan, cupy)
    strain = analysis.probe(1)
    found = backend.transform(strain)
    power = sum(planes.power.nbytes for planes in found.views)
    correlations = 0 if found.correlations is None else found.correlations.nbytes
    assert 0.4 < backend.batch_size * (strain.nbytes + power + correlations) / BATCH_BYTES < 1


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ('base = "burst"', "has space for 384"),
        ('base = "transient"', "the CPU alone can measure 'transient'"),
        ('extras.vectors = ["apf"]', "the CPU alone can measure 'vectors'"),
    ],
    ids=["burst", "transient", "vectors"],
)
def test_other_settings_get_the_split_and_are_told_why(cupy, corpus, tmp_path, settings, reason):
    (tmp_path / "events").mkdir()
    for path in event_files(corpus)[:6]:
        (tmp_path / "events" / path.name).write_bytes(path.read_bytes())
    config = tmp_path / "c.toml"
    config.write_text(f"{settings}\nnull.size = 39")
    run(tmp_path / "events", tmp_path / "cpu", config)
    printed = run(tmp_path / "events", tmp_path / "gpu", config, "--device", "cuda")
    assert "engine: split" in printed
    assert reason in printed
    assert_nearly_same_events(tmp_path / "gpu", tmp_path / "cpu")
    under_auto = run(tmp_path / "events", tmp_path / "auto", config, "--device", "auto")
    assert ("a GPU would add little" in under_auto) == ("burst" not in settings)
