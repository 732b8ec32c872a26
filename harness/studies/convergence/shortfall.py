"""Why a scheme falls short of its claimed order, where the cause is not its step: its start, its taming, or X.

The first two are tested by taking them away, and measuring the orders again.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

from harness.errors import InputError
from harness.model.problems.problem import Problem
from harness.model.schemes.probes import starting_count
from harness.model.schemes.scheme import Scheme
from harness.model.schemes.step_options import EXACT
from harness.results import Verdict
from harness.studies.convergence.claim import Claim

# An observed order this far below the claim is worth explaining.
_SHORT = 0.25


class _Suspect(NamedTuple):
    """What may hold the order down, the scheme without it, and the words for the finding."""

    without: Scheme
    if_guilty: str
    if_innocent: str
    how: str


def with_cause(problem: Problem, scheme: Scheme, claim: Claim, judge: Callable[[Scheme], Claim | None]) -> Claim:
    """The claim, with any cause of a shortfall added to its reason. `judge` measures the claim for another scheme."""
    if claim.verdict == Verdict.PASS or _shortfall(claim) < _SHORT:
        return claim
    sentences = [claim.reason]
    for suspect in _suspects(problem, scheme):
        try:
            other = judge(suspect.without)
        except InputError:  # there are no exact starting values, say
            continue
        if other is None:
            continue
        if _is_mended(claim, other):
            sentences.append(f"{suspect.if_guilty} {suspect.how}: {other.reason}")
            return replace(claim, reason=" ".join(sentences))
        if other.verdict == Verdict.FAIL:
            sentences.append(f"{suspect.if_innocent} {suspect.how}, the claim fails too.")
    sentences += _limits_of_x(problem, scheme, claim)
    return replace(claim, reason=" ".join(sentences))


def _is_mended(claim: Claim, other: Claim) -> bool:
    """Whether the other scheme passes. After a sure failure observed orders near the claim are enough."""
    if other.verdict != Verdict.INCONCLUSIVE:
        return other.verdict == Verdict.PASS
    has_orders = other.order_y is not None and other.order_z is not None
    has_risen = _shortfall(other) < min(_SHORT, _shortfall(claim) - _SHORT)
    return claim.verdict == Verdict.FAIL and has_orders and has_risen


def _shortfall(claim: Claim) -> float:
    """By how much the observed order is below the claimed one, in whichever of Y and Z is worse."""
    pairs = [(claim.claimed_y, claim.order_y), (claim.claimed_z, claim.order_z)]
    gaps = [claimed - observed for claimed, observed in pairs if claimed is not None and observed is not None]
    return max(gaps, default=0.0)


def _suspects(problem: Problem, scheme: Scheme) -> Iterator[_Suspect]:
    """The scheme's start, unless it is exact or not needed, and its taming if it has one."""
    count = starting_count(problem, scheme)
    if count and scheme.starter != EXACT:
        yield _Suspect(
            replace(scheme, starter=EXACT, start_substeps=1),
            "The start is the cause: it is of too low an order.",
            "The start does not explain it.",
            f"With {count} exact starting value(s) (start=exact)",
        )
    if scheme.taming is not None:
        yield _Suspect(
            replace(scheme, taming=None),
            "The taming is the cause: at these steps f^h is too far from f.",
            "The taming does not explain it.",
            "Without it",
        )


def _limits_of_x(problem: Problem, scheme: Scheme, claim: Claim) -> list[str]:
    """What X does to orders above 1, unless it is a Brownian motion with drift."""
    forward = scheme.forward_step(problem)
    highest = max(claim.claimed_y or 0, claim.claimed_z or 0)
    if highest <= 1 or forward.is_brownian_on(problem):
        return []
    if not forward.is_exact_on(problem) and 0 < forward.weak_order < highest:
        return [f"X may be the cause: {forward.title} has weak order {forward.weak_order:g}, which limits any scheme."]
    return ["X may be the cause: unless b and σ are constant, the weight H = ΔW/h can limit the order in Z."]
