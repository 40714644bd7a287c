"""Design-based estimates and tests."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import chdtrc, fdtrc, stdtrit

from prevatlas.data.rates import interval
from prevatlas.data.survey import Survey, require_survey
from prevatlas.errors import InputError, count
from prevatlas.files.columns import as_categories, find_column
from prevatlas.methods.design import centred_totals, design_covariance, design_df
from prevatlas.methods.disclosure import MIN_PEOPLE, Gate, coarsened, withheld_groups, withheld_rates
from prevatlas.methods.terms.usable import quoted, rows_left
from prevatlas.notes import Note, NoteKind, warn_of_checks

SUPPRESS_BELOW = MIN_PEOPLE
BRACKET_BELOW = 50


def direct_prevalence(
    survey: Survey, outcome: str, by: str | Sequence[str] | None = None, *, weight: str | None = None
) -> pd.DataFrame:
    """The weighted share Σ w y / Σ w in each group, with its standard error by linearisation, or from the
    survey's replicate weights.

    Intervals are on the logit scale, with Student's t on the group's clusters minus strata. Where that
    cannot be (no positives, no negatives, or a single cluster) they rest on Kish's effective sample size.
    ``reliability`` is DHS's rule on the unweighted ``n``: ``suppress`` below 25, ``caution`` below 50, else
    ``ok``. ``withheld`` marks the groups that reports hide: those under 25, and another if subtraction would
    reveal them. This table keeps every value. ``attrs["warnings"]`` counts the rows left out, and a loss
    over 5% is also a Python warning.

    Args:
        survey: the people.
        outcome: a yes-or-no variable.
        by: one or several variables that define the groups.
        weight: a column to use in place of the survey's weights.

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
    w = survey.weights(outcome) if weight is None else survey.column(weight).astype(float).fillna(0).to_numpy()
    codes, index = group_codes(survey, [by] if isinstance(by, str) else list(by or []))
    grouping, lacking = ("area", "no area") if by == survey.area else (f"'{by}'", f"no value for '{by}'")
    reasons = {f"no value for '{outcome}'": np.isnan(y), "no weight": ~(w > 0), lacking: codes < 0}
    used, notes = rows_left(
        survey, reasons, f"The estimate of {quoted(survey, outcome)}" + (f" by {grouping}" if by else "")
    )
    if not used.any():
        raise InputError(f"No row has a value for '{outcome}' and a weight. Check the filters.")
    ungrouped = int((~np.isnan(y) & (w > 0) & (codes < 0)).sum())
    y, w, codes, clusters = y[used], w[used], codes[used], survey.design.cluster.to_numpy()[used]
    strata, size = survey.cluster_strata, len(index)

    def total(values: np.ndarray | None) -> np.ndarray:
        return np.bincount(codes, values, size)

    with np.errstate(divide="ignore", invalid="ignore"):
        n, mass = total(None), total(w)
        p = total(w * y) / mass
        influence = sparse.csc_array((w * (y - p[codes]) / mass[codes], (clusters, codes)), shape=(len(strata), size))
        blocks = (centred_totals(influence[:, k : k + 200].toarray(), strata) for k in range(0, size, 200))
        variance = np.where(n > 0, np.concatenate([(block**2).sum(axis=0) for block in blocks]), np.nan)
        replicates = (
            survey.replicates if weight is None and np.array_equal(survey.weights(), survey.weights(outcome)) else None
        )
        if replicates:
            columns = (survey.frame[name].to_numpy()[used] for name in replicates.columns)
            again = np.array([total(each * y) / total(each) for each in columns])  # NaN where one lacks the group
            centre = np.nansum(again, axis=0) / np.isfinite(again).sum(axis=0) if replicates.centred else p
            variance = np.where(n > 0, replicates.scales @ np.nan_to_num(again - centre) ** 2, np.nan)
        cells = pd.DataFrame({"group": codes, "cluster": clusters, "stratum": strata[clusters]})
        distinct = cells.groupby("group").nunique().reindex(range(size), fill_value=0)
        estimable = (distinct.cluster.to_numpy() > 1) & (variance > 1e-24)
        effective = np.where(estimable, p * (1 - p) / variance, mass**2 / total(w**2))
        design = replicates.df if replicates else np.maximum(distinct.cluster - distinct.stratum, 1)
        df = np.where(estimable, design, np.maximum(n - 1, 1))
        lower, upper = interval(p, effective, stdtrit(df, 0.975))
        table = {
            "estimate": p,
            "std_error": np.sqrt(variance),
            "lower": lower,
            "upper": upper,
            "n": n,
            "positive": total(y).astype(int),
            "clusters": distinct.cluster.to_numpy(),
            "effective_n": effective,
            "design_effect": np.where(estimable, variance * (n - 1) / (p * (1 - p)), np.nan),
            "cv": np.where(estimable, np.sqrt(variance) / p, np.nan),
            "reliability": np.select([n < SUPPRESS_BELOW, n < BRACKET_BELOW], ["suppress", "caution"], "ok"),
            "withheld": withheld_groups(n, ungrouped),
        }
    result = pd.DataFrame(table, index=index)
    if single := int((distinct.cluster == 1).sum()):
        text = (
            f"{count(single, 'group has', 'groups have')} one cluster only: such intervals ignore clustering and are"
            " too narrow."
        )
        notes.append(Note(text, NoteKind.SINGLE_CLUSTER))
    return result, notes


def group_codes(survey: Survey, names: list[str]) -> tuple[np.ndarray, pd.Index]:
    """Each row's group, or -1, and the groups. Areas of the map with no rows are groups too."""
    if not names:
        return np.zeros(len(survey), dtype=int), pd.Index(["All"], name="group")
    keys = []
    for name in names:
        values = survey.column(name)
        keep = pd.api.types.is_numeric_dtype(values) or isinstance(values.dtype, pd.CategoricalDtype)
        keys.append((values if keep else as_categories(values)).rename(name))
    is_area = len(names) == 1 and find_column(survey.frame, names[0]) in (survey.area, "area")
    grouped = survey.design.groupby(keys if len(keys) > 1 else keys[0], observed=not is_area)
    index = grouped.size().index
    if is_area or isinstance(index, pd.CategoricalIndex):
        index = pd.Index(list(index), name=names[0])
        return index.get_indexer(keys[0].astype(object)), index
    return grouped.ngroup().fillna(-1).to_numpy(dtype=int), index


def is_withheld(table: pd.DataFrame) -> pd.Series:
    return (table.n < SUPPRESS_BELOW) | table.get("withheld", False)


def suppressed(table: pd.DataFrame) -> pd.DataFrame:
    """The table as it may be published: only the sample size remains of a group that is withheld."""
    hidden = is_withheld(table)
    values = table.columns.difference(["n", "clusters", "reliability", "withheld"], sort=False)
    return table.assign(**{name: table[name].mask(hidden) for name in values})


def shown_rates(rates: pd.DataFrame) -> pd.DataFrame:
    """An area model's direct estimates as they may be published, with the number of people as ``n``."""
    table = rates.assign(n=rates.people, withheld=withheld_rates(rates))
    return suppressed(table.drop(columns="people"))


def hides_people(survey: Survey, outcome: str) -> bool:
    """Whether reports withhold an area of a weighted survey. Its overall figures are then ``coarsened``, and no
    unweighted count is given: that would be a second equation in the withheld areas' results."""
    if not (survey.area and survey.weight):
        return False
    area, names = group_codes(survey, [survey.area])
    area = area[survey.column(outcome).notna().to_numpy() & (survey.weights(outcome) > 0)]
    people = np.bincount(area[area >= 0], minlength=len(names))
    return bool(people[withheld_groups(people, int((area < 0).sum()))].any())


def overall_estimate(survey: Survey, outcome: str) -> pd.Series:
    """The direct estimate for everyone, as reports may give it."""
    overall = direct_table(survey, outcome)[0].iloc[0]
    return coarsened(overall) if hides_people(survey, outcome) else overall


def association(survey: Survey, outcome: str, variable: str) -> dict[str, float]:
    """Tests that an outcome is independent of a variable.

    ``p_value`` is Rao and Scott's second-order F test, which allows for the design. ``pearson_p_value`` is
    the unweighted chi-squared test that the papers print; it rejects too often in a cluster sample.
    """
    y, w, groups = survey.binary(outcome).to_numpy(), survey.weights(outcome), survey.column(variable)
    used = ~np.isnan(y) & (w > 0) & groups.notna().to_numpy()
    level = as_categories(groups[used]).cat.codes.to_numpy(dtype=int)
    k = level.max(initial=0) + 1
    if k < 2 or np.ptp(y[used]) == 0:
        return {"p_value": np.nan, "pearson_p_value": np.nan}
    cells, w, clusters = np.eye(2 * k)[2 * level + y[used].astype(int)], w[used], survey.design.cluster.to_numpy()[used]

    def pearson(shares: np.ndarray) -> float:
        expected = np.outer(shares.reshape(k, 2).sum(axis=1), shares.reshape(k, 2).sum(axis=0)).ravel()
        return float(len(w) * ((shares - expected) ** 2 / expected).sum())

    shares = w @ cells / w.sum()
    covariance = design_covariance((cells - shares) * (w / w.sum())[:, None], clusters, survey.cluster_strata)
    contrasts = np.kron(np.vstack([-np.ones(k - 1), np.eye(k - 1)]), [[-1], [1]])
    scaled = contrasts * np.divide(1, shares, out=np.zeros(2 * k), where=shares > 0)[:, None]
    effects = np.linalg.pinv(contrasts.T @ scaled / len(w)) @ scaled.T @ covariance @ scaled
    df = np.trace(effects) ** 2 / np.trace(effects @ effects)
    p_value = fdtrc(df, df * design_df(clusters, survey.cluster_strata), pearson(shares) / np.trace(effects))
    return {"p_value": float(p_value), "pearson_p_value": float(chdtrc(k - 1, pearson(cells.mean(axis=0))))}


def describe(survey: Survey, outcome: str, variables: Sequence[str]) -> pd.DataFrame:
    """Prevalence at each level of each variable, with the variable's tests. A measurement is cut in fourths, and
    levels are merged where they would disclose under 25 people.

    Args:
        survey: the people.
        outcome: a yes-or-no variable.
        variables: the characteristics to tabulate.

    >>> pa.describe(survey, "hiv", ["sex", "residence"]).index[-1]
    ('residence', 'rural')
    """
    blocks, measured = {}, with_result(survey, outcome)
    for name, levels in safe_levels(survey, measured, variables).items():
        binary = set(levels.cat.categories) == {"0", "1"}
        part = survey.assign(_level=levels.cat.rename_categories({"0": "no", "1": "yes"}) if binary else levels)
        if levels[measured].notna().any():
            blocks[name] = direct_table(part, outcome, "_level")[0].assign(**association(part, outcome, "_level"))
    return pd.concat(blocks, names=["variable", "level"]) if blocks else pd.DataFrame()


def with_result(survey: Survey, outcome: str) -> np.ndarray:
    return survey.binary(outcome).notna().to_numpy() & (survey.weights(outcome) > 0)


def safe_levels(survey: Survey, rows: np.ndarray, variables: Sequence[str], by: str | None = None) -> pd.DataFrame:
    """The variables as one report may tabulate these rows: beside its areas, and also within each level of ``by``."""
    gate = Gate(rows, group_codes(survey, [survey.area])[0] if survey.area else None)
    found = {by: gate.merged(as_categories(survey.column(by)))} if by else {}
    for name in variables:
        if name in survey.tabulated:
            found[name] = survey.tabulated[name]
        elif name not in found:
            found[name] = gate.merged(readable_levels(survey.column(name)), found[by] if by else None)
    return pd.DataFrame(found, index=survey.frame.index)


def readable_levels(values: pd.Series) -> pd.Series:
    """Categories for a table: no and yes for 0 and 1, and fourths for a measurement."""
    if pd.api.types.is_numeric_dtype(values) and set(values.dropna().unique()) <= {0, 1}:
        return values.map({0: "no", 1: "yes"}).astype("category")
    if pd.api.types.is_numeric_dtype(values) and values.nunique() > 8:
        fourth = pd.qcut(values, 4, labels=False, duplicates="drop")
        names = {k: f"{group.min():,.6g} to {group.max():,.6g}" for k, group in values.groupby(fourth)}
        return pd.Series(pd.Categorical(fourth.map(names), list(names.values())), index=values.index)
    return as_categories(values)
