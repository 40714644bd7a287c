"""Maps and charts of the joint map of survey and antenatal data."""

from matplotlib.figure import Figure

from prevatlas.methods.direct import shown_rates
from prevatlas.methods.joint.fit import SharedComponentFit
from prevatlas.present import names
from prevatlas.present.figures.of_areas import on_one_scale
from prevatlas.present.maps import Basemap, Scale
from prevatlas.present.style import described, panels

_TRACED_DRAWS = 500


def _basemap(fit: SharedComponentFit) -> Basemap:
    return Basemap(fit.data.boundaries.polygons.geometry)


def joint_sources(fit: SharedComponentFit, title: str = "Prevalence") -> Figure:
    """Raw and smoothed prevalence from both sources, on one scale: the paper's Figures 3 and 5a–b.

    Args:
        fit: what ``fit_shared_component`` gives.
        title: what is measured, such as "HIV prevalence".

    Returns:
        The figure.
    """
    is_far = fit.by_area().table.far
    layers = {
        "Survey, raw": shown_rates(fit.data.rates["survey"]).estimate,
        "Survey, smoothed": fit.areas.estimate.mask(is_far),
        "Antenatal, raw": shown_rates(fit.data.rates["anc"]).estimate,
        "Antenatal, smoothed": fit.anc_areas.estimate.mask(is_far),
    }
    return on_one_scale(_basemap(fit), layers, title, "raw_and_smoothed", fit.data.high_is_good)


def components(fit: SharedComponentFit) -> Figure:
    """The pattern that both sources share, and the clinics' own: the paper's Figure 5c–d.

    Args:
        fit: what ``fit_shared_component`` gives.

    Returns:
        The figure.
    """
    ratio = "Ratio of levels" if fit.settings["likelihood"] == "published" else "Odds ratio"
    layers = {"Shared by both sources": fit.components.shared, "Antenatal excess": fit.components.anc_excess}
    scale = Scale.ratios(list(layers.values()), f"{ratio} against the average area")
    return described(_basemap(fit).compare(layers, scale), "components")


def covariates(fit: SharedComponentFit) -> Figure | None:
    """A map of each area covariate, if there are any: the paper's Figure 4.

    Args:
        fit: what ``fit_shared_component`` gives.

    Returns:
        The figure, or None if there is nothing to draw.
    """
    layers = {}
    for name, values in fit.data.covariates.items():
        title = names.readable(name)
        layers[title] = values, Scale.covering([values], title, "BuGn", 1)
    return described(_basemap(fit).side_by_side(layers), "covariates") if layers else None


def traces(fit: SharedComponentFit) -> Figure:
    """The first draws of each hyperparameter, in one colour for each chain.

    Args:
        fit: what ``fit_shared_component`` gives.

    Returns:
        The figure.
    """
    parameters = fit.hyperparameters.index.drop("kappa_squared")
    figure, axes = panels(len(parameters), 3, 1.3)
    for ax, name in zip(axes, parameters, strict=True):
        ax.plot(fit.draws[name].T[:_TRACED_DRAWS], lw=0.3, alpha=0.75)
        ax.set(title=names.HYPERPARAMETERS[name], xlabel="Draw")
    return described(figure, "traces")
