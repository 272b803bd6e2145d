"""Time and peak memory of whole commands, from 5,000 to 560,000 events.

    python benchmarks/scaling.py FOLDER [PRESET]
    python benchmarks/scaling.py FOLDER learning [EVENTS [ROUNDS]]

FOLDER keeps the simulated corpora, 5.4 GB, for the next time. The null is made before any timing.

The second form measures `export`, `train` and `predict` on runs of the default preset, whose rows
are made up from those of a few events. ROUNDS cuts the boosting short. That saves most of the time,
and leaves out only the trees, which have 11 nodes each.
"""

import shutil
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.parquet as pq

from gwtopo.io.stored.manifests import Manifest
from gwtopo.io.stored.store import PartRecord, RunStore

CORPORA = {"small": (5000, 51), "big": (50_000, 50)}
KAGGLE_EVENTS = 560_000


def gwtopo(*arguments, first=""):
    """Seconds, the largest resident size of any one process in MB, and the output.

    The command's process runs the code `first`.
    """
    start, peak = time.perf_counter(), 0
    script = f"{first}\nfrom gwtopo.cli import main\nmain()"
    command = [sys.executable, "-c", script, *map(str, arguments)]
    with psutil.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as job:
        while job.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, *(p.memory_info().rss for p in [job, *job.children()]))
            time.sleep(0.02)
        printed = job.stdout.read()
    if job.returncode:
        raise SystemExit(printed)
    return time.perf_counter() - start, peak / 1e6, printed


def runs(folder, config):
    print(f"{'events':>7} {'workers':>8} {'command, s':>11} {'analysing, us/event':>20} {'MB':>6}")
    seconds = {}
    for name, workers in [("small", 1), ("big", 1), ("big", 2), ("small", 2)]:
        shutil.rmtree(folder / "run", ignore_errors=True)
        options = ("--config", config, "--workers", workers, "--device", "cpu")
        total, peak, printed = gwtopo("run", folder / name, "-o", folder / "run", *options)
        stage = float(printed.rpartition(", in ")[2].split()[0])
        count, seconds[name, workers] = CORPORA[name][0], np.array([total, stage])
        print(f"{count:7,} {workers:8} {total:11.1f} {1e6 * stage / count:20,.0f} {peak:6.0f}")
        if (name, workers) == ("big", 2):
            evaluation = gwtopo("evaluate", folder / "run")
    print(
        "two workers over one: {:.2f} (command), {:.2f} (analysing)".format(
            *seconds["big", 1] / seconds["big", 2]
        )
    )
    print("evaluating 50,000 events: {:.1f} s, {:.0f} MB\n{}".format(*evaluation))


def kaggle_sized(folder, config):
    """Plan 560,000 files, and evaluate as many rows. Both repeat the small corpus's events."""
    corpus, rng = folder / "kaggle", np.random.default_rng(0)
    ids = [f"{number:010x}" for number in rng.choice(16**10, KAGGLE_EVENTS, replace=False)]
    if not (corpus / "training_labels.csv").exists():
        gwtopo("simulate", "-o", folder / "few", "-n", 64, "--workers", 1)
        originals = sorted((folder / "few").rglob("*.npy"))
        for number, name in enumerate(ids):
            path = corpus.joinpath("train", *name[:3], f"{name}.npy")
            path.parent.mkdir(parents=True, exist_ok=True)
            path.hardlink_to(originals[number % 64])
        rows = (f"{name},{number % 2}\n" for number, name in enumerate(ids))
        (corpus / "training_labels.csv").write_text("".join(["id,target\n", *rows]))
    huge = RunStore(folder / "huge")
    shutil.rmtree(huge.folder, ignore_errors=True)
    idle = ("--config", config, "--workers", 1, "--device", "cpu", "--shard", "9999/10000")
    print(
        "planning 560,000 files: {:.1f} s, {:.0f} MB".format(
            *gwtopo("run", corpus, "-o", huge.folder, *idle)
        )
    )

    manifest, table = huge.read_manifest(Manifest), pq.read_table(folder / "run" / "events")
    huge.write_manifest(replace(manifest, simulated=True))
    for chunk in manifest.chunks:
        size = len(range(KAGGLE_EVENTS)[manifest.rows(chunk)])
        part = table.take(rng.integers(len(table), size=size))
        for name in [name for name in part.column_names if name.startswith(("nsm", "score"))]:
            distinct = pa.array(part[name].to_numpy() + 1e-6 * rng.random(size))
            part = part.set_column(part.column_names.index(name), name, distinct)
        huge.write_part(part, PartRecord(manifest.fingerprint, chunk, "cpu", [0] * size, []))
    print("evaluating 560,000 rows: {:.1f} s, {:.0f} MB".format(*gwtopo("evaluate", huge.folder)))


def made_up_run(folder, events):
    """Its rows are drawn from a small run's, and each measured value is then moved a little."""
    if not (folder / "few-run").exists():
        gwtopo("simulate", "-o", folder / "few-events", "-n", 512, "--format", "hdf5")
        gwtopo("run", folder / "few-events", "-o", folder / "few-run", "--workers", 1)
    store = RunStore(folder / f"made-up-{events}")
    if store.folder.exists():
        return store.folder
    shutil.copytree(folder / "few-run", store.folder)
    manifest = replace(store.read_manifest(Manifest), events=events, digests={})
    table = pq.read_table(store.parts_folder)
    rng = np.random.default_rng(0)
    drawn = rng.integers(len(table), size=events)
    ids = pa.array([f"{number:010x}" for number in range(events)])
    store.write_plan(store.read_plan().take(drawn).set_column(0, "id", ids))
    store.write_manifest(manifest)
    for chunk in manifest.chunks:
        rows = manifest.rows(chunk)
        part = table.take(drawn[rows]).set_column(0, "id", ids[rows])
        columns = [
            column.to_numpy() * rng.normal(1, 0.01, len(part))
            if column.type == pa.float64()
            else column
            for column in part.columns
        ]
        digests = [rng.bytes(16).hex() for _ in range(len(part))]
        record = PartRecord(manifest.fingerprint, chunk, "cpu", digests)
        store.write_part(pa.table(columns, part.column_names), record)
    return store.folder


def learning(folder, events=KAGGLE_EVENTS, rounds=None):
    def measure(title, *arguments, first=""):
        print("{:32} {:7.1f} s {:6.0f} MB".format(title, *gwtopo(*arguments, first=first)))

    for count in (int(events) // 10, int(events)):
        run = made_up_run(folder, count)
        for ending in ("parquet", "h5", "npz"):
            measure(f"export {count:,}, {ending}", "export", run, "-o", folder / f"out.{ending}")
    fewer = f"import gwtopo.learn.training as t; t.MOST_ROUNDS = {rounds}" if rounds else ""
    model = folder / "model.json"
    measure(f"train {count:,}", "train", run, "-o", model, first=fewer)
    measure(f"predict {count:,}", "predict", run, "--model", model, "-o", folder / "out.csv")


def main(folder, preset="paper", *options):
    folder = Path(folder)
    if preset == "learning":
        learning(folder, *options)
        return
    for name, (count, seed) in CORPORA.items():
        if not (folder / name / "corpus.h5").exists():
            gwtopo("simulate", "-o", folder / name, "-n", count, "--seed", seed, "--format", "hdf5")
    config = folder / "config.toml"
    config.write_text(f'base = "{preset}"\nwhitening.spectrum = "g2net"\n')
    shutil.rmtree(folder / "run", ignore_errors=True)
    gwtopo("run", folder / "small", "-o", folder / "run", "--config", config, "--shard", "0/10")
    runs(folder, config)
    kaggle_sized(folder, config)


if __name__ == "__main__":
    main(*sys.argv[1:])
