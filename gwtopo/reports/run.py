"""Write an evaluation to a folder: figures, tables and one self-contained page."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from itertools import chain
from pathlib import Path
from typing import TypeVar

from gwtopo.common.files import atomic, write_json, write_text
from gwtopo.evaluation.metrics import Metrics
from gwtopo.events.input_files import without_paths
from gwtopo.events.results import Results
from gwtopo.io.settings import flatten
from gwtopo.io.stored import migrations
from gwtopo.io.stored.overwriting import FIGURE_PREFIX, REPORT_FILES, TABLE_PREFIX
from gwtopo.reports import tabulate, wording
from gwtopo.reports.pages import render
from gwtopo.reports.plots.catalogue import Catalogue
from gwtopo.reports.plots.gallery import gallery
from gwtopo.reports.plots.sheets import FORMATS, Plot, save_alone
from gwtopo.reports.tables import Table, as_latex, write_records

#: How many of the unreadable events the page lists.
_LISTED = 20

_LONGEST_NAME = 80

Named = TypeVar("Named", Plot, Table)


class Report:
    """What is to be written into `folder`, so that its `paths` can be checked beforehand.

    Each plot gets a file in each of `formats`. One that is there already is drawn again in any
    case, so that it cannot contradict the page.
    """

    def __init__(
        self, metrics: Metrics, results: Results, folder: Path, formats: Sequence[str] = ()
    ) -> None:
        self._metrics = metrics
        self._results = results
        self._folder = folder
        self._catalogue = Catalogue(metrics, results)
        self._topics = tabulate.by_topic(metrics)

        self._figures: list[tuple[Plot, list[Path]]] = []
        for name, plot in by_file_name(self._catalogue.plots).items():
            paths = {kind: folder / f"{FIGURE_PREFIX}{name}.{kind}" for kind in FORMATS}
            if wanted := [path for kind, path in paths.items() if kind in formats or path.exists()]:
                self._figures.append((plot, wanted))
        self._tables = [
            (table, folder / f"{TABLE_PREFIX}{name}.csv", folder / f"{TABLE_PREFIX}{name}.tex")
            for name, table in by_file_name(chain(*self._topics.values())).items()
        ]

    @property
    def paths(self) -> list[Path]:
        return [
            *(self._folder / name for name in REPORT_FILES),
            *(path for _, paths in self._figures for path in paths),
            *(path for _, *paths in self._tables for path in paths),
        ]

    def write(self) -> Path:
        """Returns the path of the page."""
        folder = self._folder
        folder.mkdir(parents=True, exist_ok=True)
        numbers = migrations.stamp("metrics") | self._metrics.tables_for_json()
        write_json(folder / "metrics.json", numbers)
        with atomic(folder / "roc.parquet") as draft:
            self._metrics.curves.frame().to_parquet(draft, index=False, write_page_checksum=True)
        for table, csv, tex in self._tables:
            write_records(csv, table)
            write_text(tex, as_latex(table))
        for plot, paths in self._figures:
            save_alone(plot, paths)

        pictures = {}
        for name, plots in self._catalogue.on_page.items():
            whole, parts = self._catalogue.sheet(plots).to_pngs()
            with atomic(folder / f"{name}.png") as draft:
                draft.write_bytes(whole)
            pictures[name] = list(zip(plots, parts, strict=True))
        write_text(folder / "report.html", self._page(pictures))
        return folder / "report.html"

    def _page(self, pictures: dict[str, list[tuple[Plot, bytes]]]) -> str:
        metrics = self._metrics
        results = self._results
        content = {
            "evaluation": metrics,
            "run": metrics.run,
            "pictures": pictures,
            "tables": self._topics,
            "settings": flatten(metrics.run["config"]),
            "withheld": wording.describe_withheld(metrics),
            "with_interval": wording.with_interval,
        }
        if metrics.compared:
            return render("comparison.html", **content)
        unreadable = list(map(asdict, results.all_unreadable[:_LISTED]))
        return render(
            "report.html",
            gallery=without_paths(gallery(results), results),
            has_papers_test="paper" in results.config.wanted,
            scored_by_paper=results.config.paper_gives_score,
            unreadable=without_paths(unreadable, results),
            **content,
        )


def by_file_name(items: Iterable[Named]) -> dict[str, Named]:
    """Their names hold users' text. These suit LaTeX, and differ even where case is ignored."""
    named: dict[str, Named] = {}
    for item in items:
        name = re.sub(r"[^A-Za-z0-9_]+", "-", item.name)[:_LONGEST_NAME].strip("-")
        if name.lower() in map(str.lower, named):
            name += f"--{len(named)}"
        named[name] = item
    return named
