"""An outside solver as a Python function, and running it at several N and seeds."""

import inspect
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, overload

import numpy as np

from harness.arrays import Array
from harness.errors import PluginError
from harness.model.plugins import call_plugin, locate
from harness.model.problems.problem import Problem
from harness.progress import track
from harness.solving.reference.true_values import NoTrueValues
from harness.studies.auditing.along_paths import Examiner
from harness.studies.auditing.equation import Equation
from harness.studies.auditing.functions import Functions, read_functions
from harness.studies.auditing.runs import SolverOutput, SolverRun
from harness.studies.convergence.claim import OrderLike, Orders, read_orders

Function = Callable[[Any, int, int], Any]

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

    def __call__(self, problem: Problem | None, steps: int, seed: int) -> Any:
        return self.function(problem, steps, seed)


@overload
def solver(function: Function, /, *, name: str | None = None, order: OrderLike = None) -> Solver: ...
@overload
def solver(*, name: str | None = None, order: OrderLike = None) -> Callable[[Function], Solver]: ...
def solver(
    function: Function | None = None, /, *, name: str | None = None, order: OrderLike = None
) -> Solver | Callable[[Function], Solver]:
    """Mark a function of (problem, steps, seed) for `audit`.

    It returns Y0, or Y0 and Z0; or a function y(t, x), or two functions y(t, x) and z(t, x). Those take one time and
    states of shape (points, d), and give arrays of shapes (points, n) and (points, n, k).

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


class Attempt(NamedTuple):
    """What one call of a solver gives."""

    run: SolverRun
    functions: Functions | None = None


@dataclass(frozen=True)
class Schedule:
    """What every solver of an audit is run with. There is no `examiner` without a problem."""

    equation: Equation
    levels: Sequence[int]
    seeds: Sequence[int]
    examiner: Examiner | None

    def run(self, attempt: Callable[[int, int], Attempt], name: str, needs_truth: bool = False) -> SolverOutput:
        """Run each level with each seed. If the seed changes nothing on the first levels, the others are run once.

        With `needs_truth`, a solver that gives only numbers is refused at once where the true Y0 is not known.
        """
        truth_is_unknown = isinstance(self.equation.truth, NoTrueValues)
        warm_up = attempt(self.levels[0], self.seeds[0])  # imports and compilation must not be timed
        if needs_truth and truth_is_unknown and warm_up.functions is None and warm_up.run.finite:
            raise self.equation.unknown_truth()

        runs: list[SolverRun] = []
        estimate = None
        seeds = self.seeds
        seed_matters = False
        for position, steps in enumerate(track(self.levels, "levels")):
            if position >= _PROBED_LEVELS and not seed_matters:
                seeds = self.seeds[:1]
            repeats = []
            for seed in seeds:
                run, functions = attempt(steps, seed)
                # Functions are examined at once, since the next call may train the same network further.
                if functions is not None and self.examiner is not None and run.finite:
                    run = replace(run, findings=self.examiner.examine(functions))
                    if truth_is_unknown and estimate is None and steps == self.levels[-1]:
                        estimate = self.examiner.estimate_y0(functions, run.y0, steps)
                repeats.append(run)
            seed_matters = seed_matters or any(_differ(run, repeats[0]) for run in repeats[1:])
            runs += repeats
        _require_one_kind_of_result(runs, name)
        return SolverOutput(runs, name, estimate=estimate)


def _differ(run: SolverRun, other: SolverRun) -> bool:
    return not np.array_equal(run.values, other.values) or run.findings != other.findings


def _require_one_kind_of_result(runs: Sequence[SolverRun], name: str) -> None:
    finite = [run for run in runs if run.finite]
    if len({run.findings is None for run in finite}) > 1:
        raise PluginError(f"{name}: the solver returned functions from some runs only.")
    if len({run.z0 is None for run in finite}) > 1:
        raise PluginError(f"{name}: the solver returned Z0 from some runs only.")


def attempt_solver(solver: Solver, equation: Equation, steps: int, seed: int) -> Attempt:
    """Call and time the solver, and read what it returns."""
    began = time.perf_counter()
    returned = call_plugin(solver.function, equation.problem, steps, seed)
    seconds = time.perf_counter() - began

    y = returned
    z = None
    if _is_y_and_z(returned, equation):
        y, z = returned
    functions = None
    if callable(y) or callable(z):
        functions, y, z = _functions_and_start(y, z, solver, equation.problem)

    y0 = _as_vector(y, "Y0", equation.y_size, solver)
    z0 = None
    if z is not None:
        z0 = _as_vector(z, "Z0", equation.z_size, solver)
    return Attempt(SolverRun(steps, y0, z0, seconds, seed), functions)


def _is_y_and_z(returned: Any, equation: Equation) -> bool:
    """Whether a solver returned a pair. Where Y0 has two entries, two plain numbers are Y0 alone."""
    if not isinstance(returned, tuple | list) or len(returned) != 2:
        return False
    return equation.y_size != 2 or callable(returned[0]) or np.ndim(returned[0]) > 0


def _functions_and_start(
    y: Any, z: Any, solver: Solver, problem: Problem | None
) -> tuple[Functions, Array, Array | None]:
    """The functions, with Y0 and Z0. There is no Z0 if the solver gave y alone."""
    place = locate(solver.function)
    if problem is None:
        raise PluginError(f"{place}: the solver returned functions, and these can be judged only with --problem.")
    if not callable(y) or not (z is None or callable(z)):
        raise PluginError(
            f"{place}: the solver returned a function and a value. Return y(t, x) and z(t, x), or Y0 and Z0."
        )
    functions = read_functions(problem, y, z)
    x0 = problem.start[None]
    y0 = problem.reflect(0.0, x0, functions.y(0.0, x0))
    if z is None:
        return functions, y0, None
    return functions, y0, functions.z(0.0, x0)


def _as_vector(value: Any, name: str, size: int | None, solver: Solver) -> Array:
    """`value` as a flat vector of real numbers, of this `size` if there is one. Raises `PluginError` otherwise."""
    with suppress(ValueError):  # as from a ragged list
        numbers = value
        if hasattr(value, "tolist"):  # tensors of PyTorch and JAX give their numbers this way, wherever they live
            numbers = value.tolist()
        vector = np.ravel(numbers)
        if vector.dtype.kind in "fiu" and size in (None, len(vector)):
            return vector.astype(float)

    wanted = {None: "real numbers", 1: "1 real number"}.get(size, f"{size} real numbers")
    raise PluginError(
        f"{locate(solver.function)}: a solver returns Y0, or Y0 and Z0, or functions y(t, x) and z(t, x). "
        f"{name} must be {wanted} here, not {repr(value)[:80]}."
    )
