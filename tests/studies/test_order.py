import numpy as np
import pytest

from harness.checks.guarantee import Guarantee
from harness.checks.steps.local_truncation import LocalTruncationError
from harness.results import Verdict
from harness.series import Point, Series
from harness.studies.convergence.against_theorem import judge
from harness.studies.convergence.evidence import Evidence
from harness.studies.convergence.rate_study import fit_theorem, fitted
from harness.studies.error.accuracy import Level

DOUBLING = 2 ** np.arange(2, 10)
HOLDS = Guarantee(Verdict.PASS, np.inf, "They hold.")
BROKEN = Guarantee(Verdict.FAIL, np.inf, "AXi fails.", ("AXi",), "scheme")


@pytest.mark.parametrize("steps", [DOUBLING, np.array([5, 12, 30, 50, 90, 200]), np.array([4, 8, 16])])
@pytest.mark.parametrize(("noise", "stated"), [(0.02, False), (0.2, False), (0.05, True)])
def test_the_interval_covers_the_truth_95_times_in_100(steps, noise, stated):
    random, h = np.random.default_rng(0), 1 / steps
    covered = 0
    for _ in range(1000):
        errors = h**0.7 * np.exp(noise * random.normal(size=len(h)))
        low, high = Series(map(Point, steps, h, errors, 0 * h, stated * 2 * noise * errors)).fit.interval
        covered += low <= 0.7 <= high
    # The wider of two 95% intervals misses less often than either.
    assert 900 <= covered <= (1000 if stated else 990)


def test_the_theorems_form_is_recovered():
    h = 1 / DOUBLING
    errors = Series(map(Point, DOUBLING, h, np.sqrt(3 * h + 0.2 * h**0.5)))
    assert fit_theorem(errors, 0.5) == pytest.approx((3, 0.2, 0), abs=1e-9)


def test_the_limits_of_a_series():
    errors = Series.of((n, 1 / n + 2 / n**2) for n in (16, 32, 64, 128))
    assert errors.orders[-1] == pytest.approx(np.log2(2 * 66 / 65))
    assert errors.lowest_order < errors.limiting_order == pytest.approx(1, abs=0.003)
    assert Series.of((n, 1 / n + 30 / n**2) for n in (16, 32, 64)).limiting_order is None
    biased = Series(Point(n, 1 / n, 3 - n**-0.7, uncertainty=1e-9) for n in (5, 12, 30))
    assert (biased.richardson_limit(0.7), *biased.power_law()[:2]) == pytest.approx((3, 3, 0.7))


def judged(error, guarantee=HOLDS, steps=DOUBLING, floor=0.0, is_taming=True):
    levels = [
        Level(int(n), 1 / n, error=error(1 / n), floor=floor, floor_name="basis", solution_size=1.0) for n in steps
    ]
    return judge(Evidence(levels, guarantee, LocalTruncationError(), is_taming))


@pytest.mark.parametrize(
    ("found", "verdict", "words"),
    [
        (judged(lambda h: h), "pass", "order 1.00"),
        (judged(lambda h: h**0.5), "pass", "order 0.50"),
        (judged(lambda h: h**0.4), "inconclusive", "Not yet asymptotic"),
        (judged(lambda h: 1 / (1 + 0.001 / h)), "inconclusive", "still climb"),
        (judged(lambda h: h, BROKEN), "inconclusive", "no order is guaranteed"),
        (judged(lambda h: h + 0.1, BROKEN), "fail", "does not tend to zero"),
        (judged(lambda h: 1 / (1 + 0.0001 / h), BROKEN), "inconclusive", "no order is guaranteed"),
        (judged(lambda h: h + 0.1), "inconclusive", "Not yet asymptotic"),
        (judged(lambda h: h + 0.003, is_taming=False), "inconclusive", "have not settled"),
        (judged(lambda h: np.hypot(h, 0.004), floor=0.004), "pass", "basis floor"),
        (judged(lambda h: np.hypot(h, 0.1), floor=0.1), "inconclusive", "Lost in noise"),
        (judged(lambda h: 0.0), "pass", "exact"),
        (judged(lambda h: h, steps=[8, 16]), "inconclusive", "Too few levels"),
        (judged(lambda h: h, steps=[10, 11, 12, 13]), "inconclusive", "Too few levels"),
        (judged(lambda h: h, steps=[3, 10, 25, 70]), "pass", "order 1.00"),
    ],
)
def test_verdicts(found, verdict, words):
    assert found.verdict == verdict
    assert words in found.reason


@pytest.mark.parametrize(
    ("error", "blame", "verdict", "words"),
    [
        (lambda h: h + h * h, "problem", "pass", "converges to the reference: ERR has order 1.0"),
        (lambda h: h**0.5, "problem", "pass", "order 0.50"),
        (lambda h: h + 0.002, "problem", "inconclusive", "not shown"),
        (lambda h: h + 0.1, "problem", "inconclusive", "not shown"),
        (lambda h: h, "scheme", "inconclusive", "no order is guaranteed"),
    ],
)
def test_outside_the_theorem_convergence_is_measured(error, blame, verdict, words):
    why = "The theorem does not cover this problem: it has an obstacle."
    found = judged(error, Guarantee(Verdict.FAIL, np.inf, "Reg fails.", ("Reg",), blame, outside_theorem=why))
    assert (found.verdict, found.reason.startswith(why), words in found.reason) == (verdict, True, True)


@pytest.mark.parametrize(("order", "offered"), [(0.5, True), (1.0, True), (0.3, False), (1.4, False)])
def test_a_form_that_contradicts_the_order_is_not_offered(order, offered):
    levels = [Level(int(n), 1 / n, error=n**-order) for n in DOUBLING]
    assert ("theorem" in fitted(Evidence(levels, HOLDS, LocalTruncationError(), True))) == offered
