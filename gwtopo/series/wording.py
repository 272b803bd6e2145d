"""Phrases for the short ``repr`` of a result."""

from collections.abc import Sequence

from gwtopo.common.findings import Finding


def counted(count: int, noun: str) -> str:
    """``"1 sample"`` or ``"2,048 samples"``."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def counted_findings(findings: Sequence[Finding]) -> list[str]:
    """A phrase for the warnings among `findings` and one for the notes, if there are any."""
    warnings = sum(finding.warning for finding in findings)
    counts = {"warning": warnings, "note": len(findings) - warnings}
    return [counted(count, noun) for noun, count in counts.items() if count]
