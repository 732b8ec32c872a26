"""Evaluate a sum of Hermite polynomials at many points. Most of a step's time is spent here."""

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


def hermite_sum(monomials: Monomials, coefficients: Array, standard: Array) -> Array:
    """(points, columns), from coefficients (functions, columns) and standardised variables (points, variables)."""
    return _nested(_walk(monomials), np.ascontiguousarray(coefficients), np.ascontiguousarray(standard))


@lru_cache(maxsize=64)
def _walk(monomials: Monomials) -> Array:
    """The members as a tree, children first. A member's parent is what is left of it without its last variable.

    Each has its row, its depth, its last variable and that one's power, and whether it has children.
    """
    factors = {tuple(Counter(member).items()): row for row, member in enumerate(monomials.members) if member}
    parents = {member[:-1] for member in factors}
    nodes = [(factors[m], len(m), *m[-1], m in parents) for m in sorted(factors, reverse=True)]
    return np.array(nodes, dtype=np.int64).reshape(-1, 5)


@compiled
def _nested(walk: Array, coefficients: Array, standard: Array) -> Array:
    """Horner's rule over the variables: a member's last factor multiplies its coefficient plus its children's sum."""
    (points, variables), degree = standard.shape, walk[:, 3].max() if len(walk) else 1
    out, sums = np.empty((points, coefficients.shape[1])), np.zeros((variables + 1, _BLOCK))
    hermite = np.ones((variables, degree + 1, _BLOCK))
    for first in range(0, points, _BLOCK):
        count = min(_BLOCK, points - first)
        for j in range(variables):
            for p in range(count):
                hermite[j, 1, p] = min(max(standard[first + p, j], -_FARTHEST), _FARTHEST)
            for power in range(2, degree + 1):
                a, b = 1 / math.sqrt(power), math.sqrt(1 - 1 / power)
                for p in range(_BLOCK):
                    hermite[j, power, p] = (
                        a * hermite[j, 1, p] * hermite[j, power - 1, p] - b * hermite[j, power - 2, p]
                    )
        for c in range(coefficients.shape[1]):
            sums[0] = coefficients[0, c]
            for member in range(len(walk)):
                depth, j, power = walk[member, 1], walk[member, 2], walk[member, 3]
                weight, has_children = coefficients[walk[member, 0], c], walk[member, 4]
                if has_children:
                    for p in range(_BLOCK):
                        sums[depth - 1, p] += hermite[j, power, p] * (weight + sums[depth, p])
                        sums[depth, p] = 0.0
                else:
                    for p in range(_BLOCK):
                        sums[depth - 1, p] += hermite[j, power, p] * weight
            for p in range(count):
                out[first + p, c] = sums[0, p]
    return out
