"""Carry values of later nodes back through time by the tower property, so that an engine sees one substep at a time.

For a value V that is known at time u, two functions of the state are carried: M_s = E_s[V], and
G_s = E_s[V (W_u − W_s)*]. Over a substep from s' back to s, of length δ and with the weight H = ΔW/δ,

    M_s = E_s[M_s'],    G_s = E_s[G_s'] + δ E_s[M_s' H*].

Then E_s[V H*], with H over the whole span from s to u, is G_s / (u − s).
"""

import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import reduce
from typing import NamedTuple

import numpy as np

from harness.arrays import Array
from harness.model.schemes.later import Kept
from harness.model.schemes.nodes import KEPT, LaterValue, Place, terms_of
from harness.model.schemes.scheme import Expectation

_MARK = "@"  # begins the key of a carried array among the kept values


class Moments(NamedTuple):
    """M and G of one value. A matrix is flattened for G. G is None at the value's own time, or if it is not needed."""

    mean: Array
    with_increment: Array | None = None


Carried = dict[tuple[Place, str], Moments]  # by the node and the value's name


class Read(NamedTuple):
    """The scheme reads this value in the substep at this `position` of a step, and perhaps multiplies it by H."""

    position: int
    place: Place
    name: str
    times_increment: bool


@dataclass
class Plan:
    """What a scheme reads of later nodes. Only that is carried. While it `is_learning`, trial steps add to it."""

    is_learning: bool = True
    reads: set[Read] = field(default_factory=set)
    functions: list[Callable[..., Array]] = field(default_factory=list)  # given to `Node.value`
    uses_nodes: bool = False
    uses_steps: bool = False

    def note(self, read: Read) -> None:
        if self.is_learning:
            self.reads.add(read._replace(name=planned_name(read.name)))

    def still_needed(self, place: Place, position: int) -> dict[str, bool]:
        """The values of a node that are read after the substep at `position`, and for each whether G is needed."""
        needed: dict[str, bool] = {}
        for read in sorted(self.reads):
            later_in_this_step = read.place == place and read.position > position
            in_a_later_step = place.stage == 0 and read.place.age > place.age
            if later_in_this_step or in_a_later_step:
                needed[read.name] = needed.get(read.name, False) or read.times_increment
        return needed


def planned_name(name: str) -> str:
    """The name under which a plan lists a value. All kept values share one, since the scheme may ask which exist."""
    if name.startswith(KEPT):
        return KEPT
    return name


def carry_back(later: Moments, E: Expectation, length: float, needs_increment: bool, vector_axes: int) -> Moments:
    """M and G one substep earlier. A vector for each outcome of each point has `vector_axes` axes."""
    if not needs_increment:
        return Moments(E(later.mean))
    with_increment = length * E.times_increment(_flattened(later.mean, vector_axes))
    if later.with_increment is not None:
        with_increment = with_increment + E(later.with_increment)
    return Moments(E(later.mean), with_increment)


def _flattened(value: Array, vector_axes: int) -> Array:
    """Vectors as they are, and matrices as vectors."""
    if value.ndim <= vector_axes:
        return value
    return value.reshape(*value.shape[:-2], -1)


def pack(carried: Carried) -> dict[str, Array]:
    """The carried arrays as kept values, which any engine hands on."""
    kept = {}
    for (place, name), moments in carried.items():
        for moment, array in moments._asdict().items():
            if array is not None:
                kept[f"{_MARK}{place.age}/{place.stage}/{moment}/{name}"] = array
    return kept


def unpack(kept: Kept) -> tuple[Carried, dict[str, Array]]:
    """What was packed, and the values that the scheme itself kept."""
    arrays: dict[tuple[Place, str], dict[str, Array]] = {}
    own = {}
    for key, array in kept.items():
        if str(key).startswith(_MARK):
            age, stage, moment, name = key.removeprefix(_MARK).split("/", maxsplit=3)
            arrays.setdefault((Place(int(age), int(stage)), name), {})[moment] = array
        else:
            own[key] = array
    return {key: Moments(**moments) for key, moments in arrays.items()}, own


@dataclass(frozen=True)
class SpanExpectation:
    """E_s for arrays and for `LaterValue`s, from the engine's `E` over the substep of this `length` that starts at s.

    `spans` has the time from s to each node. `look_up` gives M and G of a node's value, and is told if G is needed.
    They are those at the end of the substep, or at s for a node whose span is 0.
    """

    _E: Expectation
    _length: float
    _spans: Mapping[Place, float]
    _look_up: Callable[[Place, str, bool], Moments]
    _vector_axes: int

    def __call__(self, value: Array | LaterValue) -> Array:
        """E_s[value]."""
        if not isinstance(value, LaterValue):
            return self._E(value)
        terms, arrays = terms_of(value)
        uncertain = list(arrays)
        known = []
        for weight, place, name in terms:
            weighted = _scaled(weight, self._look_up(place, name, False).mean)
            if self._spans[place] > 0:
                uncertain.append(weighted)
            else:
                known.append(weighted)
        if uncertain:
            known.append(self._E(_sum(uncertain)))
        return _sum(known)

    def times_increment(self, value: Array | LaterValue) -> Array:
        """Σ w E_s[V H*] = Σ w (E_s[G] + δ E_s[M H*]) / span, over the terms w V. One that is known at s adds 0."""
        if not isinstance(value, LaterValue):
            return self._E.times_increment(value)
        terms, arrays = terms_of(value)
        means = list(arrays)
        beyond_this_substep = []
        for weight, place, name in terms:
            span = self._spans[place]
            if span > 0:
                moments = self._look_up(place, name, True)
                means.append(_scaled(weight * self._length / span, moments.mean))
                if moments.with_increment is not None:
                    beyond_this_substep.append(weight / span * moments.with_increment)
        if not means:
            raise TypeError("E.times_increment needs a LaterValue with a term that is not known yet.")

        mean = _sum(means)
        total = self._E.times_increment(_flattened(mean, self._vector_axes))
        if beyond_this_substep:
            total = total + self._E(_sum(beyond_this_substep))
        if mean.ndim > self._vector_axes:
            return np.reshape(total, (total.shape[0], *mean.shape[-2:], -1))
        return total


def _scaled(weight: float, value: Array) -> Array:
    if weight == 1:
        return value
    return weight * value


def _sum(values: list[Array]) -> Array:
    return reduce(operator.add, values)
