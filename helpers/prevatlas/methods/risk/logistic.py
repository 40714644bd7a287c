"""Survey-weighted logistic regression, its odds ratios, and contrasts within interactions."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import expit, stdtrit

from prevatlas.data.rates import interval
from prevatlas.data.survey import Survey
from prevatlas.methods.design import design_covariance, design_df
from prevatlas.methods.disclosure import MIN_PEOPLE, withheld_terms
from prevatlas.methods.results import ESTIMATE_COLUMNS, Result, wald_table
from prevatlas.methods.separation import fit_finite, term_notes
from prevatlas.methods.terms.comparisons import Comparison, column_steps, comparison
from prevatlas.methods.terms.formula import Factor
from prevatlas.methods.terms.model_data import ModelData, model_data


def _exponentiated(table: pd.DataFrame) -> pd.DataFrame:
    with np.errstate(over="ignore"):
        ratios = np.exp(table[["estimate", "lower", "upper"]])
    return table.assign(**ratios, std_error=ratios.estimate * table.std_error)[
        ["estimate", "std_error", "lower", "upper", "p_value"]
    ]


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class LogisticFit(Result):
    """``coefficients`` are log odds with design-based errors; ``model_std_error`` ignores the design.
    ``penalised`` marks those that only a prior keeps finite, and ``withheld`` those that reports leave out."""

    coefficients: pd.DataFrame
    covariance: np.ndarray = field(repr=False)
    df: int = field(repr=False)
    data: ModelData = field(repr=False)

    @property
    def odds_ratios(self) -> pd.DataFrame:
        return _exponentiated(self.coefficients.drop("Intercept"))

    def contrasts(self) -> pd.DataFrame:
        """For each interaction of two variables, the odds ratios of one at each level of the other.

        Any third variable is at its reference level, or at its median. A comparison with an empty group is left out.
        """
        design = self.data.design
        base = {f: 0 if f in design.levels else np.median(values) for f, values in self.data.values.items()}

        def row(*changes: tuple[Factor, float]) -> np.ndarray:
            return design.matrix({f: np.array([value]) for f, value in (base | dict(changes)).items()}, 1)[0]

        def people(*cell: tuple[Factor, float]) -> int:
            values = self.data.values
            tests = [values[f] == v for f, v in cell if f in design.levels or set(values[f]) <= {0, 1}]
            return int(np.all(tests, axis=0).sum()) if tests else len(self.data.y)

        rows, sizes = {}, {}
        for first, second in (order for term in design.formula.terms if len(term) == 2 for order in (term, term[::-1])):
            for level in range(1, len(design.levels[first])) if first in design.levels else [None]:
                step = comparison(self.data, first, level)
                for where, value in self._levels(second).items():
                    key = (
                        f"{design.titles[first]}: {step.high_words} against {step.low_words}",
                        f"{design.titles[second]}: {where}",
                    )
                    cells = [((first, k), (second, value)) for k in (step.high, step.low)]
                    if size := min(people(*cell) for cell in cells):
                        rows[key], sizes[key] = row(*cells[0]) - row(*cells[1]), size
        matrix = np.reshape(list(rows.values()), (len(rows), len(self.covariance)))
        index = pd.MultiIndex.from_tuples(
            sorted(rows, key=lambda key: [k[0] for k in rows].index(key[0])), names=["contrast", "among"]
        )
        table = wald_table(
            matrix @ self.coefficients.estimate.to_numpy(),
            np.sqrt(np.vecdot(matrix @ self.covariance, matrix)),
            list(rows),
            self.df,
        )
        table = _exponentiated(table).assign(withheld=[size < MIN_PEOPLE for size in sizes.values()])
        return table.iloc[[list(rows).index(key) for key in index]].set_axis(index)

    def stepped_odds_ratios(self) -> pd.DataFrame:
        """``odds_ratios``, but over a measurement's usual ``step`` and not one unit of it."""
        table, steps = self.coefficients.copy(), column_steps(self.data)
        table[ESTIMATE_COLUMNS] = table[ESTIMATE_COLUMNS].mul(steps, axis=0)
        return _exponentiated(table).assign(step=steps, **table[["penalised", "withheld"]]).drop("Intercept")

    def standardised(self, step: Comparison) -> pd.DataFrame:
        """Prevalence if everyone had the ``high`` value, or the ``low``, and otherwise stayed as they are."""
        data, rows = self.data, []
        weights = data.survey.weights(data.design.formula.outcome) if self.settings["weighted"] else None
        for value in (step.high, step.low):
            x = data.design.matrix({**data.values, step.factor: np.full(len(data.y), value)}, len(data.y))
            risk = expit(x @ self.coefficients.estimate.to_numpy())
            rows.append((np.average(risk, weights=weights), np.average(x * (risk * (1 - risk))[:, None], 0, weights)))
        p, slopes = map(np.array, zip(*rows, strict=True))
        return self._shares(p, slopes, ["high", "low"])

    def predict(self, people: pd.DataFrame) -> pd.DataFrame:
        """Each row's probability, with its interval. ``people`` holds the formula's variables."""
        x = self.data.design.rows_for(people)
        p = expit(x @ self.coefficients.estimate.to_numpy())
        return self._shares(p, x * (p * (1 - p))[:, None], people.index)

    def _shares(self, p: np.ndarray, slopes: np.ndarray, index: Iterable) -> pd.DataFrame:
        error = np.sqrt(np.vecdot(slopes @ self.covariance, slopes))
        lower, upper = interval(p, p * (1 - p) / np.maximum(error, 1e-150) ** 2, stdtrit(self.df, 0.975))
        return pd.DataFrame(dict(zip(ESTIMATE_COLUMNS, [p, error, lower, upper], strict=True)), index)

    def _levels(self, factor: Factor) -> dict[str, float]:
        if factor in self.data.design.levels:
            return {name: k for k, name in enumerate(self.data.design.levels[factor])}
        values = self.data.values[factor]
        return (
            {"no": 0, "yes": 1} if set(values) <= {0, 1} else {f"{v:.3g}": v for v in np.quantile(values, [0.25, 0.75])}
        )


def fit_logistic(survey: Survey, formula: str, *, weighted: bool = True) -> LogisticFit:
    """The weighted fit with a stratified cluster sandwich, as R's ``svyglm`` gives.

    Args:
        survey: the people.
        formula: such as ``hiv ~ sex * residence``.
        weighted: use the survey's weights.

    >>> fit = pa.fit_logistic(survey, "hiv ~ sex + age")
    >>> fit.predict(pd.DataFrame({"sex": "female", "age": [20, 35]})).estimate.is_monotonic_increasing
    True
    """
    data = model_data(survey, formula, weighted=weighted)
    weights = data.survey.weights(data.design.formula.outcome) if weighted else np.ones(len(data.y))
    weights, clusters = weights / weights.mean(), data.survey.design.cluster.to_numpy()
    fit = fit_finite(data.x, data.y, "binomial", weights)
    scores = data.x * (weights * (data.y - expit(fit.eta)))[:, None]
    covariance = design_covariance(scores @ fit.covariance, clusters, survey.cluster_strata) + fit.unseen_covariance
    df = design_df(clusters, survey.cluster_strata)
    table = wald_table(fit.coefficients, np.sqrt(np.diag(covariance)), data.design.names, df)
    withheld = withheld_terms(data.design, data.values)
    notes = term_notes(data.design.labels.values(), fit.penalised, withheld, data.design.formula.outcome, "binomial")
    return LogisticFit(
        simulated=survey.simulated,
        coefficients=table.assign(
            model_std_error=np.sqrt(np.diag(fit.covariance)), penalised=fit.penalised, withheld=withheld
        ),
        covariance=covariance,
        df=df,
        data=data,
        settings={"formula": formula, "weighted": weighted},
        warnings=(*data.warnings, *notes),
    )
