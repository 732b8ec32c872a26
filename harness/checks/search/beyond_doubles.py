"""What a search in doubles cannot see, asked of the traced formula in arbitrary precision.

A constant that levels off may only have met the edge of the box, or the rounding on a kink. So it is followed
outwards along rays and along the switching surfaces, with pairs far closer than doubles allow.
"""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from flint import arb

from harness.arrays import Array
from harness.checks.search.switching_surfaces import Roots, exactly_on, lines_of, onto_switches, roots_at, structure
from harness.checks.search.trend import FEWEST, NEGLIGIBLE, limit_of
from harness.checks.statements.arithmetic import Time
from harness.checks.statements.ball_inputs import BallInputs, balls
from harness.checks.statements.inequality import Inequality, Inputs, Setting
from harness.checks.statements.points import BASE_OF, Points, length
from harness.checks.statements.scheme_on_problem import SchemeOnProblem, cached
from harness.checks.statements.times import switching_times
from harness.results import Verdict
from harness.tracing.ball_arithmetic import precision

# log2 of the sizes along a ray, and shares of the box's reach along a kink, which is first found in doubles.
_RAY_STAGES = (32, 64, 128, 256, 512)
_SWITCH_STAGES = (1 / 16, 1 / 8, 1 / 4, 1 / 2, 0.98)
_MOST_CURVES = 8
# log2(1/gap) beside a cusp. A faint one, such as |y|^0.98/1000, outgrows the smooth slope only late.
_CUSP_STAGES, _CUSP_BITS = (256, 512, 1024, 2048, 4096), 4400
_SHOWN_GAP = 36  # in a counterexample, which must hold in doubles

Track = list[tuple[float, Points]]  # log2 of a size, and the point there


class FarField(NamedTuple):
    verdict: Verdict  # on whether the constant stays bounded
    largest: float  # the greatest constant met


def log2(value: arb) -> float:
    return -math.inf if value.is_zero() else float(value.log()) / math.log(2)


def _limit_along(needs: Iterable[arb | None], record: float = 0.0) -> Verdict:
    """Too few known values show nothing."""
    values = [log2(need.max(NEGLIGIBLE)) for need in needs if need is not None]
    return limit_of(values, math.log2(max(record, NEGLIGIBLE))) if len(values) >= FEWEST else Verdict.PASS


@precision(64)
def far_field(inequality: Inequality, like: Inputs, record: float) -> FarField | None:
    """At the step and times of `like`, where doubles needed `record`. None if the driver was not traced."""
    case, h = like.case, like.h
    if case.driver(h).expression is None:
        return None
    verdict, largest = Verdict.PASS, -np.inf
    straight = itertools.chain(*rays(case, h, inequality.varies))
    curves: list[Track] = [
        [(size, like.points | ray.at(case, arb(2) ** size)) for size in _RAY_STAGES] for ray in straight
    ]
    for turn, curve in enumerate([*curves, *_along_switches(case, h, like.setting.t)]):
        needs = [_needs(inequality, like, points, size, turn) for size, points in curve]
        if (found := _limit_along(needs, record)) == Verdict.FAIL:
            return FarField(found, np.inf)
        verdict = verdict if found == Verdict.PASS else found
        largest = max([largest, *(float(need) for need in needs if need is not None)])
    return FarField(verdict, largest)


@precision(64)
def peak_on_switches(inequality: Inequality, like: Inputs) -> float:
    """The greatest constant needed exactly on a kink, where a spike may be too narrow for any double to hit."""
    case, h = like.case, like.h
    if case.driver(h).expression is None or (roots := roots_at(case, h)) is None:
        return -np.inf
    needs = []
    for turn in range(min(len(roots.lines), 3 * _MOST_CURVES)):
        root = roots.some(np.array([turn]))
        size = float(np.log2(2 + length(root.points["y"])[0] + 1 / like.step))
        if points := exactly_on(case, h, like.setting.t, root, _bits(case, size)):
            needs.append(_needs(inequality, like, points, size, turn))
    return max((float(need) for need in needs if need is not None), default=-np.inf)


@precision(2 * _CUSP_BITS)
def cusp(inequality: Inequality, like: Inputs, moving: str) -> Inputs | None:
    """A close pair beside a kink, if ever closer ones need ever more, however slowly."""
    if like.case.driver(like.h).expression is None or (moving == "t" and like.h is not None):
        return None
    for pairs, in_doubles in _closing_on_times(like) if moving == "t" else _closing_on_roots(like, moving):
        if _limit_along(pair.needs(inequality) for pair in pairs) == Verdict.FAIL:
            return in_doubles
    return None


def _closing_on_times(like: Inputs) -> Iterator[tuple[list[BallInputs], Inputs]]:
    case = like.case
    for t, side in itertools.product(switching_times(case, None), (1, -1)):
        near, *closer = (Setting(t, t + Fraction(side, 2**stage)) for stage in (_SHOWN_GAP, *_RAY_STAGES))
        if 0 < near.t2 < case.problem.horizon:
            yield [BallInputs(case, None, pair, like.points, 800) for pair in closer], replace(like, setting=near)


def _closing_on_roots(like: Inputs, name: str) -> Iterator[tuple[list[BallInputs], Inputs]]:
    """Only a root, a power or a logarithm has an infinite slope, and only where its argument is zero."""
    case, h, expression = like.case, like.h, like.case.driver(like.h).expression
    steep = ("sqrt", "cbrt", "power", "log", "log2", "log10")
    if not (expression and any(term.operation in steep for term in expression.terms) and (roots := roots_at(case, h))):
        return
    for root in roots.nearest(lambda line: line.moving[0] == name and not line.switch.weight):
        on_it, place = exactly_on(case, h, like.setting.t, root, _CUSP_BITS), root.lines[0].moving[1]
        for side in (1, -1) if on_it else ():
            gap = np.zeros(root.points[name].shape)
            gap.flat[place] = side * (1 + abs(root.points[name].flat[place]))

            def pair(points: Points, gap: Array) -> Points:
                """On the kink itself the formula may be undefined, as y log y is at 0."""
                return points | {name: points[name] + gap, f"d{name}": gap}

            closer = (pair(on_it or {}, balls(gap) * arb(2) ** -stage) for stage in _CUSP_STAGES)
            near = replace(like, points=pair(root.points, gap * 2.0**-_SHOWN_GAP))
            yield [BallInputs(case, h, like.setting, points, _CUSP_BITS) for points in closer], near


def _bits(case: SchemeOnProblem, size: float) -> int:
    """Enough for the change in a value of size 2^(m size) over a gap as small."""
    return round(2 * case.degree * size) + 200


def _needs(inequality: Inequality, like: Inputs, points: Points, size: float, turn: int) -> arb | None:
    case, problem = like.case, like.case.problem
    inputs = {name: points[name] for name in ("x", "y", *inequality.varies) if name not in BASE_OF}
    for name in BASE_OF.keys() & inequality.varies:
        pool = _few_directions((problem.n,) if name == "dy" else (problem.n, problem.k))
        # Rays come in pairs of opposite sign, and both get the same direction.
        inputs[name] = balls(pool[[turn // 2 % len(pool)]]) * arb(2) ** -(round(case.degree * size) + 40)
    return BallInputs(case, like.h, like.setting, inputs, _bits(case, size)).needs(inequality)


def _few_directions(shape: tuple[int, ...]) -> Array:
    """The first axes, the diagonal and one more, each with both signs."""
    size = int(np.prod(shape))
    rows = [*np.eye(size)[:2], np.ones(size), np.cos(2.0 * np.arange(size)) * 0.9] if size > 1 else [np.ones(1)]
    return np.array([sign * row for row in rows for sign in (1, -1)]).reshape(-1, *shape)


class Ray(NamedTuple):
    """The points (y s^a, z s^b), for every size s."""

    y: Array
    a: int
    z: Array
    b: int

    def at(self, case: SchemeOnProblem, size: arb) -> Points:
        return {"y": case.problem.on_domain(self.y * size**self.a), "z": self.z * size**self.b}


def rays(case: SchemeOnProblem, h: float | None, varies: tuple[str, ...]) -> tuple[list[Ray], list[Ray]]:
    """Those in y alone; and where z counts, those with z alone, and with z as large as y or as f."""
    problem = case.problem
    in_y, in_z = (balls(_few_directions(shape))[:, None] for shape in [(problem.n,), (problem.n, problem.k)])
    with_z = "z" in varies and "z" in case.driver(h).reads and not case.small_z
    powers = dict.fromkeys([(0, 1), (1, 1), (1, case.degree)] if with_z else [])
    return [Ray(y, 1, 0 * in_z[0], 0) for y in in_y], [Ray(0.7 * in_y[0], a, z, b) for a, b in powers for z in in_z[:2]]


@cached
def _along_switches(case: SchemeOnProblem, h: float | None, t: Time) -> list[Track]:
    """One component of y is made ever larger, and another input follows so that the point stays on a kink."""
    expression, problem = structure(case, h), case.problem
    if expression is None:
        return []
    sizes = case.reach * np.array(_SWITCH_STAGES)
    plans = [
        (line, place, sign)
        for line in lines_of(expression)
        if not (case.small_z and line.moving[0] == "z")
        for name, place in sorted(line.switch.inputs(expression))[:3]
        if name == "y" and (name, place) != line.moving
        for sign in (1, -1)
    ]
    curves: dict[bytes, Track] = {}
    for line, place, sign in plans[: 6 * _MOST_CURVES]:
        y = problem.on_domain(np.multiply.outer(sign * 2.0**sizes, np.eye(problem.n)[place]))
        start = {"x": np.tile(problem.start, (len(y), 1)), "y": y, "z": np.zeros((*y.shape, problem.k))}
        roots = onto_switches(case, h, Roots(start, [line] * len(y)), np.full(len(y), float(t)))
        stages = [np.flatnonzero(roots.points["y"][:, place] == value)[:1] for value in y[:, place]]
        key = b"".join(roots.points[name].astype(np.float32).tobytes() for name in "yz")
        if sum(map(len, stages)) >= FEWEST and key not in curves and len(curves) < 2 * _MOST_CURVES:
            curves[key] = [
                (size, points)
                for size, row in zip(sizes.tolist(), stages, strict=True)
                if len(row) and (points := exactly_on(case, h, t, roots.some(row), _bits(case, size)))
            ]
    return list(curves.values())
