"""What TRegY and TMon share: an inequality on pairs y, y2 that need only hold up to a vanishing remainder."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

from harness.checks.conditions.check import Check, has_constant
from harness.checks.conditions.growth_tgrowth import GROWTH, beside_a_pole
from harness.checks.conditions.proof_wording import constant_text, for_all
from harness.checks.conditions.proving import Proof, prove
from harness.checks.conditions.slope_in_x import for_every_x
from harness.checks.conditions.tcvg import TCVG
from harness.checks.proof.script import Unprovable
from harness.checks.search.counterexamples import refutation
from harness.checks.search.finite_constant import finite
from harness.checks.search.growing_constant import tamed_constant
from harness.checks.search.singularities import middle_time, rough_places
from harness.checks.search.switching_surfaces import isolated_values
from harness.checks.search.vanishing_constant import vanishing
from harness.checks.statements.inequality import Inequality, Inputs, Setting, Sides, polynomial
from harness.checks.statements.outcome import CheckResult, worst_of
from harness.checks.statements.points import Points, length, pick
from harness.checks.statements.scheme_on_problem import SchemeOnProblem, cached
from harness.results import Verdict

# Beyond h = 2^−36 the pairs that could break L_y ~ h^−½ are too close for doubles to tell apart.
LAST_OCTAVE_FOR_PAIRS = 36
# The usual roots of these steps are integers, so that ball arithmetic meets a kink exactly where doubles do.
_OCTAVES_WITH_EXACT_KINKS = (4, 12)
# The least jump of f^h on a kink that counts.
_LEAST_JUMP = 2.0**-12
# A remainder that persists is a failure only if it also does with a constant this many times larger.
_FAR_LARGER = 64

# From the text of the proved constant of f and from m, the text of what follows for f^h.
_Derived = Callable[[str, int], str]


@dataclass(frozen=True, eq=False)
class _TamedForm:
    """The assumption `of_f`, whose `inequality` is asked of f^h with a constant that grows at most like h^−limit.

    A remainder is followed down to h = 2^−last_octave. `derived` words the proof from the checks on f and f − f^h.
    """

    of_f: Check
    inequality: Inequality
    limit: float
    last_octave: float
    derived: _Derived


def with_and_without_remainder(
    of_f: Check, description: str, inequality: Inequality, limit: float, last_octave: float, derived: _Derived
) -> tuple[Check, Check]:
    """Make two checks on f^h from an assumption on f: one that allows a remainder, and a strict note that does not."""
    form = _TamedForm(of_f, inequality, limit, last_octave, derived)
    name = f"T{of_f.name}"
    strict = Check(
        f"{name}-strict",
        f"{name} with no remainder",
        lambda case: _judge_strict(case, form),
        about="f^h",
        rests_on=(of_f,),
        note=True,
        # For a system it is proved at once or not at all, and no verdict waits for it.
        proof=lambda case: prove(case, inequality, limit, "y", briefly=case.problem.n > 1),
        in_the_limit=of_f if limit == 0 else None,  # only a bounded constant passes to f
        at_one_step=has_constant(inequality, "y"),
    )
    tamed = Check(
        name,
        description,
        lambda case: _judge_with_remainder(case, form, strict),
        about="f^h",
        rests_on=(of_f, GROWTH),
        needed_by="taming",
        proof=lambda case: _prove_with_remainder(case, form, strict),
        at_one_step=partial(beside_a_pole, excess(inequality, lambda h: 0.0)),
    )
    return tamed, strict


@cached
def _judge_strict(case: SchemeOnProblem, form: _TamedForm) -> CheckResult:
    """Whether f^h meets the inequality with no remainder: for every x, on its kinks, and wherever f itself may not."""
    of_f = form.of_f.judge(case)
    at_typical_x = tamed_constant(case, form.inequality, form.limit, "y")
    result = for_every_x(case, form.inequality, "y", at_typical_x)
    if not result.passed:
        return result
    on_a_kink = _jump_on_a_kink(case, form.inequality)
    if on_a_kink is not None:
        return on_a_kink.but(exponent=math.inf, limit=form.limit)
    if of_f.passed or of_f.blame:
        return result
    # f itself has a fault, which may lie beyond the taming's radius until h is small.
    shortest = case.step(min(case.octaves[-1], LAST_OCTAVE_FOR_PAIRS))
    at_shortest = finite(case, form.inequality, shortest, "y")
    if at_shortest.passed:
        return result
    return worst_of(result, at_shortest.but(limit=form.limit))


def _jump_on_a_kink(case: SchemeOnProblem, inequality: Inequality) -> CheckResult | None:
    """Refute the inequality if f^h has a stray value exactly on a kink, which no random point would hit. Or None."""
    results = []
    for octave in _OCTAVES_WITH_EXACT_KINKS:
        if octave > case.octaves[-1]:
            continue
        h = case.step(octave)
        points = isolated_values(case, h)
        if not points:
            continue
        meaning = f"No {inequality.symbol} works at h = {h:.3g}: f^h on a kink is unlike that on both sides."
        gap = points["dy"][:1]
        # Across the gap, a jump needs a constant of jump / gap. The 1/h allows for the slope of a continuous f^h.
        allowed = 1 / h + _LEAST_JUMP / float(length(gap)[0])
        for side in (1, -1):
            pair = pick(points, [0]) | {"dy": side * gap}
            results.append(refutation(inequality, Inputs(case, h, Setting(0.0), pair), allowed, meaning))
    if not results:
        return None
    return worst_of(*results)


@cached
def _judge_with_remainder(case: SchemeOnProblem, form: _TamedForm, strict: Check) -> CheckResult:
    """Whether some constant within the limit leaves a remainder that vanishes. Two shortcuts come before a search."""
    of_f = form.of_f.settled(case)
    converges = TCVG.settled(case)
    if of_f.passed and converges.passed:
        symbol = form.inequality.symbol
        reason = f"It holds with the {symbol} of f and a remainder made of f − f^h, which vanishes by TCvg."
        exponent = 0.0
        if case.degree > 1:  # f is only locally Lipschitz, so the derived constant uses all the growth allowed
            exponent = form.limit
        result = CheckResult(Verdict.PASS, reason, searched=converges.searched)
        return result.but(constant=of_f.constant, exponent=exponent, limit=form.limit)
    without_remainder = strict.settled(case)
    if without_remainder.passed:
        return without_remainder.but(reason=f"It holds with no remainder: {without_remainder.reason}")
    return _search_remainder(case, form, of_f, converges)


def _search_remainder(
    case: SchemeOnProblem, form: _TamedForm, of_f: CheckResult, converges: CheckResult
) -> CheckResult:
    """Judge the remainder that is left by a constant somewhat above that of f. `converges` is TCvg's result."""
    symbol = form.inequality.symbol
    constant_of_f = 0.0
    if of_f.passed:
        constant_of_f = abs(of_f.constant)
    constant = 4 * (1 + constant_of_f)
    result = _remainder_vanishes(case, form, constant)
    if result.passed and converges.passed and form.limit == 0 and not of_f.blame:
        # A bounded constant would serve f too, in the limit. Yet none was found for f, so one search is wrong.
        reason = f"f^h tends to f, and no {symbol} was found for f: {of_f.reason}"
    elif result.failed and not _remainder_vanishes(case, form, _FAR_LARGER * constant).failed:
        reason = f"A remainder persists with {symbol} near that of f, but perhaps not with a far larger one."
    else:
        return result
    return CheckResult(Verdict.INCONCLUSIVE, reason, limit=form.limit, searched=result.searched)


def _remainder_vanishes(case: SchemeOnProblem, form: _TamedForm, constant: float) -> CheckResult:
    """Whether the remainder falls like a power of h, once the inequality's constant is fixed at `constant` × h^−limit.

    The remainder is the amount by which the left side still exceeds the right. The steps are h = 2^−octave.
    """

    def rough_starts(h: float) -> list[Points]:
        """Pairs y, y2 across which f^h changes most abruptly. The search starts there, as random pairs miss them."""
        return [points for _, points in rough_places(case, "y", h, middle_time(case, h))]

    remainder = excess(form.inequality, lambda h: constant * h**-form.limit)
    subject = f"The remainder left by {form.inequality.symbol} = {constant:.3g}"
    if form.limit:
        subject += f" h^-{form.limit:.2f}"
    octaves = [octave for octave in case.octaves if octave <= form.last_octave]
    result = vanishing(case, remainder, octaves, subject, rough_starts)
    return result.but(constant=constant, exponent=form.limit, limit=form.limit)


def excess(inequality: Inequality, constant: Callable[[float], float]) -> Inequality:
    """The inequality left ≤ constant(h) × weight + C h^μ × polynomial, in which C h^μ is now the free constant."""

    def sides(inputs: Inputs) -> Sides:
        plain = inequality.sides(inputs)
        return plain._replace(weight=polynomial(inputs), remainder=constant(inputs.step) * plain.weight)

    text = f"{inequality.text} + C h^μ (1 + ‖y‖ + ‖y2‖ + ‖z‖)^(2m+4)"
    return replace(inequality, symbol="C h^μ", text=text, sides=sides)


def _prove_with_remainder(case: SchemeOnProblem, form: _TamedForm, strict: Check) -> Proof:
    """Derive the inequality from the proved checks on f and on f − f^h. Failing that, use the strict form's proof."""
    try:
        proof_for_f = form.of_f.proved(case)
        proof_of_error = TCVG.proved(case)
    except Unprovable as stopped:
        with suppress(Unprovable):
            return strict.proved(case)
        raise stopped from None
    derived = form.derived(constant_text(proof_for_f.bound), case.degree)
    error = f"{constant_text(proof_of_error.bound)} {proof_of_error.weight}"
    quantifiers = for_all(case, tamed=True, names=["y", "y2"])
    return Proof(f"{derived}, where e(y) = {error}, {quantifiers}, by {form.of_f.name} and TCvg")
