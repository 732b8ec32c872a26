"""The questions put to the solver: a bound with given constants, and continuity where a bound is on a derivative."""

from contextlib import suppress
from fractions import Fraction
from typing import NamedTuple

from flint import arb

from harness.checks.proof.expansion import with_identities
from harness.checks.proof.magnitudes import Magnitudes, sum_lemma
from harness.checks.proof.script import Unprovable, all_of, number, product
from harness.checks.proof.solver import USUAL_STEPS, Model, Solver
from harness.checks.proof.translation import ROOT, Translation, both_finite_and_equal, input_name
from harness.checks.statements.outcome import Obligation
from harness.checks.statements.scheme_on_problem import SchemeOnProblem, cached
from harness.model.problems.problem import Problem
from harness.tracing import ball_arithmetic
from harness.tracing.expression import Expression, as_meant
from harness.tracing.operations import OPERATIONS

_MOST_UNKNOWNS = 9
_MOST_TERMS = 600

Point = dict[str, list[arb]]


class Bound(NamedTuple):
    """The constant `factor` × h^−`exponent`, in front of the weight to the power `degree`."""

    factor: Fraction
    exponent: Fraction = Fraction(0)
    degree: int = 1


class Question:
    """Claims on one expression: over the reals as it is if the `exponents` of h are given, and else by magnitudes."""

    def __init__(
        self, problem: Problem, expression: Expression, exponents: list[Fraction] | None, steps: int = USUAL_STEPS
    ) -> None:
        if len(expression.terms) > _MOST_TERMS:
            raise Unprovable("its formula is too long for the solver")
        self._problem, self.is_relaxed = problem, exponents is None
        expanded, identities = with_identities(expression, problem.domain) if self.is_relaxed else (expression, [])
        self.translation = Translation(problem, expanded, exponents)
        self.values = self.translation.results(identities=identities)
        self.finite = all_of(*(value.finite for value in self.values))
        self._magnitudes = Magnitudes(self.translation.script) if self.is_relaxed else None
        self._script = self._magnitudes.script if self._magnitudes else self.translation.script
        if not self.is_relaxed and len(self._script.unknowns) > _MOST_UNKNOWNS:
            raise Unprovable(f"it has {len(self._script.unknowns)} unknowns, too many for the solver")
        self._solver = Solver(self._script, steps)

    def holds(self, bound: Bound) -> str:
        """The claim left ≤ bound × weight + remainder, for an expression with these three results."""
        left, weight, remainder = self.values
        excess = left.real if remainder.real == "0.0" else f"(- {left.real} {remainder.real})"
        # The power of h goes on whichever side keeps it out of a denominator.
        power = self.translation.power_of_h(-abs(bound.exponent))
        small, large = ("1.0", power) if bound.exponent > 0 else (power, "1.0")
        allowed = product(number(bound.factor), large, self.translation.power(weight, Fraction(bound.degree)).real)
        return f"(<= {product(excess, small)} {allowed})"

    def objection(self, claim: str) -> Point | None:
        """Where the solver says that the claim fails, or None if it is proved. Raises `Unprovable`."""
        model = self._solver.objection(self._stated(claim))
        return None if model is None else self._point(model)

    def exported(self, name: str, title: str, claim: str) -> tuple[Obligation, ...]:
        """The files that prove a claim to which the solver had no objection."""
        own = Obligation(name, self._script.denying(self._stated(claim), title))
        return (own, _SUM_LEMMA) if self.is_relaxed else (own,)

    def _stated(self, claim: str) -> str:
        return self._magnitudes.condition(claim) if self._magnitudes else claim

    def _point(self, model: Model) -> Point:
        def value(name: str) -> arb:
            if not self.is_relaxed:
                return ball_arithmetic.ball(model.get(name, 0))
            sign = int(model.get(f"{name}_pos", 0) - model.get(f"{name}_neg", 0))
            return sign * (arb(2) ** ball_arithmetic.ball(model.get(f"{name}_log", 0))).mid()

        n, k, q = self._problem.n, self._problem.k, self.translation.q
        widths = {"t": 1, "h": 1, "x": self._problem.d, "y": n, "dy": n, "z": n * k, "dz": n * k}
        with ball_arithmetic.precision(ball_arithmetic.SCALAR_BITS):
            point = {name: [value(input_name((name, j))) for j in range(width)] for name, width in widths.items()}
            h = value(ROOT) ** -q if q else point["h"][0]
            return point | {"h": [h if h > 0 else ball_arithmetic.ball(as_meant(self._problem.horizon))]}


_SUM_LEMMA = Obligation("sum-lemma", sum_lemma())


@cached
def continuity(tested: SchemeOnProblem, tamed: bool, moving: str) -> tuple[Obligation, ...]:
    """The proof that the driver is defined everywhere and continuous in one input. Raises `Unprovable`.

    Every limit of the driver is a value that it takes when tests that tie go either way. So those must all be equal.
    """
    driver = tested.tamed if tamed else tested.plain
    if (expression := driver.expression) is None:
        raise Unprovable(driver.untraced)
    jumps = any(
        term.operands and OPERATIONS[term.operation].jumps and any(name == moving for name, _ in inputs)
        for term, inputs in zip(expression.terms, expression.inputs_of, strict=True)
    )
    for exponents in (None, list[Fraction]()):
        with suppress(Unprovable):
            question = Question(tested.problem, expression, exponents)
            limits = question.translation.results(free_at_ties_in=moving) if jumps else []
            same = map(both_finite_and_equal, question.values, limits)
            if not question.objection(claim := all_of(question.finite, *same)):
                title = f"{tested!r}: {'f^h' if tamed else 'f'} is continuous in {moving}"
                return question.exported(f"continuous-in-{moving}", title, claim)
    raise Unprovable(f"it could not be shown to be continuous in {moving}")
