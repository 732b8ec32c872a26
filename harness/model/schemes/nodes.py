"""Values of later stages and steps, of which a step may take E[V] and E[V H] with H over each value's own span."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple, NoReturn, Protocol

from harness.arrays import Array

KEPT = "kept"
PART = "part"


class Place(NamedTuple):
    """Which node. `age` counts whole steps beyond t_{i+1}, and stage 0 is the grid's time itself."""

    age: int
    stage: int


class Term(NamedTuple):
    """A weight times the value called `name` of one node. A name is "y", "z", "f", or a kind and a label."""

    weight: float
    place: Place
    name: str


@dataclass(frozen=True)
class LaterValue:
    """A weighted sum of values that are known at later times, such as ``y + h * later.steps[1].f``.

    It is no array: it can be added, and multiplied or divided by a number. Then `E` gives its expectation, and
    `E.times_increment` that of each term times H over the term's own span, from now to when the term is known.

    Examples
    --------
    >>> @harness.stepper(starting_values=0)
    ... def right_point(f, t, y, h, E, later):
    ...     total: harness.LaterValue = y + h * later.steps[0].f
    ...     return E(total), E.times_increment(total)
    """

    _terms: tuple[Term, ...]
    _arrays: tuple[Array, ...] = ()  # plain arrays that were added, such as y

    __array_ufunc__ = None  # so that NumPy leaves `array + value` to this class

    def __add__(self, other: Any) -> "LaterValue":
        if isinstance(other, LaterValue):
            return LaterValue(self._terms + other._terms, self._arrays + other._arrays)
        if isinstance(other, Real) and other == 0:  # `sum` starts from it
            return self
        if getattr(other, "ndim", 0) == 0:
            _refuse("be added to a number")
        return LaterValue(self._terms, (*self._arrays, other))

    __radd__ = __add__

    def __sub__(self, other: Any) -> "LaterValue":
        return self + (-other)

    def __rsub__(self, other: Any) -> "LaterValue":
        return (-self) + other

    def __mul__(self, factor: Any) -> "LaterValue":
        weight = _as_weight(factor)
        terms = tuple(term._replace(weight=weight * term.weight) for term in self._terms)
        return LaterValue(terms, tuple(weight * array for array in self._arrays))

    __rmul__ = __mul__

    def __truediv__(self, divisor: Any) -> "LaterValue":
        return self * (1 / _as_weight(divisor))

    def __neg__(self) -> "LaterValue":
        return self * -1

    def __array__(self, *arguments: Any, **options: Any) -> NoReturn:
        _refuse("be used as an array")


def terms_of(value: LaterValue) -> tuple[tuple[Term, ...], tuple[Array, ...]]:
    """The terms of the sum, and the plain arrays in it."""
    return value._terms, value._arrays


def _as_weight(factor: Any) -> float:
    if isinstance(factor, LaterValue) or getattr(factor, "ndim", 0) != 0:
        _refuse("be multiplied by anything but a number")
    return float(factor)


def _refuse(what: str) -> NoReturn:
    raise TypeError(f"a LaterValue cannot {what}.")


class Catalogue(Protocol):
    """What a node must ask of the step that is being taken."""

    def kept_labels(self, place: Place) -> list[str]: ...

    def name_of(self, function: Callable[..., Array]) -> str: ...


@dataclass(frozen=True)
class Node:
    """A later time of the grid or a stage, as `later.steps` and `later.stages` list them. Its values are `LaterValue`s.

    Attributes
    ----------
    t
        Its time.
    y, z, f
        Y and Z there, and the driver f(t, X, Y, Z).
    kept
        The dict that the scheme returned beside that Y and Z. It is empty at the horizon and at a starting value.

    Examples
    --------
    >>> @harness.stepper(starting_values=1, start="heun")
    ... def two_steps(f, t, y, h, E, later):
    ...     near, far = later.steps
    ...     total = near.y + h * (3 * near.f - far.f) / 2
    ...     return E(total), E.times_increment(total)
    >>> harness.solve("fitzhugh-nagumo", two_steps, 32).y0.round(2)
    array([0.5])
    """

    t: float
    _place: Place
    _catalogue: Catalogue

    @property
    def y(self) -> LaterValue:
        return self._named("y")

    @property
    def z(self) -> LaterValue:
        return self._named("z")

    @property
    def f(self) -> LaterValue:
        return self._named("f")

    @property
    def kept(self) -> dict[str, LaterValue]:
        return {label: self._named(f"{KEPT} {label}") for label in self._catalogue.kept_labels(self._place)}

    def part(self, name: str) -> LaterValue:
        """One named part of a split driver, at this node's t, X, Y and Z."""
        return self._named(f"{PART} {name}")

    def value(self, function: Callable[..., Array]) -> LaterValue:
        """``function(f, t, y, z, h)`` at this node, such as a taming. Define the function outside the step."""
        return self._named(self._catalogue.name_of(function))

    def _named(self, name: str) -> LaterValue:
        return LaterValue((Term(1.0, self._place, name),))
