"""Growth:   ‖f‖ ≤ K (1 + ‖y‖^m + ‖z‖).
TGrowth:  ‖f^h‖ ≤ K (1 + ‖y‖) + K_z ‖z‖, with K² h and K_z bounded.
"""

import dataclasses
from fractions import Fraction

import numpy as np

from harness.arrays import Array
from harness.checks.conditions.axi import may_lack_moments
from harness.checks.conditions.check import Check
from harness.checks.conditions.proving import Proof, constant_text, prove
from harness.checks.conditions.reg_treg import reads_z, tamed_regularity_in_z
from harness.checks.conditions.slope_in_x import unless_warned
from harness.checks.proof.obligations import Bound
from harness.checks.search.constant_series import over_steps
from harness.checks.search.counterexamples import statement
from harness.checks.search.every_step import tamed_constant
from harness.checks.search.one_series import finite, halved
from harness.checks.search.sampling import draw
from harness.checks.search.singularities import singularity
from harness.checks.search.switching_surfaces import roots_at
from harness.checks.statements.inequality import (
    SIZE_CODE,
    AsWritten,
    Inequality,
    Inputs,
    Setting,
    Sides,
    driver_scale,
    size_against,
)
from harness.checks.statements.outcome import CheckResult
from harness.checks.statements.points import Box, length, pick
from harness.checks.statements.scheme_on_problem import SchemeOnProblem, cached
from harness.errors import PluginError
from harness.model.problems.problem import show
from harness.results import Verdict

POLYNOMIAL_GROWTH = Inequality(
    "K",
    "‖{F}‖ ≤ K (1 + ‖y‖^m + ‖z‖)",
    SIZE_CODE,
    lambda inputs: size_against(inputs, driver_scale(inputs)),
)
LINEAR_GROWTH = Inequality(
    "K", "‖{F}(t, y, 0)‖ ≤ K (1 + ‖y‖)", SIZE_CODE, lambda inputs: size_against(inputs, 1 + length(inputs.y)), ()
)
GROWTH_IN_Z = Inequality(
    "K_z", "‖{F}‖ ≤ K (1 + ‖y‖) + K_z ‖z‖", SIZE_CODE, lambda inputs: size_against(inputs, length(inputs.z))
)


@cached
def growth(tested: SchemeOnProblem) -> CheckResult:
    problem = tested.problem

    def source(x: Array) -> Array:
        y = problem.on_domain(np.zeros((len(x), problem.n)))
        return problem.f(problem.horizon / 2, x, y, np.zeros((problem.n, problem.k)))

    wild = "x" in problem.parts.driver.reads and may_lack_moments(problem, source)
    warning = "f(t, x, 0, 0) grows so fast in x that it may lack some moments." if wild else None
    return unless_warned(finite(tested, POLYNOMIAL_GROWTH, None, "y"), warning)


def _joint_growth(inputs: Inputs) -> Sides:
    return size_against(inputs, inputs.step_to(-0.5) * (1 + length(inputs.y)) + length(inputs.z))


# A bounded C is all that TGrowth asks, however K and K_z share the work.
JOINT_GROWTH = LEFT_FOR_Z = Inequality("C", "‖{F}‖ ≤ C (h^−½ (1 + ‖y‖) + ‖z‖)", SIZE_CODE, _joint_growth)
_WHATEVER_Z = dataclasses.replace(LINEAR_GROWTH, text="‖{F}‖ ≤ K (1 + ‖y‖)", varies=("z",))


def _where_undefined(tested: SchemeOnProblem) -> str | None:
    """Searches drop such points as overflows, but nothing should overflow this near."""
    points = draw(tested, [], Box(min(tested.reach / 4, 40), 0), 512, tested.noise("undefined"))
    inputs = AsWritten(tested, tested.step(6), Setting(0.0), points)
    tamed, plain = (np.isfinite(f(inputs.y, inputs.z).value).all(axis=-1) for f in (inputs.examined, inputs.untamed))
    lost = points["y"][plain & ~tamed]
    if not len(lost):
        return None
    where = show(lost[np.argmin(length(lost))])
    return f"f^h is not finite at y = {where}, where f is, so it could not be searched there."


def _lost_on_a_switch(tested: SchemeOnProblem) -> str | None:
    """Such as 0/0 where a divisor vanishes. A run seldom meets such a point, so it is inconclusive and not an error."""
    if (roots := roots_at(tested, tested.step(6))) is None:
        return None
    near = pick(roots.points, np.flatnonzero(length(roots.points["y"]) < 2**10))
    for towards in (-np.inf, near["y"], np.inf) if len(near["y"]) else ():
        y = tested.problem.on_domain(np.nextafter(near["y"], towards))
        try:
            AsWritten(tested, tested.step(6), Setting(0.0), near | {"y": y}).examined(y, 0 * near["z"])
        except PluginError as error:
            return str(error)
    return None


@cached
def tamed_growth(tested: SchemeOnProblem) -> CheckResult:
    in_y = tamed_constant(tested, LINEAR_GROWTH, 0.5, "y")
    if in_y.passed and (lost := _where_undefined(tested) or _lost_on_a_switch(tested)):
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
    if not (closer := singularity(tested, LINEAR_GROWTH, "y", h, setting.t)):
        return CheckResult(Verdict.PASS, "")
    near = closer[len(closer) * 2 // 3]
    value = near.examined(near.y, near.z).value
    points = near.points | {"dy": -value / length(value)}
    inputs = dataclasses.replace(near, points={name: points[name] for name in ("x", "y", *remainder.varies)})
    return halved(remainder, inputs, f"f^h has a pole at N = {tested.steps(h)}, which no remainder can cover.", "y")


def overshooting_step(tested: SchemeOnProblem) -> float | None:
    """A short h at which h f^h has been seen to be well over twice y, so that the step enlarges y."""
    found = over_steps(tested, LINEAR_GROWTH, 0.5).found.values()
    return next(
        (best.inputs.step for best in found if best.inputs.step < 2**-10 and best.value * best.inputs.step > 3), None
    )


def _prove_tamed_growth(tested: SchemeOnProblem) -> Proof:
    """First at z = 0. Where z counts, twice that K then leaves a bounded K_z."""
    if not reads_z(tested):
        return prove(
            tested, dataclasses.replace(LINEAR_GROWTH, text="‖{F}‖ ≤ K (1 + ‖y‖)"), 0.5, searched_as=LINEAR_GROWTH
        )
    factor, exponent = prove(tested, LINEAR_GROWTH, 0.5).bound[:2]
    K = Bound(2 * max(factor, Fraction(1)), exponent)

    def sides(inputs: Inputs) -> Sides:
        taken = float(K.factor) * inputs.step_to(-float(K.exponent)) * (1 + length(inputs.y))
        return GROWTH_IN_Z.sides(inputs)._replace(remainder=taken)

    text = GROWTH_IN_Z.text.replace("K ", f"{constant_text(K)} ", 1)
    return prove(tested, dataclasses.replace(GROWTH_IN_Z, text=text, sides=sides), 0.0, searched_as=JOINT_GROWTH)


GROWTH = Check(
    "Growth",
    "f grows at most like ‖y‖^m and ‖z‖",
    growth,
    "f",
    needed_by="all",
    proof=lambda tested: prove(tested, POLYNOMIAL_GROWTH, None, best=growth(tested).constant),
)
TGROWTH = Check(
    "TGrowth",
    "f^h grows linearly, with K² h bounded",
    tamed_growth,
    "f^h",
    (GROWTH,),
    needed_by="taming",
    proof=_prove_tamed_growth,
    at_one_step=lambda tested, h, setting: finite(tested, LINEAR_GROWTH, h, "y", setting),
)
