"""Sparse Gauss–Hermite rules for ΔW/√h, by Smolyak's construction. Some of their weights are negative.

A rule is given by a set of multi-indices, in which entry j at level l stands for l + 1 nodes along axis j. The
indices whose entries sum to at most l make a rule that is exact for polynomials of degree 2 l + 1.
"""

import math
from collections import Counter
from collections.abc import Callable

import numpy as np
from scipy.linalg import eigh_tridiagonal

from harness.arrays import Array, tensor
from harness.solving.grid.quadrature import Rule, gauss

Index = tuple[int, ...]

# Below degree 5 the rule's error has the order of Euler's. Beyond degree 25 only a kink would gain.
_LEAST_LEVEL, _MOST_LEVEL = 2, 12


def sparse_rules(costs: Array, most_nodes: int) -> tuple[Rule, Rule]:
    """The finest rule within `most_nodes`, and one a level finer along every axis, which shows its error.

    A level along axis j counts as `costs[j]` levels. Every axis gets two nodes at least, for its component of Z.
    """
    best, reached = _within(costs, _LEAST_LEVEL, sum, math.inf), float(_LEAST_LEVEL)
    assert best is not None
    # A tensor rule has positive weights and minds a kink less, so it is preferred at the same level.
    for norm in (sum, max):
        for level in np.arange(reached, _MOST_LEVEL + 0.25, 0.5).tolist():
            indices = _within(costs, level, norm, most_nodes)
            if indices is None or len(_smolyak(indices).nodes) > most_nodes:
                break
            best, reached = indices, level
    return _smolyak(best), _smolyak(best | _above(best))


def _within(costs: Array, level: float, norm: Callable[[Array], float], most: float) -> set[Index] | None:
    """The indices whose costs have at most that norm, unless there are more than `most`."""
    origin = (0,) * len(costs)
    indices = {origin} | _above({origin})
    while new := {index for index in _above(indices) - indices if norm(costs * index) <= level}:
        indices |= new
        if len(indices) > most:
            return None
    return indices


def with_radius(rule: Rule, dimensions: int, count: int) -> Rule:
    """With one more axis, for ± the length of a standard normal vector in that many further `dimensions`."""
    if not dimensions:
        return rule
    # Golub and Welsch's method for the χ² law. SciPy's Laguerre weights overflow beyond 340 dimensions.
    j = np.arange(count)
    squares, vectors = eigh_tridiagonal(4.0 * j + dimensions, np.sqrt(2 * j * (2 * j + dimensions - 2))[1:])
    radii, weights = np.outer([1, -1], np.sqrt(squares)).ravel(), np.tile(vectors[0] ** 2 / 2, 2)
    nodes = np.column_stack([np.repeat(rule.nodes, len(radii), axis=0), np.tile(radii, len(rule.nodes))])
    return Rule(nodes, np.outer(rule.probabilities, weights).ravel())


def _above(indices: set[Index]) -> set[Index]:
    return {(*index[:j], level + 1, *index[j + 1 :]) for index in indices for j, level in enumerate(index)}


def _smolyak(indices: set[Index]) -> Rule:
    """The combination technique: a signed sum of tensor rules, whose common nodes are merged."""
    signs = Counter(indices)
    for j in range(len(next(iter(indices)))):
        signs.subtract({(*i[:j], i[j] - 1, *i[j + 1 :]): sign for i, sign in signs.items() if i[j]})
    nodes, weights = [], []
    for index in sorted(index for index in indices if signs[index]):
        axes = [gauss(level + 1, 1) for level in index]
        nodes.append(tensor([axis.nodes[:, 0] for axis in axes]))
        weights.append(signs[index] * tensor([axis.probabilities for axis in axes]).prod(axis=-1))
    merged, place = np.unique(np.concatenate(nodes).round(14) + 0.0, axis=0, return_inverse=True)
    return Rule(merged, np.bincount(place.ravel(), np.concatenate(weights)))
