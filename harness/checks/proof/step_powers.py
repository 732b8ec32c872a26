"""Powers of h as integer powers of one unknown, s = h^(−1/q), which keeps every term polynomial."""

import math
from collections.abc import Iterable
from fractions import Fraction

from harness.checks.proof.script import INPUT_PREFIX, Script, number, product
from harness.tracing.expression import Expression, as_meant
from harness.tracing.formula import Term

ROOT = f"{INPUT_PREFIX}s"
_FINEST = 12  # the largest q. Other exponents are bounded by their neighbours.

Monomial = tuple[Fraction, Fraction]  # (c, e) for c h^e


def monomials(expression: Expression) -> list[Monomial | None]:
    """For each term, what multiple of a power of h it is, if any."""
    found: list[Monomial | None] = []
    for term in expression.terms:
        operands = [found[k] for k in term.operands]
        known = [operand for operand in operands if operand is not None]
        found.append(_combined(term, known) if len(known) == len(operands) else None)
    return found


def _combined(term: Term, operands: list[Monomial]) -> Monomial | None:
    match term.operation, operands:
        case "input", _ if term.detail == ("h", 0):
            return Fraction(1), Fraction(1)
        case "number", _ if abs(term.detail) < math.inf:
            return as_meant(term.detail), Fraction(0)
        case "negative", [(c, e)]:
            return -c, e
        case "multiply", [(c, e), (c2, e2)]:
            return c * c2, e + e2
        case "divide", [(c, e), (c2, e2)] if c2:
            return c / c2, e - e2
        case "integer_power", [(c, e)] if c:
            return c**term.detail, e * term.detail
        case "sqrt", [(1, e)]:
            return Fraction(1), e / 2
        case "power", [(1, e), (exponent, 0)]:
            return Fraction(1), e * exponent
    return None


class StepPowers:
    """Declares s, for 0 < h ≤ horizon."""

    def __init__(self, script: Script, exponents: Iterable[Fraction], horizon: Fraction) -> None:
        self._script, self.q = script, 1
        for denominator in sorted({exponent.denominator for exponent in exponents}):
            finer = math.lcm(self.q, denominator)
            self.q = finer if finer <= _FINEST else math.lcm(self.q, 4) if self.q <= 3 else self.q
        script.comment(f"h = {ROOT}^-{self.q}")
        script.declare(ROOT)
        script.assume(f"(and (> {ROOT} 0.0) (>= {product(number(horizon), *[ROOT] * self.q)} 1.0))")
        self._between: dict[Fraction, str] = {}

    def power(self, exponent: Fraction) -> str:
        """h^exponent."""
        times = -exponent * self.q
        if times.denominator == 1:
            power = product(*[ROOT] * abs(times.numerator))
            return power if times >= 0 else f"(/ 1.0 {power})"
        if exponent not in self._between:
            name = self._between[exponent] = self._script.fresh("power_of_h")
            low, high = (self.power(Fraction(-rounded(times), self.q)) for rounded in (math.floor, math.ceil))
            self._script.assume(f"(or (<= {low} {name} {high}) (<= {high} {name} {low}))")
        return self._between[exponent]
