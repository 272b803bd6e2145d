"""What `detect` returns, and the phrases by which the results of a series show themselves."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from gwtopo.common.findings import Finding


@dataclass(frozen=True)
class Candidate:
    """A place in time and frequency at which `detect` found a signal.

    It describes one volume, which is a region of the spectrogram whose corners are zeros. Times
    are in seconds from the first sample, and frequencies in hertz. If no sample rate was given,
    they are in samples and in cycles per sample.

    Attributes
    ----------
    time, frequency : float
        The middle of its energy.
    tstart, tend : float
        The times at which it starts and ends.
    fstart, fend : float
        Its lowest and its highest frequency.
    excess : float
        How loud it is: the integral of ``S - 1.4`` over its area, where ``S`` is the power of the
        spectrogram over the mean power of the noise. Area is time times frequency, and has no unit.

    Examples
    --------
    >>> import numpy as np
    >>> import gwtopo
    >>> time = np.arange(512) / 512
    >>> pulse = 5 * np.sin(2 * np.pi * 100 * time) * np.exp(-(((time - 0.5) / 0.05) ** 2))
    >>> x = pulse + np.random.default_rng(0).standard_normal(512)
    >>> candidate = gwtopo.detect(x, sample_rate=512, null_size=39).candidates[0]
    >>> candidate.tstart < 0.5 < candidate.tend
    True
    >>> candidate.fstart < 100 < candidate.fend
    True
    """

    time: float
    frequency: float
    tstart: float
    tend: float
    fstart: float
    fend: float
    excess: float

    def __repr__(self) -> str:
        return (
            f"<Candidate: time {self.tstart:.7g} to {self.tend:.7g}, "
            f"frequency {self.fstart:.5g} to {self.fend:.5g}, excess {self.excess:.1f}>"
        )

    def overlaps(self, other: "Candidate") -> bool:
        """Whether the two candidates overlap both in time and in frequency."""
        in_time = self.tstart <= other.tend and other.tstart <= self.tend
        in_frequency = self.fstart <= other.fend and other.fstart <= self.fend
        return in_time and in_frequency


@dataclass(frozen=True)
class Detection:
    """The result of `detect`.

    Attributes
    ----------
    detected : bool
        Whether `p_value` is at most the level ``alpha``.
    p_value : float
        The chance that noise alone would look at least this much like a signal. It holds for the
        whole series, however long that is. It is NaN where it is withheld because the noise does
        not fit the null: `findings` then has the reason, and `detected` is false.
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
        if math.isnan(self.p_value):
            parts = ["p-value withheld"]
        if self.n_components is not None:
            parts.append(counted(self.n_components, "component"))
        if self.candidates:
            parts.append(counted(len(self.candidates), "candidate"))
        parts += counted_findings(self.findings)
        return f"<Detection: {', '.join(parts)}>"


def counted(count: int, noun: str) -> str:
    """``"1 sample"`` or ``"2,048 samples"``."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def counted_findings(findings: Sequence[Finding]) -> list[str]:
    """A phrase for the warnings among `findings` and one for the notes, if there are any."""
    warnings = sum(finding.warning for finding in findings)
    counts = {"warning": warnings, "note": len(findings) - warnings}
    return [counted(count, noun) for noun, count in counts.items() if count]
