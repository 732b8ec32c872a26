"""A recombining binomial tree as an engine.

bsde-harness rates --problem fisher-kpp --scheme implicit --engine examples/binomial_tree.py:tree
"""

import numpy as np

from harness import PointEngine


class BinomialTree(PointEngine):
    """ΔW is +√h or −√h, so after i steps X is on one of i + 1 nodes."""

    def points(self, problem, times, index):
        t, h = times[index], times[1] - times[0]
        w = np.sqrt(h) * np.arange(-index, index + 1, 2)[:, None]
        return problem.start + t * problem.b(0, problem.start) + w * problem.sigma(0, problem.start)[0]

    def rule(self, problem, t, h, x):
        return [np.sqrt(h), -np.sqrt(h)], [0.5, 0.5]

    def refusal(self, problem, scheme):
        if problem.d > 1 or problem.k > 1:
            return "it has one dimension"
        if not (problem.has_constant_coefficients and scheme.time_grid(problem).is_uniform):
            return "its nodes recombine only with constant coefficients and even steps"
        return None

    def default_levels(self, problem, grid):
        return [8, 16, 32, 64, 128]


tree = BinomialTree()
