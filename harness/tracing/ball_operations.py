"""The operations on balls that python-flint lacks, or that it does differently from NumPy at zero and infinity.

A comparison of balls is true only if it holds for all their members. An operation that jumps takes `sign` first, which
tells a ball's sign or raises `TooClose`.
"""

from collections.abc import Callable

from flint import arb

Sign = Callable[[arb], int]
_MOST_INTEGER_BITS = 2**16  # the floor of a larger number is not written out


class TooClose(Exception):
    """A jump falls within a ball."""


def floor(sign: Sign, a: arb) -> arb:
    """⌊a⌋. For a ball that is wide or huge, it is only a ball that covers [a − 1, a]."""
    if not a.is_finite():
        raise TooClose
    if a.rad() > 1 or abs(a) > arb(2) ** _MOST_INTEGER_BITS:
        return a.union(a - 1)
    nearest = (a.mid() + 0.5).mid().floor().mid()
    is_below_nearest = sign(a - nearest) < 0
    return nearest - int(is_below_nearest)


def ceiling(sign: Sign, a: arb) -> arb:
    """⌈a⌉ = −⌊−a⌋."""
    return -floor(sign, -a)


def truncated(sign: Sign, a: arb) -> arb:
    """a rounded towards zero."""
    if a < 0:
        return ceiling(sign, a)
    return floor(sign, a)


def nearest_integer(sign: Sign, a: arb) -> arb:
    """The nearest integer. A half goes to the even one, as in `np.rint`."""
    below = floor(sign, a)
    side_of_half = sign(a - below - 0.5)
    if side_of_half == 0:
        rounds_up = not (below / 2).is_integer()
    else:
        rounds_up = side_of_half > 0
    return below + int(rounds_up)


def with_sign_of(sign: Sign, a: arb, b: arb) -> arb:
    """|a| with the sign of b. Zero counts as positive."""
    return abs(a) * (sign(b) or 1)


def power(base: arb, exponent: arb) -> arb:
    """base^exponent, with NumPy's values at a base of zero."""
    if base.is_zero():
        if exponent > 0:
            return arb(0)
        if exponent.is_zero():
            return arb(1)
        return arb.pos_inf()
    if base.contains(0) and exponent > 0 and not exponent.is_integer():
        # The ball's negative part, which would make the result NaN, is taken for rounding.
        return (base.abs_upper() ** exponent).union(arb(0))
    return base**exponent


def quotient(a: arb, b: arb) -> arb:
    """a/b. As in NumPy, a nonzero number over zero is infinite."""
    if b.is_zero():
        if a > 0:
            return arb.pos_inf()
        if a < 0:
            return arb.neg_inf()
    return a / b


def product(a: arb, b: arb) -> arb:
    """a b. As in NumPy, infinity times a nonzero number is infinite."""
    for factor, other in ((a, b), (b, a)):
        if factor.is_exact() and not factor.is_finite():
            if other > 0:
                return factor
            if other < 0:
                return -factor
    return a * b


def larger(a: arb, b: arb) -> arb:
    """max(a, b), or a ball that covers both if they overlap."""
    if a >= b:
        return a
    if b >= a:
        return b
    return a.union(b)


def smaller(a: arb, b: arb) -> arb:
    """min(a, b), or a ball that covers both if they overlap."""
    return -larger(-a, -b)


def square_root(a: arb) -> arb:
    """√a. If the ball straddles zero, its negative part is taken for rounding."""
    if a < 0 or not a.is_finite():
        return a.sqrt()
    return a.nonnegative_part().sqrt()


def cube_root(a: arb) -> arb:
    """The real cube root, of a number of either sign."""
    if a.is_zero():
        return a
    if a < 0:
        return -((-a).root(3))
    return a.root(3)


def chosen(test: bool, if_true: arb, if_false: arb) -> arb:
    """`np.where` on single numbers."""
    if test:
        return if_true
    return if_false


def is_nan(a: arb) -> bool:
    """Whether the ball is neither finite nor exactly ±∞."""
    return not (a.is_finite() or a.is_exact())
