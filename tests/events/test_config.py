import pytest

from gwtopo import InputError
from gwtopo.events.settings.presets import load_config


def load(tmp_path, text, encoding="utf-8"):
    (tmp_path / "mine.toml").write_text('base = "paper"\n' + text, encoding)
    return load_config(str(tmp_path / "mine.toml"))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_changes_only_the_keys_that_it_names(tmp_path, encoding):
    expected = load_config("paper").model_dump()
    expected["components"]["epsilon"] = 0.1
    assert load(tmp_path, "[components]\r\nepsilon = 0.1\r\n", encoding).model_dump() == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("components.cuont = 3", "unknown key 'components.cuont'. Did you mean 'components.count'"),
        ("[whitenning]\nspectrum = 'g2net'", "Did you mean 'whitening'"),
        ("seed = 3", "Did you mean 'null.seed'"),
        ("null.size = 9", "needs B = 19"),
        ("components.epsilon = 'wide'", "components.epsilon = 'wide'"),
        ("components.count = 100000", "less than or equal to 100"),
        ("region.time = [1.9, 1.2]", "region.time: must be"),
        ("region.band = [20, 2000]", "Nyquist"),
        ("region.width = nan", "finite"),
        ("whitening.spectrum = 'g2nte'", "Did you mean 'g2net'"),
        ("format_version = 2", "newer gwtopo"),
        ("region.width = ", "not valid TOML"),
    ],
)
def test_mistakes_are_named(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"mine\.toml.*{message}"):
        load(tmp_path, text)


def test_an_unknown_preset_suggests_one():
    with pytest.raises(InputError, match="Did you mean 'paper'"):
        load_config("papre")
