"""Every statistic in every stratum, and the false-alarm rate of every p-value."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gwtopo.errors import InputError, suggest
from gwtopo.evaluate.roc import FEW_EVENTS, Ranking, clopper_pearson
from gwtopo.evaluate.strata import Cut, Stratum, make_strata
from gwtopo.pipeline.status import Status

LEVELS = (0.05, 0.01)

Record = dict[str, Any]


@dataclass(frozen=True)
class Evaluation:
    run: Record  #: counts and settings
    headline: list[str]  #: the statistics that stand side by side: the score, then baselines
    auc: list[Record]  #: one per stratum, reading and statistic
    false_alarms: list[Record]
    curves: pd.DataFrame
    noise_p_values: dict[str, np.ndarray]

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


def evaluate_run(status: Status, cuts: Sequence[Cut] = ()) -> Evaluation:
    names = status.column_names()
    for cut in cuts:
        if cut.column not in names or cut.column in ("id", "label"):
            hint = suggest(cut.column, [name for name in names if name not in ("id", "label")])
            raise InputError(f"cannot make strata by {cut.column!r}. {hint}")
    if not cuts and "true_snr" in names:
        cuts = [Cut.parse("true_snr")]
    p_values = [name for name in names if name.startswith("p_")]
    baselines = [name for name in names if name.startswith("nsm_")]
    members = [name for name in names if name.startswith("Z_")]
    wanted = ["label", "score", *p_values, *baselines, *members, *(cut.column for cut in cuts)]
    events = status.read(list(dict.fromkeys(wanted))).to_pandas()
    if events["label"].isna().all():
        raise InputError(
            f"{status.store.folder}: no event has a label. Run with --labels, into a new folder."
        )

    strata = make_strata(events, cuts)
    auc, curves = [], []
    for name in ["score", *baselines, *p_values[1:]]:
        values = events[name].to_numpy()
        for record, curve in _measure(name, -values if name in p_values else values, strata):
            auc.append(record)
            curves += [curve] if curve is not None else []
    noise = {name: events[name].to_numpy()[strata[0].noise] for name in p_values}
    return Evaluation(
        run=_describe(status, strata[0]),
        headline=["score", baselines[0]],
        auc=auc,
        false_alarms=list(_false_alarms(noise)),
        curves=pd.concat(curves, ignore_index=True) if curves else pd.DataFrame(),
        noise_p_values=noise,
    )


def _measure(
    name: str, values: np.ndarray, strata: Sequence[Stratum]
) -> Iterator[tuple[Record, pd.DataFrame | None]]:
    ranking = Ranking(values)
    for stratum in strata:
        place = {"statistic": name, "stratum": stratum.name, "reading": stratum.reading}
        counts = {"signals": int(stratum.signals.sum()), "noise": int(stratum.noise.sum())}
        record: Record = place | {"family": stratum.family} | counts
        fewest = min(counts.values())
        if fewest < 2:
            note: str | None = (
                "too few events" if fewest else "one class" if any(counts.values()) else "empty"
            )
            yield record | {"auc": None, "low": None, "high": None, "note": note}, None
            continue
        roc = ranking.roc(stratum.signals, stratum.noise)
        area, note = roc.auc(), "few events" if fewest < FEW_EVENTS else None
        record |= {"auc": area.value, "low": area.low, "high": area.high, "note": note}
        yield record, pd.DataFrame(place | roc.curve())


def _false_alarms(noise: dict[str, np.ndarray]) -> Iterator[Record]:
    for name, p in noise.items():
        for level in LEVELS if len(p) else ():
            alarms = int(np.sum(p <= level))
            low, high = map(float, clopper_pearson(np.array(alarms), len(p)))
            counts = {"p_value": name, "level": level, "alarms": alarms, "noise": len(p)}
            yield counts | {"rate": alarms / len(p), "low": low, "high": high}


def _describe(status: Status, everything: Stratum) -> Record:
    manifest = status.manifest
    signals, noise = int(everything.signals.sum()), int(everything.noise.sum())
    return {
        "name": status.store.folder.resolve().name,
        "simulated_by_gwtopo": manifest.simulated,
        "events": manifest.events,
        "analysed": status.analysed,
        "signals": signals,
        "noise": noise,
        "unlabelled": status.analysed - signals - noise,
        "unreadable": len(status.unreadable),
        "missing": status.missing,
        "spectrum": manifest.spectrum["origin"],
        "config": manifest.config,
        "versions": manifest.versions,
    }


def format_auc(record: Record) -> str:
    if record["auc"] is None:
        return record["note"]
    return f"{record['auc']:.3f} [{record['low']:.3f}, {record['high']:.3f}]"
