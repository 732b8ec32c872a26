"""The command that audits outside solvers."""

from dataclasses import dataclass
from typing import Annotated, Any

from typer import Argument, Option

import harness
from harness.cli import options
from harness.cli.command import Outcome, command
from harness.cli.exit_status import ExitStatus
from harness.cli.flag_values import assignments, numbers, words
from harness.cli.outputs import Outputs
from harness.errors import InputError


@dataclass(frozen=True)
class GivenValues:
    """True values, in place of a problem or of its own."""

    true_y0: Annotated[str | None, Option("--true-y0", metavar="Y,...", help="The true Y0.")] = None
    true_z0: Annotated[str | None, Option("--true-z0", metavar="Z,...", help="The true Z0, row by row.")] = None
    accuracy: Annotated[
        str | None, Option(metavar="E[,E]", help="How far these may be off. [default: half of the last digit]")
    ] = None
    horizon: Annotated[float | None, Option(metavar="T", help="For a table of h with no problem. [default: 1]")] = None

    def settings(self) -> dict[str, Any]:
        """As arguments of `audit`. The numbers stay text, which shows how many digits they have."""
        settings: dict[str, Any] = {"horizon": self.horizon}
        for key in ("true_y0", "true_z0", "accuracy"):
            text = getattr(self, key)
            if text is not None:
                settings[key] = words([text.strip(" []")])
        return settings


@command
def audit(
    results: Annotated[
        list[str],
        Argument(
            metavar="TABLE...", help="A table of N against Y0 or the error, or file.py:name. Several are compared."
        ),
    ],
    given: GivenValues,
    claim: options.ClaimedOrder,
    engine: options.EngineChoice,
    size: options.RegressionSize,
    outputs: Outputs,
    problem: Annotated[str | None, Option("--problem", metavar="PROBLEM", help=options.PROBLEM_HELP)] = None,
    scheme: Annotated[
        list[str] | None, Option("--scheme", metavar="SCHEME", help="A scheme to compare with. May be repeated.")
    ] = None,
    norm: Annotated[str, Option(metavar="y0|path|residual", help="The error that cost is set against.")] = "y0",
    steps: options.Levels = None,
    seeds: Annotated[list[str] | None, Option(metavar="S,S,...", help="For a function. [default: 0,1,2,3,4]")] = None,
    column: Annotated[
        list[str] | None,
        Option(
            metavar="KEY=HEADING", help="Name the column of steps, h, y0, z0, error, seconds or seed. May be repeated."
        ),
    ] = None,
    name: Annotated[
        list[str] | None, Option("--name", metavar="NAME", help="What to call the solver. Once for each of several.")
    ] = None,
    decimal: Annotated[str | None, Option(metavar="comma|point", help="If the table leaves it open.")] = None,
    strict: options.Strict = False,
) -> Outcome:
    """Judge outside solvers' limit, order and cost, from tables or functions."""
    settings: dict[str, Any] = {
        "order": claim.chosen(),
        "steps": numbers("--steps", steps),
        "seeds": numbers("--seeds", seeds),
        "decimal": decimal,
        "columns": assignments("--column", column),
        "norm": norm,
        **given.settings(),
    }
    for_schemes = {"schemes": scheme, "engine": engine.chosen(), **size.settings()}
    is_comparison = len(results) > 1 or any(setting is not None for setting in for_schemes.values())

    result: harness.Audit | harness.SolverComparison
    if is_comparison:
        result = harness.compare_solvers(_named(results, name), problem, **settings, **for_schemes)
    else:
        result = harness.audit(results[0], problem, name=name[-1] if name else None, **settings)
    outputs.write([result], {"command": "audit"})
    is_undecided = result.verdict == harness.Verdict.INCONCLUSIVE
    return Outcome([result], ExitStatus.of(failed=result.failed or (strict and is_undecided)))


def _named(results: list[str], names: list[str] | None) -> list[str] | dict[str, str]:
    """The solvers under the names that `--name` gives them, if it is used."""
    if not names:
        return results
    if len(names) != len(results) or len(set(names)) < len(names):
        raise InputError(f"give --name once for each of the {len(results)} solvers, each with another name.")
    return dict(zip(names, results, strict=True))
