"""A function of named inputs as one expression, with both sides of every Python `if` on a number followed."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from harness.errors import HarnessError
from harness.tracing.expression import Expression
from harness.tracing.formula import flatten, scalarise
from harness.tracing.refusal import NotTraceable, refuse, tracing
from harness.tracing.shapes import MAX_WIDTH
from harness.tracing.tracer import Stored, Tracer, as_node, branch_chooser, entrywise

PATHS = 4 * MAX_WIDTH + 7  # no small array has this size, and a plain one of this size is not traced
_MOST_BRANCHES = 64
_MOST_DECISIONS = 24  # on one branch; a loop on h would go on for ever


class Untraceable(Exception):
    """The function has no formula. The text says why."""


def trace(function: Callable[..., Any], shapes: Mapping[str, tuple[int, ...]]) -> Expression:
    """The formula that `function` computes. Raises `Untraceable`.

    It is called with an input for each name in `shapes`: a number where the shape is (), else that shape on each path.
    """
    inputs = {name: _symbol(shape) for name, shape in shapes.items()}
    try:
        with np.errstate(all="ignore"):
            value = _Branches(lambda: function(**inputs)).merged(forced=())
            flat = flatten(value)
            formula = scalarise(flat.program)
    except NotTraceable as refusal:
        raise Untraceable(f"this line cannot be traced: {refusal}") from None
    except RecursionError:
        raise Untraceable("its formula is too long") from None
    name_by_id = {id(leaf): name for name, leaf in inputs.items()}
    names = [name_by_id[id(leaf)] for leaf in flat.leaves]
    return Expression.of(formula, names, flat.numbers)


def _symbol(shape: tuple[int, ...]) -> Stored:
    """An input that has no actual numbers behind it."""
    if shape:
        return Stored(refuse, (PATHS, *shape))
    return Stored(refuse, ())


class _Branches:
    """Runs a function once for each way through its `if`s, and joins the results with `where`."""

    def __init__(self, run: Callable[[], Any]) -> None:
        self._run = run
        self._runs = 0

    def merged(self, forced: tuple[bool, ...]) -> Tracer:
        """One formula for all the ways through the function that begin with the answers `forced` to its first `if`s.

        One run answers True to every later `if`. Then each of those, from the last back, gets its False side by
        recursion. So if a run meets the conditions a and b, and returns v, the result is built from the inside out:

            where(a, where(b, v, merged((True, False))), merged((False,)))
        """
        value, conditions = self._follow(forced)
        for depth in reversed(range(len(forced), len(conditions))):
            taken_as_true = (True,) * (depth - len(forced))
            otherwise = self.merged((*forced, *taken_as_true, False))
            value = entrywise("where", conditions[depth], value, otherwise)
        return value

    def _follow(self, forced: tuple[bool, ...]) -> tuple[Tracer, list[Tracer]]:
        """The value of one run, and the conditions that it met. Those beyond the `forced` ones are taken as true."""
        self._runs += 1
        conditions: list[Tracer] = []
        answers: dict[object, bool] = {}  # a condition that is asked again gets the same answer

        def choose(condition: Tracer) -> bool:
            flat = flatten(condition)
            key = (flat.program, tuple(map(id, flat.leaves)), tuple(flat.numbers))
            if key not in answers:
                depth = len(conditions)
                if depth == _MOST_DECISIONS or self._runs > _MOST_BRANCHES:
                    raise NotTraceable
                if depth < len(forced):
                    answers[key] = forced[depth]
                else:
                    answers[key] = True
                conditions.append(condition)
            return answers[key]

        token = branch_chooser.set(choose)
        try:
            with tracing():
                return as_node(self._run()), conditions
        except Exception as error:
            # A guard such as `if h <= 0: raise` leaves the function undefined on that branch.
            cause = error.__cause__ or error
            if conditions and isinstance(cause, ValueError | AssertionError | HarnessError):
                return as_node(math.nan), conditions
            raise Untraceable("its code needs actual numbers, so it cannot be traced to a formula") from None
        finally:
            branch_chooser.reset(token)
