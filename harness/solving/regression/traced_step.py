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
    """What a step sees of t_{i+1} when t is a symbol. Its `times` are one symbol, which stands for t_{i+1}."""

    length: float

    @property
    def t(self) -> Any:
        return self.times

    @property
    def h(self) -> float:
        return self.length


def inputs(x: Array, dw: Array, y: Array, later: Later | None) -> dict[Any, Array]:
    """All the arrays that a step can read, by name."""
    arrays: dict[Any, Array] = {"x": x, "dw": dw, "y": y}
    if later:
        arrays["later x"] = later.x
        arrays["later z"] = later.z
        for name, value in later.kept.items():
            arrays["kept", name] = value
    return arrays


class TracedStep:
    """The kernels and fits of one step. `t` is a number or a symbol. Nothing is computed until `run`."""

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
        self._arrays = dict(arrays)
        self._counts = Counts()
        self._next_step_reads_z = later is not None
        with Tape() as self.tape:
            # A leaf looks its array up by name when it is read, so `run` can put in those of another time.
            leaves = {}
            for name, array in self._arrays.items():
                leaves[name] = computed(partial(self._arrays.__getitem__, name), array.shape)
            E = expectation(leaves["dw"], h)
            if later:
                later = self._traced_later(problem, later, leaves, t, h)
            f = Driver(problem, leaves["x"], self._counts)
            y, z, kept = scheme.step_and_keep(f, t, leaves["y"], h, E, later)
            self._y = _in_lasting_memory(y, leaves, E)
            self._z = _in_lasting_memory(z, leaves, E)
            self._kept = {name: _in_lasting_memory(value, leaves, E) for name, value in kept.items()}
        self._expectation = E
        self._traced_counts = dict(vars(self._counts))  # Newton's method adds its own as it runs
        self.programs = frozenset(kernel.flat.program for kernel in self.tape.kernels)

    def _traced_later(self, problem: Problem, later: Later, leaves: Mapping[Any, Any], t: Any, h: float) -> Later:
        """`later`, with leaves in place of its arrays."""
        f = Driver(problem, leaves["later x"], self._counts)
        kept = {name: leaves["kept", name] for name in later.kept}
        if isinstance(t, float):
            return Later(f, leaves["later z"], kept, later.times)
        return _LaterAtAnyTime(f, leaves["later z"], kept, t + h, later.h)

    def run(self, index: int, arrays: Mapping[Any, Array], project: Projector) -> tuple[Slice, Counts]:
        """Take the step on these arrays, and count its work. Z waits until it is read, unless the next step will."""
        self._arrays.update(arrays)
        self._expectation.project = project
        vars(self._counts).update(self._traced_counts)
        self.tape.rewind()

        y = self._y.array()
        kept = {name: value.array() for name, value in self._kept.items()}
        squares = project.squares_of(y)
        if not squares:
            squares = float(np.vdot(y, y))
        if self._next_step_reads_z:
            self._z.array()
        return Slice(index, arrays["x"], y, self._z.array, squares, kept), self._counts


def _in_lasting_memory(result: Any, leaves: Mapping[Any, Any], E: FusedExpectation) -> Any:
    """A result of the step, as a traced array that the next step can still read.

    An array of the workspace lasts for the step that takes it and the next, and is then reused. So a result is computed
    into one, unless it is there already. An input that the scheme returns unchanged is copied too, as it ends a step
    sooner: the paths overwrite x and ΔW at every step, and the later Y is in an array that the step before took.
    """
    is_input = any(result is leaf for leaf in leaves.values())
    if isinstance(result, Stored) and not is_input:  # a fit, say, which is in the workspace already
        return result
    fill: Callable[[Array], Array]
    if isinstance(result, Tracer):
        fill = Fused(result).evaluate
    else:
        fill = partial(_copy, result)
    return computed(lambda: fill(E.project.workspace.take(result.shape)), result.shape)


def _copy(value: Array, out: Array) -> Array:
    out[:] = value
    return out
