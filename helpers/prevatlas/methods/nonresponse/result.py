"""What ``adjust_nonresponse`` returns: the corrected estimates, and checks of the models behind them."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from prevatlas.data.survey import Survey
from prevatlas.errors import InputError
from prevatlas.methods import claims
from prevatlas.methods.areas import AreaEstimates, direct_areas
from prevatlas.methods.classify import auc, calibration
from prevatlas.methods.direct import direct_table, overall_estimate
from prevatlas.methods.districts.direct import with_sizes
from prevatlas.methods.nonresponse.estimators import METHODS, WHOLE, Estimator, Predictions, at_odds, effective_size
from prevatlas.methods.policy import default_threshold
from prevatlas.methods.results import Result
from prevatlas.methods.terms.response import Response
from prevatlas.methods.threads import one_thread

_ODDS_SEARCHED = np.geomspace(1, 20, 61)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class NonresponseAdjustment(Result):
    """Prevalence with and without corrections for the people who were not tested.

    Attributes:
        national: the estimates for the whole survey, by method. ``naive_lower`` and ``naive_upper`` are the paper's
            interval, which takes every value, imputed ones too, as an independent observation.
        corrections: each method's estimate minus the ``survey_weighted`` one.
        correction: the doubly robust correction, less any notable part that is due to the survey's own weight giving
            the strata other totals than the design weight.
        sensitivity: the doubly robust estimate if the untested had ``odds`` times their predicted odds.
        flow: how many people were eligible, interviewed, selected, tested and positive.
        areas: the estimates by area and method.
        consent: the adjusted coefficients of the probit for consent.
        status: the adjusted coefficients of the probit for being positive.
    """

    national: pd.DataFrame
    corrections: pd.DataFrame
    correction: pd.Series = field(repr=False)
    sensitivity: pd.DataFrame
    flow: pd.Series
    areas: pd.DataFrame = field(repr=False)
    consent: pd.DataFrame = field(repr=False)
    status: pd.DataFrame = field(repr=False)
    _estimator: Estimator = field(repr=False)
    _predicted: Predictions = field(repr=False)
    _replicates: np.ndarray = field(repr=False)  # replicate × area, of the doubly robust estimate

    @property
    def _response(self) -> Response:
        return self._estimator.response

    @property
    def survey(self) -> Survey:
        """The people in the analysis: those with a design weight."""
        return self._response.survey

    @property
    def factors(self) -> np.ndarray:
        """How many people each tested person stands for: 1 / p̂."""
        return self._predicted.inflation[self._response.tested]

    @property
    def hides_people(self) -> bool:
        """Whether reports withhold an area of a weighted survey, and so must give less of the overall figures."""
        return bool(self.survey.weight and not self.areas.empty and self.areas.n[self.areas.withheld].any())

    def by_area(self) -> AreaEstimates:
        """Give the corrected estimates as a map.

        Returns:
            The doubly robust estimates, which are not smoothed.
        """
        if self.areas.empty:
            raise InputError("The survey has no areas. Use survey.with_areas first, or give 'by'.")
        corrected = self.areas.xs("doubly_robust", level="method")
        corrected = claims.marked(corrected, self.high_is_good)
        unplaced_people = int(self.flow.tested - corrected.n.sum())
        areas = direct_areas(corrected, self.survey, "doubly robust", self._replicates, unplaced_people)
        return areas.held_against(self.areas.xs("survey_weighted", level="method"))

    @property
    def high_is_good(self) -> bool:
        """Whether more of the outcome is better, as the survey says."""
        return self.survey.high_is_good(self._response.status.outcome)

    def round_threshold(self) -> float:
        """Suggest a threshold.

        Returns:
            A round figure near the survey's own overall estimate. Its other reports take the same.
        """
        return default_threshold(overall_estimate(self.survey, self._response.status.outcome).estimate)

    def risk_ratio(self, odds: float) -> float:
        """Turn an odds ratio for the untested into a risk ratio.

        Args:
            odds: the untested are taken to have this many times their predicted odds of being positive.

        Returns:
            How many times as likely to be positive they then are.
        """
        risk = self._predicted.risk
        weights = self._response.base * ~self._response.tested
        return float(weights @ at_odds(risk, odds) / (weights @ risk))

    def untested_by_area(self) -> pd.DataFrame | None:
        """Estimate the design-weighted share of the selected who were not tested.

        Returns:
            A table like that of ``direct_prevalence``, by area; or None if there are no areas.
        """
        if not self.settings["by"]:
            return None
        response = self._response
        untested = np.where(response.selected, ~response.tested, np.nan)
        survey = self.survey.assign(_untested=untested, _base=response.base)
        table, _ = direct_table(survey, "_untested", self.settings["by"], "_base")
        return table

    def for_joint_map(self) -> pd.DataFrame:
        """Give the corrected estimates as ``fit_shared_component`` takes them.

        An area's own variance rests on few clusters, and is smallest where the estimate is low by chance.
        So the effective sample is Kish's, over one design effect that all areas share.

        Returns:
            Each area's doubly robust estimate as ``survey``, its effective sample as ``survey_tested``, its ``n``, and
            whether it is ``withheld``.
        """
        table = self.by_area().table
        usable = table[table.estimate.between(0, 1, inclusive="neither") & (table.clusters > 1)]
        effect = np.average(usable.kish_n / usable.effective_n, weights=usable.clusters - 1) if len(usable) else 1
        return pd.DataFrame(
            {"survey": table.estimate, "survey_tested": table.kish_n / effect, "n": table.n, "withheld": table.withheld}
        )

    def area_table(self) -> pd.DataFrame:
        """Give the corrected estimates as ``fit_area_model`` takes them.

        Returns:
            A table like that of ``pa.area_table``, with the doubly robust estimates.
        """
        weights = self._response.base * self._predicted.balanced
        return with_sizes(self.by_area().table, self.survey, self.settings["by"], self._estimator.y, weights)

    def probit_tables(self, model: str) -> tuple[pd.DataFrame, pd.DataFrame, Mapping[str, str]]:
        """Describe one probit's variables, one at a time.

        Args:
            model: ``consent`` or ``status``.

        Returns:
            The counts by level, the unadjusted coefficients, and each term's label.
        """
        probit = getattr(self._estimator, model)
        return probit.counts.copy(), probit.unadjusted.copy(), probit.labels

    def effective_sample_sizes(self) -> pd.Series:
        """Show how much information the weights cost.

        Returns:
            Kish's effective sample size of the tested: ``unweighted``, and with ``design`` and ``ipw`` weights.
        """
        response = self._response
        sizes = {
            "unweighted": effective_size(response.tested.astype(float)),
            "design": effective_size(response.base * response.tested),
            "ipw": effective_size(response.base * self._predicted.inflation),
        }
        return pd.Series(sizes)

    def balance(self) -> pd.DataFrame:
        """Check that weighting makes the tested resemble everyone who was asked.

        Returns:
            For each term of the consent model, how far the tested differ from everyone asked, in standard deviations,
            ``before`` and ``after`` weighting.
        """
        consent = self._estimator.consent
        asked = consent.scope
        x = consent.x[:, 1:]  # without the intercept
        base = self._response.base[asked]
        weights = base
        if self._estimator.interview:
            weights = base / self._estimator.interview.predict()[asked]
        target = np.average(x, axis=0, weights=weights)
        sd = np.sqrt(np.average((x - target) ** 2, axis=0, weights=weights))
        before = np.average(x, axis=0, weights=base * self._response.tested[asked])
        after = np.average(x, axis=0, weights=base * self._predicted.inflation[asked])
        return pd.DataFrame({"before": (before - target) / sd, "after": (after - target) / sd}, consent.names[1:])

    def discrimination(self, folds: int = 10) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Check how well the status model tells positives from negatives.

        Args:
            folds: the clusters are dealt into this many groups, and each is predicted from the others.

        Returns:
            The area under the ROC curve, ``in_sample`` and ``cross_validated``; and the held-out calibration.
        """
        model = self._estimator.status
        clusters = self._estimator.clusters
        tested = self._response.tested
        shuffled = np.random.default_rng(self.settings["seed"]).permutation(clusters.max() + 1)
        fold = shuffled[clusters] % folds
        held_out = np.zeros(len(fold))
        with one_thread():
            for number in np.unique(fold):
                left_out = fold == number
                held_out[left_out] = model.predict(factors=~left_out)[left_out]
        scores = {
            "in_sample": auc(model.y, self._predicted.risk[tested], clusters[tested]),
            "cross_validated": auc(model.y, held_out[tested], clusters[tested]),
        }
        return pd.DataFrame(scores).T, calibration(model.y, held_out[tested])

    def tipping_points(self, threshold: float) -> tuple[float, pd.Series]:
        """Find how much higher the odds of the untested would have to be to change the conclusions.

        Args:
            threshold: a prevalence, as a proportion.

        Returns:
            The odds ratio at which the national estimate would leave its interval; and for each area that is below
            ``threshold``, the ratio at which it would reach it. A ratio is infinite if none up to 20 does.
        """
        curves = self._estimator.estimates(self._predicted, list(_ODDS_SEARCHED))[len(METHODS) :]  # odds × area

        def odds_to_reach(level: float, area: int) -> float:
            return float(np.interp(level, curves[:, area], _ODDS_SEARCHED, right=np.inf))

        by_area = {
            name: odds_to_reach(threshold, area)
            for area, name in enumerate(self._estimator.names)
            if curves[0, area] < threshold
        }
        return odds_to_reach(self.national.upper["doubly_robust"], WHOLE), pd.Series(by_area, dtype=float)
