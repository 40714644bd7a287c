"""Putting the weights of DHS's files on one scale.

Each file's weights average 1, and men are often interviewed in only a part of the households. Stacked as they come,
they would make the population mostly female. So each sex is scaled to its total in the household file, which lists
everyone; or, without that file, the sexes are given equal totals.
"""

import pandas as pd

SEXES = {1: "male", 2: "female"}
"""DHS's codes."""
WEIGHT_SCALE = 1e6
"""DHS stores a weight as a whole number, this many times too large."""


def pooled_weights(
    people: pd.DataFrame, members: pd.DataFrame | None, apart: bool, notes: list[str]
) -> tuple[pd.Series, pd.Series]:
    """The weight by which the interviewed stand for everyone, and the design weight, for all eligible people.

    ``members`` is the household file, and ``apart`` says that men and women came in separate files.
    """
    weight = people.get("weight", people.get("household_weight"))
    age = people.get("age", pd.Series(15, index=people.index))
    if members is None:
        if apart and people.sex.nunique() == 2:
            total_of_sex = weight.where(age <= 49, 0).groupby(people.sex).transform("sum")
            weight = weight / total_of_sex
            weight /= weight.mean()
            notes.append("With no household (PR) file, men and women aged 15–49 are weighted to equal totals.")
        return weight, weight
    design_weight = _design_weight(people, weight)
    slept_there = members.get("hv103", 1) == 1
    for code, sex in SEXES.items():
        rows = people.sex == sex
        if rows.any():
            same_ages = members.hv105.between(age[rows].min(), age[rows].max())
            alike = (members.hv104 == code) & same_ages & slept_there
            total = members.hv005[alike].astype(float).sum() / WEIGHT_SCALE
            weight = _scaled_to(total, weight, rows)
            design_weight = _scaled_to(total, design_weight, rows)
    return weight, design_weight


def _design_weight(people: pd.DataFrame, weight: pd.Series) -> pd.Series:
    """The weights without the adjustment for non-response that interview weights hold.

    Within each stratum and sex, the interviewed take their households' total, which undoes that adjustment. Those with
    no interview keep their household's weight.
    """
    cluster_mean = people.household_weight.groupby(level="cluster").transform("mean")
    household = people.household_weight.fillna(cluster_mean)
    groups = [people.sex, people.interviewed, people.stratum]
    household_total = household.groupby(groups, dropna=False).transform("sum")
    interview_total = weight.groupby(groups, dropna=False).transform("sum")
    rescaled = weight * (household_total / interview_total)
    return rescaled.where(people.interviewed == 1, household).fillna(0)


def _scaled_to(total: float, weight: pd.Series, rows: pd.Series) -> pd.Series:
    """The weights, with those of some ``rows`` scaled to add up to a ``total``."""
    return weight.mask(rows, weight * total / weight[rows].sum())
