"""Which plots an evaluation has, and which of them its page shows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

from gwtopo.evaluation.measures import RATES
from gwtopo.evaluation.metrics import Metrics
from gwtopo.events.results import Results
from gwtopo.reports.plots.evaluation import calibration_plot, roc_plots
from gwtopo.reports.plots.noise import whitened_plots
from gwtopo.reports.plots.paper import paper_plots
from gwtopo.reports.plots.sheets import Plot, Sheet
from gwtopo.reports.plots.strata import auc_plots, difference_plots, found_plots

#: So many references have plots of their differences.
_MOST_REFERENCES = 3


@dataclass(frozen=True)
class Catalogue:
    metrics: Metrics
    results: Results

    @cached_property
    def on_page(self) -> dict[str, list[Plot]]:
        """By the name of their sheet. Each takes time to draw, so tables stand for the others."""
        metrics = self.metrics
        levels = None if metrics.compared else self.results.levels
        areas, differences, *_ = self.by_stratum
        calibration = [calibration_plot(metrics)] if metrics.noise_p_values else []
        sheets = {
            "roc": self._marked(roc_plots(metrics)),
            "paper": self._marked(paper_plots(metrics)),
            "strata": areas + differences if metrics.compared else areas,
            "calibration": self._marked(calibration),
            "whitened": whitened_plots(levels, self.results.config) if levels else [],
        }
        return {name: plots for name, plots in sheets.items() if plots}

    @cached_property
    def by_stratum(self) -> list[list[Plot]]:
        """For the AUCs, their differences and the shares found: a plot of each family of strata."""
        metrics = self.metrics
        references = metrics.references[:_MOST_REFERENCES]
        rows = [
            auc_plots(metrics),
            *(difference_plots(metrics, reference) for reference in references),
            *(found_plots(metrics, rate) for rate in RATES),
        ]
        return list(map(self._marked, rows))

    @property
    def plots(self) -> list[Plot]:
        others = [plots for name, plots in self.on_page.items() if name != "strata"]
        return list(chain(*others, *self.by_stratum))

    def sheet(self, plots: Sequence[Plot], columns: int = 2) -> Sheet:
        """Its title says if the events are simulated, and names no folder."""
        run = self.metrics.run
        remarks = [] if self.metrics.compared else [f"Preset {run['config']['base']}"]
        remarks += ["simulated events"] * run["simulated_by_gwtopo"]
        return Sheet(plots, columns, ", ".join(remarks))

    def _marked(self, plots: list[Plot]) -> list[Plot]:
        """A plot may be sent on alone, so each must say if events are missing."""
        missing = max(source["missing"] for source in [self.metrics.run, *self.metrics.compared])
        mark = f"PARTIAL RUN: {missing:,} events are missing"
        return [replace(plot, title=f"{mark}\n{plot.title}") if missing else plot for plot in plots]
