"""The one type that carries a note or a warning, from where it arises to the user."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from gwtopo.common.messages import note, warn
from gwtopo.errors import InputWarning, NoiseWarning

#: The kind of a finding about how a file was read. All other kinds are about the noise.
INPUT = "input"


@dataclass(frozen=True)
class Finding:
    """A note or a warning: something that was seen in the data, and what follows from it.

    A note tells what was taken, assumed or corrected. A warning tells of a doubt that remains.

    Attributes
    ----------
    kind : str
        A word by which programs can tell findings apart, such as ``"offset"``, ``"silence"``,
        ``"band"`` (the level varies with frequency) or ``"time"`` (it varies with time).
    cause : str
        What was seen, as a sentence without its full stop.
    action : str
        What was done about it, or what the user can do, in the same form. It may be empty.
    warning : bool
        Whether the result may be wrong because of it.
    is_doubt : bool
        Whether it tells that the null which a run's settings ask for would not hold.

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
    action: str = ""
    warning: bool = False
    is_doubt: bool = False

    def __str__(self) -> str:
        return f"{self.cause}. {self.action}." if self.action else self.cause

    def labelled(self) -> str:
        """The finding as a line for the terminal, which starts ``warning:`` or ``note:``."""
        return f"{'warning' if self.warning else 'note'}: {self}"


def joined(findings: Iterable[Finding]) -> list[Finding]:
    """As they are told to a user: doubts in a row that have one remedy become one."""
    told: list[Finding] = []
    for finding in findings:
        if told and finding.is_doubt and told[-1].action == finding.action:
            told[-1] = replace(told[-1], cause=f"{told[-1].cause}. {finding.cause}")
        else:
            told.append(finding)
    return told


def announce(findings: Iterable[Finding], about: object = None) -> None:
    """Raise the warnings and log the notes. Each starts with what it is `about`, such as a file."""
    for finding in joined(findings):
        if finding.warning:
            category = InputWarning if finding.kind == INPUT else NoiseWarning
            warn(f"{about}: {finding}" if about else str(finding), category)
        else:
            note(f"{about}: {finding}" if about else finding.labelled())
