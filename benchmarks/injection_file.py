"""The sensitivity from a table of sources, against the challenge's own scoring of the same ones.

    python -m benchmarks.injection_file CHALLENGE FOLDER [--seconds N] [--seed N] [--preset NAME]

CHALLENGE holds ``make.py``, which adds its sources to the strain itself, and ``score.py``, which
searches that strain and counts those that were found. Here the same sources are also given to a
search of the noise alone, as ``--injections``. The two share neither the code that makes the
signals, nor that which matches triggers to them, nor that which sums them.
"""

import argparse
import importlib
import sys
from pathlib import Path
from unittest.mock import patch

import pandas as pd

import gwtopo

SPINS = [f"spin{body}{axis}" for body in "12" for axis in "xyz"]
MODEL = {"approximant": "IMRPhenomXPHM", "f_lower": 20.0, "f_ref": 20.0}


def write_challenge(make, folder, seconds, seed):
    """Its table of binaries lacks their spins and their model, so note those as they are drawn."""
    draw, name = make.binary, "SimInspiralChooseFDWaveform"

    def binary(rng, time):
        with patch.object(make.lalsimulation, name, wraps=getattr(make.lalsimulation, name)) as lal:
            source, signal = draw(rng, time)
        return source | dict(zip(SPINS, lal.call_args.args[2:8], strict=True)) | MODEL, signal

    with patch.object(make, "binary", binary):
        make.write(folder, seconds, seed)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("challenge", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seconds", type=int, default=7200, help="a multiple of 1,200")
    parser.add_argument("--seed", type=int, default=2)
    parser.add_argument("--preset", default="search")
    chosen = parser.parse_args()
    sys.path.append(str(chosen.challenge))
    make, score = map(importlib.import_module, ("make", "score"))
    folder = chosen.folder
    if not (folder / "glitches.csv").exists():
        write_challenge(make, folder, chosen.seconds, chosen.seed)

    theirs = score.score(folder, chosen.preset, "gaussian", ["binaries"])["binaries"]
    found = gwtopo.search(
        folder / "gaussian-noise.hdf",
        folder / f"{chosen.preset}-gaussian-noise",
        config=chosen.preset,
        injections=folder / "binaries.csv",
    )
    ours = found.sensitive_volume(far=[f"{rate}/month" for rate in score.RATES])
    table = ours[["found", "distance", "distance_low", "distance_high"]].set_axis(score.RATES)
    table["score.py"] = pd.Series(theirs)
    print(f"Sensitive distance in Mpc, from {len(found.injections):,} sources")
    print(table.rename_axis("a month").round().to_string())


if __name__ == "__main__":
    main()
