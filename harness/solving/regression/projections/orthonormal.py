"""The projection of last resort, on polynomials made orthonormal on the sample by Arnoldi's process.

It holds its design matrix in memory, and stays accurate at any degree and with variables that depend on each other.
"""

import math
from collections.abc import Sequence

import numpy as np

from harness.arrays import Array
from harness.solving.compiler.runner import Call, run
from harness.solving.regression.projections.monomials import Monomials

_DEPENDENT = 1e-10


class OrthonormalProjection:
    """It is fitted on the first `training` rows and evaluated on all rows, so further rows are out of sample."""

    squares = None

    def __init__(self, variables: Array, training: int, monomials: Monomials) -> None:
        self._training = training
        sample = variables[:training]
        spread = sample.std(axis=0)
        # Rounding gives a constant variable a tiny spread, which must not be blown up into a regressor.
        spread[np.ptp(sample, axis=0) <= 1e-14 * np.abs(sample).max(axis=0)] = np.inf
        standard = np.ascontiguousarray(((variables - sample.mean(axis=0)) / spread).T)
        self._basis = _orthonormal_basis(standard, training, monomials.recipe)
        self.rank = len(self._basis)
        design = hermite_design(standard[:, :training], monomials)
        self.condition = float(np.linalg.cond(self._basis[:, :training] @ design.T))

    def fit(self, values: Array, out: Array, before: Sequence[Call] = ()) -> Array:
        if before:
            run(before, len(values))
        moments = self._basis[:, : self._training] @ values.reshape(len(values), -1)[: self._training]
        np.matmul(self._basis.T, moments, out=out.reshape(len(out), -1))
        return out


def hermite_design(standard: Array, monomials: Monomials) -> Array:
    """A row for each orthonormal Hermite product, from a row for each standardised variable."""
    design = np.empty((monomials.size, standard.shape[1]))
    design[0] = 1
    for row, member, (variable, lower, lowest) in zip(design[1:], monomials.members[1:], monomials.recipe, strict=True):
        degree = member.count(variable)
        np.multiply(standard[variable], design[lower], out=row)
        if degree > 1:
            row -= math.sqrt(degree - 1) * design[lowest]
            row *= 1 / math.sqrt(degree)
    return design


def _orthonormal_basis(standard: Array, training: int, recipe: Array) -> Array:
    """Functions that depend on earlier ones, on this sample, are left out."""
    basis = np.zeros((len(recipe) + 1, standard.shape[1]))
    basis[0] = 1 / math.sqrt(training)
    kept = [0]
    for k, (variable, lower, _) in enumerate(recipe, start=1):
        row = standard[variable] * basis[lower]
        before = np.linalg.norm(row[:training])
        for _ in range(2):  # a second pass removes what rounding left of the first
            row -= (basis[:k, :training] @ row[:training]) @ basis[:k]
        after = np.linalg.norm(row[:training])
        if after > _DEPENDENT * before:
            basis[k] = row / after
            kept.append(k)
    return basis if len(kept) == len(basis) else basis[kept]
