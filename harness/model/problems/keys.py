"""Read a problem's keys into its coefficients, and work out the sizes n, d and k."""

import math
import re
import unicodedata
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp

from harness.arrays import Array
from harness.errors import InputError, require_integer
from harness.model.parsing.expressions import is_list, parse, parse_numbers, symbols
from harness.model.parsing.operations import FUNCTIONS, MAX_EXPONENT
from harness.model.parsing.unsupported import EXIT_TIME, UPPER_OBSTACLE
from harness.model.problems.coefficients import Coefficients
from harness.model.problems.functions import TIME, Coefficient, Formula, PythonFunction
from harness.model.problems.manufacture import with_source_term
from harness.model.problems.split_driver import sum_of_parts, with_rest_in_last_part

MAX_DIMENSION = 1000
_INFINITIES = {"inf", "infinity", "∞", "oo"}
_SAME_DATE = 1e-9  # of the horizon: dates that are closer differ only in how they were rounded
_RESERVED_LETTERS = set("txyzTXYZd")
# The keys that are not formulas, each with its type and how a message describes that.
_PLAIN_KEYS = {
    "name": (str, "text"),
    "description": (str, "text"),
    "manufacture": (bool, "true or false"),
    "parameters": (Mapping, "a table of names and numbers"),
    "expected_failures": (Mapping, "a table of check names and reasons"),
}
# A Python function shows its shape on a batch whose size cannot be mistaken for n or d. From this d, a batch larger
# than any dimension would take much memory, and one smaller than d serves.
_LARGE_DIMENSION = 30
_SMALL_BATCH = 7

_VARIABLE_OR_CALL_IN_CAPITALS = re.compile(r"\b[XYZ][0-9_]*\b|[A-Z]{2} *\(")
_VARIABLE_IN_LOWER_CASE = re.compile(r"(?<![A-Za-z])[txyz](?![A-Za-z])")
_MEAN_OF_A_VARIABLE = re.compile(r"(?i)\bmean *\((?! *\[)")
_CAPITAL_T = re.compile(r"(?<![A-Za-z_])T\b")


def read_coefficients(keys: Mapping[str, Any]) -> Coefficients:
    """Validate and compile the keys of a `Problem`."""
    _require_types(keys)
    constants = _read_parameters(keys["parameters"])
    if callable(keys["horizon"]):
        raise InputError(f"horizon must be one number: {EXIT_TIME}.")
    horizon = _one_number(keys["horizon"], constants, "horizon")
    if horizon <= 0:
        raise InputError(f"horizon must be positive, not {horizon:g}.")
    start = _read_start(keys, constants)

    reader = _CoefficientReader(constants, start, horizon)
    terminal = reader.vector(_terminal_source(keys), "terminal")
    (n,) = terminal.shape
    diffusion = reader.diffusion(keys["diffusion"], n)
    drift = reader.drift(keys["drift"], n, k=diffusion.shape[-1])
    solution = reader.optional_vector(keys["solution"], "solution", size=n)
    driver, driver_parts = reader.whole_or_split_driver(keys["driver"], n, k=diffusion.shape[-1])
    if keys["manufacture"]:
        driver = with_source_term(driver, solution, drift, diffusion)
        driver_parts = with_rest_in_last_part(driver_parts, driver)
    return Coefficients(
        n=n,
        start=start,
        horizon=horizon,
        driver=driver,
        driver_parts=driver_parts,
        terminal=terminal,
        drift=drift,
        diffusion=diffusion,
        solution=solution,
        degree=_read_degree(keys["degree"], constants),
        features=reader.optional_vector(keys["features"], "features"),
        domain=_read_domain(keys["domain"], constants),
        obstacle=reader.obstacle(keys["obstacle"], n),
        exercise=_read_exercise(keys, constants, horizon),
    )


def warn_of_capital_t(keys: Mapping[str, Any], parts: Coefficients) -> None:
    """Warn where T, the horizon, may be meant as the time: in a formula in capitals, as Fortran ignores case."""
    formulas = {key: str(keys[key]) for key, part in vars(parts).items() if isinstance(part, Formula)}
    if not _VARIABLE_OR_CALL_IN_CAPITALS.search(" ".join(formulas.values())):
        return
    formulas.pop("terminal", None)  # there the time is the horizon
    for key, text in formulas.items():
        if _CAPITAL_T.search(text) and not _VARIABLE_IN_LOWER_CASE.search(text):
            warnings.warn(f"in the {key}, T is the horizon, unlike in Fortran; the time is t.", stacklevel=5)


def warn_of_a_lone_mean(keys: Mapping[str, Any], parts: Coefficients) -> None:
    """Warn where mean() may be meant as an expectation: nothing has two components, and `dimension` is not set."""
    if keys["dimension"] is not None or max(len(parts.start), parts.n, parts.k) > 1:
        return
    for key, part in vars(parts).items():
        if isinstance(part, Formula) and _MEAN_OF_A_VARIABLE.search(str(keys[key])):
            warnings.warn(
                f"in the {key}, mean averages components, and there is one, so it does nothing. "
                "It is no expectation: mean-field terms are not supported.",
                stacklevel=5,
            )


def _require_types(keys: Mapping[str, Any]) -> None:
    for key, (kind, description) in _PLAIN_KEYS.items():
        if not isinstance(keys[key], kind):
            raise InputError(f"{key} must be {description}, not {keys[key]!r}.")


def _read_parameters(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """The value of each parameter, which may be a formula in those before it."""
    constants: dict[str, Any] = {}
    for name, source in parameters.items():
        is_reserved = name in _RESERVED_LETTERS or name.lower() in FUNCTIONS
        if is_reserved or not name.isidentifier():
            raise InputError(f"{name!r} cannot name a parameter: it is reserved, or is not a plain word.")
        # Spelt as formulas are read: the micro sign is the letter mu.
        constants[unicodedata.normalize("NFKC", name)] = parse(source, constants, f"parameter {name}")
    return constants


def _one_number(source: object, constants: Mapping[str, Any], label: str) -> float:
    value = parse_numbers(source, constants, label)
    if value.size != 1:
        raise InputError(f"{label} must be one number, not {source!r}.")
    return float(value.item())


def _read_start(keys: Mapping[str, Any], constants: Mapping[str, Any]) -> Array:
    """x0 as d numbers. d is `dimension`, or else the length of x0, or else that of the drift or the diffusion."""
    start = parse_numbers(keys["x0"], constants, "x0").ravel()
    wanted: float
    if keys["dimension"] is not None:
        wanted = _one_number(keys["dimension"], constants, "dimension")
    elif len(start) > 1:
        wanted = len(start)
    else:
        lengths = [len(keys[key]) for key in ("drift", "diffusion") if isinstance(keys[key], list | tuple)]
        wanted = max([1, *lengths])
    dimension = require_integer("dimension", wanted, 1, MAX_DIMENSION)
    if len(start) not in (1, dimension):
        raise InputError(f"x0 has {len(start)} entries but dimension is {dimension}.")
    return np.broadcast_to(start, dimension)


def _terminal_source(keys: Mapping[str, Any]) -> Any:
    """What gives g: the key `terminal`, or else the solution, which is then read at the horizon."""
    if keys["terminal"] is not None:
        return keys["terminal"]
    if keys["solution"] is not None:
        return keys["solution"]
    raise InputError("a problem needs `terminal`, the value g(x) at the horizon.")


def _read_degree(source: object, constants: Mapping[str, Any]) -> int | None:
    if source is None:
        return None
    return require_integer("degree", _one_number(source, constants, "degree"), 1, MAX_EXPONENT)


def _read_exercise(keys: Mapping[str, Any], constants: Mapping[str, Any], horizon: float) -> tuple[float, ...] | None:
    """The dates in increasing order, from a list or from text that separates them by commas. Each may be a formula."""
    source = keys["exercise"]
    if source is None:
        return None
    if keys["obstacle"] is None:
        raise InputError("`exercise` lists the times at which the obstacle binds, so it needs `obstacle`, the payoff.")
    if isinstance(source, range):
        source = list(source)
    if isinstance(source, str) and not is_list(source):
        source = f"[{source}]"
    names = {"T": sp.Rational(repr(horizon)), **constants}
    dates: list[float] = []
    for date in np.sort(parse_numbers(source, names, "exercise"), axis=None).tolist():
        if not -_SAME_DATE <= date / horizon <= 1 + _SAME_DATE:
            raise InputError(f"exercise lists times from 0 to the horizon, {horizon:g}, so it cannot hold {date:g}.")
        if not dates or date - dates[-1] > _SAME_DATE * horizon:
            dates.append(date)
    if dates[0] < _SAME_DATE * horizon:
        dates[0] = 0.0
    if dates[-1] > (1 - _SAME_DATE) * horizon:
        dates[-1] = horizon
    return tuple(dates)


def _read_domain(source: Any, constants: Mapping[str, Any]) -> tuple[float, float]:
    """The two ends, from a pair or from text such as "[0, inf)"."""
    if source is None:
        return -math.inf, math.inf
    if isinstance(source, str):
        source = source.strip().lstrip("[(").rstrip(")][").split(",")
    if not isinstance(source, list | tuple) or len(source) != 2:
        raise InputError(
            f"domain must be [lowest, highest], such as [0, inf], not {source!r}. It bounds y, not x: {EXIT_TIME}."
        )
    low, high = (_read_end_of_domain(end, constants) for end in source)
    if not low < high:
        raise InputError(f"domain must be [lowest, highest] with lowest < highest, not [{low:g}, {high:g}].")
    return low, high


def _read_end_of_domain(source: object, constants: Mapping[str, Any]) -> float:
    text = str(source).strip().lower().replace("−", "-")
    if text.lstrip("+-") not in _INFINITIES:
        return _one_number(source, constants, "domain")
    if text.startswith("-"):
        return -math.inf
    return math.inf


class _CoefficientReader:
    """Turns the value of a key, a formula or a callable, into a coefficient. A `label` is the key's name."""

    def __init__(self, constants: Mapping[str, Any], start: Array, horizon: float) -> None:
        self.start = start
        self.horizon = horizon
        self.d = len(start)
        self.names = {
            "t": TIME,
            "x": symbols("x", self.d),
            "T": sp.Rational(repr(horizon)),
            "d": sp.Integer(self.d),
            **constants,
        }

    def vector(self, source: Any, label: str, size: int | None = None) -> Coefficient:
        """A function of t and x with `size` components, or with any number if that is None."""
        if not callable(source):
            return self._vector_formula(parse(source, self.names, label), label, size)
        if label == "terminal" and _takes_one_argument(source):
            function = PythonFunction(source, "x", label)
        else:
            function = PythonFunction(source, "tx", label)
        if size is None:
            # A function that returns one number for each point has one component.
            function.shape = self._shape_at_one_point(function)[-1:] or (1,)
        else:
            function.shape = (size,)
        return function

    def optional_vector(self, source: Any, label: str, size: int | None = None) -> Coefficient | None:
        if source is None:
            return None
        return self.vector(source, label, size)

    def obstacle(self, source: Any, n: int) -> Coefficient | None:
        if source is not None and n > 1:
            raise InputError(f"an obstacle needs a scalar Y, but Y has {n} components, as many as the terminal value.")
        if self._is_pair(source):
            raise InputError(f"obstacle must be one function, not a pair: {UPPER_OBSTACLE}.")
        return self.optional_vector(source, "obstacle", size=1)

    def drift(self, source: Any, n: int, k: int) -> Coefficient:
        """b, which may read y and z."""
        if callable(source):
            function = PythonFunction(source, "txyz", "drift")
            function.shape = (self.d,)
            return function
        variables = {"y": symbols("y", n), "z": symbols("z", n, k)}
        return self._vector_formula(parse(source, self.names | variables, "drift"), "drift", self.d)

    def diffusion(self, source: Any, n: int) -> Coefficient:
        """σ: a matrix with a row for each component of X, or else a diagonal. It may read y."""
        d = self.d
        if callable(source):
            function = PythonFunction(source, "txy", "diffusion")
            shape = self._shape_at_one_point(function, n)
            is_matrix = len(shape) == 2 and shape[0] == d
            function.shape = shape if is_matrix else (d,)
            return function
        entries = parse(source, self.names | {"y": symbols("y", n)}, "diffusion")
        if self._is_diagonal(source, entries):
            return self._vector_formula(entries, "diffusion", d)
        if entries.ndim > 2:
            entries = entries.squeeze()
        if entries.ndim != 2 or len(entries) != d:
            raise self._misshapen("diffusion", entries, f"({d},) for a diagonal, or ({d}, k) for k Brownian motions")
        return Formula(entries)

    def whole_or_split_driver(self, source: Any, n: int, k: int) -> tuple[Coefficient, dict[str, Coefficient]]:
        """f, and its parts if it is given as a table of them."""
        if not isinstance(source, Mapping):
            return self.driver(source, n, k), {}
        if not source:
            raise InputError('a split driver needs a named part, as in driver = { linear = "y", cubic = "-y^3" }.')
        parts = {}
        for name, part in source.items():
            try:
                parts[str(name)] = self.driver(part, n, k)
            except InputError as error:
                raise InputError(f"part {name} of the driver: {error}") from None
        return sum_of_parts(parts), parts

    def driver(self, source: Any, n: int, k: int) -> Coefficient:
        """f, with n components. A constant serves for each of them."""
        if callable(source):
            function = PythonFunction(source, "txyz", "driver")
            function.shape = (n,)
            return function
        variables = {"y": symbols("y", n), "z": symbols("z", n, k)}
        entries = parse(source, self.names | variables, "driver").ravel()
        if entries.size == 1 and not entries[0].free_symbols:
            entries = np.broadcast_to(entries, n)
        if entries.size != n:
            raise InputError(
                f"driver has {entries.size} component(s) but terminal has {n}. "
                "Reduce a vector with sum(z) or |z|, or pick a component such as z1."
            )
        return Formula(entries)

    def _is_pair(self, source: Any) -> bool:
        """Whether an obstacle is written as a list of two."""
        if isinstance(source, list | tuple):
            return len(source) == 2
        return is_list(source) and parse(source, self.names, "obstacle").size == 2

    def _is_diagonal(self, source: Any, entries: Array) -> bool:
        """Whether a formula for σ, as typed and as parsed, gives its diagonal and not the whole matrix."""
        if entries.size == 1 or entries.ndim == 1:
            return True
        if isinstance(source, str) or entries.ndim != 2:
            return False
        # ["x"] has the shape of a row, but only brackets within brackets are meant as one.
        return len(entries) == 1 and self.d > 1 and not is_list(source[0])

    def _vector_formula(self, entries: Array, label: str, size: int | None) -> Formula:
        """A vector of that `size`. A single entry serves for each component, except in a solution."""
        entries = np.atleast_1d(entries.squeeze())
        if size is None:
            if entries.ndim != 1:
                raise self._misshapen(label, entries, "that of a vector")
            return Formula(entries)
        if entries.size == 1 and label != "solution":
            entries = np.broadcast_to(entries, size)
        if entries.shape != (size,):
            raise self._misshapen(label, entries, f"({size},)")
        return Formula(entries)

    def _shape_at_one_point(self, function: PythonFunction, n: int = 1) -> tuple[int, ...]:
        """The shape of the function's value, without the axis of points. Any y that it reads has n components."""
        batch = MAX_DIMENSION + 1 if self.d < _LARGE_DIMENSION else _SMALL_BATCH
        with np.errstate(all="ignore"):
            shape = function(t=self.horizon, x=np.tile(self.start, (batch, 1)), y=np.ones((batch, n))).shape
        if shape[:1] == (batch,):
            return shape[1:]
        return shape  # it returned one value for all points

    def _misshapen(self, label: str, entries: Array, wanted: str) -> InputError:
        return InputError(
            f"{label} has shape {entries.shape} but needs {wanted}. "
            f"X has {self.d} component(s), set by x0 or dimension."
        )


def _takes_one_argument(function: Any) -> bool:
    """Whether it has one positional argument. A callable that is no plain function is taken to."""
    code = getattr(function, "__code__", None)
    return code is None or code.co_argcount == 1
