"""The national figure that a map's areas are made to add up to."""

from typing import TYPE_CHECKING, Literal, NamedTuple, Self

from pydantic import model_validator

from prevatlas.data.subject import Subject
from prevatlas.notes import NoteKind, caution
from prevatlas.schema import Proportion, Strict

if TYPE_CHECKING:
    import pandas as pd

_ERRORS_IN_INTERVAL = 3.92
"""The width of a 95% interval, in standard errors."""


class OfficialFigure(Strict):
    """An estimate with its standard error, or its 95% limits."""

    estimate: Proportion
    std_error: Proportion | Literal[0] | None = None
    lower: Proportion | None = None
    upper: Proportion | None = None

    @model_validator(mode="after")
    def _has_an_error(self) -> Self:
        has_limits = self.lower and self.upper and self.lower < self.estimate < self.upper
        if self.std_error is None and not has_limits:
            raise ValueError("give its 'std_error', or a 'lower' and an 'upper' limit on either side of it.")
        if self.error >= min(self.estimate, 1 - self.estimate):
            raise ValueError("its error is larger than the figure. Write both with a sign, as in 10.6% and 0.4%.")
        return self

    @property
    def error(self) -> float:
        """The standard error as given, or else as the limits imply."""
        if self.std_error is not None:
            return self.std_error
        assert self.lower and self.upper
        return (self.upper - self.lower) / _ERRORS_IN_INTERVAL


class Target(NamedTuple):
    """The arguments of ``AreaEstimates.benchmark``."""

    estimate: float
    std_error: float
    populations: "pd.Series"
    whole_map: bool = False


def target_for(
    asked: bool | OfficialFigure, national: "pd.Series | None", subject: Subject, populations: "pd.Series | None"
) -> tuple[Target | None, list[str]]:
    """What the areas should add up to, if anything, and notes.

    ``asked`` is the parameter ``benchmark``. An official figure is taken as it is. True means the survey's own
    ``national`` figure, provided that it stands for the whole map.
    """
    if isinstance(asked, OfficialFigure):
        if populations is None:
            text = "The 'benchmark' is not applied: it needs populations of the people described."
            return None, [caution(text, NoteKind.SUBJECT)]
        return Target(asked.estimate, asked.error, populations, whole_map=True), []
    if not asked or national is None or populations is None:
        return None, []
    has_enough_cases = 0 < national.std_error < min(national.estimate, 1 - national.estimate)
    if subject.provisos or not has_enough_cases:
        why = "; ".join(subject.provisos) or "too few cases"
        return None, [f"Areas are not made to add up to the survey's overall figure: {why}."]
    whole_map = bool(national.get("whole_map", False))
    return Target(float(national.estimate), float(national.std_error), populations, whole_map), []
