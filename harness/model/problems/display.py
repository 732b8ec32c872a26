"""A problem as text and as typeset mathematics."""

import re
import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp

from harness.arrays import Array
from harness.model.problems.coefficients import Coefficients
from harness.model.problems.functions import Coefficient, Formula

_MOST_SYMBOLS = 12  # a formula in more variables than this would fill the screen


def as_text(name: str, sources: Mapping[str, Any], parts: Coefficients, parameters: Mapping[str, Any]) -> str:
    """One line for the sizes, and one for each coefficient as it was typed."""
    sizes = f"n = {parts.n}, d = {len(parts.start)}, k = {parts.k}, T = {parts.horizon:g}, x0 = {show(parts.start)}"
    lines = [f"{symbol} = {_typed(source)}" for symbol, source in sources.items() if source is not None]
    lines += [", ".join(f"{key} = {value}" for key, value in parameters.items())] if parameters else []
    return "\n  ".join([f"{name}: {sizes}", *(textwrap.shorten(line, 78, placeholder=" ...") for line in lines)])


def _typed(source: Any) -> str:
    if callable(source):
        return "a Python function"
    text = f"[{', '.join(map(_typed, source))}]" if isinstance(source, list | tuple) else str(source)
    return text if len(text) < 70 else re.sub(r"\s*([-+])\s*", r" \1 ", text)  # so that it can be cut at a space


def as_latex(parts: Coefficients) -> str:
    """The equation and its coefficients, with the parameters filled in."""
    reflected, start = parts.obstacle is not None, show(parts.start).replace("...", r"\dots")
    lines = [
        rf"dX_t &= b\,dt + \sigma\,dW_t, \quad X_0 = {start}, \quad d = {len(parts.start)}",
        rf"-dY_t &= f\,dt{' + dK_t' * reflected} - Z_t\,dW_t, \quad Y_T = g(X_T), \quad T = {parts.horizon:g}"
        + r", \quad Y_t \ge L" * reflected,
    ]
    named = {"f": parts.driver, "g": parts.terminal, "L": parts.obstacle, "b": parts.drift, r"\sigma": parts.diffusion}
    lines += [f"{symbol} &= {_typeset(part, parts)}" for symbol, part in named.items() if part]
    return r"$$\begin{aligned}" + r" \\ ".join(lines) + r"\end{aligned}$$"


def _typeset(part: Coefficient, parts: Coefficients) -> str:
    if not isinstance(part, Formula):
        return r"\text{a Python function}"
    repeated = part in (parts.drift, parts.diffusion) and part.entries.ndim == len({*part.entries.flat}) == 1
    matrix = sp.Matrix(part.entries[:1] if repeated else part.entries)
    if max(len(matrix.free_symbols), *matrix.shape) > _MOST_SYMBOLS:
        return rf"\text{{a formula in }} {', '.join(sorted(part.reads)) or 'numbers'}"
    sizes = {"t": 1, "x": len(parts.start), "y": parts.n, "z": parts.n * parts.k}
    names = {symbol: symbol.name[0] for symbol in matrix.free_symbols if sizes[symbol.name[0]] == 1}
    decimals = {number: sp.Float(number, 6) for number in matrix.atoms(sp.Rational) if number.q > 4}
    entries = [sp.latex(entry.xreplace(decimals), symbol_names=names) for entry in matrix]
    if part is parts.diffusion and part.entries.ndim == 1 < len(parts.start):
        return rf"\operatorname{{diag}}\left({', '.join(entries)}\right)"
    rows = r" \\ ".join(map(" & ".join, np.reshape(entries, matrix.shape).tolist()))
    return rows if len(entries) == 1 else rf"\begin{{pmatrix}}{rows}\end{{pmatrix}}"


def show(point: Array, digits: int = 6) -> str:
    """A short rendering of one point for a message."""
    numbers = [f"{value:.{digits}g}" for value in np.ravel(point)[:6]] + ["..."] * (np.size(point) > 6)
    return numbers[0] if len(numbers) == 1 else f"({', '.join(numbers)})"
