"""Simulated adults: their characteristics in DHS's codes, their risk, and whether they respond."""

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

AGE_EFFECT = np.array([-1.3, -0.5, 0.0, 0.4, 0.6, 0.55, 0.3, 0.0])
EFFECTS = {"female": 0.5, "urban": 0.6, "wealth": 0.1, "formerly_married": 0.8, "female_head": 0.3, "sti": 0.6}
"""The true log odds ratios of HIV; wealth's is per fifth."""
SERVICE_WEALTH_EFFECT = 0.08


def background(
    urban: np.ndarray, affluence: np.ndarray, female_head: np.ndarray, rng: np.random.Generator
) -> pd.DataFrame:
    """What HIV risk depends on. ``affluence`` is the household's standard normal score."""
    n = len(urban)
    ages = np.arange(15, 70)
    pyramid = np.exp(-0.042 * ages)
    age = rng.choice(ages, n, p=pyramid / pyramid.sum())
    female = rng.random(n) < 0.52
    ever_married = rng.random(n) < expit((age - np.where(female, 20, 24)) / 2.2)
    ended = rng.random(n) < np.where(female, 0.16, 0.06)
    marital = np.where(
        ever_married, np.where(ended, rng.choice([3, 4, 5], n), rng.choice([1, 2], n, p=[0.85, 0.15])), 0
    )
    active = ever_married | (rng.random(n) < expit((age - 17) / 2))
    wealth = 1 + np.digitize(affluence + 1.3 * urban, [-0.68, -0.04, 0.52, 1.22])
    people = {"age": age, "female": female, "urban": urban, "wealth": wealth, "marital": marital, "active": active}
    return pd.DataFrame(
        people | {"formerly_married": marital >= 3, "female_head": female_head, "sti": active & (rng.random(n) < 0.08)}
    )


def personal_risk(people: pd.DataFrame) -> np.ndarray:
    effects = sum(effect * people[name].to_numpy() for name, effect in EFFECTS.items())
    return AGE_EFFECT[np.minimum((people.age.to_numpy() - 15) // 5, 7)] + effects


def consent_probability(
    people: pd.DataFrame, strength: float, by_status: float, by_place: np.ndarray | float = 0.0
) -> np.ndarray:
    """Those at more risk consent less, so the tested understate prevalence."""
    index = (
        0.2 * (people.female - 0.5)
        - 0.3 * (people.urban - 0.2)
        - 0.08 * (people.wealth - 3)
        - 0.4 * (people.age.between(30, 49) - 0.35)
        - 0.45 * (people.formerly_married - 0.1)
    )
    return ndtr(1.2 + strength * index - by_status * people.hiv - by_place).to_numpy()


def answers(people: pd.DataFrame, service_use: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """The interview, by variable name in the women's file. NaN is not applicable."""
    n, age, active = len(people), people.age.to_numpy(), people.active.to_numpy()
    wealth, married = people.wealth.to_numpy(), people.marital.isin([1, 2]).to_numpy()

    def yes(logit: np.ndarray | float) -> np.ndarray:
        return (rng.random(n) < expit(logit)).astype(float)

    education = np.digitize(0.4 * wealth - 0.02 * age + rng.standard_normal(n), [-0.6, 1.4, 2.8])
    aware, stigma, media = rng.standard_normal((3, n)) + np.outer([0.5, -0.4, 0.5], education - 1)
    heard = yes(4 + aware)
    outside = active * yes(np.where(married, -2.6, 0)) * (1 + yes(-1.5))
    working = yes(0.06 * (age - 22))
    result = {
        "v012": age,
        "v106": education,
        "v190": wealth,
        "v501": people.marital.to_numpy(),
        "v714": working,
        "v751": heard,
        "v130": rng.choice([1, 2, 3, 4, 96], n, p=[0.25, 0.45, 0.17, 0.08, 0.05]),
        "v131": rng.choice([1, 2, 3, 4], n, p=[0.4, 0.3, 0.2, 0.1]),
        "v717": working * rng.choice([1, 3, 4, 8, 9], n, p=[0.06, 0.18, 0.52, 0.12, 0.12]),
        "v781": yes(
            0.4 + 0.6 * people.female.to_numpy() + SERVICE_WEALTH_EFFECT * wealth + 0.15 * education + service_use
        ),
        "v394": yes(0.3 - 0.03 * wealth + 0.1 * education + service_use),
        "v531": np.where(active, np.minimum(age, rng.normal(17, 2.6, n).round().clip(10)), 0),
        "v766a": outside,
        "v766b": outside + married,
        "v836": np.where(active, 1 + rng.poisson(1.0, n), np.nan),
        "v761": np.where(outside + married > 0, yes(-2 + 1.4 * (outside > 0)), np.nan),
        "v763a": people.sti.to_numpy(dtype=float),
        "v763b": people.sti.to_numpy() * yes(0.0),
        "v763c": people.sti.to_numpy() * yes(0.0),
    }
    for name, level in {"v157": -1.0, "v158": 0.8, "v159": -0.7}.items():
        result[name] = np.digitize(level + media + rng.standard_normal(n), [0, 0.8, 1.8])
    traits = dict.fromkeys(["v754cp", "v754dp", "v756", "v774a", "v774b", "v774c"], 1 + aware)
    traits |= dict.fromkeys(["v754jp", "v754wp"], -1 - aware) | dict.fromkeys(
        ["v778", "v779", "v825"], 1 - 1.4 * stigma
    )
    for name, logit in (traits | {"v775": np.full(n, -0.7)}).items():
        result[name] = np.where(heard == 1, np.where(rng.random(n) < 0.02, 8, yes(logit)), np.nan)
    return result
