"""What the user is told about the noise: corrections that were made, and misfits that remain."""

from collections.abc import Iterable
from dataclasses import dataclass

from gwtopo.common.messages import note, warn
from gwtopo.errors import NoiseWarning


@dataclass(frozen=True)
class Finding:
    """One way in which the data differ from what was assumed of their noise."""

    kind: str  #: a word for programs, such as "level", "band", "time" or "zeros"
    cause: str  #: what was seen, as a sentence without its full stop
    action: str  #: likewise: what was done about it, or what the user can do
    warning: bool = False  #: whether the user must know of it before trusting a result

    def __str__(self) -> str:
        return f"{self.cause}. {self.action}."

    def labelled(self) -> str:
        """As a line for the terminal."""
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
