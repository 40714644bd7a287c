"""``adjust_nonresponse``: prevalence with and without corrections, with intervals that refit the models."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from prevatlas.data.rates import Z95, interval
from prevatlas.data.survey import Survey
from prevatlas.errors import InputError
from prevatlas.files.columns import find_column
from prevatlas.methods.areas import AreaEstimates, direct_areas
from prevatlas.methods.classify import auc, calibration
from prevatlas.methods.design import bootstrap_factors, design_df
from prevatlas.methods.direct import direct_table, overall_estimate
from prevatlas.methods.disclosure import withheld_groups
from prevatlas.methods.districts.direct import with_sizes
from prevatlas.methods.nonresponse.estimators import METHODS, Estimator, Predictions
from prevatlas.methods.policy import default_threshold
from prevatlas.methods.results import Result, wald_table
from prevatlas.methods.terms.response import read_response
from prevatlas.methods.threads import in_parallel, one_thread
from prevatlas.notes import NoteKind, caution

_ODDS_SEARCHED = np.geomspace(1, 20, 61)
_LARGE_FACTOR = 10
_NOTABLE_GAP = 0.2  # standard errors


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class NonresponseAdjustment(Result):
    """``national`` is indexed by method, and ``areas`` by area and method.

    ``naive_lower`` and ``naive_upper`` are the paper's interval, which takes every value, imputed ones too,
    as an independent observation. ``corrections`` is each method minus ``survey_weighted``.
    ``correction`` is the doubly robust one, less any notable part that is due to the survey's own weight giving
    the strata other totals than the design weight.
    ``sensitivity`` is the doubly robust estimate if the untested had ``odds`` times their predicted odds.
    ``consent`` and ``status`` are the adjusted probits' coefficients.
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
    _replicates: np.ndarray = field(repr=False)

    @property
    def survey(self) -> Survey:
        return self._estimator.response.survey

    def by_area(self) -> AreaEstimates:
        """The doubly robust estimates, which are not smoothed."""
        if self.areas.empty:
            raise InputError("The survey has no areas. Use survey.with_areas first, or give 'by'.")
        corrected = self.areas.xs("doubly_robust", level="method")
        areas = direct_areas(corrected, self.survey, "doubly robust", self._replicates)
        return areas.held_against(self.areas.xs("survey_weighted", level="method"))

    def round_threshold(self) -> float:
        """A round figure near the survey's own overall estimate. Its other reports take the same."""
        outcome = self._estimator.response.status.outcome
        return default_threshold(overall_estimate(self.survey, outcome).estimate)

    def risk_ratio(self, odds: float) -> float:
        """How many times as likely to be positive the untested are, if they have ``odds`` times the odds."""
        r, risk = self._estimator.response, self._predicted.risk
        weights = r.base * ~r.tested
        return float(weights @ (odds * risk / (1 + (odds - 1) * risk)) / (weights @ risk))

    def untested_by_area(self) -> pd.DataFrame | None:
        """The design-weighted share of the selected who were not tested."""
        r = self._estimator.response
        rows = r.survey.assign(_untested=np.where(r.selected, ~r.tested, np.nan), _base=r.base)
        return direct_table(rows, "_untested", self.settings["by"], "_base")[0] if self.settings["by"] else None

    def for_joint_map(self) -> pd.DataFrame:
        """Each area's doubly robust estimate as ``survey``, with its effective sample as ``survey_tested``.

        An area's own variance rests on few clusters, and is smallest where the estimate is low by chance.
        So the effective sample is Kish's, over one design effect that all areas share.
        """
        table = self.areas.xs("doubly_robust", level="method")
        sound = table[table.estimate.between(0, 1, inclusive="neither") & (table.clusters > 1)]
        effect = np.average(sound.kish_n / sound.effective_n, weights=sound.clusters - 1) if len(sound) else 1
        return pd.DataFrame(
            {"survey": table.estimate, "survey_tested": table.kish_n / effect, "n": table.n, "withheld": table.withheld}
        )

    def area_table(self) -> pd.DataFrame:
        """The doubly robust estimates as ``fit_area_model`` takes them."""
        r, estimates = self._estimator.response, self.by_area().table
        weights = r.base * self._predicted.balanced * r.tested
        return with_sizes(estimates, r.survey, self.settings["by"], self._estimator.y, weights)

    def probit_tables(self, model: str) -> tuple[pd.DataFrame, pd.DataFrame, Mapping[str, str]]:
        """For ``consent`` or ``status``: the counts by level, the unadjusted coefficients, and terms' labels."""
        probit = getattr(self._estimator, model)
        return probit.counts.copy(), probit.unadjusted.copy(), probit.labels

    @property
    def factors(self) -> np.ndarray:
        """The tested people's 1 / p̂."""
        return self._predicted.inflation[self._estimator.response.tested]

    def effective_sample_sizes(self) -> pd.Series:
        """Kish's, for the tested under each weighting."""
        r = self._estimator.response
        weights = {"unweighted": r.tested * 1.0, "design": r.base * r.tested, "ipw": r.base * self._predicted.inflation}
        return pd.Series({name: w.sum() ** 2 / (w @ w) for name, w in weights.items()})

    def balance(self) -> pd.DataFrame:
        """How far the tested differ from everyone asked, in standard deviations, before and after weighting."""
        r, model = self._estimator.response, self._estimator.consent
        x, base, tested = model.x[:, 1:], r.base[model.scope], r.tested[model.scope]
        contact = self._estimator.interview.predict()[model.scope] if self._estimator.interview else 1
        target = np.average(x, 0, base / contact)
        sd = np.sqrt(np.average((x - target) ** 2, 0, base / contact))
        weights = {"before": base * tested, "after": base * self._predicted.inflation[model.scope]}
        return pd.DataFrame({name: (np.average(x, 0, w) - target) / sd for name, w in weights.items()}, model.names[1:])

    def discrimination(self, folds: int = 10) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The status model's AUC, in sample and for held-out clusters, and its held-out calibration."""
        r, model = self._estimator.response, self._estimator.status
        clusters = r.survey.design.cluster.to_numpy()
        fold = (np.random.default_rng(self.settings["seed"]).permutation(clusters.max() + 1) % folds)[clusters]
        held_out = np.zeros(len(fold))
        with one_thread():
            for k in np.unique(fold):
                held_out[fold == k] = model.predict(1.0 * (fold != k))[fold == k]
        scores = {"in_sample": self._predicted.risk[r.tested], "cross_validated": held_out[r.tested]}
        areas = pd.DataFrame({name: auc(model.y, score, clusters[r.tested]) for name, score in scores.items()}).T
        return areas, calibration(model.y, scores["cross_validated"])

    def tipping_points(self, threshold: float) -> tuple[float, pd.Series]:
        """The odds ratio for the untested at which the national estimate would leave its interval, and at
        which each area now below ``threshold`` would reach it. Infinite if no ratio up to 20 does."""
        curves = self._estimator.estimates(self._predicted, list(_ODDS_SEARCHED))[len(METHODS) :]

        def crossing(curve: np.ndarray, level: float) -> float:
            return float(np.interp(level, curve, _ODDS_SEARCHED, right=np.inf))

        names = self.areas.index.unique(0)
        below = {name: crossing(curves[:, k], threshold) for k, name in enumerate(names) if curves[0, k] < threshold}
        return crossing(curves[:, -1], self.national.upper["doubly_robust"]), pd.Series(below, dtype=float)


def adjust_nonresponse(
    survey: Survey,
    *,
    consent: str,
    status: str,
    household: str | None = None,
    by: str | None = None,
    weighted: bool = False,
    trim: float | None = None,
    refusal_odds: Sequence[float] = (1.5, 2, 3),
    replicates: int = 500,
    seed: int = 1,
    progress: bool = True,
) -> NonresponseAdjustment:
    """Weight the tested by 1 / P(consent) (equation 1), and impute the untested from P(positive) (equation 2).

    ``ipw`` multiplies the design weight, never one already adjusted for refusal. ``imputed`` averages
    results and predictions over all eligible people, each with their own design weight. ``doubly_robust``
    is the mean prediction plus the weighted mean residual, and is right if either model is. Its weights are
    scaled so that each stratum's tested add up to its selected, whatever the formulas. All assume that,
    given the covariates, refusal is unrelated to status.

    Args:
        household: the status model for people with no interview; by default the terms known for them.
        by: the column of areas; by default the survey's.
        weighted: fit the probits with design weights. The paper does not.
        trim: cap 1 / p̂ at this quantile.
        replicates: of the Rao–Wu bootstrap, which refits every model.
        survey: everyone eligible, tested or not, with design weights.
        consent, status: the two probits' formulas.
        refusal_odds: what if the untested had these times their predicted odds.
        seed, progress: of the bootstrap.

    >>> result = pa.adjust_nonresponse(survey, consent="consented ~ sex", status="hiv ~ sex + age_group", replicates=20)
    >>> len(result.by_area().table)
    26
    """
    if (
        not 20 <= replicates <= 100_000
        or (trim is not None and not 0.5 <= trim <= 1)
        or min(refusal_odds, default=1) <= 0
    ):
        raise InputError(
            "'replicates' must be 20 to 100,000, 'trim' a quantile from 0.5 to 1, and 'refusal_odds' positive."
        )
    response, by = read_response(survey, consent, status), by or survey.area
    with one_thread():
        estimator = Estimator(response, household, by, weighted, trim)
        rows, area, names = response.survey, estimator.area, estimator.names
        predicted, clusters = estimator.predict(), rows.design.cluster.to_numpy()
    point = estimator.estimates(predicted, refusal_odds)

    def replicate(factors: np.ndarray) -> np.ndarray:
        return estimator.estimates(estimator.predict(factors[clusters]), refusal_odds, factors[clusters])

    factors = bootstrap_factors(rows.cluster_strata, replicates, np.random.default_rng(seed))
    draws = np.array(in_parallel(replicate, factors, "Bootstrap" if progress else None))
    error = np.sqrt(np.ma.masked_invalid((draws - point) ** 2).mean(axis=0).filled(np.nan))
    blocks = [
        _table(point[:, k], error[:, k], estimator, response.tested & (area == k), predicted, replicates)
        for k in range(len(names))
    ]
    whole = _table(point[:, -1], error[:, -1], estimator, response.tested, predicted, replicates)
    shifts = draws[:, : len(METHODS), -1] - draws[:, 1:2, -1]
    warnings = estimator.warnings
    if (largest := max(predicted.inflation.max(), predicted.balanced.max())) > _LARGE_FACTOR:
        warnings.append(
            f"One tested person stands for {largest:.0f} people. Consider 'trim', or a simpler consent model."
        )
    corrections = wald_table(point[: len(METHODS), -1] - point[1, -1], shifts.std(axis=0, ddof=1), METHODS)
    correction, gap = corrections.loc["doubly_robust"], estimator.rescaled() - point[1, -1]
    adjusted_already = find_column(rows.frame, response.status.outcome) in rows.outcome_weights
    if adjusted_already and abs(gap) > _NOTABLE_GAP * error[1, -1]:
        net = draws[:, len(METHODS) - 1, -1] - [estimator.rescaled(row[clusters]) for row in factors]
        correction = wald_table(np.array([correction.estimate - gap]), net.std(ddof=1), [correction.name]).iloc[0]
        text = (
            f"The outcome's own weight gives the strata other shares of the population than the design"
            f" weight does. That, and not who was tested, puts the estimate {abs(100 * gap):.2f} points"
            f" {'above' if gap > 0 else 'below'} the survey's own."
        )
        warnings.append(caution(text, NoteKind.DESIGN))
    areas = pd.concat([block.iloc[: len(METHODS)] for block in blocks]) if blocks else whole.iloc[:0]
    tested = np.bincount(area[response.tested], minlength=len(names) + 1)
    areas = areas.assign(withheld=np.repeat(withheld_groups(tested[:-1], tested[-1]), len(METHODS)))
    return NonresponseAdjustment(
        simulated=survey.simulated,
        national=whole.iloc[: len(METHODS)]
        .set_axis(pd.Index(METHODS, name="method"))
        .join(_naive_intervals(estimator, predicted, point[:, -1])),
        corrections=corrections.drop("survey_weighted"),
        correction=correction,
        sensitivity=whole.iloc[len(METHODS) - 1 :, :4].set_axis(pd.Index([1.0, *refusal_odds], name="odds")),
        flow=response.flow,
        areas=areas.set_axis(pd.MultiIndex.from_product([names, METHODS], names=["area", "method"])),
        consent=estimator.consent.coefficients(),
        status=estimator.status.coefficients(),
        warnings=tuple(warnings),
        settings={
            "consent": consent,
            "status": status,
            "household": str(estimator.household.formula) if estimator.household else None,
            "interview": str(estimator.interview.formula) if estimator.interview else None,
            "by": by,
            "weighted": weighted,
            "trim": trim,
            "replicates": replicates,
            "seed": seed,
        },
        _estimator=estimator,
        _predicted=predicted,
        _replicates=draws[:, len(METHODS) - 1, :-1],
    )


def _table(
    estimate: np.ndarray,
    error: np.ndarray,
    estimator: Estimator,
    tested: np.ndarray,
    predicted: Predictions,
    replicates: int,
) -> pd.DataFrame:
    """One area's estimates with logit intervals. With no positive, or one cluster, the bootstrap sees no
    variation, so the interval comes from the area's own effective sample."""
    survey, p = estimator.response.survey, np.clip(estimate, 0, 1)
    clusters, weights, y = (
        survey.design.cluster.to_numpy()[tested],
        (estimator.response.base * predicted.balanced)[tested],
        estimator.y[tested],
    )
    if len(y) and np.ptp(y) == 0:
        p[METHODS.index("doubly_robust")] = y[0]
    kish, places = weights.sum() ** 2 / (weights @ weights) if len(y) else np.nan, len(np.unique(clusters))
    usable = (p > 0) & (p < 1) & (error > 1e-12) & (places > 1)
    size = np.where(usable, p * (1 - p) / np.where(usable, error, 1) ** 2, kish)
    df = design_df(clusters, survey.cluster_strata) if places > 1 else max(len(y) - 1, 1)
    lower, upper = interval(p, size, stdtrit(1 / (1 / df + 1 / replicates), 0.975))  # both limit the error's precision
    return pd.DataFrame(
        {
            "estimate": p,
            "std_error": error,
            "lower": lower,
            "upper": upper,
            "n": len(y),
            "clusters": places,
            "effective_n": size,
            "kish_n": kish,
        }
    )


def _naive_intervals(estimator: Estimator, predicted: Predictions, estimates: np.ndarray) -> pd.DataFrame:
    r, p = estimator.response, estimates[: len(METHODS)]
    error = np.sqrt(p * (1 - p) / r.tested.sum())
    filled = np.where(r.tested, estimator.y, predicted.risk)
    error[3:] = np.sqrt(np.average((filled - p[3]) ** 2, weights=r.design) / len(filled)), np.nan
    return pd.DataFrame({"naive_lower": p - Z95 * error, "naive_upper": p + Z95 * error}, METHODS)
