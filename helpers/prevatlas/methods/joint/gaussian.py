"""The Gaussian algebra behind the joint map and the area model.

Both models have the form ``y[area, source] = Xβ + Λ fields + v + error``. The fields are spatial, Λ holds their
loadings on the sources, and v is each area's own effect. Prevalence comes from μ, which is all of that but the error.

Once the few hyperparameters θ are given, everything is normal. So β, the fields and v can be integrated out of θ's
posterior, drawn exactly afterwards, and predicted exactly with one observation left out. Σ is the covariance of y
around Xβ, and ``solvers`` does the work with it. Most methods take many values of θ at once, one to a row.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from copy import copy
from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import minimize
from scipy.special import logsumexp, ndtr

from prevatlas.methods.joint.icar import Icar
from prevatlas.methods.joint.solvers import BandedSolver, Factor, SpectralSolver

_BATCH_CELLS = 2_000_000
# Beyond these the posterior has no mass, and the algebra would lose its precision.
MAX_COORDINATE = 30
_MAX_LOG_VARIANCE = 6.0
_MAX_LOG_RATIO = 20.0  # of the largest variance to the least noise
_DIFFERENCE_STEP = 1e-4
_LEAST_PRECISION = 1e-4  # below this, the other observations say nothing about the one left out


class Hyperparameters(NamedTuple):
    """Hyperparameters as the algebra needs them. The first axis is the row of θ."""

    loadings: np.ndarray  # source × field: Λ
    heterogeneity: np.ndarray  # source × source: a root of the covariance of v, which is part of prevalence
    residual: np.ndarray  # by source: the variance of the error, beyond any known sampling variance
    named: dict[str, np.ndarray]  # as reports show them
    log_prior: np.ndarray  # of θ


class Latent(NamedTuple):
    """Posterior draws of all but the hyperparameters. The first axis is the draw."""

    coefficients: np.ndarray  # by column of the design
    fields: np.ndarray  # area × field, of unit precision
    mean: np.ndarray  # area × source: μ
    residual_sd: np.ndarray  # area × source; infinite where nothing was observed


class _Batch(NamedTuple):
    """Generalised least squares for some rows of θ."""

    rows: slice
    factor: Factor  # Σ
    precision: np.ndarray  # X'Σ⁻¹X plus the prior's: the posterior precision of β
    score: np.ndarray  # X'Σ⁻¹y, as a column
    sum_of_squares: np.ndarray  # y'Σ⁻¹y


class GaussianModel(ABC):
    """A model of normal observations by area and source. A subclass says what the coordinates of θ mean.

    Attributes:
        fields: how many ICAR fields there are. θ starts with as many log variances of noise.
        log_variances: how many coordinates of θ are log variances, those included.
        coordinates: the length of θ. Any coordinates after the log variances are logits.
    """

    fields: int
    log_variances: int
    coordinates: int

    def __init__(
        self, y: np.ndarray, known_variance: np.ndarray | None, design: np.ndarray, ridge: np.ndarray, icar: Icar
    ) -> None:
        """Centre the data, and choose the solver.

        Args:
            y: area × source, with NaN where nothing was observed.
            known_variance: the sampling variances of ``y``, if they are known.
            design: area × source × column. It holds an intercept for each source.
            ridge: the prior precision of each column's coefficient. The intercepts' is zero, so theirs is flat.
            icar: the map's spatial field.
        """
        self.icar = icar
        self.design = design
        self.ridge = ridge
        self.observed = np.isfinite(y)
        self.known = np.where(self.observed, 0.0 if known_variance is None else known_variance, np.inf)
        self.level = np.nanmean(y, axis=0)  # the flat intercepts make centring exact
        self.y = np.where(self.observed, y - self.level, 0.0)
        self.data = np.dstack([design, self.y])
        self.added_noise = np.zeros_like(self.level)  # stands in for the known variances in an approximation
        self.solver: SpectralSolver | BandedSolver
        if known_variance is None and self.observed.all():
            self.solver = SpectralSolver(icar, self.data)
        else:
            self.solver = BandedSolver(icar, self.data, self.known, self.fields)

    @abstractmethod
    def unpack(self, theta: np.ndarray) -> Hyperparameters:
        """Turn each row of θ into loadings, variances and its prior density."""

    @property
    def is_slow(self) -> bool:
        """Whether gaps or known variances rule out the fast solver."""
        return isinstance(self.solver, BandedSolver)

    def approximation(self) -> Self:
        """Give a model with a similar posterior and the fast solver.

        Its gaps are filled, and every area has its source's median sampling variance.
        """
        model = copy(self)
        model.solver = SpectralSolver(self.icar, self.data)
        model.added_noise = np.nanmedian(np.where(self.observed, self.known, np.nan), axis=0)
        return model

    def approximation_near(self, theta: np.ndarray, rng: np.random.Generator) -> Self:
        """Give an approximation that is closer around one θ.

        Its data are a draw of μ, plus the residuals rescaled to the median sampling variance.
        """
        model = self.approximation()
        latent = self.draw_latent(theta[None], rng)
        mean = latent.mean[0] - self.level
        standardised = (self.y - mean) / latent.residual_sd[0]
        residuals = np.where(self.observed, standardised, rng.standard_normal(mean.shape))
        typical_sd = np.sqrt(model.added_noise + self.unpack(theta[None]).residual[0])
        model.solver = SpectralSolver(self.icar, np.dstack([self.design, mean + residuals * typical_sd]))
        return model

    def mode(self, start: np.ndarray) -> np.ndarray:
        """Find the most probable θ, roughly."""
        # No step, and then one along each coordinate: a single batch gives the value and its gradient.
        steps = _DIFFERENCE_STEP * np.eye(self.coordinates + 1, self.coordinates, -1)

        def loss_and_gradient(theta: np.ndarray) -> tuple[float, np.ndarray]:
            losses = -np.maximum(self.log_posterior(theta + steps), -1e9)
            return losses[0], (losses[1:] - losses[0]) / _DIFFERENCE_STEP

        bounds = [(-12, 3)] * self.coordinates
        return minimize(loss_and_gradient, start, jac=True, bounds=bounds, options={"gtol": 0.2, "maxfun": 40}).x

    def rough_centre(self) -> np.ndarray:
        """Give a θ to start from, in which every variance is a fraction of the data's."""
        centre = np.zeros(self.coordinates)
        centre[: self.log_variances] = np.log(np.mean(self.y[self.observed] ** 2) + 1e-3) - 2
        return centre

    def _batches(self, hyper: Hyperparameters) -> Iterator[_Batch]:
        """Factorise Σ for a limited number of rows at a time, so that memory stays bounded."""
        noise = hyper.heterogeneity @ hyper.heterogeneity.mT
        noise += (hyper.residual + self.added_noise)[..., None] * np.eye(len(self.level))
        size = max(1, _BATCH_CELLS // self.solver.cells_per_row)
        for start in range(0, len(noise), size):
            rows = slice(start, start + size)
            factor = self.solver.factor(hyper.loadings[rows], noise[rows])
            gram = factor.gram() + np.diag(np.append(self.ridge, 0))  # the last row and column are y's
            yield _Batch(rows, factor, gram[:, :-1, :-1], gram[:, :-1, -1:], gram[:, -1, -1])

    def _is_within_limits(self, theta: np.ndarray) -> np.ndarray:
        """Say which rows of θ are safe for the algebra."""
        largest = theta[:, : self.log_variances].max(axis=1)
        least_known = np.log(self.known.min() + 1e-300)
        least_noise = np.logaddexp(theta[:, : self.fields].min(axis=1), least_known)
        limit = np.minimum(_MAX_LOG_VARIANCE, least_noise + _MAX_LOG_RATIO)
        return (np.abs(theta) < MAX_COORDINATE).all(axis=1) & (largest < limit)

    def log_posterior(self, theta: np.ndarray) -> np.ndarray:
        """Give the log marginal posterior density of each row of θ, up to a constant."""
        inside = self._is_within_limits(theta)
        hyper = self.unpack(theta[inside])
        deviance = np.empty_like(hyper.log_prior)
        for rows, factor, precision, score, sum_of_squares in self._batches(hyper):
            explained = (score.mT @ np.linalg.solve(precision, score))[:, 0, 0]
            log_determinant = factor.log_determinant + np.linalg.slogdet(precision).logabsdet
            deviance[rows] = log_determinant + (sum_of_squares - explained)
        result = np.full(len(theta), -np.inf)
        result[inside] = hyper.log_prior - deviance / 2
        return result

    def draw_latent(self, theta: np.ndarray, rng: np.random.Generator, each: int = 1) -> Latent:
        """Make ``each`` exact draws of β, the fields and μ for every row of θ.

        β comes from its marginal posterior. The rest is drawn from the prior, and then moved by the kriging prediction
        of its own misfit to the data (Matheron's rule). Until the end, arrays are θ × draw × area × (source or field).
        """
        hyper = self.unpack(theta)
        loadings = hyper.loadings[:, None]
        leading = (len(theta), each)
        fields = _across_areas(self.icar.root, rng.standard_normal((*leading, self.icar.size, self.fields)))
        pull_on_fields = np.empty_like(fields)
        coefficients = np.empty((*leading, len(self.ridge)))
        mean = np.empty((*leading, *self.y.shape))
        for rows, factor, precision, score, _ in self._batches(hyper):
            # Draw β, and then data as the prior would make them.
            beta = _draw_coefficients(precision, score, each, rng)
            coefficients[rows] = beta
            v_root = hyper.heterogeneity[rows, None]
            v, error = rng.standard_normal((2, *mean[rows].shape))
            mean[rows] = np.tensordot(beta, self.design, (2, 2)) + v @ v_root.mT
            error_variance = np.where(self.observed, self.known + hyper.residual[rows, None], 0)
            error *= np.sqrt(error_variance)[:, None]

            # Share the misfit out between v and the fields. The solver takes the draws as its last axis.
            misfit = self.y - mean[rows] - fields[rows] @ loadings[rows].mT - error
            solved = factor.solve(np.moveaxis(misfit, 1, -1))
            pull = np.ascontiguousarray(np.moveaxis(solved, -1, 1))
            mean[rows] += pull @ (v_root @ v_root.mT)
            pull_on_fields[rows] = pull @ loadings[rows]
        fields += _across_areas(self.icar.covariance, pull_on_fields)
        mean += self.level + fields @ loadings.mT
        coefficients[..., self.ridge == 0] += self.level
        residual_sd = np.sqrt(self.known + hyper.residual.repeat(each, axis=0)[:, None])
        return Latent(_one_row_per_draw(coefficients), _one_row_per_draw(fields), _one_row_per_draw(mean), residual_sd)

    def leave_one_out(self, theta: np.ndarray) -> np.ndarray:
        """Predict each observation from all the others, given posterior draws of θ.

        For one θ, p(y_i | the rest) is an exact normal density. So only the draws of θ need reweighting, and the
        conditional predictive ordinate is CPO_i = 1 / E[1 / p(y_i | the rest, θ)].

        Returns:
            Three arrays of area × source: log CPO; the probability integral transform, which is the observation's
            quantile in its prediction; and the effective number of draws behind both. An observation that alone
            determines a coefficient gets NaN.
        """
        precision, score = self._left_out_precision_and_score(theta)
        usable = self.observed.ravel() & (precision > _LEAST_PRECISION).all(axis=0)
        precision = precision[:, usable]
        z = score[:, usable] / np.sqrt(precision)
        log_weights = (np.log(2 * np.pi / precision) + z**2) / 2  # of 1 / p(y_i | the rest, θ)
        log_total = logsumexp(log_weights, axis=0)
        weights = np.exp(log_weights - log_total)
        result = np.full((3, self.y.size), np.nan)
        result[0, usable] = np.log(len(theta)) - log_total
        result[1, usable] = (weights * ndtr(z)).sum(axis=0)
        result[2, usable] = 1 / (weights**2).sum(axis=0)
        return result.reshape(3, *self.y.shape)

    def _left_out_precision_and_score(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give diag(P) and Py, each θ × observation, where P is the precision of y with β integrated out.

        An observation's prediction from the others has the variance 1 / P_ii, and misses it by (Py)_i / P_ii.
        """
        precision, score = np.empty((2, len(theta), self.y.size))
        for batch in self._batches(self.unpack(theta)):
            size = len(batch.precision)
            data = np.broadcast_to(self.data, (size, *self.data.shape))
            solved = batch.factor.solve(data).reshape(size, self.y.size, -1)
            solved_design = solved[..., :-1]
            through_beta = solved_design @ np.linalg.inv(batch.precision)
            diagonal = batch.factor.diagonal().reshape(size, -1)
            precision[batch.rows] = diagonal - (through_beta * solved_design).sum(axis=2)
            score[batch.rows] = solved[..., -1] - (through_beta @ batch.score)[..., 0]
        return precision, score


def _draw_coefficients(precision: np.ndarray, score: np.ndarray, each: int, rng: np.random.Generator) -> np.ndarray:
    """Draw β from the normal with this precision and the mean precision⁻¹ score, as θ × draw × column."""
    root = np.linalg.cholesky(precision)
    whitened = np.linalg.solve(root, score) + rng.standard_normal((*root.shape[:2], each))
    return np.linalg.solve(root.mT, whitened).mT


def _across_areas(matrix: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Multiply θ × draw × area × field by a symmetric area × area matrix."""
    return np.ascontiguousarray(np.tensordot(values, matrix, (2, 0)).mT)


def _one_row_per_draw(values: np.ndarray) -> np.ndarray:
    """Merge the first two axes, θ and draw."""
    return values.reshape(-1, *values.shape[2:])
