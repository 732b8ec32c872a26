"""A formula in named inputs, with its numbers written in and nothing in it twice."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, lru_cache

from harness.tracing.formula import ScalarProgram, Term

Input = tuple[str, int]  # a name, and a place in that input's row

# A double may be meant as a simple multiple of 1, π or 1/π. Each comes with the largest denominator that is simple.
_UNITS = ((Fraction(1), 10**6), (Fraction(math.pi), 100), (1 / Fraction(math.pi), 100))
_ULPS_OF_ROUNDING = 2  # how far from that multiple the double may be


@dataclass(frozen=True, eq=False)
class Expression:
    """Terms in an order in which they can be evaluated, and the positions of those that are its `results`.

    Its leaves are Term("input", detail=(name, place)) and Term("number", detail=value).
    """

    terms: tuple[Term, ...]
    results: tuple[int, ...]

    @classmethod
    def of(cls, formula: ScalarProgram, names: Sequence[str], numbers: Sequence[float]) -> "Expression":
        """The formula with these names for its arrays and these values for its numbers. Equal terms are merged."""
        distinct: dict[Term, int] = {}
        new_position: list[int] = []
        for term in formula.terms:
            if term.operation == "entry":
                slot, place = term.detail
                term = Term("input", detail=(names[slot], place))
            elif term.operation == "number":
                term = Term("number", detail=numbers[term.detail])
            term = term._replace(operands=tuple(new_position[k] for k in term.operands))
            new_position.append(distinct.setdefault(term, len(distinct)))
        merged = cls(tuple(distinct), ())
        return merged.part(new_position[k] for k in formula.results)

    def part(self, results: Iterable[int]) -> "Expression":
        """The expression whose results are these of its terms, without the terms that they do not need."""
        results = tuple(results)
        new_position = {old: new for new, old in enumerate(self.needed_by(results))}
        terms = []
        for old in new_position:
            term = self.terms[old]
            terms.append(term._replace(operands=tuple(new_position[k] for k in term.operands)))
        return Expression(tuple(terms), tuple(new_position[k] for k in results))

    def needed_by(self, results: Iterable[int]) -> list[int]:
        """The positions of these terms and of all that they are computed from, in ascending order."""
        needed = set(results)
        for position in reversed(range(len(self.terms))):
            if position in needed:
                needed.update(self.terms[position].operands)
        return sorted(needed)

    @cached_property
    def inputs_of(self) -> tuple[frozenset[Input], ...]:
        """For each term, the inputs that it depends on."""
        inputs: list[frozenset[Input]] = []
        for term in self.terms:
            if term.operation == "input":
                inputs.append(frozenset([term.detail]))
            else:
                of_operands = [inputs[k] for k in term.operands]
                inputs.append(frozenset().union(*of_operands))
        return tuple(inputs)

    @cached_property
    def reads(self) -> frozenset[str]:
        """The names of its inputs."""
        return frozenset(term.detail[0] for term in self.terms if term.operation == "input")

    def depends_on(self, position: int, name: str) -> bool:
        """Whether the term at that position depends on any entry of the named input."""
        return any(input_name == name for input_name, _ in self.inputs_of[position])

    def depends_only_on(self, position: int, names: Iterable[str]) -> bool:
        """Whether the term at that position depends on no input but these."""
        return {name for name, _ in self.inputs_of[position]} <= set(names)


@lru_cache(maxsize=4096, typed=True)
def as_meant(number: float | Fraction) -> Fraction:
    """The simple number of which a double is a rounding, such as 1/3, 1/10 or 2/π, or else the double's exact value.

    π itself stays the double that it is.
    """
    if isinstance(number, Fraction):
        return number
    exact = Fraction(number)
    for unit, largest_denominator in _UNITS:
        simple = unit * (exact / unit).limit_denominator(largest_denominator)
        if simple and abs(simple - exact) <= _ULPS_OF_ROUNDING * math.ulp(number):
            return simple
    return exact
