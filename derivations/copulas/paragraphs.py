"""A copula's part of a derivation in LaTeX."""

from collections.abc import Callable
from functools import partial

import sympy as sp

from ..latex import EquationBlock, Symbols, escape
from ..latex.document import paragraph, within_limits
from ..symbolic.formulas import Formula
from .measures import CopulaMeasures


def copula_paragraphs(copula: CopulaMeasures, symbols: Symbols, label: str) -> list[str]:
    block = EquationBlock(copula.free, symbols, label)

    def measure(name: str, derive: Callable[[], sp.Expr]) -> str:
        value = derive()
        if value.is_Matrix:
            return block.matrix(name, value)
        return block.equations({name: Formula((), value)})

    measures = {r"\tau": copula.kendall_tau, r"\rho_S": copula.spearman_rho}
    formulas = within_limits(partial(copula.latex, symbols, label))
    values = "\n".join(within_limits(partial(measure, *item)) for item in measures.items())
    subject = escape(copula.description)
    return [
        paragraph("Copula", f"The {subject} has the cdf $C$ and the density $c$:\n{formulas}"),
        paragraph("Dependence", f"Kendall's $\\tau$ and Spearman's $\\rho_S$ are\n{values}"),
    ]
