"""Least-squares Monte Carlo: the engine, its settings, and the bases that it projects on."""
