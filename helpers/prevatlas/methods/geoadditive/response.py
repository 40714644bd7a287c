"""The outcome of a geoadditive model: yes or no, a count out of ``trials``, or a count per ``exposure``."""

import numpy as np
import pandas as pd

from prevatlas.data.rows import whole_counts
from prevatlas.data.survey import Survey
from prevatlas.errors import InputError, require_choice, some
from prevatlas.files.columns import as_number, find_column, refuse_shared
from prevatlas.files.totals import find_totals
from prevatlas.methods.terms.formula import parse_formula
from prevatlas.methods.terms.model_data import ModelData, model_data


def read_response(
    survey: Survey, formula: str, family: str, trials: str | None, exposure: str | None, weighted: bool
) -> tuple[ModelData, np.ndarray]:
    """The model's rows, with ``y`` as a share or a count; and each row's trials or exposure, or else 1."""
    require_choice("family", family, ["binomial", "poisson"])
    if (trials and family != "binomial") or (exposure and family != "poisson"):
        raise InputError("'trials' goes with the binomial family, and 'exposure' with the poisson.")
    if survey.from_counts and (trials or family == "poisson"):
        raise InputError(
            "The survey's 'counts' have already made each row one person, so 'trials' or the poisson family would"
            " count them twice. Remove 'counts', or those."
        )
    parsed = parse_formula(formula)
    y = None
    people = None
    if trials:
        y, people = _shares_and_trials(survey, parsed.outcome, trials, weighted)
    elif family == "poisson":
        y = _counts(survey.frame, parsed.outcome, exposure)
    data = model_data(survey, parsed, spatial=True, weighted=weighted, y=y, people=people)
    size_column = trials or exposure
    if size_column:
        return data, as_number(data.survey.frame, size_column).to_numpy()
    return data, np.ones(len(data.y))


def _shares_and_trials(survey: Survey, outcome: str, trials: str, weighted: bool) -> tuple[pd.Series, np.ndarray]:
    """Each row's cases as a share of its trials, which is blank where it has none; and its trials."""
    frame = survey.frame
    if weighted and survey.weight == find_column(frame, trials):
        raise InputError(
            f"'{trials}' is both the 'trials' and the 'weight', so it would count twice. Remove the weight."
        )
    tested, cases = whole_counts(frame, trials, outcome)
    if not survey.keep_totals:
        counts = {find_column(frame, trials): tested, find_column(frame, outcome): cases}
        is_total = find_totals(frame.assign(**counts), list(counts)).rows
        if is_total[survey.design.location >= 0].any():
            raise InputError(f"Some rows' '{trials}' are the sums of others. Filter them out, or set 'keep_totals'.")
    return cases / tested.where(tested > 0), tested.to_numpy()


def _counts(frame: pd.DataFrame, outcome: str, exposure: str | None) -> pd.Series:
    """Each row's count of events, which is blank where it has no exposure."""
    if exposure:
        refuse_shared({"outcome": find_column(frame, outcome), "exposure": find_column(frame, exposure)}, "The model")
    counts = as_number(frame, outcome)
    is_bad = (counts < 0) | (counts % 1 > 0)
    if is_bad.any():
        raise InputError(f"'{outcome}' must hold counts, not {some(counts[is_bad].unique())}.")
    if exposure:
        return counts.where(as_number(frame, exposure) > 0)
    return counts
