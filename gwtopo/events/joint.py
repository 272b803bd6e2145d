"""Several analyses of the same events as one, which does only once what they have in common.

Equal views are transformed once, their trees are built once, and equal statistics are measured
once. A plain run is a joint analysis with one member.
"""

import json
from collections.abc import Callable, Hashable, Sequence

import numpy as np

from gwtopo.common.sharing import sharing
from gwtopo.events.analysis import Analysis
from gwtopo.events.noise.model import NoiseModel
from gwtopo.events.noise.record import identity_of
from gwtopo.events.settings.config import Config
from gwtopo.io.settings import flatten, within
from gwtopo.spectral.cpu import CpuBackend
from gwtopo.statistics.columns import Columns
from gwtopo.statistics.interface import Batch, Statistic


class JointAnalysis(Analysis):
    """Any engine takes it for one `Analysis`, with all the distinct statistics of its `members`.

    Where several of those give a column of one name, the later ones' get a number, as ``score#2``.
    """

    def __init__(
        self, configs: Sequence[Config], noise: NoiseModel, for_null: bool = False
    ) -> None:
        """The analyses of `configs` must have one `footing`."""
        with sharing():
            members = [Analysis(config, noise) for config in configs]
            self.members = [member.for_null() for member in members] if for_null else members
        #: For each distinct statistic, our names for its columns and for those that it reads.
        self._names: dict[Statistic, dict[str, str]] = {}
        self._read: dict[Statistic, dict[str, str]] = {}
        self._distinct: dict[Hashable, Statistic] = {}
        self._of_members = [self._admit(member) for member in self.members]
        super().__init__(configs[0], noise, list(self._names))

    def _admit(self, member: Analysis) -> dict[str, str]:
        """Take over those of its statistics that are new, and return our names for its columns."""
        names: dict[str, str] = {}
        for statistic in member.statistics:
            first = self._distinct.setdefault(_identity(member, statistic), statistic)
            if first is statistic:
                taken = {name for known in self._names.values() for name in known}
                number = f"#{len(self._names)}"
                own = {name: name + number * (name in taken) for name in statistic.columns}
                self._names[statistic] = own
                self._read[statistic] = {name: names[name] for name in statistic.reads}
            names |= self._names[first]
        return names

    def each(self, columns: Columns) -> list[Columns]:
        """What was measured, as each member alone would give it."""
        return [{name: columns[ours] for name, ours in own.items()} for own in self._of_members]

    def each_tested(self, columns: Columns) -> list[Columns]:
        """Likewise, only the columns whose null is needed."""
        pairs = zip(self.members, self._of_members, strict=True)
        return [{name: columns[own[name]] for name in member.tested} for member, own in pairs]

    def direct(self, batch: Batch) -> Columns:
        with sharing(len(self.members) > 1):  # for this batch only
            return super().direct(batch)

    def named(self, rows: Sequence[np.ndarray]) -> Columns:
        columns: Columns = {}
        for names, own in zip(self._names.values(), rows, strict=True):
            columns.update(zip(names.values(), np.ascontiguousarray(own.T), strict=False))
        return columns

    def derive(self, measured: Columns, strain_of: Callable[[int], np.ndarray]) -> Columns:
        columns = dict(measured)
        for statistic, names in self._names.items():
            visible = self._read[statistic] | names
            known = {name: columns[ours] for name, ours in visible.items() if ours in columns}
            derived = statistic.derive(known, strain_of)
            columns |= {names[name]: values for name, values in derived.items()}
        return columns


def footing(analysis: Analysis) -> Hashable:
    """What analyses must agree in to be joined: their events, and all but the views of a plan."""
    config = analysis.config
    crop = analysis.plan.crop
    return (
        (config.data, config.engine, config.searched_time),
        identity_of(analysis.noise),
        crop and (crop.layout, crop.bins),
        CpuBackend(analysis.plan).packs_events,  # the two routes round differently
        tuple(_settings(analysis, s) for s in analysis.statistics if s.correlator),
    )


def _identity(analysis: Analysis, statistic: Statistic) -> Hashable:
    """Statistics that agree in this, and in their `footing`, give the same values."""
    read = dict.fromkeys(analysis.columns[name] for name in statistic.reads)
    return (
        _settings(analysis, statistic),
        tuple(statistic.columns),
        tuple(statistic.views),
        tuple(_identity(analysis, earlier) for earlier in read),
    )


def _settings(analysis: Analysis, statistic: Statistic) -> Hashable:
    settings = flatten(analysis.config.model_dump(mode="json"))
    return type(statistic), json.dumps(within(settings, statistic.tables))
