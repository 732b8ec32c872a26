"""The whole solution of one run: Y and Z as functions at the grid's times, and paths along them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from harness.arrays import Array
from harness.errors import InputError, require_integer
from harness.model.problems.forward_step import ForwardStep
from harness.model.problems.problem import Problem
from harness.model.schemes.scheme import Scheme
from harness.solving.backward import Explosion, march
from harness.solving.engine import Engine
from harness.solving.threads import single_threaded_blas

Function = Callable[[Array], Array]
_MOST_SAMPLED_VALUES = 10**8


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

    def index(self, t: float) -> int:
        if np.ndim(t):
            raise InputError("t must be one time, not an array. Loop over `times`, or use `sample`.")
        nearest = int(np.argmin(np.abs(self.times - t)))
        if not abs(self.times[nearest] - t) <= 1e-6 * np.diff(self.times).min():
            raise InputError(
                f"t = {t} is not a time of the grid. The nearest is {self.times[nearest]:.12g}: see `times`."
            )
        return nearest

    def at(self, functions: Sequence[Function], index: int, x: Array) -> Array:
        with np.errstate(all="ignore"):
            values = functions[index](x.reshape(-1, self.problem.d))
        return np.array(values).reshape(*x.shape[:-1], *values.shape[1:])

    def y(self, index: int, x: Array) -> Array:
        return self.problem.reflect(float(self.times[index]), x, self.at(self.continuation, index, x))

    def states(self, given: ArrayLike) -> Array:
        x, d = np.asarray(given, dtype=float), self.problem.d
        if d == 1 and (x.ndim == 0 or (x.ndim == 1 and len(x) != 1)):
            return x[..., None]
        if x.shape[-1:] != (d,):
            raise InputError(f"x must have the shape (..., {d}), with one state along the last axis, not {x.shape}.")
        return x


def keep_solution(problem: Problem, scheme: Scheme, steps: int, engine: Engine) -> KeptSolution:
    """Run the scheme again, and keep its functions of x at every time."""
    ys: list[Function] = []
    zs: list[Function] = []
    with single_threaded_blas():
        run = engine.start_everywhere(problem, scheme, steps)
        try:
            for current in march(run):
                y, z = run.known_functions(current)
                ys.append(y)
                zs.append(z or (lambda x: problem.noise_gradient(problem.parts.terminal, problem.horizon, x)))
        except Explosion as explosion:
            raise InputError(f"the solution cannot be kept: away from x0 it {explosion}.") from None
    times = scheme.time_grid(problem).times(steps)
    return KeptSolution(problem, scheme.forward_step(problem), times, ys[::-1], zs[::-1], run.covers_all_states)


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
        Regression and cubature learn it only where X goes, so at t = 0 they give NaN away from x0.
        """
        kept = self._whole()
        return kept.y(kept.index(t), kept.states(x))

    def z(self, t: float, x: ArrayLike) -> Array:
        """Z at time `t` and states `x`, as for `y`. The result has shape (..., n, k)."""
        kept = self._whole()
        return kept.at(kept.z, kept.index(t), kept.states(x))

    def sample(self, paths: int = 100, seed: int = 0) -> Paths:
        """Draw new `paths` of X from this `seed`, and read Y, Z and the reflecting process along them."""
        kept = self._whole()
        problem, times = kept.problem, kept.times
        paths = require_integer("paths", paths, 1, _MOST_SAMPLED_VALUES // (len(times) * problem.d))
        noise = np.random.default_rng(require_integer("seed", seed, 0, 2**64 - 1))
        x = [np.tile(problem.start, (paths, 1))]
        for t, h in zip(times[:-1].tolist(), np.diff(times).tolist(), strict=True):
            x.append(kept.forward(problem, t, x[-1], h, h**0.5 * noise.standard_normal((paths, problem.k))))
        continuation, z = (
            np.stack([kept.at(part, *pair) for pair in enumerate(x)]) for part in (kept.continuation, kept.z)
        )
        y = np.stack([problem.reflect(*row) for row in zip(times.tolist(), x, continuation, strict=True)])
        pushes = y - continuation
        return Paths(times, np.stack(x), y, z, np.concatenate([np.zeros_like(y[:1]), pushes[:-1].cumsum(axis=0)]))

    def _whole(self) -> KeptSolution:
        if self.kept is None:
            raise InputError("this run kept only Y0 and Z0. Solve with keep=True; a run that exploded keeps nothing.")
        return self.kept
