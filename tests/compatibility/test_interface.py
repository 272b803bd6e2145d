"""Released commands, flags, configuration keys and Python names stay. New ones may join them."""

import re
import tomllib

import pytest

import gwtopo
from tests import helpers
from tests.compatibility import interface
from tests.compatibility.inputs import CONFIGURATIONS
from tests.compatibility.released import read_json

RELEASED = read_json("interface.json")

#: Defaults that were wrong, and the values that they have been given. The changelog lists them.
CORRECTED_DEFAULTS = {"white": "coloured", "'white'": "'coloured'"}

#: Flags whose default now follows from the other arguments, as the changelog says.
NOW_CHOSEN = [("--config", "g2net", None), ("--format", "g2net", None)]


def corrected(default):
    return CORRECTED_DEFAULTS.get(default, default)


@pytest.mark.parametrize("command", RELEASED["commands"], ids=lambda name: name or "gwtopo")
def test_a_command_takes_what_it_took(command):
    then = RELEASED["commands"][command]
    now = interface.describe_command(*command.split())

    assert len(now["arguments"]) >= len(then["arguments"])
    assert sum(now["arguments"]) <= sum(then["arguments"])  # those that are required
    assert then["flags"].keys() <= now["flags"].keys()
    for name, flag in now["flags"].items():
        released = then["flags"].get(name)
        if released is None:
            assert not flag["required"], name
            continue
        assert flag["values"] == released["values"], name
        assert flag["required"] <= released["required"], name
        if (name, released["default"], flag["default"]) not in NOW_CHOSEN:
            assert corrected(released["default"]) in (None, flag["default"]), name
        assert set(released["choices"]) <= set(flag["choices"]), name


def test_every_name_is_still_exported():
    assert set(RELEASED["exported"]) <= set(gwtopo.__all__)


def test_wrong_input_is_still_a_value_error():
    assert issubclass(gwtopo.InputError, ValueError)


@pytest.mark.parametrize("name", RELEASED["classes"])
def test_a_class_keeps_its_members(name):
    then = RELEASED["classes"][name]
    now = interface.describe_class(getattr(gwtopo, name))
    assert set(then["attributes"]) <= set(now["attributes"])
    assert set(then["methods"]) <= set(now["methods"])


@pytest.mark.parametrize("name", RELEASED["parameters"])
def test_a_function_keeps_its_parameters_and_defaults(name):
    then = RELEASED["parameters"][name]
    now = interface.describe_parameters(interface.look_up(name))

    def positional(parameters):
        return [key for key, parameter in parameters.items() if parameter["positional"]]

    assert positional(now)[: len(positional(then))] == positional(then)
    assert then.keys() <= now.keys()
    for key, parameter in now.items():
        if key not in then:
            assert parameter["default"] is not None, f"{key} is new, and has no default"
        elif (f"--{key}", str(then[key]["default"]).strip("'"), None) in NOW_CHOSEN:
            assert parameter["default"] == "None"  # which is that choice, where it suits the events
        elif then[key]["default"] is not None:
            assert parameter["default"] == corrected(then[key]["default"]), key


def keys_in(table, prefix=""):
    for key, value in table.items():
        if isinstance(value, dict):
            yield from keys_in(value, f"{prefix}{key}.")
        else:
            yield re.sub(r"^views\.\w+", "views.*", prefix + key)


@pytest.mark.parametrize(
    ("kind", "files"),
    [("run", ("scan", "paper")), ("search", ("search",)), ("cluster", ("slurm", "htcondor"))],
)
def test_the_configurations_that_these_tests_use_hold_every_released_key(kind, files):
    texts = [(CONFIGURATIONS / f"every-{name}-key.toml").read_text() for name in files]
    used = {key for text in texts for key in keys_in(tomllib.loads(text))}
    assert used == set(RELEASED["keys"][kind])


@pytest.mark.parametrize(
    ("system", "expected"),
    [
        (
            "slurm",
            (
                "--time=01:30:00",
                "--account=waves",
                "--partition=service",
                "--qos=short",
                "module load python",
                "accelerated",
                "--cpus-per-task=2",
                "--mem=6G",
                "--gres=gpu:1",
                "--constraint=fast",
                "--interface ib0",
            ),
        ),
        ("htcondor", ("waves.search",)),
    ],
)
def test_the_keys_of_a_cluster_file_reach_the_scripts(inputs, tmp_path, system, expected):
    if system == "slurm":  # its file has system = "slurm-dask"
        helpers.optional("dask_jobqueue")
    options = ("--cluster", CONFIGURATIONS / f"every-{system}-key.toml", "--dry-run")
    scripts = helpers.gwtopo("submit", inputs.corpus(12), "-o", tmp_path / "run", *options)
    assert [text for text in expected if text not in scripts] == []
