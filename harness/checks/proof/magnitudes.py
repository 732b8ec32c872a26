"""Relax a script over the reals to signs and logarithms, where it is linear, whatever its degree or dimension.

Products, quotients, powers, comparisons and choices carry over exactly. Of a sum, only its sign and `SUM_LEMMA` remain.
So a model of the script gives a model of the relaxation, and if that has none, the claim is proved.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import reduce
from itertools import pairwise
from typing import Any, NamedTuple

from harness.checks.proof.script import Script, all_of, any_of, applied, choice, negation, number, parsed, written

# The size of v = a + b, where b is the term of smaller modulus.
SUM_LEMMA = (
    "(and (<= (abs v) (* 2 (abs a)))"  # |v| ≤ 2 |a|
    " (=> (<= (* a b) 0) (<= (abs v) (abs a)))"  # opposite signs shrink it
    " (=> (>= (* a b) 0) (>= (abs v) (abs a)))"  # equal signs enlarge it
    " (=> (<= (* 2 (abs b)) (abs a)) (>= (* 2 (abs v)) (abs a)))"  # |b| ≤ |a|/2 leaves |v| ≥ |a|/2
    " (=> (<= (* 1.02 (abs b)) (abs a)) (>= (* 64 (abs v)) (abs a))))"  # |b| ≤ |a|/1.02 leaves |v| ≥ |a|/64
)
_SUM_LEMMA = parsed(SUM_LEMMA)
_LOG_STEPS = 2**20  # the logarithm of a constant is known to a few of these parts of 1
_CONNECTIVES: dict[str, Callable[..., str]] = {
    "and": all_of,
    "or": any_of,
    "not": negation,
    "ite": choice,
    "=>": lambda premise, conclusion: any_of(negation(premise), conclusion),
}

# What each parsed term of the source has become: a `Magnitude` if it is real, and a condition if it is Boolean.
_Known = dict[Any, Any]


class Magnitude(NamedTuple):
    """A real number as two conditions and log₂ of its modulus, which means nothing if it is zero."""

    positive: str
    negative: str
    log: str

    @property
    def nonzero(self) -> str:
        return any_of(self.positive, self.negative)

    def __neg__(self) -> "Magnitude":
        return Magnitude(self.negative, self.positive, self.log)

    def __abs__(self) -> "Magnitude":
        return Magnitude(self.nonzero, "false", self.log)


_ZERO = Magnitude(positive="false", negative="false", log="0.0")
_ONE = Magnitude(positive="true", negative="false", log="0.0")


def sum_lemma() -> str:
    """The script by which a solver checks `SUM_LEMMA`."""
    script = Script()
    a = script.declare("a")
    b = script.declare("b")
    script.assume(written(parsed("(<= (abs b) (abs a))")))
    claim = written(_SUM_LEMMA, v=f"(+ {a} {b})")
    return script.denying(claim, "The size of a sum, as a proof by magnitudes uses it")


class Magnitudes:
    """The relaxation of `source`, as `script`, which quotes each line of it in a comment."""

    def __init__(self, source: Script) -> None:
        self.script = Script(linear=True)
        self.script.comment("Each real in the quoted lines is relaxed to its sign and log2 of its modulus.")
        self._source = source
        self._lines_read = 0
        self._known: _Known = {}
        self._constants: dict[Fraction, Magnitude] = {}
        self._sums: dict[frozenset[Magnitude], Magnitude] = {}

    def condition(self, text: str) -> str:
        """A condition on the terms of the source, as one on their magnitudes. The source's new lines are read first."""
        for line in self._source.lines[self._lines_read :]:
            self._relax_line(line)
        self._lines_read = len(self._source.lines)
        return str(self._relaxed(parsed(text), self._known))

    def _relax_line(self, line: str) -> None:
        """Quote one line of the source, and add its counterpart."""
        self.script.comment(line.removeprefix("; "))
        match parsed(line):
            case "declare-fun", name, _, "Bool":
                self._known[name] = self.script.declare(name, "Bool")
            case "declare-fun", name, _, _:
                self._known[name] = self._declare_real(name)
            case "define-fun", name, _, _, form:
                self._known[name] = self._relaxed(form, self._known)
            case "assert", form:
                self.script.assume(self._relaxed(form, self._known))

    def _declare_real(self, name: str) -> Magnitude:
        """Declare the three unknowns that stand for one real unknown."""
        positive = self.script.declare(f"{name}_pos", "Bool")
        negative = self.script.declare(f"{name}_neg", "Bool")
        self.script.assume(negation(all_of(positive, negative)))
        return Magnitude(positive, negative, self.script.declare(f"{name}_log"))

    def _relaxed(self, form: Any, known: _Known) -> Any:
        """A `Magnitude` for a real term, and a condition for a Boolean one. Each is worked out once, and named."""
        if form not in known:
            meaning = self._meaning(form, known)
            if isinstance(meaning, Magnitude):
                positive = self.script.define(meaning.positive, "Bool")
                negative = self.script.define(meaning.negative, "Bool")
                known[form] = Magnitude(positive, negative, self.script.define(meaning.log))
            else:
                known[form] = self.script.define(meaning, "Bool")
        return known[form]

    def _meaning(self, form: Any, known: _Known) -> Magnitude | str:
        """The relaxation of a parsed term that is not yet `known`."""
        match form:
            case "true" | "false":
                return form
            case str():  # every name is known, so this is a number
                return self._constant(Fraction(form))
            case "^", base, exponent:
                return _power(self._relaxed(base, known), Fraction(exponent))
            case "abs", a:
                return abs(self._relaxed(a, known))
            case "ite", ("<", a, "0.0"), yes, no if yes == ("-", a) and no == a:  # |a|, written out
                return abs(self._relaxed(a, known))
        function, *arguments = form
        operands = [self._relaxed(argument, known) for argument in arguments]
        if isinstance(operands[-1], Magnitude):
            return self._on_reals(function, operands)
        if function in _CONNECTIVES:
            return _CONNECTIVES[function](*operands)
        return applied(function, *operands)

    def _on_reals(self, function: str, operands: list[Any]) -> Magnitude | str:
        """The relaxation of arithmetic on reals, a choice between two, or a chain of comparisons such as a ≤ b ≤ c."""
        match function, operands:
            case "-", [a]:
                return -a
            case "-", [a, b]:
                return self._sum(a, -b)
            case "+", _:
                return reduce(self._sum, operands)
            case "*", _:
                return reduce(_product, operands)
            case "/", [a, b]:
                return _product(a, _power(b, Fraction(-1)))
            case "ite", [test, yes, no]:
                return _choice(test, yes, no)
        return all_of(*(_compare(function, a, b) for a, b in pairwise(operands)))

    def _constant(self, value: Fraction) -> Magnitude:
        """A number that is not negative."""
        if not value:
            return _ZERO
        if value not in self._constants:
            self._constants[value] = Magnitude("true", "false", self._log_of(value))
        return self._constants[value]

    def _log_of(self, value: Fraction) -> str:
        """log₂ of a positive number: exact for a power of two, and else an unknown in a narrow interval."""
        log = math.log2(value.numerator) - math.log2(value.denominator)
        if Fraction(2) ** round(log) == value:
            return number(round(log))
        name = self.script.fresh("log_of_constant")
        nearest_step = round(log * _LOG_STEPS)
        low = number(Fraction(nearest_step - 1, _LOG_STEPS))
        high = number(Fraction(nearest_step + 1, _LOG_STEPS))
        self.script.assume(f"(<= {low} {name} {high})")
        return name

    def _sum(self, a: Magnitude, b: Magnitude) -> Magnitude:
        """a + b. If either is certainly zero it is the other, and b + a is the same magnitude."""
        if a.nonzero == "false":
            return b
        if b.nonzero == "false":
            return a
        unordered = frozenset([a, b])
        if unordered not in self._sums:
            self._sums[unordered] = self._new_sum(a, b)
        return self._sums[unordered]

    def _new_sum(self, a: Magnitude, b: Magnitude) -> Magnitude:
        """a + b, whose sign is exact, and whose logarithm is a new unknown that obeys `SUM_LEMMA`."""
        positive = self.script.define(_less(-b, a), "Bool")
        negative = self.script.define(_less(a, -b), "Bool")
        total = Magnitude(positive, negative, self.script.fresh("log_of_sum"))
        b_is_larger = self.script.define(_less(abs(a), abs(b)), "Bool")
        for premise, larger, smaller in [(negation(b_is_larger), a, b), (b_is_larger, b, a)]:
            lemma = self._relaxed(_SUM_LEMMA, {"v": total, "a": larger, "b": smaller})
            self.script.assume(any_of(negation(premise), lemma))
        return total


def _product(a: Magnitude, b: Magnitude) -> Magnitude:
    """a b: the signs multiply, and the logarithms add."""
    positive = any_of(all_of(a.positive, b.positive), all_of(a.negative, b.negative))
    if a == b:  # a square
        negative = "false"
    else:
        negative = any_of(all_of(a.positive, b.negative), all_of(a.negative, b.positive))
    if b.log == "0.0":
        return Magnitude(positive, negative, a.log)
    return Magnitude(positive, negative, f"(+ {a.log} {b.log})")


def _power(a: Magnitude, exponent: Fraction) -> Magnitude:
    """a^p, whose logarithm is p log|a|. Only an odd integer p keeps a's sign.

    Where the power is undefined this is some number, and the source does not use it.
    """
    if exponent == 0:
        return _ONE
    log = f"(* {number(exponent)} {a.log})"
    if exponent.denominator == 1 and exponent.numerator % 2 == 1:
        return a._replace(log=log)
    return abs(a)._replace(log=log)


def _choice(test: str, yes: Magnitude, no: Magnitude) -> Magnitude:
    """`yes` where the test holds, and `no` elsewhere."""
    return Magnitude(
        positive=choice(test, yes.positive, no.positive),
        negative=choice(test, yes.negative, no.negative),
        log=choice(test, yes.log, no.log),
    )


def _less(a: Magnitude, b: Magnitude) -> str:
    """The condition a < b, exactly."""
    # b > 0, and a is not positive or is smaller in modulus.
    below_a_positive = all_of(b.positive, any_of(negation(a.positive), f"(< {a.log} {b.log})"))
    # a < 0, and b is not negative or is smaller in modulus.
    above_a_negative = all_of(a.negative, any_of(negation(b.negative), f"(< {b.log} {a.log})"))
    return any_of(below_a_positive, above_a_negative)


def _compare(relation: str, a: Magnitude, b: Magnitude) -> str:
    """The condition that a and b are in the relation <, >, <=, >= or =."""
    below = _less(a, b)
    above = _less(b, a)
    conditions = {
        "<": below,
        ">": above,
        "<=": negation(above),
        ">=": negation(below),
        "=": all_of(negation(below), negation(above)),
    }
    return conditions[relation]
