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


def content(survey: Survey) -> list[str]:
    design = {survey.x, survey.y, survey.cluster, survey.weight, survey.stratum, survey.area} | _BOOKKEEPING
    design |= set(survey.replicates.columns if survey.replicates else ())
    return [name for name in survey.frame if name not in design | survey.frame.attrs.get("unreadable", {}).keys()]


def usual_variables(survey: Survey, outcome: str) -> list[str]:
    """DHS's background variables; for another table, up to ten columns that cannot be ids."""
    names = [name for name in content(survey) if name != survey.column(outcome).name]
    if survey.files is not None:
        return [name for name in USUAL if name in names]
    return [name for name in names if 1 < survey.frame[name].nunique() <= 12][:10]
