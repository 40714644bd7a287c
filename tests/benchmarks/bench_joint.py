"""The joint map and the area model beside JAGS. Both are judged by the same ESS estimator on the same quantities."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from measure import rscript, show, timed

import prevatlas as pa
from prevatlas.methods.joint.convergence import convergence_table
from prevatlas.settings.joint import MALAWI_26
from support import counts_for, voronoi_map


def least_ess(diagnostics):
    return diagnostics[["ess_bulk", "ess_tail"]].min(axis=None)


print("Joint map")
fit_malawi = partial(pa.fit_shared_component, pa.read_table("sample:malawi_2010"), MALAWI_26.read())
runs = [timed(partial(fit_malawi, seed=seed)) for seed in range(1, 6)]
ours = np.median([least_ess(fit.diagnostics) / seconds for seconds, fit in runs])
show(
    "Malawi, whole call with diagnostics (median of 5 seeds)",
    np.median([seconds for seconds, _ in runs]),
    "s",
)
show("smallest ESS per second", ours)
rates = []
for module in ([], ["glm"]):
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "draws.csv")
        if answer := rscript("shared_component.R", "bench", file, *module):
            draws = {name: values.to_numpy().reshape(3, -1) for name, values in pd.read_csv(file).items()}
            rates.append(least_ess(convergence_table(draws)) / answer["seconds"])
            show(f"JAGS{' with its glm module' * len(module)}, smallest ESS per second", rates[-1])
if rates:
    show("ratio to the better JAGS", ours / max(rates), "×", at_least=100)
polygons = voronoi_map(774)
for likelihood in ("published", "known_variance"):
    seconds, fit = timed(partial(pa.fit_shared_component, counts_for(polygons), polygons, likelihood=likelihood))
    show(f"774 areas, {likelihood} (smallest ESS {least_ess(fit.diagnostics):.0f})", seconds, "s", under=15)

print("Area model")
seconds, fit = timed(partial(pa.fit_area_model, pa.read_table("sample:malawi_2010"), MALAWI_26.read()), 3)
show("Malawi, smallest ESS per second", least_ess(fit.hyperparameters) / seconds)
if answer := rscript("area_model.R", "bench"):
    draws = {name: np.reshape(answer[name], (3, -1)) for name in ("sd", "spatial_share")}
    show("JAGS, the same", least_ess(convergence_table(draws)) / answer["seconds"])
surveys = [counts_for(polygons, k).assign(year=2000 + 5 * k).sample(frac=0.95, random_state=k) for k in range(4)]
show("774 areas, one survey", timed(partial(pa.fit_area_model, surveys[0], polygons), 3)[0], "s", under=10)
seconds, fit = timed(partial(pa.fit_area_model, pd.concat(surveys), polygons, year="year"))
show(f"774 areas, four surveys (smallest ESS {least_ess(fit.hyperparameters):.0f})", seconds, "s", under=40)
