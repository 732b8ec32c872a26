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
_LINE_WIDTH = 78  # with the indent, a terminal's 80 columns
_FORMULA_WIDTH = _LINE_WIDTH - len("f = ")
_MOST_COORDINATES = 6
_MOST_TYPESET = 12  # variables or entries; a wider formula would fill the screen, and is shown as it was typed
_LARGEST_DENOMINATOR = 4  # other fractions are typeset as decimals
_SAFE_IN_LATEX = str.maketrans({"^": "**", "_": r"\_", "{": "(", "}": ")"})


def show(point: Array, digits: int = 6) -> str:
    """A short rendering of one point for a message: a number, or its first coordinates in brackets."""
    numbers = [f"{value:.{digits}g}" for value in np.ravel(point)[:_MOST_COORDINATES]]
    if np.size(point) > _MOST_COORDINATES:
        numbers.append("...")
    if len(numbers) == 1:
        return numbers[0]
    return f"({', '.join(numbers)})"


def as_text(keys: Mapping[str, Any], parts: Coefficients) -> str:
    """One line for the sizes, one for each coefficient as it was typed, and then the parameters."""
    sizes = f"n = {parts.n}, d = {len(parts.start)}, k = {parts.k}, T = {parts.horizon:g}, x0 = {show(parts.start)}"
    coefficients = [f"{symbol} = {_as_typed(keys[key])}" for key, symbol in _SYMBOLS.items() if keys[key] is not None]
    if parts.exercise is not None:
        coefficients.append(f"L binds only at t = {show(np.array(parts.exercise))}")
    parameters = ", ".join(f"{name}={value}" for name, value in keys["parameters"].items())
    return "\n  ".join([f"{keys['name']}: {sizes}", *coefficients, *textwrap.wrap(parameters, _LINE_WIDTH)])


def as_latex(keys: Mapping[str, Any], parts: Coefficients) -> str:
    """The equation and its coefficients, with the parameters filled in."""
    push = ""
    constraint = ""
    if parts.obstacle is not None:
        push = " + dK_t"
        constraint = r", \quad Y_t \ge L"
    if parts.exercise is not None:
        constraint += rf" \text{{ at }} t = {show(np.array(parts.exercise))}"
    lines = [
        rf"dX_t &= b\,dt + σ\,dW_t, \quad X_0 = {show(parts.start)}, \quad d = {len(parts.start)}",
        rf"-dY_t &= f\,dt{push} - Z_t\,dW_t, \quad Y_T = g(X_T), \quad T = {parts.horizon:g}{constraint}",
    ]
    for key, symbol in _SYMBOLS.items():
        if keys[key] is not None:
            lines.append(f"{symbol} &= {_typeset(keys[key], key, parts)}")
    body = r" \\ ".join(lines).replace("σ", r"\sigma")
    return r"$$\begin{aligned}" + body + r"\end{aligned}$$"


def _as_typed(source: Any) -> str:
    """The value of a key on one line, cut short if it is long."""
    if callable(source):
        return "a Python function"
    if isinstance(source, Mapping):  # a split driver
        source = " + ".join(f"[{name}: {_as_typed(part)}]" for name, part in source.items())
    text = " ".join(str(source).replace("'", "").split())
    if len(text) <= _FORMULA_WIDTH:
        return text
    return text[: _FORMULA_WIDTH - 3] + "..."


def _typeset(source: Any, key: str, parts: Coefficients) -> str:
    """The coefficient `key` in LaTeX. `source` is what the user typed for it."""
    part = getattr(parts, key)
    if not isinstance(part, Formula):
        return r"\text{a Python function}"
    if key == "diffusion" and len(part.shape) == 1:
        matrix = sp.diag(*part.entries[: _MOST_TYPESET + 1])  # enough entries to show that it is too large
    else:
        matrix = sp.Matrix(part.entries)
    if max(len(matrix.free_symbols), *matrix.shape) > _MOST_TYPESET:
        return rf"\mathtt{{{_as_typed(source).translate(_SAFE_IN_LATEX)}}}"

    # A variable with one component needs no index: y, not y_1.
    components = {"t": 1, "x": len(parts.start), "y": parts.n, "z": parts.n * parts.k}
    plain_names = {symbol: symbol.name[0] for symbol in matrix.free_symbols if components[symbol.name[0]] == 1}
    fractions = [number for number in matrix.atoms(sp.Rational) if number.q > _LARGEST_DENOMINATOR]
    matrix = matrix.xreplace({number: sp.Float(number, 6) for number in fractions})
    if len(matrix) == 1:
        return str(sp.latex(matrix[0], symbol_names=plain_names))
    return str(sp.latex(matrix, symbol_names=plain_names))
