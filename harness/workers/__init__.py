"""Child processes that run schemes for `verify` and for sweeps, and that can be killed."""
