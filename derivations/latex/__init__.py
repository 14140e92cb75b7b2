"""LaTeX for papers. The output needs only amsmath."""

from .equations import EquationBlock, for_notebook
from .names import Symbols
from .text import escape

__all__ = ["EquationBlock", "Symbols", "escape", "for_notebook"]
