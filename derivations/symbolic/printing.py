"""Formulas as plain text, for the terminal and for the heads of generated files."""

import textwrap
from collections.abc import Iterable
from typing import Any

import sympy as sp
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.str import StrPrinter

from .algebra.length import is_negated
from .algebra.ordering import Layout, as_chain, ordered_terms, unsigned
from .exact.implicit import Quantile
from .formulas import Formula

# Longer formulas are left to LaTeX.
_LONGEST = 600
_WIDTH = 96


class _Printer(StrPrinter):  # type: ignore[misc]
    def _print_Dummy(self, symbol: sp.Dummy) -> str:
        return str(symbol.name)

    def _print_Add(self, total: sp.Expr, order: str | None = None) -> str:
        first, *rest = ordered_terms(total)
        signed = (
            f" {'-' if is_negated(x) else '+'} {self._factor(unsigned(x), 'Add')}" for x in rest
        )
        return str(self._print(first)) + "".join(signed)

    def _factor(self, value: sp.Expr, within: str = "Mul") -> str:
        return str(self.parenthesize(value, PRECEDENCE[within]))

    def _print_Mul(self, product: sp.Expr) -> str:
        above, below, after = (list(map(self._factor, x)) for x in Layout.of(product))
        text = "-" * is_negated(product) + ("*".join(above + after) or "1")
        return text + (f"/({'*'.join(below)})" if below[1:] else "".join(f"/{x}" for x in below))

    def _print_Pow(self, power: sp.Expr) -> str:
        if power.exp.is_Rational and power.exp < 0:
            return self._print_Mul(power)
        if power.exp == sp.S.Half:
            return f"sqrt({self._print(power.base)})"
        return "^".join(self._factor(x, "Pow") for x in power.args)

    def _print_Piecewise(self, cases: sp.Piecewise) -> str:
        return f"({', '.join(map(self.case, cases.args))})"

    def case(self, case: sp.Tuple) -> str:
        value, condition = map(self._print, case)
        return f"{value} otherwise" if case[1] is sp.true else f"{value} if {condition}"

    def _print_And(self, condition: sp.Basic) -> str:
        if isinstance(condition, sp.And) and (chain := as_chain(condition)):
            return " <= ".join(map(self._print, chain))
        parts = sorted(self._factor(x, "And") for x in condition.args)
        return f" {type(condition).__name__.lower()} ".join(parts)

    _print_Or = _print_And

    def _print_Equality(self, relation: sp.Eq) -> str:
        return " = ".join(map(self._print, relation.args))

    def _print(self, node: sp.Basic, **options: Any) -> str:
        """Print a node. A `Quantile` is put in words here, though `str` shows its name."""
        if not isinstance(node, Quantile):
            return str(super()._print(node, **options))
        level, cdf = node.args
        t = self._print(cdf.variables[0])
        return f"(the {t} at which {self._print(cdf.expr)} = {self._print(level)})"

    def _print_MatrixExponential(self, law: sp.Expr) -> str:
        row, generator, column = (self._print(x.tolist()) for x in law.args[:3])
        return f"{row}*exp({self._factor(law.args[3])}*{generator})*{column}"


def plain(value: sp.Basic) -> str:
    sizes = (max(abs(x.p), x.q).bit_length() for x in value.atoms(sp.Rational))
    text = str(_Printer().doprint(value)) if max(sizes, default=0) < 4 * _LONGEST else ""
    return text if 0 < len(text) <= _LONGEST else "(see the .tex file)"


def definition(left: str, value: sp.Expr) -> list[str]:
    """The lines of text that state `left = value`, one for each case."""
    if not isinstance(value, sp.Piecewise):
        return [f"{left} = {plain(value)}"]
    ends = ("otherwise" if x is sp.true else f"if {plain(x)}" for _, x in value.args)
    starts = [left, *[" " * len(left)] * (len(value.args) - 1)]
    return [
        f"{start} = {plain(x)}    {end}"
        for start, (x, _), end in zip(starts, value.args, ends, strict=True)
    ]


def call(name: str, formula: Formula) -> str:
    return f"{name}({', '.join(map(plain, formula.arguments))})" if formula.arguments else name


def equations(name: str, formula: Formula) -> list[str]:
    """The formula, and below it each quantity that it names."""
    steps = (definition(f"  {plain(x)}", y) for x, y in reversed(formula.used_steps.items()))
    return [*definition(call(name, formula), formula.result), *(x for own in steps for x in own)]


def display(lines: Iterable[str]) -> str:
    """The lines as an indented paragraph that fits the page of a source file."""
    wrapper = textwrap.TextWrapper(
        _WIDTH, initial_indent=" " * 4, subsequent_indent=" " * 10, break_on_hyphens=False
    )
    return "\n".join(map(wrapper.fill, lines))


def prose(text: str) -> str:
    return textwrap.fill(text, _WIDTH)
