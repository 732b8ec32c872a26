"""Arithmetic on polynomials with remainders. Their variables, the atoms, are h and the terms of a growing formula."""

import itertools
from collections import Counter
from collections.abc import Sequence
from fractions import Fraction
from functools import reduce
from typing import NamedTuple

from harness.tracing.expression import Input
from harness.tracing.formula import Term

# The exponent of h, and the position and integer exponent of each other atom.
Monomial = tuple[Fraction, tuple[tuple[int, int], ...]]
Polynomial = dict[Monomial, Fraction]
ONE: Polynomial = {(Fraction(0), ()): Fraction(1)}

_MOST_MONOMIALS = 400  # in a product; a larger one becomes an atom


class Series(NamedTuple):
    """The term `node` equals `main` + the term `rest`, wherever it and the terms in `guards` are finite."""

    node: int
    main: Polynomial
    rest: int | None = None
    guards: frozenset[int] = frozenset()

    @property
    def order(self) -> Fraction:
        return min((order for order, _ in self.main), default=Fraction(0))

    @property
    def is_zero(self) -> bool:
        return not self.main and self.rest is None

    @property
    def is_steady(self) -> bool:
        return self.rest is None and not any(order for order, _ in self.main)

    @property
    def constant(self) -> Fraction | None:
        return sum(self.main.values(), Fraction(0)) if self.rest is None and self.main.keys() <= ONE.keys() else None


def _plus(a: Polynomial, b: Polynomial) -> Polynomial:
    return {key: total for key in a | b if (total := a.get(key, Fraction(0)) + b.get(key, 0))}


def _times(a: Polynomial, b: Polynomial) -> Polynomial:
    found: Polynomial = {}
    for ((order, atoms), c), ((other_order, other_atoms), other_c) in itertools.product(a.items(), b.items()):
        powers = Counter(dict(atoms))
        powers.update(dict(other_atoms))
        key = order + other_order, tuple(sorted(pair for pair in powers.items() if pair[1]))
        found[key] = found.get(key, 0) + c * other_c
    return {key: c for key, c in found.items() if c}


def _inverse(term: tuple[Monomial, Fraction]) -> Polynomial:
    (order, atoms), coefficient = term
    return {(-order, tuple((atom, -k) for atom, k in atoms)): 1 / coefficient}


class Algebra:
    """Builds `terms` as it calculates, so that every series is also a formula."""

    def __init__(self, y_is_positive: bool) -> None:
        self.terms: list[Term] = []
        self._positions: dict[Term, int] = {}
        self._functions: dict[object, tuple[int, frozenset[int]]] = {}
        self._y_is_positive = y_is_positive

    def add_term(self, term: Term) -> int:
        if self._positions.setdefault(term, len(self.terms)) == len(self.terms):
            self.terms.append(term)
        return self._positions[term]

    def node(self, operation: str, *operands: int) -> int:
        return self.add_term(Term(operation, operands))

    def constant(self, value: Fraction | int) -> Series:
        return Series(
            self.add_term(Term("number", detail=Fraction(value))), dict.fromkeys(ONE if value else (), Fraction(value))
        )

    def atom(self, node: int) -> Series:
        return Series(node, {(Fraction(0), ((node, 1),)): Fraction(1)})

    def input(self, key: Input) -> Series:
        node = self.add_term(Term("input", detail=key))
        return Series(node, {(Fraction(1), ()): Fraction(1)}) if key == ("h", 0) else self.atom(node)

    def power_of_h(self, order: Fraction) -> Series:
        return self._exactly({(order, ()): Fraction(1)})

    def function(self, name: str, operands: Sequence[Series], node: int) -> Series:
        """An atom for the term `node`, which applies a function. Equal operands give the same atom."""
        key = name, *((frozenset(v.main.items()), v.rest) for v in operands)
        guards = frozenset([node]).union(*({v.node, *v.guards} for v in operands))
        first, first_guards = self._functions.setdefault(key, (node, guards))
        return self.atom(node) if first == node else self.atom(first)._replace(node=node, guards=guards | first_guards)

    def sum(self, a: Series, b: Series) -> Series:
        main = _plus(a.main, b.main)
        return Series(self.node("add", a.node, b.node), main, self._total([a.rest, b.rest]), a.guards | b.guards)

    def negative(self, a: Series) -> Series:
        rest = None if a.rest is None else self.node("negative", a.rest)
        return Series(self.node("negative", a.node), {key: -c for key, c in a.main.items()}, rest, a.guards)

    def difference(self, a: Series, b: Series) -> Series:
        return self.sum(a, self.negative(b))

    def product(self, a: Series, b: Series) -> Series:
        node = self.node("multiply", a.node, b.node)
        if len(a.main) > 1 and len(b.main) > 1:  # higher orders would multiply, and seldom cancel
            a, b = self._truncated(a), self._truncated(b)
        if len(a.main) * len(b.main) > _MOST_MONOMIALS:
            return self.atom(node)
        from_b = None if b.rest is None or a.is_zero else self.node("multiply", a.node, b.rest)
        from_a = None if a.rest is None or not b.main else self.node("multiply", a.rest, self._main_node(b))
        return Series(node, _times(a.main, b.main), self._total([from_a, from_b]), a.guards | b.guards)

    def integer_power(self, a: Series, exponent: int) -> Series:
        return reduce(self.product, [a] * exponent) if exponent else self.constant(1)

    def reciprocal(self, a: Series) -> Series:
        """Of a series without a remainder."""
        single = a if len(a.main) == 1 else self.function("divisor", [a], a.node)
        node = self.node("divide", self.constant(1).node, a.node)
        return Series(node, _inverse(*single.main.items()), None, single.guards | a.guards)

    def exact_quotient(self, a: Series, b: Series) -> Series | None:
        """a/b, if b is a polynomial of several monomials that divides a's."""
        if len(b.main) < 2 or b.rest is not None:
            return None
        atoms = sorted({atom for _, powers in a.main | b.main for atom, _ in powers})

        def leading(polynomial: Polynomial) -> tuple[Monomial, Fraction]:
            return max(polynomial.items(), key=lambda item: (item[0][0], [dict(item[0][1]).get(k, 0) for k in atoms]))

        left, quotient = a.main, Polynomial()
        while left and len(quotient) <= len(a.main):
            step = _times(dict([leading(left)]), _inverse(leading(b.main)))
            left, quotient = _plus(left, _times({key: -c for key, c in step.items()}, b.main)), quotient | step
        if left or any(k < 0 for _, powers in quotient for _, k in powers):
            return None
        rest = None if a.rest is None else self.node("divide", a.rest, b.node)
        return Series(self.node("divide", a.node, b.node), quotient, rest, a.guards | b.guards)

    def lumped(self, a: Series) -> Series:
        """All of it as a remainder."""
        return a._replace(main={}, rest=a.node)

    def split(self, a: Series, order: Fraction) -> tuple[Series, Series]:
        """a/h^order, as its monomials without h and all the rest."""
        scaled = self.product(a, self.power_of_h(-order)) if order else a
        if scaled.is_steady:
            return scaled, self.constant(0)
        start = self._exactly({key: c for key, c in scaled.main.items() if not key[0]})
        change = scaled._replace(main={key: c for key, c in scaled.main.items() if key[0]})
        guards = scaled.guards | {scaled.node}
        return start._replace(guards=guards), change._replace(node=self.written_out(change), guards=guards)

    def branch(self, node: int, test: int, holds: bool, yes: Series, no: Series) -> Series:
        """The term `node`, which is where(test, yes, no), about the branch that it takes for small h."""
        usual, other = (yes, no) if holds else (no, yes)
        rests = [self.constant(0).node if usual.rest is None else usual.rest]
        rests.insert(holds, self.node("subtract", other.node, self._main_node(usual)))
        return Series(node, usual.main, self.node("where", test, *rests), usual.guards | {usual.node})

    def eventual_sign(self, a: Series) -> int:
        """A guess at its sign as h → 0, or 0 if that depends on the other inputs."""
        leading = {key: c for key, c in a.main.items() if key[0] == a.order}
        signs = {1 if c > 0 else -1 for c in leading.values()}
        return signs.pop() if len(signs) == 1 and (a.order < 0 or all(map(self._is_size, leading))) else 0

    def is_size(self, a: Series) -> bool:
        """Whether its polynomial is certainly not negative."""
        return all(c > 0 and self._is_size(key) for key, c in a.main.items())

    def total_size(self, parts: Sequence[Series]) -> int:
        return reduce(lambda a, b: self.node("add", a, b), [self.node("absolute", part.node) for part in parts])

    def written_out(self, a: Series) -> int:
        """The term main + rest."""
        total = self._total([*(self._monomial(key, c) for key, c in a.main.items()), a.rest])
        return self.constant(0).node if total is None else total

    def _truncated(self, a: Series) -> Series:
        """With its higher orders moved into the remainder."""
        higher = {key: c for key, c in a.main.items() if key[0] > a.order}
        leading = {key: c for key, c in a.main.items() if key not in higher}
        return a._replace(main=leading, rest=self.written_out(a._replace(main=higher))) if higher else a

    def _is_size(self, monomial: Monomial) -> bool:
        atoms = (self.terms[atom] for atom, exponent in monomial[1] if exponent % 2)
        return all(
            term.operation == "absolute"
            or (term.operation == "power" and self.terms[term.operands[1]].detail == Fraction(1, 2))
            or (term.operation == "input" and term.detail[0] == "y" and self._y_is_positive)
            for term in atoms
        )

    def _exactly(self, main: Polynomial) -> Series:
        return Series(self.written_out(Series(0, main)), main)

    def _main_node(self, a: Series) -> int:
        return a.node if a.rest is None else self._exactly(a.main).node

    def _monomial(self, monomial: Monomial, coefficient: Fraction) -> int:
        order, atoms = monomial
        powers: Sequence[tuple[int, Fraction | int]] = [*atoms, (self.input(("h", 0)).node, order)] if order else atoms
        factors = [atom if k == 1 else self.node("power", atom, self.constant(k).node) for atom, k in powers]
        factors += [self.constant(coefficient).node] * (coefficient != 1 or not factors)
        return reduce(lambda a, b: self.node("multiply", a, b), factors)

    def _total(self, terms: Sequence[int | None]) -> int | None:
        """Added in pairs, since each level of a sum costs the bound a factor of two."""
        kept = [term for term in terms if term is not None]
        while len(kept) > 1:
            kept = [*kept[2:], self.node("add", kept[0], kept[1])]
        return kept[0] if kept else None
