"""Reliability of soil slopes and footings in random fields, in JAX.

The names listed in `__init__.pyi` are the public interface; every module is private. Each name
loads on first use, so importing the package imports no JAX.
"""

import lazy_loader

__version__ = "0.2.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
