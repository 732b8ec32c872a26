"""Read a formula into SymPy by walking an allow-list over its syntax tree. Nothing is ever evaluated as code."""

import ast
import math
import operator
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import sympy as sp

from harness.arrays import Array
from harness.errors import InputError, unknown
from harness.model.parsing.spelling import KEYWORD_MARK, MAX_NESTING, to_python

MAX_EXPONENT = 100
FORWARD_KEYS = ("drift", "diffusion")
NOT_COUPLED = "coupled equations, in which b or σ depends on Y or Z, are not supported"
# Names, in formulas or as keys of a file, that belong to kinds of equation which cannot be stated.
_UNSUPPORTED = {
    "E|EE|(?i:expect(ation|ed)?|law|mean_?field|mckean.*)": (
        "mean-field terms, which depend on the law of X or Y, are not supported (Euler's number is e)"
    ),
    "d[NJL]|(?i:.*jump.*|poisson.*|l[eé]vy.*|intensity|compensator)": "jumps are not supported: only W drives X and Y",
    "(?i:upper.*)": "an upper obstacle is not supported: state the equation of −Y, with a lower `obstacle`",
}

_ELEMENTWISE: dict[str, Callable[..., Any]] = {
    **{name: getattr(sp, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "log")},
    **{name: getattr(sp, name) for name in ("sqrt", "sign", "erf", "asin", "acos", "atan", "asinh")},
    **{f"arc{name}": getattr(sp, f"a{name}") for name in ("sin", "cos", "tan", "sinh")},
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

_ARITHMETIC = {ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv}
_COMPARISONS = {ast.Lt: sp.Lt, ast.LtE: sp.Le, ast.Gt: sp.Gt, ast.GtE: sp.Ge}


def symbols(letter: str, *shape: int) -> Array:
    """The components of a variable: y_1, y_2, or z_1_1, z_1_2."""
    names = (letter + "".join(f"_{i + 1}" for i in index) for index in np.ndindex(*shape))
    return np.array([sp.Symbol(name, real=True) for name in names], dtype=object).reshape(shape)


def parse(source: object, names: Mapping[str, Any], label: str) -> Array:
    """A formula, a number, or nested lists of them, as an array of SymPy expressions over `names`."""
    if isinstance(source, list | tuple) or (isinstance(source, np.ndarray) and source.ndim):
        entries = [_as_entry(parse(entry, names, label), is_list(entry)) for entry in source]
        if not entries or len({entry.shape for entry in entries}) > 1:
            raise InputError(f"{label} must be a non-empty list whose entries have the same length.")
        return np.stack(entries)
    if isinstance(source, bool) or not isinstance(source, str | int | float | np.number):
        raise InputError(f"{label} must be a formula or a number, not {source!r}.")
    text = str(source)
    try:
        tree = ast.parse(to_python(text, FUNCTIONS, names), mode="eval")
        return _Reader(names, label).read(tree.body, 0)
    except InputError as error:
        cause = str(error)
    except SyntaxError:
        cause = "it is not a well-formed formula; look for a missing operand or a reserved word"
    except (RecursionError, MemoryError):
        cause = "it is nested too deeply"
    shown = text if len(text) <= 80 else text[:77] + "..."
    raise InputError(f"cannot read {label} = {shown!r}: {cause}{'' if cause[-1] in '.?' else '.'}")


def parse_numbers(source: object, names: Mapping[str, Any], label: str) -> Array:
    """Like `parse`, for values that must be plain numbers."""
    return parse(source, names, label).astype(float)


def refuse_unsupported(name: str) -> None:
    """For a name that is not known: say so if it stands for jumps, a mean field or an upper obstacle."""
    for pattern, reason in _UNSUPPORTED.items():
        if re.fullmatch(pattern, name.replace("-", "_")):
            raise InputError(f"{name} is not known: {reason}.")


def is_list(source: object) -> bool:
    """Whether it is written out as a list, in Python or in a formula."""
    if isinstance(source, str):
        return source.strip().startswith("[") and source.strip().endswith("]")
    return isinstance(source, list | tuple) or (isinstance(source, np.ndarray) and source.ndim > 0)


def _as_entry(value: Array, written_as_list: bool) -> Array:
    """A row of one number stays a row, or a column would be taken for a vector."""
    return np.atleast_1d(value.squeeze()) if written_as_list else value.squeeze()


def _array(value: Any) -> Array:
    return np.array(value, dtype=object)


def _map(function: Callable[..., Any], *operands: Array) -> Array:
    # A single entry acts as a number, so that `y*z` is right for n = 1 whatever d is.
    operands = tuple(operand.reshape(()) if operand.size == 1 else operand for operand in operands)
    if len({operand.shape for operand in operands} - {()}) > 1:
        raise InputError(f"it combines the shapes {' and '.join(str(v.shape) for v in operands)}")
    return _array(np.frompyfunc(lambda *entries: _finite(function(*entries)), len(operands), 1)(*operands))


def _finite(value: Any) -> Any:
    if value.has(sp.zoo, sp.nan, sp.oo, -sp.oo):
        raise InputError("it divides by zero or is otherwise undefined")
    if value.is_number:
        number = complex(value.evalf())
        if number.imag or not math.isfinite(number.real):
            raise InputError("a constant in it is not a finite real number")
        if value.is_Rational and value.q.bit_length() > 1024:
            return sp.Rational(number.real)
    return value


def _power(base: Any, exponent: Any) -> Any:
    if base is sp.E:
        return sp.exp(exponent)
    # SymPy multiplies nested exponents, so the limit applies to the product.
    inner = [abs(power.exp) for power in base.atoms(sp.Pow) if power.exp.is_number]
    if exponent.is_number and abs(exponent) * max([1, *inner]) > MAX_EXPONENT:
        raise InputError(f"an exponent is beyond the limit of {MAX_EXPONENT}")
    if base.is_number and exponent.is_Rational and exponent.q > MAX_EXPONENT:
        return base.evalf(17) ** exponent
    return base**exponent


def _holds_y_alone(arguments: list[Array]) -> bool:
    return [argument.size for argument in arguments] == [1] and arguments[0].item().free_symbols == {*symbols("y", 1)}


class _Reader:
    def __init__(self, names: Mapping[str, Any], label: str) -> None:
        self.names, self.label = {"pi": sp.pi, "e": sp.E, **names}, label

    def read(self, node: ast.expr, depth: int) -> Array:
        if depth > 2 * MAX_NESTING:
            raise InputError("it is nested too deeply")
        depth += 1
        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                if value > 1e308:
                    raise InputError("a number in it is too large")
                return _array(sp.Rational(repr(value)))
            case ast.Name(id=name):
                return self.variable(name.removesuffix(KEYWORD_MARK))
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                apply = operator.neg if isinstance(sign, ast.USub) else operator.pos
                return _map(apply, self.read(operand, depth))
            case ast.BinOp(op=ast.Pow(), left=left, right=right):
                return _map(_power, self.read(left, depth), self.read(right, depth))
            case ast.BinOp(op=op) if type(op) in _ARITHMETIC:
                return self.chain(node, depth)
            case ast.List(elts=[_, *_] as elements):
                entries = [_as_entry(self.read(entry, depth), isinstance(entry, ast.List)) for entry in elements]
                if len({entry.shape for entry in entries}) > 1:
                    raise InputError("the entries of a list must have the same length")
                return np.stack(entries)
            case ast.Subscript(value=container, slice=index):
                return self.component(container, index, depth)
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]) if name.lower() in FUNCTIONS:
                return self.call(name.lower(), arguments, depth)
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                return self.entry(name, arguments)
            case ast.Tuple():
                raise InputError("a comma stands outside a function. Write decimals as 0.5, vectors as [a, b]")
            case ast.Compare():
                raise InputError("a comparison belongs in where(a < b, then, otherwise)")
        raise InputError(f"{ast.unparse(node)!r} is not allowed in a formula")

    def chain(self, node: ast.expr, depth: int) -> Array:
        """A long sum leans left in the tree; unrolling it keeps its length from counting as nesting."""
        links = []
        while isinstance(node, ast.BinOp) and type(node.op) in _ARITHMETIC:
            links.append((_ARITHMETIC[type(node.op)], node.right))
            node = node.left
        value = self.read(node, depth)
        for apply, operand in reversed(links):
            value = _map(apply, value, self.read(operand, depth))
        return value

    def variable(self, name: str) -> Array:
        match = re.fullmatch(r"([xyzXYZ])((?:_?[0-9]+)*)", name)
        if match and match[1].lower() in self.names:
            whole = _array(self.names[match[1].lower()])
            return self.component_or_parameter(whole, name, re.findall("[0-9]+", match[2])) if match[2] else whole
        if name in self.names:
            return _array(self.names[name])
        if re.fullmatch("[txyz]{2,4}", name) and all(letter in self.names for letter in name):
            return _map(sp.Mul, *map(self.variable, name))
        if match or name == "t":
            coupled = self.label in FORWARD_KEYS
            raise InputError(f"it cannot depend on {name}" + f": {NOT_COUPLED}" * coupled)
        refuse_unsupported(name)
        raise unknown("name", name, [*self.names, *sorted(FUNCTIONS)])

    def component_or_parameter(self, whole: Array, name: str, digits: list[str]) -> Array:
        component = self.numbered(whole, digits)
        if name in self.names:
            # A variable with one entry needs no numbers, so there the name is free.
            if component is not None and whole.size > 1:
                raise InputError(f"{name} is both a parameter and a component of {name[0]}. Rename the parameter")
            return _array(self.names[name])
        if component is None:
            raise InputError(
                f"there is no {name}: {name[0]} has shape {whole.shape}, counted from 1. For a power, write {name[0]}^2"
            )
        return component

    @staticmethod
    def numbered(whole: Array, digits: list[str]) -> Array | None:
        """y1, y_2, z12 or z_1_2, counted from 1 as on paper."""
        if whole.ndim == 2 and len(digits) == 1:
            if min(whole.shape) == 1 and int(digits[0]) <= whole.size:
                whole = whole.ravel()
            else:
                digits = list(digits[0])
        index = tuple(int(digit) - 1 for digit in digits)
        if len(index) == whole.ndim and all(0 <= i < size for i, size in zip(index, whole.shape, strict=True)):
            return _array(whole[index])
        return None

    def component(self, container: ast.expr, index: ast.expr, depth: int) -> Array:
        """y[0] or z[0, 1], counted from 0 as in Python."""
        value = self.read(container, depth)
        for part in index.elts if isinstance(index, ast.Tuple) else [index]:
            if not (isinstance(part, ast.Constant) and type(part.value) is int):
                raise InputError("square brackets after a value must hold an integer; group with ( )")
            if not value.ndim or part.value >= len(value):
                raise InputError(
                    f"{ast.unparse(container)} has no entry [{part.value}]: [ ] counts from 0, and x1, x2 from 1"
                )
            value = _array(value[part.value])
        return value

    def entry(self, name: str, nodes: list[ast.expr]) -> Array:
        """x(1) or z(1, 2), counted from 1 as in Fortran and MATLAB."""
        whole, digits = self.variable(name.removesuffix(KEYWORD_MARK)), [*map(ast.unparse, nodes)]
        found = self.numbered(whole, digits) if len(digits) > 1 or int(digits[0]) <= whole.size else None
        if found is None:
            raise InputError(
                f"there is no {name}({', '.join(digits)}): {name} has shape {whole.shape}, counted from 1. "
                "For a product, write *"
            )
        return found

    def call(self, name: str, nodes: list[ast.expr], depth: int) -> Array:
        if name == "where":
            return self.where(nodes, depth)
        arguments = [self.read(node, depth) for node in nodes]
        if name in _EXTREMA and arguments:
            # Left unevaluated: SymPy's ordering of the arguments is slow and buys nothing.
            if len(arguments) == 1:
                return _array(_EXTREMA[name](*arguments[0].flat, evaluate=False))
            return _map(lambda *entries: _EXTREMA[name](*entries, evaluate=False), *arguments)
        if name == "dot" and len(arguments) == 2:
            return _array(sp.Add(*_map(operator.mul, *(v.ravel() for v in arguments)).flat))
        if name == "mean" and np.size(self.names.get("y", ())) == 1 and _holds_y_alone(arguments):
            raise InputError("mean averages components, and Y has one. Mean-field terms, as E[Y], are not supported")
        if name in _REDUCTIONS and len(arguments) == 1:
            return _array(_REDUCTIONS[name](list(arguments[0].flat)))
        if name in _ELEMENTWISE and len(arguments) == 1:
            return _map(_ELEMENTWISE[name], arguments[0])
        raise InputError(f"{name} cannot take {len(arguments)} arguments")

    def where(self, nodes: list[ast.expr], depth: int) -> Array:
        match nodes:
            case [ast.Compare(left=left, ops=[op], comparators=[right]), then, otherwise] if type(op) in _COMPARISONS:
                compare = _COMPARISONS[type(op)]
                parts = (self.read(node, depth) for node in (left, right, then, otherwise))
                return _map(lambda a, b, yes, no: sp.Piecewise((yes, compare(a, b)), (no, True)), *parts)
        raise InputError("write where(a < b, then, otherwise)")
