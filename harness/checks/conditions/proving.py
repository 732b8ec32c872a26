"""Prove an inequality: find its exponent and constant, weigh the solver's objections, and test what comes out."""

import dataclasses
import math
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce

import numpy as np

from harness.checks.proof.obligations import Bound, Point, Question, continuity
from harness.checks.proof.script import Unprovable, all_of
from harness.checks.proof.solver import FEW_STEPS, USUAL_STEPS
from harness.checks.proof.traced_inputs import sides_of
from harness.checks.proof.translation import monomials
from harness.checks.proof.witnesses import as_inputs, breaks_at_random, needed_at, place, standing
from harness.checks.search.best_constant import best_constant
from harness.checks.search.counterexamples import refutation, statement
from harness.checks.statements.inequality import Inequality, Inputs, Sides
from harness.checks.statements.outcome import CheckResult, Obligation
from harness.checks.statements.points import length
from harness.checks.statements.scheme_on_problem import SchemeOnProblem
from harness.results import Verdict
from harness.tracing.expression import as_meant

_ROUND_NUMBERS = (1, 2, 3, 4, 5, 6, 8, 10)
_FRACTIONS = {"1/2": "½", "1/3": "⅓", "2/3": "⅔", "1/4": "¼", "3/4": "¾"}
_GROWTH_RATES = tuple(map(Fraction, ("0", "1/4", "1/3", "1/2")))
_DECAY_RATES = tuple(map(Fraction, ("1", "3/4", "2/3", "1/2", "2/5", "1/3", "1/4", "1/5", "1/6", "1/10", "1/50")))
# The constants of a proof by magnitudes. One beyond the last is as good as none.
_FACTORS = (Fraction(0), *(Fraction(2**k) for k in (0, 2, 4, 6, 9, 13, 19, 32, 64, 256)))
# A relaxation overstates what a point needs by far less than this, so an objection within it still stands.
_SLACK = 2**128
# How far each constant is raised beyond what the last objection needed. One that outgrows all these has no bound.
_RAISES = (1, 1, 1, 1, 2, 4, 1e3, 1e6, 1e9, 1e18)
_MOST_REPLAYS = 4  # each is a search
_SOURCE_DEGREE = 8  # enough for the square of a quartic
_ZERO = Bound(Fraction(0))


@dataclass(frozen=True)
class Proof:
    """Its `bound` is valid but need not be sharp. `weight` is the polynomial beside a bound that vanishes."""

    statement: str
    obligations: tuple[Obligation, ...] = ()
    bound: Bound = _ZERO
    weight: str = ""

    def __and__(self, other: "Proof") -> "Proof":
        obligations = tuple(dict.fromkeys(self.obligations + other.obligations))
        return dataclasses.replace(self, statement=f"{self.statement}; {other.statement}", obligations=obligations)


class Refuted(Exception):
    """The solver's objection stands, so the check must not pass."""

    def __init__(self, result: CheckResult) -> None:
        super().__init__(result.reason)
        self.result = result


class _FarInX(Unprovable):
    """An objection stands, but only at states that X was not seen to visit."""


def prove(
    tested: SchemeOnProblem, inequality: Inequality, limit: float | None, moving: str = "", briefly: bool = False
) -> Proof:
    """The inequality for f^h with a constant of at most C h^−limit, or for f if there is no limit.

    `moving` names the input that differs within a pair. Raises `Unprovable` or `Refuted`.
    """
    tamed = limit is not None
    driver = tested.tamed if tamed else tested.plain
    if driver.expression is None:
        raise Unprovable(driver.untraced)
    if moving and moving not in driver.expression.reads:
        return Proof(f"{'f^h' if tamed else 'f'} does not depend on {moving}")
    continuous = continuity(tested, tamed, moving) if moving else ()
    try:
        proof = _Goal(tested, inequality, tamed, moving, FEW_STEPS if briefly else USUAL_STEPS).within(
            as_meant(limit or 0.0)
        )
    except _FarInX:
        if moving or not inequality.text.endswith(")"):
            raise
        proof = _Goal(tested, _with_source(inequality), tamed).within(as_meant(limit or 0.0))
    return dataclasses.replace(proof, obligations=tuple(dict.fromkeys(continuous + proof.obligations)))


def _with_source(inequality: Inequality) -> Inequality:
    """f(t, x, 0, 0) may grow like a polynomial in x, since X has moments. A slope in y or z may not."""

    def sides(inputs: Inputs) -> Sides:
        found = inequality.sides(inputs)
        return found._replace(weight=found.weight + length(inputs.points["x"]) ** _SOURCE_DEGREE)

    return dataclasses.replace(inequality, text=f"{inequality.text[:-1]} + ‖x‖^{_SOURCE_DEGREE})", sides=sides)


def prove_as_stated(tested: SchemeOnProblem, inequality: Inequality) -> Proof:
    """An inequality for f^h that has no free constant."""
    goal = _Goal(tested, inequality, True)
    return goal.with_least_factor(_ZERO) if goal.by_magnitudes([_ZERO]) else goal.by_polynomials(_ZERO, USUAL_STEPS)


def prove_vanishing(tested: SchemeOnProblem, error: Inequality) -> Proof:
    """The left side of `error` is at most C h^μ times a polynomial, for the largest simple μ up to 1."""
    reads = {name for driver in (tested.plain, tested.tamed) if driver.expression for name in driver.expression.reads}
    names = [name for name in "yzx" if name in reads | {"y"}]
    largest = f"max(1, {', '.join(f'‖{name}‖' for name in names)})"

    def sides(inputs: Inputs) -> Sides:
        sizes = {"y": inputs.y, "z": inputs.z, "x": inputs.points["x"]}
        size = reduce(np.maximum, (length(sizes[name]) for name in names))
        return error.sides(inputs)._replace(weight=np.maximum(size, 1.0))

    text = f"{error.text.partition('≤')[0]}≤ C {largest}"
    goal = _Goal(tested, dataclasses.replace(error, symbol="C", text=text, sides=sides), True)
    own = {abs(power[1]) for power in monomials(goal.sides) if power}
    rates = {*_DECAY_RATES, *(mu for mu in own if 0 < mu < 1)}
    degrees = [(2 * tested.degree + 4) * 2**k for k in range(4)]
    try:
        loose = goal.by_magnitudes(Bound(_FACTORS[-1], -mu, degrees[-1]) for mu in sorted(rates, reverse=True))
        if loose is None:
            proof = goal.by_polynomials(Bound(Fraction(0), Fraction(-1, 4), degrees[0]), FEW_STEPS)
        else:
            proof = goal.with_least_factor(goal.by_magnitudes(loose._replace(degree=k) for k in degrees) or loose)
    except Refuted as refuted:  # a smaller μ or a higher degree may do
        raise Unprovable(f"it holds for no simple μ. {refuted.result.reason.rstrip('.')}") from None
    return dataclasses.replace(proof, weight=f"{largest}^{proof.bound.degree}")


class _Goal:
    """One inequality, and two ways to a proof: magnitudes reach far, and polynomials give sharp constants."""

    def __init__(
        self, tested: SchemeOnProblem, inequality: Inequality, tamed: bool, moving: str = "", steps: int = USUAL_STEPS
    ) -> None:
        self._tested, self._inequality, self._tamed, self._moving = tested, inequality, tamed, moving
        self.sides, self._steps = sides_of(tested, inequality, tamed), steps
        self._relaxed = Question(tested.problem, self.sides, None, steps)

    def within(self, limit: Fraction) -> Proof:
        """With a constant that grows at most like h^−limit."""
        rates, unknown = [*(rate for rate in _GROWTH_RATES if rate < limit), limit], Bound(Fraction(0), limit)
        try:
            loose = self.by_magnitudes(Bound(_FACTORS[-1], rate) for rate in rates)
        except Refuted as refuted:
            with suppress(Unprovable):  # polynomials object at moderate numbers, which doubles may replay
                if not refuted.result.failed:
                    self.by_polynomials(unknown, self._steps)
            raise
        if loose is None:
            return self.by_polynomials(unknown, self._steps)
        with suppress(Unprovable, Refuted):  # a brief try for the best constant, which seldom succeeds for a system
            if self._tested.problem.n == 1:
                return self.by_polynomials(loose._replace(factor=Fraction(0)), FEW_STEPS)
        return self.with_least_factor(loose)

    def by_magnitudes(self, bounds: Iterable[Bound]) -> Bound | None:
        """The first of these bounds that is proved. An objection that stands against the last one refutes it."""
        objections = []
        try:
            for bound in bounds:
                if not (point := self._relaxed.objection(all_of(self._relaxed.finite, self._relaxed.holds(bound)))):
                    return bound
                objections = [(point, bound._replace(factor=bound.factor / _SLACK))]
        except Unprovable:  # another bound would be no easier
            return None
        self._refute_if_it_stands(objections)
        return None

    def with_least_factor(self, proved: Bound) -> Proof:
        relaxed, smaller = self._relaxed, (proved._replace(factor=k) for k in _FACTORS if k < proved.factor)
        with suppress(Unprovable):
            proved = next((bound for bound in smaller if not relaxed.objection(relaxed.holds(bound))), proved)
        return self._proof(relaxed, proved)

    def by_polynomials(self, bound: Bound, steps: int) -> Proof:
        """The constant is raised to what each objection needs, until it is proved or plainly has no bound."""
        question = Question(self._tested.problem, self.sides, [bound.exponent], steps)
        objections: list[tuple[Point, Bound]] = []
        for margin in _RAISES if self._inequality.symbol else _RAISES[:1]:
            if not (point := question.objection(f"(=> {question.finite} {question.holds(bound)})")):
                if question.finite != "true" and (point := question.objection(question.finite)):
                    raise Unprovable(f"it could not be shown to be defined at {place(self.sides, point)}")
                return self._proof(question, bound)
            # The solver's point barely breaks the bound, but it breaks half of it by more than rounding.
            objections.append((point, bound._replace(factor=bound.factor / 2)))
            needed = max(needed_at(self.sides, point, bound), 1.01 * bound.factor, 0.5)
            bound = bound._replace(factor=_round_up(needed * margin))
        self._refute_if_it_stands(objections)
        where = place(self.sides, objections[-1][0])
        raise Unprovable(f"the solver objects at {where}, which ball arithmetic does not confirm")

    def _refute_if_it_stands(self, objections: list[tuple[Point, Bound]]) -> None:
        """The last objection decides. An earlier one may give a counterexample that doubles can replay."""
        tested, inequality, (point, bound) = self._tested, self._inequality, objections[-1]
        if not (confirmed := standing(tested, self.sides, point, bound)):
            if needed_at(self.sides, point, bound) > bound.factor:
                raise _FarInX(f"it fails at {place(self.sides, point)}, but X was not seen to go there")
            return
        what = f"No {inequality.symbol} below {float(bound.factor):.0e} will do" if inequality.symbol else "It fails"
        for point, bound in objections[: -_MOST_REPLAYS - 1 : -1]:
            worst = _worst_near(inequality, as_inputs(tested, self._tamed, point))
            allowed = float(bound.factor) * (worst.h or 1.0) ** -float(bound.exponent)
            if (result := refutation(inequality, worst, allowed, f"{what}: the solver found where.")).failed:
                raise Refuted(result)
        if self._moving != "t":  # a steep slope in t may still be ½-Hölder
            reason = f"{what}: the solver objects at {place(self.sides, confirmed)}, and ball arithmetic confirms it."
            raise Refuted(CheckResult(Verdict.INCONCLUSIVE, reason))

    def _proof(self, question: Question, bound: Bound) -> Proof:
        tested, inequality = self._tested, self._inequality
        text = _statement(tested, inequality, self._tamed, bound)
        if where := breaks_at_random(tested, inequality, self._tamed, bound):
            raise Unprovable(f"its proof was discarded, as it is false at {where}; please report this bug")
        claim = all_of(question.finite, question.holds(bound))
        files = question.exported(inequality.symbol.partition(" ")[0] or "bound", f"{tested!r}: {text}", claim)
        return Proof(text, files, bound)


def _worst_near(inequality: Inequality, suspect: Inputs) -> Inputs:
    """Moving h on to a time grid may have moved the fault, so the search goes on from the solver's point."""
    there = dataclasses.replace(inequality, settings=lambda tested, h: [suspect.setting])
    start = {name: suspect.points[name] for name in ("x", "y", *inequality.varies)}
    return best_constant(suspect.tested, there, suspect.h, suspect.tested.box(), starts=[start]).inputs


def _round_up(value: float) -> Fraction:
    if not value < _FACTORS[-1]:
        return _FACTORS[-1]
    decade = Fraction(10) ** max(math.floor(math.log10(value)), 0)
    return next(decade * digits for digits in _ROUND_NUMBERS if decade * digits >= value * (1 - 1e-9))


def constant_text(bound: Bound) -> str:
    """Such as 2 h^−½."""
    exponent = str(abs(bound.exponent))
    exponent = _FRACTIONS.get(exponent, f"({exponent})" if "/" in exponent else exponent)
    power = "h" if bound.exponent == -1 else f"h^{'−' * (bound.exponent > 0)}{exponent}"
    if not (bound.exponent and bound.factor):
        return f"{float(bound.factor):g}"
    return power if bound.factor == 1 else f"{float(bound.factor):g} {power}"


def for_all(tested: SchemeOnProblem, tamed: bool, names: str) -> str:
    """The quantifiers, for the inputs in `names` and whichever of t and x the driver reads."""
    expression = (tested.tamed if tamed else tested.plain).expression
    reads = expression.reads | tested.problem.parts.driver.reads if expression else frozenset()
    low, high = tested.domain
    domain = f" in [{low:g}, {high:g}]" if math.isfinite(high) else f" ≥ {low:g}" if math.isfinite(low) else ""
    named = dict.fromkeys([*names.split(), *(name for name in "tzx" if name in reads)])
    inputs = [", ".join(name for name in named if name[0] == "y") + domain, *sorted(n for n in named if n[0] != "y")]
    return f"for all {', '.join(inputs)}" + (f" and all h ≤ {tested.problem.horizon:g}" if tamed else "")


def _statement(tested: SchemeOnProblem, inequality: Inequality, tamed: bool, bound: Bound) -> str:
    text, m = statement(inequality, 1.0 if tamed else None), tested.degree
    if inequality.symbol:
        text = text.replace(f"{inequality.symbol} ", f"{constant_text(bound)} ").replace("≤ 1 ", "≤ ")
    text += f"^{bound.degree}" * (bound.degree > 1)
    for written, power in [("^(2m+4)", 2 * m + 4), ("^(m−1)", m - 1), ("^m", m)]:
        text = text.replace(written, f"^{power}" * (power != 1))
    text = re.sub(r"≤ 0 .*| \+ 0 ‖z‖", lambda zero: "≤ 0" * (zero[0][0] == "≤"), text)
    return f"{text} {for_all(tested, tamed, ' '.join(['y', *re.findall(r'[tyz]2', text)]))}"
