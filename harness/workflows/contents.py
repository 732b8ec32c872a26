"""What there is to choose from: schemes, problems and checks."""

from collections.abc import Sequence
from dataclasses import dataclass

from harness.checks.registry import CHECKS
from harness.errors import InputError
from harness.model.loading import load_problem, load_scheme, problem_names, scheme_names
from harness.results import Result
from harness.schema import Row


@dataclass(frozen=True)
class Contents(Result):
    """The result of `contents`. Every row has a `name` and a `description`."""

    schemes: Sequence[Row]
    problems: Sequence[Row]
    checks: Sequence[Row]

    def _frame_rows(self) -> list[Row]:
        """All three lists as one, with a column `kind` that tells them apart."""
        merged = []
        for kind, rows in vars(self).items():
            merged += [{"kind": kind} | row for row in rows]
        return merged


def contents() -> Contents:
    """The installed schemes, the catalogue and the checks, as `bsde-harness list` prints them.

    Returns
    -------
    Contents
        Its `schemes`, `problems` and `checks` are lists of rows, each with a `name` and a `description`.

    Examples
    --------
    >>> "cubic" in [row["name"] for row in harness.contents().problems]
    True
    """
    problems = [_problem_row(name) for name in problem_names()]
    schemes = [_scheme_row(name) for name in scheme_names()]
    checks = [{"name": check.name, "description": check.description, "note": check.note} for check in CHECKS]
    return Contents(schemes, problems, checks)


def _problem_row(name: str) -> Row:
    problem = load_problem(name)
    return {"name": problem.name, "description": problem.description, "parameters": dict(problem.parameters)}


def _scheme_row(name: str) -> Row:
    """A scheme's row. If it cannot be loaded, the error takes the place of its description."""
    try:
        scheme = load_scheme(name)
    except InputError as error:  # one broken package must not hide the rest
        return {"name": name, "description": str(error), "parameters": {}}
    return {"name": name, "description": scheme.description, "parameters": dict(scheme.parameters)}
