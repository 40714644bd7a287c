"""Maps and charts of the geoadditive model."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from prevatlas.methods.areas import AreaEstimates
from prevatlas.methods.geoadditive.checks import Comparison, variogram
from prevatlas.methods.geoadditive.fit import GeoadditiveFit
from prevatlas.present import names, sentences, words
from prevatlas.present.charts import plain_log_axis, roc_curves
from prevatlas.present.maps import Scale
from prevatlas.present.pointing import add_tips
from prevatlas.present.style import BLUE, GREY, RED, described, panels
from prevatlas.present.surface import Surface, SurfaceMap
from prevatlas.present.tables.of_geoadditive import Plain, distance_unit, fitted, link_scale, predictions

_CHI_SQUARED_95 = 3.84
_LARGEST_LOG_RATIO = 2.5


def surface(predicted: Surface, title: str = "", estimates: AreaEstimates | None = None) -> Figure:
    """The surface, beside its chance of lagging. Pointing at an area shows its estimate.

    Args:
        predicted: what ``pa.figures.Surface.of`` gives.
        title: what is measured, such as "HIV prevalence".
        estimates: estimates by area, from a fit's ``by_area()``.

    Returns:
        The figure.
    """
    is_rate = predicted.fit.is_rate
    title = title or ("Rate" if is_rate else sentences.quantity(predicted.fit.high_is_good))
    figure = predicted.map.main_figure(predicted.cells, title, is_rate, predicted.threshold)
    if estimates is not None:
        for ax in figure.axes[:2]:
            add_tips(ax, predicted.map.basemap.shapes, estimates.table, sentences.level_form(is_rate))
    return figure


def surface_limits(predicted: Surface, title: str = "Prevalence") -> Figure:
    """The surface between its 95% limits, on one scale.

    Args:
        predicted: what ``pa.figures.Surface.of`` gives.
        title: what is measured, such as "HIV prevalence".

    Returns:
        The figure.
    """
    cells = predicted.cells
    limits = [predicted.map.near(cells.lower), predicted.map.near(cells.upper)]
    scale = Scale.levels(limits, sentences.with_unit(title, predicted.fit.is_rate), predicted.fit.high_is_good)
    columns = {"Lower 95% limit": cells.lower, "Estimate": cells.estimate, "Upper 95% limit": cells.upper}
    layers = {heading: (values.to_numpy(), scale) for heading, values in columns.items()}
    return described(predicted.map.figure(layers), "uncertainty")


def smooths(fit: GeoadditiveFit) -> Figure | None:
    """Each smooth effect of a covariate, with its 95% band, if the model has any.

    Args:
        fit: what ``fit_geoadditive`` gives.

    Returns:
        The figure, or None if there is nothing to draw.
    """
    if not fit.smooths:
        return None
    figure, axes = panels(len(fit.smooths), 3, 2.0)
    for ax, (name, curve) in zip(axes, fit.smooths.items(), strict=True):
        ax.fill_between(curve.index, curve.lower, curve.upper, color=BLUE, alpha=0.2, lw=0)
        ax.plot(curve.index, curve.estimate)
        ax.set(xlabel=fit.data.survey.label(name), ylabel=words.capital(link_scale(fit)))
    return described(figure, "smooths")


def kernel_surfaces(grid: SurfaceMap, compared: Comparison) -> list[Figure]:
    """For each scenario, the spatial term under each kernel: the paper's Figures 1, A1 and A2.

    Args:
        grid: the ``map`` of a ``Surface``.
        compared: what ``compare_kernels`` gives.

    Returns:
        One figure for each scenario that was fitted.
    """
    figures = []
    for scenario, title in names.SCENARIOS.items():
        ratios = {}
        for (own, kernel), fit in fitted(compared).items():
            if own == scenario:
                term = fit.predictor.residual_surface(grid.grid.xy, grid.basemap.shapes.crs)
                ratios[names.KERNELS[kernel]] = np.exp(np.clip(term, -_LARGEST_LOG_RATIO, _LARGEST_LOG_RATIO))
        if ratios:
            scale = Scale.ratios(list(ratios.values()), "Odds (or rate) against the sample's average")
            figure = grid.figure({kernel: (values, scale) for kernel, values in ratios.items()}, 1.75)
            figures.append(described(figure, f"surfaces_{scenario}", caption=f"{title}."))
    return figures


def range_unit(fit: GeoadditiveFit) -> str:
    """The unit of τ under a fit's kernel."""
    unit = distance_unit(fit)
    return f"{unit} squared" if fit.settings["kernel"] == "inverse_multiquadratic" else unit


def range_and_residuals(fit: GeoadditiveFit) -> Figure:
    """How well the data determine the range, and the variogram of the residuals with and without the surface.

    Args:
        fit: what ``fit_geoadditive`` gives.

    Returns:
        The figure.
    """
    profile = fit.tau_profile
    tables = {"variogram": variogram(fit)}
    figure, axes = panels(1 if profile is None else 2, 2, 2.1)
    for column, label in {"non_spatial": "Without the surface", "spatial": "With it"}.items():
        axes[-1].plot(tables["variogram"].distance, tables["variogram"][column], marker="o", ms=2.5, label=label)
    distance = f"Distance ({distance_unit(fit)})"
    axes[-1].set(title="Residual variogram", xlabel=distance, ylabel="Semivariance", ylim=(0, None))
    axes[-1].legend()
    if profile is None:
        return described(figure, "range", tables=tables)
    axes[0].plot(profile.tau, profile.loss, marker="o", ms=2.5)
    axes[0].axhline(_CHI_SQUARED_95, color=GREY, lw=0.7, ls=":")
    axes[0].axvline(fit.tau, color=RED, lw=0.8)
    axes[0].set(title="Profile of the range", xscale="log", xlabel=f"τ ({range_unit(fit)})", ylabel="Loss of fit")
    plain_log_axis(axes[0])
    caption = "Ranges under the dotted line fit about as well as the estimate, in red."
    return described(figure, "range", caption=caption, tables=tables | {"tau_profile": profile})


def roc(fit: GeoadditiveFit, plain: Plain, compared: Comparison, held_out: pd.DataFrame) -> Figure | None:
    """ROC curves on the data that the models saw, which is the paper's Figure A3, and on held-out blocks.

    Args:
        fit: what ``fit_geoadditive`` gives.
        plain: what ``non_spatial`` gives.
        compared: what ``compare_kernels`` gives.
        held_out: the predictions that ``cross_validate`` gives.

    Returns:
        The figure, or None if there is nothing to draw.
    """
    predicted = predictions(fit, plain, compared, held_out)
    if not predicted:
        return None
    figure, axes = panels(2, 2, 2.5)
    for ax, (title, models) in zip(axes, predicted.items(), strict=True):
        roc_curves(ax, fit.data.y, models, title)
    return described(figure, "roc")
