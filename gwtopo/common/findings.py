"""What the user is told about the noise: corrections that were made, and misfits that remain."""

from collections.abc import Iterable
from dataclasses import dataclass

from gwtopo.common.messages import note, warn
from gwtopo.errors import NoiseWarning


@dataclass(frozen=True)
class Finding:
    """One way in which the data differ from what was assumed of their noise.

    A finding tells either of a correction that was made, or of a misfit that remains. Printed, it
    reads as two sentences.

    Attributes
    ----------
    kind : str
        A word by which programs can tell findings apart, such as ``"offset"``, ``"silence"``,
        ``"band"`` (the level varies with frequency) or ``"time"`` (it varies with time).
    cause : str
        What was seen, as a sentence without its full stop.
    action : str
        What was done about it, or what the user can do, in the same form.
    warning : bool
        Whether the result may be wrong because of it.

    Examples
    --------
    >>> import numpy as np
    >>> import gwtopo
    >>> x = 100 + np.random.default_rng(0).standard_normal(512)
    >>> (finding,) = gwtopo.detect(x, null_size=39).findings
    >>> finding.kind, finding.warning
    ('offset', False)
    >>> print(finding)
    There is an offset of 100. It is not counted as signal.
    """

    kind: str
    cause: str
    action: str
    warning: bool = False

    def __str__(self) -> str:
        return f"{self.cause}. {self.action}."

    def labelled(self) -> str:
        """The finding as a line for the terminal, which starts ``warning:`` or ``note:``."""
        return f"{'warning' if self.warning else 'note'}: {self}"


@dataclass(frozen=True)
class Misfit:
    """What a check has seen, before anything is done about it."""

    kind: str
    cause: str

    def corrected(self, action: str, warning: bool = False) -> Finding:
        return Finding(self.kind, self.cause, action, warning)

    def uncorrected(self, remedy: str) -> Finding:
        return Finding(self.kind, self.cause, f"The p-values may be wrong. {remedy}", warning=True)


def announce(findings: Iterable[Finding]) -> None:
    """Raise each warning as a `NoiseWarning`, and give the other findings as notes."""
    for finding in findings:
        if finding.warning:
            warn(str(finding), NoiseWarning)
        else:
            note(finding.labelled())
