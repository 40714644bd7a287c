"""Sentences on logistic models and their selection."""

import pandas as pd

from prevatlas.errors import count
from prevatlas.methods.risk.logistic import LogisticFit
from prevatlas.methods.risk.stepwise import Selection
from prevatlas.methods.terms.comparisons import Comparison, simple_comparisons
from prevatlas.present import words
from prevatlas.present.summary import Summary
from prevatlas.present.tables.of_risk_factors import labelled_ratios

_CASES_PER_COMPARISON = 5  # Vittinghoff and McCulloch (2007)
_MOST_GAPS = 2


def selection_path(selection: Selection) -> str:
    """Where a backward selection started and ended.

    Args:
        selection: what ``select_terms`` gives.

    Returns:
        The text.
    """
    first = selection.path.iloc[0]
    last = selection.path.iloc[-1]
    return (
        f"Selection starts from {first.coefficients} coefficients and ends with {last.coefficients}, after"
        f" {count(len(selection.path) - 1, 'step')}. AIC goes from {words.number(first.aic, 1)} to"
        f" {words.number(last.aic, 1)}."
    )


def _gap(fit: LogisticFit, step: Comparison) -> pd.DataFrame:
    """Two groups' prevalences, with their other characteristics held equal, under their names."""
    name = step.factor.column
    levels = {"high": step.high_words, "low": step.low_words}
    groups = {
        end: words.group(name, fit.data.survey.label(name), level, fit.data.survey.noun)
        for end, level in levels.items()
    }
    return fit.standardised(step).rename(groups)


def risk_factors(fit: LogisticFit, title: str = "Prevalence") -> Summary:
    """Page one of the risk factors, from the model with all main effects.

    Args:
        fit: what ``fit_logistic`` gives.
        title: what is measured, such as "HIV prevalence".

    Returns:
        The findings, how far to trust them, and what cannot be concluded.
    """
    ratios = labelled_ratios(fit)
    steps = simple_comparisons(fit.data)
    tested = ratios[ratios.index.isin(steps) & ~ratios.penalised].sort_values("p_value", kind="stable")
    clearest_step: dict[str, Comparison] = {}
    for term in tested.index[tested.p_value < 0.05]:
        clearest_step.setdefault(steps[term].factor.column, steps[term])

    is_good = fit.data.survey.high_is_good(fit.data.design.formula.outcome)
    said = Summary([], "No clear difference" if is_good else "No clear risk factor")
    for step in list(clearest_step.values())[:_MOST_GAPS]:
        worse, better = _gap(fit, step).sort_values("estimate", ascending=is_good).itertuples()
        if not said.findings:
            said.headline = f"{'Lower' if is_good else 'Higher'} among {worse.Index}"
        said.findings.append(
            f"{title} is {words.stated(worse, first=not said.findings)} among {worse.Index}, against"
            f" {words.stated(better)} among {better.Index}, after allowing for their other characteristics."
        )
    examined = count(len(fit.data.design.formula.columns), "characteristic")
    clear = words.listing(f"“{words.in_sentence(fit.data.survey.label(name))}”" for name in clearest_step)
    if clear:
        said.findings.append(f"Of the {examined} examined, a clear link shows for {clear}.")
    else:
        said.findings.append(f"Of the {examined} examined, none shows a clear link once the others are allowed for.")

    said.trust = [
        "Findings rest on the model with all main effects, which was fixed before seeing the data. Its intervals"
        " allow for the sample design.",
        "The selected model follows the paper. Its intervals are too narrow, because the same data chose its terms.",
    ]
    cases = min(fit.data.y.sum(), (1 - fit.data.y).sum())
    if cases < _CASES_PER_COMPARISON * len(ratios):
        said.trust.append(
            f"There are under {_CASES_PER_COMPARISON} cases for each comparison. With so few, gaps are exaggerated and"
            " their intervals too narrow."
        )
    if len(ratios) > 1:
        said.trust.append(
            f"Among {len(ratios)} comparisons, about {0.05 * len(ratios):.1f} would look clear by chance alone."
        )
    said.limits = [
        "That any characteristic is a cause. The survey saw everyone once, so either could have come first.",
        "Anything about people left out for missing answers: see the data checks.",
    ]
    return said
