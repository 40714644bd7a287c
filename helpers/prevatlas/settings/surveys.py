"""The parameters that survey notebooks share, and those of the overview."""

import re
from typing import TYPE_CHECKING, Any, ClassVar

from prevatlas.data.subject import Context
from prevatlas.schema import Listed
from prevatlas.settings.base import Settings
from prevatlas.settings.defaults import shipped_defaults
from prevatlas.settings.lazy import loader
from prevatlas.settings.sources import BoundarySource, DataSource

if TYPE_CHECKING:
    from prevatlas.data.survey import Survey
    from prevatlas.settings.load.survey import LoadedSurvey


class SurveySettings(Settings, Context):
    """What every notebook takes that works on a survey's rows."""

    variable_lists: ClassVar[tuple[str, ...]] = ()
    """The parameters that name the variables of models."""

    data: DataSource
    boundaries: BoundarySource | None
    filters: dict[str, Any]

    def optional(self) -> frozenset[str]:
        """The variables that the survey may lack: those of our defaults, which cannot know what a survey asked.

        DHS's variables count even in a list that the user has edited. In a table, a name that the user typed must
        exist, so there a list counts only if it is unchanged.
        """
        optional = []
        for name in self.variable_lists:
            ours = re.findall(r"\w+", str(shipped_defaults(self.notebook)[name]))
            given = re.findall(r"\w+", str(getattr(self, name)))
            if not self.data.table or given == ours:
                optional += ours
        return frozenset(optional)

    def outcome_names(self) -> list[str]:
        """The variables to which ``better`` applies."""
        outcome = getattr(self, "outcome", None)
        return [outcome] if outcome else []

    def load(self) -> "LoadedSurvey":
        """The survey, placed on its map and filtered."""
        return loader("survey").load_survey(
            self.data, self.boundaries, self.filters, self, self.optional(), self.outcome_names()
        )


class OverviewSettings(SurveySettings):
    """The parameters of the overview, which gives a survey's direct estimates by area and by group."""

    notebook = "survey_overview"

    outcome: str
    variables: Listed[str] | None
    by: str | None

    def load(self) -> "LoadedSurvey":
        """The survey, with one grouping of each variable for all the report's tables."""
        return loader("overview").with_groupings(self, super().load())

    def described(self, survey: "Survey") -> list[str]:
        """The characteristics to tabulate: those asked for, or else the usual ones that the survey has."""
        return loader("overview").described(self, survey)

    def check(self) -> list[str]:
        """Notes on the survey and its outcome."""
        return loader("overview").check(self)


class SurveyFiles(Settings):
    """The files that a notebook with no settings class of its own may name."""

    data: DataSource
    boundaries: BoundarySource | None = None


def read_survey(data: dict[str, Any], boundaries: Any = None, filters: dict[str, Any] | None = None) -> "Survey":
    """Read the survey that a parameter file describes, for a notebook of your own.

    Args:
        data: a survey's ``data``, as in a parameter file.
        boundaries: its ``boundaries``, likewise.
        filters: the people to keep, as for ``Survey.where``.

    Returns:
        The survey, placed on its map.

    Examples:
        >>> import prevatlas as pa
        >>> data = {"table": "sample:simulated_villages", "x": "longitude", "y": "latitude", "crs": 4326}
        >>> pa.settings.read_survey(data, "sample:malawi").area
        'district'
    """
    files = SurveyFiles.checked({"data": data, "boundaries": boundaries})
    return loader("survey").load_survey(files.data, files.boundaries, filters or {}, Context()).survey
