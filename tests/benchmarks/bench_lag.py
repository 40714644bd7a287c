"""The bootstrap beside statsmodels and spreg, and the full-data fits at scale."""

import contextlib
import io
import warnings
from functools import partial

import numpy as np
from measure import alone, show, timed

import prevatlas as pa
from prevatlas.methods.lag.bootstrap import Sampler, bootstrap_prepared
from prevatlas.methods.lag.fit import lag_data
from prevatlas.methods.lag.weights import Kernel, WeightOptions, Weights
from support import people

FORMULA = "out ~ wealth + sex"


def bootstrap(survey, methods, replicates=10_000):
    """From the survey on, so the weights and the full-data fits are counted."""
    data = lag_data(survey, FORMULA, True)
    return bootstrap_prepared(data, Weights(Kernel(data.survey, WeightOptions())), methods, replicates, progress=False)


def against_peers():
    import spreg
    import statsmodels.api as sm
    from libpysal.weights import full2W

    survey = pa.Survey(people(850, most=40))
    data, kernel = lag_data(survey, FORMULA, True), Kernel(survey, WeightOptions())
    w = kernel.matrix / kernel.matrix.sum(axis=1, keepdims=True)
    draws = Sampler(data, kernel, 1).rows(0, 10_000)

    def loop():
        for rows in draws:
            y, z = data.y[rows], data.y[rows] - data.y[rows].mean()
            design = np.column_stack([data.x[rows], w @ y])
            _ = (
                z @ (design[:, -1] - y.mean()) / (z @ z),
                sm.OLS(y, design).fit().bse,
                sm.Probit(y, design).fit(disp=0).bse,
            )

    ours, theirs = timed(lambda: bootstrap(survey, ["moran", "ols", "probit"]), 3)[0], timed(loop)[0]
    show("Moran, OLS and probit, 10,000 replicates of 850", ours, "s")
    show("statsmodels loop with W cached", theirs, "s")
    show("ratio", theirs / ours, "×", at_least=15)
    graph = full2W(w)
    peers = {"2sls": partial(spreg.GM_Lag, w=graph, w_lags=2), "ml": partial(spreg.ML_Lag, w=graph)}
    for method, fit in peers.items():
        ours = timed(partial(bootstrap, survey, [method]), 3)[0]
        show(f"{method}, 10,000 replicates", ours, "s")
        for name, options in {
            "defaults": {},
            "no impacts or tests": {"spat_diag": False, "spat_impacts": None},
        }.items():
            with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
                each = [timed(partial(fit, data.y[rows, None], data.x[rows, 1:], **options))[0] for rows in draws[:9]]
            show(f"spreg ({name}), time per replicate × 10,000", 10_000 * np.median(each), "s")
            show("ratio", 10_000 * np.median(each) / ours, "×", at_least=None if options else 1000)


def million():
    survey = pa.Survey(people(3000, most=700).sample(1_000_000, random_state=0))
    seconds, fit = timed(lambda: pa.fit_spatial_lag(survey, FORMULA, method="ml"))
    return seconds, fit.n, fit.locations


def india():
    survey = pa.Survey(people(30_000, most=46))
    steps = {
        "Moran's I with 999 permutations": lambda: pa.moran(survey, "out"),
        "OLS and probit": lambda: [pa.fit_spatial_lag(survey, FORMULA, method=m) for m in ("ols", "probit")],
        "their bootstrap, 1,600 replicates": lambda: bootstrap(survey, ["moran", "ols", "probit"], 1600),
    }
    return {f"{len(survey):,} in 30,000: {name}": timed(step)[0] for name, step in steps.items()}


if __name__ == "__main__":
    print("Inverse-distance weights")
    against_peers()
    (seconds, n, locations), memory = alone(million)
    show(f"maximum likelihood, {n:,} people in {locations:,} clusters", seconds, "s", under=30)
    show("peak memory", memory, "GB", under=1.5)
    steps, memory = alone(india)
    for name, seconds in steps.items():
        show(name, seconds, "s")
    show("peak memory", memory, "GB", under=4)
