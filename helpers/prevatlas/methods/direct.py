"""Direct estimates: what a survey says of a group from that group's own respondents, with no model.

The estimate is the weighted share who are positive. Its variance comes from how much the clusters within each stratum
differ (see ``design.py``), or from the survey's replicate weights. The variance is then turned into an effective sample
size, and that into an interval which stays between 0 and 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype
from scipy import sparse
from scipy.special import stdtrit

from prevatlas.data.areas import WEIGHT_TOTAL
from prevatlas.data.rates import interval
from prevatlas.data.replicates import Replicates
from prevatlas.data.subject import HIGH_IS_GOOD
from prevatlas.data.survey import Survey, require_survey
from prevatlas.errors import InputError, count, some
from prevatlas.files.columns import as_categories, find_column
from prevatlas.methods import claims
from prevatlas.methods.association import independence_tests
from prevatlas.methods.design import centred_totals, kish_size
from prevatlas.methods.disclosure import MIN_PEOPLE, coarsened, withheld_among, withheld_rates
from prevatlas.methods.merging import Gate
from prevatlas.methods.terms.encoding import MAX_LEVELS
from prevatlas.methods.terms.usable import quoted, rows_left
from prevatlas.notes import Note, NoteKind, warn_of_checks

BRACKET_BELOW = 50
"""DHS's tables put an estimate in brackets if it rests on fewer people than this."""
_GROUPS_AT_ONCE = 200
"""Variances are found for this many groups at a time, to save memory."""
_MOST_LEVELS = 8
"""A numeric variable with more distinct values is taken as a measurement."""


def direct_prevalence(
    survey: Survey, outcome: str, by: str | Sequence[str] | None = None, *, weight: str | None = None
) -> pd.DataFrame:
    """Estimate the prevalence in each group as the weighted share Σ w y / Σ w.

    The standard error is by linearisation, or from the survey's replicate weights. Intervals are on the logit scale,
    with Student's t on the group's clusters minus strata. Where that cannot be (no positives, no negatives, or a single
    cluster) they rest on Kish's effective sample size.

    Args:
        survey: the people.
        outcome: a yes-or-no variable.
        by: one or several variables that define the groups.
        weight: a column to use in place of the survey's weights.

    Returns:
        A row for each group, with ``estimate``, ``std_error``, ``lower`` and ``upper``; the unweighted counts ``n``,
        ``positive`` and ``clusters``; and ``effective_n``, ``design_effect`` and the relative error ``cv``.
        ``reliability`` is DHS's rule on ``n``: ``suppress`` below 25, ``caution`` below 50, else ``ok``.
        ``withheld`` marks the groups that reports hide: those under 25, and another if subtraction would reveal them.
        This table keeps every value. ``attrs["warnings"]`` counts the rows left out, and a loss over 5% is also a
        Python warning.

    Examples:
        >>> import prevatlas as pa
        >>> survey = pa.simulate_survey(clusters=60, women=1500).survey().where(consented=1)
        >>> pa.direct_prevalence(survey, "hiv", by="sex").index.tolist()
        ['male', 'female']
    """
    table, notes = direct_table(survey, outcome, by, weight)
    warn_of_checks(notes)
    table.attrs["warnings"] = notes
    return table


def direct_table(
    survey: Survey, outcome: str, by: str | Sequence[str] | None = None, weight: str | None = None
) -> tuple[pd.DataFrame, list[Note]]:
    """The table of ``direct_prevalence`` and its notes, for a caller that passes the notes on itself."""
    require_survey(survey)
    y = survey.binary(outcome).to_numpy()
    weights = survey.weights(outcome) if weight is None else survey.column(weight).astype(float).fillna(0).to_numpy()
    variables = [by] if isinstance(by, str) else list(by or [])
    groups, names = group_codes(survey, variables)

    title = f"The estimate of {quoted(survey, outcome)}"
    if by:
        title += " by area" if by == survey.area else f" by {some(variables)}"
    no_group = "no area" if by == survey.area else f"no value for {some(variables)}"
    reasons = {f"no value for '{outcome}'": np.isnan(y), "no weight": ~(weights > 0), no_group: groups < 0}
    used, notes = rows_left(survey, reasons, title, outcome=outcome)
    if not used.any():
        raise InputError(f"No row has a value for '{outcome}' and a weight. Check the filters.")

    # Replicate weights belong to the survey's main weight, and to no other.
    has_main_weight = weight is None and np.array_equal(survey.weights(), weights)
    sample = _Sample(survey, used, y[used], weights[used], groups[used], names)
    table = sample.estimates(survey.replicates if has_main_weight else None)
    table["reliability"] = np.select([table.n < MIN_PEOPLE, table.n < BRACKET_BELOW], ["suppress", "caution"], "ok")
    table["withheld"] = withheld_among(groups[~np.isnan(y) & (weights > 0)], len(names))
    table = claims.marked(table, survey.high_is_good(outcome))

    with_one_cluster = (table.clusters == 1).sum()
    if with_one_cluster:
        text = (
            f"{count(with_one_cluster, 'group has', 'groups have')} one cluster only: such intervals ignore clustering"
            " and are too narrow."
        )
        notes.append(Note(text, NoteKind.SINGLE_CLUSTER))
    return table, notes


@dataclass
class _Sample:
    """The ``rows`` of a survey that an estimate uses, with the outcome, weight and group number of each."""

    survey: Survey
    rows: np.ndarray
    y: np.ndarray
    weights: np.ndarray
    groups: np.ndarray
    names: pd.Index

    def total(self, values: np.ndarray | None = None) -> np.ndarray:
        """Each group's sum of the values, or its number of rows."""
        return np.bincount(self.groups, values, len(self.names))

    def share(self, weights: np.ndarray) -> np.ndarray:
        """Each group's share of positives under these weights."""
        return self.total(weights * self.y) / self.total(weights)

    @np.errstate(divide="ignore", invalid="ignore")  # an empty group's figures are blank
    def estimates(self, replicates: Replicates | None) -> pd.DataFrame:
        """Each group's estimate, interval and sample sizes."""
        n = self.total()
        p = self.share(self.weights)
        clusters = self.survey.design.cluster.to_numpy()[self.rows]
        design = pd.DataFrame({"cluster": clusters, "stratum": self.survey.cluster_strata[clusters]})
        distinct = design.groupby(self.groups).nunique().reindex(range(len(n)), fill_value=0)
        if replicates:
            variance = self._replicate_variance(p, replicates)
            design_df = replicates.df
        else:
            variance = self._linearised_variance(p, clusters)
            design_df = (distinct.cluster - distinct.stratum).clip(lower=1)
        variance[n == 0] = np.nan

        # With one cluster, or with one outcome for everyone, the sample shows no variance to go by.
        has_variance = (distinct.cluster > 1) & (variance > 1e-24)
        kish_n = kish_size(self.total(self.weights), self.total(self.weights**2))
        effective_n = np.where(has_variance, p * (1 - p) / variance, kish_n)
        df = np.where(has_variance, design_df, np.maximum(n - 1, 1))
        lower, upper = interval(p, effective_n, stdtrit(df, 0.975))
        columns = {
            "estimate": p,
            "std_error": np.sqrt(variance),
            "lower": lower,
            "upper": upper,
            "n": n,
            "positive": self.total(self.y).astype(int),
            "clusters": distinct.cluster.to_numpy(),
            "effective_n": effective_n,
            "design_effect": np.where(has_variance, variance * (n - 1) / (p * (1 - p)), np.nan),
            "cv": np.where(has_variance, np.sqrt(variance) / p, np.nan),
        }
        return pd.DataFrame(columns, index=self.names)

    def _linearised_variance(self, p: np.ndarray, clusters: np.ndarray) -> np.ndarray:
        """The variance of each share ``p``, from how far each cluster pulls it up or down."""
        strata = self.survey.cluster_strata
        influence = self.weights * (self.y - p[self.groups]) / self.total(self.weights)[self.groups]
        by_cluster = sparse.csc_array((influence, (clusters, self.groups)), shape=(len(strata), len(p)))
        variances = []
        for first in range(0, len(p), _GROUPS_AT_ONCE):
            block = by_cluster[:, first : first + _GROUPS_AT_ONCE].toarray()
            variances.append((centred_totals(block, strata) ** 2).sum(axis=0))
        return np.concatenate(variances)

    def _replicate_variance(self, p: np.ndarray, replicates: Replicates) -> np.ndarray:
        """The variance of each share ``p``, from how it moves under each set of replicate weights."""
        # Replicate × group, and blank where a replicate lacks the group.
        shares = np.array([self.share(self.survey.frame[name].to_numpy()[self.rows]) for name in replicates.columns])
        centre = np.nansum(shares, axis=0) / np.isfinite(shares).sum(axis=0) if replicates.centred else p
        return replicates.scales @ np.nan_to_num(shares - centre) ** 2


def group_codes(survey: Survey, names: list[str]) -> tuple[np.ndarray, pd.Index]:
    """Each row's group as a number, or -1; and the groups. Areas of the map with no rows are groups too."""
    if not names:
        return np.zeros(len(survey), dtype=int), pd.Index(["All"], name="group")
    keys = []
    for name in names:
        values = survey.column(name)
        if not (is_numeric_dtype(values) or isinstance(values.dtype, pd.CategoricalDtype)):
            values = as_categories(values)
        keys.append(values.rename(name))
    is_area = len(names) == 1 and find_column(survey.frame, names[0]) in (survey.area, "area")
    grouped = survey.design.groupby(keys, observed=not is_area)
    index = grouped.size().index
    if is_area or isinstance(index, pd.CategoricalIndex):
        index = pd.Index(list(index), name=names[0])
        return index.get_indexer(keys[0].astype(object)), index
    return grouped.ngroup().fillna(-1).to_numpy(dtype=int), index


def with_result(survey: Survey, outcome: str) -> np.ndarray:
    """Which rows have a value for the outcome, and a weight."""
    return survey.binary(outcome).notna().to_numpy() & (survey.weights(outcome) > 0)


def is_withheld(table: pd.DataFrame) -> pd.Series:
    """Which rows of a table of direct estimates may not be shown."""
    return (table.n < MIN_PEOPLE) | table.get("withheld", False)


def suppressed(table: pd.DataFrame) -> pd.DataFrame:
    """The table as it may be published: only the sample size remains of a group that is withheld."""
    hidden = is_withheld(table)
    results = table.columns.difference(["n", "clusters", "reliability", "withheld", HIGH_IS_GOOD], sort=False)
    return table.assign(**{name: table[name].mask(hidden) for name in results})


def shown_rates(rates: pd.DataFrame) -> pd.DataFrame:
    """An area model's direct estimates as they may be published, with the number of people as ``n``."""
    table = rates.assign(n=rates.people, withheld=withheld_rates(rates))
    return suppressed(table.drop(columns=["people", WEIGHT_TOTAL], errors="ignore"))


def hides_people(survey: Survey, outcome: str) -> bool:
    """Whether reports withhold an area of a weighted survey.

    Its overall figures are then ``coarsened``, and no unweighted count is given: that would be a second equation in the
    withheld areas' results.
    """
    if not (survey.area and survey.weight):
        return False
    area, names = group_codes(survey, [survey.area])
    area = area[survey.column(outcome).notna().to_numpy() & (survey.weights(outcome) > 0)]
    withheld = withheld_among(area, len(names))
    return bool(withheld[area[area >= 0]].any())


def overall_estimate(survey: Survey, outcome: str) -> pd.Series:
    """The direct estimate for everyone, as reports may give it."""
    table, _ = direct_table(survey, outcome)
    overall = table.iloc[0]
    return coarsened(overall) if hides_people(survey, outcome) else overall


def association(survey: Survey, outcome: str, variable: str) -> dict[str, float]:
    """Test whether an outcome is independent of a variable.

    ``p_value`` is Rao and Scott's second-order F test, which allows for the design. ``pearson_p_value`` is
    the unweighted chi-squared test that the papers print; it rejects too often in a cluster sample.
    """
    used = with_result(survey, outcome) & survey.column(variable).notna().to_numpy()
    return independence_tests(
        y=survey.binary(outcome).to_numpy()[used],
        level=as_categories(survey.column(variable)[used]).cat.codes.to_numpy(dtype=int),
        weights=survey.weights(outcome)[used],
        clusters=survey.design.cluster.to_numpy()[used],
        strata=survey.cluster_strata,
    )


def describe(survey: Survey, outcome: str, variables: Sequence[str]) -> pd.DataFrame:
    """Tabulate the prevalence at each level of each variable, and test whether the levels differ.

    A measurement is cut in fourths, and levels are merged where they would disclose under 25 people.

    Args:
        survey: the people.
        outcome: a yes-or-no variable.
        variables: the characteristics to tabulate.

    Returns:
        A row for each variable and level, with the columns of ``direct_prevalence`` and the variable's two tests.
        ``p_value`` is Rao and Scott's, which allows for the design. ``pearson_p_value`` ignores it.

    Examples:
        >>> import prevatlas as pa
        >>> survey = pa.simulate_survey(clusters=60, women=1500).survey()
        >>> pa.describe(survey, "hiv", ["sex", "residence"]).index[-1]
        ('residence', 'rural')
    """
    measured = with_result(survey, outcome)
    tables = {}
    for name, levels in safe_levels(survey, measured, variables).items():
        if levels[measured].isna().all():
            continue
        if set(levels.cat.categories) == {"0", "1"}:
            levels = levels.cat.rename_categories({"0": "no", "1": "yes"})
        with_levels = survey.assign(_level=levels)
        table, _ = direct_table(with_levels, outcome, "_level")
        tables[name] = table.assign(**association(with_levels, outcome, "_level"))
    return pd.concat(tables, names=["variable", "level"]) if tables else pd.DataFrame()


def safe_levels(survey: Survey, rows: np.ndarray, variables: Sequence[str], by: str | None = None) -> pd.DataFrame:
    """The variables with their levels merged, so that one report may tabulate these rows by all of them.

    The tables are safe beside the report's table of areas, and also within each level of ``by``.
    """
    areas = group_codes(survey, [survey.area])[0] if survey.area else None
    gate = Gate(rows, areas)
    safe = {}
    if by:
        safe[by] = gate.merged(as_categories(survey.column(by)))
    for name in variables:
        if name in survey.tabulated:
            safe[name] = survey.tabulated[name]
        elif name not in safe:
            safe[name] = gate.merged(_few_levels(survey, name), within=safe[by] if by else None)
    return pd.DataFrame(safe, index=survey.frame.index)


def _few_levels(survey: Survey, name: str) -> pd.Series:
    """A variable's levels for a table. There may be no more than a model allows: so many are usually ids."""
    levels = readable_levels(survey.column(name))
    size = len(levels.cat.categories)
    if size > MAX_LEVELS:
        raise InputError(f"'{name}' has {size:,} levels; a table takes up to {MAX_LEVELS}. Group them, or remove it.")
    return levels


def readable_levels(values: pd.Series) -> pd.Series:
    """Categories for a table: no and yes for 0 and 1, and fourths for a measurement."""
    if is_numeric_dtype(values) and set(values.dropna().unique()) <= {0, 1}:
        return values.map({0: "no", 1: "yes"}).astype("category")
    if is_numeric_dtype(values) and values.nunique() > _MOST_LEVELS:
        fourth = pd.qcut(values, 4, labels=False, duplicates="drop")
        titles = {number: f"{part.min():,.6g} to {part.max():,.6g}" for number, part in values.groupby(fourth)}
        return pd.Series(pd.Categorical(fourth.map(titles), list(titles.values())), index=values.index)
    return as_categories(values)
