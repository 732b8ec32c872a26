"""Check the assumptions, convergence rate and cost of time-stepping schemes for backward SDEs.

The public names are those in `__init__.pyi`. They load on first use, so that `--help` and a small solve start quickly.
"""

import lazy_loader

from harness import presentation

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__version__ = "0.1.0"

# Python runs this file before any other of the package, so every result has its presenter, even an unpickled one.
presentation.use_presenter("harness.views.presenter")
