"""An outside solver's runs, and their means and sampling errors at each N."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from harness.arrays import Array
from harness.series import Series

# The significance levels for taking noise as shared between levels, and as unequal.
_SHARED_NOISE_LEVEL, _UNEQUAL_NOISE_LEVEL = 0.01, 0.001
# A stated standard error counts as one from about ten runs, which is what papers take.
_STATED_DOF = 9
# Errors that fall at a lower order have levelled off, and single precision can do that below this share of a value.
FALLING, _SINGLE = 0.2, 1e-6


@dataclass(frozen=True)
class Figure:
    """One run. `y0` and `z0` are flat, and `rounding` is how far each may be from the number that was computed."""

    steps: int
    y0: Array
    z0: Array | None = None
    seconds: float | None = None
    seed: int | str | None = None
    rounding: tuple[float, float] = (0.0, 0.0)
    noise: float = 0.0  # the standard error of Y0, if one is stated

    @property
    def values(self) -> Array:
        return self.y0 if self.z0 is None else np.concatenate([self.y0, self.z0])

    @property
    def finite(self) -> bool:
        return bool((np.abs(self.values) < 1e150).all())


@dataclass(frozen=True)
class Figures:
    """All runs. With `errors_alone`, their `y0` and `z0` are errors against a reference that is not given."""

    runs: Sequence[Figure]
    name: str | None = None
    notes: Sequence[str] = ()
    errors_alone: bool = False


@dataclass(frozen=True)
class Means:
    """A row for each level and a column for each entry. `noise` is the standard error of `mean`.

    `dof` counts the degrees of freedom of the noise, and is 0 where nothing is known of it. `pooled_dof`
    counts those of an error that all levels have in common.
    """

    mean: Array
    noise: Array
    dof: int
    pooled_dof: int


def with_single_precision(samples: Sequence[Array], rounding: Array, steps: Sequence[int]) -> Array:
    """Each level's `rounding`, raised to that of single precision if every value could be such a number."""
    with np.errstate(all="ignore"):
        singles = [sample.astype(np.float32) for sample in samples]
        for single, sample, written in zip(singles, samples, rounding, strict=True):
            if not ((np.abs(single - sample) <= written) | (single.astype(str).astype(float) == sample)).all():
                return rounding
        spacing = np.nan_to_num([np.spacing(np.abs(single).max()) for single in singles])
    # Every step rounds, with a variance of a twelfth of the spacing squared.
    return np.maximum(rounding, spacing * np.sqrt(np.maximum(np.divide(steps, 12), 1)))


def with_plateau(errors: Series, rounding: Array, size: float) -> Array:
    """The same for errors alone, which show rounding only by ceasing to fall, far below the solution's `size`."""
    for level, order in enumerate(errors.orders):
        if not order > FALLING and (plateau := errors.errors[level:].max()) < _SINGLE * size:
            return np.maximum(rounding, plateau)
    return rounding


def means(samples: Sequence[Array], stated: Array) -> Means:
    """From each level's runs, one in a row, from coarse to fine. Without repeats, the noise is as `stated`."""
    from scipy.special import fdtrc

    counts = np.array([len(sample) for sample in samples])
    mean = np.array([sample.mean(axis=0) for sample in samples])
    squares = np.array([((sample - sample[0]).var(axis=0) * len(sample)) for sample in samples])
    repeated = np.flatnonzero(counts > 1)
    if not squares.any():
        dof = _STATED_DOF * bool(stated.any())
        return Means(mean, np.zeros_like(mean) + stated[:, None], dof, dof)
    variance = np.empty_like(mean)
    for level, count in enumerate(counts):
        # A few runs can agree by luck, so no level counts as quieter than its neighbourhood.
        nearest = repeated[np.argsort(np.abs(repeated - level), kind="stable")[:3]]
        if count > 1 and squares[level].any():  # unless it is plainly so, as beside a level that nearly explodes
            ratios = squares[nearest].sum(axis=1) / (counts[nearest] - 1) * (count - 1) / squares[level].sum()
            nearest = nearest[fdtrc(counts[nearest] - 1, count - 1, ratios) > _UNEQUAL_NOISE_LEVEL]
        pooled = squares[nearest].sum(axis=0) / (counts[nearest] - 1).sum()
        variance[level] = np.maximum(squares[level] / max(count - 1, 1), pooled if count < 10 else 0)
    dof = int((counts[repeated[-3:]] - 1).sum())
    shared = int(counts[repeated[-1]] - 1) if _move_together([samples[level] for level in repeated.tolist()]) else dof
    return Means(mean, np.sqrt(variance / counts[:, None]), dof, shared)


def _move_together(samples: Sequence[Array]) -> bool:
    """Whether the first runs of all levels share their noise, and so on, as with common random numbers."""
    from scipy.special import fdtrc

    levels, runs = len(samples), min(map(len, samples))
    if levels < 2:
        return False
    table = np.array([sample[:runs, 0] - sample[:runs, 0].mean() for sample in samples])
    common = table.mean(axis=0)
    between, rest = levels * (common @ common), ((table - common) ** 2).sum()
    return bool(
        rest == 0 or fdtrc(runs - 1, (runs - 1) * (levels - 1), (levels - 1) * between / rest) < _SHARED_NOISE_LEVEL
    )
