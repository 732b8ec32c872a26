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

# Up to the first `inflation` a fit keeps about eight digits. Past each limit its residual is fitted once more, and past
# the last that would no longer converge quickly.
_LIMITS = (1e8, 1e11, 1e13)
_NEARLY_DEPENDENT = 1e7


class PolynomialProjection:
    """The basis is plain powers of the standardised variables, whose Gram matrix repeats itself and so is cheap, or
    Chebyshev's polynomials on the sample's range, which stay apart at high degrees.

    The variables are the columns of one or two `parts`. If it `may_drop`, functions that nearly depend on earlier
    ones are left out. `rank` and `condition` are set by the first fit.
    """

    def __init__(
        self, parts: Sequence[Array], training: int, monomials: Monomials, chebyshev: bool, may_drop: bool = False
    ) -> None:
        self._parts, self._monomials, self._chebyshev, self._may_drop = parts, monomials, chebyshev, may_drop
        self._training, self.rank, self.condition = training, monomials.size, 1.0
        self._refinements = 0
        self.squares: float | None = None
        self._root: Array | None = None  # of the inverse Gram matrix
        # Any centre and scale span the same space, so those of the first block will do.
        self._standard = self._frame = self._joined([_mean_and_scale(part[: min(training, BLOCK)]) for part in parts])
        if chebyshev:
            low, high = self._joined([extremes(part[:training]) for part in parts])
            varies = high - low > 1e-14 * np.maximum(high, -low)
            self._frame = np.array([(low + high) / 2, 2 / np.where(varies, high - low, np.inf)])

    def _joined(self, frames: list[Array]) -> Array:
        return np.ascontiguousarray(np.concatenate(frames, axis=1)[:, : self._monomials.variables])

    def fit(self, values: Array, out: Array, before: Sequence[Call] = ()) -> Array:
        calls = [self._call(fitted_values, self._parts, out, self._refined_coefficients(values, before))]
        if out.ndim == 2:  # a Z is not watched for explosions
            calls.append(Call(sum_of_squares, (out,), (out.shape[1],), 1))
        totals = run(calls, len(out))
        self.squares = float(totals[0]) if len(totals) else None
        return out

    def function(self, values: Array) -> Callable[[Sequence[Array], Array], object]:
        """The fit of `values`, to be written out at other variables. The projection lets go of its sample."""
        coefficients, self._parts = self._refined_coefficients(values, ()), ()
        return lambda parts, out: run([self._call(fitted_values, parts, out, coefficients)], len(out))

    def _refined_coefficients(self, values: Array, before: Sequence[Call]) -> Array:
        coefficients = self._coefficients(values, before)
        for _ in range(self._refinements):
            residual = np.empty_like(values)
            run([self._call(fitted_values, self._parts, residual, coefficients)], len(values))
            coefficients += self._coefficients(np.subtract(values, residual, out=residual), ())
        return coefficients

    def _call(
        self, kernel: Any, parts: Sequence[Array], values: Array, last: Array, tiles: int = 0, sums: int = 0
    ) -> Call:
        monomials, parts = self._monomials, (parts[0], parts[-1])
        sizes = (parts[0].shape[1], parts[1].shape[1], monomials.variables, monomials.size, values.size // len(values))
        numbers = (*sizes, self._training, self._chebyshev, tiles)
        return Call(kernel, (*parts, values), numbers, sums, (self._frame, monomials.recipe.view(float), last))

    def _coefficients(self, values: Array, before: Sequence[Call]) -> Array:
        """The first pass also sums the Gram matrix."""
        monomials, columns = self._monomials, values.size // len(values)
        tiles, places = monomials.all_pairs if self._chebyshev else monomials.distinct_pairs
        count = len(tiles) if self._root is None else 0
        weighted = (columns + 1) * padded(monomials.size)
        sums = weighted + 12 * count
        call = self._call(weighted_sums, self._parts, values, tiles.view(float), count, sums)
        totals = run([*before, call], len(values), block_for(sums))[-sums:]
        if self._root is None:
            self._root = self._factorised(totals[weighted:][places])
        return totals[:weighted].reshape(columns + 1, -1)[:, : monomials.size] @ self._root @ self._root.T

    def _factorised(self, gram: Array) -> Array:
        lower, root, self.rank = factorise(gram, _NEARLY_DEPENDENT if self._may_drop else np.inf)
        self._refinements = int(np.searchsorted(_LIMITS, inflation(gram, root)))  # NaN sorts last
        most = len(_LIMITS) - 1 if self._chebyshev else 0
        if self._refinements > most or not (self.rank == len(gram) or (self._may_drop and np.isfinite(gram).all())):
            raise IllConditioned
        if self._chebyshev:
            (mean, scale), (middle, unit) = self._standard, self._frame
            usable = scale * unit > 0
            stretch = np.where(usable, scale, 1) / np.where(usable, unit, 1)
            lower = to_hermite(self._monomials.exponents, stretch, (middle - mean) * scale, True) @ lower
        elif self._monomials.degree > 1:
            lower = _powers_to_hermite(self._monomials) @ lower
        self.condition = condition_of_lower_triangle(lower)
        return root


@lru_cache(maxsize=8)
def _powers_to_hermite(monomials: Monomials) -> Array:
    return to_hermite(monomials.exponents, np.ones(monomials.variables), np.zeros(monomials.variables), False)


@compiled
def _mean_and_scale(sample: Array) -> Array:
    """For each column. The scale is 0 for a constant, whose spread is only rounding."""
    rows, width = sample.shape
    totals, squares, frame = np.zeros(width), np.zeros(width), np.zeros((2, width))
    for i in range(rows):
        for j in range(width):
            offset = sample[i, j] - sample[0, j]
            totals[j] += offset
            squares[j] += offset * offset
    for j in range(width):
        spread = np.sqrt(squares[j] / rows - (totals[j] / rows) ** 2)
        frame[0, j] = sample[0, j] + totals[j] / rows
        frame[1, j] = 1 / spread if spread > 1e-14 * abs(frame[0, j]) else 0.0
    return frame


def extremes(sample: Array) -> Array:
    """The least and the greatest of each column."""
    # NumPy is quick only along long rows, so most of the paths are first laid side by side.
    whole, width = len(sample) // 64 * 64, sample.shape[1]
    if whole:
        wide = sample[:whole].reshape(-1, 64 * width)
        sample = np.vstack([wide.min(axis=0).reshape(-1, width), wide.max(axis=0).reshape(-1, width), sample[whole:]])
    return np.array([sample.min(axis=0), sample.max(axis=0)])
