"""Random expressions over the table of operations: all that a proof takes from one must agree with ball arithmetic.

For a longer run:  python -m tests.tracing.test_properties 20000
"""

import random
import sys
from collections import Counter
from fractions import Fraction

import numpy as np
import pytest
from flint import arb
from scipy import special

from harness import Problem
from harness.checks.proof.expansion import MEAN_VALUE, with_identities
from harness.checks.proof.obligations import Question
from harness.checks.proof.script import Unprovable, all_of, number, parsed, written
from harness.checks.proof.solver import FEW_STEPS
from harness.checks.proof.translation import ROOT, input_name
from harness.tracing import ball_arithmetic, doubles
from harness.tracing.operations import BOOLEAN, COMPARISONS, ENTRYWISE, LOGIC, OPERATIONS, SPECIAL, Relaxation
from harness.tracing.trace import Untraceable, trace

PROBLEM = Problem(["-y1", "-y2"], ["x", "x"])
SHAPES = {"y": (2,), "h": ()}
INTEGERS = [int, *dict.fromkeys(np.dtype(code).type for code in np.typecodes["AllInteger"])]
FLOATS = [float, *(np.dtype(code).type for code in np.typecodes["Float"]), np.array, lambda v: np.array([v])]
# Arithmetic comes up more often, as it does in schemes.
REAL = [
    *sorted(name for name in ENTRYWISE - BOOLEAN if OPERATIONS[name].smt),
    *["add", "subtract", "multiply", "divide", "power"] * 5,
]
BITS = 1024


def scalar(noise):
    if noise.random() < 0.5:
        kind = noise.choice(INTEGERS)
        return kind(noise.randint(0 if np.dtype(kind).kind == "u" else -3, 4))
    return noise.choice(FLOATS)(noise.choice([-2.0, -0.5, 0.25, 0.5, 1.0, 1.5, 2.0, 3.0]))


def draw(noise, depth):
    """A name for an input, or an operation with its operands. Every operation has an input below it."""
    if depth == 0 or noise.random() < 0.1:
        return noise.choice(["y1", "y1", "y2", ("multiply", "y1", ("power", "h", noise.choice([-0.5, 0.25, 0.5, 1])))])
    name = noise.choice(REAL)
    if name == "power":
        return name, draw(noise, depth - 1), scalar(noise)
    count = 2 if name == "where" else 3 if name == "clip" else function(name).nin
    others = [scalar(noise) if noise.random() < 0.4 else draw(noise, depth - 1) for _ in range(count - 1)]
    operands = noise.sample([draw(noise, depth - 1), *others], count)
    return (name, condition(noise, depth - 1), *operands) if name == "where" else (name, *operands)


def condition(noise, depth):
    if noise.random() < 0.2:
        name = noise.choice(sorted(LOGIC))
        return name, *(condition(noise, 0) for _ in range(function(name).nin))
    return noise.choice(sorted(COMPARISONS)), draw(noise, depth), noise.choice([scalar(noise), draw(noise, 0)])


def function(name):
    return getattr(special if name in SPECIAL else np, name)


def run(tree, y, h):
    if isinstance(tree, tuple):
        return function(tree[0])(*(run(operand, y, h) for operand in tree[1:]))
    return {"y1": y[:, 0], "y2": y[:, 1], "h": h}[tree] if isinstance(tree, str) else tree


def value_at(expression, y, h):
    found = ball_arithmetic.evaluate(expression, {"y": y, "h": [h]}, BITS // 2)
    return found and found[0]


def derivative_agrees(expression, y, h):
    """With the difference quotients on both sides, unless those show a kink, or span many jumps."""

    def slope(y, h):
        inputs = {("y", 0): y[:, 0], ("y", 1): y[:, 1], ("h", 0): h}
        return doubles.directional(expression, inputs, {("y", 0): 1.0, ("y", 1): -0.5})[0]

    # A single point may be an exception, as 0 is for the product of two square roots.
    y, step = [y[0] + Fraction(1, 997), y[1] + Fraction(1, 1009)], Fraction(1, 2**200)
    values = [value_at(expression, [y[0] + k * step, y[1] - k * step / 2], h) for k in (-1, 0, 1)]
    claimed = value_at(trace(slope, SHAPES), y, h)
    if claimed is None or any(value is None for value in values):
        return None
    before, after = ((values[k + 1] - values[k]) * 2**200 for k in (0, 1))
    tolerance = 1e-9 * (1 + abs(before))
    return abs(claimed - after) < tolerance if abs(before - after) < tolerance < 1e20 else None


def translation_agrees(expression, y, root, exponents):
    """The true value is always a possible one, and the only one if nothing was relaxed."""
    question = Question(PROBLEM, expression, exponents, FEW_STEPS)
    script = question.translation.script
    h = root ** -(question.translation.q or 4)
    for name, pinned in [
        (input_name(("y", 0)), y[0]),
        (input_name(("y", 1)), y[1]),
        (input_name(("h", 0)), h),
        (ROOT, root),
    ]:
        if name in script.unknowns:
            script.assume(f"(= {name} {number(pinned)})")
    if (value := value_at(expression, y, h)) is None or not abs(value) < 1e100:
        return None
    middle, term = Fraction(float(value)), question.values[0].real
    margin = abs(middle) / 10**9 + Fraction(1, 10**100)
    close = f"(<= {number(middle - margin)} {term} {number(middle + margin)})"
    if not question.objection(all_of(question.finite, f"(not {close})")):
        return False
    if question.is_relaxed or "either" in "".join(script.lines):
        return True
    return not question.objection(f"(=> {question.finite} {close})")


def identities_agree(tree, y, h):
    """Adding and taking away a term makes the whole expansion an identity. Its unknowns range over [0, 1]."""
    expanded, identities = with_identities(
        trace(lambda y, h: run(tree, y, h) + y[:, 1] - y[:, 1], SHAPES), PROBLEM.domain
    )
    inputs = {"y": y, "h": [h], MEAN_VALUE: [arb(0.5, 0.5)] * len(expanded.terms)}
    values = [v if isinstance(v, arb) else arb(int(v)) for v in ball_arithmetic.every_term(expanded, inputs, False)]
    apt = [
        (left, right)
        for left, right, guards in identities
        if all(values[k].is_finite() for k in (left, right, *guards))
    ]
    return all(values[left].overlaps(values[right]) for left, right in apt) if apt else None


def trials(seeds):
    """How often each property was put to the test, and the expressions that broke one."""
    tested, broken = Counter(), []
    for seed in seeds:
        noise = random.Random(seed)
        tree = draw(noise, noise.choice([1, 2, 2, 3]))
        y = [Fraction(noise.randint(-12, 12), noise.choice([1, 4, 7])) for _ in range(2)]
        root = Fraction(noise.choice([2, 3, 4, 20]), 2)
        expression = trace(lambda y, h, tree=tree: run(tree, y, h), SHAPES)
        for name, agrees, *arguments in [
            ("derivative", derivative_agrees, expression, y, root**-4),
            ("polynomials", translation_agrees, expression, y, root, []),
            ("magnitudes", translation_agrees, expression, y, root, None),
            ("identities", identities_agree, tree, y, root**-4),
        ]:
            try:
                with ball_arithmetic.precision(BITS):
                    agreed = agrees(*arguments)
            except (Unprovable, Untraceable):
                continue
            tested[name] += agreed is not None
            broken += [(name, seed, tree, y)] * (agreed is False)
    return tested, broken


@pytest.mark.parametrize("seeds", [range(120), pytest.param(range(120, 1500), marks=pytest.mark.thorough)])
def test_derivatives_translations_and_identities_agree_with_ball_arithmetic(seeds):
    tested, broken = trials(seeds)
    assert broken == []
    assert len(tested) == 4
    assert min(tested.values()) > len(seeds) / 4


def test_a_derivative_that_is_wrong_for_numpy_integer_exponents_is_caught(monkeypatch):
    def zero_for_a_negative_base(v, a, b, da, db):
        return np.where(a > 0, b * v / a, 0.0) * da

    monkeypatch.setitem(OPERATIONS, "power", OPERATIONS["power"]._replace(derivative=zero_for_a_negative_base))
    assert any(trials([seed])[1] for seed in range(120))


def holds(form, a, v):
    """A relaxation's bounds on exact numbers."""
    if isinstance(form, str):
        return {"a": a, "v": v, "true": True}[form] if form in ("a", "v", "true") else Fraction(form)
    head, parts = form[0], [holds(part, a, v) for part in form[1:]]
    if head in ("<", "<=", "=", ">=", ">"):
        compare = {"<": np.less, "<=": np.less_equal, "=": np.equal, ">=": np.greater_equal, ">": np.greater}[head]
        return all(map(compare, parts, parts[1:]))
    return {
        "and": lambda: all(parts),
        "=>": lambda: not parts[0] or parts[1],
        "+": lambda: sum(parts),
        "-": lambda: parts[0] - parts[1] if parts[1:] else -parts[0],
        "*": lambda: np.prod(parts),
        "/": lambda: parts[0] / parts[1],
        "^": lambda: parts[0] ** parts[1],
        "abs": lambda: abs(parts[0]),
    }[head]()


@pytest.mark.parametrize("name", [name for name, entry in OPERATIONS.items() if isinstance(entry.smt, Relaxation)])
def test_the_relaxation_of_a_function_holds(name):
    entry = OPERATIONS[name]
    sizes = [*np.geomspace(1e-20, 1e20 if "log" in name or "arc" in name else 40, 40), *np.arange(1, 21) / 4, 16, 32]
    sizes = [size for size in sizes if size < 20 or "erf" not in name]  # beyond, 1 − erf is below the precision
    for a in map(Fraction, [0.0, *sizes, *np.negative(sizes).tolist()]):
        if holds(parsed(entry.smt.domain), a, None):
            with ball_arithmetic.precision(BITS):
                value = entry.ball(*[lambda v: int(v > 0) - int(v < 0)] * entry.jumps, ball_arithmetic.ball(a))
                mantissa, exponent = value.mid().man_exp()
            for bound in parsed(f"({entry.smt.bounds})"):
                assert holds(bound, a, int(mantissa) * Fraction(2) ** int(exponent)), (written(bound), float(a))


if __name__ == "__main__":
    counts, faults = trials(range(int(sys.argv[1])))
    print(dict(counts), *faults, f"{len(faults)} faults", sep="\n")
    sys.exit(bool(faults))
