"""Consistency and LocalOrder: a stepper's local truncation error must vanish with h, and as fast as it claims.

The order is taken on a model equation whose driver depends on t, x, y and z. So a wrong time or a wrong Z shows even
if the user's driver would hide it.
"""

import math
from typing import NamedTuple

import numpy as np

from harness.checks.conditions.check import Check
from harness.checks.statements.outcome import CheckResult, counterexample, inapplicable
from harness.checks.statements.scheme_on_problem import SchemeOnProblem, cached
from harness.checks.steps.local_truncation import (
    Inconsistency,
    ModelErrors,
    at_fault,
    model_errors,
    own_errors,
    shrinking,
    uses_parts,
)
from harness.checks.steps.model_equations import narrower_class
from harness.errors import HarnessError
from harness.model.problems.problem import Problem
from harness.model.schemes.scheme import Scheme
from harness.results import Verdict
from harness.series import Series

# Local orders are multiples of ½ in all but tamed schemes, so one that is within half of that reaches a claim.
_NEAR = 0.25
_SETTLED = 0.15  # the most by which the last order may still rise, for it to be judged too low
_BEND = 10  # the next term of the error bends an observed order by up to this multiple of h
_LEAST_ORDER = 0.02  # below this, an error does not vanish
_ON_THE_MODEL = "on a model equation whose driver depends on t, x, y and z"
_NOT_ON_THE_MODEL = "The step is written for this problem alone, and cannot be tried on a model equation"
_WHERE_TO_LOOK = {
    "y": "the weights in its formula for Y, and at the t, y and z that it gives to f",
    "z": "the weights in its formula for Z",
}


class LocalOrder(NamedTuple):
    """The order of the local errors in one `part`, "y" or "z"."""

    part: str
    errors: Series

    @property
    def value(self) -> float:
        """The last observed order. It is NaN if the errors are too small to show one."""
        if not self.errors.orders:
            return math.nan
        return self.errors.orders[-1]

    def against(self, claimed: float) -> Verdict:
        """Whether it reaches the claim. It fails only if it has stopped rising, and is too low even after its bend.

        Errors that vanish within two levels leave nothing to object to.
        """
        if len(self.errors) < 3:
            return Verdict.PASS
        before, last = self.errors.orders[-2:]
        if last >= claimed - _NEAR:
            return Verdict.PASS
        may_rise_by = _BEND * self.errors[-1].h
        if last <= before + _SETTLED and last + may_rise_by < claimed - _NEAR:
            return Verdict.FAIL
        return Verdict.INCONCLUSIVE


def _model(problem: Problem, scheme: Scheme, is_narrow: bool = False) -> ModelErrors | None:
    """The local errors on the model equation, or None if the step has the problem's own driver built into it."""
    try:
        errors = model_errors(problem, scheme, is_narrow)
    except HarnessError:
        return None
    if not errors.calls_f:
        return None
    return errors


def _orders(errors: ModelErrors) -> list[LocalOrder]:
    return [LocalOrder("y", errors.y), LocalOrder("z", errors.z)]


def _not_vanishing(errors: ModelErrors) -> LocalOrder | None:
    """The errors that do not vanish with h, if any. Of two, it is those that cause the others."""
    lasting = {order.part: order.errors for order in _orders(errors) if order.value < _LEAST_ORDER}
    if not lasting:
        return None
    part = at_fault(lasting)
    return LocalOrder(part, lasting[part])


def _special(case: SchemeOnProblem) -> str:
    """How the user's driver is special in a way that this scheme could rely on, or "" if it is not."""
    return narrower_class(case.problem, by_parts=uses_parts(case.problem, case.scheme))


def follows_other_drivers(case: SchemeOnProblem) -> bool:
    """Whether the step is consistent on a model equation of the same class as the user's."""
    errors = _model(case.problem, case.scheme, is_narrow=bool(_special(case)))
    return errors is not None and _not_vanishing(errors) is None


@cached
def consistency(case: SchemeOnProblem) -> CheckResult:
    """Judge Consistency. It fails on the user's equation. A fault that only the model shows leaves it undecided."""
    errors = own_errors(case.problem, case.scheme)
    inconsistency = shrinking(errors).inconsistency
    searched = "h down to 2^−28 T, at typical terminal values"
    if inconsistency is not None:
        return _inconsistent(case, inconsistency).but(searched=searched)
    if any(math.isnan(point.error) for series in errors.values() for point in series):
        return CheckResult(Verdict.INCONCLUSIVE, "Short steps give NaN at typical values.", searched=searched)

    reason = "The local truncation error vanishes with h, in Y and in Z."
    on_model = _model(case.problem, case.scheme)
    if on_model is None:
        return CheckResult(Verdict.PASS, f"{reason} {_NOT_ON_THE_MODEL}.", searched=searched)
    lasting = _not_vanishing(on_model)
    if lasting is None:
        return CheckResult(Verdict.PASS, reason, searched=searched)
    shortest = lasting.errors[-1]
    reason = (
        f"The step is not consistent {_ON_THE_MODEL}: its local truncation error in {lasting.part.upper()} is still "
        f"{shortest.error:.2g} at h = {shortest.h:.2g}, and does not fall. The test on this problem did not confirm "
        "that, but it misses small errors, and faults that this driver does not bring out. "
        f"Unless the step is meant for special drivers alone, look at {_WHERE_TO_LOOK[lasting.part]}."
    )
    return CheckResult(Verdict.INCONCLUSIVE, reason, searched=searched)


def _inconsistent(case: SchemeOnProblem, found: Inconsistency) -> CheckResult:
    reason = f"The step is not consistent: {found}. So it solves another equation."
    shortest = found.errors[-1]
    example = counterexample(
        case,
        f"the local truncation error in {found.part.upper()} at h ≤ half of that at a step 4096 times as long",
        f"StepProbe(problem, scheme).local_errors(h, own_driver=True).{found.part}",
        {"h": case.problem.horizon / shortest.steps},
        (shortest.error, found.errors[0].error / 2),
        reason,
    )
    return CheckResult(Verdict.FAIL, reason, counterexample=example)


def _claimed_orders(scheme: Scheme) -> dict[str, float]:
    """The scheme's own claim, by part."""
    if scheme.order is None:
        return {}
    if isinstance(scheme.order, tuple):
        return dict(zip("yz", scheme.order, strict=True))
    return dict.fromkeys("yz", scheme.order)


def _shortfall(errors: ModelErrors, claimed: dict[str, float]) -> tuple[Verdict, LocalOrder | None]:
    """The worst verdict on the claim, and the order that gets it. Z comes first, as a fault in it spreads to Y."""
    for verdict in (Verdict.FAIL, Verdict.INCONCLUSIVE):
        for order in reversed(_orders(errors)):
            if order.part in claimed and order.against(claimed[order.part]) == verdict:
                return verdict, order
    return Verdict.PASS, None


@cached
def local_order(case: SchemeOnProblem) -> CheckResult:
    """Judge LocalOrder. Without a claim it passes, and only reports the orders."""
    return local_order_against(case, _claimed_orders(case.scheme))


def local_order_against(case: SchemeOnProblem, claimed: dict[str, float]) -> CheckResult:
    """The local orders, judged against those that are `claimed` for "y", for "z", or for both."""
    errors = _model(case.problem, case.scheme)
    if errors is None:
        return inapplicable(f"{_NOT_ON_THE_MODEL}.")
    if not errors.is_finite:
        reason = f"The step gives NaN or overflows {_ON_THE_MODEL}, so its local order cannot be measured."
        if not claimed:
            return inapplicable(reason)
        return CheckResult(Verdict.INCONCLUSIVE, f"{reason} There, Y stays between 0.2 and 0.8.")
    if _not_vanishing(errors) is not None:
        return inapplicable("The step is not consistent on the model equation, so it has no order.")
    order_y, order_z = _allowed_orders(errors)
    found = f"The local truncation error allows {_both_in_words(errors)}"
    result = CheckResult(Verdict.PASS, f"{found}.", order_y=order_y, order_z=order_z, searched=_ON_THE_MODEL)
    verdict, short = _shortfall(errors, claimed)
    if short is None:
        return result

    claim = claimed[short.part]
    reason = f"{found}, {_ON_THE_MODEL}. Order {claim:g} is claimed in {short.part.upper()}."
    if verdict == Verdict.INCONCLUSIVE:
        return result.but(verdict=verdict, reason=f"{reason} Rounding takes over before the order has settled.")
    # Some published orders need a driver without z. A slip in the z that f is given looks just the same.
    special = _special(case)
    if special:
        on_narrow_model = _model(case.problem, case.scheme, is_narrow=True)
        if on_narrow_model is not None:
            reason += f" For a driver that is special as this one is ({special}), it allows"
            reason += f" {_both_in_words(on_narrow_model)}."
            if _shortfall(on_narrow_model, claimed)[0] != Verdict.FAIL:
                return result.but(verdict=Verdict.INCONCLUSIVE, reason=reason)
    reason += " Look for a wrong weight, sign or time, or a taming that acts on small y."
    return _too_low(case, short, claim, result.but(reason=reason))


def _allowed_orders(errors: ModelErrors) -> tuple[float, float]:
    """The orders in Y and in Z. Z is a slope of Y, so it has the errors that pile up in Y too."""
    order_y, order_z = (order.value for order in _orders(errors))
    return order_y, float(np.fmin(order_z, order_y))


def _both_in_words(errors: ModelErrors) -> str:
    order_y, order_z = _allowed_orders(errors)
    return f"{_in_words(order_y)} in Y and {_in_words(order_z)} in Z"


def _in_words(order: float) -> str:
    if math.isnan(order):
        return "an order too high to measure"
    return f"order {order:.2f}"


def _too_low(case: SchemeOnProblem, order: LocalOrder, claim: float, result: CheckResult) -> CheckResult:
    """The `result` as a failure. Its counterexample is that the error falls too little between the last two steps."""
    longer, shorter = order.errors[-2:]
    allowed = longer.error * (shorter.h / longer.h) ** (claim - _NEAR)
    example = counterexample(
        case,
        f"the local truncation error in {order.part.upper()} ≤ C h^{claim - _NEAR:g}, with the C of h = {longer.h:.3g}",
        f"StepProbe(problem, scheme).local_errors(h).{order.part}",
        {"h": shorter.h},
        (shorter.error, allowed),
        result.reason,
    )
    return result.but(verdict=Verdict.FAIL, counterexample=example)


CONSISTENCY = Check("Consistency", "a stepper's local truncation error vanishes with h", consistency, about="stepper")
LOCAL_ORDER = Check("LocalOrder", "that error has the claimed order, in Y and in Z", local_order, about="stepper")
