"""Each finite difference is exact on the polynomials that its order promises."""

import numpy as np
import pytest

from harness.differences import central_difference, five_point_derivatives, forward_quotient


def test_a_central_difference_is_exact_on_a_quadratic():
    assert central_difference(np.square, np.array([3.0]), np.array([0.5])) == pytest.approx(2 * 6 * 0.5)


@pytest.mark.parametrize("length", [0.5, -0.5])
def test_a_forward_quotient_is_off_by_half_its_length_times_the_curvature(length):
    x = np.array([3.0])
    assert forward_quotient(np.square, x, np.ones(1), length, x**2) == pytest.approx(6 + length)


def test_five_points_are_exact_on_a_quartic():
    assert five_point_derivatives(lambda k: np.float64(k + 2) ** 4) == pytest.approx((32, 48))
