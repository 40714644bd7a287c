"""``adjust_nonresponse``: prevalence with and without corrections, with intervals that refit the models.

The estimates are made once from the sample (see ``estimators.py``). They are then made again for each bootstrap
replicate, which draws clusters anew and refits every model. Their spread over the replicates is their standard error,
which so includes the uncertainty of the models.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from prevatlas.data.rates import Z95, interval
from prevatlas.data.survey import Survey
from prevatlas.errors import InputError
from prevatlas.files.columns import find_column
from prevatlas.methods.design import bootstrap_factors, design_df
from prevatlas.methods.disclosure import withheld_groups
from prevatlas.methods.nonresponse.estimators import METHODS, WHOLE, Estimator, Predictions, effective_size
from prevatlas.methods.nonresponse.result import NonresponseAdjustment
from prevatlas.methods.results import ESTIMATE_COLUMNS, wald_table
from prevatlas.methods.terms.response import read_response
from prevatlas.methods.threads import in_parallel, one_thread
from prevatlas.notes import Note, NoteKind, caution

_SURVEY_WEIGHTED = METHODS.index("survey_weighted")
_IMPUTED = METHODS.index("imputed")
_DOUBLY_ROBUST = METHODS.index("doubly_robust")
_LARGE_FACTOR = 10
"""A tested person who stands for more people than this earns a warning."""
_NOTABLE_GAP = 0.2
"""The part of a correction that is due to the weights is set apart if it is over this many standard errors."""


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
    """Correct prevalence for the people who were not tested (Manda et al. 2015).

    ``ipw`` weights the tested by 1 / P(consent) (equation 1). It multiplies the design weight, never one already
    adjusted for refusal. ``imputed`` gives the untested their P(positive) (equation 2), and averages results and
    predictions over all eligible people, each with their own design weight. ``doubly_robust`` is the mean prediction
    plus the weighted mean residual, and is right if either model is. Its weights are scaled so that each stratum's
    tested add up to its selected, whatever the formulas. All assume that, given the covariates, refusal is unrelated to
    status.

    Args:
        survey: everyone eligible, tested or not, with design weights.
        consent: the formula of the probit for agreeing to the test.
        status: the formula of the probit for being positive.
        household: the status model for people with no interview; by default the terms known for them.
        by: the column of areas; by default the survey's.
        weighted: fit the probits with design weights. The paper does not.
        trim: cap 1 / p̂ at this quantile.
        refusal_odds: also give the estimate if the untested had these times their predicted odds.
        replicates: the size of the Rao–Wu bootstrap, which refits every model.
        seed: the same seed gives the same bootstrap.
        progress: whether to show a progress bar for the bootstrap.

    Returns:
        The estimates by each method, as ``national`` and ``areas``, with their ``corrections``, their ``sensitivity``
        to the assumption, and the models' coefficients. ``by_area()`` maps the doubly robust ones.

    Examples:
        >>> import prevatlas as pa
        >>> survey = pa.simulate_survey(clusters=60, women=1500).survey()
        >>> result = pa.adjust_nonresponse(survey, consent="consented ~ sex", status="hiv ~ sex + age", replicates=20)
        >>> result.national.index.tolist()
        ['unweighted', 'survey_weighted', 'ipw', 'imputed', 'doubly_robust']
    """
    is_valid_trim = trim is None or 0.5 <= trim <= 1
    if not 20 <= replicates <= 100_000 or not is_valid_trim or min(refusal_odds, default=1) <= 0:
        raise InputError(
            "'replicates' must be 20 to 100,000, 'trim' a quantile from 0.5 to 1, and 'refusal_odds' positive."
        )
    response = read_response(survey, consent, status)
    by = by or survey.area
    with one_thread():
        estimator = Estimator(response, household, by, weighted, trim)
        predicted = estimator.predict()
    factors = bootstrap_factors(response.survey.cluster_strata, replicates, np.random.default_rng(seed))
    bootstrap = _Bootstrap(estimator, predicted, refusal_odds, factors, progress)

    whole = bootstrap.table(WHOLE, response.tested)
    national = whole.iloc[: len(METHODS)].set_axis(pd.Index(METHODS, name="method"))
    sensitivity = whole[ESTIMATE_COLUMNS].iloc[_DOUBLY_ROBUST:].set_axis(pd.Index([1.0, *refusal_odds], name="odds"))
    corrections = bootstrap.corrections()
    correction, weight_notes = bootstrap.net_correction(corrections.loc["doubly_robust"])

    warnings = estimator.warnings
    largest = max(predicted.inflation.max(), predicted.balanced.max())
    if largest > _LARGE_FACTOR:
        warnings.append(
            f"One tested person stands for {largest:.0f} people. Consider 'trim', or a simpler consent model."
        )
    return NonresponseAdjustment(
        simulated=survey.simulated,
        national=national.join(bootstrap.naive_intervals()),
        corrections=corrections.drop("survey_weighted"),
        correction=correction,
        sensitivity=sensitivity,
        flow=response.flow,
        areas=bootstrap.areas(like=whole),
        consent=estimator.consent.coefficients(),
        status=estimator.status.coefficients(),
        warnings=(*warnings, *weight_notes),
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
        _replicates=bootstrap.draws[:, _DOUBLY_ROBUST, :WHOLE],
    )


class _Bootstrap:
    """The estimates in the sample and in each replicate, and the tables that follow from them.

    Attributes:
        factors: replicate × cluster, the factors on the weights.
        point: estimate × area, as ``Estimator.estimates`` gives them for the sample.
        draws: replicate × estimate × area.
        error: the standard error of each entry of ``point``.
    """

    def __init__(
        self, estimator: Estimator, predicted: Predictions, odds: Sequence[float], factors: np.ndarray, progress: bool
    ) -> None:
        def replicate(by_cluster: np.ndarray) -> np.ndarray:
            by_person = by_cluster[estimator.clusters]
            return estimator.estimates(estimator.predict(by_person), odds, by_person)

        self.estimator = estimator
        self.response = estimator.response
        self.predicted = predicted
        self.factors = factors
        self.point = estimator.estimates(predicted, odds)
        self.draws = np.array(in_parallel(replicate, factors, "Bootstrap" if progress else None))
        squares = np.ma.masked_invalid((self.draws - self.point) ** 2)  # a replicate may lack an area
        self.error = np.sqrt(squares.mean(axis=0).filled(np.nan))

    def table(self, area: int, tested: np.ndarray) -> pd.DataFrame:
        """One area's estimates with logit intervals. ``tested`` marks its people who have a result.

        With no positive, or one cluster, the bootstrap sees no variation. The interval then comes from the area's own
        effective sample.
        """
        y = self.estimator.y[tested]
        n = len(y)
        p = np.clip(self.point[:, area], 0, 1)
        if n and np.ptp(y) == 0:  # all have the same result
            p[_DOUBLY_ROBUST] = y[0]
        error = self.error[:, area]
        clusters = self.estimator.clusters[tested]
        cluster_count = len(np.unique(clusters))
        weights = (self.response.base * self.predicted.balanced)[tested]
        kish_n = effective_size(weights) if n else np.nan

        has_variance = (p > 0) & (p < 1) & (error > 1e-12) & (cluster_count > 1)
        effective_n = np.where(has_variance, p * (1 - p) / np.where(has_variance, error, 1) ** 2, kish_n)
        df = design_df(clusters, self.response.survey.cluster_strata) if cluster_count > 1 else max(n - 1, 1)
        df_with_replicates = 1 / (1 / df + 1 / len(self.draws))  # both limit the error's precision
        lower, upper = interval(p, effective_n, stdtrit(df_with_replicates, 0.975))
        columns = {
            "estimate": p,
            "std_error": error,
            "lower": lower,
            "upper": upper,
            "n": n,
            "clusters": cluster_count,
            "effective_n": effective_n,
            "kish_n": kish_n,
        }
        return pd.DataFrame(columns)

    def areas(self, like: pd.DataFrame) -> pd.DataFrame:
        """The estimates by area and method. With no areas the table is empty, and has the columns of ``like``."""
        names = self.estimator.names
        area = self.estimator.area
        tested = self.response.tested
        tables = [self.table(number, tested & (area == number)).iloc[: len(METHODS)] for number in range(len(names))]
        table = pd.concat(tables) if tables else like.iloc[:0]
        people = np.bincount(area[tested], minlength=len(names) + 1)
        table["withheld"] = withheld_groups(people[:-1], ungrouped=people[-1]).repeat(len(METHODS))
        return table.set_axis(pd.MultiIndex.from_product([names, METHODS], names=["area", "method"]))

    def corrections(self) -> pd.DataFrame:
        """Each method's national estimate minus the survey-weighted one."""
        point = self.point[: len(METHODS), WHOLE]
        draws = self.draws[:, : len(METHODS), WHOLE]
        shifts = draws - draws[:, _SURVEY_WEIGHTED, None]
        return wald_table(point - point[_SURVEY_WEIGHTED], shifts.std(axis=0, ddof=1), METHODS)

    def net_correction(self, correction: pd.Series) -> tuple[pd.Series, list[Note]]:
        """The doubly robust correction less any notable part that is due to the weights, and a note on that part.

        An outcome's own weight may give the strata other shares than the design weight does. The estimates then differ
        for a reason that has nothing to do with who was tested.
        """
        survey = self.response.survey
        has_own_weight = find_column(survey.frame, self.response.status.outcome) in survey.outcome_weights
        gap = self.estimator.rescaled() - self.point[_SURVEY_WEIGHTED, WHOLE]
        is_notable = abs(gap) > _NOTABLE_GAP * self.error[_SURVEY_WEIGHTED, WHOLE]
        if not (has_own_weight and is_notable):
            return correction, []
        rescaled = [self.estimator.rescaled(by_cluster[self.estimator.clusters]) for by_cluster in self.factors]
        error = (self.draws[:, _DOUBLY_ROBUST, WHOLE] - rescaled).std(ddof=1)
        net = wald_table(np.array([correction.estimate - gap]), error, [correction.name]).iloc[0]
        text = (
            "The outcome's own weight gives the strata other shares of the population than the design"
            f" weight does. That, and not who was tested, puts the estimate {abs(100 * gap):.2f} points"
            f" {'above' if gap > 0 else 'below'} the survey's own."
        )
        return net, [caution(text, NoteKind.DESIGN)]

    def naive_intervals(self) -> pd.DataFrame:
        """The paper's national intervals, which take every value, imputed ones too, as an independent observation."""
        tested = self.response.tested
        p = self.point[: len(METHODS), WHOLE]
        error = np.sqrt(p * (1 - p) / tested.sum())
        filled = np.where(tested, self.estimator.y, self.predicted.risk)
        variance = np.average((filled - p[_IMPUTED]) ** 2, weights=self.response.design)
        error[_IMPUTED] = np.sqrt(variance / len(filled))
        error[_DOUBLY_ROBUST] = np.nan  # the paper has no such estimate
        return pd.DataFrame({"naive_lower": p - Z95 * error, "naive_upper": p + Z95 * error}, METHODS)
