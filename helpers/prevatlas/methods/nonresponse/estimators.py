"""The five estimates of prevalence, for the sample as it is or for one bootstrap replicate.

- ``unweighted`` and ``survey_weighted`` average the results of the tested.
- ``ipw`` (inverse probability weighting) lets each tested person stand for 1 / p̂ people, where p̂ is their predicted
  chance of being tested.
- ``imputed`` gives each untested person their predicted risk of being positive.
- ``doubly_robust`` averages everyone's predicted risk, and adds the weighted mean error of the predictions.

A bootstrap replicate is given as ``factors``, which multiply each person's weight.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from prevatlas.errors import InputError
from prevatlas.files.columns import find_column
from prevatlas.methods.design import kish_size
from prevatlas.methods.direct import group_codes
from prevatlas.methods.nonresponse.probit import Probit
from prevatlas.methods.terms.formula import parse_formula
from prevatlas.methods.terms.response import Response

METHODS = ["unweighted", "survey_weighted", "ipw", "imputed", "doubly_robust"]
WHOLE = -1
"""The whole survey is the last "area" of every array of results."""
_LEAST_CHANCE = 1e-6


class Predictions(NamedTuple):
    """What the models say of each person.

    Attributes:
        inflation: 1 / p̂ for the tested, and 0 for others.
        risk: everyone's chance of being positive.
        balanced: the inflation, scaled so that each stratum's tested add up to its selected.
    """

    inflation: np.ndarray
    risk: np.ndarray
    balanced: np.ndarray


def at_odds(risk: np.ndarray, odds: float) -> np.ndarray:
    """The risk after its odds are multiplied by ``odds``."""
    return odds * risk / (1 + (odds - 1) * risk)


def effective_size(weights: np.ndarray) -> np.ndarray:
    """Kish's effective sample size of the people with these weights."""
    return kish_size(weights.sum(), weights @ weights)


class Estimator:
    """The fitted models, and the estimates that follow from them in each area.

    Attributes:
        consent: the model of who is tested, among those asked.
        interview: the model of who is interviewed, if that needs one of its own.
        status: the model of who is positive.
        household: the same for people with no interview, if there are any.
        names: the areas.
        area: each person's area as a number. Those in none have the number after the last area's.
        clusters: each person's cluster.
        y: each person's result, or 0 if they were not tested.
    """

    def __init__(
        self, response: Response, household: str | None, by: str | None, weighted: bool, trim: float | None
    ) -> None:
        """Fit the models. The arguments after ``response`` are those of ``adjust_nonresponse``."""
        survey = response.survey
        self.response = response
        self.trim = trim
        self.y = np.nan_to_num(response.y)
        self.clusters = survey.design.cluster.to_numpy()
        if by:
            area, self.names = group_codes(survey, [by])
        else:
            area = np.full(len(survey), -1)
            self.names = pd.Index([], name="area")
        self.area = np.where(area < 0, len(self.names), area)
        self._starts = np.flatnonzero(np.diff(self.area, prepend=-1))  # runs of one area add up much faster
        self.survey_weights = survey.weights(response.status.outcome) * response.tested

        weights = response.design if weighted else np.ones(len(survey))
        self.consent, self.interview = _testing_models(response, weights)
        self.status = Probit(survey, response.status, self.y, response.tested, response.interviewed, weights)
        self.household = _household_model(response, household, weights)

    @property
    def warnings(self) -> list[str]:
        """The warnings of the data and of every model, each once."""
        texts = list(self.response.warnings)
        for model in (self.consent, self.interview, self.status, self.household):
            if model:
                texts += model.warnings
        return list(dict.fromkeys(texts))

    def predict(self, factors: np.ndarray | None = None) -> Predictions:
        """The models' predictions. With ``factors``, every model is refitted first."""
        tested = self.response.tested
        chance = self.consent.predict(factors)
        if self.interview:
            chance *= self.interview.predict(factors)
        inflation = np.zeros(len(tested))
        inflation[tested] = 1 / np.maximum(chance[tested], _LEAST_CHANCE)
        risk = self.status.predict(factors)
        if self.household:
            risk = np.where(self.response.interviewed, risk, self.household.predict(factors))
        times_drawn = 1.0 if factors is None else factors
        if self.trim is not None:
            cap = np.quantile(inflation[tested & (times_drawn > 0)], self.trim)
            inflation = np.minimum(inflation, cap)
        return Predictions(inflation, risk, self._balanced(inflation, times_drawn))

    def _balanced(self, inflation: np.ndarray, factors: np.ndarray | float) -> np.ndarray:
        """The inflation, scaled so that each stratum's tested add up to its selected.

        Models that know nothing of place would otherwise leave the strata where many refuse with too little weight.
        """
        cell = self.response.cell
        base = self.response.base * factors
        selected = np.bincount(cell, base)
        reached = np.bincount(cell, base * inflation)
        return inflation * np.divide(selected, reached, out=np.ones(len(reached)), where=reached > 0)[cell]

    def rescaled(self, factors: np.ndarray | float = 1.0) -> float:
        """The survey-weighted estimate if its weights gave the strata their shares under the design weights."""
        base = self.response.base
        inflation = self.survey_weights / np.where(self.response.tested, base, 1)
        return float(np.average(self.y, weights=self._balanced(inflation, factors) * base * factors))

    def _total(self, values: np.ndarray) -> np.ndarray:
        """The sum in each area, and last in the whole survey."""
        runs = np.add.reduceat(values, self._starts, dtype=float)
        totals = np.bincount(self.area[self._starts], runs, len(self.names) + 1)
        totals[WHOLE] = totals.sum()
        return totals

    def _mean(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The weighted mean in each area, and last in the whole survey. It is blank where nobody has a weight."""
        weight = self._total(weights)
        return self._total(weights * values) / np.where(weight > 0, weight, np.nan)

    def estimates(self, predicted: Predictions, odds: Sequence[float], factors: np.ndarray | float = 1.0) -> np.ndarray:
        """Estimate × area: a row for each of ``METHODS``, then the doubly robust estimate at each of ``odds``.

        In those last rows, the selected but untested have ``odds`` times their predicted odds of being positive.
        """
        y = self.y
        risk = predicted.risk
        tested = self.response.tested
        base = self.response.base
        design = self.response.design * factors
        doubly_robust = self._mean(risk, design) + self._mean(y - risk, base * predicted.balanced * factors)
        rows = [
            self._mean(y, tested * factors),
            self._mean(y, self.survey_weights * factors),
            self._mean(y, base * predicted.inflation * factors),
            self._mean(np.where(tested, y, risk), design),
            doubly_robust,
        ]
        for ratio in odds:
            extra_risk = (at_odds(risk, ratio) - risk) * ~tested
            rows.append(doubly_robust + self._mean(extra_risk, base * factors))
        return np.array(rows)


def _testing_models(response: Response, weights: np.ndarray) -> tuple[Probit, Probit | None]:
    """The model of consent, and the model of being interviewed if one is needed.

    Someone with no interview is "missing" on every question, which would predict refusal perfectly. Their absence then
    gets a model of its own, from what is known of everyone, and the two chances are multiplied.
    """
    selected = response.selected
    known_of_all = response.household_part(response.consent)
    has_two_steps = known_of_all != response.consent and (selected & ~response.interviewed).any()
    asked = selected & response.interviewed if has_two_steps else selected
    consent = Probit(response.survey, response.consent, response.tested, asked, asked, weights)
    if not has_two_steps:
        return consent, None
    formula = replace(known_of_all, outcome="interviewed")
    return consent, Probit(response.survey, formula, response.interviewed, selected, selected, weights)


def _household_model(response: Response, text: str | None, weights: np.ndarray) -> Probit | None:
    """The model of status for people with no interview. Without a formula's ``text``, it has the terms known of all."""
    survey = response.survey
    outcome = response.status.outcome
    formula = parse_formula(text) if text else response.household_part(response.status)
    if find_column(survey.frame, formula.outcome) != find_column(survey.frame, outcome):
        raise InputError(f"'household' must model the same outcome as 'status', '{outcome}'.")
    if response.interviewed.all():
        return None
    return Probit(survey, formula, response.y, response.tested, response.tested | ~response.interviewed, weights)
