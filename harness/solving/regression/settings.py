"""Settings of the regression engine, checked before anything is allocated or compiled."""

import dataclasses
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

from harness.errors import InputError, unknown, whole_number
from harness.model.problem import Problem
from harness.model.scheme import Scheme

if TYPE_CHECKING:
    from harness.solving.regression.engine import RegressionRun

MAX_PATHS = 100_000_000
MAX_BASIS = 2000
MAX_DEGREE = 59
FAMILIES = ("hermite", "local")
_DEFAULT_FUNCTIONS = 40


@dataclass(frozen=True)
class Regression:
    """Settings of the regression engine.

    `basis` counts functions: Hermite polynomials by total degree, or the cells of the `local` family.
    `centre_z` subtracts E_i[Y_{i+1}] before regressing for Z, which keeps its noise from growing like 1/h.
    """

    paths: int = 100_000
    basis: int | None = None
    family: str = "hermite"
    seed: int = 0
    centre_z: bool = True
    name: ClassVar[str] = "regression"

    def __post_init__(self) -> None:
        object.__setattr__(self, "paths", whole_number("paths", self.paths, 2, MAX_PATHS))
        object.__setattr__(self, "seed", whole_number("seed", self.seed, 0, 2**64 - 1))
        if self.basis is not None:
            object.__setattr__(self, "basis", whole_number("basis", self.basis, 1, MAX_BASIS))
        if self.family not in FAMILIES:
            raise unknown("basis family", self.family, FAMILIES)

    def functions(self, problem: Problem) -> int:
        """The size of the basis on this problem."""
        variables = _variables(problem)
        if self.basis is not None:
            size = self.basis
        elif self.family == "local":
            size = max(math.isqrt(self.paths) // 2, 1)
        else:
            sizes = [math.comb(variables + degree, degree) for degree in range(1, 10)]
            size = max((size for size in sizes if size <= _DEFAULT_FUNCTIONS), default=sizes[0])
        if size > self.paths:
            raise InputError(
                f"{size} basis functions cannot be fitted on {self.paths} paths. Use more paths or a smaller basis."
            )
        if self.family == "hermite" and size > math.comb(variables + MAX_DEGREE, variables):
            raise InputError(f"a basis of {size} needs a degree above the limit of {MAX_DEGREE}. Use a smaller one.")
        return size

    def richer(self, problem: Problem) -> "Regression":
        """The same with a clearly larger basis, against which the error of this one shows."""
        size, variables = self.functions(problem), _variables(problem)
        if self.family == "local":
            larger = size * 2 ** min(variables, 3)
        else:
            # At least two more degrees, since symmetry can make every other one useless.
            degree = next(k for k in range(MAX_DEGREE + 1) if math.comb(variables + k, k) >= size)
            degree = min(degree + (4 if variables == 1 else 2), MAX_DEGREE)
            larger = min(math.comb(variables + degree, degree), max(2 * size, 300))
        return dataclasses.replace(self, basis=min(larger, MAX_BASIS, self.paths))

    def start(self, problem: Problem, scheme: Scheme, steps: int) -> "RegressionRun":
        from harness.solving.regression.engine import start_regression

        return start_regression(problem, scheme, steps, self)


def _variables(problem: Problem) -> int:
    features = problem.parts.features
    return problem.d if features is None else math.prod(features.shape or ())
