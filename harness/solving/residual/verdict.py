"""The residual test of a Y0: Newton's step on ever more paths and steps, until it can tell whether Y0 is good."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

from harness.arrays import Array
from harness.encoding import NOT_IN_JSON
from harness.model.problems.problem import Problem
from harness.solving.residual.approximation import Approximation
from harness.solving.residual.newton import NewtonStep, enough_steps, newton_step

# Shares of Y0. An error below the first gets no warning, and one above the second always does. The gap lets the test
# stop early: it needs only to rule out one of the two.
GOOD, BAD = 0.01, 0.02
_NOTABLE = (GOOD + BAD) / 2
# A share of Y0. Beyond it, terms of second order that rival those of the first leave those of the third unknown.
_LINEAR = 0.1
# The terms of second order are taken from Newton's estimate of the error, which far from the solution can be half of
# the true one. So what they miss can exceed their own size.
_SECOND_ORDER_FACTOR = 2
_DEVIATIONS = 2  # standard errors in a margin
# If fewer paths than this carry the variance, the sample has missed a heavy tail, and its mean proves nothing.
_FEWEST_CARRIERS = 4
_FIRST_STEPS, _MOST_FIRST_STEPS, _FIRST_PATHS = 32, 256, 512
_SCREENING_ROUNDS, _MEASURING_ROUNDS = 3, 4
_MOST_GROWTH = 64
_MOST_PATH_STEPS, _MOST_COORDINATE_STEPS = 2**22, 2**25  # in one round


@dataclass(frozen=True)
class ResidualTest:
    """What the residual of an approximate solution, on new paths, says about its Y0.

    Attributes
    ----------
    y0_corrected, error
        Y0 after one Newton step on the equation, with an estimate of the terms of second order added; and the tested
        Y0 minus that.
    standard_error
        The sampling error of both.
    second_order
        The size of those terms.
    discretisation
        How far the test's own time steps are seen to move it. None if it ran on one time grid only.
    linearisation_holds
        False if the terms of second order are over 10% of Y0 and a third of the error, or if finer runs of a coupled
        problem go beyond its bound. `y0_corrected` then means little.
    mean_square
        The largest mean square of the accumulated residual. Up to constants, it bounds the squared errors in Y and Z
        from above and below (Bender and Steiner, 2013). The test's own steps add a floor of the order of their length.
    steps, paths
        Of the test's last round.

    Examples
    --------
    >>> test = harness.solve("quadratic", "implicit", 10).residual
    >>> test.y0_corrected.round(1), test.linearisation_holds
    (array([0.5]), True)
    """

    y0_corrected: Array
    error: Array
    standard_error: float
    second_order: float
    discretisation: float | None
    linearisation_holds: bool
    mean_square: float
    steps: int
    paths: int
    # In effect, how many pairs of paths carry the variance.
    carriers: float = field(repr=False, metadata=NOT_IN_JSON)
    scale: float = field(repr=False, metadata=NOT_IN_JSON)  # what an error is a share of
    newton: NewtonStep | None = field(repr=False, compare=False, metadata=NOT_IN_JSON)

    def without_paths(self) -> "ResidualTest":
        """The figures alone, which are small enough to keep."""
        return replace(self, newton=None)

    @property
    def size(self) -> float:
        """The estimated distance from the true Y0."""
        return math.hypot(*self.error)

    @property
    def margin(self) -> float:
        """How far the test's own sampling and time steps could move `size`."""
        return _DEVIATIONS * self.standard_error + (self.discretisation or 0.0)

    @property
    def doubt(self) -> float:
        """How far `y0_corrected` may be from the true Y0."""
        return self.margin + _SECOND_ORDER_FACTOR * self.second_order

    @property
    def bound(self) -> float:
        """How far the tested Y0 may be from the true one."""
        return self.size + self.doubt

    @property
    def shows_an_error(self) -> bool:
        """Whether the error stands out from the test's own."""
        return self.size > self.doubt and self.carriers >= _FEWEST_CARRIERS

    @property
    def passes(self) -> bool:
        """Whether Y0 is likely to be good. A test that is too noisy to tell, or that overflowed, does not pass."""
        likely_at_most = self.size + self.second_order + self.margin
        return self.size <= _NOTABLE * self.scale and likely_at_most <= BAD * self.scale


def screen_y0(problem: Problem, approximation: Approximation, y0: Array, run_steps: int, seed: int = 0) -> ResidualTest:
    """Test `y0` with as little work as tells a good one from a bad one. It came from `run_steps` time steps."""
    rounds = _Rounds(problem, approximation, y0, run_steps, seed)
    test = rounds.first()
    for _ in range(_SCREENING_ROUNDS - 1):
        if _is_decided(test, run_steps):
            break
        is_limited_by_noise = test.discretisation is not None and test.discretisation < test.standard_error
        if is_limited_by_noise:
            test = rounds.with_more_paths(_factor_to_decide(test))
        else:
            test = rounds.with_more_steps_and_paths()
    return test


def _is_decided(test: ResidualTest, run_steps: int) -> bool:
    """Whether the test has ruled out that Y0 is bad, or that it is good, or that more paths could let it pass."""
    if test.bound <= BAD * test.scale:
        return True
    if test.steps < 2 * run_steps and test.discretisation is None:
        return False  # a test that is coarser than the run could blame it for its own error
    is_not_good = test.shows_an_error and test.size - test.doubt > GOOD * test.scale
    cannot_pass = test.size + test.second_order - test.margin > BAD * test.scale
    return is_not_good or cannot_pass


def _factor_to_decide(test: ResidualTest) -> int:
    """By how much the paths must grow for the margin to fit well within the gap between a good Y0 and a bad one."""
    gap = (BAD - GOOD) * test.scale
    return math.ceil(min(2 * (test.margin / gap) ** 2, _MOST_GROWTH)) + 1


def _is_sharp(test: ResidualTest) -> bool:
    """Whether the test's own error is at most half of the error that it finds."""
    return test.margin <= (test.size + test.second_order) / 2


def measure_y0(
    problem: Problem,
    approximation: Approximation,
    y0: Array,
    run_steps: int,
    seed: int = 0,
    is_enough: Callable[[ResidualTest], bool] = _is_sharp,
) -> ResidualTest:
    """Test `y0` on two time grids or more, until the result `is_enough` or the rounds run out."""
    rounds = _Rounds(problem, approximation, y0, run_steps, seed)
    rounds.first()
    for _ in range(_MEASURING_ROUNDS - 1):
        test = rounds.with_more_steps_and_paths()
        if is_enough(test) or rounds.is_at_its_limit:
            break
    return test


class _Rounds:
    """Repeats Newton's step with more work. Each round is set against the last one that had fewer steps."""

    def __init__(self, problem: Problem, approximation: Approximation, y0: Array, run_steps: int, seed: int) -> None:
        self._newton_step = partial(newton_step, problem, approximation, seed=seed)
        self._y0 = y0
        self._steps = enough_steps(problem, _FIRST_STEPS)
        if problem.is_reflected and problem.exercise is None:
            # Stopping only at the test's times is an error of first order, as it is for the run.
            while self._steps < min(2 * run_steps, _MOST_FIRST_STEPS):
                self._steps *= 2
        self._paths = _FIRST_PATHS
        width = max(problem.d, problem.n * problem.k)
        self._most_path_steps = min(_MOST_PATH_STEPS, _MOST_COORDINATE_STEPS // width)
        self._coarser: NewtonStep | None = None

    @property
    def is_at_its_limit(self) -> bool:
        """Whether a round with more steps would have to take fewer paths than the last."""
        return self._steps * self._paths >= self._most_path_steps

    def first(self) -> ResidualTest:
        return self._test()

    def with_more_paths(self, factor: int) -> ResidualTest:
        """This round is the last that can spare a good run a warning, so it may cost twice as much as another."""
        self._most_path_steps *= 2
        self._paths *= factor
        return self._test()

    def with_more_steps_and_paths(self) -> ResidualTest:
        self._coarser = self._latest
        self._steps *= 2
        self._paths *= 4
        return self._test()

    def _test(self) -> ResidualTest:
        """One round, on the present steps and on as many of the present paths as the limit on work allows."""
        affordable = max(self._most_path_steps // self._steps, _FIRST_PATHS)
        self._latest: NewtonStep = self._newton_step(self._steps, min(self._paths, affordable))
        return _read(self._latest, self._coarser, self._y0)


def scale_of_y0(y0: Array, accuracy: float, y_size: float) -> float:
    """What an error in Y0 is a share of: Y0 itself, or `y_size`, that of Y along the paths, if Y0 is as good as 0."""
    size = math.hypot(*y0)
    if size <= GOOD * y_size + accuracy:
        return max(size, y_size)
    return size


def _read(newton: NewtonStep, coarser: NewtonStep | None, y0: Array) -> ResidualTest:
    """What Newton's step says about `y0`. The same step on a `coarser` grid shows the error of the test's own steps."""
    error = y0 - newton.y0
    scale = scale_of_y0(newton.y0, _DEVIATIONS * newton.standard_error, float(newton.mean_of("y_size")))
    discretisation = None
    if coarser is not None and coarser.is_finite:
        # At order 1 or more, what is left of the error of the steps is at most the last change.
        noise = math.hypot(newton.standard_error, coarser.standard_error)
        discretisation = max(math.hypot(*(newton.y0 - coarser.y0)) - _DEVIATIONS * noise, 0.0)
    return ResidualTest(
        y0_corrected=newton.y0,
        error=error,
        standard_error=newton.standard_error,
        second_order=newton.second_order,
        discretisation=discretisation,
        linearisation_holds=newton.is_finite and newton.second_order <= max(math.hypot(*error) / 3, _LINEAR * scale),
        mean_square=float(newton.mean_of("mean_square_residual")),
        steps=newton.steps,
        paths=newton.paths,
        carriers=newton.carriers,
        scale=scale,
        newton=newton,
    )
