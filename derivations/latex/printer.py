"""One expression as LaTeX, with a guess at how wide it prints."""

import re
from collections.abc import Iterable, Mapping
from typing import TypeAlias

import sympy as sp
from sympy.printing.latex import LatexPrinter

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


def chosen_symbols(parameters: Iterable[sp.Symbol], symbols: Symbols) -> dict[sp.Symbol, str]:
    """Each parameter's LaTeX. A choice is a letter with an accent and scripts, and no more."""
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
    return {
        s: f"{{{wishes[s.name]}}}" if s.name in wishes else symbol_latex(s.name) for s in parameters
    }


def symbol_latex(name: str) -> str:
    """`lambda_01` as a Greek letter with a subscript. Anything unusual is set as text."""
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


class Printer(LatexPrinter):  # type: ignore[misc]
    def __init__(self, names: Mapping[sp.Symbol, str]) -> None:
        super().__init__({"ln_notation": True, "inv_trig_style": "full", "mat_delim": "("})
        self._names = names

    def _print_Symbol(self, symbol: sp.Symbol, style: str = "plain") -> str:
        return self._names.get(symbol) or symbol_latex(symbol.name)

    _print_Dummy = _print_Symbol


def width(node: sp.Basic) -> float:
    """Roughly how many digits wide the node prints."""
    if node.is_Symbol:
        head, _, tail = node.name.partition("_")
        return 1.2 * (1 if head in GREEK else len(head)) + 0.9 * len(tail)
    if node.is_Rational:
        return len(str(max(abs(node.p), node.q))) + int(node.q != 1) / 2 + (1.5 if node < 0 else 0)
    if node.is_Add:
        return sum(width(-x if x.could_extract_minus_sign() else x) + 2.5 for x in node.args) - 1
    if node.is_Mul or _is_below(node):
        factors = sp.Mul.make_args(node)
        above = [sp.Integer(x.p) if x.is_Rational else x for x in factors if not _is_below(x)]
        below = [
            sp.Integer(x.q) if x.is_Rational else 1 / x
            for x in factors
            if x.is_Rational or _is_below(x)
        ]
        return 1 + max(sum(_factor_width(x) for x in side if x != 1) for side in (above, below))
    if isinstance(node, sp.exp):
        return 1 + 0.8 * width(node.exp)
    if node.is_Pow:
        return _factor_width(node.base) + max(2, 0.8 * width(node.exp))
    if node.is_Relational or isinstance(node, sp.And | sp.Or):
        return sum(width(argument) + 3 for argument in node.args) - 3
    return len(type(node).__name__) + 3 + sum(map(width, node.args))


def _factor_width(factor: sp.Expr) -> float:
    return width(factor) + (2.5 if factor.is_Add else 0.4)


def _is_below(factor: sp.Basic) -> bool:
    """Whether the factor prints under the line of a fraction."""
    return bool(factor.is_Pow and factor.exp.is_Rational and factor.exp.is_negative)
