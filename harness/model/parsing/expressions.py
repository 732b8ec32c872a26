"""Read a formula into SymPy by walking an allow-list over its syntax tree. Nothing is ever evaluated as code."""

import ast
import operator
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import sympy as sp

from harness.arrays import Array
from harness.errors import InputError, unknown
from harness.model.parsing.operations import FUNCTIONS, apply_function, entrywise, object_array, power
from harness.model.parsing.spelling import KEYWORD_MARK, MAX_NESTING, to_python
from harness.model.parsing.unsupported import refuse_unsupported

SIGMA_READS_Z = (
    "a diffusion that depends on Z is not supported. Z = ∇u σ would then be an equation for Z, which may have no "
    "solution or many, however short the horizon"
)
_LONGEST_QUOTE = 80  # characters of a formula in a message
_LARGEST_NUMBER = 1e308  # about the largest double
_DEEPEST_TREE = 2 * MAX_NESTING  # a bracket may hold a call and an operation
_EQUALITY_IN_TIME = re.compile(r"\bt *(==?|in\b)|(?<![<>])= *t\b")
# Such as y, X2 or z_1_2. The groups are the letter and the numbers.
_VARIABLE = re.compile(r"([xyzXYZ])((?:_?[0-9]+)*)")

_SIGNS: dict[type, Callable[[Any], Any]] = {ast.USub: operator.neg, ast.UAdd: operator.pos}
_ARITHMETIC = {ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv}
_COMPARISONS = {ast.Lt: sp.Lt, ast.LtE: sp.Le, ast.Gt: sp.Gt, ast.GtE: sp.Ge}


def symbols(letter: str, *shape: int) -> Array:
    """The components of a variable: y_1, y_2, or z_1_1, z_1_2."""
    components = np.empty(shape, dtype=object)
    for index in np.ndindex(*shape):
        numbers = "".join(f"_{i + 1}" for i in index)
        components[index] = sp.Symbol(letter + numbers, real=True)
    return components


def parse(source: object, names: Mapping[str, Any], label: str) -> Array:
    """A formula, a number, or nested lists of them, as an array of SymPy expressions over `names`.

    `label` is what messages call it.
    """
    if isinstance(source, list | tuple) or (isinstance(source, np.ndarray) and source.ndim > 0):
        entries = [_as_entry(parse(entry, names, label), is_list(entry)) for entry in source]
        if not entries or len({entry.shape for entry in entries}) > 1:
            raise InputError(f"{label} must be a non-empty list whose entries have the same length.")
        return np.stack(entries)
    if isinstance(source, bool) or not isinstance(source, str | int | float | np.number):
        raise InputError(f"{label} must be a formula or a number, not {source!r}.")
    text = str(source)
    if label == "obstacle" and _EQUALITY_IN_TIME.search(text):
        raise _unreadable(label, text, "list the times at which it binds in the key `exercise`, as in exercise = [0.5]")
    try:
        tree = ast.parse(to_python(text, FUNCTIONS, names), mode="eval")
        return _Reader(names, label).read(tree.body, 0)
    except InputError as error:
        cause = str(error)
    except SyntaxError:
        cause = "it is not a well-formed formula; look for a missing operand or a reserved word"
    except (RecursionError, MemoryError):
        cause = "it is nested too deeply"
    raise _unreadable(label, text, cause)


def parse_numbers(source: object, names: Mapping[str, Any], label: str) -> Array:
    """Like `parse`, for values that must be plain numbers."""
    return parse(source, names, label).astype(float)


def is_list(source: object) -> bool:
    """Whether it is written out as a list, in Python or in a formula."""
    if isinstance(source, str):
        return source.strip().startswith("[") and source.strip().endswith("]")
    return isinstance(source, list | tuple) or (isinstance(source, np.ndarray) and source.ndim > 0)


def _unreadable(label: str, text: str, cause: str) -> InputError:
    if len(text) > _LONGEST_QUOTE:
        text = text[: _LONGEST_QUOTE - 3] + "..."
    if not cause.endswith((".", "?")):
        cause += "."
    return InputError(f"cannot read {label} = {text!r}: {cause}")


def _as_entry(value: Array, written_as_list: bool) -> Array:
    """A value as an entry of a list, without its axes of length 1.

    A row that was written as a list of one number stays a row, or a column would be taken for a vector.
    """
    if written_as_list:
        return np.atleast_1d(value.squeeze())
    return value.squeeze()


class _Reader:
    """Turns a syntax tree into an array of SymPy expressions. `depth` is always that of the node in the tree."""

    def __init__(self, names: Mapping[str, Any], label: str) -> None:
        self.names = {"pi": sp.pi, "e": sp.E, **names}
        self.label = label

    def read(self, node: ast.expr, depth: int) -> Array:
        """The value of a node. Any kind of node that is not listed here is refused."""
        if depth > _DEEPEST_TREE:
            raise InputError("it is nested too deeply")
        below = depth + 1
        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                return _exact_number(value)
            case ast.Name(id=name):
                return self._named(name)
            case ast.UnaryOp(op=sign, operand=operand) if type(sign) in _SIGNS:
                return entrywise(_SIGNS[type(sign)], self.read(operand, below))
            case ast.BinOp(op=ast.Pow(), left=base, right=exponent):
                return entrywise(power, self.read(base, below), self.read(exponent, below))
            case ast.BinOp(op=op) if type(op) in _ARITHMETIC:
                return self._arithmetic(node, below)
            case ast.List(elts=elements) if elements:
                return self._list(elements, below)
            case ast.Subscript(value=container, slice=index):
                return self._entry_counted_from_zero(container, index, below)
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                return self._call(name, arguments, below)
        raise _not_allowed(node)

    def _arithmetic(self, node: ast.expr, depth: int) -> Array:
        """A chain of + − * and /. It leans left in the tree, and is unrolled so that its length is no nesting."""
        links = []
        while isinstance(node, ast.BinOp) and type(node.op) in _ARITHMETIC:
            links.append((_ARITHMETIC[type(node.op)], node.right))
            node = node.left
        value = self.read(node, depth)
        for operation, operand in reversed(links):
            value = entrywise(operation, value, self.read(operand, depth))
        return value

    def _list(self, elements: list[ast.expr], depth: int) -> Array:
        entries = [_as_entry(self.read(element, depth), isinstance(element, ast.List)) for element in elements]
        if len({entry.shape for entry in entries}) > 1:
            raise InputError("the entries of a list must have the same length")
        return np.stack(entries)

    def _named(self, name: str) -> Array:
        """The value of a variable, a component such as y2, a parameter, or a product of variables such as xy."""
        name = name.removesuffix(KEYWORD_MARK)
        variable = _VARIABLE.fullmatch(name)
        if variable and variable[1].lower() in self.names:
            whole = object_array(self.names[variable[1].lower()])
            numbers = re.findall("[0-9]+", variable[2])
            if not numbers:
                return whole
            return self._component_or_parameter(name, whole, numbers)
        if name in self.names:
            return object_array(self.names[name])
        if re.fullmatch("[txyz]{2,4}", name) and all(letter in self.names for letter in name):
            return entrywise(sp.Mul, *map(self._named, name))

        if variable or name == "t":
            if self.label == "diffusion":
                raise InputError(f"it cannot depend on {name}: {SIGMA_READS_Z}")
            raise InputError(f"it cannot depend on {name}")
        refuse_unsupported(name, self.label)
        raise unknown("name", name, [*self.names, *sorted(FUNCTIONS)])

    def _component_or_parameter(self, name: str, whole: Array, numbers: list[str]) -> Array:
        """The value of a name such as x1, which may be a component of the variable `whole`, or a parameter."""
        component = _component(whole, numbers)
        if name in self.names:
            # A variable with one entry needs no numbers, so there the name is free.
            if component is not None and whole.size > 1:
                raise InputError(f"{name} is both a parameter and a component of {name[0]}. Rename the parameter")
            return object_array(self.names[name])
        if component is None:
            raise InputError(
                f"there is no {name}: {name[0]} has shape {whole.shape}, counted from 1. For a power, write {name[0]}^2"
            )
        return component

    def _entry_counted_from_zero(self, container: ast.expr, index: ast.expr, depth: int) -> Array:
        """y[0] or z[0, 1], as in Python."""
        value = self.read(container, depth)
        parts = index.elts if isinstance(index, ast.Tuple) else [index]
        for part in parts:
            if not (isinstance(part, ast.Constant) and type(part.value) is int):
                raise InputError("square brackets after a value must hold an integer; group with ( )")
            if value.ndim == 0 or part.value >= len(value):
                raise InputError(
                    f"{ast.unparse(container)} has no entry [{part.value}]: [ ] counts from 0, and x1, x2 from 1"
                )
            value = object_array(value[part.value])
        return value

    def _entry_counted_from_one(self, name: str, indices: list[ast.expr]) -> Array:
        """x(1) or z(1, 2), as in Fortran and MATLAB."""
        whole = self._named(name)
        numbers = [ast.unparse(index) for index in indices]
        # Unlike z12, z(12) never stands for z(1, 2).
        is_beyond_the_end = len(numbers) == 1 and int(numbers[0]) > whole.size
        component = _component(whole, numbers)
        if component is None or is_beyond_the_end:
            raise InputError(
                f"there is no {name}({', '.join(numbers)}): {name} has shape {whole.shape}, counted from 1. "
                "For a product, write *"
            )
        return component

    def _call(self, name: str, nodes: list[ast.expr], depth: int) -> Array:
        """A name with round brackets after it: a function, in any letter case, or else an entry of an array."""
        function = name.lower()
        if function not in FUNCTIONS:
            return self._entry_counted_from_one(name, nodes)
        if function == "where":
            return self._where(nodes, depth)
        arguments = [self.read(node, depth) for node in nodes]
        if function == "mean" and len(arguments) == 1 and self._depends_on_scalar_y_alone(arguments[0]):
            raise InputError("mean averages components, and Y has one. Mean-field terms, as E[Y], are not supported")
        return apply_function(function, arguments)

    def _depends_on_scalar_y_alone(self, value: Array) -> bool:
        """Whether Y has one component and `value` is one expression in it. Its mean can only be meant as E[...]."""
        is_y_scalar = np.size(self.names.get("y", ())) == 1
        return is_y_scalar and value.size == 1 and value.item().free_symbols == set(symbols("y", 1))

    def _where(self, nodes: list[ast.expr], depth: int) -> Array:
        """where(a < b, then, otherwise), entry by entry."""
        match nodes:
            case [ast.Compare(left=left, ops=[op], comparators=[right]), then, otherwise] if type(op) in _COMPARISONS:
                compare = _COMPARISONS[type(op)]
                operands = [self.read(node, depth) for node in (left, right, then, otherwise)]
                return entrywise(lambda a, b, yes, no: sp.Piecewise((yes, compare(a, b)), (no, True)), *operands)
        raise InputError("write where(a < b, then, otherwise)")


def _exact_number(value: float) -> Array:
    """The number as the fraction that its decimals spell: 0.1 is 1/10."""
    if value > _LARGEST_NUMBER:
        raise InputError("a number in it is too large")
    return object_array(sp.Rational(repr(value)))


def _component(whole: Array, numbers: list[str]) -> Array | None:
    """The entry that y1, y_2, z12 or z_1_2 names, counted from 1 as on paper. None if there is no such entry."""
    if whole.ndim == 2 and len(numbers) == 1:
        is_row_or_column = min(whole.shape) == 1
        if is_row_or_column and int(numbers[0]) <= whole.size:
            whole = whole.ravel()
        else:
            numbers = list(numbers[0])  # one digit for the row, and one for the column
    index = tuple(int(number) - 1 for number in numbers)
    if len(index) != whole.ndim:
        return None
    if not all(0 <= i < size for i, size in zip(index, whole.shape, strict=True)):
        return None
    return object_array(whole[index])


def _not_allowed(node: ast.expr) -> InputError:
    if isinstance(node, ast.Tuple):
        return InputError("a comma stands outside a function. Write decimals as 0.5, vectors as [a, b]")
    if isinstance(node, ast.Compare):
        return InputError("a comparison belongs in where(a < b, then, otherwise)")
    return InputError(f"{ast.unparse(node)!r} is not allowed in a formula")
