"""The one list of checks, behind the command line, pytest and Python alike."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from harness.checks import estimates, order, taming_rows
from harness.checks.blame import ON_F, Row, on_step, on_taming
from harness.checks.comparison_condition import comparison_condition
from harness.checks.consistency import consistency
from harness.checks.increments_row import increments
from harness.checks.moments import moments
from harness.checks.outcome import Blame, CheckResult
from harness.checks.representation import representation
from harness.checks.subject import Subject
from harness.checks.terminal_row import terminal_value
from harness.results import Verdict


@dataclass(frozen=True)
class Check:
    """One row. A `note` is shown, but no verdict on convergence rests on it."""

    name: str
    description: str
    row: Row
    note: bool = False
    blame: Blame = "scheme"  # whose fault a failure is, unless the row says otherwise
    needed_by: Literal["all", "taming", "stepper"] | None = None  # whose convergence guarantee rests on it

    def infer(self, subject: Subject) -> CheckResult:
        """The row, whatever the scheme declares."""
        with np.errstate(all="ignore"):
            result = self.row(subject)
        blame = result.blame or (self.blame if result.verdict == Verdict.FAIL else None)
        return result.but(name=self.name, note=self.note, blame=blame)


def _on_f(name: str, description: str) -> Check:
    return Check(name, description, ON_F[name], blame="problem", needed_by="all")


def _hypothesis(name: str, description: str, row: Row, *rests_on: str) -> Check:
    return Check(name, description, on_taming(row, *rests_on), needed_by="taming")


def _note(name: str, description: str, row: Row, *rests_on: str) -> Check:
    return Check(name, description, on_taming(row, *rests_on), note=True)


CHECKS = (
    _on_f("Growth", "f grows at most like ‖y‖^m and ‖z‖"),
    _on_f("Mon", "f is one-sided Lipschitz in y"),
    _on_f("Reg", "f is ½-Hölder in t and Lipschitz in z"),
    _on_f("RegY", "f is Lipschitz in y, with a constant that grows like ‖y‖^(m−1)"),
    _on_f("MonGr", "⟨y, f⟩ grows at most quadratically"),
    _hypothesis("TGrowth", "f^h grows linearly, with K² h bounded", taming_rows.growth, "Growth"),
    _hypothesis(
        "TMonGr",
        "⟨y, f^h⟩ grows at most quadratically, uniformly in h",
        taming_rows.monotone_growth,
        "MonGr",
        "Mon",
        "Growth",
    ),
    _hypothesis("TReg", "f^h is ½-Hölder in t and Lipschitz in z, uniformly in h", taming_rows.regularity, "Reg"),
    _hypothesis(
        "TRegY",
        "f^h is Lipschitz in y with L² h bounded, up to a vanishing remainder",
        taming_rows.regularity_in_y,
        "RegY",
    ),
    _hypothesis(
        "TMon",
        "f^h is one-sided Lipschitz uniformly in h, up to a vanishing remainder",
        taming_rows.monotonicity,
        "Mon",
    ),
    _hypothesis("TCvg", "f^h tends to f like a power of h, which sets μ", consistency, "Growth"),
    _note("TRegY-strict", "TRegY with no remainder", taming_rows.strict_regularity_in_y, "RegY"),
    _note("TMon-strict", "TMon with no remainder", taming_rows.strict_monotonicity, "Mon"),
    _note("TDomination", "‖f^h‖ ≤ ‖f‖", taming_rows.domination),
    Check("AH", "H is centred, has the right variance and is close to ΔW/h", increments, needed_by="all"),
    Check("AXi", "the terminal value has all moments and is within c √h of ξ", terminal_value, needed_by="all"),
    Check(
        "MartingaleRepresentation",
        "a step splits into a drift, a part along H and an orthogonal rest",
        on_step(representation),
        needed_by="stepper",
    ),
    Check(
        "SizeEstimate",
        "one step enlarges E‖Y‖² by at most a multiple of h",
        on_step(estimates.size_estimate, "Growth", "MonGr"),
    ),
    Check(
        "Stability",
        "one step widens a gap between inputs by at most a multiple of h",
        on_step(estimates.stability, "Growth", "Mon", "RegY"),
        needed_by="stepper",
    ),
    Check(
        "Moments",
        "the moments of Y stay bounded over many steps",
        on_step(moments, "Growth", "MonGr"),
        needed_by="stepper",
    ),
    Check(
        "ComparisonCondition",
        "h times the Lipschitz constants of f^h is below 1, and from which N",
        on_step(comparison_condition, "Mon", "RegY"),
    ),
    Check("Comparison", "ordered data give ordered solutions", on_step(order.comparison, "Mon", "RegY")),
    Check("Positivity", "positive data give a positive solution", on_step(order.positivity, "Mon", "RegY")),
)
