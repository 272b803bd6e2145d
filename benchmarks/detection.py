"""How well the presets detect, on simulated events that played no part in tuning.

    python benchmarks/detection.py FOLDER binaries      # g2net against its baselines; each view
    python benchmarks/detection.py FOLDER bursts        # burst against the matched filter
    python benchmarks/detection.py FOLDER real G2NET    # after "binaries": the real events

FOLDER keeps the corpora and runs, so a second call only prints.
Settings were tuned on seeds 1 and 2.
"""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import ks_2samp

from gwtopo.evaluation.roc import Ranking
from gwtopo.statistics.scan import combine

EVENTS = 20_000


def gwtopo(*arguments):
    subprocess.run([sys.executable, "-m", "gwtopo", *map(str, arguments)], check=True)


def simulated(folder, count, seed, *options):
    if not (folder / "corpus.h5").exists():
        gwtopo("simulate", "-o", folder, "-n", count, "--seed", seed, "--format", "hdf5", *options)
    return folder


def analysed(corpus, run, *options, model=None):
    gwtopo("run", corpus, "-o", run, "--device", "cpu", *options)
    events = pd.read_parquet(run / "events")
    if model:
        gwtopo("predict", run, "--model", model, "-o", run / "classifier.csv")
        events = events.assign(classifier=pd.read_csv(run / "classifier.csv")["target"])
    events = events.assign(nsm_max=events.filter(regex="^nsm_").max(axis=1))
    return events.dropna(subset="label")


def roc(events, values):
    label = events["label"].to_numpy()
    return Ranking(np.asarray(values)).roc(label == 1, label == 0)


def show(estimate, sign=""):
    return "{0.value:{1}.3f} [{0.low:{1}.3f}, {0.high:{1}.3f}]".format(estimate, sign)


def against_the_matched_filter(events, run):
    reference = roc(events, events["baseline_matched_filter"])
    print(f"\n{'':25}{'AUC':23}minus the matched filter's")
    for name in events.filter(regex="^(score|classifier|baseline_.*|nsm_max)$"):
        curve = roc(events, events[name])
        print(f"{name:25}{show(curve.auc()):23}{show(curve.minus(reference), '+')}")
    if "baseline_excess_power" in events:
        tiles = roc(events, events["baseline_excess_power"])
        print("score minus excess power:", show(roc(events, events["score"]).minus(tiles), "+"))
    p = events.query("label == 0")["p_value"]
    rates = ", ".join(f"{np.mean(p <= level):.4f} at {level}" for level in (0.05, 0.01))
    pair = events.query("label == 0")["score"], pd.read_parquet(run / "null.parquet")["score"]
    print(
        "false alarms: {}; noise against the null (KS): D = {:.3f}, p = {:.2f}".format(
            rates, *ks_2samp(*pair)
        )
    )


def each_view(events, unscored=()):
    views = {}
    for name in events.filter(regex="^evidence_"):
        views.setdefault(name.split("_")[1], []).append(name)
    evidence = {view: events[names].to_numpy() for view, names in views.items()}
    print(f"\n{'view':10}{'AUC alone':23}cost of leaving it out")
    for view in dict.fromkeys([*views, *(re.match("[a-z]+", name)[0] for name in views)]):
        own = combine([e for name, e in evidence.items() if name.startswith(view)])
        # An unscored view is added, so its figure is what leaving it out costs as well.
        kept = {name: e for name, e in evidence.items() if name not in unscored or name == view}
        whole = roc(events, combine(list(kept.values())))
        rest = combine([e for name, e in kept.items() if not name.startswith(view)])
        gap = whole.minus(roc(events, rest))
        cost = f"{gap.value:+.4f} [{gap.low:+.4f}, {gap.high:+.4f}]"
        print(f"{view:10}{show(roc(events, own).auc()):23}{cost}")


def binaries(folder):
    model = folder / "model.json"
    if not model.exists():
        gwtopo("run", simulated(folder / "big", 50_000, 50), "-o", folder / "big-run")
        gwtopo("train", folder / "big-run", "-o", model, "--no-bayes")
    corpus = simulated(folder / "held-out", EVENTS, 100)
    events = analysed(corpus, folder / "held-out-run", "--baselines", model=model)
    against_the_matched_filter(events, folder / "held-out-run")
    each_view(events, unscored=["plain"])


def bursts(folder):
    config = folder / "burst.toml"
    config.write_text('base = "burst"\nextras.baselines = ["matched_filter"]\n')
    corpus = simulated(folder / "bursts", EVENTS, 101, "--population", "bursts")
    events = analysed(corpus, folder / "bursts-run", "--config", config)
    against_the_matched_filter(events, folder / "bursts-run")
    each_view(events)


def real(folder, corpus):
    events = analysed(corpus, folder / "real-run", "--baselines", model=folder / "model.json")
    ours = pd.read_parquet(folder / "held-out-run" / "events", columns=["label", "score"])
    print("\nQuantiles of the score (25, 50, 75, 90 %), simulated and real")
    for label in (0, 1):
        pair = [table.query(f"label == {label}")["score"] for table in (ours, events)]
        quantiles = (scores.quantile([0.25, 0.5, 0.75, 0.9]).round(1).tolist() for scores in pair)
        print(f"label {label}:", *quantiles, f"KS: p = {ks_2samp(*pair).pvalue:.2f}")
    against_the_matched_filter(events, folder / "real-run")


if __name__ == "__main__":
    folder, experiment, *rest = sys.argv[1:]
    {"binaries": binaries, "bursts": bursts, "real": real}[experiment](Path(folder), *rest)
