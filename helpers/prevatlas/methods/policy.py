"""What policy asks of a map: ranks, thresholds, totals and benchmarks.

A map is a set of draws (draw × area), each of which is one plausible map. Every question is answered in each draw, and
the answers are then summarised. So the intervals allow for areas being too high or too low together.
"""

import numpy as np
import pandas as pd
from scipy.special import betaincinv, expit, gammaincinv, logit

from prevatlas.data.rates import independent_difference
from prevatlas.data.subject import Typical
from prevatlas.errors import InputError
from prevatlas.methods.results import summarise_draws, to_figures, wald_table

ALL_AREAS = "All areas"
_MAX_STEPS = 200


def priorities(draws: np.ndarray, areas: pd.Index, threshold: float) -> pd.DataFrame:
    """Prevalence, the probability that it exceeds ``threshold``, and ranks (1 is highest) with 95% limits."""
    if threshold <= 0 or (threshold >= 1 and draws.max() < 1):  # only a rate can pass 1
        raise InputError(f"The threshold must be a proportion between 0 and 1, not {threshold:g}. For 10% write 0.1.")
    table = summarise_draws(draws, areas)
    table["exceedance"] = (draws > threshold).mean(axis=0)
    table[["rank", "rank_lower", "rank_upper"]] = ranks(pd.DataFrame(draws, columns=areas))
    return table


def ranks(draws: pd.DataFrame) -> pd.DataFrame:
    """Each area's median rank as ``estimate``, and its 95% limits. Rank 1 is the highest."""
    rank = (-draws.to_numpy()).argsort().argsort() + 1  # sorting twice ranks the areas within each draw
    limits = np.quantile(rank, [0.5, 0.025, 0.975], axis=0, method="inverted_cdf")
    return pd.DataFrame(limits.T, draws.columns, ["estimate", "lower", "upper"])


def people_affected(draws: np.ndarray, populations: pd.Series) -> pd.DataFrame:
    """Prevalence times population, for each area. ``populations`` is in the order of the draws' columns."""
    return summarise_draws(draws * populations.to_numpy(), populations.index).assign(population=populations)


def overall_draws(draws: np.ndarray, populations: pd.Series) -> np.ndarray:
    """The prevalence of all areas together, in each draw."""
    return draws @ (populations / populations.sum()).to_numpy()


def regional_draws(draws: pd.DataFrame, populations: pd.Series, regions: pd.Series) -> pd.DataFrame:
    """The prevalence of each region, in each draw."""
    affected = (draws * populations).T.groupby(regions).sum().T
    return affected / populations.groupby(regions).sum()


def regional_totals(draws: np.ndarray, populations: pd.Series, regions: pd.Series | None = None) -> pd.DataFrame:
    """Prevalence, and people affected as ``people_*``, for each region and last for ``All areas``."""
    if regions is None:
        belongs = pd.DataFrame(index=populations.index)
    else:
        belongs = pd.get_dummies(regions.reindex(populations.index))  # area × region
    belongs[ALL_AREAS] = True
    residents = belongs.mul(populations, axis=0)
    population = residents.sum()
    affected = draws @ residents.to_numpy(dtype=float)
    prevalence = summarise_draws(affected / population.to_numpy(), population.index)
    people = summarise_draws(affected, population.index).add_prefix("people_")
    return prevalence.assign(population=population).join(people).rename_axis("region")


def benchmark_values(mean: float, sd: float, size: int, is_rate: bool) -> np.ndarray:
    """Evenly spaced quantiles of the beta distribution with these moments; for a rate, of the gamma."""
    if sd < 1e-7 * mean:
        return np.full(size, mean)
    levels = (np.arange(size) + 0.5) / size
    if is_rate:
        values = gammaincinv((mean / sd) ** 2, levels)
    else:
        sample = mean * (1 - mean) / sd**2 - 1
        values = betaincinv(mean * sample, (1 - mean) * sample, levels)
    return values * mean / values.mean()


def shifted_to(draws: np.ndarray, populations: pd.Series, totals: np.ndarray, is_rate: bool) -> np.ndarray:
    """Each draw with its odds, or rates, multiplied so that all areas together have its entry of ``totals``."""
    if is_rate:
        return draws * (totals / overall_draws(draws, populations))[:, None]
    logits = logit(np.clip(draws, 1e-12, 1 - 1e-12))
    for _ in range(_MAX_STEPS):  # Newton's method on the total's logit, whose slope is at most 1
        moved = expit(logits)
        reached = overall_draws(moved, populations)
        gap = logit(totals) - logit(reached)
        if np.abs(gap).max() < 1e-11:
            break
        slope = overall_draws(moved * (1 - moved), populations) / (reached * (1 - reached))
        logits += (gap / np.maximum(slope, 0.5))[:, None]
    return moved


def round_threshold(prevalence: float) -> float:
    """A default threshold: ``prevalence`` to a whole percent; to one figure if tiny, and two if a large rate."""
    if prevalence >= 0.1:
        return Typical(to_figures(prevalence, 2))
    return Typical(round(prevalence, 2) or to_figures(prevalence, 1))


def default_threshold(overall: float) -> float:
    """The threshold of all a survey's reports: its own overall estimate, rounded, and kept off 0% and 100%."""
    return Typical(min(round_threshold(overall), 0.99) or 0.001)


def change(earlier: pd.DataFrame, later: pd.DataFrame) -> pd.Series | None:
    """Later minus earlier, for two independent surveys, by the first estimator (row) that both have."""
    common = later.index.intersection(earlier.index, sort=False)[:1]
    if common.empty:
        return None
    difference = independent_difference(earlier.loc[common[0]], later.loc[common[0]])
    return wald_table(difference[["estimate"]].to_numpy(), difference[["std_error"]].to_numpy(), common).iloc[0]
