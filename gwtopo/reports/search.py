"""The report of a search: foreground against background, and the loudest triggers."""

from pathlib import Path
from typing import Any

import pandas as pd

from gwtopo.common.files import atomic, write_text
from gwtopo.io.settings import flatten
from gwtopo.io.stored.manifests import SearchManifest
from gwtopo.io.stored.status import Status
from gwtopo.io.strain import Network
from gwtopo.reports.pages import render
from gwtopo.reports.plots.search import significance_figure
from gwtopo.reports.plots.style import to_png
from gwtopo.reports.plots.triggers import efficiency_figure, waveform_figure
from gwtopo.strain.coherent.efficiency import shares_found, snrs_at_half
from gwtopo.strain.coherent.parts import read_waveforms
from gwtopo.strain.config import SearchConfig
from gwtopo.strain.ranked import Ranked

#: So many of the loudest triggers are listed and drawn; and the confident ones, up to the limits.
_ROWS = (10, 100)
_PICTURES = (3, 10)


def write_search_report(
    status: Status[SearchManifest], network: Network, config: SearchConfig, ranked: Ranked
) -> Path:
    folder = status.store.folder / "report"
    folder.mkdir(exist_ok=True)
    confident = int(ranked.triggers.get("confident", pd.Series()).sum())
    rows, pictures = (min(max(confident, least), most) for least, most in (_ROWS, _PICTURES))
    top: list[dict[str, Any]] = ranked.triggers[:rows].to_dict("records")
    _draw_waveforms(top, ranked.triggers[:pictures], status, config)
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
    content |= {"confident": confident}
    content["injections"] = _injections(ranked)
    page = render("search.html", run=run, settings=flatten(manifest.config), **content)
    write_text(folder / "report.html", page)
    return folder / "report.html"


def _draw_waveforms(
    top: list[dict[str, Any]], drawn: pd.DataFrame, status: Status, config: SearchConfig
) -> None:
    for row, waveform in enumerate(read_waveforms(status.store, drawn, config.sample_rate)):
        top[row]["picture"] = to_png(waveform_figure(waveform, drawn.iloc[row]), dpi=100)


def _injections(ranked: Ranked) -> dict[str, Any] | None:
    if ranked.injections is None:
        return None
    shares = shares_found(ranked.injections, ranked.background_time)
    return {
        "count": len(ranked.injections),
        "halves": snrs_at_half(ranked.injections, ranked.background_time).to_dict("records"),
        "image": to_png(efficiency_figure(shares)) if len(shares) else None,
    }
