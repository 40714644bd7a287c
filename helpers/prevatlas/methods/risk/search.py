"""The backward path by AIC, found by branch and bound.

Probabilities that satisfy a model's score equations bound its deviance from below, by their entropy (convex
duality), and each Newton step yields such probabilities. So only the candidate with the lowest bound is ever
worked on, one step at a time, and most are ruled out long before their fit would converge.
"""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv, dpotrf, dpotrs

from prevatlas.methods.risk.crossproducts import CrossProducts
from prevatlas.methods.terms.rank import independent_columns

TOLERANCE = 1e-4
"""Deviances are found to within this, and AICs that are closer count as tied."""
_DAMPING = 1e-8  # gets past aliased and separated columns; it shortens steps and does not move the optimum
_FIXED = 1e30  # on the diagonal, it holds a coefficient at zero
_SATURATED = 6.0
_MAX_STEPS = 100


class Step(NamedTuple):
    terms: frozenset[int]
    rank: int
    aic: float


@dataclass
class _Fit:
    """A fit in progress. The least deviance lies between ``bound`` and ``deviance``."""

    beta: np.ndarray
    eta: np.ndarray
    deviance: float
    bound: float
    steps: int = 0

    @property
    def done(self) -> bool:
        return self.deviance - self.bound < TOLERANCE or self.steps >= _MAX_STEPS


def _expit(eta: np.ndarray) -> np.ndarray:
    return 1 / (1 + np.exp(np.minimum(-eta, 200)))


class Search:
    """Logistic models of the shares ``y``. ``owner`` gives each column's term, and ``factors`` each term's factors."""

    def __init__(
        self, matrix: CrossProducts, y: np.ndarray, weights: np.ndarray, owner: np.ndarray, factors: Sequence[frozenset]
    ) -> None:
        self.matrix, self.y, self.weights, self.owner = matrix, y, weights, owner
        self.terms = frozenset(range(len(factors)))
        self._above = [{j for j, other in enumerate(factors) if own < other} for own in factors]
        self._floor = np.zeros(len(factors))  # a bound on the deviance without a term holds at all later steps
        self._keep(np.diag(matrix.weighted(np.ones(len(y)))) > 0)
        lower = np.tril(self.matrix.weighted(np.ones(len(y))))
        gram = lower + np.tril(lower, -1).T
        free = independent_columns(gram)
        null = -np.eye(len(free))[:, ~free]
        null[free] = np.linalg.solve(gram[np.ix_(free, free)], gram[np.ix_(free, ~free)])
        self._null = np.linalg.qr(null)[0]  # the combinations of columns that are zero
        self.fit = self._start(np.zeros(len(free)), 0.0)
        while not self.fit.done:
            self._advance(self.fit, np.zeros(len(free), dtype=bool))

    @property
    def state(self) -> Step:
        rank = len(self.owner) - self._null.shape[1]
        return Step(self.terms, rank, self.fit.deviance + 2 * rank)

    def droppable(self) -> list[int]:
        return [k for k in sorted(self.terms) if not self._above[k] & self.terms]

    def step(self, among: Sequence[int] | None = None) -> bool:
        """Drop the term that lowers AIC most, if any does; or the best of ``among``, whatever it does to AIC."""
        candidates = self.droppable() if among is None else among
        if not candidates:
            return False
        columns = [self.owner == k for k in candidates]
        saved = np.array([2 * (own.sum() - self._null_split(own)[0]) for own in columns])
        if not saved.all():  # a term that adds nothing goes first, as in stepAIC
            last = np.flatnonzero(saved == 0)[-1]
            candidates, columns, saved = [candidates[last]], [columns[last]], saved[[last]]
        limit = self.fit.deviance if among is None and saved.all() else np.inf
        self._floor[candidates] = np.maximum(self._floor[candidates], self._first_bounds(columns))
        starts = self._without(np.clip(self.fit.eta, -_SATURATED, _SATURATED), columns)

        def entry(j: int) -> tuple[int, int]:
            return round((self._floor[candidates[j]] - saved[j]) / TOLERANCE), -j

        queue, fits = sorted(map(entry, range(len(candidates)))), dict[int, _Fit]()
        while self._floor[k := candidates[j := -queue[0][1]]] - saved[j] < limit:
            if j not in fits:
                fits[j] = self._start(starts[:, j], self._floor[k])
            if fits[j].done:
                self._drop(k, fits[j])
                return True
            self._advance(fits[j], columns[j])
            self._floor[k] = fits[j].deviance if fits[j].steps >= _MAX_STEPS else fits[j].bound
            heapq.heapreplace(queue, entry(j))
        return False

    def _keep(self, columns: np.ndarray) -> None:
        self.matrix, self.owner = self.matrix.columns(columns), self.owner[columns]

    def _null_split(self, own: np.ndarray) -> tuple[int, np.ndarray]:
        """How many of these columns the others can stand in for, and directions in the null space, those first."""
        if not self._null[own].size or np.abs(self._null[own]).max() < 1e-7:
            return 0, np.eye(self._null.shape[1])
        _, sizes, directions = np.linalg.svd(self._null[own])
        return int((sizes > 1e-7).sum()), directions

    def _drop(self, term: int, fit: _Fit) -> None:
        own = self.owner == term
        replaced, directions = self._null_split(own)
        self._null = self._null[~own] @ directions[replaced:].T
        self._keep(~own)
        fit.beta = fit.beta[~own]
        self.terms, self.fit = self.terms - {term}, fit

    def _deviance(self, eta: np.ndarray) -> float:
        return 2 * float(self.weights @ (np.log1p(np.exp(-np.abs(eta))) + np.maximum(eta, 0) - self.y * eta))

    def _start(self, beta: np.ndarray, bound: float) -> _Fit:
        eta = self.matrix.x @ beta
        return _Fit(beta, eta, self._deviance(eta), bound)

    def _bound(self, linear: np.ndarray, eta: np.ndarray) -> np.ndarray:
        """From linearised probabilities. Clipping them breaks the score equations, which costs the excess times
        the optimum's linear predictor: that is unknown, and is allowed for generously."""
        q = np.minimum(np.maximum(linear, 1e-300), 1 - 1e-16)
        loss = q * np.log(q) + (1 - q) * np.log(1 - q) + np.abs(linear - q) * (10 + 3 * np.abs(eta))
        return -2 * self.weights @ loss

    def _information(self, variance: np.ndarray, fixed: np.ndarray | float = 0.0) -> np.ndarray:
        information = self.matrix.weighted(self.weights * variance)
        diagonal = np.einsum("ii->i", information)
        diagonal += _DAMPING + 1e-12 * diagonal + _FIXED * fixed
        return information

    def _advance(self, fit: _Fit, fixed: np.ndarray) -> None:
        p = _expit(fit.eta)
        variance, score = p * (1 - p), self.matrix.transposed @ (self.weights * (self.y - p))
        step = dposv(self._information(variance, fixed), score, lower=True, overwrite_a=True)[1]
        change = self.matrix.x @ step
        fit.bound = max(fit.bound, float(self._bound(p + variance * change, fit.eta + change)))
        size, new = 1.0, self._deviance(fit.eta + change)
        while new > fit.deviance + 1e-9 and size > 1e-12:
            size /= 4
            new = self._deviance(fit.eta + size * change)
        if size == 1 and fit.deviance - new > 1.15 * (step @ score):  # separation: a full step falls short
            while size < 8 and (further := self._deviance(fit.eta + 2 * size * change)) < new:
                size, new = 2 * size, further
        fit.beta, fit.eta, fit.deviance, fit.steps = fit.beta + size * step, fit.eta + size * change, new, fit.steps + 1

    def _without(self, eta: np.ndarray, columns: list[np.ndarray], beta: np.ndarray | None = None) -> np.ndarray:
        """Coefficient × candidate: one Newton step from ``eta`` without each set of columns, from one factorisation."""
        p = _expit(eta)
        factor = dpotrf(self._information(p * (1 - p)), lower=True, overwrite_a=True)[0]
        target = self.matrix.transposed @ (self.weights * (p * (1 - p) * eta + self.y - p))
        target = target if beta is None else target + _DAMPING * beta
        covariance = dpotrs(factor, np.eye(len(target)), lower=True)[0]
        whole, targets = dpotrs(factor, target, lower=True)[0], np.repeat(target[:, None], len(columns), axis=1)
        for j, own in enumerate(map(np.flatnonzero, columns)):
            if len(own):
                targets[own, j] -= dposv(covariance[own][:, own], whole[own])[1]
        return dpotrs(factor, targets, lower=True)[0] * ~np.transpose(columns)

    def _first_bounds(self, columns: list[np.ndarray]) -> np.ndarray:
        eta, p = self.fit.eta[:, None], _expit(self.fit.eta)[:, None]
        new = self.matrix.x @ self._without(self.fit.eta, columns, self.fit.beta)
        return np.maximum(self._bound(p + p * (1 - p) * (new - eta), new) - 0.01, self.fit.bound)
