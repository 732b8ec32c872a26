"""Try to falsify the constants and remainders that a scheme declares, and judge their trend."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np

from harness.arrays import Array
from harness.checks.conditions.growth_tgrowth import GROWTH, LINEAR_GROWTH, POLYNOMIAL_GROWTH
from harness.checks.conditions.mon_tmon import MON, MONOTONICITY
from harness.checks.conditions.mongr_tmongr import MONGR, MONOTONE_GROWTH
from harness.checks.conditions.reg_treg import HOLDER_IN_T, LIPSCHITZ_IN_Z, regularity_in_t, regularity_in_z
from harness.checks.conditions.regy_tregy import LIPSCHITZ_IN_Y, LOCALLY_LIPSCHITZ_IN_Y, REGY
from harness.checks.conditions.tcvg import TAMING_ERROR
from harness.checks.search.best_constant import best_constant, over_steps
from harness.checks.search.counterexamples import refutation
from harness.checks.search.trend import NEGLIGIBLE, boundedness
from harness.checks.search.verdicts import above, at_unusual_steps, power, vanishing
from harness.checks.statements.inequality import Inequality, Inputs, Sides, polynomial
from harness.checks.statements.outcome import CheckResult, Curve, counterexample, worst_of
from harness.checks.statements.points import length
from harness.checks.statements.scheme_on_problem import SchemeOnProblem, cached
from harness.errors import PluginError
from harness.model.plugins import call_plugin, locate, real_array
from harness.model.schemes.declared import Declared, DriverConstants
from harness.results import Verdict

# A declared bound has rounding of its own, and may be attained.
SLACK = 1e-9


@cached
def driver_constants(tested: SchemeOnProblem) -> DriverConstants | None:
    """None unless f meets all its assumptions."""
    judges = (GROWTH.judge, MONGR.judge, MON.judge, REGY.judge, regularity_in_t, regularity_in_z)
    results = [judge(tested) for judge in judges]
    if not all(result.passed for result in results):
        return None
    return DriverConstants(tested.problem, tested.degree, *(above(result.constant) for result in results))


def _declaring(tested: SchemeOnProblem) -> str:
    """The line with which a snippet gets `declared`."""
    numbers = [repr(value) for name, value in vars(driver_constants(tested)).items() if name != "problem"]
    return f"declared = scheme.call_hook(scheme.constants, DriverConstants(problem, {', '.join(numbers)}), h)\n"


@cached
def declared_at(tested: SchemeOnProblem, h: float) -> Declared:
    """The scheme's declarations at one step. They assume that f meets its own assumptions."""
    hook = tested.scheme.constants
    if hook is None or not tested.is_taming or (of_f := driver_constants(tested)) is None:
        return Declared()
    found = tested.scheme.call_hook(hook, of_f, h)
    if not isinstance(found, Declared):
        raise PluginError(f"{locate(hook)}: `constants` must return Declared(...), not {found!r}.")
    return found


@dataclass(frozen=True, eq=False)
class DeclaredBound:
    """`left ≤ constant × weight + remainder`, with both named by their fields in `Declared`."""

    base: Inequality
    constant: str | None
    limit: float = 0.0
    remainder: str | None = None

    def is_made(self, tested: SchemeOnProblem, h: float) -> bool:
        return getattr(declared_at(tested, h), self.constant or self.remainder or "") is not None

    def value(self, tested: SchemeOnProblem, h: float) -> float:
        stated = getattr(declared_at(tested, h), self.constant) if self.constant else 0.0
        return np.inf if stated is None or not self.is_made(tested, h) else float(stated)

    def is_violated(self, inputs: Inputs) -> bool:
        value = self.value(inputs.tested, inputs.step)
        return bool(self.inequality.sides(inputs).constant[0] > value + SLACK * abs(value))

    def leftover(self, inputs: Inputs) -> Array:
        """The declared remainder at each point."""
        declared = declared_at(inputs.tested, inputs.step)
        if self.constant == "K":
            return declared.K_z * length(inputs.z)
        if self.remainder is None or (function := getattr(declared, self.remainder)) is None:
            return np.zeros(len(inputs.y))
        arrays = (inputs.y, inputs.y2, inputs.z) if "dy" in inputs.points else (inputs.y, inputs.z)
        result = call_plugin(function, inputs.f, inputs.t, *(np.asarray(v, dtype=float) for v in arrays))
        value = real_array(result, function)
        if value.shape not in ((), (len(inputs.y), 1)):
            raise PluginError(
                f"{locate(function)}: the declared {self.remainder} has shape {value.shape} where "
                f"{(len(inputs.y), 1)} was expected. Reduce with harness.norm, or with axis=-1, keepdims=True."
            )
        return np.broadcast_to(value.ravel(), len(inputs.y))

    @cached_property
    def inequality(self) -> Inequality:
        def sides(inputs: Inputs) -> Sides:
            return self.base.sides(inputs)._replace(remainder=(1 + SLACK) * self.leftover(inputs))

        text = f"{self.base.text.removesuffix(' 0')} {'+ ' * bool(self.constant)}{self.remainder}"
        return dataclasses.replace(
            self.base, symbol=self.constant or "", text=text if self.remainder else self.base.text, sides=sides
        )

    def remainder_alone(self, tested: SchemeOnProblem) -> Inequality:
        def sides(inputs: Inputs) -> Sides:
            return Sides(self.leftover(inputs), polynomial(inputs), np.zeros(len(inputs.y)))

        names = "y, y2, z" if "dy" in self.base.varies else "y, z"
        return dataclasses.replace(
            self.base,
            symbol="C h^μ",
            text=f"{self.remainder} ≤ C h^μ × a polynomial of degree 2m + 4",
            code=f"{_declaring(tested)}declared.{self.remainder}(f, t, {names}).item()",
            sides=sides,
            takes_any_h=False,
        )


_GROWTH = dataclasses.replace(LINEAR_GROWTH, text="‖{F}‖ ≤ K (1 + ‖y‖) + K_z ‖z‖", varies=("z",))

DECLARABLE = {
    "TGrowth": (DeclaredBound(_GROWTH, "K", 0.5),),
    "TMonGr": (DeclaredBound(MONOTONE_GROWTH, "M_bar"),),
    "TReg": (DeclaredBound(LIPSCHITZ_IN_Z, "L_z"), DeclaredBound(HOLDER_IN_T, "L_t")),
    "TRegY": (DeclaredBound(LIPSCHITZ_IN_Y, "L_y", 0.5, "regularity_remainder"),),
    "TMon": (DeclaredBound(MONOTONICITY, "M_y", 0.0, "monotonicity_remainder"),),
    "TCvg": (DeclaredBound(TAMING_ERROR, None, remainder="error"),),
}
# A declared constant is derived from that of the same inequality for f, apart from these.
_ON_F = {"K": POLYNOMIAL_GROWTH, "L_y": LOCALLY_LIPSCHITZ_IN_Y}


def _was_misled(inputs: Inputs, bound: DeclaredBound) -> bool:
    """Whether the constant of f that the scheme was given is itself too small near this point."""
    if (symbol := bound.constant) is None:
        return False
    there = dataclasses.replace(_ON_F.get(symbol, bound.base), settings=lambda tested, h: [inputs.setting])
    best = best_constant(inputs.tested, there, None, inputs.tested.box(8), starts=[inputs.points])
    at_the_point = there.sides(dataclasses.replace(inputs, h=None)).constant[0]
    return bool(max(best.value, at_the_point) > getattr(driver_constants(inputs.tested), symbol))


def _truth(tested: SchemeOnProblem, bound: DeclaredBound) -> CheckResult:
    series = over_steps(tested, bound.inequality, bound.limit)
    octaves = tested.octaves if tested.thorough else tested.octaves[:16:2]
    counts = range(3, 65) if tested.thorough else (3, 10, 37)  # the series has only powers of two
    between = (series.search(tested.octave(tested.problem.horizon / count)) for count in counts)
    found = chain(map(series.at, octaves), at_unusual_steps(tested, bound.inequality, bound.limit), between)
    worst = (best.inputs for best in found)
    inputs = next(filter(bound.is_violated, worst), None)
    what = bound.constant or bound.remainder
    if inputs is None:
        return CheckResult(Verdict.PASS, f"The declared {what} holds.")
    if _was_misled(inputs, bound):
        reason = f"The declared {what} cannot be judged: the search underestimated the {what} of f."
        return CheckResult(Verdict.INCONCLUSIVE, reason)
    meaning = f"The declared {what} is too small at h = {inputs.step:.3g}."
    return refutation(bound.inequality, inputs, bound.value(tested, inputs.step), meaning)


def _scaling(tested: SchemeOnProblem, symbol: str, limit: float, value: Callable[[float], float]) -> CheckResult:
    octaves = np.array([k for k in tested.octaves if np.isfinite(value(tested.step(k)))], dtype=float)
    steps = tuple(map(tested.step, octaves))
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
    found = counterexample(
        tested, text, f"{_declaring(tested)}declared.{symbol}", {"h": steps[-1]}, (values[-1], allowed), meaning
    )
    exponent = trend.slope + limit
    return CheckResult(trend.verdict, meaning, exponent=exponent, counterexample=found, curves=(curve,))


def _judge(tested: SchemeOnProblem, bound: DeclaredBound) -> CheckResult:
    parts = []
    if bound.constant:
        parts.append(_scaling(tested, bound.constant, bound.limit, lambda h: bound.value(tested, h)))
    parts.append(_truth(tested, bound))
    if bound.constant == "K":
        parts.append(_scaling(tested, "K_z", 0.0, lambda h: declared_at(tested, h).K_z))
    if bound.remainder and getattr(declared_at(tested, tested.step(6)), bound.remainder):
        what = f"The declared {bound.remainder}"
        parts.append(vanishing(tested, bound.remainder_alone(tested), tested.octaves[::2], what))
    return worst_of(*parts)


def declared_bounds(tested: SchemeOnProblem, name: str) -> list[DeclaredBound]:
    return [bound for bound in DECLARABLE.get(name, ()) if bound.is_made(tested, tested.step(6))]


def with_declarations(tested: SchemeOnProblem, inferred: CheckResult) -> CheckResult:
    """The check once the scheme's declarations for it are tested too. It keeps the best constants found."""
    bounds = declared_bounds(tested, inferred.name)
    if not bounds or not inferred.passed:
        return inferred
    stated = worst_of(*(_judge(tested, bound) for bound in bounds))
    result = inferred.but(mode="declared", curves=inferred.curves + stated.curves)
    if not stated.passed:
        blame = "scheme" if stated.failed else None
        return result.but(
            verdict=stated.verdict,
            reason=stated.reason,
            counterexample=stated.counterexample,
            blame=blame,
            evidence="search",
            statement="",
            obligations=(),
        )
    if bounds[0].constant and bounds[0].remainder:  # with a remainder, no constant is the best one
        return result.but(reason=stated.reason, constant=stated.constant, exponent=stated.exponent)
    return result.but(reason=f"{inferred.reason} {stated.reason}")
