"""The functions that a formula may name, and their action on arrays of SymPy expressions."""

import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import sympy as sp

from harness.arrays import Array
from harness.errors import InputError

MAX_EXPONENT = 100
_MOST_BITS_OF_A_DENOMINATOR = 1024  # a double's range; exact fractions must not grow without bound

_ELEMENTWISE: dict[str, Callable[..., Any]] = {
    **{name: getattr(sp, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "log")},
    **{name: getattr(sp, name) for name in ("sqrt", "sign", "erf", "asin", "acos", "atan", "asinh")},
    "arcsin": sp.asin,
    "arccos": sp.acos,
    "arctan": sp.atan,
    "arcsinh": sp.asinh,
    "ln": sp.log,
    "abs": sp.Abs,
    "sgn": sp.sign,
    "normcdf": lambda v: sp.erfc(-v / sp.sqrt(2)) / 2,
}
_REDUCTIONS: dict[str, Callable[[list[Any]], Any]] = {
    "sum": lambda entries: sp.Add(*entries),
    "mean": lambda entries: sp.Add(*entries) / len(entries),
    "prod": lambda entries: sp.Mul(*entries),
    "norm": lambda entries: sp.sqrt(sp.Add(*(entry**2 for entry in entries))),
}
_EXTREMA = {"max": sp.Max, "maximum": sp.Max, "min": sp.Min, "minimum": sp.Min}
FUNCTIONS = frozenset({*_ELEMENTWISE, *_REDUCTIONS, *_EXTREMA, "dot", "where"})


def apply_function(name: str, arguments: list[Array]) -> Array:
    """The value of one of `FUNCTIONS` other than `where`, whose first argument is no array."""
    if name in _EXTREMA and arguments:
        # Left unevaluated: SymPy's ordering of the arguments is slow and buys nothing.
        extremum = partial(_EXTREMA[name], evaluate=False)
        if len(arguments) == 1:  # over the entries of one array
            return object_array(extremum(*arguments[0].flat))
        return entrywise(extremum, *arguments)
    if name == "dot" and len(arguments) == 2:
        products = entrywise(operator.mul, arguments[0].ravel(), arguments[1].ravel())
        return object_array(sp.Add(*products.flat))
    if name in _REDUCTIONS and len(arguments) == 1:
        return object_array(_REDUCTIONS[name](list(arguments[0].flat)))
    if name in _ELEMENTWISE and len(arguments) == 1:
        return entrywise(_ELEMENTWISE[name], arguments[0])
    raise InputError(f"{name} cannot take {len(arguments)} arguments")


def object_array(value: Any) -> Array:
    """One SymPy expression or an array of them, as an array."""
    return np.array(value, dtype=object)


def entrywise(function: Callable[..., Any], *operands: Array) -> Array:
    """Apply a function entry by entry, to arrays of one shape. Refuse a result that is undefined.

    An array with a single entry acts as a number, so that `y*z` is right for n = 1 whatever d is.
    """
    arrays = list(operands)
    for position, operand in enumerate(operands):
        if operand.size == 1:
            arrays[position] = operand.reshape(())
    if len({array.shape for array in arrays} - {()}) > 1:
        raise InputError(f"it combines the shapes {' and '.join(str(array.shape) for array in arrays)}")
    vectorised = np.frompyfunc(lambda *entries: _require_finite(function(*entries)), len(arrays), 1)
    return object_array(vectorised(*arrays))


def power(base: Any, exponent: Any) -> Any:
    """base^exponent, within limits that keep SymPy's exact arithmetic quick."""
    if base is sp.E:
        return sp.exp(exponent)
    # SymPy multiplies nested exponents, so the limit applies to the product.
    inner_exponents = [abs(inner.exp) for inner in base.atoms(sp.Pow) if inner.exp.is_number]
    if exponent.is_number and abs(exponent) * max([1, *inner_exponents]) > MAX_EXPONENT:
        raise InputError(f"an exponent is beyond the limit of {MAX_EXPONENT}")
    is_high_root = exponent.is_Rational and exponent.q > MAX_EXPONENT
    if base.is_number and is_high_root:  # as in 2^0.12345, which is taken in floating point
        return base.evalf(17) ** exponent
    return base**exponent


def _require_finite(value: Any) -> Any:
    """The expression, or an error if it is undefined or a constant that is not real. A huge fraction is rounded."""
    if value.has(sp.zoo, sp.nan, sp.oo, -sp.oo):
        raise InputError("it divides by zero or is otherwise undefined")
    if not value.is_number:
        return value
    number = complex(value.evalf())
    if number.imag or not math.isfinite(number.real):
        raise InputError("a constant in it is not a finite real number")
    if value.is_Rational and value.q.bit_length() > _MOST_BITS_OF_A_DENOMINATOR:
        return sp.Rational(number.real)
    return value
