"""Trace a function's NumPy operations instead of running them, and turn the trace into a formula."""
