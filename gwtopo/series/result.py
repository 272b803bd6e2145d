"""What `detect` returns."""

from dataclasses import dataclass

from gwtopo.common.findings import Finding
from gwtopo.series.candidates import Candidate
from gwtopo.series.wording import counted, counted_findings


@dataclass(frozen=True)
class Detection:
    """The result of `detect`.

    Attributes
    ----------
    detected : bool
        Whether `p_value` is at most the level ``alpha``.
    p_value : float
        The chance that noise alone would look at least this much like a signal. It holds for the
        whole series, however long that is.
    statistic : str
        The name of the statistic that was tested.
    value : float
        The value of that statistic. For the paper's three statistics, it is the value of the most
        persistent hole. For a long series, it is that of the loudest block.
    n_components : int or None
        The number of components of the signal, as the paper's sequential tests count them. It is
        None unless the statistic is one of the paper's three.
    candidates : tuple of Candidate
        Where the signal lies, in order of time. It is empty if nothing was detected.
    findings : tuple of Finding
        What was corrected in the noise, and what still does not fit the null.

    Examples
    --------
    >>> import numpy as np
    >>> import gwtopo
    >>> noise = np.random.default_rng(0).standard_normal(512)
    >>> result = gwtopo.detect(noise, null_size=39)
    >>> result.detected
    False
    >>> result.candidates
    ()
    """

    detected: bool
    p_value: float
    statistic: str
    value: float
    n_components: int | None = None
    candidates: tuple[Candidate, ...] = ()
    findings: tuple[Finding, ...] = ()

    def __repr__(self) -> str:
        parts = [
            "detected" if self.detected else "not detected",
            f"p = {self.p_value:.3g} by {self.statistic!r}",
        ]
        if self.n_components is not None:
            parts.append(counted(self.n_components, "component"))
        if self.candidates:
            parts.append(counted(len(self.candidates), "candidate"))
        parts += counted_findings(self.findings)
        return f"<Detection: {', '.join(parts)}>"
