"""The runs of a work-precision diagram: more steps, and then whichever refinement lowers the error.

The sequence depends on the problem and the scheme alone. A larger budget only lets it go on for longer.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from harness.model.problems.problem import Problem
from harness.solving.engines import MAX_STEPS
from harness.solving.regression.settings import MAX_PATHS, Regression

# A refinement helps if it leaves at most this share of the error. Other paths alone can change it by less.
_HELPS = 0.95
# One that leaves less than this, as halving h does at order ¼, is tried again before the cheaper ones.
_WORTH_REPEATING = 0.85


class Configuration(NamedTuple):
    steps: int
    engine: Regression

    def nominal_seconds(self, problem: Problem) -> float:
        """What the budget counts. It reads no clock, so every machine makes the same runs, and it is never shown."""
        per_path = 6.6e-9 * (1 if problem.has_constant_coefficients else 2) * problem.d * problem.n
        per_function = 4.4e-10 if problem.d == 1 else 2e-9
        return self.steps * (2.6e-4 + self.engine.paths * (per_path + per_function * self.engine.functions(problem)))


def refine(
    problem: Problem,
    first: Sequence[Configuration],
    richer: Callable[[Regression], Regression],
    budget: float,
    target: float,
    error_of: Callable[[Configuration], float | None],
) -> str:
    """Run the `first` cases, then refine the best until it is within `target`, or nothing helps or fits the budget.

    Returns what these runs show about the limit on the error. `error_of` gives None for a run that does not end.
    """
    errors = {case: error_of(case) or math.inf for case in first}
    best, before, helped = first[0], math.inf, "More steps"
    for case in first:
        if errors[case] < _HELPS * errors[best]:
            best, before = case, errors[best]
    while target < errors[best] < math.inf:
        (steps, engine), reached = best, errors[best]
        refinements = {
            Configuration(2 * steps, engine): "More steps",
            Configuration(steps, replace(engine, paths=min(4 * engine.paths, MAX_PATHS))): "More paths",
            Configuration(steps, richer(engine)): "A larger basis",
        }
        refinements.pop(best, None)
        in_turn = sorted(refinements, key=lambda case: (case not in errors, case.nominal_seconds(problem)))
        if reached < _WORTH_REPEATING * before < math.inf:
            in_turn.sort(key=lambda case: refinements[case] != helped)
        seen = f"With {steps:,} steps, {engine.paths:,} paths and {engine.basis} functions it is {reached:.3g}"
        seen += f"; {helped.lower()} brought it down from {before:.3g}." if before < math.inf else "."
        for case in in_turn:
            if case not in errors:
                if case.nominal_seconds(problem) > budget or case.steps > MAX_STEPS:
                    return f"{seen} The next run is beyond the budget."
                errors[case] = error_of(case) or math.inf
            if errors[case] < _HELPS * reached:
                best, before, helped = case, reached, refinements[case]
                break
            seen += f" {refinements[case]} gave {f'{errors[case]:.3g}' if errors[case] < math.inf else 'no result'}."
        else:
            return f"{seen} So no single refinement helps."
    return ""
