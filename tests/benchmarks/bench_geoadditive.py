"""The geoadditive model beside glmmPQL and mgcv, and at scale."""

import tempfile
from pathlib import Path

from measure import alone, rscript, show, timed

import prevatlas as pa
from prevatlas.methods.geoadditive.checks import compare_kernels, comparison_table
from prevatlas.methods.geoadditive.kernels import KERNELS
from support import people

FORMULA = "out ~ wealth + sex"


def sample(rows, clusters):
    """Exactly so many rows, with every cluster present."""
    frame = people(clusters, most=3 * rows // clusters).sample(frac=1, random_state=0)
    return frame.iloc[frame.duplicated("cluster").argsort(kind="stable")].head(rows)


def large():
    survey = pa.Survey(sample(250_000, 10_000))
    seconds, fit = timed(lambda: pa.fit_geoadditive(survey, FORMULA))
    return seconds, fit.converged, fit.settings["knots"]


if __name__ == "__main__":
    print("Geoadditive model")
    frame = sample(2589, 270)
    survey = pa.Survey(frame)
    ours, fit = timed(lambda: pa.fit_geoadditive(survey, FORMULA, tau=20), 7)
    show("2,589 people in 270 clusters, τ fixed", ours, "s")
    with tempfile.TemporaryDirectory() as folder:
        frame.to_csv(Path(folder, "people.csv"), index=False)
        if peers := rscript("geoadditive.R", "bench", Path(folder, "people.csv")):
            assert abs(peers["wealth"] - fit.coefficients.estimate["wealth"]) < 1e-4
            for name, target in {"glmmPQL": 100, "bam": 10}.items():
                show(name, peers[name], "s")
                show("ratio", peers[name] / ours, "×", at_least=target)
    seconds, fits = timed(lambda: compare_kernels(survey, FORMULA, list(KERNELS)[:6]))
    show(f"the 18 fits of Table 3 ({comparison_table(fits).failure.count()} failed)", seconds, "s", under=15)
    (seconds, converged, knots), memory = alone(large)
    show(
        f"250,000 in 10,000 clusters, {knots:,} nodes, τ estimated ({'converged' if converged else 'FAILED'})",
        seconds,
        "s",
        under=120,
    )
    show("peak memory", memory, "GB", under=2)
