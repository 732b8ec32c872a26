"""The engine's own error must not bend the order that is reported for a scheme."""

import pytest

from harness.series import with_observed_orders


def first_order_levels(floor):
    """A scheme whose error is exactly h, on an engine that adds all of its floor to that at N = 64."""
    levels = [{"steps": n, "h": 1 / n, "error": 1 / n, "floor": 0.0} for n in (4, 8, 16, 32)]
    levels.append({"steps": 64, "h": 1 / 64, "error": 1 / 64 + floor, "floor": floor})
    return with_observed_orders(levels)


@pytest.mark.parametrize("engines_share", [0.4, 0.5, 0.6])
def test_a_level_that_is_largely_the_engines_error_gives_no_order(engines_share):
    # Were it counted, its order would be 0.26, 0 or −0.32, as if the scheme had stalled.
    levels = first_order_levels(floor=engines_share / (1 - engines_share) / 64)
    assert [level["local_order"] for level in levels] == [None, *[pytest.approx(1)] * 3, None]
    assert [level["steps"] for level in levels if level["fitted"]] == [4, 8, 16, 32]


def test_a_level_well_above_its_floor_still_counts():
    finest = first_order_levels(floor=0.25 / 64)[-1]
    assert finest["fitted"]
    assert finest["local_order"] == pytest.approx(0.678, abs=0.001)
