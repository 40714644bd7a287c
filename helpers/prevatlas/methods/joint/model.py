"""The Gaussian model behind the joint map, with coefficients and fields integrated out."""

from collections.abc import Iterator
from copy import copy
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, ndtr

from prevatlas.methods.joint.icar import Icar
from prevatlas.methods.joint.priors import Hyperparameters, Priors, unpack
from prevatlas.methods.joint.solvers import BandedSolver, Factor, SpectralSolver

_BATCH_CELLS = 2_000_000
# Beyond these the posterior has no mass, and the algebra would lose its precision.
_MAX_LOG_VARIANCE = 6.0
_MAX_LOG_RATIO = 20.0


class Latent(NamedTuple):
    """Posterior draws; the first axis is the draw."""

    coefficients: np.ndarray  # source × term
    fields: np.ndarray  # area × field, of unit precision
    mean: np.ndarray  # area × source: μ
    residual_sd: np.ndarray  # area × source; infinite where nothing was observed


class JointModel:
    """``y[area, source] = Xβ + Λ fields + v + error`` (equations 3a and 3b)."""

    def __init__(
        self,
        y: np.ndarray,
        known_variance: np.ndarray | None,
        design: np.ndarray,
        icar: Icar,
        priors: Priors,
        shared: bool,
    ) -> None:
        self.icar, self.priors, self.shared = icar, priors, shared
        self.published = known_variance is None
        self.observed = np.isfinite(y)
        self.known = np.where(self.observed, 0.0 if known_variance is None else known_variance, np.inf)
        self.level = np.nanmean(y, axis=0)  # the flat intercepts make centring exact
        self.y = np.where(self.observed, y - self.level, 0.0)
        self.design = np.einsum("ab,ip->iabp", np.eye(2), design).reshape(len(y), 2, -1)
        self.ridge = np.tile([0.0] + [priors.coefficient_precision] * (design.shape[1] - 1), 2)
        self.data = data = np.concatenate([self.design, self.y[..., None]], axis=2)
        regular = self.published and self.observed.all()
        self.solver = SpectralSolver(icar, data) if regular else BandedSolver(icar, data, self.known)
        self.log_variances = 5 if shared else 4  # any further coordinates are logits
        self.added_noise = np.zeros(2)

    def cheap_likeness(self) -> "JointModel":
        """A model with a similar posterior and the fast solver: gaps filled, sampling variances typical."""
        likeness = copy(self)
        likeness.solver = SpectralSolver(self.icar, self.data)
        likeness.added_noise = np.nanmedian(np.where(self.observed, self.known, np.nan), axis=0)
        return likeness

    def rough_centre(self) -> np.ndarray:
        """Where the sampler's warm-up starts."""
        centre = np.zeros(6 if self.published else self.log_variances)
        centre[: self.log_variances] = np.log(np.mean(self.y[self.observed] ** 2) + 1e-3) - 2
        return centre

    def unpack(self, theta: np.ndarray) -> Hyperparameters:
        return unpack(theta, self.shared, self.published, self.priors)

    def _batches(self, theta: np.ndarray) -> Iterator[tuple[Hyperparameters, Factor, np.ndarray]]:
        """Hyperparameters, Σ, and [X y]' Σ⁻¹ [X y] with β's prior precision added, in bounded memory."""
        size = max(1, _BATCH_CELLS // self.solver.cost)
        for start in range(0, len(theta), size):
            hyper = self.unpack(theta[start : start + size])
            factor = self.solver.factor(hyper.loadings, hyper.heterogeneity + hyper.residual + self.added_noise)
            yield hyper, factor, factor.gram() + np.diag(np.append(self.ridge, 0))

    def log_posterior(self, theta: np.ndarray) -> np.ndarray:
        """The hyperparameters' marginal posterior density, up to a constant."""
        largest = theta[:, : self.log_variances].max(axis=1)
        least_noise = np.logaddexp(theta[:, :2], np.log(self.known.min(axis=0) + 1e-300)).min(axis=1)
        inside = (np.abs(theta) < 30).all(axis=1) & (
            largest < np.minimum(_MAX_LOG_VARIANCE, least_noise + _MAX_LOG_RATIO)
        )
        values = []
        for hyper, factor, gram in self._batches(theta[inside]):
            precision, score = gram[:, :-1, :-1], gram[:, :-1, -1:]
            misfit = gram[:, -1, -1] - (score.mT @ np.linalg.solve(precision, score))[:, 0, 0]
            values.append(hyper.log_prior - (factor.log_determinant + np.linalg.slogdet(precision)[1] + misfit) / 2)
        result = np.full(len(theta), -np.inf)
        result[inside] = np.concatenate([np.empty(0), *values])
        return result

    def draw_latent(self, theta: np.ndarray, rng: np.random.Generator) -> Latent:
        """One exact draw of β, the fields and μ for each row of ``theta``.

        β comes from its marginal posterior. The rest is a draw from the prior, moved by the kriging
        prediction of its own misfit (Matheron's rule).
        """
        parts = []
        for hyper, factor, gram in self._batches(theta):
            root = np.linalg.cholesky(gram[:, :-1, :-1])
            whitened = np.linalg.solve(root, gram[:, :-1, -1:])
            beta = np.linalg.solve(root.mT, whitened + rng.standard_normal(whitened.shape))[..., 0]
            fixed = np.tensordot(beta, self.design, (1, 2))
            fields, v, error = rng.standard_normal((3, *fixed.shape))
            fields = _across_areas(self.icar.root, fields)
            v *= np.sqrt(hyper.heterogeneity)[:, None]
            residual_sd = np.sqrt(self.known + hyper.residual[:, None])
            misfit = self.y - fixed - fields @ hyper.loadings.mT - v - error * np.where(self.observed, residual_sd, 0)
            pull = factor.solve(misfit[..., None])[..., 0]
            fields += _across_areas(self.icar.covariance, pull @ hyper.loadings)
            v += hyper.heterogeneity[:, None] * pull
            coefficients = beta.reshape(len(beta), 2, -1)
            coefficients[:, :, 0] += self.level
            parts.append((coefficients, fields, self.level + fixed + fields @ hyper.loadings.mT + v, residual_sd))
        return Latent(*(np.concatenate(part) for part in zip(*parts, strict=True)))

    def leave_one_out(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """log CPO, the leave-one-out probability integral transform, and the draws effectively behind them.

        Given the hyperparameters, p(y_i | the rest) is an exact normal density. Only they are reweighted:
        CPO_i = 1 / E[1 / p(y_i | the rest, θ)]. An observation that alone determines a coefficient gets NaN.
        """
        scores, precisions = [], []
        usable = self.observed.copy()
        for _, factor, gram in self._batches(theta):
            solved = factor.solve(np.broadcast_to(self.data, (len(gram), *self.data.shape))).reshape(
                len(gram), self.y.size, -1
            )
            through_beta = solved[..., :-1] @ np.linalg.inv(gram[:, :-1, :-1])
            diagonal = factor.diagonal().reshape(len(gram), -1)
            precisions.append(diagonal - (through_beta * solved[..., :-1]).sum(axis=2))
            scores.append(solved[..., -1] - (through_beta @ gram[:, :-1, -1:])[..., 0])
            usable &= (precisions[-1] > 1e-4).all(axis=0).reshape(usable.shape)
        precision = np.concatenate(precisions)[:, usable.ravel()]
        z = np.concatenate(scores)[:, usable.ravel()] / np.sqrt(precision)
        log_inverse = (np.log(2 * np.pi / precision) + z**2) / 2
        total = logsumexp(log_inverse, axis=0)
        weights = np.exp(log_inverse - total)
        result = np.full((3, *usable.shape), np.nan)
        result[:, usable] = (
            np.log(len(z)) - total,
            (weights * ndtr(z)).sum(axis=0),
            1 / (weights**2).sum(axis=0),
        )
        return result[0], result[1], result[2]


def _across_areas(matrix: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.tensordot(values, matrix, (1, 0)).transpose(0, 2, 1)
