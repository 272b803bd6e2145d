"""The paper's three tests on G2Net: their AUCs in each stratum, detections and false alarms.

    python benchmarks/paper_g2net.py FOLDER             # simulated events
    python benchmarks/paper_g2net.py FOLDER G2NET       # the real events in the folder G2NET

FOLDER keeps the corpus, 4.6 GB, and the runs, so a second call only prints.
The region of `paper-g2net` was chosen on seeds 1 and 2, which are not used here.
"""

import sys
from pathlib import Path

import gwtopo

EVENTS = 50_000
SEED = 202
STATISTICS = ["score_distance", "score_mv_energy", "score_sv_energy", "nsm_max"]


def measure(corpus: Path, preset: str, folder: Path) -> None:
    """Run `preset` on `corpus`, and print its figures."""
    run = gwtopo.run(corpus, folder / f"{preset}-on-{corpus.name}", config=preset, device="cpu")
    evaluation = run.evaluate()
    print(f"\n{preset} on {corpus}\n{evaluation.summary()}")
    print_areas(evaluation)
    print_false_alarms(evaluation)


def print_areas(evaluation: gwtopo.Evaluation) -> None:
    areas = evaluation.auc.query("statistic in @STATISTICS and not stratum.str.startswith('true')")
    for (reading, stratum), rows in areas.dropna(subset="auc").groupby(["reading", "stratum"]):
        cells = (
            f"{row.statistic} {row.auc:.3f} [{row.low:.3f}, {row.high:.3f}] ({row.chance:.2f})"
            for row in rows.itertuples()
        )
        print(f"{stratum:5}{reading:9}{rows['signals'].max():7}{rows['noise'].max():7}", *cells)


def print_false_alarms(evaluation: gwtopo.Evaluation) -> None:
    for level, rows in evaluation.false_alarms.groupby("level"):
        rates = rows.set_index("p_value")["rate"]
        print(
            f"False alarms at {level:g}: {rates['p_value']:.4f} for p_value, "
            f"and {rates.min():.4f} to {rates.max():.4f} over all {len(rates)} p-values"
        )


def simulated(folder: Path) -> None:
    corpus = folder / "g2net"
    if not (corpus / "corpus.h5").exists():
        gwtopo.simulate(EVENTS, corpus, seed=SEED, population="g2net", format="hdf5")
    for preset in ("paper-g2net", "paper"):
        measure(corpus, preset, folder)


if __name__ == "__main__":
    if len(sys.argv) == 3:
        measure(Path(sys.argv[2]), "paper-g2net", Path(sys.argv[1]) / "real")
    else:
        simulated(Path(sys.argv[1]))
