"""Make a scheme from a function: `@taming` for a modified driver, `@stepper` for any other scheme."""

import dataclasses
import inspect
from collections.abc import Callable
from functools import partial
from typing import Any, overload

from harness.errors import InputError, PluginError, unknown
from harness.model.plugins import locate
from harness.model.schemes.scheme import FIELD_OF_OPTION, Function, Kind, Scheme

_INPUT_COUNT = 5
_INPUTS = {"taming": ("f", "t", "y", "z", "h"), "stepper": ("f", "t", "y", "h", "E")}
_MAY_FOLLOW_INPUTS = {
    "taming": "parameters with default values",
    "stepper": "`later` and parameters with default values",
}
# The fields of a scheme that come from its function, and are no options.
_DERIVED_FIELDS = ("kind", "function", "parameters", "takes_later", "starter")
_NOT_FOR = {
    "taming": ("stages", "starting_values", "start", "start_substeps", "taming"),
    "stepper": ("theta_prime",),
}


@overload
def taming(function: Function, /, **options: Any) -> Scheme: ...
@overload
def taming(**options: Any) -> Callable[[Function], Scheme]: ...
def taming(function: Function | None = None, /, **options: Any) -> Scheme | Callable[[Function], Scheme]:
    """Make the paper's explicit scheme from a modified driver. Use it as a decorator, with or without options.

    Parameters
    ----------
    function
        f^h, as ``function(f, t, y, z, h)``. Further arguments with defaults become the scheme's parameters.
    **options
        `name`; `theta_prime`, θ' in [0, 1]; `increments`, the H for Z: "gaussian", "truncated", "two-point" or a
        function of (ΔW, h); `terminal`, a function (f, ξ, h) that changes the terminal value; `order`, as claimed, a
        number or a pair for Y and Z; `grading`, `times` and `forward`, as in `solve`; and `constants` and
        `expected_failures`, which it declares to the checks. `defaults`, a function of the problem, tells `tune` the
        values of the parameters that are left at None.

    Returns
    -------
    Scheme
        What `solve`, `check` and the other commands take. Without `function`, a decorator that makes it.

    Examples
    --------
    >>> @harness.taming
    ... def damped(f, t, y, z, h, alpha=0.5):
    ...     return f(t, y, z) / (1 + h**alpha * harness.norm(y) ** (f.degree - 1))
    >>> harness.solve("quadratic", damped, steps=10).y0.round(4)
    array([0.6042])
    """
    if function is None:
        return partial(taming, **options)
    return _define("taming", function, options)


@overload
def stepper(function: Function, /, **options: Any) -> Scheme: ...
@overload
def stepper(**options: Any) -> Callable[[Function], Scheme]: ...
def stepper(function: Function | None = None, /, **options: Any) -> Scheme | Callable[[Function], Scheme]:
    """Make a scheme from one backward step. Use it as a decorator, with or without options.

    Parameters
    ----------
    function
        ``function(f, t, y, h, E) -> (Y_i, Z_i)``, where y is Y_{i+1} and E is an `Expectation`. With a sixth argument
        `later` it also gets a `Later`, and may return a dict of values to keep as a third result.
    **options
        Those of `taming` but `theta_prime`; `terminal_z`, a function (f, ∇g σ, h) that gives Z_N; and `taming`, a
        taming whose f^h the step then gets in place of f. `stages` lists the c of each stage t_{i+1} − c h, at which
        the function is called too. `starting_values` is how many a multistep scheme needs. `start` makes them: "exact",
        another scheme or "self", on `start_substeps` steps for each.

    Returns
    -------
    Scheme
        What `solve`, `check` and the other commands take. Without `function`, a decorator that makes it.

    Examples
    --------
    >>> @harness.stepper(order=1)
    ... def backward_euler(f, t, y, h, E):
    ...     z = E.times_increment(y)
    ...     return harness.solve_implicit(f, t, E(y), z, h), z
    >>> harness.solve("quadratic", backward_euler, steps=10).y0.round(4)
    array([0.5656])
    """
    if function is None:
        return partial(stepper, **options)
    return _define("stepper", function, options)


def _define(kind: Kind, function: Function, options: dict[str, Any]) -> Scheme:
    """The scheme for a decorated function. If that is a scheme already, the values of its parameters carry over."""
    _require_known_options(kind, options)
    if not callable(function):
        raise InputError(f"@{kind} takes its options by keyword, as in @{kind}(name={function!r}).")
    inherited: dict[str, Any] = {}
    if isinstance(function, Scheme):
        inherited = dict(function.parameters)
        function = function.function
    parameters, takes_later = _read_signature(kind, function)
    name = options.pop("name", None) or getattr(function, "__name__", kind)
    fields = {FIELD_OF_OPTION.get(key, key): value for key, value in options.items()}
    return Scheme(kind, function, name, parameters | inherited, takes_later=takes_later, **fields)


def _require_known_options(kind: Kind, options: dict[str, Any]) -> None:
    fields = [field.name for field in dataclasses.fields(Scheme) if field.name not in _DERIVED_FIELDS]
    known = [name for name in (*fields, *FIELD_OF_OPTION) if name not in _NOT_FOR[kind]]
    for key in options:
        if key not in known:
            raise unknown(f"option of @{kind}", key, known)


def _read_signature(kind: Kind, function: Function) -> tuple[dict[str, Any], bool]:
    """The function's parameters with their default values, and whether it takes `later`.

    The five inputs may have any names. But the usual names in another order are surely a mistake.
    """
    arguments = list(inspect.signature(function).parameters.values())
    inputs = tuple(one.name for one in arguments[:_INPUT_COUNT] if one.kind != one.KEYWORD_ONLY)
    is_misordered = set(inputs) == set(_INPUTS[kind]) and inputs != _INPUTS[kind]
    if len(inputs) < _INPUT_COUNT or is_misordered:
        raise _wrong_signature(kind, function)

    parameters = {}
    takes_later = False
    for argument in arguments[_INPUT_COUNT:]:
        if argument.default is not argument.empty:
            parameters[argument.name] = argument.default
        elif kind == "stepper" and argument.name == "later":
            takes_later = True
        else:
            raise _wrong_signature(kind, function)
    return parameters, takes_later


def _wrong_signature(kind: Kind, function: Function) -> PluginError:
    return PluginError(
        f"{locate(function)}: a @{kind} takes ({', '.join(_INPUTS[kind])}) in that order, "
        f"then only {_MAY_FOLLOW_INPUTS[kind]}."
    )
