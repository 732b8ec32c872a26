"""The projection on any set of polynomials in any number of variables, by normal equations summed strip by strip."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.solving.compiler.runner import BLOCK, Call, block_for, compiled, run
from harness.solving.regression.projections.gram import (
    IllConditioned,
    condition_of_lower_triangle,
    factorise,
    inflation,
    to_hermite,
)
from harness.solving.regression.projections.monomials import Monomials
from harness.solving.regression.projections.strips import fitted_values, padded, sum_of_squares, weighted_sums
from harness.solving.regression.projections.tiling import SUMS_PER_TILE

# Up to the first `inflation` a fit keeps about eight digits. Past each limit its residual is fitted once more, and past
# the last that would no longer converge quickly.
_INFLATION_LIMITS = (1e8, 1e11, 1e13)
# A function that adds this much to the inflation nearly depends on the earlier ones.
_NEARLY_DEPENDENT = 1e7
# A variable whose spread is under this share of its size is a constant, up to rounding.
ROUNDING = 1e-14
_PATHS_SIDE_BY_SIDE = 64


class PolynomialProjection:
    """The projection on the `monomials` of the variables, which are the columns of one or two `parts`.

    It computes in plain powers of the standardised variables, whose Gram matrix repeats itself and so is cheap, or in
    Chebyshev's polynomials on the sample's range, which stay apart at high degrees. If it `may_drop`, functions that
    nearly depend on earlier ones are left out. `rank` and `condition` are set by the first fit.

    Only the first `training` rows decide the coefficients. The fit is evaluated on all rows.
    """

    def __init__(
        self, parts: Sequence[Array], training: int, monomials: Monomials, chebyshev: bool, may_drop: bool = False
    ) -> None:
        self._parts = parts
        self._training = training
        self._monomials = monomials
        self._chebyshev = chebyshev
        self._may_drop = may_drop
        self.rank = monomials.size
        self.condition = 1.0
        self.squares: float | None = None  # Σ fit² of the latest Y, by which explosions are noticed
        self._refinements = 0  # how often a fit's residual is fitted again
        self._root: Array | None = None  # R with R Rᵀ = G⁻¹, once the Gram matrix G is known

        # A frame is a row of centres and a row of scales, for u = (variable − centre) · scale. Any frame spans the
        # same space, so the means and spreads of the first block will do.
        self._standard_frame = self._side_by_side([_mean_and_scale(part[: min(training, BLOCK)]) for part in parts])
        self._frame = self._standard_frame
        if chebyshev:
            self._frame = self._frame_onto_unit_interval()

    def _side_by_side(self, tables: list[Array]) -> Array:
        """Join a table for each part into one with a column for each variable that the basis uses."""
        joined = np.concatenate(tables, axis=1)
        return np.ascontiguousarray(joined[:, : self._monomials.variables])

    def _frame_onto_unit_interval(self) -> Array:
        """The frame that maps the range of each variable onto [−1, 1], and a constant to 0."""
        low, high = self._side_by_side([extremes(part[: self._training]) for part in self._parts])
        varies = high - low > ROUNDING * np.maximum(high, -low)
        length = np.where(varies, high - low, np.inf)
        return np.array([(low + high) / 2, 2 / length])

    def fit(self, values: Array, out: Array, before: Sequence[Call] = ()) -> Array:
        """Write the fit of `values` into `out`, and keep the sum of its `squares` if it is a Y."""
        coefficients = self._refined_coefficients(values, before)
        evaluation = self._call(fitted_values, self._parts, out, coefficients)
        if out.ndim == 2:
            totals = run([evaluation, Call(sum_of_squares, (out,), (out.shape[1],), sums=1)], len(out))
            self.squares = float(totals[0])
        else:  # a Z is not watched for explosions
            run([evaluation], len(out))
            self.squares = None
        return out

    def function(self, values: Array) -> Callable[[Sequence[Array], Array], object]:
        """The fit of `values`, as a function that takes other variables and writes its values there into an array.

        The projection lets go of its sample, so that the function keeps little memory. It can fit nothing more.
        """
        coefficients = self._refined_coefficients(values, ())
        self._parts = ()

        def write(parts: Sequence[Array], out: Array) -> None:
            run([self._call(fitted_values, parts, out, coefficients)], len(out))

        return write

    def _refined_coefficients(self, values: Array, before: Sequence[Call]) -> Array:
        """The coefficients after iterative refinement: fitting the residual wins back digits that rounding lost."""
        coefficients = self._coefficients(values, before)
        for _ in range(self._refinements):
            fitted = np.empty_like(values)
            run([self._call(fitted_values, self._parts, fitted, coefficients)], len(values))
            residual = np.subtract(values, fitted, out=fitted)
            coefficients += self._coefficients(residual, ())
        return coefficients

    def _call(
        self, kernel: Any, parts: Sequence[Array], values: Array, last_array: Array, tiles: int = 0, sums: int = 0
    ) -> Call:
        """A call of `weighted_sums` or `fitted_values`, with the arguments in the order that strips.py lists."""
        monomials = self._monomials
        first_part = parts[0]
        second_part = parts[-1]  # the first again if there is only one, and then it is not read
        columns = values.size // len(values)
        numbers = (
            first_part.shape[1],
            second_part.shape[1],
            monomials.variables,
            monomials.size,
            columns,
            self._training,
            self._chebyshev,
            tiles,
        )
        small = (self._frame, monomials.recipe.view(float), last_array)
        return Call(kernel, (first_part, second_part, values), numbers, sums, small)

    def _coefficients(self, values: Array, before: Sequence[Call]) -> Array:
        """Solve the normal equations G c = Σ function · value, whose sums one pass over the paths gives.

        The result has a row c for each column of `values`. It has a spare one too, since the kernels take columns
        three at a time and may overhang. The calls `before` run in the same pass, ahead of the sums. The first fit
        also sums the Gram matrix G, in small tiles, and factorises it for all later fits.
        """
        monomials = self._monomials
        if self._chebyshev:
            tiling = monomials.all_pairs
        else:  # pairs of plain powers often have the same product, which is summed only once
            tiling = monomials.distinct_pairs
        needs_gram = self._root is None
        tile_count = 0
        if needs_gram:
            tile_count = len(tiling.tiles)

        # The kernel's sums are the padded rows of right sides, and then the tiles of G.
        columns = values.size // len(values)
        rows = columns + 1
        gram_start = rows * padded(monomials.size)
        sums = gram_start + SUMS_PER_TILE * tile_count
        summing = self._call(weighted_sums, self._parts, values, tiling.tiles.view(float), tile_count, sums)
        totals = run([*before, summing], len(values), block_for(sums))[-sums:]  # without those of `before`

        if self._root is None:
            gram = totals[gram_start:][tiling.places]
            self._root = self._factorise(gram)
        right_sides = totals[:gram_start].reshape(rows, -1)[:, : monomials.size]
        return right_sides @ self._root @ self._root.T

    def _factorise(self, gram: Array) -> Array:
        """Return R with R Rᵀ = G⁻¹, and set the rank, the condition number and the number of refinements.

        It raises `IllConditioned` if this basis cannot give an accurate fit.
        """
        if self._may_drop:
            lower, root, self.rank = factorise(gram, _NEARLY_DEPENDENT)
            is_solvable = self.rank == len(gram) or np.isfinite(gram).all()
        else:
            lower, root, self.rank = factorise(gram, np.inf)
            is_solvable = self.rank == len(gram)
        self._refinements = int(np.searchsorted(_INFLATION_LIMITS, inflation(gram, root)))  # NaN sorts last
        most_refinements = 0  # for plain powers, which give way to Chebyshev's polynomials instead
        if self._chebyshev:
            most_refinements = len(_INFLATION_LIMITS) - 1
        if self._refinements > most_refinements or not is_solvable:
            raise IllConditioned
        self.condition = condition_of_lower_triangle(self._in_hermite_basis(lower))
        return root

    def _in_hermite_basis(self, lower: Array) -> Array:
        """Turn Cholesky's factor for this basis into that for the Hermite polynomials of the standardised variables."""
        if self._chebyshev:
            mean, scale = self._standard_frame
            middle, unit = self._frame
            # The standardised variable is stretch · u + offset, where u is the one on [−1, 1].
            varies = scale * unit > 0
            stretch = np.where(varies, scale, 1) / np.where(varies, unit, 1)
            offset = (middle - mean) * scale
            return to_hermite(self._monomials.exponents, stretch, offset, True) @ lower
        if self._monomials.degree > 1:
            return _powers_to_hermite(self._monomials) @ lower
        return lower  # up to degree 1, the powers are the Hermite polynomials


@lru_cache(maxsize=8)
def _powers_to_hermite(monomials: Monomials) -> Array:
    """Row k holds the coefficients of the k-th product of orthonormal Hermite polynomials, in plain powers."""
    return to_hermite(monomials.exponents, np.ones(monomials.variables), np.zeros(monomials.variables), False)


@compiled
def _mean_and_scale(sample: Array) -> Array:
    """A row with the mean of each column, and a row with 1 / its standard deviation, or 0 for a constant."""
    rows, width = sample.shape
    totals = np.zeros(width)
    squares = np.zeros(width)
    for i in range(rows):
        for j in range(width):
            offset = sample[i, j] - sample[0, j]  # measuring from the first row avoids cancellation in the variance
            totals[j] += offset
            squares[j] += offset * offset
    frame = np.zeros((2, width))
    for j in range(width):
        mean_offset = totals[j] / rows
        mean = sample[0, j] + mean_offset
        spread = np.sqrt(squares[j] / rows - mean_offset**2)
        frame[0, j] = mean
        if spread > ROUNDING * abs(mean):
            frame[1, j] = 1 / spread
    return frame


def extremes(sample: Array) -> Array:
    """A row with the least entry of each column, and a row with the greatest."""
    # NumPy is quick only along long rows. So groups of paths are first laid side by side, and reduced to a few rows.
    width = sample.shape[1]
    grouped = len(sample) // _PATHS_SIDE_BY_SIDE * _PATHS_SIDE_BY_SIDE
    if grouped:
        wide = sample[:grouped].reshape(-1, _PATHS_SIDE_BY_SIDE * width)
        lows = wide.min(axis=0).reshape(-1, width)
        highs = wide.max(axis=0).reshape(-1, width)
        sample = np.vstack([lows, highs, sample[grouped:]])
    return np.array([sample.min(axis=0), sample.max(axis=0)])
