"""Real events, searched together with default settings.

    python -m benchmarks.catalogue CATALOGUE [PRESET]

CATALOGUE holds a strain file for each event, and events.csv with their names and GPS times.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import gwtopo

#: Seconds by which a trigger may come before a merger, and after it.
WINDOW = (-0.3, 0.15)
HOUR = 3600


def main(folder, preset="search"):
    events = pd.read_csv(Path(folder, "events.csv"))
    files = [Path(folder, f"{name}.hdf5") for name in events["event"]]
    found = gwtopo.search(files, config=preset, workers=1, device="cpu")
    triggers = found.triggers
    triggers["far_exclusive"] = triggers.get("far_exclusive", triggers["far"])
    own = [triggers[(triggers["time"] - gps).between(*WINDOW)][:1] for gps in events["gps"]]
    best = pd.concat([row.reindex(row.index if len(row) else [-1]) for row in own])
    best = best.set_index(events.index)
    table = events[["event", "detectors", "catalog_snr"]].assign(
        inclusive=HOUR * best["far"],
        exclusive=HOUR * best["far_exclusive"],
        offset=best["time"] - events["gps"],
        **{name: best[name] for name in ("far_exclusive_is_limit", "snr", "view") if name in best},
    )
    print(f"{found.live_time:,.0f} s live, {found.background_time / HOUR:.1f} h of background")
    print("False alarms an hour:\n", table.sort_values("exclusive").round(3).to_string(index=False))
    ligo = table[table["detectors"].str.startswith("HL")]
    others = triggers.drop(pd.concat(own).index)
    for rate in (1, 10, 100):
        counts = (f"{np.sum(ligo[name] <= rate)} {name}" for name in ("inclusive", "exclusive"))
        count = np.sum(HOUR * others["far_exclusive"] <= rate)
        expected = rate * found.live_time / HOUR
        print(f"At {rate}: of {len(ligo)} in H1 and L1,", *counts, end="; ")
        print(f"{count} other triggers, and {expected:.1f} expected")
    print(f"{len(found.gates)} gates, and {len(found.candidates)} candidates among them")


if __name__ == "__main__":
    main(*sys.argv[1:])
