"""The least-squares projection at one time, on X or on the problem's features."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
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
from harness.solving.regression.projections.own_family import OwnFamily
from harness.solving.regression.projections.polynomials import PolynomialProjection, extremes
from harness.solving.regression.projections.workspace import Workspace

# Beyond this degree plain powers are seldom conditioned well enough to be worth a try.
_MOST_PLAIN_DEGREE = 10


class FitSettings(Protocol):
    """What a run needs to know of its settings. `Regression` provides it, and starts the run with it."""

    @property
    def paths(self) -> int: ...

    @property
    def seed(self) -> int: ...

    @property
    def centre_z(self) -> bool: ...

    def family_on(self, problem: Problem) -> str | OwnFamily: ...

    def functions(self, problem: Problem) -> int | None: ...


class Projection(Protocol):
    """It is fitted on the first rows and evaluated on all, so further rows are out of sample."""

    @property
    def rank(self) -> int | None:
        """Of the design matrix, if there is one."""

    @property
    def condition(self) -> float | None:
        """The condition number of the design matrix, if there is one."""

    @property
    def squares(self) -> float | None:
        """The sum of the squares of the latest fit, if it is known."""

    def fit(self, values: Array, out: Array, before: Sequence[Call] = ()) -> Array:
        """Write the fit of `values` into `out`, which may be `values`. The calls `before` fill them in the same pass.

        If it raises `IllConditioned`, it has not written to `out`.
        """


class Projector:
    """E[· | X_t] on the states `x`, by the quickest projection that is accurate. `size` is that of the basis."""

    def __init__(
        self, problem: Problem, t: float, x: Array, settings: FitSettings, size: int | None, workspace: Workspace
    ) -> None:
        self._problem = problem
        self._t = t
        self._x = x
        self._size = size
        self._training = settings.paths  # the first rows, which are fitted; any further ones are only evaluated
        self._seed = settings.seed
        self._family = settings.family_on(problem)
        self.workspace = workspace
        # The first fit chooses a projection. One that proves ill conditioned gives way to the next untried one.
        self.used: Projection | None = None
        self._untried: Iterator[Projection] | None = None
        self._last_fit: Array | None = None

        self._variables = x
        self.z_follows_features = False
        # The features replace X as the variables of a built-in family, which is named by a string. A user's own family
        # is a function of X itself, and at time 0 no basis is needed.
        if problem.parts.features is not None and isinstance(self._family, str) and t != 0:
            self._variables = self.of_state("features")
            if not np.isfinite(self._variables).all():
                raise InputError(f"the features are not finite on every path at t = {t:.4g}.")
            self.z_follows_features = self._variables.shape[1] <= problem.k

    def __call__(self, values: Array, before: Sequence[Call] = ()) -> Array:
        """The fit of `values`. If the calls `before` are what fills them, nothing else holds them: they are reused."""
        out = values
        if not before:
            out = self.workspace.take(values.shape)
        if self._t == 0:  # X_0 is the same on every path, so E_0 is a plain mean
            if before:
                run(before, len(values))
            out[:] = values[: self._training].mean(axis=0)
            return out

        if self._untried is None:
            parts = [_held_within_sample(part, self._training) for part in self.parts()]
            self._untried = _projections(self._family, parts, self._training, self._size, self._seed)
            self.used = next(self._untried)
        while True:
            assert self.used is not None
            try:
                self._last_fit = self.used.fit(values, out, before)
                return out
            except IllConditioned:
                self.used = next(self._untried)

    def of_state(self, quantity: Quantity) -> Array:
        """The features, their directions, or g, on these states."""
        return of_state(self._problem, quantity, self._t, self._x, self.workspace.take)

    def parts(self) -> list[Array]:
        """The variables of the basis, as the columns of one or two arrays, which saves copying them into one."""
        if self._family != "terminal":
            return [self._variables]
        # g need not be defined where X is before the horizon.
        terminal = np.nan_to_num(self.of_state("terminal"), posinf=0, neginf=0)
        summaries = np.hstack([terminal, extreme_components(self._variables)])
        return [summaries, self._variables]

    def squares_of(self, values: Array) -> float | None:
        """The sum of the squares of `values`, if the latest fit made them and so knows it."""
        if self.used is None or values is not self._last_fit:
            return None
        return self.used.squares

    def along_features(self, values: Array) -> Array:
        """The fit of (paths, n, k) values whose mean is a Z.

        If u is a function of the features F, then Z = c(F) ∇F σ is not: it is c that must be fitted.
        """
        directions = self.of_state("directions")
        coordinates = coordinates_along(directions, np.ascontiguousarray(values), self._training)
        return spread_along(directions, self(coordinates), self.workspace.take(values.shape))


def _projections(
    family: str | OwnFamily, parts: list[Array], training: int, size: int | None, seed: int
) -> Iterator[Projection]:
    """The projections to try, from the quickest to one that never raises. The polynomial ones span one space.

    As a method it would hold the projector that holds it, and each step's X would wait for the garbage collector.
    """
    if isinstance(family, OwnFamily):
        yield family.projection(parts[0], training, seed)
        return
    assert size is not None
    if family == "local":
        yield CellProjection(parts[0], training, size)
        return

    has_one_variable = len(parts) == 1 and parts[0].shape[1] == 1
    if has_one_variable and 1 < size <= power_sums.MAX_SIZE:
        with suppress(IllConditioned):
            yield power_sums.PowerSumProjection(parts[0], training, size)
    monomials = _monomials(family, parts, size)
    may_drop = family == "terminal"  # the powers of a digital g, say, are all the same function
    if monomials.degree <= _MOST_PLAIN_DEGREE:
        yield PolynomialProjection(parts, training, monomials, chebyshev=False, may_drop=may_drop)
    yield PolynomialProjection(parts, training, monomials, chebyshev=True, may_drop=may_drop)
    yield OrthonormalProjection(np.hstack(parts), training, monomials)


def fitted_function(problem: Problem, t: float, x: Array, values: Array, settings: FitSettings, paths: int) -> Function:
    """The fit of `values` on the first `paths` states of `x`, as a function of other states. It keeps no sample.

    Beyond the range of the sample it is held at its value on the edge. At time 0 it is NaN away from x0.
    """
    size = settings.functions(problem)
    shape = values.shape[1:]
    if t == 0:
        return only_at(problem.start, values[:paths].mean(axis=0))

    def projector_at(states: Array) -> Projector:
        return Projector(problem, t, np.ascontiguousarray(states, dtype=float), settings, size, Workspace())

    on_sample = projector_at(x[:paths])
    targets = np.ascontiguousarray(values[:paths])
    along_features = on_sample.z_follows_features and values.ndim == 3
    if along_features:
        targets = coordinates_along(on_sample.of_state("directions"), targets, paths)
    target_shape = targets.shape[1:]
    parts = on_sample.parts()
    ranges = [extremes(part) for part in parts]
    write_fit = _fit_for_other_variables(problem, settings, parts, targets)

    def function(states: Array) -> Array:
        projector = projector_at(states)
        held = [part.clip(low, high) for part, (low, high) in zip(projector.parts(), ranges, strict=True)]
        fitted = np.empty((len(states), *target_shape))
        write_fit(held, fitted)
        if along_features:
            return spread_along(projector.of_state("directions"), fitted, np.empty((len(states), *shape)))
        return fitted

    return function


def _fit_for_other_variables(
    problem: Problem, settings: FitSettings, parts: list[Array], targets: Array
) -> Callable[[Sequence[Array], Array], object]:
    """The fit of `targets`, as a function that takes other `parts` and writes its values there into an array."""
    family = settings.family_on(problem)
    paths = len(targets)
    if isinstance(family, OwnFamily):
        return family.projection(parts[0], paths, settings.seed).function(targets)
    size = settings.functions(problem)
    assert size is not None
    if family == "local":
        return CellProjection(parts[0], paths, size).function(targets)
    monomials = _monomials(family, parts, size)
    try:
        return PolynomialProjection(parts, paths, monomials, chebyshev=True).function(targets)
    except IllConditioned:
        return PolynomialProjection(parts, paths, monomials, chebyshev=True, may_drop=True).function(targets)


def _monomials(family: str, parts: list[Array], size: int) -> Monomials:
    """The first `size` members of a family of polynomials, in the variables that `Projector.parts` gives."""
    if family == "terminal":
        summaries, states = parts
        components_of_g = summaries.shape[1] - 2  # the other two are the extremes of x
        return around_terminal(components_of_g, states.shape[1], size)
    return by_total_degree(parts[0].shape[1], size)


def _held_within_sample(variables: Array, training: int) -> Array:
    """The variables, with the rows after the first `training` clipped to their range: beyond it a fit can be wild."""
    if len(variables) <= training:
        return variables
    low, high = extremes(variables[:training])
    held = variables.copy()
    np.clip(held[training:], low, high, out=held[training:])
    return held
