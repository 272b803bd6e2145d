import json
import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import gwtopo as package
from gwtopo.execution.jobs.config import load_cluster
from gwtopo.execution.jobs.scripts import Work, setup_lines
from gwtopo.execution.jobs.submit import submit_jobs
from gwtopo.io.settings import shipped_folder
from tests.helpers import assert_same_events, gwtopo, optional, run
from tests.simulated_strain import GPS, noise, write_mlgwsc

SIZE = 'jobs = 2\ncores = 1\nmemory_gb = 2\nwalltime = "00:10:00"\n'


def cluster_file(tmp_path, system, more=""):
    (tmp_path / "cluster.toml").write_text(f'system = "{system}"\n{SIZE}{more}')
    return tmp_path / "cluster.toml"


@pytest.fixture
def recorded(tmp_path, monkeypatch):
    """Stand-ins for the submit commands, which note their arguments."""
    (tmp_path / "bin").mkdir()
    for name in ("sbatch", "condor_submit_dag", "condor_q"):
        printed = "7 nodes are down\n41;site\nQuota: 12 GB"
        (tmp_path / "bin" / name).write_text(f'#!/bin/sh\necho "$@" >> "$0.log"\necho "{printed}"')
        (tmp_path / "bin" / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path / "bin"), prepend=":")
    return tmp_path / "bin"


@pytest.mark.parametrize("example", sorted((shipped_folder() / "clusters").iterdir()))
def test_a_dry_run_prints_valid_scripts_and_writes_nothing(corpus, tmp_path, example):
    if "dask" in example.stem:
        optional("dask_jobqueue")
    printed = gwtopo("submit", corpus, "-o", tmp_path / "run", "--cluster", example, "--dry-run")
    assert f"-m gwtopo evaluate {tmp_path / 'run'}" in printed
    assert ("--gres=gpu:1" in printed) == ("--device cuda" in printed) == ("gpu" in example.stem)
    for section in printed.split("# ---- ")[1:]:
        script = section.partition("\n")[2]
        if script.startswith("#!"):
            subprocess.run(["bash", "-n"], input=script, text=True, check=True)
    assert not (tmp_path / "run").exists()


@pytest.mark.slow
def test_awkward_names_stay_text_in_the_scripts(recorded, corpus, quick, finished, tmp_path):
    source, folder = tmp_path / "it's <a> $(touch hit) `touch hit`", tmp_path / '=run "%j"; x'
    source.symlink_to(corpus)
    options = ("--cluster", cluster_file(tmp_path, "slurm"), "--config", quick, "--chunk-size", 50)
    gwtopo("submit", source, "-o", folder, *options)
    assert (
        "--dependency=afterany:41 --clusters=site evaluate.sh"
        in (recorded / "sbatch.log").read_text()
    )
    for task, script in enumerate(["run.sh", "run.sh", "evaluate.sh"]):
        environment = os.environ | {"SLURM_ARRAY_TASK_ID": str(task), "SLURM_CPUS_PER_TASK": "1"}
        subprocess.run([f"./{script}"], cwd=folder / "jobs", env=environment, check=True)
    assert_same_events(folder, finished)
    assert (folder / "report" / "roc.png").exists()
    assert not list(tmp_path.rglob("hit"))


def test_htcondor_parses_the_submit_files(recorded, corpus, tmp_path, monkeypatch):
    monkeypatch.setenv("CONDOR_CONFIG", "ONLY_ENV")
    htcondor = optional("htcondor2")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("GWTOPO_CACHE", "anywhere")
    more = 'gpus = 1\naccounting_group = "ligo.dev.o4.test"\nservice_directives = ["priority = 3"]'
    gwtopo("submit", corpus, "-o", tmp_path, "--cluster", cluster_file(tmp_path, "htcondor", more))
    monkeypatch.chdir(tmp_path / "jobs")
    job, last = (htcondor.Submit(Path(f"{name}.sub").read_text()) for name in ("run", "evaluate"))
    assert job["accounting_group"] == last["accounting_group"] == "ligo.dev.o4.test"
    assert (job["request_gpus"], job["allowed_execute_duration"]) == ("1", "600")
    assert job["allowed_job_duration"] == "600"
    assert (last["priority"], job.get("priority")) == ("3", None)
    assert "export GWTOPO_CACHE=/" in Path("run.sh").read_text()
    removes = optional("classad2").ExprTree(job["periodic_remove"])
    for status, code, removed in ((5, 47, True), (5, 1, False), (2, 0, False)):
        state = optional("classad2").ClassAd({"JobStatus": status, "HoldReasonCode": code})
        assert removes.eval(state) is removed
    assert os.access(job["executable"], os.X_OK)
    assert 'VARS shard1 shard="1"' in Path("gwtopo.dag").read_text()

    example = htcondor.Submit((Path(__file__).parents[3] / "jobs" / "htcondor.sub").read_text())
    example.update({"corpus": "my events", "folder": "run", "Process": "3"})
    assert example.expand("arguments").startswith("\"run 'my events' -o 'run' --device cpu")
    assert example.expand("arguments").endswith('/32"')


@pytest.mark.parametrize(
    ("build", "capability", "runtime"), [(12090, "5.0", "12.0"), (13020, "7.5", "13.0")]
)
def test_htcondor_is_asked_for_a_gpu_that_cupy_can_use(
    corpus, tmp_path, monkeypatch, build, capability, runtime
):
    monkeypatch.setattr(optional("cupy").cuda.driver, "get_build_version", lambda: build)
    cluster = cluster_file(tmp_path, "htcondor", "gpus = 1")
    scripts = package.submit(corpus, tmp_path / "run", cluster, dry_run=True).scripts
    assert f"gpus_minimum_capability = {capability}\n" in scripts["run.sub"]
    assert f"gpus_minimum_runtime = {runtime}\n" in scripts["run.sub"]
    assert "gpus" not in scripts["evaluate.sub"]


def test_without_cupy_any_gpu_is_asked_for_with_a_warning(corpus, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    cluster = cluster_file(tmp_path, "htcondor", "gpus = 1")
    with pytest.warns(package.InputWarning, match="any kind of GPU, because CuPy is not installed"):
        scripts = package.submit(corpus, tmp_path / "run", cluster, dry_run=True).scripts
    assert "request_gpus = 1\nrequirements" in scripts["run.sub"]


@pytest.mark.parametrize("name", ["a $(b)", "$ENV(HOME)", "a$$(b)"])
def test_a_folder_that_htcondor_would_expand_is_refused(recorded, corpus, tmp_path, name):
    printed = gwtopo("submit", corpus, "-o", tmp_path / name, "--cluster", "htcondor", status=2)
    assert "as the start of a macro" in printed
    assert not (tmp_path / name).exists()


def test_a_dag_is_not_submitted_over_one_that_holds_its_lock(recorded, corpus, tmp_path):
    arguments = "submit", corpus, "-o", tmp_path / "run", "--cluster", "htcondor"
    gwtopo(*arguments)
    (tmp_path / "run" / "jobs" / "gwtopo.dag.lock").touch()
    assert "gwtopo.dag.lock: a DAG may still be running" in gwtopo(*arguments, status=2)
    assert len((recorded / "condor_submit_dag.log").read_text().splitlines()) == 1


def test_the_last_job_fails_if_the_run_is_unfinished(recorded, corpus_copy, quick, tmp_path):
    (corpus_copy / "training_labels.csv").unlink()
    more = 'directives = ["--mem-per-cpu=2G"]\nservice_directives = ["--qos=short"]'
    options = ("--cluster", cluster_file(tmp_path, "slurm", more), "--config", quick)
    gwtopo("submit", corpus_copy, "-o", tmp_path / "run", *options)
    shards, last = (tmp_path / "run" / "jobs" / name for name in ("run.sh", "evaluate.sh"))
    assert "--mem=" not in shards.read_text()
    assert "#SBATCH --qos=short" in last.read_text()
    run(corpus_copy, tmp_path / "run", quick, "--shard", "1/2")
    assert subprocess.run([last]).returncode == 1


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ('partiton = "x"', "Did you mean 'partition'"),
        ('account = "a\\n#SBATCH --exclusive"', "account = "),
        ('accounting_group = "x"', "no meaning for system = 'slurm'"),
    ],
)
def test_mistakes_in_a_cluster_file_are_named(corpus, tmp_path, more, message):
    path = cluster_file(tmp_path, "slurm", more)
    printed = gwtopo("submit", corpus, "-o", tmp_path, "--cluster", path, "--dry-run", status=2)
    assert message in printed
    assert "cluster.toml" in printed


@pytest.mark.slow
def test_a_submitted_search_gives_the_commands_triggers(recorded, tmp_path):
    files = [
        write_mlgwsc(
            tmp_path / f"it's {start}", start, H1=noise(20, start), L1=noise(20, start + 1)
        )
        for start in (GPS, GPS + 500)
    ]
    cluster = "--cluster", cluster_file(tmp_path, "slurm")
    gwtopo("submit", *files, "-o", tmp_path / "run", *cluster, "--population", "ringdowns")

    def job(script, task=0):
        environment = os.environ | {"SLURM_ARRAY_TASK_ID": str(task), "SLURM_CPUS_PER_TASK": "1"}
        return subprocess.run(
            [f"./{script}"], cwd=tmp_path / "run/jobs", env=environment
        ).returncode

    assert [job("run.sh", 1), job("evaluate.sh"), job("run.sh", 0), job("evaluate.sh")] == [
        0,
        1,
        0,
        0,
    ]
    expected = package.search(files, population="ringdowns", workers=1)
    submitted = package.open_search(tmp_path / "run")
    pd.testing.assert_frame_equal(submitted.triggers, expected.triggers)
    pd.testing.assert_frame_equal(submitted.injections, expected.injections)
    assert len(expected.injections) > 4


def test_options_of_the_other_kind_of_job_are_refused(corpus, tmp_path):
    strain = write_mlgwsc(tmp_path / "strain", H1=noise(14, 1))
    for arguments, message in {
        (corpus, "--cluster", "slurm-cpu", "--inject"): "--inject does not apply to a run",
        (strain, "--cluster", "slurm-cpu", "--config", "search", "--baselines"): "to a search",
    }.items():
        assert message in gwtopo(
            "submit", *arguments, "-o", tmp_path / "run", "--dry-run", status=2
        )


@pytest.mark.parametrize(("chunk_size", "is_told"), [(30, True), (10, False)])
def test_jobs_that_would_have_no_chunk_are_told_of(corpus, tmp_path, chunk_size, is_told):
    options = "--cluster", "slurm-cpu", "--chunk-size", chunk_size, "--dry-run"
    printed = gwtopo("submit", corpus, "-o", tmp_path, *options)
    assert ("only 3 of the 8 jobs will have work" in printed) == is_told
    assert ("will have work" in printed) == is_told


@pytest.mark.parametrize(
    ("setup", "status"),
    [
        (["false", "true"], 1),
        (["cd nowhere && true\ntrue"], 1),
        (["# It has a command that fails.", "source <(echo 'false; true')  # but ends well"], 0),
        (["if false; then", "false", "else", "true", "fi", "# The end."], 0),
    ],
)
def test_a_failed_line_of_the_setup_ends_the_job(tmp_path, setup, status):
    cluster = load_cluster(cluster_file(tmp_path, "slurm", f"setup = {json.dumps(setup)}"))
    script = "\n".join([*setup_lines(cluster), "echo ran"])
    job = subprocess.run(["bash", "-c", script], capture_output=True, text=True)
    assert (job.returncode, "ran" in job.stdout) == (status, not status)
    assert ("setup failed" in job.stderr) == bool(status)


def test_the_last_job_fails_if_a_shard_was_refused(recorded, tmp_path, monkeypatch):
    (recorded / "python").write_text('#!/bin/sh\n[ "$3" != run ] || exit 2')  # all else ends well
    (recorded / "python").chmod(0o755)
    monkeypatch.setattr(sys, "executable", str(recorded / "python"))
    path = cluster_file(tmp_path, "slurm")

    def job(script):
        return subprocess.run([tmp_path / "jobs" / script]).returncode

    submit_jobs(Work(tmp_path, (), path), load_cluster(path))
    assert [job("evaluate.sh"), job("run.sh"), job("evaluate.sh")] == [0, 2, 2]
    submit_jobs(Work(tmp_path, (), path), load_cluster(path))
    assert job("evaluate.sh") == 0


def test_htcondor_is_asked_for_nodes_that_see_the_folders(recorded, corpus, tmp_path):
    cluster = cluster_file(tmp_path, "htcondor", 'directives = "Requirements = A || B"')
    scripts = package.submit(corpus, tmp_path / "run", cluster, dry_run=True).scripts
    assert "requirements = (A || B) && (TARGET.EPNFS =!= False)\nqueue" in scripts["run.sub"]
    (recorded / "condor_status").write_text("#!/bin/sh\necho true")
    (recorded / "condor_status").chmod(0o755)
    package.submit(corpus, tmp_path / "run", cluster)
    assert "= TARGET.EPNFS =?= True\n" in (tmp_path / "run/jobs/evaluate.sub").read_text()
