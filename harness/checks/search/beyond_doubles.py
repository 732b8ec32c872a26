"""What a search in doubles cannot see, asked of the traced formula in arbitrary precision.

A constant that levels off may only have met the edge of the box, or the rounding on a kink. So it is followed
outwards along rays and along the switching surfaces, with pairs far closer than doubles allow.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator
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
from harness.tracing.kinks import Switch

# log2 of the sizes along a ray, and shares of the box's reach along a kink, which is first found in doubles.
_RAY_STAGES = (32, 64, 128, 256, 512)
_SWITCH_STAGES = (1 / 16, 1 / 8, 1 / 4, 1 / 2, 0.98)
_MOST_CURVES = 8
# log2(1/gap) beside a cusp. A faint one, such as |y|^0.98/1000, outgrows the smooth slope only late.
_CUSP_STAGES, _CUSP_BITS = (256, 512, 1024, 2048, 4096), 4400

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
    tested, h = like.tested, like.h
    if tested.driver(h).expression is None:
        return None
    verdict, largest = Verdict.PASS, -np.inf
    curves = [*_rays(like, "z" in inequality.varies), *_along_switches(tested, h, like.setting.t)]
    for turn, curve in enumerate(curves):
        needs = [_needs(inequality, like, points, size, turn) for size, points in curve]
        if (found := _limit_along(needs, record)) == Verdict.FAIL:
            return FarField(found, np.inf)
        verdict = verdict if found == Verdict.PASS else found
        largest = max([largest, *(float(need) for need in needs if need is not None)])
    return FarField(verdict, largest)


@precision(64)
def peak_on_switches(inequality: Inequality, like: Inputs) -> float:
    """The greatest constant needed exactly on a kink, where a spike may be too narrow for any double to hit."""
    tested, h = like.tested, like.h
    if tested.driver(h).expression is None or (roots := roots_at(tested, h)) is None:
        return -np.inf
    needs = []
    for turn in range(min(len(roots.lines), 3 * _MOST_CURVES)):
        root = roots.some(np.array([turn]))
        size = float(np.log2(2 + length(root.points["y"])[0] + 1 / like.step))
        if points := exactly_on(tested, h, like.setting.t, root, _bits(tested, size)):
            needs.append(_needs(inequality, like, points, size, turn))
    return max((float(need) for need in needs if need is not None), default=-np.inf)


@precision(2 * _CUSP_BITS)
def cusp(inequality: Inequality, like: Inputs, moving: str) -> Inputs | None:
    """A close pair beside a kink, if ever closer ones need ever more, however slowly."""
    tested, h = like.tested, like.h
    if tested.driver(h).expression is None or (moving == "t" and h is not None):
        return None
    stages = _RAY_STAGES if moving == "t" else _CUSP_STAGES
    for pair in _pairs_in_t(like) if moving == "t" else _pairs_at_roots(like, moving):
        if _limit_along(pair(stage, True).needs(inequality) for stage in stages) == Verdict.FAIL:
            return Inputs(tested, h, (near := pair(36, False)).setting, near.points)
    return None


# From log2(1/gap), and whether the root must be exact, to the pair.
_Closing = Callable[[int, bool], BallInputs]


def _pairs_in_t(like: Inputs) -> Iterator[_Closing]:
    tested = like.tested
    for t, side in itertools.product(switching_times(tested, None), (1, -1)):
        if (t < tested.problem.horizon) if side > 0 else (t > 0):
            yield functools.partial(_pair_in_t, like, t, side)


def _pair_in_t(like: Inputs, t: Fraction, side: int, stage: int, exactly: bool) -> BallInputs:
    return BallInputs(
        like.tested, None, Setting(t, t + Fraction(side, 2 ** (stage // 2 if exactly else stage))), like.points, 400
    )


def _pairs_at_roots(like: Inputs, moving: str) -> Iterator[_Closing]:
    tested, h = like.tested, like.h
    if (roots := roots_at(tested, h)) is None:
        return
    sizes = np.maximum(length(roots.points["y"]), length(roots.points["z"]))
    # The nearest root on each line.
    rows = {roots.lines[k]: k for k in np.argsort(-sizes) if roots.lines[k].moving[0] == moving}
    for row in list(rows.values())[: 2 * _MOST_CURVES]:
        root = roots.some(np.array([row]))
        if _is_steep_at(root.lines[0].switch, like) and (
            on_it := exactly_on(tested, h, like.setting.t, root, _CUSP_BITS)
        ):
            for side in (1, -1):
                yield functools.partial(_pair_at_root, like, root, on_it, side)


def _is_steep_at(switch: Switch, like: Inputs) -> bool:
    """Only a root, a power or a logarithm has an infinite slope, and only where its argument is zero."""
    expression = like.tested.driver(like.h).expression
    steep = ("sqrt", "cbrt", "power", "log", "log2", "log10")
    return bool(expression and not switch.weight and any(term.operation in steep for term in expression.terms))


def _pair_at_root(like: Inputs, root: Roots, on_it: Points, side: int, stage: int, exactly: bool) -> BallInputs:
    name, place = root.lines[0].moving
    gap = np.zeros(root.points[name].shape)
    gap.flat[place] = side * (1 + abs(root.points[name].flat[place]))
    points, gap = (on_it, balls(gap) * arb(2) ** -stage) if exactly else (root.points, gap * 2.0**-stage)
    # On the kink itself the formula may be undefined, as y log y is at 0.
    pair = {name: points[name] + gap, f"d{name}": gap}
    return BallInputs(like.tested, like.h, like.setting, points | pair, _CUSP_BITS)


def _bits(tested: SchemeOnProblem, size: float) -> int:
    """Enough for the change in a value of size 2^(m size) over a gap as small."""
    return round(2 * tested.degree * size) + 200


def _needs(inequality: Inequality, like: Inputs, points: Points, size: float, turn: int) -> arb | None:
    tested, problem = like.tested, like.tested.problem
    inputs = {name: points[name] for name in ("x", "y", *inequality.varies) if name not in BASE_OF}
    for name in BASE_OF.keys() & inequality.varies:
        pool = few_directions((problem.n,) if name == "dy" else (problem.n, problem.k))
        # Rays come in pairs of opposite sign, and both get the same direction.
        inputs[name] = balls(pool[[turn // 2 % len(pool)]]) * arb(2) ** -(round(tested.degree * size) + 40)
    return BallInputs(tested, like.h, like.setting, inputs, _bits(tested, size)).needs(inequality)


def few_directions(shape: tuple[int, ...]) -> Array:
    """The first axes, the diagonal and one more, each with both signs."""
    size = int(np.prod(shape))
    rows = [*np.eye(size)[:2], np.ones(size), np.cos(2.0 * np.arange(size)) * 0.9] if size > 1 else [np.ones(1)]
    return np.array([sign * row for row in rows for sign in (1, -1)]).reshape(-1, *shape)


def _rays(like: Inputs, with_z: bool) -> Iterator[Track]:
    """y alone; and where z counts, z alone and z as large as y or as f."""
    tested, problem = like.tested, like.tested.problem
    expression = tested.driver(like.h).expression
    in_y, in_z = few_directions((problem.n,)), few_directions((problem.n, problem.k))
    plans = [(y, 1, 0 * in_z[0], 0) for y in in_y]
    if with_z and not tested.small_z and expression and "z" in expression.reads:
        powers = dict.fromkeys([(0, 1), (1, 1), (1, tested.degree)])
        plans += [(0.7 * in_y[0], a, z, b) for a, b in powers for z in in_z[:2]]
    for y, y_power, z, z_power in plans:
        yield [
            (
                size,
                {
                    "x": like.points["x"],
                    "y": problem.on_domain(balls(y[None]) * arb(2) ** (size * y_power)),
                    "z": balls(z[None]) * arb(2) ** (size * z_power),
                },
            )
            for size in _RAY_STAGES
        ]


@cached
def _along_switches(tested: SchemeOnProblem, h: float | None, t: Time) -> list[Track]:
    """One component of y is made ever larger, and another input follows so that the point stays on a kink."""
    expression, problem = structure(tested, h), tested.problem
    if expression is None:
        return []
    sizes = tested.reach * np.array(_SWITCH_STAGES)
    plans = [
        (line, place, sign)
        for line in lines_of(expression)
        if not (tested.small_z and line.moving[0] == "z")
        for name, place in sorted(line.switch.inputs(expression))[:3]
        if name == "y" and (name, place) != line.moving
        for sign in (1, -1)
    ]
    curves: dict[bytes, Track] = {}
    for line, place, sign in plans[: 6 * _MOST_CURVES]:
        y = problem.on_domain(np.multiply.outer(sign * 2.0**sizes, np.eye(problem.n)[place]))
        start = {"x": np.tile(problem.start, (len(y), 1)), "y": y, "z": np.zeros((*y.shape, problem.k))}
        roots = onto_switches(tested, h, Roots(start, [line] * len(y)), np.full(len(y), float(t)))
        stages = [np.flatnonzero(roots.points["y"][:, place] == value)[:1] for value in y[:, place]]
        key = b"".join(roots.points[name].astype(np.float32).tobytes() for name in "yz")
        if sum(map(len, stages)) >= FEWEST and key not in curves and len(curves) < 2 * _MOST_CURVES:
            curves[key] = [
                (size, points)
                for size, row in zip(sizes.tolist(), stages, strict=True)
                if len(row) and (points := exactly_on(tested, h, t, roots.some(row), _bits(tested, size)))
            ]
    return list(curves.values())
