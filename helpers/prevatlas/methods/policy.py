"""What policy asks of a map, computed draw by draw so that the intervals keep the areas' dependence."""

import numpy as np
import pandas as pd
from scipy.special import betaincinv, expit, gammaincinv, logit

from prevatlas.errors import InputError
from prevatlas.methods.results import summarise_draws, wald_table


def priorities(draws: np.ndarray, areas: pd.Index, threshold: float) -> pd.DataFrame:
    """Prevalence, the probability that it exceeds ``threshold``, and ranks (1 is highest) with 95% limits."""
    if threshold <= 0 or threshold >= 1 > draws.max():
        raise InputError(f"The threshold must be a proportion between 0 and 1, not {threshold:g}. For 10% write 0.1.")
    order = ranks(pd.DataFrame(draws, columns=areas)).set_axis(["rank", "rank_lower", "rank_upper"], axis=1)
    return summarise_draws(draws, areas).assign(exceedance=(draws > threshold).mean(axis=0)).join(order)


def ranks(draws: pd.DataFrame) -> pd.DataFrame:
    order = np.argsort(np.argsort(-draws.to_numpy(), axis=1), axis=1) + 1
    limits = np.quantile(order, [0.5, 0.025, 0.975], axis=0, method="inverted_cdf")
    return pd.DataFrame(limits.T, draws.columns, ["estimate", "lower", "upper"])


def people_affected(draws: np.ndarray, populations: pd.Series) -> pd.DataFrame:
    """Prevalence times population, for each area. ``populations`` is in the order of the draws' columns."""
    return summarise_draws(draws * populations.to_numpy(), populations.index).assign(population=populations)


def regional_totals(draws: np.ndarray, populations: pd.Series, regions: pd.Series | None = None) -> pd.DataFrame:
    """Prevalence, and people affected as ``people_*``, for each region and last for ``All areas``."""
    members = pd.get_dummies(regions.reindex(populations.index)) if regions is not None else populations.to_frame()[[]]
    weights = members.assign(**{"All areas": True}).mul(populations, axis=0)
    people, total = draws @ weights.to_numpy(dtype=float), weights.sum()
    table = summarise_draws(people / total.to_numpy(), weights.columns).assign(population=total)
    return table.join(summarise_draws(people, weights.columns).add_prefix("people_")).rename_axis("region")


def benchmark_values(mean: float, sd: float, size: int, is_rate: bool) -> np.ndarray:
    """Evenly spaced quantiles of the beta distribution with these moments; for a rate, of the gamma."""
    if sd < 1e-7 * mean:
        return np.full(size, mean)
    shares, cases = (np.arange(size) + 0.5) / size, (mean / sd) ** 2
    sample = mean * (1 - mean) / sd**2 - 1
    values = gammaincinv(cases, shares) if is_rate else betaincinv(mean * sample, (1 - mean) * sample, shares)
    return values * mean / values.mean()


def shifted_to(draws: np.ndarray, shares: np.ndarray, totals: np.ndarray, is_rate: bool) -> np.ndarray:
    """Each draw with its odds, or rates, multiplied so that its weighted mean is its entry of ``totals``."""
    if is_rate:
        return draws * (totals / (draws @ shares))[:, None]
    logits = logit(np.clip(draws, 1e-12, 1 - 1e-12))
    for _ in range(200):  # Newton's method on the total's logit, whose slope is at most 1
        moved = expit(logits)
        now = moved @ shares
        if np.abs(gap := logit(totals) - logit(now)).max() < 1e-11:
            break
        logits += (gap / np.maximum((moved * (1 - moved)) @ shares / (now * (1 - now)), 0.5))[:, None]
    return moved


def round_threshold(prevalence: float) -> float:
    """A default threshold: ``prevalence`` to a whole percent; to one figure if tiny, and two if a large rate."""
    return float(f"{prevalence:.2g}") if prevalence >= 0.1 else round(prevalence, 2) or float(f"{prevalence:.1g}")


def default_threshold(overall: float) -> float:
    """The threshold of all a survey's reports: its own overall estimate, rounded, and kept off 0% and 100%."""
    return min(round_threshold(overall), 0.99) or 0.001


def change(earlier: pd.DataFrame, later: pd.DataFrame) -> pd.Series | None:
    """Later minus earlier, for two independent surveys, by the first estimator (row) that both have."""
    common = later.index.intersection(earlier.index, sort=False)[:1]
    if common.empty:
        return None
    difference, error = (
        later.estimate[common] - earlier.estimate[common],
        np.hypot(later.std_error[common], earlier.std_error[common]),
    )
    return wald_table(difference.to_numpy(), error.to_numpy(), common).iloc[0]
