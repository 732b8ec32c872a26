"""Put an approximate solution into the equation along new paths, one step at a time.

Let e = Y − y be the error, and a = ∂f/∂y and c = ∂f/∂z at (y, z). The trapezoid rule on a step of length δ, with f
linearised, gives

    (1 − δ a/2) e = E[(1 + c·ΔW)(1 + δ a'/2) e' + ρ],        ρ = y' − y + δ (f + f')/2 + (c·ΔW)(y' − y − z ΔW),

where a prime marks the later time. Solving this for e is one Newton step on the equation. Three changes keep its mean
and remove most of its variance:

- The paths are drawn with the drift σ c added, which takes the place of the weight 1 + c·ΔW (Girsanov). They then go
  where Y0 comes from, even if X itself never does. For a system, c is a matrix, and only its mean diagonal can move
  the paths: the rest stays a weight.
- y' is averaged over ΔW and −ΔW. That removes ∇y σ ΔW, without knowing ∇y.
- What is left of the noise is mostly ½ ΔW* σ* ∇²y σ ΔW minus its mean. The equation itself says how large the trace of
  that matrix is, so the part that goes with ‖ΔW‖² is removed too.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from harness.arrays import Array
from harness.model.problems.forward import accurate_forward
from harness.model.problems.problem import Problem
from harness.solving.residual.approximation import Approximation
from harness.solving.residual.linearisation import Linearisation, linearise


@dataclass(frozen=True)
class Step:
    """On each path that is not stopped, the error at the step's start is `source` + `carry` × the error at its end."""

    length: float
    source: Array  # (paths, n)
    carry: Array  # (paths, n, n)
    # With an obstacle, L − y before reflection, (paths, 1). It is −∞ where stopping cannot pay.
    depth: Array | None
    weight: Array  # Γ: how much this step's source moves Y0, (paths, n, n). It is 0 once the path has stopped.
    z_dw: Array  # z ΔW, (paths, n)
    z_defect: Array  # (∇y σ − z) ΔW, (paths, n)
    through_z: Array  # the part of `source` that is due to that defect, (paths, n)
    plain: Array  # the residual y' − y + δ f − z ΔW itself, with none of its noise removed, (paths, n)
    z_lag: Array  # what that gains if z is taken from the step before, (paths, n)


class Walk:
    """Paths that start at x0. `here` is the linearisation at the time that they have reached."""

    def __init__(self, problem: Problem, approximation: Approximation, paths: int, move_law: bool) -> None:
        self._problem = problem
        self._approximation = approximation
        self._move_law = move_law
        self._forward = accurate_forward(problem)
        self._identity = np.eye(problem.n)
        self._weight = np.broadcast_to(self._identity, (paths, problem.n, problem.n))
        self._last_normals = np.ones((paths, problem.k))
        x = np.tile(problem.start, (paths, 1))
        self._arrive(0.0, x, self._unreflected_y(0.0, x))
        self._last_z = self.here.z

    def advance(self, later_t: float, normals: Array) -> Step:
        """Move the paths on to `later_t` by these standard normals, (paths, k), and return that step's terms.

        They are those of the recursion for e at the top of this file, solved for e as `source` + `carry` × e'.
        """
        here = self.here
        length = later_t - here.t
        depth = self._depth_below_obstacle(later_t)
        dw = math.sqrt(length) * normals
        moved_by, weighted_by = self._split_slope_in_z(here)

        # y' is read after ΔW, which the paths take; after −ΔW; and after no noise at all.
        states = self._later_states(later_t, length * moved_by + np.stack([dw, -dw, 0 * dw]))
        unreflected = self._unreflected_y(later_t, states)
        ahead, mirrored, centre = self._problem.reflect(later_t, states, unreflected).reshape(3, *here.y.shape)
        self._arrive(later_t, states[: len(dw)], unreflected[: len(dw)])
        z_lag = _times(here.z - self._last_z, dw)
        self._last_z = here.z
        self._last_normals = normals
        later = self.here

        # Under the moved law the driver is f − c·z.
        driver = here.f - _times(here.z, moved_by)
        later_driver = later.f - _times(later.z, moved_by)
        residual = (ahead + mirrored) / 2 - here.y + length / 2 * (driver + later_driver)
        # By the equation, this is δ/2 tr(σ* ∇²y σ). The noise that goes with ‖ΔW‖² is that times ‖ΔW‖²/(k δ) − 1.
        trace_term = here.y - length * driver - centre
        z_dw = _times(here.z, dw)
        z_defect = (ahead - mirrored) / 2 - z_dw
        plain = residual + z_defect
        residual -= trace_term * (np.einsum("pk,pk->p", normals, normals)[:, None] / self._problem.k - 1)

        # `growth` is the factor of e', and `implicit` the inverse of that of e.
        growth = self._identity + length / 2 * later.a
        through_z = np.zeros_like(residual)
        if here.c is not None:
            through_z = _times(_times(here.c, dw[:, None]), z_defect)
        if weighted_by is not None:
            random_weight = _times(weighted_by, dw[:, None])
            residual += _times(random_weight, z_defect)
            growth = _product(self._identity + random_weight, growth)

        implicit = _inverse(self._identity - length / 2 * here.a)
        if depth is not None:
            self._weight = self._weight * (depth < 0)[..., None]
        step = Step(
            length=length,
            source=_times(implicit, residual),
            carry=_product(implicit, growth),
            depth=depth,
            weight=self._weight,
            z_dw=z_dw,
            z_defect=z_defect,
            through_z=_times(implicit, through_z),
            plain=_times(implicit, plain),
            z_lag=z_lag,
        )
        self._weight = _product(step.weight, step.carry)
        return step

    def _arrive(self, t: float, x: Array, unreflected: Array) -> None:
        """Make (t, x) the paths' present place, and linearise f there. `unreflected` is y before any obstacle."""
        problem = self._problem
        y = problem.reflect(t, x, unreflected)
        if self._approximation.z is None:
            z = np.broadcast_to(0.0, (len(x), problem.n, problem.k))
        else:
            z = self._approximation.z(t, x)
        self._unreflected = unreflected
        self.here: Linearisation = linearise(problem, t, x, y, z, partial(self._reflected_y, t))

    def _reflected_y(self, t: float, x: Array) -> Array:
        return self._problem.reflect(t, x, self._unreflected_y(t, x))

    def _unreflected_y(self, t: float, x: Array) -> Array:
        if t == self._problem.horizon:
            return self._problem.g(x)
        return self._approximation.y(t, x)

    def _later_states(self, later_t: float, increments: Array) -> Array:
        """X at `later_t` under each of several increments of W, (count, paths, k), as one list of states."""
        here = self.here
        states = self._forward(self._problem, here.t, here.x, later_t - here.t, increments)
        return states.reshape(-1, self._problem.d)

    def _split_slope_in_z(self, here: Linearisation) -> tuple[Array, Array | None]:
        """c as a drift of W, (paths, k), which is alike for every component of Y, and what is left of it."""
        if here.c is None or not self._move_law:
            return np.zeros((1, self._problem.k)), here.c
        if self._problem.n == 1:
            return here.c[:, 0, 0], None
        drift = np.einsum("piik->pk", here.c) / self._problem.n
        return drift, here.c - self._identity[:, :, None] * drift[:, None, None, :]

    def _depth_below_obstacle(self, later_t: float) -> Array | None:
        """How far the approximate solution lies below the obstacle now, wherever stopping could pay.

        It can pay only where the obstacle is above what waiting would bring. Without that condition, the noise of a fit
        would stop paths wherever L and y are both near 0.
        """
        problem, here = self._problem, self.here
        if not problem.obstacle_binds_at(here.t):
            return None
        barrier = problem.barrier(here.t, here.x)
        if problem.exercise is None:
            from_waiting = self._obstacle_a_step_later(later_t)
        else:
            from_waiting = self._least_from_waiting()
        return np.where(from_waiting < barrier, barrier - self._unreflected, -np.inf)

    def _least_from_waiting(self) -> Array:
        """What a path that never stops is sure to get. The next date is too far off for one step to say more."""
        problem, here = self._problem, self.here
        least_g = np.nanmin(problem.g(problem.wide_states()[-1]))
        return least_g + (problem.horizon - here.t) * np.minimum(here.f, 0)

    def _obstacle_a_step_later(self, later_t: float) -> Array:
        """What a path can expect if it stops at `later_t`."""
        problem, here = self._problem, self.here
        length = later_t - here.t
        dw = math.sqrt(length) * self._last_normals  # a choice to stop must not depend on the coming ΔW
        later_barrier = problem.barrier(later_t, self._later_states(later_t, np.stack([dw, -dw])))
        return later_barrier.reshape(2, *here.y.shape).mean(axis=0) + length * here.f


def carried_back(steps: list[Step], stopping_depth: float = 0.0) -> list[Array]:
    """The error on each path at the start of each step. Its mean, given the path so far, is the error there.

    With an obstacle, Newton's step is the value of stopping where y meets it, or lies `stopping_depth` below it.
    """
    errors = []
    error = np.zeros_like(steps[-1].source)  # at the horizon y is g
    for step in reversed(steps):
        error = step.source + _times(step.carry, error)
        if step.depth is not None:  # a stopped path is worth L, and y is max(L, L − depth)
            error = np.where(step.depth >= stopping_depth, np.minimum(step.depth, 0), error)
        errors.append(error)
    return errors[::-1]


def weighted(step: Step, values: Array, rows: slice = slice(None)) -> Array:
    """What `values`, (paths, n), add to Y0 if they are added to Y at the start of this step."""
    return _times(step.weight[rows], values)


def _times(matrices: Array, vectors: Array) -> Array:
    if vectors.shape[-1] == 1:  # several times quicker than a sum over one term
        return matrices[..., 0] * vectors
    return np.einsum("...ij,...j->...i", matrices, vectors)


def _product(left: Array, right: Array) -> Array:
    if left.shape[-1] == 1:
        return left * right
    return left @ right


def _inverse(matrices: Array) -> Array:
    if matrices.shape[-1] == 1:
        return 1 / matrices
    try:
        return np.linalg.inv(matrices)
    except np.linalg.LinAlgError:
        return np.full_like(matrices, np.nan)
