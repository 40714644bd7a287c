"""How much wider a map's intervals must be because σ, τ and the cluster variance are estimates."""

import numpy as np

from prevatlas.data.rates import Z95
from prevatlas.methods.geoadditive.scoring import average_information
from prevatlas.methods.geoadditive.solver import CLUSTER, SMOOTHS, Fitted, Solution

_H = 1e-4
_MOST = 1.5


def widening(fitted: Fitted) -> float:
    """One factor for all standard deviations, after restricted likelihood; 1 after the paper's plain one.

    The mean squared error gains twice the variance that the parameters give the prediction (Prasad and Rao 1990), and
    the quantile is Student's, with Satterthwaite's degrees of freedom. Both are averaged over the sampled locations. A
    prior SD of 1 on each log parameter keeps them finite where the data say nothing.
    """
    working, problem = fitted.working, fitted.working.problem
    if not problem.restricted:
        return 1.0

    def moments(theta: np.ndarray, solution: Solution) -> tuple[np.ndarray, float]:
        """The prediction at each location without its cluster effect, and the surface's mean variance there."""
        noise = 1 / working.totals + np.exp(2 * theta[CLUSTER])
        pull = solution.solved_means @ np.append(-solution.coefficients, 1)
        variance = np.mean(noise - noise**2 * solution.factored.inverse_diagonal())
        return working.means[:, -1] - noise * pull, max(float(variance), 1e-12)

    theta, free = fitted.theta, np.flatnonzero(np.ptp(problem.bounds, axis=1) > 0)
    solution = working.solve(theta)
    mean, variance = moments(theta, solution)
    slopes, growth = np.zeros((len(theta), len(mean))), np.zeros(len(theta))
    is_area_effect = (free == len(theta) - 1) & (problem.area_columns is not None)
    for k in free[(free < SMOOTHS) | is_area_effect]:
        moved = theta + _H * (np.arange(len(theta)) == k)
        new_mean, new_variance = moments(moved, working.solve(moved))
        slopes[k], growth[k] = (new_mean - mean) / _H, np.log(new_variance / variance) / _H
    covariance = np.linalg.inv(average_information(working, solution, theta)[np.ix_(free, free)] + np.eye(len(free)))
    added = (slopes[free] * (covariance @ slopes[free])).sum(axis=0).mean()
    fixed = (1 / working.totals + np.exp(2 * theta[CLUSTER]))[:, None] * solution.solved_means[:, :-1]
    total = variance + np.vecdot(fixed, np.linalg.solve(solution.information, fixed.T).T).mean()
    inverse_df = growth[free] @ covariance @ growth[free] * (variance / total) ** 2 / 2
    return float(min(np.sqrt(1 + 2 * added / total) * (1 + (Z95**2 + 1) * inverse_df / 4), _MOST))
