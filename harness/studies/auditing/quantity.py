"""An outside solver's Y0 or Z0 at each N: its errors, and the floors under them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property

import numpy as np

from harness.arrays import Array
from harness.model.problems.problem import Problem
from harness.series import Point, Series, student
from harness.solving.reference.true_values import Known
from harness.studies.auditing.equation import Equation
from harness.studies.auditing.limit import EntryErrors, Limit, find_limit
from harness.studies.auditing.runs import RunsBySteps
from harness.studies.auditing.sampling import estimate_means

# Errors that fall at a lower order have levelled off.
FALLING_ORDER = 0.2
# The relative error that rounding can leave in a whole run, in single and in double precision.
_SINGLE_PRECISION = 1e-6
_DOUBLE_PRECISION = 1e-14
# Fits weight an error by its uncertainty to the power −2, which must stay finite.
_LEAST_ROUNDING = 1e-100
_FLOOR_NAMES = ("sampling", "reference", "rounding")


class Part(StrEnum):
    Y0 = "y0"
    Z0 = "z0"


class Quantity:
    """One `part` of the runs at each N, from coarse to fine. Without a `truth`, the runs hold errors themselves.

    `errors` are signed, with a row for each level and a column for each entry. `points` has their norms and floors.
    """

    def __init__(self, part: Part, runs: RunsBySteps, equation: Equation, truth: Known | None) -> None:
        self.part = part
        self.equation = equation
        self.errors_alone = truth is None
        self.steps = list(runs)
        self.h = [equation.horizon / steps for steps in runs]

        reported = _reported(part, runs)
        self.means = estimate_means(reported.samples, reported.standard_errors)
        if truth is None:
            # Absolute errors do not average out: their mean is as large as the noise of one run.
            truth = Known(np.zeros(1), 2 * float(reported.samples[-1].std()))
            errors = Series.of(zip(self.steps, np.abs(self.means.mean[:, 0]), strict=True))
            rounding = _raised_to_plateau(reported.rounding, errors, equation.problem)
        else:
            rounding = _raised_to_single_precision(reported.rounding, reported.samples, self.steps)

        self.truth = truth
        self.size = float(np.linalg.norm(truth.value))
        self.errors = self.means.mean - truth.value
        largest_number = max(self.size, *np.abs(self.errors[-1]))
        self.rounding = np.maximum(rounding, max(_DOUBLE_PRECISION * largest_number, _LEAST_ROUNDING))

    @property
    def name(self) -> str:
        """What messages call it."""
        if not self.errors_alone:
            return self.part.upper()
        if self.part == Part.Z0:
            return "The error in Z"
        return "The error"

    @property
    def goal(self) -> str:
        """What messages say that it should tend to."""
        if self.errors_alone:
            return "zero"
        return "the true value"

    @cached_property
    def points(self) -> Series:
        """The norm of the error at each level. Its floor is the sum of those of sampling, reference and rounding."""
        sampling, reference, rounding = self._floors
        # The sampling floor is one standard error, widened where it is estimated from few runs.
        widening = student(self.means.dof, 0.05) / student(0, 0.05) - 1
        floors = sampling + reference + rounding + widening * sampling
        norms = np.linalg.norm(self.errors, axis=1)
        levels = zip(self.steps, self.h, norms.tolist(), floors.tolist(), strict=True)
        return Series(Point(steps, h, norm, floor, uncertainty=2 * floor) for steps, h, norm, floor in levels)

    @cached_property
    def floor_names(self) -> list[str]:
        """The highest floor at each level."""
        return [_FLOOR_NAMES[highest] for highest in np.argmax(self._floors, axis=0)]

    @cached_property
    def limits(self) -> list[Limit]:
        """Where the errors of each entry tend."""
        return [find_limit(self._entry_errors(entry)) for entry in range(self.errors.shape[1])]

    @cached_property
    def _floors(self) -> Array:
        """A row for each of `_FLOOR_NAMES` and a column for each level, as norms over the entries."""
        root_of_entries = math.sqrt(len(self.truth.value))
        sampling = np.linalg.norm(self.means.noise, axis=1)
        reference = np.full(len(self.steps), root_of_entries * self.truth.accuracy)
        rounding = root_of_entries * self.rounding
        return np.array([sampling, reference, rounding])

    def _entry_errors(self, entry: int) -> EntryErrors:
        noise = self.means.noise[:, entry]
        uncertainties = np.hypot(noise, self.rounding)
        levels = zip(self.steps, self.h, self.errors[:, entry].tolist(), uncertainties, strict=True)
        return EntryErrors(
            errors=Series(Point(steps, h, error, uncertainty=spread) for steps, h, error, spread in levels),
            finest_noise=float(noise[-1]),
            finest_rounding=self.rounding[-1],
            reference_accuracy=self.truth.accuracy,
            dof=self.means.dof,
            shared_dof=self.means.shared_dof,
            entries=len(self.truth.value),
        )


@dataclass(frozen=True)
class _Reported:
    """One part of the runs, by level: a matrix with a run in each row, its rounding, and any stated standard error."""

    samples: list[Array]
    rounding: Array
    standard_errors: Array


def _reported(part: Part, by_steps: RunsBySteps) -> _Reported:
    samples = []
    rounding = []
    standard_errors = []
    for runs in by_steps.values():
        if part == Part.Y0:
            samples.append(np.array([run.y0 for run in runs]))
            rounding.append(max(run.y0_rounding for run in runs))
            standard_errors.append(runs[0].y0_standard_error)
        else:
            samples.append(np.array([run.z0 for run in runs]))
            rounding.append(max(run.z0_rounding for run in runs))
            standard_errors.append(0.0)
    return _Reported(samples, np.array(rounding), np.array(standard_errors))


def _raised_to_single_precision(rounding: Array, samples: Sequence[Array], steps: Sequence[int]) -> Array:
    """Each level's `rounding`, raised to that of a run in single precision if every value could come from one."""
    with np.errstate(all="ignore"):
        singles = [sample.astype(np.float32) for sample in samples]
        for single, sample, level_rounding in zip(singles, samples, rounding, strict=True):
            rounds_to_sample = np.abs(single - sample) <= level_rounding
            prints_as_sample = single.astype(str).astype(float) == sample
            if not (rounds_to_sample | prints_as_sample).all():
                return rounding
        spacing = np.nan_to_num([np.spacing(np.abs(single).max()) for single in singles])
    # Every step rounds with a variance of spacing²/12, so N steps leave about spacing √(N/12).
    accumulated = spacing * np.sqrt(np.maximum(np.divide(steps, 12), 1))
    return np.maximum(rounding, accumulated)


def _raised_to_plateau(rounding: Array, errors: Series, problem: Problem | None) -> Array:
    """Each level's `rounding`, raised to the height at which the errors stop falling, if rounding can explain that.

    A table of errors alone does not show the digits of Y0, so single precision shows only as such a plateau.
    """
    solution_size = 1.0
    if problem is not None:
        terminal_values = problem.g(problem.typical_states[-1])
        solution_size = max(1.0, float(np.nanmean(np.abs(terminal_values))))
    for level, order in enumerate(errors.orders):
        if order > FALLING_ORDER:
            continue
        plateau = errors.errors[level:].max()
        if plateau < _SINGLE_PRECISION * solution_size:
            return np.maximum(rounding, plateau)
    return rounding
