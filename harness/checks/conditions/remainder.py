"""What TRegY and TMon share: an inequality that need only hold up to a remainder that vanishes with h."""

import dataclasses
import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from harness.checks.conditions.check import Check, has_constant
from harness.checks.conditions.growth_tgrowth import GROWTH, beside_a_pole
from harness.checks.conditions.proving import Proof, constant_text, for_all, prove
from harness.checks.conditions.slope_in_x import for_every_x
from harness.checks.conditions.tcvg import TCVG
from harness.checks.proof.script import Unprovable
from harness.checks.search.counterexamples import refutation
from harness.checks.search.singularities import middle_time, rough_places
from harness.checks.search.switching_surfaces import isolated_values
from harness.checks.search.verdicts import finite, tamed_constant, vanishing
from harness.checks.statements.inequality import Inequality, Inputs, Setting, Sides, polynomial
from harness.checks.statements.outcome import CheckResult, worst_of
from harness.checks.statements.points import Points, length, pick
from harness.checks.statements.scheme_on_problem import SchemeOnProblem, cached
from harness.results import Verdict

# From the proved constant of f and from m, what follows for f^h, with e a bound on ‖f − f^h‖.
_Derived = Callable[[str, int], str]


def with_and_without_remainder(
    of_f: Check, description: str, inequality: Inequality, limit: float, last_octave: float, derived: _Derived
) -> tuple[Check, Check]:
    """The tamed form of an assumption on f, and its strict form."""
    name = f"T{of_f.name}"
    strict = Check(
        f"{name}-strict",
        f"{name} with no remainder",
        cached(lambda tested: _without_remainder(tested, inequality, limit, of_f.judge(tested))),
        "f^h",
        (of_f,),
        note=True,
        # For a system it is proved at once or not at all, and no verdict waits for it.
        proof=lambda tested: prove(tested, inequality, limit, "y", briefly=tested.problem.n > 1),
        in_the_limit=None if limit else of_f,
        at_one_step=has_constant(inequality, "y"),
    )
    tamed = Check(
        name,
        description,
        cached(lambda tested: _with_remainder(tested, inequality, limit, of_f.settled(tested), strict, last_octave)),
        "f^h",
        (of_f, GROWTH),
        needed_by="taming",
        proof=lambda tested: _prove_with_remainder(tested, of_f, strict, derived),
        at_one_step=partial(beside_a_pole, excess(inequality, lambda h: 0.0)),
    )
    return tamed, strict


def _without_remainder(tested: SchemeOnProblem, inequality: Inequality, limit: float, of_f: CheckResult) -> CheckResult:
    """A fault of f itself may lie beyond the radius until h is small."""
    result = for_every_x(tested, inequality, "y", tamed_constant(tested, inequality, limit, "y"))
    if result.passed and (lone := _isolated_value(tested, inequality)):
        return lone.but(exponent=math.inf, limit=limit)
    if of_f.passed or of_f.blame or not result.passed:
        return result
    late = finite(tested, inequality, tested.step(min(tested.octaves[-1], 36)), "y")
    return result if late.passed else worst_of(result, late.but(limit=limit))


def _isolated_value(tested: SchemeOnProblem, inequality: Inequality) -> CheckResult | None:
    """At steps whose usual roots are integers, so that ball arithmetic meets the kink too."""
    results = []
    for h in [tested.step(octave) for octave in (4, 12) if octave <= tested.octaves[-1]]:
        if points := isolated_values(tested, h):
            pairs = (pick(points, [0]) | {"dy": side * points["dy"][:1]} for side in (1, -1))
            meaning = f"No {inequality.symbol} works at h = {h:.3g}: f^h on a kink is unlike that on both sides."
            allowed = 1 / h + 2.0**-12 / float(length(points["dy"])[0])
            results += [
                refutation(inequality, Inputs(tested, h, Setting(0.0), pair), allowed, meaning) for pair in pairs
            ]
    return worst_of(*results) if results else None


def _with_remainder(
    tested: SchemeOnProblem, inequality: Inequality, limit: float, of_f: CheckResult, strict: Check, last_octave: float
) -> CheckResult:
    """Some constant within the limit must leave a remainder that vanishes."""
    symbol, converges = inequality.symbol, TCVG.settled(tested)
    if of_f.passed and converges.passed:
        reason = f"It holds with the {symbol} of f and a remainder made of f − f^h, which vanishes by TCvg."
        shown = {"constant": of_f.constant, "exponent": limit if tested.degree > 1 else 0.0, "limit": limit}
        return CheckResult(Verdict.PASS, reason, searched=converges.searched).but(**shown)
    if (without := strict.settled(tested)).passed:
        return without.but(reason=f"It holds with no remainder: {without.reason}")

    def starts(h: float) -> list[Points]:
        return [points for _, points in rough_places(tested, "y", h, middle_time(tested, h))]

    def remainder_beyond(constant: float) -> CheckResult:
        remainder = excess(inequality, lambda h: constant * h**-limit)
        what = f"The remainder left by {symbol} = {constant:.3g}{' h^-0.50' if limit else ''}"
        result = vanishing(tested, remainder, [k for k in tested.octaves if k <= last_octave], what, starts)
        return result.but(constant=constant, exponent=limit, limit=limit)

    natural = 4 * (1 + (abs(of_f.constant) if of_f.passed else 0))
    result = remainder_beyond(natural)
    if result.passed and converges.passed and not (limit or of_f.blame):  # then it would hold for f too
        reason = f"f^h tends to f, and no {symbol} was found for f: {of_f.reason}"
        return CheckResult(Verdict.INCONCLUSIVE, reason, limit=limit, searched=result.searched)
    if result.failed and not remainder_beyond(64 * natural).failed:
        reason = f"A remainder persists with {symbol} near that of f, but perhaps not with a far larger one."
        return CheckResult(Verdict.INCONCLUSIVE, reason, limit=limit, searched=result.searched)
    return result


def excess(inequality: Inequality, constant: Callable[[float], float]) -> Inequality:
    def sides(inputs: Inputs) -> Sides:
        plain = inequality.sides(inputs)
        return plain._replace(weight=polynomial(inputs), remainder=constant(inputs.step) * plain.weight)

    text = f"{inequality.text} + C h^μ (1 + ‖y‖ + ‖y2‖ + ‖z‖)^(2m+4)"
    return dataclasses.replace(inequality, symbol="C h^μ", text=text, sides=sides)


def _prove_with_remainder(tested: SchemeOnProblem, of_f: Check, strict: Check, derived: _Derived) -> Proof:
    """From the proved checks on f and on f − f^h. Failing that, with no remainder."""
    try:
        constant, error = (constant_text(check.proved(tested).bound) for check in (of_f, TCVG))
    except Unprovable as stopped:
        with suppress(Unprovable):
            return strict.proved(tested)
        raise stopped from None
    text = f"{derived(constant, tested.degree)}, where e(y) = {error} {TCVG.proved(tested).weight},"
    return Proof(f"{text} {for_all(tested, True, 'y y2')}, by {of_f.name} and TCvg")
