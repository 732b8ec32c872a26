"""Polynomials with exact coefficients, in h and in atoms. An atom is a term of a formula, known by its position.

The exponent of h may be any fraction, and that of an atom any integer, negative ones included.
"""

from collections import Counter
from fractions import Fraction
from typing import NamedTuple


class Monomial(NamedTuple):
    """h^order times powers of atoms."""

    order: Fraction
    powers: tuple[tuple[int, int], ...] = ()  # each atom's position and exponent, in order of position


Polynomial = dict[Monomial, Fraction]  # the coefficient of each monomial, none of which is zero

CONSTANT = Monomial(Fraction(0))
ONE: Polynomial = {CONSTANT: Fraction(1)}


def _without_zeros(polynomial: Polynomial) -> Polynomial:
    return {monomial: coefficient for monomial, coefficient in polynomial.items() if coefficient}


def plus(a: Polynomial, b: Polynomial) -> Polynomial:
    total = dict(a)
    for monomial, coefficient in b.items():
        total[monomial] = total.get(monomial, 0) + coefficient
    return _without_zeros(total)


def negated(a: Polynomial) -> Polynomial:
    return {monomial: -coefficient for monomial, coefficient in a.items()}


def times(a: Polynomial, b: Polynomial) -> Polynomial:
    product: Polynomial = {}
    for first, first_coefficient in a.items():
        for second, second_coefficient in b.items():
            monomial = _monomial_product(first, second)
            product[monomial] = product.get(monomial, 0) + first_coefficient * second_coefficient
    return _without_zeros(product)


def _monomial_product(a: Monomial, b: Monomial) -> Monomial:
    exponents = Counter(dict(a.powers))
    exponents.update(dict(b.powers))
    powers = sorted((atom, exponent) for atom, exponent in exponents.items() if exponent)
    return Monomial(a.order + b.order, tuple(powers))


def inverse(single: Polynomial) -> Polynomial:
    """The reciprocal of a polynomial that has a single monomial."""
    ((monomial, coefficient),) = single.items()
    powers = tuple((atom, -exponent) for atom, exponent in monomial.powers)
    return {Monomial(-monomial.order, powers): 1 / coefficient}


def split_by_order(polynomial: Polynomial, order: Fraction) -> tuple[Polynomial, Polynomial]:
    """The monomials in which h has that exponent, and all the others."""
    of_that_order = {}
    others = {}
    for monomial, coefficient in polynomial.items():
        if monomial.order == order:
            of_that_order[monomial] = coefficient
        else:
            others[monomial] = coefficient
    return of_that_order, others


def exact_quotient(dividend: Polynomial, divisor: Polynomial) -> Polynomial | None:
    """dividend/divisor by long division, or None if that leaves a remainder or a negative power of an atom."""
    atoms: set[int] = set()
    for monomial in dividend | divisor:
        atoms.update(atom for atom, _ in monomial.powers)
    atoms_in_order = sorted(atoms)

    remainder = dividend
    quotient: Polynomial = {}
    # With negative exponents allowed, a division that is not exact would go on for ever. So its length is limited.
    while remainder and len(quotient) <= len(dividend):
        step = times(_leading(remainder, atoms_in_order), inverse(_leading(divisor, atoms_in_order)))
        remainder = plus(remainder, times(negated(step), divisor))
        quotient |= step
    if remainder:
        return None
    for monomial in quotient:
        if any(exponent < 0 for _, exponent in monomial.powers):
            return None
    return quotient


def _leading(polynomial: Polynomial, atoms: list[int]) -> Polynomial:
    """The part with the highest monomial, in lexicographic order of the exponents of h and then of the `atoms`."""

    def exponents(monomial: Monomial) -> tuple[Fraction, list[int]]:
        exponent_of = dict(monomial.powers)
        return monomial.order, [exponent_of.get(atom, 0) for atom in atoms]

    highest = max(polynomial, key=exponents)
    return {highest: polynomial[highest]}
