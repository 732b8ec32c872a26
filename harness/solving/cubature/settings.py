"""Settings of the cubature engine."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

from harness.errors import InputError, require_integer
from harness.model.problems.problem import Problem
from harness.model.schemes.probes import require_means_suffice
from harness.model.schemes.scheme import Scheme
from harness.solving.cubature.limits import cubature_refusal
from harness.solving.engine import Engine

if TYPE_CHECKING:
    from harness.solving.cubature.run import CubatureRun, Space
    from harness.solving.reference.solution import Reference

# With this many functions, choosing them takes about 1 GB.
_MOST_FUNCTIONS = 2500
_MOST_NODES = 5000


@dataclass(frozen=True)
class Cubature(Engine):
    """Settings of the cubature engine, which has no sampling noise and suits smooth problems with d ≥ 3.

    It holds Y as a polynomial, and takes expectations by a sparse Gauss–Hermite rule. It chooses both for the
    problem, within these limits. The time of a step grows like ``basis² × nodes``.

    Parameters
    ----------
    basis : int
        The most polynomials to use.
    nodes : int
        The most nodes in the rule for ΔW. A rule of degree 5 is used even if it has more.
    seed : int
        Places the points at which the polynomials are fitted.

    Examples
    --------
    >>> problem = harness.Problem("-y", "sum(x)^2", dimension=3)
    >>> harness.solve(problem, "implicit", 1, engine=harness.Cubature(basis=50)).y0.round(6)
    array([1.5])
    """

    basis: int = 700
    nodes: int = 300
    seed: int = 0
    name: ClassVar[str] = "cubature"
    remedy: ClassVar[str] = "Give the cubature engine a larger basis (--basis), or state features."

    def __post_init__(self) -> None:
        object.__setattr__(self, "basis", require_integer("basis", self.basis, 1, _MOST_FUNCTIONS))
        object.__setattr__(self, "nodes", require_integer("nodes", self.nodes, 1, _MOST_NODES))
        object.__setattr__(self, "seed", require_integer("seed", self.seed, 0, 2**64 - 1))

    def space(self, problem: Problem) -> "Space":
        """The rule and the basis that it chooses for this problem. All runs on a coupled one share them."""
        from harness.solving.cubature.pilot import choose_space

        return choose_space(problem.at_first_guess, self.basis, self.nodes, self.seed)

    def start(self, problem: Problem, scheme: Scheme, steps: int) -> "CubatureRun":
        from harness.solving.cubature.run import CubatureRun

        self.require_accepted(problem, scheme)
        if scheme.takes_later:
            require_means_suffice(problem, scheme)
        return CubatureRun(problem, scheme, steps, self.space(problem))

    def refusal(self, problem: Problem, scheme: Scheme) -> str | None:
        return cubature_refusal(problem, scheme)

    def require_accepted(self, problem: Problem, scheme: Scheme) -> None:
        reason = self.refusal(problem, scheme)
        if reason:
            raise InputError(f"{reason}. Use the regression engine.")

    @property
    def is_sampled(self) -> bool:
        """No: its seed only places the points, and what that changes is within the bound that each run keeps."""
        return False

    def measures_own_error(self, problem: Problem) -> bool:
        return True

    def work(self, problem: Problem, scheme: Scheme, steps: int) -> float:
        return steps * self.space(problem).seconds_per_step(problem, scheme)

    def own_reference(self, problem: Problem) -> "Reference | str":
        from harness.solving.cubature.reference import cubature_reference

        return cubature_reference(problem, self)
