"""Reg:   ‖f(t2, y, z2) − f(t, y, z)‖ ≤ L_t |t2 − t|^½ + L_z ‖z2 − z‖.
TReg:  the same for f^h, with L_t and L_z bounded.

Each is judged as two inequalities, one in z and one in t.
"""

import math
from collections.abc import Sequence
from itertools import pairwise

from harness.checks.conditions.check import Check, attempt_proof, unless_doubted
from harness.checks.conditions.proving import Proof, Refuted, prove
from harness.checks.conditions.slope_in_x import for_every_x, grows_with_x
from harness.checks.search.best_constant import best_constant, constant_at
from harness.checks.search.counterexamples import failure_at_point
from harness.checks.search.finite_constant import finite
from harness.checks.search.growing_constant import tamed_constant
from harness.checks.search.singularities import singularity
from harness.checks.search.trend import NEGLIGIBLE
from harness.checks.search.wording import range_searched
from harness.checks.statements.arithmetic import Time
from harness.checks.statements.inequality import Inequality, Inputs, Setting, Sides
from harness.checks.statements.outcome import CheckResult, worst_of
from harness.checks.statements.points import length
from harness.checks.statements.scheme_on_problem import SchemeOnProblem, cached
from harness.checks.statements.times import grid_time, times_at
from harness.results import Verdict


def _lipschitz_in_z(inputs: Inputs) -> Sides:
    change, rounding = inputs.change_in("z")
    return Sides(left=length(change), weight=length(inputs.dz), rounding=rounding)


def _holder_in_t(inputs: Inputs) -> Sides:
    change, rounding = inputs.change_in("t")
    return Sides(left=length(change), weight=inputs.root_of_time_gap, rounding=rounding)


def _pairs_of_times(case: SchemeOnProblem, h: float | None) -> Sequence[Setting]:
    """The pairs (t, t2) that are searched: neighbours among the usual times, and the first with some others."""
    horizon = case.problem.horizon
    times = sorted(times_at(case, h))
    early: list[Time] = [horizon / 8, horizon / 32, horizon / 256]
    if h is not None:
        # Gaps of 1 and √N steps shrink with h, so a term such as sin(t/h) shows in them.
        indices = [int(t / h) for t in early]
        indices += [1, math.isqrt(case.steps(h))]
        early = [grid_time(case, h, index) for index in indices]
    from_the_first = [(times[0], t) for t in (times[-1], *early)]
    pairs = dict.fromkeys([*pairwise(times), *from_the_first])
    settings = [Setting(t, t2) for t, t2 in pairs if t != t2]
    if not settings:  # a grid of one step has only one time
        return [Setting(0.0, horizon / 2)]
    return settings


LIPSCHITZ_IN_Z = Inequality(
    "L_z",
    "‖{F}(z2) − {F}(z)‖ ≤ L_z ‖z2 − z‖",
    "norm({F}(t, y, z2) - {F}(t, y, z))",
    _lipschitz_in_z,
    varies=("z", "dz"),
)
HOLDER_IN_T = Inequality(
    "L_t",
    "‖{F}(t2) − {F}(t)‖ ≤ L_t |t2 − t|^½",
    "norm({F}(t2, y, z) - {F}(t, y, z))",
    _holder_in_t,
    settings=_pairs_of_times,
)


@cached
def regularity_in_z(case: SchemeOnProblem) -> CheckResult:
    """Whether f is Lipschitz in z."""
    if "z" not in case.problem.parts.driver.reads:
        return CheckResult(Verdict.PASS, "f does not depend on z.", constant=0.0)
    return unless_doubted(finite(case, LIPSCHITZ_IN_Z, None, "z"), grows_with_x(case, "z"))


def regularity_in_t(case: SchemeOnProblem) -> CheckResult:
    """Whether f is ½-Hölder in t."""
    if "t" not in case.problem.parts.driver.reads:
        return CheckResult(Verdict.PASS, "f does not depend on t.", constant=0.0)
    return finite(case, HOLDER_IN_T, None, "t")


def _regularity(case: SchemeOnProblem) -> CheckResult:
    return worst_of(regularity_in_z(case), regularity_in_t(case))


def fails_in_t(case: SchemeOnProblem) -> bool:
    """Given that Reg fails, whether the failure that it reports is the one in t. That in z comes first."""
    if regularity_in_z(case).failed:
        return False
    if regularity_in_t(case).failed:
        return True
    # Both searches missed the fault, so it was the solver that found it.
    attempt = attempt_proof(case, REG)
    return isinstance(attempt, Refuted) and attempt.inequality is HOLDER_IN_T


@cached
def reads_z(case: SchemeOnProblem) -> bool:
    """Whether f or the taming depends on z at all."""
    if "z" in case.problem.parts.driver.reads:
        return True
    if case.tamed.expression:
        return "z" in case.tamed.reads
    if not case.is_taming:
        return False
    # There is no formula to look at, so a quick scan looks for any change with z.
    for octave in case.octaves[::3]:
        if best_constant(case, LIPSCHITZ_IN_Z, case.step(octave), case.box(), rounds=0).value > 0:
            return True
    return False


def _unaffected_by(case: SchemeOnProblem, name: str) -> CheckResult:
    """The pass, with a constant of zero, for an input that f^h does not read."""
    searched = range_searched(case, case.box())
    reason = f"f^h does not depend on {name}."
    return CheckResult(Verdict.PASS, reason, constant=0.0, exponent=0.0, limit=0.0, searched=searched)


@cached
def tamed_regularity_in_z(case: SchemeOnProblem) -> CheckResult:
    """Whether f^h is Lipschitz in z, with one L_z for every h and x."""
    if not reads_z(case):
        return _unaffected_by(case, "z")
    at_typical_x = tamed_constant(case, LIPSCHITZ_IN_Z, 0.0, "z")
    return for_every_x(case, LIPSCHITZ_IN_Z, "z", at_typical_x)


@cached
def tamed_regularity(case: SchemeOnProblem) -> CheckResult:
    """Judge TReg, in z and then in t."""
    reads_t = len(times_at(case, case.step(6))) > 1  # only one time is searched if nothing depends on t
    in_z = tamed_regularity_in_z(case)
    if reads_t:
        in_t = tamed_constant(case, HOLDER_IN_T, 0.0, "t")
    else:
        in_t = _unaffected_by(case, "t")
    return worst_of(in_z, in_t)


def is_lipschitz_in_z(case: SchemeOnProblem) -> bool:
    """Whether the scheme is a taming with a bounded L_z, by search or else by a proof of TReg."""
    if not case.is_taming:
        return False
    return tamed_regularity_in_z(case).passed or TREG.settled(case).passed


def lipschitz_in_z(case: SchemeOnProblem, h: float) -> float:
    """The best L_z of f^h at one step. A negligible one is given as zero."""
    if not reads_z(case):
        return 0.0
    L_z = constant_at(case, LIPSCHITZ_IN_Z, 0.0, h)
    if L_z > NEGLIGIBLE:
        return L_z
    return 0.0


def _at_one_step(case: SchemeOnProblem, h: float, setting: Setting) -> CheckResult:
    """Try TReg at one step and time. Beside a pole in y, the slopes in z and t may have no bound either."""
    trials = [(LIPSCHITZ_IN_Z, setting)]
    other_times = [t for t in times_at(case, h) if t != setting.t]
    if other_times:
        trials.append((HOLDER_IN_T, setting._replace(t2=max(other_times))))
    for inequality, times in trials:
        approach = singularity(case, inequality, "y", h, times)
        if approach:
            near = approach[len(approach) * 2 // 3]  # close to the pole, but not as close as doubles allow
            meaning = f"f^h has a pole at N = {case.steps(h)}, beside which no {inequality.symbol} works."
            return failure_at_point(inequality, near, meaning, "y")
    return finite(case, LIPSCHITZ_IN_Z, h, "z", setting)


def _prove(case: SchemeOnProblem, limit: float | None = None) -> Proof:
    """Prove both inequalities: for f, or, with a `limit` on the constants' growth, for f^h."""
    in_z = prove(case, LIPSCHITZ_IN_Z, limit, "z")
    in_t = prove(case, HOLDER_IN_T, limit, "t")
    return in_z & in_t


REG = Check("Reg", "f is ½-Hölder in t and Lipschitz in z", _regularity, about="f", needed_by="all", proof=_prove)
TREG = Check(
    "TReg",
    "f^h is ½-Hölder in t and Lipschitz in z, uniformly in h",
    tamed_regularity,
    about="f^h",
    rests_on=(REG,),
    needed_by="taming",
    proof=lambda case: _prove(case, limit=0.0),
    in_the_limit=REG,
    at_one_step=_at_one_step,
)
