"""Draw the six pictures of ``docs/method.md``, from simulated data: ``make figures``."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.collections import EllipseCollection, PolyCollection
from scipy.signal import hilbert
from scipy.spatial import Delaunay

import gwtopo
from gwtopo.topology.build import build, unpack
from gwtopo.topology.energy import cumulate, triangle_energies
from gwtopo.topology.excess import all_volumes
from gwtopo.topology.selection import Holes

RATE = 1024.0  # Hz
WIDTH = 0.05  # s
DURATION = 1.0  # s
TOP = 300.0  # Hz: the pictures end here
STEP = 0.1  # the side of a spectrogram's cell, in u and v
COST = 1.35  # of a unit of area, as in the default preset

TIME = np.arange(int(RATE * DURATION)) / RATE
TO_UV = np.array([1 / WIDTH, WIDTH])
BLUE, ORANGE, GREY = "#0072B2", "#D55E00", "0.6"


def chirp(snr, delay=0.0, phase=0.0):
    """From 70 to 230 Hz, with this SNR in white noise of unit variance."""
    t = TIME - 0.5 - delay
    wave = np.exp(-((t / 0.27) ** 6)) * np.cos(
        2 * np.pi * (125 * t + 140 * t**2 + 110 * t**3) + phase
    )
    return snr * wave / np.linalg.norm(wave)


def noise(seed):
    return np.random.default_rng(seed).standard_normal(len(TIME))


# The seeds were chosen so that each step shows clearly.
NOISE = noise(41)
LOUD = NOISE + chirp(snr=150)
FAINT = noise(0) + chirp(snr=10)


def zeros_of(x):
    """In seconds and hertz."""
    zeros = gwtopo.find_zeros(x, RATE, WIDTH)
    return zeros[zeros[:, 1] < TOP]


def spectrogram(x):
    """``(times, frequencies)`` at the centres of cells, with a mean of 1 in the noise."""
    times = np.arange(STEP / 2, DURATION / WIDTH + STEP, STEP) * WIDTH
    frequencies = np.arange(STEP / 2, TOP * WIDTH + STEP, STEP) / WIDTH
    windows = np.exp(-np.pi * ((TIME - times[:, None]) / WIDTH) ** 2)
    stft = (windows * x) @ np.exp(-2j * np.pi * np.outer(TIME, frequencies))
    return np.abs(stft) ** 2 / (WIDTH * RATE / np.sqrt(2))


def panels(count, height=3.3):
    figure, axes = plt.subplots(1, count, figsize=(9, height), layout="constrained")
    return figure, axes


def draw_plane(axes, title, x, shaded=True):
    """The zeros, over the spectrogram if it is `shaded`. Equal lengths in u and v look equal."""
    if shaded:
        extent = 0, DURATION + STEP * WIDTH, 0, TOP + STEP / WIDTH
        axes.imshow(
            np.sqrt(spectrogram(x)).T, "Blues", origin="lower", extent=extent, vmin=0, vmax=5
        )
    axes.plot(*zeros_of(x).T, "k.", markersize=3, zorder=5)
    axes.set(title=title, xlabel="Time (s)", ylabel="Frequency (Hz)")
    axes.set(xlim=(0, DURATION), ylim=(0, TOP), aspect=WIDTH**2)


def fill(axes, corners, colour, label=None, alpha=0.55):
    """Triangles, whose ``(n, 3, 2)`` corners are in seconds and hertz."""
    axes.add_collection(PolyCollection(corners, color=colour, alpha=alpha, lw=0.4, label=label))


def zeros(loud):
    figure, (left, right) = panels(2)
    draw_plane(left, "Noise: the zeros (dots) lie evenly", NOISE)
    draw_plane(right, "With a chirp: a hole in the pattern", loud)
    return figure


def triangulation(loud):
    figure, all_axes = panels(3, 2.7)
    points = zeros_of(loud)
    triangles = Delaunay(points * TO_UV).simplices
    titles = {0.3: "mostly separate", 0.6: "rings enclose holes", 0.9: "one large hole is left"}
    for axes, (radius, title) in zip(all_axes, titles.items(), strict=True):
        draw_plane(axes, f"Radius {radius}: {title}", loud, shaded=False)
        across, up = 2 * radius / TO_UV
        placed = {"units": "xy", "offsets": points, "offset_transform": axes.transData}
        axes.add_collection(EllipseCollection(across, up, 0, facecolor="#A9D1EA", **placed))
        axes.triplot(*points.T, triangles, color="0.4", linewidth=0.3)
        axes.title.set_size("medium")
        axes.label_outer()
    return figure


def diagram(loud):
    figure, both = panels(2, 3.6)
    for axes, title, x in zip(both, ("Noise", "With the chirp"), (NOISE, loud), strict=True):
        holes = gwtopo.persistence_tree(zeros_of(x) * TO_UV).diagram()
        axes.axline((0, 0), slope=1, color=GREY, linewidth=1)
        axes.plot(*holes.T, ".", color=BLUE)
        axes.set(title=title, xlabel="Birth radius", ylabel="Death radius")
        axes.set(xlim=(0.3, 1.5), ylim=(0.3, 1.5), aspect=1)
    birth, death = holes[0]
    axes.plot([birth, birth], [birth, death], ":", color=ORANGE)
    axes.plot(birth, death, "o", color=ORANGE)
    axes.annotate(
        "The chirp's hole", holes[0], (0, 7), textcoords="offset points", ha="center", color=ORANGE
    )
    return figure


def volumes(loud):
    figure, (left, right) = panels(2)
    points = zeros_of(loud)
    tree = gwtopo.persistence_tree(points * TO_UV)
    chosen = tree.plateau(0)
    draw_plane(left, "The most persistent hole", loud, shaded=False)
    fill(left, points[tree.volume(0)], GREY, "Minimum volume")
    fill(left, points[tree.volume(0, chosen)], ORANGE, "Stable volume", alpha=0.8)
    left.legend(loc="upper left", framealpha=1).set_zorder(6)
    epsilons = np.linspace(0, 0.3, 600)
    right.plot(epsilons, [len(tree.volume(0, epsilon)) for epsilon in epsilons], color=GREY)
    right.plot(
        chosen,
        len(tree.volume(0, chosen)),
        "o",
        color=ORANGE,
        label="Where the longest flat stretch begins",
    )
    right.set(title="The volume shrinks in steps", xlabel="epsilon", ylabel="Triangles", ylim=0)
    right.legend()
    return figure


def scan(faint):
    figure, (left, right) = panels(2)
    points = zeros_of(faint) * TO_UV
    power = spectrogram(faint).astype(np.float32)
    holes = Holes(points)
    draw_plane(left, "A faint chirp", faint)
    fill(left, holes.most_persistent(1)[0].corners / TO_UV, "0.3", "Most persistent")
    fill(
        left,
        holes.most_energetic(power, STEP, COST, None)[0].corners / TO_UV,
        ORANGE,
        "Largest excess",
    )
    left.legend(loc="upper left", framealpha=1).set_zorder(6)

    filtration, tree = unpack(*build(points))
    energy = triangle_energies(filtration, points, cumulate(power[None])[0], STEP)
    rows = all_volumes(filtration, tree, points, energy, COST)
    area = (rows["energy"] - rows["excess"]) / COST
    best = rows["excess"].argmax()
    right.axhline(0, color=GREY, linewidth=1)
    right.plot(area, rows["excess"], ".", color=BLUE, markersize=3)
    right.plot(area[best], rows["excess"][best], "o", color=ORANGE)
    right.set(title="Every stable volume", xlabel="Area", ylabel="Excess", xscale="log")
    right.set(xlim=(0.1, None))
    return figure


def coherence(faint):
    figure, (first, second, third) = panels(3, 2.7)
    seed = gwtopo.denoise(faint, sample_rate=RATE, width=WIDTH).components[0]
    draw_plane(first, "A seed in H1", faint, shaded=False)
    fill(first, seed.region, ORANGE)
    second.plot(TIME, faint, color="0.8", linewidth=0.4)
    second.plot(TIME, seed.waveform, color=ORANGE, linewidth=0.5)
    second.set(title="Its waveform", xlabel="Time (s)", ylabel="Whitened strain")

    template = hilbert(seed.waveform) / np.linalg.norm(seed.waveform)
    shifts = np.arange(-60, 61)
    cases = {
        "A signal": (noise(11) + chirp(8, 0.007, 2.5), BLUE),
        "A glitch in H1": (noise(11), GREY),
    }
    third.axvspan(-10, 10, color="0.93")
    for label, (other, colour) in cases.items():
        snr = [abs(np.vdot(np.roll(template, shift), other)) for shift in shifts]
        third.plot(1e3 * shifts / RATE, snr, color=colour, label=label)
    third.set(title="Its match with L1", xlabel="Delay (ms)", ylabel="SNR")
    third.set(ylim=(0, 12))
    third.legend(fontsize="small", loc="upper left")
    return figure


if __name__ == "__main__":
    for draw in (zeros, triangulation, diagram, volumes, scan, coherence):
        figure = draw(FAINT if draw in (scan, coherence) else LOUD)
        figure.savefig(Path(__file__).with_name(f"{draw.__name__}.png"), dpi=130)
