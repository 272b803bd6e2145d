"""A trigger's pictures show the plane and the cells that the search itself had."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.ndimage import map_coordinates

import gwtopo
from gwtopo.io.stored.parts import read_part
from gwtopo.io.stored.store import RunStore
from gwtopo.reports.plots.trigger import outline
from gwtopo.spectral.grid import Region
from gwtopo.statistics.transients.views import SeedView
from gwtopo.strain.methods.volumes import spectrogram

STORED = Path(__file__).parents[2] / "stored" / "format-2" / "506634b" / "searches"


def is_inside(points, edges):
    """By the parity of the upright edges to each one's right."""
    upright = edges[np.isclose(edges[:, 0, 0], edges[:, 1, 0], rtol=0, atol=1e-9)]
    low, high = np.sort(upright[:, :, 1]).T
    x, y = points.T[:, :, None]
    return np.sum((x < upright[:, 0, 0]) & (low < y) & (y < high), axis=1) % 2 == 1


def amplitude_at(points, power, extent):
    corner, sides = np.array(extent[::2]), np.diff(extent)[::2] / power.shape
    places = (points - corner) / sides - 0.5
    return np.sqrt(np.abs(map_coordinates(np.nan_to_num(power), places.T, order=5, mode="nearest")))


def test_the_drawn_plane_has_the_values_that_the_search_stored_in_its_cells(searched):
    """The merger's view is de-chirped, and the blip is gated."""
    triggers = searched.triggers
    rows = [0, triggers.index[triggers["view"] == "gated"][0]]
    assert triggers["view"][0].startswith("chirp")
    for row in rows:
        trigger, volume = triggers.iloc[row], searched._portrait(row).volume
        part = read_part(RunStore(searched.folder).part_path(trigger["chunk"]))
        stored = np.abs(part["values"][trigger["seed"]].values.to_numpy().view(np.complex64))
        centres = volume.places()[0] + (volume.time - trigger["time"], 0)

        (axes,) = searched.plot_trigger(row).subfigs[len(trigger["detectors"].split(","))].axes
        assert axes.get_title().startswith(f"Volume in {trigger['seed_detector']}")
        image = axes.images[0]
        drawn = amplitude_at(centres, image.get_array().filled(np.nan).T, image.get_extent())
        np.testing.assert_allclose(drawn, stored, rtol=0.03, atol=0.15)
        assert is_inside(centres, np.array(axes.collections[0].get_segments())).all()


def test_a_volume_that_came_round_the_circle_keeps_its_place(searched):
    volume = searched._portrait(0).volume
    period = volume.layout.length / volume.layout.sample_rate
    turned = replace(volume, time=volume.time - period)
    np.testing.assert_allclose(turned.places()[0], volume.places()[0], rtol=0, atol=1e-6)


def test_the_residual_is_noise_within_its_band(searched):
    for tile in searched.plot_trigger(0).subfigs[:2]:
        _, waveforms, below = tile.axes
        data, rebuilt, residual = (line.get_ydata() for line in (*waveforms.lines, *below.lines))
        deviation = below.patches[0].get_height() / 4
        assert np.std(residual) == pytest.approx(deviation, rel=0.2)
        assert np.std(data) > 1.15 * np.std(residual)
        assert np.std(data - rebuilt - residual) < 0.2 * deviation


@pytest.mark.parametrize("width", [0.014, 0.09])
def test_the_zeros_are_those_of_a_direct_transform_and_none_is_made_up_at_an_edge(width):
    time = np.arange(1024) / 1024
    white = pd.Series(np.random.default_rng(0).standard_normal(len(time)), time)
    view = SeedView("plain", width, (30, 400), (-0.1, 1.1), 0.25)
    plane = spectrogram(white, 1024, view, Region(*view.time, *view.band))
    at, frequency = plane.zeros.T[:, :, None]
    atoms = np.exp(-np.pi * ((time - at) / width) ** 2 - 2j * np.pi * frequency * time)
    assert np.abs(atoms @ white / np.linalg.norm(atoms, axis=1)).max() < 0.01
    assert len(plane.zeros) == pytest.approx((1 - 2 * width) * 370, rel=0.05)  # one in a unit area
    assert width <= at.min() < at.max() <= 1 - width
    assert np.nanmean(plane.power) == pytest.approx(1, rel=0.15)


@pytest.mark.parametrize("seed", range(5))
def test_an_outline_encloses_its_cells_and_no_others(seed):
    sides = np.array([0.007, 35.0])
    lattice = np.argwhere(np.ones((9, 7))) * sides + (-0.31, 22)
    is_taken = np.random.default_rng(seed).random(len(lattice)) < 0.6
    edges = outline(lattice[is_taken], sides)
    np.testing.assert_array_equal(is_inside(lattice, edges), is_taken)
    _, meeting = np.unique(edges.reshape(-1, 2).round(6), axis=0, return_counts=True)
    assert set(meeting) <= {2, 4}  # it is closed


def test_an_earlier_releases_trigger_is_drawn_without_what_it_lacks():
    figure = gwtopo.open_search(STORED / "coherent").plot_trigger()
    assert [tile.axes[0].get_title()[:2] for tile in figure.subfigs] == ["H1", "L1"]
    assert "No volume: this folder does not hold its cells" in figure.texts[-1].get_text()
    assert "No sky map: " in figure.texts[-1].get_text()
    assert str(STORED) not in figure.texts[-1].get_text()
