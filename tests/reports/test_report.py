import json
import re
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

import gwtopo as package
from tests.helpers import event_files, events, gwtopo, run


def test_the_report_holds_the_areas_of_the_table(finished):
    printed = gwtopo("evaluate", finished, "--by", "true_snr=0,6,inf", "--by", "n_zeros_H1")
    metrics = json.loads((finished / "report" / "metrics.json").read_text())
    rows = {(r["statistic"], r["stratum"], r["reading"]): r for r in metrics["auc"]}
    table = events(finished)
    noise, strong = table["label"] == 0, table["nsm_H1"] >= 4
    table["p_first_distance_L1"] *= -1
    for key, kept in {
        ("score", "all", "signals"): noise | True,
        ("nsm_H1", "Z_4", "signals"): noise | strong,
        ("p_first_distance_L1", "Z_4", "both"): strong,
        ("score", "true_snr from 6", "signals"): noise | (table["true_snr"] >= 6),
    }.items():
        expected = roc_auc_score(table["label"][kept], table[key[0]][kept])
        assert rows[key]["auc"] == pytest.approx(expected)
    assert f"{rows['score', 'all', 'signals']['auc']:.3f}" in printed

    lonely = rows["score", "Z_7", "both"]
    assert lonely["auc"] is None
    assert lonely["noise"] == np.sum(noise & (table["nsm_H1"] >= 7))
    assert lonely["note"] == ("too few events" if lonely["noise"] else "one class")
    curves = pd.read_parquet(finished / "report" / "roc.parquet")
    drawn = curves.groupby(["statistic", "stratum", "reading"]).ngroups
    assert drawn == sum(row["auc"] is not None for row in rows.values())
    page = (finished / "report" / "report.html").read_text()
    assert set(re.findall(r'(?:src|href)="(.{10})', page)) == {"data:image"}
    assert "simulated" in page
    assert (finished / "report" / "roc.png").read_bytes().startswith(b"\x89PNG")


def test_users_text_stays_text(corpus_copy, quick, tmp_path):
    (corpus_copy / '=1+1 <script>"x".npy').write_bytes(b"")
    folder = tmp_path / "<b>$\\run$"
    run(corpus_copy, folder, quick, status=3)
    assert "1 unreadable" in gwtopo("evaluate", folder)
    page = (folder / "report" / "report.html").read_text()
    assert "&lt;script&gt;" in page
    assert "<script>" not in page
    assert "<b>$" not in page
    assert pd.read_csv(folder / "unreadable.csv")["id"][0] == '\'=1+1 <script>"x"'


def test_an_unfinished_run_is_not_passed_off_as_whole(finished, tmp_path):
    folder = shutil.copytree(finished, tmp_path / "run", ignore=shutil.ignore_patterns("*0002.*"))
    assert "16 of 80" in gwtopo("evaluate", folder, status=2)
    assert "PARTIAL" in gwtopo("evaluate", folder, "--partial")
    assert "Partial run" in (folder / "report" / "report.html").read_text()


def test_mistakes_are_named(corpus, quick, finished, tmp_path):
    assert "not a run" in gwtopo("evaluate", tmp_path, status=2)
    assert "'true_snr'" in gwtopo("evaluate", finished, "--by", "true_srn", status=2)
    assert "rising" in gwtopo("evaluate", finished, "--by", "true_snr=3,1", status=2)
    shutil.copy(event_files(corpus)[0], tmp_path)
    run(tmp_path, tmp_path / "run", quick)
    assert "no event has a label" in gwtopo("evaluate", tmp_path / "run", status=2)


@pytest.mark.slow
def test_events_that_are_gone_cost_only_their_pictures(corpus_copy, quick, tmp_path):
    run(corpus_copy, tmp_path / "run", quick)
    page = tmp_path / "run" / "report" / "report.html"
    gwtopo("evaluate", tmp_path / "run")
    loudest = events(tmp_path / "run").nlargest(3, "score")["id"].tolist()
    assert re.findall(r"<figcaption>(\w+):", page.read_text()) == loudest
    assert page.read_text().count('alt="Loudest event ') == 3

    shutil.rmtree(corpus_copy)
    gwtopo("evaluate", tmp_path / "run")
    assert f"They cannot be drawn: {corpus_copy.name}: no such file" in page.read_text()


@pytest.mark.slow
def test_what_users_send_on_holds_no_path(corpus, scanned, tmp_path):
    noise = tmp_path / "my noise.npy"
    np.save(noise, package.simulate(20, signal_fraction=0, workers=1).strain)
    curve = shutil.copy(scanned / "spectrum.csv", tmp_path / "curve.csv")
    config = {"whitening.spectrum": str(curve)}
    finished = package.run(corpus, tmp_path / "run", config, null=noise, workers=1)
    sent = tmp_path / "sent"
    page = finished.evaluate().report(sent).read_text()
    package.train(finished).save(sent / "model.json")
    gwtopo("export", finished.folder, "-o", sent / "features.parquet")
    assert "my noise.npy" in page
    assert "curve.csv" in page
    for file in sent.iterdir():
        assert str(tmp_path.parent).encode() not in file.read_bytes(), file.name


@pytest.mark.slow
def test_an_evaluation_does_not_import_what_it_does_not_need(finished):
    code = "import atexit, sys, gwtopo.cli; atexit.register(lambda: print(*sys.modules))"
    code += f"; gwtopo.cli.main({['evaluate', str(finished)]})"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "gwtopo.reports.plots.gallery" in loaded
    assert not loaded & {"h5py", "scipy.optimize", "sklearn", "distributed"}
