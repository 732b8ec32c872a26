"""The mean of a solver's runs at each N, and its standard error."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from harness.arrays import Array

# The significance levels for taking noise as shared between levels, and as unequal.
_SHARED_NOISE_LEVEL = 0.01
_UNEQUAL_NOISE_LEVEL = 0.001
# A stated standard error counts as one from about ten runs, which is what papers take.
_STATED_DOF = 9
# A variance from fewer runs than this is pooled with those of the nearest few levels.
_ENOUGH_RUNS = 10
_POOLED_LEVELS = 3


@dataclass(frozen=True)
class Means:
    """A row for each level and a column for each entry. `noise` is the standard error of `mean`.

    `dof` counts the degrees of freedom of the noise, and is 0 where nothing is known of it. `shared_dof`
    counts those of an error that all levels have in common.
    """

    mean: Array
    noise: Array
    dof: int
    shared_dof: int


def estimate_means(samples: Sequence[Array], stated_noise: Array) -> Means:
    """Each level's mean and standard error. `samples` goes from coarse to fine, and each has a run in each row.

    Where no level has runs that differ, the standard errors are those that the table states.
    """
    counts = np.array([len(sample) for sample in samples])
    mean = np.array([sample.mean(axis=0) for sample in samples])
    # Σ (x − mean)². Shifted by the first run, it is exactly 0 for equal runs.
    squares = np.array([(sample - sample[0]).var(axis=0) * len(sample) for sample in samples])

    if not squares.any():
        noise = np.zeros_like(mean) + stated_noise[:, None]
        if stated_noise.any():
            return Means(mean, noise, _STATED_DOF, _STATED_DOF)
        return Means(mean, noise, 0, 0)

    variance = np.array([_variance_of_one_run(level, squares, counts) for level in range(len(samples))])
    noise = np.sqrt(variance / counts[:, None])

    repeated = np.flatnonzero(counts > 1)
    dof = int((counts[repeated[-_POOLED_LEVELS:]] - 1).sum())
    shared_dof = dof
    if _share_their_noise([samples[level] for level in repeated.tolist()]):
        # Every level then repeats the same draws, so pooling the levels adds no information.
        shared_dof = int(counts[repeated[-1]] - 1)
    return Means(mean, noise, dof, shared_dof)


def _variance_of_one_run(level: int, squares: Array, counts: Array) -> Array:
    """The sample variance at `level`, from each level's sum of squared deviations and number of runs.

    A few runs can agree by luck, so a level with few counts as no quieter than its neighbourhood.
    """
    own = squares[level] / max(counts[level] - 1, 1)
    if counts[level] >= _ENOUGH_RUNS:
        return own
    neighbours = _levels_to_pool(level, squares, counts)
    pooled = squares[neighbours].sum(axis=0) / (counts[neighbours] - 1).sum()
    return np.maximum(own, pooled)


def _levels_to_pool(level: int, squares: Array, counts: Array) -> Array:
    """The nearest levels that have repeats, without those that an F test finds noisier than `level`.

    Otherwise a level that nearly explodes would drown those beside it.
    """
    from scipy.special import fdtrc

    repeated = np.flatnonzero(counts > 1)
    by_distance = np.argsort(np.abs(repeated - level), kind="stable")
    nearest = repeated[by_distance[:_POOLED_LEVELS]]

    own_dof = counts[level] - 1
    if own_dof == 0 or not squares[level].any():
        return nearest
    their_dof = counts[nearest] - 1
    their_variance = squares[nearest].sum(axis=1) / their_dof
    variance_ratios = their_variance * own_dof / squares[level].sum()
    p_values = fdtrc(their_dof, own_dof, variance_ratios)
    return nearest[p_values > _UNEQUAL_NOISE_LEVEL]


def _share_their_noise(samples: Sequence[Array]) -> bool:
    """Whether run k of every level is off in the same way, as with common random numbers.

    It is the F test for an effect of the run, in a two-way analysis of variance of the first entry.
    """
    from scipy.special import fdtrc

    levels = len(samples)
    if levels < 2:
        return False
    runs = min(len(sample) for sample in samples)
    deviations = np.array([sample[:runs, 0] - sample[:runs, 0].mean() for sample in samples])
    effect_of_run = deviations.mean(axis=0)
    explained = levels * (effect_of_run @ effect_of_run)
    residual = ((deviations - effect_of_run) ** 2).sum()
    if residual == 0:
        return True
    f_statistic = (levels - 1) * explained / residual
    p_value = fdtrc(runs - 1, (runs - 1) * (levels - 1), f_statistic)
    return bool(p_value < _SHARED_NOISE_LEVEL)
