"""An outside solver as a Python function, and running it at several N and seeds."""

import inspect
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, overload

import numpy as np

from harness.arrays import Array
from harness.errors import PluginError
from harness.model.plugins import call_plugin, locate
from harness.model.problems.problem import Problem
from harness.progress import track
from harness.studies.auditing.runs import SolverOutput, SolverRun
from harness.studies.convergence.claim import OrderLike, Orders, read_orders

Function = Callable[[Problem, int, int], Any]

# Every seed is run on this many of the coarsest levels, which are cheap, to find out whether the solver samples.
_PROBED_LEVELS = 2


@dataclass(frozen=True)
class Solver:
    """What `@solver` makes. It can still be called like the function.

    Attributes
    ----------
    function, name, order
        The function, what it is called in results, and the orders that it claims for Y0 and Z0.

    Examples
    --------
    >>> harness.solver(lambda problem, steps, seed: 1 / steps)(None, 4, 0)
    0.25
    """

    function: Function
    name: str
    order: Orders | None = None

    def __call__(self, problem: Problem, steps: int, seed: int) -> Any:
        return self.function(problem, steps, seed)


@overload
def solver(function: Function, /, *, name: str | None = None, order: OrderLike = None) -> Solver: ...
@overload
def solver(*, name: str | None = None, order: OrderLike = None) -> Callable[[Function], Solver]: ...
def solver(
    function: Function | None = None, /, *, name: str | None = None, order: OrderLike = None
) -> Solver | Callable[[Function], Solver]:
    """Mark a function of (problem, steps, seed) that returns Y0, or Y0 and Z0, for `audit`.

    Parameters
    ----------
    function : callable
        The solver.
    name : str, optional
        What to call it, in place of the function's name.
    order : float or pair of float, optional
        A claimed order, or one for Y0 and one for Z0.

    Returns
    -------
    Solver
        What `audit` takes in place of a table.

    Examples
    --------
    >>> harness.solver(lambda problem, steps, seed: 1 / steps, order=1).order
    (1.0, 1.0)
    """
    claimed = read_orders(order)

    def decorate(function: Function) -> Solver:
        try:
            inspect.signature(function).bind(None, None, None)
        except TypeError:
            raise PluginError(f"{locate(function)}: a solver must be a function of (problem, steps, seed).") from None
        default_name = str(getattr(function, "__name__", "solver")).replace("_", "-")
        return Solver(function, name or default_name, claimed)

    if function is None:
        return decorate
    return decorate(function)


def run_solver(solver: Solver, problem: Problem, levels: Sequence[int], seeds: Sequence[int]) -> SolverOutput:
    """Run each level with each seed. If the seed changes nothing on the first levels, the others are run once."""
    _run_once(solver, problem, levels[0], seeds[0])  # imports and compilation must not be timed
    runs: list[SolverRun] = []
    seed_matters = False
    for position, steps in enumerate(track(levels, "levels")):
        if seed_matters or position < _PROBED_LEVELS:
            level_seeds = seeds
        else:
            level_seeds = seeds[:1]
        repeats = [_run_once(solver, problem, steps, seed) for seed in level_seeds]
        if any(not np.array_equal(run.values, repeats[0].values) for run in repeats):
            seed_matters = True
        runs += repeats

    gives_z0 = [run.z0 is not None for run in runs if run.finite]
    if any(gives_z0) and not all(gives_z0):
        raise PluginError(f"{locate(solver.function)}: the solver returned Z0 from some runs only.")
    return SolverOutput(runs, solver.name)


def _run_once(solver: Solver, problem: Problem, steps: int, seed: int) -> SolverRun:
    """Call and time the solver, and read what it returns."""
    began = time.perf_counter()
    returned = call_plugin(solver.function, problem, steps, seed)
    seconds = time.perf_counter() - began

    if _is_y0_and_z0(returned, problem):
        y0, z0 = returned
    else:
        y0 = returned
        z0 = None
    y0 = _as_vector(y0, "Y0", problem.n, solver)
    if z0 is not None:
        z0 = _as_vector(z0, "Z0", problem.n * problem.k, solver)
    return SolverRun(steps, y0, z0, seconds, seed)


def _is_y0_and_z0(returned: Any, problem: Problem) -> bool:
    """Whether a solver returned a pair of Y0 and Z0. Where Y0 has two entries, two plain numbers are Y0 alone."""
    if not isinstance(returned, tuple | list) or len(returned) != 2:
        return False
    return problem.n != 2 or np.ndim(returned[0]) > 0


def _as_vector(value: Any, name: str, size: int, solver: Solver) -> Array:
    """`value` as a flat vector of `size` real numbers. Raises `PluginError` if it is not one."""
    with suppress(ValueError):  # as from a ragged list
        numbers = value
        if hasattr(value, "tolist"):  # tensors of PyTorch and JAX give their numbers this way, wherever they live
            numbers = value.tolist()
        vector = np.ravel(numbers)
        if vector.dtype.kind in "fiu" and len(vector) == size:
            return vector.astype(float)

    noun = "numbers" if size > 1 else "number"
    raise PluginError(
        f"{locate(solver.function)}: a solver returns Y0, or Y0 and Z0. {name} must be {size} real "
        f"{noun} here, not {repr(value)[:80]}."
    )
