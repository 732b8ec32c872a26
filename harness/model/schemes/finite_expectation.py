"""E_i over finitely many outcomes, and the means of kept values that an engine without paths hands on."""

from dataclasses import dataclass

import numpy as np

from harness.arrays import Array
from harness.model.schemes.later import Kept
from harness.model.schemes.scheme import Expectation


@dataclass(frozen=True)
class FiniteExpectation:
    """The exact E_i over finitely many outcomes, which run along the first axis of a value.

    Parameters
    ----------
    probabilities, increments, points
        Of shape (Q,); H at each outcome, (Q, k); and the number of states X_i.

    Examples
    --------
    >>> E = harness.FiniteExpectation(np.array([0.5, 0.5]), np.array([[-1.0], [1.0]]), 1)
    >>> E(np.array([[[2.0]], [[4.0]]]))
    array([[3.]])
    """

    probabilities: Array
    increments: Array
    points: int

    def __call__(self, value: Array) -> Array:
        """Σ_q p_q value_q, of shape (points, n)."""
        if value.ndim < 3:  # it has no axis of outcomes, so it is known at t_i already
            return np.broadcast_to(value, (self.points, value.shape[-1]))
        by_outcome = value.reshape(len(value), -1)
        return (self.probabilities @ by_outcome).reshape(value.shape[1:])

    def times_increment(self, value: Array) -> Array:
        """Σ_q p_q value_q H_q*, of shape (points, n, k)."""
        weights = self.probabilities[:, None] * self.increments
        outcomes = len(weights)
        n = value.shape[-1]
        by_outcome = np.broadcast_to(value, (outcomes, self.points, n)).reshape(outcomes, -1)
        return (by_outcome.T @ weights).reshape(self.points, n, -1)


def means(kept: Kept, E: Expectation, outcomes: tuple[int, ...]) -> dict[str, Array]:
    """The kept values as functions of X_i: one that depends on the outcome is replaced by its mean.

    `outcomes` is (Q, points), the leading shape of a value that is known only at t_{i+1}.
    """
    known_now = dict(kept)
    for name, value in kept.items():
        if depends_on_outcome(value, outcomes):
            known_now[name] = E(value)
    return known_now


def depends_on_outcome(value: Array, outcomes: tuple[int, ...]) -> bool:
    """Whether a value still has the leading shape `outcomes`, which is (Q, points)."""
    return value.ndim > 2 and value.shape[:2] == outcomes
