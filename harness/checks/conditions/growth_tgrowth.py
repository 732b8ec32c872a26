"""Growth:       ‖f‖ ≤ K (1 + ‖y‖^m + ‖z‖).
TGrowth:      ‖f^h‖ ≤ K (1 + ‖y‖) + K_z ‖z‖, with K² h and K_z bounded.
TDomination:  ‖f^h‖ ≤ ‖f‖, the last clause of the paper's TGrowth. No proof needs it, so it is a note.
"""

from dataclasses import replace

import numpy as np

from harness.arrays import Array
from harness.checks.conditions.axi import may_lack_moments
from harness.checks.conditions.check import Check, doubt_about_problem, has_constant, on_f, unless_doubted
from harness.checks.conditions.proving import Proof, prove, prove_as_stated
from harness.checks.conditions.reg_treg import reads_z, tamed_regularity_in_z
from harness.checks.search.best_constant import over_steps, violation
from harness.checks.search.counterexamples import failure_at_point, refutation, statement
from harness.checks.search.growing_constant import tamed_constant
from harness.checks.search.other_steps import unusual_steps
from harness.checks.search.sampling import draw
from harness.checks.search.singularities import singularity
from harness.checks.search.switching_surfaces import roots_at
from harness.checks.search.wording import range_searched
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
from harness.model.problems.display import show
from harness.results import Verdict

_SIZE_CODE = "norm({F}(t, y, z))"
# The size of y up to which f^h is called on its own kinks. A run is not likely to go further.
_MODERATE_Y = 2**10
# A step y + h f^h enlarges y once ‖h f^h‖ > 2 ‖y‖. This is well over that, and on such a short step no accident.
_OVERSHOOT = 3
_SHORT_STEP = 2**-10


def _size_against(inputs: Inputs, weight: Array) -> Sides:
    """The sides of ‖F‖ ≤ K × weight, where F is the examined driver."""
    value, rounding = inputs.examined(inputs.y, inputs.z)
    return Sides(left=length(value), weight=weight, rounding=rounding)


def _polynomial_growth(inputs: Inputs) -> Sides:
    return _size_against(inputs, driver_scale(inputs))


def _linear_growth(inputs: Inputs) -> Sides:
    return _size_against(inputs, 1 + length(inputs.y))


def _joint_growth(inputs: Inputs) -> Sides:
    return _size_against(inputs, inputs.step_to(-0.5) * (1 + length(inputs.y)) + length(inputs.z))


POLYNOMIAL_GROWTH = Inequality("K", "‖{F}‖ ≤ K (1 + ‖y‖^m + ‖z‖)", _SIZE_CODE, _polynomial_growth, bounds_growth=True)
LINEAR_GROWTH = Inequality(
    "K", "‖{F}(t, y, 0)‖ ≤ K (1 + ‖y‖)", _SIZE_CODE, _linear_growth, varies=(), bounds_growth=True
)
_LINEAR_GROWTH_FOR_ALL_Z = replace(LINEAR_GROWTH, text="‖{F}‖ ≤ K (1 + ‖y‖)", varies=("z",))
# A bounded C is all that TGrowth asks, however K and K_z share the work.
JOINT_GROWTH = Inequality("C", "‖{F}‖ ≤ C (h^−½ (1 + ‖y‖) + ‖z‖)", _SIZE_CODE, _joint_growth, bounds_growth=True)


def _source_may_lack_moments(case: SchemeOnProblem) -> CheckResult | None:
    """A doubt if the source term f(t, x, 0, 0) grows too fast in x, which a search at typical x cannot see."""
    problem = case.problem

    def source(x: Array) -> Array:
        y = problem.on_domain(np.zeros((len(x), problem.n)))
        z = np.zeros((problem.n, problem.k))
        return problem.f(problem.horizon / 2, x, y, z)

    if "x" in problem.parts.driver.reads and may_lack_moments(problem, source):
        return doubt_about_problem("f(t, x, 0, 0) grows so fast in x that it may lack some moments.")
    return None


def _undefined_at_random(case: SchemeOnProblem, h: float) -> CheckResult | None:
    """A doubt if f^h is not finite at some moderate y where f is.

    Searches drop such points as overflows, but nothing should overflow this near.
    """
    box = Box(min(case.reach / 4, 40), 0)
    points = draw(case, [], box, 512, case.noise("undefined"))
    inputs = AsWritten(case, h, Setting(0.0), points)
    tamed_is_finite = np.isfinite(inputs.examined(inputs.y, inputs.z).value).all(axis=-1)
    f_is_finite = np.isfinite(inputs.untamed(inputs.y, inputs.z).value).all(axis=-1)
    undefined = points["y"][f_is_finite & ~tamed_is_finite]
    if len(undefined) == 0:
        return None
    smallest = undefined[np.argmin(length(undefined))]
    reason = f"f^h is not finite at y = {show(smallest)}, where f is, so it could not be searched there."
    return CheckResult(Verdict.INCONCLUSIVE, reason)


def _undefined_at_roots(case: SchemeOnProblem, h: float) -> CheckResult | None:
    """A doubt if the scheme's code raises an error on a kink or a root of a divisor, or one double to either side.

    A run seldom meets such a 0/0, so it is inconclusive and not an error.
    """
    roots = roots_at(case, h)
    if not roots:
        return None
    moderate = pick(roots.points, np.flatnonzero(length(roots.points["y"]) < _MODERATE_Y))
    if len(moderate["y"]) == 0:
        return None
    for towards in (-np.inf, moderate["y"], np.inf):
        y = case.problem.on_domain(np.nextafter(moderate["y"], towards))
        try:
            case.tamed.as_written(0.0, h, moderate["x"], y, 0 * moderate["z"])
        except PluginError as error:
            return CheckResult(Verdict.INCONCLUSIVE, str(error))
    return None


@cached
def tamed_growth(case: SchemeOnProblem) -> CheckResult:
    """Judge TGrowth: first the growth in y at z = 0, and then, if f^h reads z, the growth in z."""
    in_y = tamed_constant(case, LINEAR_GROWTH, 0.5, "y")
    if in_y.passed:
        for find_doubt in (_undefined_at_random, _undefined_at_roots):
            doubt = find_doubt(case, case.step(6))
            if doubt is not None:
                return unless_doubted(in_y, doubt)
    if in_y.failed or not reads_z(case):
        return in_y
    return _with_growth_in_z(case, in_y)


def _with_growth_in_z(case: SchemeOnProblem, in_y: CheckResult) -> CheckResult:
    """Extend the result at z = 0 to all z, in the simplest way that works: K_z = L_z, K_z = 0, or a joint bound."""
    if tamed_regularity_in_z(case).passed:
        return in_y.but(reason=f"{in_y.reason} K_z stays bounded.")
    if in_y.passed:
        without_K_z = tamed_constant(case, _LINEAR_GROWTH_FOR_ALL_Z, 0.5)
        if without_K_z.passed:
            return without_K_z.but(reason=f"With K_z = 0, {without_K_z.reason}")
    joint = tamed_constant(case, JOINT_GROWTH, 0.0)
    if in_y.passed or joint.failed:
        return joint.but(reason=f"In {statement(JOINT_GROWTH, 1.0)}: {joint.reason}")
    return in_y


def step_without_a_constant(case: SchemeOnProblem) -> float | None:
    """An h at which a taming has been seen to have no K at all, or None."""
    if not case.is_taming:
        return None
    result = tamed_growth(case)
    if result.counterexample and result.exponent == np.inf:
        return float(result.counterexample.inputs["h"])
    return None


def overshooting_step(case: SchemeOnProblem) -> float | None:
    """A short h at which h f^h has been seen to be well over twice y, so that the step enlarges y. Or None."""
    curve = over_steps(case, LINEAR_GROWTH, 0.5).curve()
    for h, K in zip(curve.h, curve.values, strict=True):
        if h < _SHORT_STEP and K * h > _OVERSHOOT:
            return h
    return None


def beside_a_pole(remainder: Inequality, case: SchemeOnProblem, h: float, setting: Setting) -> CheckResult:
    """Refute an inequality with a polynomial remainder if f^h has a pole at this step and time. Otherwise it passes."""
    approach = singularity(case, LINEAR_GROWTH, "y", h, setting)
    if not approach:
        return CheckResult(Verdict.PASS, "")
    near = approach[len(approach) * 2 // 3]  # close to the pole, but not as close as doubles allow
    # An inequality on pairs needs a second y well away. A unit step against f^h makes ⟨δy, δf^h⟩ large and positive.
    value = near.examined(near.y, near.z).value
    pair = near.points | {"dy": -value / length(value)}
    points = {name: pair[name] for name in ("x", "y", *remainder.varies)}
    meaning = f"f^h has a pole at N = {case.steps(h)}, which no remainder can cover."
    return failure_at_point(remainder, replace(near, points=points), meaning, "y")


def _prove_tamed_growth(case: SchemeOnProblem) -> Proof:
    """Prove TGrowth: as a joint bound in y and z if f^h reads z, and otherwise with K alone."""
    if reads_z(case):
        return prove(case, JOINT_GROWTH, limit=0.0)
    return prove(case, _LINEAR_GROWTH_FOR_ALL_Z, limit=0.5)


GROWTH = on_f("Growth", "f grows at most like ‖y‖^m and ‖z‖", POLYNOMIAL_GROWTH, "y", _source_may_lack_moments)
TGROWTH = Check(
    "TGrowth",
    "f^h grows linearly, with K² h bounded",
    tamed_growth,
    about="f^h",
    rests_on=(GROWTH,),
    needed_by="taming",
    proof=_prove_tamed_growth,
    at_one_step=has_constant(LINEAR_GROWTH, "y"),
)


def _domination(inputs: Inputs) -> Sides:
    """‖f^h‖ ≤ ‖f‖, with any excess measured against the size that f may have."""
    plain, tamed, unresolved = compared_with_f(inputs)
    return Sides(left=length(tamed), weight=driver_scale(inputs), rounding=unresolved, remainder=length(plain))


DOMINATION = Inequality("", "‖{F}‖ ≤ ‖f‖", _SIZE_CODE, _domination)


@cached
def domination(case: SchemeOnProblem) -> CheckResult:
    """Judge TDomination, by a search for one input at which the taming enlarges the driver."""
    box = case.box()
    steps = [case.step(octave) for octave in case.octaves[:14]]
    searched = range_searched(case, box, steps[-1])
    inputs = violation(case, DOMINATION, [*steps, *unusual_steps(case)], box)
    if inputs is None:
        return CheckResult(Verdict.PASS, "‖f^h‖ ≤ ‖f‖ everywhere searched.", searched=searched)
    meaning = "The taming enlarges the driver here. The proofs need only a polynomial bound on f^h."
    return refutation(DOMINATION, inputs, 0.0, meaning, searched=searched)


TDOMINATION = Check(
    "TDomination",
    "‖f^h‖ ≤ ‖f‖",
    domination,
    about="f^h",
    note=True,
    proof=lambda case: prove_as_stated(case, DOMINATION),
)
