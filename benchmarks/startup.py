"""Seconds from the command line to its answer, with warm caches.

python benchmarks/startup.py
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from timing import race


def main(folder):
    def gwtopo(*arguments):
        command = [sys.executable, "-m", "gwtopo", *arguments]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)

    def one_event(preset):
        shutil.rmtree(folder / "run", ignore_errors=True)
        gwtopo("run", "event", "-o", "run", "--config", preset, "--device", "cpu")

    gwtopo("simulate", "-o", "event", "-n", "1")
    commands = {
        "Python alone": lambda: subprocess.run([sys.executable, "-c", ""], check=True),
        "--help": lambda: gwtopo("--help"),
        "one event, paper": lambda: one_event("paper"),
        "one event, g2net": lambda: one_event("g2net"),
    }
    for name, seconds in race(commands, 5).items():
        print(f"{name:18} {np.median(seconds):.2f} ({seconds.min():.2f} to {seconds.max():.2f})")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
