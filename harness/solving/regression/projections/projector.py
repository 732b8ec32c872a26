"""The least-squares projection at one time, on X or on the problem's features."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Protocol

import numpy as np

from harness.arrays import Array
from harness.errors import InputError
from harness.model.problems.problem import Problem
from harness.solving.backward import Function, only_at
from harness.solving.compiler.runner import Call, run
from harness.solving.regression.projections import power_sums
from harness.solving.regression.projections.along_features import coordinates_along, spread_along
from harness.solving.regression.projections.cells import CellProjection
from harness.solving.regression.projections.gram import IllConditioned
from harness.solving.regression.projections.monomials import Monomials, around_terminal, by_total_degree
from harness.solving.regression.projections.of_state import Quantity, extreme_components, of_state
from harness.solving.regression.projections.orthonormal import OrthonormalProjection
from harness.solving.regression.projections.polynomials import PolynomialProjection, extremes

# Beyond this degree plain powers are seldom conditioned well enough to be worth a try.
_MOST_PLAIN_DEGREE = 10


class Design(Protocol):
    """What a run needs to know of its settings. `Regression` provides it, and starts the run with it."""

    @property
    def paths(self) -> int: ...

    @property
    def seed(self) -> int: ...

    @property
    def centre_z(self) -> bool: ...

    def family_on(self, problem: Problem) -> str: ...

    def functions(self, problem: Problem) -> int: ...


class Projection(Protocol):
    """It is fitted on the first rows and evaluated on all, so further rows are out of sample."""

    rank: int
    condition: float

    @property
    def squares(self) -> float | None:
        """The sum of the squares of the latest fit, if it is known."""

    def fit(self, values: Array, out: Array, before: Sequence[Call] = ()) -> Array:
        """Write the fit of `values` into `out`, which may be `values`. The calls `before` fill them in the same pass.

        If it raises `IllConditioned`, it has not written to `out`.
        """


class Workspace:
    """Arrays that are reused two steps later, so that a step allocates nothing of the size of the sample."""

    def __init__(self) -> None:
        self._pools: list[dict[tuple[int, ...], list[Array]]] = [{}, {}]
        self._taken: dict[tuple[int, ...], int] = {}

    def next_step(self, reuse: bool) -> None:
        """Without `reuse`, arrays that were handed out stay as they are for whoever has kept them."""
        self._pools = self._pools[::-1] if reuse else [{}, {}]
        self._taken.clear()

    def take(self, shape: tuple[int, ...]) -> Array:
        """An array that lasts through the next step."""
        pool, used = self._pools[0].setdefault(shape, []), self._taken.get(shape, 0)
        if used == len(pool):
            pool.append(np.empty(shape))
        self._taken[shape] = used + 1
        return pool[used]


class Projector:
    """It takes the quickest projection that is accurate."""

    def __init__(self, problem: Problem, t: float, x: Array, settings: Design, size: int, workspace: Workspace) -> None:
        self._problem, self._t, self._x, self._size = problem, t, x, size
        self._training, self._family, self.workspace = settings.paths, settings.family_on(problem), workspace
        self.used: Projection | None = None
        self._last_fit: Array | None = None
        self._features = problem.parts.features if t else None
        self._variables = variables = x if self._features is None else self.of_state("features")
        if self._features is not None and not np.isfinite(variables).all():
            raise InputError(f"the features are not finite on every path at t = {t:.4g}.")
        self.z_follows_features = self._features is not None and variables.shape[1] <= problem.k
        self._untried: Iterator[Projection] | None = None

    def __call__(self, values: Array, before: Sequence[Call] = ()) -> Array:
        """The fit of `values`, which it overwrites if the calls `before` are what fills them."""
        out = values if before else self.workspace.take(values.shape)
        if not self._t:  # E_0 is a plain mean
            if before:
                run(before, len(values))
            out[:] = values[: self._training].mean(axis=0)
            return out
        if self._untried is None:
            parts = [_held_within_sample(part, self._training) for part in self.parts()]
            self._untried = _projections(self._family, parts, self._training, self._size)
            self.used = next(self._untried)
        while True:
            assert self.used is not None
            try:
                self._last_fit = self.used.fit(values, out, before)
                return out
            except IllConditioned:
                self.used = next(self._untried)

    def of_state(self, quantity: Quantity) -> Array:
        return of_state(self._problem, quantity, self._t, self._x, self.workspace.take)

    def parts(self) -> list[Array]:
        """The variables of the basis, side by side."""
        parts = [self._variables]
        if self._family == "terminal":
            # g need not be defined where X is before the horizon.
            terminal = np.nan_to_num(self.of_state("terminal"), posinf=0, neginf=0)
            parts.insert(0, np.hstack([terminal, extreme_components(self._variables)]))
        return parts

    def squares_of(self, values: Array) -> float | None:
        """The sum of the squares of `values`, if the latest fit made them and so knows it."""
        return self.used.squares if self.used and values is self._last_fit else None

    def along_features(self, values: Array) -> Array:
        """The fit of (paths, n, k) values whose mean is a Z.

        If u is a function of the features F, then Z = c(F) ∇F σ is not: it is c that must be fitted.
        """
        directions = self.of_state("directions")
        coordinates = coordinates_along(directions, np.ascontiguousarray(values), self._training)
        return spread_along(directions, self(coordinates), self.workspace.take(values.shape))


def fitted_function(problem: Problem, t: float, x: Array, values: Array, settings: Design) -> Function:
    """The fit of `values` on the states `x`, as a function of other states. It keeps nothing of the size of `x`.

    Beyond the range of the sample it is held at its value on the edge. At time 0 it is NaN away from x0.
    """
    paths, size, shape = settings.paths, settings.functions(problem), values.shape[1:]
    if not t:
        return only_at(problem.start, values[:paths].mean(axis=0))

    def projector(x: Array) -> Projector:
        return Projector(problem, t, np.ascontiguousarray(x, dtype=float), settings, size, Workspace())

    sample, values = projector(x[:paths]), np.ascontiguousarray(values[:paths])
    along_features = sample.z_follows_features and values.ndim == 3
    if along_features:
        values = coordinates_along(sample.of_state("directions"), values, paths)
    parts, family, fitted_shape = sample.parts(), settings.family_on(problem), values.shape[1:]
    ranges = [extremes(part) for part in parts]
    if family == "local":
        write = CellProjection(parts[0], paths, size).function(values)
    else:
        polynomials = partial(PolynomialProjection, parts, paths, _monomials(family, parts, size), chebyshev=True)
        try:
            write = polynomials().function(values)
        except IllConditioned:
            write = polynomials(may_drop=True).function(values)

    def function(x: Array) -> Array:
        at, out = projector(x), np.empty((len(x), *fitted_shape))
        write([part.clip(*ends) for part, ends in zip(at.parts(), ranges, strict=True)], out)
        return spread_along(at.of_state("directions"), out, np.empty((len(x), *shape))) if along_features else out

    return function


def _monomials(family: str, parts: list[Array], size: int) -> Monomials:
    widths = [part.shape[1] for part in parts]
    return around_terminal(widths[0] - 2, widths[1], size) if family == "terminal" else by_total_degree(*widths, size)


def _projections(family: str, parts: list[Array], training: int, size: int) -> Iterator[Projection]:
    """From the quickest to the most stable, which never raises. The polynomial ones span the same space."""
    if family == "local":
        yield CellProjection(parts[0], training, size)
    if [part.shape[1] for part in parts] == [1] and 1 < size <= power_sums.MAX_SIZE:
        with suppress(IllConditioned):
            yield power_sums.PowerSumProjection(parts[0], training, size)
    monomials = _monomials(family, parts, size)
    for chebyshev in (False, True) if monomials.degree <= _MOST_PLAIN_DEGREE else (True,):
        yield PolynomialProjection(parts, training, monomials, chebyshev, may_drop=family == "terminal")
    yield OrthonormalProjection(np.hstack(parts), training, monomials)


def _held_within_sample(variables: Array, training: int) -> Array:
    """A polynomial is wild beyond its sample, so out of sample it is held at the sample's edge."""
    if len(variables) <= training:
        return variables
    held = variables.copy()
    np.clip(held[training:], *extremes(variables[:training]), out=held[training:])
    return held
