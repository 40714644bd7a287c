"""Backward selection by AIC over main effects and their pairwise interactions."""

from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, xlogy

from prevatlas.data.formula import Term, term_text
from prevatlas.data.model_data import Design, ModelData, model_data
from prevatlas.data.rank import independent_columns
from prevatlas.data.survey import Survey
from prevatlas.errors import CAUTION, InputError, some
from prevatlas.methods.design import bootstrap_factors
from prevatlas.methods.glm import GlmFit, deviance, solve_glm
from prevatlas.methods.results import Result
from prevatlas.methods.threads import in_parallel, one_thread

MAX_COLUMNS = 800
_SATURATED = 8.0


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Selection(Result):
    """``path`` lists the term dropped at each step and the AIC after it. ``stability`` is the share of
    cluster-bootstrap samples in which each term was kept. ``data`` holds the one set of rows used."""

    formula: str
    path: pd.DataFrame
    stability: pd.DataFrame | None
    data: ModelData = field(repr=False)


class _Model(NamedTuple):
    terms: frozenset[int]
    columns: np.ndarray  # those estimated
    aliased: np.ndarray  # those that are combinations of others
    fit: GlmFit
    aic: float


class _Search:
    """The exact backward path. Most refits are avoided by a lower bound on their deviance."""

    def __init__(self, x: np.ndarray, y: np.ndarray, weights: np.ndarray, design: Design) -> None:
        rows = weights > 0
        self.x, self.y, self.weights = np.asfortranarray(x[rows]), y[rows], weights[rows]
        self.owner, self.sets = design.term_of_column, [frozenset(term) for term in design.formula.terms]
        self.gram = self.x.T @ self.x

    def fit(
        self,
        terms: frozenset[int],
        before: _Model | None = None,
        start: np.ndarray | None = None,
        tolerance: float = 1e-4,
    ) -> _Model:
        wanted = np.flatnonzero(np.isin(self.owner, [-1, *terms]) & (np.diag(self.gram) > 0))
        recheck = before is None or np.isin(before.aliased, wanted).any()
        keep = independent_columns(self.gram[np.ix_(wanted, wanted)]) if recheck else np.ones(len(wanted), dtype=bool)
        x, first = self.x[:, wanted[keep]], None
        if before is not None and start is not None:
            first = start[wanted[keep]]
            if np.abs(before.fit.eta).max() > _SATURATED or np.abs(x @ first).max() > _SATURATED:
                # Under separation the one-step guess is wild. Restart from the fitted values, reined in.
                eta = np.clip(before.fit.eta, -_SATURATED, _SATURATED)
                p = expit(eta)
                rooted = x * np.sqrt(self.weights * p * (1 - p))[:, None]
                first = np.linalg.solve(rooted.T @ rooted, (self.weights * (p * (1 - p) * eta + self.y - p)) @ x)
        fit = solve_glm(x, self.y, "binomial", self.weights, first, tolerance=tolerance)
        return _Model(
            terms,
            wanted[keep],
            wanted[~keep],
            fit,
            deviance("binomial", self.y, fit.eta, self.weights) + 2 * keep.sum(),
        )

    def droppable(self, model: _Model) -> list[int]:
        return [k for k in sorted(model.terms) if not any(self.sets[k] < self.sets[j] for j in model.terms)]

    def _bounds(self, model: _Model, candidates: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """A lower bound on the AIC without each candidate, and a one-step guess at its coefficients.

        Probabilities that satisfy the smaller model's score equations bound its likelihood by their entropy
        (convex duality). One Newton step, linearised and shortened to stay within 0 and 1, gives such.
        """
        beta, covariance, owner = model.fit.coefficients, model.fit.covariance, self.owner[model.columns]
        steps = np.zeros((len(beta), len(candidates)))
        for j, k in enumerate(candidates):
            own = owner == k
            steps[:, j] = -covariance[:, own] @ np.linalg.solve(covariance[np.ix_(own, own)], beta[own])
        p = expit(model.fit.eta)[:, None]
        change = self.x[:, model.columns] @ steps
        reach = np.where(p * (1 - p) > 1e-5, np.maximum(-change * (1 - p), change * p), 0).max(axis=0)
        q = np.clip(p + p * (1 - p) * change / np.maximum(reach, 1), 0, 1)
        dropped = np.array([(owner == k).sum() for k in candidates])
        bounds = -2 * self.weights @ (xlogy(q, q) + xlogy(1 - q, 1 - q)) + 2 * (len(beta) - dropped) - 0.02
        if len(model.aliased):  # an aliased column could take the place of a dropped one
            mix = np.linalg.solve(
                self.gram[np.ix_(model.columns, model.columns)], self.gram[np.ix_(model.columns, model.aliased)]
            )
            for j, k in enumerate(candidates):
                bounds[j] = (
                    -np.inf
                    if (np.abs(mix[np.ix_(owner == k, self.owner[model.aliased] != k)]) > 1e-6).any()
                    else bounds[j]
                )
        guesses = np.zeros((len(candidates), len(self.owner)))
        guesses[:, model.columns] = beta + steps.T
        return bounds, guesses

    def step(self, model: _Model) -> _Model | None:
        """The best model with one term fewer, if it is no worse."""
        candidates, best = self.droppable(model), model
        if not candidates:
            return None
        bounds, guesses = self._bounds(model, candidates)
        bounds[~np.isin(candidates, self.owner[model.columns])] = -np.inf
        for j in np.lexsort((-np.arange(len(bounds)), bounds)):
            if bounds[j] > best.aic:
                break
            other = self.fit(model.terms - {candidates[j]}, model, guesses[j])
            if len(other.columns) == len(model.columns):  # a term that adds nothing goes first, as in stepAIC
                return other
            best = other if other.aic < best.aic else best
        return None if best is model else best

    def inestimable(self, model: _Model) -> list[int]:
        """Interactions with an empty cell, or one that holds a single outcome."""
        exact = self.fit(model.terms, tolerance=1e-11)
        whole = np.setdiff1d(np.flatnonzero(np.isin(self.owner, list(model.terms))), exact.columns[~exact.fit.drifting])
        return [k for k in self.droppable(model) if len(self.sets[k]) > 1 and k in self.owner[whole]]

    def run(self) -> tuple[list[_Model], list[int]]:
        path, forced = [self.fit(frozenset(range(len(self.sets))))], []
        while True:
            if smaller := self.step(path[-1]):
                path.append(smaller)
            elif culprits := self.inestimable(path[-1]):
                forced.append(culprits[-1])
                path.append(self.fit(path[-1].terms - {culprits[-1]}))
            else:
                return path, forced


def full_design(data: ModelData, interactions: bool) -> tuple[Design, list[str]]:
    """The model that selection starts from, and a caution if there are too few rows for the interactions."""
    parsed = data.design.formula
    mains, present = [term[0] for term in parsed.terms if len(term) == 1], {frozenset(term) for term in parsed.terms}
    pairs = [pair for pair in combinations(mains, 2) if interactions and frozenset(pair) not in present]
    design = replace(data.design, formula=replace(parsed, terms=(*parsed.terms, *pairs)))
    size = len(design.names)
    if pairs and size > len(data.y) / 3:
        reason = f"they would take {size:,} coefficients, and there are only {len(data.y):,} rows"
        return full_design(data, False)[0], [f"{CAUTION}Selection tries no interactions: {reason}."]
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
    """
    data = model_data(survey, formula, weighted=weighted)
    parsed, (design, notes) = data.design.formula, full_design(data, interactions)
    weights = data.survey.weights(parsed.outcome) if weighted else np.ones(len(data.y))
    weights = weights / weights.mean()
    x, terms = design.matrix(data.values, len(data.y)), design.formula.terms

    def title(term: Term) -> str:
        return " × ".join(design.titles[factor] for factor in term)

    models, forced = _Search(x, data.y, weights, design).run()
    dropped = [terms[min(a.terms - b.terms)] for a, b in zip(models, models[1:], strict=False)]
    path = {
        "dropped": ["", *map(term_text, dropped)],
        "label": ["Full model", *map(title, dropped)],
        "coefficients": [len(m.columns) for m in models],
        "aic": [m.aic for m in models],
    }
    stability = None
    if replicates:
        factors = bootstrap_factors(data.survey.cluster_strata, replicates, np.random.default_rng(seed))
        clusters = data.survey.design.cluster.to_numpy()
        kept = in_parallel(
            lambda row: _Search(x, data.y, weights * row[clusters], design).run()[0][-1].terms, factors, "Selection"
        )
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
