"""Which of a survey's variables describe its people."""

from prevatlas.data.survey import Survey

USUAL = [
    "sex",
    "age_group",
    "residence",
    "region",
    "education_level",
    "wealth_quintile",
    "marital_status",
    "religion",
    "household_head",
    "working",
    "tested",
    "sti",
    "partners",
]
"""DHS's background variables, in the order in which reports show them."""
_BOOKKEEPING = {
    "site_row",
    "total_of",
    "simulated",
    "area",
    "cluster",
    "psu",
    "design_weight",
    "hiv_weight",
    "in_test_subsample",
}
_MOST_LEVELS = 12
"""A column with more distinct values than this may hold ids."""


def content(survey: Survey) -> list[str]:
    """List the variables that can be read, and are not part of the design or of the survey's own bookkeeping."""
    left_out = {survey.x, survey.y, survey.cluster, survey.weight, survey.stratum, survey.area} | _BOOKKEEPING
    left_out.update(survey.frame.attrs.get("unreadable", ()))
    if survey.replicates:
        left_out.update(survey.replicates.columns)
    return [name for name in survey.frame if name not in left_out]


def usual_variables(survey: Survey, outcome: str) -> list[str]:
    """List DHS's background variables; or, for another table, up to ten columns that cannot be ids."""
    names = [name for name in content(survey) if name != survey.column(outcome).name]
    if survey.files is not None:
        return [name for name in USUAL if name in names]
    return [name for name in names if 1 < survey.frame[name].nunique() <= _MOST_LEVELS][:10]
