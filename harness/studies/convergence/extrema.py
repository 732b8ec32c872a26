"""The least and greatest Y over time, which show whether a scheme keeps signs and bounds."""

from contextlib import suppress
from typing import Any

from harness.errors import NoUniqueRootError
from harness.model.problems.problem import Problem
from harness.model.schemes.scheme import Scheme
from harness.solving.backward import Explosion, march
from harness.solving.engines import Engine, single_threaded_blas


def extrema(problem: Problem, scheme: Scheme, steps: int, engine: Engine) -> list[dict[str, Any]]:
    """One row a time, from the horizon back to time 0 or to where the run stopped."""
    case = {"problem": problem.name, "scheme": scheme.name, "engine": engine.name, "steps": steps}
    rows = []
    with single_threaded_blas(), suppress(Explosion, NoUniqueRootError):
        run = engine.start(problem, scheme, steps)
        for current in march(run):
            least, greatest = run.span(current)
            rows.append(case | {"t": problem.horizon * current.index / steps, "minimum": least, "maximum": greatest})
    return rows
