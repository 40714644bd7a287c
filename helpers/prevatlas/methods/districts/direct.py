"""``area_table``: a survey's direct estimates by area, with all that the area model needs to smooth them."""

import numpy as np
import pandas as pd

from prevatlas.data.areas import WEIGHT_TOTAL
from prevatlas.data.population import urban_shares
from prevatlas.data.survey import Survey, require_survey
from prevatlas.data.whom import WHOM, filters_as_text
from prevatlas.errors import InputError
from prevatlas.methods import claims
from prevatlas.methods.direct import direct_table, group_codes
from prevatlas.methods.districts import towns
from prevatlas.methods.districts.sample_sizes import effective_sizes, lie_below_strata, weighted_rows
from prevatlas.notes import Note, NoteKind, warn_of_checks


def area_table(survey: Survey, outcome: str, urban_share: pd.Series | None = None) -> pd.DataFrame:
    """Estimate each area's prevalence from its own respondents, with an effective sample size.

    An area's own variance rests on few clusters, and is smallest where its estimate is low by chance. So the
    effective sample comes from the area's weights and cluster sizes, and one correlation within clusters that is
    estimated from all areas.

    Args:
        survey: the people, with their areas.
        outcome: a yes-or-no variable.
        urban_share: by area, the share of its people who live in towns. Each estimate is carried from its sample's
            share to this one, which ``fit_area_model`` then uses as a covariate. Give it when the areas are smaller
            than the survey's strata. The estimate before that is kept as ``survey_as_sampled``.

    Returns:
        One row per area. ``survey`` is the weighted share, and ``survey_tested`` its effective sample size.
        ``survey_positive``, the effective cases, shows that the shares are proportions, and ``whom`` holds any
        filters. The table holds all that ``fit_area_model`` needs, so it can be saved, joined or stacked.

    Examples:
        >>> import prevatlas as pa
        >>> import pandas as pd
        >>> people = pd.DataFrame(
        ...     {
        ...         "district": ["North"] * 40 + ["South"] * 40,
        ...         "cluster": [1] * 20 + [2] * 20 + [3] * 20 + [4] * 20,
        ...         "hiv": [1, 0, 0, 0] * 10 + [1, 0] * 20,
        ...     }
        ... )
        >>> table = pa.area_table(pa.Survey(people, cluster="cluster", area="district"), "hiv")
        >>> table.survey.to_dict()
        {'North': 0.25, 'South': 0.5}
    """
    require_survey(survey)
    if not survey.area:
        raise InputError("The survey has no areas. Give 'boundaries', or use survey.with_areas first.")
    direct, direct_notes = direct_table(survey, outcome, survey.area)
    table = with_sizes(direct, survey, survey.area, survey.binary(outcome).to_numpy(), survey.weights(outcome))
    table = claims.marked(table, survey.high_is_good(outcome))
    notes = [note for note in direct_notes if note.kind == NoteKind.LOSS]
    notes += table.attrs["notes"]
    if urban_share is not None:
        table = towns.carried(table, urban_shares(urban_share, table.index, survey.boundaries))
        notes += towns.carried_notes(table)
    notes += towns.unbalanced(table)
    warn_of_checks(notes)
    table.attrs["notes"] = notes
    return table


def with_sizes(estimates: pd.DataFrame, survey: Survey, by: str, y: np.ndarray, weights: np.ndarray) -> pd.DataFrame:
    """Make an area table from ``estimates`` of the weighted mean of ``y``, for the areas in the column ``by``."""
    area, names = group_codes(survey, [by])
    rows = weighted_rows(survey, area, y, weights)
    sizes, correlation = effective_sizes(survey, area, y, weights)
    table = pd.DataFrame(index=estimates.index.rename("area"))
    table["survey"] = estimates.estimate
    table["survey_tested"] = sizes.effective_n.set_axis(names[sizes.index])
    table["n"] = estimates.n
    table["survey_withheld"] = estimates.withheld
    table["survey_positive"] = table.survey * table.survey_tested
    table[WEIGHT_TOTAL] = pd.Series(np.bincount(rows.area, rows.mass, len(names)), names)

    urban = towns.is_urban(survey)
    residents = rows.assign(urban=urban[rows.index]).dropna()
    if residents.urban.nunique() == 2:
        facts = towns.urban_facts(residents)
        given_residence, _ = effective_sizes(survey, area, y, weights, kind=urban)
        facts[towns.TESTED_GIVEN_RESIDENCE] = given_residence.effective_n
        table = table.join(facts.set_axis(names[facts.index]))
        if towns.differ_from_country(residents) and lie_below_strata(survey, area):
            table[towns.NEEDS_SHARE] = 1

    if survey.whom:
        table[WHOM] = filters_as_text(survey.whom)
    if survey.simulated:
        table["simulated"] = True
    text = f"Sampling variances use one correlation within clusters for all areas: {correlation:.3f}."
    table.attrs = {"notes": [Note(text, NoteKind.DESIGN)]}
    return table
