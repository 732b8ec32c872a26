"""An array that traces NumPy operations instead of doing them.

Only operations that treat each path by itself are traced; anything else raises `NotTraceable`. The paths are the
first axis, and there are more of them than `MAX_WIDTH`, which tells them from the axes of a small array.
"""

import itertools
import math
import sys
from collections.abc import Callable
from contextvars import ContextVar
from functools import cache
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.tracing.operations import BOOLEAN, ENTRYWISE, LOGIC, SPECIAL
from harness.tracing.refusal import NotTraceable, refuse

_VIEWS = ("index", "reshape", "broadcast")
_clock = itertools.count()
MAX_WIDTH = 256  # entries per path in a scalarised formula

# Who answers a Python `if` on a traced number, if anyone does.
branch_chooser: ContextVar[Callable[["Tracer"], bool]] = ContextVar("branch_chooser", default=refuse)


def _binary(name: str) -> Callable[["Tracer", Any], "Tracer"]:
    return lambda self, other: entrywise(name, self, other)


def _reflected(name: str) -> Callable[["Tracer", Any], "Tracer"]:
    return lambda self, other: entrywise(name, other, self)


def _in_place(name: str) -> Callable[["Tracer", Any], "Tracer"]:
    return lambda self, other: (self.become if self.shape else as_node)(entrywise(name, self, other))


class Tracer:
    """One node of the trace. `operation` is a name and its fixed arguments."""

    __slots__ = ("is_mask", "made", "operands", "operation", "shape")

    def __init__(
        self, operation: tuple[Any, ...], operands: tuple[Any, ...], shape: tuple[int, ...], is_mask: bool = False
    ) -> None:
        self.operation, self.operands, self.shape, self.is_mask = operation, operands, shape, is_mask
        self.made = next(_clock)

    def become(self, changed: "Tracer") -> "Tracer":
        """A change in place. What was traced from this array earlier still reads its value of that time.

        Views do not follow it, so reading an earlier view is refused, and so is any change in a compiled step.
        """
        if self.operation[0] == "index":
            self.operands[0][thaw(self.operation[1])] = changed
            return changed
        is_own = self.operation[0] not in ("stored", *_VIEWS)
        if (
            branch_chooser.get() is refuse
            or not is_own
            or (changed.shape, changed.is_mask) != (self.shape, self.is_mask)
        ):
            raise NotTraceable
        earlier = Tracer(self.operation, self.operands, self.shape, self.is_mask)
        earlier.made = self.made
        self.operation, self.operands, self.made = ("changed",), (earlier, changed), next(_clock)
        return self

    def as_of(self, time: int) -> "Tracer":
        node = self
        while node.operation[0] == "changed":
            node = node.operands[node.made < time]
        return node

    def is_stale(self, time: int) -> bool:
        """Whether it is a view of an array that was changed between its making and that time."""
        if self.operation[0] not in _VIEWS:
            return False
        base: Tracer = self.operands[0]
        return base.as_of(self.made) is not base.as_of(time) or base.is_stale(time)

    def __setitem__(self, index: Any, value: Any) -> None:
        if isinstance(index, Tracer):
            self._require_rows_or_entries(index)
            self.become(entrywise("where", index[(..., *[None] * (self.ndim - index.ndim))], value, self))
        else:
            part = self[index]
            filled = _filled(part, value)
            self.become(Tracer(("assign", part.operation[1]), (self, filled), self.shape))

    def _require_rows_or_entries(self, mask: Any) -> None:
        is_mask = isinstance(mask, Tracer) and mask.is_mask and mask.shape == self.shape[: mask.ndim]
        if branch_chooser.get() is refuse or not (is_mask and mask.shape):
            raise NotTraceable

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(bool if self.is_mask else float)

    __add__, __radd__, __iadd__ = _binary("add"), _reflected("add"), _in_place("add")
    __sub__, __rsub__, __isub__ = _binary("subtract"), _reflected("subtract"), _in_place("subtract")
    __mul__, __rmul__, __imul__ = _binary("multiply"), _reflected("multiply"), _in_place("multiply")
    __truediv__, __rtruediv__, __itruediv__ = _binary("divide"), _reflected("divide"), _in_place("divide")
    __pow__, __rpow__, __ipow__ = _binary("power"), _reflected("power"), _in_place("power")
    __and__, __rand__, __iand__ = _binary("logical_and"), _reflected("logical_and"), _in_place("logical_and")
    __or__, __ror__, __ior__ = _binary("logical_or"), _reflected("logical_or"), _in_place("logical_or")
    __lt__, __le__ = _binary("less"), _binary("less_equal")
    __gt__, __ge__ = _binary("greater"), _binary("greater_equal")
    __eq__, __ne__ = _binary("equal"), _binary("not_equal")  # type: ignore[assignment]
    __array__ = __float__ = __int__ = __index__ = __iter__ = __len__ = __getattr__ = refuse
    __xor__ = __rxor__ = __rmod__ = __rfloordiv__ = __divmod__ = __hash__ = refuse

    def __bool__(self) -> bool:
        return refuse() if self.shape else branch_chooser.get()(self if self.is_mask else self != 0.0)

    def __pos__(self) -> "Tracer":
        return self * 1.0

    def __neg__(self) -> "Tracer":
        return entrywise("negative", self)

    def __abs__(self) -> "Tracer":
        return entrywise("absolute", self)

    def __invert__(self) -> "Tracer":
        return entrywise("logical_not", self)

    def __matmul__(self, other: Any) -> "Tracer":
        return _matmul(self, other)

    # On arrays these four differ from NumPy in the last place, which a floor magnifies.
    def __floordiv__(self, other: Any) -> "Tracer":
        return refuse() if self.shape else entrywise("floor", self / other)

    def __mod__(self, other: Any) -> "Tracer":
        return self - other * (self // other)

    def __round__(self, digits: int = 0) -> "Tracer":
        return refuse() if self.shape else entrywise("rint", self * 10.0**digits) / 10.0**digits

    def is_integer(self) -> "Tracer":
        return self // 1.0 == self

    def __getitem__(self, index: Any) -> "Tracer":
        if isinstance(index, Tracer):  # all entries stand for the chosen ones, until they are assigned back
            self._require_rows_or_entries(index)
            return self.copy()
        parts = index if type(index) is tuple else (index,)
        frozen = tuple([(p.start, p.stop, p.step) if type(p) is slice else _plain_index(p) for p in parts])
        return Tracer(("index", frozen), (self,), _indexed_shape(self.shape, frozen), self.is_mask)

    def reshape(self, *shape: Any) -> "Tracer":
        sizes = tuple(shape[0] if isinstance(shape[0], tuple | list) else shape)
        result = np.broadcast_to(0, self.shape).reshape(sizes).shape
        if _has_paths(self.shape) and result[0] != self.shape[0]:
            raise NotTraceable
        return Tracer(("reshape", one_path(result)), (self,), result, self.is_mask)

    def copy(self) -> "Tracer":
        return Tracer(("copy",), (self,), self.shape, self.is_mask)

    def astype(self, kind: Any, copy: bool = True) -> "Tracer":
        if np.dtype(kind) != float:
            raise NotTraceable
        return self * 1.0 if self.is_mask else self.copy() if copy else self

    def sum(self, axis: Any = None, *, keepdims: bool = False) -> "Tracer":
        return _reduce("add", self, axis, keepdims)

    def max(self, axis: Any = None, *, keepdims: bool = False) -> "Tracer":
        return _reduce("maximum", self, axis, keepdims)

    def min(self, axis: Any = None, *, keepdims: bool = False) -> "Tracer":
        return _reduce("minimum", self, axis, keepdims)

    def mean(self, axis: Any = None, *, keepdims: bool = False) -> "Tracer":
        total = self.sum(axis, keepdims=keepdims)
        return total / (math.prod(self.shape) // math.prod(total.shape))

    def clip(self, min: Any = None, max: Any = None) -> "Tracer":
        if type(min) is type(max) is float and min <= max:
            return entrywise("clip", self, min, max)
        raised = self if min is None else entrywise("maximum", self, min)
        return raised if max is None else entrywise("minimum", raised, max)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> "Tracer":
        if method != "__call__" or options.keys() not in (set(), {"out", "where"}):
            raise NotTraceable
        value = _rule_for(ufunc)(*inputs)
        if not options:
            return value
        (out,) = options["out"]
        return out.become(entrywise("where", options["where"], value, out)) if isinstance(out, Tracer) else refuse()

    def __array_function__(self, function: Any, kinds: Any, arguments: Any, options: Any) -> Any:
        try:
            return _FUNCTIONS.get(function, refuse)(*arguments, **options)
        except TypeError:  # an option that is not traced, such as `out`
            raise NotTraceable from None


class Stored(Tracer):
    """A leaf of the trace: an array, or a function that computes it when something first reads it."""

    __slots__ = ("_source",)

    def __init__(self, source: Array | Callable[[], Array], shape: tuple[int, ...]) -> None:
        super().__init__(("stored", one_path(shape)), (), shape)
        self._source = source

    def array(self) -> Array:
        if callable(self._source):
            self._source = self._source()
        return self._source

    def rebind(self, source: Array | Callable[[], Array]) -> None:
        self._source = source


def one_path(shape: tuple[int, ...]) -> tuple[int, ...]:
    """The shape of the same array if there were a single path."""
    return (1, *shape[1:]) if _has_paths(shape) else shape


def _has_paths(shape: tuple[int, ...]) -> bool:
    return bool(shape) and shape[0] > MAX_WIDTH


def entrywise(name: str, *operands: Any) -> Tracer:
    """Trace an operation from `ENTRYWISE`."""
    if name == "power" and isinstance(exponent := operands[1], int | float):
        if exponent == 0.5:
            return entrywise("sqrt", operands[0])
        if abs(exponent) <= 100 and exponent == int(exponent) and not operands[0].is_mask:
            return Tracer(("integer_power", int(exponent)), operands[:1], operands[0].shape)
    nodes = tuple([v if type(v) is float or isinstance(v, Tracer) else _constant(v) for v in operands])
    shape: tuple[int, ...] = ()
    masks = 0
    for node in nodes:
        if isinstance(node, Tracer):
            masks += node.is_mask
            if node.shape != shape:
                shape = _broadcast_shape(shape, node.shape) if shape else node.shape
    if (masks or name in LOGIC or name == "where") and not _is_plain_use_of_masks(name, operands):
        raise NotTraceable
    return Tracer((name,), nodes, shape, name in BOOLEAN)


def _is_plain_use_of_masks(name: str, operands: tuple[Any, ...]) -> bool:
    """Whether the result is what it would be on the numbers 0 and 1. NumPy has rules of its own for booleans."""
    masks = [v.is_mask if isinstance(v, Tracer) else False for v in operands]
    if name in LOGIC:
        return all(masks)
    if name == "where":
        return masks[0] and any(map(_is_real, operands[1:]))
    return name in ("add", "subtract", "multiply") and any(map(_is_real, operands))


def _is_real(value: Any) -> bool:
    return not value.is_mask if isinstance(value, Tracer) else np.asarray(value).dtype.kind in "fiu"


@cache
def _rule_for(ufunc: np.ufunc) -> Callable[..., Tracer]:
    """A ufunc is known by its identity: anyone's may bear one of NumPy's names."""
    name = ufunc.__name__
    home = sys.modules.get("scipy.special") if name in SPECIAL else np
    if getattr(home, name, None) is not ufunc:
        return refuse
    if name in ENTRYWISE:
        return lambda *operands: entrywise(name, *operands)
    return _COMPOSED_UFUNCS.get(name, refuse)


def as_node(value: Any) -> Tracer:
    """A number or a small array as part of the trace."""
    node = value if isinstance(value, Tracer) else _constant(value)
    return node if isinstance(node, Tracer) else Tracer(("constant", ()), (node,), ())


def _constant(value: Any) -> Tracer | float:
    if isinstance(value, int | float):
        return float(value)
    array = np.asarray(value)
    if array.dtype.kind not in "fiu":
        raise NotTraceable
    if not array.ndim:
        return float(array)
    # An array that is the same on every path, like the Jacobian of a linear driver, is as small as one of its rows.
    uniform = _has_paths(array.shape) and (array.strides[0] == 0 or (array == array[:1]).all())
    compact = array[:1] if uniform else array
    if compact.size > MAX_WIDTH:
        raise NotTraceable
    return Tracer(("constant", compact.shape), tuple(map(float, compact.flat)), array.shape)


def _plain_index(part: Any) -> Any:
    if part is None or part is Ellipsis or type(part) is int:
        return part
    raise NotTraceable


def thaw(index: tuple[Any, ...]) -> tuple[Any, ...]:
    """An index that was made hashable, as NumPy takes it."""
    return tuple(slice(*part) if isinstance(part, tuple) else part for part in index)


@cache
def _indexed_shape(shape: tuple[int, ...], index: tuple[Any, ...]) -> tuple[int, ...]:
    consumed = sum(part is not None and part is not Ellipsis for part in index)
    keeps_paths = index[:1] == ((None, None, None),) or (index[:1] == (Ellipsis,) and consumed < len(shape))
    if _has_paths(shape) and not keeps_paths:
        raise NotTraceable
    return np.shape(np.broadcast_to(0, shape)[thaw(index)])


@cache
def _broadcast_shape(first: tuple[int, ...], second: tuple[int, ...]) -> tuple[int, ...]:
    shape = np.broadcast_shapes(first, second)
    # There are more paths than MAX_WIDTH, so this also catches paths that left the first axis.
    if math.prod(shape[1:]) > MAX_WIDTH:
        raise NotTraceable
    return shape


def _reduce(name: str, value: Tracer, axis: Any, keepdims: bool) -> Tracer:
    every_axis = tuple(range(value.ndim))
    axes = every_axis if axis is None else tuple(every_axis[a] for a in (axis if isinstance(axis, tuple) else (axis,)))
    if value.is_mask or (0 in axes and _has_paths(value.shape)):
        raise NotTraceable
    shape = tuple(1 if a in axes else size for a, size in enumerate(value.shape) if keepdims or a not in axes)
    return Tracer(("reduce", name, axes, keepdims), (value,), shape)


def _norm(x: Tracer, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Tracer:
    if ord is not None and not (type(axis) is int and ord in (1, 2, np.inf)):
        raise NotTraceable
    if ord in (1, np.inf) or (axis == -1 and x.shape[-1] == 1):
        return _reduce("maximum" if ord == np.inf else "add", abs(x), axis, keepdims)
    return entrywise("sqrt", _reduce("add", x * x, axis, keepdims))


def _matmul(left: Any, right: Any) -> Tracer:
    left, right = as_node(left), as_node(right)
    if _has_paths(right.shape) and right.ndim < 3:
        raise NotTraceable
    if right.ndim == 1:
        return (left * right).sum(-1)
    if left.ndim == 1:
        return (left[:, None] * right).sum(-2)
    if _has_paths(left.shape) and left.ndim < max(right.ndim, 2):
        raise NotTraceable
    return (left[..., None] * right[..., None, :, :] if right.ndim > 2 else left[..., None] * right).sum(-2)


def _broadcast_to(array: Tracer, shape: tuple[int, ...]) -> Tracer:
    if _broadcast_shape(array.shape, tuple(shape)) != tuple(shape):
        raise NotTraceable
    return Tracer(("broadcast", one_path(tuple(shape))), (array,), tuple(shape), array.is_mask)


def _concatenate(arrays: Any, axis: int = 0) -> Tracer:
    nodes = tuple(map(as_node, arrays))
    if axis != -1 or any(v.is_mask or v.shape[:-1] != nodes[0].shape[:-1] or _has_paths(v.shape[-1:]) for v in nodes):
        raise NotTraceable
    return Tracer(("concatenate",), nodes, (*nodes[0].shape[:-1], sum(v.shape[-1] for v in nodes)))


def _float_power(base: Any, exponent: Any) -> Tracer:
    """Unlike `**`, it does not take the power ½ as a square root, which differs at −∞."""
    is_half = isinstance(exponent, float) and exponent == 0.5
    return entrywise("power", as_node(base), as_node(exponent) if is_half else exponent)


def _filled(like: Tracer, fill_value: Any) -> Tracer:
    if like.is_mask:
        raise NotTraceable
    return _broadcast_to(as_node(fill_value) * 1.0, like.shape).copy()


_COMPOSED_UFUNCS: dict[str, Callable[..., Tracer]] = {
    "positive": lambda v: +v,
    "square": lambda v: v**2,
    "reciprocal": lambda v: 1.0 / v,
    "fabs": abs,
    "float_power": _float_power,
    "bitwise_and": lambda a, b: entrywise("logical_and", a, b),
    "bitwise_or": lambda a, b: entrywise("logical_or", a, b),
    "invert": lambda v: ~v,
    "matmul": _matmul,
}
_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.where: lambda condition, yes, no: entrywise("where", condition, yes, no),
    np.clip: lambda a, a_min=None, a_max=None: as_node(a).clip(a_min, a_max),
    np.round: lambda a: entrywise("rint", a),
    np.sum: Tracer.sum,
    np.max: Tracer.max,
    np.min: Tracer.min,
    np.mean: Tracer.mean,
    np.linalg.norm: _norm,
    np.broadcast_to: _broadcast_to,
    np.concatenate: _concatenate,
    np.stack: lambda arrays, axis=0: _concatenate([as_node(v)[..., None] for v in arrays], axis),
    np.reshape: lambda a, shape: a.reshape(shape),
    np.copy: Tracer.copy,
    np.shape: lambda a: a.shape,
    np.ndim: lambda a: a.ndim,
    np.zeros_like: lambda like: _filled(like, 0.0),
    np.empty_like: lambda like: _filled(like, math.nan),
    np.ones_like: lambda like: _filled(like, 1.0),
    np.full_like: _filled,
}
