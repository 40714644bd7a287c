"""The five estimates of prevalence, for the sample as it is or for one bootstrap replicate."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from prevatlas.errors import InputError
from prevatlas.files.columns import find_column
from prevatlas.methods.direct import group_codes
from prevatlas.methods.nonresponse.probit import Probit
from prevatlas.methods.terms.formula import parse_formula
from prevatlas.methods.terms.response import Response

METHODS = ["unweighted", "survey_weighted", "ipw", "imputed", "doubly_robust"]


class Predictions(NamedTuple):
    inflation: np.ndarray  # 1 / p̂ for the tested, else 0
    risk: np.ndarray  # of being positive, for everyone
    balanced: np.ndarray  # the inflation, scaled so that each stratum's tested add up to its selected


class Estimator:
    """The fitted models, and sums by area. The last "area" of every result is the whole survey."""

    def __init__(
        self, response: Response, household: str | None, by: str | None, weighted: bool, trim: float | None
    ) -> None:
        r = self.response = response
        consent, status, self.trim = r.consent, r.status, trim
        area, self.names = group_codes(r.survey, [by]) if by else (np.full(len(r.y), -1), pd.Index([], name="area"))
        self.areas = len(self.names)
        self.area = np.where(area < 0, self.areas, area)
        self._starts = np.flatnonzero(np.diff(self.area, prepend=-1))  # runs of one area add up much faster
        weights, tested = r.design if weighted else np.ones(len(r.y)), r.tested.astype(float)
        self.y, self.survey_weights = np.nan_to_num(r.y), r.survey.weights(status.outcome) * tested
        # Someone with no interview is "missing" on every question, which would predict refusal perfectly.
        # Their absence then gets a model of its own, and the two chances are multiplied.
        known_of_all = r.household_part(consent)
        two_steps = known_of_all != consent and (r.selected & ~r.interviewed).any()
        asked = r.selected & r.interviewed if two_steps else r.selected
        self.consent = Probit(r.survey, consent, tested, asked, asked, weights)
        contact = replace(known_of_all, outcome="interviewed")
        self.interview = (
            Probit(r.survey, contact, r.interviewed.astype(float), r.selected, r.selected, weights)
            if two_steps
            else None
        )
        self.status = Probit(r.survey, status, self.y, r.tested, r.interviewed, weights)
        absent = parse_formula(household) if household else r.household_part(status)
        if find_column(r.survey.frame, absent.outcome) != find_column(r.survey.frame, status.outcome):
            raise InputError(f"'household' must model the same outcome as 'status', '{status.outcome}'.")
        self.household = (
            None
            if r.interviewed.all()
            else Probit(r.survey, absent, self.y, r.tested, r.tested | ~r.interviewed, weights)
        )

    @property
    def warnings(self) -> list[str]:
        models = [model for model in (self.consent, self.interview, self.status, self.household) if model]
        return list(dict.fromkeys([*self.response.warnings, *(text for model in models for text in model.warnings)]))

    def predict(self, factors: np.ndarray | None = None) -> Predictions:
        tested = self.response.tested
        chance = self.consent.predict(factors) * (self.interview.predict(factors) if self.interview else 1)
        inflation = np.zeros(len(tested))
        inflation[tested] = 1 / np.maximum(chance[tested], 1e-6)
        if self.trim is not None:
            inflation = np.minimum(
                inflation, np.quantile(inflation[tested if factors is None else tested & (factors > 0)], self.trim)
            )
        risk = self.status.predict(factors)
        if self.household:
            risk = np.where(self.response.interviewed, risk, self.household.predict(factors))
        return Predictions(inflation, risk, self._balanced(inflation, 1.0 if factors is None else factors))

    def _balanced(self, inflation: np.ndarray, factors: np.ndarray | float) -> np.ndarray:
        """Models that know nothing of place would leave the strata where many refuse with too little weight."""
        cell, base = self.response.cell, self.response.base * factors
        selected, reached = np.bincount(cell, base), np.bincount(cell, base * inflation)
        return inflation * np.divide(selected, reached, out=np.ones(len(reached)), where=reached > 0)[cell]

    def rescaled(self, factors: np.ndarray | float = 1.0) -> float:
        """The survey-weighted estimate if its weights gave the strata their shares under the design weights."""
        r = self.response
        weights = self._balanced(self.survey_weights / np.where(r.tested, r.base, 1), factors) * r.base * factors
        return float(np.average(self.y, weights=weights))

    def mean(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        runs = (np.add.reduceat(w, self._starts, dtype=float) for w in (weights * values, weights))
        sums = np.array([np.bincount(self.area[self._starts], w, self.areas + 1) for w in runs])
        sums[:, -1] = sums.sum(axis=1)
        return np.divide(sums[0], sums[1], out=np.full(self.areas + 1, np.nan), where=sums[1] > 0)

    def estimates(self, predicted: Predictions, odds: Sequence[float], factors: np.ndarray | float = 1.0) -> np.ndarray:
        """(``METHODS``, then the doubly robust estimate at each of ``odds``) × area."""
        r, y, risk = self.response, self.y, predicted.risk
        ipw, design = r.base * predicted.inflation * factors, r.design * factors
        robust = self.mean(risk, design) + self.mean(y - risk, r.base * predicted.balanced * factors)
        rows = [
            self.mean(y, r.tested * factors),
            self.mean(y, self.survey_weights * factors),
            self.mean(y, ipw),
            self.mean(np.where(r.tested, y, risk), design),
            robust,
        ]
        for ratio in odds:  # the selected but untested have these odds times the predicted ones
            rows.append(
                robust + self.mean((ratio * risk / (1 + (ratio - 1) * risk) - risk) * ~r.tested, r.base * factors)
            )
        return np.array(rows)
