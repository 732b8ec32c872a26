"""What one check finds: a verdict, the constants behind it, and a counterexample when there is one."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from harness.arrays import Array
from harness.checks.statements.scheme_on_problem import SchemeOnProblem
from harness.checks.statements.snippets import snippet
from harness.encoding import NOT_IN_JSON
from harness.model.problems.display import show
from harness.results import Result, Verdict

Blame = Literal["problem", "scheme", "engine"]
# A counterexample is shown with a few digits, or with all that a double has where a few would mislead.
_FEW_DIGITS = 6
_ALL_DIGITS = 17


@dataclass(frozen=True, eq=False)
class Counterexample(Result):
    """Inputs at which `left` exceeds `right` by more than rounding can explain."""

    inequality: str
    inputs: Mapping[str, Any]
    left: float
    right: float
    meaning: str
    snippet: str

    def __str__(self) -> str:
        values = {name: np.asarray(value) for name, value in self.inputs.items()}
        input_digits = _digits_for(list(values.values()))
        inputs = ", ".join(f"{name} = {show(value, input_digits)}" for name, value in values.items())
        digits = _FEW_DIGITS
        if f"{self.left:.{digits}g}" == f"{self.right:.{digits}g}":
            digits = _ALL_DIGITS
        sides = f"the left side is {self.left:.{digits}g} and the right side is {self.right:.{digits}g}"
        return f"{self.inequality}\nfails at {inputs}:\n{sides}.\n{self.meaning}\n\n{self.snippet}"


def _digits_for(values: list[Array]) -> int:
    """How many digits to show of the inputs: all, if a few would make two look equal, or make one look round."""
    told_apart_by_few = {show(value) for value in values}
    told_apart_by_all = {show(value, _ALL_DIGITS) for value in values}
    if len(told_apart_by_few) < len(told_apart_by_all):
        return _ALL_DIGITS
    for value in values:
        # Beside a pole at a round number, six digits would show the pole itself.
        looks_round = show(value) == show(value, 3)
        if looks_round and show(value) != show(value, 12):
            return _ALL_DIGITS
    return _FEW_DIGITS


@dataclass(frozen=True)
class Curve:
    """The best value of one constant at each h. It may grow at most like h^−limit."""

    symbol: str
    h: tuple[float, ...]
    values: tuple[float, ...]
    limit: float
    is_bounded: bool = False  # known to keep within that, so the allowance covers it all
    is_declared: bool = False  # stated by the scheme, rather than found by the search

    @property
    def allowance(self) -> list[float]:
        """The curve c h^−limit that just covers the values in the first third of the range, or all if `is_bounded`.

        It is NaN if none of those is positive.
        """
        coefficients = [value * h**self.limit for h, value in zip(self.h, self.values, strict=True)]
        if not self.is_bounded:
            coefficients = coefficients[: len(coefficients) // 3 + 1]
        c = max(coefficients, default=0.0)
        if c > 0:
            return [c * h**-self.limit for h in self.h]
        return [math.nan] * len(self.h)


class Obligation(NamedTuple):
    """One step of a proof, as an SMT-LIB script that a solver finds unsatisfiable."""

    name: str
    script: str


@dataclass(frozen=True, eq=False)
class CheckResult(Result):
    """The result of one check. Numbers that it does not have are NaN.

    Attributes
    ----------
    name, verdict, reason : str, Verdict, str
        Which check it is, its outcome, and why.
    counterexample : Counterexample or None
        Inputs that break it, with a `snippet` that reproduces them. A fault beyond doubles has none.
    blame : {"problem", "scheme", "engine", None}
        Whose fault it is that the check does not pass.
    note, expected : bool, str or None
        A failure does not count if the check is a note, or was declared to fail for this reason.
    constant, exponent, limit, curves : float, float, float, tuple
        The best constant is about `constant` × h^−`exponent`, and `limit` is the largest exponent allowed.
    from_steps : int or None
        The N from which it holds, if it does not on long steps.
    order_y, order_z : float
        For LocalOrder, the orders that the local truncation error allows.
    largest_h, region : float, tuple
        For LinearStability, the largest stable step, at most T; and points (a h, b √h) on the stable region's edge.
    mode : {"declared", "inferred", None}
        Whether the scheme's own constants were tested too.
    evidence : {"proof", "search"}
        A pass rests on a proof of `statement`, in `obligations`, or else on a search of the range `searched`.
        `unproved` then says what stopped the proof.

    Examples
    --------
    >>> harness.check("cubic", "inner")["ComparisonCondition"].from_steps
    10
    """

    verdict: Verdict
    reason: str
    name: str = ""
    expected: str | None = None
    note: bool = False
    blame: Blame | None = None
    mode: Literal["declared", "inferred"] | None = None
    constant: float = math.nan
    exponent: float = math.nan
    limit: float = math.nan
    searched: str = ""
    from_steps: int | None = None
    counterexample: Counterexample | None = None
    curves: tuple[Curve, ...] = field(default=(), metadata=NOT_IN_JSON)
    evidence: Literal["proof", "search"] = "search"
    statement: str = ""
    unproved: str = ""
    obligations: tuple[Obligation, ...] = field(default=(), metadata=NOT_IN_JSON)
    order_y: float = math.nan
    order_z: float = math.nan
    largest_h: float = math.nan
    region: tuple[tuple[float, float], ...] = field(default=(), metadata=NOT_IN_JSON)

    @property
    def passed(self) -> bool:
        """Whether the verdict is `pass`."""
        return self.verdict == Verdict.PASS

    @property
    def failed(self) -> bool:
        """Whether the verdict is `fail`, expected or not."""
        return self.verdict == Verdict.FAIL

    def but(self, **changes: Any) -> "CheckResult":
        """A copy with some fields changed."""
        return replace(self, **changes)

    def __str__(self) -> str:
        if self.counterexample:
            return f"{self.name}: {self.verdict}.\n{self.counterexample}"
        return f"{self.name}: {self.verdict}. {self.reason}"


def inapplicable(reason: str, blame: Blame | None = None) -> CheckResult:
    """The result of a check that does not apply to this scheme or problem."""
    return CheckResult(Verdict.NOT_APPLICABLE, reason, blame=blame)


def worst_of(*parts: CheckResult) -> CheckResult:
    """One result for a check with several parts. It has the curves of them all.

    It is the first part that fails, or else the first that is inconclusive, or else the first with every reason.
    """
    curves: tuple[Curve, ...] = ()
    for part in parts:
        curves += part.curves
    for verdict in (Verdict.FAIL, Verdict.INCONCLUSIVE):
        for part in parts:
            if part.verdict == verdict:
                return part.but(curves=curves)
    reason = " ".join(part.reason for part in parts if part.reason)
    return parts[0].but(reason=reason, curves=curves)


def counterexample(
    case: SchemeOnProblem, text: str, code: str, inputs: Mapping[str, Any], sides: tuple[float, float], meaning: str
) -> Counterexample:
    """The counterexample to the inequality `text`, whose left and right `sides` are these at the `inputs`.

    The last line of `code` computes the left side, from the inputs, `problem`, `scheme`, `f` and `fh`.
    """
    left, right = map(float, sides)
    return Counterexample(text, dict(inputs), left, right, meaning, snippet(case, code, inputs, right))
