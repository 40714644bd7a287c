"""Backward selection by AIC over main effects and their pairwise interactions."""

from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np
import pandas as pd

from prevatlas.data.survey import Survey
from prevatlas.errors import InputError, some
from prevatlas.methods.design import bootstrap_factors
from prevatlas.methods.glm import solve_glm
from prevatlas.methods.results import Result
from prevatlas.methods.risk.crossproducts import CrossProducts
from prevatlas.methods.risk.search import Search, Step
from prevatlas.methods.terms.formula import Term, term_text
from prevatlas.methods.terms.model_data import Design, ModelData, model_data
from prevatlas.methods.terms.rank import independent_columns
from prevatlas.methods.threads import in_parallel, one_thread
from prevatlas.notes import NoteKind, caution

MAX_COLUMNS = 800


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Selection(Result):
    """``path`` lists the term dropped at each step and the AIC after it. ``stability`` is the share of
    cluster-bootstrap samples in which each term was kept. ``data`` holds the one set of rows used."""

    formula: str
    path: pd.DataFrame
    stability: pd.DataFrame | None
    data: ModelData = field(repr=False)


class _Selector:
    """One full model, searched under any weights. People who are alike in every variable share a row."""

    def __init__(self, data: ModelData, design: Design) -> None:
        self.data, self.factors = data, [frozenset(term) for term in design.formula.terms]
        self.design, values = replace(design, omitted=frozenset()), dict(data.values)
        _, first, self.kind = np.unique(
            np.column_stack([np.zeros(len(data.y)), *values.values()]), axis=0, return_index=True, return_inverse=True
        )
        margins = {term - {factor} for term in self.factors for factor in term}
        if margins <= {frozenset(), *self.factors}:  # then the choice of reference changes no model
            values = {factor: _mostly_zero(v, factor in design.levels) for factor, v in values.items()}
        x = self.design.matrix({factor: v[first] for factor, v in values.items()}, len(first))
        self.matrix = CrossProducts.of(x / np.maximum(np.abs(x).max(axis=0), 1e-300))

    def run(self, weights: np.ndarray) -> tuple[list[Step], list[int]]:
        """The path, and the interactions that were dropped despite AIC."""
        totals, cases = np.bincount(self.kind, weights), np.bincount(self.kind, weights * self.data.y)
        rows = totals > 0
        y, owner = cases[rows] / totals[rows], self.design.term_of_column
        search = Search(self.matrix.rows(rows), y, totals[rows], owner, self.factors)
        path, forced = [search.state], list[int]()
        while True:
            if not search.step():
                if not (culprits := self._inestimable(search.terms, search.droppable(), weights)):
                    return path, forced
                forced.append(culprits[-1])
                search.step(culprits[-1:])
            path.append(search.state)

    def _inestimable(self, terms: frozenset[int], droppable: list[int], weights: np.ndarray) -> list[int]:
        """Interactions with an empty cell, or one that holds a single outcome."""
        formula, kept = self.design.formula, sorted(terms)
        design = replace(self.design, formula=replace(formula, terms=tuple(formula.terms[k] for k in kept)))
        cells, first, cell = np.unique(2 * self.kind + self.data.y, return_index=True, return_inverse=True)
        totals = np.bincount(cell, weights)
        first, y, totals = first[totals > 0], cells[totals > 0] % 2, totals[totals > 0]
        x = design.matrix({factor: v[first] for factor, v in self.data.values.items()}, len(first))
        sound = independent_columns(x.T @ x)
        sound[sound] = ~solve_glm(x[:, sound], y, "binomial", totals).drifting
        failing = np.array([*kept, -1])[design.term_of_column[~sound]]
        return [k for k in droppable if len(self.factors[k]) > 1 and k in failing]


def _mostly_zero(values: np.ndarray, levels: bool) -> np.ndarray:
    """A variable recoded so that its commonest value is zero."""
    distinct, counts = np.unique(values, return_counts=True)
    shifted = values - distinct[counts.argmax()]
    return shifted % (distinct.max() + 1) if levels else shifted


def full_design(data: ModelData, interactions: bool) -> tuple[Design, list[str]]:
    """The model that selection starts from, and a caution if there are too few rows for the interactions."""
    parsed = data.design.formula
    mains, present = [term[0] for term in parsed.terms if len(term) == 1], {frozenset(term) for term in parsed.terms}
    pairs = [pair for pair in combinations(mains, 2) if interactions and frozenset(pair) not in present]
    design = replace(data.design, formula=replace(parsed, terms=(*parsed.terms, *pairs)))
    size = len(design.names)
    if pairs and size > len(data.y) / 3:
        reason = f"they would take {size:,} coefficients, and there are only {len(data.y):,} rows"
        return full_design(data, False)[0], [caution(f"Selection tries no interactions: {reason}.", NoteKind.MODEL)]
    if size > MAX_COLUMNS:
        raise InputError(
            f"The full model has {size:,} coefficients; the limit is {MAX_COLUMNS}. Use fewer candidates, or no"
            " interactions."
        )
    return design, []


@one_thread()
def select_terms(
    survey: Survey,
    formula: str,
    *,
    interactions: bool = True,
    weighted: bool = True,
    replicates: int = 0,
    seed: int = 1,
) -> Selection:
    """Drop terms from a logistic model while AIC falls, keeping a main effect while it has an interaction.

    ``interactions`` adds all pairs of the formula's main effects. Survey weights are scaled to mean 1. An
    interaction that AIC would keep but that has no finite estimate is dropped too, with a warning.

    Args:
        survey: the people.
        formula: the candidate main effects.
        weighted: use the survey's weights.
        replicates, seed: repeat the whole selection on so many cluster-bootstrap samples.

    >>> "age_group" in pa.select_terms(survey, "hiv ~ age_group + working + residence").formula
    True
    """
    data = model_data(survey, formula, weighted=weighted)
    parsed, (design, notes) = data.design.formula, full_design(data, interactions)
    weights = data.survey.weights(parsed.outcome) if weighted else np.ones(len(data.y))
    weights = weights / weights.mean()
    selector, terms = _Selector(data, design), design.formula.terms

    def title(term: Term) -> str:
        return " × ".join(design.titles[factor] for factor in term)

    models, forced = selector.run(weights)
    dropped = [terms[min(a.terms - b.terms)] for a, b in zip(models, models[1:], strict=False)]
    path = {
        "dropped": ["", *map(term_text, dropped)],
        "label": ["Full model", *map(title, dropped)],
        "coefficients": [m.rank for m in models],
        "aic": [m.aic for m in models],
    }
    stability = None
    if replicates:
        factors = bootstrap_factors(data.survey.cluster_strata, replicates, np.random.default_rng(seed))
        clusters = data.survey.design.cluster.to_numpy()
        kept = in_parallel(lambda row: selector.run(weights * row[clusters])[0][-1].terms, factors, "Selection")
        shares = [np.mean([k in chosen for chosen in kept]) for k in range(len(terms))]
        columns = {
            "label": list(map(title, terms)),
            "selected": [k in models[-1].terms for k in range(len(terms))],
            "share": shares,
        }
        stability = pd.DataFrame(columns, pd.Index(map(term_text, terms), name="term"))
    warnings = (
        [
            f"Dropped {some(title(terms[k]) for k in forced)} despite AIC: a combination has no cases, or only one"
            " outcome."
        ]
        if forced
        else []
    )
    return Selection(
        simulated=survey.simulated,
        formula=str(replace(parsed, terms=tuple(terms[k] for k in sorted(models[-1].terms)))),
        path=pd.DataFrame(path).rename_axis("step"),
        stability=stability,
        data=data,
        warnings=(*data.warnings, *notes, *warnings),
        settings={
            "formula": formula,
            "interactions": interactions,
            "weighted": weighted,
            "replicates": replicates,
            "seed": seed,
        },
    )
