"""The paper's test on G2Net: its AUC in each stratum, its false alarms, and its ROC curves.

    python benchmarks/paper_g2net.py FOLDER             # simulated events; draws FOLDER/roc.png
    python benchmarks/paper_g2net.py FOLDER G2NET       # the real events in the folder G2NET

FOLDER keeps the corpora, 3.5 GB, and the runs, so a second call only prints and draws.
The region of `paper-g2net` was chosen on seeds 1 and 2, which are not used here.
"""

import sys
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

import gwtopo
from gwtopo.reports.plots.style import COLOURS, DASHES, new_figure

#: For each population, the number of events and the seed.
CORPORA = {"g2net": (50_000, 202), "binaries": (20_000, 201)}

STRATA = ["Z_2", "Z_3", "Z_4", "Z_5", "Z_6", "Z_7"]
PUBLISHED = {"Z_5": 0.84, "Z_7": 0.97}

#: The paper's test in the network, and in each detector alone.
TESTS = {
    "OR": "score",
    "H1": "p_bonferroni_sv_energy_H1",
    "L1": "p_bonferroni_sv_energy_L1",
    "V1": "p_bonferroni_sv_energy_V1",
}


def simulated_corpus(folder: Path, population: str) -> Path:
    events, seed = CORPORA[population]
    corpus = folder / population
    if not (corpus / "corpus.h5").exists():
        gwtopo.simulate(events, corpus, seed=seed, population=population, format="hdf5")
    return corpus


def measure(corpus: Path, preset: str, folder: Path) -> gwtopo.Evaluation:
    """Run `preset` on `corpus`, and print its figures."""
    run = gwtopo.run(corpus, folder / f"{preset}-on-{corpus.name}", config=preset, device="cpu")
    evaluation = run.evaluate()
    print(f"\n{preset} on {corpus}")
    print_areas(evaluation)
    print_false_alarms(evaluation)
    print("Warnings:", evaluation.warnings or "none", flush=True)
    return evaluation


def print_areas(evaluation: gwtopo.Evaluation) -> None:
    areas = evaluation.auc.set_index(["reading", "stratum", "statistic"])
    statistics = TESTS | {"NSM": "nsm_H1"}
    print(f"{'':14}{'signals':>8}{'noise':>8}", *(f"{name:>21}" for name in statistics))
    for reading, strata in (("signals", ["all", *STRATA]), ("both", STRATA)):
        for stratum in strata:
            rows = [areas.loc[reading, stratum, name] for name in statistics.values()]
            counts = "{signals:8}{noise:8}".format(**rows[0])
            cells = ["{auc:.3f} [{low:.3f}, {high:.3f}]".format(**row).rjust(21) for row in rows]
            print(f"{stratum:5}{reading:9}{counts}", *cells)


def print_false_alarms(evaluation: gwtopo.Evaluation) -> None:
    for level, rows in evaluation.false_alarms.groupby("level"):
        rates = rows.set_index("p_value")["rate"]
        print(
            f"False alarms at {level:g}: {rates['p_value']:.4f} for p_value, "
            f"and {rates.min():.4f} to {rates.max():.4f} over all {len(rates)} p-values"
        )


def draw_curves(
    axes: Axes, evaluation: gwtopo.Evaluation, lines: dict[str, tuple[str, str]]
) -> None:
    """`lines` has a statistic and a stratum for each label. Signals are set against all noise."""
    keys = ["reading", "statistic", "stratum"]
    curves = evaluation.curves.groupby(keys)
    areas = evaluation.auc.set_index(keys)["auc"]
    axes.plot([0, 1], [0, 1], color="0.75", linewidth=0.8)
    for index, (label, (statistic, stratum)) in enumerate(lines.items()):
        key = ("signals", statistic, stratum)
        curve = curves.get_group(key)
        style = {"color": COLOURS[index], "linestyle": DASHES[index % len(DASHES)]}
        axes.plot(curve["fpr"], curve["tpr"], label=f"{label} ({areas[key]:.2f})", **style)
    axes.set(xlabel="False-positive rate", xlim=(-0.01, 1.01), ylim=(-0.01, 1.01), aspect="equal")
    axes.legend(title="AUC in brackets", loc="lower right", fontsize=9, title_fontsize=9)


def roc_figure(evaluation: gwtopo.Evaluation, title: str) -> Figure:
    """The paper's figure, with a curve for each stratum; then each detector in two of them."""
    figure = new_figure(11.5, 4.4)
    first, *others = figure.subplots(1, 1 + len(PUBLISHED), sharey=True)
    draw_curves(first, evaluation, {stratum: ("score", stratum) for stratum in STRATA})
    first.set(title="OR over the detectors, by stratum", ylabel="True-positive rate")
    for axes, (stratum, published) in zip(others, PUBLISHED.items(), strict=True):
        draw_curves(axes, evaluation, {label: (name, stratum) for label, name in TESTS.items()})
        axes.set_title(f"{stratum}, where the paper's OR has {published}")
    figure.suptitle(title)
    return figure


def simulated(folder: Path) -> None:
    like_g2net = simulated_corpus(folder, "g2net")
    evaluation = measure(like_g2net, "paper-g2net", folder)
    title = f"The preset paper-g2net on {CORPORA['g2net'][0]:,} simulated events"
    roc_figure(evaluation, title).savefig(folder / "roc.png", dpi=80)
    measure(simulated_corpus(folder, "binaries"), "paper-g2net", folder)
    measure(like_g2net, "paper", folder)


if __name__ == "__main__":
    if len(sys.argv) == 3:
        measure(Path(sys.argv[2]), "paper-g2net", Path(sys.argv[1]) / "real")
    else:
        simulated(Path(sys.argv[1]))
