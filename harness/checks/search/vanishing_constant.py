"""Whether the best constant of a remainder falls like a power of h."""

import dataclasses
from collections.abc import Callable, Sequence

from harness.checks.search.asymptotics import asymptote
from harness.checks.search.best_constant import ConstantSeries, over_steps
from harness.checks.search.counterexamples import refutation
from harness.checks.search.other_steps import unusual_kinds
from harness.checks.search.trend import LEAP, decay
from harness.checks.search.wording import range_searched
from harness.checks.statements.arithmetic import COUNTABLE_OCTAVE
from harness.checks.statements.inequality import Inequality
from harness.checks.statements.outcome import CheckResult
from harness.checks.statements.points import Points
from harness.checks.statements.scheme_on_problem import SchemeOnProblem
from harness.results import Verdict

# Takes a step h to points that are worth trying there.
Starts = Callable[[float], Sequence[Points]]


def vanishing(
    case: SchemeOnProblem,
    remainder: Inequality,
    octaves: Sequence[float],
    what: str,
    starts: Starts = lambda h: (),
) -> CheckResult:
    """Whether the best constant of `remainder` falls like a power of h, along the `octaves` and for every kind of N.

    The inequality must be weighted by `polynomial`, so that each step has a constant. Messages call it `what`.
    """
    series = over_steps(case, remainder, 0.0)
    result = _decay_verdict(series, octaves, what, starts)
    if not result.passed:
        return result
    for kind in unusual_kinds(case):
        own_series = ConstantSeries(case, remainder, series.place)
        for_this_kind = _decay_verdict(own_series, kind.octaves(case), what, starts)
        if not for_this_kind.passed:
            return for_this_kind.but(reason=f"For {kind.name}: {for_this_kind.reason}")
    return result


def _decay_verdict(series: ConstantSeries, octaves: Sequence[float], what: str, starts: Starts) -> CheckResult:
    """Whether the constant falls like a power of h along one sequence of steps, h = 2^−octave.

    The trend is first read in doubles. Where ball arithmetic can follow it to far smaller h, that may overrule it.
    """
    case = series.case
    for octave in octaves:
        series.at(octave, starts(case.step(octave)))
    _restore_narrow_bumps(series, octaves)

    # A floor would make a constant that has fallen below it look level.
    unfloored = dataclasses.replace(series, floor=0.0)
    in_doubles = decay(unfloored.octaves, unfloored.excess)
    far = None
    if set(octaves) <= set(case.octaves):
        far = asymptote(unfloored)
    verdict = in_doubles
    if far is not None:
        verdict = far.decay(in_doubles)

    h, box = series.place(octaves[-1])
    searched = range_searched(case, box, h)
    if verdict == Verdict.PASS:
        return CheckResult(verdict, f"{what} falls like a power of h.", searched=searched)
    if verdict == Verdict.INCONCLUSIVE:
        return CheckResult(verdict, f"{what} has not settled into a power of h.", searched=searched)
    reason = f"{what} does not fall like a power of h, as it must."
    if far is not None and in_doubles == Verdict.PASS:
        return CheckResult(verdict, reason + far.onset(falling=True), searched=searched)
    return _refuted_at_a_short_step(series, octaves, reason, searched)


def _restore_narrow_bumps(series: ConstantSeries, octaves: Sequence[float]) -> None:
    """Raise the last constants to what ball arithmetic finds on the kinks, back to the first that doubles had right.

    A bump whose width shrinks with h soon slips between the doubles, and then only seems to fall.
    """
    for octave in reversed(octaves[len(octaves) // 2 :]):
        in_doubles = series.at(octave).value
        on_kinks = series.look_on_kinks(octave).value
        if in_doubles >= on_kinks / 2**LEAP:
            break


def _refuted_at_a_short_step(
    series: ConstantSeries, octaves: Sequence[float], reason: str, searched: str
) -> CheckResult:
    """The failure, shown by a point that breaks a quarter of the best constant at the shortest step.

    The code itself may be unable to show it there, where t + h rounds to t. Then the two shortest steps are tried
    at which doubles still tell N from N + 1, the countable ones. If none shows it, the result is inconclusive.
    """
    countable = [octave for octave in octaves if octave <= COUNTABLE_OCTAVE]
    for octave in [octaves[-1], *reversed(countable[-2:])]:
        best = series.at(octave)
        result = refutation(series.inequality, best.inputs, best.value / 4, reason, searched=searched)
        if result.failed:
            break
    return result
