"""Identities that do the cancelling for a proof by magnitudes, which cannot see that two large terms are equal.

Each term is expanded to a polynomial, which cancels exactly, and a remainder, which is kept as a formula. Where
monomials cancel in a sum, the sum's expansion is one identity. This is done with functions left as they are, and
again with each expanded about its limit as h → 0. A wrong guess at a limit gives a useless identity, not a false one.
"""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import cache
from typing import NamedTuple

from harness.checks.proof.polynomials import ONE, Algebra, Series
from harness.tracing import ball_arithmetic, doubles
from harness.tracing.expression import Expression, Input, as_meant
from harness.tracing.formula import Term
from harness.tracing.operations import COMPARISONS, FLOORS, OPERATIONS, Relaxation
from harness.tracing.trace import trace

MEAN_VALUE = "theta"  # the inputs of this name are the unknown numbers in [0, 1] that the identities speak of
# Which of −1 and 1, as the sign of the left side less the right, make a comparison true.
_TRUE_AT = {"less": [-1], "less_equal": [-1], "greater": [1], "greater_equal": [1], "equal": [], "not_equal": [-1, 1]}


class Identity(NamedTuple):
    """Two terms are equal wherever they and the `guards` are finite."""

    left: int
    right: int
    guards: frozenset[int]


def with_identities(expression: Expression, domain: Sequence[float]) -> tuple[Expression, list[Identity]]:
    """The same results, with further terms that the identities need."""
    algebra = Algebra(y_is_positive=domain[0] >= 0)
    identities: dict[Identity, None] = {}
    for depth in (None, 1):
        expansion = _Expansion(algebra, depth)
        results = tuple(series.node for series in expansion.results(expression))
        identities |= dict.fromkeys(expansion.identities)
    return Expression(tuple(algebra.terms), results), list(identities)


class _Expansion:
    """With a `depth` of 1 a function of a small argument keeps its linear term, with 0 its limit, and with None all."""

    def __init__(self, algebra: Algebra, depth: int | None) -> None:
        self._algebra, self._depth = algebra, depth
        self.identities: list[Identity] = []

    def results(self, expression: Expression, inputs: Mapping[Input, Series] | None = None) -> list[Series]:
        algebra, found = self._algebra, list[Series]()
        for term in expression.terms:
            if term.operation == "input":
                series = inputs[term.detail] if inputs else algebra.input(term.detail)
            elif term.operation == "number":
                finite = math.isfinite(term.detail)
                series = algebra.constant(as_meant(term.detail)) if finite else algebra.atom(algebra.add_term(term))
            else:
                operands = [found[k] for k in term.operands]
                node = algebra.add_term(term._replace(operands=tuple(v.node for v in operands)))
                # The expansion is of this very term, so it takes the term's place.
                series = self._apply(term.operation, [*operands, *map(algebra.constant, term.fixed)], node)
                series = series._replace(node=node)
                if term.operation in ("add", "subtract") and _cancels(term.operation, *operands):
                    self.identities.append(Identity(node, algebra.written_out(series), series.guards))
            found.append(series)
        return [found[k] for k in expression.results]

    def _apply(self, name: str, operands: list[Series], node: int) -> Series:
        algebra, a, b = self._algebra, operands[0], operands[-1]
        match name:
            case "add" | "subtract":
                return algebra.sum(a, b if name == "add" else algebra.negative(b))
            case "negative":
                return algebra.negative(a)
            case "multiply":
                return algebra.product(a, b)
            case "divide":
                return algebra.exact_quotient(a, b) or algebra.product(a, self._power(b, Fraction(-1)))
            case "sqrt":
                return self._power(a, Fraction(1, 2))
            case "cbrt" if a.rest is None and algebra.is_size(a):
                return self._power(a, Fraction(1, 3))
            case "integer_power" | "power" if b.constant is not None:
                return self._power(a, b.constant)
        if self._depth is None:
            return algebra.function(name, operands, node)
        return self._about_the_limit(name, operands, node)

    def _about_the_limit(self, name: str, operands: list[Series], node: int) -> Series:
        algebra, a, b = self._algebra, operands[0], operands[-1]
        one = algebra.constant(1)
        match name:
            case "absolute":
                return self._nonexpansive(name, operands)
            case "hypot":
                return self._power(algebra.sum(algebra.product(a, a), algebra.product(b, b)), Fraction(1, 2))
            case "sign" | "copysign":  # b/|b|, of which nothing is said at 0
                sign = algebra.product(b, self._power(self._nonexpansive("absolute", [b]), Fraction(-1)))
                return _guarded(sign if name == "sign" else algebra.product(self._nonexpansive("absolute", [a]), sign))
            case "clip":
                return self._extremum("minimum", self._extremum("maximum", a, operands[1]), b)
            case "maximum" | "minimum":
                return self._extremum(name, a, b)
            case "where" if a.main in ({}, ONE):
                return algebra.branch(node, a.node, bool(a.main), operands[1], b)
            case "where":
                return _guarded(algebra.sum(algebra.product(a, algebra.difference(operands[1], b)), b))
            case _ if name in FLOORS and a.order < 0:
                return algebra.sum(a, algebra.lumped(algebra.difference(self._unknown(), self._unknown())))
            case "logical_not":
                return algebra.difference(one, a)
            case "logical_and" | "logical_or":
                both = algebra.product(a, b)
                return both if name == "logical_and" else algebra.difference(algebra.sum(a, b), both)
            case _ if name in COMPARISONS and (side := algebra.eventual_sign(algebra.difference(a, b))):
                return algebra.branch(node, node, side in _TRUE_AT[name], one, algebra.constant(0))
        if all(v.is_steady for v in operands) or any(v.order < 0 for v in operands):
            return algebra.function(name, operands, node)
        limits, changes = zip(*(algebra.split(v, Fraction(0)) for v in operands), strict=True)
        limit = self._value(name, limits)
        # A relaxed function that does not jump is smooth on an interval.
        if isinstance((entry := OPERATIONS[name]).smt, Relaxation) and entry.derivative and not entry.jumps:
            between = algebra.sum(limits[0], algebra.lumped(algebra.product(self._unknown(), changes[0])))
            (slope,) = _Expansion(algebra, 0 if self._depth else None).results(_slope(name), {("a", 0): between})
            return self._mean_value(limit, limits[0], changes[0], slope)
        # Of any other function, all that is known is that equal arguments give equal values.
        moved = algebra.node("not_equal", algebra.total_size(changes), algebra.constant(0).node)
        jump = algebra.node("where", moved, algebra.node("subtract", node, limit.node), algebra.constant(0).node)
        return _guarded(algebra.sum(limit, algebra.lumped(algebra.atom(jump))), *changes, *operands)

    def _mean_value(self, limit: Series, start: Series, change: Series, slope: Series) -> Series:
        """φ(start + change) = φ(start) + change × φ′(a point between). About a constant, the linear term may cancel."""
        step = self._algebra.product(change, slope)
        keeps_linear_term = self._depth and start.constant is not None
        return _guarded(self._algebra.sum(limit, step if keeps_linear_term else self._algebra.lumped(step)))

    def _power(self, base: Series, exponent: Fraction) -> Series:
        algebra = self._algebra
        node = algebra.node("power", base.node, algebra.constant(exponent).node)
        if exponent.denominator == 1 and exponent != -1:
            factor = base if exponent > 0 else self._power(base, Fraction(-1))
            return algebra.integer_power(factor, abs(exponent.numerator))._replace(node=node)
        start, change = algebra.split(base, base.order)
        if not base.main or (self._depth is None and not change.is_zero):
            atom = algebra.function("power", [base, algebra.constant(exponent)], node)
            return atom if base.main or exponent < 0 else algebra.lumped(atom)
        limit = (
            algebra.reciprocal(start) if exponent == -1 else self._value("power", [start, algebra.constant(exponent)])
        )
        if not change.is_zero:
            inner = _Expansion(algebra, 0 if self._depth else None)
            if exponent == -1:  # 1/(a + δ) = 1/a − δ/(a (a + δ)), even if a + δ has the other sign
                whole = algebra.product(base, algebra.power_of_h(-base.order))
                slope = algebra.negative(algebra.product(limit, inner._power(whole, exponent)))
            else:
                between = algebra.sum(start, algebra.lumped(algebra.product(self._unknown(), change)))
                slope = algebra.product(algebra.constant(exponent), inner._power(between, exponent - 1))
            limit = self._mean_value(limit, start, change, slope)
        return _guarded(algebra.product(limit, algebra.power_of_h(base.order * exponent)), start)._replace(node=node)

    def _extremum(self, name: str, a: Series, b: Series) -> Series:
        algebra = self._algebra
        node = algebra.node(name, a.node, b.node)
        if side := algebra.eventual_sign(algebra.difference(a, b)):
            first_wins = algebra.node("greater_equal" if name == "maximum" else "less_equal", a.node, b.node)
            return algebra.branch(node, first_wins, (side > 0) == (name == "maximum"), a, b)
        return self._nonexpansive(name, [a, b])

    def _nonexpansive(self, name: str, operands: Sequence[Series]) -> Series:
        """|a|, max and min move no further than their arguments do, and let a power of h through."""
        algebra = self._algebra
        order = min((v.order for v in operands if v.main), default=Fraction(0))
        starts, changes = zip(*(algebra.split(v, order) for v in operands), strict=True)
        keeps_sign = name == "absolute" and algebra.is_size(starts[0])
        found = starts[0] if keeps_sign else self._value(name, starts)
        if not all(change.is_zero for change in changes):
            share = algebra.difference(self._unknown(), self._unknown())
            found = algebra.sum(
                found, algebra.lumped(algebra.product(share, algebra.atom(algebra.total_size(changes))))
            )
        found = _guarded(algebra.product(found, algebra.power_of_h(order)), *changes, *operands)
        return found._replace(node=algebra.node(name, *(v.node for v in operands)))

    def _value(self, name: str, operands: Sequence[Series]) -> Series:
        """A function of operands without remainders: a constant if that is exact, as tanh 0 is, and else an atom."""
        algebra, constants = self._algebra, [v.constant for v in operands]
        if None not in constants and OPERATIONS[name].kind in ("arithmetic", "elementary", "special"):
            with ball_arithmetic.precision(64):
                value = OPERATIONS[name].ball(*map(ball_arithmetic.ball, constants))
                if value.is_exact() and value.is_finite() and value == float(value):
                    return _guarded(algebra.constant(Fraction(float(value))), *operands)
        return _guarded(algebra.function(name, operands, algebra.node(name, *(v.node for v in operands))), *operands)

    def _unknown(self) -> Series:
        return self._algebra.input((MEAN_VALUE, len(self._algebra.terms)))


def _guarded(series: Series, *others: Series) -> Series:
    """For a series that stands for a term only where its own formula, and the others, are finite."""
    return series._replace(guards=series.guards.union(*({v.node, *v.guards} for v in (series, *others))))


def _cancels(name: str, a: Series, b: Series) -> bool:
    return any((a.main[key] * b.main[key] < 0) == (name == "add") for key in a.main.keys() & b.main.keys())


@cache
def _slope(name: str) -> Expression:
    function = Expression((Term("input", detail=("a", 0)), Term(name, (0,))), (1,))
    return trace(lambda a: doubles.directional(function, {("a", 0): a}, {("a", 0): 1.0})[0], {"a": ()})
