"""How well predicted probabilities tell positives from negatives."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from prevatlas.data.rates import Z95


def roc_curve(y: np.ndarray, score: np.ndarray) -> pd.DataFrame:
    """False and true positive rates, from the highest score down."""
    rank = np.unique(-score, return_inverse=True)[1]
    rates = {
        name: np.r_[0, np.cumsum(np.bincount(rank, part)) / part.sum()]
        for name, part in {"false_positive": 1 - y, "true_positive": y}.items()
    }
    return pd.DataFrame(rates)


def auc(y: np.ndarray, score: np.ndarray, clusters: np.ndarray) -> pd.Series:
    """The area under the ROC curve, with DeLong's variance summed by cluster (Obuchowski 1997)."""
    rank = np.unique(score, return_inverse=True)[1]
    positives, negatives = (np.bincount(rank, part) / part.sum() for part in (y, 1 - y))
    beaten = np.where(
        y == 1, (np.cumsum(negatives) - negatives / 2)[rank], 1 - (np.cumsum(positives) - positives / 2)[rank]
    )
    area = beaten[y == 1].mean()
    totals = np.bincount(
        np.unique(clusters, return_inverse=True)[1], (beaten - area) / np.where(y == 1, y.sum(), (1 - y).sum())
    )
    error = np.sqrt(totals @ totals * len(totals) / max(len(totals) - 1, 1))
    lower, upper = (
        expit(logit(area) + np.array([-Z95, Z95]) * error / (area * (1 - area))) if 0 < area < 1 else (area, area)
    )
    return pd.Series({"estimate": area, "std_error": error, "lower": lower, "upper": upper})


def confusion(y: np.ndarray, probability: np.ndarray, cutoffs: Sequence[float]) -> pd.DataFrame:
    """Counts, sensitivity, specificity and their mean, the balanced accuracy, at each cut-off."""
    flagged, positive = probability >= np.array(cutoffs)[:, None], y == 1
    cells = {
        "true_positive": flagged & positive,
        "false_negative": ~flagged & positive,
        "false_positive": flagged & ~positive,
        "true_negative": ~flagged & ~positive,
    }
    table = pd.DataFrame(
        {name: cell.sum(axis=1) for name, cell in cells.items()}, index=pd.Index(cutoffs, name="cutoff")
    )
    table = table.assign(
        sensitivity=table.true_positive / positive.sum(), specificity=table.true_negative / (~positive).sum()
    )
    return table.assign(balanced_accuracy=(table.sensitivity + table.specificity) / 2)


def calibration(y: np.ndarray, probability: np.ndarray, groups: int = 10) -> pd.DataFrame:
    """The mean prediction and the observed share in each tenth of predictions."""
    edges = np.quantile(probability, np.linspace(0, 1, groups + 1)[1:-1])
    grouped = pd.DataFrame({"predicted": probability, "observed": y}).groupby(np.searchsorted(edges, probability))
    return grouped.mean().assign(n=grouped.size()).reset_index(drop=True)
