"""Putting the weights of DHS's files on one scale.

Each file's weights average 1, and men are often interviewed in only a part of the households. Stacked as
they come, they would make the population mostly female.
"""

import pandas as pd


def pooled_weights(
    people: pd.DataFrame, members: pd.DataFrame | None, apart: bool, notes: list[str]
) -> dict[str, pd.Series]:
    """``weight``, by which the interviewed stand for everyone, and ``design_weight``, for all eligible people.

    ``apart`` says that men and women came in separate files.
    """
    sexes = people.sex.dropna().unique()
    weight = people.get("weight", people.get("household_weight"))
    age = people.get("age", pd.Series(15, index=people.index))
    if members is None:
        if len(sexes) == 2 and apart:
            weight = weight / weight.where(age <= 49, 0).groupby(people.sex).transform("sum")
            weight /= weight.mean()
            notes.append("With no household (PR) file, men and women aged 15–49 are weighted to equal totals.")
        return {"weight": weight, "design_weight": weight}
    # Within each stratum the interviewed take their households' total, which undoes the adjustment for
    # non-response that interview weights hold. Those with no interview keep their household's weight.
    household = people.household_weight.fillna(people.household_weight.groupby(level="cluster").transform("mean"))
    cells = [people.sex, people.interviewed, people.stratum]
    ratio = household.groupby(cells, dropna=False).transform("sum") / weight.groupby(cells, dropna=False).transform(
        "sum"
    )
    design = (weight * ratio).where(people.interviewed == 1, household).fillna(0)
    present = members[members.get("hv103", pd.Series(1, index=members.index)) == 1]
    for code, sex in enumerate(["male", "female"], 1):
        own = people.sex == sex
        if own.any():
            alike = (present.hv104 == code) & present.hv105.between(age[own].min(), age[own].max())
            total = present.hv005[alike].astype(float).sum() / 1e6
            weight = weight.mask(own, weight * total / weight[own].sum())
            design = design.mask(own, design * total / design[own].sum())
    return {"weight": weight, "design_weight": design}
