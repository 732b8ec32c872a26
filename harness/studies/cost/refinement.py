"""The search of a cost study: refine the steps, the paths or the basis, for as long as the error falls."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

from harness.model.problems.problem import Problem
from harness.solving.engine import MAX_PATHS, PathEngine
from harness.solving.step_counts import MAX_STEPS

# A refinement helps if it leaves at most this share of the error. Other paths alone can change it by less.
_HELPS = 0.95
# One that leaves less than this, as halving h does at order ¼, is tried again before the cheaper ones.
_WORTH_REPEATING = 0.85


class Configuration(NamedTuple):
    """The settings of one run."""

    steps: int
    engine: PathEngine

    def nominal_seconds(self, problem: Problem) -> float:
        """What the budget counts. It reads no clock, so every machine makes the same runs, and it is never shown."""
        return self.engine.run_seconds(problem, self.steps)


class _Refinement(Enum):
    """The ways to refine a run, with the words for each."""

    STEPS = "More steps"
    PATHS = "More paths"
    BASIS = "A larger basis"


@dataclass(frozen=True)
class _Best:
    """The best run so far, and the refinement that led to it from a run with `previous_error`, if that is finite."""

    case: Configuration
    error: float
    previous_error: float = math.inf
    refinement: _Refinement = _Refinement.STEPS

    @property
    def is_worth_repeating(self) -> bool:
        return self.error < _WORTH_REPEATING * self.previous_error < math.inf


def refine(
    problem: Problem,
    first: Sequence[Configuration],
    richer: Callable[[PathEngine], PathEngine],
    budget: float,
    target: float,
    error_of: Callable[[Configuration], float | None],
) -> str:
    """Run the `first` cases, then refine the best until it is within `target`, or nothing helps or fits the budget.

    Returns what these runs show about the limit on the error. `error_of` gives None for a run that does not end.
    """
    errors = {case: error_of(case) or math.inf for case in first}
    best = _Best(first[0], errors[first[0]])
    for case in first:
        if errors[case] < _HELPS * best.error:
            best = _Best(case, errors[case], previous_error=best.error)

    while target < best.error < math.inf:
        refinements = _refinements(best.case, richer)
        # Runs that were made already cost nothing, and come first.
        in_turn = sorted(refinements, key=lambda case: (case not in errors, case.nominal_seconds(problem)))
        if best.is_worth_repeating:
            in_turn.sort(key=lambda case: refinements[case] is not best.refinement)

        unhelpful: dict[_Refinement, float] = {}
        for case in in_turn:
            if case not in errors:
                if case.nominal_seconds(problem) > budget or case.steps > MAX_STEPS:
                    return f"{_account(best, unhelpful)} The next run is beyond the budget."
                errors[case] = error_of(case) or math.inf
            if errors[case] < _HELPS * best.error:
                best = _Best(case, errors[case], best.error, refinements[case])
                break
            unhelpful[refinements[case]] = errors[case]
        else:
            return f"{_account(best, unhelpful)} So no single refinement helps."
    return ""


def _refinements(case: Configuration, richer: Callable[[PathEngine], PathEngine]) -> dict[Configuration, _Refinement]:
    """The runs that refine `case` in one way each. Paths or a basis that can grow no further give none."""
    steps, engine = case
    more_paths = engine.with_settings(paths=min(4 * engine.paths, MAX_PATHS))
    refinements = {
        Configuration(2 * steps, engine): _Refinement.STEPS,
        Configuration(steps, more_paths): _Refinement.PATHS,
        Configuration(steps, richer(engine)): _Refinement.BASIS,
    }
    refinements.pop(case, None)
    return refinements


def _account(best: _Best, unhelpful: dict[_Refinement, float]) -> str:
    """The best run in words, with the errors of the refinements of it that did not help."""
    steps, engine = best.case
    words = f"With {steps:,} steps, {engine.paths:,} paths and {engine.basis} functions it is {best.error:.3g}"
    if best.previous_error < math.inf:
        words += f"; {best.refinement.value.lower()} brought it down from {best.previous_error:.3g}"
    words += "."
    for refinement, error in unhelpful.items():
        if error < math.inf:
            words += f" {refinement.value} gave {error:.3g}."
        else:
            words += f" {refinement.value} gave no result."
    return words
