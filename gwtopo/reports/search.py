"""The report of a search: foreground against background, and the loudest triggers."""

from itertools import combinations
from pathlib import Path
from typing import Any

from gwtopo.common.files import atomic, write_text
from gwtopo.io.settings import flatten
from gwtopo.io.strain import Network
from gwtopo.plots.search import agreement, significance_figure, trigger_figure, trigger_panels
from gwtopo.plots.style import to_png
from gwtopo.reports.pages import render
from gwtopo.runs.manifests import SearchManifest
from gwtopo.runs.status import Status
from gwtopo.strain.config import SearchConfig
from gwtopo.strain.ranking import Ranked
from gwtopo.strain.scanner import Scanner

PICTURES = 3


def write_search_report(
    status: Status[SearchManifest], network: Network, config: SearchConfig, ranked: Ranked
) -> Path:
    folder = status.store.folder / "report"
    scanner = Scanner(config)
    folder.mkdir(exist_ok=True)
    top: list[dict[str, Any]] = ranked.triggers[:10].to_dict("records")
    for trigger in top[:PICTURES]:
        panels = trigger_panels(scanner, network, trigger["time"])
        trigger["picture"] = to_png(trigger_figure(panels, trigger["time"], trigger["score"]))
        pairs = {(a.title, b.title): agreement(a, b) for a, b in combinations(panels, 2)}
        trigger["agreement"] = {names: found for names, found in pairs.items() if found}
    image = to_png(significance_figure(ranked))
    manifest = status.manifest
    with atomic(folder / "significance.png") as draft:
        draft.write_bytes(image)
    run = {
        "name": status.store.folder.name,
        "spectrum": manifest.whitening,
        "versions": manifest.versions,
    }
    content = {"ranked": ranked, "top": top, "image": image, "detectors": list(network)}
    page = render("search.html", run=run, settings=flatten(manifest.config), **content)
    write_text(folder / "report.html", page)
    return folder / "report.html"
