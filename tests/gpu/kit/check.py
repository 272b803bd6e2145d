"""Run each step of the check under a time limit, go on past any failure, and write the report.

The script ``check`` starts this. It imports nothing of gwtopo, so that nothing there can stop it.
"""

import os
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

#: For all steps. The rest of 9 minutes is for unpacking the wheels and clearing up.
SECONDS = 500

#: Of what a step prints, the report takes so many lines, and of the error of a failed one so many.
REPORTED_LINES = 80
ERROR_LINES = 6

STANDIN = Path(__file__).parents[1] / "standin"


class Step(NamedTuple):
    title: str
    seconds: int  #: at most
    arguments: list  #: for Python
    path: Path | None = None  #: to put first on Python's


def steps(kit, scratch, emulate):
    """In the order of their worth, should time run out. The first four need no Numba."""
    path = STANDIN if emulate else None

    def own(title, seconds, name, size=0):
        return Step(title, seconds, ["-m", "tests.gpu.kit.steps", name, kit, scratch, size], path)

    workers = min(len(os.sched_getaffinity(0)), 6)
    tests = ["-m", "pytest", "tests/gpu", "-q", "--tb=line", "-rf", "--numprocesses", workers]
    tests += ["-p", "no:cacheprovider", "--basetemp", scratch / "tests"]
    speed = ["-m", "benchmarks.gpu", scratch / "speed", "--events", 32 if emulate else 50_000]
    speed += ["--seconds", 32] if emulate else []
    return [
        own("Numba", 20, "numba"),
        own("the machine", 30, "machine"),
        own("the device against stored results of the CPU", 90, "stored"),
        own("the time of each kernel", 60, "kernels", 4 if emulate else 2048),
        Step("what the compiler says of each kernel", 40, ["-m", "benchmarks.gpu_resources"]),
        own("the probes", 120, "probe"),
        own("the whole pipeline against the CPU's", 120, "pipeline", 200 if emulate else 5000),
        own("an export's arrays against the CPU's", 60, "arrays"),
        own("whole searches against the CPU's", 120, "searches", 48 if emulate else 480),
        Step("the speed of both", 150, [*speed, "--parts", "speed", "steady"], path),
        Step("the device tests", 210, [*tests, "--emulated-gpu" if emulate else "--gpu"]),
        Step("the speed of searches", 90, [*speed, "--parts", "searches"], path),
        Step("the speed of other cases", 150, [*speed, "--parts", "others"], path),
    ]


def perform(step, seconds):
    """Its verdict, and what it printed to its two streams."""
    if seconds < 1:
        return "FAILED, for no time was left", "", ""
    folders = [*filter(None, [step.path]), os.environ["PYTHONPATH"]]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, folders))}
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as errors:
        command = [sys.executable, *map(str, step.arguments)]
        job = subprocess.Popen(command, stdout=out, stderr=errors, env=environment, process_group=0)
        try:
            verdict = "FAILED" if job.wait(seconds) else "held"
        except subprocess.TimeoutExpired:
            verdict = "FAILED, for it was stopped at its time limit"
        finally:
            with suppress(ProcessLookupError):  # with any workers that it has left
                os.killpg(job.pid, signal.SIGKILL)
            job.wait()
        out.seek(0)
        errors.seek(0)
        return verdict, out.read(), errors.read()


def check(all_steps, folder, heading, seconds=SECONDS):
    """Returns whether every step held. The files are whole after each step."""
    deadline = time.monotonic() + seconds
    verdicts = []
    with (folder / "report.txt").open("w") as report, (folder / "log.txt").open("w") as log:

        def tell(*lines):
            for stream in (report, sys.stdout):
                print(*lines, sep="\n", file=stream, flush=True)

        tell(heading)
        for step in all_steps:
            start = time.monotonic()
            verdict, printed, errors = perform(step, min(step.seconds, deadline - start))
            verdicts.append(f"{step.title}: {verdict} ({time.monotonic() - start:.0f} s)")
            print(f"== {verdicts[-1]}\n{printed}{errors}", file=log, flush=True)
            lines = printed.splitlines()[-REPORTED_LINES:]
            lines += errors.splitlines()[-ERROR_LINES:] if verdict != "held" else []
            tell(f"\n== {step.title}", *lines)
        tell("\n== In short", *verdicts)
    return not any("FAILED" in verdict for verdict in verdicts)


if __name__ == "__main__":
    kit, folder, scratch = map(Path, sys.argv[1:4])
    emulate = "--emulate" in sys.argv[4:]
    heading = "A rehearsal on the emulator: no time here is a GPU's" if emulate else "On a GPU"
    sys.exit(not check(steps(kit, scratch, emulate), folder, heading))
