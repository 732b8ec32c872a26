"""Random expressions over everything that can be fused, as kernels and in NumPy.

Arithmetic must agree to the bit, signs of zeros included. An operation that may round otherwise is compared to a few
last places, and NumPy then goes on from the kernel's value, so that no later jump or cancellation needs excusing.
"""

import itertools
import operator
import random

import numpy as np
import pytest
from scipy import special

from harness.solving.compiler.fusion import evaluate
from harness.tracing import operations
from harness.tracing.tracer import Stored

SPECIALS = [0.0, -0.0, 1.0, -1.0, 0.5, -2.5, 0.3, 2.0, np.inf, -np.inf, np.nan, 1e-120, -1e120, 800.0]
MATRIX = np.array([[0.3, -1.0], [0.0, 2.0]])

# A signature gives the operands' kinds and then the result's: a real (paths, 2), a mask like it, or a number.
EXACT = {
    "r>r": {name: getattr(np, name) for name in [*operations.FLOORS, "sqrt", "sign", "absolute", "negative"]}
    | {name: getattr(np, name) for name in ("square", "reciprocal", "fabs", "positive", "round", "copy")}
    | {name: getattr(np, name) for name in ("zeros_like", "ones_like")}
    | {
        "root": lambda v: v**0.5,
        "inverse": lambda v: v**-1,
        "zeroth": lambda v: v**0,
        "reversed": lambda v: v[..., ::-1],
        "column": lambda v: np.broadcast_to(v[:, 1, None], v.shape),
        "stack": lambda v: np.stack([v[..., 1], v[..., 1]], axis=-1),
        "reshape": lambda v: v.reshape(-1, 1, 2)[:, 0],
        "row": lambda v: v * MATRIX[0],
    },
    "rr>r": {name: getattr(np, name) for name in ("add", "subtract", "multiply", "divide")}
    # The sign of a NaN depends on the processor and on the order of operands, in NumPy too.
    | {"copysign": lambda a, b: np.copysign(a, np.where(np.isnan(b), 1.0, b))}
    | {"concatenate": lambda a, b: np.concatenate([a[:, 1:], b[:, :1]], axis=-1)},
    "rn>r": {"plus": operator.add, "times": operator.mul, "over": operator.truediv, "full_like": np.full_like},
    "nr>r": {"less_from": operator.sub, "into": operator.truediv},
    "mrr>r": {"where": np.where},
    "mrn>r": {"where": np.where},
    "mr>r": {"masked": operator.mul, "counted": operator.add},
    "m>r": {"astype": lambda m: m.astype(float)},
    "rr>m": {name: getattr(np, name) for name in operations.COMPARISONS},
    "rn>m": {name: getattr(np, name) for name in operations.COMPARISONS},
    "r>m": {"isfinite": np.isfinite, "isnan": np.isnan},
    "mm>m": {"logical_and": np.logical_and, "logical_or": np.logical_or, "and": operator.and_, "or": operator.or_},
    "m>m": {"logical_not": np.logical_not, "not": operator.invert},
}


def _reduction(function, **options):
    return lambda v: np.broadcast_to(function(v, axis=-1, keepdims=True, **options), v.shape)


# NumPy leaves open which of 0 and −0 a maximum or a sum gives, so those are here too.
ROUNDED = {
    "r>r": {name: getattr(np, name) for name in operations.ELEMENTARY - {"sqrt"}}
    | {name: getattr(special, name) for name in operations.SPECIAL}
    | {name: _reduction(getattr(np, name)) for name in ("sum", "max", "min", "mean")}
    | {f"norm{order}": _reduction(np.linalg.norm, ord=order) for order in (None, 1, np.inf)}
    | {f"**{k}": lambda v, k=k: v**k for k in (3, 4, 7, -2, -3, 1.5, -0.5)}
    | {"matmul": lambda v: abs(v) @ abs(MATRIX), "float_power": lambda v: np.float_power(v, 0.5)},
    "rr>r": {name: getattr(np, name) for name in ("power", "hypot", "maximum", "minimum", "float_power")},
    "nr>r": {"power": np.power},
    "rn>r": {"maximum": np.maximum, "minimum": np.minimum},
    "rnn>r": {"clip": np.clip},
    "rrr>r": {"clip": np.clip},
}
OPERATIONS = [
    (name, signature, function, table is ROUNDED)
    for table in (EXACT, ROUNDED)
    for signature, functions in table.items()
    for name, function in sorted(functions.items())
]
GIVING = {kind: [operation for operation in OPERATIONS if operation[1][-1] == kind] for kind in "rm"}


def draw(noise, kind, depth, operation=None, earlier=0):
    """A number, the position of an input or of an `earlier` expression, or an operation with its operands."""
    if kind == "n":
        return noise.choice(SPECIALS)
    if kind == "r" and not operation and (depth <= 0 or noise.random() < 0.3):
        return noise.randrange(noise.choice([2, 2 + earlier]))
    operation = operation or noise.choice([o for o in GIVING[kind] if depth > 0 or o[1][0] == "r"])
    return operation, [draw(noise, operand, depth - 1, earlier=earlier) for operand in operation[1][:-2]]


def apply(tree, inputs, rounded):
    if not isinstance(tree, tuple):
        return inputs[tree] if type(tree) is int else tree
    (_, _, function, rounds), operands = tree
    value = function(*(apply(operand, inputs, rounded) for operand in operands))
    return rounded(value) if rounds else value


def text(tree):
    return f"{tree[0][0]}({', '.join(map(text, tree[1]))})" if isinstance(tree, tuple) else repr(tree)


def differences(trees, noise):
    pairs = np.array(list(itertools.product(SPECIALS, repeat=2)))
    ordinary = noise.normal(size=(2, 150, 2)) * 10.0 ** noise.integers(-2, 3, (2, 150, 1))
    ordinary[1, :30] = ordinary[0, :30]
    inputs = [np.concatenate([np.c_[a, noise.permutation(a)], b]) for a, b in zip(pairs.T, ordinary, strict=True)]
    traced, shown = [Stored(array, array.shape) for array in inputs], []
    for tree in trees:
        traced.append(apply(tree, traced, lambda value: shown.append(value) or value).astype(float))
        shown.append(traced[-1])
    distinct = {id(value): value for value in shown}
    computed = np.split(evaluate(np.concatenate(list(distinct.values()), axis=-1)), len(distinct), axis=-1)
    columns = map(dict(zip(distinct, computed, strict=True)).get, map(id, shown))
    wrong = []

    def rounded(plain):
        fused = next(columns)
        agreed.append(np.allclose(fused, plain, rtol=1e-13, atol=1e-290, equal_nan=True))
        return np.ascontiguousarray(fused)

    for tree in trees:
        agreed = []
        with np.errstate(all="ignore"):
            plain, fused = apply(tree, inputs, rounded).astype(float), next(columns)
        inputs.append(plain)
        alike = (plain == fused) & (np.signbit(plain) == np.signbit(fused)) | np.isnan(plain) & np.isnan(fused)
        if not (all(agreed) and alike.all()):
            wrong.append(text(tree))
    return wrong


def test_every_traceable_operation_is_drawn():
    assert {name for name, *_ in OPERATIONS} >= operations.ENTRYWISE


def test_each_operation_gives_what_numpy_gives():
    noise = random.Random(0)
    trees = [draw(noise, operation[1][-1], 1, operation) for operation in OPERATIONS]
    assert differences(trees, np.random.default_rng(0)) == []


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.thorough) for seed in range(2, 20))])
def test_random_expressions_give_what_numpy_gives(seed):
    assert random_differences(seed) == []


def random_differences(seed, count=25):
    noise = random.Random(seed)
    # Expressions build on earlier ones, so they grow deep while each adds little to compile.
    trees = [draw(noise, "r", 1 + (i % 8 == 7), noise.choice(GIVING["r"]), i) for i in range(count)]
    return differences(trees, np.random.default_rng(seed))


if __name__ == "__main__":  # 20,000 expressions
    for seed in range(800):
        print(seed, random_differences(seed), flush=True)
