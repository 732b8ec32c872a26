"""The rows on the tamed driver, with every constant inferred by search."""

import dataclasses
import math
from collections.abc import Callable, Sequence

import numpy as np

from harness.checks import assumptions, driver_rows
from harness.checks.consistency import consistency, polynomial, vanishing
from harness.checks.inequality import Case, Inequality, Setting, Sides
from harness.checks.ladder import NEGLIGIBLE, over_steps, range_searched, refutation, tamed_constant
from harness.checks.outcome import CheckResult, worst_of
from harness.checks.points import Box, Points, draw, length
from harness.checks.search import best_constant, violation
from harness.checks.subject import Subject, remembered
from harness.checks.zoom import rough_places
from harness.model.problem import show
from harness.results import Verdict


@remembered
def constant_at(subject: Subject, inequality: Inequality, limit: float, h: float) -> float:
    """The best constant of f^h at one step."""
    return over_steps(subject, inequality, limit).at(round(math.log2(subject.step(0) / h), 9)).value


def _growth_in_z(case: Case) -> Sides:
    """What is left for K_z once K has taken all that it may."""
    K = 2 * constant_at(case.subject, assumptions.LINEAR_GROWTH, 0.5, case.step) + 16 * case.step**-0.5
    return assumptions.GROWTH_IN_Z.sides(case)._replace(remainder=K * (1 + length(case.y)))


_GROWTH_IN_Z = dataclasses.replace(assumptions.GROWTH_IN_Z, sides=_growth_in_z)


def _where_undefined(subject: Subject) -> str | None:
    """Searches drop such points as overflows, but nothing should overflow this near."""
    points = draw(subject, [], Box(min(subject.reach / 4, 40), 0), 512, subject.noise("undefined"))
    case = Case(subject, subject.step(6), Setting(0.0), points)
    tamed, plain = (np.isfinite(f(case.t, case.y, case.z)).all(axis=-1) for f in (case.driver, case.f))
    lost = points["y"][plain & ~tamed]
    return show(lost[np.argmin(length(lost))]) if len(lost) else None


@remembered
def growth(subject: Subject) -> CheckResult:
    in_y = tamed_constant(subject, assumptions.LINEAR_GROWTH, 0.5, "y")
    if in_y.passed and (where := _where_undefined(subject)):
        reason = f"f^h is not finite at y = {where}, where f is, so it could not be searched there."
        return in_y.but(verdict=Verdict.INCONCLUSIVE, reason=reason)
    if in_y.failed or not reads_z(subject):
        return in_y
    return worst_of(in_y, tamed_constant(subject, _GROWTH_IN_Z, 0.0))


@remembered
def monotone_growth(subject: Subject) -> CheckResult:
    return tamed_constant(subject, assumptions.MONOTONE_GROWTH, 0.0)


@remembered
def reads_z(subject: Subject) -> bool:
    """Whether f or the taming depends on z at all."""
    if "z" in subject.problem.parts.driver.reads:
        return True
    box = Box.up_to(subject, subject.reach)
    return subject.is_taming and any(
        best_constant(subject, assumptions.LIPSCHITZ_IN_Z, subject.step(k), box, rounds=0).value > 0
        for k in subject.octaves[::3]
    )


def _unaffected_by(subject: Subject, name: str) -> CheckResult:
    searched = range_searched(subject, Box.up_to(subject, subject.reach))
    reason = f"f^h does not depend on {name}."
    return CheckResult(Verdict.PASS, reason, constant=0.0, exponent=0.0, limit=0.0, searched=searched)


@remembered
def regularity_in_z(subject: Subject) -> CheckResult:
    if not reads_z(subject):
        return _unaffected_by(subject, "z")
    return tamed_constant(subject, assumptions.LIPSCHITZ_IN_Z, 0.0, "z")


@remembered
def regularity(subject: Subject) -> CheckResult:
    if len(subject.times) == 1:
        return worst_of(regularity_in_z(subject), _unaffected_by(subject, "t"))
    return worst_of(regularity_in_z(subject), tamed_constant(subject, assumptions.HOLDER_IN_T, 0.0, "t"))


def lipschitz_in_z(subject: Subject, h: float) -> float:
    """The best L_z of f^h at one step."""
    found = constant_at(subject, assumptions.LIPSCHITZ_IN_Z, 0.0, h) if reads_z(subject) else 0.0
    return found if found > NEGLIGIBLE else 0.0


@remembered
def strict_regularity_in_y(subject: Subject) -> CheckResult:
    return tamed_constant(subject, assumptions.LIPSCHITZ_IN_Y, 0.5, "y")


@remembered
def strict_monotonicity(subject: Subject) -> CheckResult:
    return tamed_constant(subject, assumptions.MONOTONICITY, 0.0, "y")


@remembered
def regularity_in_y(subject: Subject) -> CheckResult:
    # Beyond h = 2^−36 the pairs that could break L_y ~ h^−½ are too close for floats to tell apart.
    octaves = [k for k in subject.octaves if k <= 36]
    of_f = driver_rows.regularity_in_y(subject)
    return _with_remainder(subject, assumptions.LIPSCHITZ_IN_Y, 0.5, of_f, strict_regularity_in_y, octaves)


@remembered
def monotonicity(subject: Subject) -> CheckResult:
    of_f = driver_rows.monotonicity(subject)
    return _with_remainder(subject, assumptions.MONOTONICITY, 0.0, of_f, strict_monotonicity, subject.octaves)


def _with_remainder(
    subject: Subject,
    inequality: Inequality,
    limit: float,
    of_f: CheckResult,
    strict: Callable[[Subject], CheckResult],
    octaves: Sequence[float],
) -> CheckResult:
    """TRegY or TMon: some constant within the limit must leave a remainder that vanishes."""
    symbol, converges = inequality.symbol, consistency(subject)
    if of_f.passed and converges.passed:
        reason = f"It holds with the {symbol} of f and a remainder made of f − f^h, which vanishes by TCvg."
        return CheckResult(
            Verdict.PASS,
            reason,
            constant=of_f.constant,
            exponent=limit if subject.degree > 1 else 0.0,
            limit=limit,
            searched=converges.searched,
        )
    if (without := strict(subject)).passed:
        return without.but(reason=f"It holds with no remainder: {without.reason}")

    def leads(h: float) -> list[Points]:
        return [points for _, points in rough_places(subject, "y", h)]

    def remainder_beyond(constant: float) -> CheckResult:
        remainder = _excess(inequality, lambda h: constant * h**-limit)
        what = f"The remainder left by {symbol} = {constant:.3g}{' h^-0.50' if limit else ''}"
        result = vanishing(subject, remainder, octaves, what, leads)
        return result.but(constant=constant, exponent=limit, limit=limit)

    natural = 4 * (1 + (abs(of_f.constant) if of_f.passed else 0))
    result = remainder_beyond(natural)
    if result.failed and not remainder_beyond(64 * natural).failed:
        reason = f"A remainder persists with {symbol} near that of f, but perhaps not with a far larger one."
        return CheckResult(Verdict.INCONCLUSIVE, reason, limit=limit, searched=result.searched)
    return result


def _excess(inequality: Inequality, constant: Callable[[float], float]) -> Inequality:
    def sides(case: Case) -> Sides:
        plain = inequality.sides(case)
        return plain._replace(weight=polynomial(case), remainder=constant(case.step) * plain.weight)

    text = f"{inequality.text} + C h^μ (1 + ‖y‖ + ‖y2‖ + ‖z‖)^(2m+4)"
    return dataclasses.replace(inequality, symbol="C h^μ", text=text, sides=sides)


@remembered
def domination(subject: Subject) -> CheckResult:
    box = Box.up_to(subject, subject.reach)
    octaves = subject.octaves[:14]
    searched = range_searched(subject, box, subject.step(octaves[-1]))
    if case := violation(subject, assumptions.DOMINATION, map(subject.step, octaves), box):
        meaning = "The taming enlarges the driver here. The proofs need only a polynomial bound on f^h."
        return refutation(assumptions.DOMINATION, case, 0.0, meaning, searched=searched)
    return CheckResult(Verdict.PASS, "‖f^h‖ ≤ ‖f‖ everywhere searched.", searched=searched)
