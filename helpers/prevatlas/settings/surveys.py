"""The parameters that survey notebooks share, and those of the overview."""

import re
from typing import TYPE_CHECKING, Any, ClassVar

from prevatlas.data.subject import Context
from prevatlas.resources import shipped
from prevatlas.schema import Listed
from prevatlas.settings.base import Settings
from prevatlas.settings.defaults import read_parameters_cell
from prevatlas.settings.sources import BoundarySource, DataSource

if TYPE_CHECKING:
    from prevatlas.settings.loading import LoadedSurvey


class SurveySettings(Settings, Context):
    data: DataSource
    boundaries: BoundarySource | None
    filters: dict[str, Any]
    default_variables: ClassVar[tuple[str, ...]] = ()
    """A shipped notebook, then those of its parameters that name the variables of models."""

    def optional(self) -> frozenset[str]:
        """The names that come from our defaults, which cannot know what a survey asked. DHS's variables count
        even in a list that the user has edited; in a table, a name that the user typed must exist."""
        if not self.default_variables:
            return frozenset()
        notebook, *names = self.default_variables
        defaults = read_parameters_cell(shipped("notebooks") / f"{notebook}.ipynb").defaults
        pairs = ([re.findall(r"\w+", str(v)) for v in (defaults[name], getattr(self, name))] for name in names)
        return frozenset(word for ours, given in pairs if not self.data.table or given == ours for word in ours)

    def load(self) -> "LoadedSurvey":
        """The survey, placed on its map and filtered."""
        from prevatlas.settings.loading import load_survey

        loaded = load_survey(self.data, self.boundaries, self.filters, self)
        loaded.survey.optional = self.optional()
        return loaded


class OverviewSettings(SurveySettings):
    outcome: str
    variables: Listed[str] | None
    by: str | None

    def load(self) -> "LoadedSurvey":
        """The survey, with one grouping of each variable for all the report's tables."""
        from prevatlas.data.background import usual_variables
        from prevatlas.files.columns import find_column, refuse_shared
        from prevatlas.methods.direct import safe_levels, with_result

        loaded = super().load()
        survey = loaded.survey
        names = usual_variables(survey, self.outcome) if self.variables is None else self.variables
        if self.by:
            roles = {"outcome": self.outcome, "by": self.by}
            refuse_shared({role: find_column(survey.frame, name) for role, name in roles.items()}, "Parameters")
            survey.split(self.by)  # refuses too many levels
        survey.tabulated = safe_levels(survey, with_result(survey, self.outcome), names, self.by)
        return loaded

    def check(self) -> list[str]:
        from prevatlas.methods.direct import direct_table

        survey = self.load().survey
        return [*survey.notes, *direct_table(survey, self.outcome)[1]]
