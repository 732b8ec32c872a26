from harness.reports.text import costs, sentences


def reaching(scheme, *seconds):
    return [
        {"scheme": scheme, "tolerance": tolerance, "seconds": time if tolerance > 0.01 else None}
        | {"seconds_extrapolated": time if tolerance == 0.01 else None}
        for tolerance, time in zip((0.1, 0.05, 0.02, 0.01), seconds, strict=True)
    ]


def test_a_scheme_is_set_against_the_peer_on_measured_times_only():
    rows = reaching("mine", 0.5, 1.4, 3.6, 900) + reaching("implicit", 1, 2, 4, 8)
    assert list(costs.against_the_peer(rows, [])) == [
        "mine takes 0.7 times the time of implicit at equal error (0.5 to 0.9 for errors from 0.1 to 0.02)."
    ]
    assert [costs.time_to(row) for row in rows[2:4]] == ["3.6 s", "~900 s"]


def test_a_transient_order_is_never_a_bare_number():
    assert sentences.order({"order": 1.35, "transient": True, "order_limit": 1.0}) == "1.35, transient → 1"
    assert sentences.order({"order": 0.98}) == "0.98"
