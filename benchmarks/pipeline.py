"""Events per second of a run against the direct recipe, and the time of each stage.

    python benchmarks/pipeline.py

gwtopo is timed from simulated .npy files to a Parquet part, p-values included. The direct recipe is
timed from the same files to its statistics. Neither time includes the null.
"""

import tempfile
from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from pkgutil import resolve_name
from unittest import mock

import direct
import numpy as np
from timing import pin_to_one_core, race, ratio

from gwtopo.common import defaults
from gwtopo.events.analysis import Analysis
from gwtopo.events.batches import EventReader
from gwtopo.events.chunks import EventChunk, RunId
from gwtopo.events.dispatch import dispatch
from gwtopo.events.plan import make_plan
from gwtopo.events.prepare import Corpus
from gwtopo.events.run import Wanted, run_corpus
from gwtopo.events.settings.presets import load_config
from gwtopo.execution import Inline, Progress
from gwtopo.io.events.corpus import open_corpus
from gwtopo.io.spectra import read_spectrum
from gwtopo.simulation.corpus import Order, simulate_folder
from gwtopo.simulation.events import Simulation

EVENTS, DIRECT_EVENTS = defaults.CHUNK_SIZE, 2
STAGES = {
    "whiten": "gwtopo.spectral.packed.whitening.BandWhitener.whiten",
    "STFT": "gwtopo.spectral.packed.views.PackedView._stft",
    "zeros": "gwtopo.spectral.cpu.locate_zeros",
    "NSM": "gwtopo.spectral.cpu.normalised_maximum",
    "topology": "gwtopo.statistics.paper.measure_components",
    "Parquet": "gwtopo.io.stored.store.RunStore.write_part",
}


def stage_seconds(work):
    """Run `work` with a stopwatch around each stage."""
    direct.SECONDS.clear()
    with ExitStack() as patches:
        for stage, target in STAGES.items():
            patches.enter_context(mock.patch(target, direct.timed(stage)(resolve_name(target))))
        with direct.timed("total"):
            work()
    seconds = Counter(direct.SECONDS)
    seconds["read, p-values, rest"] = 2 * seconds["total"] - seconds.total()
    return seconds


def prepared(folder, preset):
    """A function that analyses the corpus as one chunk, and the run's spectrum."""
    (folder / "small-null.toml").write_text(f'base = "{preset}"\nnull.size = 999')
    config = load_config(str(folder / "small-null.toml"))
    wanted = [Wanted(folder / preset, config)]
    (status,) = run_corpus(Corpus(folder / "corpus"), wanted, Inline(), Progress(quiet=True))
    source, listing = open_corpus(folder / "corpus")
    chunk = EventChunk(
        (RunId(status.store, status.manifest.fingerprint),), source, 0, make_plan(listing)
    )
    spectrum = read_spectrum(status.store.spectrum_path, config.data.detectors)
    return lambda: dispatch([chunk], "cpu", Inline(), Progress(quiet=True)), spectrum


def main(folder):
    pin_to_one_core()
    order = Order(EVENTS, Simulation())
    simulate_folder(folder / "corpus", order, "g2net", Inline(), Progress(quiet=True))
    source, listing = open_corpus(folder / "corpus")
    config, (paper, spectrum) = load_config("paper"), prepared(folder, "paper")
    recipe, analysis = direct.DirectRecipe(config, spectrum), Analysis(config, spectrum)

    def slow():
        for location in listing.locations[:DIRECT_EVENTS]:
            recipe.event(np.load(source.path / location))

    whitener = analysis.backend._of_band

    def floor():
        reader = EventReader(config, spectrum.rms())
        for strain in reader.batches(source, listing.locations, analysis.backend.batch_size):
            whitener.whiten(strain)

    contestants = {
        "direct": slow,
        "paper": paper,
        "floor": floor,
        "g2net": prepared(folder, "g2net")[0],
    }
    sizes = dict.fromkeys(contestants, EVENTS) | {"direct": DIRECT_EVENTS}
    seconds = {name: times / sizes[name] for name, times in race(contestants, 7).items()}
    for name, times in seconds.items():
        print(f"{name:8} {1 / np.median(times):8.1f} events/s")
    print("paper's speed over the direct recipe's:", ratio(seconds["direct"], seconds["paper"]))
    print("paper's time over reading and whitening:", ratio(seconds["paper"], seconds["floor"]))
    print("g2net's time over paper's:", ratio(seconds["g2net"], seconds["paper"]))

    names = ["direct", "paper"]
    rounds = [[stage_seconds(contestants[name]) for name in names] for _ in range(3)]
    print(f"\n{'microseconds per event':24}{'direct':>10}{'paper':>10}")
    for stage in [*STAGES, "read, p-values, rest", "total"]:
        times = np.median([[timing[stage] for timing in pair] for pair in rounds], axis=0)
        cells = (f"{1e6 * t / sizes[name]:10,.0f}" for name, t in zip(names, times, strict=True))
        print(f"{stage:24}{''.join(cells)}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
