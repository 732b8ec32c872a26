"""Evaluate a sum of Hermite polynomials at many points. Most of a step's time is spent here.

The basis is arranged as a tree, in which a product's parent is the product without its last variable: H_2(x0) H_1(x3)
is a child of H_2(x0). Horner's rule on that tree costs one multiplication for each function, whatever its degree.
"""

import math
from collections import Counter
from functools import lru_cache

import numpy as np

from harness.arrays import Array
from harness.solving.compiler.runner import compiled
from harness.solving.regression.projections.monomials import Monomials

# Points that go through the basis together: enough to fill the vector units, and few enough for the first cache.
_BLOCK = 128
# Standard deviations beyond which a variable is held, so that no power of it overflows.
_FARTHEST = 30.0
# What the tree says of a function: its row of coefficients, its number of factors, and the variable and the degree
# of its last factor.
_ROW, _DEPTH, _VARIABLE, _DEGREE, _HAS_CHILDREN, _FIELDS = range(6)


def hermite_sum(monomials: Monomials, coefficients: Array, standard: Array) -> Array:
    """Σ_k coefficients[k] · H_k, of shape (points, columns), at standardised variables (points, variables)."""
    return _horner(_tree(monomials), np.ascontiguousarray(coefficients), np.ascontiguousarray(standard))


@lru_cache(maxsize=64)
def _tree(monomials: Monomials) -> Array:
    """A row of fields for each function but the constant, ordered so that children come just before their parent."""
    row_of = {}
    for row, member in enumerate(monomials.members):
        if member:
            factors = tuple(Counter(member).items())  # pairs (variable, degree)
            row_of[factors] = row
    parents = {factors[:-1] for factors in row_of}
    nodes = []
    for factors in sorted(row_of, reverse=True):
        variable, degree = factors[-1]
        nodes.append((row_of[factors], len(factors), variable, degree, factors in parents))
    return np.array(nodes, dtype=np.int64).reshape(-1, _FIELDS)


@compiled
def _horner(tree: Array, coefficients: Array, standard: Array) -> Array:
    """The sum at every point for every column of coefficients, a block of points at a time."""
    points, variables = standard.shape
    columns = coefficients.shape[1]
    degree = 1
    if len(tree):
        degree = tree[:, _DEGREE].max()
    out = np.empty((points, columns))
    hermite = np.ones((variables, degree + 1, _BLOCK))
    sums = np.zeros((variables + 1, _BLOCK))
    for first in range(0, points, _BLOCK):
        count = min(_BLOCK, points - first)
        _tabulate_hermite(standard[first : first + count], hermite)
        for column in range(columns):
            _sum_over_tree(tree, coefficients, column, hermite, sums)
            for p in range(count):
                out[first + p, column] = sums[0, p]
    return out


@compiled
def _tabulate_hermite(standard: Array, hermite: Array) -> None:
    """Set hermite[j, k, p] = H_k(u) for variable j at point p, by H_k = u H_{k−1} / √k − √(1 − 1/k) H_{k−2}."""
    for j in range(standard.shape[1]):
        for p in range(len(standard)):
            hermite[j, 1, p] = min(max(standard[p, j], -_FARTHEST), _FARTHEST)
        for k in range(2, hermite.shape[1]):
            a = 1 / math.sqrt(k)
            b = math.sqrt(1 - 1 / k)
            for p in range(_BLOCK):
                hermite[j, k, p] = a * hermite[j, 1, p] * hermite[j, k - 1, p] - b * hermite[j, k - 2, p]


@compiled
def _sum_over_tree(tree: Array, coefficients: Array, column: int, hermite: Array, sums: Array) -> None:
    """Leave in sums[0] the value of one column's polynomial at a block of points.

    A function gives its parent its last factor times (its coefficient + what its own children gave it). sums[depth]
    collects what is given to the function at that depth, and is cleared when that function has passed it on.
    """
    sums[0] = coefficients[0, column]
    for node in range(len(tree)):
        depth = tree[node, _DEPTH]
        variable = tree[node, _VARIABLE]
        degree = tree[node, _DEGREE]
        coefficient = coefficients[tree[node, _ROW], column]
        if tree[node, _HAS_CHILDREN]:
            for p in range(_BLOCK):
                sums[depth - 1, p] += hermite[variable, degree, p] * (coefficient + sums[depth, p])
                sums[depth, p] = 0.0
        else:
            for p in range(_BLOCK):
                sums[depth - 1, p] += hermite[variable, degree, p] * coefficient
