"""Effective sample sizes that hold where an area has only one or two clusters.

People in one cluster tend to be alike, so an area's sample is worth fewer independent people than it has. An area's
own clusters are too few to say how many fewer. So one correlation within clusters is estimated from all areas, and
each area's effective size follows from that, its weights and the sizes of its clusters.

The tables here add up three things: ``mass`` is the weights, ``cases`` the weights times the outcome, and ``squares``
the squared weights. A *cell* is the part of one cluster that lies in one area.
"""

import numpy as np
import pandas as pd

from prevatlas.data.survey import Survey
from prevatlas.methods.design import kish_size

_NESTED = 0.8  # a stratum lies within an area that has this share of its clusters
_FEWEST_DEGREES_OF_FREEDOM = 10
_TYPICAL_CORRELATION = 0.03  # only weighs the cells against each other
_ITERATIONS = 20


def weighted_rows(
    survey: Survey, area: np.ndarray, y: np.ndarray, weights: np.ndarray, people: np.ndarray | float = 1.0
) -> pd.DataFrame:
    """Tabulate the rows that have an area, a weight and an outcome. The index is their position in the survey."""
    rows = pd.DataFrame({"area": area, "cluster": survey.design.cluster.to_numpy(), "mass": weights * people})
    rows["cases"] = rows.mass * y
    rows["squares"] = rows.mass * weights
    return rows[(area >= 0) & (weights > 0) & ~np.isnan(y)]


def effective_sizes(
    survey: Survey,
    area: np.ndarray,
    y: np.ndarray,
    weights: np.ndarray,
    people: np.ndarray | float = 1.0,
    kind: np.ndarray | None = None,
) -> tuple[pd.DataFrame, float]:
    """Estimate each sampled area's prevalence and effective sample size.

    Args:
        survey: gives the rows' clusters.
        area: each row's area as a number, or -1.
        y: each row's outcome, or the share of its ``people`` who have it.
        weights: the weight of each person.
        people: how many people each row counts.
        kind: each row's kind of place, if differences between kinds are allowed for and so are not sampling error.

    Returns:
        ``estimate`` and ``effective_n`` by the area's number, and the correlation within clusters.
    """
    cells = weighted_rows(survey, area, y, weights, people).groupby(["area", "cluster"], as_index=False).sum()
    cells["stratum"] = survey.cluster_strata[cells.cluster]
    cells["kind"] = 0
    if kind is not None:
        kind_of_cluster = pd.Series(kind).groupby(survey.design.cluster.to_numpy()).first()
        cells["kind"] = cells.cluster.map(kind_of_cluster).fillna(-1)
    correlation = _correlation(cells) if len(cells) else 0.0
    cells["variance"] = cells.squares + correlation * (cells.mass**2 - cells.squares)  # of cases, over p (1 − p)
    totals = cells.groupby("area").sum()
    sizes = pd.DataFrame(
        {"estimate": totals.cases / totals.mass, "effective_n": kish_size(totals.mass, totals.variance)}
    )
    return sizes, correlation


def lie_below_strata(survey: Survey, area: np.ndarray) -> bool:
    """Say whether most clusters are in strata that spread over several areas."""
    rows = pd.DataFrame({"area": area, "cluster": survey.design.cluster.to_numpy()})
    cells = rows[area >= 0].drop_duplicates()
    cells["stratum"] = survey.cluster_strata[cells.cluster]
    return _is_nested(cells).mean() < 0.5


def _is_nested(cells: pd.DataFrame) -> pd.Series:
    """Say whether each cell's stratum lies within its area, but for a few positions displaced over the border."""
    in_both = cells.groupby(["area", "stratum"]).cluster.transform("size")
    in_stratum = cells.groupby("stratum").cluster.transform("size")
    return in_both / in_stratum >= _NESTED


def _comparison_groups(cells: pd.DataFrame) -> np.ndarray:
    """Number the groups of cells that are taken to have the same true prevalence.

    These are the cells of one area and kind, and a stratum that lies within an area has a mean of its own. If that
    leaves too few comparisons, the groups are widened. Where hardly any area has two clusters, all areas are compared,
    which errs on the safe side.
    """
    nested_stratum = cells.stratum.where(_is_nested(cells), -1)
    for keys in (["area", "kind", nested_stratum], ["area", "kind"], ["kind"]):
        groups = cells.groupby(keys)
        if len(cells) - groups.ngroups >= _FEWEST_DEGREES_OF_FREEDOM:
            break
    return groups.ngroup().to_numpy()


def _correlation(cells: pd.DataFrame) -> float:
    """Estimate the correlation within clusters by the method of moments, from how the cells of one group differ.

    A cell's prevalence has the variance p (1 − p) (independent + correlation × clustered). So its squared residual
    has a mean that is linear in the correlation. The estimate of p (1 − p) itself depends a little on the
    correlation, so the two are found in turn.
    """
    group = _comparison_groups(cells)

    def group_total(values: np.ndarray) -> np.ndarray:
        return np.bincount(group, values)[group]

    mass, cases, squares = cells[["mass", "cases", "squares"]].to_numpy().T
    share = mass / group_total(mass)
    p = group_total(cases) / group_total(mass)
    independent = squares / mass**2
    clustered = 1 - independent

    def residual_variance(variance: np.ndarray) -> np.ndarray:
        """Turn the cells' variances into those of their differences from their group's mean."""
        return variance * (1 - 2 * share) + group_total(share**2 * variance)

    # Large clusters say most about the correlation, and a cell that is alone in its group says nothing.
    has_company = np.bincount(group)[group] > 1
    weight = has_company / (independent + _TYPICAL_CORRELATION * clustered) ** 2 * clustered
    observed = weight @ (cases / mass - p) ** 2
    correlation = 0.0
    for _ in range(_ITERATIONS):
        variance_of_mean = group_total(share**2 * (independent + correlation * clustered))
        person_variance = p * (1 - p) / np.maximum(1 - variance_of_mean, 0.1)
        intercept = weight @ (person_variance * residual_variance(independent))
        slope = weight @ (person_variance * residual_variance(clustered))
        correlation = float(np.clip((observed - intercept) / slope, 0, 1)) if slope > 0 else 0.0
    return correlation
