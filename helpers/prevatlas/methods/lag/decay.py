"""Compares how fast the weights fade with distance.

With the paper's 1/d, nearly everyone is a neighbour of everyone. A local pattern then drives ρ to its bound, where it
measures nothing. Weights that fade faster can describe the same pattern with a ρ that does. So the model is refitted
with weights 1/d^α at several rates α, and the fits are compared by their likelihood.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
import pandas as pd

from prevatlas.data.rates import Z95
from prevatlas.methods.lag.fit import LAG, SpatialLagFit, lag_second, term_names, within_bounds
from prevatlas.methods.lag.impacts import impacts
from prevatlas.methods.lag.place_effect import fit_with_place_effect
from prevatlas.methods.lag.weights import Kernel, WeightOptions, Weights
from prevatlas.methods.results import ESTIMATE_COLUMNS, wald_table
from prevatlas.methods.terms.model_data import ModelData

RATES = (1.0, 1.5, 2.0, 3.0, 4.0)
_PLAUSIBLE = Z95**2 / 2
"""A rate whose log likelihood is within this of the chosen one's cannot be ruled out."""
_ALWAYS_UP_TO_LOCATIONS = 2_000
"""Each rate needs a decomposition, so larger surveys are compared only if their own fit is at its bound."""


@dataclass(frozen=True)
class DecayComparison:
    """One model, fitted at several rates of decay.

    Attributes:
        asked: the fit that was asked for.
        fits: for each rate α, a fit with an effect for each place.
        log_likelihoods: those fits' log likelihoods, by α.
    """

    asked: SpatialLagFit
    fits: Mapping[float, SpatialLagFit]
    log_likelihoods: pd.Series

    @cached_property
    def chosen(self) -> SpatialLagFit:
        """The fit that findings rest on: the one asked for, unless its ρ is at the bound.

        It is then the best one whose ρ is not. Its intervals span those of every rate that fits nearly as well, or
        better, so they still reach the bound if the data allow that.
        """
        ranked = self.log_likelihoods.sort_values(ascending=False)
        inside = [alpha for alpha in ranked.index if not self.fits[alpha].is_at_limit]
        if not self.asked.is_at_limit or not inside:
            return self.asked

        best = self.fits[inside[0]]
        lowest_plausible = ranked[inside[0]] - _PLAUSIBLE
        plausible = [self.fits[alpha] for alpha in ranked.index[ranked > lowest_plausible]]
        chosen = replace(best, impacts=_spanning(best.impacts, [fit.impacts for fit in plausible]))
        if not best.settings["row_normalise"]:  # ρ then has another unit at each rate
            return chosen
        return replace(chosen, coefficients=_spanning(best.coefficients, [fit.coefficients for fit in plausible]))

    def table(self) -> pd.DataFrame:
        """Tabulate, by α: ρ, whether it is ``at_limit``, and the ``log_likelihood`` less the best one."""
        rows = {alpha: fit.coefficients.loc[LAG, ESTIMATE_COLUMNS] for alpha, fit in self.fits.items()}
        table = pd.DataFrame(rows).T.rename_axis("alpha")
        table["at_limit"] = [fit.is_at_limit for fit in self.fits.values()]
        table["log_likelihood"] = self.log_likelihoods - self.log_likelihoods.max()
        return table


def _spanning(own: pd.DataFrame, tables: list[pd.DataFrame]) -> pd.DataFrame:
    """Keep one table's estimates, but give them the widest limits and the largest p-value of all these tables."""
    return own.assign(
        lower=np.min([table.lower for table in tables], axis=0),
        upper=np.max([table.upper for table in tables], axis=0),
        p_value=np.max([table.p_value for table in tables], axis=0),
    )


def compare_decay(data: ModelData, fit: SpatialLagFit) -> DecayComparison | None:
    """Refit a maximum likelihood ``fit`` of these rows at each rate. Give None for a large survey that has no need."""
    if fit.locations > _ALWAYS_UP_TO_LOCATIONS and not fit.is_at_limit:
        return None
    options = WeightOptions(**{option.name: fit.settings[option.name] for option in fields(WeightOptions)})
    rates = sorted({*RATES, options.alpha})
    # A generator makes each rate's weights only when they are needed, which saves memory.
    candidates = (Weights(Kernel(data.survey, replace(options, alpha=alpha))) for alpha in rates)
    return compare_weights(data, fit, candidates)


def compare_weights(data: ModelData, fit: SpatialLagFit, candidates: Iterable[Weights]) -> DecayComparison:
    """Do what ``compare_decay`` does, with weights that are made already."""
    names = term_names(data)
    df = data.survey.design.cluster.nunique() - 1
    fits = {}
    log_likelihoods = {}
    for weights in candidates:
        alpha = weights.kernel.options.alpha
        beta, covariance, log_likelihood = fit_with_place_effect(data, weights)
        table = wald_table(beta, np.sqrt(np.diag(covariance)), names, df)
        table = within_bounds(table, weights.lag_limit, weights.spectrum.bounds[0])
        fits[alpha] = replace(
            fit,
            coefficients=table.loc[lag_second(names)],
            impacts=impacts(beta, covariance, names, weights, df),
            lag_limit=weights.lag_limit,
            settings=dict(fit.settings, alpha=alpha, place_effect=True),
        )
        log_likelihoods[alpha] = log_likelihood
    return DecayComparison(fit, fits, pd.Series(log_likelihoods))
