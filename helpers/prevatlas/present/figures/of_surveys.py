"""Maps and charts of a survey and its direct estimates."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from prevatlas.data.background import content
from prevatlas.data.survey import Survey
from prevatlas.methods.areas import direct_areas
from prevatlas.present import words
from prevatlas.present.charts import bars, estimates_chart
from prevatlas.present.figures import of_areas
from prevatlas.present.style import described
from prevatlas.present.survey_map import SurveyMap, places_caption, shown_places
from prevatlas.present.tables.of_surveys import varying
from prevatlas.present.withholding import publishable

_MOST_GROUPS = 24
_MOST_VARIABLES = 18
_FEWEST_PLACES = 3


def overview(
    survey: Survey, overall: pd.DataFrame, by_area: pd.DataFrame | None, groups: pd.DataFrame, title: str
) -> Figure:
    """The map of the direct estimates; or, if there is none to draw, a chart of the groups.

    Args:
        survey: the people.
        overall: what ``direct_prevalence`` gives for everyone.
        by_area: what it gives by area, if the survey has areas.
        groups: what ``describe`` gives.
        title: what is measured, such as "HIV prevalence".

    Returns:
        The figure.
    """
    if survey.boundaries and by_area is not None and not by_area.withheld.all():
        caption = f"{title} by area, from the survey alone."
        if by_area.withheld.any():
            caption += " Grey areas were not sampled, or have too few people to show."
        return described(of_areas.areas(direct_areas(by_area, survey, "direct"), title), "overview", caption=caption)
    levels = varying(groups).head(_MOST_GROUPS)
    levels = levels.set_axis([f"{survey.label(name)}: {level}" for name, level in levels.index])
    rows = publishable(pd.concat([overall, levels]) if len(levels) else overall)
    return described(
        estimates_chart(rows, f"{title} (%)"), "overview", caption=f"{title} by group, with 95% intervals."
    )


def sample(survey: Survey, outcome: str) -> Figure | None:
    """Where the sample lies, and its unweighted share of an outcome there, if that gives no position away.

    Args:
        survey: the people.
        outcome: a yes-or-no variable.

    Returns:
        The figure, or None if there is nothing to draw.
    """
    y = survey.binary(outcome).to_numpy()
    places = shown_places(survey, y)
    if len(places) < _FEWEST_PLACES:
        return None
    typical = np.median(places.people)
    caption = f"{places_caption(survey, y)} With about {typical:.0f} {survey.noun} in each, its share is partly chance."
    figure = SurveyMap(survey).places(places, "Percent, unweighted", survey.high_is_good(outcome))
    return described(figure, "clusters", caption=caption)


def missing_values(survey: Survey) -> Figure | None:
    """The variables that are most often missing, if any is.

    Args:
        survey: the people.

    Returns:
        The figure, or None if there is nothing to draw.
    """
    shares = survey.frame[content(survey)].isna().mean().rename_axis("variable")
    worst = shares[shares > 0].sort_values(ascending=False, kind="stable").head(_MOST_VARIABLES)
    if worst.empty:
        return None
    figure = bars(worst.rename(survey.label), "Rows with no value (%)", limit=44)
    (ax,) = figure.axes
    ax.bar_label(ax.containers[0], list(worst.map(words.points)), padding=2, size=7.5)  # type: ignore[arg-type]
    ax.set_xlim(0, 110 * worst.iloc[0])
    return described(figure, "missing", tables={"missing": shares.to_frame("share_missing")})
