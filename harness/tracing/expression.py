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
    """The real number that a double in a formula stands for: 1/3 or 1/10 if it is a rounding of one."""
    if isinstance(number, Fraction):
        return number
    simple = Fraction(number).limit_denominator(10**6)
    return simple if simple and abs(simple - Fraction(number)) <= 2 * math.ulp(number) else Fraction(number)
