"""Exact copulas of Markov chains of defaults: formulas, LaTeX and verified fast code."""

import lazy_loader

# The public names are those of __init__.pyi. Each is loaded on first use, so that generated
# modules can be imported without SymPy.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
