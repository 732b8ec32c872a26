"""The questions put to the solver: a bound with given constants, and continuity where a bound is on a derivative."""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from harness.arrays import Array
from harness.checks.proof.script import Answer, Script, Stalled, Unprovable, all_of, decide, number, product
from harness.checks.proof.traced_inputs import sides_of
from harness.checks.proof.translation import Translation
from harness.checks.statements.inequality import Inequality, Inputs, Setting
from harness.checks.statements.points import BASE_OF
from harness.checks.statements.scheme_on_problem import SchemeOnProblem, cached
from harness.checks.statements.times import grid_time
from harness.tracing.expression import Expression, as_meant
from harness.tracing.operations import OPERATIONS, Relaxation

# The solver's resource limits. A vanishing bound has a polynomial of high degree, and needs many steps. With a system,
# or close bounds for a function, a proof comes quickly or not at all, and later steps are far dearer.
_FEW_STEPS, _USUAL_STEPS, _MANY_STEPS = 40_000, 130_000, 500_000
_MOST_UNKNOWNS = 9
_MOST_TERMS = 300
_RANGED = {
    name for name, operation in OPERATIONS.items() if isinstance(operation.smt, Relaxation) and operation.smt.range
}


class Bound(NamedTuple):
    """The constant `factor` × h^−`exponent`."""

    factor: Fraction
    exponent: Fraction = Fraction(0)


class Outcome(NamedTuple):
    """A proof's script, or else a place where the solver says that the bound breaks."""

    script: str
    suspect: Inputs | None = None
    relaxed: tuple[str, ...] = ()


def check_bound(
    tested: SchemeOnProblem, inequality: Inequality, tamed: bool, bound: Bound, title: str, coarse: bool = False
) -> Outcome:
    """Whether left ≤ bound × weight + remainder, with every term defined. Raises `Unprovable`.

    If `coarse`, only the ranges of sin and the like are used.
    """
    translation = _translation(tested, _sides(tested, inequality, tamed), title, bound.exponent, coarse)
    script = _bound_script(translation, bound)
    bounded_closely = translation.relaxed - (_RANGED if coarse else set())
    answer = _decide(
        tested, script, _FEW_STEPS if bounded_closely else _MANY_STEPS if bound.exponent < 0 else _USUAL_STEPS
    )
    suspect = None if answer.holds else _inputs_of(tested, tamed, translation, answer.model)
    return Outcome(script, suspect, tuple(sorted(translation.relaxed)))


def has_coarse_form(tested: SchemeOnProblem, inequality: Inequality, tamed: bool) -> bool:
    return any(term.operation in _RANGED for term in _sides(tested, inequality, tamed).terms)


def _bound_script(translation: Translation, bound: Bound) -> str:
    left, weight, remainder = sides = translation.results()
    excess = left.real if remainder.real == "0.0" else f"(- {left.real} {remainder.real})"
    # The power of h goes on whichever side keeps it out of a denominator.
    power = translation.power_of_h(-abs(bound.exponent))
    small, large = ("1.0", power) if bound.exponent > 0 else (power, "1.0")
    holds = f"(<= {product(excess, small)} {product(number(bound.factor), large, weight.real)})"
    return _finished(translation, all_of(*(side.finite for side in sides), holds))


@cached
def check_continuity(tested: SchemeOnProblem, tamed: bool, moving: str) -> str:
    """The script that shows the driver to be defined everywhere and continuous in one input.

    Every limit of the driver is a value that it takes when tests that tie go either way. So those must all be equal.
    """
    driver = tested.tamed if tamed else tested.plain
    if (expression := driver.expression) is None:
        raise Unprovable(driver.untraced)
    translation = _translation(tested, expression, f"{'f^h' if tamed else 'f'} is continuous in {moving}", Fraction(0))
    values = translation.results()
    has_jumps = any(OPERATIONS[term.operation].jumps for term in expression.terms if term.operands)
    limits = translation.results(free_at_ties_in=moving) if has_jumps else values
    same = (all_of(v.finite, w.finite, f"(= {v.real} {w.real})") for v, w in zip(values, limits, strict=True))
    script = _finished(translation, all_of(*same))
    if not _decide(tested, script).holds:
        raise Unprovable(f"it could not be shown to be continuous in {moving}")
    return script


def _decide(tested: SchemeOnProblem, script: str, limit: int = _USUAL_STEPS) -> Answer:
    try:
        return decide(script, _FEW_STEPS if _stalls(tested) or tested.problem.n > 1 else limit)
    except Stalled:
        _stalls(tested).append(script)
        raise


@cached
def _stalls(tested: SchemeOnProblem) -> list[str]:
    """After one, only the easiest questions are pursued, as the rest tend to stall too."""
    return []


@cached
def _sides(tested: SchemeOnProblem, inequality: Inequality, tamed: bool) -> Expression:
    return sides_of(tested, inequality, tamed)


def _translation(
    tested: SchemeOnProblem, expression: Expression, title: str, exponent: Fraction, coarse: bool = False
) -> Translation:
    if len(expression.terms) > _MOST_TERMS:
        raise Unprovable("its formula is too long for the solver")
    heading = (
        f"{tested.scheme.name} on {tested.problem.name}\n{title}\nThe last assertion denies it, so unsat proves it."
    )
    return Translation(Script(heading), tested.problem, expression, exponent, coarse)


def _finished(translation: Translation, claim: str) -> str:
    if len(translation.script.unknowns) > _MOST_UNKNOWNS:
        raise Unprovable(f"it has {len(translation.script.unknowns)} unknowns, too many for the solver")
    return translation.script.denying(claim)


def _inputs_of(tested: SchemeOnProblem, tamed: bool, translation: Translation, model: dict[str, Fraction]) -> Inputs:
    """The model as inputs, with h and t moved on to the nearest time grid."""
    problem = tested.problem

    def array(name: str, *shape: int) -> Array:
        entries = (min(max(model.get(f"{name}_{k}", 0), -(2**400)), 2**400) for k in range(int(np.prod(shape))))
        return np.array(list(map(float, entries))).reshape(1, *shape)

    points = {"x": array("x", problem.d), "y": problem.on_domain(array("y", problem.n))}
    points["z"] = array("z", problem.n, problem.k)
    for name, base in BASE_OF.items():
        direction = array(name, *points[base].shape[1:])
        direction = direction / np.abs(direction).max() if direction.any() else np.ones_like(direction)
        points[name] = direction * 1e-7 * (1e-3 + np.abs(points[base]).max())
    t = float(model.get("t_0", 0))
    if not tamed:
        return Inputs(tested, None, Setting(t, min(t + 1e-7, problem.horizon)), points)
    inverse_step = model.get("s", Fraction(1)) ** translation.steps.q if translation.steps else Fraction(1)
    h = problem.horizon / min(max(round(as_meant(problem.horizon) * inverse_step), 1), 2**200)
    index = round(t / h)
    return Inputs(tested, h, Setting(grid_time(tested, h, index), grid_time(tested, h, index + 1)), points)
