"""A problem as text and as typeset mathematics."""

import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp

from harness.arrays import Array
from harness.model.problems.coefficients import Coefficients
from harness.model.problems.functions import Formula

_SYMBOLS = {"driver": "f", "terminal": "g", "solution": "u", "obstacle": "L", "drift": "b", "diffusion": "σ"}
_MOST_TYPESET = 12  # variables or entries; a wider formula would fill the screen, and is shown as it was typed


def as_text(keys: Mapping[str, Any], parts: Coefficients) -> str:
    """One line for the sizes, and one for each coefficient as it was typed."""
    sizes = f"n = {parts.n}, d = {len(parts.start)}, k = {parts.k}, T = {parts.horizon:g}, x0 = {show(parts.start)}"
    lines = [f"{symbol} = {_typed(keys[key])}" for key, symbol in _SYMBOLS.items() if keys[key] is not None]
    lines += textwrap.wrap(", ".join(f"{name}={value}" for name, value in keys["parameters"].items()), 78)
    return "\n  ".join([f"{keys['name']}: {sizes}", *lines])


def _typed(source: Any) -> str:
    text = "a Python function" if callable(source) else " ".join(str(source).replace("'", "").split())
    return text if len(text) <= 74 else f"{text[:71]}..."


def as_latex(keys: Mapping[str, Any], parts: Coefficients) -> str:
    """The equation and its coefficients, with the parameters filled in."""
    push, bound = (" + dK_t", r", \quad Y_t \ge L") if parts.obstacle else ("", "")
    lines = [
        rf"dX_t &= b\,dt + σ\,dW_t, \quad X_0 = {show(parts.start)}, \quad d = {len(parts.start)}",
        rf"-dY_t &= f\,dt{push} - Z_t\,dW_t, \quad Y_T = g(X_T), \quad T = {parts.horizon:g}{bound}",
        *(
            f"{symbol} &= {_typeset(keys[key], key, parts)}"
            for key, symbol in _SYMBOLS.items()
            if keys[key] is not None
        ),
    ]
    return r"$$\begin{aligned}" + r" \\ ".join(lines).replace("σ", r"\sigma") + r"\end{aligned}$$"


def _typeset(source: Any, key: str, parts: Coefficients) -> str:
    part = getattr(parts, key)
    if not isinstance(part, Formula):
        return r"\text{a Python function}"
    diagonal = key == "diffusion" and len(part.shape) == 1
    matrix = sp.diag(*part.entries[: _MOST_TYPESET + 1]) if diagonal else sp.Matrix(part.entries)
    if max(len(matrix.free_symbols), *matrix.shape) > _MOST_TYPESET:
        plain = _typed(source).translate(str.maketrans({"^": "**", "_": r"\_", "{": "(", "}": ")"}))
        return rf"\mathtt{{{plain}}}"
    sizes = {"t": 1, "x": len(parts.start), "y": parts.n, "z": parts.n * parts.k}
    names = {symbol: symbol.name[0] for symbol in matrix.free_symbols if sizes[symbol.name[0]] == 1}
    matrix = matrix.xreplace({number: sp.Float(number, 6) for number in matrix.atoms(sp.Rational) if number.q > 4})
    return str(sp.latex(matrix[0] if len(matrix) == 1 else matrix, symbol_names=names))


def show(point: Array, digits: int = 6) -> str:
    """A short rendering of one point for a message."""
    numbers = [f"{value:.{digits}g}" for value in np.ravel(point)[:6]] + ["..."] * (np.size(point) > 6)
    return numbers[0] if len(numbers) == 1 else f"({', '.join(numbers)})"
