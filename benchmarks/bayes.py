"""The Bayes factor on events that played no part in tuning, with paired intervals.

    python -m benchmarks.bayes FOLDER limit        # against the score, a classifier, the dense sum
    python -m benchmarks.bayes FOLDER outside      # signals that it does not expect
    python -m benchmarks.bayes FOLDER real G2NET   # after "limit": the real events

FOLDER keeps the corpora and runs, so a second call only prints.
Settings were tuned on seeds 1 and 2.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.special import expit, logit
from scipy.stats import binomtest, ks_2samp, kstest

import gwtopo
from benchmarks import exact_bayes
from benchmarks.detection import roc, show
from gwtopo.events.analysis import Analysis
from gwtopo.events.results import read_results
from gwtopo.events.settings.presets import load_config
from gwtopo.execution.process import tune_process
from gwtopo.simulation.events import Simulation

HELD_OUT = {"events": 20_000, "seed": 113, "population": "g2net"}
TRAINING = {"events": 30_000, "seed": 114, "population": "g2net"}
EDGES = [-2.5, -2, -1.75, -1.5, -1.25, -1, -0.5, 0, 0.5, 1, 1.5, 2, 3, 4, 6]


def analysed(folder, config="g2net", **corpus):
    """The run of a simulated corpus. The strain is deleted once it has been analysed."""
    if not (folder / "corpus").is_dir() or (folder / "corpus" / "corpus.h5").exists():
        simulated = gwtopo.simulate(out=folder / "corpus", format="hdf5", **corpus)
        gwtopo.run(simulated, folder / "run", config, device="cpu")
        (folder / "corpus" / "corpus.h5").unlink()
    return gwtopo.open_run(folder / "run")


def with_classifiers(run, folder):
    """Its labelled events, with the predictions of two models trained on the run in `folder`."""
    events = run.events.copy()
    for name, bayes in (("all features", True), ("topology alone", False)):
        path = folder / f"{name}.json"
        if not path.exists():
            gwtopo.train(folder / "run", bayes=bayes).save(path)
        events[name] = gwtopo.load_model(path).predict(run)["target"]
    return events.dropna(subset="label")


def compare(events, names):
    reference = roc(events, events["log_bayes"])
    noise = events["label"] == 0
    print(f"\n{'':16}{'AUC':23}{'minus that of log_bayes':30}found at 0.001, 0.01, 0.1")
    for name in ("log_bayes", *names):
        curve = roc(events, events[name])
        gap = curve.minus(reference)
        gap = f"{gap.value:+.4f} [{gap.low:+.4f}, {gap.high:+.4f}]"
        thresholds = events[name][noise].quantile([0.999, 0.99, 0.9])
        found = ", ".join(f"{np.mean(events[name][~noise] > t):.3f}" for t in thresholds)
        print(f"{name:16}{show(curve.auc()):23}{gap:30}{found}")


def false_alarms(events):
    p = events.query("label == 0")["p_bayes"]
    rates = ", ".join(f"{np.mean(p <= level):.4f} at {level}" for level in (0.05, 0.01, 0.001))
    print(f"p_bayes of {len(p):,} noise events: {rates}; KS {kstest(p, 'uniform').statistic:.3f}")


def dense_sum(run, path):
    if not path.exists():
        tune_process()
        results = read_results(run.folder)
        analysis = Analysis(results.config, results.noise)
        factor = exact_bayes.dense(results.config, analysis)
        simulation = Simulation(HELD_OUT["seed"], population=HELD_OUT["population"])
        values = {}
        for number in range(HELD_OUT["events"]):
            white = exact_bayes.whitened(analysis, simulation.event(number)[0][None])
            values[simulation.event_id(number)] = exact_bayes.log_bayes(factor, white)[0]
        np.save(path, pd.Series(values)[run.events["id"]])
    return np.load(path)


def plot_odds(events, path):
    """In each bin, the odds of a signal that are counted, against those that are claimed."""
    prior = logit(events["label"].mean())
    points = []
    for _, group in events.groupby(pd.cut(events["log_bayes"], EDGES), observed=True):
        test = binomtest(int(group["label"].sum()), len(group))
        counted = logit([test.statistic, *test.proportion_ci()]) - prior
        points.append([logit(expit(group["log_bayes"] + prior).mean()) - prior, *counted])
    claimed, counted, low, high = np.exp(np.array(points).T)
    print(f"bins whose interval holds the claim: {np.sum((low < claimed) & (claimed < high))}")
    print(f"of {len(points)}; counted over claimed:", np.round(counted / claimed, 2))
    figure = Figure(figsize=(5, 4.2), layout="constrained")
    axes = figure.subplots()
    axes.loglog([0.07, 500], [0.07, 500], color="0.6", label="A true Bayes factor")
    errors = [counted - low, high - counted]
    axes.errorbar(claimed, counted, errors, fmt="o", ms=4, label="Counted, with 95 % intervals")
    axes.set(xlabel="exp(log_bayes)", ylabel="Signals per noise event")
    axes.set_title(f"{len(events):,} simulated events")
    axes.legend(loc="upper left")
    figure.savefig(path, dpi=100)


def limit(folder):
    training = analysed(folder / "training", **TRAINING).events
    run = analysed(folder / "held-out", **HELD_OUT)
    events = with_classifiers(run, folder / "training")
    events["dense sum"] = dense_sum(run, folder / "held-out" / "dense.npy")
    compare(events, ["dense sum", "all features", "topology alone", "score"])
    false_alarms(events)
    plot_odds(events, folder / "bayes-odds.png")
    print("\nThe training corpus, which has a spectrum and a null of its own:")
    false_alarms(training)
    plot_odds(training, folder / "bayes-odds-training.png")
    loud = events.query("log_bayes > 10")
    errors = {
        "time, s": loud["bayes_time"] - loud["true_time"],
        "chirp mass, relative": loud["bayes_chirp_mass"] / loud["true_chirp_mass"] - 1,
        "SNR in H1": loud["bayes_snr_H1"] - loud["true_snr_H1"],
    }
    print("\nErrors where log_bayes > 10\n", pd.DataFrame(errors).quantile([0.16, 0.5, 0.84]))


def outside(folder):
    """Bursts come at any time, so they get the views of `burst`, and templates at any time."""
    anywhen = load_config("g2net").bayes.model_dump() | {"time": [0.3, 1.7]}
    cases = {
        "light-binaries": "g2net",
        "precessing-binaries": "g2net",
        "bursts": {"base": "burst", "bayes": anywhen, "null.size": 99},
    }
    for population, config in cases.items():
        training = folder / population / "training"
        analysed(training, config, events=8000, seed=115, population=population)
        held_out = folder / population / "held-out"
        run = analysed(held_out, config, events=4000, seed=116, population=population)
        print(f"\n{population}")
        compare(with_classifiers(run, training), ["all features", "topology alone", "score"])


def real(folder, corpus):
    run = gwtopo.run(corpus, folder / "real", device="cpu")
    events = with_classifiers(run, folder / "training")
    compare(events, ["all features", "topology alone", "score"])
    false_alarms(events)
    simulated = gwtopo.open_run(folder / "held-out" / "run").events
    for label in (0, 1):
        pair = [table.query(f"label == {label}")["log_bayes"] for table in (simulated, events)]
        quartiles = (values.quantile([0.25, 0.5, 0.75]).round(1).tolist() for values in pair)
        print(
            f"label {label}, simulated and real:", *quartiles, f"p = {ks_2samp(*pair).pvalue:.2f}"
        )


if __name__ == "__main__":
    folder, experiment, *rest = sys.argv[1:]
    {"limit": limit, "outside": outside, "real": real}[experiment](Path(folder), *rest)
