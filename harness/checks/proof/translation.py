"""An expression as terms of an SMT-LIB script, each with the condition under which it is defined."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from harness.checks.proof import script as smt
from harness.checks.proof.expansion import MEAN_VALUE, Identity
from harness.checks.proof.script import Script, Unprovable, all_of, any_of, negation, number, parsed, product, written
from harness.model.problems.problem import Problem
from harness.tracing.expression import Expression, Input, as_meant
from harness.tracing.formula import Term
from harness.tracing.operations import OPERATIONS

ROOT = f"{smt.INPUT_PREFIX}s"  # s = h^(−1/q), of which every power of h is an integer power
_HIGHEST_ROOT, _HIGHEST_POWER = 12, 100  # in polynomials

Monomial = tuple[Fraction, Fraction]  # (c, e) for c h^e


class Value(NamedTuple):
    """Where `infinite` holds it is +∞, as r/‖y‖ is at 0. A minimum or a comparison can still use it there."""

    text: str
    defined: str = "true"
    infinite: str = "false"
    is_test: bool = False
    is_size: bool = False  # never below +0
    square: str = ""  # its square, where that is simpler
    constant: Fraction | None = None

    @property
    def real(self) -> str:
        return f"(ite {self.text} 1.0 0.0)" if self.is_test else self.text

    @property
    def finite(self) -> str:
        return all_of(self.defined, negation(self.infinite))


class Translation:
    """Declares the inputs that expressions read, over the problem's domain, 0 ≤ t ≤ T − h and every x.

    With `exponents`, those of h that claims will need, every term is polynomial. Without, powers are written with ^,
    and the script is only for `Magnitudes` to read.
    """

    def __init__(self, problem: Problem, expression: Expression, exponents: Sequence[Fraction] | None) -> None:
        self.script, self._problem, self._expression = Script(), problem, expression
        self._monomials, self._is_polynomial = monomials(expression), exponents is not None
        self._applied: dict[tuple[str, str], str] = {}
        self._inputs: dict[Input, str] = {}
        self._values: dict[int, Value] = {}
        self._orders = [*(found[1] for found in self._monomials if found and found[1]), *filter(None, exponents or ())]
        self.q = math.lcm(*(order.denominator for order in self._orders)) if self._is_polynomial and self._orders else 0
        if self.q > _HIGHEST_ROOT:
            raise Unprovable("signs and sizes do not settle it, and its powers of h are too fine for polynomials")
        if self.q:
            self.script.comment(f"h = {self.script.declare(ROOT)}^-{self.q}")
            scaled = product(number(as_meant(problem.horizon)), *[ROOT] * self.q)
            self.script.assume(f"(and (> {ROOT} 0.0) (>= {scaled} 1.0))")

    def results(self, free_at_ties_in: str = "", identities: Sequence[Identity] = ()) -> list[Value]:
        """With an input's name, a test on that input may go either way wherever its two sides are equal."""
        earlier, values = self._values, dict[int, Value]()
        roots = [k for left, right, guards in identities for k in (left, right, *guards)]
        for position in self._expression.needed_by([*self._expression.results, *roots]):
            term = self._expression.terms[position]
            if found := self._monomials[position]:
                text = product(number(found[0]), self.power_of_h(found[1]))
                value = Value(text, is_size=found[0] > 0, constant=None if found[1] else found[0])
            else:
                loose = any(name == free_at_ties_in for name, _ in self._expression.inputs_of[position])
                value = self._apply(term, [values[k] for k in term.operands], loose)
            text = self.script.define(value.text, "Bool" if value.is_test else "Real")
            values[position] = value._replace(text=text, defined=self.script.define(value.defined, "Bool"))
            # Magnitudes do not know that equal operands give equal values.
            if position in earlier and earlier[position].text != text and not OPERATIONS[term.operation].jumps:
                *same, follows = (both_finite_and_equal(earlier[k], values[k]) for k in (*term.operands, position))
                self.script.assume(f"(=> {all_of(*same, earlier[position].finite, values[position].finite)} {follows})")
        self._values = values
        for left, right, guards in identities:
            finite = all_of(*(values[k].finite for k in (left, right, *sorted(guards))))
            self.script.comment("An identity, by expansion and the mean value theorem:")
            self.script.assume(f"(=> {finite} (= {values[left].real} {values[right].real}))")
        return [values[k] for k in self._expression.results]

    def power_of_h(self, exponent: Fraction) -> str:
        if not exponent:
            return "1.0"
        if not self.q:
            return f"(^ {self._input(('h', 0))} {exponent})"
        power = product(*[ROOT] * int(abs(exponent) * self.q))
        return power if exponent < 0 else f"(/ 1.0 {power})"

    def _input(self, key: Input) -> str:
        if key not in self._inputs:
            name = self._inputs[key] = self.script.declare(input_name(key))
            horizon = number(as_meant(self._problem.horizon))
            if key[0] == "h":
                self.script.assume(f"(and (< 0.0 {name}) (<= {name} {horizon}))")
            if key[0] == "t":
                step = self.power_of_h(Fraction(1)) if self._orders else "0.0"
                self.script.assume(f"(<= 0.0 {name} (- {horizon} {step}))")
            ends = {"y": self._problem.domain, MEAN_VALUE: (0.0, 1.0)}.get(key[0], ())
            for relation, end in zip((">=", "<="), ends, strict=False):
                if math.isfinite(end):
                    self.script.assume(f"({relation} {name} {number(as_meant(end))})")
        return self._inputs[key]

    def _apply(self, term: Term, operands: list[Value], loose: bool) -> Value:
        name = term.operation
        if name == "input":
            return Value(self._input(term.detail))
        if name == "number":
            return Value("0.0", "true", "true") if term.detail == math.inf else Value("0.0", "false")
        operation = OPERATIONS[name]
        if operation.smt is None:
            raise Unprovable(f"{name} is not covered")
        if isinstance(operation.smt, str):
            operands = [*operands, *(_constant(Fraction(fixed)) for fixed in term.fixed)]
            return self._read(
                parsed(operation.smt), dict(zip("abc", operands, strict=False)), loose and operation.jumps
            )
        if loose and operation.jumps:
            raise Unprovable(f"it jumps where {name} does")
        if self._is_polynomial:
            raise Unprovable(f"the bounds that are known for {name} do not settle it")
        u, (bounds, domain) = self.script.define(operands[0].real), operation.smt
        v = self._function(name, u, f"(=> {domain} (and {bounds}))")
        return Value(v, all_of(operands[0].finite, written(parsed(domain), a=u)))

    def _read(self, form: Any, named: dict[str, Value], loose: bool = False) -> Value:
        """An SMT form from the table of operations."""
        if form == "either":
            return Value(self.script.fresh("either", "Bool"), is_test=True)
        if isinstance(form, str):
            return named.get(form) or _constant(Fraction(form))
        head, operands = form[0], [self._read(part, named, loose) for part in form[1:]]
        first, last, finite = operands[0], operands[-1], all_of(*(v.finite for v in operands))
        match head:
            case "ite":
                return _choice(*operands)
            case "and" | "or" | "not":
                text = f"({head} {' '.join(v.text for v in operands)})"
                return Value(text, all_of(*(v.defined for v in operands)), is_test=True)
            case "+" | "-":
                text = f"({head} {' '.join(v.real for v in operands)})"
                return Value(text, finite, is_size=head == "+" and all(v.is_size for v in operands))
            case "abs":
                square = product(first.real, first.real)
                return first if first.is_size else Value(smt.magnitude(first.real), finite, is_size=True, square=square)
            case "*":
                return _product(first, last)
            case "/":
                return _quotient(first, last)
            case "^":
                if last.constant is None:
                    raise Unprovable("it has a power whose exponent varies")
                return self.power(first, last.constant)
        return self._compare(head, first, last, loose)

    def _compare(self, relation: str, left: Value, right: Value, loose: bool) -> Value:
        text = f"({relation} {left.real} {right.real})"
        if (unbounded := any_of(left.infinite, right.infinite)) != "false":
            ranks = (f"(ite {v.infinite} 1.0 0.0)" for v in (left, right))
            text = f"(ite {unbounded} ({relation} {' '.join(ranks)}) {text})"
        if loose:
            tie = all_of(negation(unbounded), f"(= {left.real} {right.real})")
            text = f"(ite {tie} {self.script.fresh('either', 'Bool')} {text})"
        return Value(text, all_of(left.defined, right.defined), is_test=True)

    def power(self, base: Value, exponent: Fraction) -> Value:
        if exponent < 0:
            return _quotient(_constant(Fraction(1)), self.power(base, -exponent))
        u, (top, bottom) = self.script.define(base.real), exponent.as_integer_ratio()
        defined = all_of(base.finite, "true" if base.is_size or bottom == 1 else f"(>= {u} 0.0)")
        if not self._is_polynomial:
            return Value(f"(^ {u} {exponent})", defined, is_size=base.is_size or bottom > 1 or top % 2 == 0)
        if top > _HIGHEST_POWER or bottom > _HIGHEST_ROOT:
            raise Unprovable(f"signs and sizes do not settle it, and polynomials cannot take a power of {exponent}")
        if bottom == 1:
            factors = [base.square] * (top // 2) + [u] * (top % 2) if base.square else [u] * top
            return Value(product(*factors), defined, is_size=base.is_size or top % 2 == 0)
        tie = f"(= {product(*['v'] * bottom)} {product(*['a'] * top)})"
        root = self._function(f"power_{top}_{bottom}", u, f"(=> (>= a 0.0) (and (>= v 0.0) {tie}))")
        return Value(root, defined, is_size=True, square=u if exponent == Fraction(1, 2) else "")

    def _function(self, name: str, u: str, facts: str) -> str:
        """An unknown for a function's value at u, of which only `facts` are known."""
        if (name, u) not in self._applied:
            self._applied[name, u] = self.script.fresh(name)
            self.script.assume(written(parsed(facts), a=u, v=self._applied[name, u]))
        return self._applied[name, u]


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


def input_name(key: Input) -> str:
    return f"{smt.INPUT_PREFIX}{key[0]}_{key[1]}"


def both_finite_and_equal(a: Value, b: Value) -> str:
    return all_of(a.finite, b.finite, f"(= {a.real} {b.real})")


def _constant(value: Fraction) -> Value:
    return Value(number(value), is_size=value > 0, constant=value)


def _product(a: Value, b: Value) -> Value:
    blown = [all_of(v.infinite, w.finite, f"(> {w.real} 0.0)") for v, w in ((a, b), (b, a))]
    defined = all_of(a.defined, b.defined, any_of(all_of(a.finite, b.finite), *blown))
    text = a.square if a.square and a.real == b.real else product(a.real, b.real)
    return Value(text, defined, any_of(*blown), is_size=(a.is_size and b.is_size) or a.real == b.real)


def _quotient(a: Value, b: Value) -> Value:
    blown = all_of(f"(= {b.real} 0.0)", f"(> {a.real} 0.0)") if b.is_size else "false"
    defined = all_of(all_of(a.finite, b.finite), any_of(f"(not (= {b.real} 0.0))", blown))
    return Value(f"(/ {a.real} {b.real})", defined, blown, is_size=a.is_size and b.is_size)


def _choice(test: Value, yes: Value, no: Value) -> Value:
    text, defined, infinite = (
        smt.choice(test.text, getattr(yes, part), getattr(no, part)) for part in ("real", "defined", "infinite")
    )
    return Value(text, all_of(test.defined, defined), infinite, is_size=yes.is_size and no.is_size)
