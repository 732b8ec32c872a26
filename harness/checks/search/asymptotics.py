"""The best constant of a traced f^h at astronomically small h, down to 2^(−2^48). A ball's exponent has no end.

On a logarithmic scale a formula is piecewise linear in ‖y‖ and ‖z‖, and it bends only where two of its terms balance.
So along a ray the worst point is beside such a balance, and no search is needed. Here u is log2 of the size along a
ray, and the octave k stands for h ≈ 2^−k.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from flint import arb
from scipy.optimize import brentq

from harness.checks.search.best_constant import ConstantSeries
from harness.checks.search.beyond_doubles import Ray, log2, rays
from harness.checks.search.switching_surfaces import structure
from harness.checks.search.trend import LEAP, SCATTER_TOLERANCE, STEADY, Trend, limit_of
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

# Each is about the square of the last. They end before the rounding of an exponent, 1e-16, would show.
OCTAVES = (2**12 + 1, 2**24 + 1, 2**48 + 1)
# In octaves from a balance. The middle one is just inside a radius, where the slope is steepest.
_BESIDE = (-1.1, -0.001, 1.1)
# Balances are sought beyond sizes of 2^±2. Moderate sizes are stood for by a few fixed u.
_MODERATE = 2
_MODERATE_SAMPLES = (-0.6, 0.9, 3.7)
# The stretches of u in which balances are sought end at these multiples of k.
_STRETCHES = (0.15, 0.6, 8)
_GAP = 2.0**-30  # within a pair, relative to its size

# The places of two terms in a formula. The place −1 stands for the number 1.
_TermPair = tuple[int, int]


class _AtFixedPrecision(BallInputs):
    """Inputs whose precision is never raised. A cancellation would need about k bits, so it shows as a wide ball."""

    def _results(self, expression: Expression, values: Values) -> list[arb]:
        terms = every_term(expression, values, ties=True)
        return [ball(terms[place] * 1) for place in expression.results]  # the product turns a bool into a number


class _Balances:
    """Finds where the terms of a formula balance along one ray. `terms_at(u)` gives all its terms at the size 2^u.

    A double cannot hold a huge u to a small part of an octave, so u is given as an integer origin and an offset.
    """

    def __init__(self, expression: Expression, terms_at: Callable[[arb], list[arb]]) -> None:
        self._terms_at = terms_at
        self._known_terms: dict[tuple[int, float], list[arb]] = {}
        # The formula bends where two terms that meet are equally large, or the argument of tanh or the like is ±1.
        meeting = {(switch.first, switch.second) for switch in switches_of(expression) if switch.weight}
        curved = (ELEMENTARY | SPECIAL) - {"sqrt", "cbrt"}
        against_one = {(term.operands[0], -1) for term in expression.terms if term.operation in curved}
        self._pairs = sorted(meeting | against_one)

    def at_octave(self, octave: float) -> Iterator[arb]:
        """Each u at which two terms balance, among the large sizes and then the small ones."""
        for sign in (1, -1):
            ends = [sign * (_MODERATE + octave * multiple) for multiple in (0, *_STRETCHES)]
            for low, high in itertools.pairwise(ends):
                for origin, offset in self._between(low, high):
                    yield arb(origin) + offset

    def _between(self, low: float, high: float) -> list[tuple[int, float]]:
        """The origin and offset of a balance for each pair of terms that change places between u = low and u = high."""
        found: list[tuple[int, float]] = []
        for pair in self._pairs:
            if not self._changes_sign(pair, low, high):
                continue
            is_known = any(abs(self._imbalance(offset, pair, origin)) < 1 for origin, offset in found)
            if is_known:
                continue
            origin = round(brentq(self._imbalance, low, high, (pair,), xtol=1, disp=False))
            if self._changes_sign(pair, -LEAP, LEAP, origin):
                offset = brentq(self._imbalance, -LEAP, LEAP, (pair, origin), xtol=1e-7, disp=False)
                found.append((origin, offset))
        return found

    def _changes_sign(self, pair: _TermPair, low: float, high: float, origin: int = 0) -> bool:
        return self._imbalance(low, pair, origin) * self._imbalance(high, pair, origin) < 0

    def _imbalance(self, offset: float, pair: _TermPair, origin: int = 0) -> float:
        """log2 |first term / second term| at u = origin + offset, kept finite for the root finder."""
        if (origin, offset) not in self._known_terms:
            self._known_terms[origin, offset] = [*self._terms_at(arb(origin) + offset), arb(1)]
        terms = self._known_terms[origin, offset]
        first, second = (abs(arb(terms[place] * 1).mid()) for place in pair)
        return float(np.nan_to_num(log2(first / second), posinf=OCTAVES[-1], neginf=-OCTAVES[-1]))


def _bits(octave: float) -> int:
    """Enough bits to hold an exponent as large as the octave, and 120 more."""
    return 120 + round(math.log2(octave))


class _Candidates(NamedTuple):
    inputs: _AtFixedPrecision
    is_resolved: bool  # f^h is known to many digits at them all


@cached
def _candidates(
    case: SchemeOnProblem, octave: float, t: Time, state: tuple[float, ...], ray_number: int
) -> _Candidates:
    """The points to try on one ray at the step 2^−octave: a few fixed sizes, and those beside each balance."""
    expression = case.tamed.expression
    assert expression is not None
    ray = _few_rays(case, ("z",))[ray_number]
    horizon = case.problem.horizon
    longest_step = ball(as_meant(horizon) / math.ceil(horizon))
    h = (longest_step * arb(2) ** -octave).mid()

    def point_at(u: arb) -> Points:
        return {"x": np.array([state])} | ray.at(case, (arb(2) ** u).mid())

    def terms_at(u: arb) -> list[arb]:
        values = {name: values.ravel().tolist() for name, values in point_at(u).items()}
        return every_term(expression, values | {"t": [t], "h": [h]}, ties=True)

    log_sizes = [arb(u) for u in (*_MODERATE_SAMPLES, _STRETCHES[0] * octave)]
    for balance in _Balances(expression, terms_at).at_octave(octave):
        log_sizes += [balance + offset for offset in _BESIDE]
    points = join([point_at(u) for u in log_sizes])
    # An inequality on pairs also reads y + dy and z + dz, so each point gets a close neighbour.
    points["dy"] = points["y"] * -_GAP
    if ray.z_power:
        points["dz"] = points["z"] * _GAP
    else:
        points["dz"] = (points["z"] + 1) * _GAP  # z is zero on this ray

    inputs = _AtFixedPrecision(case, h, Setting(t), points, _bits(octave) // 2)
    value, error = inputs.examined(inputs.y, inputs.z)
    is_resolved = all(error <= _GAP * (1 + np.abs(value).sum(axis=1)))
    return _Candidates(inputs, is_resolved)


def _few_rays(case: SchemeOnProblem, varies: tuple[str, ...]) -> list[Ray]:
    """A few of the `rays`: both signs of y, or three directions in a system; then both signs of z, and z with y."""
    in_y, with_z = rays(case, case.step(0), varies)
    if case.problem.n > 1:
        in_y = in_y[::3]
    return in_y + with_z[:3]


class Asymptote:
    """A series continued in ball arithmetic, at the t and x of its last worst point.

    It is computed at five octaves: two that the series has too, to compare with the search, and then `OCTAVES`.
    """

    def __init__(self, series: ConstantSeries) -> None:
        self._series = series
        self._is_resolved = True
        shared = [_earlier_entry(series), -1]
        self._octaves = np.array([*series.octaves[shared], *OCTAVES])
        self._values = np.array([self._excess(octave) for octave in self._octaves.tolist()])
        # What the search in doubles found beyond the rays.
        self._shortfalls = series.excess[shared] - self._values[:2]

    def _excess(self, octave: float) -> float:
        """log2 of the most that the rays need at an octave, over the allowance. Notes if f^h was not resolved."""
        series = self._series
        inequality = series.inequality
        like = series.at(series.octaves[-1]).inputs
        state = tuple(like.points["x"][0])
        most = arb(series.floor)
        with precision(_bits(octave)):
            for ray_number in range(len(_few_rays(series.case, inequality.varies))):
                inputs, is_resolved = _candidates(series.case, octave, like.setting.t, state, ray_number)
                self._is_resolved &= is_resolved
                points = {name: inputs.points[name] for name in ("x", "y", *inequality.varies)}
                needed = replace(inputs, setting=like.setting, points=points).needs(inequality)
                most = most.max(needed or 0)
            return log2(most * arb(2) ** (-ball(as_meant(series.limit)) * octave))

    def _follows_the_search(self, tolerance: float) -> bool:
        """Whether the rays fall short of the search by the same factor at both shared octaves.

        Then they pass through the place that matters, and their trend is that of the best constant.
        """
        return self._is_resolved and bool(np.ptp(self._shortfalls) <= tolerance)

    def boundedness(self, seen: Trend) -> Trend | None:
        """The trend of the excess along the rays, or None if they cannot improve on the trend `seen` in doubles.

        Rays that do not follow the search give only a lower bound. They can cast doubt, but never lift it.
        """
        octaves = self._series.octaves
        after_start = np.searchsorted(octaves, octaves[-1] / 4)
        record = self._series.excess[after_start:].max()
        follows = self._follows_the_search(SCATTER_TOLERANCE)
        if follows:
            record -= self._shortfalls[1]
        verdict = limit_of(self._values.tolist(), record)
        if not follows and (verdict == Verdict.PASS or seen.verdict == Verdict.FAIL):
            return None
        last_slope = np.diff(self._values)[-1] / np.diff(self._octaves)[-1]
        return Trend(verdict, float(last_slope))

    def decay(self, seen: Verdict) -> Verdict:
        """Whether the constant falls like a power of h along the rays; or the verdict `seen` in doubles, if unclear.

        The slope of a power stays the same, where that of a logarithm dies away.
        """
        is_nonzero = np.isfinite(self._values)
        if not is_nonzero[:-2].all():
            return seen
        falls = -np.diff(self._values[is_nonzero])
        slopes = falls / np.diff(self._octaves[is_nonzero])
        earlier_slope, last_slope = slopes[-2:]
        if falls[-1] < SCATTER_TOLERANCE or last_slope < earlier_slope / 2:
            return Verdict.FAIL
        if self._follows_the_search(LEAP) and last_slope >= STEADY * earlier_slope:
            return Verdict.PASS
        return seen

    def onset(self, falling: bool = False) -> str:
        """A sentence that says at which h a fault beyond doubles begins to show.

        The excess is continued from the last octave in doubles as a straight line: level, or `falling` nearly as it
        fell before. The onset is where the true excess is `margin` above that line. The margin is 1, a factor of two,
        or half of the whole rise if that is less.
        """
        last_in_doubles = self._octaves[1]  # entries 0 and 1 are the octaves that the search has too
        if falling:
            slope = STEADY * np.diff(self._values)[0] / np.diff(self._octaves)[0]
            margin = 1
        else:
            slope = 0.0
            margin = min((self._values[-1] - self._values[1]) / 2, 1)
        level = self._values[1] + margin

        # Bisect in log k: twelve rounds bring a ratio of 2^48 down to 1%.
        low = last_in_doubles
        high = self._octaves[-1]
        for _ in range(12):
            middle = round(math.sqrt(low * high))
            if self._excess(middle) > level + slope * (middle - last_in_doubles):
                high = middle
            else:
                low = middle
        return f" This begins to show near h = 2^−{high:.0f}, as ball arithmetic finds."


def _earlier_entry(series: ConstantSeries) -> int:
    """The index of an octave of the series at which to compare the rays with the search. Its last is compared too.

    It is the one halfway along. But if the excess peaked before that, at a step shorter than any in practical use, it
    is that peak, since rays that miss it cannot be trusted.
    """
    octaves = series.octaves
    peak = int(np.argmax(series.excess))
    halfway = int(np.searchsorted(octaves, octaves[-1] / 2))
    if PRACTICAL_OCTAVE < octaves[peak] < octaves[halfway]:
        return peak
    return min(halfway, len(octaves) - 2)


def asymptote(series: ConstantSeries) -> Asymptote | None:
    """The series continued in ball arithmetic. None unless a traced f^h reads h, and the inequality takes any h."""
    case = series.case
    if "h" not in case.tamed.reads or structure(case, case.step(0)) is None:
        return None
    if not series.inequality.takes_any_h or len(series.found) < 2:
        return None
    return Asymptote(series)
