"""The whole solution of one run: Y and Z as functions at the grid's times, and paths along them."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from harness.arrays import Array
from harness.errors import InputError, require_integer
from harness.model.problems.display import show
from harness.model.problems.forward_step import ForwardStep
from harness.model.problems.problem import Problem
from harness.model.schemes.scheme import Scheme
from harness.solving.backward import march
from harness.solving.engine import Engine
from harness.solving.explosions import Explosion
from harness.solving.runs import start_run_everywhere
from harness.solving.support import Support
from harness.solving.threads import single_threaded_blas

Function = Callable[[Array], Array]
_MOST_SAMPLED_VALUES = 10**8
_PATHS_FOR_SUPPORT = 2**13


@dataclass(frozen=True, eq=False, repr=False)
class Paths:
    """Sample paths, with time as the first axis. It unpacks as `x, y, z`.

    Attributes
    ----------
    t
        The grid's times, of shape (N + 1,).
    x, y, z
        Of shapes (N + 1, paths, d), (N + 1, paths, n) and (N + 1, paths, n, k). At the horizon, Z is ∇g σ.
    k
        The reflecting process, shaped as `y`: K_0 = 0, and K_{i+1} − K_i is what lifted Y_i to the obstacle.

    Examples
    --------
    >>> x, y, z = harness.solve("cubic", "inner", 4, keep=True).sample(10)
    >>> y.shape
    (5, 10, 1)
    """

    t: Array
    x: Array
    y: Array
    z: Array
    k: Array

    def __iter__(self) -> Iterator[Array]:
        return iter((self.x, self.y, self.z))

    def __repr__(self) -> str:
        return f"<Paths: t, x, y, z and k of {self.x.shape[1]} paths at {len(self.t)} times>"


@dataclass(frozen=True)
class KeptSolution:
    """For each time, Y before any reflection, and Z."""

    problem: Problem
    forward: ForwardStep
    times: Array
    continuation: Sequence[Function]
    z: Sequence[Function]
    covers_all_states: bool  # or else, at each time, only those where X is then
    supports: Mapping[int, Support] = field(default_factory=dict)  # of the run's own points, by the index of the time

    def index(self, t: float) -> int:
        """The i for which t is t_i, or an error that names the nearest time of the grid."""
        if np.ndim(t):
            raise InputError("t must be one time, not an array. Loop over `times`, or use `sample`.")
        nearest = int(np.argmin(np.abs(self.times - t)))
        if not abs(self.times[nearest] - t) <= 1e-6 * np.diff(self.times).min():
            raise InputError(
                f"t = {t} is not a time of the grid. The nearest is {self.times[nearest]:.12g}: see `times`."
            )
        return nearest

    def at(self, functions: Sequence[Function], index: int, x: Array) -> Array:
        """One of the `functions` at states with any leading axes."""
        with np.errstate(all="ignore"):
            values = functions[index](x.reshape(-1, self.problem.d))
        return np.array(values).reshape(*x.shape[:-1], *values.shape[1:])

    def y(self, index: int, x: Array) -> Array:
        """Y at a time of the grid, after reflection."""
        continuation = self.at(self.continuation, index, x)
        return self.problem.reflect(float(self.times[index]), x, continuation)

    def warn_if_extrapolated(self, index: int, x: Array) -> None:
        """Warn of the states in `x` at which the run gives a number, though it has no support there."""
        if index not in self.supports:
            return
        states = x.reshape(-1, self.problem.d)
        y = self.at(self.continuation, index, states)
        with np.errstate(all="ignore"):
            is_supported = self.supports[index].holds(states, y)
            if not self.covers_all_states:
                is_supported &= self._supports_of_x[index].holds(states, y)
        is_extrapolated = ~is_supported & ~np.isnan(y).any(axis=-1)
        if not is_extrapolated.any():
            return
        where = f"x = {show(states[is_extrapolated][0])}"
        if len(states) > 1:
            where = f"{is_extrapolated.sum():,} of the {len(states):,} states, such as {where}"
        warnings.warn(
            f"at t = {self.times[index]:.6g} the run has no support at {where}. Y and Z are extrapolated there, and "
            "may be far off. To learn them, solve from an x0 nearer to that state.",
            stacklevel=3,
        )

    @cached_property
    def _supports_of_x(self) -> list[Support]:
        """Where X goes, at each time. A fit gives next to no weight to any points that it has further out."""
        supports = []
        for index, x in enumerate(self._walk(_PATHS_FOR_SUPPORT, seed=0)):
            y = self.at(self.continuation, index, x)
            supports.append(Support(self.problem, float(self.times[index]), x, y))
        return supports

    def _walk(self, paths: int, seed: int) -> Iterator[Array]:
        """New paths of X by the run's own step, one time after another."""
        problem = self.problem
        noise = np.random.default_rng(seed)
        x = np.tile(problem.start, (paths, 1))
        yield x
        for t, later_t in pairwise(self.times.tolist()):
            h = later_t - t
            dw = h**0.5 * noise.standard_normal((paths, problem.k))
            x = self.forward(problem, t, x, h, dw)
            yield x

    def states(self, given: ArrayLike) -> Array:
        """What a user gave as x, with the shape (..., d). On a line, a number or a list of numbers will do."""
        x = np.asarray(given, dtype=float)
        d = self.problem.d
        lacks_last_axis = x.ndim == 0 or (x.ndim == 1 and len(x) != 1)
        if d == 1 and lacks_last_axis:
            return x[..., None]
        if x.shape[-1:] != (d,):
            raise InputError(f"x must have the shape (..., {d}), with one state along the last axis, not {x.shape}.")
        return x

    def sample(self, paths: int, seed: int) -> Paths:
        """New paths of X by the run's own step, with Y, Z and the reflecting process K along them."""
        problem, times = self.problem, self.times.tolist()
        states = list(self._walk(paths, seed))
        continuation = np.stack([self.at(self.continuation, index, x) for index, x in enumerate(states)])
        z = np.stack([self.at(self.z, index, x) for index, x in enumerate(states)])
        y = np.stack([problem.reflect(t, x, value) for t, x, value in zip(times, states, continuation, strict=True)])
        pushes = y - continuation
        k = np.concatenate([np.zeros_like(y[:1]), pushes[:-1].cumsum(axis=0)])
        return Paths(self.times, np.stack(states), y, z, k)


def keep_solution(problem: Problem, scheme: Scheme, steps: int, engine: Engine) -> KeptSolution:
    """Run the scheme again, and keep its functions of x at every time."""
    ys: list[Function] = []
    zs: list[Function] = []
    supports = {}
    times = scheme.time_grid(problem).times(steps)
    with single_threaded_blas():
        run = start_run_everywhere(engine, problem, scheme, steps)
        problem = run.problem  # a coupled one is frozen there
        terminal_z = partial(problem.noise_gradient, problem.parts.terminal, problem.horizon)
        try:
            for current in march(run):
                y, z = run.known_functions(current)
                ys.append(y)
                zs.append(z or terminal_z)
                # g is known everywhere. A run that covers all states does so at t = 0 too, with x0 as its only point.
                is_known_beyond_points = current.index == steps or (current.index == 0 and run.covers_all_states)
                if not is_known_beyond_points:
                    t = float(times[current.index])
                    supports[current.index] = Support(problem, t, current.x, current.continuation)
        except Explosion as explosion:
            raise InputError(f"the solution cannot be kept: away from x0 it {explosion}.") from None
    forward = scheme.forward_step(problem)
    return KeptSolution(problem, forward, times, ys[::-1], zs[::-1], run.covers_all_states, supports)


class KeptAccess:
    """The methods of a `Solution` that need `keep=True`."""

    kept: KeptSolution | None

    @property
    def times(self) -> Array:
        """The times at which `y` and `z` are known."""
        return self._whole().times

    def y(self, t: float, x: ArrayLike) -> Array:
        """Y at time `t`, one of `times`, and states `x` of shape (..., d). The result has shape (..., n).

        The grid gives NaN beyond its mesh, and is less accurate near its edge, 6 to 8 standard deviations of X out.
        Other engines learn it only where X is at time `t`. Beyond their points they give a warning, or NaN.
        """
        kept = self._whole()
        index, states = kept.index(t), kept.states(x)
        kept.warn_if_extrapolated(index, states)
        return kept.y(index, states)

    def z(self, t: float, x: ArrayLike) -> Array:
        """Z at time `t` and states `x`, as for `y`. The result has shape (..., n, k)."""
        kept = self._whole()
        index, states = kept.index(t), kept.states(x)
        kept.warn_if_extrapolated(index, states)
        return kept.at(kept.z, index, states)

    def sample(self, paths: int = 100, seed: int = 0) -> Paths:
        """Draw new `paths` of X from this `seed`, and read Y, Z and the reflecting process along them."""
        kept = self._whole()
        most_paths = _MOST_SAMPLED_VALUES // (len(kept.times) * kept.problem.d)
        return kept.sample(require_integer("paths", paths, 1, most_paths), require_integer("seed", seed, 0, 2**64 - 1))

    def _whole(self) -> KeptSolution:
        if self.kept is None:
            raise InputError("this run kept only Y0 and Z0. Solve with keep=True; a run that exploded keeps nothing.")
        return self.kept
