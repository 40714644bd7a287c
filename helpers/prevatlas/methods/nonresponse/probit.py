"""A probit in which "missing" is a level, built once and refitted many times.

Everyone needs a prediction, so nobody is dropped for a blank answer. A blank category is a level of its own, and a
blank measurement takes the mean and an indicator. Only predictions matter, so a column that adds nothing is omitted
with a warning.

The bootstrap refits the model hundreds of times. To make that fast, people who are alike in every term are one *kind*
and share one prediction. Those of a kind who are alike in the outcome too are one *pattern*, fitted as one weighted
row.
"""

from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import ndtr

from prevatlas.data.survey import Survey
from prevatlas.errors import some
from prevatlas.methods.design import design_covariance, design_df, distinct_rows
from prevatlas.methods.direct import safe_levels
from prevatlas.methods.disclosure import too_few, withheld_terms
from prevatlas.methods.glm import FAMILIES, Refitter
from prevatlas.methods.results import wald_table
from prevatlas.methods.separation import fit_finite, prior_precision, term_notes
from prevatlas.methods.terms.encoding import MISSING_LEVEL, encode
from prevatlas.methods.terms.formula import Formula
from prevatlas.methods.terms.rank import independent_columns, redundancy_note, require_full_rank
from prevatlas.methods.terms.usable import without_constants

_MISSING_SUFFIX = f"[T.{MISSING_LEVEL}]"


class Probit:
    """A probit that is fitted to the rows ``known``, and predicts for the rows ``scope``, which include them.

    Attributes:
        x: the model's columns, for the rows in ``scope``.
        y: the outcome of the ``known`` rows.
        names: the name of each column.
        labels: each column in words, by its name.
        variable: the variable behind each column, or "" for the intercept and for interactions.
        withheld: the columns whose coefficients reports may not show.
    """

    def __init__(
        self, survey: Survey, formula: Formula, y: np.ndarray, known: np.ndarray, scope: np.ndarray, weights: np.ndarray
    ) -> None:
        """Build and fit the model. Each array has an entry for every row of the survey."""
        self.survey = survey
        self.known = known
        self.scope = scope
        self.y = y[known].astype(float)
        self.weights = weights[known] / weights[known].mean()
        self._is_fitted = known[scope]
        in_scope = survey.subset(scope)
        self.formula, self.warnings = without_constants(in_scope, formula)
        self._build_columns(in_scope)
        self._drop_idle_columns()
        self._fit()

    def _build_columns(self, in_scope: Survey) -> None:
        """Make the formula's columns, and an indicator for each measurement that has blanks."""
        design, values = encode(in_scope, self.formula)
        self.labels = dict(design.labels)
        variables = [parts[0][0].column if len(parts) == 1 else "" for parts in design.columns]
        withheld = list(withheld_terms(design, {factor: value[self._is_fitted] for factor, value in values.items()}))
        indicators = []
        for factor, value in values.items():
            if factor in design.levels or not np.isnan(value).any():
                continue
            blank = np.isnan(value)
            is_yes_or_no = set(value[~blank]) <= {0, 1}
            values[factor] = np.where(blank, 0 if is_yes_or_no else value[~blank].mean(), value)
            indicators.append(blank)
            self.labels[factor.text + _MISSING_SUFFIX] = f"{design.titles[factor]}: {MISSING_LEVEL}"
            variables.append(factor.column)
            withheld.append(too_few(blank[self._is_fitted].sum()))
        self.x = np.column_stack([design.matrix(values, len(in_scope)), *indicators])
        self.variable = np.array(variables)
        self.withheld = np.array(withheld)

    def _drop_idle_columns(self) -> None:
        """Drop the columns that add nothing to the others among the fitted rows."""
        names = np.array(list(self.labels))
        labels = np.array(list(self.labels.values()), dtype=object)
        fitted = self.x[self._is_fitted]
        # The columns for "missing" are judged last, so that it is they that go if they repeat another.
        is_missing = np.array([_MISSING_SUFFIX in name for name in names])
        order = is_missing.argsort(kind="stable")
        keep = independent_columns((fitted.T @ fitted)[np.ix_(order, order)])[order.argsort()]
        unseen = ~fitted.any(axis=0)
        if unseen.any():
            self.warnings.append(
                f"{some(labels[unseen])} does not occur where '{self.formula.outcome}' is known, and"
                " takes the reference level's prediction."
            )
        redundant = ~keep & ~unseen & ~is_missing
        if redundant.any():
            self.warnings.append(redundancy_note(labels[redundant]))
        self.names = list(names[keep])
        require_full_rank(fitted[:, keep], self.names)
        self.x = self.x[:, keep]
        self.variable = self.variable[keep]
        self.withheld = self.withheld[keep]

    def _fit(self) -> None:
        """Fit the model to one weighted row for each pattern, and prepare its refits."""
        self._kinds, self._kind = distinct_rows(self.x)
        # A pattern's number is twice its kind's, plus its outcome.
        patterns, self._pattern = np.unique(2 * self._kind[self._is_fitted] + self.y.astype(int), return_inverse=True)
        self._x = self._kinds[patterns // 2]
        self._y = patterns % 2.0
        self._totals = np.bincount(self._pattern, self.weights)
        self.fit = fit_finite(self._x, self._y, "probit", self._totals)
        labels = [self.labels[name] for name in self.names]
        self.warnings += term_notes(labels, self.fit.penalised, self.withheld, self.formula.outcome, "probit")
        # A trace of the prior on every column lets a level that a replicate lacks fall back on the reference.
        precision = np.maximum(self.fit.precision, 1e-6 * prior_precision(self._x, "probit", self._totals))
        self._refit = Refitter(self._x, self._y, "probit", self.fit.coefficients, precision)

    def predict(self, factors: np.ndarray | None = None) -> np.ndarray:
        """Every row's probability, blank outside ``scope``. With bootstrap ``factors``, the model is refitted first."""
        beta = self.fit.coefficients
        if factors is not None:
            beta = self._refit(np.bincount(self._pattern, self.weights * factors[self.known]))
        result = np.full(len(self.scope), np.nan)
        result[self.scope] = ndtr(self._kinds @ beta)[self._kind]
        return result

    def _table(self, columns: np.ndarray) -> pd.DataFrame:
        """The coefficients of the model with only these columns, with design-based errors and ``model_std_error``."""
        x = self._x[:, columns]
        fit = fit_finite(x, self._y, "probit", self._totals)
        slope, _ = FAMILIES["probit"].derivatives(self._y, fit.eta)
        influence = ((x * slope[:, None]) @ fit.covariance)[self._pattern] * self.weights[:, None]
        clusters = self.survey.design.cluster.to_numpy()[self.known]
        strata = self.survey.cluster_strata
        errors = np.sqrt(np.diag(design_covariance(influence, clusters, strata) + fit.unseen_covariance))
        table = wald_table(fit.coefficients, errors, np.array(self.names)[columns], design_df(clusters, strata))
        return table.assign(
            model_std_error=np.sqrt(np.diag(fit.covariance)), penalised=fit.penalised, withheld=self.withheld[columns]
        )

    def coefficients(self) -> pd.DataFrame:
        """The coefficients of the whole model."""
        return self._table(np.arange(len(self.names)))

    @cached_property
    def unadjusted(self) -> pd.DataFrame:
        """Each variable's coefficients in a model of its own."""
        tables = []
        for name in dict.fromkeys(self.variable):
            if name:
                with_intercept = np.r_[0, np.flatnonzero(self.variable == name)]
                tables.append(self._table(with_intercept).iloc[1:])
        return pd.concat(tables) if tables else self.coefficients().iloc[:0]

    @cached_property
    def counts(self) -> pd.DataFrame:
        """``n`` and the number ``positive`` at each level of each variable, with small levels merged."""
        tables = {}
        for name, levels in safe_levels(self.survey, self.known, self.formula.columns)[self.known].items():
            if MISSING_LEVEL not in levels.cat.categories:
                levels = levels.cat.add_categories(MISSING_LEVEL)
            by_level = pd.Series(self.y, levels.index).groupby(levels.fillna(MISSING_LEVEL))
            tables[name] = by_level.agg(n="size", positive="sum").rename(str)
        return pd.concat(tables, names=["variable", "level"]) if tables else pd.DataFrame(columns=["n", "positive"])
