"""The CPU time of a search's report, with its imports, on 240 s of simulated H1 and L1.

    python -m benchmarks.report [CHECKOUT]

Each report is written by a new process, as a command's is. The checkout of another release takes
turns with this one. The table has the median of the rounds.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.timing import pin_to_one_core
from tests.simulated_strain import inject, noise, write_mlgwsc

SECONDS = 240
ROUNDS = 3

#: The number of loud signals, and the setting ``search.least_loudness``.
CASES = {"no trigger": (0, 50), "noise": (0, 2.5), "1 signal": (1, 2.5), "10 signals": (10, 2.5)}

#: It runs in any release. After the first round, the search itself is found finished.
TIMED = """
import sys, time
import gwtopo, gwtopo.api.searches

def timed(*arguments):
    start = time.process_time()
    del sys.modules["gwtopo.reports.search"]
    from gwtopo.reports.search import write_search_report
    write_search_report(*arguments)
    print(time.process_time() - start)

sys.modules["gwtopo.reports.search"] = stand_in = type(sys)("stand_in")
stand_in.write_search_report = timed
keys = {"search.least_loudness": float(sys.argv[3]), "background.years": 0}
gwtopo.search(sys.argv[1], sys.argv[2], 1, set=keys, device="cpu", progress=False)
"""


def strain_with(signals, path):
    strain = {"H1": noise(SECONDS, 1), "L1": noise(SECONDS, 2)}
    for time in 20.0 * np.arange(1, signals + 1):
        inject(strain["H1"], time, 14)
        inject(strain["L1"], time + 0.004, -14)
    return write_mlgwsc(path, **strain)


def cost(checkout, strain, folder, least_loudness):
    command = [sys.executable, "-c", TIMED, strain, folder, str(least_loudness)]
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    seconds = float(subprocess.check_output(command, cwd=checkout, env=environment))
    return {"CPU s": seconds, "kB": (folder / "report" / "report.html").stat().st_size / 1000}


def main(scratch, checkouts):
    pin_to_one_core()
    rows = []
    for case, (signals, least_loudness) in CASES.items():
        strain = strain_with(signals, scratch / f"{case}.hdf")
        for _ in range(ROUNDS):
            for name, checkout in checkouts.items():
                measured = cost(checkout, strain, scratch / f"{name}, {case}", least_loudness)
                rows.append({"case": case, "release": name} | measured)
    table = pd.DataFrame(rows).groupby(["case", "release"], sort=False).median().unstack()
    print(table.round(2).to_string())


if __name__ == "__main__":
    others = {"other": Path(sys.argv[1]).absolute()} if sys.argv[1:] else {}
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder), {"this": Path(__file__).parents[1]} | others)
