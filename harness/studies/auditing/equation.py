"""What an audit knows of the equation that was solved: a problem, true values that the user gives, or both."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from functools import cached_property

import numpy as np

from harness.errors import InputError
from harness.model.loading import ProblemLike, load_problem
from harness.model.problems.definition import definition
from harness.model.problems.problem import Problem
from harness.solving.reference.true_values import Known, NoTrueValues, Source, TrueValues, find_true_values
from harness.studies.auditing.norms import Norm
from harness.studies.auditing.numerals import half_last_place

Numbers = float | str | Sequence[float | str] | np.ndarray
_UNNAMED = "unnamed-problem"


@dataclass(frozen=True)
class Equation:
    """Without a `problem` it can be of any kind, since only the `given` values and the `horizon` are used."""

    problem: Problem | None
    given: TrueValues | None
    horizon: float

    @property
    def name(self) -> str:
        if self.problem is None:
            return _UNNAMED
        return self.problem.name

    @property
    def y_size(self) -> int | None:
        """The number of entries of Y0, if it is known."""
        if self.problem is not None:
            return self.problem.n
        if self.given is not None:
            return len(self.given.y0.value)
        return None

    @property
    def z_size(self) -> int | None:
        """The number of entries of Z0, if it is known."""
        if self.problem is not None:
            return self.problem.n * self.problem.k
        if self.given is not None and self.given.z0 is not None:
            return len(self.given.z0.value)
        return None

    @property
    def horizon_in_words(self) -> str:
        if self.problem is None:
            return f"the horizon {self.horizon:g} (set it with --horizon)"
        return f"the horizon {self.horizon:g}"

    @cached_property
    def truth(self) -> TrueValues | NoTrueValues:
        """The given values, or else the problem's own."""
        if self.given is not None:
            return self.given
        if self.problem is None:
            return NoTrueValues("no problem is given")
        return find_true_values(self.problem)

    @property
    def source_of_truth(self) -> Problem | None:
        """The problem, if the true values are its own. Only those can be confirmed by an independent run."""
        if self.given is not None or isinstance(self.truth, NoTrueValues):
            return None
        return self.problem

    def unknown_truth(self) -> InputError:
        """The refusal of a solver that gives nothing but numbers, where there is nothing to set them against."""
        assert isinstance(self.truth, NoTrueValues)
        if self.problem is None:
            return InputError("the true Y0 is not known. Give --problem, or --true-y0 with --accuracy.")
        return InputError(
            f"the true Y0 of {self.name} is not known: {self.truth.reason}. Give --true-y0 with --accuracy, or state "
            "its `solution` or a [published] table. Or let the solver return functions y(t, x) and z(t, x)."
        )

    def definitions(self, norm: Norm) -> dict[str, dict[str, str]]:
        """What a saved run keeps, so that the gate compares no errors across equations, true values or norms."""
        keys = {"horizon": f"{self.horizon:.12g}"}
        if self.problem is not None:
            keys = definition(self.problem)
        if self.given is not None:
            keys["true_y0"] = _as_text(self.given.y0)
        if self.given is not None and self.given.z0 is not None:
            keys["true_z0"] = _as_text(self.given.z0)
        if norm is not Norm.Y0:
            keys["norm"] = norm.value
        return {self.name: keys}


def read_equation(
    problem: ProblemLike | None,
    true_y0: Numbers | None,
    true_z0: Numbers | None,
    accuracy: Numbers | None,
    horizon: float | None,
) -> Equation:
    """The equation that these arguments of `audit` describe."""
    if true_y0 is None and (true_z0 is not None or accuracy is not None):
        raise InputError("--true-z0 and --accuracy need --true-y0.")
    given = None
    if true_y0 is not None:
        given = _given_values(true_y0, true_z0, accuracy)

    if problem is None:
        return Equation(None, given, _read_horizon(horizon))
    if horizon is not None:
        raise InputError("--horizon is for an audit with no problem. A problem has its own.")
    loaded = load_problem(problem)
    if given is not None:
        _require_size("--true-y0", given.y0, loaded.n)
        _require_size("--true-z0", given.z0, loaded.n * loaded.k)
    return Equation(loaded, given, loaded.horizon)


def _given_values(true_y0: Numbers, true_z0: Numbers | None, accuracy: Numbers | None) -> TrueValues:
    y_accuracy, z_accuracy = _read_accuracies(accuracy)
    y0 = _known("--true-y0", true_y0, y_accuracy)
    description = f"the given Y0, accurate to {y0.accuracy:g}"
    z0 = None
    if true_z0 is not None:
        z0 = _known("--true-z0", true_z0, z_accuracy)
        description += f", and the given Z0, accurate to {z0.accuracy:g}"
    if accuracy is None:
        description += ". That is half of the last digit: if more is known, say so with --accuracy"
    return TrueValues(y0, z0, Source.GIVEN, description)


def _read_accuracies(accuracy: Numbers | None) -> tuple[float | None, float | None]:
    """Those of Y0 and of Z0, from one number for both or a pair."""
    if accuracy is None:
        return None, None
    numbers = _decimals("--accuracy", accuracy)
    if len(numbers) > 2 or min(numbers) < 0:
        raise InputError(f"--accuracy takes a number of 0 or more, or one for Y0 and one for Z0, not {accuracy!r}.")
    return float(numbers[0]), float(numbers[-1])


def _known(flag: str, given: Numbers, accuracy: float | None) -> Known:
    """Without an `accuracy`, the numbers count as rounded to their last digit."""
    numbers = _decimals(flag, given)
    if accuracy is None:
        accuracy = max(half_last_place(number) for number in numbers)
    return Known(np.array(numbers, dtype=float), accuracy)


def _decimals(flag: str, given: Numbers) -> list[Decimal]:
    """One finite number or several, as a flat list that remembers how many digits each was written with."""
    complaint = InputError(f"{flag} takes one finite number or a list of them, not {given!r}.")
    try:
        numbers = [Decimal(str(entry)) for entry in np.ravel(np.array(given, dtype=object))]
    except (InvalidOperation, ValueError):
        raise complaint from None
    if not numbers or not all(number.is_finite() and math.isfinite(number) for number in numbers):
        raise complaint
    return numbers


def _read_horizon(horizon: float | None) -> float:
    if horizon is None:
        return 1.0
    if not (isinstance(horizon, int | float) and 0 < horizon < math.inf):
        raise InputError(f"--horizon must be a positive number, not {horizon!r}.")
    return float(horizon)


def _require_size(flag: str, known: Known | None, size: int) -> None:
    if known is not None and len(known.value) != size:
        raise InputError(f"{flag} has {len(known.value)} entries, where this problem has {size}.")


def _as_text(known: Known) -> str:
    entries = ", ".join(f"{entry:.12g}" for entry in known.value)
    return f"{entries} ± {known.accuracy:g}"
