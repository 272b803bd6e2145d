"""Every statistic in every stratum, and the false-alarm rate of every p-value."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import betabinom

from gwtopo.corpus.results import Results
from gwtopo.errors import InputError, suggest
from gwtopo.evaluate.outside import outside_scores
from gwtopo.evaluate.roc import FEW_EVENTS, Ranking, clopper_pearson
from gwtopo.evaluate.strata import Cut, Stratum, make_strata

LEVELS = (0.05, 0.01)

#: A calibrated run has more false alarms than this allows once in a thousand, at each level.
_SURPRISING = 1e-3

Record = dict[str, Any]


@dataclass(frozen=True)
class Metrics:
    run: Record  #: counts and settings
    headline: list[str]  #: the statistics that stand side by side: the score, then baselines
    auc: list[Record]  #: one per stratum, reading and statistic
    differences: list[Record]  #: the score's AUC less that of each other headline statistic
    false_alarms: list[Record]
    curves: pd.DataFrame
    noise_p_values: dict[str, np.ndarray]

    @property
    def calibration_warning(self) -> str | None:
        """Labelled noise shows directly whether `p_value` holds its level."""
        null = self.run["null"]["size"] + 1
        for row in self.false_alarms:
            # The null is a sample too, so the number of alarms is beta-binomial.
            level = row["level"]
            chance = betabinom.sf(row["alarms"] - 1, row["noise"], level * null, (1 - level) * null)
            if row["p_value"] == "p_value" and chance < _SURPRISING:
                return (
                    f"The p-values do not hold their level: {row['rate']:.1%} of the events that "
                    f"are labelled as noise have p at most {level:g}. Calibrate on noise-only "
                    "events of the same kind with --null."
                )
        return None

    def select(self, **wanted: str) -> list[Record]:
        return [row for row in self.auc if wanted.items() <= row.items()]

    def tables(self) -> dict[tuple[str, str], list[list[Record]]]:
        """Per family and reading, a row for each stratum, of its headline statistics."""
        tables: dict[tuple[str, str], list[list[Record]]] = {}
        for first in self.select(statistic="score"):
            place = {key: first[key] for key in ("family", "stratum", "reading")}
            row = [self.select(statistic=name, **place)[0] for name in self.headline]
            tables.setdefault((first["family"], first["reading"]), []).append(row)
        return tables


def evaluate_run(
    results: Results, cuts: Sequence[Cut] = (), outside: Sequence[Any] = ()
) -> Metrics:
    """`outside` holds other scores, each as `outside_scores` takes them."""
    names = results.column_names()
    for cut in cuts:
        if cut.column not in names or cut.column in ("id", "label"):
            hint = suggest(cut.column, [name for name in names if name not in ("id", "label")])
            raise InputError(f"cannot make strata by {cut.column!r}. {hint}")
    if not cuts and "true_snr" in names:
        cuts = [Cut.parse("true_snr")]
    p_values = [name for name in names if name.startswith("p_")]
    nsm, baselines, views, members = (
        [name for name in names if name.startswith(prefix)]
        for prefix in ("nsm_", "baseline_", "evidence_", "Z_")
    )
    ours = ["score", *baselines, *nsm, *views, *p_values[1:]]
    wanted = ["id", "label", "p_value", *ours, *members, *(cut.column for cut in cuts)]
    table = results.table(list(dict.fromkeys(wanted)))
    everything = table.to_pandas()
    events = everything.dropna(subset="label")
    if events.empty:
        raise InputError(
            f"{results.name}: no event has a label. Run with --labels, into a new folder."
        )
    statistics = {name: events[name].to_numpy() * (-1 if name in p_values else 1) for name in ours}
    for given in outside:
        scores = outside_scores(
            given, everything["id"].tolist(), everything["label"].to_numpy(float)
        )
        for name, values in scores.items():
            baselines.append(name if name not in statistics else f"{name} ({len(statistics)})")
            statistics[baselines[-1]] = values

    strata = make_strata(events, cuts)
    measured = [pair for item in statistics.items() for pair in _measure(*item, strata)]
    curves = [curve for _, curve in measured if curve is not None]
    headline = ["score", *baselines, nsm[0]]
    noise = {name: events[name].to_numpy()[strata[0].noise] for name in p_values}
    return Metrics(
        run=_describe(results, strata[0]),
        headline=headline,
        auc=[record for record, _ in measured],
        differences=list(_differences({name: statistics[name] for name in headline}, strata[0])),
        false_alarms=list(_false_alarms(noise)),
        curves=pd.concat(curves, ignore_index=True) if curves else pd.DataFrame(),
        noise_p_values=noise,
    )


def _measure(
    name: str, values: np.ndarray, strata: Sequence[Stratum]
) -> Iterator[tuple[Record, pd.DataFrame | None]]:
    """Events without a value, which only outside scores have, are left out and not counted."""
    ranking = Ranking(values)
    known = ~np.isnan(values)
    for stratum in strata:
        signals = stratum.signals & known
        noise = stratum.noise & known
        place = {"statistic": name, "stratum": stratum.name, "reading": stratum.reading}
        counts = {"signals": int(np.count_nonzero(signals)), "noise": int(np.count_nonzero(noise))}
        record: Record = place | {"family": stratum.family} | counts
        fewest = min(counts.values())
        if fewest < 2:
            why = "too few events" if fewest else "one class" if any(counts.values()) else "empty"
            yield record | {"auc": None, "low": None, "high": None, "note": why}, None
            continue
        roc = ranking.roc(signals, noise)
        area = roc.auc()
        note = "few events" if fewest < FEW_EVENTS else None
        record |= {"auc": area.value, "low": area.low, "high": area.high, "note": note}
        yield record, pd.DataFrame(place | roc.curve())


def _differences(statistics: dict[str, np.ndarray], everything: Stratum) -> Iterator[Record]:
    score = Ranking(statistics.pop("score"))
    for name, values in statistics.items():
        classes = everything.signals & ~np.isnan(values), everything.noise & ~np.isnan(values)
        if min(sizes := [int(mask.sum()) for mask in classes]) >= 2:
            gap = score.roc(*classes).minus(Ranking(values).roc(*classes))
            yield {"statistic": name, "events": sum(sizes)} | asdict(gap)


def _false_alarms(noise: dict[str, np.ndarray]) -> Iterator[Record]:
    for name, p in noise.items():
        for level in LEVELS if len(p) else ():
            alarms = int(np.sum(p <= level))
            low, high = map(float, clopper_pearson(np.array(alarms), len(p)))
            counts = {"p_value": name, "level": level, "alarms": alarms, "noise": len(p)}
            yield counts | {"rate": alarms / len(p), "low": low, "high": high}


def _describe(results: Results, everything: Stratum) -> Record:
    manifest = results.manifest
    signals = int(everything.signals.sum())
    noise = int(everything.noise.sum())
    return {
        "name": results.folder.resolve().name if results.folder else "run",
        "simulated_by_gwtopo": manifest.simulated,
        "events": manifest.events,
        "analysed": results.analysed,
        "signals": signals,
        "noise": noise,
        "unlabelled": results.analysed - signals - noise,
        "unreadable": len(results.all_unreadable),
        "missing": results.missing,
        "spectrum": manifest.spectrum.origin,
        "null": asdict(manifest.null),
        "noise_check": manifest.noise and [asdict(finding) for finding in manifest.noise],
        "config": manifest.config,
        "versions": manifest.versions,
    }


def format_auc(record: Record) -> str:
    if record["auc"] is None:
        return record["note"]
    return f"{record['auc']:.3f} [{record['low']:.3f}, {record['high']:.3f}]"
