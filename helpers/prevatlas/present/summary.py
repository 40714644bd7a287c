"""What page one of a report says."""

from collections.abc import Sequence
from dataclasses import dataclass, field


@dataclass
class Summary:
    """The text of page one. Its lists can be changed before it goes to ``Report.summary``.

    Attributes:
        findings: up to three sentences that a reader without statistics can repeat.
        headline: a few words for the index.
        trust: how far to trust the findings.
        limits: what cannot be concluded.
    """

    findings: list[str]
    headline: str | None = None
    trust: list[str] = field(default_factory=list)
    limits: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, findings: "Summary | Sequence[str]") -> "Summary":
        """A summary as it is; or one of these sentences, with the first as its headline."""
        if isinstance(findings, Summary):
            return findings
        sentences = [findings] if isinstance(findings, str) else list(findings)
        return cls(sentences, next(iter(sentences), None))
