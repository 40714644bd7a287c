"""How much wider a map's intervals must be because σ, τ and the cluster variance are estimates.

There are two corrections. The mean squared error gains twice the variance that the parameters give the prediction
(Prasad and Rao 1990). And the quantile is Student's, with Satterthwaite's degrees of freedom. Both are averaged over
the sampled locations. A prior SD of 1 on each log parameter keeps them finite where the data say nothing.
"""

import numpy as np

from prevatlas.data.rates import Z95
from prevatlas.methods.geoadditive.scoring import slopes_of
from prevatlas.methods.geoadditive.working import SMOOTHS, Fitted, Solution, Working

_SHIFT = 1e-4  # for the forward differences
_MOST_WIDENING = 1.5


def widening(fitted: Fitted) -> float:
    """The one factor for all standard deviations, after restricted likelihood. After the paper's plain one it is 1."""
    if not fitted.problem.restricted:
        return 1.0
    working = fitted.working
    theta = fitted.theta
    solution = working.solve(theta)
    free = fitted.problem.free
    prediction, variance = _prediction_and_variance(working, theta, solution)

    prediction_slopes = np.zeros((len(free), len(prediction)))
    log_variance_slopes = np.zeros(len(free))
    for row, k in enumerate(free):
        is_area_effect = fitted.problem.area_columns is not None and k == len(theta) - 1
        if k < SMOOTHS or is_area_effect:
            shifted = theta + _SHIFT * np.eye(len(theta))[k]
            new_prediction, new_variance = _prediction_and_variance(working, shifted, working.solve(shifted))
            prediction_slopes[row] = (new_prediction - prediction) / _SHIFT
            log_variance_slopes[row] = np.log(new_variance / variance) / _SHIFT

    information = slopes_of(working, solution, theta).information[np.ix_(free, free)]
    covariance = np.linalg.inv(information + np.eye(len(free)))
    from_parameters = (prediction_slopes * (covariance @ prediction_slopes)).sum(axis=0).mean()
    columns = working.noise(np.exp(theta))[:, None] * solution.solved_means[:, :-1]
    from_coefficients = np.vecdot(columns, np.linalg.solve(solution.information, columns.T).T).mean()
    total = variance + from_coefficients

    for_error = np.sqrt(1 + 2 * from_parameters / total)
    inverse_df = log_variance_slopes @ covariance @ log_variance_slopes * (variance / total) ** 2 / 2
    for_quantile = 1 + (Z95**2 + 1) * inverse_df / 4
    return float(min(for_error * for_quantile, _MOST_WIDENING))


def _prediction_and_variance(working: Working, theta: np.ndarray, solution: Solution) -> tuple[np.ndarray, float]:
    """The prediction at each location without its cluster effect, and the surface's mean variance there."""
    noise = working.noise(np.exp(theta))
    variance = np.mean(noise - noise**2 * solution.factored.inverse_diagonal())
    return working.means[:, -1] - noise * solution.solved_residuals, max(float(variance), 1e-12)
