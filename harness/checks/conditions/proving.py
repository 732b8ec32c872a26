"""From search to proof. The search proposes a constant, the solver tries it, and its objections are run on the code."""

import dataclasses
import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from harness.checks.proof.obligations import Bound, Outcome, check_bound, check_continuity, has_coarse_form
from harness.checks.proof.script import Unprovable
from harness.checks.search.best_constant import Best, best_constant
from harness.checks.search.constant_series import over_steps
from harness.checks.search.counterexamples import refutation, statement
from harness.checks.search.every_step import at_unusual_steps
from harness.checks.search.trend import fit
from harness.checks.statements.inequality import Inequality, Inputs
from harness.checks.statements.outcome import CheckResult, Obligation
from harness.checks.statements.points import length
from harness.checks.statements.scheme_on_problem import SchemeOnProblem
from harness.tracing.expression import as_meant

_ROUND_NUMBERS = (1, 2, 3, 4, 5, 6, 8, 10)
_FRACTIONS = {"1/2": "½", "1/3": "⅓", "2/3": "⅔", "1/4": "¼", "3/4": "¾"}
# How much a constant is raised beyond what the last counterexample needed. One that outgrows all these has no bound.
_RAISES = (1.1, 4, 1e3, 1e6, 1e9)


_ZERO = Bound(Fraction(0))


@dataclass(frozen=True)
class Proof:
    statement: str
    obligations: tuple[Obligation, ...] = ()
    bound: Bound = _ZERO

    def __and__(self, other: "Proof") -> "Proof":
        return Proof(f"{self.statement}; {other.statement}", self.obligations + other.obligations, self.bound)


class Refuted(Exception):
    """The solver led to a fault that the search had missed."""

    def __init__(self, result: CheckResult) -> None:
        super().__init__(result.reason)
        self.result = result


def prove(
    tested: SchemeOnProblem,
    inequality: Inequality,
    limit: float | None,
    moving: str = "",
    *,
    best: float = math.nan,
    searched_as: Inequality | None = None,
) -> Proof:
    """The inequality for f^h with a constant of at most C h^−limit, or for f if there is no limit.

    `moving` names the input that differs within a pair. `best` is the constant of f that the search found;
    that of f^h is read from the search of the inequality itself, or of `searched_as`.
    Raises `Unprovable` or `Refuted`.
    """
    tamed = limit is not None
    driver = tested.tamed if tamed else tested.plain
    if driver.expression is None:
        raise Unprovable(driver.untraced)
    if moving and moving not in driver.expression.reads:
        return Proof(f"{'f^h' if tamed else 'f'} does not depend on {moving}")
    continuity = (Obligation(f"continuous-in-{moving}", check_continuity(tested, tamed, moving)),) if moving else ()
    *hopeful, last = [Bound(_round_up(best))] if limit is None else _proposals(tested, searched_as or inequality, limit)
    if has_coarse_form(tested, inequality, tamed):  # far easier, and often enough at a larger constant
        factors = dict.fromkeys([last.factor, _round_up(2 * last.factor + 0.5), _round_up(8 * last.factor + 8)])
        hopeful += [last._replace(factor=factor) for factor in factors]
    found = first_that_holds(tested, inequality, tamed, hopeful) or _raised_until_it_holds(
        tested, inequality, tamed, last
    )
    return dataclasses.replace(found, obligations=continuity + found.obligations)


def first_that_holds(
    tested: SchemeOnProblem, inequality: Inequality, tamed: bool, bounds: Iterable[Bound]
) -> Proof | None:
    """Cheap tries, with coarse relaxations, at bounds whose failure would mean nothing."""
    for bound in bounds:
        try:
            outcome = _ask(tested, inequality, tamed, bound, coarse=True)
        except Unprovable:  # another constant would be no easier
            break
        if not outcome.suspect:
            return _proof(tested, inequality, tamed, bound, outcome)
    return None


def _proof(tested: SchemeOnProblem, inequality: Inequality, tamed: bool, bound: Bound, outcome: Outcome) -> Proof:
    name = inequality.symbol.partition(" ")[0] or "bound"
    return Proof(_statement(tested, inequality, tamed, bound), (Obligation(name, outcome.script),), bound)


def prove_as_stated(tested: SchemeOnProblem, inequality: Inequality) -> Proof:
    """An inequality for f^h that has no free constant."""
    if has_coarse_form(tested, inequality, True) and (found := first_that_holds(tested, inequality, True, [_ZERO])):
        return found
    outcome = _ask(tested, inequality, True, _ZERO)
    if outcome.suspect:
        case = _worst_near(inequality, outcome.suspect).inputs
        if (result := refutation(inequality, case, 0.0, "The solver found a place where it fails.")).failed:
            raise Refuted(result)
        raise _spurious(outcome)
    return _proof(tested, inequality, True, _ZERO, outcome)


def _ask(tested: SchemeOnProblem, inequality: Inequality, tamed: bool, bound: Bound, coarse: bool = False) -> Outcome:
    return check_bound(tested, inequality, tamed, bound, _statement(tested, inequality, tamed, bound), coarse)


def _proposals(tested: SchemeOnProblem, inequality: Inequality, limit: float) -> Iterator[Bound]:
    """The simplest exponent that covers what the search saw, and then the limit itself."""
    searched = max(limit, 0.0)  # a constant that must vanish is searched with no allowance
    series = over_steps(tested, inequality, searched)
    found = [
        best for best in (*series.found.values(), *at_unusual_steps(tested, inequality, searched)) if best.value > 0
    ]
    exponents = [as_meant(limit)]
    if limit > 0 and len(series.found) > 3 and (expression := tested.tamed.expression):
        # Beside a quotient, a cube root of h raises the degree beyond what the solver manages.
        denominators = (2,) if any(term.operation == "divide" for term in expression.terms) else (4, 6)
        slope = fit(series.octaves[-4:], series.excess[-4:]).slope + limit
        simplest = min(Fraction(math.ceil((slope - 0.003) * q), q) for q in denominators)
        exponents = [max(simplest, Fraction(0)), *exponents] if simplest < limit else exponents
    for exponent in exponents:
        factors = (best.value * best.inputs.step ** float(exponent) for best in found)
        yield Bound(_round_up(max(factors, default=0.0)), exponent)


def _raised_until_it_holds(tested: SchemeOnProblem, inequality: Inequality, tamed: bool, bound: Bound) -> Proof:
    confirmed: list[tuple[Inputs, float]] = []
    excuses = 0
    for margin in _RAISES:
        outcome = _ask(tested, inequality, tamed, bound)
        if outcome.suspect is None:
            return _proof(tested, inequality, tamed, bound, outcome)
        worst = _worst_near(inequality, outcome.suspect)
        scale = (worst.inputs.h or 1.0) ** -float(bound.exponent)
        needed = max(worst.value / scale, float(bound.factor), 0.25)
        if worst.value > bound.factor * scale:
            confirmed.append((worst.inputs, float(bound.factor) * scale))
        elif (excuses := excuses + 1) > 2:  # a relaxation may need a larger constant than the function does
            break
        bound = bound._replace(factor=_round_up(needed * (margin if confirmed else 4 * margin)))
    # Without relaxations the solver's answers are exact, even where they lie beyond what doubles can confirm.
    if len(confirmed) < (len(_RAISES) if outcome.relaxed or len(tested.states) > 1 else 3):
        raise _spurious(outcome)
    meaning = (
        f"No {inequality.symbol} was large enough: the solver broke each one tried, over nine orders of magnitude."
    )
    results = [refutation(inequality, case, allowed, meaning) for case, allowed in reversed(confirmed)]
    raise Refuted(next((result for result in results if result.failed), results[0]))


def _worst_near(inequality: Inequality, suspect: Inputs) -> Best:
    """Moving h on to a time grid may have moved the fault, so the search goes on from the solver's point."""
    tested = suspect.tested
    there = dataclasses.replace(inequality, settings=lambda tested, h: [suspect.setting])
    start = {name: suspect.points[name] for name in ("x", "y", *inequality.varies)}
    # The solver takes every x, but the checks speak only of the states that X visits.
    start["x"] = tested.states[[np.argmin(length(tested.states - start["x"]))]]
    return best_constant(tested, there, suspect.h, tested.box(), starts=[start])


def _spurious(outcome: Outcome) -> Unprovable:
    if outcome.suspect and len(outcome.suspect.tested.states) > 1 and not outcome.relaxed:
        return Unprovable("the solver objects at a point that could not be confirmed at the states that X visits")
    if outcome.relaxed:
        return Unprovable(f"the relaxations of {' and '.join(outcome.relaxed)} are too coarse")
    return Unprovable("the solver's counterexample does not hold on the code itself, at the nearest N")


def _round_up(value: float | Fraction) -> Fraction:
    """A search approaches the best constant from below, so a round number just above it is likely to hold."""
    if not value > 1e-9:
        return Fraction(0)
    if not value < 1e100:
        raise Unprovable("its constant is too large")
    decade = Fraction(10) ** max(math.floor(math.log10(value)), 0)
    return next(decade * digits for digits in _ROUND_NUMBERS if decade * digits >= value * (1 - 1e-9))


def constant_text(bound: Bound) -> str:
    """Such as 2 h^−½."""
    exponent = str(abs(bound.exponent))
    exponent = _FRACTIONS.get(exponent, f"({exponent})" if "/" in exponent else exponent)
    power = "h" if bound.exponent == -1 else f"h^{'−' * (bound.exponent > 0)}{exponent}"
    if not (bound.exponent and bound.factor):
        return f"{float(bound.factor):g}"
    return power if bound.factor == 1 else f"{float(bound.factor):g} {power}"


def for_all(tested: SchemeOnProblem, tamed: bool, names: str) -> str:
    """The quantifiers, for the inputs in `names` and whichever of t and x the driver reads."""
    expression = (tested.tamed if tamed else tested.plain).expression
    reads = expression.reads | tested.problem.parts.driver.reads if expression else frozenset()
    low, high = tested.domain
    domain = f" in [{low:g}, {high:g}]" if math.isfinite(high) else f" ≥ {low:g}" if math.isfinite(low) else ""
    named = dict.fromkeys([*names.split(), *(name for name in "tzx" if name in reads)])
    inputs = [", ".join(name for name in named if name[0] == "y") + domain, *sorted(n for n in named if n[0] != "y")]
    return f"for all {', '.join(inputs)}" + (f" and all h ≤ {tested.problem.horizon:g}" if tamed else "")


def _statement(tested: SchemeOnProblem, inequality: Inequality, tamed: bool, bound: Bound) -> str:
    text, m = statement(inequality, 1.0 if tamed else None), tested.degree
    if inequality.symbol:
        text = text.replace(f"{inequality.symbol} ", f"{constant_text(bound)} ").replace("≤ 1 ", "≤ ")
    for written, power in [("^(2m+4)", 2 * m + 4), ("^(m−1)", m - 1), ("^m", m)]:
        text = text.replace(written, f"^{power}" * (power != 1))
    text = re.sub(r"≤ 0 .*| \+ 0 ‖z‖", lambda zero: "≤ 0" * (zero[0][0] == "≤"), text)
    return f"{text} {for_all(tested, tamed, ' '.join(['y', *re.findall(r'[tyz]2', text)]))}"
