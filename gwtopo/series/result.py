"""What `detect` returns."""

from dataclasses import dataclass

from gwtopo.noise.findings import Finding
from gwtopo.series.candidates import Candidate


@dataclass(frozen=True)
class Detection:
    """The result of `detect`."""

    detected: bool
    p_value: float  #: for the whole series, however long
    statistic: str
    value: float  #: of the statistic; for the paper's three, that of the first component
    n_components: int | None = None  #: by sequential tests; only for the paper's three statistics
    candidates: tuple[Candidate, ...] = ()  #: what was detected, in order of time
    findings: tuple[Finding, ...] = ()  #: about the noise: corrections, and misfits that remain
