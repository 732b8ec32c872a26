"""Settings of the regression engine, checked before anything is allocated or compiled."""

import dataclasses
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from harness.errors import InputError, require_integer, unknown
from harness.model.importing import import_source
from harness.model.loading import Spec
from harness.model.problems.problem import Problem
from harness.model.schemes.scheme import Scheme
from harness.solving.engine import MAX_PATHS, PathEngine
from harness.solving.regression.projections.monomials import terminal_layers
from harness.solving.regression.projections.own_family import OwnFamily, own_family

if TYPE_CHECKING:
    from harness.solving.paths.brownian import PathGroup
    from harness.solving.regression.engine import RegressionRun

MAX_BASIS = 2000
MAX_DEGREE = 59
FAMILIES = ("hermite", "local", "terminal")
# By default, the polynomials are all those up to the highest degree that keeps within both of these.
_DEFAULT_FUNCTIONS = 40
_DEFAULT_DEGREE = 9
# In one variable. Y bends sharply near an obstacle, and ten functions would put an American put 5% too high.
_AT_AN_OBSTACLE = 30
# From this dimension on, `_DEFAULT_FUNCTIONS` polynomials are only the linear ones.
_MANY_DIMENSIONS = 8
# Nominal seconds for one path and step, for an estimator, of whose work nothing is known.
_SECONDS_FOR_AN_ESTIMATOR = 1e-6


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
        the extremes of x. Or your own: a function from states (points, d) to a design matrix (points, functions),
        an estimator with scikit-learn's `fit` and `predict`, or either of these as "file.py:name".
    centre_z
        Subtract E_i[Y_{i+1}] before regressing for Z, which keeps its noise from growing like 1/h.

    Examples
    --------
    >>> harness.solve("cubic", "inner", 4, engine=harness.Regression(paths=2000, basis=6)).rank
    6
    >>> cubics = harness.Regression(paths=2000, family=lambda x: x ** [0, 1, 2, 3])
    >>> harness.solve("cubic", "inner", 4, engine=cubics).rank
    4
    """

    paths: int = 100_000
    basis: int | None = None
    family: Any = "hermite"
    seed: int = 0
    centre_z: bool = True
    name: ClassVar[str] = "regression"

    def __post_init__(self) -> None:
        object.__setattr__(self, "paths", require_integer("paths", self.paths, 2, MAX_PATHS))
        object.__setattr__(self, "seed", require_integer("seed", self.seed, 0, 2**64 - 1))
        if self.basis is not None:
            object.__setattr__(self, "basis", require_integer("basis", self.basis, 1, MAX_BASIS))
        object.__setattr__(self, "family", _load_family(self.family))

    def family_on(self, problem: Problem) -> str | OwnFamily:
        """The family that is used: left to choose its own basis in many dimensions, `hermite` becomes `terminal`."""
        family: str | OwnFamily = self.family
        is_left_to_choose = family == "hermite" and self.basis is None and problem.parts.features is None
        if not is_left_to_choose or problem.d < _MANY_DIMENSIONS:
            return family
        if _default_terminal_size(problem) > min(self.paths, MAX_BASIS):
            return family
        return "terminal"

    def functions(self, problem: Problem) -> int | None:
        """The size of the basis on this problem, or None for an estimator, which has no basis."""
        family = self.family_on(problem)
        if isinstance(family, OwnFamily):
            size = family.size(problem)
            if self.basis not in (None, size):
                raise InputError(f"`basis` sets the size of a built-in family, and cannot change {family.name}.")
        else:
            size = self.basis or _default_size(family, problem, self.paths)
        if size is None:
            return None
        if size > self.paths:
            raise InputError(
                f"{size} basis functions cannot be fitted on {self.paths} paths. Use more paths or a smaller basis."
            )
        if size > _largest_size(family, problem):
            raise InputError(f"a basis of {size} needs a degree above the limit of {MAX_DEGREE}. Use a smaller one.")
        return size

    def for_y0(self, problem: Problem) -> "Regression":
        """With the default basis of `solve`. Studies keep a lower degree, which is tamer between outlying paths."""
        is_left_to_choose = self.basis is None and self.family == "hermite"
        has_enough_paths = self.paths >= 100 * _AT_AN_OBSTACLE
        if is_left_to_choose and has_enough_paths and problem.is_reflected and _variables(problem) == 1:
            return dataclasses.replace(self, basis=_AT_AN_OBSTACLE)
        return self

    def richer(self, problem: Problem) -> "Regression":
        """The same with a clearly larger basis, against which this one's error shows. A user's family has none."""
        family = self.family_on(problem)
        size = self.functions(problem)
        if isinstance(family, OwnFamily) or size is None:
            return self
        larger = _larger_size(family, problem, size)
        return dataclasses.replace(self, family=family, basis=min(larger, MAX_BASIS, self.paths))

    def refined(self, problem: Problem) -> "Regression | None":
        """With a `richer` basis. A user's family has none, so its error is not measured."""
        if isinstance(self.family, OwnFamily):
            return None
        return self.richer(problem)

    def start(self, problem: Problem, scheme: Scheme, steps: int) -> "RegressionRun":
        from harness.solving.regression.engine import start_regression

        return start_regression(problem, scheme, steps, self)

    def start_with_test_paths(
        self, problem: Problem, scheme: Scheme, steps: int, paths: "PathGroup", levels: Sequence[int]
    ) -> "RegressionRun":
        """The test paths ride along: each fit is evaluated on them, and none is made on them."""
        from harness.solving.regression.engine import start_regression

        return start_regression(problem, scheme, steps, self, paths, levels)

    def work(self, problem: Problem, scheme: Scheme, steps: int) -> float:
        return 1e-7 * self.paths * steps * problem.d

    def run_seconds(self, problem: Problem, steps: int) -> float:
        """Each step has a fixed cost, a cost for drawing each path, and one for each function on each path."""
        for_drawing = 6.6e-9 * problem.d * problem.n
        if not problem.has_constant_coefficients:  # the paths are then drawn twice, from checkpoints
            for_drawing *= 2
        size = self.functions(problem)
        if size is None:
            for_fitting = _SECONDS_FOR_AN_ESTIMATOR
        elif isinstance(self.family, OwnFamily):  # by an SVD, in NumPy
            for_fitting = 4e-8 * size
        elif problem.d == 1:  # by power sums
            for_fitting = 4.4e-10 * size
        else:
            for_fitting = 2e-9 * size
        return steps * (2.6e-4 + self.paths * (for_drawing + for_fitting))


def _load_family(given: object) -> str | OwnFamily:
    """The name of a built-in family, or a user's own, which may be given as file.py:name."""
    if not isinstance(given, str):
        return own_family(given)
    if given in FAMILIES:
        return given
    spec = Spec.parse(given)
    if not spec.is_python:
        raise unknown("basis family", given, FAMILIES)
    if not spec.member or spec.changes:
        raise InputError(f"give a basis or an estimator as {spec.source}:name, with any settings in that file.")
    members = vars(import_source(spec.source))
    if spec.member not in members:
        public = [name for name in members if not name.startswith("_")]
        raise unknown("basis or estimator", spec.member, public, spec.source)
    return own_family(members[spec.member])


def _variables(problem: Problem) -> int:
    """In how many variables a built-in basis is: the features if there are any, and else the components of X."""
    features = problem.parts.features
    if features is None:
        return problem.d
    return math.prod(features.shape or ())


def _polynomials(problem: Problem, degree: int) -> int:
    """How many monomials there are up to this total degree."""
    return math.comb(_variables(problem) + degree, degree)


def _default_size(family: str, problem: Problem, paths: int) -> int:
    if family == "local":
        return max(math.isqrt(paths) // 2, 1)
    if family == "terminal":
        return _default_terminal_size(problem)
    size = _polynomials(problem, 1)
    for degree in range(2, _DEFAULT_DEGREE + 1):
        if _polynomials(problem, degree) <= _DEFAULT_FUNCTIONS:
            size = _polynomials(problem, degree)
    return size


def _largest_size(family: str | OwnFamily, problem: Problem) -> float:
    """The size at which a family reaches `MAX_DEGREE`, if it is made of polynomials."""
    if family == "hermite":
        return _polynomials(problem, MAX_DEGREE)
    if family == "terminal":
        return _terminal_sizes(problem)[-1]
    return math.inf


def _larger_size(family: str, problem: Problem, size: int) -> int:
    """The size of a basis of this family that is clearly richer than one of `size`."""
    variables = _variables(problem)
    if family == "local":  # halve the cells along up to three variables
        halvings = min(variables, 3)
        return size << halvings
    if family == "terminal":
        clearly_larger = [complete for complete in _terminal_sizes(problem) if complete >= 1.2 * size]
        return min(clearly_larger, default=size)
    degree = next(k for k in range(MAX_DEGREE + 1) if _polynomials(problem, k) >= size)
    # At least two more degrees, since symmetry can make every other one useless. In one variable they are cheap.
    more_degrees = 4 if variables == 1 else 2
    affordable = max(2 * size, 300)
    return min(_polynomials(problem, min(degree + more_degrees, MAX_DEGREE)), affordable)


def _default_terminal_size(problem: Problem) -> int:
    """The first two layers of the `terminal` family: 1, four powers of g and of the two extremes, and the variables."""
    return 1 + 4 * (problem.n + 2) + _variables(problem)


def _terminal_sizes(problem: Problem) -> list[int]:
    """The sizes at which a layer of the `terminal` family is complete, up to the limits on degree and size."""
    sizes: list[int] = []
    size = 0
    for layer in itertools.islice(terminal_layers(problem.n, _variables(problem)), MAX_DEGREE // 2):
        size += len(layer)
        sizes.append(size)
        if size > MAX_BASIS and len(sizes) >= 2:  # the default takes two layers, however large
            break
    return sizes
