import pytest

from harness.reports.text import answer
from tests.records.synthetic import Tables, run_of, study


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
    assert answer.headline(answer.standings(run_of(*results).tables())) == headline


def test_a_standing_has_the_ratio_that_the_cost_study_quotes():
    result = study("quick")
    (row,) = rows = result.tables()["tolerances"]
    rows[:] = [row | {"tolerance": 0.1, "ratio": 0.5, "headline": True}, row | {"tolerance": 0.01, "ratio": 0.9}]
    (standing,) = answer.standings(run_of(result).tables())
    assert (standing.to_row()["tolerance"], standing.to_row()["ratio"]) == (0.1, 0.5)


def test_a_problem_outside_the_theorem_is_no_failure_of_the_scheme():
    result = study("mine", growth="fail")
    for row in result.tables()["checks"]:
        row["blame"] = "problem"
    (standing,) = standings = answer.standings(run_of(result).tables())
    assert answer.headline(standings) == "mine converges on cubic, outside the theorem"
    assert "does not cover this problem" in standing.outside_theorem


def test_checks_alone_do_not_say_that_a_scheme_converges():
    checks = [row | {"blame": "problem"} for row in study("mine", growth="fail").tables()["checks"]]
    standings = answer.standings(run_of(Tables(checks=checks)).tables())
    assert answer.headline(standings) == "No verdict for mine on cubic, outside the theorem"
