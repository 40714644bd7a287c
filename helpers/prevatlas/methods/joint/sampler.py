"""An independence Metropolis sampler, for a handful of parameters with a vectorised density.

Every step proposes a point from one distribution, whatever the chain's state. A point's *weight* is its posterior
density over its proposal density. The chain moves to a heavier point always, and to a lighter one with a chance equal
to the ratio of the weights. The proposal is fixed after its warm-up, so the chains are exact Markov chains, and all
their proposed points can be evaluated in one batch.
"""

import numpy as np

from prevatlas.methods.joint.proposals import LogDensity, Mixture, Screened

_BURN_IN = 30


class Chains:
    """Chains that can be extended."""

    def __init__(
        self, log_density: LogDensity, proposal: Mixture | Screened, chains: int, rng: np.random.Generator
    ) -> None:
        """Start each chain from its own draw of the proposal, and run it past a short burn-in."""
        self._log_density = log_density
        self._proposal = proposal
        self._rng = rng
        self._state, _ = proposal.propose(chains, rng)
        self._log_weight = np.full(chains, -np.inf)
        self.advance(_BURN_IN)

    def advance(self, steps: int) -> np.ndarray:
        """Give the next states, as chain × step × parameter."""
        chains = len(self._state)
        points, log_proposal = self._proposal.propose(chains * steps, self._rng)
        log_weights = self._log_density(points) - log_proposal

        # Each chain's candidates are its present state, and then its proposed points.
        points = np.hstack([self._state[:, None], points.reshape(chains, steps, -1)])
        log_weights = np.column_stack([self._log_weight, log_weights.reshape(chains, steps)])
        bids = log_weights + self._rng.exponential(size=log_weights.shape)
        held = np.array(list(map(_held_candidates, log_weights.tolist(), bids.tolist())))

        rows = np.arange(chains)
        states = points[rows[:, None], held]
        self._state = states[:, -1]
        self._log_weight = log_weights[rows, held[:, -1]]
        return states


def _held_candidates(log_weights: list[float], bids: list[float]) -> list[int]:
    """Give the candidate that one chain holds after each step.

    A bid is a candidate's log weight plus an exponential draw. It beats the held log weight with Metropolis's chance.
    """
    held = []
    current = 0
    for candidate in range(1, len(bids)):
        if bids[candidate] > log_weights[current]:
            current = candidate
        held.append(current)
    return held


def quick_effective_size(theta: np.ndarray) -> float:
    """Estimate the effective size of draw × parameter from how long the chains stand still."""
    values = theta[:, 0]
    moves = np.flatnonzero(np.r_[True, values[1:] != values[:-1], True])
    stays = np.diff(moves)
    return len(values) ** 2 / (stays**2).sum()
