import numpy as np
import pytest
from scipy import stats

from harness import Problem, load_problem
from harness.solving.paths.brownian import BrownianPath, PathGroup
from harness.solving.paths.forward_paths import backward_paths, forward_paths
from harness.solving.paths.out_of_sample import true_states


def walk(steps, levels, paths=2000, order=1):
    path = BrownianPath([PathGroup("test", paths)], 1, 2.0, levels)
    return np.array([path.at(i, steps)[:, 0].copy() for i in range(steps + 1)[::order]])[::order]


def test_deviates_are_normal_into_the_tail():
    values = walk(1, [1], 4_000_000)[1] / np.sqrt(2)
    assert stats.kstest(values, "norm").pvalue > 0.01
    for edge in (3.0, 3.7, 4.2):
        assert stats.binomtest(int((np.abs(values) > edge).sum()), len(values), 2 * stats.norm.sf(edge)).pvalue > 0.003
    assert abs(np.corrcoef(values[1:], values[:-1])[0, 1]) < 2e-3


@pytest.mark.parametrize(("steps", "levels"), [(8, [8]), (7, [7]), (12, [5, 12, 16])])
def test_increments_are_independent_with_variance_h(steps, levels):
    increments = np.diff(walk(steps, levels, 200_000), axis=0)
    assert np.cov(increments) * steps / 2 == pytest.approx(np.eye(steps), abs=0.015)


def test_levels_share_one_path_in_either_direction():
    assert (walk(64, [64], order=-1)[::16] == walk(4, [4])).all()
    assert (walk(15, [6, 15])[::5] == walk(6, [6, 15], order=-1)[::2]).all()


@pytest.mark.parametrize(
    "problem", [load_problem("borrowing-call"), Problem("0", "x1", drift=[1, 2], diffusion=[[1, 0], [0.5, 2]])]
)
def test_backward_paths_are_eulers(problem):
    def brownian():
        return BrownianPath([PathGroup("test", 50)], problem.d, problem.horizon, [37])

    forward = list(forward_paths(problem, 37, brownian(), problem.euler_step))
    for i, (x, dw) in zip(range(37, -1, -1), backward_paths(problem, 37, brownian()), strict=True):
        assert x == pytest.approx(forward[i][0], abs=1e-12)
        assert i == 37 or dw == pytest.approx(forward[i][1], abs=1e-12)


def test_the_true_state_is_far_closer_than_eulers():
    problem, sample = load_problem("borrowing-call"), PathGroup("test", 2000)
    w = BrownianPath([sample], 1, 0.5, [64]).at(64, 64)
    exact = 100 * np.exp(0.04 * 0.5 + 0.2 * w)
    # Euler's error at this level is 0.18.
    assert np.std(true_states(problem, 64, BrownianPath([sample], 1, 0.5, [64]), [64])[64] - exact) < 0.002
