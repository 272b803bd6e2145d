"""Seizure (set E) against seizure-free (sets C and D) in the Bonn EEG data, from the features.

python benchmarks/eeg.py BONN_FOLDER
"""

import sys
import tempfile
from pathlib import Path

from detection import gwtopo


def main(corpus, scratch):
    rows = [f"{path.stem},{int(path.parent.name == 'S')}\n" for path in Path(corpus).glob("*/*")]
    (scratch / "labels.csv").write_text("".join(["id,target\n", *rows]))
    options = ("--config", "series", "--sample-rate", 173.61, "--labels", scratch / "labels.csv")
    gwtopo("run", corpus, "-o", scratch / "run", "--device", "cpu", *options)
    gwtopo("train", scratch / "run", "-o", scratch / "model.json")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(sys.argv[1], Path(folder))
