"""The method of manufactured solutions: change a driver so that a chosen u solves the equation."""

import numpy as np
import sympy as sp

from harness.errors import InputError
from harness.model.parsing.expressions import symbols
from harness.model.problems.functions import TIME, Coefficient, Formula, differentiate


def with_source_term(
    driver: Coefficient, solution: Coefficient | None, drift: Coefficient, diffusion: Coefficient
) -> Formula:
    """f + s(t, x), with s chosen so that u = `solution` solves the PDE exactly.

    The PDE is Lu + f(t, x, u, ∇u σ) = 0 with Lu = u_t + b·∇u + ½ tr(σσ* ∇²u), so s = −Lu − f(t, x, u, ∇u σ).
    Where b and σ read y or z, u and ∇u σ are put in there too.
    """
    if not (
        isinstance(driver, Formula)
        and isinstance(solution, Formula)
        and isinstance(drift, Formula)
        and isinstance(diffusion, Formula)
    ):
        raise InputError("manufacture needs solution, driver, drift and diffusion, all as formulas.")
    x = symbols("x", len(drift.entries))
    u = solution.entries
    on_solution = dict(zip(symbols("y", len(u)), u, strict=True))
    sigma = _as_sparse_matrix(diffusion).xreplace(on_solution)
    covariance = (sigma * sigma.T).todok()  # its non-zero entries, by row and column

    gradient = solution.gradient(len(x)).entries
    z = np.array((sp.Matrix(gradient) * sigma).tolist(), dtype=object)
    on_solution |= dict(zip(symbols("z", *z.shape).flat, z.flat, strict=True))
    b = [entry.xreplace(on_solution) for entry in drift.entries]

    entries = []
    for f, component, slopes in zip(driver.entries, u, gradient, strict=True):
        curvature = sum(entry * differentiate(slopes[j], x[k]) for (j, k), entry in covariance.items())
        generator = differentiate(component, TIME) + np.dot(b, slopes) + sp.S(curvature) / 2
        entries.append(f - generator - f.xreplace(on_solution))
    return Formula(np.array(entries, dtype=object))


def _as_sparse_matrix(diffusion: Formula) -> sp.SparseMatrix:
    entries = diffusion.entries
    if entries.ndim == 1:
        entries = np.diag(entries)
    return sp.SparseMatrix(entries.tolist())
