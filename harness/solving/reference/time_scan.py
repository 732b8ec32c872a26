"""Sample a problem's coefficients finely in time, to find what they do only briefly."""

from collections.abc import Sequence

import numpy as np

from harness.arrays import Array
from harness.model.problems.functions import Coefficient, Formula
from harness.model.problems.instants import SCANNED, sign_changes
from harness.model.problems.problem import Problem

# A change in a coefficient below this share of its size is ignored.
NEGLIGIBLE = 1e-7
# The ranks, among the 128 typical states, of those at which the coefficients are sampled.
_SAMPLED_RANKS = [0, 12, 40, 64, 88, 115, 127]


class CoefficientSampler:
    """Some coefficients at a few fixed values of (x, y, z), near and far, as a function of time."""

    def __init__(self, problem: Problem, coefficients: Sequence[Coefficient]) -> None:
        self._coefficients = coefficients
        typical = problem.typical_states[-1]
        picked = np.argsort(typical.sum(axis=-1))[_SAMPLED_RANKS]
        self._x = typical[picked]
        # y is spread about g and z takes the same values, so that terms in y and z show even where g is 0.
        terminal = problem.g(typical)[picked]
        size = np.abs(terminal).mean() or 1.0
        self._y = problem.on_domain(terminal + np.linspace(-1, 1, len(picked))[:, None] * size / 2)
        self._z = np.repeat(self._y[::-1, :, None], problem.k, axis=-1)

    def __call__(self, times: Array) -> Array:
        """A row for each time, with all entries of all coefficients. One that is not finite counts as 0."""
        samples = [self._sample(coefficient, times).reshape(len(times), -1) for coefficient in self._coefficients]
        columns = np.hstack(samples)
        return np.where(np.isfinite(columns), columns, 0.0)

    def _sample(self, coefficient: Coefficient, times: Array) -> Array:
        if isinstance(coefficient, Formula):  # it takes all times at once
            x = np.broadcast_to(self._x, (len(times), *self._x.shape))
            return coefficient(t=times[:, None], x=x, y=self._y, z=self._z)
        return np.array([coefficient(t=t, x=self._x, y=self._y, z=self._z) for t in times.tolist()])


def pulse_between(problem: Problem, times: Array) -> float | None:
    """A time at which a formula leaves the range of its values at all these `times`, by more than half that range."""
    formulas = [part for part in time_dependent_coefficients(problem) if isinstance(part, Formula)]
    if not formulas:
        return None
    with np.errstate(all="ignore"):
        scanned_times = times_to_scan(formulas, problem.horizon)
        sample = CoefficientSampler(problem, formulas)
        # What is smooth on the scale of the horizon is no pulse, however few the steps are.
        seen = sample(np.union1d(times, np.linspace(0, problem.horizon, 9)))
        scanned = sample(scanned_times)

    low, high = seen.min(axis=0), seen.max(axis=0)
    outside_range = np.maximum(scanned - high, low - scanned)
    excess = outside_range - (high - low) / 2 - NEGLIGIBLE * np.abs(seen).max()
    if excess.max() > 0:
        return float(scanned_times[excess.max(axis=1).argmax()])
    return None


def time_dependent_coefficients(problem: Problem) -> list[Coefficient]:
    """Those of f, b, σ and the obstacle that read t. An obstacle with exercise dates is read only at those."""
    parts = problem.parts
    coefficients: list[Coefficient | None] = [parts.driver, parts.drift, parts.diffusion]
    if parts.exercise is None:
        coefficients.append(parts.obstacle)
    return [part for part in coefficients if part and "t" in part.reads]


def times_to_scan(formulas: list[Formula], horizon: float) -> Array:
    """Even times, and ever closer ones where a pulse may be centred: at the zero of a sum such as t − 0.3."""
    even = np.linspace(0, horizon, SCANNED + 1)
    centres = sign_changes([formula.sums_in_time for formula in formulas], even)
    distances = horizon / SCANNED * 0.5 ** np.arange(24)
    near_centres = np.add.outer(centres, [*distances, *-distances]).clip(0, horizon)
    return np.union1d(even, near_centres)
