"""Choose the rule and the basis for a problem, by short runs of implicit Euler on a basis that grows.

The choice decides only how low the floor will be. Every run measures its own.
"""

import math
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from harness.arrays import Array
from harness.errors import NoUniqueRootError
from harness.model.problems.forward import accurate_forward
from harness.model.problems.problem import Problem
from harness.solving.backward import march
from harness.solving.cubature.coordinates import Coordinates, stable_steps
from harness.solving.cubature.least_squares import LeastSquares
from harness.solving.cubature.rules import sparse_rules, with_radius
from harness.solving.cubature.run import CubatureRun, Space
from harness.solving.cubature.schemes import IMPLICIT_EULER
from harness.solving.explosions import Explosion
from harness.solving.grid.quadrature import Rule
from harness.solving.regression.projections.monomials import Monomial, Monomials, by_total_degree
from harness.solving.regression.projections.orthonormal import hermite_design

_FEWEST_STEPS = 4
_MOST_STEPS = 16
_MOST_ROUNDS = 16
# Of the spread of Y: a fit this good is far below the time error of any level that `rates` runs.
_GOOD_ENOUGH = 1e-5
# A larger basis is taken if it leaves this share of the error. The search ends after so many rounds without that.
_GAIN = 0.85
_PATIENCE = 3
_DEAR_STEP = 0.03  # nominal seconds
_MOST_DEGREE = 48
_MOST_DEGREE_IN_FEATURES = 12  # their sample has short tails
# A candidate's score stands out from the noise of the sample at this many times the median score.
_STANDS_OUT = 10
_POINTS_AT_ONCE = 256  # when candidates are scored, to bound the memory of their design matrix
_NODES_ALONG_A_FEATURE = 6
_RADII = 3


class _Trial(NamedTuple):
    """What a short run showed. The two errors are shares of the spread of Y."""

    fit_error: float
    floor: float
    least_squares: LeastSquares
    residuals: list[Array]  # of the fit of Y, at each time that the run reached


@lru_cache(maxsize=8)
def choose_space(problem: Problem, most_functions: int, most_nodes: int, seed: int) -> Space:
    """Start from the quadratics, and add polynomials until the fit is good enough, stops improving, or has no room."""
    coordinates = Coordinates(problem)
    variables = coordinates.count
    quadratics = math.comb(variables + 2, 2)
    first_size = min(quadratics, max(most_functions, variables + 1))
    rule, finer_rule = _rules(problem, coordinates, most_nodes)
    space = Space(coordinates, by_total_degree(variables, first_size), rule, finer_rule, seed)

    best = space
    least_error = math.inf
    rounds_without_gain = 0
    for _ in range(_MOST_ROUNDS):
        trial = _trial(problem, space)
        if trial.fit_error < _GAIN * least_error:
            best = space
            least_error = trial.fit_error
            rounds_without_gain = 0
        else:
            rounds_without_gain += 1
        if least_error < _GOOD_ENOUGH:
            return _with_fewer_nodes(problem, best)

        room = most_functions - space.monomials.size
        if room <= 0 or rounds_without_gain == _PATIENCE or not math.isfinite(trial.fit_error):
            break
        if coordinates.features:
            added = _next_degrees(space.monomials)
        else:
            added = _most_useful(trial, room)
        if not 0 < len(added) <= room:
            break
        space = replace(space, monomials=Monomials(space.monomials.members + added))
    return best


def _with_fewer_nodes(problem: Problem, space: Space) -> Space:
    """Where steps are dear, halve the rule for as long as the floor stays near the error of a good fit."""
    highest_floor = 10 * _GOOD_ENOUGH  # the floor is a sum of several errors
    while space.seconds_per_step(problem, IMPLICIT_EULER) > _DEAR_STEP:
        nodes = len(space.rule.nodes)
        rule, finer_rule = _rules(problem, space.coordinates, nodes // 2)
        if len(rule.nodes) == nodes:  # it is the smallest rule already
            break
        coarser = replace(space, rule=rule, finer_rule=finer_rule)
        is_still_good = _trial(problem, coarser).floor <= highest_floor
        if not is_still_good:
            break
        space = coarser
    return space


def _rules(problem: Problem, coordinates: Coordinates, most_nodes: int) -> tuple[Rule, Rule]:
    """The rule for ΔW within `most_nodes`, and the finer one that shows its error."""
    if not coordinates.features:
        return sparse_rules(_costs_of_axes(problem, coordinates.slopes), most_nodes)
    # An axis for each feature, and one for all the other directions of ΔW, which act only through their length.
    features = coordinates.count
    most_along_features = min(most_nodes // (2 * _RADII), _NODES_ALONG_A_FEATURE**features)
    rule, finer_rule = sparse_rules(np.ones(features), most_along_features)
    others = problem.k - features
    return with_radius(rule, others, _RADII), with_radius(finer_rule, others, _RADII + 1)


def _costs_of_axes(problem: Problem, slopes: Array) -> Array:
    """What a level costs along each axis: 1, and 1 more for each factor of ten by which g and f vary less along it."""
    if not slopes.any():
        return np.ones(problem.k)
    least_share = 1e-15
    if not problem.has_constant_coefficients:
        least_share = 0.1  # X carries the variation from one axis to another
    shares = np.maximum(slopes / slopes.max(), least_share)
    return 1 - np.round(2 * np.log10(shares)) / 2  # to the nearest half


def _trial(problem: Problem, space: Space) -> _Trial:
    """Run implicit Euler on a few steps, back to t_1 or until it fails, and measure the fits of Y."""
    needed_for_f = 2 * problem.largest_slope * problem.horizon  # so that h times the slope of f is at most ½
    steps = math.ceil(min(max(_FEWEST_STEPS, needed_for_f), _MOST_STEPS))
    scheme = IMPLICIT_EULER
    if problem.has_fast_drift:  # on so few steps, the tamed step would leave X far from where it goes
        scheme = scheme.discretised(forward=accurate_forward(problem))
    steps = scheme.time_grid(problem).allowed_steps(stable_steps(problem, steps))
    run = CubatureRun(problem, scheme, steps, space)
    fits = []
    residuals = []
    with suppress(Explosion, NoUniqueRootError):
        for current in march(run):
            fit = run.points.fit(current.continuation)
            fits.append(fit)
            residuals.append(current.continuation - fit(current.x))
            if current.index == 1:  # time 0 has a single point, and no fit
                break
    spread = max(fit.spread for fit in fits) or 1.0
    fit_error = sum(fit.error for fit in fits)
    return _Trial(fit_error / spread, run.floor.total / spread, run.points.least_squares, residuals)


def _next_degrees(monomials: Monomials) -> list[Monomial]:
    """The monomials of the next two total degrees. Two, since symmetry can make every other one useless."""
    variables = monomials.variables
    degree = min(monomials.degree + 2, _MOST_DEGREE_IN_FEATURES)
    larger = by_total_degree(variables, math.comb(variables + degree, variables))
    return larger.members[monomials.size :]


def _most_useful(trial: _Trial, room: int) -> list[Monomial]:
    """Of the polynomials just outside the basis, those that explain most of the residuals, with their divisors."""
    members = set(trial.least_squares.monomials.members)
    candidates = _with_neighbours(trial.least_squares.monomials)
    new_rows = [row for row, member in enumerate(candidates.members) if member not in members]
    if not new_rows:
        return []
    scores = _scores(candidates, trial)[new_rows]
    standing_out = int((scores > _STANDS_OUT * np.median(scores)).sum())
    # The basis grows by a quarter at least, so that few rounds are needed, and at most it about doubles.
    wanted = max(standing_out, len(members) // 4, 6)
    most_added = min(room, len(members) + 8)

    added: set[Monomial] = set()
    for place in np.argsort(-scores)[:wanted].tolist():
        needed = _with_missing_divisors(candidates.members[new_rows[place]], members)
        if len(added | needed) <= most_added:
            added |= needed
    return sorted(added)


def _with_neighbours(basis: Monomials) -> Monomials:
    """The basis, the monomials that are up to two degrees beyond it, and six more powers of each single variable."""
    known = set(basis.members)
    for _ in range(2):
        raised = set()
        for member in known:
            raised |= {tuple(sorted((*member, variable))) for variable in range(basis.variables)}
        known |= {member for member in raised - known if _divisors(member) <= known}
    for variable, highest in enumerate(basis.exponents.max(axis=0).tolist()):
        known |= {(variable,) * power for power in range(highest, highest + 7)}
    return Monomials(sorted(member for member in known if len(member) <= _MOST_DEGREE))


def _scores(candidates: Monomials, trial: _Trial) -> Array:
    """How much of the residuals each candidate explains: its squared inner products with them, summed over time."""
    fit = trial.least_squares
    fitted = len(fit.weights)
    weighted_residuals = fit.weights[:, None] * np.hstack(trial.residuals)[:fitted]
    products = np.zeros((candidates.size, weighted_residuals.shape[1]))
    for rows in np.array_split(np.arange(fitted), fitted // _POINTS_AT_ONCE):
        design = hermite_design(np.ascontiguousarray(fit.standard[rows].T), candidates)
        products += design @ weighted_residuals[rows]
    return np.square(products).sum(axis=1)


def _with_missing_divisors(monomial: Monomial, members: set[Monomial]) -> set[Monomial]:
    """The monomial, and all its divisors of any degree that are not among the `members`."""
    needed = set()
    layer = {monomial}
    while layer:
        needed |= layer
        lower = set()
        for member in layer:
            lower |= _divisors(member)
        layer = lower - members
    return needed


def _divisors(member: Monomial) -> set[Monomial]:
    """The monomials that are one degree lower and divide this one."""
    return {member[:i] + member[i + 1 :] for i in range(len(member))}
