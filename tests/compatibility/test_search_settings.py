"""Settings that were written for the coincident search set up today's search."""

import pytest

from gwtopo import InputWarning
from gwtopo.events.settings.presets import load_config
from gwtopo.io.settings import flatten
from gwtopo.strain.methods import load_method
from tests.compatibility.inputs import CONFIGURATIONS
from tests.helpers import gwtopo


def changes_to_the_preset(config):
    usual = flatten(load_method().config.model_dump())
    return {
        key: value for key, value in flatten(config.model_dump()).items() if value != usual[key]
    }


def test_every_key_is_kept_or_named():
    with pytest.warns(InputWarning, match="every-search-key.toml: the coincident") as caught:
        config = load_method(CONFIGURATIONS / "every-search-key.toml").config
    assert changes_to_the_preset(config) == {
        "whitening.highpass": (18, 26),
        "whitening.context": 16,
        "whitening.gate": 60,
        "search.chunk": 24,
        "search.cluster": 0.8,
        "search.slides": 10,
        "null.size": 60,
        "null.seed": 1,
    }
    assert (
        "ignored: data.sample_rate, data.duration, scan.cost, scan.fence, scan.threshold, "
        "search.core, views.light.enabled, views.heavy.chirp_masses, views.heavy.time, "
        "views.heavy.band, views.heavy.width. "
    ) in str(caught.pop().message)


@pytest.mark.parametrize("line", ['base = "search-coincident"', "scan.threshold = 5"])
def test_a_file_may_name_the_old_base_or_none(tmp_path, line):
    (tmp_path / "old.toml").write_text(f"{line}\nsearch.slides = 7")
    with pytest.warns(InputWarning, match="the coincident search has been removed"):
        config = load_method(tmp_path / "old.toml").config
    assert changes_to_the_preset(config) == {"search.slides": 7}


def test_a_run_keeps_its_tables_of_the_same_names():
    config = load_config({"scan.volumes": 2, "views.plain.width": 0.04})
    assert (config.scan.volumes, config.views["plain"].width) == (2, 0.04)


@pytest.mark.parametrize("command", ["search", "submit --cluster slurm-cpu"])
def test_the_preset_is_refused_with_the_step_to_take(inputs, tmp_path, command):
    options = "-o", tmp_path / "out", "--config", "search-coincident"
    assert "Use the preset 'search'" in gwtopo(*command.split(), inputs.strain, *options, status=2)
