"""Evaluate a sum of Hermite polynomials at many points. Most of a step's time is spent here."""

import math
from functools import lru_cache

import numpy as np

from harness.arrays import Array
from harness.solving.compiler.runner import compiled
from harness.solving.regression.projections.monomials import Monomials

# Points that go through the basis together: enough to fill the vector units, and few enough for the first cache.
_BLOCK = 128
# Standard deviations beyond which a variable is held, so that no power of it overflows.
_FARTHEST = 30.0


def hermite_sum(monomials: Monomials, coefficients: Array, standard: Array) -> Array:
    """(points, columns), from coefficients (functions, columns) and standardised variables (points, variables)."""
    return _depth_first(_walk(monomials), np.ascontiguousarray(coefficients), np.ascontiguousarray(standard))


@lru_cache(maxsize=64)
def _walk(monomials: Monomials) -> Array:
    """In dictionary order, a member follows those that lack its last variable once and twice: its recurrence."""
    ordered = sorted((member, row) for row, member in enumerate(monomials.members) if member)
    return np.array([(row, len(m), m[-1], m.count(m[-1])) for m, row in ordered], dtype=np.int64).reshape(-1, 4)


@compiled
def _depth_first(walk: Array, coefficients: Array, standard: Array) -> Array:
    points, columns = len(standard), coefficients.shape[1]
    out, totals = np.empty((points, columns)), np.empty((columns, _BLOCK))
    variables, by_degree = np.zeros((standard.shape[1], _BLOCK)), np.ones((len(walk) + 2, _BLOCK))
    for first in range(0, points, _BLOCK):
        count = min(_BLOCK, points - first)
        for p in range(count):
            for j in range(len(variables)):
                variables[j, p] = min(max(standard[first + p, j], -_FARTHEST), _FARTHEST)
        for c in range(columns):
            totals[c] = coefficients[0, c]
        for member in range(len(walk)):
            row, degree, power = walk[member, 0], walk[member, 1], walk[member, 3]
            j, a, b = walk[member, 2], 1 / math.sqrt(power), math.sqrt(1 - 1 / power)
            weight = coefficients[row, 0]
            for p in range(_BLOCK):
                value = a * variables[j, p] * by_degree[degree, p] - b * by_degree[degree - 1, p]
                by_degree[degree + 1, p] = value
                totals[0, p] += weight * value
            for c in range(1, columns):
                weight = coefficients[row, c]
                for p in range(_BLOCK):
                    totals[c, p] += weight * by_degree[degree + 1, p]
        for p in range(count):
            for c in range(columns):
                out[first + p, c] = totals[c, p]
    return out
