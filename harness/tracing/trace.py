"""A function of named inputs as one expression, with both sides of every Python `if` on a number followed."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from harness.errors import HarnessError
from harness.tracing.expression import Expression
from harness.tracing.formula import flatten, scalarise
from harness.tracing.refusal import NotTraceable, refuse, tracing
from harness.tracing.tracer import MAX_WIDTH, Stored, Tracer, as_node, branch_chooser, entrywise

PATHS = 4 * MAX_WIDTH + 7  # no small array has this size, and a plain one of this size is not traced
_MOST_BRANCHES = 64
_MOST_DECISIONS = 24  # on one branch; a loop on h would go on for ever


class Untraceable(Exception):
    """Its text says why."""


def trace(function: Callable[..., Any], shapes: Mapping[str, tuple[int, ...]]) -> Expression:
    """Call `function` with an input for each name: a number where the shape is (), else that shape on each path."""
    inputs = {name: Stored(refuse, (PATHS, *shape) if shape else ()) for name, shape in shapes.items()}
    try:
        with np.errstate(all="ignore"):
            program, leaves, numbers = flatten(_Branches(lambda: function(**inputs)).merged(()))
            formula = scalarise(program)
    except NotTraceable as refusal:
        raise Untraceable(f"this line cannot be traced: {refusal}") from None
    except RecursionError:
        raise Untraceable("its formula is too long") from None
    names = {id(leaf): name for name, leaf in inputs.items()}
    return Expression.of(formula, [names[id(leaf)] for leaf in leaves], numbers)


class _Branches:
    """Runs the function once for each way through its `if`s."""

    def __init__(self, run: Callable[[], Any]) -> None:
        self._run, self._runs = run, 0

    def merged(self, forced: tuple[bool, ...]) -> Tracer:
        """The value wherever the first conditions come out as `forced`."""
        value, conditions = self._follow(forced)
        for depth in reversed(range(len(forced), len(conditions))):
            otherwise = self.merged((*forced, *[True] * (depth - len(forced)), False))
            value = entrywise("where", conditions[depth], value, otherwise)
        return value

    def _follow(self, forced: tuple[bool, ...]) -> tuple[Tracer, list[Tracer]]:
        """One run, in which conditions beyond the `forced` ones are true."""
        self._runs += 1
        conditions: list[Tracer] = []
        answers: dict[object, bool] = {}

        def choose(condition: Tracer) -> bool:
            program, leaves, numbers = flatten(condition)
            key = program, tuple(map(id, leaves)), tuple(numbers)
            if key not in answers:
                if len(conditions) == _MOST_DECISIONS or self._runs > _MOST_BRANCHES:
                    raise NotTraceable
                answers[key] = forced[len(conditions)] if len(conditions) < len(forced) else True
                conditions.append(condition)
            return answers[key]

        token = branch_chooser.set(choose)
        try:
            with tracing():
                return as_node(self._run()), conditions
        except Exception as error:
            # A guard such as `if h <= 0: raise` leaves the function undefined on that branch.
            if conditions and isinstance(error.__cause__ or error, ValueError | AssertionError | HarnessError):
                return as_node(math.nan), conditions
            raise Untraceable("its code needs actual numbers, so it cannot be traced to a formula") from None
        finally:
            branch_chooser.reset(token)
