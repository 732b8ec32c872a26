import pytest

from harness.reports.text import answer
from tests.records.synthetic import run_of, study


def declared(result):
    result.tables()["checks"][1]["expected"] = "It is not tamed."
    return result


@pytest.mark.parametrize(
    ("results", "headline"),
    [
        ([study("a"), study("a", "q")], "a passes on cubic and q"),
        ([study("a"), study("a", "q", growth="fail")], "a fails on q"),
        ([study("a", growth="inconclusive")], "a is inconclusive on cubic"),
        ([declared(study("a", growth="fail"))], "a fails, as declared, on cubic"),
        ([study("a"), study("b", growth="not-applicable")], "Both schemes pass on cubic"),
        ([study(name, name) for name in "abcd"], "All 4 schemes pass on 4 problems"),
        ([study("a"), study("b"), declared(study("c", growth="fail"))], "2 of 3 schemes pass on cubic"),
        ([study("a", growth="fail"), study("b", growth="inconclusive")], "None of 2 schemes passes on cubic"),
    ],
)
def test_the_headline_counts_only_clean_passes_and_ignores_notes(results, headline):
    assert answer.headline(answer.standings(run_of(*results))) == headline


def test_the_race_is_to_the_tightest_error_that_two_schemes_reach():
    def reaching(scheme, least, **changes):
        result = study(scheme, **changes)
        (row,) = rows = result.tables()["tolerances"]
        rows[:] = [
            row | {"tolerance": error, "seconds": 1.0 if error >= least else None} for error in (0.1, 0.01, 0.001)
        ]
        return result

    run = run_of(reaching("fine", 0.001), reaching("wrong", 0.01, growth="fail"), reaching("rough", 0.1))
    assert answer.quickest(answer.standings(run)) == (
        "Within the budget, only fine reaches an error of 0.01, of those that do not fail."
    )


def test_a_failing_scheme_does_not_win_the_race():
    run = run_of(study("slow", slowdown=100), study("wrong", slowdown=0.1, growth="fail"), study("quick"))
    assert answer.quickest(answer.standings(run)) == (
        "Quickest to an error of 0.05, of those that do not fail: quick (32 ms), then slow (3.2 s)."
    )
    assert "about as quick" in answer.quickest(answer.standings(run_of(study("a"), study("b", slowdown=1.05))))
