"""The picture of the paper's test shows the holes that the run's table describes."""

import numpy as np
import pytest
from matplotlib.collections import LineCollection, PolyCollection

import gwtopo
from gwtopo.reports.plots.gallery import gallery
from tests.helpers import gwtopo as command

DETECTORS = ("H1", "L1", "V1")


def regions(figure):
    return [axes for axes in figure.axes if axes.images]


def drawn(axes, kind):
    return [each for each in axes.collections if type(each) is kind]


def enclosed_area(edges):
    """By the shoelace formula. Seconds times hertz is the unit of the table's areas."""
    (x0, y0), (x1, y1) = np.transpose(edges, (1, 2, 0))
    return np.sum(x0 * y1 - x1 * y0) / 2


@pytest.mark.parametrize(("folder", "paper"), [("finished", False), ("scanned", True)])
def test_each_hole_is_drawn_with_the_volumes_that_the_run_measured(request, folder, paper):
    run = gwtopo.open_run(request.getfixturevalue(folder))
    row = run.events.iloc[3]
    region = run._results.config.region
    figure = run.plot(row["id"], paper=paper)
    assert f"p = {row['p_bonferroni_sv_energy_or']:.2g}" in figure.get_suptitle()
    for detector, axes in zip(DETECTORS, regions(figure), strict=True):
        p_value = row[f"p_bonferroni_sv_energy_{detector}"]
        assert axes.get_title() == f"{detector}: p = {p_value:.2g}"
        np.testing.assert_allclose([axes.get_xlim(), axes.get_ylim()], [region.time, region.band])
        assert len(axes.lines[0].get_xdata()) == row[f"n_zeros_{detector}"]
        volumes = list(zip(drawn(axes, LineCollection), drawn(axes, PolyCollection), strict=True))
        assert len(volumes) == row[f"n_components_{detector}"] > 0
        for rank, (minimum, stable) in enumerate(volumes, 1):
            hole = f"{rank}_{detector}"
            area = enclosed_area(minimum.get_segments())
            assert area == pytest.approx(row[f"mv_area_{hole}"], rel=1e-4)
            times, frequencies = np.concatenate([path.vertices for path in stable.get_paths()]).T
            box = [row[f"{edge}_{hole}"] for edge in ("tstart", "tend", "fstart", "fend")]
            seen = times.min(), times.max(), frequencies.min(), frequencies.max()
            np.testing.assert_allclose(seen, box, rtol=1e-5)


def test_one_detector_can_be_chosen_and_another_analysis_says_that_it_is_one(finished):
    run = gwtopo.open_run(finished)
    (axes,) = regions(run.plot(detector="L1", time=(1.4, 1.6)))
    assert axes.get_title().startswith("L1")
    assert axes.get_xlim() == (1.4, 1.6)
    assert "analysed anew" in run.plot(width=0.03).get_suptitle()
    with pytest.raises(gwtopo.InputError, match="as the run did it"):
        run.plot(width=0.03, paper=True)


def test_the_command_and_the_report_draw_the_test_of_a_default_run(scanned, tmp_path):
    assert "the paper's test" in command("inspect", scanned, "--paper", "-o", tmp_path / "a.svg")
    captions = list(gallery(gwtopo.open_run(scanned)._results))
    assert ["paper's test" in caption for caption in captions] == [False, True] * 3


def test_a_run_without_that_test_says_so():
    run = gwtopo.run(gwtopo.simulate(4), config={"base": "burst", "null.size": 19}, workers=1)
    with pytest.raises(gwtopo.InputError, match="did not do the paper's test"):
        run.plot(paper=True)
