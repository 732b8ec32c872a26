"""Settings of the regression engine, checked before anything is allocated or compiled."""

import dataclasses
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

from harness.errors import InputError, require_integer, unknown
from harness.model.problems.problem import Problem
from harness.model.schemes.scheme import Scheme
from harness.solving.engine import MAX_PATHS, PathEngine
from harness.solving.regression.projections.monomials import terminal_layers

if TYPE_CHECKING:
    from harness.solving.paths.brownian import Sample
    from harness.solving.regression.engine import RegressionRun

MAX_BASIS = 2000
MAX_DEGREE = 59
FAMILIES = ("hermite", "local", "terminal")
_DEFAULT_FUNCTIONS = 40
# In one variable. Y bends sharply near an obstacle, and ten functions would put an American put 5% too high.
_AT_AN_OBSTACLE = 30
# From this dimension on, that many functions are only the linear ones.
_MANY_DIMENSIONS = 8


@dataclass(frozen=True)
class Regression(PathEngine):
    """Settings of the regression engine, which is least-squares Monte Carlo.

    Parameters
    ----------
    paths, seed
        How many paths are simulated, and from which seed.
    basis
        The number of functions. By default it depends on the dimension.
    family
        "hermite" for polynomials by total degree, "local" for cells, or "terminal" for polynomials in g(x), x and
        the extremes of x.
    centre_z
        Subtract E_i[Y_{i+1}] before regressing for Z, which keeps its noise from growing like 1/h.

    Examples
    --------
    >>> harness.solve("cubic", "inner", 4, engine=harness.Regression(paths=2000, basis=6)).rank
    6
    """

    paths: int = 100_000
    basis: int | None = None
    family: str = "hermite"
    seed: int = 0
    centre_z: bool = True
    name: ClassVar[str] = "regression"

    def __post_init__(self) -> None:
        object.__setattr__(self, "paths", require_integer("paths", self.paths, 2, MAX_PATHS))
        object.__setattr__(self, "seed", require_integer("seed", self.seed, 0, 2**64 - 1))
        if self.basis is not None:
            object.__setattr__(self, "basis", require_integer("basis", self.basis, 1, MAX_BASIS))
        if self.family not in FAMILIES:
            raise unknown("basis family", self.family, FAMILIES)

    def family_on(self, problem: Problem) -> str:
        """The family that is used: left to choose its own basis in many dimensions, `hermite` becomes `terminal`."""
        unguided = self.family == "hermite" and self.basis is None and problem.parts.features is None
        roomy = problem.d >= _MANY_DIMENSIONS and 9 + 4 * problem.n + problem.d <= min(self.paths, MAX_BASIS)
        return "terminal" if unguided and roomy else self.family

    def functions(self, problem: Problem) -> int:
        """The size of the basis on this problem."""
        variables = _variables(problem)
        if self.basis is not None:
            size = self.basis
        elif self.family == "local":
            size = max(math.isqrt(self.paths) // 2, 1)
        elif self.family_on(problem) == "terminal":
            size = list(_terminal_sizes(problem))[1]
        else:
            sizes = [math.comb(variables + degree, degree) for degree in range(1, 10)]
            size = max((size for size in sizes if size <= _DEFAULT_FUNCTIONS), default=sizes[0])
        if size > self.paths:
            raise InputError(
                f"{size} basis functions cannot be fitted on {self.paths} paths. Use more paths or a smaller basis."
            )
        hermite = self.family_on(problem) == "hermite"
        if self.family != "local" and size > (
            math.comb(variables + MAX_DEGREE, variables) if hermite else max(_terminal_sizes(problem))
        ):
            raise InputError(f"a basis of {size} needs a degree above the limit of {MAX_DEGREE}. Use a smaller one.")
        return size

    def for_y0(self, problem: Problem) -> "Regression":
        """With the default basis of `solve`. Studies keep a lower degree, which is tamer between outlying paths."""
        unset = self.basis is None and self.family == "hermite" and self.paths >= 100 * _AT_AN_OBSTACLE
        sharper = unset and problem.is_reflected and _variables(problem) == 1
        return dataclasses.replace(self, basis=_AT_AN_OBSTACLE) if sharper else self

    def richer(self, problem: Problem) -> "Regression":
        """The same with a clearly larger basis, against which the error of this one shows."""
        size, variables = self.functions(problem), _variables(problem)
        family = self.family_on(problem)
        if family == "local":
            larger = size * 2 ** min(variables, 3)
        elif family == "terminal":
            larger = next((full for full in _terminal_sizes(problem) if full >= 1.2 * size), size)
        else:
            # At least two more degrees, since symmetry can make every other one useless.
            degree = next(k for k in range(MAX_DEGREE + 1) if math.comb(variables + k, k) >= size)
            degree = min(degree + (4 if variables == 1 else 2), MAX_DEGREE)
            larger = min(math.comb(variables + degree, degree), max(2 * size, 300))
        return dataclasses.replace(self, family=family, basis=min(larger, MAX_BASIS, self.paths))

    def start(self, problem: Problem, scheme: Scheme, steps: int) -> "RegressionRun":
        from harness.solving.regression.engine import start_regression

        return start_regression(problem, scheme, steps, self)

    def start_with_test_paths(
        self, problem: Problem, scheme: Scheme, steps: int, paths: "Sample", levels: Sequence[int]
    ) -> "RegressionRun":
        """The test paths ride along: each fit is evaluated on them, and none is made on them."""
        from harness.solving.regression.engine import start_regression

        return start_regression(problem, scheme, steps, self, paths, levels)

    def work(self, problem: Problem, scheme: Scheme, steps: int) -> float:
        return 1e-7 * self.paths * steps * problem.d

    def multiplications(self, problem: Problem) -> float:
        """Roughly, for one path and step: drawing it, the Gram matrix, and the fits."""
        size = self.functions(problem)
        if self.family_on(problem) == "local":
            return 100.0 * problem.k + 30 * math.log2(2 * size)
        return 100.0 * problem.k + size * size / 3 + size * problem.n * (16 + 2 * problem.k)

    def run_seconds(self, problem: Problem, steps: int) -> float:
        """Each step has a fixed cost, a cost for drawing each path, and one for each function on each path."""
        per_path = 6.6e-9 * problem.d * problem.n
        if not problem.has_constant_coefficients:  # the paths are then drawn twice, from checkpoints
            per_path *= 2
        per_function = 2e-9
        if problem.d == 1:  # by power sums
            per_function = 4.4e-10
        return steps * (2.6e-4 + self.paths * (per_path + per_function * self.functions(problem)))


def _variables(problem: Problem) -> int:
    features = problem.parts.features
    return problem.d if features is None else math.prod(features.shape or ())


def _terminal_sizes(problem: Problem) -> Iterator[int]:
    """The sizes at which a layer of the `terminal` family is complete, up to the limits on degree and size."""
    size = 0
    for layer in itertools.islice(terminal_layers(problem.n, _variables(problem)), MAX_DEGREE // 2):
        size += len(layer)
        yield size
        if size > MAX_BASIS and layer[0]:
            return
