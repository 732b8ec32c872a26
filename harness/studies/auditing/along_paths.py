"""How far a solver's functions are from the solution along paths of X: by a reference, and by their residual."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from harness.arrays import Array
from harness.model.problems.forward import accurate_forward
from harness.model.problems.problem import Problem
from harness.solving.reference.solution import Field, Reference, find_reference
from harness.solving.reference.true_values import Known, Source, TrueValues
from harness.solving.residual.approximation import Approximation, graded_times
from harness.solving.residual.newton import NewtonStep, newton_step
from harness.solving.residual.verdict import ResidualTest, measure_y0
from harness.studies.auditing.functions import Functions

# Shares of the variation of Y. Functions within the first are close to the solution, and those beyond the second are
# far. z = 0 is at 1, whatever the equation.
CLOSE, FAR = 0.25, 0.5
# The residual is taken on the first two of these time grids, and on the third if its own steps may hide a pass.
_RESIDUAL_STEPS = (64, 256, 1024)
_REFERENCE_TIMES = 64
# Fewer paths are taken where each is dear: in many dimensions, or where z takes many calls of y.
_FEWEST_PATHS, _MOST_PATHS, _COORDINATES = 128, 2048, 2**16
_PATHS_FOR_Y0 = 2**15
# The estimate of Y0 is refined until its noise is this many times below the error that it finds, or this share of Y0.
_SHARPNESS, _SHARP_ENOUGH = 4, 1e-4
# Where Z is 0, these shares of the change in the mean of Y, and of its size, stand in for its variation.
_OF_CHANGE, _OF_SIZE = 0.1, 1e-4
_SEED = 0xA0D17  # no solver is likely to have been trained on these paths


@dataclass(frozen=True)
class Residual:
    """`size` is max_t E[‖y_t − y_0 + ∫ f ds − ∫ z dW‖²]^½, where g takes the place of y at the horizon.

    `floor` is the part of it that may be due to the test's own time steps. `variation` is the size that it has for
    z = 0, which is about E[∫ ‖Z‖² dt]^½. `from_z` is its part ∫ (∇y σ − z) dW. `y_size` is the root mean square
    of y.
    """

    size: float
    floor: float
    variation: float
    from_z: float
    y_size: float


@dataclass(frozen=True)
class PathErrors:
    """`y` is max_t E[‖Y_t − y(t, X_t)‖²]^½, and `z` is E[∫ ‖Z_t − z(t, X_t)‖² dt]^½."""

    y: float
    z: float

    @property
    def total(self) -> float:
        return math.hypot(self.y, self.z)


@dataclass(frozen=True)
class PathFindings:
    """What the functions of one run show. `errors` and the reference's own `floor` under them need a reference."""

    residual: Residual
    errors: PathErrors | None = None
    floor: float = 0.0

    @property
    def distance(self) -> float:
        """From the solution: the errors where they are known, and else the residual, which bounds them."""
        if self.errors is None:
            return self.residual.size
        return self.errors.total

    @property
    def share(self) -> float:
        """`distance`, as a share of the variation of Y."""
        return _share(self.distance, self.residual.variation)

    @property
    def least_share(self) -> float:
        """What is left of `share` if the floor under it is taken away."""
        if self.errors is None:
            least = math.sqrt(max(self.residual.size**2 - self.residual.floor**2, 0.0))
        else:
            least = max(self.errors.total - self.floor, 0.0)
        return _share(least, self.residual.variation)


class Examiner:
    """Examines the functions of any number of runs of one problem, all on the same paths."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @property
    def has_reference(self) -> bool:
        return self._sample is not None

    def examine(self, functions: Functions) -> PathFindings:
        with np.errstate(all="ignore"):
            residual = self._residual(functions)
            if self._sample is None:
                return PathFindings(residual)
            return PathFindings(residual, self._sample.errors_of(functions), self._sample.floor)

    def estimate_y0(self, functions: Functions, y0: Array, steps: int) -> TrueValues | None:
        """The true Y0, by Newton's step from these functions. None if they are too far from the solution for it."""
        approximation = functions.approximation
        most_paths = math.inf
        if not self.problem.parts.reads_z:
            approximation = Approximation(functions.y, None)
        elif functions.calls_for_z > 1:
            most_paths = _PATHS_FOR_Y0 / functions.calls_for_z

        def is_enough(test: ResidualTest) -> bool:
            wanted = max((test.size + test.second_order) / _SHARPNESS, _SHARP_ENOUGH * test.scale)
            return test.margin + test.standard_error <= wanted or test.paths >= most_paths

        test = measure_y0(self.problem, approximation, y0, steps, _SEED, is_enough)
        if not test.linearisation_holds:
            return None
        # One more standard error, since the sharpest of several estimates may be chosen, and all errors rest on it.
        accuracy = test.doubt + test.standard_error
        entries = ", ".join(f"{entry:.6g}" for entry in test.y0_corrected)
        description = f"Y0 = {entries} ± {accuracy:.2g}, as estimated from the residual at N = {steps}"
        return TrueValues(Known(test.y0_corrected, accuracy), None, Source.RESIDUAL, description)

    def _residual(self, functions: Functions) -> Residual:
        """Bender and Steiner's criterion, under the law of X itself."""
        paths = _affordable_paths(self.problem.d * functions.calls_for_z)
        walks = (
            newton_step(self.problem, functions.approximation, steps, paths, _SEED, move_law=False)
            for steps in _RESIDUAL_STEPS
        )
        for coarse, fine in pairwise(walks):
            residual = _read_residual(coarse, fine)
            findings = PathFindings(residual)
            floor_may_hide_a_pass = findings.least_share <= CLOSE < findings.share
            if not floor_may_hide_a_pass:
                break
        return residual

    @cached_property
    def _sample(self) -> "_ReferenceSample | None":
        """None if there is no reference, or it does not cover the paths."""
        reference = find_reference(self.problem)
        if not isinstance(reference, Reference):
            return None
        with np.errstate(all="ignore"):
            sample = _ReferenceSample(self.problem, reference)
        if not math.isfinite(sample.floor):
            return None
        return sample


def _read_residual(coarse: NewtonStep, fine: NewtonStep) -> Residual:
    """The residual on the `fine` grid. Its fall from the `coarse` one gives its floor."""
    mean_square = float(fine.mean_of("mean_square_residual"))
    # What the test's steps add to the mean square falls at order ½ or more. They are four times shorter in `fine`,
    # so at most as much is left as has gone.
    gone = float(coarse.mean_of("mean_square_residual")) - mean_square
    y_size = float(fine.mean_of("y_size"))
    spans = fine.batches[0].spans
    change = float(np.linalg.norm(spans[-1].at.y.mean(axis=0) - spans[0].at.y.mean(axis=0)))
    variation = max(math.sqrt(fine.mean_of("martingale_variance")), _OF_CHANGE * change, _OF_SIZE * y_size)
    from_z = math.sqrt(fine.mean_of("mean_square_z_defect"))
    return Residual(math.sqrt(mean_square), math.sqrt(max(gone, 0.0)), variation, from_z, y_size)


class _ReferenceSample:
    """The true Y and Z along paths of X: at time 0, and in the middle of each step of a grid that ends finely."""

    def __init__(self, problem: Problem, reference: Reference) -> None:
        self._problem = problem
        times = graded_times(problem.horizon, 2 * _REFERENCE_TIMES)
        decoupled = problem.frozen(reference.best.y, reference.best.z)
        states = _simulate(decoupled, times, _affordable_paths(4 * problem.d))
        self._times = [0.0, *times[1::2].tolist()]
        self._states = [states[0][:1], *states[1::2]]
        self._durations = [0.0, *np.diff(times[::2])]
        self._ys, self._zs = self._values(reference.best)

        size = self._distance([0 * y for y in self._ys], [0 * z for z in self._zs]).total
        self.floor = reference.precision * size
        if reference.rough is not reference.best:
            self.floor += self.errors_of(reference.rough).total

    def errors_of(self, functions: Field | Functions) -> PathErrors:
        return self._distance(*self._values(functions))

    def _values(self, functions: Field | Functions) -> tuple[list[Array], list[Array]]:
        ys = []
        zs = []
        for t, x in zip(self._times, self._states, strict=True):
            ys.append(self._problem.reflect(t, x, functions.y(t, x)))
            zs.append(functions.z(t, x))
        return ys, zs

    def _distance(self, ys: list[Array], zs: list[Array]) -> PathErrors:
        in_y = [_mean_square(y - true) for y, true in zip(ys, self._ys, strict=True)]
        in_z = [_mean_square(z - true) for z, true in zip(zs, self._zs, strict=True)]
        return PathErrors(math.sqrt(np.max(in_y)), math.sqrt(np.dot(self._durations, in_z)))


def _simulate(problem: Problem, times: Array, paths: int) -> list[Array]:
    """X at each of the times, by the best step that the problem allows."""
    forward = accurate_forward(problem)
    noise = np.random.default_rng(_SEED)
    states = [np.tile(problem.start, (paths, 1))]
    for t, later_t in pairwise(times.tolist()):
        h = later_t - t
        dw = math.sqrt(h) * noise.standard_normal((paths, problem.k))
        states.append(forward.advance(problem, t, states[-1], h, dw))
    return states


def _affordable_paths(coordinates_of_one: int) -> int:
    """How many paths to take if each costs so many coordinates. It is a multiple of `_FEWEST_PATHS`."""
    affordable = min(_COORDINATES // coordinates_of_one, _MOST_PATHS)
    return _FEWEST_PATHS * max(affordable // _FEWEST_PATHS, 1)


def _mean_square(by_path: Array) -> float:
    return float((by_path**2).sum() / len(by_path))


def _share(size: float, whole: float) -> float:
    """`size` over `whole`, where nothing is no share even of nothing."""
    if size == 0:
        return 0.0
    if whole == 0:
        return math.inf
    return size / whole
