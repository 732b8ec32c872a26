"""Choose the rule and the basis for a problem, by short runs of implicit Euler on a basis that grows.

The choice decides only how low the floor will be. Every run measures its own.
"""

import math
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache

import numpy as np

from harness.arrays import Array
from harness.errors import NoUniqueRootError
from harness.model.problems.problem import Problem
from harness.solving.backward import Explosion, march
from harness.solving.cubature.coordinates import Coordinates, stable_steps
from harness.solving.cubature.design import Design
from harness.solving.cubature.rules import sparse_rules, with_radius
from harness.solving.cubature.run import CubatureRun, Space
from harness.solving.cubature.schemes import IMPLICIT_EULER
from harness.solving.grid.quadrature import Rule
from harness.solving.regression.projections.monomials import Monomial, Monomials, by_total_degree
from harness.solving.regression.projections.orthonormal import hermite_design

_STEPS, _MOST_STEPS, _ROUNDS = 4, 16, 16
# Of the spread of Y: a fit this good is far below the time error of any level that `rates` runs.
_GOOD_ENOUGH = 1e-5
# A larger basis is taken if it leaves this share of the error. The search ends after so many rounds without that.
_GAIN, _PATIENCE = 0.85, 3
_DEAR_STEP = 0.03  # nominal seconds
# The most in one variable; and in features, whose sample has short tails.
_MOST_DEGREE, _MOST_DEGREE_IN_FEATURES = 48, 12
# A candidate's score stands out from the noise of the sample at this many times the median score.
_STANDS_OUT = 10
_NODES_ALONG_A_FEATURE, _RADII = 6, 3


@lru_cache(maxsize=8)
def choose_space(problem: Problem, most_functions: int, most_nodes: int, seed: int) -> Space:
    coordinates = Coordinates(problem)
    count = coordinates.count
    first = by_total_degree(count, min(math.comb(count + 2, 2), max(most_functions, count + 1)))
    best = space = Space(coordinates, first, *_rules(problem, coordinates, most_nodes), seed)
    least, idle = math.inf, 0
    for _ in range(_ROUNDS):
        error, _, design, residuals = _trial(problem, space)
        best, least, idle = (space, error, 0) if error < _GAIN * least else (best, least, idle + 1)
        room = most_functions - space.monomials.size
        if least < _GOOD_ENOUGH or room <= 0 or idle == _PATIENCE or not math.isfinite(error):
            break
        added = _next_degrees(space.monomials) if coordinates.features else _most_useful(design, residuals, room)
        if not 0 < len(added) <= room:
            break
        space = replace(space, monomials=Monomials(space.monomials.members + added))
    return _with_fewer_nodes(problem, best) if least < _GOOD_ENOUGH else best


def _with_fewer_nodes(problem: Problem, space: Space) -> Space:
    """Where steps are dear, halve the rule while the floor, a sum of several errors, stays near the fit's."""
    while space.seconds_per_step(problem, IMPLICIT_EULER) > _DEAR_STEP:
        rule, finer = _rules(problem, space.coordinates, len(space.rule.nodes) // 2)
        coarser = replace(space, rule=rule, finer_rule=finer)
        if len(rule.nodes) == len(space.rule.nodes) or not _trial(problem, coarser)[1] <= 10 * _GOOD_ENOUGH:
            break
        space = coarser
    return space


def _rules(problem: Problem, coordinates: Coordinates, most_nodes: int) -> tuple[Rule, Rule]:
    if coordinates.features:
        along = min(most_nodes // (2 * _RADII), _NODES_ALONG_A_FEATURE**coordinates.count)
        (rule, finer), rest = sparse_rules(np.ones(coordinates.count), along), problem.k - coordinates.count
        return with_radius(rule, rest, _RADII), with_radius(finer, rest, _RADII + 1)
    # An axis costs one level more for each factor of ten by which g and f vary less along it. Where b or σ varies,
    # X carries the variation from one axis to another.
    shares = coordinates.slopes / coordinates.slopes.max() if coordinates.slopes.any() else np.ones(problem.k)
    least = 1e-15 if problem.has_constant_coefficients else 0.1
    return sparse_rules(1 - np.round(2 * np.log10(np.maximum(shares, least))) / 2, most_nodes)


def _trial(problem: Problem, space: Space) -> tuple[float, float, Design, list[Array]]:
    """The error of the fits and the floor, as shares of the spread of Y, and the residuals as far as the run got."""
    steps = math.ceil(min(max(_STEPS, 2 * problem.largest_slope * problem.horizon), _MOST_STEPS))
    run, fits, residuals = CubatureRun(problem, IMPLICIT_EULER, stable_steps(problem, steps), space), [], []
    with suppress(Explosion, NoUniqueRootError):
        for current in march(run):
            fits.append(run.design.fit(current.continuation))
            residuals.append(current.continuation - fits[-1](current.x))
            if current.index == 1:
                break
    spread = max(fit.spread for fit in fits) or 1.0
    return sum(fit.error for fit in fits) / spread, run.floor.total / spread, run.design, residuals


def _next_degrees(monomials: Monomials) -> list[Monomial]:
    """Two, since symmetry can make every other one useless."""
    count, degree = monomials.variables, min(monomials.degree + 2, _MOST_DEGREE_IN_FEATURES)
    return by_total_degree(count, math.comb(count + degree, count)).members[monomials.size :]


def _most_useful(design: Design, residuals: list[Array], room: int) -> list[Monomial]:
    """Of the polynomials just outside the basis, those that explain most of the residuals, with their divisors."""
    fit = design.least_squares
    members, count = set(fit.monomials.members), fit.monomials.variables
    known = set(members)
    for _ in range(2):
        nearby = {tuple(sorted((*member, j))) for member in known for j in range(count)} - known
        known |= {member for member in nearby if _divisors(member) <= known}
    for j, top in enumerate(fit.monomials.exponents.max(axis=0).tolist()):
        known |= {(j,) * power for power in range(top, top + 7)}
    candidates = Monomials(sorted(member for member in known if len(member) <= _MOST_DEGREE))
    weighted, scores = fit.weights[:, None] * np.hstack(residuals)[: len(fit.weights)], 0.0
    for rows in np.array_split(np.arange(len(weighted)), len(weighted) // 256):
        scores += hermite_design(np.ascontiguousarray(fit.standard[rows].T), candidates) @ weighted[rows]
    new = [row for row, member in enumerate(candidates.members) if member not in members]
    if not new:
        return []
    squares = np.square(scores).sum(axis=1)[new]
    wanted = max(int((squares > _STANDS_OUT * np.median(squares)).sum()), len(members) // 4, 6)
    added: set[Monomial] = set()
    for place in np.argsort(-squares)[:wanted].tolist():
        needed = waiting = {candidates.members[new[place]]}
        while waiting := {divisor for member in waiting for divisor in _divisors(member)} - members:
            needed = needed | waiting
        if len(added | needed) <= min(room, len(members) + 8):
            added |= needed
    return sorted(added)


def _divisors(member: Monomial) -> set[Monomial]:
    return {member[: (i := member.index(j))] + member[i + 1 :] for j in set(member)}
