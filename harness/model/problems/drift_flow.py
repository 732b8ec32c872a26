"""A drift that outgrows a line: how to tell one, and how to follow it where Euler's step would explode."""

from collections.abc import Callable

import numpy as np

from harness.arrays import Array
from harness.errors import InputError

Drift = Callable[[float, Array], Array]
Noise = Callable[[Array], Array]

# b is read at distances from x0 that grow fourfold, out to 2^200, at times where no factor is likely to vanish.
_DISTANCES = 4.0 ** np.arange(101)
_TIMES = (0.13, 0.47, 0.89)
_RANDOM_DIRECTIONS = 8
# No drift that a time grid could follow has a slope of this many per horizon. |x|^1.2 reaches it at those distances.
_STEEPEST_LINE = 1e12

# The error allowed in one substep: these shares of |x|, and of the noise over the whole step.
_SHARE_OF_STATE = 1e-4
_SHARE_OF_NOISE = 1e-3
_MOST_SUBSTEPS = 1000
# A state is taken to blow up once it is this many times further out than it began, on substeps this short.
_RUNAWAY_GROWTH = 10
_RUNAWAY_SUBSTEP = 1e-3  # of the duration
# The next substep aims at this share of the longest that would pass, and differs from the last by at most this factor.
_SAFETY = 0.8
_MOST_CHANGE = 10.0


def outgrows_a_line(drift: Drift, start: Array, horizon: float) -> bool:
    """Whether |b(t, x)| / |x| is unbounded. Values that overflow or are undefined are left out."""
    directions = np.random.default_rng(0).uniform(0.5, 1.5, (_RANDOM_DIRECTIONS, len(start)))
    directions[1:] *= np.random.default_rng(1).choice([-1, 1], directions[1:].shape)
    distances = (1 + np.abs(start).max()) * np.repeat(_DISTANCES, 2 * _RANDOM_DIRECTIONS)[:, None]
    x = start + distances * np.tile([*directions, *-directions], (len(_DISTANCES), 1))
    try:
        with np.errstate(all="ignore"):
            slopes = np.array([horizon * np.abs(drift(share * horizon, x)) / distances for share in _TIMES])
    except InputError:  # a Python function, such as a table, that is defined only where X goes
        return False
    return bool((slopes[np.isfinite(slopes)] > _STEEPEST_LINE).any())


def split_step(drift: Drift, add_noise: Noise, t: float, x: Array, h: float, noise_size: Array) -> Array:
    """Strang's splitting: follow x' = b for half the step, add the noise of the whole step, and follow b again.

    `noise_size` is the usual size of that noise in each component. Each half reads b at its own middle time.
    """
    tolerance = _SHARE_OF_NOISE * noise_size
    halfway = _follow(lambda states: drift(t + h / 4, states), x, h / 2, tolerance)
    return _follow(lambda states: drift(t + 3 * h / 4, states), add_noise(halfway), h / 2, tolerance)


def _follow(velocity: Callable[[Array], Array], x: Array, duration: float, tolerance: Array) -> Array:
    """Solve x' = velocity(x) from each state. The result is NaN where the solution blows up, or is undefined.

    Each state has substeps of its own length, so that its result does not depend on the others. SciPy's integrators
    would give all states one length, that of the stiffest.
    """
    states = x.reshape(-1, x.shape[-1])
    ends = np.full(states.shape, np.nan)
    with np.errstate(all="ignore"):
        slopes = velocity(states)
        rows = np.arange(len(states))  # of the states that are still on their way
        remaining = np.full((len(states), 1), duration)
        length = remaining
        far_out = _RUNAWAY_GROWTH * (1 + np.abs(states).max(axis=-1))
        for _ in range(_MOST_SUBSTEPS):
            later, later_slopes, error = _bogacki_shampine(velocity, states, slopes, length)
            allowed = tolerance + _SHARE_OF_STATE * np.abs(states) + np.finfo(float).tiny
            excess = (np.abs(error) / allowed).max(axis=-1, keepdims=True)
            is_accepted = excess <= 1
            has_arrived = (is_accepted & (length == remaining))[:, 0]
            ends[rows[has_arrived]] = later[has_arrived]

            runs_away = (np.abs(states).max(axis=-1) > far_out[rows]) & (length[:, 0] < _RUNAWAY_SUBSTEP * duration)
            goes_on = ~has_arrived & ~runs_away & np.isfinite(slopes).all(axis=-1)
            if not goes_on.any():
                break
            rows = rows[goes_on]
            states = np.where(is_accepted, later, states)[goes_on]
            slopes = np.where(is_accepted, later_slopes, slopes)[goes_on]
            remaining = (remaining - is_accepted * length)[goes_on]
            # The error goes as the cube of the length. `fmax` takes an error that is NaN for a large one.
            change = np.fmax(_SAFETY / np.cbrt(excess[goes_on]), 1 / _MOST_CHANGE).clip(max=_MOST_CHANGE)
            length = np.minimum(change * length[goes_on], remaining)
    return ends.reshape(x.shape)


def _bogacki_shampine(
    velocity: Callable[[Array], Array], x: Array, first: Array, length: Array
) -> tuple[Array, Array, Array]:
    """A Runge–Kutta step of order 3 from x, where the velocity is `first`.

    It gives the later state, the velocity there, and its distance from the embedded step of order 2.
    """
    second = velocity(x + length / 2 * first)
    third = velocity(x + 3 * length / 4 * second)
    later = x + length / 9 * (2 * first + 3 * second + 4 * third)
    last = velocity(later)
    error = length / 72 * (-5 * first + 6 * second + 8 * third - 9 * last)
    return later, last, error
