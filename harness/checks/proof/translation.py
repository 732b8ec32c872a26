"""An expression as terms of an SMT-LIB script, each with the condition under which it is defined."""

import math
from fractions import Fraction
from typing import NamedTuple

from harness.checks.proof import transcendental
from harness.checks.proof.script import Script, Unprovable, all_of, any_of, magnitude, negation, number, product
from harness.checks.proof.step_powers import StepPowers, monomials
from harness.model.problems.problem import Problem
from harness.tracing.expression import Expression, Input, as_meant
from harness.tracing.formula import Term
from harness.tracing.operations import WHOLE_PARTS

_HIGHEST_ROOT = 6
_COMPARISONS = {"less": "<", "less_equal": "<=", "greater": ">", "greater_equal": ">=", "equal": "="}
_LOGIC = {"logical_and": "and", "logical_or": "or", "logical_not": "not"}


class Value(NamedTuple):
    """Where `infinite` holds it is +∞, as r/‖y‖ is at 0. A minimum or a comparison can still use it there."""

    text: str
    defined: str = "true"
    infinite: str = "false"
    is_test: bool = False
    is_size: bool = False  # never below +0
    square: str = ""  # its square, where that is simpler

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
        self.approximated: set[str] = set()  # the functions that have only bounds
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
        if name == "where":
            return _choice(*operands)
        if name in _LOGIC:
            text = f"({_LOGIC[name]} {' '.join(v.text for v in operands)})"
            return Value(text, all_of(*(v.defined for v in operands)), is_test=True)
        if name in _COMPARISONS or name == "not_equal":
            return self._compare(name, operands[0], operands[1], loose)
        if name in ("maximum", "minimum"):
            first_wins = self._compare("greater_equal" if name == "maximum" else "less_equal", operands[0], operands[1])
            return _choice(first_wins, *operands)
        if name == "clip":
            return self._apply(Term("minimum"), [self._apply(Term("maximum"), operands[:2], False), operands[2]], False)
        if name in ("sign", "copysign"):
            return self._signed(operands, loose)
        if name in ("integer_power", "power", "sqrt"):
            exponent = self._monomials[term.operands[1]] if name == "power" else (Fraction(term.detail or 0), 0)
            if exponent is None or exponent[1]:
                raise Unprovable("it has a power whose exponent varies")
            return self._power(operands[0], Fraction(1, 2) if name == "sqrt" else exponent[0])
        if loose and name in WHOLE_PARTS:
            raise Unprovable(f"it jumps where {name} does")
        return self._arithmetic(name, operands)

    def _arithmetic(self, name: str, operands: list[Value]) -> Value:
        finite, sizes = all_of(*(v.finite for v in operands)), all(v.is_size for v in operands)
        first, last = operands[0], operands[-1]
        a, b = first.real, last.real
        match name:
            case "add" | "subtract" | "negative":
                text = f"({'+' if name == 'add' else '-'} {' '.join(v.real for v in operands)})"
                return Value(text, finite, is_size=sizes and name == "add")
            case "absolute":
                return first if first.is_size else Value(magnitude(a), finite, is_size=True, square=product(a, a))
            case "multiply":
                blown = [all_of(v.infinite, w.finite, f"(> {w.real} 0.0)") for v, w in ((first, last), (last, first))]
                defined = all_of(first.defined, last.defined, any_of(finite, *blown))
                text = first.square if first.square and a == b else product(a, b)
                return Value(text, defined, any_of(*blown), is_size=sizes or a == b)
            case "divide":
                blown_up = all_of(f"(= {b} 0.0)", f"(> {a} 0.0)") if last.is_size else "false"
                defined = all_of(finite, any_of(f"(not (= {b} 0.0))", blown_up))
                return Value(f"(/ {a} {b})", defined, blown_up, is_size=sizes)
            case "hypot":
                return self._power(Value(f"(+ (* {a} {a}) (* {b} {b}))", finite, is_size=True), Fraction(1, 2))
            case "cbrt":
                root = self.script.fresh("root")
                self.script.assume(f"(= (* {root} {root} {root}) {a})")
                return Value(root, finite, is_size=sizes)
        return self._bounded(name, first)

    def _compare(self, name: str, left: Value, right: Value, loose: bool = False) -> Value:
        relation = _COMPARISONS.get(name, "=")
        text = f"({relation} {left.real} {right.real})"
        if (unbounded := any_of(left.infinite, right.infinite)) != "false":
            ranks = (f"(ite {v.infinite} 1.0 0.0)" for v in (left, right))
            text = f"(ite {unbounded} ({relation} {' '.join(ranks)}) {text})"
        text = negation(text) if name == "not_equal" else text
        if loose:
            tie = all_of(negation(unbounded), f"(= {left.real} {right.real})")
            text = f"(ite {tie} {self.script.fresh('either', 'Bool')} {text})"
        return Value(text, all_of(left.defined, right.defined), is_test=True)

    def _signed(self, operands: list[Value], loose: bool) -> Value:
        """sign(u), or copysign(a, u), which goes by the sign of a zero and so is free there."""
        zero, argument = Value("0.0"), operands[-1]
        if len(operands) == 2:
            size, negative = self._arithmetic("absolute", operands[:1]), self._compare("less", argument, zero, True)
            return _choice(negative, self._arithmetic("negative", [size]), size)
        above, below = (self._compare(name, argument, zero, loose) for name in ("greater", "less"))
        return _choice(above, Value("1.0"), _choice(below, Value("(- 1.0)"), zero))

    def _power(self, base: Value, exponent: Fraction) -> Value:
        if exponent < 0:
            return self._arithmetic("divide", [Value("1.0", is_size=True), self._power(base, -exponent)])
        u, (top, bottom) = self.script.define(base.real), exponent.as_integer_ratio()
        if bottom == 1:
            factors = [base.square] * (top // 2) + [u] * (top % 2) if base.square else [u] * top
            return Value(product(*factors), base.finite, is_size=base.is_size or top % 2 == 0)
        if bottom <= _HIGHEST_ROOT:
            tie = f"(= {product(*['{v}'] * bottom)} {product(*['{u}'] * top)})"
        else:
            self.approximated.add("a power")
            low, high = (product(*["{u}"] * whole) for whole in (top // bottom, top // bottom + 1))
            tie = f"(or (<= {low} {{v}} {high}) (<= {high} {{v}} {low}))"
        root = self._function(f"power_{top}_{bottom}", u, f"(=> (>= {{u}} 0.0) (and (>= {{v}} 0.0) {tie}))")
        defined = all_of(base.finite, "true" if base.is_size else f"(>= {u} 0.0)")
        return Value(root, defined, is_size=True, square=u if exponent == Fraction(1, 2) else "")

    def _bounded(self, name: str, argument: Value) -> Value:
        if name not in transcendental.BOUNDS:
            raise Unprovable(f"{name} is not covered")
        self.approximated.add(name)
        u = self.script.define(argument.real)
        if self._coarse and name in transcendental.RANGES:
            return Value(self._function(name, u, transcendental.RANGES[name]), argument.finite)
        others = {at: value for at, value in self._applied.get(name, {}).items() if at != u}
        v = self._function(name, u, f"(and {transcendental.BOUNDS[name]})")
        for at, value in others.items():
            near = f"(<= {magnitude(f'(- {v} {value})')} {magnitude(f'(- {u} {at})')})"
            self.script.assume(near if name in transcendental.CONTRACTIONS else f"(=> (= {u} {at}) (= {v} {value}))")
        return Value(v, all_of(argument.finite, transcendental.DEFINED_WHERE.get(name, "true").format(u=u)))

    def _function(self, name: str, u: str, facts: str) -> str:
        """An unknown for a function's value at u, of which only `facts` are known."""
        known = self._applied.setdefault(name, {})
        if u not in known:
            v = known[u] = self.script.fresh(name)
            self.script.assume(facts.format(u=u, v=v, a=magnitude(u), m=magnitude(v)))
        return known[u]


def _choice(test: Value, yes: Value, no: Value) -> Value:
    def either(first: str, second: str) -> str:
        return first if first == second else f"(ite {test.text} {first} {second})"

    defined = all_of(test.defined, either(yes.defined, no.defined))
    return Value(
        either(yes.real, no.real), defined, either(yes.infinite, no.infinite), is_size=yes.is_size and no.is_size
    )
