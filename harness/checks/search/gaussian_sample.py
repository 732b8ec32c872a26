"""Gaussian expectations that see far into the tails, where a truncation makes all its error."""

from dataclasses import dataclass

import numpy as np

from harness.arrays import Array
from harness.checks.statements.scheme_on_problem import SchemeOnProblem, cached

REPLICATES = 16
TAIL = 16.0  # standard deviations


@dataclass(frozen=True)
class GaussianSample:
    """Independent replicates of a weighted sample of N(0, I), each point beside its mirror image."""

    points: Array  # (REPLICATES, count, d)
    weights: Array  # (REPLICATES, count)

    def mean(self, values: Array) -> tuple[Array, Array]:
        """The expectation of values of shape (REPLICATES, count, ...), and its standard error."""
        each = np.einsum("rc,rc...->r...", self.weights, values)
        return each.mean(axis=0), each.std(axis=0, ddof=1) / REPLICATES**0.5


@cached
def gaussian_sample(tested: SchemeOnProblem) -> GaussianSample:
    """One coordinate of each point is spread evenly out to TAIL, and weighted by its density."""
    d, noise = tested.problem.k, tested.noise("gaussian")
    strata = 256 if d <= 10 else 64
    points = noise.normal(size=(REPLICATES, strata, d))
    spread = (np.arange(strata) + noise.random((REPLICATES, strata))) * TAIL / strata
    np.put_along_axis(points, noise.integers(d, size=(REPLICATES, strata, 1)), spread[..., None], axis=-1)
    weights = np.tile(np.exp(-(spread**2) / 2), 2)
    return GaussianSample(np.concatenate([points, -points], axis=1), weights / weights.sum(axis=1)[:, None])
