"""Write an evaluation to a folder: figures, tables and one self-contained page."""

from dataclasses import asdict
from pathlib import Path

from gwtopo.common.files import atomic, write_json, write_text
from gwtopo.evaluation.measures import RATES
from gwtopo.evaluation.metrics import Metrics
from gwtopo.evaluation.strata import family_title
from gwtopo.events.input_files import without_paths
from gwtopo.events.results import Results
from gwtopo.io.settings import flatten
from gwtopo.io.stored import migrations
from gwtopo.reports.pages import render
from gwtopo.reports.plots.evaluation import calibration_figure, headline_p_values, roc_figure
from gwtopo.reports.plots.gallery import gallery
from gwtopo.reports.plots.noise import whitened_figure
from gwtopo.reports.plots.strata import strata_figure
from gwtopo.reports.plots.style import to_png
from gwtopo.reports.text import (
    describe_withheld,
    format_auc,
    format_chance,
    format_found,
    format_gap,
)

#: How many of the unreadable events the page lists.
_LISTED = 20


def write_report(evaluation: Metrics, results: Results, folder: Path) -> Path:
    """Returns the path of the page."""
    folder.mkdir(parents=True, exist_ok=True)
    write_json(folder / "metrics.json", migrations.stamp("metrics") | evaluation.tables_for_json())
    with atomic(folder / "roc.parquet") as draft:
        evaluation.curves.frame().to_parquet(draft, index=False, write_page_checksum=True)

    figures = {"roc": roc_figure(evaluation), "strata": strata_figure(evaluation)}
    if evaluation.noise_p_values:
        figures["calibration"] = calibration_figure(evaluation)
    if results.levels:
        figures["whitened"] = whitened_figure(results.levels, results.config)
    images = {name: to_png(figure) for name, figure in figures.items()}
    for name, image in images.items():
        with atomic(folder / f"{name}.png") as draft:
            draft.write_bytes(image)

    page = render(
        "report.html",
        evaluation=evaluation,
        run=evaluation.run,
        images=images,
        gallery=without_paths(gallery(results), results),
        family_title=family_title,
        rates=RATES,
        formats={"auc": format_auc, "gap": format_gap, "found": format_found},
        settings=flatten(evaluation.run["config"]),
        unreadable=without_paths(list(map(asdict, results.all_unreadable[:_LISTED])), results),
        withheld=describe_withheld(evaluation),
        format_chance=format_chance,
        headline_p_values=headline_p_values(evaluation),
    )
    write_text(folder / "report.html", page)
    return folder / "report.html"
