"""Composite indices: the first principal component of related questions."""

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

_CUTS = {
    "mean": ["lower", "higher"],
    "tertiles": ["lowest", "middle", "highest"],
    "quartiles": ["lowest", "second", "third", "highest"],
}


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Index(Result):
    """``explained`` is the share of the items' variance that the first component carries."""

    loadings: pd.Series
    explained: float
    scores: pd.Series = field(repr=False)
    groups: pd.Series = field(repr=False)


def pca_index(survey: Survey, items: Sequence[str], cut: str = "mean") -> Index:
    """The first component of the items' correlations, unweighted, for people who answered them all.

    Items must be coded so that higher means more; the component is turned to agree with them. Items that
    were not asked, were asked of only some, or do not vary, are left out with a warning. People with equal
    scores share a group, and those whom a filter question skipped have a group of their own.

    Args:
        survey: the people.
        items: the questions' columns.
        cut: into groups at the ``mean``, ``tertiles`` or ``quartiles``.

    >>> pa.pca_index(survey, ["newspaper", "radio", "television"]).groups.cat.categories.tolist()
    ['lower', 'higher']
    """
    require_choice("cut", cut, _CUTS)
    values = _answers(survey, items)
    if values.empty:
        raise InputError(
            f"An index needs an item that was asked and varies, but none of {some(items, 8)} does. Change 'indices'"
            " and 'candidates'."
        )
    standard = (values - values.mean()) / values.std()
    variances, vectors = np.linalg.eigh(standard.cov())
    loadings = pd.Series(vectors[:, -1] * (1 if vectors[:, -1].sum() >= 0 else -1), values.columns)
    scores = (standard @ loadings).round(10)
    names = _CUTS[cut]
    edges = [0.0] if cut == "mean" else scores.quantile(np.arange(1, len(names)) / len(names))
    groups = pd.Series(
        pd.Categorical.from_codes(np.searchsorted(edges, scores), names), scores.index
    ).cat.remove_unused_categories()
    unused = [name for name in items if name not in values]
    found = {
        f"Left out {some(unused, 8)}: not asked, asked of only some, or the same for everyone.": unused,
        f"The index rests on one item, {some(values)}.": values.shape[1] == 1,
        f"{some(loadings.index[loadings < 0])} runs against the other items. Check its coding.": (loadings < 0).any(),
        f"Tied scores leave only {groups.nunique()} groups.": groups.nunique() < len(names),
    }
    return Index(
        simulated=survey.simulated,
        loadings=loadings,
        explained=float(variances[-1] / variances.sum()),
        scores=scores.reindex(survey.frame.index),
        groups=_with_skipped(groups.reindex(survey.frame.index), survey, list(values)),
        settings={"items": list(items), "cut": cut},
        warnings=tuple(text for text, applies in found.items() if applies),
    )


def _answers(survey: Survey, items: Sequence[str]) -> pd.DataFrame:
    """The usable items, for the people who answered all of them."""
    asked = [name for name in items if match_column(survey.frame, name) and survey.column(name).nunique() > 1]
    values = pd.DataFrame({name: as_number(survey.frame, name) for name in asked})
    values = values.loc[:, values.count() >= (1 - MOST_BLANK) * values.count().max()].dropna()
    return values.loc[:, values.nunique() > 1]


def _with_skipped(groups: pd.Series, survey: Survey, items: list[str]) -> pd.Series:
    for name in survey.skipped.columns.intersection([find_column(survey.frame, item) for item in items]):
        why = survey.skipped[name].where(groups.isna()).dropna().astype(object)
        groups = groups.cat.add_categories(sorted(set(why) - set(groups.cat.categories)))
        groups[why.index] = why
    return groups


def add_indices(survey: Survey, definitions: Mapping[str, Mapping[str, Any]]) -> tuple[Survey, dict[str, Index]]:
    """The survey with each index's groups as a variable. A definition holds ``items`` and ``cut``.

    An index among ``survey.optional`` is not made if the survey has none of its items.

    Args:
        survey: the people.
        definitions: by name, the arguments of ``pca_index``.

    >>> with_media, indices = pa.add_indices(survey, {"media": {"items": ["radio", "television"]}})
    >>> "media" in with_media.frame
    True
    """
    indices = {
        name: pca_index(survey, **definition)
        for name, definition in definitions.items()
        if name not in survey.optional or not _answers(survey, definition["items"]).empty
    }
    survey = survey.assign(**{name: index.groups for name, index in indices.items()})
    for name, index in indices.items():
        survey.note(*scoped(survey.label(name), index.warnings))
    return survey, indices
