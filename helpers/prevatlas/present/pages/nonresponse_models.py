"""The two probits of the non-response report, their diagnostics, and the published figures."""

import numpy as np
import pandas as pd
import seaborn as sns

from prevatlas.data.survey import Survey
from prevatlas.files.tables import read_table
from prevatlas.methods.direct import readable_levels, suppressed
from prevatlas.methods.disclosure import MIN_PEOPLE
from prevatlas.methods.nonresponse.adjust import NonresponseAdjustment
from prevatlas.present import words
from prevatlas.present.pages.nonresponse import METHODS
from prevatlas.present.published import published, term_label
from prevatlas.present.report import Report
from prevatlas.present.style import BLUE, GREY, ORANGE, new_figure, shorten
from prevatlas.present.tables import PENALISED, interval_cells

_MODELS = {"consent": ("Consent to the test", "Tested"), "status": ("Status among the tested", "Positive")}


def _cells(table: pd.DataFrame) -> pd.Series:
    cells = interval_cells(table)
    return cells.mask(table.penalised, cells + " †")


def _shown(result: NonresponseAdjustment, model: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The unadjusted and adjusted coefficients that may be shown. An unadjusted one gives its level's share exactly,
    so it needs a row of its own in the counts, as does its reference."""
    counts, unadjusted, _ = result.probit_tables(model)
    adjusted, whole = getattr(result, model), []
    for name in counts.index.unique(0):
        values = result.survey.column(name)
        if values.dtype.kind in "iuf" and values.nunique() > 2:
            whole += [term for term in unadjusted.index if "[T." not in term and name in term]
        elif str(readable_levels(values).cat.categories[0]) in counts.loc[name].index:
            whole += [term for level in counts.loc[name].index for term in _spellings(name, level)]
    return unadjusted[unadjusted.index.isin(whole) & ~unadjusted.withheld], adjusted[~adjusted.withheld]


def _spellings(name: str, level: str) -> list[str]:
    return [f"{name}[T.{level}]", f"C({name})[T.{level}]", name if level == "yes" else ""]


def probit(report: Report, survey: Survey, result: NonresponseAdjustment, model: str) -> None:
    """The paper's Table 1 or 3."""
    counts, _, labels = result.probit_tables(model)
    title, event = _MODELS[model]
    unadjusted, adjusted = _shown(result, model)
    cells = (
        pd.DataFrame({"Unadjusted": _cells(unadjusted), "Adjusted": _cells(adjusted)})
        .reindex(adjusted.index)
        .fillna("")
    )
    rows, used = {}, set()
    for (name, level), row in suppressed(counts).iterrows():
        term = next((term for term in _spellings(name, level) if term in cells.index), None)
        is_reference = level == counts.loc[name].index[0] and (name not in cells.index or level == "no")
        used.add(term)
        share = "*" if np.isnan(row.positive) else f"{row.positive:,.0f} ({words.percent(row.positive / row.n)})"
        rows[survey.label(name), words.capital(level)] = [
            words.whole(row.n),
            share,
            *(cells.loc[term] if term else ["0" * is_reference] * 2),
        ]
    rows |= {("Other terms", labels[term]): ["", "", *cells.loc[term]] for term in cells.index if term not in used}
    shown = pd.DataFrame(list(rows.values()), pd.MultiIndex.from_tuples(rows), ["People", event, *cells.columns])
    data = pd.concat({"unadjusted": unadjusted, "adjusted": adjusted}, names=["model", "term"])
    report.save(f"{model}_counts", suppressed(counts))
    report.table(
        model,
        f"{title}: probit coefficients, with design-based 95% intervals.",
        shown,
        data,
        "0 marks the reference level. Levels under 25 people are merged here, though not in the model."
        + (f" {PENALISED}" if data.penalised.any() else ""),
    )


def weights(report: Report, result: NonresponseAdjustment) -> None:
    factors, sizes, (_, _, labels) = result.factors, result.effective_sample_sizes(), result.probit_tables("consent")
    balance = result.balance().drop(result.consent.index[result.consent.withheld], errors="ignore")
    report.save("balance", balance.rename_axis("term"))
    report.text(
        f"Each tested person stands for {factors.min():.2f} to {factors.max():.2f} selected people, with a median of"
        f" {np.median(factors):.2f}"
        + (f", after capping at the {result.settings['trim']:.1%} quantile." if result.settings["trim"] else "."),
        f"The {words.whole(sizes.unweighted)} tested are worth {words.whole(sizes.design)} equally weighted people"
        f" under the design weights, and {words.whole(sizes.ipw)} after the correction.",
        (
            f"The largest imbalance goes from {balance.before.abs().max():.3f} to {balance.after.abs().max():.3f}"
            " standard deviations."
            if len(balance)
            else ""
        ),
    )
    shown = balance.loc[balance.before.abs().nlargest(12).index]
    figure = new_figure(2.4)
    left, right = figure.subplots(1, 2)
    sns.histplot(x=factors, bins=40, element="step", color=BLUE, linewidth=0.5, ax=left)
    left.set(title="Weights", xlabel="1 / chance of being tested", ylabel="People")
    right.axvline(0, color=GREY, lw=0.7)
    for column, marker, colour in [("before", "s", ORANGE), ("after", "o", BLUE)]:
        right.plot(shown[column], range(len(shown)), marker, color=colour, ms=3.5, label=words.capital(column))
    right.set_yticks(range(len(shown)), [shorten(labels[name], 30) for name in shown.index])
    right.set(title="Balance", xlabel="Tested minus selected, in SDs", ylim=(len(shown), -1))
    right.legend(handletextpad=0)
    report.figure(
        "weights", "The inverse probability weights, and how far the tested differ from all who were asked.", figure
    )


def discrimination(report: Report, areas: pd.DataFrame, calibration: pd.DataFrame) -> None:
    names = {"in_sample": "Same data, as published", "cross_validated": "Held-out clusters"}
    shown = interval_cells(areas, lambda v: words.number(v, 3)).rename(names).to_frame("AUC (95% interval)")
    report.table(
        "auc",
        "How well the status model tells positives from negatives; 0.5 is chance.",
        shown.rename_axis("Judged on"),
        areas.rename_axis("data"),
    )
    figure = new_figure(2.1)
    ax = figure.add_subplot(xlabel="Predicted (%)", ylabel="Observed (%)", box_aspect=0.7)
    ax.axline((0, 0), slope=1, color=GREY, lw=0.7)
    calibration = calibration[calibration.n >= MIN_PEOPLE]
    error = 196 * np.sqrt(calibration.observed * (1 - calibration.observed) / calibration.n)
    ax.errorbar(100 * calibration.predicted, 100 * calibration.observed, error, fmt="o", ms=3.5, lw=0.9)
    report.figure(
        "calibration",
        "Calibration in held-out clusters, by tenth of predicted risk. Points should lie on the line.",
        figure,
    )


def beside_published(report: Report, result: NonresponseAdjustment, auc: pd.DataFrame) -> None:
    report.heading("Beside the published figures")
    report.text(
        "The paper used Malawi's 2010 DHS. Its inverse probability estimate appears to leave out the design weights,"
        " and it does not give all its recodes, so exact agreement is not expected."
    )
    paper = published("manda2015_national").set_index("method")
    ours = pd.concat([result.national, auc.loc[["in_sample"]].set_axis(["auc"])]).reindex(paper.index)
    shown = pd.DataFrame({"Paper": interval_cells(paper * 100), "Here": interval_cells(ours * 100)})
    report.table(
        "published_national",
        "National prevalence and AUC, in percent.",
        shown.rename(METHODS | {"auc": "AUC"}).rename_axis("Quantity"),
    )
    blocks = {}
    for model, terms in published("manda2015_terms").set_index("term").groupby("model"):
        labels, (unadjusted, adjusted) = result.probit_tables(str(model))[2], _shown(result, str(model))
        here = {"unadjusted": unadjusted.estimate, "adjusted": adjusted.estimate}
        columns = {
            f"{words.capital(kind)}: {whose}": values
            for kind in here
            for whose, values in {"paper": terms[kind], "here": here[kind]}.items()
        }
        names = {term: labels.get(term) or term_label(term) for term in terms.index}
        blocks[_MODELS[str(model)][0]] = pd.DataFrame(columns).reindex(terms.index).map(words.number).rename(names)
    report.table(
        "published_terms",
        "Probit coefficients of the paper's Tables 1 and 3, for the terms defined alike.",
        pd.concat(blocks, names=["model", "Term"]),
    )
    districts = read_table("sample:malawi_2010").set_index("district").survey
    if len(common := districts.index.intersection(result.areas.index.unique(0))):
        here_by_method = (
            suppressed(result.areas)
            .estimate.unstack()[["survey_weighted", "imputed"]]
            .reindex(common)
            .map(words.points)
        )
        shown = here_by_method.rename(columns=lambda m: f"Here: {METHODS[m].lower()}").assign(
            Paper=districts.map(lambda v: words.number(v, 1))
        )
        report.table(
            "published_areas",
            "Survey prevalence (%) in the paper's Table 2, mended, and here.",
            shown.rename_axis("District"),
        )
