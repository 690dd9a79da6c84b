"""Formula-driven panel econometrics and efficiency analysis."""

import lazy_loader

__version__ = "0.7.0"

# The public names are in __init__.pyi. A name's module is imported when the name is first used.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
