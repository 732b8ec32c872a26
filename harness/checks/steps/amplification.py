"""What a step does to a small wave on f = a y + b z: von Neumann's analysis, with the scheme as a black box.

A wave e^{iωW/√h} in Y, Z and the kept values stays such a wave. So one step multiplies their amplitudes by a matrix,
and the step amplifies if that has an eigenvalue outside the unit circle (Chassagneux and Richou, arXiv:1407.0887).
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from harness.arrays import Array
from harness.bisection import last_holding
from harness.checks.steps.lines import State, Stepping, constant_line, periodic_line, phases
from harness.checks.steps.model_equations import REST, linear_states
from harness.errors import InputError
from harness.model.problems.problem import Problem
from harness.model.schemes.scheme import Scheme

Complex = NDArray[np.complex128]

# The noise of one step damps a wave by e^{−ω²/2}, so none beyond these can grow. Long waves are the first to grow.
FREQUENCIES = np.array([0, 0.06, 0.15, 0.3, 0.5, 0.7, 0.85, 1, 1.15, 1.3, 1.5, 1.75, 2, 2.4])
_AMPLITUDE = 1e-6  # so small that a taming does not act on it
_NODES = 3  # enough for a constant and one wave
_TOLERANCE = 1e-5  # by how much a computed eigenvalue may exceed a true one
_BISECTIONS = 8

# The region is drawn at so many values of a h. It is followed to a h = −16 and b √h = 16, or to −4 if it has no end.
_COLUMNS = 17
_FARTHEST = 16.0
_SHOWN_IF_UNBOUNDED = 4.0
_NEAREST = 1 / 64  # a step that amplifies at this |a| h + b² h is taken to do so at every h


class Edge(NamedTuple):
    """At this a h, the step does not amplify while |b| √h is at most `b_root_h`."""

    a_h: float
    b_root_h: float


def amplification_matrices(model: Problem, scheme: Scheme, h: float, a: Array, b: Array, frequencies: Array) -> Complex:
    """The matrix of one step, (frequencies, cases, S, S), where a and b list the cases. Y and Z are the first of the S.

    Each column is the step's answer to a wave in one entry of the state, which is otherwise at rest.
    """
    states = linear_states(model, a, b)
    at_rest = np.full((len(a), 1), REST), np.zeros((len(a), 1, 1))
    stepping = Stepping(model, scheme, constant_line(states), h, end=0.0)
    rest = stepping.start(lambda _: at_rest, 1)
    entries = _as_entries(rest)
    size = entries.shape[-1]

    # The axes are frequencies, nodes, cases, the entry that has the wave, and the entries.
    waves = _AMPLITUDE * np.cos(phases(_NODES))[:, None, None, None] * np.eye(size)
    disturbed = np.broadcast_to(entries[:, None] + waves, (len(frequencies), _NODES, len(a), size, size))
    x = np.broadcast_to(np.repeat(states, size, axis=0), (len(frequencies), _NODES, len(a) * size, model.d))
    on_waves = stepping.on(periodic_line(x, frequencies / math.sqrt(h)))
    answer = _as_entries(on_waves.step(_as_state(disturbed.reshape(-1, size), rest), 1))
    if answer.shape[-1] != size:
        raise InputError("what it keeps grows from step to step, so it has no fixed recursion.")

    # The Fourier coefficient of the answer at the wave's own frequency.
    harmonic = np.exp(-1j * phases(_NODES)) * 2 / (_NODES * _AMPLITUDE)
    matrices: Complex = np.einsum("m,wmcji->wcij", harmonic, answer.reshape(disturbed.shape))
    if not np.isfinite(matrices).all():
        raise InputError("its result is not finite.")
    return matrices


def _as_entries(state: State) -> Array:
    """The state as one vector for each point."""
    values = [state.y, state.z, *(state.kept[name] for name in sorted(state.kept))]
    return np.concatenate([value.reshape(len(value), -1) for value in values], axis=-1)


def _as_state(entries: Array, like: State) -> State:
    """The inverse of `_as_entries`, for a state with the names and shapes of `like`."""
    names = sorted(like.kept)
    shapes = [value.shape[1:] for value in (like.y, like.z, *(like.kept[name] for name in names))]
    columns = np.split(entries, np.cumsum([math.prod(shape) for shape in shapes[:-1]]), axis=-1)
    y, z, *kept = (values.reshape(-1, *shape) for values, shape in zip(columns, shapes, strict=True))
    return State(y, z, dict(zip(names, kept, strict=True)))


def amplification(model: Problem, scheme: Scheme, h: float, a: Array, b: Array) -> Array:
    """For each case, the largest factor by which any wave grows in one step of a long run."""
    with np.errstate(all="ignore"):
        eigenvalues = np.linalg.eigvals(amplification_matrices(model, scheme, h, a, b, FREQUENCIES))
    return np.abs(eigenvalues).max(axis=(0, -1))


def largest_stable_step(model: Problem, scheme: Scheme, a: Array, b: Array, longest: float) -> float:
    """The h up to which no case amplifies. It is infinite if none does up to `longest`, and 0 if no h is stable."""

    def is_stable(h: float) -> bool:
        return bool((amplification(model, scheme, h, a, b) <= 1 + _TOLERANCE).all())

    return _first_loss(is_stable, shortest_step(a, b, longest), longest)


def shortest_step(a: Array, b: Array, longest: float) -> float:
    """The h at which the search for the largest stable step begins."""
    stiffness = float((np.abs(a) + b**2).max())
    return _NEAREST / max(stiffness, 1 / longest)


def _first_loss(is_stable: Callable[[float], bool], least: float, most: float) -> float:
    """The end of the stable stretch that starts at `least`: double until it is passed, and then bisect."""
    if not is_stable(least):
        return 0.0
    stable = least
    while is_stable(min(2 * stable, most)):
        if 2 * stable >= most:
            return math.inf
        stable *= 2
    unstable = min(2 * stable, most)
    return last_holding(is_stable, stable, unstable, _BISECTIONS)


def stable_region(model: Problem, scheme: Scheme, h: float) -> list[Edge]:
    """The edge of the region of (a h, |b| √h) in which a step of length h does not amplify. It is empty if none is."""

    def is_stable(a_h: Array, b_root_h: Array) -> NDArray[np.bool_]:
        return amplification(model, scheme, h, a_h / h, b_root_h / math.sqrt(h)) <= 1 + _TOLERANCE

    reach = _first_loss(lambda length: bool(is_stable(np.array([-length]), np.zeros(1))[0]), _NEAREST, _FARTHEST)
    if reach == 0:
        return []
    # The columns crowd at both ends, where the edge bends most.
    shares = (1 - np.cos(np.linspace(0, np.pi, _COLUMNS))) / 2
    a_h = -shares * _SHOWN_IF_UNBOUNDED
    if math.isfinite(reach):
        a_h = -shares * reach

    # The bisection is in asinh(b √h), which resolves small values best.
    stable = np.zeros(_COLUMNS)
    unstable = np.full(_COLUMNS, math.asinh(_FARTHEST))
    for _ in range(_BISECTIONS):
        middle = (stable + unstable) / 2
        holds = is_stable(a_h, np.sinh(middle))
        stable = np.where(holds, middle, stable)
        unstable = np.where(holds, unstable, middle)
    edges = [Edge(*pair) for pair in zip(a_h.tolist(), np.sinh(stable).tolist(), strict=True)]
    if math.isfinite(reach):
        edges.append(Edge(-reach, 0.0))
    return edges
