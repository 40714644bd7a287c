"""The notebooks' defaults name HIV, or services for it. With a DHS indicator, they stand for that indicator."""

import re
from collections.abc import Mapping
from typing import Any

from prevatlas.data.dhs.indicators import ADULTS, load_indicators
from prevatlas.settings.defaults import shipped_defaults

_DEFAULT_LEFT_SIDE = re.compile(rf"\s*({ADULTS})?\s*(?=~)")
_ABOUT_HIV = ("sti", "awareness", "stigma")


def _of_data(values: Mapping[str, Any], name: str) -> Any:
    data = values.get("data")
    return data.get(name) if isinstance(data, Mapping) else getattr(data, name, None)


def indicator_of(values: Mapping[str, Any]) -> str | None:
    """The id of the DHS indicator that a notebook's ``data`` name, if any."""
    return _of_data(values, "indicator")


def outcomes_for(name: str, values: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters that must change for this to be the outcome. One that the user has chosen stays."""
    changes: dict[str, Any] = {}
    if values.get("outcome") == ADULTS:
        changes["outcome"] = name
    if values.get("outcomes") == shipped_defaults("kim2019_inverse_distance_bootstrap")["outcomes"]:
        changes["outcomes"] = [name]
    usual_candidates = shipped_defaults("muleia2020_risk_factors")["candidates"]
    if values.get("candidates") == usual_candidates:
        changes["candidates"] = [each for each in usual_candidates.split(", ") if each not in _ABOUT_HIV]
    left_side = _DEFAULT_LEFT_SIDE.match(str(values.get("formula")))
    if left_side:
        changes["formula"] = f"{name} {values['formula'][left_side.end() :]}"
    return changes


def with_outcomes(values: Mapping[str, Any]) -> Mapping[str, Any]:
    """A notebook's parameters, with its indicator as the outcome.

    The parameter ``indicator`` is only a title. If it is an indicator's id, HIV would be mapped under that name.
    """
    name = indicator_of(values)
    if name:
        return {**values, **outcomes_for(str(name), values)}
    title = values.get("indicator")
    reads_dhs = _of_data(values, "dhs") or _of_data(values, "simulate")
    if (
        reads_dhs
        and isinstance(title, str)
        and title in load_indicators()
        and outcomes_for(title, values).keys() - {"candidates"}
    ):
        raise ValueError(f"here 'indicator' is only a title. To read '{title}', put 'indicator: {title}' under 'data'.")
    return values
