"""One survey of a draft: its outline, and the analyses that its files allow."""

from dataclasses import dataclass, field

from prevatlas.drafting.maps import ChosenMap
from prevatlas.drafting.outline import Outline


@dataclass
class Analysis:
    """A notebook to run on a survey.

    Attributes:
        id: its key in ``analyses.NOTEBOOKS``.
        parameters: what it needs to know of this survey.
        left_out: why it is only mentioned, if it is.
    """

    id: str
    parameters: Outline = field(default_factory=dict)
    left_out: str = ""


@dataclass
class DraftSurvey:
    """An entry under ``surveys``.

    Attributes:
        outline: its settings.
        analyses: what to run on it. The first is the simplest, and shows whether the survey can be read.
        map: its map, if it has one.
        remarks: what to say at the top of the file.
    """

    outline: Outline
    analyses: list[Analysis]
    map: ChosenMap | None = None
    remarks: list[str] = field(default_factory=list)

    @property
    def id(self) -> str:
        """The name of its folder."""
        return self.outline["id"]
