"""The pages of the risk-factor report."""

from collections.abc import Mapping
from functools import partial

import pandas as pd

from prevatlas.data.survey import Survey
from prevatlas.errors import count
from prevatlas.methods.risk.indices import Index
from prevatlas.methods.risk.logistic import LogisticFit
from prevatlas.methods.risk.stepwise import Selection
from prevatlas.present import words
from prevatlas.present.charts import forest
from prevatlas.present.published import beside, published
from prevatlas.present.report import Report
from prevatlas.present.style import BLUE, GREY, new_figure, shorten
from prevatlas.present.tables import PENALISED, interval_cells, marked

_STABLE = 0.8
_CASES_PER_COMPARISON = 5  # Vittinghoff and McCulloch (2007)


def _labelled(fit: LogisticFit) -> pd.DataFrame:
    """Odds ratios, with each main effect's comparison spelt out."""
    design, names = fit.data.design, {}
    for name, parts in zip(design.names[1:], design.columns[1:], strict=True):
        factor, level = parts[0]
        binary = set(fit.data.values[factor]) <= {0, 1}
        against = f" against {design.levels[factor][0]}" if level is not None else "" if binary else ", per unit"
        names[name] = design.labels[name] + (against if len(parts) == 1 else "")
    ratios = fit.odds_ratios.assign(penalised=fit.coefficients.penalised).rename(names)
    return ratios.set_axis(marked(ratios))


def _form(row: pd.Series) -> words.Format:
    return partial(words.number, digits=max(2, words.places(row.std_error, 1)))


def _ratio(row: pd.Series, first: bool = False) -> str:
    return words.stated(row, _form(row), first)


def page_one(report: Report, main: LogisticFit, selection: Selection) -> None:
    ratios = _labelled(main)
    clear = ratios[(ratios.p_value < 0.05) & ~ratios.penalised].sort_values("p_value", kind="stable")
    findings = [
        f"{name}: {_ratio(row, k == 0)} times the odds, other characteristics being equal."
        for k, (name, row) in enumerate(clear.head(2).iterrows())
    ] or ["No characteristic is clearly associated with the outcome once the others are allowed for."]
    cases = min(main.data.y.sum(), (1 - main.data.y).sum())
    kept = [term for term in selection.formula.split(" + ") if ":" in term]
    pairs = f"Stepwise selection keeps {count(len(kept), 'interaction')}"
    if selection.stability is not None and kept:
        table = selection.stability
        firm = int((table.selected & (table.share >= _STABLE) & table.index.str.contains(":")).sum())
        pairs += f", of which {firm} would be kept in at least {_STABLE:.0%} of repeat samples"
    findings.append(f"{len(clear)} of {count(len(ratios), 'comparison')} show a clear association. {pairs}.")
    report.page_one(
        headline=f"{clear.index[0]}: odds ratio {_ratio(clear.iloc[0])}" if len(clear) else "No clear risk factor",
        findings=findings,
        figure=forest(ratios.loc[ratios.index.isin(ratios.nsmallest(22, "p_value").index)]),
        caption=(
            f"Odds ratios from the model with all main effects, among {len(main.data.y):,} people. To the right of the"
            f" line means higher odds. {PENALISED if ratios.penalised.any() else ''}"
        ),
        is_map=False,
        trust=[
            (
                "Findings rest on the model with all main effects, which was fixed before seeing the data. Its"
                " intervals allow for the sample design."
            ),
            (
                "The selected model follows the paper. Its intervals are too narrow, because the same data chose its"
                " terms."
            ),
            (
                f"Only {count(cases, 'person has', 'people have')} the rarer outcome, for {len(ratios)} comparisons."
                " With so few, odds ratios are exaggerated and their intervals too narrow."
                if cases < _CASES_PER_COMPARISON * len(ratios)
                else ""
            ),
            f"Among {len(ratios)} comparisons, about {0.05 * len(ratios):.1f} would look clear by chance alone.",
        ],
        limits=[
            "That any characteristic is a cause. The survey saw everyone once, and status can change behaviour.",
            "Anything about people left out for missing answers: see the data checks.",
        ],
    )


def odds_ratios(report: Report, fit: LogisticFit, name: str, caption: str, plot: bool = False) -> None:
    ratios = _labelled(fit)
    report.warn(fit.warnings)
    if ratios.empty:
        report.text("Selection kept no term.")
        return
    cells = [words.with_interval(row, _form(row)) for _, row in ratios.iterrows()]
    shown = pd.DataFrame({"Odds ratio (95% interval)": cells, "p": ratios.p_value.map(words.p_value)})
    data = fit.odds_ratios.assign(penalised=fit.coefficients.penalised).rename_axis("term")
    report.table(name, caption, shown.rename_axis("Term"), data, PENALISED if ratios.penalised.any() else "")
    if plot:
        report.figure(
            name,
            "The same odds ratios. A main effect that also has an interaction applies at the other variable's reference"
            " level.",
            forest(ratios),
        )
    else:
        report.estimates("odds ratio", "main effects", "term", ratios[~ratios.penalised])


def contrasts(report: Report, fit: LogisticFit) -> None:
    table = fit.contrasts()
    if table.empty:
        report.text("The selected model has no interaction.")
        return
    shown = pd.DataFrame({"Odds ratio (95% interval)": interval_cells(table)}).rename_axis([None, "Among"])
    report.table(
        "contrasts",
        "Odds ratios within each interaction.",
        shown,
        table,
        "Any third variable is at its reference level, or its median.",
    )


def indices(report: Report, survey: Survey, found: Mapping[str, Index]) -> None:
    if not found:
        report.text("No composite index is among the candidates.")
        return
    blocks = {
        f"{survey.label(name)}: {index.explained:.0%} of variance, cut at the {index.settings['cut']}": (
            index.loadings.map(words.number).rename(survey.label)
        )
        for name, index in found.items()
    }
    data = pd.concat({name: index.loadings for name, index in found.items()}, names=["index", "item"]).to_frame(
        "loading"
    )
    report.table(
        "indices",
        "Loadings of the first principal components. Higher means more.",
        pd.concat(blocks).to_frame("Loading").rename_axis([None, "Question"]),
        data,
    )


def selection(report: Report, result: Selection) -> None:
    path = result.path
    report.text(
        f"Selection starts from {path.coefficients.iloc[0]} coefficients and ends with {path.coefficients.iloc[-1]},"
        f" after {count(len(path) - 1, 'step')}.",
        f"AIC goes from {words.number(path.aic.iloc[0], 1)} to {words.number(path.aic.iloc[-1], 1)}.",
    )
    figure = new_figure(1.8)
    figure.add_subplot(xlabel="Terms dropped", ylabel="AIC").plot(path.index, path.aic, marker="o", ms=2.5)
    report.figure("path", "The path of the selection. Lower is better.", figure)
    shown = pd.DataFrame(
        {
            "Dropped": path.label,
            "Coefficients left": path.coefficients,
            "AIC": path.aic.map(lambda v: words.number(v, 1)),
        }
    )
    report.table(
        "path",
        "The last steps of the selection." if len(path) > 10 else "The steps of the selection.",
        shown.tail(10).rename_axis("Step"),
        path,
    )
    if result.stability is None:
        report.text("The bootstrap of the selection was switched off for this run.")
        return
    report.save("stability", result.stability)
    top = result.stability.sort_values(["selected", "share"], ascending=False, kind="stable").head(
        max(20, result.stability.selected.sum())
    )
    top = top.sort_values("share", ascending=False, kind="stable")
    figure = new_figure(min(0.6 + 0.16 * len(top), 8.5))
    ax = figure.add_subplot(
        xlabel="Bootstrap samples in which the term is kept (%)", xlim=(0, 100), ylim=(len(top) - 0.4, -0.6)
    )
    ax.barh(
        range(len(top)),
        100 * top.share,
        0.7,
        color=top.selected.map({True: BLUE, False: GREY}),
        tick_label=[shorten(name, 58) for name in top.label],
    )
    ax.grid(axis="x")
    caption = (
        f"Stability over {result.settings['replicates']} cluster-bootstrap samples. Blue terms are in the selected"
        " model. Resampling favours larger models, so shares run high."
    )
    report.figure("stability", caption, figure)


def beside_published(report: Report, fit: LogisticFit) -> None:
    report.heading("Beside the published figures")
    report.text(
        f"The paper analysed 2,589 young people in Mozambique's 2009 AIS; this run has {len(fit.data.y):,}. It does not"
        " give all its recodes, and",
        "a main effect is comparable only if both models have the same interactions.",
    )
    shown = beside(
        published("muleia2020_terms"), "logistic", fit.coefficients, "model_std_error", fit.data.design.labels
    )
    report.table(
        "published", "Log odds (model-based SE) in the paper's Table 4, and in the model selected here.", shown
    )
