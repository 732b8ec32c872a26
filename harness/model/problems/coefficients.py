"""Read a problem's keys into numbers and array functions, and work out the sizes n and d."""

import math
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from harness.arrays import Array
from harness.errors import InputError, require_integer, unknown
from harness.model.parsing.expressions import FUNCTIONS, MAX_EXPONENT, is_list, parse, parse_numbers, symbols
from harness.model.problems.functions import TIME, Coefficient, Formula, PythonFunction, differentiate

MAX_DIMENSION = 1000
_INFINITIES = {"inf", "infinity", "∞", "oo"}
_PUBLISHED_KEYS = ("y0", "z0", "source", "accuracy", "accuracy_z0")


@dataclass(frozen=True)
class Coefficients:
    """A problem's keys in working form. A diagonal diffusion has shape (d,), a full one (d, k)."""

    n: int
    start: Array
    horizon: float
    domain: tuple[float, float]
    degree: int | None
    driver: Coefficient
    terminal: Coefficient
    drift: Coefficient
    diffusion: Coefficient
    solution: Coefficient | None
    features: Coefficient | None
    obstacle: Coefficient | None

    @property
    def k(self) -> int:
        """The Brownian dimension."""
        return self.diffusion.shape[-1]

    @cached_property
    def _size_of_y(self) -> float:
        """That of g near x0, so that differences do not depend on the units of y."""
        with np.errstate(all="ignore"):
            spread = np.abs(self.diffusion(t=self.horizon / 3, x=self.start[None])).reshape(len(self.start), -1)
            x = self.start + np.linspace(-2, 2, 9)[:, None] * spread.sum(axis=-1) * math.sqrt(self.horizon)
            sizes = np.abs(self.terminal(t=self.horizon, x=x))
        return min(float(sizes.max(initial=0, where=np.isfinite(sizes))) or 1.0, 1.0)

    @cached_property
    def _exact_jacobian(self) -> Formula | None:
        return self.driver.derivative(symbols("y", self.n)) if isinstance(self.driver, Formula) else None

    def jacobian(self, t: float, x: Array, y: Array, z: Array) -> Array:
        """∂f/∂y, (..., n, n): exact for a formula, by differences that stay on the domain for a callable."""
        if self._exact_jacobian is not None:
            return self._exact_jacobian(t=t, x=x, y=y, z=z)
        return self.jacobian_by_differences(t, x, y, z)

    def jacobian_by_differences(self, t: float, x: Array, y: Array, z: Array) -> Array:
        """It is finite wherever f is, as the formula for ∂f/∂y need not be."""
        value = self.driver(t=t, x=x, y=y, z=z)
        columns = []
        for k, direction in enumerate(np.eye(self.n)):
            step = 1e-7 * (np.abs(y[..., k : k + 1]) + 1e-2 * self._size_of_y)
            step = np.where(y[..., k : k + 1] + step > self.domain[1], -step, step)
            columns.append((self.driver(t=t, x=x, y=y + step * direction, z=z) - value) / step)
        return np.stack(columns, axis=-1)


def read_coefficients(keys: Mapping[str, Any]) -> Coefficients:
    """Validate and compile the keys of a `Problem`."""
    _require_types(keys)
    constants = _read_parameters(keys["parameters"])
    horizon = _one_number(keys["horizon"], constants, "horizon")
    if horizon <= 0:
        raise InputError(f"horizon must be positive, not {horizon:g}.")
    start = _read_start(keys, constants)
    reader = _KeyReader({"T": sp.Rational(repr(horizon)), "d": sp.Integer(len(start)), **constants}, start, horizon)

    drift = reader.read(keys["drift"], "drift", (len(start),))
    diffusion = reader.diffusion(keys["diffusion"])
    if keys["terminal"] is None and keys["solution"] is None:
        raise InputError("a problem needs `terminal`, the value g(x) at the horizon.")
    terminal = reader.read(keys["solution"] if keys["terminal"] is None else keys["terminal"], "terminal")
    (n,) = terminal.shape
    solution = None if keys["solution"] is None else reader.read(keys["solution"], "solution", (n,))
    driver = reader.driver(keys["driver"], n, diffusion.shape[-1])
    if keys["manufacture"]:
        driver = _with_source_term(driver, solution, drift, diffusion)
    degree = keys["degree"]
    if degree is not None:
        degree = require_integer("degree", _one_number(degree, constants, "degree"), 1, MAX_EXPONENT)
    features = None if keys["features"] is None else reader.read(keys["features"], "features")
    domain = _read_domain(keys["domain"], constants)
    obstacle = None if keys["obstacle"] is None else reader.obstacle(keys["obstacle"], n)
    functions = (driver, terminal, drift, diffusion, solution, features, obstacle)
    return Coefficients(n, start, horizon, domain, degree, *functions)


def _require_types(keys: Mapping[str, Any]) -> None:
    for key, kind, description in [
        ("name", str, "text"),
        ("description", str, "text"),
        ("manufacture", bool, "true or false"),
        ("parameters", Mapping, "a table of names and numbers"),
        ("expected_failures", Mapping, "a table of check names and reasons"),
    ]:
        if not isinstance(keys[key], kind):
            raise InputError(f"{key} must be {description}, not {keys[key]!r}.")


def _read_parameters(parameters: Mapping[str, Any]) -> dict[str, Any]:
    constants: dict[str, Any] = {}
    for name, source in parameters.items():
        reserved = name in set("txyzTXYZd") or name.lower() in FUNCTIONS
        if reserved or not name.isidentifier():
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
    start = parse_numbers(keys["x0"], constants, "x0").ravel()
    if keys["dimension"] is None:
        listed = [len(keys[key]) for key in ("drift", "diffusion") if isinstance(keys[key], list | tuple)]
        dimension = len(start) if len(start) > 1 else max([1, *listed])
    else:
        dimension = _one_number(keys["dimension"], constants, "dimension")  # type: ignore[assignment]
    dimension = require_integer("dimension", dimension, 1, MAX_DIMENSION)
    if len(start) not in (1, dimension):
        raise InputError(f"x0 has {len(start)} entries but dimension is {dimension}.")
    return np.broadcast_to(start, dimension)


def _read_domain(source: Any, constants: Mapping[str, Any]) -> tuple[float, float]:
    if isinstance(source, str):
        source = source.strip().lstrip("[(").rstrip(")][").split(",")
    if source is None:
        return -math.inf, math.inf
    if not isinstance(source, list | tuple) or len(source) != 2:
        raise InputError(f"domain must be [lowest, highest], such as [0, inf], not {source!r}.")

    def end(value: object) -> float:
        text = str(value).strip().lower().replace("−", "-")
        if text.lstrip("+-") in _INFINITIES:
            return -math.inf if text.startswith("-") else math.inf
        return _one_number(value, constants, "domain")

    low, high = map(end, source)
    if not low < high:
        raise InputError(f"domain must be [lowest, highest] with lowest < highest, not [{low:g}, {high:g}].")
    return low, high


class _KeyReader:
    def __init__(self, constants: Mapping[str, Any], start: Array, horizon: float) -> None:
        self.names = {"t": TIME, "x": symbols("x", len(start)), **constants}
        self.start, self.horizon = start, horizon

    def read(self, source: Any, label: str, shape: tuple[int] | None = None) -> Coefficient:
        """A function of t and x with that `shape`, or any vector if none is given."""
        if callable(source):
            offered = "x" if label == "terminal" and _takes_one_argument(source) else "tx"
            function = PythonFunction(source, offered, label)
            function.shape = shape or self.shape_returned(function)[-1:] or (1,)
            return function
        return self.vector(parse(source, self.names, label), label, shape)

    def obstacle(self, source: Any, n: int) -> Coefficient:
        if n > 1:
            raise InputError(f"an obstacle needs a scalar Y, but Y has {n} components, as many as the terminal value.")
        return self.read(source, "obstacle", (1,))

    def diffusion(self, source: Any) -> Coefficient:
        """A matrix with a row for each component of X, or else a diagonal."""
        d = len(self.start)
        if callable(source):
            function = PythonFunction(source, "tx", "diffusion")
            shape = self.shape_returned(function)
            function.shape = shape if len(shape) == 2 and shape[0] == d else (d,)
            return function
        entries = parse(source, self.names, "diffusion")
        # ["x"] has the shape of a row, but only brackets within brackets are meant as one.
        bracketed = isinstance(source, str) or entries.ndim != 2 or is_list(source[0])
        if entries.size == 1 or entries.ndim == 1 or (len(entries) == 1 < d and not bracketed):
            return self.vector(entries, "diffusion", (d,))
        if entries.ndim > 2:
            entries = entries.squeeze()
        if entries.ndim != 2 or len(entries) != d:
            raise self.misshapen("diffusion", entries, f"({d},) for a diagonal, or ({d}, k) for k Brownian motions")
        return Formula(entries)

    def vector(self, entries: Array, label: str, shape: tuple[int] | None) -> Formula:
        entries = np.atleast_1d(entries.squeeze())
        if shape and entries.size == 1 and label != "solution":
            entries = np.broadcast_to(entries, shape)
        if entries.shape != (shape or (entries.size,)):
            raise self.misshapen(label, entries, str(shape or "that of a vector"))
        return Formula(entries)

    def misshapen(self, label: str, entries: Array, wanted: str) -> InputError:
        return InputError(
            f"{label} has shape {entries.shape} but needs {wanted}. "
            f"X has {len(self.start)} component(s), set by x0 or dimension."
        )

    def shape_returned(self, function: PythonFunction) -> tuple[int, ...]:
        """For one point."""
        # A leading size that matches no n or d, so that it cannot be mistaken for one.
        batch = MAX_DIMENSION + 1 if len(self.start) < 30 else 7
        with np.errstate(all="ignore"):
            shape = function(t=self.horizon, x=np.tile(self.start, (batch, 1))).shape
        return shape[1:] if shape[:1] == (batch,) else shape

    def driver(self, source: Any, n: int, k: int) -> Coefficient:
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


def _takes_one_argument(function: Any) -> bool:
    return getattr(getattr(function, "__code__", None), "co_argcount", 1) == 1


def _with_source_term(
    driver: Coefficient, solution: Coefficient | None, drift: Coefficient, diffusion: Coefficient
) -> Formula:
    """f + s(t, x), with s chosen so that `solution` solves the PDE exactly."""
    if not (
        isinstance(driver, Formula)
        and isinstance(solution, Formula)
        and isinstance(drift, Formula)
        and isinstance(diffusion, Formula)
    ):
        raise InputError("manufacture needs solution, driver, drift and diffusion, all as formulas.")
    x, u = symbols("x", len(drift.entries)), solution.entries
    sigma = diffusion.entries if len(diffusion.shape) == 2 else np.diag(diffusion.entries)
    sigma = sp.SparseMatrix(sigma.tolist())
    gradient = solution.gradient(len(x)).entries
    covariance = (sigma * sigma.T).todok()
    z = np.array((sp.Matrix(gradient) * sigma).tolist(), dtype=object)
    on_solution = dict(zip([*symbols("y", len(u)), *symbols("z", *z.shape).flat], [*u, *z.flat], strict=True))
    entries = []
    for f, component, slopes in zip(driver.entries, u, gradient, strict=True):
        curvature = sum(a * differentiate(slopes[j], x[k]) for (j, k), a in covariance.items())
        generator = differentiate(component, TIME) + np.dot(drift.entries, slopes) + sp.S(curvature) / 2
        entries.append(f - generator - f.xreplace(on_solution))
    return Formula(np.array(entries, dtype=object))


@dataclass(frozen=True)
class Published:
    """`y0` and `z0` are flat. The accuracies are absolute, and hold for each entry."""

    y0: Array
    z0: Array | None
    source: str
    accuracy: float
    accuracy_z0: float


def read_published(table: object, n: int, k: int) -> Published:
    """From the table `published` of a problem whose Y has size `n` and whose W has size `k`."""
    if not isinstance(table, Mapping):
        raise InputError(f"published must be a table with y0, source and accuracy, not {table!r}.")
    keys = {str(key).lower(): value for key, value in table.items()}
    if len(keys) < len(table):
        raise InputError("published has one key twice, in different letter case.")
    for key in keys:
        if key not in _PUBLISHED_KEYS:
            raise InputError(f"{unknown('key of published', key, _PUBLISHED_KEYS)} Other keys go above [published].")
    if missing := [key for key in ("y0", "source", "accuracy") if key not in keys]:
        raise InputError(f"published needs {' and '.join(missing)}.")
    if not (isinstance(keys["source"], str) and keys["source"].strip()):
        raise InputError(f"published.source must be text that says where the value is from, not {keys['source']!r}.")

    def numbers(key: str, size: int) -> Array:
        values = parse_numbers(keys[key], {}, f"published.{key}").ravel()
        if len(values) not in (1, size):
            raise InputError(f"published.{key} has {len(values)} entries, where {size} are needed.")
        if key.startswith("accuracy") and not values[0] > 0:
            raise InputError(f"published.{key} must be positive, not {keys[key]!r}.")
        return np.broadcast_to(values, size)

    return Published(
        numbers("y0", n),
        numbers("z0", n * k) if "z0" in keys else None,
        keys["source"].strip(),
        float(numbers("accuracy", 1)[0]),
        float(numbers("accuracy_z0" if "accuracy_z0" in keys else "accuracy", 1)[0]),
    )
