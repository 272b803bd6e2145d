"""Work on one machine: inline while it is short, and on real Dask workers when it is long."""

import asyncio
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, closing
from functools import partial

import psutil
import pytest

from gwtopo.errors import InputError, RunError
from gwtopo.execution.local import LocalExecutor
from gwtopo.execution.process import main_module_hidden
from tests.execution.keys import assert_key_is_required

LONG = 100.0


def process_after(seconds):
    time.sleep(seconds)
    return seconds, os.getpid()


def workers():
    children = psutil.Process().children(recursive=True)
    return [c for c in children if c.status() != "zombie" and "spawn_main" in str(c.cmdline())]


def await_file(path):
    deadline = time.monotonic() + 120
    while not path.exists():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def settings_for_workers():
    return [os.environ.get(name) for name in ("OMP_NUM_THREADS", "PYTHONHASHSEED")]


@pytest.fixture
def executor():
    """For two cores. It must leave neither a process nor the workers' settings behind."""
    before = workers(), settings_for_workers()
    with closing(LocalExecutor(2)) as local:
        yield local
    assert (workers(), settings_for_workers()) == before


def test_a_short_job_starts_nothing(executor):
    executor.prepare(3, 0.1)
    executor.prepare(1, LONG)
    assert list(executor.map(process_after, [0, 0, 0])) == [(0, os.getpid())] * 3
    assert executor._await_cluster() is None


def refuse(name):
    raise InputError(f"{name}: is empty")


def test_a_long_job_runs_on_workers_that_listen_on_loopback_and_require_the_key(
    executor, tmp_path, monkeypatch
):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    executor.prepare(2, LONG)
    assert executor._await_cluster().await_all()
    pauses = [0.3, 0.01, 0.02, 0.03]
    found, processes = zip(*executor.map(process_after, pauses, ordered=True), strict=True)
    assert list(found) == pauses
    assert len(set(processes) - {os.getpid()}) == 2
    with pytest.raises(InputError, match=r"a\.npy: is empty"):
        list(executor.map(refuse, ["a.npy"] * 2))

    family = [psutil.Process(), *workers()]
    ports = [c.laddr for p in family for c in p.net_connections() if c.status == "LISTEN"]
    assert len(ports) >= 3
    assert {port.ip for port in ports} == {"127.0.0.1"}
    assert_key_is_required(executor.client)
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert not any(b"PRIVATE KEY" in path.read_bytes() for path in files)


def test_the_pace_of_the_first_tasks_brings_workers(executor, monkeypatch):
    monkeypatch.setattr("gwtopo.execution.local._LOADING", 0)
    pauses = [0.5, *[0.0] * 20]
    found, processes = zip(*executor.map(process_after, pauses, ordered=True), strict=True)
    assert list(found) == pauses
    assert [process == os.getpid() for process in processes] == [True] + [False] * 20


def meet(folder, number):
    """The first task ends only once the second has begun."""
    (folder / str(number)).touch(exist_ok=False)
    await_file(folder / "1")
    return number, os.getpid()


def test_the_next_task_does_not_wait_for_one_that_turns_out_long(executor, monkeypatch, tmp_path):
    monkeypatch.setattr("gwtopo.execution.local.SHORT", 0.1)
    results = list(executor.map(partial(meet, tmp_path), range(3), ordered=True))
    here = [(number, process == os.getpid()) for number, process in results]
    assert here == [(0, True), (1, False), (2, False)]


def die_once(marker, number):
    if number == 1 and not marker.exists():
        marker.touch()
        os._exit(1)
    return number


@pytest.mark.slow
def test_a_task_that_kills_its_worker_is_repeated_but_not_for_ever(executor, tmp_path, capfd):
    executor.prepare(2, LONG)
    assert sorted(executor.map(partial(die_once, tmp_path / "died"), range(4))) == [0, 1, 2, 3]
    assert (tmp_path / "died").exists()
    with pytest.raises(RunError, match="killed several workers"):
        list(executor.map(os._exit, [1, 1]))
    executor.close()
    assert capfd.readouterr() == ("", "")


def test_the_work_is_done_inline_if_no_worker_can_start(executor):
    executor.prepare(2, LONG, [partial(os._exit, 1)])
    assert list(executor.map(process_after, [0, 0])) == [(0, os.getpid())] * 2


def test_a_worker_helps_to_compile_beside_this_process(executor, tmp_path):
    pieces = [partial(os.mkdir, tmp_path / name) for name in "abc"]
    executor.help_compile(pieces)
    assert executor._await_cluster().await_all()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a", "b", "c"]
    assert len(executor.client.nthreads()) == 1


def test_workers_that_are_still_warming_up_are_not_waited_for(executor, tmp_path, capfd):
    """As when the planning fails."""
    executor.prepare(2, LONG, [partial(os.mkdir, tmp_path / "warming"), partial(time.sleep, 1000)])
    await_file(tmp_path / "warming")
    assert workers()
    executor.close()
    assert capfd.readouterr() == ("", "")


def hold_a_draft(path):
    try:
        path.touch()
        while True:
            time.sleep(0.01)
    finally:
        path.unlink()


def test_a_task_removes_its_draft_even_if_its_nanny_is_still_starting(
    executor, tmp_path, monkeypatch
):
    from distributed import Nanny

    start = Nanny.start_unsafe

    async def lingering(nanny):
        await start(nanny)
        while nanny.process.is_alive():
            await asyncio.sleep(0.01)
        return nanny

    monkeypatch.setattr(Nanny, "start_unsafe", lingering)
    executor.help_compile([int, int])
    task = executor._await_cluster().client.submit(hold_a_draft, tmp_path / "draft")
    await_file(tmp_path / "draft")
    assert not task.done()
    executor.close()
    assert not (tmp_path / "draft").exists()


#: It has no guard, has not imported Dask, and works within an event loop, as a notebook does.
SCRIPT = """
import asyncio, logging, pathlib, time
from gwtopo.execution import open_executor

logging.basicConfig()

def draft(name):
    try:
        pathlib.Path(name).touch()
        while True:
            time.sleep(0.01)
    finally:
        pathlib.Path(name).unlink()

async def cell():
    with open_executor(2) as executor:
        executor.prepare(2, 100)
        print(sorted(executor.map(abs, [-1, -2])))

print("started")
asyncio.run(cell())
try:
    with open_executor(2) as executor:
        executor.prepare(2, 100)
        list(executor.map(draft, ["draft", "draft-2"]))
except KeyboardInterrupt:
    print("interrupted")
"""


def test_a_script_starts_workers_twice_and_ctrl_c_leaves_nothing_behind(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    job = psutil.Popen(
        [sys.executable, "script.py"],
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
        preexec_fn=partial(signal.signal, signal.SIGINT, signal.SIG_DFL),
    )
    try:
        await_file(tmp_path / "draft")
    finally:
        os.killpg(job.pid, signal.SIGINT)  # as a terminal does
    printed = job.communicate(timeout=60)[0]  # the pipe closes only once every worker has gone
    assert printed.splitlines() == ["started", "[1, 2]", "interrupted"]
    assert not list(tmp_path.glob("draft*"))


def test_the_users_script_stays_hidden_until_the_last_worker_has_started(monkeypatch):
    main = sys.modules["__main__"]
    monkeypatch.setattr(main, "__file__", "script.py", raising=False)
    with ExitStack() as later:
        with main_module_hidden():
            later.enter_context(main_module_hidden())
        assert main.__file__ is None
    assert main.__file__ == "script.py"
