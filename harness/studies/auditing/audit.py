"""The order, the limit and the cost of a solver that the harness does not run step by step."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

from harness.files import PathLike
from harness.model.loading import ProblemLike
from harness.studies.auditing.equation import Numbers, read_equation
from harness.studies.auditing.judging import judge, measure_together
from harness.studies.auditing.norms import read_norm
from harness.studies.auditing.result import Audit
from harness.studies.auditing.solver import Solver
from harness.studies.auditing.sources import TableFormat, as_solver, plan_runs, read_table, run_solver
from harness.studies.convergence.claim import OrderLike, read_orders

if TYPE_CHECKING:
    import pandas as pd

DEFAULT_NAME = "outside-solver"


def audit(
    results: "PathLike | Solver | pd.DataFrame",
    problem: ProblemLike | None = None,
    *,
    order: OrderLike = None,
    steps: Iterable[int] | None = None,
    seeds: Iterable[int] | None = None,
    name: str | None = None,
    decimal: str | None = None,
    columns: Mapping[str, str] | None = None,
    true_y0: Numbers | None = None,
    true_z0: Numbers | None = None,
    accuracy: Numbers | None = None,
    horizon: float | None = None,
    norm: str = "y0",
) -> Audit:
    """Judge whether an outside solver tends to the true Y0 and Z0, at what order and at what cost.

    A solver that returns functions y(t, x) and z(t, x) is also judged along whole paths, and needs no true value.

    Parameters
    ----------
    results : path, DataFrame or Solver
        A table of N and Y0, or of N and errors. Or a function under `@solver`, or its `file.py:name`.
    problem : Problem or str, optional
        The problem that was solved. It may be left out if `true_y0` is given, or the table holds errors.
    order : float or pair of float, optional
        A claimed order, or one for Y0 and one for Z0.
    steps, seeds : list of int, optional
        What a function is run with: by default N = 4 to 64, and seeds 0 to 4.
    name : str, optional
        What to call the solver.
    decimal : {"comma", "point"}, optional
        The decimal mark, for a table that leaves it open.
    columns : dict, optional
        The table's headings for any of `steps`, `h`, `y0`, `z0`, `error`, `error_z`, `seconds` and `seed`.
    true_y0, true_z0 : float or list of float, optional
        The true values, in place of the problem's own.
    accuracy : float or pair of float, optional
        How far each of their entries may be off, or one figure for each. By default, half of the last digit.
    horizon : float, optional
        T, for a table of step sizes with no problem. By default 1.
    norm : {"y0", "path", "residual"}
        The error that cost is set against.

    Returns
    -------
    Audit
        The verdicts on the limit, on any functions and on any claimed order, with the errors behind them.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"N": [8, 16, 32], "mine": [0.48068571, 0.48329678, 0.48459672]})
    >>> print(harness.audit(table, "fisher-kpp", columns={"y0": "mine"}, order=1).verdict)
    pass
    >>> print(harness.audit(table, true_y0=0.485892, accuracy=1e-6, columns={"y0": "mine"}).verdict)
    pass
    """
    claimed = read_orders(order)
    chosen_norm = read_norm(norm)
    equation = read_equation(problem, true_y0, true_z0, accuracy, horizon)
    solver = as_solver(results)
    written = TableFormat.of(decimal, columns, has_tables=solver is None)
    schedule = plan_runs(equation, steps, seeds, chosen_norm, has_functions=solver is not None)

    if solver is None:
        output = read_table(results, equation, written)
    else:
        output = run_solver(solver, schedule, needs_truth=True)
        claimed = claimed or solver.order

    solver_name = name or output.name or DEFAULT_NAME
    chosen_norm.require_measurable(output, solver_name)
    (measured,) = measure_together([output], equation)
    return judge(output, measured, solver_name, claimed, chosen_norm)
