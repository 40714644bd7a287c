"""The fieldwork of a simulated survey: choosing its clusters and households, and who then takes part."""

import numpy as np
import pandas as pd
from scipy.special import expit

from prevatlas.simulation.people import AGE_DECLINE, AGES, FEMALE_SHARE, background, consent_probability, personal_risk
from prevatlas.simulation.presets import Preset

FEMALE_HEAD_SHARE = 0.28
_ADULTS_PER_HOUSEHOLD = 2.2
_SLEPT_HERE_SHARE = 0.98
_FEWEST_CLUSTERS = 2  # in a stratum
_FEWEST_HOUSEHOLDS = 3  # in a cluster


def sample_clusters(places: pd.DataFrame, spec: Preset, rng: np.random.Generator) -> pd.DataFrame:
    """Draw places as clusters, each with its ``stratum`` and ``weight``.

    Strata are area by residence. Small ones are oversampled, and chances differ within each.
    """
    strata = places.groupby(["area", "urban"]).indices
    shares = np.array([len(members) ** 0.6 * spec.urban_sampling**urban for (_, urban), members in strata.items()])
    spare = max(spec.clusters - _FEWEST_CLUSTERS * len(strata), 0)
    running_total = np.round(np.cumsum(shares) / shares.sum() * spare)  # rounded so, the sizes add up exactly
    sizes = _FEWEST_CLUSTERS + np.diff(running_total, prepend=0).astype(int)

    relative_chance = rng.lognormal(0, spec.weight_spread, len(places))
    rows = []
    weights = []
    for members, size in zip(strata.values(), sizes, strict=True):
        chances = relative_chance[members] / relative_chance[members].sum()
        drawn = rng.choice(len(members), size, p=chances)  # with replacement, as the variance formulas assume
        rows.append(members[drawn])
        weights.append(1 / (size * chances[drawn]))
    clusters = places.iloc[np.concatenate(rows)].reset_index(drop=True)
    return clusters.assign(stratum=1 + np.repeat(np.arange(len(strata)), sizes), weight=np.concatenate(weights))


def displace(xy: np.ndarray, urban: pd.Series, spec: Preset, rng: np.random.Generator) -> np.ndarray:
    """Move positions at random as DHS does: up to 2 km in towns, and elsewhere 5 km, or 10 km for one in a hundred."""
    rural_limit_km = np.where(rng.random(len(xy)) < 0.01, 10, 5)
    limit_km = np.where(urban, 2, rural_limit_km) * spec.displacement
    angle = rng.uniform(0, 2 * np.pi, len(xy))
    distance_km = rng.uniform(0, limit_km)
    return xy + distance_km[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])


def sample_people(clusters: pd.DataFrame, spec: Preset, rng: np.random.Generator) -> pd.DataFrame:
    """Draw the adults of the sampled households, their HIV status, and whether they are interviewed and tested."""
    people = _household_members(clusters, spec, rng)
    n = len(people)
    log_odds = clusters.risk.to_numpy()[people.cluster] + personal_risk(people)
    people["hiv"] = rng.random(n) < expit(log_odds)

    people["slept_here"] = rng.random(n) < _SLEPT_HERE_SHARE
    young_enough = people.age <= np.where(people.female, *spec.oldest)
    people["eligible"] = young_enough & people.slept_here & (people.female | people.subsample)
    response_rate = np.where(people.female, 0.975, 0.93) - 0.02 * people.urban
    people["interviewed"] = people.eligible & (rng.random(n) < response_rate)

    reluctance = clusters.reluctance.to_numpy()[people.cluster]
    consents = rng.random(n) < consent_probability(people, spec.refusal, spec.refusal_by_status, reluctance)
    people["tested"] = people.interviewed & people.subsample & consents
    return people


def _households_per_cluster(clusters: int, spec: Preset) -> int:
    """Work out how many households each cluster needs for the survey to reach its number of women."""
    # Under an exponential age pyramid, the number of adults in the first so many years of age is proportional to these.
    eligible_ages = -np.expm1(-AGE_DECLINE * (spec.oldest[0] - AGES[0] + 1))
    all_ages = -np.expm1(-AGE_DECLINE * len(AGES))
    eligible_share = FEMALE_SHARE * _SLEPT_HERE_SHARE * eligible_ages / all_ages
    return max(_FEWEST_HOUSEHOLDS, round(spec.women / eligible_share / _ADULTS_PER_HOUSEHOLD / clusters))


def _household_members(clusters: pd.DataFrame, spec: Preset, rng: np.random.Generator) -> pd.DataFrame:
    """Draw each household's adults, with their background and their ``cluster``, ``household`` and ``line``."""
    per_cluster = _households_per_cluster(len(clusters), spec)
    households = per_cluster * len(clusters)
    adults = 1 + rng.poisson(_ADULTS_PER_HOUSEHOLD - 1, households)
    household = np.repeat(np.arange(households), adults)  # of each person, numbered through the whole survey
    cluster = household // per_cluster

    # A quarter of the variance in affluence lies between clusters.
    cluster_affluence = 0.5 * rng.standard_normal(len(clusters))
    household_affluence = np.sqrt(0.75) * rng.standard_normal(households)
    affluence = cluster_affluence[cluster] + household_affluence[household]
    female_head = rng.random(households) < FEMALE_HEAD_SHARE
    people = background(clusters.urban.to_numpy()[cluster], affluence, female_head[household], rng)
    return people.assign(
        cluster=cluster,
        household=household % per_cluster + 1,
        line=people.groupby(household).cumcount() + 1,
        subsample=household % round(1 / spec.subsample) == 0,
    )
