"""Take one step twice on a few rows, as kernels and as plain NumPy, and compare.

The rows are some of the run's own, then zeros and the numbers that the kernels were given, among which are the edges
of their clips. No regression is made, so that each kernel is judged by itself on the very inputs that NumPy has.
"""

import dataclasses
import math
from collections.abc import Iterable, Sequence
from contextlib import closing
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from harness.arrays import Array
from harness.model.problems.display import show
from harness.model.problems.problem import Problem
from harness.model.schemes.driver import Driver
from harness.model.schemes.later import Later
from harness.model.schemes.scheme import Expectation, Scheme
from harness.solving.compiler.fusion import Tape, computed, evaluate
from harness.solving.compiler.runner import Call, run
from harness.solving.regression.expectation import FusedExpectation, PlainExpectation
from harness.solving.regression.projections.workspace import Workspace
from harness.tracing.shapes import MAX_WIDTH
from harness.tracing.tracer import Tracer

_OWN_ROWS = 160
_ROWS = MAX_WIDTH + 33  # with fewer, the tracer would not take them for paths
# Relative. Kernels may round powers, sums and functions such as exp otherwise than NumPy does.
_TOLERANCE = 1e-9


class Rows(NamedTuple):
    """The inputs of a step on `_ROWS` paths, and a stand-in for the Z that it would fit."""

    x: Array
    dw: Array
    y: Array
    z: Array


def choose_rows(problem: Problem, h: float, x: Array, dw: Array, y: Array, numbers: Iterable[float]) -> Rows:
    """The rows on which to check the step from `y`, whose kernels were given these `numbers`."""
    chosen = np.arange(_ROWS) * (len(y) // _ROWS)
    chosen[0] = y.argmin() // problem.n
    chosen[1] = y.argmax() // problem.n
    x = x[chosen]
    dw = dw[chosen]
    y = y[chosen]
    # Any values of the size that Z has will do. Reversing Y makes them unrelated to the Y of their own row.
    z = y[::-1, :, None] * dw[:, None, :] / math.sqrt(h * problem.horizon)

    sizes = sorted({abs(number) for number in numbers if math.isfinite(number)})
    reach_of_y = 2 * np.abs(y).max()
    _put_in_edges(y, sizes, reach_of_y)
    _put_in_edges(z, sizes, reach_of_y / math.sqrt(h))
    return Rows(x, dw, problem.on_domain(y), z)


def _put_in_edges(array: Array, sizes: list[float], reach: float) -> None:
    """Overwrite the rows after the run's own with 0 and the `sizes`: at each, a rounding beyond it, and well beyond.

    Sizes that the run cannot `reach` are left out, since a scheme need not work there.
    """
    edges = np.array([0.0, *(size for size in sizes if size <= reach)])
    values = np.concatenate([edges, -edges, edges * (1 + 2**-52), edges * -1.5, edges * 1.5])
    array[_OWN_ROWS:] = values[_picks(len(values), array.shape[1:])]


@cache
def _picks(count: int, shape: tuple[int, ...]) -> Array:
    """Which of `count` values each entry gets: first each value in turn for a whole row, and then random mixtures."""
    picks = np.random.default_rng(len(shape)).integers(count, size=(_ROWS - _OWN_ROWS, *shape))
    picks.T[..., :count] = np.arange(min(count, len(picks)))
    return picks


def self_contained(scheme: Scheme, like: Later) -> Scheme:
    """A scheme that reads `later`, as a step from Y_{i+1} alone, which is all that `difference` supplies.

    Z_{i+1} and what was kept are made up from Y_{i+1}, in the shapes that they have in `like`.
    """

    def step(f: Driver, t: float, y: Array, h: float, E: Expectation) -> tuple[Array, Array]:
        def made_up(model: Array, seed: int) -> Array:
            factors = np.random.default_rng(seed).uniform(0.5, 1, model.shape[1:])
            if model.ndim == 2:
                return y[:, :1] * factors
            return y[:, :1, None] * factors

        kept = {name: made_up(value, seed) for seed, (name, value) in enumerate(like.kept.items(), 1)}
        later = Later(f, made_up(like.z, 0), kept, like.times)
        new_y, z, newly_kept = scheme.step_and_keep(f, t, y, h, E, later)
        for value in newly_kept.values():
            E(value)  # whatever is fitted is compared
        return new_y, z

    return dataclasses.replace(scheme, function=step, parameters={}, terminal_z=None, takes_later=False)


class _Listener:
    """Stands in for the projector: it notes what it is asked to fit, and answers with given rows."""

    z_follows_features = False

    def __init__(self, rows: Rows) -> None:
        self._rows = rows
        self.workspace = Workspace()
        self.heard: list[Array] = []

    def __call__(self, values: Array, before: Sequence[Call] = ()) -> Array:
        if before:
            run(before, len(values))
        self.heard.append(values.copy())
        if values.ndim > 2:
            answer = self._rows.z
        else:  # the Y of the next row, so that a kernel which confuses E[Y] with Y is found out
            answer = np.concatenate([self._rows.y[1:], self._rows.y[:1]])
        if answer.shape == values.shape:
            return answer.copy()
        return np.resize(answer, values.shape)


def difference(problem: Problem, scheme: Scheme, t: float, h: float, centre_z: bool, rows: Rows) -> str | None:
    """Where the kernels and NumPy disagree, in what they hand to a fit or in Y and Z. None if they agree."""
    plain: Any = _Listener(rows)
    plain_expectation = PlainExpectation(plain, scheme, rows.dw, h, centre_z)
    plain_results = scheme.step(Driver(problem, rows.x), t, rows.y, h, plain_expectation)

    # Last, so that a scheme with state that nobody watches is left with expired tracers, which cannot mislead.
    fused: Any = _Listener(rows)
    with Tape() as tape, closing(tape):
        x, dw, y = (computed(array.view, array.shape) for array in (rows.x, rows.dw, rows.y))
        traced: Any = scheme.step(Driver(problem, x), t, y, h, FusedExpectation(fused, scheme, centre_z, dw, h))
        for leaf, _ in tape.recipes:  # so that whatever could be fitted is compared
            leaf.array()
        fused_results = [_evaluated(result) for result in traced]

    # Traced values are fitted when they are first read, so their order says nothing: each may match any plain one.
    comparisons = [(value, plain.heard) for value in fused.heard]
    comparisons += [(value, [expected]) for value, expected in zip(fused_results, plain_results, strict=True)]
    for value, candidates in comparisons:
        differing = _rows_differing_from_nearest(value, candidates)
        if len(differing):
            return f"its kernel differs from NumPy at t = {t:.4g}, y = {show(rows.y[differing[0]])}"
    return None


def _evaluated(result: Any) -> Any:
    if isinstance(result, Tracer):
        return evaluate(result)
    return result


def _rows_differing_from_nearest(value: Array, candidates: list[Array]) -> Array:
    """The rows in which `value` differs from the candidate that is most like it. All, if none has its shape."""
    fewest = np.arange(_ROWS)
    for candidate in candidates:
        if candidate.shape == value.shape:
            fewest = min(fewest, _differing_rows(value, candidate), key=len)
        if len(fewest) == 0:
            break
    return fewest


def _differing_rows(value: Array, plain: Array) -> Array:
    """The rows with an entry that differs by more than rounding, beside its own size and its column's median size."""
    same = value == plain
    if not same.all():
        size = np.where(np.isfinite(plain), np.abs(plain), 0.0)
        median_size = np.partition(size[:_OWN_ROWS], _OWN_ROWS // 2, axis=0)[_OWN_ROWS // 2]
        same |= np.abs(value - plain) <= _TOLERANCE * (size + median_size)
        same |= np.isnan(value) & np.isnan(plain)
    return np.flatnonzero(~same.reshape(_ROWS, -1).all(axis=1))
