"""Identities that do the cancelling for a proof by magnitudes, which cannot see that two large terms are equal.

Each term is expanded to a polynomial, which cancels exactly, and a remainder, which stays a formula. Where
monomials cancel in a sum, the sum's expansion is one identity. This is done with functions left as they are, and
again with each expanded about its limit as h → 0. A wrong guess at a limit gives a useless identity, not a false one.

Below, θ is an unknown number in [0, 1], as in the mean value theorem.
"""

import math
from collections.abc import Mapping, Sequence
from enum import Enum, auto
from fractions import Fraction
from functools import cache
from typing import Any, NamedTuple

from harness.checks.proof.algebra import Algebra, Expansion, guards_of
from harness.checks.proof.polynomials import ONE
from harness.tracing import ball_arithmetic, doubles
from harness.tracing.expression import Expression, Input, as_meant
from harness.tracing.formula import Term
from harness.tracing.operations import COMPARISONS, FLOORS, LOGIC, OPERATIONS, Relaxation
from harness.tracing.trace import trace

MEAN_VALUE = "theta"  # the inputs of this name are the unknown numbers in [0, 1] that the identities speak of
# Which of −1 and 1, as the sign of the left side less the right, make a comparison true.
_TRUE_AT = {"less": [-1], "less_equal": [-1], "greater": [1], "greater_equal": [1], "equal": [], "not_equal": [-1, 1]}


class Identity(NamedTuple):
    """Two terms are equal wherever they and the `guards` are finite."""

    left: int
    right: int
    guards: frozenset[int]


class _Depth(Enum):
    """How far a function φ(a + δ) is expanded, when δ → 0 with h."""

    NONE = auto()  # it stays one atom
    LIMIT = auto()  # φ(a) enters the polynomial, and all the rest is remainder
    LINEAR = auto()  # so does φ′(a) δ, if a is a constant


def with_identities(expression: Expression, domain: Sequence[float]) -> tuple[Expression, list[Identity]]:
    """An expression with the same results and the further terms that its identities need, and those identities."""
    algebra = Algebra(y_is_positive=domain[0] >= 0)
    identities: list[Identity] = []
    for depth in (_Depth.NONE, _Depth.LINEAR):
        expander = _Expander(algebra, depth)
        results = tuple(result.node for result in expander.results(expression))  # the same nodes both times
        identities += expander.identities
    return Expression(tuple(algebra.terms), results), list(dict.fromkeys(identities))


class _Expander:
    """Expands the terms of an expression to one depth, and collects an identity wherever a sum cancels."""

    def __init__(self, algebra: Algebra, depth: _Depth) -> None:
        self._algebra = algebra
        self._depth = depth
        self.identities: list[Identity] = []

    def results(self, expression: Expression, inputs: Mapping[Input, Expansion] | None = None) -> list[Expansion]:
        """The expansions of the expression's results. With `inputs`, those take the place of its own inputs."""
        algebra = self._algebra
        expansions: list[Expansion] = []
        for term in expression.terms:
            if term.operation == "input" and inputs:
                expansion = inputs[term.detail]
            elif term.operation == "input":
                expansion = algebra.input(term.detail)
            elif term.operation == "number" and math.isfinite(term.detail):
                expansion = algebra.constant(as_meant(term.detail))
            elif term.operation == "number":
                expansion = algebra.atom(algebra.add_term(term))
            else:
                expansion = self._expand_term(term, [expansions[k] for k in term.operands])
            expansions.append(expansion)
        return [expansions[k] for k in expression.results]

    def _expand_term(self, term: Term, operands: list[Expansion]) -> Expansion:
        """Expand one operation, and note an identity if it is a sum in which monomials cancel."""
        algebra = self._algebra
        node = algebra.add_term(term._replace(operands=_nodes(operands)))
        arguments = [*operands, *map(algebra.constant, term.fixed)]
        # The expansion is of this very term, so it takes the term's place.
        expansion = self._apply(term.operation, arguments, node)._replace(node=node)
        if term.operation in ("add", "subtract") and _cancels(term.operation, *operands):
            after_cancelling = algebra.written_out(expansion.polynomial, expansion.remainder)
            self.identities.append(Identity(node, after_cancelling, expansion.guards))
        return expansion

    def _apply(self, name: str, operands: list[Expansion], node: int) -> Expansion:
        """The expansion of the term `node`, which applies the named operation to the operands."""
        algebra = self._algebra
        arithmetic: dict[str, Any] = {
            "add": algebra.sum,
            "subtract": algebra.difference,
            "negative": algebra.negative,
            "multiply": algebra.product,
            "divide": self._quotient,
        }
        if name in arithmetic:
            return arithmetic[name](*operands)
        exponent = self._constant_exponent(name, operands)
        if exponent is not None:
            return self._power(operands[0], exponent)
        # Any other function either stays one opaque atom, or is expanded about the limit of its operands as h → 0.
        if self._depth is _Depth.NONE:
            return algebra.function(name, operands, node)
        return self._about_the_limit(name, operands, node)

    def _constant_exponent(self, name: str, operands: list[Expansion]) -> Fraction | None:
        """p, if the operation raises its first operand to a constant power p. Otherwise None."""
        base = operands[0]
        if name == "sqrt":
            return Fraction(1, 2)
        # The cube root of a negative number is not its power ⅓, which is undefined.
        if name == "cbrt" and base.remainder is None and self._algebra.is_nonnegative(base):
            return Fraction(1, 3)
        if name in ("integer_power", "power"):
            return operands[-1].constant
        return None

    def _quotient(self, a: Expansion, b: Expansion) -> Expansion:
        """a/b by long division if that is exact, and else as a × b⁻¹."""
        exact = self._algebra.exact_quotient(a, b)
        if exact is not None:
            return exact
        return self._algebra.product(a, self._power(b, Fraction(-1)))

    # Functions, about their limits as h → 0

    def _about_the_limit(self, name: str, operands: list[Expansion], node: int) -> Expansion:
        """Expand an operation that is neither arithmetic nor a power: by a rule of its own, if one applies."""
        one = self._algebra.constant(1)
        if name in LOGIC:
            return self._logic(name, operands, one)
        if name in COMPARISONS:
            special = self._comparison(name, operands, node, one)
        else:
            special = self._piecewise(name, operands, node)
        if special is not None:
            return special
        return self._any_function(name, operands, node)

    def _logic(self, name: str, operands: list[Expansion], one: Expansion) -> Expansion:
        """Tests are the numbers 0 and 1: "not a" is 1 − a, "a and b" is a b, and "a or b" is a + b − a b."""
        algebra = self._algebra
        if name == "logical_not":
            return algebra.difference(one, operands[0])
        a, b = operands
        both = algebra.product(a, b)
        if name == "logical_and":
            return both
        return algebra.difference(algebra.sum(a, b), both)

    def _comparison(self, name: str, operands: list[Expansion], node: int, one: Expansion) -> Expansion | None:
        """A comparison as where(test, 1, 0), about its outcome for small h. None if that outcome is not clear."""
        algebra = self._algebra
        side = algebra.eventual_sign(algebra.difference(*operands))
        if not side:
            return None
        return algebra.branch(node, node, side in _TRUE_AT[name], one, algebra.constant(0))

    def _piecewise(self, name: str, operands: list[Expansion], node: int) -> Expansion | None:
        """Expand an operation that has kinks or jumps. None if there is no rule for it."""
        algebra = self._algebra
        match name, operands:
            case "absolute", _:
                return self._nonexpansive(name, operands)
            case "hypot", [a, b]:
                sum_of_squares = algebra.sum(algebra.product(a, a), algebra.product(b, b))
                return self._power(sum_of_squares, Fraction(1, 2))
            case "sign", [a]:
                return _guarded(self._sign(a))
            case "copysign", [a, b]:
                sign = self._sign(b)
                return _guarded(algebra.product(self._nonexpansive("absolute", [a]), sign))
            case "clip", [a, low, high]:
                return self._extremum("minimum", self._extremum("maximum", a, low), high)
            case "maximum" | "minimum", [a, b]:
                return self._extremum(name, a, b)
            case "where", [test, yes, no]:
                return self._choice(node, test, yes, no)
            case _, [a] if name in FLOORS and a.order < 0:  # rounding moves a large number by at most 1
                return algebra.sum(a, self._signed_unknown().lumped())
        return None

    def _sign(self, a: Expansion) -> Expansion:
        """a/|a|. It is not finite at 0, so an identity that is guarded by it says nothing there."""
        modulus = self._nonexpansive("absolute", [a])
        return self._algebra.product(a, self._power(modulus, Fraction(-1)))

    def _choice(self, node: int, test: Expansion, yes: Expansion, no: Expansion) -> Expansion:
        """where(test, yes, no): about one branch if the test tends to 0 or 1, and else as test × (yes − no) + no."""
        algebra = self._algebra
        if test.polynomial in ({}, ONE):
            return algebra.branch(node, test.node, test.polynomial == ONE, yes, no)
        gain = algebra.product(test, algebra.difference(yes, no))
        return _guarded(algebra.sum(gain, no))

    def _extremum(self, name: str, a: Expansion, b: Expansion) -> Expansion:
        """The maximum or minimum of a and b, about the one that wins for small h if that is clear."""
        algebra = self._algebra
        node = algebra.node(name, a.node, b.node)
        side = algebra.eventual_sign(algebra.difference(a, b))
        if not side:
            return self._nonexpansive(name, [a, b])
        if name == "maximum":
            a_wins = algebra.node("greater_equal", a.node, b.node)
            return algebra.branch(node, a_wins, side > 0, a, b)
        a_wins = algebra.node("less_equal", a.node, b.node)
        return algebra.branch(node, a_wins, side < 0, a, b)

    def _nonexpansive(self, name: str, operands: Sequence[Expansion]) -> Expansion:
        """Expand φ = |·|, max or min, which moves no further than its arguments do, and lets a power of h through.

        With each operand as h^p (start + change), it is h^p (φ(starts) + s Σ|change|) for some s in [−1, 1].
        """
        algebra = self._algebra
        order = min((operand.order for operand in operands if operand.polynomial), default=Fraction(0))
        starts, changes = self._split_all(operands, order)
        if name == "absolute" and algebra.is_nonnegative(starts[0]):
            scaled = starts[0]
        else:
            scaled = self._value(name, starts)
        if not all(change.is_zero for change in changes):
            share = self._signed_unknown()
            largest_move = algebra.atom(algebra.total_size(changes))
            scaled = algebra.sum(scaled, algebra.product(share, largest_move).lumped())
        whole = algebra.product(scaled, algebra.power_of_h(order))
        node = algebra.node(name, *_nodes(operands))
        return _guarded(whole, *changes, *operands)._replace(node=node)

    def _any_function(self, name: str, operands: list[Expansion], node: int) -> Expansion:
        """A function as its value at the operands' limits, plus what it gains from there.

        It stays an atom if its operands do not move with h, or if one of them blows up.
        """
        algebra = self._algebra
        if all(operand.is_steady for operand in operands) or any(operand.order < 0 for operand in operands):
            return algebra.function(name, operands, node)
        starts, changes = self._split_all(operands, Fraction(0))
        limit = self._value(name, starts)
        if _is_smooth(name):
            between = self._between(starts[0], changes[0])
            (slope,) = self._shallower().results(_derivative_of(name), {("a", 0): between})
            return self._mean_value(limit, starts[0], changes[0], slope)
        # Of any other function, all that is known is that equal arguments give equal values.
        distance = algebra.total_size(changes)
        zero = algebra.constant(0).node
        has_moved = algebra.node("not_equal", distance, zero)
        gain = algebra.node("where", has_moved, algebra.node("subtract", node, limit.node), zero)
        return _guarded(algebra.sum(limit, algebra.atom(gain).lumped()), *changes, *operands)

    # Powers

    def _power(self, base: Expansion, exponent: Fraction) -> Expansion:
        """base^p for a constant p. With base = h^q (start + change), it is h^(p q) (start + change)^p."""
        algebra = self._algebra
        power = algebra.constant(exponent)
        node = algebra.node("power", base.node, power.node)
        if exponent.denominator == 1 and exponent != -1:
            return self._whole_power(base, exponent.numerator)._replace(node=node)

        start, change = algebra.split(base, base.order)
        if not base.polynomial or (self._depth is _Depth.NONE and not change.is_zero):
            atom = algebra.function("power", [base, power], node)
            if not base.polynomial and exponent > 0:  # a root of a mere remainder is a remainder too
                return atom.lumped()
            return atom

        if exponent == -1:
            scaled = algebra.reciprocal(start)
        else:
            scaled = self._value("power", [start, power])
        if not change.is_zero:
            if exponent == -1:
                slope = self._slope_of_reciprocal(base, scaled)
            else:  # p (start + θ change)^(p − 1)
                between = self._between(start, change)
                slope = algebra.product(power, self._shallower()._power(between, exponent - 1))
            scaled = self._mean_value(scaled, start, change, slope)
        whole = algebra.product(scaled, algebra.power_of_h(base.order * exponent))
        return _guarded(whole, start)._replace(node=node)

    def _whole_power(self, base: Expansion, exponent: int) -> Expansion:
        """base^n by multiplying out base, or 1/base if n is not positive."""
        factor = base
        if exponent <= 0:
            factor = self._power(base, Fraction(-1))
        return self._algebra.integer_power(factor, abs(exponent))

    def _slope_of_reciprocal(self, base: Expansion, reciprocal_of_start: Expansion) -> Expansion:
        """The slope in 1/(a + δ) = 1/a − δ/(a (a + δ)), where a + δ is `base` without its leading power of h.

        Unlike the mean value theorem, this holds even if a + δ has the other sign than a.
        """
        algebra = self._algebra
        start_and_change = algebra.product(base, algebra.power_of_h(-base.order))
        reciprocal = self._shallower()._power(start_and_change, Fraction(-1))
        return algebra.negative(algebra.product(reciprocal_of_start, reciprocal))

    # Shared steps

    def _mean_value(self, limit: Expansion, start: Expansion, change: Expansion, slope: Expansion) -> Expansion:
        """φ(start + change) = limit + change × slope, where limit = φ(start) and slope = φ′(a point between).

        About a constant start the linear term may cancel against others, so there it enters the polynomial.
        """
        gain = self._algebra.product(change, slope)
        if self._depth is not _Depth.LINEAR or start.constant is None:
            gain = gain.lumped()
        return _guarded(self._algebra.sum(limit, gain))

    def _value(self, name: str, operands: Sequence[Expansion]) -> Expansion:
        """A function of operands without remainders: a constant if that is exact, as tanh 0 is, and else an atom."""
        algebra = self._algebra
        exact = _exact_value(name, [operand.constant for operand in operands])
        if exact is not None:
            return _guarded(algebra.constant(exact), *operands)
        node = algebra.node(name, *_nodes(operands))
        return _guarded(algebra.function(name, operands, node), *operands)

    def _split_all(self, operands: Sequence[Expansion], order: Fraction) -> tuple[list[Expansion], list[Expansion]]:
        """The starts and the changes of the operands, each written as h^order (start + change)."""
        starts = []
        changes = []
        for operand in operands:
            start, change = self._algebra.split(operand, order)
            starts.append(start)
            changes.append(change)
        return starts, changes

    def _shallower(self) -> "_Expander":
        """The expander for a slope. It goes one level less deep, so that expanding comes to an end."""
        if self._depth is _Depth.LINEAR:
            return _Expander(self._algebra, _Depth.LIMIT)
        return _Expander(self._algebra, _Depth.NONE)

    def _between(self, start: Expansion, change: Expansion) -> Expansion:
        """start + θ change, with a new θ."""
        offset = self._algebra.product(self._unknown(), change)
        return self._algebra.sum(start, offset.lumped())

    def _unknown(self) -> Expansion:
        """A new unknown in [0, 1]. The formula's length gives it a number that no other has."""
        return self._algebra.input((MEAN_VALUE, len(self._algebra.terms)))

    def _signed_unknown(self) -> Expansion:
        """A new unknown in [−1, 1]."""
        return self._algebra.difference(self._unknown(), self._unknown())


def _nodes(expansions: Sequence[Expansion]) -> tuple[int, ...]:
    return tuple(expansion.node for expansion in expansions)


def _guarded(expansion: Expansion, *others: Expansion) -> Expansion:
    """The expansion, claimed only where its own formula and those of the `others` are finite.

    It needs this before it takes the place of a term that may be finite where those formulas are not.
    """
    return expansion._replace(guards=guards_of(expansion, *others))


def _cancels(name: str, a: Expansion, b: Expansion) -> bool:
    """Whether some monomial enters the sum or difference of a and b once with each sign."""
    for monomial in a.polynomial.keys() & b.polynomial.keys():
        signs_differ = a.polynomial[monomial] * b.polynomial[monomial] < 0
        if name == "add" and signs_differ:
            return True
        if name == "subtract" and not signs_differ:
            return True
    return False


def _is_smooth(name: str) -> bool:
    """Whether the mean value theorem applies: a relaxed function that does not jump is smooth on an interval."""
    operation = OPERATIONS[name]
    return isinstance(operation.smt, Relaxation) and operation.derivative is not None and not operation.jumps


def _exact_value(name: str, arguments: list[Fraction | None]) -> Fraction | None:
    """The function's value, if all its arguments are known and that value is exactly a double. Otherwise None."""
    operation = OPERATIONS[name]
    if None in arguments or operation.kind not in ("arithmetic", "elementary", "special"):
        return None
    with ball_arithmetic.precision(64):
        value = operation.ball(*map(ball_arithmetic.ball, arguments))
        if value.is_exact() and value.is_finite() and value == float(value):
            return Fraction(float(value))
    return None


@cache
def _derivative_of(name: str) -> Expression:
    """φ′(a) as an expression in the input "a", for the named function φ of one argument."""
    argument = ("a", 0)
    function = Expression(terms=(Term("input", detail=argument), Term(name, (0,))), results=(1,))

    def derivative(a: Any) -> Any:
        return doubles.directional(function, {argument: a}, direction={argument: 1.0})[0]

    return trace(derivative, {"a": ()})
