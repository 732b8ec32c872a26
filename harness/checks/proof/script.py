"""An SMT-LIB script over the reals, built a line at a time."""

import re
from fractions import Fraction
from typing import Any

INPUT_PREFIX = "in_"


class Unprovable(Exception):
    """Its text says, in a few words, what stopped the proof."""


class Script:
    def __init__(self, linear: bool = False) -> None:
        self.is_linear = linear
        self.lines: list[str] = []
        self._names: dict[str, str] = {}
        self.sorts: dict[str, str] = {}  # of the names that are declared

    @property
    def unknowns(self) -> list[str]:
        return [name for name, sort in self.sorts.items() if sort == "Real"]

    def comment(self, text: str) -> None:
        self.lines += _comments(text)

    def declare(self, name: str, sort: str = "Real") -> str:
        self.lines.append(f"(declare-fun {name} () {sort})")
        self.sorts[name] = sort
        return name

    def fresh(self, stem: str, sort: str = "Real") -> str:
        return self.declare(f"{stem}_{len(self.lines)}", sort)

    def define(self, text: str, sort: str = "Real") -> str:
        """A short name for a term, so that no term is written twice."""
        if not text.startswith("("):
            return text
        if text not in self._names:
            self._names[text] = f"{'w' if self.is_linear else 'v'}{len(self._names)}"
            self.lines.append(f"(define-fun {self._names[text]} () {sort} {text})")
        return self._names[text]

    def assume(self, text: str) -> None:
        self.lines.append(f"(assert {text})")

    def denying(self, claim: str, title: str) -> str:
        """The whole script. It is unsatisfiable exactly if the claim follows."""
        heading = _comments(f"{title}\nThe last assertion denies it, so unsat proves it.")
        logic = f"(set-logic {'QF_LRA' if self.is_linear else 'QF_NRA'})"
        return "\n".join([*heading, logic, *self.lines, f"(assert (not {claim}))", "(check-sat)", ""])


def _comments(text: str) -> list[str]:
    """Line by line, so that nothing in a user's name can become a command."""
    return ["; " + "".join(filter(str.isprintable, line)) for line in text.splitlines()]


def parsed(text: str) -> Any:
    """An SMT-LIB term as a word, or as a tuple of its function and its arguments."""
    stack: list[list[Any]] = [[]]
    for token in re.findall(r"[()]|[^\s()]+", text):
        if token == "(":
            stack.append([])
        else:
            finished = tuple(stack.pop()) if token == ")" else token
            stack[-1].append(finished)
    return stack[0][0]


def number(value: Fraction | int) -> str:
    if value < 0:
        return f"(- {number(-value)})"
    return f"{value.numerator}.0" if value.denominator == 1 else f"(/ {value.numerator}.0 {value.denominator}.0)"


def product(*factors: str) -> str:
    kept = [factor for factor in factors if factor != "1.0"]
    return f"(* {' '.join(kept)})" if len(kept) > 1 else kept[0] if kept else "1.0"


def all_of(*conditions: str) -> str:
    kept = list(dict.fromkeys(condition for condition in conditions if condition != "true"))
    return "false" if "false" in kept else f"(and {' '.join(kept)})" if len(kept) > 1 else kept[0] if kept else "true"


def any_of(*conditions: str) -> str:
    kept = list(dict.fromkeys(condition for condition in conditions if condition != "false"))
    return "true" if "true" in kept else f"(or {' '.join(kept)})" if len(kept) > 1 else kept[0] if kept else "false"


def negation(condition: str) -> str:
    return {"true": "false", "false": "true"}.get(condition, f"(not {condition})")


def choice(test: str, yes: str, no: str) -> str:
    return yes if yes == no or test == "true" else no if test == "false" else f"(ite {test} {yes} {no})"


def magnitude(value: str) -> str:
    return f"(ite (< {value} 0.0) (- {value}) {value})"


def written(form: Any, **named: str) -> str:
    """A parsed term as text again, with other terms in place of its names."""
    if isinstance(form, str):
        return named.get(form, form)
    head, *parts = (written(part, **named) for part in form)
    return magnitude(parts[0]) if head == "abs" else f"({head} {' '.join(parts)})"
