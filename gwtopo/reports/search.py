"""The report of a search: one page that holds all its pictures, and can be sent as it is."""

from collections.abc import Callable
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from gwtopo.common.files import atomic, write_text
from gwtopo.errors import InputError
from gwtopo.io.settings import flatten
from gwtopo.io.stored.manifests import SearchManifest
from gwtopo.io.stored.status import Status
from gwtopo.io.strain.stretch import LIMITS
from gwtopo.reports import timeline
from gwtopo.reports.pages import render
from gwtopo.reports.paths import without_folders
from gwtopo.reports.plots.sensitivity import sensitivity_figures
from gwtopo.reports.plots.significance import ifar_figure, significance_figure
from gwtopo.reports.plots.style import COLOURS, to_png
from gwtopo.reports.plots.trigger import Portrait, tile_figure, tiles
from gwtopo.strain import wording
from gwtopo.strain.methods.interface import Method
from gwtopo.strain.methods.volumes import SeedVolume
from gwtopo.strain.results import Results
from gwtopo.strain.sensitivity.summary import summarise

#: So many of the loudest triggers are listed; and the confident ones, up to the limit.
_ROWS = (10, 100)

#: At most so many are drawn.
_PORTRAITS = 10

#: A trigger that slides cannot judge is loud from this SNR. Gaussian noise seldom reaches it.
_LOUD_SNR = 10.0

_DPI = 100

#: The colours of the time that was searched, that was not chosen, and in turn of each other reason.
_SEARCHED = "#b9d7ec"
_NOT_CHOSEN = "#dddddd"
_LOST = (*COLOURS[1:5], "#667085", COLOURS[0], "#8c6d31", COLOURS[6])


def write_search_report(
    status: Status[SearchManifest],
    method: Method,
    results: Results,
    portrait: Callable[[int, bool], Portrait],
) -> None:
    """`portrait` gives what is drawn of a row of the triggers, with its sky map or without."""
    assert results.background_counts is not None
    folder = status.store.folder / "report"
    folder.mkdir(exist_ok=True)
    by_score = to_png(significance_figure(results, results.background_counts), _DPI)
    with atomic(folder / "significance.png") as draft:
        draft.write_bytes(by_score)
    has_slides = len(results.detectors) > 1 and results.background_time

    loud = loud_rows(results)
    drawn = _drawn_rows(results.triggers, loud)
    triggers = results.triggers.assign(is_unsure=wording.rests_on_few(results.triggers))
    listed = triggers.iloc[np.union1d(range(len(results.loudest(*_ROWS))), drawn)]
    manifest = status.manifest
    run = {
        "name": status.store.folder.name,
        "spectrum": manifest.whitening,
        "versions": manifest.versions,
    }
    page = render(
        "search.html",
        run=run,
        config=method.config,
        choice=manifest.choice,
        settings=flatten(manifest.config | {"background": method.config.background.model_dump()}),
        results=results,
        confident=int(results.triggers["confident"].sum()),
        by_score=by_score,
        by_rate=to_png(ifar_figure(results), _DPI) if has_slides else None,
        listed=listed.to_dict("index"),
        loud=len(loud),
        portraits={row: _pictures(portrait, row, row in loud) for row in drawn},
        injections={
            name: _sensitivity(each, results) for name, each in results.injection_sets.items()
        },
        time=_time(results),
        wording=wording,
        utc=wording.date_in_words,
        without_folders=without_folders,
    )
    write_text(folder / "report.html", page)


def loud_rows(results: Results) -> list[int]:
    """The triggers that merit pictures: those that noise does not explain, as far as is known.

    They are confident, or louder than all the background, or loud where there are no slides.
    """
    triggers = results.triggers
    has_slides = triggers["far"].notna() & (len(results.detectors) > 1)
    stands_out = triggers["confident"] | triggers["far_is_limit"]
    return np.flatnonzero(stands_out.where(has_slides, triggers["snr"] >= _LOUD_SNR)).tolist()


def _drawn_rows(triggers: pd.DataFrame, loud: list[int]) -> list[int]:
    """Glitches without a rate must not crowd out signals. If none is loud, the first is drawn."""
    if not loud:
        return [0] if len(triggers) else []
    rated_first = sorted(loud, key=lambda row: np.isnan(triggers["far"].iloc[row]))
    return sorted(rated_first[:_PORTRAITS])


def _pictures(
    portrait_of: Callable[[int, bool], Portrait], row: int, is_loud: bool
) -> dict[str, Any]:
    """A sky map is costly, and means nothing for noise."""
    try:
        portrait = portrait_of(row, is_loud)
    except InputError as error:
        return {"tiles": {}, "absent": [f"It cannot be drawn: {error}."]}
    return {
        "tiles": {
            shown: to_png(tile_figure(tile), _DPI) for shown, tile in tiles(portrait).items()
        },
        "absent": portrait.absent,
        "is_packet": isinstance(portrait.volume, SeedVolume) and portrait.volume.is_packet,
        "sky": None if isinstance(portrait.sky, str) else portrait.sky,
    }


def _time(results: Results) -> dict[str, Any]:
    accounts = results.accounts
    losses = accounts.index.drop(["given", "searched", *LIMITS], errors="ignore")
    colours = dict(zip(losses, cycle(_LOST), strict=False)) | dict.fromkeys(LIMITS, _NOT_CHOSEN)
    searched = np.concatenate([np.ravel(spans) for spans in results.segments.values()])
    return {
        "searched": (searched.min(), searched.max()),
        "accounts": accounts,
        "line": timeline.Timeline.of(results),
        "size": (timeline.COLUMNS, timeline.HEIGHT),
        "colours": colours | {"searched": _SEARCHED},
    }


def _sensitivity(injections: pd.DataFrame, results: Results) -> dict[str, Any]:
    figures = sensitivity_figures(injections, results.deepest_time)
    return {
        "count": len(injections),
        "left_out": injections.attrs.get("left_out", {}),
        "summary": summarise(injections, results.deepest_time, results.live_time),
        "images": [(caption, to_png(figure, _DPI)) for caption, figure in figures],
    }
