"""The geoadditive surface beside gpboost's Vecchia fit, both on one thread: time, and error at new places."""

import os

os.environ["OMP_NUM_THREADS"] = "1"

import gpboost
import numpy as np
import pandas as pd
from measure import alone, show, timed
from scipy.special import expit, logit

import prevatlas as pa


def world(clusters, range_km, seed):
    """25 people to a cluster on a square of 600 km, and 2,000 new places with their true log odds."""
    rng = np.random.default_rng(seed)
    xy, waves = rng.uniform(0, 600, (clusters + 2000, 2)), 3000
    frequencies = rng.standard_normal((2, waves)) / np.abs(rng.standard_normal(waves)) / range_km
    phases = rng.uniform(0, 2 * np.pi, waves)
    field = np.concatenate([np.cos(part @ frequencies + phases).sum(axis=1) for part in np.array_split(xy, 30)])
    table = pd.DataFrame({"x": xy[:, 0], "y": xy[:, 1], "truth": -2 + 0.7 * np.sqrt(2 / waves) * field, "n": 25})
    table["cases"] = rng.binomial(25, expit(table.truth))
    return table[:clusters], table[clusters:]


def ours(sample, new, method):
    survey = pa.Survey(sample)
    seconds, fit = timed(lambda: pa.fit_geoadditive(survey, "cases ~ 1", trials="n", method=method, trend=False))
    limits = logit(fit.predict(new)[["lower", "upper"]])
    assert fit.converged
    return seconds, np.sqrt(np.mean((limits.mean(axis=1) - new.truth) ** 2)), fit.tau


def theirs(sample, new):
    def fit():
        model = gpboost.GPModel(
            gp_coords=sample[["x", "y"]].to_numpy(), cov_function="exponential", gp_approx="vecchia",
            likelihood="binomial_logit", weights=sample.n.to_numpy(dtype=float), num_parallel_threads=1,
        )  # fmt: skip
        return model.fit(y=(sample.cases / sample.n).to_numpy(), X=np.ones((len(sample), 1)))

    seconds, model = timed(fit)
    mean = model.predict(
        gp_coords_pred=new[["x", "y"]].to_numpy(), X_pred=np.ones((len(new), 1)), predict_response=False
    )["mu"]
    return seconds, np.sqrt(np.mean((mean - new.truth) ** 2)), np.ravel(model.get_cov_pars())[1]


def largest():
    return ours(*world(30_000, 50, 0), "pql")


if __name__ == "__main__":
    print("Geoadditive surface")
    ours(*world(500, 50, 0), "pql")
    for clusters, range_km, seeds in [(850, 15, 3), (850, 100, 3), (10_000, 15, 1), (10_000, 100, 1)]:
        worlds, large = [world(clusters, range_km, seed) for seed in range(seeds)], clusters > 1000
        peer = np.mean([theirs(*each) for each in worlds], axis=0)
        show(
            f"{clusters:,} clusters, range {range_km}: gpboost (error {peer[1]:.3f}, range {peer[2]:.0f})", peer[0], "s"
        )
        for method in ("pql", "laplace"):
            own = np.mean([ours(*each, method) for each in worlds], axis=0)
            show(f"  {method} (error {own[1]:.3f}, range {own[2]:.0f})", own[0], "s")
            show("    times as fast", peer[0] / own[0], "×", at_least=2 if large else 1)
            show("    error against gpboost's", own[1] / peer[1], "×", under=1.05)
    (seconds, error, tau), memory = alone(largest)
    show(f"30,000 clusters, range 50 (error {error:.3f}, range {tau:.0f})", seconds, "s")
    show("peak memory", memory, "GB", under=4)
