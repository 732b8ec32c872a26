"""Check the assumptions, convergence rate and cost of time-stepping schemes for backward SDEs.

The public names are those in `__init__.pyi`. They load on first use, so that `--help` and a small solve start quickly.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__version__ = "0.1.0"
