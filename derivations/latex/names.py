"""Symbols as LaTeX, so that no two quantities print alike."""

import re
from collections.abc import Hashable, Iterable, Mapping
from itertools import chain, count
from typing import TypeAlias

import sympy as sp

from markopula.codegen.errors import ArgumentError

from ..symbolic.parsing import shown
from .text import GREEK, escape, greek_name

Symbols: TypeAlias = Mapping[str, str] | Mapping[sp.Symbol, str] | str | None
_THESIS = {
    "a": r"\lambda^{01}",
    "b": r"\lambda^{02}",
    "a_after_b": r"\lambda^{23}",
    "b_after_a": r"\lambda^{13}",
}
_COMMANDS = GREEK | {"bar", "hat", "tilde", "mathrm", "mathcal", "mathbf", "ell", "varepsilon"}
_LETTER = r"(?:\\[A-Za-z]++|[A-Za-z])"
_SCRIPT = r"(?:[A-Za-z0-9]|\{(?:\\[A-Za-z]++|[A-Za-z0-9,|*+() -])+\})"
_SYMBOL = re.compile(
    rf"{_LETTER}(?:\{{{_LETTER}+\}})?(?:_{_SCRIPT}(?:\^{_SCRIPT})?|\^{_SCRIPT}(?:_{_SCRIPT})?)?"
)


def _chosen(parameters: Iterable[sp.Symbol], symbols: Symbols) -> dict[sp.Symbol, str]:
    """The user's LaTeX for each parameter. It may be only a letter with an accent and scripts."""
    if isinstance(symbols, str) and symbols != "thesis":
        raise ArgumentError(f'symbols must be "thesis" or a mapping, not {shown(symbols)}')
    wishes = (
        _THESIS if isinstance(symbols, str) else {str(k): x for k, x in (symbols or {}).items()}
    )
    for name, text in wishes.items():
        plain = isinstance(text, str) and _SYMBOL.fullmatch(text)
        if not plain or not _COMMANDS.issuperset(re.findall(r"\\([A-Za-z]+)", text)):
            raise ArgumentError(
                f"the symbol for {shown(name)} must be a Latin or Greek letter, "
                f"with any accent and scripts, and is {shown(text)}"
            )
    chosen = {s: f"{{{wishes[s.name]}}}" for s in parameters if s.name in wishes}
    if len(set(map(_as_printed, chosen.values()))) < len(chosen):
        raise ArgumentError("two parameters cannot have the same symbol")
    return chosen


def symbol_latex(name: str) -> str:
    """`lambda_01` as a Greek letter with a subscript. Anything unusual is set as text."""
    if "(t)" in name:
        return symbol_latex(name.replace("(t)", "")) + "(t)"
    match = re.fullmatch(r"([^\W\d_]+)_?([A-Za-z0-9_,]*)", name)
    if match is None:
        return rf"\text{{{escape(name)}}}"
    head, tail = match.groups()
    head = (greek_name(head) or head) if len(head) == 1 else head
    if head in GREEK:
        head = f"\\{head}"
    elif len(head) > 1 or not head.isascii():
        head = rf"\text{{{escape(head)}}}"
    words = [w if len(w) < 3 or not w.isalpha() else rf"\mathrm{{{w}}}" for w in tail.split("_")]
    subscript = r"\,".join(words)
    return f"{head}_{{{subscript}}}" if tail else head


class Names:
    """The LaTeX name of each quantity. Parameters keep theirs, and others may get an accent."""

    def __init__(self, parameters: Iterable[sp.Symbol], symbols: Symbols) -> None:
        self.of_symbols = _chosen(parameters := list(parameters), symbols)
        self._given: dict[Hashable, str] = {}
        self._taken = set(map(_as_printed, self.of_symbols.values()))
        for parameter in parameters:
            self.symbol(parameter)

    def claim(self, wish: str, owner: Hashable = None) -> str:
        """A free name close to `wish`, the same each time for one `owner` (by default the wish)."""
        key = wish if owner is None else owner
        if key not in self._given:
            head, scripts = re.fullmatch("([^_^]*)(.*)", wish).groups()  # type: ignore[union-attr]
            accents = (rf"\{x}{{{head}}}{scripts}" for x in ("tilde", "hat", "bar", "check"))
            numbered = (f"{{{wish}^{{({k})}}}}" for k in count(1))
            name = next(
                x for x in chain([wish], accents, numbered) if _as_printed(x) not in self._taken
            )
            self._given[key] = name
            self._taken.add(_as_printed(name))
        return self._given[key]

    def function(self, wish: str) -> str:
        """The LaTeX name of a function. An inverse or a derivative is named after its function."""
        name = wish.removesuffix("^{-1}").removesuffix("'")
        return self.claim(name) + wish.removeprefix(name)

    def symbol(self, symbol: sp.Symbol, is_argument: bool = False) -> str:
        """The LaTeX name of a symbol. The arguments of different functions may share a name."""
        if symbol not in self.of_symbols:
            owner = None if is_argument else symbol
            self.of_symbols[symbol] = self.claim(symbol_latex(symbol.name), owner)
        return self.of_symbols[symbol]


def _as_printed(name: str) -> str:
    return re.sub(r"[{} ]|\\mathrm|\\,", "", name)
