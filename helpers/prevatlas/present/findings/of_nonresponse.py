"""Sentences on the correction for non-response."""

import numpy as np
import pandas as pd

from prevatlas.errors import count
from prevatlas.methods.nonresponse.adjust import NonresponseAdjustment
from prevatlas.present import cells, names, words
from prevatlas.present.figures.of_nonresponse import shown_balance
from prevatlas.present.summary import Summary
from prevatlas.present.tables import of_nonresponse
from prevatlas.present.withholding import publishable

_LIKELY_ODDS = 3


def correction(shift: pd.Series) -> str:
    """What the correction does, from its difference to the survey-weighted estimate."""
    verb = words.by_sign(shift, "raises the estimate", "lowers the estimate", "makes no clear difference")
    size = words.stated(shift, cells.decimals(2, 100))
    return f"Allowing for who was not tested {verb}: the change is {size} percentage points."


def refusal(untested: pd.DataFrame | None) -> str:
    """How far the share who were not tested differs between areas.

    Args:
        untested: a result's ``untested_by_area()``.

    Returns:
        The text, which is empty if there is nothing to say.
    """
    if untested is None or untested.withheld.all():
        return ""
    shares = publishable(untested).estimate
    return (
        f"In the areas that can be shown, from {words.percent(shares.min())} to {words.percent(shares.max())} of the"
        " people selected were not tested."
    )


def tipping_points(result: NonresponseAdjustment, area_tips: pd.Series, threshold: float) -> str:
    """Which areas would reach the threshold if the untested were somewhat more often positive than predicted.

    Args:
        result: what ``adjust_nonresponse`` gives.
        area_tips: the areas' odds from the result's ``tipping_points``.
        threshold: the level that makes a priority, as a proportion.

    Returns:
        The text, which is empty if there is nothing to say.
    """
    if result.areas.empty:
        return ""
    tips = of_nonresponse.tipping_points(result, area_tips).odds
    near = tips[tips <= _LIKELY_ODDS].sort_values()
    said = (
        f"Of the {count(len(tips), 'area')} now estimated below {words.level(threshold)}, {len(near)} would reach it if"
        f" the untested had up to {_LIKELY_ODDS} times their predicted odds"
    )
    listed = words.listing((f"{area} at {odds:.1f}" for area, odds in near.items()), 8)
    return f"{said}: {listed}." if listed else f"{said}."


def weights(result: NonresponseAdjustment) -> str:
    """The range of the inverse probability weights, what they cost in precision, and what they do for balance.

    Args:
        result: what ``adjust_nonresponse`` gives.

    Returns:
        The text.
    """
    factors = result.factors
    sizes = result.effective_sample_sizes()
    balance = shown_balance(result)
    said = (
        f"Each tested person stands for {factors.min():.2f} to {factors.max():.2f} selected people, with a median of"
        f" {np.median(factors):.2f}"
    )
    if result.settings["trim"]:
        said += f", after capping at the {result.settings['trim']:.1%} quantile"
    said += (
        f". The {words.whole(sizes.unweighted)} tested are worth {words.whole(sizes.design)} equally weighted people"
        f" under the design weights, and {words.whole(sizes.ipw)} after the correction."
    )
    if len(balance):
        before, after = balance[["before", "after"]].abs().max()
        said += f" The largest imbalance goes from {before:.3f} to {after:.3f} standard deviations."
    return said


def nonresponse(result: NonresponseAdjustment, national_tip: float, title: str = "Prevalence") -> Summary:
    """Page one of the correction for non-response.

    Args:
        result: what ``adjust_nonresponse`` gives.
        national_tip: the overall odds from the result's ``tipping_points``.
        title: what is measured, such as "HIV prevalence".

    Returns:
        The findings, how far to trust them, and what cannot be concluded.
    """
    best = result.national.loc[names.SOUND_CORRECTION]
    untested = 1 - result.flow.tested / result.flow.selected
    findings = [
        f"{title} is {words.stated(best, first=True)}, after allowing for people who were not tested.",
        f"Of {result.flow.selected:,} people selected for the test, {untested:.0%} were not tested."
        f" {correction(result.correction)}",
    ]
    if len(result.sensitivity) > 1:
        worst = result.sensitivity.iloc[-1]
        findings.append(
            f"If those not tested were {result.risk_ratio(worst.name):.1f} times as likely to be positive as similar"
            f" people who were tested, it would be {words.stated(worst)}."
        )
    tip = "The estimate stays in its interval even if the untested had 20 times their predicted odds."
    if np.isfinite(national_tip):
        tip = (
            f"The estimate would leave its interval if the untested were {result.risk_ratio(national_tip):.1f} times as"
            " likely to be positive as similar people."
        )
    return Summary(
        findings,
        words.stated(best),
        trust=[
            "Findings rest on the doubly robust estimate, which holds if either the model of consent or that of"
            " status is right.",
            "Intervals allow for the sample design and for fitting both models.",
            tip,
        ],
        limits=[
            "Whether people refuse because they know their status. The survey cannot show that, and no correction"
            " here removes it.",
            "Anything about people outside households.",
        ],
    )
