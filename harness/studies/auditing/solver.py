"""An outside solver as a Python function, and running it for its figures."""

import inspect
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, overload

import numpy as np

from harness.arrays import Array
from harness.errors import PluginError
from harness.model.plugins import call_plugin, locate
from harness.model.problems.problem import Problem
from harness.progress import track
from harness.studies.auditing.figures import Figure, Figures
from harness.studies.convergence.claim import OrderLike, Orders, read_orders

Function = Callable[[Problem, int, int], Any]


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
        return Solver(function, name or str(getattr(function, "__name__", "solver")).replace("_", "-"), claimed)

    return decorate if function is None else decorate(function)


def run_solver(tested: Solver, problem: Problem, levels: Sequence[int], seeds: Sequence[int]) -> Figures:
    """Each level with each seed. A solver whose seed changes nothing on two levels is run once on the others."""
    _run(tested, problem, levels[0], seeds[0])  # imports and compilation must not be timed
    runs: list[Figure] = []
    random = False
    for position, steps in enumerate(track(levels, "levels")):
        own = [_run(tested, problem, steps, seed) for seed in (seeds if random or position < 2 else seeds[:1])]
        random = random or any(not np.array_equal(run.values, own[0].values) for run in own)
        runs += own
    if len({run.z0 is None for run in runs if run.finite}) > 1:
        raise PluginError(f"{locate(tested.function)}: the solver returned Z0 from some runs only.")
    return Figures(runs, tested.name)


def _run(tested: Solver, problem: Problem, steps: int, seed: int) -> Figure:
    began = time.perf_counter()
    returned = call_plugin(tested.function, problem, steps, seed)
    seconds = time.perf_counter() - began
    # Two numbers are all of Y0 where it has two entries.
    pair = isinstance(returned, tuple | list) and len(returned) == 2 and (problem.n != 2 or np.ndim(returned[0]) > 0)
    y0, z0 = returned if pair else (returned, None)
    return Figure(
        steps,
        _vector(y0, "Y0", problem.n, tested),
        None if z0 is None else _vector(z0, "Z0", problem.n * problem.k, tested),
        seconds,
        seed,
    )


def _vector(value: Any, name: str, size: int, tested: Solver) -> Array:
    try:
        # Tensors of PyTorch and JAX give their numbers this way, wherever they live.
        vector = np.ravel(value.tolist() if hasattr(value, "tolist") else value)
    except ValueError:
        vector = np.array([None])
    if vector.dtype.kind not in "fiu" or len(vector) != size:
        raise PluginError(
            f"{locate(tested.function)}: a solver returns Y0, or Y0 and Z0. {name} must be {size} real "
            f"number{'s' * (size > 1)} here, not {repr(value)[:80]}."
        )
    return vector.astype(float)
