"""Take one step twice on a few rows, as kernels and as plain NumPy, and compare.

The rows are some of the run's own, then zeros and the numbers that the kernels were given, among which are the edges
of their clips. No regression is made, so that each kernel is judged by itself on the very inputs that NumPy has.
"""

import math
from collections.abc import Iterable, Sequence
from contextlib import closing
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from harness.arrays import Array
from harness.model.problems.problem import Problem, show
from harness.model.schemes.driver import Driver
from harness.model.schemes.scheme import Scheme
from harness.solving.compiler.fusion import Tape, computed, evaluate
from harness.solving.compiler.runner import Call, run
from harness.solving.regression.expectation import FusedExpectation, PlainExpectation
from harness.solving.regression.projections.projector import Workspace
from harness.tracing.tracer import MAX_WIDTH, Tracer

_OWN_ROWS = 160
_ROWS = MAX_WIDTH + 33  # with fewer, the tracer would not take them for paths
_TOLERANCE = 1e-9


class Rows(NamedTuple):
    x: Array
    dw: Array
    y: Array
    z: Array


def choose_rows(problem: Problem, h: float, x: Array, dw: Array, y: Array, numbers: Iterable[float]) -> Rows:
    """Rows of the step from `y`, for kernels that were given `numbers`."""
    chosen = np.arange(_ROWS) * (len(y) // _ROWS)
    chosen[:2] = y.argmin() // problem.n, y.argmax() // problem.n
    x, dw, y = x[chosen], dw[chosen], y[chosen]
    z = y[::-1, :, None] * dw[:, None, :] / math.sqrt(h * problem.horizon)
    sizes, reach = sorted({abs(number) for number in numbers if math.isfinite(number)}), 2 * np.abs(y).max()
    # Edges that the run cannot come near are left out: a scheme need not work there.
    for array, limit in ((y, reach), (z, reach / math.sqrt(h))):
        edges = np.array([0.0, *(size for size in sizes if size <= limit)])
        edges = np.concatenate([edges, -edges, edges * (1 + 2**-52), edges * -1.5, edges * 1.5])
        array[_OWN_ROWS:] = edges[_picks(len(edges), array.shape[1:])]
    return Rows(x, dw, problem.on_domain(y), z)


@cache
def _picks(count: int, shape: tuple[int, ...]) -> Array:
    """Each edge in turn for all the entries of a row, and after that mixtures."""
    picks = np.random.default_rng(len(shape)).integers(count, size=(_ROWS - _OWN_ROWS, *shape))
    picks.T[..., :count] = np.arange(min(count, len(picks)))
    return picks


class _Listener:
    """Stands in for the projector: it keeps what it is asked to fit, and answers with given rows."""

    z_follows_features = False

    def __init__(self, rows: Rows) -> None:
        self._rows, self.workspace = rows, Workspace()
        self.heard: list[Array] = []

    def __call__(self, values: Array, before: Sequence[Call] = ()) -> Array:
        if before:
            run(before, len(values))
        self.heard.append(values.copy())
        answer = self._rows.z if values.ndim > 2 else np.concatenate([self._rows.y[1:], self._rows.y[:1]])
        return answer.copy() if answer.shape == values.shape else np.resize(answer, values.shape)


def difference(problem: Problem, scheme: Scheme, t: float, h: float, centre_z: bool, rows: Rows) -> str | None:
    """Where the kernels and NumPy disagree, if they do."""
    fused: Any = _Listener(rows)
    plain: Any = _Listener(rows)
    expected = scheme.step(Driver(problem, rows.x), t, rows.y, h, PlainExpectation(plain, scheme, rows.dw, h, centre_z))
    # Last, so that a scheme with state that nobody watches is left with expired tracers, which cannot mislead.
    with Tape() as tape, closing(tape):
        x, dw, y = (computed(array.view, array.shape) for array in (rows.x, rows.dw, rows.y))
        tracers: Any = scheme.step(Driver(problem, x), t, y, h, FusedExpectation(fused, scheme, centre_z, dw, h))
        for leaf, _ in tape.recipes:  # so that whatever could be fitted is compared
            leaf.array()
        results = [evaluate(v) if isinstance(v, Tracer) else v for v in tracers]
    # Traced values are fitted when they are first read, so their order says nothing.
    pairs = [(value, plain.heard) for value in fused.heard] + [(a, [b]) for a, b in zip(results, expected, strict=True)]
    for value, candidates in pairs:
        fewest = np.arange(_ROWS)
        for candidate in candidates:
            if candidate.shape == value.shape and len(fewest):
                fewest = min(fewest, _differing_rows(value, candidate), key=len)
        if len(fewest):
            return f"its kernel differs from NumPy at t = {t:.4g}, y = {show(rows.y[fewest[0]])}"
    return None


def _differing_rows(value: Array, plain: Array) -> Array:
    same = value == plain
    if not same.all():
        size = np.where(np.isfinite(plain), np.abs(plain), 0.0)
        typical = np.partition(size[:_OWN_ROWS], _OWN_ROWS // 2, axis=0)[_OWN_ROWS // 2]
        same |= (np.abs(value - plain) <= _TOLERANCE * (size + typical)) | (np.isnan(value) & np.isnan(plain))
    return np.flatnonzero(~same.reshape(_ROWS, -1).all(axis=1))
