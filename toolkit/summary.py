"""A derivation as plain text for the terminal."""

from collections.abc import Iterator, Sequence

import sympy as sp

from markopula.codegen.errors import LimitError
from markopula.derivations.models.markov.printed import Printed
from markopula.derivations.symbolic.exact.implicit import Quantile
from markopula.derivations.symbolic.formulas import Formula
from markopula.derivations.symbolic.printing import call, definition, plain

_MOST_STATES = 8
# A copula of more firms has 24 cases or more.
_MOST_FIRMS = 3
_MEASURES = {
    "kendall_tau": "Kendall's tau",
    "spearman_rho": "Spearman's rho",
    "lower_tail": "Lower tail",
    "upper_tail": "Upper tail",
}


def summary(states: Sequence[str], printed: Printed) -> Iterator[str]:
    """Yield the summary's lines as each is derived, with each name defined before its use."""
    defined: set[sp.Symbol] = set()

    def lines(name: str, formula: Formula) -> Iterator[str]:
        formula = printed.shown(formula)
        for symbol, value in formula.used_steps.items():
            if symbol not in defined:
                defined.add(symbol)
                if isinstance(value, Quantile):
                    x, level = plain(symbol), plain(value.args[0])
                    yield f"  {x} solves {name.removesuffix('^-1')}({x}) = {level}"
                else:
                    yield from definition(f"  {plain(symbol)}", value)
        yield from definition(f"  {call(name, formula)}", formula.result)

    is_short = len(states) <= _MOST_STATES
    rest = "" if is_short else ", ...: see the .tex file"
    yield f"Generator, on the states {', '.join(states[:_MOST_STATES])}{rest}"
    if is_short:
        yield from _table(printed.process.generator)
    for firm, margin in printed.margins.items():
        yield f"\nMargin of {firm}: {margin._obstacle or f'{margin.kind}; {margin.reason}'}"
        yield from lines("F", margin._formula("cdf"))
        if not margin._obstacle:
            yield from lines("F^-1", printed.quantile(firm))
    if (copula := printed.copula) is None:
        return

    def cdf() -> Iterator[str]:
        if copula.dimension > _MOST_FIRMS:
            raise LimitError(f"it has a case for each order of {copula.dimension} times")
        yield "Copula"
        yield from lines("C", copula._formula(()))

    def measure(name: str) -> Iterator[str]:
        value = copula._measure(name)
        if value.is_Matrix:
            yield f"{_MEASURES[name]}, by pairs"
            yield from _table(value.evalf(12))
        elif value.is_number:
            yield f"{_MEASURES[name]} = {plain(value)}" + f" = {value.evalf(12)}" * (
                not value.is_Integer
            )
        else:
            yield from map(str.strip, lines(_MEASURES[name], Formula((), value)))

    yield ""
    yield from _within_limits("The copula", cdf())
    yield ""
    for name, title in _MEASURES.items():
        yield from _within_limits(title, measure(name))


def _within_limits(title: str, lines: Iterator[str]) -> list[str]:
    try:
        return list(lines)
    except LimitError as error:
        return [f"{title} is left out: {error}"]


def _table(matrix: sp.Matrix) -> Iterator[str]:
    cells = [list(map(plain, row)) for row in matrix.tolist()]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        yield "  " + "  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True))
