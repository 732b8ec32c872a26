"""An expression as terms of an SMT-LIB script, each with the condition under which it is defined."""

import math
from fractions import Fraction
from typing import Any, NamedTuple

from harness.checks.proof.script import Script, Unprovable, all_of, any_of, magnitude, negation, number, parsed, product
from harness.checks.proof.step_powers import StepPowers, monomials
from harness.model.problems.problem import Problem
from harness.tracing.expression import Expression, Input, as_meant
from harness.tracing.formula import Term
from harness.tracing.operations import OPERATIONS, Relaxation

_HIGHEST_ROOT = 6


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
    """Declares the inputs that expressions read, over the problem's domain, 0 ≤ t ≤ T − h and every x."""

    def __init__(
        self, script: Script, problem: Problem, expression: Expression, exponent: Fraction, coarse: bool = False
    ) -> None:
        self.script, self._problem, self._expression = script, problem, expression
        self._monomials, self._coarse = monomials(expression), coarse
        self.relaxed: set[str] = set()  # the functions of which only bounds are known
        self._applied: dict[str, dict[str, str]] = {}
        self._inputs: dict[Input, str] = {}
        wanted = [*(found[1] for found in self._monomials if found and found[1]), *filter(None, [exponent])]
        self.steps = StepPowers(script, wanted, as_meant(problem.horizon)) if wanted else None

    def results(self, free_at_ties_in: str = "") -> list[Value]:
        """With an input's name, a test on that input may go either way wherever its two sides are equal."""
        values: list[Value] = []
        for position, term in enumerate(self._expression.terms):
            if found := self._monomials[position]:
                value = Value(product(number(found[0]), self.power_of_h(found[1])), is_size=found[0] > 0)
                value = value._replace(constant=None if found[1] else found[0])
            else:
                loose = any(name == free_at_ties_in for name, _ in self._expression.inputs_of[position])
                value = self._apply(term, [values[k] for k in term.operands], loose)
            text = self.script.define(value.text, "Bool" if value.is_test else "Real")
            values.append(value._replace(text=text, defined=self.script.define(value.defined, "Bool")))
        return [values[k] for k in self._expression.results]

    def power_of_h(self, exponent: Fraction) -> str:
        return self.steps.power(exponent) if self.steps and exponent else "1.0"

    def _input(self, key: Input) -> str:
        if key not in self._inputs:
            name = self._inputs[key] = self.script.declare(f"{key[0]}_{key[1]}")
            if key[0] == "t":
                step = self.power_of_h(Fraction(1)) if self.steps else "0.0"
                self.script.assume(f"(<= 0.0 {name} (- {number(as_meant(self._problem.horizon))} {step}))")
            for relation, end in zip((">=", "<="), self._problem.domain, strict=True):
                if key[0] == "y" and math.isfinite(end):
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
        return self._relax(name, operation.smt, operands[0])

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
                return first if first.is_size else Value(magnitude(first.real), finite, is_size=True, square=square)
            case "*":
                return _product(first, last)
            case "/":
                return _quotient(first, last)
            case "^":
                if last.constant is None:
                    raise Unprovable("it has a power whose exponent varies")
                return self._power(first, last.constant)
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

    def _power(self, base: Value, exponent: Fraction) -> Value:
        if exponent < 0:
            return _quotient(_constant(Fraction(1)), self._power(base, -exponent))
        u, (top, bottom) = self.script.define(base.real), exponent.as_integer_ratio()
        if bottom == 1:
            factors = [base.square] * (top // 2) + [u] * (top % 2) if base.square else [u] * top
            return Value(product(*factors), base.finite, is_size=base.is_size or top % 2 == 0)
        if bottom <= _HIGHEST_ROOT:
            tie = f"(= {product(*['v'] * bottom)} {product(*['a'] * top)})"
        else:
            self.relaxed.add("a power")
            low, high = (product(*["a"] * times) for times in (top // bottom, top // bottom + 1))
            tie = f"(or (<= {low} v {high}) (<= {high} v {low}))"
        root = self._function(f"power_{top}_{bottom}", u, f"(=> (>= a 0.0) (and (>= v 0.0) {tie}))")
        defined = all_of(base.finite, "true" if base.is_size else f"(>= {u} 0.0)")
        return Value(root, defined, is_size=True, square=u if exponent == Fraction(1, 2) else "")

    def _relax(self, name: str, relaxation: Relaxation, argument: Value) -> Value:
        self.relaxed.add(name)
        u = self.script.define(argument.real)
        if self._coarse and relaxation.range:
            return Value(self._function(name, u, relaxation.range), argument.finite)
        others = {at: value for at, value in self._applied.get(name, {}).items() if at != u}
        bounds = f"(and {relaxation.bounds})"
        v = self._function(name, u, bounds if relaxation.domain == "true" else f"(=> {relaxation.domain} {bounds})")
        for at, value in others.items():
            near = f"(<= {magnitude(f'(- {v} {value})')} {magnitude(f'(- {u} {at})')})"
            self.script.assume(near if relaxation.contracts else f"(=> (= {u} {at}) (= {v} {value}))")
        return Value(v, all_of(argument.finite, written(parsed(relaxation.domain), a=u)))

    def _function(self, name: str, u: str, facts: str) -> str:
        """An unknown for a function's value at u, of which only `facts` are known."""
        known = self._applied.setdefault(name, {})
        if u not in known:
            known[u] = self.script.fresh(name)
            self.script.assume(written(parsed(facts), a=u, v=known[u]))
        return known[u]


def written(form: Any, **named: str) -> str:
    """A parsed term as text again, with other terms in place of its names."""
    if isinstance(form, str):
        return named.get(form, form)
    head, *parts = (written(part, **named) for part in form)
    return magnitude(parts[0]) if head == "abs" else f"({head} {' '.join(parts)})"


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
    def either(first: str, second: str) -> str:
        return first if first == second else f"(ite {test.text} {first} {second})"

    defined = all_of(test.defined, either(yes.defined, no.defined))
    return Value(
        either(yes.real, no.real), defined, either(yes.infinite, no.infinite), is_size=yes.is_size and no.is_size
    )
