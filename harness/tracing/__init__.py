"""Trace a function's NumPy operations instead of running them, and turn the trace into a formula.

`tracer` records the operations on whole arrays. `formula` breaks them into operations on single numbers, and
`expression` names the inputs. An expression is evaluated by `doubles` or `ball_arithmetic`. `trace` does all the steps.
"""

# Importing this module registers the NumPy functions that a `Tracer` answers.
from harness.tracing import numpy_functions  # noqa: F401
