"""Arithmetic on expansions: terms of a growing formula, each written as a polynomial plus a remainder.

A "node" is the position of a term in that formula. Polynomials cancel exactly, and remainders stay formulas.
"""

from collections.abc import Sequence
from fractions import Fraction
from functools import partial, reduce
from typing import NamedTuple

from harness.checks.proof import polynomials
from harness.checks.proof.polynomials import CONSTANT, Monomial, Polynomial
from harness.tracing.expression import Input
from harness.tracing.formula import Term

_MOST_MONOMIALS = 400  # in a product; a larger one becomes an atom


class Expansion(NamedTuple):
    """The term `node` equals `polynomial` + the term `remainder`, wherever it and the terms in `guards` are finite."""

    node: int
    polynomial: Polynomial
    remainder: int | None = None
    guards: frozenset[int] = frozenset()

    @property
    def order(self) -> Fraction:
        """The lowest exponent of h in the polynomial, which leads as h → 0."""
        return min((monomial.order for monomial in self.polynomial), default=Fraction(0))

    @property
    def is_zero(self) -> bool:
        return not self.polynomial and self.remainder is None

    @property
    def is_steady(self) -> bool:
        """Whether it has no remainder and no power of h, and so is its own limit as h → 0."""
        return self.remainder is None and not any(monomial.order for monomial in self.polynomial)

    @property
    def constant(self) -> Fraction | None:
        """Its value if it is a number, and else None."""
        if self.remainder is None and self.polynomial.keys() <= {CONSTANT}:
            return self.polynomial.get(CONSTANT, Fraction(0))
        return None

    def lumped(self) -> "Expansion":
        """The same term, with all of it as the remainder."""
        return self._replace(polynomial={}, remainder=self.node)


class Algebra:
    """Calculates with expansions, and adds to `terms` as it goes, so that every expansion is also a formula."""

    def __init__(self, y_is_positive: bool) -> None:
        self.terms: list[Term] = []
        self._y_is_positive = y_is_positive
        self._positions: dict[Term, int] = {}
        # For a function and its expanded operands: the node and the guards of its first use.
        self._first_uses: dict[object, tuple[int, frozenset[int]]] = {}

    # Terms

    def add_term(self, term: Term) -> int:
        """The term's node. It is added to the formula unless it is there already."""
        if term not in self._positions:
            self._positions[term] = len(self.terms)
            self.terms.append(term)
        return self._positions[term]

    def node(self, operation: str, *operands: int) -> int:
        """The node that applies an operation to other nodes."""
        return self.add_term(Term(operation, operands))

    def total_size(self, parts: Sequence[Expansion]) -> int:
        """The node for the sum of the parts' moduli."""
        moduli = [self.node("absolute", part.node) for part in parts]
        return reduce(partial(self.node, "add"), moduli)

    def written_out(self, polynomial: Polynomial, remainder: int | None = None) -> int:
        """The node for polynomial + remainder, as a sum of its monomials."""
        monomials = [self._monomial_node(monomial, coefficient) for monomial, coefficient in polynomial.items()]
        total = self._total([*monomials, remainder])
        if total is None:
            return self.constant(0).node
        return total

    def _monomial_node(self, monomial: Monomial, coefficient: Fraction) -> int:
        """The node for coefficient × monomial."""
        powers: list[tuple[int, Fraction | int]] = list(monomial.powers)
        if monomial.order:
            powers.append((self.input(("h", 0)).node, monomial.order))
        factors = []
        for base, exponent in powers:
            if exponent == 1:
                factors.append(base)
            else:
                factors.append(self.node("power", base, self.constant(exponent).node))
        coefficient_node = self.constant(coefficient).node
        if coefficient != 1 or not factors:
            factors.append(coefficient_node)
        return reduce(partial(self.node, "multiply"), factors)

    def _polynomial_node(self, a: Expansion) -> int:
        """The node for a's polynomial, without its remainder."""
        if a.remainder is None:
            return a.node
        return self.written_out(a.polynomial)

    def _total(self, nodes: Sequence[int | None]) -> int | None:
        """The node for the sum of those that are not None, or None if all are.

        They are added in pairs, since each level of a sum costs a bound by magnitudes a factor of two.
        """
        waiting = [node for node in nodes if node is not None]
        if not waiting:
            return None
        while len(waiting) > 1:
            first, second, *others = waiting
            waiting = [*others, self.node("add", first, second)]
        return waiting[0]

    # The simplest expansions

    def constant(self, value: Fraction | int) -> Expansion:
        node = self.add_term(Term("number", detail=Fraction(value)))
        if value == 0:
            return Expansion(node, {})
        return Expansion(node, {CONSTANT: Fraction(value)})

    def atom(self, node: int) -> Expansion:
        """A term as a variable of the polynomials, of which nothing more is known."""
        monomial = Monomial(order=Fraction(0), powers=((node, 1),))
        return Expansion(node, {monomial: Fraction(1)})

    def input(self, key: Input) -> Expansion:
        """An input: h to the first power, or an atom for any other."""
        node = self.add_term(Term("input", detail=key))
        if key == ("h", 0):
            return Expansion(node, {Monomial(order=Fraction(1)): Fraction(1)})
        return self.atom(node)

    def power_of_h(self, order: Fraction) -> Expansion:
        polynomial = {Monomial(order): Fraction(1)}
        return Expansion(self.written_out(polynomial), polynomial)

    def function(self, name: str, operands: Sequence[Expansion], node: int) -> Expansion:
        """An atom for the term `node`, which applies the named function to the operands.

        Operands with equal expansions give the same atom, however they were written, so that the two can cancel.
        """
        guards = frozenset([node]) | guards_of(*operands)
        expanded_operands = [(frozenset(operand.polynomial.items()), operand.remainder) for operand in operands]
        first_node, first_guards = self._first_uses.setdefault((name, *expanded_operands), (node, guards))
        if first_node == node:
            return self.atom(node)
        return self.atom(first_node)._replace(node=node, guards=guards | first_guards)

    # Arithmetic

    def sum(self, a: Expansion, b: Expansion) -> Expansion:
        node = self.node("add", a.node, b.node)
        remainder = self._total([a.remainder, b.remainder])
        return Expansion(node, polynomials.plus(a.polynomial, b.polynomial), remainder, a.guards | b.guards)

    def negative(self, a: Expansion) -> Expansion:
        remainder = None
        if a.remainder is not None:
            remainder = self.node("negative", a.remainder)
        return Expansion(self.node("negative", a.node), polynomials.negated(a.polynomial), remainder, a.guards)

    def difference(self, a: Expansion, b: Expansion) -> Expansion:
        return self.sum(a, self.negative(b))

    def product(self, a: Expansion, b: Expansion) -> Expansion:
        """With a = P + r and b = Q + s, the product is P Q with the remainder r Q + a s."""
        node = self.node("multiply", a.node, b.node)
        if len(a.polynomial) > 1 and len(b.polynomial) > 1:  # higher orders would multiply, and seldom cancel
            a = self._truncated(a)
            b = self._truncated(b)
        if len(a.polynomial) * len(b.polynomial) > _MOST_MONOMIALS:
            return self.atom(node)
        from_a = from_b = None
        if b.remainder is not None and not a.is_zero:
            from_b = self.node("multiply", a.node, b.remainder)
        if a.remainder is not None and b.polynomial:
            from_a = self.node("multiply", a.remainder, self._polynomial_node(b))
        remainder = self._total([from_a, from_b])
        return Expansion(node, polynomials.times(a.polynomial, b.polynomial), remainder, a.guards | b.guards)

    def _truncated(self, a: Expansion) -> Expansion:
        """The same term, with all but its leading order in h moved into the remainder."""
        leading, higher = polynomials.split_by_order(a.polynomial, a.order)
        if not higher:
            return a
        return a._replace(polynomial=leading, remainder=self.written_out(higher, a.remainder))

    def integer_power(self, a: Expansion, exponent: int) -> Expansion:
        """a to a power that is not negative."""
        if exponent == 0:
            return self.constant(1)
        return reduce(self.product, [a] * exponent)

    def reciprocal(self, a: Expansion) -> Expansion:
        """1/a, for an a without a remainder. If it has several monomials, it becomes one atom, with exponent −1."""
        single = a
        if len(a.polynomial) != 1:
            single = self.function("divisor", [a], a.node)
        node = self.node("divide", self.constant(1).node, a.node)
        return Expansion(node, polynomials.inverse(single.polynomial), None, single.guards | a.guards)

    def exact_quotient(self, a: Expansion, b: Expansion) -> Expansion | None:
        """a/b, if b is a polynomial of several monomials that divides a's polynomial. Otherwise None."""
        if len(b.polynomial) <= 1 or b.remainder is not None:
            return None
        quotient = polynomials.exact_quotient(a.polynomial, b.polynomial)
        if quotient is None:
            return None
        remainder = None
        if a.remainder is not None:
            remainder = self.node("divide", a.remainder, b.node)
        return Expansion(self.node("divide", a.node, b.node), quotient, remainder, a.guards | b.guards)

    def split(self, a: Expansion, order: Fraction) -> tuple[Expansion, Expansion]:
        """a/h^order as start + change. The start has the monomials without h, and the change has all the rest."""
        scaled = a
        if order:
            scaled = self.product(a, self.power_of_h(-order))
        if scaled.is_steady:
            return scaled, self.constant(0)
        without_h, with_h = polynomials.split_by_order(scaled.polynomial, Fraction(0))
        guards = guards_of(scaled)
        start = Expansion(self.written_out(without_h), without_h, None, guards)
        change = Expansion(self.written_out(with_h, scaled.remainder), with_h, scaled.remainder, guards)
        return start, change

    def branch(self, node: int, test: int, holds_for_small_h: bool, yes: Expansion, no: Expansion) -> Expansion:
        """The term `node`, which is where(test, yes, no), expanded about the branch that it takes for small h.

        It gets that branch's polynomial P. Its remainder is that branch's own where it is taken, and the other branch
        less P elsewhere. So the expansion is true whichever branch is taken.
        """
        if holds_for_small_h:
            usual, other = yes, no
        else:
            usual, other = no, yes
        if_usual = usual.remainder
        if if_usual is None:
            if_usual = self.constant(0).node
        if_other = self.node("subtract", other.node, self._polynomial_node(usual))
        if holds_for_small_h:
            remainder = self.node("where", test, if_usual, if_other)
        else:
            remainder = self.node("where", test, if_other, if_usual)
        return Expansion(node, usual.polynomial, remainder, guards_of(usual))

    # Signs

    def eventual_sign(self, a: Expansion) -> int:
        """A guess at its sign as h → 0, from its leading monomials, or 0 if that depends on the other inputs."""
        leading, _ = polynomials.split_by_order(a.polynomial, a.order)
        blows_up = a.order < 0
        if not leading or not (blows_up or all(map(self._is_nonnegative_monomial, leading))):
            return 0
        if all(coefficient > 0 for coefficient in leading.values()):
            return 1
        if all(coefficient < 0 for coefficient in leading.values()):
            return -1
        return 0

    def is_nonnegative(self, a: Expansion) -> bool:
        """Whether its polynomial is certainly not negative. The remainder is not looked at."""
        for monomial, coefficient in a.polynomial.items():
            if not (coefficient > 0 and self._is_nonnegative_monomial(monomial)):
                return False
        return True

    def _is_nonnegative_monomial(self, monomial: Monomial) -> bool:
        """Whether each atom that has an odd exponent is certainly not negative."""
        return all(self._is_nonnegative_atom(atom) for atom, exponent in monomial.powers if exponent % 2)

    def _is_nonnegative_atom(self, atom: int) -> bool:
        """Whether it is a modulus, a square root, or an entry of a y that is confined to y ≥ 0."""
        term = self.terms[atom]
        if term.operation == "power":
            exponent = self.terms[term.operands[1]]
            return exponent.detail == Fraction(1, 2)
        if term.operation == "input":
            return term.detail[0] == "y" and self._y_is_positive
        return term.operation == "absolute"


def guards_of(*expansions: Expansion) -> frozenset[int]:
    """The terms that must be finite for these expansions to hold: their own nodes and their guards."""
    guards: set[int] = set()
    for expansion in expansions:
        guards.add(expansion.node)
        guards.update(expansion.guards)
    return frozenset(guards)
