"""Each result's main figure, as ``.plot()`` gives it."""

from functools import singledispatch

import numpy as np
from matplotlib.figure import Figure

from prevatlas.data.population import PopulationGrid
from prevatlas.data.survey import Survey
from prevatlas.errors import InputError
from prevatlas.methods.areas import AreaEstimates
from prevatlas.methods.districts.fit import AreaModelFit
from prevatlas.methods.geoadditive.fit import GeoadditiveFit
from prevatlas.methods.joint.fit import SharedComponentFit
from prevatlas.methods.lag.bootstrap import LagBootstrap
from prevatlas.methods.lag.fit import SpatialLagFit
from prevatlas.methods.lag.moran import Moran
from prevatlas.methods.nonresponse.adjust import NonresponseAdjustment
from prevatlas.methods.risk.indices import Index
from prevatlas.methods.risk.logistic import LogisticFit
from prevatlas.methods.risk.stepwise import Selection
from prevatlas.present import figures, sentences
from prevatlas.present.charts import estimates_chart, forest, histograms
from prevatlas.present.style import RED, new_figure
from prevatlas.present.surface import Surface
from prevatlas.present.survey_map import SurveyMap, shown_places
from prevatlas.present.tables.of_risk_factors import ratios_by_label


def plot(result: object, simulated: bool, **options: object) -> Figure:
    """The result's figure, marked if its data are simulated."""
    figure = _figure(result, **options)
    if simulated:
        figure.suptitle("SIMULATED DATA", x=0.99, ha="right", color=RED, weight="bold", size=8)
    return figure


@singledispatch
def _figure(result: object) -> Figure:
    raise TypeError(f"{type(result).__name__} has no figure")


@_figure.register
def _(survey: Survey, outcome: str | None = None) -> Figure:
    places = shown_places(survey, survey.binary(outcome).to_numpy() if outcome else np.zeros(len(survey)))
    if places.empty:
        raise InputError(
            "A map needs 25 people at three or more locations. Name 'x' and 'y', or add DHS's GPS file. If the sites"
            " are public, set 'public_sites'."
        )
    if not outcome:
        return SurveyMap(survey).places(places, None)
    return SurveyMap(survey).places(places, f"{survey.label(outcome)} (%), unweighted", survey.high_is_good(outcome))


@_figure.register
def _(estimates: AreaEstimates, threshold: float | None = None) -> Figure:
    return figures.areas(estimates, threshold=threshold)


@_figure.register
def _(fit: SharedComponentFit, threshold: float | None = None) -> Figure:
    return figures.areas(fit.by_area(), threshold=threshold)


@_figure.register
def _(fit: AreaModelFit, threshold: float | None = None) -> Figure:
    if len(fit.years) > 1:
        return figures.surveys({year: fit.by_area(year) for year in fit.years})
    return figures.areas(fit.by_area(), threshold=threshold)


@_figure.register
def _(result: NonresponseAdjustment) -> Figure:
    return figures.corrections(result, sentences.quantity(result.high_is_good))


@_figure.register
def _(fit: GeoadditiveFit, threshold: float | None = None, population: PopulationGrid | None = None) -> Figure:
    return figures.surface(Surface.of(fit, threshold=threshold, population=population))


@_figure.register
def _(fit: LogisticFit) -> Figure:
    return forest(ratios_by_label(fit))


@_figure.register
def _(selection: Selection) -> Figure:
    return figures.selection_path(selection)


@_figure.register
def _(index: Index) -> Figure:
    figure = new_figure(0.7 + 0.22 * len(index.loadings))
    figure.add_subplot(xlabel="Loading").barh(index.loadings.index[::-1], index.loadings.iloc[::-1])
    return figure


@_figure.register
def _(test: Moran) -> Figure:
    return histograms({"Moran's I with clusters shuffled; observed in red": (test.permuted, test.statistic)})


@_figure.register
def _(fit: SpatialLagFit) -> Figure:
    return estimates_chart(fit.coefficients.iloc[1:].rename(fit.labels), "Coefficient, with 95% interval", unit=1)


@_figure.register
def _(run: LagBootstrap) -> Figure:
    terms = run.replicates.columns.drop("Intercept", errors="ignore")
    return histograms(
        {run.labels[t]: (run.replicates[t].dropna().to_numpy(), run.coefficients.full_data[t]) for t in terms}
    )
