"""A scheme's step, traced once and then run on the arrays of each time.

It serves all steps of one length if a symbol for t gives the same trace: then no kernel reads t and no branch
asks for it. Any other step is traced at each time, so that its arithmetic on t stays Python's own.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.model.problems.problem import Problem
from harness.model.schemes.driver import Counts, Driver
from harness.model.schemes.later import Later
from harness.model.schemes.scheme import Scheme
from harness.solving.backward import Slice
from harness.solving.compiler.fusion import Fused, Tape, computed
from harness.solving.regression.expectation import FusedExpectation
from harness.solving.regression.projections.projector import Projector
from harness.tracing.tracer import Stored, Tracer


@dataclass(frozen=True)
class _LaterAtAnyTime(Later):
    """Its `times` are one symbol, which stands for t_{i+1}."""

    length: float

    @property
    def t(self) -> Any:
        return self.times

    @property
    def h(self) -> float:
        return self.length


def inputs(x: Array, dw: Array, y: Array, later: Later | None) -> dict[Any, Array]:
    """All the arrays that a step can read."""
    kept = {("kept", name): value for name, value in later.kept.items()} if later else {}
    return {"x": x, "dw": dw, "y": y} | ({"later x": later.x, "later z": later.z} if later else {}) | kept


class TracedStep:
    """`t` is a number or a symbol. Nothing is computed until `run`."""

    def __init__(
        self,
        problem: Problem,
        scheme: Scheme,
        h: float,
        arrays: Mapping[Any, Array],
        later: Later | None,
        expectation: Callable[[Tracer, float], FusedExpectation],
        t: Any,
    ) -> None:
        self._arrays = given = dict(arrays)
        self._counts, self._all_at_once = Counts(), later is not None
        with Tape() as self.tape:
            leaves = {name: computed(partial(given.__getitem__, name), array.shape) for name, array in given.items()}
            self._expectation = E = expectation(leaves["dw"], h)
            if later:
                handed_on = {name: leaves["kept", name] for name in later.kept}
                parts = Driver(problem, leaves["later x"], self._counts), leaves["later z"], handed_on
                later = Later(*parts, later.times) if isinstance(t, float) else _LaterAtAnyTime(*parts, t + h, later.h)
            y, z, kept = scheme.step_and_keep(Driver(problem, leaves["x"], self._counts), t, leaves["y"], h, E, later)

            def result(value: Any) -> Any:
                """In memory that lasts through the next step, as that of the inputs does not."""
                fill = Fused(value).evaluate if isinstance(value, Tracer) else partial(_copy, value)
                if isinstance(value, Stored) and all(value is not leaf for leaf in leaves.values()):
                    return value
                return computed(lambda: fill(E.project.workspace.take(value.shape)), value.shape)

            self._y, self._z, self._kept = result(y), result(z), {name: result(value) for name, value in kept.items()}
        self._traced_counts = dict(vars(self._counts))  # Newton's method adds its own as it runs
        self.programs = frozenset(kernel.flat[0] for kernel in self.tape.kernels)

    def run(self, index: int, arrays: Mapping[Any, Array], project: Projector) -> tuple[Slice, Counts]:
        """Z waits until it is read, unless the next step will read it."""
        self._arrays.update(arrays)
        self._expectation.project = project
        vars(self._counts).update(self._traced_counts)
        self.tape.rewind()
        y, kept = self._y.array(), {name: value.array() for name, value in self._kept.items()}
        squares = project.squares_of(y) or float(np.vdot(y, y))
        if self._all_at_once:
            self._z.array()
        return Slice(index, arrays["x"], y, self._z.array, squares, kept), self._counts


def _copy(value: Array, out: Array) -> Array:
    out[:] = value
    return out
