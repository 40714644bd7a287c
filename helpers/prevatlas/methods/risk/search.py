"""Finds the backward path by AIC without fitting every candidate to the end (branch and bound).

At each step of the path, every term that may be dropped is a candidate, and the one that leaves the lowest AIC wins.
Fitting them all would be slow. But a fit that is only begun already says how good it could become. Probabilities that
satisfy a model's score equations bound its deviance from below, by their entropy (convex duality), and each Newton
step yields such probabilities.

So only the candidate with the lowest bound is ever worked on, one Newton step at a time. Once its fit is finished and
it is still the lowest, it has won. Most candidates are ruled out long before their fit would converge.

Throughout, ``beta`` holds coefficients, ``eta`` each row's log odds, and ``p`` its probability.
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
_FIXED = 1e30  # on the diagonal of the information, it holds a coefficient at zero
_SATURATED = 6.0  # a candidate's fit starts from log odds no further from zero than this
_MAX_STEPS = 100
_NEGLIGIBLE = 1e-7  # a direction in the null space that is shorter than this is rounding error
_FIRST_BOUND_MARGIN = 0.01  # taken off the bounds that come from one shared factorisation, for safety
_SEPARATION_GAIN = 1.15  # a step that gains this many times what Newton's method expects is a sign of separation
_LONGEST_STEP = 8  # in Newton steps


class Step(NamedTuple):
    """One model on the path: its terms, the number of coefficients that can be estimated, and its AIC."""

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
    """Turn log odds into probabilities, without overflow."""
    return 1 / (1 + np.exp(np.minimum(-eta, 200)))


def _null_space(lower: np.ndarray) -> np.ndarray:
    """Give an orthonormal basis of the combinations of columns that are zero, from the lower triangle of X'X."""
    gram = np.tril(lower) + np.tril(lower, -1).T
    free = independent_columns(gram)
    # Each redundant column, less the combination of free columns that equals it.
    combinations = -np.eye(len(free))[:, ~free]
    combinations[free] = np.linalg.solve(gram[np.ix_(free, free)], gram[np.ix_(free, ~free)])
    return np.linalg.qr(combinations).Q


class Search:
    """A logistic model from which terms are dropped one at a time. Terms are known by their positions."""

    def __init__(
        self,
        matrix: CrossProducts,
        y: np.ndarray,
        weights: np.ndarray,
        term_of_column: np.ndarray,
        factors: Sequence[frozenset],
    ) -> None:
        """Fit the full model.

        Args:
            matrix: the full model's design matrix.
            y: each row's share of cases.
            weights: each row's total weight.
            term_of_column: the term to which each column belongs.
            factors: the factors of each term.
        """
        self.matrix = matrix
        self.y = y
        self.weights = weights
        self.term_of_column = term_of_column
        self.terms = frozenset(range(len(factors)))
        # For each term, the interactions that contain it.
        self._containing = [{term for term in self.terms if own < factors[term]} for own in factors]
        # A lower bound on the deviance without each term. Models only get smaller, so it holds at all later steps.
        self._floor = np.zeros(len(factors))

        ones = np.ones(len(y))
        self._keep_columns(np.diag(matrix.weighted(ones)) > 0)
        self._null = _null_space(self.matrix.weighted(ones))
        self.fit = self._start(np.zeros(len(self.term_of_column)), bound=0.0)
        while not self.fit.done:
            self._newton_step(self.fit)

    @property
    def state(self) -> Step:
        """The current model."""
        rank = len(self.term_of_column) - self._null.shape[1]
        return Step(self.terms, rank, self.fit.deviance + 2 * rank)

    def droppable(self) -> list[int]:
        """List the terms that are part of no remaining interaction."""
        return [term for term in sorted(self.terms) if self._containing[term].isdisjoint(self.terms)]

    def step(self) -> bool:
        """Drop the term that lowers AIC most, and say whether there was one."""
        savings = {term: self._saving(term) for term in self.droppable()}
        if not savings:
            return False
        redundant = [term for term in savings if savings[term] == 0]
        if redundant:  # a term that adds nothing goes first, as in R's stepAIC
            return self.force(redundant[-1])
        return self._drop_best(savings, limit=self.fit.deviance)

    def force(self, term: int) -> bool:
        """Drop this term, whatever that does to AIC."""
        return self._drop_best({term: self._saving(term)}, limit=np.inf)

    def _saving(self, term: int) -> int:
        """Give the fall in AIC's penalty when a term is dropped: 2 for each column that no other can stand in for."""
        own = self.term_of_column == term
        replaceable, _ = self._split_null_space(own)
        return 2 * (own.sum() - replaceable)

    def _drop_best(self, savings: dict[int, int], limit: float) -> bool:
        """Drop the candidate whose deviance less its saving is lowest, if that is under ``limit``."""
        candidates = list(savings)
        columns = [self.term_of_column == term for term in candidates]
        self._floor[candidates] = np.maximum(self._floor[candidates], self._first_bounds(columns))
        starts = self._steps_without(columns, np.clip(self.fit.eta, -_SATURATED, _SATURATED))

        def priority(term: int) -> tuple[int, int]:
            """Rank by the best that a candidate could reach. Of those that tie, the last term comes first."""
            return round((self._floor[term] - savings[term]) / TOLERANCE), -term

        queue = sorted(map(priority, candidates))
        fits = {}
        while True:
            term = -queue[0][1]
            if self._floor[term] - savings[term] >= limit:
                return False
            position = candidates.index(term)
            if term not in fits:
                fits[term] = self._start(starts[:, position], self._floor[term])
            fit = fits[term]
            if fit.done:
                self._drop(term, fit)
                return True
            self._newton_step(fit, held_at_zero=columns[position])
            self._floor[term] = fit.deviance if fit.steps >= _MAX_STEPS else fit.bound
            heapq.heapreplace(queue, priority(term))

    def _keep_columns(self, keep: np.ndarray) -> None:
        self.matrix = self.matrix.columns(keep)
        self.term_of_column = self.term_of_column[keep]

    def _split_null_space(self, own: np.ndarray) -> tuple[int, np.ndarray]:
        """Count how many of these columns the others can stand in for.

        Also give directions in the null space, of which the first so many involve these columns and the rest do not.
        """
        involved = self._null[own]
        if np.all(np.abs(involved) < _NEGLIGIBLE):
            return 0, np.eye(self._null.shape[1])
        _, lengths, directions = np.linalg.svd(involved)
        return int((lengths > _NEGLIGIBLE).sum()), directions

    def _drop(self, term: int, fit: _Fit) -> None:
        """Make ``fit``, the finished fit without this term, the current model."""
        own = self.term_of_column == term
        replaceable, directions = self._split_null_space(own)
        self._null = self._null[~own] @ directions[replaceable:].T
        self._keep_columns(~own)
        self.terms -= {term}
        fit.beta = fit.beta[~own]
        self.fit = fit

    def _start(self, beta: np.ndarray, bound: float) -> _Fit:
        eta = self.matrix.x @ beta
        return _Fit(beta, eta, self._deviance(eta), bound)

    def _deviance(self, eta: np.ndarray) -> float:
        log_denominator = np.log1p(np.exp(-np.abs(eta))) + np.maximum(eta, 0)  # log(1 + e^eta), without overflow
        return 2 * float(self.weights @ (log_denominator - self.y * eta))

    def _lower_bound(self, linearised: np.ndarray, eta: np.ndarray) -> np.ndarray:
        """Bound the deviance from below, given the linearised probabilities after a Newton step to ``eta``.

        They may lie outside 0 to 1. Clipping them breaks the score equations, which costs the excess times the
        optimum's log odds. Those are unknown, and are allowed for generously.
        """
        p = np.minimum(np.maximum(linearised, 1e-300), 1 - 1e-16)
        negative_entropy = p * np.log(p) + (1 - p) * np.log(1 - p)
        clipping_cost = np.abs(linearised - p) * (10 + 3 * np.abs(eta))
        return -2 * self.weights @ (negative_entropy + clipping_cost)

    def _information(self, variance: np.ndarray, held_at_zero: np.ndarray | bool = False) -> np.ndarray:
        """Give the lower triangle of the information matrix, damped so that it can always be solved."""
        information = self.matrix.weighted(self.weights * variance)
        diagonal = np.einsum("ii->i", information)  # a view, so adding to it changes the matrix
        diagonal += _DAMPING + 1e-12 * diagonal + _FIXED * held_at_zero
        return information

    def _newton_step(self, fit: _Fit, held_at_zero: np.ndarray | bool = False) -> None:
        """Improve a fit and its bound by one step."""
        p = _expit(fit.eta)
        variance = p * (1 - p)
        score = self.matrix.transposed @ (self.weights * (self.y - p))
        _, step, _ = dposv(self._information(variance, held_at_zero), score, lower=True, overwrite_a=True)
        change = self.matrix.x @ step
        bound = self._lower_bound(p + variance * change, fit.eta + change)
        fit.bound = max(fit.bound, float(bound))

        length, fit.deviance = self._step_length(fit, change, expected_gain=step @ score)
        fit.beta = fit.beta + length * step
        fit.eta = fit.eta + length * change
        fit.steps += 1

    def _step_length(self, fit: _Fit, change: np.ndarray, expected_gain: float) -> tuple[float, float]:
        """Choose the multiple of this change in log odds to take, and give the deviance there."""
        length = 1.0
        deviance = self._deviance(fit.eta + change)
        while deviance > fit.deviance + 1e-9 and length > 1e-12:
            length /= 4
            deviance = self._deviance(fit.eta + length * change)

        # Under separation a full step falls short, so double it while that helps.
        if length == 1 and fit.deviance - deviance > _SEPARATION_GAIN * expected_gain:
            while length < _LONGEST_STEP:
                further = self._deviance(fit.eta + 2 * length * change)
                if further >= deviance:
                    break
                length *= 2
                deviance = further
        return length, deviance

    def _steps_without(self, columns: list[np.ndarray], eta: np.ndarray, beta: np.ndarray | None = None) -> np.ndarray:
        """Take one Newton step from ``eta`` without each candidate's columns, giving coefficient × candidate.

        One Cholesky factorisation serves them all. The damping pulls towards ``beta``, or else towards zero.
        """
        p = _expit(eta)
        variance = p * (1 - p)
        cholesky, _ = dpotrf(self._information(variance), lower=True, overwrite_a=True)

        def solve(right_side: np.ndarray) -> np.ndarray:
            return dpotrs(cholesky, right_side, lower=True)[0]

        target = self.matrix.transposed @ (self.weights * (variance * eta + self.y - p))
        if beta is not None:
            target += _DAMPING * beta
        covariance = solve(np.eye(len(target)))
        with_all_columns = solve(target)

        # Shift each candidate's target by just what brings its own coefficients to zero (Lagrange's multipliers).
        targets = np.repeat(target[:, None], len(columns), axis=1)
        for position, own in enumerate(map(np.flatnonzero, columns)):
            if len(own):
                _, shift, _ = dposv(covariance[own][:, own], with_all_columns[own])
                targets[own, position] -= shift
        return solve(targets) * ~np.transpose(columns)

    def _first_bounds(self, columns: list[np.ndarray]) -> np.ndarray:
        """Bound every candidate's deviance at once, from one Newton step away from the current fit."""
        eta = self.fit.eta[:, None]
        p = _expit(eta)
        new_eta = self.matrix.x @ self._steps_without(columns, self.fit.eta, self.fit.beta)
        bounds = self._lower_bound(p + p * (1 - p) * (new_eta - eta), new_eta)
        return np.maximum(bounds - _FIRST_BOUND_MARGIN, self.fit.bound)
