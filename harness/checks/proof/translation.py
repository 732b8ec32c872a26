"""An expression as terms of an SMT-LIB script, each with the condition under which it is defined."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from harness.checks.proof import values
from harness.checks.proof.expansion import MEAN_VALUE, Identity
from harness.checks.proof.script import INPUT_PREFIX, Script, Unprovable, all_of, number, parsed, product, written
from harness.checks.proof.values import Value, all_finite, both_finite_and_equal
from harness.model.problems.problem import Problem
from harness.tracing.expression import Expression, Input, as_meant
from harness.tracing.formula import Term
from harness.tracing.operations import OPERATIONS, Relaxation

ROOT = f"{INPUT_PREFIX}s"  # s = h^(−1/q), of which every power of h is an integer power
# In polynomials, the largest denominator and numerator that an exponent may have.
_HIGHEST_ROOT = 12
_HIGHEST_POWER = 100


class PowerOfH(NamedTuple):
    """coefficient × h^exponent."""

    coefficient: Fraction
    exponent: Fraction


class Translation:
    """Writes an expression into `script`, over the problem's domain for y, 0 ≤ t ≤ T − h and every x.

    With `exponents`, those of h that claims will need, every term is polynomial. Without, powers are written with ^,
    and the script is only for `Magnitudes` to read. `q` is 0 unless h is written as `ROOT` to the power −q.
    """

    def __init__(self, problem: Problem, expression: Expression, exponents: Sequence[Fraction] | None) -> None:
        self.script = Script()
        self._problem = problem
        self._expression = expression
        self._horizon = number(as_meant(problem.horizon))
        self._is_polynomial = exponents is not None
        self._powers_of_h = monomials(expression)
        self._input_names: dict[Input, str] = {}
        self._function_values: dict[tuple[str, str], str] = {}  # the unknown for each function and argument
        self._last_values: dict[int, Value] = {}  # by position, from the last call of `results`

        all_exponents = [power.exponent for power in self._powers_of_h if power is not None]
        all_exponents += exponents or []
        self._involves_h = any(all_exponents)
        self.q = 0
        if self._is_polynomial and self._involves_h:
            self.q = math.lcm(*(exponent.denominator for exponent in all_exponents))
            self._declare_root()

    def _declare_root(self) -> None:
        """Declare s = h^(−1/q). Then 0 < h ≤ T reads s > 0 and T s^q ≥ 1."""
        if self.q > _HIGHEST_ROOT:
            raise Unprovable("signs and sizes do not settle it, and its powers of h are too fine for polynomials")
        self.script.declare(ROOT)
        self.script.comment(f"h = {ROOT}^-{self.q}")
        steps = product(self._horizon, *[ROOT] * self.q)
        self.script.assume(f"(and (> {ROOT} 0.0) (>= {steps} 1.0))")

    def results(self, free_at_ties_in: str = "", identities: Sequence[Identity] = ()) -> list[Value]:
        """Write the expression and assume the `identities` between its terms. Returns the values of its results.

        With an input's name as `free_at_ties_in`, a test on that input may go either way wherever its two sides are
        equal. That is for a second call, whose results are then compared with those of the first.
        """
        wanted = list(self._expression.results)
        for identity in identities:
            wanted += [identity.left, identity.right, *identity.guards]
        translated: dict[int, Value] = {}
        for position in self._expression.needed_by(wanted):
            value = self._value_at(position, translated, free_at_ties_in)
            translated[position] = self._named(value)
            self._link_to_last_value(position, translated)
        self._last_values = translated
        for identity in identities:
            self._assume_identity(identity, translated)
        return [translated[k] for k in self._expression.results]

    def _value_at(self, position: int, translated: dict[int, Value], free_at_ties_in: str) -> Value:
        """The SMT-LIB form of the term at `position`, whose operands are already `translated`.

        A term c h^p, which includes every finite number, is written directly. `free_at_ties_in` is as in `results`.
        """
        power = self._powers_of_h[position]
        if power is not None:
            if power.exponent == 0:
                return values.constant(power.coefficient)
            text = product(number(power.coefficient), self.power_of_h(power.exponent))
            return Value(text, is_size=power.coefficient > 0)
        term = self._expression.terms[position]
        if term.operation == "input":
            return Value(self._input(term.detail))
        if term.operation == "number":  # not finite, or it would be a multiple of h⁰
            if term.detail == math.inf:
                return values.INFINITY
            return values.UNDEFINED
        free_at_ties = OPERATIONS[term.operation].jumps and self._expression.depends_on(position, free_at_ties_in)
        return self._apply(term, [translated[k] for k in term.operands], free_at_ties)

    def _named(self, value: Value) -> Value:
        """The same value, with short names in the script for its term and for where it is defined."""
        if value.is_test:
            text = self.script.define(value.text, "Bool")
        else:
            text = self.script.define(value.text, "Real")
        return value._replace(text=text, defined=self.script.define(value.defined, "Bool"))

    def _link_to_last_value(self, position: int, translated: dict[int, Value]) -> None:
        """If a term was written differently in the last call, assume that equal operands give it an equal value.

        Magnitudes do not know this by themselves. It is false of a term that jumps, which may be free at a tie.
        """
        last = self._last_values
        term = self._expression.terms[position]
        if position not in last or last[position].text == translated[position].text:
            return
        if OPERATIONS[term.operation].jumps:
            return
        equal_operands = [both_finite_and_equal(last[k], translated[k]) for k in term.operands]
        premise = all_of(*equal_operands, last[position].finite, translated[position].finite)
        conclusion = both_finite_and_equal(last[position], translated[position])
        self.script.assume(f"(=> {premise} {conclusion})")

    def _assume_identity(self, identity: Identity, translated: dict[int, Value]) -> None:
        """Assume that the identity's two sides are equal wherever they and its guards are finite."""
        left = translated[identity.left]
        right = translated[identity.right]
        guards = [translated[k] for k in sorted(identity.guards)]
        self.script.comment("An identity, by expansion and the mean value theorem:")
        self.script.assume(f"(=> {all_finite(left, right, *guards)} (= {left.real} {right.real}))")

    # Inputs

    def power_of_h(self, exponent: Fraction) -> str:
        """The term for h^exponent. In polynomials that is s^(−q exponent), written as a product."""
        if exponent == 0:
            return "1.0"
        if not self.q:
            return f"(^ {self._input(('h', 0))} {exponent})"
        power_of_root = product(*[ROOT] * int(abs(exponent) * self.q))
        if exponent < 0:
            return power_of_root
        return f"(/ 1.0 {power_of_root})"

    def _input(self, key: Input) -> str:
        """The unknown for an input. At its first use it is declared, and confined to its range."""
        if key not in self._input_names:
            self._input_names[key] = self.script.declare(input_name(key))
            self._assume_range(key[0], self._input_names[key])
        return self._input_names[key]

    def _assume_range(self, name: str, unknown: str) -> None:
        """Assume what is known of the named input. Any other than these may be any real number."""
        if name == "h":
            self.script.assume(f"(and (< 0.0 {unknown}) (<= {unknown} {self._horizon}))")
        elif name == "t":
            step = "0.0"
            if self._involves_h:
                step = self.power_of_h(Fraction(1))
            self.script.assume(f"(<= 0.0 {unknown} (- {self._horizon} {step}))")
        elif name == "y":
            self._assume_between(unknown, *self._problem.domain)
        elif name == MEAN_VALUE:
            self._assume_between(unknown, 0.0, 1.0)

    def _assume_between(self, unknown: str, low: float, high: float) -> None:
        """Assume low ≤ unknown ≤ high, leaving out an infinite end."""
        if math.isfinite(low):
            self.script.assume(f"(>= {unknown} {number(as_meant(low))})")
        if math.isfinite(high):
            self.script.assume(f"(<= {unknown} {number(as_meant(high))})")

    # Operations

    def _apply(self, term: Term, operands: list[Value], free_at_ties: bool) -> Value:
        """The value of an operation, by its SMT form in the table of operations. Raises `Unprovable`."""
        name = term.operation
        form = OPERATIONS[name].smt
        if form is None:
            raise Unprovable(f"{name} is not covered")
        if isinstance(form, str):
            fixed = [values.constant(Fraction(argument)) for argument in term.fixed]
            named = dict(zip("abc", [*operands, *fixed], strict=False))
            return self._read(parsed(form), named, free_at_ties)
        if free_at_ties:
            raise Unprovable(f"it jumps where {name} does")
        if self._is_polynomial:
            raise Unprovable(f"the bounds that are known for {name} do not settle it")
        return self._relaxed_function(name, form, operands[0])

    def _relaxed_function(self, name: str, relaxation: Relaxation, operand: Value) -> Value:
        """A function that is not algebraic, as an unknown that obeys the function's bounds on its domain."""
        argument = self.script.define(operand.real)
        unknown = self._function_value(name, argument, f"(=> {relaxation.domain} (and {relaxation.bounds}))")
        in_domain = written(parsed(relaxation.domain), a=argument)
        return Value(unknown, all_of(operand.finite, in_domain))

    def _function_value(self, name: str, argument: str, facts: str) -> str:
        """An unknown for a function's value at the argument. All that is known of it are the `facts`, in a and v."""
        key = (name, argument)
        if key not in self._function_values:
            unknown = self.script.fresh(name)
            self._function_values[key] = unknown
            self.script.assume(written(parsed(facts), a=argument, v=unknown))
        return self._function_values[key]

    def _read(self, form: Any, named: dict[str, Value], free_at_ties: bool) -> Value:
        """The value of a parsed SMT form from the table of operations, with its operands a, b and c as `named`."""
        if form == "either":  # the table's word for a test that may go either way
            return Value(self.script.fresh("either", "Bool"), is_test=True)
        if isinstance(form, str):
            if form in named:
                return named[form]
            return values.constant(Fraction(form))
        function, *arguments = form
        operands = [self._read(argument, named, free_at_ties) for argument in arguments]
        if function in values.FUNCTIONS:
            return values.FUNCTIONS[function](*operands)
        left, right = operands
        if function == "^":
            if right.constant is None:
                raise Unprovable("it has a power whose exponent varies")
            return self.power(left, right.constant)
        at_a_tie = None
        if free_at_ties:
            at_a_tie = self.script.fresh("either", "Bool")
        return values.comparison(function, left, right, at_a_tie)

    def power(self, base: Value, exponent: Fraction) -> Value:
        """base^exponent. A fractional power is defined only where the base is not negative. Raises `Unprovable`."""
        if exponent < 0:
            return values.quotient(values.constant(Fraction(1)), self.power(base, -exponent))
        a = self.script.define(base.real)
        top, bottom = exponent.as_integer_ratio()
        is_fractional = bottom > 1
        defined = base.finite
        if is_fractional and not base.is_size:
            defined = all_of(defined, f"(>= {a} 0.0)")
        is_size = base.is_size or is_fractional or top % 2 == 0
        if not self._is_polynomial:
            return Value(f"(^ {a} {exponent})", defined, is_size=is_size)

        if top > _HIGHEST_POWER or bottom > _HIGHEST_ROOT:
            raise Unprovable(f"signs and sizes do not settle it, and polynomials cannot take a power of {exponent}")
        if not is_fractional:
            return Value(_multiplied_out(a, base.square, top), defined, is_size=is_size)
        # v = a^(top/bottom) is the v ≥ 0 with v^bottom = a^top.
        equation = f"(= {product(*['v'] * bottom)} {product(*['a'] * top)})"
        root = self._function_value(f"power_{top}_{bottom}", a, f"(=> (>= a 0.0) (and (>= v 0.0) {equation}))")
        if exponent == Fraction(1, 2):
            return Value(root, defined, is_size=True, square=a)
        return Value(root, defined, is_size=True)


def _multiplied_out(base: str, square: str, exponent: int) -> str:
    """base^exponent as a product. If there is a simpler term for its `square`, that replaces each pair of factors."""
    if not square:
        return product(*[base] * exponent)
    factors = [square] * (exponent // 2)
    if exponent % 2:
        factors.append(base)
    return product(*factors)


def monomials(expression: Expression) -> list[PowerOfH | None]:
    """For each term, what multiple of a power of h it is, or None if it is none."""
    powers: list[PowerOfH | None] = []
    for term in expression.terms:
        powers.append(_as_power_of_h(term, [powers[k] for k in term.operands]))
    return powers


def _as_power_of_h(term: Term, operands: list[PowerOfH | None]) -> PowerOfH | None:
    """The term as c h^e, given its operands in that form. A root is followed only if c = 1, so that c stays exact."""
    match term.operation, operands:
        case "input", _ if term.detail == ("h", 0):
            return PowerOfH(Fraction(1), Fraction(1))
        case "number", _ if abs(term.detail) < math.inf:
            return PowerOfH(as_meant(term.detail), Fraction(0))
        case "negative", [PowerOfH() as a]:
            return PowerOfH(-a.coefficient, a.exponent)
        case "multiply", [PowerOfH() as a, PowerOfH() as b]:
            return PowerOfH(a.coefficient * b.coefficient, a.exponent + b.exponent)
        case "divide", [PowerOfH() as a, PowerOfH() as b] if b.coefficient:
            return PowerOfH(a.coefficient / b.coefficient, a.exponent - b.exponent)
        case "integer_power", [PowerOfH() as a] if a.coefficient:
            return PowerOfH(a.coefficient**term.detail, a.exponent * term.detail)
        case "sqrt", [PowerOfH(coefficient=1) as a]:
            return PowerOfH(Fraction(1), a.exponent / 2)
        case "power", [PowerOfH(coefficient=1) as a, PowerOfH(exponent=0) as constant]:
            return PowerOfH(Fraction(1), a.exponent * constant.coefficient)
    return None


def input_name(key: Input) -> str:
    """The name of an input's unknown in a script, such as in_y_0."""
    name, place = key
    return f"{INPUT_PREFIX}{name}_{place}"
