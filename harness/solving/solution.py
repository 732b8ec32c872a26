"""The result of one solve."""

from dataclasses import dataclass
from typing import Literal

from harness.arrays import Array
from harness.results import Result


@dataclass(frozen=True)
class Solution(Result):
    """The result of `solve`. After an explosion `y0` and `z0` are None, and `reason` says where and why.

    After a run that ended, a `reason` is a warning about its result. `compiled` says whether the scheme ran as
    fused kernels (None on the grid), and `not_compiled` why it did not. Where the problem states its `solution`,
    or else `published` values, `y0_stated` and `z0_stated` are those, and `y0_distance` is how far `y0` is from them.
    `basis_miss` is the share of the variance of Y that the basis is seen to miss.
    """

    problem: str
    scheme: str
    engine: str
    steps: int
    status: Literal["ok", "exploded"]
    y0: Array | None = None
    z0: Array | None = None
    reason: str = ""
    exploded_at: int | None = None
    y0_standard_error: Array | None = None
    y0_error: float | None = None
    y0_error_parts: dict[str, float] | None = None
    rank: int | None = None
    condition: float | None = None
    driver_evaluations: int = 0
    newton_iterations: int = 0
    seconds: float = 0.0
    compiled: bool | None = None
    not_compiled: str = ""
    y0_stated: Array | None = None
    z0_stated: Array | None = None
    y0_distance: float | None = None
    basis_miss: float | None = None
