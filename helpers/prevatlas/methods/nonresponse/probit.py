"""A probit in which "missing" is a level, built once and refitted many times."""

from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import ndtr

from prevatlas.data.survey import Survey
from prevatlas.errors import some
from prevatlas.methods.design import design_covariance, design_df
from prevatlas.methods.direct import safe_levels
from prevatlas.methods.disclosure import too_few, withheld_terms
from prevatlas.methods.glm import FAMILIES, Refitter
from prevatlas.methods.results import wald_table
from prevatlas.methods.separation import fit_finite, prior_precision, term_notes
from prevatlas.methods.terms.formula import Formula
from prevatlas.methods.terms.model_data import MISSING_LEVEL, encode
from prevatlas.methods.terms.rank import independent_columns, redundancy_note, require_full_rank
from prevatlas.methods.terms.usable import without_constants


class Probit:
    """Fitted to the rows ``known``, and predicting for the rows ``scope``, which include them.

    A blank measurement takes the mean and an indicator. Only predictions matter, so a column that adds nothing
    is omitted with a warning.
    """

    def __init__(
        self, survey: Survey, formula: Formula, y: np.ndarray, known: np.ndarray, scope: np.ndarray, weights: np.ndarray
    ) -> None:
        formula, self.warnings = without_constants(survey.subset(scope), formula)
        self.survey, self.formula, self.known, self.scope = survey, formula, known, scope
        self.y, self.weights = y[known], weights[known] / weights[known].mean()
        design, values = encode(survey.subset(scope), formula)
        raw = dict(values)
        blank = {
            factor: np.isnan(v) for factor, v in values.items() if factor not in design.levels and np.isnan(v).any()
        }
        for factor, rows in blank.items():
            values[factor] = np.where(
                rows, 0 if set(values[factor][~rows]) <= {0, 1} else values[factor][~rows].mean(), values[factor]
            )
        x = np.column_stack([design.matrix(values, int(scope.sum())), *blank.values()])
        self.labels = design.labels | {
            f"{f.text}[T.{MISSING_LEVEL}]": f"{design.titles[f]}: {MISSING_LEVEL}" for f in blank
        }
        names, fitted = np.array(list(self.labels)), x[known[scope]]
        of_missing = np.array([f"[T.{MISSING_LEVEL}]" in name for name in names])
        order = np.argsort(of_missing, kind="stable")
        keep = independent_columns((fitted.T @ fitted)[np.ix_(order, order)])[np.argsort(order)]
        if (unseen := ~fitted.any(axis=0)).any():
            self.warnings.append(
                f"{some(self.labels[n] for n in names[unseen])} does not occur where '{formula.outcome}' is known, and"
                " takes the reference level's prediction."
            )
        if (redundant := ~keep & ~unseen & ~of_missing).any():
            self.warnings.append(redundancy_note(self.labels[name] for name in names[redundant]))
        require_full_rank(fitted[:, keep], list(names[keep]))
        self.names, self.x = list(names[keep]), x[:, keep]
        self.variable = np.array(
            [parts[0][0].column if len(parts) == 1 else "" for parts in design.columns] + [f.column for f in blank]
        )[keep]
        # People who are alike in every term share one prediction; alike in the outcome too, one weighted row.
        table = pd.DataFrame(self.x)
        self._kind = table.groupby(list(table.columns), sort=True).ngroup().to_numpy()
        self._kinds = self.x[np.unique(self._kind, return_index=True)[1]]
        patterns, self._pattern = np.unique(2 * self._kind[known[scope]] + self.y.astype(int), return_inverse=True)
        self._x, self._y = self._kinds[patterns // 2], patterns % 2.0
        totals = np.bincount(self._pattern, self.weights)
        self.fit = fit_finite(self._x, self._y, "probit", totals)
        small = withheld_terms(design, {factor: v[known[scope]] for factor, v in raw.items()})
        rare_blanks = [too_few(rows[known[scope]].sum()) for rows in blank.values()]
        self.withheld = np.r_[small, np.array(rare_blanks, dtype=bool)][keep]
        labels = (self.labels[name] for name in self.names)
        self.warnings += term_notes(labels, self.fit.penalised, self.withheld, formula.outcome, "probit")
        # A trace of the prior on every column lets a level that a replicate lacks fall back on the reference.
        precision = np.maximum(self.fit.precision, 1e-6 * prior_precision(self._x, "probit", totals))
        self._refit = Refitter(self._x, self._y, "probit", self.fit.coefficients, precision)

    def predict(self, factors: np.ndarray | None = None) -> np.ndarray:
        """Every row's probability, NaN outside ``scope``; refitted if rows have bootstrap ``factors``."""
        beta = self.fit.coefficients
        if factors is not None:
            beta = self._refit(np.bincount(self._pattern, self.weights * factors[self.known]))
        result = np.full(len(self.scope), np.nan)
        result[self.scope] = ndtr(self._kinds @ beta)[self._kind]
        return result

    def _table(self, columns: np.ndarray) -> pd.DataFrame:
        """The model with only these columns, with design-based errors and ``model_std_error``."""
        fit = fit_finite(self._x[:, columns], self._y, "probit", np.bincount(self._pattern, self.weights))
        slope = FAMILIES["probit"].derivatives(self._y, fit.eta)[0]
        influence = ((self._x[:, columns] * slope[:, None]) @ fit.covariance)[self._pattern] * self.weights[:, None]
        clusters, strata = self.survey.design.cluster.to_numpy()[self.known], self.survey.cluster_strata
        errors = np.sqrt(np.diag(design_covariance(influence, clusters, strata) + fit.unseen_covariance))
        table = wald_table(fit.coefficients, errors, np.array(self.names)[columns], design_df(clusters, strata))
        return table.assign(
            model_std_error=np.sqrt(np.diag(fit.covariance)), penalised=fit.penalised, withheld=self.withheld[columns]
        )

    def coefficients(self) -> pd.DataFrame:
        return self._table(np.arange(len(self.names)))

    @cached_property
    def unadjusted(self) -> pd.DataFrame:
        """Each variable's coefficients in a model of its own."""
        variables = [name for name in dict.fromkeys(self.variable) if name]
        tables = [self._table(np.r_[0, np.flatnonzero(self.variable == name)]).iloc[1:] for name in variables]
        return pd.concat(tables) if tables else self.coefficients().iloc[:0]

    @cached_property
    def counts(self) -> pd.DataFrame:
        """``n`` and the number ``positive`` at each level of each variable, with small levels merged."""
        blocks = {}
        for name, merged in safe_levels(self.survey, self.known, self.formula.columns).items():
            levels = merged[self.known]
            levels = levels if MISSING_LEVEL in levels.cat.categories else levels.cat.add_categories(MISSING_LEVEL)
            blocks[name] = (
                pd.Series(self.y, levels.index)
                .groupby(levels.fillna(MISSING_LEVEL))
                .agg(n="size", positive="sum")
                .rename(str)
            )
        return pd.concat(blocks, names=["variable", "level"]) if blocks else pd.DataFrame(columns=["n", "positive"])
