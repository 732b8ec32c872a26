"""The questions put to the solver: a bound with given constants, and continuity where a bound is on a derivative."""

from contextlib import suppress
from fractions import Fraction
from typing import NamedTuple

from flint import arb

from harness.checks.proof.expansion import Identity, with_identities
from harness.checks.proof.magnitudes import Magnitudes, sum_lemma
from harness.checks.proof.script import Unprovable, all_of, number, product
from harness.checks.proof.solver import USUAL_STEPS, Model, SmtSolver
from harness.checks.proof.translation import ROOT, Translation, input_name
from harness.checks.proof.values import all_finite, both_finite_and_equal
from harness.checks.statements.outcome import Obligation
from harness.checks.statements.scheme_on_problem import SchemeOnProblem, cached
from harness.model.problems.problem import Problem
from harness.tracing import ball_arithmetic
from harness.tracing.expression import Expression, as_meant
from harness.tracing.operations import OPERATIONS

# Larger problems are not put to the solver at all. The limit on unknowns is for polynomials only.
_MOST_UNKNOWNS = 9
_MOST_TERMS = 600
_SUM_LEMMA = Obligation("sum-lemma", sum_lemma())

Point = dict[str, list[arb]]  # the entries of each input, by its name


class Bound(NamedTuple):
    """The constant `factor` × h^−`exponent`, in front of the weight to the power `degree`."""

    factor: Fraction
    exponent: Fraction = Fraction(0)
    degree: int = 1


class Question:
    """One expression, set up for the solver to try claims on it. Raises `Unprovable` if it is too large.

    If `exponents` lists the powers of h that the claims will need, the solver gets the expression as it is, in
    polynomials. If it is None, the solver gets its relaxation to magnitudes.
    """

    def __init__(
        self, problem: Problem, expression: Expression, exponents: list[Fraction] | None, steps: int = USUAL_STEPS
    ) -> None:
        if len(expression.terms) > _MOST_TERMS:
            raise Unprovable("its formula is too long for the solver")
        self._problem = problem
        self.is_relaxed = exponents is None
        identities: list[Identity] = []
        if self.is_relaxed:
            expression, identities = with_identities(expression, problem.domain)
        self.translation = Translation(problem, expression, exponents)
        self.values = self.translation.results(identities=identities)
        self.finite = all_finite(*self.values)

        self._magnitudes: Magnitudes | None = None
        if self.is_relaxed:
            self._magnitudes = Magnitudes(self.translation.script)
            self._script = self._magnitudes.script
        else:
            self._script = self.translation.script
            if len(self._script.unknowns) > _MOST_UNKNOWNS:
                raise Unprovable(f"it has {len(self._script.unknowns)} unknowns, too many for the solver")
        self._solver = SmtSolver(self._script, steps)

    def holds(self, bound: Bound) -> str:
        """The claim left ≤ bound × weight + remainder, for an expression with these three results."""
        left, weight, remainder = self.values
        excess = left.real
        if remainder.real != "0.0":
            excess = f"(- {left.real} {remainder.real})"
        factor = number(bound.factor)
        power_of_h = self.translation.power_of_h(-abs(bound.exponent))
        weight_to_degree = self.translation.power(weight, Fraction(bound.degree)).real
        # The power of h goes on whichever side keeps it out of a denominator.
        if bound.exponent > 0:
            return f"(<= {excess} {product(factor, power_of_h, weight_to_degree)})"
        return f"(<= {product(excess, power_of_h)} {product(factor, weight_to_degree)})"

    def objection(self, claim: str) -> Point | None:
        """Where the solver says that the claim fails, or None if it is proved. Raises `Unprovable`."""
        model = self._solver.objection(self._for_the_solver(claim))
        if model is None:
            return None
        return self._point(model)

    def exported(self, name: str, title: str, claim: str) -> tuple[Obligation, ...]:
        """The files that prove a claim to which the solver had no objection."""
        own = Obligation(name, self._script.denying(self._for_the_solver(claim), title))
        if self.is_relaxed:
            return own, _SUM_LEMMA
        return (own,)

    def _for_the_solver(self, claim: str) -> str:
        """The claim in the unknowns of the solver's script, which are magnitudes if the question is relaxed."""
        if self._magnitudes is None:
            return claim
        return self._magnitudes.condition(claim)

    def _point(self, model: Model) -> Point:
        """The solver's model as a value for every input. One that the script does not mention is 0, or T for h."""
        problem = self._problem
        z_width = problem.n * problem.k
        widths = {"t": 1, "h": 1, "x": problem.d, "y": problem.n, "dy": problem.n, "z": z_width, "dz": z_width}
        with ball_arithmetic.precision(ball_arithmetic.SCALAR_BITS):
            point = {}
            for name, width in widths.items():
                point[name] = [self._value_in(model, input_name((name, place))) for place in range(width)]
            if self.translation.q:
                point["h"] = [self._value_in(model, ROOT) ** -self.translation.q]
            if not point["h"][0] > 0:
                point["h"] = [ball_arithmetic.ball(as_meant(problem.horizon))]
        return point

    def _value_in(self, model: Model, unknown: str) -> arb:
        """The value of a real unknown. A relaxed model gives it as a sign and log₂ of its modulus."""
        if not self.is_relaxed:
            return ball_arithmetic.ball(model.get(unknown, 0))
        sign = int(model.get(f"{unknown}_pos", 0) - model.get(f"{unknown}_neg", 0))
        log = ball_arithmetic.ball(model.get(f"{unknown}_log", 0))
        return sign * (arb(2) ** log).mid()


@cached
def continuity(case: SchemeOnProblem, tamed: bool, moving: str) -> tuple[Obligation, ...]:
    """The proof that the driver is defined everywhere and continuous in the input `moving`. Raises `Unprovable`.

    Every limit of the driver is a value that it takes when tests that tie go either way. So those must all be equal.
    """
    if tamed:
        driver = case.tamed
        symbol = "f^h"
    else:
        driver = case.plain
        symbol = "f"
    expression = driver.expression
    if expression is None:
        raise Unprovable(driver.untraced)
    may_jump = _may_jump(expression, moving)
    magnitudes_then_polynomials: list[list[Fraction] | None] = [None, []]
    for exponents in magnitudes_then_polynomials:
        with suppress(Unprovable):
            question = Question(case.problem, expression, exponents)
            claim = question.finite
            if may_jump:
                limits = question.translation.results(free_at_ties_in=moving)
                claim = all_of(claim, *map(both_finite_and_equal, question.values, limits))
            if question.objection(claim) is None:
                title = f"{case!r}: {symbol} is continuous in {moving}"
                return question.exported(f"continuous-in-{moving}", title, claim)
    raise Unprovable(f"it could not be shown to be continuous in {moving}")


def _may_jump(expression: Expression, moving: str) -> bool:
    """Whether an operation that jumps, such as a comparison or a floor, depends on the named input."""
    for position, term in enumerate(expression.terms):
        if term.operands and OPERATIONS[term.operation].jumps and expression.depends_on(position, moving):
            return True
    return False
