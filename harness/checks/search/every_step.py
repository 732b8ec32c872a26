"""The verdict on an inequality for f^h over every N and every t_i."""

import dataclasses
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

from harness.checks.search.asymptotics import asymptote
from harness.checks.search.best_constant import Best
from harness.checks.search.constant_series import ConstantSeries, over_steps
from harness.checks.search.counterexamples import refutation
from harness.checks.search.one_series import finite, range_searched, scaling
from harness.checks.search.other_steps import unusual_kinds, unusual_steps
from harness.checks.search.singularities import singularity
from harness.checks.search.trend import LEAP, NEGLIGIBLE, UNCHANGED, decay
from harness.checks.statements.arithmetic import COUNTABLE_OCTAVE
from harness.checks.statements.inequality import Inequality, Inputs
from harness.checks.statements.outcome import CheckResult, worst_of
from harness.checks.statements.points import Points, length
from harness.checks.statements.scheme_on_problem import SchemeOnProblem, cached
from harness.errors import PluginError
from harness.results import Verdict


@cached
def tamed_constant(tested: SchemeOnProblem, inequality: Inequality, limit: float, moving: str = "") -> CheckResult:
    """Whether f^h has a constant at each h, and one that grows no faster than h^−limit."""
    at_one_step = finite(tested, inequality, tested.step(6), moving)
    if at_one_step.counterexample:
        return at_one_step.but(exponent=math.inf, limit=limit)
    series = over_steps(tested, inequality, limit)
    parts = [scaling(series, tested.octaves), at_one_step]
    for inputs in _suspects(series, moving, longest_too=not at_one_step.passed):
        with suppress(PluginError):
            parts.append(finite(tested, inequality, inputs.h, moving, inputs.setting))
        if parts[-1].counterexample:
            break
    if endless := [part for part in parts[1:] if part.failed]:
        return endless[-1].but(exponent=math.inf, limit=limit)
    for kind in unusual_kinds(tested) if parts[0].passed else ():
        found = scaling(ConstantSeries(tested, inequality, series.place, limit), kind.octaves(tested))
        parts.append(found.but(reason=f"For {kind.name}: {found.reason}", curves=()))
    return worst_of(parts[0], *(part for part in parts[1:] if not part.passed))


@cached
def at_unusual_steps(tested: SchemeOnProblem, inequality: Inequality, limit: float) -> list[Best]:
    series, found = over_steps(tested, inequality, limit), []
    for h in unusual_steps(tested):
        with suppress(PluginError):  # a radius made with log(1/h) need not be defined at h = 1
            found.append(series.search(tested.octave(h)))
    return found


def _suspects(series: ConstantSeries, moving: str, longest_too: bool) -> Iterator[Inputs]:
    """The steps and times at which the constant found may only reflect the limits of the search."""
    tested = series.tested
    unusual = at_unusual_steps(tested, series.inequality, series.limit)
    countable = [best for octave, best in series.found.items() if octave <= COUNTABLE_OCTAVE]
    candidates = sorted([*unusual, *countable], key=lambda best: -best.inputs.step)

    def excess(best: Best) -> float:
        return series.excess_of(tested.octave(best.inputs.step), best.value)

    at_the_edge = [best for best in candidates if _rises_at_the_edge(series.inequality, best)]
    towering = [best for best in candidates if excess(best) > max(series.excess.min(), 0) + LEAP]
    # A divisor such as 1 − h ∂f/∂y vanishes on long steps first.
    longest = candidates[0].inputs
    if moving == "y" and singularity(tested, series.inequality, moving, longest.h, longest.setting.t):
        towering = candidates
    # A term such as h² y^1.05 is too small to see at any but the longest step.
    chosen = [*at_the_edge[:2], *towering[:1], *at_the_edge[-1:], *(candidates[:2] if longest_too else ())]
    return (best.inputs for best in {id(best): best for best in chosen}.values())


def _rises_at_the_edge(inequality: Inequality, best: Best) -> bool:
    inputs = best.inputs
    far = [
        name
        for name in "yz"
        if name in inputs.points and length(inputs.points[name])[0] > 2 ** (inputs.tested.reach / 2)
    ]
    if not far or best.value <= NEGLIGIBLE:
        return False
    nearer = {name: values / 2**LEAP if name[-1] in far else values for name, values in inputs.points.items()}
    nearer["y"] = inputs.tested.problem.on_domain(nearer["y"])
    return bool(inequality.sides(dataclasses.replace(inputs, points=nearer)).constant[0] < best.value / 2**UNCHANGED)


def vanishing(
    tested: SchemeOnProblem,
    remainder: Inequality,
    octaves: Sequence[float],
    what: str,
    starts: Callable[[float], Sequence[Points]] = lambda h: (),
) -> CheckResult:
    """Whether the best constant of an inequality weighted by `polynomial` falls like a power of h."""
    series = over_steps(tested, remainder, 0.0)
    result = _falls(series, octaves, what, starts)
    for kind in unusual_kinds(tested) if result.passed else ():
        own = ConstantSeries(tested, remainder, series.place)
        if not (found := _falls(own, kind.octaves(tested), what, starts)).passed:
            return found.but(reason=f"For {kind.name}: {found.reason}")
    return result


def _falls(
    series: ConstantSeries, octaves: Sequence[float], what: str, starts: Callable[[float], Sequence[Points]]
) -> CheckResult:
    tested = series.tested
    for octave in octaves:
        series.at(octave, starts(tested.step(octave)))
    # A bump whose width shrinks with h soon slips between the doubles, and then only seems to fall.
    for octave in reversed(octaves[len(octaves) // 2 :]):
        if series.at(octave).value >= series.look_on_kinks(octave).value / 2**LEAP:
            break
    own = dataclasses.replace(series, floor=0.0)
    verdict = seen = decay(own.octaves, own.excess)
    if far := set(octaves) <= set(tested.octaves) and asymptote(own):
        verdict = far.decay(seen)
    h, box = series.place(octaves[-1])
    searched = range_searched(tested, box, h)
    if verdict != Verdict.FAIL:
        how = "falls like a power of h" if verdict == Verdict.PASS else "has not settled into a power of h"
        return CheckResult(verdict, f"{what} {how}.", searched=searched)
    meaning = f"{what} does not fall like a power of h, as it must."
    if far and seen == Verdict.PASS:
        return CheckResult(verdict, meaning + far.onset(falling=True), searched=searched)
    # The code itself may be unable to show it at the shortest steps, where t + h rounds to t.
    for octave in [octaves[-1], *[k for k in octaves if k <= COUNTABLE_OCTAVE][-2:][::-1]]:
        best = series.at(octave)
        result = refutation(series.inequality, best.inputs, best.value / 4, meaning, searched=searched)
        if result.failed:
            break
    return result
