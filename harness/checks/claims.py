"""Declared mode: try to falsify the constants and remainders that a scheme states, and judge their trend."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from harness.checks import assumptions, snippets
from harness.checks.consistency import polynomial, vanishing
from harness.checks.driver_rows import driver_constants
from harness.checks.inequality import Case, Inequality, Sides
from harness.checks.ladder import NEGLIGIBLE, over_steps, power, refutation
from harness.checks.outcome import CheckResult, Curve, worst_of
from harness.checks.points import Box, length
from harness.checks.search import best_constant
from harness.checks.subject import Subject, remembered
from harness.checks.trend import boundedness
from harness.errors import PluginError
from harness.model.declared import Declared
from harness.model.plugins import call_plugin, locate, real_array
from harness.model.types import Array
from harness.results import Verdict

# A declared bound has rounding of its own, and may be attained.
SLACK = 1e-9


@remembered
def declared_at(subject: Subject, h: float) -> Declared:
    """The scheme's claims at one step. They assume that f meets its own assumptions."""
    hook = subject.scheme.constants
    if hook is None or not subject.is_taming or (of_f := driver_constants(subject)) is None:
        return Declared()
    found = subject.scheme.call_hook(hook, of_f, h)
    if not isinstance(found, Declared):
        raise PluginError(f"{locate(hook)}: `constants` must return Declared(...), not {found!r}.")
    return found


@dataclass(frozen=True, eq=False)
class Claim:
    """`left ≤ constant × weight + remainder`, with both named by their fields in `Declared`."""

    base: Inequality
    constant: str | None
    limit: float = 0.0
    remainder: str | None = None

    def is_made(self, subject: Subject, h: float) -> bool:
        return getattr(declared_at(subject, h), self.constant or self.remainder or "") is not None

    def value(self, subject: Subject, h: float) -> float:
        stated = getattr(declared_at(subject, h), self.constant) if self.constant else 0.0
        return np.inf if stated is None or not self.is_made(subject, h) else float(stated)

    def is_violated(self, case: Case) -> bool:
        value = self.value(case.subject, case.step)
        return bool(self.inequality.sides(case).constant[0] > value + SLACK * abs(value))

    def leftover(self, case: Case) -> Array:
        """The declared remainder at each point."""
        declared = declared_at(case.subject, case.step)
        if self.constant == "K":
            return declared.K_z * length(case.z)
        if self.remainder is None or (function := getattr(declared, self.remainder)) is None:
            return np.zeros(len(case.y))
        arrays = (case.y, case.y2, case.z) if "dy" in case.points else (case.y, case.z)
        try:
            result = call_plugin(function, case.f, case.t, *arrays)
        except PluginError:  # it may refuse extended precision
            result = call_plugin(function, case.f, case.t, *(v.astype(float) for v in arrays))
        value = real_array(result, function)
        if value.shape not in ((), (len(case.y), 1)):
            raise PluginError(
                f"{locate(function)}: the declared {self.remainder} has shape {value.shape} where "
                f"{(len(case.y), 1)} was expected. Reduce with harness.norm, or with axis=-1, keepdims=True."
            )
        return np.broadcast_to(value.ravel(), len(case.y))

    @cached_property
    def inequality(self) -> Inequality:
        def sides(case: Case) -> Sides:
            return self.base.sides(case)._replace(remainder=(1 + SLACK) * self.leftover(case))

        text = f"{self.base.text.removesuffix(' 0')} {'+ ' * bool(self.constant)}{self.remainder}"
        return dataclasses.replace(
            self.base, symbol=self.constant or "", text=text if self.remainder else self.base.text, sides=sides
        )

    @cached_property
    def remainder_alone(self) -> Inequality:
        def sides(case: Case) -> Sides:
            return Sides(self.leftover(case), polynomial(case), np.zeros(len(case.y)))

        names = "y, y2, z" if "dy" in self.base.varies else "y, z"
        return dataclasses.replace(
            self.base,
            symbol="C h^μ",
            text=f"{self.remainder} ≤ C h^μ × a polynomial of degree 2m + 4",
            code=f"declared.{self.remainder}(f, t, {names}).item()",
            sides=sides,
        )


_GROWTH = dataclasses.replace(assumptions.LINEAR_GROWTH, text=assumptions.GROWTH_IN_Z.text, varies=("z",))

CLAIMS = {
    "TGrowth": (Claim(_GROWTH, "K", 0.5),),
    "TMonGr": (Claim(assumptions.MONOTONE_GROWTH, "M_bar"),),
    "TReg": (Claim(assumptions.LIPSCHITZ_IN_Z, "L_z"), Claim(assumptions.HOLDER_IN_T, "L_t")),
    "TRegY": (Claim(assumptions.LIPSCHITZ_IN_Y, "L_y", 0.5, "regularity_remainder"),),
    "TMon": (Claim(assumptions.MONOTONICITY, "M_y", 0.0, "monotonicity_remainder"),),
    "TCvg": (Claim(assumptions.TAMING_ERROR, None, remainder="error"),),
}
# The assumption on f from which each declared constant is usually derived.
_ON_F = {
    "K": assumptions.POLYNOMIAL_GROWTH,
    "M_bar": assumptions.MONOTONE_GROWTH,
    "L_z": assumptions.LIPSCHITZ_IN_Z,
    "L_t": assumptions.HOLDER_IN_T,
    "L_y": assumptions.LOCALLY_LIPSCHITZ_IN_Y,
    "M_y": assumptions.MONOTONICITY,
}


def _was_misled(case: Case, symbol: str | None) -> bool:
    """Whether the constant of f that the scheme was given is itself too small near this point."""
    if symbol is None:
        return False
    there = dataclasses.replace(_ON_F[symbol], settings=lambda subject, h: [case.setting])
    best = best_constant(case.subject, there, None, Box.up_to(case.subject, 8), leads=[case.points])
    at_the_point = there.sides(dataclasses.replace(case, h=None)).constant[0]
    return bool(max(best.value, at_the_point) > getattr(driver_constants(case.subject), symbol))


def _truth(subject: Subject, claim: Claim) -> CheckResult:
    from harness.checks.falsify import falsify  # Hypothesis is slow to import

    ladder = over_steps(subject, claim.inequality, claim.limit)
    octaves = subject.octaves if subject.thorough else subject.octaves[:16:2]
    worst = (ladder.at(octave).case for octave in octaves)
    case = next(filter(claim.is_violated, worst), None) or falsify(subject, claim.inequality, claim.is_violated)
    what = claim.constant or claim.remainder
    if case is None:
        return CheckResult(Verdict.PASS, f"The declared {what} holds.")
    if _was_misled(case, claim.constant):
        reason = f"The declared {what} cannot be judged: the search underestimated the {what} of f."
        return CheckResult(Verdict.INCONCLUSIVE, reason)
    meaning = f"The declared {what} is too small at h = {case.step:.3g}."
    return refutation(claim.inequality, case, claim.value(subject, case.step), meaning)


def _scaling(subject: Subject, symbol: str, limit: float, value: Callable[[float], float]) -> CheckResult:
    octaves = np.array([k for k in subject.octaves if np.isfinite(value(subject.step(k)))], dtype=float)
    steps = tuple(map(subject.step, octaves))
    values = tuple(map(value, steps))
    trend = boundedness(octaves, np.log2(np.maximum(values, NEGLIGIBLE)) - limit * octaves)
    curve = Curve(f"declared {symbol}", steps, values, limit)
    if trend.verdict == Verdict.PASS:
        exponent = max(round(trend.slope + limit, 3), 0.0)
        shown = {"constant": values[-1] * steps[-1] ** exponent, "exponent": exponent}
        return CheckResult(trend.verdict, "", curves=(curve,) if any(values) else ()).but(**shown)
    if trend.verdict == Verdict.INCONCLUSIVE:
        return CheckResult(trend.verdict, f"The trend of the declared {symbol} has not settled.")
    meaning = (
        f"The declared {symbol} grows like {power(trend.slope + limit)} and may grow at most like "
        f"{power(limit)}. Declare a sharper one, or leave it to be inferred."
    )
    allowed = min(np.nan_to_num(curve.allowance[-1]), values[-1] / 1.1)
    text = f"{symbol} ≤ C {power(limit)}, with C = {allowed * steps[-1] ** limit:.6g},"
    found = snippets.counterexample(
        subject, text, f"declared.{symbol}", {"h": steps[-1]}, (values[-1], allowed), meaning
    )
    exponent = trend.slope + limit
    return CheckResult(trend.verdict, meaning, exponent=exponent, counterexample=found, curves=(curve,))


def _judge(subject: Subject, claim: Claim) -> CheckResult:
    parts = []
    if claim.constant:
        parts.append(_scaling(subject, claim.constant, claim.limit, lambda h: claim.value(subject, h)))
    parts.append(_truth(subject, claim))
    if claim.constant == "K":
        parts.append(_scaling(subject, "K_z", 0.0, lambda h: declared_at(subject, h).K_z))
    if claim.remainder and getattr(declared_at(subject, subject.step(6)), claim.remainder):
        what = f"The declared {claim.remainder}"
        parts.append(vanishing(subject, claim.remainder_alone, subject.octaves[::2], what))
    return worst_of(*parts)


def claims_made(subject: Subject, name: str) -> list[Claim]:
    return [claim for claim in CLAIMS.get(name, ()) if claim.is_made(subject, subject.step(6))]


def with_claims(subject: Subject, inferred: CheckResult) -> CheckResult:
    """The row once the scheme's declarations for it are tested too. It keeps the best constants found."""
    claims = claims_made(subject, inferred.name)
    if not claims or not inferred.passed:
        return inferred
    stated = worst_of(*(_judge(subject, claim) for claim in claims))
    result = inferred.but(mode="declared", curves=inferred.curves + stated.curves)
    if not stated.passed:
        blame = "scheme" if stated.failed else None
        return result.but(
            verdict=stated.verdict, reason=stated.reason, counterexample=stated.counterexample, blame=blame
        )
    if claims[0].constant and claims[0].remainder:  # with a remainder, no constant is the best one
        return result.but(reason=stated.reason, constant=stated.constant, exponent=stated.exponent)
    return result.but(reason=f"{inferred.reason} {stated.reason}")
