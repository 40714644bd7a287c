"""How well predicted probabilities tell positives from negatives."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from prevatlas.data.rates import Z95

_DECILES = np.linspace(0, 1, 11)[1:-1]


def roc_curve(y: np.ndarray, score: np.ndarray) -> pd.DataFrame:
    """False and true positive rates, from the highest score down."""
    _, rank = np.unique(-score, return_inverse=True)

    def share_flagged(people: np.ndarray) -> np.ndarray:
        return np.r_[0, np.bincount(rank, people).cumsum() / people.sum()]

    return pd.DataFrame({"false_positive": share_flagged(1 - y), "true_positive": share_flagged(y)})


def auc(y: np.ndarray, score: np.ndarray, clusters: np.ndarray) -> pd.Series:
    """The area under the ROC curve, with DeLong's variance summed by cluster (Obuchowski 1997).

    The area is the share of pairs, of one positive and one negative person, in which the positive scores higher.
    """
    _, rank = np.unique(score, return_inverse=True)

    def share_below(people: np.ndarray) -> np.ndarray:
        """For each person, the share of these people who score lower. Ties count half."""
        shares = np.bincount(rank, people) / people.sum()
        return (shares.cumsum() - shares / 2)[rank]

    positive = y == 1
    pairs_in_order = np.where(positive, share_below(1 - y), 1 - share_below(y))
    area = pairs_in_order[positive].mean()

    influence = (pairs_in_order - area) / np.where(positive, y.sum(), (1 - y).sum())
    _, cluster = np.unique(clusters, return_inverse=True)
    totals = np.bincount(cluster, influence)
    error = np.sqrt(totals @ totals * len(totals) / max(len(totals) - 1, 1))
    lower = upper = area
    if 0 < area < 1:
        margin = Z95 * error / (area * (1 - area))  # on the logit scale
        lower, upper = expit(logit(area) + [-margin, margin])
    return pd.Series({"estimate": area, "std_error": error, "lower": lower, "upper": upper})


def confusion(y: np.ndarray, probability: np.ndarray, cutoffs: Sequence[float]) -> pd.DataFrame:
    """Counts, sensitivity, specificity and their mean, the balanced accuracy, at each cut-off."""
    flagged = probability >= np.array(cutoffs)[:, None]  # cut-off × person
    positive = y == 1
    table = pd.DataFrame(index=pd.Index(cutoffs, name="cutoff"))
    table["true_positive"] = (flagged & positive).sum(axis=1)
    table["false_negative"] = (~flagged & positive).sum(axis=1)
    table["false_positive"] = (flagged & ~positive).sum(axis=1)
    table["true_negative"] = (~flagged & ~positive).sum(axis=1)
    table["sensitivity"] = table.true_positive / positive.sum()
    table["specificity"] = table.true_negative / (~positive).sum()
    table["balanced_accuracy"] = (table.sensitivity + table.specificity) / 2
    return table


def calibration(y: np.ndarray, probability: np.ndarray) -> pd.DataFrame:
    """The mean prediction and the observed share in each tenth of predictions."""
    tenth = np.searchsorted(np.quantile(probability, _DECILES), probability)
    grouped = pd.DataFrame({"predicted": probability, "observed": y}).groupby(tenth)
    return grouped.mean().assign(n=grouped.size()).reset_index(drop=True)
