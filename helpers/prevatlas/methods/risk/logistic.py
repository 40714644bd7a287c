"""Survey-weighted logistic regression, its odds ratios, and contrasts within interactions.

The coefficients maximise the weighted likelihood. Their covariance comes from how much the clusters' contributions
differ within each stratum, so it allows for the survey's design. Every other standard error here follows from that
covariance by the delta method.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import permutations

import numpy as np
import pandas as pd
from scipy.special import expit, stdtrit

from prevatlas.data.rates import interval
from prevatlas.data.survey import Survey
from prevatlas.methods.design import design_covariance, design_df
from prevatlas.methods.disclosure import MIN_PEOPLE, withheld_terms
from prevatlas.methods.results import ESTIMATE_COLUMNS, Result, wald_table
from prevatlas.methods.separation import fit_finite, term_notes
from prevatlas.methods.terms.comparisons import Comparison, column_steps, comparison, is_yes_or_no
from prevatlas.methods.terms.formula import Factor
from prevatlas.methods.terms.model_data import ModelData, model_data


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class LogisticFit(Result):
    """A fitted logistic regression.

    Attributes:
        coefficients: log odds, with design-based errors. ``model_std_error`` ignores the design. ``penalised`` marks
            those that only a prior keeps finite, and ``withheld`` those that reports leave out.
        covariance: the coefficients' design-based covariance.
        df: the design's degrees of freedom.
        data: the rows and the design matrix that were fitted.
    """

    coefficients: pd.DataFrame
    covariance: np.ndarray = field(repr=False)
    df: int = field(repr=False)
    data: ModelData = field(repr=False)

    @property
    def odds_ratios(self) -> pd.DataFrame:
        """The odds ratio of each term, against its reference level or for one unit."""
        return _exponentiated(self.coefficients.drop("Intercept"))

    def contrasts(self) -> pd.DataFrame:
        """For each interaction of two variables, give the odds ratios of one at each level of the other.

        Any third variable is at its reference level, or at its median. A comparison with an empty group is left out.

        Returns:
            Odds ratios, indexed by the ``contrast`` and the group ``among`` whom it is made. ``withheld`` marks those
            that rest on too few people to be reported.
        """
        design = self.data.design
        typical = {}
        for factor, values in self.data.values.items():
            typical[factor] = 0 if factor in design.levels else np.median(values)

        differences = {}
        withheld = {}
        for step, other in _interacting(self.data):
            contrast = f"{design.titles[step.factor]}: {step.high_words} against {step.low_words}"
            for words, value in _groups(self.data, other).items():
                high = {step.factor: step.high, other: value}
                low = {step.factor: step.low, other: value}
                people = min(_people_with(self.data, high), _people_with(self.data, low))
                if people:
                    key = contrast, f"{design.titles[other]}: {words}"
                    differences[key] = design.matrix(typical | high, 1) - design.matrix(typical | low, 1)
                    withheld[key] = people < MIN_PEOPLE

        x = np.reshape(list(differences.values()), (-1, len(self.covariance)))
        index = pd.MultiIndex.from_tuples(list(differences), names=["contrast", "among"])
        log_odds = wald_table(self._log_odds(x), self._std_errors(x), index, self.df)
        table = _exponentiated(log_odds).assign(withheld=list(withheld.values()))
        # Bring each contrast's rows together, in the order in which the contrasts first appear.
        appearance, _ = pd.factorize(index.get_level_values("contrast"))
        return table.iloc[np.argsort(appearance, kind="stable")]

    def stepped_odds_ratios(self) -> pd.DataFrame:
        """Give the odds ratios over each measurement's usual step, and not over one unit of it.

        Returns:
            The table of ``odds_ratios``, with the columns ``step``, ``penalised`` and ``withheld``.
        """
        steps = column_steps(self.data)
        table = self.coefficients.copy()
        table[ESTIMATE_COLUMNS] = table[ESTIMATE_COLUMNS].mul(steps, axis=0)
        ratios = _exponentiated(table).assign(step=steps, penalised=table.penalised, withheld=table.withheld)
        return ratios.drop("Intercept")

    def standardised(self, step: Comparison) -> pd.DataFrame:
        """Give the prevalence if everyone had one value of a variable, and otherwise stayed as they are.

        Args:
            step: the variable, and its high and low values.

        Returns:
            Estimates in two rows, ``high`` and ``low``.
        """
        data = self.data
        weights = data.survey.weights(data.design.formula.outcome) if self.settings["weighted"] else None
        prevalences = []
        gradients = []
        for value in (step.high, step.low):
            x = data.design.matrix({**data.values, step.factor: value}, len(data.y))
            risk, gradient = self._risks(x)
            prevalences.append(np.average(risk, weights=weights))
            gradients.append(np.average(gradient, axis=0, weights=weights))
        return self._probabilities(np.array(prevalences), np.array(gradients), ["high", "low"])

    def predict(self, people: pd.DataFrame) -> pd.DataFrame:
        """Give each person's probability of the outcome.

        Args:
            people: a table that holds the formula's variables.

        Returns:
            Estimates with their intervals, indexed like ``people``. A row with a blank gets NaN.
        """
        risk, gradient = self._risks(self.data.design.rows_for(people))
        return self._probabilities(risk, gradient, people.index)

    def _log_odds(self, x: np.ndarray) -> np.ndarray:
        return x @ self.coefficients.estimate.to_numpy()

    def _risks(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give each row's probability, and its derivatives by the coefficients."""
        risk = expit(self._log_odds(x))
        return risk, x * (risk * (1 - risk))[:, None]

    def _std_errors(self, gradients: np.ndarray) -> np.ndarray:
        return np.sqrt(np.vecdot(gradients @ self.covariance, gradients))

    def _probabilities(self, p: np.ndarray, gradients: np.ndarray, index: Iterable) -> pd.DataFrame:
        """Tabulate probabilities, with intervals that stay between 0 and 1."""
        error = self._std_errors(gradients)
        effective_size = p * (1 - p) / np.maximum(error, 1e-150) ** 2
        lower, upper = interval(p, effective_size, stdtrit(self.df, 0.975))
        return pd.DataFrame({"estimate": p, "std_error": error, "lower": lower, "upper": upper}, index)


def _exponentiated(table: pd.DataFrame) -> pd.DataFrame:
    """Turn a table of log odds ratios into odds ratios."""
    with np.errstate(over="ignore"):
        ratios = np.exp(table[["estimate", "lower", "upper"]])
    table = table.assign(**ratios, std_error=ratios.estimate * table.std_error)
    return table[[*ESTIMATE_COLUMNS, "p_value"]]


def _interacting(data: ModelData) -> Iterator[tuple[Comparison, Factor]]:
    """Yield each comparison of a variable in a two-way interaction, together with the other variable."""
    design = data.design
    for term in design.formula.terms:
        if len(term) != 2:
            continue
        for factor, other in permutations(term):
            levels = range(1, len(design.levels[factor])) if factor in design.levels else [None]
            for level in levels:
                yield comparison(data, factor, level), other


def _groups(data: ModelData, factor: Factor) -> dict[str, float]:
    """Give, by name, the values of a factor at which another is compared: its levels, or its two quartiles."""
    if factor in data.design.levels:
        return {name: code for code, name in enumerate(data.design.levels[factor])}
    values = data.values[factor]
    if is_yes_or_no(values):
        return {"no": 0, "yes": 1}
    return {f"{quartile:.3g}": quartile for quartile in np.quantile(values, [0.25, 0.75])}


def _people_with(data: ModelData, wanted: dict[Factor, float]) -> int:
    """Count the people who have all these values. A measurement rules nobody out."""
    matches = np.ones(len(data.y), dtype=bool)
    for factor, value in wanted.items():
        if factor in data.design.levels or is_yes_or_no(data.values[factor]):
            matches &= data.values[factor] == value
    return int(matches.sum())


def scaled_weights(data: ModelData, weighted: bool) -> np.ndarray:
    """Give the survey's weights scaled to a mean of 1, or all ones if the fit is not ``weighted``."""
    if not weighted:
        return np.ones(len(data.y))
    weights = data.survey.weights(data.design.formula.outcome)
    return weights / weights.mean()


def fit_logistic(survey: Survey, formula: str, *, weighted: bool = True) -> LogisticFit:
    """Fit a weighted logistic regression, with errors that allow for strata and clusters, as R's ``svyglm`` does.

    Args:
        survey: the people.
        formula: the outcome and its terms, such as ``hiv ~ sex * residence``.
        weighted: whether to use the survey's weights.

    Returns:
        The fit, with its ``coefficients`` and ``odds_ratios``, and the methods ``contrasts`` and ``predict``.

    Examples:
        >>> import prevatlas as pa
        >>> survey = pa.simulate_survey(clusters=60, women=900).survey().where(consented=1)
        >>> fit = pa.fit_logistic(survey, "hiv ~ sex + age")
        >>> fit.odds_ratios.index.tolist()
        ['sex[T.female]', 'age']
        >>> fit.predict(survey.frame.head(2)).columns.tolist()
        ['estimate', 'std_error', 'lower', 'upper']
    """
    data = model_data(survey, formula, weighted=weighted)
    design = data.design
    weights = scaled_weights(data, weighted)
    fit = fit_finite(data.x, data.y, "binomial", weights)

    residuals = data.y - expit(fit.eta)
    scores = data.x * (weights * residuals)[:, None]
    clusters = data.survey.design.cluster.to_numpy()
    covariance = design_covariance(scores @ fit.covariance, clusters, survey.cluster_strata) + fit.unseen_covariance
    df = design_df(clusters, survey.cluster_strata)

    withheld = withheld_terms(design, data.values)
    table = wald_table(fit.coefficients, np.sqrt(np.diag(covariance)), design.names, df)
    table = table.assign(model_std_error=np.sqrt(np.diag(fit.covariance)), penalised=fit.penalised, withheld=withheld)
    notes = term_notes(design.labels.values(), fit.penalised, withheld, design.formula.outcome, "binomial")
    return LogisticFit(
        simulated=survey.simulated,
        coefficients=table,
        covariance=covariance,
        df=df,
        data=data,
        settings={"formula": formula, "weighted": weighted},
        warnings=(*data.warnings, *notes),
    )
