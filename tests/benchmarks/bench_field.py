"""The geoadditive surface beside gpboost's Vecchia fit, both on one thread.

The job is to fit the surface and to predict 2,000 new places, with their errors. gpboost runs at the fastest settings
that we found to be as accurate as its defaults.
"""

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
    xy = rng.uniform(0, 600, (clusters + 2000, 2))
    waves = 3000
    frequencies = rng.standard_normal((2, waves)) / np.abs(rng.standard_normal(waves)) / range_km
    phases = rng.uniform(0, 2 * np.pi, waves)
    field = np.concatenate([np.cos(part @ frequencies + phases).sum(axis=1) for part in np.array_split(xy, 30)])
    table = pd.DataFrame({"x": xy[:, 0], "y": xy[:, 1], "truth": -2 + 0.7 * np.sqrt(2 / waves) * field, "n": 25})
    table["cases"] = rng.binomial(25, expit(table.truth))
    return table[:clusters], table[clusters:]


def ours(sample, new, method, knots="auto"):
    """The log odds at the new places, from the table onwards."""
    fit = pa.fit_geoadditive(pa.Survey(sample), "cases ~ 1", trials="n", method=method, knots=knots, trend=False)
    assert fit.converged
    return logit(fit.predict(new)[["lower", "upper"]]).mean(axis=1)


def theirs(sample, new):
    model = gpboost.GPModel(
        gp_coords=sample[["x", "y"]].to_numpy(),
        cov_function="exponential",
        gp_approx="vecchia",
        num_neighbors=10,
        matrix_inversion_method="cholesky",
        likelihood="binomial_logit",
        weights=sample.n.to_numpy(dtype=float),
        num_parallel_threads=1,
    )
    model.fit(y=(sample.cases / sample.n).to_numpy(), X=np.ones((len(sample), 1)))
    places = new[["x", "y"]].to_numpy()
    ones = np.ones((len(new), 1))
    return model.predict(gp_coords_pred=places, X_pred=ones, predict_response=False, predict_var=True)["mu"]


def seconds_and_error(job, sample, new, *options):
    seconds, predicted = timed(lambda: job(sample, new, *options))
    return seconds, np.sqrt(np.mean((predicted - new.truth) ** 2))


def in_turns(sample, new, settings):
    """Median seconds and error for gpboost and each of our settings. They take turns, so that a load slows all."""
    rounds = []
    for _ in range(3):
        peer = seconds_and_error(theirs, sample, new)
        own = [seconds_and_error(ours, sample, new, *options) for options in settings]
        rounds.append([peer, *own])
    return np.median(rounds, axis=0)


def largest():
    return seconds_and_error(ours, *world(30_000, 50, 0), "pql")


if __name__ == "__main__":
    print("Geoadditive surface: fit, and predict 2,000 places")
    ours(*world(500, 50, 0), "pql")
    for clusters, range_km, seeds in [(850, 15, 3), (850, 100, 3), (10_000, 15, 1), (10_000, 100, 1)]:
        worlds = [world(clusters, range_km, seed) for seed in range(seeds)]
        settings = [("pql", "auto"), ("laplace", "auto")]
        if clusters <= 1000:  # where the default is the exact covariance
            settings.append(("pql", "lattice"))
        peer, *by_setting = np.mean([in_turns(*each, settings) for each in worlds], axis=0)
        show(f"{clusters:,} clusters, range {range_km}: gpboost (error {peer[1]:.3f})", peer[0], "s")
        for (method, knots), own in zip(settings, by_setting, strict=True):
            show(f"  {method}, knots {knots} (error {own[1]:.3f})", own[0], "s")
            show("    times as fast", peer[0] / own[0], "×", at_least=8 if clusters > 1000 else 2)
            show("    error against gpboost's", own[1] / peer[1], "×", under=1.05)
    (seconds, error), memory = alone(largest)
    show(f"30,000 clusters, range 50 (error {error:.3f})", seconds, "s")
    show("peak memory", memory, "GB", under=4)
