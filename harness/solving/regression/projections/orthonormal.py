"""The projection of last resort, on polynomials made orthonormal on the sample by Arnoldi's process.

It holds its design matrix in memory, and stays accurate at any degree and with variables that depend on each other.
"""

import math
from collections.abc import Sequence

import numpy as np

from harness.arrays import Array
from harness.solving.compiler.runner import Call, run
from harness.solving.regression.projections.monomials import Monomials
from harness.solving.regression.projections.polynomials import ROUNDING

# A function depends on the earlier ones if under this share of its length is orthogonal to them.
_DEPENDENT = 1e-10


class OrthonormalProjection:
    """The projection on the `monomials`. It is fitted on the first `training` rows, and evaluated on all."""

    squares = None

    def __init__(self, variables: Array, training: int, monomials: Monomials) -> None:
        self._training = training
        sample = variables[:training]
        spread = sample.std(axis=0)
        # Rounding gives a constant variable a tiny spread, which must not be blown up into a regressor.
        is_constant = np.ptp(sample, axis=0) <= ROUNDING * np.abs(sample).max(axis=0)
        spread[is_constant] = np.inf
        standard = np.ascontiguousarray(((variables - sample.mean(axis=0)) / spread).T)

        self._basis = _orthonormal_basis(standard, training, monomials.recipe)
        self.rank = len(self._basis)
        design = hermite_design(standard[:, :training], monomials)
        self.condition = float(np.linalg.cond(self._basis[:, :training] @ design.T))

    def fit(self, values: Array, out: Array, before: Sequence[Call] = ()) -> Array:
        """Write Σ_k ⟨q_k, values⟩ q_k into `out`, for the orthonormal functions q_k."""
        if before:
            run(before, len(values))
        columns = values.reshape(len(values), -1)
        coefficients = self._basis[:, : self._training] @ columns[: self._training]
        np.matmul(self._basis.T, coefficients, out=out.reshape(len(out), -1))
        return out


def hermite_design(standard: Array, monomials: Monomials) -> Array:
    """The products of orthonormal Hermite polynomials, (functions, points), from the variables (variables, points).

    Each follows from two earlier ones by H_k(u) = (u H_{k−1}(u) − √(k − 1) H_{k−2}(u)) / √k in its last variable u.
    """
    design = np.empty((monomials.size, standard.shape[1]))
    design[0] = 1
    for row, member, recipe in zip(design[1:], monomials.members[1:], monomials.recipe, strict=True):
        variable, one_less, two_less = recipe
        degree = member.count(variable)
        np.multiply(standard[variable], design[one_less], out=row)
        if degree > 1:
            row -= math.sqrt(degree - 1) * design[two_less]
            row *= 1 / math.sqrt(degree)
    return design


def _orthonormal_basis(standard: Array, training: int, recipe: Array) -> Array:
    """Polynomials that are orthonormal on the first `training` points, as an array (functions, points).

    Each is a variable times an earlier one, made orthogonal to all before it by Gram and Schmidt's process. High powers
    are never formed, which is why it stays accurate. One that depends on the earlier ones is left out.
    """
    basis = np.zeros((len(recipe) + 1, standard.shape[1]))
    basis[0] = 1 / math.sqrt(training)
    independent = [0]
    for k, (variable, one_less, _) in enumerate(recipe, start=1):
        row = standard[variable] * basis[one_less]
        length_before = np.linalg.norm(row[:training])
        for _ in range(2):  # a second pass removes what rounding left of the first
            overlaps = basis[:k, :training] @ row[:training]
            row -= overlaps @ basis[:k]
        length = np.linalg.norm(row[:training])
        if length > _DEPENDENT * length_before:
            basis[k] = row / length
            independent.append(k)
    if len(independent) == len(basis):
        return basis  # without a copy
    return basis[independent]
