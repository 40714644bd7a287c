"""The Gaussian model behind the joint map and the area model, with coefficients and fields integrated out."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from copy import copy
from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import minimize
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

    coefficients: np.ndarray  # by column of the design
    fields: np.ndarray  # area × field, of unit precision
    mean: np.ndarray  # area × source: μ
    residual_sd: np.ndarray  # area × source; infinite where nothing was observed


class GaussianModel(ABC):
    """``y[area, source] = Xβ + Λ fields + v + error``. A subclass says what the sampling coordinates θ mean.

    ``design`` is area × source × column, and holds an intercept for each source, with a flat prior.
    ``ridge`` is the prior precision of each column's coefficient.
    """

    fields: int
    """How many ICAR fields there are. As many coordinates come first that are log variances of noise."""
    log_variances: int
    coordinates: int
    """Any beyond the log variances are logits."""

    def __init__(
        self, y: np.ndarray, known_variance: np.ndarray | None, design: np.ndarray, ridge: np.ndarray, icar: Icar
    ) -> None:
        self.icar, self.design, self.ridge = icar, design, ridge
        self.observed = np.isfinite(y)
        self.known = np.where(self.observed, 0.0 if known_variance is None else known_variance, np.inf)
        self.level = np.nanmean(y, axis=0)  # the flat intercepts make centring exact
        self.y = np.where(self.observed, y - self.level, 0.0)
        self.data = data = np.concatenate([design, self.y[..., None]], axis=2)
        regular = known_variance is None and self.observed.all()
        self.solver = SpectralSolver(icar, data) if regular else BandedSolver(icar, data, self.known, self.fields)
        self.added_noise = np.zeros(y.shape[1])

    @abstractmethod
    def unpack(self, theta: np.ndarray) -> Hyperparameters: ...

    def cheap_likeness(self) -> Self:
        """A model with a similar posterior and the fast solver: gaps filled, sampling variances typical."""
        likeness = copy(self)
        likeness.solver = SpectralSolver(self.icar, self.data)
        likeness.added_noise = np.nanmedian(np.where(self.observed, self.known, np.nan), axis=0)
        return likeness

    def likeness_at(self, theta: np.ndarray, rng: np.random.Generator) -> Self:
        """A closer likeness, near ``theta``: its data are a draw of μ, plus the residuals at a typical variance."""
        likeness, latent = self.cheap_likeness(), self.draw_latent(theta[None], rng)
        mean = latent.mean[0] - self.level
        residuals = np.where(self.observed, (self.y - mean) / latent.residual_sd[0], rng.standard_normal(mean.shape))
        filled = mean + residuals * np.sqrt(likeness.added_noise + self.unpack(theta[None]).residual[0])
        likeness.solver = SpectralSolver(self.icar, np.concatenate([self.design, filled[..., None]], axis=2))
        return likeness

    def mode(self, start: np.ndarray | None = None) -> np.ndarray:
        """Roughly, the most probable θ."""

        def loss(theta: np.ndarray) -> tuple[float, np.ndarray]:
            values = -np.maximum(self.log_posterior(theta + 1e-4 * np.eye(len(theta) + 1, len(theta), -1)), -1e9)
            return values[0], (values[1:] - values[0]) / 1e-4

        start, bounds = self.rough_centre() if start is None else start, [(-12, 3)] * self.coordinates
        return minimize(loss, start, jac=True, bounds=bounds, options={"gtol": 0.2, "maxfun": 40}).x

    def rough_centre(self) -> np.ndarray:
        """Where the sampler's warm-up starts."""
        centre = np.zeros(self.coordinates)
        centre[: self.log_variances] = np.log(np.mean(self.y[self.observed] ** 2) + 1e-3) - 2
        return centre

    def _batches(self, theta: np.ndarray) -> Iterator[tuple[Hyperparameters, Factor, np.ndarray]]:
        """Hyperparameters, Σ, and [X y]' Σ⁻¹ [X y] with β's prior precision added, in bounded memory."""
        size, whole = max(1, _BATCH_CELLS // self.solver.cost), self.unpack(theta)
        noise = whole.heterogeneity @ whole.heterogeneity.mT
        noise += (whole.residual + self.added_noise)[..., None] * np.eye(len(self.level))
        for rows in (slice(start, start + size) for start in range(0, len(theta), size)):
            hyper = Hyperparameters(
                whole.loadings[rows], whole.heterogeneity[rows], whole.residual[rows], {}, whole.log_prior[rows]
            )
            factor = self.solver.factor(hyper.loadings, noise[rows])
            yield hyper, factor, factor.gram() + np.diag(np.append(self.ridge, 0))

    def log_posterior(self, theta: np.ndarray) -> np.ndarray:
        """The hyperparameters' marginal posterior density, up to a constant."""
        largest = theta[:, : self.log_variances].max(axis=1)
        least_noise = np.logaddexp(theta[:, : self.fields].min(axis=1), np.log(self.known.min() + 1e-300))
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

    def draw_latent(self, theta: np.ndarray, rng: np.random.Generator, each: int = 1) -> Latent:
        """``each`` exact draws of β, the fields and μ for each row of ``theta``.

        β comes from its marginal posterior. The rest is a draw from the prior, moved by the kriging
        prediction of its own misfit (Matheron's rule).
        """
        shape = len(theta), each, self.icar.size  # arrays are θ × draw × area × (source or field)
        fields = _across_areas(self.icar.root, rng.standard_normal((*shape, self.fields)))
        mean, on_fields, betas, done = np.empty((*shape, len(self.level))), np.empty_like(fields), [], 0
        for hyper, factor, gram in self._batches(theta):
            rows, done = slice(done, done + len(gram)), done + len(gram)
            loadings, own = hyper.loadings[:, None], hyper.heterogeneity[:, None]
            root = np.linalg.cholesky(gram[:, :-1, :-1])
            whitened = np.linalg.solve(root, gram[:, :-1, -1:])
            betas.append(np.linalg.solve(root.mT, whitened + rng.standard_normal((*root.shape[:2], each))).mT)
            v, error = rng.standard_normal((2, *mean[rows].shape))
            mean[rows] = np.tensordot(betas[-1], self.design, (2, 2)) + v @ own.mT
            error *= np.sqrt(np.where(self.observed, self.known + hyper.residual[:, None], 0))[:, None]
            misfit = self.y - mean[rows] - fields[rows] @ loadings.mT - error
            pull = np.ascontiguousarray(factor.solve(misfit.transpose(0, 2, 3, 1)).transpose(0, 3, 1, 2))
            mean[rows] += pull @ (own @ own.mT)
            on_fields[rows] = pull @ loadings
        fields += _across_areas(self.icar.covariance, on_fields)
        hyper, beta = self.unpack(theta), np.concatenate(betas)
        mean += self.level + fields @ hyper.loadings[:, None].mT
        beta[..., self.ridge == 0] += self.level
        residual_sd = np.sqrt(self.known + hyper.residual.repeat(each, axis=0)[:, None])
        coefficients, fields, mean = (part.reshape(-1, *part.shape[2:]) for part in (beta, fields, mean))
        return Latent(coefficients, fields, mean, residual_sd)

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
    return np.ascontiguousarray(np.tensordot(values, matrix, (2, 0)).mT)


class JointModel(GaussianModel):
    """Equations 3a and 3b: a survey and antenatal clinics, each with coefficients of its own."""

    fields = 2

    def __init__(
        self,
        y: np.ndarray,
        known_variance: np.ndarray | None,
        design: np.ndarray,
        icar: Icar,
        priors: Priors,
        shared: bool,
    ) -> None:
        self.priors, self.shared, self.published = priors, shared, known_variance is None
        self.log_variances = 5 if shared else 4
        self.coordinates = 6 if self.published else self.log_variances
        ridge = np.tile([0.0] + [priors.coefficient_precision] * (design.shape[1] - 1), 2)
        by_source = np.einsum("ab,ip->iabp", np.eye(2), design).reshape(len(y), 2, -1)
        super().__init__(y, known_variance, by_source, ridge, icar)

    def unpack(self, theta: np.ndarray) -> Hyperparameters:
        return unpack(theta, self.shared, self.published, self.priors)
