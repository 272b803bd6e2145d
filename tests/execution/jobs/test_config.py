import pytest

from gwtopo import InputError
from gwtopo.events.settings.presets import load_config
from gwtopo.execution.jobs.config import load_cluster
from gwtopo.execution.jobs.scripts import Work, slurm_array

SIZE = 'system = "slurm"\njobs = 2\ncores = 1\nmemory_gb = 2\n'
HOUR = SIZE + 'walltime = "1:00:00"\n'


def load(tmp_path, text):
    (tmp_path / "a.toml").write_text(text)
    return load_cluster(tmp_path / "a.toml")


@pytest.mark.parametrize(
    ("walltime", "hours"),
    [
        ('"2-00:00:00"', 48),
        ('"1-12"', 36),
        ('"0-01:30"', 1.5),
        ('"100:00:00"', 100),
        ("02:30:00", 2.5),
    ],
)
def test_wall_times_as_slurm_spells_them(tmp_path, walltime, hours):
    assert load(tmp_path, f"{SIZE}walltime = {walltime}").seconds == 3600 * hours


@pytest.mark.parametrize(
    "directives",
    ['["#SBATCH --qos=long", "-C avx2"]', '"""\n#SBATCH --qos=long\n#SBATCH -C avx2\n"""'],
)
def test_lines_may_be_pasted_from_a_script(tmp_path, directives):
    cluster = load(tmp_path, f'{HOUR}setup = "module load python"\ndirectives = {directives}')
    script = slurm_array(Work(tmp_path, (), tmp_path), cluster)["run.sh"]
    assert "\n#SBATCH --qos=long\n#SBATCH -C avx2\n\nmodule load python\n" in script


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SIZE + 'walltime = "12:00"', 'walltime: write it as "H:MM:SS"'),
        (HOUR + 'partition = "a b"', "'a b': must be one word"),
        (HOUR + "setup = 3", "must be a list"),
        (HOUR + "directives = [3]", "must be text"),
        ('data.detectors = "H1"', "must be a list"),
        ("data.detectors = []", "1 or more items"),
        ('data.detectors = ["h1", "L1"]', "'h1': must be a capital"),
        ("whitening.highpass = [1, 2, 3]", "at most 2 items"),
        ("whitening.highpass = [1]", "too short"),
        ("views.My_View.width = 0.1", "'My_View': must be small letters"),
        ("null = 3", "must be a table"),
    ],
)
def test_mistakes_are_told_in_plain_words(tmp_path, text, message):
    path = tmp_path / "a.toml"
    path.write_text(text)
    with pytest.raises(InputError, match=message) as caught:
        load_cluster(path) if text.startswith(SIZE) else load_config(str(path))
    told = str(caught.value).replace(str(path), "").lower()
    assert not any(jargon in told for jargon in ("tuple", "pattern", "^", "instance"))
