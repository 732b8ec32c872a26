import math

import pytest

from harness.reports import costs
from harness.reports.text import sentences
from harness.schema import COLUMNS


def test_an_older_run_shows_no_extrapolated_time():
    rows = [
        {"scheme": "mine", "tolerance": 0.02, "seconds": 3.6, "seconds_extrapolated": None},
        {"scheme": "mine", "tolerance": 0.01, "seconds": None, "seconds_extrapolated": 900},
    ]
    (table,) = costs.tables([], rows).values()
    assert table.rows == [{"Scheme": "mine", "0.02": "3.6 s", "0.01": "not reached"}]
    assert "left out" in next(costs.notes([], rows, []))


def test_a_transient_order_is_never_a_bare_number():
    assert sentences.order({"order": 1.35, "transient": True, "order_limit": 1.0}) == "1.35, transient → 1"
    assert sentences.order({"order": 0.98}) == "0.98"


@pytest.mark.parametrize("value", [None, 0.0, -1.0, math.inf, 1e300])
@pytest.mark.parametrize("column", ["tolerance", "seconds", "fastest", "step_seconds", "ratio", "ratio_low"])
def test_odd_figures_in_a_saved_run_still_make_sentences(column, value):
    named = {"scheme": "mine", "measure": "ERR_N", "source": "grid", "headline": True, "compiled": True}
    named["levels_off"] = False
    rows = [dict.fromkeys(COLUMNS["equal_error"], 2.0) | named | {column: value}]
    (sentence,) = costs.headlines(rows, rows, rows)
    shown = " ".join([sentence, *costs.notes(rows, rows, rows), str(costs.tables(rows, rows))])
    assert sentence.startswith("mine takes")
    assert "nan" not in shown
