"""The problem to be solved, and the working linear model that approximates it.

Around a given linear predictor ``eta``, a binomial or Poisson likelihood is close to that of a weighted linear model of
a working response. The solvers fit that linear mixed model, update ``eta``, and repeat.

The columns and the working response split into weighted means for each location, and the scatter within locations.
Only the means meet the spatial covariance, so no matrix is larger than locations × locations. Throughout, the response
is carried as the last column.

The variance parameters are ``theta``: the logarithms of σ, τ, the cluster intercept's SD and each smooth's SD.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve

from prevatlas.methods.design import group_matrix
from prevatlas.methods.geoadditive.field import Factored, Field
from prevatlas.methods.geoadditive.lattice import LatticeField
from prevatlas.methods.glm import FAMILIES, Family

SIGMA, TAU, CLUSTER, SMOOTHS = range(4)
"""Positions in ``theta``. The smooths' SDs start at ``SMOOTHS``."""
FIXED = -1
"""The owner of a coefficient that has no SD in ``theta``."""
LOG_SD_BOUNDS = (np.log(1e-3), np.log(300.0))
ABSENT = -30.0
"""The log SD of an effect that is not in the model."""
RIDGE = 1e-10
"""Added to every coefficient's precision, because a level may be absent from a training fold."""


@dataclass(frozen=True)
class Problem:
    """Everything that a solver needs to know.

    Attributes:
        y: each row's outcome, as a share or a count.
        columns: the standardised fixed effects, followed by the smooths' bases.
        owner: for each coefficient, the position of its SD in ``theta``, or ``FIXED``.
        location: each row's position among the field's points.
        bounds: the lowest and highest value of each entry of ``theta``. Equal bounds hold it fixed.
        restricted: whether the likelihood is the restricted one.
        precision: for each coefficient, that of the prior on a fixed effect with no finite estimate otherwise.
        area_columns: location × area, if the areas have effects. Their coefficients come last.
    """

    family: str
    y: np.ndarray
    weights: np.ndarray
    offset: np.ndarray
    columns: np.ndarray
    owner: np.ndarray
    location: np.ndarray
    field: Field | LatticeField
    bounds: np.ndarray
    restricted: bool
    precision: np.ndarray
    area_columns: np.ndarray | None = None

    @property
    def distribution(self) -> Family:
        """The family's mean, log-likelihood and derivatives."""
        return FAMILIES[self.family]

    @property
    def free(self) -> np.ndarray:
        """The positions in ``theta`` that are estimated."""
        return np.flatnonzero(np.ptp(self.bounds, axis=1))

    @cached_property
    def by_location(self) -> sparse.csr_array:
        """The matrix, location × row, that adds up each location's rows."""
        return group_matrix(self.location, self.location.max() + 1)

    def without_surface(self, coefficients: np.ndarray) -> np.ndarray:
        """Each row's linear predictor from these coefficients alone."""
        size = self.columns.shape[1]
        eta = self.offset + self.columns @ coefficients[:size]
        if self.area_columns is not None:
            eta += (self.area_columns @ coefficients[size:])[self.location]
        return eta

    def rows(self, keep: np.ndarray) -> "Problem":
        """The same model for some of the rows."""
        used, location = np.unique(self.location[keep], return_inverse=True)
        return replace(
            self,
            y=self.y[keep],
            weights=self.weights[keep],
            offset=self.offset[keep],
            columns=self.columns[keep],
            location=location,
            field=self.field.subset(used),
        )

    def with_prior(self, precision: np.ndarray, x: np.ndarray) -> "Problem":
        """The same model with priors on its first columns.

        The ``precision`` is stated for ``x``, of which those columns are the standardised form.
        """
        scaled = np.zeros(len(self.owner))
        scaled[1 : len(precision)] = precision[1:] / x[:, 1:].var(axis=0)
        return replace(self, precision=np.maximum(self.precision, scaled))


class Solution(NamedTuple):
    """The working model's solution for one value of ``theta``.

    Attributes:
        objective: minus the paper's equation 5, up to a constant. Lower is better.
        log_determinant: the objective's part from the determinant of the covariance.
        information: the inverse of the coefficients' covariance.
        penalty: each coefficient's prior precision.
        factored: V, the covariance of the locations' means.
        solved_means: V⁻¹ times the locations' means of the columns and the response.
    """

    objective: float
    log_determinant: float
    coefficients: np.ndarray
    information: np.ndarray
    penalty: np.ndarray
    factored: Factored
    solved_means: np.ndarray

    def residuals(self, table: np.ndarray) -> np.ndarray:
        """The table's last column, the response, less what the coefficients predict from its other columns."""
        return table @ np.append(-self.coefficients, 1)

    @property
    def solved_residuals(self) -> np.ndarray:
        """V⁻¹ times the locations' mean residuals."""
        return self.residuals(self.solved_means)


class Working:
    """The linear model that approximates the likelihood around a linear predictor.

    Attributes:
        weights: each row's working weight.
        residuals: each row's working residual.
        totals: each location's total weight, which is the precision of its mean.
        means: each location's weighted mean of the columns and the response.
        centred: each row's difference from those means.
        within: the weighted sums of squares and products of those differences.
    """

    def __init__(self, problem: Problem, eta: np.ndarray) -> None:
        """Linearise the problem around ``eta``, and sum it up by location."""
        self.problem = problem
        slope, curvature = problem.distribution.derivatives(problem.y, eta)
        self.weights = problem.weights * curvature
        self.residuals = slope / curvature
        data = np.column_stack([problem.columns, eta - problem.offset + self.residuals])
        self.totals = np.bincount(problem.location, self.weights)
        sums = problem.by_location @ (data * self.weights[:, None])
        self.means = sums / self.totals[:, None]
        self.centred = data - self.means[problem.location]
        weighted = self.centred * np.sqrt(self.weights)[:, None]
        self.within = weighted.T @ weighted
        if problem.area_columns is not None:  # they do not vary within a location
            before_response = np.full(problem.area_columns.shape[1], -1)
            self.means = np.insert(self.means, before_response, problem.area_columns, axis=1)
            for axis in (0, 1):
                self.within = np.insert(self.within, before_response, 0, axis=axis)

    def noise(self, sd: np.ndarray) -> np.ndarray:
        """The variance of each location's mean around the surface. ``sd`` is ``theta`` on its own scale."""
        return 1 / self.totals + sd[CLUSTER] ** 2

    def _factor(self, sd: np.ndarray) -> Factored:
        """Factor V for these variance parameters, which are on their own scale."""
        return self.problem.field.factor(sd[SIGMA], sd[TAU], self.noise(sd))

    def solve(self, theta: np.ndarray) -> Solution:
        """Find the coefficients by penalised generalised least squares, for these variance parameters."""
        problem = self.problem
        sd = np.exp(theta)
        factored = self._factor(sd)
        solved_means = factored.solve(self.means)
        products = self.within + self.means.T @ solved_means

        is_random = problem.owner != FIXED
        penalty = np.where(is_random, sd[problem.owner] ** -2, problem.precision)
        information = products[:-1, :-1] + np.diag(penalty + RIDGE)
        root = np.linalg.cholesky(information)
        coefficients = cho_solve((root, True), products[:-1, -1], check_finite=False)

        log_determinant = factored.log_determinant + np.log(self.totals).sum() - np.log(penalty[is_random]).sum()
        if problem.restricted:
            log_determinant += 2 * np.log(np.diag(root)).sum()
        elif is_random.any():
            log_determinant += np.linalg.slogdet(information[np.ix_(is_random, is_random)]).logabsdet
        misfit = products[-1, -1] - self.within[-1, -1] - products[-1, :-1] @ coefficients
        objective = (log_determinant + misfit) / 2
        return Solution(objective, log_determinant, coefficients, information, penalty, factored, solved_means)

    def objective(self, theta: np.ndarray) -> float:
        """The value that the best ``theta`` minimises."""
        return self.solve(theta).objective

    def log_determinant(self, theta: np.ndarray) -> float:
        """The solution's ``log_determinant``. Where the coefficients play no part in it, they are not solved for."""
        if self.problem.restricted or (self.problem.owner != FIXED).any():
            return self.solve(theta).log_determinant
        return self._factor(np.exp(theta)).log_determinant + np.log(self.totals).sum()

    def predict(self, solution: Solution) -> tuple[np.ndarray, float]:
        """The new linear predictor, and the random effects' penalty."""
        solved = solution.solved_residuals
        location_effects = solution.residuals(self.means) - solved / self.totals
        eta = self.problem.without_surface(solution.coefficients) + location_effects[self.problem.location]
        return eta, float(solved @ location_effects + solution.penalty @ solution.coefficients**2)

    def distance(self, change: np.ndarray) -> float:
        """The size of a change in the linear predictor, as a weighted root mean square."""
        return float(np.sqrt(self.weights @ change**2 / self.weights.sum()))


class Fitted(NamedTuple):
    """Where a solver ended.

    Attributes:
        profile: if τ was scanned, rows of log τ and twice the loss in quasi-likelihood against the estimate.
    """

    theta: np.ndarray
    eta: np.ndarray
    working: Working
    solution: Solution
    converged: bool
    profile: np.ndarray | None = None

    @property
    def problem(self) -> Problem:
        """The problem that was solved."""
        return self.working.problem
