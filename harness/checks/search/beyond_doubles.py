"""What a search in doubles cannot see, asked of the traced formula in arbitrary precision.

A constant that levels off may only have met the edge of the box, or the rounding on a kink. So it is followed
outwards along rays and along the switching surfaces, with pairs far closer than doubles allow.
"""

import itertools
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from flint import arb

from harness.arrays import Array
from harness.checks.search.switching_surfaces import Roots, exactly_on, lines_of, onto_switches, roots_at, structure
from harness.checks.search.trend import FEWEST, NEGLIGIBLE, limit_of
from harness.checks.statements.arithmetic import Time
from harness.checks.statements.ball_inputs import BallInputs, balls
from harness.checks.statements.inequality import Inequality, Inputs
from harness.checks.statements.points import BASE_OF, Points, length, shape_of
from harness.checks.statements.scheme_on_problem import SchemeOnProblem, cached
from harness.results import Verdict
from harness.tracing.ball_arithmetic import precision
from harness.tracing.expression import Expression
from harness.tracing.kinks import Approach

# log2 of the sizes along a ray.
RAY_STAGES = (32, 64, 128, 256, 512)
# The same along a kink, as shares of the box's reach, since a kink is first found in doubles.
_SWITCH_STAGES = (1 / 16, 1 / 8, 1 / 4, 1 / 2, 0.98)
# Limits on the work: kinks that are tried as tracks, tracks that are followed, and roots that are looked at.
_MOST_PLANS = 48
_MOST_TRACKS = 16
_MOST_ROOTS = 24
# The gap in a pair is this many octaves below 1/size^m, where f has degree m.
_GAP_OCTAVES = 40


class Stage(NamedTuple):
    """One point on a curve that runs outwards."""

    octave: float  # log2 of its size
    point: Points


Track = list[Stage]


class FarField(NamedTuple):
    verdict: Verdict  # on whether the constant stays bounded
    largest: float  # the greatest constant met


class Ray(NamedTuple):
    """The points (y s^y_power, z s^z_power), for every size s."""

    y: Array
    y_power: int
    z: Array
    z_power: int

    def at(self, case: SchemeOnProblem, size: arb) -> Points:
        return {"y": case.problem.on_domain(self.y * size**self.y_power), "z": self.z * size**self.z_power}


def log2(value: arb) -> float:
    """log2 of a ball, which may be far too large or small for a double."""
    if value.is_zero():
        return -math.inf
    return float(value.log()) / math.log(2)


def limit_along(needs: Iterable[arb | None], record: float = 0.0) -> Verdict:
    """Whether the constants needed along a curve stay bounded, where `record` is the most needed elsewhere.

    None stands for an unknown value. Too few known ones are no evidence against a bound, so they pass.
    """
    logs = [log2(need.max(NEGLIGIBLE)) for need in needs if need is not None]
    if len(logs) < FEWEST:
        return Verdict.PASS
    return limit_of(logs, math.log2(max(record, NEGLIGIBLE)))


@precision(64)
def far_field(inequality: Inequality, like: Inputs, record: float) -> FarField | None:
    """Whether the constant stays bounded far out along rays and kinks. None if the driver was not traced.

    The step, the times and x are those of `like`, the point at which doubles needed the constant `record`.
    """
    case = like.case
    if case.driver(like.h).expression is None:
        return None
    tracks = [*_along_rays(inequality, like), *_along_switches(case, like.h, like.setting.t)]
    verdict = Verdict.PASS
    largest = -np.inf
    for number, track in enumerate(tracks):
        needs = [_needs(inequality, like, stage, number) for stage in track]
        on_this_track = limit_along(needs, record)
        if on_this_track == Verdict.FAIL:
            return FarField(Verdict.FAIL, np.inf)
        if on_this_track == Verdict.INCONCLUSIVE:
            verdict = Verdict.INCONCLUSIVE
        largest = max(largest, _largest_known(needs))
    return FarField(verdict, largest)


@precision(64)
def peak_on_switches(inequality: Inequality, like: Inputs) -> float:
    """The greatest constant needed exactly on a kink, where a spike may be too narrow for any double to hit.

    The kinks are found in doubles, as `roots`. Each is then placed exactly, and tried, in ball arithmetic. The step and
    the times are those of `like`. The result is −∞ if no kink is known.
    """
    case = like.case
    if case.driver(like.h).expression is None:
        return -np.inf
    roots = roots_at(case, like.h)
    if roots is None:
        return -np.inf
    needs = []
    for number in range(min(len(roots.lines), _MOST_ROOTS)):
        root = roots.some(np.array([number]))
        # The spike may be as narrow as a power of h, so 1/h counts towards the precision.
        octave = float(np.log2(2 + length(root.points["y"])[0] + 1 / like.step))
        point = exactly_on(case, like.h, like.setting.t, root, _bits(case, octave))
        if point is not None:
            needs.append(_needs(inequality, like, Stage(octave, point), number))
    return _largest_known(needs)


def _largest_known(needs: list[arb | None]) -> float:
    return max((float(need) for need in needs if need is not None), default=-np.inf)


def _bits(case: SchemeOnProblem, octave: float) -> int:
    """Enough bits for the change in a value of size 2^(m octave) over a gap as small, where f has degree m."""
    return round(2 * case.degree * octave) + 200


def _needs(inequality: Inequality, like: Inputs, stage: Stage, track_number: int) -> arb | None:
    """The least constant with which the inequality holds at the stage's point. None if balls cannot tell.

    The step and the times are those of `like`. An inequality that compares f at y and at y + dy, or at z and z + dz,
    also needs that gap, which a stage lacks. It is made tiny, so that the pair measures a slope. Successive tracks
    take successive directions for it, so that several are tried at no extra cost.
    """
    case = like.case
    gap_names = BASE_OF.keys() & inequality.varies  # "dy", "dz", both or neither
    point = {name: stage.point[name] for name in ("x", "y", *inequality.varies) if name not in gap_names}

    gap_size = arb(2) ** -(round(case.degree * stage.octave) + _GAP_OCTAVES)
    turn = track_number // 2  # rays come in pairs of opposite sign, and both get the same direction
    for name in gap_names:
        directions = _few_directions(shape_of(name, case.problem))
        direction = directions[turn % len(directions)]
        point[name] = balls(direction[None]) * gap_size
    return BallInputs(case, like.h, like.setting, point, _bits(case, stage.octave)).needs(inequality)


def _few_directions(shape: tuple[int, ...]) -> Array:
    """The first two axes, the diagonal and one oblique direction, each followed by its negative."""
    size = math.prod(shape)
    if size == 1:
        vectors = [np.ones(1)]
    else:
        oblique = np.cos(2.0 * np.arange(size)) * 0.9
        vectors = [*np.eye(size)[:2], np.ones(size), oblique]
    signed = [sign * vector for vector, sign in itertools.product(vectors, (1, -1))]
    return np.array(signed).reshape(-1, *shape)


def rays(case: SchemeOnProblem, h: float | None, varies: tuple[str, ...]) -> tuple[list[Ray], list[Ray]]:
    """The rays on which only y grows, and those on which z grows: alone, as fast as y, or as fast as f.

    The second list is empty unless z varies and the driver reads it.
    """
    y_directions = balls(_few_directions(shape_of("y", case.problem)))[:, None]
    z_directions = balls(_few_directions(shape_of("z", case.problem)))[:, None]
    in_y = [Ray(y, 1, 0 * z_directions[0], 0) for y in y_directions]
    if "z" not in varies or "z" not in case.driver(h).reads or case.small_z:
        return in_y, []

    with_z = []
    distinct_powers = dict.fromkeys([(0, 1), (1, 1), (1, case.degree)])
    for y_power, z_power in distinct_powers:
        for z in z_directions[:2]:
            with_z.append(Ray(0.7 * y_directions[0], y_power, z, z_power))
    return in_y, with_z


def _along_rays(inequality: Inequality, like: Inputs) -> list[Track]:
    """A track along each ray, at the x of `like`."""
    in_y, with_z = rays(like.case, like.h, inequality.varies)
    tracks = []
    for ray in in_y + with_z:
        tracks.append([Stage(octave, like.points | ray.at(like.case, arb(2) ** octave)) for octave in RAY_STAGES])
    return tracks


class _Plan(NamedTuple):
    """How to follow a kink outwards: one component of y grows with a sign, and the input of `line` keeps up."""

    line: Approach
    component: int
    sign: int


@cached
def _along_switches(case: SchemeOnProblem, h: float | None, t: Time) -> list[Track]:
    """Tracks that run outwards on the kinks of the driver, each exactly on its kink."""
    expression = structure(case, h)
    if expression is None:
        return []
    problem = case.problem
    octaves = case.reach * np.array(_SWITCH_STAGES)
    tracks: dict[bytes, Track] = {}
    for line, component, sign in _plans(case, expression)[:_MOST_PLANS]:
        y = problem.on_domain(np.multiply.outer(sign * 2.0**octaves, np.eye(problem.n)[component]))
        starts = {"x": np.tile(problem.start, (len(y), 1)), "y": y, "z": np.zeros((*y.shape, problem.k))}
        roots = onto_switches(case, h, Roots(starts, [line] * len(y)), np.full(len(y), float(t)))

        first_roots = {}
        for octave, value in zip(octaves.tolist(), y[:, component], strict=True):
            rows = np.flatnonzero(roots.points["y"][:, component] == value)
            if len(rows):
                first_roots[octave] = roots.some(rows[:1])
        # Several switches may share one surface. Single precision makes their roots compare equal.
        surface = b"".join(roots.points[name].astype(np.float32).tobytes() for name in "yz")
        if len(first_roots) >= FEWEST and surface not in tracks and len(tracks) < _MOST_TRACKS:
            tracks[surface] = _exact_track(case, h, t, first_roots)
    return list(tracks.values())


def _plans(case: SchemeOnProblem, expression: Expression) -> list[_Plan]:
    """For each line to a switch, a plan for each sign of each of the first other components of y that it reads."""
    plans = []
    for line in lines_of(expression):
        if case.small_z and line.moving[0] == "z":
            continue
        for name, component in sorted(line.switch.inputs(expression))[:3]:
            if name == "y" and (name, component) != line.moving:
                plans += [_Plan(line, component, 1), _Plan(line, component, -1)]
    return plans


def _exact_track(case: SchemeOnProblem, h: float | None, t: Time, root_by_octave: dict[float, Roots]) -> Track:
    """The roots found in doubles, moved exactly on to their kink. Those that do not settle are left out."""
    track = []
    for octave, root in root_by_octave.items():
        point = exactly_on(case, h, t, root, _bits(case, octave))
        if point is not None:
            track.append(Stage(octave, point))
    return track
