"""An array that records NumPy operations instead of doing them.

Only operations that treat each path by itself are traced; anything else raises `NotTraceable`. The operators and
methods are here, NumPy's functions are in `numpy_functions`, and the rules for shapes are in `shapes`.
"""

import itertools
import math
import sys
from collections.abc import Callable
from contextvars import ContextVar
from functools import partial
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.tracing.operations import BOOLEAN, LOGIC, SPECIAL
from harness.tracing.refusal import NotTraceable, refuse
from harness.tracing.shapes import (
    MAX_WIDTH,
    Shape,
    broadcast_shape,
    freeze,
    has_paths,
    indexed_shape,
    one_path,
    reduced_shape,
    thaw,
)

_VIEWS = ("index", "reshape", "broadcast")  # in NumPy, their results share memory with their operand
_LARGEST_INTEGER_POWER = 100  # up to this exponent, a whole power is worked out by multiplying
_clock = itertools.count()  # orders the making of nodes and the changes in place

# The function that answers a Python `if` on a traced number. `trace` sets one; in a compiled step there is none.
branch_chooser: ContextVar[Callable[["Tracer"], bool]] = ContextVar("branch_chooser", default=refuse)

# The traced form of each NumPy function and ufunc. `numpy_functions` fills it.
FUNCTION_RULES: dict[Any, Callable[..., Any]] = {}


def follows_branches() -> bool:
    """Whether `trace` is running, which follows Python's `if`s and changes in place. A compiled step does neither."""
    return branch_chooser.get() is not refuse


def _binary(name: str) -> Callable[["Tracer", Any], "Tracer"]:
    """The method for `self + other`, with the named operation in place of +."""
    return lambda self, other: entrywise(name, self, other)


def _reflected(name: str) -> Callable[["Tracer", Any], "Tracer"]:
    """The method for `other + self`, with the named operation in place of +."""
    return lambda self, other: entrywise(name, other, self)


def _in_place(name: str) -> Callable[["Tracer", Any], "Tracer"]:
    """The method for `self += other`, with the named operation in place of +."""

    def update(self: "Tracer", other: Any) -> "Tracer":
        result = entrywise(name, self, other)
        if self.shape:
            return self.become(result)
        return result  # a number is replaced, where an array is changed

    return update


class Tracer:
    """One node of the trace: an array, known by the operation that makes it.

    `operation` is a name and its fixed arguments. `operands` are tracers and floats. A mask is an array of booleans.
    `made` is the node's time on the trace's clock.
    """

    __slots__ = ("is_mask", "made", "operands", "operation", "shape")

    def __init__(
        self, operation: tuple[Any, ...], operands: tuple[Any, ...], shape: Shape, is_mask: bool = False
    ) -> None:
        self.operation = operation
        self.operands = operands
        self.shape = shape
        self.is_mask = is_mask
        self.made = next(_clock)

    # Changes in place

    def become(self, changed: "Tracer") -> "Tracer":
        """Change this array in place to the value `changed`.

        The node turns into a "changed" node that holds both values, so what was traced from it earlier can still read
        the old one. Views do not follow the change: reading an earlier view is refused (see `is_stale`).
        """
        if self.operation[0] == "index":  # writing to a slice writes to the array that it was cut from
            whole = self.operands[0]
            whole[thaw(self.operation[1])] = changed
            return changed
        owns_its_memory = self.operation[0] not in ("stored", *_VIEWS)
        keeps_its_type = changed.shape == self.shape and changed.is_mask == self.is_mask
        if not (follows_branches() and owns_its_memory and keeps_its_type):
            raise NotTraceable
        earlier = Tracer(self.operation, self.operands, self.shape, self.is_mask)
        earlier.made = self.made
        self.operation = ("changed",)
        self.operands = (earlier, changed)
        self.made = next(_clock)
        return self

    def as_of(self, time: int) -> "Tracer":
        """The value that this array had at that time on the trace's clock."""
        node = self
        while node.operation[0] == "changed":
            before, after = node.operands
            if node.made < time:
                node = after
            else:
                node = before
        return node

    def is_stale(self, time: int) -> bool:
        """Whether it is a view of an array that was changed between the view's making and that time."""
        if self.operation[0] not in _VIEWS:
            return False
        base: Tracer = self.operands[0]
        if base.as_of(self.made) is not base.as_of(time):
            return True
        return base.is_stale(time)

    # Indexing

    def __getitem__(self, index: Any) -> "Tracer":
        if isinstance(index, Tracer):
            # How many entries a mask selects is unknown. All stand for the selected ones, until they are assigned back.
            self._require_usable_mask(index)
            return self.copy()
        frozen = freeze(index)
        return Tracer(("index", frozen), (self,), indexed_shape(self.shape, frozen), self.is_mask)

    def __setitem__(self, index: Any, value: Any) -> None:
        if isinstance(index, Tracer):
            self._require_usable_mask(index)
            new_axes = [None] * (self.ndim - index.ndim)
            mask = index[(..., *new_axes)]
            self.become(entrywise("where", mask, value, self))
        else:
            part = self[index]
            frozen = part.operation[1]
            self.become(Tracer(("assign", frozen), (self, full_like(part, value)), self.shape))

    def _require_usable_mask(self, index: "Tracer") -> None:
        """Refuse a traced index, unless it is a mask over this array's leading axes."""
        covers_leading_axes = bool(index.shape) and index.shape == self.shape[: index.ndim]
        if not (follows_branches() and index.is_mask and covers_leading_axes):
            raise NotTraceable

    # Operators

    __add__, __radd__, __iadd__ = _binary("add"), _reflected("add"), _in_place("add")
    __sub__, __rsub__, __isub__ = _binary("subtract"), _reflected("subtract"), _in_place("subtract")
    __mul__, __rmul__, __imul__ = _binary("multiply"), _reflected("multiply"), _in_place("multiply")
    __truediv__, __rtruediv__, __itruediv__ = _binary("divide"), _reflected("divide"), _in_place("divide")
    __pow__, __rpow__, __ipow__ = _binary("power"), _reflected("power"), _in_place("power")
    __and__, __rand__, __iand__ = _binary("logical_and"), _reflected("logical_and"), _in_place("logical_and")
    __or__, __ror__, __ior__ = _binary("logical_or"), _reflected("logical_or"), _in_place("logical_or")
    __lt__ = _binary("less")
    __le__ = _binary("less_equal")
    __gt__ = _binary("greater")
    __ge__ = _binary("greater_equal")
    __eq__ = _binary("equal")  # type: ignore[assignment]
    __ne__ = _binary("not_equal")  # type: ignore[assignment]
    # These need actual numbers, or have no traced form.
    __array__ = __float__ = __int__ = __index__ = __iter__ = __len__ = __getattr__ = refuse
    __xor__ = __rxor__ = __rmod__ = __rfloordiv__ = __divmod__ = __hash__ = refuse

    def __bool__(self) -> bool:
        """Ask the branch chooser which way an `if` on this number goes."""
        if self.shape:
            raise NotTraceable
        choose = branch_chooser.get()
        if self.is_mask:
            return choose(self)
        return choose(self != 0.0)

    def __pos__(self) -> "Tracer":
        return self * 1.0

    def __neg__(self) -> "Tracer":
        return entrywise("negative", self)

    def __abs__(self) -> "Tracer":
        return entrywise("absolute", self)

    def __invert__(self) -> "Tracer":
        return entrywise("logical_not", self)

    def __matmul__(self, other: Any) -> "Tracer":
        return FUNCTION_RULES[np.matmul](self, other)

    # The next four are for single numbers only. On arrays they would differ from NumPy in the last place, which a
    # floor magnifies.

    def __floordiv__(self, other: Any) -> "Tracer":
        if self.shape:
            raise NotTraceable
        return entrywise("floor", self / other)

    def __mod__(self, other: Any) -> "Tracer":
        return self - other * (self // other)

    def __round__(self, digits: int = 0) -> "Tracer":
        if self.shape:
            raise NotTraceable
        scale = 10.0**digits
        return entrywise("rint", self * scale) / scale

    def is_integer(self) -> "Tracer":
        return self // 1.0 == self

    # The attributes and methods of a NumPy array

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def dtype(self) -> np.dtype[Any]:
        if self.is_mask:
            return np.dtype(bool)
        return np.dtype(float)

    def reshape(self, *shape: Any) -> "Tracer":
        """Like NumPy's, but the paths must stay the first axis."""
        if isinstance(shape[0], tuple | list):
            shape = tuple(shape[0])
        new_shape = np.broadcast_to(0, self.shape).reshape(shape).shape  # NumPy works out a size of −1
        if has_paths(self.shape) and new_shape[0] != self.shape[0]:
            raise NotTraceable
        return Tracer(("reshape", one_path(new_shape)), (self,), new_shape, self.is_mask)

    def copy(self) -> "Tracer":
        return Tracer(("copy",), (self,), self.shape, self.is_mask)

    def astype(self, kind: Any, copy: bool = True) -> "Tracer":
        """Like NumPy's, but only to doubles."""
        if np.dtype(kind) != float:
            raise NotTraceable
        if self.is_mask:
            return self * 1.0
        if copy:
            return self.copy()
        return self

    def sum(self, axis: Any = None, *, keepdims: bool = False) -> "Tracer":
        return reduction("add", self, axis, keepdims)

    def max(self, axis: Any = None, *, keepdims: bool = False) -> "Tracer":
        return reduction("maximum", self, axis, keepdims)

    def min(self, axis: Any = None, *, keepdims: bool = False) -> "Tracer":
        return reduction("minimum", self, axis, keepdims)

    def mean(self, axis: Any = None, *, keepdims: bool = False) -> "Tracer":
        total = self.sum(axis, keepdims=keepdims)
        count = math.prod(self.shape) // math.prod(total.shape)
        return total / count

    def clip(self, min: Any = None, max: Any = None) -> "Tracer":
        """Like NumPy's. It is one operation if the ends are numbers in order, and else a maximum and a minimum."""
        if type(min) is type(max) is float and min <= max:
            return entrywise("clip", self, min, max)
        clipped = self
        if min is not None:
            clipped = entrywise("maximum", clipped, min)
        if max is not None:
            clipped = entrywise("minimum", clipped, max)
        return clipped

    # The hooks by which NumPy hands its functions over

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> "Tracer":
        """Trace a plain call of a ufunc, or one with both `out` and `where`."""
        if method != "__call__" or options.keys() not in (set(), {"out", "where"}):
            raise NotTraceable
        value = _rule_for(ufunc)(*inputs)
        if not options:
            return value
        (out,) = options["out"]
        if not isinstance(out, Tracer):
            raise NotTraceable
        return out.become(entrywise("where", options["where"], value, out))

    def __array_function__(self, function: Any, kinds: Any, arguments: Any, options: Any) -> Any:
        """Trace any other NumPy function that has a rule."""
        rule = FUNCTION_RULES.get(function, refuse)
        try:
            return rule(*arguments, **options)
        except TypeError:  # an option that is not traced, such as `out`
            raise NotTraceable from None


class Stored(Tracer):
    """A leaf of the trace: an array, or a function that computes it when something first reads it."""

    __slots__ = ("_source",)

    def __init__(self, source: Array | Callable[[], Array], shape: Shape) -> None:
        super().__init__(("stored", one_path(shape)), (), shape)
        self._source = source

    def array(self) -> Array:
        """The actual numbers, which are computed now if they have not been yet."""
        if callable(self._source):
            self._source = self._source()
        return self._source

    def rebind(self, source: Array | Callable[[], Array]) -> None:
        """Give the leaf other numbers, so that the same trace serves another step."""
        self._source = source


def _rule_for(ufunc: np.ufunc) -> Callable[..., Tracer]:
    """The traced form of a ufunc. A ufunc is known by its identity, since anyone's may bear one of NumPy's names."""
    if ufunc in FUNCTION_RULES:
        return FUNCTION_RULES[ufunc]
    # SciPy is slow to import, so its functions are not in the table. Whoever calls one has imported it.
    name = ufunc.__name__
    if name in SPECIAL and getattr(sys.modules.get("scipy.special"), name, None) is ufunc:
        return partial(entrywise, name)
    return refuse


def entrywise(name: str, *operands: Any) -> Tracer:
    """Trace an operation from `ENTRYWISE`, whose operands broadcast against each other."""
    if name == "power" and isinstance(operands[1], int | float):
        simpler = _simpler_power(*operands)
        if simpler is not None:
            return simpler
    nodes = []
    for operand in operands:
        if type(operand) is float or isinstance(operand, Tracer):
            nodes.append(operand)
        else:
            nodes.append(_constant(operand))
    shape, has_mask = _joint_shape(nodes)
    involves_masks = has_mask or name in LOGIC or name == "where"
    if involves_masks and not _is_plain_use_of_masks(name, operands):
        raise NotTraceable
    return Tracer((name,), tuple(nodes), shape, name in BOOLEAN)


def _simpler_power(base: Tracer, exponent: float) -> Tracer | None:
    """base ** exponent as a square root or an integer power, or None if it is neither."""
    if exponent == 0.5:
        return entrywise("sqrt", base)
    if abs(exponent) <= _LARGEST_INTEGER_POWER and exponent == int(exponent) and not base.is_mask:
        return Tracer(("integer_power", int(exponent)), (base,), base.shape)
    return None


def _joint_shape(nodes: list[Tracer | float]) -> tuple[Shape, bool]:
    """The shape to which the operands broadcast, and whether any of them is a mask."""
    shape: Shape = ()
    has_mask = False
    for node in nodes:
        if not isinstance(node, Tracer):
            continue
        has_mask |= node.is_mask
        if not shape:
            shape = node.shape
        elif node.shape != shape:
            shape = broadcast_shape(shape, node.shape)
    return shape, has_mask


def _is_plain_use_of_masks(name: str, operands: tuple[Any, ...]) -> bool:
    """Whether the result is what it would be on the numbers 0 and 1.

    NumPy has rules of its own for booleans, such as True + True = True, which a formula does not follow.
    """
    is_mask = [isinstance(operand, Tracer) and operand.is_mask for operand in operands]
    if name in LOGIC:
        return all(is_mask)
    if name == "where":
        return is_mask[0] and any(map(_is_real, operands[1:]))
    return name in ("add", "subtract", "multiply") and any(map(_is_real, operands))


def _is_real(value: Any) -> bool:
    """Whether it holds floats or integers, and not booleans."""
    if isinstance(value, Tracer):
        return not value.is_mask
    return np.asarray(value).dtype.kind in "fiu"


def as_node(value: Any) -> Tracer:
    """A number or a small array as part of the trace. A tracer is returned as it is."""
    if isinstance(value, Tracer):
        return value
    constant = _constant(value)
    if isinstance(constant, Tracer):
        return constant
    return Tracer(("constant", ()), (constant,), ())


def _constant(value: Any) -> Tracer | float:
    """A plain number as a float, or a small plain array as a node that holds its entries."""
    if isinstance(value, int | float):
        return float(value)
    array = np.asarray(value)
    if array.dtype.kind not in "fiu":
        raise NotTraceable
    if not array.ndim:
        return float(array)
    entries = array
    # An array that is the same on every path, like the Jacobian of a linear driver, is as small as one of its rows.
    if has_paths(array.shape) and (array.strides[0] == 0 or (array == array[:1]).all()):
        entries = array[:1]
    if entries.size > MAX_WIDTH:
        raise NotTraceable
    return Tracer(("constant", entries.shape), tuple(map(float, entries.flat)), array.shape)


def reduction(name: str, value: Tracer, axis: Any, keepdims: bool) -> Tracer:
    """Trace a sum, maximum or minimum over some axes. `name` is the operation that joins two entries."""
    every_axis = tuple(range(value.ndim))
    if axis is None:
        axes = every_axis
    elif isinstance(axis, tuple):
        axes = tuple(every_axis[each] for each in axis)  # which makes a negative axis count from the end
    else:
        axes = (every_axis[axis],)
    if value.is_mask:
        raise NotTraceable
    return Tracer(("reduce", name, axes, keepdims), (value,), reduced_shape(value.shape, axes, keepdims))


def broadcast_to(array: Tracer, shape: Shape) -> Tracer:
    """The traced form of `np.broadcast_to`."""
    shape = tuple(shape)
    if broadcast_shape(array.shape, shape) != shape:
        raise NotTraceable
    return Tracer(("broadcast", one_path(shape)), (array,), shape, array.is_mask)


def full_like(like: Tracer, fill_value: Any) -> Tracer:
    """The traced form of `np.full_like`: a new array of doubles, which may then be changed in place."""
    if like.is_mask:
        raise NotTraceable
    in_doubles = as_node(fill_value) * 1.0
    return broadcast_to(in_doubles, like.shape).copy()
