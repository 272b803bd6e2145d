"""A map's areas, levels and files, against a Fisher distribution, which has closed forms."""

import gzip

import astropy_healpix as healpix
import numpy as np
import pytest
from astropy import units
from astropy.coordinates import angular_separation
from astropy.io import fits
from astropy.time import Time

import gwtopo
from gwtopo.strain.sky.posterior import refined

CENTRE = (359.0, -62.0)
SHARPNESS = 3000.0
TIME = 1126259462.42


@pytest.fixture(scope="module")
def sky():
    def log_density(ra, dec):
        return SHARPNESS * np.cos(angular_separation(ra, dec, *np.radians(CENTRE)))

    return gwtopo.SkyMap(*refined(log_density), ("H1", "L1"), TIME)


@pytest.mark.parametrize("level", [0.5, 0.9, 0.99])
def test_areas_and_levels_are_the_closed_forms(sky, level):
    depth = -np.log1p(-level) / SHARPNESS  # of the cap that holds so much
    assert sky.area(level) == pytest.approx(2 * np.pi * depth * np.degrees(1) ** 2, rel=0.01)
    radius = np.degrees(np.arccos(1 - depth))
    edges = sky.credible_level(CENTRE[0], CENTRE[1] + np.array([-radius, radius]))
    assert edges == pytest.approx(level, abs=0.02)
    assert sky.peak == pytest.approx(CENTRE, abs=0.1)


def test_a_direction_may_have_units_and_must_be_one(sky):
    in_radians = np.radians([CENTRE[0] - 360, CENTRE[1] + 1]) * units.rad
    assert sky.credible_level(*in_radians) == sky.credible_level(CENTRE[0], CENTRE[1] + 1)
    for direction in ((10, 91), (np.nan, 0)):
        with pytest.raises(gwtopo.InputError, match="between -90 and 90"):
            sky.credible_level(*direction)
    with pytest.raises(gwtopo.InputError, match="between 0 and 1"):
        sky.area(90)


def test_a_multi_order_file_covers_the_sky_once(sky, tmp_path):
    table, header = fits.getdata(sky.save(tmp_path / "map.fits"), header=True)
    layout = [header[key] for key in ("PIXTYPE", "ORDERING", "COORDSYS", "INSTRUME")]
    assert layout == ["HEALPIX", "NUNIQ", "C", "H1,L1"]
    assert Time(header["MJD-OBS"], format="mjd").gps == pytest.approx(TIME, abs=1e-5)
    order, index = healpix.uniq_to_level_ipix(table["UNIQ"].astype(np.int64))
    assert header["MOCORDER"] == order.max()
    steradians = healpix.nside_to_pixel_area(2**order).value
    assert steradians.sum() == pytest.approx(4 * np.pi)
    assert table["PROBDENSITY"] @ steradians == pytest.approx(1)
    top = table["PROBDENSITY"].argmax()
    peak = healpix.healpix_to_lonlat(index[top], 2 ** order[top], order="nested")
    assert [angle.deg for angle in peak] == pytest.approx(CENTRE, abs=0.1)
    assert table["PROBDENSITY"][top] == pytest.approx(SHARPNESS / 2 / np.pi, rel=0.01)


def test_a_flat_file_has_the_probability_of_each_pixel(sky, tmp_path):
    path = sky.save(tmp_path / "map.fits.gz", nside=128)
    assert gzip.decompress(path.read_bytes()).startswith(b"SIMPLE")
    table, header = fits.getdata(path, header=True)
    assert (header["ORDERING"], header["NSIDE"]) == ("NESTED", 128)
    ra, dec = healpix.healpix_to_lonlat(np.arange(len(table)), 128, order="nested")
    cosine = np.cos(angular_separation(ra.rad, dec.rad, *np.radians(CENTRE)))
    expected = np.exp(SHARPNESS * (cosine - 1))
    assert table["PROB"].sum() == pytest.approx(1)
    assert np.abs(table["PROB"] - expected / expected.sum()).sum() < 0.02


@pytest.mark.parametrize(
    ("name", "nside", "words"),
    [
        ("strain.hdf5", None, "end its name in .fits"),
        ("absent/map.fits", None, "there is no folder"),
        ("map.fits", 100, "power of two"),
        ("map.fits", 2**20, "up to 2,048"),
    ],
)
def test_what_cannot_be_saved_is_refused(sky, tmp_path, name, nside, words):
    with pytest.raises(gwtopo.InputError, match=words):
        sky.save(tmp_path / name, nside)
    assert not list(tmp_path.iterdir())


def test_the_plot_is_darkest_at_the_peak_with_east_to_the_left(sky):
    figure = sky.plot()
    whole, close, _ = figure.axes
    levels = whole.images[0].get_array()
    row, column = np.unravel_index(levels.argmin(), levels.shape)
    drawn = 4 * column / levels.shape[1] - 2, 2 * row / levels.shape[0] - 1
    assert drawn == pytest.approx(whole.lines[-1].get_xydata()[0], abs=0.02)
    assert max(drawn) < 0
    assert close.xaxis_inverted()
    assert f"90 %: {sky.area_90:.0f} deg²" in figure.texts[0].get_text()
