"""The shapes of traced arrays, and the rule that keeps each path apart from the others.

The paths are the first axis. There are more of them than `MAX_WIDTH`, which tells them from the axes of a small array.
"""

import math
from functools import cache
from typing import Any

import numpy as np

from harness.tracing.refusal import NotTraceable

MAX_WIDTH = 256  # entries per path in a scalarised formula

Shape = tuple[int, ...]
FrozenIndex = tuple[Any, ...]  # an index with each slice as (start, stop, step), so that it can be hashed

_WHOLE_AXIS = (None, None, None)


def has_paths(shape: Shape) -> bool:
    """Whether the first axis is that of the paths."""
    return bool(shape) and shape[0] > MAX_WIDTH


def one_path(shape: Shape) -> Shape:
    """The shape of the same array if there were a single path."""
    if has_paths(shape):
        return (1, *shape[1:])
    return shape


def freeze(index: Any) -> FrozenIndex:
    """An index in hashable form. Only slices, integers, None and ... can be traced."""
    if type(index) is not tuple:
        index = (index,)
    frozen: list[Any] = []
    for part in index:
        if type(part) is slice:
            frozen.append((part.start, part.stop, part.step))
        elif part is None or part is Ellipsis or type(part) is int:
            frozen.append(part)
        else:
            raise NotTraceable
    return tuple(frozen)


def thaw(index: FrozenIndex) -> tuple[Any, ...]:
    """A frozen index, as NumPy takes it."""
    parts = []
    for part in index:
        if isinstance(part, tuple):
            parts.append(slice(*part))
        else:
            parts.append(part)
    return tuple(parts)


@cache
def indexed_shape(shape: Shape, index: FrozenIndex) -> Shape:
    """The shape of array[index]. An index that picks among the paths, or moves their axis, is refused."""
    axes_indexed = sum(part is not None and part is not Ellipsis for part in index)
    takes_all_paths = index[:1] == (_WHOLE_AXIS,)
    skips_the_paths = index[:1] == (Ellipsis,) and axes_indexed < len(shape)
    if has_paths(shape) and not (takes_all_paths or skips_the_paths):
        raise NotTraceable
    stand_in = np.broadcast_to(0, shape)  # an array of that shape that takes no memory
    return np.shape(stand_in[thaw(index)])


@cache
def broadcast_shape(first: Shape, second: Shape) -> Shape:
    """The shape to which the two broadcast. It is refused if a path would have more than `MAX_WIDTH` entries."""
    shape = np.broadcast_shapes(first, second)
    # There are more paths than MAX_WIDTH, so this also catches paths that left the first axis.
    if math.prod(shape[1:]) > MAX_WIDTH:
        raise NotTraceable
    return shape


def reduced_shape(shape: Shape, axes: tuple[int, ...], keepdims: bool) -> Shape:
    """The shape of a sum over these axes. A sum over the paths is refused."""
    if 0 in axes and has_paths(shape):
        raise NotTraceable
    sizes = []
    for axis, size in enumerate(shape):
        if axis not in axes:
            sizes.append(size)
        elif keepdims:
            sizes.append(1)
    return tuple(sizes)
