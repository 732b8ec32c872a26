"""Experiments made of many runs: rates, cost and sweeps."""
