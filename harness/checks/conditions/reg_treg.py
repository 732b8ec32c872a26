"""Reg:   ‖f(t2, y, z2) − f(t, y, z)‖ ≤ L_t |t2 − t|^½ + L_z ‖z2 − z‖.
TReg:  the same for f^h, with L_t and L_z bounded.
"""

import math
from collections.abc import Sequence
from itertools import pairwise

from harness.checks.conditions.check import Check, unless_warned
from harness.checks.conditions.proving import Proof, prove
from harness.checks.conditions.slope_in_x import for_every_x, grows_with_x
from harness.checks.search.best_constant import best_constant, constant_at
from harness.checks.search.singularities import singularity
from harness.checks.search.trend import NEGLIGIBLE
from harness.checks.search.verdicts import finite, halved, range_searched, tamed_constant
from harness.checks.statements.arithmetic import Time
from harness.checks.statements.inequality import Inequality, Inputs, Setting, Sides
from harness.checks.statements.outcome import CheckResult, worst_of
from harness.checks.statements.points import length
from harness.checks.statements.scheme_on_problem import SchemeOnProblem, cached
from harness.checks.statements.times import grid_time, times_at
from harness.results import Verdict


def _lipschitz_in_z(inputs: Inputs) -> Sides:
    change, rounding = inputs.change_in("z")
    return Sides(length(change), length(inputs.dz), rounding)


def _holder_in_t(inputs: Inputs) -> Sides:
    change, rounding = inputs.change_in("t")
    return Sides(length(change), inputs.root_of_time_gap, rounding)


def _pairs_of_times(tested: SchemeOnProblem, h: float | None) -> Sequence[Setting]:
    """Long and short gaps, and gaps that shrink with h, where a term such as sin(t/h) shows."""
    times, horizon = sorted(times_at(tested, h)), tested.problem.horizon
    early: list[Time] = [horizon / 8, horizon / 32, horizon / 256]
    if h is not None:
        indices = (*(int(t / h) for t in early), 1, math.isqrt(tested.steps(h)))
        early = [grid_time(tested, h, index) for index in indices]
    pairs = dict.fromkeys([*pairwise(times), *((times[0], t) for t in (times[-1], *early))])
    return [Setting(*pair) for pair in pairs if pair[0] != pair[1]] or [Setting(0.0, horizon / 2)]


LIPSCHITZ_IN_Z = Inequality(
    "L_z", "‖{F}(z2) − {F}(z)‖ ≤ L_z ‖z2 − z‖", "norm({F}(t, y, z2) - {F}(t, y, z))", _lipschitz_in_z, ("z", "dz")
)
HOLDER_IN_T = Inequality(
    "L_t",
    "‖{F}(t2) − {F}(t)‖ ≤ L_t |t2 − t|^½",
    "norm({F}(t2, y, z) - {F}(t, y, z))",
    _holder_in_t,
    settings=_pairs_of_times,
)


@cached
def regularity_in_z(tested: SchemeOnProblem) -> CheckResult:
    if "z" not in tested.problem.parts.driver.reads:
        return CheckResult(Verdict.PASS, "f does not depend on z.", constant=0.0)
    return unless_warned(finite(tested, LIPSCHITZ_IN_Z, None, "z"), grows_with_x(tested, "z"))


def regularity_in_t(tested: SchemeOnProblem) -> CheckResult:
    if "t" not in tested.problem.parts.driver.reads:
        return CheckResult(Verdict.PASS, "f does not depend on t.", constant=0.0)
    return finite(tested, HOLDER_IN_T, None, "t")


def _regularity(tested: SchemeOnProblem) -> CheckResult:
    return worst_of(regularity_in_z(tested), regularity_in_t(tested))


@cached
def reads_z(tested: SchemeOnProblem) -> bool:
    """Whether f or the taming depends on z at all."""
    if "z" in tested.problem.parts.driver.reads:
        return True
    if tested.tamed.expression:
        return "z" in tested.tamed.reads
    box = tested.box()
    return tested.is_taming and any(
        best_constant(tested, LIPSCHITZ_IN_Z, tested.step(k), box, rounds=0).value > 0 for k in tested.octaves[::3]
    )


def _unaffected_by(tested: SchemeOnProblem, name: str) -> CheckResult:
    searched = range_searched(tested, tested.box())
    reason = f"f^h does not depend on {name}."
    return CheckResult(Verdict.PASS, reason, constant=0.0, exponent=0.0, limit=0.0, searched=searched)


@cached
def tamed_regularity_in_z(tested: SchemeOnProblem) -> CheckResult:
    if not reads_z(tested):
        return _unaffected_by(tested, "z")
    return for_every_x(tested, LIPSCHITZ_IN_Z, "z", tamed_constant(tested, LIPSCHITZ_IN_Z, 0.0, "z"))


@cached
def tamed_regularity(tested: SchemeOnProblem) -> CheckResult:
    if len(times_at(tested, tested.step(6))) == 1:
        return worst_of(tamed_regularity_in_z(tested), _unaffected_by(tested, "t"))
    return worst_of(tamed_regularity_in_z(tested), tamed_constant(tested, HOLDER_IN_T, 0.0, "t"))


def is_lipschitz_in_z(tested: SchemeOnProblem) -> bool:
    """Whether the scheme is a taming with a bounded L_z."""
    return tested.is_taming and (tamed_regularity_in_z(tested).passed or TREG.settled(tested).passed)


def lipschitz_in_z(tested: SchemeOnProblem, h: float) -> float:
    """The best L_z of f^h at one step."""
    found = constant_at(tested, LIPSCHITZ_IN_Z, 0.0, h) if reads_z(tested) else 0.0
    return found if found > NEGLIGIBLE else 0.0


def _at_one_step(tested: SchemeOnProblem, h: float, setting: Setting) -> CheckResult:
    """Beside a pole in y, the slopes in z and t have no bound either."""
    other_times = [t for t in times_at(tested, h) if t != setting.t]
    slopes = [(LIPSCHITZ_IN_Z, setting), *((HOLDER_IN_T, setting._replace(t2=t)) for t in sorted(other_times)[-1:])]
    for inequality, times in slopes:
        if closer := singularity(tested, inequality, "y", h, times):
            meaning = f"f^h has a pole at N = {tested.steps(h)}, beside which no {inequality.symbol} works."
            return halved(inequality, closer[len(closer) * 2 // 3], meaning, "y")
    return finite(tested, LIPSCHITZ_IN_Z, h, "z", setting)


def _prove(tested: SchemeOnProblem, limit: float | None = None) -> Proof:
    return prove(tested, LIPSCHITZ_IN_Z, limit, "z") & prove(tested, HOLDER_IN_T, limit, "t")


REG = Check("Reg", "f is ½-Hölder in t and Lipschitz in z", _regularity, "f", needed_by="all", proof=_prove)
TREG = Check(
    "TReg",
    "f^h is ½-Hölder in t and Lipschitz in z, uniformly in h",
    tamed_regularity,
    "f^h",
    (REG,),
    needed_by="taming",
    proof=lambda tested: _prove(tested, 0.0),
    in_the_limit=REG,
    at_one_step=_at_one_step,
)
