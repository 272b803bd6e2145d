"""No command writes over an input or a run's own file, however the path is spelled."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gwtopo as package
from gwtopo.io.stored.overwriting import owner_of
from tests.helpers import event_files, gwtopo, run, search, snapshot
from tests.simulated_strain import noise, write_mlgwsc

SETTINGS = 'null.size = 39\nwhitening.spectrum = "curve.csv"\n'


def assert_refused(*arguments, cause):
    """The command exits with 2 and gives the `cause`. No byte in the current folder changes."""
    before = snapshot(Path.cwd())
    printed = gwtopo(*arguments, status=2)
    assert cause in printed
    assert snapshot(Path.cwd()) == before
    return printed


@pytest.fixture(scope="module")
def built(corpus, finished, tmp_path_factory):
    """A folder with `run`, made from one of each kind of input, and `of-folder`, from a folder."""
    folder = tmp_path_factory.mktemp("project")
    shutil.copytree(corpus, folder / "events")
    files = event_files(corpus)
    strain = np.array([np.load(path) for path in files])
    np.savez(folder / "corpus.npz", strain=strain, id=[path.stem for path in files])
    shutil.copy(corpus / "training_labels.csv", folder / "labels.csv")
    shutil.copy(finished / "spectrum.csv", folder / "curve.csv")
    (folder / "settings.toml").write_text(SETTINGS)
    package.simulate(40, folder / "quiet", seed=8, signal_fraction=0, workers=1)
    more = "--labels", folder / "labels.csv", "--null", folder / "quiet"
    run(folder / "corpus.npz", folder / "run", folder / "settings.toml", *more)
    run(folder / "events", folder / "of-folder", folder / "settings.toml")
    gwtopo("evaluate", folder / "run")
    gwtopo("train", folder / "run", "-o", folder / "model.json")
    return folder


@pytest.fixture
def project(built, monkeypatch):
    monkeypatch.chdir(built)
    return built


@pytest.mark.parametrize(
    ("command", "output", "cause"),
    [
        ("export", "corpus.npz", "is the corpus"),
        ("export", "labels.csv", "is the labels file"),
        ("export", "curve.csv", "is the noise curve"),
        ("export", "quiet/training_labels.csv", "is a table of the source of the null"),
        ("export", "run/plan.parquet", "belongs to the run"),
        ("export", "run/events/part-000000.parquet", "belongs to the run"),
        ("export", "run/events/new.parquet", "belongs to the run"),
        ("export", "run/report/roc.parquet", "belongs to the run"),
        ("export", "of-folder/null.parquet", "belongs to the run"),
        ("predict", "labels.csv", "is the labels file"),
        ("predict", "run/unreadable.csv", "belongs to the run"),
        ("predict --model model.json", "model.json", "is the model"),
        ("predict --model model.json", "labels.csv", "is the labels file"),
        ("train", "settings.toml", "is the configuration"),
        ("train", "run/manifest.json", "belongs to the run"),
        ("reconstruct", "corpus.npz", "is the corpus"),
        ("inspect", "run/report/roc.png", "belongs to the run"),
    ],
)
def test_commands_on_a_run_keep_its_inputs_and_files(project, command, output, cause):
    assert_refused(*command.split(), "run", "-o", output, cause=f"{output}: {cause}")


@pytest.mark.parametrize(
    "command",
    ["export", "export --arrays mask", "reconstruct", "train", "predict --model model.json"],
)
def test_another_corpus_or_a_folder_is_no_output(project, tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    shutil.copy(project / "model.json", tmp_path)
    package.simulate(1, "other.h5", signal_fraction=0, workers=1)
    Path("folder.h5").mkdir()
    causes = {"other.h5": "already holds other data", "folder.h5": "is a folder"}
    for output, cause in (causes | {"absent/new.h5": "there is no folder"}).items():
        assert_refused(*command.split(), project / "run", "-o", output, cause=f"{output}: {cause}")


def test_an_earlier_hdf5_export_is_replaced(project, tmp_path):
    for _ in range(2):
        gwtopo("export", "run", "-o", tmp_path / "features.h5")


def test_every_spelling_of_a_path_is_known(project, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(project))
    (tmp_path / "soft.npz").symlink_to(project / "corpus.npz")
    (tmp_path / "hard.npz").hardlink_to(project / "corpus.npz")
    (tmp_path / "plan.parquet").hardlink_to(project / "run" / "plan.parquet")
    (tmp_path / "parts").symlink_to(project / "run" / "events")
    spellings = {
        project / "corpus.npz": "is the corpus",
        "~/corpus.npz": "is the corpus",
        "run/../corpus.npz": "is the corpus",
        "absent/../corpus.npz": "is the corpus",
        tmp_path / "soft.npz": "is the corpus",
        tmp_path / "hard.npz": "is the corpus",
        tmp_path / "parts/../../corpus.npz": "is the corpus",
        tmp_path / "plan.parquet": "is a file of the run",
        tmp_path / "parts/new.parquet": "belongs to the run",
        "run/PLAN.parquet": "belongs to the run",
    }
    for output, cause in spellings.items():
        assert_refused("export", "run", "-o", output, cause=cause)


def test_the_files_in_a_corpus_folder_are_kept(project):
    event = event_files(project / "events")[5]
    assert_refused("reconstruct", "of-folder", "-o", event, cause="is a file of the corpus")
    for table in ("events/training_labels.csv", "events/true_parameters.csv"):
        assert_refused("predict", "of-folder", "-o", table, cause="is a table of the corpus")
    quiet = event_files(project / "quiet")[5]
    assert_refused("reconstruct", "run", "-o", quiet, cause="is a file of the source of the null")


@pytest.mark.parametrize("output", ["run/f.csv", "run/report/f.csv", "events/f.csv"])
def test_a_command_replaces_its_own_output(project, output):
    for command in ("export", "predict"):
        gwtopo(command, "of-folder", "-o", output)
    assert pd.read_csv(output).columns.tolist() == ["id", "target"]


def test_a_report_replaces_only_its_own_files(project, tmp_path):
    page = project / "run" / "report" / "report.html"
    page.write_text("stale")
    gwtopo("evaluate", "run")
    assert "AUC" in page.read_text()

    scores = tmp_path / "metrics.json"
    other = package.open_run("of-folder")
    other.events[["id", "score"]].to_csv(scores, index=False)
    evaluation = other.evaluate(scores=scores)
    before = snapshot(project) | snapshot(tmp_path)
    with pytest.raises(package.InputError, match="belongs to the run"):
        evaluation.report("run/report")
    with pytest.raises(package.InputError, match="belongs to the run"):
        evaluation.report("of-folder/events")
    with pytest.raises(package.InputError, match="is a file of scores"):
        evaluation.report(tmp_path)
    assert snapshot(project) | snapshot(tmp_path) == before


def test_a_model_is_not_saved_over_what_it_was_trained_on(project):
    before = snapshot(project)
    with pytest.raises(package.InputError, match="is the labels file"):
        package.train("run").save("labels.csv")
    assert snapshot(project) == before


def test_a_run_in_memory_keeps_the_file_behind_a_memory_map(corpus, tmp_path):
    path = tmp_path / "strain.npy"
    np.save(path, [np.load(event) for event in event_files(corpus)[:12]])
    before = path.read_bytes()
    done = package.run(np.load(path, mmap_mode="r")[2:], config={"null.size": 39}, workers=1)
    with pytest.raises(package.InputError, match="is the corpus"):
        done.reconstruct(path)
    assert path.read_bytes() == before


def test_a_rerun_records_the_inputs_of_an_older_run(project, tmp_path):
    older = shutil.copytree("of-folder", tmp_path / "older")
    manifest = json.loads((older / "manifest.json").read_text())
    del manifest["input_files"]
    (older / "manifest.json").write_text(json.dumps(manifest))
    assert_refused("export", older, "-o", "curve.csv", cause="is the noise curve")
    assert_refused("export", older, "-o", "events/training_labels.csv", cause="of the corpus")
    run("events", older, "settings.toml", "--labels", "labels.csv")
    assert_refused("export", older, "-o", "labels.csv", cause="is the labels file")


def test_new_corpora_and_runs_keep_what_is_there(project):
    assert_refused("pack", "corpus.npz", "-o", "new/../corpus.npz", cause="already exists")
    assert_refused("pack", "corpus.npz", "-o", "run/events/a.h5", cause="belongs to the run")
    assert_refused("simulate", "-n", 1, "-o", "run/events/more", cause="belongs to the run")
    assert_refused("run", "corpus.npz", "-o", "run/events", cause="belongs to the run")


@pytest.mark.parametrize("command", ["run", "submit --cluster slurm-cpu"])
def test_a_run_keeps_inputs_that_lie_in_its_folder(
    corpus, finished, tmp_path, monkeypatch, command
):
    monkeypatch.chdir(tmp_path)
    shutil.copy(finished / "spectrum.csv", "spectrum.csv")
    shutil.copy(corpus / "training_labels.csv", "unreadable.csv")
    Path("settings.toml").write_text(SETTINGS.replace("curve.csv", "spectrum.csv"))
    start = *command.split(), corpus, "-o", "."
    assert_refused(*start, "--config", "settings.toml", cause="spectrum.csv: is the noise curve")
    assert_refused(*start, "--labels", "unreadable.csv", cause="unreadable.csv: is the labels file")


@pytest.mark.parametrize("command", ["search", "submit --cluster slurm-cpu --config search"])
def test_a_search_keeps_strain_that_lies_in_its_folder(tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    write_mlgwsc("mlgwsc.hdf", H1=noise(20, 1), L1=noise(20, 2))
    assert_refused(*command.split(), "mlgwsc.hdf", "-o", ".", cause="mlgwsc.hdf: is the strain")


@pytest.mark.slow
def test_all_that_a_run_or_a_search_writes_is_known_as_its_own(corpus, quick, tmp_path):
    run(corpus, tmp_path / "run", quick)
    gwtopo("evaluate", tmp_path / "run")
    strain = write_mlgwsc(tmp_path / "strain.hdf", H1=noise(32, 1), L1=noise(32, 2))
    search(tmp_path / "search", strain, "--inject")
    for kind in ("run", "search"):
        owners = {path: owner_of(path) for path in snapshot(tmp_path / kind)}
        assert set(owners.values()) == {(tmp_path / kind, kind)}, owners


def test_commands_on_a_recording_keep_it_and_its_noise(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    time = np.arange(1000) / 250
    quiet, other = np.random.default_rng(0).standard_normal((2, 1000))
    tone = 5 * np.sin(2 * np.pi * 40 * time) * np.exp(-(((time - 2) / 0.2) ** 2))
    np.save("a-1-1.npy", quiet + tone)
    np.save("noise.npy", other)
    Path("link.png").symlink_to("a-1-1.npy")
    given = "a-1-1.npy", "--sample-rate", 250
    assert_refused("denoise", *given, "-o", "a-1-1.npy", cause="is the input")
    assert_refused("denoise", *given, "-o", "a.npy", "--split", cause="a-1-1.npy: is the input")
    assert_refused("denoise", *given, "--noise", "noise.npy", "-o", "noise.npy", cause="of noise")
    assert_refused("inspect", *given, "-o", "link.png", cause="link.png: is the input, a-1-1.npy")


def test_recordings_in_a_folder_are_kept_and_an_export_among_them_is_not(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("takes").mkdir()
    for number, samples in enumerate(np.random.default_rng(0).standard_normal((12, 512))):
        np.savetxt(f"takes/{number}.csv", samples)
    settings = {"base": "series", "null.size": 39}
    done = package.run("takes", "run", settings, workers=1, sample_rate=256)
    assert_refused("export", "run", "-o", "takes/3.csv", cause="is a file of the corpus")
    for _ in range(2):
        assert done.export("takes/features.csv")[0] == 12
