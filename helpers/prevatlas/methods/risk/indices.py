"""Composite indices, which sum up several related questions in one variable.

An index's score is the first principal component of its items: the weighted sum of their standardised answers that
varies most between people. The scores are then cut into a few groups, which a model takes as categories.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from prevatlas.data.survey import Survey
from prevatlas.errors import InputError, require_choice, some
from prevatlas.files.columns import as_number, find_column, match_column
from prevatlas.methods.results import Result
from prevatlas.methods.terms.usable import MOST_BLANK
from prevatlas.notes import scoped

_GROUP_NAMES = {
    "mean": ["lower", "higher"],
    "tertiles": ["lowest", "middle", "highest"],
    "quartiles": ["lowest", "second", "third", "highest"],
}
_SCORE_DECIMALS = 10
"""Scores are rounded, so that rounding error cannot part people whose scores are equal."""


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Index(Result):
    """A composite index.

    Attributes:
        loadings: each item's weight in the score.
        explained: the share of the items' variance that the first component carries.
        scores: each person's score, or NaN if they did not answer every item.
        groups: each person's group.
    """

    loadings: pd.Series
    explained: float
    scores: pd.Series = field(repr=False)
    groups: pd.Series = field(repr=False)


def pca_index(survey: Survey, items: Sequence[str], cut: str = "mean") -> Index:
    """Make an index from the first principal component of the items' correlations.

    It is unweighted, and uses the people who answered every item. Items must be coded so that higher means more; the
    component is turned to agree with them. Items that were not asked, were asked of only some, or do not vary, are
    left out with a warning. People with equal scores share a group, and those whom a filter question skipped have a
    group of their own.

    Args:
        survey: the people.
        items: the questions' columns.
        cut: where to cut the scores into groups: at the ``mean``, ``tertiles`` or ``quartiles``.

    Returns:
        The items' ``loadings``, the share of their variance that is ``explained``, and people's ``scores`` and
        ``groups``.

    Examples:
        >>> import prevatlas as pa
        >>> survey = pa.simulate_survey(clusters=60, women=900).survey()
        >>> index = pa.pca_index(survey, ["newspaper", "radio", "television"])
        >>> index.groups.cat.categories.tolist()
        ['lower', 'higher']
    """
    require_choice("cut", cut, _GROUP_NAMES)
    answers = _answers(survey, items)
    if answers.empty:
        raise InputError(
            f"An index needs an item that was asked and varies, but none of {some(items, 8)} does. Change 'indices'"
            " and 'candidates'."
        )
    standardised = (answers - answers.mean()) / answers.std()
    variances, components = np.linalg.eigh(standardised.cov())  # the largest comes last
    first_component = components[:, -1]
    direction = 1 if first_component.sum() >= 0 else -1
    loadings = pd.Series(direction * first_component, answers.columns)
    scores = (standardised @ loadings).round(_SCORE_DECIMALS)

    names = _GROUP_NAMES[cut]
    edges = [0.0] if cut == "mean" else scores.quantile(np.arange(1, len(names)) / len(names))
    categories = pd.Categorical.from_codes(np.searchsorted(edges, scores), names).remove_unused_categories()
    groups = pd.Series(categories, scores.index).reindex(survey.frame.index)

    warnings = []
    unused = [name for name in items if name not in answers]
    if unused:
        warnings.append(f"Left out {some(unused, 8)}: not asked, asked of only some, or the same for everyone.")
    if len(loadings) == 1:
        warnings.append(f"The index rests on one item, {some(answers)}.")
    contrary = loadings.index[loadings < 0]
    if len(contrary):
        warnings.append(f"{some(contrary)} runs against the other items. Check its coding.")
    if groups.nunique() < len(names):
        warnings.append(f"Tied scores leave only {groups.nunique()} groups.")

    return Index(
        simulated=survey.simulated,
        loadings=loadings,
        explained=float(variances[-1] / variances.sum()),
        scores=scores.reindex(survey.frame.index),
        groups=_with_skipped(groups, survey, list(answers)),
        settings={"items": list(items), "cut": cut},
        warnings=tuple(warnings),
    )


def _answers(survey: Survey, items: Sequence[str]) -> pd.DataFrame:
    """Give the usable items, for the people who answered all of them."""
    asked = [name for name in items if match_column(survey.frame, name) and survey.column(name).nunique() > 1]
    answers = pd.DataFrame({name: as_number(survey.frame, name) for name in asked})
    asked_of_most = answers.count() >= (1 - MOST_BLANK) * answers.count().max()
    complete = answers.loc[:, asked_of_most].dropna()
    return complete.loc[:, complete.nunique() > 1]


def _with_skipped(groups: pd.Series, survey: Survey, items: list[str]) -> pd.Series:
    """Put people whom a filter question skipped in a group that is named after the reason."""
    columns = [find_column(survey.frame, item) for item in items]
    for column in survey.skipped.columns.intersection(columns):
        reasons = survey.skipped[column].where(groups.isna()).dropna().astype(object)
        new_groups = set(reasons) - set(groups.cat.categories)
        groups = groups.cat.add_categories(sorted(new_groups))
        groups[reasons.index] = reasons
    return groups


def add_indices(survey: Survey, definitions: Mapping[str, Mapping[str, Any]]) -> tuple[Survey, dict[str, Index]]:
    """Make several indices, and add each one's groups to the survey as a variable.

    An index among ``survey.optional`` is not made if the survey has none of its items.

    Args:
        survey: the people.
        definitions: for each index's name, the ``items`` and ``cut`` that ``pca_index`` takes.

    Returns:
        A copy of the survey with the new variables, and the indices by name.

    Examples:
        >>> import prevatlas as pa
        >>> survey = pa.simulate_survey(clusters=60, women=900).survey()
        >>> with_media, indices = pa.add_indices(survey, {"media": {"items": ["radio", "television"]}})
        >>> "media" in with_media.frame
        True
    """
    indices = {}
    for name, definition in definitions.items():
        if name in survey.optional and _answers(survey, definition["items"]).empty:
            continue
        indices[name] = pca_index(survey, **definition)

    survey = survey.assign(**{name: index.groups for name, index in indices.items()})
    for name, index in indices.items():
        survey.note(*scoped(survey.label(name), index.warnings))
    return survey, indices
