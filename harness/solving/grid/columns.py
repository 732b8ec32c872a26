"""Y, Z and the kept values side by side in one table, which the grid gathers or interpolates as it does Y alone."""

import math
from dataclasses import dataclass

import numpy as np

from harness.arrays import Array
from harness.model.schemes.later import Kept


@dataclass(frozen=True)
class Columns:
    """The shapes, for one point, of Z and of what is kept."""

    z: tuple[int, ...]
    kept: dict[str, tuple[int, ...]]

    def split(self, table: Array) -> tuple[Array, Array, Kept]:
        """Y, Z and the kept values."""
        shapes = [self.z[:1], self.z, *self.kept.values()]
        parts = np.split(table, np.cumsum([math.prod(shape) for shape in shapes[:-1]]), axis=-1)
        y, z, *kept = (part.reshape(*table.shape[:-1], *shape) for part, shape in zip(parts, shapes, strict=True))
        return y, z, dict(zip(self.kept, kept, strict=True))


def side_by_side(y: Array, z: Array, kept: Kept) -> Array:
    return np.concatenate([value.reshape(*y.shape[:-1], -1) for value in (y, z, *kept.values())], axis=-1)
