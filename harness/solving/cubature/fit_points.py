"""The points at which a step is taken, and the polynomial through its results."""

import math
from dataclasses import dataclass

import numpy as np

from harness.arrays import Array
from harness.errors import InputError
from harness.solving.cubature.coordinates import Coordinates
from harness.solving.cubature.evaluation import hermite_sum
from harness.solving.cubature.least_squares import LeastSquares, on_normal_law, point_count, root_mean_square
from harness.solving.regression.projections.monomials import Monomials

# How many states of simulated paths go along without being fitted. They show what the fitted points have missed.
PROBES = 128
# For features: the share of the points that is pushed beyond each side of the sample, and by how many deviations.
_PUSHED_SHARE = 0.125
_PUSH = 5.0
_PUSHED_WEIGHT = 0.25  # of a pushed state before the tail decays, where a state of the sample has 1
# A value is trusted if the polynomial's likely error at its point is under this share of the spread of the values,
# or under this share of its own distance from their mean.
_TRUSTED = 0.3
_TRUSTED_FAR_OUT = 0.03
# The polynomial is wild far out, so it is held within the trusted values' range and this share of it on each side.
_OVERSHOOT = 0.25
_ROUNDING = 1e-9


class FitPoints:
    """The points `x` at one time, placed where a `sample` of X is. The last `PROBES` of them are not fitted."""

    def __init__(self, coordinates: Coordinates, monomials: Monomials, seed: int, t: float, sample: Array) -> None:
        self.coordinates = coordinates
        self.t = t
        variables = coordinates.of(t, sample)
        if not np.isfinite(variables).all():
            raise InputError(f"the features are not finite on every path at t = {t:.4g}.")
        self.centre = variables.mean(axis=0)
        spread = variables.std(axis=0)
        varies = spread > _ROUNDING * np.abs(self.centre)
        self.scale = np.divide(1, spread, out=np.zeros_like(spread), where=varies)

        for_fitting, for_probing = np.array_split(sample, 2)
        probe_rows, multiplicities = _thinned(self._standardised(for_probing), PROBES)
        self.probe_weights = multiplicities / multiplicities.sum()
        if coordinates.features:
            # No state can be found from its features, so the points must come from the sample.
            count = min(point_count(monomials), len(for_fitting))
            fitted, weights = self._from_sample(for_fitting, count)
            self.least_squares = LeastSquares(monomials, self._standardised(fitted), weights)
        else:
            self.least_squares = on_normal_law(monomials, seed)
            fitted = coordinates.states(self.least_squares.standard * (spread * varies), sample)
        self.x = np.concatenate([fitted, for_probing[probe_rows]])

    def _standardised(self, x: Array) -> Array:
        """The variables at these states, in standard deviations from their mean on the sample."""
        return (self.coordinates.of(self.t, x) - self.centre) * self.scale

    def _from_sample(self, sample: Array, count: int) -> tuple[Array, Array]:
        """Points and their weights: `count` states of the sample, and some beyond its tails."""
        standard = self._standardised(sample)
        rows, multiplicities = _thinned(standard, count)
        per_tail = int(_PUSHED_SHARE * count / standard.shape[1])
        pushed, pushed_weights = self._beyond_tails(sample, standard, per_tail)
        weights = np.concatenate([multiplicities, pushed_weights])
        return np.concatenate([sample[rows], pushed]), weights / weights.sum()

    def _beyond_tails(self, sample: Array, standard: Array, per_tail: int) -> tuple[Array, Array]:
        """Extra points to fit, and their weights: the `per_tail` outermost states of each tail, pushed further out.

        The outcomes of a step land beyond the sample, so the fit must hold there too. A point's weight falls as the
        density is taken to, like exp(−distance pushed / the decay length of its tail). `standard` holds the
        standardised features of the `sample`, and all distances are in those units.
        """
        outermost, decay_lengths = _tails(standard, per_tail)

        # Each goes straight away from the centre, and the outermost go furthest.
        radii = np.linalg.norm(standard[outermost], axis=1)
        distances = np.linspace(_PUSH, 0, len(outermost), endpoint=False)
        moves = standard[outermost] * (distances / radii.clip(1))[:, None]
        changes_of_features = moves / np.where(self.scale, self.scale, np.inf)
        pushed = self.coordinates.moved(self.t, sample[outermost], changes_of_features)

        # The move is right only to first order. A state that went inwards, or much too far, is dropped.
        gained = np.linalg.norm(self._standardised(pushed), axis=1) - radii
        is_useful = (gained > 0) & (gained < 2 * _PUSH)
        weights = _PUSHED_WEIGHT * np.exp(-gained[is_useful] / decay_lengths[is_useful])
        return pushed[is_useful], weights

    def fit(self, values: Array, known_error: float = 0.0) -> "Fit":
        """The polynomial through `values`, which has a row for each point, with its error out of sample.

        `known_error` is the share of their spread by which the values may already be off.
        """
        weights = self.least_squares.weights
        fitted = len(weights)
        # If u is a function of the features F, then Z = c(F) ∇F σ is not: it is c that is fitted.
        is_z = values.shape[2:] == (self.coordinates.brownian_dimension,)
        along_features = is_z and self.coordinates.features is not None
        targets = values
        if along_features:
            directions = self.coordinates.directions(self.t, self.x)
            targets = values @ np.linalg.pinv(directions)

        table = targets.reshape(len(values), -1)[:fitted]
        coefficients, left_out = self.least_squares(table)
        spread = np.sqrt(weights @ (table - weights @ table) ** 2)
        left_out_error = np.sqrt(weights @ (table - left_out) ** 2)
        bounds = _bounds(table, weights, spread, np.maximum(left_out_error, known_error * spread))
        fit = Fit(self, coefficients, bounds, targets.shape[1:], along_features)

        # Two measures out of sample: leaving out each fitted point in turn, and the probes.
        misses = (left_out.clip(*bounds) - table).reshape(fitted, *targets.shape[1:])
        if along_features:
            misses = misses @ directions[:fitted]
        probe_misses = fit(self.x[-PROBES:]) - values[-PROBES:]
        fit.error = max(root_mean_square(misses, weights), root_mean_square(probe_misses, self.probe_weights))
        fit.spread = float(np.linalg.norm(spread))
        return fit


def _tails(standard: Array, per_tail: int) -> tuple[Array, Array]:
    """The rows of the `per_tail` lowest and highest values in each column, and for each the decay length of its tail.

    The outermost row of every tail comes first, then the next of every tail, and so on. The decay length is the mean
    distance of a tail's values beyond its innermost one, which estimates the scale of an exponential tail.
    """
    sides = np.hstack([standard, -standard])  # so that every tail is the lower one of a column
    rows = np.argsort(sides, axis=0)[:per_tail]  # (per_tail, tails)
    values = np.sort(sides, axis=0)[:per_tail]
    innermost = values[-1]
    decay_length_by_tail = (innermost - values).mean(axis=0).clip(_ROUNDING)
    return rows.ravel(), np.tile(decay_length_by_tail, per_tail)


def _thinned(standard: Array, count: int) -> tuple[Array, Array]:
    """`count` rows of a sample, and how many rows each stands for: all the outermost, and ever fewer further in.

    The rows are sorted from the outside in and cut into groups that grow in size, and each group sends its middle one.
    """
    outside_in = np.argsort(-(standard**2).sum(axis=1))
    skipped_so_far = np.rint((len(outside_in) - count) * np.linspace(0, 1, count + 1) ** 3).astype(int)
    edges = np.arange(count + 1) + skipped_so_far
    middles = (edges[:-1] + edges[1:]) // 2
    return outside_in[middles], np.diff(edges)


def _bounds(table: Array, weights: Array, spread: Array, error: Array) -> tuple[Array, Array]:
    """The least and greatest value that the fit of each column may take: a little beyond the values that are trusted.

    Far out, a value may be mostly the error of the polynomial of the step before. If such values set the bounds, that
    error would grow from step to step. `spread` and `error` are each column's, in the weighted mean square.
    """
    # Least squares spreads the weighted error evenly, so it is largest where the weight is least.
    likely_error = error / np.sqrt(len(weights) * weights)[:, None]
    distance_from_mean = np.abs(table - weights @ table)
    trusted = likely_error <= np.maximum(_TRUSTED * spread, _TRUSTED_FAR_OUT * distance_from_mean)
    trusted |= (weights >= np.median(weights))[:, None]  # the heavier half always is
    low = table.min(axis=0, where=trusted, initial=np.inf)
    high = table.max(axis=0, where=trusted, initial=-np.inf)
    margin = _OVERSHOOT * (high - low)
    return low - margin, high + margin


@dataclass
class Fit:
    """A function of x: a polynomial in the variables, held within `bounds`, whose values have this `shape`.

    `error` is its root mean square distance from what was fitted, out of sample, and `spread` is the standard
    deviation of that.
    """

    points: FitPoints
    coefficients: Array
    bounds: tuple[Array, Array]
    shape: tuple[int, ...]
    along_features: bool
    error: float = 0.0
    spread: float = 0.0

    def __call__(self, x: Array) -> Array:
        return self.carried(self.points.t, x, 0.0)

    def carried(self, t: float, x: Array, velocity: Array | float) -> Array:
        """The value where states at time t would be at the fit's own time, if their variables had that velocity."""
        points = self.points
        leading_shape = x.shape[:-1]
        centre_at_t = points.centre - velocity * (points.t - t)
        standard = (points.coordinates.of(t, x) - centre_at_t) * points.scale
        standard = standard.reshape(math.prod(leading_shape), -1)

        values = hermite_sum(points.least_squares.monomials, self.coefficients, standard)
        values = values.clip(*self.bounds, out=values).reshape(*leading_shape, *self.shape)
        if self.along_features:
            return values @ points.coordinates.directions(t, x)
        return values
