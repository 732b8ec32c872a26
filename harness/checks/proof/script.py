"""An SMT-LIB script over the reals, built a line at a time, and Z3's answer to it."""

import re
import time
from fractions import Fraction
from functools import cache
from typing import Any, NamedTuple

import z3

# Z3's procedures, which are tried in turn.
_TACTICS: dict[str, dict[str, bool]] = {"qfnra-nlsat": {"factor": False}, "smt": {}}
# One counted step can take very long on polynomials of high degree. This only keeps that from hanging a run.
_MILLISECONDS_AT_MOST = 5_000


class Unprovable(Exception):
    """Its text says, in a few words, what stopped the proof."""


class Stalled(Unprovable):
    """The solver was stopped by the clock."""


class Script:
    def __init__(self, comment: str) -> None:
        self._lines: list[str] = []
        self.comment(comment)
        self._lines.append("(set-logic QF_NRA)")
        self._names: dict[str, str] = {}
        self.unknowns: list[str] = []

    def comment(self, text: str) -> None:
        """Line by line, so that nothing in a user's name can become a command."""
        self._lines += ["; " + "".join(filter(str.isprintable, line)) for line in text.splitlines()]

    def declare(self, name: str, sort: str = "Real") -> str:
        self._lines.append(f"(declare-fun {name} () {sort})")
        self.unknowns += [name] * (sort == "Real")
        return name

    def fresh(self, stem: str, sort: str = "Real") -> str:
        return self.declare(f"{stem}_{len(self._lines)}", sort)

    def define(self, text: str, sort: str = "Real") -> str:
        """A short name for a term, so that no term is written twice."""
        if not text.startswith("("):
            return text
        if text not in self._names:
            self._names[text] = f"v{len(self._names)}"
            self._lines.append(f"(define-fun {self._names[text]} () {sort} {text})")
        return self._names[text]

    def assume(self, text: str) -> None:
        self._lines.append(f"(assert {text})")

    def denying(self, claim: str) -> str:
        """The whole script. It is unsatisfiable exactly if the claim follows."""
        return "\n".join([*self._lines, f"(assert (not {claim}))", "(check-sat)", ""])


@cache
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


def magnitude(value: str) -> str:
    return f"(ite (< {value} 0.0) (- {value}) {value})"


class Answer(NamedTuple):
    holds: bool
    model: dict[str, Fraction]  # where it does not


def decide(script: str, limit: int) -> Answer:
    """`limit` is on the steps that Z3 counts, the same on every machine. Raises `Unprovable` if it is reached."""
    for tactic, settings in _TACTICS.items():
        # A context of its own, so that no answer depends on the questions before it.
        solver = z3.Tactic(tactic, z3.Context()).solver()
        solver.set(**settings, rlimit=limit, timeout=_MILLISECONDS_AT_MOST)
        solver.from_string(script)
        began = time.monotonic()
        if (verdict := solver.check()) != z3.unknown:
            return Answer(True, {}) if verdict == z3.unsat else Answer(False, _real_values(solver.model()))
        if time.monotonic() - began > 0.95e-3 * _MILLISECONDS_AT_MOST:
            raise Stalled("the solver stalled")
    raise Unprovable("the solver reached its resource limit")


def _real_values(model: z3.ModelRef) -> dict[str, Fraction]:
    values = {symbol.name(): model[symbol] for symbol in model.decls() if not symbol.arity()}
    reals = {name: v.approx(30) if z3.is_algebraic_value(v) else v for name, v in values.items() if z3.is_real(v)}
    return {name: value.as_fraction() for name, value in reals.items() if z3.is_rational_value(value)}
