"""Simulated adults: their characteristics in DHS's codes, their risk, and whether they respond.

Only the effects on HIV and on the use of services are known truths that methods are tested against. The other numbers
are invented to give plausible tables.
"""

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

AGE_EFFECT = np.array([-1.3, -0.5, 0.0, 0.4, 0.6, 0.55, 0.3, 0.0])
"""The true log odds ratios of HIV by five-year age group, from 15–19 to 50 and over."""
EFFECTS = {"female": 0.5, "urban": 0.6, "wealth": 0.1, "formerly_married": 0.8, "female_head": 0.3, "sti": 0.6}
"""The true log odds ratios of HIV; wealth's is per fifth."""
SERVICE_WEALTH_EFFECT = 0.08
"""The true log odds ratio of having ever been tested, per fifth of wealth."""
FEMALE_SHARE = 0.52
AGES = np.arange(15, 70)
AGE_DECLINE = 0.042  # each year of age has about this share fewer people than the one before
_NEVER_MARRIED = 0
_IN_UNION = [1, 2]  # married; living together
_FORMERLY_MARRIED = [3, 4, 5]  # widowed; divorced; separated
_DOES_NOT_KNOW = 8


def _happens(log_odds: np.ndarray | float, n: int, rng: np.random.Generator) -> np.ndarray:
    """Draw for each of ``n`` people whether something with these log odds happens."""
    return rng.random(n) < expit(log_odds)


def background(
    urban: np.ndarray, affluence: np.ndarray, female_head: np.ndarray, rng: np.random.Generator
) -> pd.DataFrame:
    """Draw what each person's risk of HIV depends on. ``affluence`` is the household's standard normal score."""
    n = len(urban)
    pyramid = np.exp(-AGE_DECLINE * AGES)
    age = rng.choice(AGES, n, p=pyramid / pyramid.sum())
    female = rng.random(n) < FEMALE_SHARE

    median_age_at_marriage = np.where(female, 20, 24)
    ever_married = _happens((age - median_age_at_marriage) / 2.2, n, rng)
    union_ended = rng.random(n) < np.where(female, 0.16, 0.06)
    marital = np.where(union_ended, rng.choice(_FORMERLY_MARRIED, n), rng.choice(_IN_UNION, n, p=[0.85, 0.15]))
    marital[~ever_married] = _NEVER_MARRIED
    sexually_active = ever_married | _happens((age - 17) / 2, n, rng)

    return pd.DataFrame(
        {
            "age": age,
            "female": female,
            "urban": urban,
            "wealth": 1 + np.digitize(affluence + 1.3 * urban, [-0.68, -0.04, 0.52, 1.22]),  # in fifths
            "marital": marital,
            "active": sexually_active,
            "formerly_married": ever_married & union_ended,
            "female_head": female_head,
            "sti": sexually_active & (rng.random(n) < 0.08),
        }
    )


def personal_risk(people: pd.DataFrame) -> np.ndarray:
    """Give what each person's own characteristics add to their log odds of HIV."""
    effects = sum(effect * people[name].to_numpy() for name, effect in EFFECTS.items())
    age_group = np.minimum((people.age.to_numpy() - 15) // 5, len(AGE_EFFECT) - 1)
    return AGE_EFFECT[age_group] + effects


def consent_probability(
    people: pd.DataFrame, strength: float, by_status: float, by_place: np.ndarray | float = 0.0
) -> np.ndarray:
    """Give each person's chance of consenting to the test, from a probit model.

    Those at more risk consent less, so the tested understate prevalence. Each characteristic is centred near its mean,
    so that ``strength`` changes who consents more than how many do.
    """
    willingness = (
        0.2 * (people.female - 0.5)
        - 0.3 * (people.urban - 0.2)
        - 0.08 * (people.wealth - 3)
        - 0.4 * (people.age.between(30, 49) - 0.35)
        - 0.45 * (people.formerly_married - 0.1)
    )
    return ndtr(1.2 + strength * willingness - by_status * people.hiv - by_place).to_numpy()


def answers(people: pd.DataFrame, service_use: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Draw the interview, by variable name in the women's file. NaN is not applicable.

    ``service_use`` is what each person's cluster adds to the log odds of using health services.
    """
    n = len(people)
    age = people.age.to_numpy()
    female = people.female.to_numpy()
    active = people.active.to_numpy()
    wealth = people.wealth.to_numpy()
    sti = people.sti.to_numpy(dtype=float)
    married = people.marital.isin(_IN_UNION).to_numpy()

    def yes(log_odds: np.ndarray | float) -> np.ndarray:
        return _happens(log_odds, n, rng).astype(float)

    education = np.digitize(0.4 * wealth - 0.02 * age + rng.standard_normal(n), [-0.6, 1.4, 2.8])
    # Three hidden traits follow education, and make the answers on each topic agree with one another.
    awareness, stigma, media_use = rng.standard_normal((3, n)) + np.outer([0.5, -0.4, 0.5], education - 1)
    heard_of_aids = yes(4 + awareness)
    has_other_partner = active * yes(np.where(married, -2.6, 0))
    other_partners = has_other_partner * (1 + yes(-1.5))
    partners = other_partners + married
    working = yes(0.06 * (age - 22))
    result = {
        "v012": age,
        "v106": education,
        "v190": wealth,
        "v501": people.marital.to_numpy(),
        "v714": working,
        "v751": heard_of_aids,
        "v130": rng.choice([1, 2, 3, 4, 96], n, p=[0.25, 0.45, 0.17, 0.08, 0.05]),  # religion
        "v131": rng.choice([1, 2, 3, 4], n, p=[0.4, 0.3, 0.2, 0.1]),  # ethnicity
        "v717": working * rng.choice([1, 3, 4, 8, 9], n, p=[0.06, 0.18, 0.52, 0.12, 0.12]),  # occupation
        "v781": yes(0.4 + 0.6 * female + SERVICE_WEALTH_EFFECT * wealth + 0.15 * education + service_use),  # tested
        "v394": yes(0.3 - 0.03 * wealth + 0.1 * education + service_use),  # visited a health facility
        "v531": np.where(active, rng.normal(17, 2.6, n).round().clip(10, age), 0),  # age at first sex
        "v766a": other_partners,
        "v766b": partners,
        "v836": np.where(active, 1 + rng.poisson(1.0, n), np.nan),  # partners in a lifetime
        "v761": np.where(partners > 0, yes(-2 + 1.4 * has_other_partner), np.nan),  # used a condom last time
        "v763a": sti,
        "v763b": sti * yes(0.0),  # a sore
        "v763c": sti * yes(0.0),  # a discharge
    }
    for name, level in {"v157": -1.0, "v158": 0.8, "v159": -0.7}.items():  # how often: newspaper, radio, television
        result[name] = np.digitize(level + media_use + rng.standard_normal(n), [0, 0.8, 1.8])

    questions_on_aids = [
        (["v754cp", "v754dp", "v756", "v774a", "v774b", "v774c"], 1 + awareness),  # true statements
        (["v754jp", "v754wp"], -1 - awareness),  # myths
        (["v778", "v779", "v825"], 1 - 1.4 * stigma),  # accepting attitudes
        (["v775"], -0.7),  # knows someone with HIV
    ]
    for names, log_odds in questions_on_aids:
        for name in names:
            answer = np.where(rng.random(n) < 0.02, _DOES_NOT_KNOW, yes(log_odds))
            result[name] = np.where(heard_of_aids, answer, np.nan)
    return result
