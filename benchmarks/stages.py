"""Where the default preset's time goes, today and in an earlier commit that has the Bayes factor.

    python benchmarks/stages.py [COMMIT]

Each figure is the least of many rounds on the same simulated events, with the versions in turn.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

from timing import race

from gwtopo.events.analysis import Analysis
from gwtopo.events.settings.presets import load_config
from gwtopo.execution.process import tune_process
from gwtopo.io.spectra import g2net_spectrum
from gwtopo.spectral.cpu import CpuBackend
from gwtopo.spectral.stft import band_stft
from gwtopo.spectral.views import view_bands
from gwtopo.spectral.whitening import crop, whiten
from gwtopo.spectral.zeros import locate_zeros

ROOT = Path(__file__).parents[1]


def microseconds():
    """For each event, in the version that Python has imported."""
    tune_process()
    whole = Analysis(load_config("g2net"), g2net_spectrum())
    paper = Analysis(whole.config, whole.noise, [whole["paper"]])
    others = [statistic for statistic in whole.statistics if statistic.name != "paper"]
    analysis = Analysis(whole.config, whole.noise, others)
    plan = analysis.plan
    strain = analysis.probe(analysis.backend.batch_size)
    white = crop(whiten(strain, plan.whitener), plan.crop)
    stfts = [(band_stft(view_bands(white, view)[0], view.grid), view.grid) for view in plan.views]
    without_templates = CpuBackend(replace(plan, correlator=None))
    done = analysis.transform(strain)
    steps = {
        "whiten": lambda: crop(whiten(strain, plan.whitener), plan.crop),
        "zeros": lambda: [locate_zeros(*stft) for stft in stfts],
        "views": lambda: without_templates.transform(strain),
        "spectral": lambda: analysis.backend.transform(strain),
        "scan": lambda: [analysis[name].measure(done) for name in ("scan", "odds")],
        "sum": lambda: analysis["bayes"].measure(done),
        "paper": lambda: paper.direct(paper.transform_prepared(strain)),
    }
    seconds = race(steps, 20, time.thread_time)
    return {name: 1e6 * times.min() / len(strain) for name, times in seconds.items()}


def least_of(rounds):
    least = {name: min(found[name] for found in rounds) for name in rounds[0]}
    paper = least.get("paper", 0)  # an earlier commit may lack it
    return {
        "whitening": least["whiten"],
        "views and STFTs": least["views"] - least["whiten"] - least["zeros"],
        "zeros": least["zeros"],
        "trees and the scan": least["scan"],
        "correlations": least["spectral"] - least["views"],
        "the coherent sum": least["sum"],
        "the paper's test": paper,
        "all": least["spectral"] + least["scan"] + least["sum"] + paper,
    }


def main(folder, commit=None):
    sources = {"today": ROOT}
    if commit:
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        sources[commit] = folder
    rounds = {name: [] for name in sources}
    for _ in range(4):
        for name, source in sources.items():
            environment = os.environ | {"PYTHONPATH": str(source)}
            script = Path(source) / "benchmarks" / "stages.py"  # its own, which knows its modules
            printed = subprocess.check_output([sys.executable, script, "--one"], env=environment)
            rounds[name].append(json.loads(printed))
    columns = {name: least_of(found) for name, found in rounds.items()}
    print(f"{'microseconds per event':24}" + "".join(f"{name:>10}" for name in columns))
    for stage in columns["today"]:
        print(f"{stage:24}" + "".join(f"{column[stage]:10,.0f}" for column in columns.values()))


if __name__ == "__main__":
    if "--one" in sys.argv:
        print(json.dumps(microseconds()))
    else:
        with tempfile.TemporaryDirectory() as scratch:
            main(scratch, *sys.argv[1:])
