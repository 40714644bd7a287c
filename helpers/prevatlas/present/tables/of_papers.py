"""A run's figures beside those that the three papers print. Those are in ``present/published/``, all CC BY 4.0."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from prevatlas.files.tables import read_table
from prevatlas.methods.geoadditive.checks import Comparison, comparison_table
from prevatlas.methods.lag.case import LagCase
from prevatlas.methods.nonresponse.adjust import NonresponseAdjustment
from prevatlas.methods.risk.logistic import LogisticFit
from prevatlas.present import cells, names, words
from prevatlas.present.cells import Rule
from prevatlas.present.layout import laid_out
from prevatlas.present.tables.of_geoadditive import fitted, kernel_labels
from prevatlas.present.tables.of_joint_map import Fits
from prevatlas.present.tables.of_nonresponse import overall_by_method, probit_coefficients
from prevatlas.present.withholding import beside_withheld_areas, publishable

_Column = Callable[[str], Rule]
"""Gives the rule for a column's cells, from the prefix ``paper_`` or ``here_``."""


def _published(name: str) -> pd.DataFrame:
    file = Path(__file__).parents[1] / "published" / f"{name}.csv"
    return pd.read_csv(file, encoding="utf-8", comment="#", keep_default_na=False, na_values="")


def _beside(
    name: str, paper: pd.DataFrame, here: pd.DataFrame, columns: Mapping[str, _Column], **options: Any
) -> pd.DataFrame:
    """The paper's rows, with this run's value beside each. Both tables have the same index and columns."""
    here = publishable(here).reindex(index=paper.index, columns=paper.columns).astype(float)
    rules = {}
    for title, column in columns.items():
        for whose in ("paper", "here"):
            rules[f"{title}: {whose}" if title else words.capital(whose)] = column(f"{whose}_")
    return laid_out(pd.concat([paper.add_prefix("paper_"), here.add_prefix("here_")], axis=1), name, rules, **options)


def _number(column: str, form: words.Format = words.number) -> _Column:
    return lambda prefix: cells.value(prefix + column, form)


def _interval(form: words.Format) -> _Column:
    return lambda prefix: cells.interval(prefix, form)


def paper_lag(cases: Sequence[LagCase]) -> pd.DataFrame:
    """Kim's Tables 1 to 5, beside this run. The paper's women and men are set beside female and male.

    Args:
        cases: a ``LagCase`` for each outcome and group.

    Returns:
        The table.
    """
    outcomes = {"tested": "Ever tested for HIV", "facility_visit": "Visited a health facility"}

    def labels(rows: pd.DataFrame) -> list[tuple[str, str]]:
        return [
            (f"{outcomes[outcome]}, {group}", _lag_term(method, term)) for outcome, group, method, term in rows.index
        ]

    paper = _published("kim2019").sort_values(["outcome", "group"], ascending=False, kind="stable")
    paper = paper.set_index(["outcome", "group", "method", "term"])
    paper = pd.DataFrame({"full_data": paper.full, "estimate": paper.bootstrap, "coverage": paper.coverage / 100})
    parts = {}
    for case in cases:
        group = {"female": "women", "male": "men"}.get(case.group, case.group)
        for method, run in case.bootstraps.items():
            parts[case.outcome, group, method] = case.shown(run.coefficients)
    columns = {
        "Full data": _number("full_data", cells.decimals(3)),
        "Bootstrap": _number("estimate", cells.decimals(3)),
        "Coverage": _number("coverage", words.points),
    }
    return _beside("published", paper, pd.concat(parts), columns, rows="Term", labels=labels)


def _lag_term(method: str, term: str) -> str:
    return "Moran's I" if method == "moran" else f"{names.LAG_METHODS[method]}: {term.replace('_', ' ')}"


def _term_key(term: object) -> str:
    """A coefficient's name, whatever its letter case and the order of its factors."""
    return ":".join(sorted(str(term).casefold().split(":")))


def _muleias_terms(name: str, model: str, coefficients: pd.DataFrame, labels: Mapping[str, str]) -> pd.DataFrame:
    """One model of Muleia's Table 4, beside these coefficients."""
    paper = _published("muleia2020_terms").set_index("term")[[model, f"{model}_se"]].dropna(subset=model)
    paper.columns = pd.Index(["estimate", "model_std_error"])
    in_paper = {_term_key(term): term for term in paper.index}
    renamed = {term: in_paper.get(_term_key(term), term) for term in coefficients.index}
    known = {renamed[term]: labels[term] for term in coefficients.index[~coefficients.withheld]}
    return _beside(
        name,
        paper,
        coefficients.rename(renamed),
        {"": lambda prefix: cells.with_error(f"{prefix}estimate", f"{prefix}model_std_error", digits=3)},
        rows="Term",
        labels=lambda rows: [known.get(term) or names.formula_term(term) for term in rows.index],
    )


def paper_risk_factors(fit: LogisticFit) -> pd.DataFrame:
    """The plain logistic model of Muleia's Table 4, beside this one.

    Args:
        fit: what ``fit_logistic`` gives.

    Returns:
        The table.
    """
    return _muleias_terms("published", "logistic", fit.coefficients, fit.data.design.labels)


def paper_geoadditive(compared: Comparison) -> pd.DataFrame | None:
    """The Gaussian model of Muleia's Table 4, beside this run's.

    Args:
        compared: what ``compare_kernels`` gives.

    Returns:
        The table, or None if there is nothing to show.
    """
    fit = fitted(compared).get(("estimated", "gaussian"))
    return _muleias_terms("published_terms", "gaussian", fit.coefficients, fit.labels) if fit else None


def paper_kernels(compared: Comparison) -> pd.DataFrame:
    """Muleia's Table 3, beside this run's comparison of kernels.

    Args:
        compared: what ``compare_kernels`` gives.

    Returns:
        The table.
    """
    titles = {"aic": "AIC", "df": "df", "tau": "τ", "sigma_u": "σ"}
    paper = _published("muleia2020_kernels").set_index(["scenario", "kernel"])[list(titles)]
    here = comparison_table(compared) if compared else paper.iloc[:0]
    columns = {title: _number(name) for name, title in titles.items()}
    return _beside("published_kernels", paper, here, columns, rows="Kernel", labels=kernel_labels)


def paper_corrections(result: NonresponseAdjustment, auc: pd.DataFrame) -> pd.DataFrame:
    """Manda's national prevalences and AUC, beside this run's.

    Args:
        result: what ``adjust_nonresponse`` gives.
        auc: the first table of the result's ``discrimination()``.

    Returns:
        The table.
    """
    here = pd.concat([overall_by_method(result), auc.loc[["in_sample"]].set_axis(["auc"])])
    return _beside(
        "published_national",
        _published("manda2015_national").set_index("method"),
        beside_withheld_areas(here) if result.hides_people else here,
        {"": _interval(cells.decimals(1 if result.hides_people else 2, 100))},
        rows="Quantity",
        labels=lambda rows: rows.rename(names.CORRECTIONS | {"auc": "AUC"}).index,
    )


def paper_probits(result: NonresponseAdjustment) -> pd.DataFrame:
    """The probit coefficients of Manda's Tables 1 and 3, beside this run's, for the terms that are defined alike.

    Args:
        result: what ``adjust_nonresponse`` gives.

    Returns:
        The table.
    """
    known = {model: result.probit_tables(model)[2] for model in names.PROBITS}

    def labels(rows: pd.DataFrame) -> list[tuple[str, str]]:
        return [
            (names.PROBITS[model], known[model].get(term) or names.formula_term(term)) for model, term in rows.index
        ]

    paper = _published("manda2015_terms").set_index(["model", "term"]).add_suffix("_estimate")
    here = pd.concat({model: probit_coefficients(result, model) for model in names.PROBITS})
    columns = {"Unadjusted": _number("unadjusted_estimate"), "Adjusted": _number("adjusted_estimate")}
    return _beside("published_terms", paper, here, columns, rows="Term", labels=labels)


def paper_districts(result: NonresponseAdjustment) -> pd.DataFrame | None:
    """The survey's prevalences in Manda's Table 2, mended, beside this run's for any districts of the same names.

    Args:
        result: what ``adjust_nonresponse`` gives.

    Returns:
        The table, or None if there is nothing to show.
    """
    paper = read_table("sample:malawi_2010").set_index("district").survey / 100
    paper = paper[paper.index.isin(result.areas.index.get_level_values(0))]
    if paper.empty:
        return None
    here = publishable(result.areas).estimate.unstack().reindex(paper.index)
    table = here[["survey_weighted", "imputed"]].add_prefix("here_").assign(paper=paper)
    columns = {
        "Paper": cells.value("paper", words.points),
        "Here: survey weights": cells.value("here_survey_weighted", words.points),
        "Here: imputed": cells.value("here_imputed", words.points),
    }
    return laid_out(table, "published_areas", columns, rows="District")


def paper_joint_map(fits: Fits) -> pd.DataFrame:
    """The covariates' effects in Manda's Table 4, beside those under the published likelihood here.

    Args:
        fits: joint maps by likelihood. Findings rest on the first.

    Returns:
        The table.
    """
    paper = _published("manda2015_covariates").set_index(["source", "term"])
    here = paper.iloc[:0]
    if "published" in fits:
        keys = [f"{source}:{term}".casefold() for source, term in paper.index]
        here = fits["published"].coefficients.rename(str.casefold).reindex(keys).set_axis(paper.index)
    return _beside(
        "published",
        paper,
        here,
        {"": _interval(words.number)},
        rows="Term",
        labels=lambda rows: [(names.SOURCES[source], names.area_term(term)) for source, term in rows.index],
        note=(
            "The paper does not print its poverty and density values, so these can be compared only if you supply"
            " your own."
        ),
    )
