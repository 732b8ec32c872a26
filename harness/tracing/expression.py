"""A formula in named inputs, with its numbers written in and nothing in it twice."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, lru_cache

from harness.tracing.formula import ScalarProgram, Term

Input = tuple[str, int]  # a name, and a place in that input's row


@dataclass(frozen=True, eq=False)
class Expression:
    """Its leaves are Term("input", detail=(name, place)) and Term("number", detail=value)."""

    terms: tuple[Term, ...]
    results: tuple[int, ...]

    @classmethod
    def of(cls, formula: ScalarProgram, names: Sequence[str], numbers: Sequence[float]) -> "Expression":
        distinct: dict[Term, int] = {}
        places: list[int] = []
        for term in formula.terms:
            if term.operation == "entry":
                term = Term("input", detail=(names[term.detail[0]], term.detail[1]))
            elif term.operation == "number":
                term = Term("number", detail=numbers[term.detail])
            term = term._replace(operands=tuple(places[k] for k in term.operands))
            places.append(distinct.setdefault(term, len(distinct)))
        return cls(tuple(distinct), ()).part(places[k] for k in formula.results)

    def part(self, results: Iterable[int]) -> "Expression":
        """The expression for these of its terms, without what they do not need."""
        results = tuple(results)
        moved = {old: new for new, old in enumerate(self.needed_by(results))}
        terms = (self.terms[old]._replace(operands=tuple(moved[k] for k in self.terms[old].operands)) for old in moved)
        return Expression(tuple(terms), tuple(moved[k] for k in results))

    def needed_by(self, results: Iterable[int]) -> list[int]:
        needed = set(results)
        for position in reversed(range(len(self.terms))):
            if position in needed:
                needed.update(self.terms[position].operands)
        return sorted(needed)

    @cached_property
    def inputs_of(self) -> tuple[frozenset[Input], ...]:
        """For each term, the inputs that it depends on."""
        found: list[frozenset[Input]] = []
        for term in self.terms:
            own = frozenset([term.detail] if term.operation == "input" else [])
            found.append(own.union(*(found[k] for k in term.operands)))
        return tuple(found)

    @cached_property
    def reads(self) -> frozenset[str]:
        return frozenset(term.detail[0] for term in self.terms if term.operation == "input")

    def depends_only_on(self, position: int, names: Iterable[str]) -> bool:
        return {name for name, _ in self.inputs_of[position]} <= set(names)


@lru_cache(maxsize=4096, typed=True)
def as_meant(number: float | Fraction) -> Fraction:
    """What a double in a formula is a rounding of, such as 1/3, 1/10 or 2/π. π itself stays the double that it is."""
    if isinstance(number, Fraction):
        return number
    for unit, largest_denominator in [(Fraction(1), 10**6), (Fraction(math.pi), 100), (1 / Fraction(math.pi), 100)]:
        simple = unit * (Fraction(number) / unit).limit_denominator(largest_denominator)
        if simple and abs(simple - Fraction(number)) <= 2 * math.ulp(number):
            return simple
    return Fraction(number)
