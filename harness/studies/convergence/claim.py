"""A claimed order: how it is given, and the result that it gets."""

from dataclasses import dataclass, field, replace

from harness.encoding import NOT_IN_JSON
from harness.errors import InputError
from harness.model.schemes.scheme import is_positive_number
from harness.results import Result, Verdict

OrderLike = float | tuple[float | None, float | None] | None
Orders = tuple[float | None, float | None]


@dataclass(frozen=True)
class Claim(Result):
    """The verdict on a claimed order.

    Attributes
    ----------
    verdict, reason, expected : Verdict, str, str or None
        The verdict, why, and the scheme's own reason if it declares a failure.
    claimed_y, claimed_z, order_y, order_z : float or None
        The claimed orders, and the finest observed orders that the floors leave sharp.
    unsettled : bool
        Whether finer levels could say more.

    Examples
    --------
    >>> print(harness.rates("fisher-kpp", "implicit", [8, 16, 32], order=2).claim.verdict)
    fail
    """

    verdict: Verdict
    reason: str
    order_y: float | None
    order_z: float | None
    claimed_y: float | None
    claimed_z: float | None
    expected: str | None = None
    unsettled: bool = field(default=False, metadata=NOT_IN_JSON)

    def overruled(self, verdict: Verdict, reason: str) -> "Claim":
        """The same measured orders with another verdict, which finer levels cannot change."""
        return replace(self, verdict=verdict, reason=reason, unsettled=False)


def read_orders(order: OrderLike) -> Orders | None:
    """The orders claimed for Y and for Z, from one number or a pair. None if neither has a claim."""
    if isinstance(order, tuple | list):
        pair = tuple(order)
    else:
        pair = (order, order)
    if len(pair) != 2 or not all(one is None or is_positive_number(one) for one in pair):
        raise InputError(f"a claimed order must be a positive number, or one for Y and one for Z, not {order!r}.")
    if pair == (None, None):
        return None
    y, z = (None if one is None else float(one) for one in pair)
    return y, z
