"""Growth:       ‖f‖ ≤ K (1 + ‖y‖^m + ‖z‖).
TGrowth:      ‖f^h‖ ≤ K (1 + ‖y‖) + K_z ‖z‖, with K² h and K_z bounded.
TDomination:  ‖f^h‖ ≤ ‖f‖, the last clause of the paper's TGrowth. No proof needs it, so it is a note.
"""

import dataclasses

import numpy as np

from harness.arrays import Array
from harness.checks.conditions.axi import may_lack_moments
from harness.checks.conditions.check import Check, has_constant, on_f
from harness.checks.conditions.proving import Proof, prove, prove_as_stated
from harness.checks.conditions.reg_treg import reads_z, tamed_regularity_in_z
from harness.checks.search.best_constant import over_steps, violation
from harness.checks.search.counterexamples import refutation, statement
from harness.checks.search.other_steps import unusual_steps
from harness.checks.search.sampling import draw
from harness.checks.search.singularities import singularity
from harness.checks.search.switching_surfaces import roots_at
from harness.checks.search.verdicts import halved, range_searched, tamed_constant
from harness.checks.statements.inequality import (
    AsWritten,
    Inequality,
    Inputs,
    Setting,
    Sides,
    compared_with_f,
    driver_scale,
)
from harness.checks.statements.outcome import CheckResult
from harness.checks.statements.points import Box, length, pick
from harness.checks.statements.scheme_on_problem import SchemeOnProblem, cached
from harness.errors import PluginError
from harness.model.problems.problem import show
from harness.results import Verdict

_SIZE = "norm({F}(t, y, z))"


def _size_against(inputs: Inputs, weight: Array) -> Sides:
    value, rounding = inputs.examined(inputs.y, inputs.z)
    return Sides(length(value), weight, rounding)


POLYNOMIAL_GROWTH = Inequality(
    "K", "‖{F}‖ ≤ K (1 + ‖y‖^m + ‖z‖)", _SIZE, lambda inputs: _size_against(inputs, driver_scale(inputs))
)
LINEAR_GROWTH = Inequality(
    "K", "‖{F}(t, y, 0)‖ ≤ K (1 + ‖y‖)", _SIZE, lambda inputs: _size_against(inputs, 1 + length(inputs.y)), ()
)


def _wild_source(tested: SchemeOnProblem) -> str | None:
    problem = tested.problem

    def source(x: Array) -> Array:
        y = problem.on_domain(np.zeros((len(x), problem.n)))
        return problem.f(problem.horizon / 2, x, y, np.zeros((problem.n, problem.k)))

    wild = "x" in problem.parts.driver.reads and may_lack_moments(problem, source)
    return "f(t, x, 0, 0) grows so fast in x that it may lack some moments." if wild else None


def _joint_growth(inputs: Inputs) -> Sides:
    return _size_against(inputs, inputs.step_to(-0.5) * (1 + length(inputs.y)) + length(inputs.z))


# A bounded C is all that TGrowth asks, however K and K_z share the work.
JOINT_GROWTH = Inequality("C", "‖{F}‖ ≤ C (h^−½ (1 + ‖y‖) + ‖z‖)", _SIZE, _joint_growth)
_WHATEVER_Z = dataclasses.replace(LINEAR_GROWTH, text="‖{F}‖ ≤ K (1 + ‖y‖)", varies=("z",))


def _where_undefined(tested: SchemeOnProblem) -> str | None:
    """Searches drop such points as overflows, but nothing should overflow this near."""
    points = draw(tested, [], Box(min(tested.reach / 4, 40), 0), 512, tested.noise("undefined"))
    inputs = AsWritten(tested, tested.step(6), Setting(0.0), points)
    tamed, plain = (np.isfinite(f(inputs.y, inputs.z).value).all(axis=-1) for f in (inputs.examined, inputs.untamed))
    if len(lost := points["y"][plain & ~tamed]):
        where = show(lost[np.argmin(length(lost))])
        return f"f^h is not finite at y = {where}, where f is, so it could not be searched there."
    # A run seldom meets a 0/0 where a divisor vanishes, so that too is inconclusive and not an error.
    roots = roots_at(tested, inputs.h)
    near = pick(roots.points, np.flatnonzero(length(roots.points["y"]) < 2**10)) if roots else points
    for towards in (-np.inf, near["y"], np.inf) if roots and len(near["y"]) else ():
        y = tested.problem.on_domain(np.nextafter(near["y"], towards))
        try:
            tested.tamed.as_written(0.0, inputs.h, near["x"], y, 0 * near["z"])
        except PluginError as error:
            return str(error)
    return None


@cached
def tamed_growth(tested: SchemeOnProblem) -> CheckResult:
    in_y = tamed_constant(tested, LINEAR_GROWTH, 0.5, "y")
    if in_y.passed and (lost := _where_undefined(tested)):
        return in_y.but(verdict=Verdict.INCONCLUSIVE, reason=lost)
    if in_y.failed or not reads_z(tested):
        return in_y
    if tamed_regularity_in_z(tested).passed:  # then K_z = L_z serves
        return in_y.but(reason=f"{in_y.reason} K_z stays bounded.")
    if in_y.passed and (alone := tamed_constant(tested, _WHATEVER_Z, 0.5)).passed:
        return alone.but(reason=f"With K_z = 0, {alone.reason}")
    joint = tamed_constant(tested, JOINT_GROWTH, 0.0)
    both = joint.but(reason=f"In {statement(JOINT_GROWTH, 1.0)}: {joint.reason}")
    return both if in_y.passed or joint.failed else in_y


def step_without_a_constant(tested: SchemeOnProblem) -> float | None:
    """An h at which a taming has been seen to have no K at all."""
    if not tested.is_taming:
        return None
    found = tamed_growth(tested)
    return float(found.counterexample.inputs["h"]) if found.counterexample and found.exponent == np.inf else None


def beside_a_pole(remainder: Inequality, tested: SchemeOnProblem, h: float, setting: Setting) -> CheckResult:
    """No polynomial remainder covers a pole. For a pair, it shows with one value close to it and one well away."""
    if not (closer := singularity(tested, LINEAR_GROWTH, "y", h, setting)):
        return CheckResult(Verdict.PASS, "")
    near = closer[len(closer) * 2 // 3]
    value = near.examined(near.y, near.z).value
    points = near.points | {"dy": -value / length(value)}
    inputs = dataclasses.replace(near, points={name: points[name] for name in ("x", "y", *remainder.varies)})
    return halved(remainder, inputs, f"f^h has a pole at N = {tested.steps(h)}, which no remainder can cover.", "y")


def overshooting_step(tested: SchemeOnProblem) -> float | None:
    """A short h at which h f^h has been seen to be well over twice y, so that the step enlarges y."""
    curve = over_steps(tested, LINEAR_GROWTH, 0.5).curve()
    return next((h for h, K in zip(curve.h, curve.values, strict=True) if h < 2**-10 and K * h > 3), None)


def _prove_tamed_growth(tested: SchemeOnProblem) -> Proof:
    return prove(tested, JOINT_GROWTH, 0.0) if reads_z(tested) else prove(tested, _WHATEVER_Z, 0.5)


GROWTH = on_f("Growth", "f grows at most like ‖y‖^m and ‖z‖", POLYNOMIAL_GROWTH, "y", _wild_source)
TGROWTH = Check(
    "TGrowth",
    "f^h grows linearly, with K² h bounded",
    tamed_growth,
    "f^h",
    (GROWTH,),
    needed_by="taming",
    proof=_prove_tamed_growth,
    at_one_step=has_constant(LINEAR_GROWTH, "y"),
)


def _domination(inputs: Inputs) -> Sides:
    plain, tamed, unresolved = compared_with_f(inputs)
    return Sides(length(tamed), driver_scale(inputs), unresolved, length(plain))


DOMINATION = Inequality("", "‖{F}‖ ≤ ‖f‖", _SIZE, _domination)


@cached
def domination(tested: SchemeOnProblem) -> CheckResult:
    box = tested.box()
    octaves = tested.octaves[:14]
    searched = range_searched(tested, box, tested.step(octaves[-1]))
    if inputs := violation(tested, DOMINATION, [*map(tested.step, octaves), *unusual_steps(tested)], box):
        meaning = "The taming enlarges the driver here. The proofs need only a polynomial bound on f^h."
        return refutation(DOMINATION, inputs, 0.0, meaning, searched=searched)
    return CheckResult(Verdict.PASS, "‖f^h‖ ≤ ‖f‖ everywhere searched.", searched=searched)


TDOMINATION = Check(
    "TDomination", "‖f^h‖ ≤ ‖f‖", domination, "f^h", note=True, proof=lambda tested: prove_as_stated(tested, DOMINATION)
)
