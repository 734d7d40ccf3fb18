"""Weakly coupled Markov decision processes: models, the LP relaxation, policies, simulation.

The public names are listed in `__init__.pyi`. Each loads on first use, because NumPy, SciPy and
Numba together take a second to import.
"""

import lazy_loader

__version__ = "0.4.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
