"""The best constant of a traced f^h at astronomically small h, down to 2^(−2^48). A ball's exponent has no end.

On a logarithmic scale a formula is piecewise linear in ‖y‖ and ‖z‖, and it bends only where two of its terms balance.
So along a ray the worst point is beside such a balance, and no search is needed.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from flint import arb
from scipy.optimize import brentq

from harness.checks.search.best_constant import ConstantSeries
from harness.checks.search.beyond_doubles import Ray, log2, rays
from harness.checks.search.switching_surfaces import structure
from harness.checks.search.trend import LEAP, SCATTER, STEADY, Trend, limit_of
from harness.checks.statements.arithmetic import PRACTICAL_OCTAVE, Time
from harness.checks.statements.ball_inputs import BallInputs
from harness.checks.statements.inequality import Setting
from harness.checks.statements.points import Points, join
from harness.checks.statements.scheme_on_problem import SchemeOnProblem, cached
from harness.results import Verdict
from harness.tracing.ball_arithmetic import Inputs as Values
from harness.tracing.ball_arithmetic import ball, every_term, precision
from harness.tracing.expression import Expression, as_meant
from harness.tracing.kinks import switches_of
from harness.tracing.operations import ELEMENTARY, SPECIAL

# Each is the square of the last. They end before the rounding of an exponent, 1e-16, would show.
OCTAVES = (2**12 + 1, 2**24 + 1, 2**48 + 1)
# In octaves from a balance. The middle one is just inside a radius, where the slope is steepest.
_BESIDE = (-1.1, -0.001, 1.1)
# Balances are sought beyond sizes of 2^±2, in stretches that end at these multiples of k.
_MODERATE, _STRETCHES = 2, (0.15, 0.6, 8)
_GAP = 2.0**-30  # within a pair, relative to its size


class _AtFixedPrecision(BallInputs):
    """A cancellation would need about k bits, so it is left to show as a wide ball."""

    def _results(self, expression: Expression, values: Values) -> list[arb]:
        terms = every_term(expression, values, ties=True)
        return [ball(terms[k] * 1) for k in expression.results]


def _balances(expression: Expression, terms_at: Callable[[arb], list[arb]], octave: float) -> Iterator[arb]:
    """Each u at which two terms that meet are equally large, or the argument of a function such as tanh is ±1."""
    pairs = {(switch.first, switch.second) for switch in switches_of(expression) if switch.weight}
    curved = (ELEMENTARY | SPECIAL) - {"sqrt", "cbrt"}
    pairs |= {(term.operands[0], -1) for term in expression.terms if term.operation in curved}
    known: dict[tuple[int, float], list[arb]] = {}

    def imbalance(u: float, pair: tuple[int, int], origin: int = 0) -> float:
        if (origin, u) not in known:
            known[origin, u] = [*terms_at(arb(origin) + u), arb(1)]
        first, second = (abs(arb(known[origin, u][k] * 1).mid()) for k in pair)
        return float(np.nan_to_num(log2(first / second), posinf=OCTAVES[-1], neginf=-OCTAVES[-1]))

    for sign in (1, -1):
        for low, high in itertools.pairwise(sign * (_MODERATE + octave * share) for share in (0, *_STRETCHES)):
            found: list[tuple[int, float]] = []
            for pair in sorted(pairs):
                if imbalance(low, pair) * imbalance(high, pair) < 0 and not any(
                    abs(imbalance(u, pair, origin)) < 1 for origin, u in found
                ):
                    # A double cannot hold u to a small part of an octave, so its integer part comes first.
                    origin = round(brentq(imbalance, low, high, (pair,), xtol=1, disp=False))
                    if imbalance(-LEAP, pair, origin) * imbalance(LEAP, pair, origin) < 0:
                        found.append((origin, brentq(imbalance, -LEAP, LEAP, (pair, origin), xtol=1e-7, disp=False)))
            yield from (arb(origin) + u for origin, u in found)


def _bits(octave: float) -> int:
    return 120 + round(math.log2(octave))


@cached
def _candidates(
    case: SchemeOnProblem, octave: float, t: Time, state: tuple[float, ...], number: int
) -> tuple[_AtFixedPrecision, bool]:
    """The points to try on one ray at one step, and whether f^h is known to many digits at them all."""
    expression, horizon, ray = case.tamed.expression, case.problem.horizon, _few_rays(case, ("z",))[number]
    assert expression is not None
    h = (ball(as_meant(horizon) / math.ceil(horizon)) * arb(2) ** -octave).mid()

    def point(u: arb) -> Points:
        return {"x": np.array([state])} | ray.at(case, (arb(2) ** u).mid())

    def terms_at(u: arb) -> list[arb]:
        values = {name: values.ravel().tolist() for name, values in point(u).items()}
        return every_term(expression, values | {"t": [t], "h": [h]}, ties=True)

    sizes = [u + offset for u in _balances(expression, terms_at, octave) for offset in _BESIDE]
    points = join([point(u) for u in (*map(arb, (-0.6, 0.9, 3.7, _STRETCHES[0] * octave)), *sizes)])
    points |= {"dy": points["y"] * -_GAP, "dz": (points["z"] + (not ray.b)) * _GAP}
    inputs = _AtFixedPrecision(case, h, Setting(t), points, _bits(octave) // 2)
    value, error = inputs.examined(inputs.y, inputs.z)
    return inputs, all(error <= _GAP * (1 + np.abs(value).sum(axis=1)))


def _few_rays(case: SchemeOnProblem, varies: tuple[str, ...]) -> list[Ray]:
    """Both signs of y, or three directions in a system; then both signs of z, and z with y."""
    in_y, with_z = rays(case, case.step(0), varies)
    return [*(in_y[::3] if case.problem.n > 1 else in_y), *with_z[:3]]


class Asymptote:
    """A series continued in ball arithmetic, at the t and x of its last worst point."""

    def __init__(self, series: ConstantSeries) -> None:
        self._series, self._is_resolved = series, True
        k, excess = series.octaves, series.excess
        peak, half = int(np.argmax(excess)), int(np.searchsorted(k, k[-1] / 2))
        shared = [peak if PRACTICAL_OCTAVE < k[peak] < k[half] else min(half, len(k) - 2), -1]
        self._octaves = np.array([*k[shared], *OCTAVES])
        self._values = np.array([self._excess(octave) for octave in self._octaves.tolist()])
        # What the search in doubles found beyond the rays. If that stays the same, they pass through what matters.
        self._shortfalls = excess[shared] - self._values[:2]

    def _excess(self, octave: float) -> float:
        series = self._series
        case, like, varies = series.case, series.at(series.octaves[-1]).inputs, series.inequality.varies
        need, state = arb(series.floor), tuple(like.points["x"][0])
        with precision(_bits(octave)):
            for ray in range(len(_few_rays(case, varies))):
                found, is_resolved = _candidates(case, octave, like.setting.t, state, ray)
                self._is_resolved &= is_resolved
                points = {name: found.points[name] for name in ("x", "y", *varies)}
                need = need.max(replace(found, setting=like.setting, points=points).needs(series.inequality) or 0)
            return log2(need * arb(2) ** (-ball(as_meant(series.limit)) * octave))

    def _follows_the_search(self, tolerance: float) -> bool:
        return self._is_resolved and bool(np.ptp(self._shortfalls) <= tolerance)

    def boundedness(self, seen: Trend) -> Trend:
        """The trend that was `seen` in doubles, corrected."""
        k, follows = self._series.octaves, self._follows_the_search(SCATTER)
        record = self._series.excess[np.searchsorted(k, k[-1] / 4) :].max() - (self._shortfalls[1] if follows else 0)
        verdict = limit_of(self._values.tolist(), record)
        if not follows and (verdict == Verdict.PASS or seen.verdict == Verdict.FAIL):
            return seen
        return Trend(verdict, float(np.diff(self._values)[-1] / np.diff(self._octaves)[-1]))

    def decay(self, seen: Verdict) -> Verdict:
        """The same for a constant that must fall like a power. Its slope then stays, where a logarithm's dies away."""
        visible = np.isfinite(self._values)
        if not visible[:-2].all():
            return seen
        falls = -np.diff(self._values[visible])
        earlier, late = (falls / np.diff(self._octaves[visible]))[-2:]
        if falls[-1] < SCATTER or late < earlier / 2:
            return Verdict.FAIL
        return Verdict.PASS if self._follows_the_search(LEAP) and late >= STEADY * earlier else seen

    def onset(self, falling: bool = False) -> str:
        """Where the constant is twice what its course in doubles allows, or has made half its rise if that is less."""
        low, high = last, _ = self._octaves[[1, -1]]
        slope = STEADY * np.diff(self._values)[0] / np.diff(self._octaves)[0] if falling else 0.0
        level = self._values[1] + (1 if falling else min((self._values[-1] - self._values[1]) / 2, 1))
        for _ in range(12):
            middle = round(math.sqrt(low * high))
            low, high = (low, middle) if self._excess(middle) > level + slope * (middle - last) else (middle, high)
        return f" This begins to show near h = 2^−{high:.0f}, as ball arithmetic finds."


def asymptote(series: ConstantSeries) -> Asymptote | None:
    """None unless f^h was traced, and the inequality can be read at any h."""
    case = series.case
    can_be_read = "h" in case.tamed.reads and structure(case, case.step(0)) and series.inequality.takes_any_h
    return Asymptote(series) if can_be_read and len(series.found) > 1 else None
