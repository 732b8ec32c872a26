"""Which source gives a problem's true Y0 and Z0."""

import pytest

from harness import Problem
from harness.solving.reference.true_values import NoTrueValues, Source, find_true_values, stated_values

# Y0 is 0.7 in each problem. The published value is slightly off, so that it can be told from the others.
PUBLISHED = {"y0": 0.701, "source": "A paper", "accuracy": 0.01}


@pytest.mark.parametrize(
    ("keys", "source", "y0"),
    [
        ({"solution": "x"}, Source.STATED_SOLUTION, 0.7),
        ({}, Source.PDE, 0.7),
        ({"dimension": 3}, Source.PUBLISHED, 0.701),
    ],
)
def test_the_best_source_is_used_and_its_accuracy_holds(keys, source, y0):
    truth = find_true_values(Problem("0", "x_1", x0=0.7, published=PUBLISHED, **keys))
    assert truth.source == source
    assert truth.y0.value == pytest.approx([y0], abs=1e-6)
    assert abs(truth.y0.value[0] - 0.7) <= truth.y0.accuracy


def test_stated_values_solve_no_pde():
    assert stated_values(Problem("0", "x", x0=0.7)) is None
    assert stated_values(Problem("0", "x", x0=0.7, published=PUBLISHED)).source == Source.PUBLISHED


def test_without_any_source_the_reason_is_given():
    missing = find_true_values(Problem("0", "x_1", dimension=3))
    assert isinstance(missing, NoTrueValues)
    assert "d ≤ 2" in missing.reason
