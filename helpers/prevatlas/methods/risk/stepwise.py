"""Backward selection by AIC, over main effects and their pairwise interactions.

Selection starts from the full model, and drops the term whose loss lowers AIC most until none does. If an interaction
is then left that has no finite estimate, it is dropped too, and selection goes on. Repeating all this on bootstrap
samples of the clusters shows how much the choice owes to chance. ``search.py`` finds each step.
"""

from dataclasses import dataclass, field, replace
from itertools import combinations, pairwise

import numpy as np
import pandas as pd

from prevatlas.data.survey import Survey
from prevatlas.errors import InputError, some
from prevatlas.methods.design import bootstrap_factors
from prevatlas.methods.glm import solve_glm
from prevatlas.methods.results import Result
from prevatlas.methods.risk.crossproducts import CrossProducts
from prevatlas.methods.risk.logistic import scaled_weights
from prevatlas.methods.risk.search import Search, Step
from prevatlas.methods.terms.encoding import Design
from prevatlas.methods.terms.formula import Formula, term_text
from prevatlas.methods.terms.model_data import ModelData, model_data
from prevatlas.methods.terms.rank import independent_columns
from prevatlas.methods.threads import in_parallel, one_thread
from prevatlas.notes import NoteKind, caution

MAX_COLUMNS = 800
_ROWS_PER_COEFFICIENT = 3
"""With fewer rows than this for each coefficient, no interactions are tried."""


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Selection(Result):
    """The outcome of backward selection.

    Attributes:
        formula: the selected model.
        path: the term dropped at each step, and the AIC after it.
        stability: the share of cluster-bootstrap samples in which each term was kept, or None without replicates.
        data: the one set of rows to which every model was fitted.
    """

    formula: str
    path: pd.DataFrame
    stability: pd.DataFrame | None
    data: ModelData = field(repr=False)


class _Selector:
    """One full model, which can be searched under any weights. Terms are known by their positions in its formula.

    People who are alike in every variable have the same pattern, and share one row of the design matrix.
    """

    def __init__(self, data: ModelData, design: Design) -> None:
        self.data = data
        self.design = replace(design, omitted=frozenset())
        self.factors = [frozenset(term) for term in design.formula.terms]

        values = data.values
        variables = np.column_stack([np.zeros(len(data.y)), *values.values()])  # the zeros serve a model with no terms
        _, examples, self.pattern = np.unique(variables, axis=0, return_index=True, return_inverse=True)

        # If every interaction comes with its lower terms, the choice of reference changes no model. The commonest
        # value is then the best reference, since it leaves the most zeros.
        lower_terms = {term - {factor} for term in self.factors for factor in term}
        if lower_terms <= {frozenset(), *self.factors}:
            values = {factor: _mostly_zero(column, factor in design.levels) for factor, column in values.items()}
        x = self.design.matrix({factor: column[examples] for factor, column in values.items()}, len(examples))
        largest = np.maximum(np.abs(x).max(axis=0), 1e-300)
        self.matrix = CrossProducts.of(x / largest)

    def formula_with(self, terms: frozenset[int]) -> Formula:
        """Give the formula that has only these terms."""
        full = self.design.formula
        return replace(full, terms=tuple(full.terms[term] for term in sorted(terms)))

    def run(self, weights: np.ndarray) -> tuple[list[Step], list[int]]:
        """Give the models on the path, and the interactions that were dropped despite AIC."""
        totals = np.bincount(self.pattern, weights)
        cases = np.bincount(self.pattern, weights * self.data.y)
        present = totals > 0
        shares = cases[present] / totals[present]
        search = Search(self.matrix.rows(present), shares, totals[present], self.design.term_of_column, self.factors)

        path = [search.state]
        forced: list[int] = []
        while True:
            if not search.step():
                inestimable = self._inestimable(search, weights)
                if not inestimable:
                    return path, forced
                forced.append(inestimable[-1])
                search.force(inestimable[-1])
            path.append(search.state)

    def _inestimable(self, search: Search, weights: np.ndarray) -> list[int]:
        """List the droppable interactions that have an empty cell, or a cell that holds a single outcome."""
        # Make one row for the cases of each pattern, and one for its other people.
        _, examples, group = np.unique(2 * self.pattern + self.data.y, return_index=True, return_inverse=True)
        totals = np.bincount(group, weights)
        present = totals > 0
        examples = examples[present]
        design = replace(self.design, formula=self.formula_with(search.terms))
        x = design.matrix({factor: column[examples] for factor, column in self.data.values.items()}, len(examples))

        estimable = independent_columns(x.T @ x)
        fit = solve_glm(x[:, estimable], self.data.y[examples], "binomial", totals[present])
        estimable[estimable] = ~fit.drifting

        # The smaller design counts terms by their positions among those that are left.
        left = sorted(search.terms)
        failing = design.term_of_column[~estimable]
        return [term for term in search.droppable() if len(self.factors[term]) > 1 and left.index(term) in failing]

    def stability(self, weights: np.ndarray, replicates: int, seed: int) -> list[np.floating]:
        """Give, for each term, the share of cluster-bootstrap samples in which it is kept."""
        survey = self.data.survey
        clusters = survey.design.cluster.to_numpy()

        def select(cluster_factors: np.ndarray) -> frozenset[int]:
            path, _ = self.run(weights * cluster_factors[clusters])
            return path[-1].terms

        samples = bootstrap_factors(survey.cluster_strata, replicates, np.random.default_rng(seed))
        selections = in_parallel(select, samples, "Selection")
        return [np.mean([term in kept for kept in selections]) for term in range(len(self.factors))]


def _mostly_zero(values: np.ndarray, is_category: bool) -> np.ndarray:
    """Recode a variable so that its commonest value is zero. The codes of a category wrap around."""
    distinct, counts = np.unique(values, return_counts=True)
    shifted = values - distinct[counts.argmax()]
    return shifted % (distinct.max() + 1) if is_category else shifted


def full_design(data: ModelData, interactions: bool) -> tuple[Design, list[str]]:
    """Give the model that selection starts from, and a caution if there are too few rows for the interactions."""
    formula = data.design.formula
    pairs = []
    if interactions:
        main_effects = [term[0] for term in formula.terms if len(term) == 1]
        present = {frozenset(term) for term in formula.terms}
        pairs = [pair for pair in combinations(main_effects, 2) if frozenset(pair) not in present]
    design = replace(data.design, formula=replace(formula, terms=(*formula.terms, *pairs)))

    size = len(design.names)
    if pairs and size > len(data.y) / _ROWS_PER_COEFFICIENT:
        design, _ = full_design(data, interactions=False)
        reason = f"they would take {size:,} coefficients, and there are only {len(data.y):,} rows"
        return design, [caution(f"Selection tries no interactions: {reason}.", NoteKind.MODEL)]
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

    An interaction that AIC would keep but that has no finite estimate is dropped too, with a warning.

    Args:
        survey: the people.
        formula: the outcome and the candidate main effects.
        interactions: whether to add all pairs of the formula's main effects.
        weighted: whether to use the survey's weights, which are scaled to a mean of 1.
        replicates: the number of cluster-bootstrap samples on which to repeat the whole selection.
        seed: the seed of those samples.

    Returns:
        The selected ``formula``, the ``path`` that led to it, and with replicates each term's ``stability``.

    Examples:
        >>> import prevatlas as pa
        >>> survey = pa.simulate_survey(clusters=60, women=900).survey().where(consented=1)
        >>> selection = pa.select_terms(survey, "hiv ~ age_group + working + residence")
        >>> "age_group" in selection.formula
        True
    """
    data = model_data(survey, formula, weighted=weighted)
    design, notes = full_design(data, interactions)
    weights = scaled_weights(data, weighted)
    selector = _Selector(data, design)
    models, forced = selector.run(weights)
    kept = models[-1].terms

    names = [term_text(term) for term in design.formula.terms]
    labels = [" × ".join(design.titles[factor] for factor in term) for term in design.formula.terms]
    steps = [("", "Full model", models[0].rank, models[0].aic)]
    for before, after in pairwise(models):
        (dropped,) = before.terms - after.terms
        steps.append((names[dropped], labels[dropped], after.rank, after.aic))
    path = pd.DataFrame(steps, columns=["dropped", "label", "coefficients", "aic"])

    stability = None
    if replicates:
        columns = {
            "label": labels,
            "selected": [term in kept for term in range(len(names))],
            "share": selector.stability(weights, replicates, seed),
        }
        stability = pd.DataFrame(columns, pd.Index(names, name="term"))
    if forced:
        notes.append(
            f"Dropped {some(labels[term] for term in forced)} despite AIC: a combination has no cases, or only one"
            " outcome."
        )
    return Selection(
        simulated=survey.simulated,
        formula=str(selector.formula_with(kept)),
        path=path.rename_axis("step"),
        stability=stability,
        data=data,
        warnings=(*data.warnings, *notes),
        settings={
            "formula": formula,
            "interactions": interactions,
            "weighted": weighted,
            "replicates": replicates,
            "seed": seed,
        },
    )
