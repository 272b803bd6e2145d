"""Real events, searched together with default settings.

    python -m benchmarks.catalogue CATALOGUE [PRESET [SPACING]]

CATALOGUE holds a strain file for each event, and events.csv with their names and GPS times.
SPACING is the setting ``background.spacing``.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import gwtopo

#: Seconds by which a trigger may come before a merger, and after it.
WINDOW = (-0.3, 0.15)
HOUR = 3600

#: False alarms an hour, at which the events are counted.
RATES = {"1 a year": 1 / 8766, "1 a month": 1 / 720, "1 a day": 1 / 24}
RATES |= {f"{rate} an hour": rate for rate in (1, 10, 100)}


def main(folder, preset="search", spacing=None):
    events = pd.read_csv(Path(folder, "events.csv"))
    files = [Path(folder, f"{name}.hdf5") for name in events["event"]]
    changes = {"background.spacing": float(spacing)} if spacing else {}
    found = gwtopo.search(files, config=preset, set=changes, workers=1, device="cpu")
    triggers = found.triggers
    triggers["far_exclusive"] = triggers.get("far_exclusive", triggers["far"])
    own = [triggers[(triggers["time"] - gps).between(*WINDOW)][:1] for gps in events["gps"]]
    best = pd.concat([row.reindex(row.index if len(row) else [-1]) for row in own])
    best = best.set_index(events.index)
    table = events[["event", "detectors", "catalog_snr"]].assign(
        rate=HOUR * best["far"],
        exclusive=HOUR * best["far_exclusive"],
        offset=best["time"] - events["gps"],
        **{name: best[name] for name in ("far_is_limit", "snr", "view") if name in best},
    )
    print(f"{found.live_time:,.0f} s live, {found.background_time / 86400:.0f} days of background")
    print("False alarms an hour:\n", table.sort_values("exclusive").round(5).to_string(index=False))
    ligo = table[table["detectors"].str.startswith("HL")]
    others = triggers.drop(pd.concat(own).index)
    for words, rate in RATES.items():
        counts = (f"{np.sum(ligo[name] <= rate)} by {name}" for name in ("rate", "exclusive"))
        count = np.sum(HOUR * others["far_exclusive"] <= rate)
        expected = rate * found.live_time / HOUR
        print(f"At {words}: of {len(ligo)} in H1 and L1,", *counts, end="; ")
        print(f"{count} other triggers, and {expected:.1f} expected")
    print(f"{len(found.gates)} gates, and {len(found.candidates)} candidates among them")


if __name__ == "__main__":
    main(*sys.argv[1:])
