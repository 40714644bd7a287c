"""The results pages of the inverse-distance report."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from prevatlas.data.model_data import ModelData
from prevatlas.errors import count
from prevatlas.methods.lag.bootstrap import MORAN, LagBootstrap
from prevatlas.methods.lag.fit import LAG, SpatialLagFit
from prevatlas.methods.lag.moran import Moran
from prevatlas.present import words
from prevatlas.present.maps import Scale
from prevatlas.present.published import published
from prevatlas.present.report import Report
from prevatlas.present.style import BLUE, GREY, PALE, PURPLE, RED, panels, shorten
from prevatlas.present.survey_map import SurveyMap
from prevatlas.present.tables import rounded_cells

METHODS = {"ols": "OLS", "probit": "Probit", "2sls": "2SLS", "ml": "Maximum likelihood"}
_SPOTS = {"not significant": PALE, "outlier": PURPLE, "cold spot": BLUE, "hot spot": RED}


@dataclass
class Case:
    """One outcome in one group, with the results that the notebook adds to it."""

    outcome: str
    group: str
    data: ModelData
    moran: Moran
    fits: Mapping[str, SpatialLagFit]
    bootstraps: Mapping[str, LagBootstrap]
    local: pd.DataFrame | None

    @property
    def title(self) -> str:
        return self.data.survey.label(self.outcome) + ("" if self.group == "all" else f", {self.group}")

    @property
    def sound(self) -> str | None:
        """The consistent estimator that findings rest on."""
        return next((method for method in ("ml", "2sls") if method in self.fits), None)

    @property
    def warnings(self) -> list[str]:
        results = [*self.fits.values(), *self.bootstraps.values()]
        return [
            f"{self.title}: {text}" for text in dict.fromkeys(text for result in results for text in result.warnings)
        ]


def page_one(report: Report, basemap: SurveyMap, cases: Sequence[Case]) -> None:
    first = cases[0]
    clustered = [case for case in cases if case.moran.p_value < 0.05]
    tests = (
        f"For “{first.title}”, Moran's I is {words.significant(first.moran.statistic, 2)}"
        f" ({words.p_equals(first.moran.p_value)})"
    )
    verdict = (
        "Nearby places are more alike than chance allows"
        if clustered
        else "Nearby places are not clearly more alike than chance allows"
    )
    scope = f" in {len(clustered)} of {len(cases)} analyses" if clustered and len(cases) > 1 else ""
    findings = [f"{verdict}{scope}. {tests}."]
    if first.local is not None:
        kinds = first.local.kind.value_counts()
        findings.append(
            f"{first.title}: of {len(first.local):,} locations, {kinds.get('hot spot', 0)} are high among high"
            f" neighbours (hot spots) and {kinds.get('cold spot', 0)} are low among low neighbours (cold spots)."
        )
    findings.append(_effect_sentence(first))
    misled = [case for case in cases if case.moran.analytic_p_value < 0.05 <= case.moran.p_value]
    report.page_one(
        headline=f"Spatial pattern in {len(clustered)} of {count(len(cases), 'analysis', 'analyses')}",
        findings=findings,
        figure=cluster_maps(basemap, first),
        caption=f"{first.title}. The value at each sampled location"
        + (
            ", and the hot and cold spots that remain after allowing for the number of tests."
            if first.local is not None
            else "."
        ),
        trust=[
            "Findings rest on a test that permutes whole clusters"
            + (
                f", and on {words.in_sentence(METHODS[first.sound]) if first.sound == 'ml' else '2SLS'} with"
                " cluster-robust errors."
                if first.sound
                else "."
            ),
            "The paper's own test, OLS and probit are shown too, but overstate the evidence for a spatial pattern.",
            (
                "Here the paper's test finds a pattern that the sound test does not in"
                f" {count(len(misled), 'analysis', 'analyses')}."
                if misled
                else ""
            ),
            "As in the paper, no survey weights are used.",
        ],
        limits=[
            "That neighbours influence each other: they may just share services or conditions.",
            "That any characteristic is a cause.",
            "Levels for an area or the country. Use the survey overview for those.",
        ],
    )


def _effect_sentence(case: Case) -> str:
    if case.sound is None:
        return ""
    fit = case.fits[case.sound]
    terms = fit.coefficients.drop(["Intercept", LAG])
    if terms.empty:
        return f"{case.title}: the spatial lag is {words.stated(fit.coefficients.loc[LAG], words.number, True)}."
    row = terms.loc[terms.p_value.idxmin()]
    binary = set(np.unique(case.data.y)) <= {0, 1}
    unit, suffix = (100, " percentage points") if binary else (1, "")
    size = (
        rounded_cells(terms.loc[[row.name], ["estimate", "std_error", "lower", "upper"]] * unit)
        .iloc[0]
        .replace("(", "(95% interval ")
    )
    steps = len(np.unique(case.data.x[:, case.data.design.names.index(str(row.name))])) > 2
    lead = (
        "the clearest association is with"
        if row.p_value < 0.05
        else "no characteristic is clearly associated. The nearest is"
    )
    return (
        f"{case.title}: allowing for neighbours, {lead} “{fit.labels[str(row.name)]}”, a difference of"
        f" {size}{suffix}{' per unit' * steps}."
    )


def cluster_maps(basemap: SurveyMap, case: Case) -> Figure:
    means = pd.Series(case.data.y).groupby(case.data.survey.design.location).mean()
    shares = means.between(0, 1).all()
    scale = Scale.covering([means], "Percent" if shares else "Mean", unit=100 if shares else 1)
    figure, axes = basemap.panels(1 if case.local is None else 2, 3.7)
    basemap.coloured_dots(axes[0], means.index.to_numpy(), means.to_numpy(), scale, "Value at each location")
    scale.legend(figure, axes[:1])
    if case.local is not None:
        basemap.frame(axes[1], "Hot and cold spots")
        for kind, colour in _SPOTS.items():
            rows = case.local.index[case.local.kind == kind].to_numpy()
            basemap.dots(axes[1], rows, colour, f"{words.capital(kind)} ({len(rows)})")
        axes[1].legend(
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            ncols=4 if basemap.flat else 2,
            markerscale=1.5,
            columnspacing=0.8,
            handletextpad=0,
        )
    return figure


def moran_table(report: Report, cases: Sequence[Case], replicates: Sequence[int]) -> None:
    """The paper's Table 1."""
    rows, data = {}, {}
    for case in cases:
        test = case.moran
        rows[case.title, f"All {test.n:,} respondents"] = [
            test.statistic,
            np.sqrt(test.variance),
            words.p_value(test.analytic_p_value),
            words.p_value(test.p_value),
        ]
        data[case.outcome, case.group, 0] = {
            "estimate": test.statistic,
            "std_error": np.sqrt(test.variance),
            "analytic_p_value": test.analytic_p_value,
            "p_value": test.p_value,
        }
        for size in replicates:
            run = case.bootstraps["moran"].first(size)
            row = run.coefficients.loc[MORAN]
            mean_p = run.mean_p_value(-1 / (test.locations - 1))
            rows[case.title, f"{size:,} replicates of {test.locations:,}"] = [
                row.estimate,
                row.std_error,
                words.p_value(mean_p),
                "",
            ]
            data[case.outcome, case.group, size] = {**row, "analytic_p_value": mean_p}
    shown = pd.DataFrame(
        list(rows.values()),
        pd.MultiIndex.from_tuples(rows),
        ["Moran's I", "SD", "p, as published", "p, clusters permuted"],
    )
    shown[["Moran's I", "SD"]] = shown[["Moran's I", "SD"]].map(partial(words.number, digits=4))
    note = (
        "I near zero means no pattern. The published test takes respondents as independent; for replicates it is their"
        " mean p. Tests are one-sided."
    )
    report.table(
        "moran",
        "Spatial autocorrelation.",
        shown,
        pd.DataFrame(data).T.rename_axis(["outcome", "group", "replicates"]),
        note,
    )
    local = [(case, case.local) for case in cases if case.local is not None]
    if not local:
        report.text("There are too many locations for the scatter plot and the hot-spot map.")
        return
    figure, axes = panels(len(local), 3, 2.1)
    for ax, (case, table) in zip(axes, local, strict=True):
        ax.axhline(0, color=PALE, lw=0.8)
        ax.scatter(table.z, table.lag, 7, table.kind.map(_SPOTS | {"not significant": GREY}), alpha=0.7, linewidths=0)
        ax.axline((0, table.lag.mean()), slope=table.statistic.mean(), color=BLUE)
        ax.set(title=shorten(case.title, 34), xlabel="Location, standardised", ylabel="Its neighbours")
    report.figure(
        "moran_scatter", "Each location against its neighbours. A rising line means that neighbours are alike.", figure
    )


def other_maps(report: Report, basemap: SurveyMap, cases: Sequence[Case]) -> None:
    for case in cases[1:]:
        report.figure(
            f"clusters_{case.outcome}_{case.group}",
            f"{case.title}. Locations, and hot and cold spots.",
            cluster_maps(basemap, case),
            is_map=True,
        )


def full_data(report: Report, case: Case) -> None:
    """Every estimator side by side, and the effects on the outcome's own scale."""
    labels, key = next(iter(case.fits.values())).labels, f"{case.outcome}_{case.group}"
    shown = pd.DataFrame({METHODS[method]: rounded_cells(fit.coefficients) for method, fit in case.fits.items()})
    data = pd.concat({method: fit.coefficients for method, fit in case.fits.items()}, names=["method", "term"])
    report.table(
        f"full_{key}",
        f"{case.title}: coefficients from all respondents, with cluster-robust 95% intervals.",
        shown.rename(labels).rename_axis("Term"),
        data,
    )
    effects = {}
    if case.sound:
        report.estimates(f"coefficient: {case.title}", case.sound, "term", case.fits[case.sound].coefficients)
        if (impacts := case.fits[case.sound].impacts) is not None and len(impacts):
            # Indirect impacts grow without limit as the lag nears 1, and their intervals then mean nothing.
            stable = case.fits[case.sound].coefficients.upper[LAG] < 1 or not case.moran.settings["row_normalise"]
            kinds = ["direct", "indirect", "total"] if stable else ["direct"]
            effects = {f"{words.capital(name)} impact": impacts.loc[name] for name in kinds}
    if "probit" in case.fits and (marginal := case.fits["probit"].marginal_effects) is not None and len(marginal) > 1:
        effects["Probit marginal effect"] = marginal.drop(LAG)
    if effects:
        unit, scale = (
            (100, "percentage points") if set(np.unique(case.data.y)) <= {0, 1} else (1, "the outcome's units")
        )
        shown = pd.DataFrame({name: rounded_cells(table * unit) for name, table in effects.items()})
        note = "Direct: on the person. Indirect: through everyone else; left out if the spatial lag could be 1."
        report.table(
            f"effects_{key}",
            f"{case.title}: effect of one unit, in {scale}.",
            shown.rename(labels).rename_axis("Term"),
            pd.concat(effects, names=["effect", "term"]),
            note,
        )


def bootstrap_tables(report: Report, case: Case, replicates: Sequence[int]) -> None:
    """The paper's Tables 2 to 5."""
    blocks, data = {}, {}
    for method, fit in case.fits.items():
        if method not in case.bootstraps:
            continue
        full = fit.coefficients.drop("Intercept")
        for size in replicates:
            run = case.bootstraps[method].first(size)
            data[method, size] = run.coefficients.assign(failed=run.failed)
            if size < max(replicates) and method not in ("ols", "probit"):
                continue
            table = run.coefficients.drop("Intercept")
            percentile = table.assign(lower=table.percentile_lower, upper=table.percentile_upper)
            digits = table.std_error.map(words.places)
            cells = {
                "Full data (SE)": [
                    f"{words.number(b, d)} ({words.significant(se, 2)})"
                    for b, se, d in zip(full.estimate, full.classical_std_error, digits, strict=True)
                ],
                "Mean (± 1.96 SE)": rounded_cells(table),
                "SE": table.std_error.map(partial(words.significant, figures=2)),
                "Percentile interval": rounded_cells(percentile).str.extract(r"\((.*)\)", expand=False),
                "Coverage, %": table.coverage.map(words.points),
                "MSE": table.mse.map(partial(words.significant, figures=2)),
            }
            blocks[f"{METHODS[method]}, {size:,} replicates ({run.failed:,} failed)"] = pd.DataFrame(cells).rename(
                fit.labels
            )
    if blocks:
        note = (
            "Full-data SEs here are the classical ones, as in the paper. Coverage and MSE are against the full-data"
            " value."
        )
        table = pd.concat(data, names=["method", "replicates", "term"])
        report.table(
            f"bootstrap_{case.outcome}_{case.group}",
            f"{case.title}: one respondent per location.",
            pd.concat(blocks),
            table,
            note,
        )


def beside_published(report: Report, cases: Sequence[Case]) -> None:
    report.heading("Beside the published figures")
    report.text(
        "The paper used Malawi's 2015–16 DHS. Its “women” and “men” number 7,289 and 17,273, and both have facility"
        " visits, so its",
        "groups may not be the respondent's sex. Here they are set beside female and male. Agreement is not"
        " guaranteed.",
    )
    ours = {(case.outcome, {"female": "women", "male": "men"}.get(case.group)): case for case in cases}
    rows = {}
    for row in published("kim2019").sort_values(["outcome", "group"], ascending=False, kind="stable").itertuples():
        case = ours.get((row.outcome, row.group))
        run = case.bootstraps.get(row.method) if case else None
        mine = (
            run.coefficients.reindex([row.term]).iloc[0]
            if run
            else pd.Series(np.nan, ["full_data", "estimate", "coverage"])
        )
        outcome = {"tested": "Ever tested for HIV", "facility_visit": "Visited a health facility"}[row.outcome]
        term = "Moran's I" if row.method == "moran" else f"{METHODS[row.method]}: {row.term.replace('_', ' ')}"
        values = [words.number(v, 3) for v in (row.full, mine.full_data, row.bootstrap, mine.estimate)]
        rows[f"{outcome}, {row.group}", term] = [*values, words.number(row.coverage, 1), words.points(mine.coverage)]
    columns = [f"{what}: {whose}" for what in ("Full data", "Bootstrap", "Coverage") for whose in ("paper", "here")]
    report.table(
        "published",
        "Kim et al. (2019), Tables 1 to 5, and this run.",
        pd.DataFrame(list(rows.values()), pd.MultiIndex.from_tuples(rows, names=["analysis", "Term"]), columns),
    )
