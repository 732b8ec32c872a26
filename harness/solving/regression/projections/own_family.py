"""Regression by a user's own basis, or by an estimator with scikit-learn's `fit` and `predict`."""

import copy
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.errors import InputError, PluginError
from harness.model.plugins import explain_error
from harness.model.problems.problem import Problem

# A column whose spread is under this share of its size is a constant, up to rounding.
_CONSTANT = 1e-14
# A combination of standardised columns is dropped if its singular value is under this share of the largest.
_DEPENDENT = 1e-10

Predictor = Callable[[Array], Array]  # from states (points, d) to fitted values (points, columns)


class OwnFamily(ABC):
    """What `Regression` makes of a `family` that is not one of its own. Two are equal only if they are one object."""

    def __init__(self, name: str, code: object) -> None:
        self.name = name
        self._file = getattr(getattr(code, "__code__", None), "co_filename", "")  # where a failure is looked for

    def __repr__(self) -> str:
        return self.name

    @abstractmethod
    def size(self, problem: Problem) -> int | None:
        """The number of its functions, or None if it has no such thing."""

    @abstractmethod
    def projection(self, states: Array, training: int, seed: int) -> "OwnProjection":
        """What fits values on the first `training` of these states."""

    @contextmanager
    def running(self) -> Iterator[None]:
        """Turn a failure of the user's code into an error that names its line, or else the family."""
        try:
            yield
        except Exception as error:
            raise PluginError(explain_error(error, self._file, fallback=f"the family {self.name}")) from error


def own_family(given: object) -> OwnFamily:
    """The family for a basis function or an estimator."""
    if isinstance(given, OwnFamily):
        return given
    if isinstance(given, type):
        raise InputError(f"{given.__name__} is a class. Give an estimator, as in {given.__name__}().")
    missing = [method for method in ("fit", "predict") if not callable(getattr(given, method, None))]
    if not missing:
        return OwnEstimator(given)
    if callable(given):
        return OwnBasis(given)
    raise InputError(
        f"a family is a name, a function from states to a design matrix, or an estimator. This {type(given).__name__} "
        f"cannot be called, and has no `{missing[0]}`."
    )


class OwnProjection(ABC):
    """A `Projection` by a user's family. It serves plain arrays only, so no kernel ever comes `before` a fit."""

    rank: int | None = None
    condition: float | None = None
    squares = None

    def __init__(self, states: Array, training: int) -> None:
        self._states = states
        self._training = training

    @abstractmethod
    def _train(self, targets: Array) -> Predictor:
        """The fit of `targets`, of shape (training, columns)."""

    def _fitted_on_states(self, targets: Array) -> Array:
        return self._train(targets)(self._states)

    def fit(self, values: Array, out: Array, before: Sequence[object] = ()) -> Array:
        """Write the fit of `values` into `out`."""
        assert not before
        targets = values[: self._training].reshape(self._training, -1)
        if np.isfinite(targets).all():
            out[:] = self._fitted_on_states(targets).reshape(out.shape)
        else:  # the run has exploded, which is a result, and no fault of the family
            out[:] = np.nan
        return out

    def function(self, values: Array) -> Callable[[Sequence[Array], Array], None]:
        """The fit of `values`, as a function that takes other states and writes its values there into an array."""
        predict = self._train(values[: self._training].reshape(self._training, -1))

        def write(parts: Sequence[Array], out: Array) -> None:
            out[:] = predict(parts[0]).reshape(out.shape)

        return write


class OwnBasis(OwnFamily):
    """Least squares on the columns of `function(states)`, and on the constant, without which means would be lost."""

    def __init__(self, function: Callable[[Array], Any]) -> None:
        super().__init__(getattr(function, "__name__", type(function).__name__), function)
        self._function = function

    def design(self, states: Array) -> Array:
        """The user's design matrix at these states, once it is seen to be one."""
        with self.running(), np.errstate(all="ignore"):
            design = np.asarray(self._function(states.copy()))
        if design.ndim != 2 or len(design) != len(states) or design.shape[1] == 0:
            raise InputError(
                f"the basis {self.name} must map states of shape {states.shape} to a design matrix of shape "
                f"({len(states)}, functions), but it gave the shape {design.shape}."
            )
        if design.dtype.kind not in "biuf":
            raise InputError(f"the basis {self.name} must give real numbers, not {design.dtype}.")
        bad_rows = np.flatnonzero(~np.isfinite(design).all(axis=1))
        if len(bad_rows):
            state = np.array2string(states[bad_rows[0]], precision=4, threshold=6)
            raise InputError(f"the basis {self.name} is not finite at x = {state}.")
        return design.astype(float)

    def size(self, problem: Problem) -> int:
        """The number of its columns, and one more if none of them is the constant."""
        states = problem.typical_states[-1]
        design = self.design(states)
        # A fit is also read at other states than its own, which is wrong if the functions change with the sample.
        half = len(states) // 2
        on_half = self.design(states[:half])
        tolerance = 1e-6 * np.abs(design).max(axis=0)
        if on_half.shape != design[:half].shape or (np.abs(on_half - design[:half]) > tolerance).any():
            raise InputError(
                f"the basis {self.name} gives other values for the same state in another call. Each row must depend on "
                "its own state alone. Use an estimator for what learns from the sample; columns need no scaling."
            )
        has_constant = (_is_constant(design) & (design[0] != 0)).any()
        return design.shape[1] + int(not has_constant)

    def projection(self, states: Array, training: int, seed: int) -> OwnProjection:
        return _LinearProjection(self, states, training)


def _is_constant(design: Array) -> Array:
    return np.ptp(design, axis=0) <= _CONSTANT * np.abs(design).max(axis=0)


class _LinearProjection(OwnProjection):
    """Least squares by the SVD A = U S Vᵀ of the design matrix, whose columns are first centred and scaled.

    A fit is the mean, plus A V S⁻¹ Uᵀ times what is left. `condition` is that of A without its dependent columns.
    """

    def __init__(self, basis: OwnBasis, states: Array, training: int) -> None:
        super().__init__(states, training)
        self._basis = basis
        design = basis.design(states)
        sample = design[:training]
        self._centre = sample.mean(axis=0)
        self._spread = np.where(_is_constant(sample), np.inf, sample.std(axis=0))
        self._standard = (design - self._centre) / self._spread

        left, singular, right = np.linalg.svd(self._standard[:training], full_matrices=False)
        independent = singular > _DEPENDENT * singular[0]
        self._left = left[:, independent]
        self._right_over_singular = right[independent].T / singular[independent]
        self.rank = 1 + int(independent.sum())
        self.condition = 1.0
        if independent.any():
            self.condition = float(singular[0] / singular[independent][-1])

    def _solve(self, targets: Array) -> tuple[Array, Array]:
        """The mean of the targets, and the coefficients of the standardised columns."""
        mean = targets.mean(axis=0)
        return mean, self._right_over_singular @ (self._left.T @ (targets - mean))

    def _fitted_on_states(self, targets: Array) -> Array:
        mean, coefficients = self._solve(targets)
        return mean + self._standard @ coefficients

    def _train(self, targets: Array) -> Predictor:
        mean, coefficients = self._solve(targets)
        # Named here so that the predictor does not keep `self`, with its arrays of the sample's size.
        basis = self._basis
        centre = self._centre
        spread = self._spread

        def predict(states: Array) -> Array:
            standard = (basis.design(states) - centre) / spread
            return mean + standard @ coefficients

        return predict


class OwnEstimator(OwnFamily):
    """An object with `fit(states, values)` and `predict(states)`. Each fit is made by a fresh copy of it."""

    def __init__(self, estimator: Any) -> None:
        own_fit = None
        if not type(estimator).__module__.startswith("sklearn."):  # a line of scikit-learn's would tell nothing
            own_fit = estimator.fit
        super().__init__(_describe(estimator), own_fit)
        with self.running():
            self._estimator = copy.deepcopy(estimator)  # so that later changes to the user's object change no run
        self._takes_many_columns = _takes_many_columns(estimator)

    def size(self, problem: Problem) -> None:
        return None

    def projection(self, states: Array, training: int, seed: int) -> OwnProjection:
        return _EstimatorProjection(self, states, training, seed)

    def train(self, states: Array, targets: Array, seed: int) -> Predictor:
        """Fit all the columns of `targets` at once if the estimator says that it can, and else a copy to each."""
        if self._takes_many_columns and targets.shape[1] > 1:
            return self._train_copy(states, targets, seed)
        predictors = [self._train_copy(states, column, seed) for column in targets.T]
        return lambda at: np.hstack([predict(at) for predict in predictors])

    def _train_copy(self, states: Array, targets: Array, seed: int) -> Predictor:
        """Fit one copy to targets of shape (points,) or (points, columns). It gets arrays that it may overwrite."""
        columns = targets.size // len(targets)
        with self.running():
            estimator = copy.deepcopy(self._estimator)
            _seed_where_unset(estimator, seed % 2**32)  # scikit-learn takes no larger seed
            estimator.fit(states.copy(), targets.copy())

        def predict(at: Array) -> Array:
            with self.running():
                values = np.asarray(estimator.predict(at.copy()), dtype=float)
            if values.shape[:1] != (len(at),) or values.size != len(at) * columns:
                raise InputError(
                    f"{self.name} must predict {columns} value(s) at each of {len(at)} states, but it gave the shape "
                    f"{values.shape}."
                )
            if not np.isfinite(values).all():
                raise InputError(f"{self.name} predicts values that are not finite, from finite data.")
            return values.reshape(len(at), columns)

        return predict


class _EstimatorProjection(OwnProjection):
    """It has no design matrix, and so neither a rank nor a condition number."""

    def __init__(self, estimator: OwnEstimator, states: Array, training: int, seed: int) -> None:
        super().__init__(states, training)
        self._estimator = estimator
        self._seed = seed

    def _train(self, targets: Array) -> Predictor:
        return self._estimator.train(self._states[: self._training], targets, self._seed)


def _describe(estimator: object) -> str:
    """Its `repr` on one line, without addresses, which differ from run to run. If it has none, its class's name."""
    if type(estimator).__repr__ is object.__repr__:
        return type(estimator).__name__
    one_line = " ".join(repr(estimator).split())
    return re.sub(r" at 0x[0-9A-Fa-f]+", "", one_line)


def _takes_many_columns(estimator: Any) -> bool:
    """Whether scikit-learn's tags say that it has several outputs. Other objects have no tags."""
    try:
        return bool(estimator.__sklearn_tags__().target_tags.multi_output)
    except AttributeError:
        return False


def _seed_where_unset(estimator: Any, seed: int) -> None:
    """Set every `random_state` that is None, also in the steps of a pipeline, so that a run can be repeated."""
    if hasattr(estimator, "get_params") and hasattr(estimator, "set_params"):
        for key, value in estimator.get_params().items():
            if key.rpartition("__")[2] == "random_state" and value is None:
                estimator.set_params(**{key: seed})
    elif getattr(estimator, "random_state", seed) is None:
        estimator.random_state = seed
