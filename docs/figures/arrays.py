"""Draw the picture of ``docs/arrays.md``, from a simulated event: ``make figures``."""

import tempfile
from pathlib import Path

import h5py
import matplotlib.pyplot as plt
import numpy as np

import gwtopo

ARRAYS = "whitened", "spectrogram", "mask", "zeros", "image"


def exported():
    """The arrays of the first detector, in a loud event; and their axes."""
    corpus = gwtopo.simulate(8, snr=(25, 30), signal_fraction=1.0, workers=1)
    run = gwtopo.run(corpus, config={"null.size": 39, "whitening.spectrum": "g2net"}, workers=1)
    row = run.events["evidence_plain_H1"].argmax()
    with tempfile.TemporaryDirectory() as folder:
        run.export(Path(folder, "arrays.h5"), arrays=ARRAYS, sample_rate=512, workers=1)
        with h5py.File(Path(folder, "arrays.h5")) as file:
            axes = {name: file[name][:] for name in ("time", "frequency", "birth", "lifetime")}
            return {name: file[name][row, 0] for name in ARRAYS} | axes


def draw(event):
    mosaic = [["whitened", "whitened", "image"], ["spectrogram", "mask", "zeros"]]
    figure, panels = plt.subplot_mosaic(mosaic, figsize=(9, 4.8), layout="constrained")
    time = np.arange(len(event["whitened"])) / 512
    panels["whitened"].plot(time, event["whitened"], color="#0072B2", linewidth=0.6)
    panels["whitened"].set(xlabel="Time (s)", xlim=(0, 2))
    panels["image"].pcolormesh(event["birth"], event["lifetime"], event["image"] ** 0.5)
    panels["image"].set(xlabel="Birth", ylabel="Lifetime")
    planes = {
        "spectrogram": (np.log1p(event["spectrogram"]), "viridis"),
        "mask": (event["mask"], "Greys"),
        "zeros": (event["zeros"] > 0, "Greys"),
    }
    for name, (values, colours) in planes.items():
        panels[name].pcolormesh(event["time"], event["frequency"], values, cmap=colours)
        panels[name].set(xlabel="Time (s)", ylabel="Frequency (Hz)")
    titles = {"spectrogram": "log(1 + spectrogram)", "image": "sqrt(image)"}
    for name, panel in panels.items():
        panel.set_title(titles.get(name, name))
    return figure


if __name__ == "__main__":
    draw(exported()).savefig(Path(__file__).with_suffix(".png"), dpi=110)
