"""The pages of the risk-factor report."""

from collections.abc import Mapping

import pandas as pd
from matplotlib.figure import Figure

from prevatlas.data.survey import Survey
from prevatlas.errors import count
from prevatlas.methods.disclosure import require_enough
from prevatlas.methods.risk.indices import Index
from prevatlas.methods.risk.logistic import LogisticFit
from prevatlas.methods.risk.stepwise import Selection
from prevatlas.methods.terms.comparisons import Comparison, comparison, simple_comparisons
from prevatlas.present import words
from prevatlas.present.charts import forest
from prevatlas.present.published import beside, published
from prevatlas.present.report import Report
from prevatlas.present.style import BLUE, GREY, new_figure, shorten
from prevatlas.present.tables import PENALISED, marked

_LARGEST = 1000
_CASES_PER_COMPARISON = 5  # Vittinghoff and McCulloch (2007)


def _shown(fit: LogisticFit) -> pd.DataFrame:
    """The odds ratios that may be shown, with each comparison spelt out as its ``label``."""
    design, labels = fit.data.design, []
    for parts in design.columns[1:]:
        texts = []
        for factor, level in parts:
            step = comparison(fit.data, factor, level)
            against = f" against {step.low_words}" if len(parts) == 1 or level is None else ""
            plain = level is None and step.high_words == "yes"
            texts.append(design.titles[factor] + ("" if plain else f": {step.high_words}{against}"))
        labels.append(" × ".join(texts))
    table = fit.stepped_odds_ratios().assign(label=labels)
    return table[~table.withheld].drop(columns="withheld")


def labelled(fit: LogisticFit) -> pd.DataFrame:
    table = _shown(fit).set_index("label")
    return table.set_axis(marked(table))


def _form(row: pd.Series) -> words.Format:
    digits = min(4, max(2, words.places(row.std_error, 1)))
    return lambda value: f">{_LARGEST:,}" if value > _LARGEST else words.number(value, digits)


def _gap(fit: LogisticFit, step: Comparison) -> tuple[str, pd.Series, str, pd.Series]:
    """The group with the higher prevalence and its level, then the other."""
    levels, name = fit.standardised(step), step.factor.column
    groups = {"high": step.high_words, "low": step.low_words}
    first, second = levels.sort_values("estimate", ascending=False).index
    named = {end: words.group(name, fit.data.survey.label(name), level) for end, level in groups.items()}
    return named[first], levels.loc[first], named[second], levels.loc[second]


def page_one(report: Report, main: LogisticFit, selection: Selection) -> None:
    ratios, steps, shown = labelled(main), simple_comparisons(main.data), _shown(main)
    tested = shown[shown.index.isin(steps) & ~shown.penalised].sort_values("p_value", kind="stable")
    variable = pd.Series([steps[term].factor.column for term in tested.index], tested.index, dtype=object)
    clear = variable[tested.p_value < 0.05].drop_duplicates()
    gaps = [_gap(main, steps[term]) for term in clear.index[:2]]
    findings = [
        f"{report.indicator} is {words.stated(high, first=k == 0)} among {more}, against {words.stated(low)} among"
        f" {fewer}, after allowing for their other characteristics."
        for k, (more, high, fewer, low) in enumerate(gaps)
    ]
    names = words.listing(f"“{words.in_sentence(main.data.survey.label(name))}”" for name in clear)
    examined = count(len(main.data.design.formula.columns), "characteristic")
    findings.append(
        f"Of the {examined} examined, a clear link shows for {names}."
        if len(clear)
        else f"Of the {examined} examined, none shows a clear link once the others are allowed for."
    )
    cases = min(main.data.y.sum(), (1 - main.data.y).sum())
    report.page_one(
        headline=f"Higher among {gaps[0][0]}" if gaps else "No clear risk factor",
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
                f"There are under {_CASES_PER_COMPARISON} cases for each comparison. With so few, gaps are"
                " exaggerated and"
                " their intervals too narrow."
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
    ratios = labelled(fit)
    require_enough(len(fit.data.y))
    report.warn(fit.warnings)
    if ratios.empty:
        report.text("The model has no term to show.")
        return
    cells = [words.with_interval(row, _form(row)) for _, row in ratios.iterrows()]
    shown = pd.DataFrame({"Odds ratio (95% interval)": cells, "p": ratios.p_value.map(words.p_value)})
    data = _shown(fit).rename_axis("term")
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
    table = table[~table.withheld.astype(bool)].drop(columns="withheld")
    if table.empty:
        report.text("The selected model has no interaction to show.")
        return
    shown = pd.DataFrame(
        {"Odds ratio (95% interval)": [words.with_interval(row, _form(row)) for _, row in table.iterrows()]},
        table.index,
    ).rename_axis([None, "Among"])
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


def path_figure(result: Selection) -> Figure:
    figure = new_figure(1.8)
    figure.add_subplot(xlabel="Terms dropped", ylabel="AIC").plot(result.path.aic, marker="o", ms=2.5)
    return figure


def selection(report: Report, result: Selection) -> None:
    path = result.path
    report.text(
        f"Selection starts from {path.coefficients.iloc[0]} coefficients and ends with {path.coefficients.iloc[-1]},"
        f" after {count(len(path) - 1, 'step')}.",
        f"AIC goes from {words.number(path.aic.iloc[0], 1)} to {words.number(path.aic.iloc[-1], 1)}.",
    )
    report.figure("path", "The path of the selection. Lower is better.", path_figure(result))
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
