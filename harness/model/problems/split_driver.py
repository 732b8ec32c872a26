"""A driver that is given as named parts, so that a scheme can treat each in its own way. f is their sum."""

from collections.abc import Mapping
from typing import Any

from harness.arrays import Array
from harness.model.problems.functions import Coefficient, Formula, PythonFunction


class SumOfParts(PythonFunction):
    """The sum of parts of which at least one is a Python function."""

    def __init__(self, parts: list[Coefficient]) -> None:
        self._parts = parts
        first_function = next(part for part in parts if isinstance(part, PythonFunction))
        super().__init__(first_function.function, "txyz", "driver")
        self.shape = first_function.shape
        self.reads = frozenset().union(*(part.reads for part in parts))

    def __call__(self, **arguments: Any) -> Array:
        first, *others = (part(**arguments) for part in self._parts)
        return sum(others, start=first)


def sum_of_parts(parts: Mapping[str, Coefficient]) -> Coefficient:
    """f. It is one formula if all the parts are, so that it can be differentiated and proved like any other."""
    formulas = [part for part in parts.values() if isinstance(part, Formula)]
    if len(formulas) < len(parts):
        return SumOfParts(list(parts.values()))
    first, *others = (formula.entries for formula in formulas)
    return Formula(sum(others, start=first))


def with_rest_in_last_part(parts: dict[str, Coefficient], whole: Formula) -> dict[str, Coefficient]:
    """The parts of a driver that has gained a source term, which the last one takes."""
    if not parts:
        return parts
    *names, last = parts
    rest = whole.entries
    for name in names:
        part = parts[name]
        assert isinstance(part, Formula)  # as the whole is
        rest = rest - part.entries
    return parts | {last: Formula(rest)}
