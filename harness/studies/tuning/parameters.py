"""A scheme's numeric parameters as coordinates, in which 0 is the value given and 1 a clear change."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from harness.errors import InputError, listed, unknown
from harness.model.loading import Spec
from harness.model.problems.problem import Problem
from harness.model.schemes.scheme import Scheme

Setting = Mapping[str, float]
"""The parameters that differ from those given."""


@dataclass(frozen=True)
class Axis:
    """A value keeps its sign and moves by factors of two. From 0 it moves by ¼, and then ever faster."""

    name: str
    origin: float
    whole: bool

    def value(self, position: float) -> float:
        """The parameter at this position. It has three digits, so that what is printed is what was measured."""
        if position == 0:
            return self.origin
        if self.origin:
            value = self.origin * 2**position
        else:
            value = math.sinh(position * math.log(2)) / 3  # (2^p − 2^−p) / 6
        if self.whole:
            return round(value)
        return float(f"{value:.3g}")


def pinned_defaults(scheme: Scheme, problem: Problem) -> Setting:
    """The values, to three digits, of the parameters whose defaults depend on the problem."""
    return {name: float(f"{value:.3g}") for name, value in scheme.defaults_on(problem).items() if _is_number(value)}


def tunable(scheme: Scheme, problem: Problem) -> list[str]:
    """The names of the scheme's parameters that are numbers on this problem."""
    values = {**scheme.parameters, **pinned_defaults(scheme, problem)}
    return [name for name, value in values.items() if _is_number(value)]


def axes(scheme: Scheme, problem: Problem, names: Iterable[str] | None) -> list[Axis]:
    """An axis for each of these parameters, or by default for all that are numbers."""
    values = {**scheme.parameters, **pinned_defaults(scheme, problem)}
    if names is None:
        wanted = tunable(scheme, problem)
    else:
        wanted = list(dict.fromkeys(listed(names, "name at least one parameter.")))
    if not wanted:
        raise InputError(
            f"{scheme.name} has no numeric parameter to tune. "
            "Give its function a further argument with a number as its default, such as r0=1.0."
        )
    for name in wanted:
        if name not in scheme.parameters:
            raise unknown(f"parameter of {scheme.name}", str(name), scheme.parameters)
        if not _is_number(values[name]):
            raise InputError(
                f"{name} of {scheme.name} is {values[name]!r}. "
                f"Give it a number to start from, as in {spelt(scheme.name, {name: 0.25})}."
            )
    return [Axis(name, values[name], _is_whole(scheme, name)) for name in wanted]


def spelt(spec: str, setting: Setting) -> str:
    """`spec` as --scheme takes it, with these parameters in place of any that it sets."""
    parsed = Spec.parse(spec)
    try:
        given = parsed.settings()
    except InputError:  # a name that the user chose, with a colon of its own
        parsed = Spec(spec, "", "")
        given = {}
    changes = ",".join(f"{key}={value}" for key, value in (given | dict(setting)).items())
    return ":".join(filter(None, [parsed.source, parsed.member, changes]))


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def _is_whole(scheme: Scheme, name: str) -> bool:
    """Whether the parameter is annotated as `int`. Its value cannot tell: `r0=2` is most often a real number."""
    return getattr(scheme.function, "__annotations__", {}).get(name) in (int, "int")
