"""Prove an inequality: find its exponent and constant, weigh the solver's objections, and test what comes out.

The solver is asked whether one bound, factor × h^−exponent, holds everywhere. If not, it gives an *objection*, a point
at which the bound seems to fail. An objection *stands* if ball arithmetic confirms it.
"""

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import reduce
from typing import NamedTuple

import numpy as np

from harness.checks.conditions.proof_wording import proved_statement
from harness.checks.proof.obligations import Bound, Point, Question, continuity
from harness.checks.proof.script import Unprovable, all_of
from harness.checks.proof.solver import FEW_STEPS, USUAL_STEPS
from harness.checks.proof.traced_inputs import sides_of
from harness.checks.proof.translation import monomials
from harness.checks.proof.witnesses import as_inputs, breaks_at_random, confirmed_objection, needed_at, place
from harness.checks.search.best_constant import best_constant
from harness.checks.search.counterexamples import refutation
from harness.checks.statements.inequality import Inequality, Inputs, Sides
from harness.checks.statements.outcome import CheckResult, Obligation
from harness.checks.statements.points import length
from harness.checks.statements.scheme_on_problem import SchemeOnProblem
from harness.results import Verdict
from harness.tracing.expression import as_meant

# The leading digits of the constants of a proof by polynomials.
_ROUND_NUMBERS = (1, 2, 3, 4, 5, 6, 8, 10)
# The exponents that are tried, best first: for a constant that grows like h^−rate, and for an error that falls.
_GROWTH_RATES = tuple(map(Fraction, ("0", "1/4", "1/3", "1/2")))
_DECAY_RATES = tuple(map(Fraction, ("1", "3/4", "2/3", "1/2", "2/5", "1/3", "1/4", "1/5", "1/6", "1/10", "1/50")))
# The constants of a proof by magnitudes. One beyond the largest is as good as none.
_FACTORS = (Fraction(0), *(Fraction(2**k) for k in (0, 2, 4, 6, 9, 13, 19, 32, 64, 256)))
_LARGEST_FACTOR = _FACTORS[-1]
# A relaxation overstates what a point needs by far less than this, so an objection within it still stands.
_SLACK = 2**128
# How far each constant is raised beyond what the last objection needed. One that outgrows all these has no bound.
_RAISES = (1, 1, 1, 1, 2, 4, 1e3, 1e6, 1e9, 1e18)
_MOST_REPLAYS = 4  # each is a search
_SOURCE_DEGREE = 8  # enough for the square of a quartic
_ZERO = Bound(Fraction(0))


@dataclass(frozen=True)
class Proof:
    """A proved `statement`. Its `bound` is valid but need not be sharp.

    `weight` is the text of the polynomial beside a bound that vanishes.
    """

    statement: str
    obligations: tuple[Obligation, ...] = ()
    bound: Bound = _ZERO
    weight: str = ""

    def __and__(self, other: "Proof") -> "Proof":
        """The proof of both statements. It keeps the bound of the first."""
        obligations = _without_repeats(self.obligations + other.obligations)
        return replace(self, statement=f"{self.statement}; {other.statement}", obligations=obligations)


class Refuted(Exception):
    """The solver's objection to an inequality stands, so the check must not pass, and `result` says what it gives."""

    def __init__(self, result: CheckResult, inequality: Inequality) -> None:
        super().__init__(result.reason)
        self.result = result
        self.inequality = inequality


class _FarInX(Unprovable):
    """An objection stands, but only at states that X was not seen to visit."""


class _Objection(NamedTuple):
    """A point from the solver, and the bound that it must be confirmed to break for the objection to stand."""

    point: Point
    bound: Bound


def _without_repeats(obligations: tuple[Obligation, ...]) -> tuple[Obligation, ...]:
    return tuple(dict.fromkeys(obligations))


def prove(
    case: SchemeOnProblem, inequality: Inequality, limit: float | None, moving: str = "", briefly: bool = False
) -> Proof:
    """Prove the inequality for f^h with a constant of at most C h^−limit, or for f if there is no limit.

    `moving` names the input that differs within a pair. `briefly` gives the solver less time.
    Raises `Unprovable` or `Refuted`.
    """
    tamed = limit is not None
    if tamed:
        driver = case.tamed
        driver_name = "f^h"
    else:
        driver = case.plain
        driver_name = "f"
    if driver.expression is None:
        raise Unprovable(driver.untraced)
    is_continuous: tuple[Obligation, ...] = ()
    if moving:
        if moving not in driver.expression.reads:
            return Proof(f"{driver_name} does not depend on {moving}")
        # A bound on pairs is proved on the derivative, which is enough only if the driver does not jump.
        is_continuous = continuity(case, tamed, moving)
    largest_exponent = as_meant(limit or 0.0)
    effort = FEW_STEPS if briefly else USUAL_STEPS
    try:
        proof = _Goal(case, inequality, tamed, moving, effort).within(largest_exponent)
    except _FarInX:
        if not inequality.bounds_growth:
            raise
        proof = _Goal(case, _with_source(inequality), tamed).within(largest_exponent)
    return replace(proof, obligations=_without_repeats(is_continuous + proof.obligations))


def _with_source(inequality: Inequality) -> Inequality:
    """Add a power of ‖x‖ to the weight of a growth bound.

    f(t, x, 0, 0) may grow like a polynomial in x, since X has moments. A slope in y or z may not.
    """

    def sides(inputs: Inputs) -> Sides:
        plain = inequality.sides(inputs)
        return plain._replace(weight=plain.weight + length(inputs.points["x"]) ** _SOURCE_DEGREE)

    text = f"{inequality.text.removesuffix(')')} + ‖x‖^{_SOURCE_DEGREE})"
    return replace(inequality, text=text, sides=sides)


def prove_as_stated(case: SchemeOnProblem, inequality: Inequality) -> Proof:
    """Prove an inequality for f^h that has no free constant."""
    goal = _Goal(case, inequality, tamed=True)
    if goal.by_magnitudes([_ZERO]) is not None:
        return goal.with_least_factor(_ZERO)
    return goal.by_polynomials(_ZERO, USUAL_STEPS)


def prove_vanishing(case: SchemeOnProblem, error: Inequality) -> Proof:
    """Prove that the left side of `error` is at most C h^μ times a polynomial, for the largest simple μ up to 1."""
    names = _inputs_read(case)
    norms = ", ".join(f"‖{name}‖" for name in names)
    weight_text = f"max(1, {norms})"

    def sides(inputs: Inputs) -> Sides:
        arrays = {"y": inputs.y, "z": inputs.z, "x": inputs.points["x"]}
        largest_norm = reduce(np.maximum, (length(arrays[name]) for name in names))
        return error.sides(inputs)._replace(weight=np.maximum(largest_norm, 1.0))

    left_text = error.text.partition("≤")[0]
    weighted = replace(error, symbol="C", text=f"{left_text}≤ C {weight_text}", sides=sides)
    try:
        proof = _with_best_decay(_Goal(case, weighted, tamed=True), 2 * case.degree + 4)
    except Refuted as refuted:  # a smaller μ or a higher degree may do
        raise Unprovable(f"it holds for no simple μ. {refuted.result.reason.rstrip('.')}") from None
    return replace(proof, weight=f"{weight_text}^{proof.bound.degree}")


def _inputs_read(case: SchemeOnProblem) -> list[str]:
    """y, and whichever of z and x the formula of f or f^h reads."""
    reads = case.plain.reads | case.tamed.reads
    return ["y", *(name for name in ("z", "x") if name in reads)]


def _with_best_decay(goal: "_Goal", least_degree: int) -> Proof:
    """Prove a bound C h^μ × weight^degree. The largest μ is found first, then the least degree, then the least C."""
    # The formula's own powers of h are likely rates too.
    own_rates = {abs(power[1]) for power in monomials(goal.sides) if power}
    rates = {*_DECAY_RATES, *(mu for mu in own_rates if 0 < mu < 1)}
    degrees = [least_degree * multiple for multiple in (1, 2, 4, 8)]
    loose = goal.by_magnitudes(Bound(_LARGEST_FACTOR, -mu, degrees[-1]) for mu in sorted(rates, reverse=True))
    if loose is None:
        return goal.by_polynomials(Bound(Fraction(0), Fraction(-1, 4), least_degree), FEW_STEPS)
    of_least_degree = goal.by_magnitudes(loose._replace(degree=degree) for degree in degrees)
    if of_least_degree is None:
        return goal.with_least_factor(loose)
    return goal.with_least_factor(of_least_degree)


class _Goal:
    """One inequality, and two ways to a proof.

    A proof by magnitudes relaxes each number to its sign and order of size: it reaches far, but its constants are
    loose. A proof by polynomials is over the reals, and gives sharp constants. `effort` bounds the solver's steps.
    """

    def __init__(
        self, case: SchemeOnProblem, inequality: Inequality, tamed: bool, moving: str = "", effort: int = USUAL_STEPS
    ) -> None:
        self._case = case
        self._inequality = inequality
        self._tamed = tamed
        self._moving = moving
        self._effort = effort
        self.sides = sides_of(case, inequality, tamed)
        self._relaxed = Question(case.problem, self.sides, None, effort)

    def within(self, limit: Fraction) -> Proof:
        """Prove it with a constant that grows at most like h^−limit. Magnitudes find the exponent, if they can."""
        rates = [rate for rate in _GROWTH_RATES if rate < limit]
        rates.append(limit)
        at_the_limit = Bound(Fraction(0), limit)
        try:
            loose = self.by_magnitudes(Bound(_LARGEST_FACTOR, rate) for rate in rates)
        except Refuted as refuted:
            if not refuted.result.failed:
                # Doubles could not replay it. Polynomials object at moderate numbers, so theirs may do better.
                with suppress(Unprovable):
                    self.by_polynomials(at_the_limit, self._effort)
            raise
        if loose is None:
            return self.by_polynomials(at_the_limit, self._effort)
        if self._case.problem.n == 1:
            # A brief try for the best constant, which seldom succeeds for a system.
            with suppress(Unprovable, Refuted):
                return self.by_polynomials(loose._replace(factor=Fraction(0)), FEW_STEPS)
        return self.with_least_factor(loose)

    def by_magnitudes(self, bounds: Iterable[Bound]) -> Bound | None:
        """The first of these bounds that is proved from the signs and sizes of the terms alone, or None.

        That relaxed question is quick but coarse, so its objection may break only a far smaller bound. Raises `Refuted`
        if the objection to the last bound stands against that smaller one.
        """
        relaxed = self._relaxed
        for bound in bounds:
            try:
                point = relaxed.objection(all_of(relaxed.finite, relaxed.holds(bound)))
            except Unprovable:  # another bound would be no easier
                return None
            if point is None:
                return bound
            last = _Objection(point, bound._replace(factor=bound.factor / _SLACK))
        self._refute_if_it_stands([last])
        return None

    def with_least_factor(self, proved: Bound) -> Proof:
        """The proof of a bound that magnitudes have proved, with its factor lowered as far as they allow."""
        relaxed = self._relaxed
        smaller_bounds = [proved._replace(factor=factor) for factor in _FACTORS if factor < proved.factor]
        with suppress(Unprovable):
            for bound in smaller_bounds:
                if relaxed.objection(relaxed.holds(bound)) is None:
                    proved = bound
                    break
        return self._proof(relaxed, proved)

    def by_polynomials(self, bound: Bound, effort: int) -> Proof:
        """Start from `bound`, and raise its factor to what each objection needs, until it is proved or has no end."""
        question = Question(self._case.problem, self.sides, [bound.exponent], effort)
        margins: tuple[float, ...] = _RAISES
        if not self._inequality.symbol:  # there is no constant to raise
            margins = _RAISES[:1]
        objections = []
        for margin in margins:
            point = question.objection(f"(=> {question.finite} {question.holds(bound)})")
            if point is None:
                self._require_defined(question)
                return self._proof(question, bound)
            # The solver's point barely breaks the bound, but it breaks half of it by more than rounding.
            objections.append(_Objection(point, bound._replace(factor=bound.factor / 2)))
            # The factor must rise, also from zero, and even if the point's need cannot be confirmed.
            needed = max(needed_at(self.sides, point, bound), 1.01 * bound.factor, 0.5)
            bound = bound._replace(factor=_round_up(needed * margin))
        self._refute_if_it_stands(objections)
        where = place(self.sides, objections[-1].point)
        raise Unprovable(f"the solver objects at {where}, which ball arithmetic does not confirm")

    def _require_defined(self, question: Question) -> None:
        """Raise `Unprovable` unless both sides are finite everywhere, which the bound was proved to depend on."""
        if question.finite == "true":
            return
        point = question.objection(question.finite)
        if point is not None:
            raise Unprovable(f"it could not be shown to be defined at {place(self.sides, point)}")

    def _refute_if_it_stands(self, objections: list[_Objection]) -> None:
        """Raise `Refuted` if the last objection stands. It is a failure if doubles can replay it or an earlier one."""
        point, bound = objections[-1]
        confirmed = confirmed_objection(self._case, self.sides, point, bound)
        if confirmed is None:
            if needed_at(self.sides, point, bound) > bound.factor:
                raise _FarInX(f"it fails at {place(self.sides, point)}, but X was not seen to go there")
            return
        if self._inequality.symbol:
            finding = f"No {self._inequality.symbol} below {float(bound.factor):.0e} will do"
        else:
            finding = "It fails"
        for objection in reversed(objections[-_MOST_REPLAYS:]):
            result = self._replay(objection, f"{finding}: the solver found where.")
            if result.failed:
                raise Refuted(result, self._inequality)
        if self._moving == "t":  # a steep slope in t may still be ½-Hölder
            return
        reason = f"{finding}: the solver objects at {place(self.sides, confirmed)}, and ball arithmetic confirms it."
        raise Refuted(CheckResult(Verdict.INCONCLUSIVE, reason), self._inequality)

    def _replay(self, objection: _Objection, meaning: str) -> CheckResult:
        """Try to turn an objection into a counterexample in doubles, which the scheme's own code reproduces."""
        suspect = as_inputs(self._case, self._tamed, objection.point)
        worst = _worst_near(self._inequality, suspect)
        h = worst.h or 1.0  # f itself has no step
        allowed = float(objection.bound.factor) * h ** -float(objection.bound.exponent)
        return refutation(self._inequality, worst, allowed, meaning)

    def _proof(self, question: Question, bound: Bound) -> Proof:
        """Write up a bound to which the solver had no objection, once random points have failed to break it too."""
        text = proved_statement(self._case, self._inequality, self._tamed, bound)
        false_at = breaks_at_random(self._case, self._inequality, self._tamed, bound)
        if false_at is not None:
            raise Unprovable(f"its proof was discarded, as it is false at {false_at}; please report this bug")
        file_name = self._inequality.symbol.partition(" ")[0] or "bound"
        claim = all_of(question.finite, question.holds(bound))
        obligations = question.exported(file_name, f"{self._case!r}: {text}", claim)
        return Proof(text, obligations, bound)


def _worst_near(inequality: Inequality, suspect: Inputs) -> Inputs:
    """The worst inputs that a search from the solver's point finds, since putting h on a grid may move the fault."""
    case = suspect.case
    at_that_time = replace(inequality, settings=lambda case, h: [suspect.setting])
    start = {name: suspect.points[name] for name in ("x", "y", *inequality.varies)}
    return best_constant(case, at_that_time, suspect.h, case.box(), starts=[start]).inputs


def _round_up(value: float) -> Fraction:
    """The least round number, such as 1, 8 or 300, that is at least `value`. The largest factor caps it."""
    if not value < _LARGEST_FACTOR:
        return _LARGEST_FACTOR
    decade = Fraction(10) ** max(math.floor(math.log10(value)), 0)
    target = value * (1 - 1e-9)  # so that a round number with a rounding error is not raised to the next one
    return next(decade * digits for digits in _ROUND_NUMBERS if decade * digits >= target)
