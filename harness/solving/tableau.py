"""Make a Runge–Kutta scheme from its Butcher tableau."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

from harness.arrays import Array
from harness.errors import InputError
from harness.model.schemes.decorators import stepper
from harness.model.schemes.driver import Driver
from harness.model.schemes.later import Later
from harness.model.schemes.scheme import Scheme
from harness.model.schemes.step_options import read_stages
from harness.solving.implicit import solve_implicit

Weights = tuple[float, ...]


class _Row(NamedTuple):
    """The weights of one stage: on the stages before it, for Y and for Z, and on itself."""

    for_y: Weights
    for_z: Weights
    diagonal: float


def runge_kutta(
    a: Sequence[Sequence[float]],
    b: Sequence[float],
    c: Sequence[float] | None = None,
    *,
    a_z: Sequence[Sequence[float]] | None = None,
    b_z: Sequence[float] | None = None,
    description: str = "A Runge–Kutta scheme.",
    **options: Any,
) -> Scheme:
    """Make the Runge–Kutta scheme of Chassagneux and Crisan from a tableau, explicit or diagonally implicit.

    Stage j lies at s_j = t_{i+1} − c_j h. With F_k the driver at stage k, it has Y = E[Y_{i+1} + h Σ_k a_jk F_k]. Its
    Z is the same sum with the weights `a_z`, and with each term times H over the span from s_j to the term's time.
    The result is a last stage with c = 1 and the weights `b` and `b_z`.

    Parameters
    ----------
    a
        A row for each stage, lower triangular. Zeros at the end of a row may be left out.
    b
        A weight for each stage. One more is the weight of f(t_i, Y_i, Z_i), which makes the last stage implicit.
    c
        The stage times, which must not decrease. By default, the sums of the rows of `a`.
    a_z, b_z
        The weights for Z, by default those for Y. A stage at s_j itself has no span for H, so by default its F is
        extrapolated from the stages at later times.
    description
        One line about the scheme.
    **options
        Those of `stepper`, such as `name`, `order` and `taming`.

    Returns
    -------
    Scheme

    Examples
    --------
    >>> ralston = harness.runge_kutta([[], [2 / 3]], [1 / 4, 3 / 4], name="ralston", order=2)
    >>> harness.solve("fitzhugh-nagumo", ralston, 32).y0.round(3)
    array([0.5])
    """
    if "stages" in options:
        raise InputError("the stages of a tableau are its `c`.")
    for_y = _read_matrix(a, b, "a", "b")
    shares = _read_shares(c, for_y)
    given_for_z = _read_matrix(a if a_z is None else a_z, b if b_z is None else b_z, "a_z", "b_z")
    if len(given_for_z) != len(for_y):
        raise InputError(f"a_z needs as many rows as a, which has {len(for_y) - 1}.")
    is_given = [a_z is not None] * (len(for_y) - 1) + [b_z is not None]

    if shares[0] != 0:  # the first stage is implicit, and lies inside the step. Stage 0 is always t_{i+1}.
        shares = [0.0, *shares]
        for_y, given_for_z = ([(0.0,), *((0.0, *row) for row in matrix)] for matrix in (for_y, given_for_z))
        is_given = [False, *is_given]
    elif for_y[0] != (0,):
        raise InputError("a first stage with c = 0 is Y_{i+1} itself, so the first row of `a` must be zero.")
    stages = read_stages(shares)
    shares = [0.0, *stages, 1.0]

    rows = []
    for stage in range(1, len(shares)):
        for_z = given_for_z[stage][:-1]
        if not is_given[stage]:
            for_z = _extrapolated(for_y[stage], shares[: stage + 1])
        rows.append(_Row(for_y[stage][:-1], for_z, for_y[stage][-1]))
    step = partial(_stage, tuple(rows))
    step.__doc__ = description
    return stepper(step, stages=stages, **{"name": "runge-kutta", "starting_values": 0, **options})


def _stage(rows: tuple[_Row, ...], f: Driver, t: float, y: Any, h: float, E: Any, later: Later) -> tuple[Array, Array]:
    """Z = E[(Y_{i+1} + h Σ α_k F_k) H], and then Y = E[Y_{i+1} + h Σ a_k F_k] + h a_jj f(t, Y, Z)."""
    row = rows[later.stage - 1]

    def integrand(weights: Weights) -> Any:
        terms = [h * weight * stage.f for weight, stage in zip(weights, later.stages, strict=True) if weight]
        return y + sum(terms)

    z = E.times_increment(integrand(row.for_z))
    return solve_implicit(f, t, E(integrand(row.for_y)), z, h * row.diagonal), z


def _extrapolated(weights: Weights, shares: Sequence[float]) -> Weights:
    """The weights for Z of the stage at the last of the `shares`, from its `weights` for Y.

    Those on stages at its own time are spread over the later times by Lagrange's polynomial. Of several stages at one
    time, the last serves.
    """
    own_share = shares[-1]
    at_own_time = sum(weight for weight, share in zip(weights, shares, strict=True) if share == own_share)
    stage_at = {share: stage for stage, share in enumerate(shares) if share < own_share}
    spread = [0.0] * (len(shares) - 1)
    for stage, share in enumerate(shares):
        if share < own_share:
            spread[stage] = weights[stage]
    for share, stage in stage_at.items():
        lagrange = math.prod((own_share - other) / (share - other) for other in stage_at if other != share)
        spread[stage] += at_own_time * lagrange
    return tuple(spread)


def _read_matrix(a: Any, b: Any, name_of_a: str, name_of_b: str) -> list[Weights]:
    """The rows of `a` and then `b`, each up to and with its diagonal entry."""
    if isinstance(a, str) or not hasattr(a, "__len__") or len(a) == 0:
        raise InputError(f"{name_of_a} must be a list with a row for each stage, such as [[], [1/2]], not {a!r}.")
    rows = [_read_numbers(row, f"a row of {name_of_a}") for row in a]
    last_row = _read_numbers(b, name_of_b)
    if len(last_row) not in (len(rows), len(rows) + 1):
        raise InputError(
            f"{name_of_a} has {len(rows)} rows, so {name_of_b} needs {len(rows)} weights, or one more for an implicit "
            f"last stage, not {len(last_row)}. The first row of an explicit tableau is empty."
        )
    triangle = []
    for stage, row in enumerate([*rows, last_row]):
        if any(row[stage + 1 :]):
            raise InputError(
                f"row {stage + 1} of {name_of_a} has an entry above the diagonal. A stage can use only itself and the "
                "stages before it, since no expectation can be taken of what is known earlier in time."
            )
        padded = row + (0.0,) * (stage + 1)
        triangle.append(padded[: stage + 1])
    return triangle


def _read_shares(c: Any, rows: list[Weights]) -> list[float]:
    """The c of each stage, without the 1 of the result."""
    if c is None:
        return [math.fsum(row) for row in rows[:-1]]
    shares = _read_numbers(c, "c")
    if len(shares) != len(rows) - 1:
        raise InputError(f"a has {len(rows) - 1} rows, so c needs as many entries, not {len(shares)}.")
    return list(shares)


def _read_numbers(given: Any, what: str) -> Weights:
    try:
        numbers = tuple(float(number) for number in given)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be a list of numbers, not {given!r}.") from None
    if not all(map(math.isfinite, numbers)):
        raise InputError(f"{what} must be finite, not {given!r}.")
    return numbers
