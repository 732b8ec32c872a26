"""The traced forms of NumPy's functions. Importing this module registers them with `Tracer`."""

import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from harness.tracing.operations import ENTRYWISE, SPECIAL
from harness.tracing.refusal import NotTraceable
from harness.tracing.shapes import has_paths
from harness.tracing.tracer import FUNCTION_RULES, Tracer, as_node, broadcast_to, entrywise, full_like, reduction


def _norm(x: Tracer, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Tracer:
    """The Euclidean norm over any axes, or the 1-norm or the maximum norm along one."""
    is_vector_norm = type(axis) is int and ord in (1, 2, np.inf)
    if ord is not None and not is_vector_norm:
        raise NotTraceable
    if ord == np.inf:
        return reduction("maximum", abs(x), axis, keepdims)
    # Every norm of a single entry is its modulus, which needs no square root.
    if ord == 1 or (axis == -1 and x.shape[-1] == 1):
        return reduction("add", abs(x), axis, keepdims)
    return entrywise("sqrt", reduction("add", x * x, axis, keepdims))


def _matmul(left: Any, right: Any) -> Tracer:
    """left @ right, as a sum of entrywise products. A product that would mix the paths is refused."""
    left = as_node(left)
    right = as_node(right)
    if has_paths(right.shape) and right.ndim < 3:  # the sum would run over the paths
        raise NotTraceable
    if right.ndim == 1:
        return (left * right).sum(-1)
    if left.ndim == 1:
        return (left[:, None] * right).sum(-2)
    if has_paths(left.shape) and left.ndim < right.ndim:  # the paths would leave the first axis
        raise NotTraceable
    # products[..., i, j, k] = left[..., i, j] right[..., j, k], which is summed over j.
    if right.ndim > 2:
        products = left[..., None] * right[..., None, :, :]
    else:
        products = left[..., None] * right
    return products.sum(-2)


def _concatenate(arrays: Any, axis: int = 0) -> Tracer:
    """Join arrays of numbers along their last axis, which must not be that of the paths."""
    nodes = tuple(map(as_node, arrays))
    if axis != -1:
        raise NotTraceable
    leading_axes = nodes[0].shape[:-1]
    for node in nodes:
        if node.is_mask or node.shape[:-1] != leading_axes or has_paths(node.shape[-1:]):
            raise NotTraceable
    width = sum(node.shape[-1] for node in nodes)
    return Tracer(("concatenate",), nodes, (*leading_axes, width))


def _stack(arrays: Any, axis: int = 0) -> Tracer:
    """Join arrays along a new last axis."""
    columns = [as_node(array)[..., None] for array in arrays]
    return _concatenate(columns, axis)


def _float_power(base: Any, exponent: Any) -> Tracer:
    """base to a power. Unlike `**`, it does not take the power ½ as a square root, which differs at −∞."""
    base = as_node(base)
    if isinstance(exponent, float) and exponent == 0.5:
        exponent = as_node(exponent)  # only a plain number is recognised as ½
    return entrywise("power", base, exponent)


# Each operation that is a NumPy ufunc stands for itself.
for _name in ENTRYWISE - SPECIAL:
    if isinstance(getattr(np, _name), np.ufunc):
        FUNCTION_RULES[getattr(np, _name)] = partial(entrywise, _name)

# The others are written in terms of those.
_COMPOSED: dict[Any, Callable[..., Any]] = {
    np.positive: operator.pos,
    np.square: lambda a: a**2,
    np.reciprocal: lambda a: 1.0 / a,
    np.fabs: abs,
    np.float_power: _float_power,
    np.bitwise_and: partial(entrywise, "logical_and"),
    np.bitwise_or: partial(entrywise, "logical_or"),
    np.invert: operator.invert,
    np.matmul: _matmul,
    np.where: lambda condition, yes, no: entrywise("where", condition, yes, no),
    np.clip: lambda a, a_min=None, a_max=None: as_node(a).clip(a_min, a_max),
    np.round: lambda a: entrywise("rint", a),
    np.sum: Tracer.sum,
    np.max: Tracer.max,
    np.min: Tracer.min,
    np.mean: Tracer.mean,
    np.linalg.norm: _norm,
    np.broadcast_to: broadcast_to,
    np.concatenate: _concatenate,
    np.stack: _stack,
    np.reshape: lambda a, shape: a.reshape(shape),
    np.copy: Tracer.copy,
    np.shape: lambda a: a.shape,
    np.ndim: lambda a: a.ndim,
    np.zeros_like: lambda like: full_like(like, 0.0),
    np.empty_like: lambda like: full_like(like, math.nan),
    np.ones_like: lambda like: full_like(like, 1.0),
    np.full_like: full_like,
}
FUNCTION_RULES.update(_COMPOSED)
