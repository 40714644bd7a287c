"""The joint map that reports use, beside nutpie with PyMC. Both run on one core, and are judged by the same ESS
estimator on the same quantities. The peer's compilation is not counted."""

from functools import partial

import numpy as np
import nutpie
import pymc as pm
from measure import show, timed

import prevatlas as pa
from prevatlas.methods.joint.convergence import convergence_table
from prevatlas.methods.joint.icar import Icar
from prevatlas.methods.joint.observations import observations
from prevatlas.settings.joint import MALAWI_26

fit_malawi = partial(
    pa.fit_shared_component, pa.read_table("sample:malawi_2010"), MALAWI_26.read(), likelihood="known_variance"
)


def least_ess(diagnostics):
    return diagnostics[["ess_bulk", "ess_tail"]].min(axis=None)


def peer_model(data):
    """Non-centred, with the fields built from the Laplacian's eigenvectors."""
    y, variance = observations(data, published=False)
    seen, root = np.isfinite(y), Icar(len(y), data.neighbours).root
    with pm.Model() as model:
        sd = pm.Exponential("sd", -np.log(0.01), shape=4)
        kappa = pm.LogNormal("kappa", 0, tau=5.9)
        shared, excess = (sd[k] * (root @ pm.Normal(f"field{k}", shape=root.shape[1])) for k in range(2))
        own = pm.Normal("own", shape=y.shape) * sd[2:]
        mean = pm.Flat("intercept", shape=2) + pm.math.stack([kappa * shared, shared / kappa + excess], axis=1) + own
        pm.Deterministic("prevalence", pm.math.sigmoid(mean))
        pm.Normal("y", mean[seen], np.sqrt(variance[seen]), observed=y[seen])
    return model


print("Joint map with sampling errors")
fit = fit_malawi()
compiled = nutpie.compile_pymc_model(peer_model(fit.data))
own_seconds = []
own_rates = []
rates = []
for seed in range(1, 6):  # the two take turns, so that any other load on the machine slows both
    seconds, own = timed(partial(fit_malawi, seed=seed))
    own_seconds.append(seconds)
    own_rates.append(least_ess(own.diagnostics) / seconds)
    options = {"draws": 1500, "chains": 4, "cores": 1, "seed": seed, "progress_bar": False}
    seconds, trace = timed(partial(nutpie.sample, compiled, **options))
    kept = [
        trace.posterior[name].to_numpy().reshape(4, 1500, -1) for name in ("sd", "kappa", "intercept", "prevalence")
    ]
    rates.append(
        least_ess(convergence_table(dict(enumerate(np.concatenate(kept, axis=2).transpose(2, 0, 1))))) / seconds
    )
gap = (trace.posterior["prevalence"].to_numpy()[..., 0].mean(axis=(0, 1)) - fit.areas.estimate) / fit.areas.std_error
assert gap.abs().max() < 0.1, "the peer fits another model"
show("Malawi, whole call with diagnostics (median of 5 seeds)", np.median(own_seconds), "s")
show("smallest ESS per second", np.median(own_rates))
show("nutpie, the same", np.median(rates))
show("ratio", np.median(own_rates) / np.median(rates), "×", at_least=20)
