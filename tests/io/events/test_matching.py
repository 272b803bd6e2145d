"""Labels reach the event that they name, or else that in their place."""

import numpy as np
import pandas as pd
import pytest

import gwtopo
from gwtopo.io.events.arrays import ArrayCorpus
from gwtopo.io.events.corpus import open_corpus
from gwtopo.io.events.frames import beside_ids
from gwtopo.io.events.labels import read_truth
from gwtopo.io.text import write_csv
from tests import helpers

LABELS = np.array([1, 0, 0, 1, 1, 1, 0, 0, 1, 0, 1, 0])
SHUFFLED = np.random.default_rng(0).permutation(12)
EVENTS = np.zeros((12, 3, 64))


def matched(labels, ids=None):
    location = ArrayCorpus.of(EVENTS, ids)
    return open_corpus(location, beside_ids(labels, ids))[1].truth["label"].tolist()


@pytest.mark.parametrize(
    "ids",
    [
        SHUFFLED,
        SHUFFLED + 1,
        SHUFFLED * 1000,
        SHUFFLED - 5.0,
        SHUFFLED + 1126259446.5,
        np.char.encode(SHUFFLED.astype(str)),
        pd.to_datetime(SHUFFLED, unit="D"),
    ],
    ids=["from 0", "from 1", "sparse", "floats", "times", "bytes", "dates"],
)
def test_a_series_is_matched_by_ids_of_any_type(ids):
    assert matched(pd.Series(LABELS, ids).sort_index(), ids) == LABELS.tolist()


def test_numbers_name_ids_with_leading_zeros():
    ids = [f"{number:04}" for number in SHUFFLED + 1]
    assert matched(pd.Series(LABELS, SHUFFLED + 1).sort_index(), ids) == LABELS.tolist()


def test_a_series_of_a_whole_corpus_labels_a_part_of_it():
    whole = pd.Series(np.arange(100) % 2)
    assert matched(whole, SHUFFLED * 7) == (SHUFFLED % 2).tolist()


@pytest.mark.parametrize("ids", [SHUFFLED, SHUFFLED + 1, np.arange(1, 13)])
@pytest.mark.parametrize("index", [None, SHUFFLED[::-1]])
def test_two_columns_of_one_table_stay_together(ids, index):
    table = pd.DataFrame({"name": ids, "target": LABELS}, index)
    assert matched(table["target"], table["name"]) == LABELS.tolist()


def test_an_index_that_only_counts_rows_is_not_taken_for_ids():
    assert matched(pd.Series(LABELS), np.arange(1, 13)) == LABELS.tolist()


def test_an_index_named_id_names_the_rows_of_an_array():
    assert matched(pd.Series(LABELS).rename_axis("id").iloc[SHUFFLED]) == LABELS.tolist()


def test_an_index_that_names_only_some_events_is_in_doubt():
    with pytest.raises(gwtopo.InputError, match="may or may not name"):
        matched(pd.Series(LABELS, 2 * np.arange(12)), 3 * np.arange(12))


def saved(path, names):
    if path.suffix:
        np.savez(path, **dict(zip(names, EVENTS, strict=True)))
    for name, event in zip(() if path.suffix else names, EVENTS, strict=False):
        (path / name).parent.mkdir(parents=True, exist_ok=True)
        np.save(path / f"{name}.npy", event)
    return path


@pytest.mark.parametrize("container", ["folder", "events.npz"])
@pytest.mark.parametrize(
    "names",
    [[f"event_{n}" for n in range(12)], sorted(f"{n * 977:04x}" for n in range(12))],
    ids=["numbered", "hexadecimal"],
)
def test_an_array_follows_the_natural_order_of_files(tmp_path, container, names):
    _, listing = open_corpus(saved(tmp_path / container, names), LABELS)
    assert listing.ids == names
    assert listing.truth["label"].tolist() == LABELS.tolist()


@pytest.mark.parametrize(
    ("container", "names", "reason"),
    [
        ("folder", [f"{('signal', 'noise')[n % 2]}/{n}" for n in range(12)], "their folders"),
        ("folder", [f"t_{n / 4}" for n in range(12)], "decimals"),
        ("events.npz", [f"event_{n}" for n in SHUFFLED], "saved in another order"),
    ],
)
def test_an_array_is_refused_where_the_order_is_in_doubt(tmp_path, container, names, reason):
    with pytest.raises(gwtopo.InputError, match=reason):
        open_corpus(saved(tmp_path / container, names), LABELS)


ODD_IDS = ["-12.5", "+a", "-1e-05", "a\rb", "c\nd", " e", "f ", "'g", 'h"i', "j,k", "@l"]
FORMULAS = ["=1+1", "+SUM(A1)", "-2+3", "@SUM(A1)", "\t=A1", "-cmd|' /C calc'!A0"]


def test_ids_survive_a_csv_file_and_formulas_stay_text(tmp_path):
    ids = ODD_IDS + FORMULAS
    labels = [number % 2 for number in range(len(ids))]
    write_csv(tmp_path / "t.csv", ["id", "target"], zip(ids, labels, strict=True))
    read = pd.read_csv(tmp_path / "t.csv", dtype={"id": str})
    assert read["id"].tolist() == ODD_IDS + [f"'{formula}" for formula in FORMULAS]
    assert read_truth(tmp_path / "t.csv", ids)["label"].tolist() == labels


def test_evaluate_takes_corrected_labels_without_a_new_analysis(finished, tmp_path):
    before = helpers.snapshot(finished / "events")
    run = gwtopo.open_run(finished)
    turned = (1 - run.events.set_index("id")["label"]).sample(frac=1, random_state=0)
    turned.to_csv(tmp_path / "labels.csv")

    def auc(**labels):
        areas = run.evaluate(**labels).auc.query("statistic == 'score' and stratum == 'all'")
        return areas["auc"].iloc[0]

    assert auc() > 0.55
    assert auc(labels=tmp_path / "labels.csv") == pytest.approx(1 - auc())
    assert helpers.snapshot(finished / "events") == before
