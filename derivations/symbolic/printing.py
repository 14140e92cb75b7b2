"""Formulas as plain text, for the terminal and for the heads of generated files."""

import textwrap
from collections.abc import Iterable

import sympy as sp

from .formulas import Formula

# Longer formulas are left to LaTeX.
_LONGEST = 600
_WIDTH = 96


def plain(value: sp.Basic) -> str:
    names = {dummy: sp.Symbol(dummy.name) for dummy in value.atoms(sp.Dummy)}
    sizes = (max(abs(x.p), x.q).bit_length() for x in value.atoms(sp.Rational))
    text = sp.sstr(value.xreplace(names)) if max(sizes, default=0) < 4 * _LONGEST else ""
    return text if 0 < len(text) <= _LONGEST else "(see the .tex file)"


def equations(name: str, formula: Formula) -> list[str]:
    """The formula, and below it each quantity that it names."""
    arguments = ", ".join(map(plain, formula.arguments))
    steps = (f"  {plain(x)} = {plain(value)}" for x, value in reversed(formula.used_steps.items()))
    return [f"{name}{f'({arguments})' * bool(arguments)} = {plain(formula.result)}", *steps]


def display(lines: Iterable[str]) -> str:
    """The lines as an indented paragraph that fits the page of a source file."""
    wrapper = textwrap.TextWrapper(
        _WIDTH, initial_indent=" " * 4, subsequent_indent=" " * 10, break_on_hyphens=False
    )
    return "\n".join(map(wrapper.fill, lines))


def prose(text: str) -> str:
    return textwrap.fill(text, _WIDTH)
