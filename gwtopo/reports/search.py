"""The report of a search: foreground against background, and the loudest triggers."""

from typing import Any

from gwtopo.common.files import atomic, write_text
from gwtopo.io.settings import flatten
from gwtopo.io.stored.manifests import SearchManifest
from gwtopo.io.stored.status import Status
from gwtopo.reports.pages import render
from gwtopo.reports.plots.search import efficiency_figure, significance_figure, waveform_figure
from gwtopo.reports.plots.style import to_png
from gwtopo.strain.efficiency import RATES, shares_found, snrs_at_half
from gwtopo.strain.methods.interface import Method
from gwtopo.strain.results import Results
from gwtopo.strain.wording import (
    FEW_TRANSIENTS,
    p_value_in_words,
    rate_in_words,
    rests_on_few,
    time_in_words,
)

#: So many of the loudest triggers are listed and drawn; and the confident ones, up to the limits.
_ROWS = (10, 100)
_PICTURES = (3, 10)


def write_search_report(status: Status[SearchManifest], method: Method, results: Results) -> None:
    assert results.background_counts is not None
    folder = status.store.folder / "report"
    folder.mkdir(exist_ok=True)
    image = to_png(significance_figure(results, results.background_counts))
    with atomic(folder / "significance.png") as draft:
        draft.write_bytes(image)

    confident = int(results.triggers["confident"].sum())
    listed = results.loudest(*_ROWS)
    drawn = results.loudest(*_PICTURES)
    pictures = [
        to_png(waveform_figure(waveform, drawn.iloc[row]), dpi=100)
        for row, waveform in enumerate(method.waveforms(status.store, drawn))
    ]
    manifest = status.manifest
    run = {
        "name": status.store.folder.name,
        "spectrum": manifest.whitening,
        "versions": manifest.versions,
    }
    page = render(
        "search.html",
        run=run,
        settings=flatten(manifest.config | {"background": method.config.background.model_dump()}),
        results=results,
        confident=confident,
        image=image,
        top=listed.assign(is_unsure=rests_on_few(listed)).to_dict("records"),
        few=FEW_TRANSIENTS,
        time_in_words=time_in_words,
        rate_in_words=rate_in_words,
        p_value_in_words=p_value_in_words,
        pictures=pictures,
        injections=_injections(results),
    )
    write_text(folder / "report.html", page)


def _injections(results: Results) -> dict[str, Any] | None:
    if results.injections is None:
        return None
    shares = shares_found(results.injections, results.deepest_time)
    return {
        "count": len(results.injections),
        "rates": RATES,
        "halves": snrs_at_half(results.injections, results.deepest_time).to_dict("records"),
        "image": to_png(efficiency_figure(shares)) if len(shares) else None,
    }
