"""The checks of `bsde-harness check`, one test each."""


def test_check(check):
    check()
