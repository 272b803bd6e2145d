import subprocess

import pandas as pd
import pytest

from gwtopo.reports.tables import Cell, Table, as_latex, as_text, escape, write_records
from gwtopo.reports.wording import chance_level
from tests.helpers import gwtopo, program

NAMES = ["a_b & 100% #1 $x^2$ {~}", r"\input{x} <|>", "[1] *", "*a--b", '=1+1 "é" !`', "two\nlines"]


def table_of(names):
    rows = [[Cell(name), Cell("-0.5", is_rough=True, is_number=True)] for name in names]
    records = [{"name": name, "value": -0.5} for name in names]
    return Table("t", names[-1], [names[0], "value"], rows, records)


def typeset(files, folder):
    """The text that LaTeX makes of `files`, on a page that is 17 cm wide, and its log."""
    inputs = "".join(rf"\input{{{file}}}\clearpage" for file in files)
    preamble = r"\documentclass{article}\textwidth=17cm\textheight=23cm\hoffset=-2cm\voffset=-2cm"
    (folder / "all.tex").write_text(rf"{preamble}\begin{{document}}{inputs}\end{{document}}")
    command = [program("pdflatex"), "-halt-on-error", "-no-shell-escape", "all.tex"]
    done = subprocess.run(command, cwd=folder, capture_output=True, input=b"")
    assert done.returncode == 0, done.stdout.decode()[-1000:]
    command = [program("pdftotext"), "-layout", "all.pdf", "-"]
    return subprocess.check_output(command, cwd=folder, text=True), done.stdout.decode()


def test_a_wide_table_is_parted_and_keeps_its_labels():
    rows = [[Cell("heading")], [Cell("label"), *(Cell(f"cell{n:016}") for n in range(7))]]
    lines = as_text(Table("t", "", ["", *"abcdefg"], rows)).splitlines()
    assert max(map(len, lines)) <= 80
    parts = [line.split() for line in lines if line.startswith("label")]
    assert [cell for part in parts for cell in part[1:]] == [cell.text for cell in rows[1][1:]]
    assert len(parts) == lines.count("heading") == 3


def test_csv_has_numbers_and_no_formulas(tmp_path):
    write_records(tmp_path / "t.csv", table_of(NAMES))
    read = pd.read_csv(tmp_path / "t.csv")
    assert read["name"].tolist() == [f"'{name}" if name[0] == "=" else name for name in NAMES]
    assert set(read["value"]) == {-0.5}


def test_latex_is_ascii():
    assert escape("Gödel_中 50%") == r"G\"{o}del\_U+4E2D 50\%"


@pytest.mark.slow
def test_latex_sets_users_text_as_it_is(tmp_path):
    (tmp_path / "t.tex").write_text(as_latex(table_of(["重\0力", *NAMES])))
    text, _ = typeset(["t.tex"], tmp_path)
    for part in ("& 100% #1 $x", r"\input{x} <|>", "[1] *", "*a--b", '=1+1 "', "two lines", "0.5*"):
        assert part in text


@pytest.mark.slow
def test_every_table_of_a_report_fits_a_page(scanned, tmp_path):
    gwtopo("evaluate", scanned, "-o", tmp_path)
    text, log = typeset([path.name for path in tmp_path.glob("table-*.tex")], tmp_path)
    assert "Overfull" not in log
    for area in pd.read_csv(tmp_path / "table-auc.csv").dropna(subset="auc").itertuples():
        assert f"{area.auc:.3f} [{area.low:.3f}, {area.high:.3f}]" in text


def test_a_chance_level_from_few_events_is_marked():
    levels = [chance_level({"chance": 0.26, "chance_events": events}) for events in (29, 30)]
    assert levels == ["0.260*", "0.260"]
