"""An export's arrays from the device, against the CPU's."""

import numpy as np
import pytest

import gwtopo
from gwtopo.cuda.probe import differing_columns
from gwtopo.events.engines import Engines
from gwtopo.events.noise.model import plain_model
from gwtopo.events.settings.presets import load_config
from gwtopo.io.spectra import g2net_spectrum
from gwtopo.learn.array_tasks import ArrayAnalysis
from gwtopo.statistics.arrays import Choices
from gwtopo.statistics.settings import REGION
from tests.exports import ALL, departures, exported
from tests.gpu.inputs import signal_events

SMALL = {"null.size": 19, "whitening.spectrum": "g2net"}


def drawing(view, size=None):
    config = load_config("g2net")
    choices = Choices(view, size, (12, 9), 512.0)
    return ArrayAnalysis(config, plain_model(config, g2net_spectrum()), ALL, choices)


@pytest.mark.parametrize(("view", "size"), [("plain", None), ("chirp21", (50, 31)), (REGION, None)])
def test_arrays_equal_the_cpus_on_the_same_planes(either_order, view, size):
    analysis = drawing(view, size)
    engine, why_split, _ = Engines(analysis).gpu
    assert why_split is None
    strain = signal_events([0, 12, 3000])
    rows = engine.pipeline.start(strain)()
    expected = analysis.direct(analysis.batch(strain, engine.backend.transform(strain)))
    assert not rows.is_left.any()
    assert differing_columns(expected, analysis.named(rows.values), ~rows.is_left) == []


@pytest.mark.slow
def test_a_wrong_mask_leaves_the_device_only_the_spectra(cupy, plant):
    plant("rasters.cu", "/ pixels.du - 0.5", "/ pixels.du")
    assert Engines(drawing("plain")).gpu.why_split.endswith("differs from the CPU's in 'mask'")


@pytest.mark.filterwarnings("ignore::gwtopo.NoiseWarning")
@pytest.mark.parametrize(
    ("settings", "kind"),
    [
        ({"base": "paper"}, "whole"),
        pytest.param(
            {"base": "paper", "whitening.correct": "always"}, "whole", marks=pytest.mark.slow
        ),
        pytest.param({"base": "burst"}, "split", marks=pytest.mark.slow),
    ],
)
def test_an_export_is_nearly_the_cpus(cupy, tmp_path, capsys, settings, kind):
    strain = signal_events([0, 8, 0, 20, 0, 0, 10, 0, 0, 0, 0, 0, 0, 0])
    strain[2] = np.nan
    strain[5, 1] = 0
    run = gwtopo.run(strain, config=SMALL | settings, workers=1, device="cpu", progress=False)
    on_gpu = exported(run, tmp_path, device="cuda", progress=True)
    assert f"engine: {kind}" in capsys.readouterr().err
    on_cpu = exported(run, tmp_path)
    assert departures(on_gpu, on_cpu) == []
    assert not np.array_equal(on_gpu["spectrogram"], on_cpu["spectrogram"])
    on_cpu["mask"] = np.roll(on_cpu["mask"], 1, axis=3)
    assert departures(on_gpu, on_cpu) == ["mask"]
