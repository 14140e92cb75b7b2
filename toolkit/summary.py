"""A derivation as plain text for the terminal."""

from collections.abc import Iterator

import sympy as sp

from markopula.codegen.errors import LimitError
from markopula.derivations.models.markov.chain import Chain
from markopula.derivations.models.markov.copula import ChainCopula
from markopula.derivations.models.markov.derivation import margins_of
from markopula.derivations.models.markov.marginal import Marginal
from markopula.derivations.symbolic.printing import equations, plain

_MOST_STATES = 8


def summary(model: Chain, subject: ChainCopula | Marginal) -> Iterator[str]:
    """The lines, as each is derived."""
    yield f"Generator, on the states {', '.join(model.states[:_MOST_STATES])}" + (
        ", ...: see the .tex file" if len(model.states) > _MOST_STATES else ""
    )
    if len(model.states) <= _MOST_STATES:
        yield from _table(model.generator)
    for firm, margin in margins_of(subject).items():
        yield f"\nMargin of {firm}: {margin.obstacle or f'{margin.kind}; {margin.reason}'}"
        for name, formula in zip(("F", "F^-1"), margin.printed().values(), strict=False):
            yield from (f"  {line}" for line in equations(name, formula))
    if isinstance(subject, Marginal):
        return
    yield ""
    for name, measure in (
        ("Kendall's tau", subject.kendall_tau),
        ("Spearman's rho", subject.spearman_rho),
    ):
        try:
            value = measure()
        except LimitError as error:
            yield f"{name} is left out: {error}"
            continue
        if value.is_Matrix:
            yield f"{name}, by pairs"
            yield from _table(value.evalf(12))
        else:
            exact = plain(value)
            yield f"{name} = {exact}" + (
                f" = {value.evalf(12)}" if value.is_number and not value.is_Integer else ""
            )


def _table(matrix: sp.Matrix) -> Iterator[str]:
    cells = [list(map(plain, row)) for row in matrix.tolist()]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        yield "  " + "  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True))
