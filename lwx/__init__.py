"""Solve inverse problems by Landweber iteration, and stop it in time without a noise level."""

import lazy_loader

__version__ = "0.3.0"

# The public names stand in __init__.pyi. Each loads on first use, since the scientific stack takes
# seconds to import and `lwx --help` must not.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
