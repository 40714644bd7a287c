"""A simulated children's file (KR): the births of the last five years to the women who were interviewed.

A smooth surface of access to services, each cluster's own luck and the household's wealth decide who is vaccinated and
who is born in a facility. So the same places lag on several indicators, as they do in real surveys. All is invented.
"""

import numpy as np
import pandas as pd
from scipy.special import expit

from prevatlas.data.dhs.files import RawFile
from prevatlas.simulation.country import random_surface
from prevatlas.simulation.presets import Preset

_KM_PER_DEGREE = 111
_INTERVIEW_MONTH = 1330  # DHS counts months from January 1900
_BIRTHS_PER_WOMAN = 0.8
_DOSES = {"h0": 1.2, "h2": 3.2, "h3": 3.0, "h4": 3.0, "h5": 2.3, "h6": 2.2, "h7": 1.5, "h8": 1.3, "h9": 1.4}
"""Each vaccination's variable, and its log odds for a typical child."""
_LABELS = {"m15": {11: "respondent's home", 21: "government hospital", 31: "private clinic"}}
_TITLES = {
    "m3a": "Assistance: doctor",
    "m3b": "Assistance: nurse or midwife",
    "m3g": "Assistance: traditional attendant",
}


def children_file(spec: Preset, women: RawFile, positions: RawFile, seed: int) -> RawFile:
    """Draw the births, with their mothers' variables. They have random numbers of their own."""
    rng = np.random.default_rng([seed, 2, *spec.code.encode()])
    mothers = women.table[women.table.v012 < 50]
    if "aidsex" in mothers:
        mothers = mothers[mothers.aidsex == 2].drop(columns="aidsex")
    births = mothers.loc[mothers.index.repeat(rng.poisson(_BIRTHS_PER_WOMAN, len(mothers)))]
    age_months = rng.integers(0, 60, len(births))
    births = births.assign(caseid=births.index.astype(str), v008=_INTERVIEW_MONTH, b3=_INTERVIEW_MONTH - age_months)
    births = births.sort_values(["caseid", "b3"], ascending=[True, False], kind="stable").reset_index(drop=True)

    access = _access(spec, positions.table, seed, rng).reindex(births.v001).to_numpy()
    access = access + 0.15 * (births.v190.fillna(3).to_numpy() - 3)
    order = births.groupby("caseid").cumcount() + 1
    table = births.assign(bidx=order, midx=order, **_answers(access, rng))
    if spec.phase >= 7:
        table["b19"] = table.v008 - table.b3
    name = women.name.replace("IR", "KR", 1)
    return RawFile(name, table, women.labels | _LABELS, simulated=True, titles=_TITLES)


def _access(spec: Preset, points: pd.DataFrame, seed: int, rng: np.random.Generator) -> pd.Series:
    """What each cluster adds to the log odds of getting a service. A country has one surface in all its surveys."""
    country_rng = np.random.default_rng([seed, 2, *spec.country.encode()])
    surface = random_surface(spec.surface_range_km, hot_spots=False, rng=country_rng)
    smooth = surface(_KM_PER_DEGREE * points[["longnum", "latnum"]].to_numpy())
    own = rng.normal(0, spec.cluster_sd, len(points))
    return pd.Series(spec.surface_sd * smooth + own, points.dhsclust)


def _answers(access: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Draw what the mothers say of each birth. One draw decides all a child's doses, so they come in their order."""
    n = len(access)
    is_alive = rng.random(n) < 0.95
    in_facility = rng.random(n) < expit(0.8 + access)
    by_doctor = in_facility & (rng.random(n) < 0.15)
    answers = {
        "b4": rng.integers(1, 3, n),
        "b5": is_alive.astype(int),
        "m3a": by_doctor.astype(int),
        "m3b": (in_facility & ~by_doctor).astype(int),
        "m3g": (~in_facility).astype(int),
        "m14": rng.binomial(8, expit(-0.1 + 0.4 * access)),  # antenatal visits
        "m15": np.where(in_facility, rng.choice([21, 31], n, p=[0.8, 0.2]), 11),
        "h11": np.where(is_alive, 2 * (rng.random(n) < expit(-1.6 - 0.5 * access)), np.nan),  # diarrhoea
    }
    reluctance = rng.random(n)
    for name, log_odds in _DOSES.items():
        answers[name] = np.where(is_alive, reluctance < expit(log_odds + access), np.nan)
    return answers
