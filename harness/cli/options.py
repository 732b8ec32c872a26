"""The options that several commands share, each declared once.

A dataclass here is a group of options: a command takes it as one argument.
"""

from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from harness.cli.flag_values import count

if TYPE_CHECKING:
    from harness import Problem, Scheme
    from harness.solving.engines import EngineLike

SCHEME_HELP = "A name, name:key=value, file.py:name or package.module:name."
_ENGINE_HELP = "How to take expectations: grid, cubature, regression or file.py:name."
PROBLEM_HELP = "A catalogue name, a TOML file or file.py:name."
Levels = Annotated[list[str] | None, Option("--steps", metavar="N,N,...", help="Step counts, as in 4,8,16.")]
Seed = Annotated[int, Option(min=0, metavar="S", help="The seed of all randomness.")]
Strict = Annotated[bool, Option("--strict", help="Exit 1 on an inconclusive verdict too.")]
Folder = Annotated[str, Option(metavar="FOLDER", help="Where to write.")]
RunFile = Annotated[str | None, Option(metavar="FILE", help="Save the run in this file.")]
History = Annotated[str | None, Option(metavar="FOLDER", help="Also add the run to this folder.")]


@dataclass(frozen=True)
class Display:
    """How to print the results."""

    json: Annotated[bool, Option("--json", help="Print one JSON object instead of tables.")] = False
    verbose: Annotated[bool, Option("--verbose", "-v", help="Show the details too.")] = False


@dataclass(frozen=True)
class Subjects:
    """The schemes and problems to work on."""

    scheme: Annotated[
        list[str] | None, Option("--scheme", metavar="SCHEME", help=f"{SCHEME_HELP} May be repeated.")
    ] = None
    problem: Annotated[
        list[str] | None, Option("--problem", metavar="PROBLEM", help=f"{PROBLEM_HELP} May be repeated.")
    ] = None

    def pairs(self) -> "list[tuple[Problem, Scheme]]":
        """Each problem with each scheme; by default `inner` on `cubic`."""
        from harness.model.loading import load_problems, load_schemes

        schemes = load_schemes(self.scheme or ["inner"])
        problems = load_problems(self.problem or ["cubic"])
        return list(product(problems, schemes))

    def to_compare(self) -> tuple[list[str], list[str]]:
        """The problems and the schemes of a comparison; by default `implicit` and `inner` on `cubic`."""
        problems = self.problem or ["cubic"]
        schemes = self.scheme or ["implicit", "inner"]
        return problems, schemes


@dataclass(frozen=True)
class EngineChoice:
    """The engine, and those of its settings that choose a kind of it."""

    engine: Annotated[str | None, Option("--engine", metavar="ENGINE", help=_ENGINE_HELP)] = None
    family: Annotated[
        str | None,
        Option("--family", metavar="FAMILY", help="The regression's basis: hermite, local, terminal or file.py:name."),
    ] = None
    resolution: Annotated[float | None, Option(metavar="R", help="Above 1, a finer and wider grid.")] = None

    def chosen(self) -> "EngineLike":
        """The engine that the flags describe, or just its name if it needs no settings."""
        from harness.solving.engines import engine_from_flags

        return engine_from_flags(self.engine, self.family, self.resolution)


@dataclass(frozen=True)
class RegressionSize:
    """The numbers of paths and of basis functions."""

    paths: Annotated[str | None, Option(metavar="M", help="Paths of the regression engine.")] = None
    basis: Annotated[int | None, Option(metavar="K", help="Basis functions of the regression engine.")] = None

    def settings(self) -> dict[str, Any]:
        """As arguments of the public functions."""
        return {"paths": count("--paths", self.paths), "basis": self.basis}


@dataclass(frozen=True)
class Discretisation:
    """The time grid, and the step for X. The fields are arguments of `solve` and `rates`."""

    grading: Annotated[float | None, Option(metavar="G", help="Above 1, steps shorten towards the horizon.")] = None
    times: Annotated[str | None, Option(metavar="0,T1,...,T", help="The time grid, as a list.")] = None
    forward: Annotated[
        str | None,
        Option(
            metavar="STEP", help="The step for X: euler, tamed, second-order, splitting, exact, best or file.py:name."
        ),
    ] = None


@dataclass(frozen=True)
class ClaimedOrder:
    """An order of convergence to test."""

    order: Annotated[float | None, Option("--order", metavar="P", help="Claim this order in Y and Z.")] = None
    order_y: Annotated[float | None, Option(metavar="P", help="Claim this order in Y.")] = None
    order_z: Annotated[float | None, Option(metavar="P", help="Claim this order in Z.")] = None

    def chosen(self) -> float | tuple[float | None, float | None] | None:
        """The argument `order`: one for both Y and Z, or a pair in which --order fills what the others leave open."""
        if self.order_y is None and self.order_z is None:
            return self.order
        if self.order_y is None:
            return self.order, self.order_z
        if self.order_z is None:
            return self.order_y, self.order
        return self.order_y, self.order_z
