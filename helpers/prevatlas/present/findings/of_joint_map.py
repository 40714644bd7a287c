"""Sentences on the joint map of survey and antenatal data."""

import numpy as np
import pandas as pd

from prevatlas.errors import count
from prevatlas.methods.areas import AreaEstimates
from prevatlas.methods.joint.fit import SharedComponentFit
from prevatlas.present import names, words
from prevatlas.present.findings import of_areas
from prevatlas.present.summary import Summary
from prevatlas.present.tables.of_joint_map import Fits, main_fit


def components(fit: SharedComponentFit) -> str:
    """Where the shared pattern and the clinics' own peak, and in which source the shared one is stronger.

    Args:
        fit: what ``fit_shared_component`` gives.

    Returns:
        The text.
    """
    kappa = fit.hyperparameters.loc["kappa_squared"]
    verdict = words.by_sign(
        kappa - 1,
        "more strongly in the survey",
        "more strongly at the clinics",
        "with no clear difference in strength between the two sources",
    )
    return (
        f"The shared pattern peaks in {fit.components.shared.idxmax()}. It shows {verdict}: κ² is"
        f" {words.stated(kappa, words.number, first=True)}, where 1 means equally. The clinics' own pattern peaks in"
        f" {fit.components.anc_excess.idxmax()}."
    )


def joint_convergence(fits: Fits) -> str:
    """Whether the chains converged under each likelihood.

    Args:
        fits: joint maps by likelihood. Findings rest on the first.

    Returns:
        The text.
    """
    return " ".join(
        f"{names.LIKELIHOODS[name]}: {words.in_sentence(of_areas.convergence(fit))}" for name, fit in fits.items()
    )


def predictive_check(fit: SharedComponentFit) -> str:
    """Whether tables simulated from the joint map look like the observed one.

    Args:
        fit: what ``fit_shared_component`` gives.

    Returns:
        The text.
    """
    odd = fit.predictive_check.index[~fit.predictive_check.p_value.between(0.025, 0.975)]
    if odd.empty:
        return (
            "Tables simulated from the model match the observed spread, lowest value and highest value of both sources."
        )
    statistics = words.listing(f"{names.SOURCES[source].lower()} {statistic}" for source, statistic in odd)
    return f"Tables simulated from the model do not match the observed {statistics}."


def model_comparison(comparison: pd.DataFrame, separate: SharedComponentFit) -> str:
    """Whether joining the sources predicts left-out estimates better than two separate models do.

    Args:
        comparison: what ``compare_models`` gives.
        separate: the fit with ``model="separate"``.

    Returns:
        The text.
    """
    if not separate.converged:
        return "The separate models did not converge, so this comparison cannot be trusted."
    verdict = words.by_sign(comparison.loc["both"], "better", "worse", "not clearly better or worse")
    return f"Predictions of left-out estimates from the joint model are {verdict} than those from two separate models."


def prior_sensitivity(priors: pd.DataFrame | None) -> str:
    """How far any area moves under other priors.

    Args:
        priors: what ``prior_sensitivity`` gives, or None if it was not run.

    Returns:
        The text.
    """
    if priors is None:
        return "The check of other priors was switched off for this run."
    return (
        f"Under {count(len(priors) - 1, 'other prior')}, no area's estimate moves by more than"
        f" {words.number(100 * priors.largest_shift.max())} percentage points, or"
        f" {priors.largest_shift_in_sd.max():.2f} of its standard error."
    )


def joint_settings(fits: Fits) -> str:
    """The priors, draws and seed under each likelihood.

    Args:
        fits: joint maps by likelihood. Findings rest on the first.

    Returns:
        The text.
    """
    said = []
    for name, fit in fits.items():
        chosen = fit.settings
        prior = chosen["priors"]
        if prior["family"] == "gamma":
            spreads = f"Gamma({prior['shape']:g}, {prior['rate']:g}) on each precision"
        else:
            spreads = (
                f"an exponential prior on each standard deviation, with a 1% chance of exceeding {prior['sd_limit']:g}"
            )
        said.append(
            f"{names.LIKELIHOODS[name]}: {spreads}; log κ normal with precision {prior['log_kappa_precision']:g};"
            f" {chosen['chains']} chains of {chosen['draws']:,} kept draws; seed {chosen['seed']}."
        )
    return " ".join(said)


def _clinics_against_survey(fit: SharedComponentFit) -> str:
    ratio = fit.draws["anc"].mean(axis=1) / fit.draws["survey"].mean(axis=1)
    limits = pd.Series(np.quantile(ratio, [0.025, 0.5, 0.975]), ["lower", "estimate", "upper"])
    verdict = words.by_sign(limits - 1, "higher than", "lower than", "not clearly different from")
    return (
        f"Averaged over areas, the level at antenatal clinics is {verdict} that in the survey population:"
        f" {limits.estimate:.2f} times as high ({limits.lower:.2f} to {limits.upper:.2f})."
    )


def joint_map(
    fits: Fits, estimates: AreaEstimates, threshold: float, totals: pd.DataFrame | None = None, counted: str = ""
) -> Summary:
    """Page one of the joint map.

    Args:
        fits: joint maps by likelihood. Findings rest on the first.
        estimates: estimates by area, from a fit's ``by_area()``.
        threshold: the level that makes a priority, as a proportion.
        totals: what ``pa.tables.totals`` gives.
        counted: what to call the people who are counted, as ``Report.counted`` does.

    Returns:
        The findings, how far to trust them, and what cannot be concluded.
    """
    fit = main_fit(fits)
    said = of_areas.map_summary(
        estimates, threshold, of_areas.people_affected(totals, counted) or _clinics_against_survey(fit)
    )
    basis = "Findings rest on the model that uses each estimate's sampling error."
    if fit.settings["likelihood"] == "published":
        basis = "Findings rest on the published model, which ignores sampling errors. Its intervals can be too narrow."
    said.trust = [
        "Each area's estimate combines its survey result, its antenatal clinics and its neighbours.",
        basis,
        of_areas.benchmark(estimates),
    ]
    for name, other in list(fits.items())[1:]:
        shift = (other.areas.estimate - fit.areas.estimate).abs()
        which = "published" if name == "published" else "sampling-error"
        said.trust.append(
            f"The {which} model differs by up to {words.points(shift.max())} points, in {shift.idxmax()}."
        )
    if not fit.areas.has_anc.all():
        said.trust.append(f"There are no antenatal data for {words.listing(fit.areas.index[~fit.areas.has_anc], 3)}.")
    if estimates.table.data_poor.any():
        said.trust.append(of_areas.uncertainty(estimates, threshold, totals))
    said.limits += [
        ""
        if fit.data.high_is_good
        else "Where new infections happen. Prevalence also reflects survival and migration.",
        "Differences inside an area, or why areas differ.",
    ]
    return said
