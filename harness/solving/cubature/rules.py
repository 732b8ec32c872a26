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
_LEAST_LEVEL = 2
_MOST_LEVEL = 12
_LEVEL_STEP = 0.5  # costs come in halves


def sparse_rules(costs: Array, most_nodes: int) -> tuple[Rule, Rule]:
    """The finest rule within `most_nodes`, and one a level finer along every axis, which shows its error.

    A level along axis j counts as `costs[j]` levels. Every axis gets two nodes at least, for its component of Z.
    """
    best = _indices_within(costs, _LEAST_LEVEL, sum, math.inf)
    assert best is not None
    best_level = float(_LEAST_LEVEL)
    # The norm `sum` gives a sparse rule, and `max` a tensor rule. That has positive weights and minds a kink less, so
    # it is tried last and wins at the same level.
    for norm in (sum, max):
        for level in np.arange(best_level, _MOST_LEVEL + _LEVEL_STEP / 2, _LEVEL_STEP).tolist():
            indices = _indices_within(costs, level, norm, most_nodes)
            if indices is None or len(_smolyak(indices).nodes) > most_nodes:
                break
            best = indices
            best_level = level
    return _smolyak(best), _smolyak(best | _one_level_up(best))


def _indices_within(costs: Array, level: float, norm: Callable[[Array], float], most: float) -> set[Index] | None:
    """The indices for which norm(costs · index) ≤ level, and level 1 on each axis. None if there are over `most`."""
    origin = (0,) * len(costs)
    indices = {origin} | _one_level_up({origin})
    while True:
        frontier = _one_level_up(indices) - indices
        affordable = {index for index in frontier if norm(costs * index) <= level}
        if not affordable:
            return indices
        indices |= affordable
        if len(indices) > most:
            return None


def with_radius(rule: Rule, dimensions: int, count: int) -> Rule:
    """The rule with one more axis, for ± the length of a standard normal vector in that many further `dimensions`.

    The squared length has the χ² law, whose Gauss rule of `count` nodes comes from Golub and Welsch's method: the
    eigenvalues of the Jacobi matrix are the nodes, and the squared first components of its eigenvectors the weights.
    SciPy's Laguerre weights would overflow beyond 340 dimensions.
    """
    if not dimensions:
        return rule
    j = np.arange(count)
    diagonal = 4.0 * j + dimensions
    off_diagonal = np.sqrt(2 * j * (2 * j + dimensions - 2))[1:]
    squared_radii, vectors = eigh_tridiagonal(diagonal, off_diagonal)
    radii = np.outer([1, -1], np.sqrt(squared_radii)).ravel()
    weights = np.tile(vectors[0] ** 2 / 2, 2)

    # Every node of the rule with every radius.
    nodes = np.column_stack([np.repeat(rule.nodes, len(radii), axis=0), np.tile(radii, len(rule.nodes))])
    return Rule(nodes, np.outer(rule.probabilities, weights).ravel())


def _shifted(index: Index, axis: int, change: int) -> Index:
    return (*index[:axis], index[axis] + change, *index[axis + 1 :])


def _one_level_up(indices: set[Index]) -> set[Index]:
    """All that are one of the `indices` with one entry raised by 1."""
    raised = set()
    for index in indices:
        for axis in range(len(index)):
            raised.add(_shifted(index, axis, 1))
    return raised


def _combination_coefficients(indices: set[Index]) -> Counter[Index]:
    """How often the tensor rule of each index i counts: Σ (−1)^|e| over the e in {0, 1}^d with i + e in the set.

    That is the set's indicator, differenced along one axis after another.
    """
    coefficients = Counter(indices)
    dimension = len(next(iter(indices)))
    for axis in range(dimension):
        lowered = {_shifted(index, axis, -1): count for index, count in coefficients.items() if index[axis]}
        coefficients.subtract(lowered)
    return coefficients


def _smolyak(indices: set[Index]) -> Rule:
    """The rule of a set of indices, by the combination technique: a signed sum of tensor rules."""
    coefficients = _combination_coefficients(indices)
    nodes = []
    weights = []
    for index in sorted(indices):
        if coefficients[index]:
            axes = [gauss(level + 1, 1) for level in index]
            nodes.append(tensor([axis.nodes[:, 0] for axis in axes]))
            weights.append(coefficients[index] * tensor([axis.probabilities for axis in axes]).prod(axis=-1))
    # Nodes that several tensor rules share are merged. Adding 0 turns −0 into 0.
    rounded = np.concatenate(nodes).round(14) + 0.0
    merged, places = np.unique(rounded, axis=0, return_inverse=True)
    return Rule(merged, np.bincount(places.ravel(), np.concatenate(weights)))
