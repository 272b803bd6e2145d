"""Each plot of an evaluation alone, as it goes into a paper."""

import re
import shutil
import subprocess

import matplotlib
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text
from sklearn.metrics import roc_auc_score

import gwtopo as package
from gwtopo.reports.plots.style import line_look, mark_look
from gwtopo.reports.wording import MOST_ABREAST
from tests.helpers import events, gwtopo, program


@pytest.fixture(scope="module")
def evaluation(scanned):
    return package.evaluate(scanned)


def legend(figure):
    return [text.get_text() for text in figure.axes[0].get_legend().texts]


def test_the_default_preset_gives_the_papers_figure(evaluation, scanned):
    table = events(scanned)
    noise = table.query("label == 0")["score_sv_energy"]

    def area(chosen, against):
        is_chosen = np.r_[np.ones(len(chosen)), np.zeros(len(against))]
        return roc_auc_score(is_chosen, np.r_[chosen, against])

    signals, own_noise = (table.query(f"label == {k} and Z_4")["score_sv_energy"] for k in (1, 0))
    figure = evaluation.plot("paper-roc")
    assert [label[:2] for label in legend(figure)[:6]] == ["Z₂", "Z₃", "Z₄", "Z₅", "Z₆", "Z₇"]
    assert f"AUC {area(signals, noise):.3f}" in legend(figure)[2]
    assert f"by chance {area(own_noise, noise):.2f}" in legend(figure)[2]
    _, _, _, in_z4, *_ = figure.axes[0].lines  # the first is the diagonal
    assert np.trapezoid(*in_z4.get_data()[::-1]) == pytest.approx(area(signals, noise))

    assert f"AUC {area(signals, own_noise):.3f}" in legend(evaluation.plot("paper-roc-fair"))[2]
    assert evaluation.panels.index("paper-roc-fair") < evaluation.panels.index("paper-roc")


def test_the_three_tests_share_a_plot_and_rates_have_a_logarithmic_axis(evaluation):
    assert legend(evaluation.plot("paper-tests"))[:3] == ["distance", "MV energy", "SV energy"]
    assert evaluation.plot("roc-log").axes[0].get_xscale() == "log"


def test_lines_and_marks_differ_without_their_colours():
    assert len({line_look(index)["linestyle"] for index in range(MOST_ABREAST)}) == MOST_ABREAST
    assert len({mark_look(index)["marker"] for index in range(MOST_ABREAST)}) == MOST_ABREAST


def test_a_users_style_changes_no_panel_and_fonts_are_truetype(evaluation, tmp_path):
    with matplotlib.rc_context({"text.usetex": True, "font.size": 30, "pdf.fonttype": 3}):
        figure = evaluation.plot("roc")
    figure.savefig(tmp_path / "roc.pdf")
    assert_legible(figure)
    assert b"/FontFile2" in (tmp_path / "roc.pdf").read_bytes()
    assert b"/Type3" not in (tmp_path / "roc.pdf").read_bytes()


def test_mistakes_are_named(evaluation, tmp_path):
    with pytest.raises(package.InputError, match="'paper-roc'"):
        evaluation.plot("paper_roc")
    with pytest.raises(package.InputError, match="'jpg'"):
        evaluation.report(tmp_path / "report", figures="pdf,jpg")
    assert not (tmp_path / "report").exists()


def test_no_table_replaces_an_input(scanned, tmp_path):
    mine = tmp_path / "table-auc.csv"
    events(scanned)[["id", "score"]].to_csv(mine, index=False)
    printed = gwtopo("evaluate", scanned, "--scores", mine, "-o", tmp_path, status=2)
    assert "is a file of scores" in printed
    assert list(tmp_path.iterdir()) == [mine]


def assert_legible(figure):
    """It is a column wide, and all its text is large enough and lies within it."""
    assert figure.get_figwidth() == 3.375
    FigureCanvasAgg(figure).draw()
    assert min(text.get_size() for text in figure.findobj(Text) if text.get_text()) >= 7
    used = figure.get_tightbbox()
    assert (used.min >= 0).all()
    assert (used.max <= figure.get_size_inches()).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("error:Glyph")
def test_every_panel_is_legible_whatever_the_names(evaluation, scanned, finished):
    mine = events(scanned).set_index("id")["score"]
    names = {"_$\\W$": scanned, "a_long_name_" * 8: finished, "_$/W$重": mine}
    comparison = package.evaluate(names, by={"n_zeros_H1": None, "true_snr": np.arange(0, 15, 0.5)})
    for each in (evaluation, comparison):
        for panel in each.panels:
            assert_legible(each.plot(panel))


@pytest.mark.slow
def test_each_panel_is_a_file_that_names_no_folder(evaluation, scanned, tmp_path):
    run = shutil.copytree(scanned, tmp_path / "secret", ignore=shutil.ignore_patterns("report"))
    gwtopo("evaluate", run, "--figures", "pdf", "--figures", "svg")
    for panel in evaluation.panels:
        pdf = run / "report" / f"figure-{panel}.pdf"
        fonts, about, text = (
            subprocess.check_output([program(name), pdf, *more], text=True)
            for name, *more in (["pdffonts"], ["pdfinfo"], ["pdftotext", "-"])
        )
        assert all(re.search("TrueType .* yes yes", line) for line in fonts.splitlines()[2:])
        assert re.search("Page size: +243 x", about)
        assert text.strip()
        assert "secret" not in about + text + pdf.with_suffix(".svg").read_text()

    # A later evaluation leaves no figure of the earlier one in its place.
    files = [run / "report" / f"figure-{name}" for name in ("roc.pdf", "level.pdf", "level.svg")]
    for other in set(run.glob("report/figure-*")) - set(files):
        other.unlink()
    before = [file.read_bytes() for file in files]
    gwtopo("evaluate", run, "--statistic", "log_odds")
    assert [file.read_bytes() in before for file in files] == [False, True, True]
