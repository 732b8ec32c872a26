"""Relax a script over the reals to signs and logarithms, where it is linear, whatever its degree or dimension.

Products, quotients, powers, comparisons and choices carry over exactly. Of a sum, only its sign and `SUM_LEMMA` are
kept. So a model of the script gives a model of the relaxation, and if that has none, the claim is proved.
"""

import math
from fractions import Fraction
from functools import reduce
from itertools import pairwise
from typing import Any, NamedTuple

from harness.checks.proof.script import Script, all_of, any_of, choice, negation, number, parsed, written

# The size of v = a + b, where b is the term of smaller modulus.
SUM_LEMMA = (
    "(and (<= (abs v) (* 2 (abs a))) (=> (<= (* a b) 0) (<= (abs v) (abs a))) (=> (>= (* a b) 0) (>= (abs v) (abs a)))"
    " (=> (<= (* 2 (abs b)) (abs a)) (>= (* 2 (abs v)) (abs a)))"
    " (=> (<= (* 1.02 (abs b)) (abs a)) (>= (* 64 (abs v)) (abs a))))"
)
_SUM_LEMMA = parsed(SUM_LEMMA)
_LOG_STEPS = 2**20  # the logarithm of a constant is known to a few of these parts of 1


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


def sum_lemma() -> str:
    """The script by which a solver checks `SUM_LEMMA`."""
    script = Script()
    total = f"(+ {script.declare('a')} {script.declare('b')})"
    script.assume(written(parsed("(<= (abs b) (abs a))")))
    return script.denying(written(_SUM_LEMMA, v=total), "The size of a sum, as a proof by magnitudes uses it")


class Magnitudes:
    """The relaxation of `source`, as `script`, which quotes each line of it in a comment."""

    def __init__(self, source: Script) -> None:
        self.script, self._source, self._read = Script(linear=True), source, 0
        self.script.comment("Each real in the quoted lines is relaxed to its sign and log2 of its modulus.")
        self._known: dict[Any, Any] = {}

    def condition(self, text: str) -> str:
        """A condition on the terms of the source, as one on their magnitudes."""
        for line in self._source.lines[self._read :]:
            self.script.comment(line.removeprefix("; "))
            match parsed(line):
                case "declare-fun", name, _, "Bool":
                    self._known[name] = self.script.declare(name, "Bool")
                case "declare-fun", name, _, _:
                    positive, negative = (self.script.declare(f"{name}_{sign}", "Bool") for sign in ("pos", "neg"))
                    self.script.assume(negation(all_of(positive, negative)))
                    self._known[name] = Magnitude(positive, negative, self.script.declare(f"{name}_log"))
                case "define-fun", name, _, _, form:
                    self._known[name] = self._relaxed(form, self._known)
                case "assert", form:
                    self.script.assume(self._relaxed(form, self._known))
        self._read = len(self._source.lines)
        return str(self._relaxed(parsed(text), self._known))

    def _relaxed(self, form: Any, known: dict[Any, Any]) -> Any:
        """A `Magnitude` for a real term, and a condition for a Boolean one."""
        if form not in known:
            found = self._meaning(form, known)
            if isinstance(found, Magnitude):
                signs = (self.script.define(sign, "Bool") for sign in found[:2])
                found = Magnitude(next(signs), next(signs), self.script.define(found.log))
            known[form] = self.script.define(found, "Bool") if isinstance(found, str) else found
        return known[form]

    def _meaning(self, form: Any, known: dict[Any, Any]) -> Any:
        match form:
            case "true" | "false":
                return form
            case str():
                return self._constant(Fraction(form))
            case "^", base, exponent:
                return _power(self._relaxed(base, known), Fraction(exponent))
            case ("abs", a) | ("ite", ("<", a, "0.0"), _, _) if form[0] == "abs" or form[2:] == (("-", a), a):
                return abs(self._relaxed(a, known))
        head, parts = form[0], [self._relaxed(part, known) for part in form[1:]]
        match head, parts:
            case "-", [a]:
                return -a
            case "-", [a, b]:
                return self._sum(a, -b)
            case "+", _:
                return reduce(self._sum, parts)
            case "*", _:
                return reduce(_product, parts)
            case "/", [a, b]:
                return _product(a, _power(b, Fraction(-1)))
            case "ite", [test, Magnitude() as yes, no]:
                return _choice(test, yes, no)
            case _, [Magnitude(), *_]:
                return all_of(*(_compare(head, a, b) for a, b in pairwise(parts)))
            case "=>", [premise, conclusion]:
                return any_of(negation(premise), conclusion)
        connective: Any = {"and": all_of, "or": any_of, "not": negation, "ite": choice}.get(head)
        return connective(*parts) if connective else f"({head} {' '.join(parts)})"

    def _constant(self, value: Fraction) -> Magnitude:
        if not value:
            return Magnitude("false", "false", "0.0")
        if value not in self._known:
            log = math.log2(value.numerator) - math.log2(value.denominator)
            if Fraction(2) ** round(log) == value:
                name = number(round(log))
            else:
                name = self.script.fresh("log_of_constant")
                low, high = (number(Fraction(round(log * _LOG_STEPS) + side, _LOG_STEPS)) for side in (-1, 1))
                self.script.assume(f"(<= {low} {name} {high})")
            self._known[value] = Magnitude("true", "false", name)
        return self._known[value]

    def _sum(self, a: Magnitude, b: Magnitude) -> Magnitude:
        if "false" in (a.nonzero, b.nonzero):
            return b if a.nonzero == "false" else a
        if (key := frozenset([a, b])) not in self._known:
            signs = [self.script.define(sign, "Bool") for sign in (_less(-b, a), _less(a, -b))]
            total = self._known[key] = Magnitude(signs[0], signs[1], self.script.fresh("log_of_sum"))
            swapped = self.script.define(_less(abs(a), abs(b)), "Bool")
            for case, large, small in [(negation(swapped), a, b), (swapped, b, a)]:
                lemma = self._relaxed(_SUM_LEMMA, {"v": total, "a": large, "b": small})
                self.script.assume(any_of(negation(case), lemma))
        return self._known[key]


def _product(a: Magnitude, b: Magnitude) -> Magnitude:
    positive = any_of(all_of(a.positive, b.positive), all_of(a.negative, b.negative))
    negative = "false" if a == b else any_of(all_of(a.positive, b.negative), all_of(a.negative, b.positive))
    return Magnitude(positive, negative, a.log if b.log == "0.0" else f"(+ {a.log} {b.log})")


def _power(a: Magnitude, exponent: Fraction) -> Magnitude:
    """Where a power is undefined this is some number, and the source does not use it."""
    signed = a if exponent.denominator == 1 and exponent.numerator % 2 else abs(a)
    return signed._replace(log=f"(* {number(exponent)} {a.log})") if exponent else Magnitude("true", "false", "0.0")


def _choice(test: str, yes: Magnitude, no: Magnitude) -> Magnitude:
    return Magnitude(*(choice(test, first, second) for first, second in zip(yes, no, strict=True)))


def _less(a: Magnitude, b: Magnitude) -> str:
    return any_of(
        all_of(b.positive, any_of(negation(a.positive), f"(< {a.log} {b.log})")),
        all_of(a.negative, any_of(negation(b.negative), f"(< {b.log} {a.log})")),
    )


def _compare(relation: str, a: Magnitude, b: Magnitude) -> str:
    below, above = _less(a, b), _less(b, a)
    relations = {"<": below, ">": above, "<=": negation(above), ">=": negation(below)}
    return relations.get(relation) or all_of(negation(below), negation(above))
