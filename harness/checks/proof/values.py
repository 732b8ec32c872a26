"""A term of an SMT-LIB script, with the conditions under which it is defined and finite, and arithmetic on those."""

from collections.abc import Callable
from fractions import Fraction
from functools import partial
from typing import NamedTuple

from harness.checks.proof import script as smt
from harness.checks.proof.script import all_of, any_of, negation


class Value(NamedTuple):
    """A number or a test, as the term `text`. It means something only where the condition `defined` holds.

    Where `infinite` holds it is +∞, as r/‖y‖ is at 0. A minimum or a comparison can still use it there.
    """

    text: str
    defined: str = "true"
    infinite: str = "false"
    is_test: bool = False
    is_size: bool = False  # never below +0
    square: str = ""  # its square, where that is simpler
    constant: Fraction | None = None

    @property
    def real(self) -> str:
        """The term as a number. A test is 1 or 0."""
        if self.is_test:
            return _indicator(self.text)
        return self.text

    @property
    def finite(self) -> str:
        """The condition that it is defined and not +∞."""
        return all_of(self.defined, negation(self.infinite))


INFINITY = Value("0.0", defined="true", infinite="true")
UNDEFINED = Value("0.0", defined="false")


def _indicator(condition: str) -> str:
    return f"(ite {condition} 1.0 0.0)"


def all_finite(*values: Value) -> str:
    return all_of(*(value.finite for value in values))


def both_finite_and_equal(a: Value, b: Value) -> str:
    return all_of(a.finite, b.finite, f"(= {a.real} {b.real})")


def constant(value: Fraction) -> Value:
    return Value(smt.number(value), is_size=value > 0, constant=value)


def connective(name: str, *tests: Value) -> Value:
    """Tests under "and", "or" or "not". It is defined where all of them are."""
    text = smt.applied(name, *(test.text for test in tests))
    return Value(text, all_of(*(test.defined for test in tests)), is_test=True)


def sum_or_difference(sign: str, *operands: Value) -> Value:
    """The operands under "+" or "-". It is defined where all of them are finite."""
    text = smt.applied(sign, *(operand.real for operand in operands))
    is_size = sign == "+" and all(operand.is_size for operand in operands)
    return Value(text, all_finite(*operands), is_size=is_size)


def absolute(a: Value) -> Value:
    """|a|. Its square is that of a, which spares the solver a case split."""
    if a.is_size:
        return a
    return Value(smt.absolute(a.real), a.finite, is_size=True, square=smt.product(a.real, a.real))


def product(a: Value, b: Value) -> Value:
    """a b. It is defined where both are finite, and is +∞ where one is +∞ and the other is finite and positive."""
    infinite_by_a = all_of(a.infinite, b.finite, f"(> {b.real} 0.0)")
    infinite_by_b = all_of(b.infinite, a.finite, f"(> {a.real} 0.0)")
    defined = all_of(a.defined, b.defined, any_of(all_finite(a, b), infinite_by_a, infinite_by_b))
    is_square = a.real == b.real
    if is_square and a.square:
        text = a.square
    else:
        text = smt.product(a.real, b.real)
    is_size = is_square or (a.is_size and b.is_size)
    return Value(text, defined, any_of(infinite_by_a, infinite_by_b), is_size=is_size)


def quotient(a: Value, b: Value) -> Value:
    """a/b. At b = 0 it is +∞ if a > 0 and b is known never to be −0, and is otherwise undefined."""
    infinite = "false"
    if b.is_size:
        infinite = all_of(f"(= {b.real} 0.0)", f"(> {a.real} 0.0)")
    defined = all_of(all_finite(a, b), any_of(f"(not (= {b.real} 0.0))", infinite))
    return Value(f"(/ {a.real} {b.real})", defined, infinite, is_size=a.is_size and b.is_size)


def choice(test: Value, yes: Value, no: Value) -> Value:
    """`yes` where the test holds, and `no` elsewhere. Only the chosen one needs to be defined."""
    text = smt.choice(test.text, yes.real, no.real)
    chosen_is_defined = smt.choice(test.text, yes.defined, no.defined)
    infinite = smt.choice(test.text, yes.infinite, no.infinite)
    return Value(text, all_of(test.defined, chosen_is_defined), infinite, is_size=yes.is_size and no.is_size)


def comparison(relation: str, left: Value, right: Value, at_a_tie: str | None = None) -> Value:
    """The test `left relation right`, in which either side may be +∞.

    `at_a_tie`, if given, is the test's outcome wherever its two sides are finite and equal.
    """
    text = f"({relation} {left.real} {right.real})"
    either_is_infinite = any_of(left.infinite, right.infinite)
    if either_is_infinite != "false":
        # There the sides are compared by rank: 1 for +∞, and 0 for any finite number.
        by_rank = f"({relation} {_indicator(left.infinite)} {_indicator(right.infinite)})"
        text = f"(ite {either_is_infinite} {by_rank} {text})"
    if at_a_tie is not None:
        tie = all_of(negation(either_is_infinite), f"(= {left.real} {right.real})")
        text = f"(ite {tie} {at_a_tie} {text})"
    return Value(text, all_of(left.defined, right.defined), is_test=True)


# The functions of SMT-LIB that need nothing but their operands.
FUNCTIONS: dict[str, Callable[..., Value]] = {
    "ite": choice,
    "and": partial(connective, "and"),
    "or": partial(connective, "or"),
    "not": partial(connective, "not"),
    "+": partial(sum_or_difference, "+"),
    "-": partial(sum_or_difference, "-"),
    "abs": absolute,
    "*": product,
    "/": quotient,
}
