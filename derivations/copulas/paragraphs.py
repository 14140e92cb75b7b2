"""A copula's part of a derivation in LaTeX."""

from __future__ import annotations

from collections.abc import Callable
from itertools import combinations
from typing import TYPE_CHECKING

from markopula.codegen.errors import LimitError

from ..latex import EquationBlock, Symbols, escape
from ..latex.document import left_out, paragraph, within_limits
from ..latex.text import listed
from ..symbolic.formulas import Formula

if TYPE_CHECKING:
    from .copula import Copula

SYMBOLS = {
    "kendall_tau": r"\tau",
    "spearman_rho": r"\rho_S",
    "blomqvist_beta": r"\beta",
    "gini_gamma": r"\gamma",
    "spearman_footrule": r"\phi",
    "chatterjee_xi": r"\xi",
    "lower_tail": r"\lambda_L",
    "upper_tail": r"\lambda_U",
    "lower_tail_order": r"\kappa_L",
    "upper_tail_order": r"\kappa_U",
}
# The measures of a derivation, with the words that go before their symbols.
_MEASURES = {
    "kendall_tau": "Kendall's",
    "spearman_rho": "Spearman's",
    "lower_tail": "the coefficient of lower tail dependence",
    "upper_tail": "that of upper tail dependence",
}


def copula_paragraphs(copula: Copula, symbols: Symbols, label: str) -> list[str]:
    block, parts = EquationBlock(copula._free, symbols, label), copula._printed()
    formulas = within_limits(lambda: block.equations({**parts["copula"](), **parts["density"]()}))
    cdf, density = map(block.names.function, "Cc")
    text = f"The {escape(copula._description)} has the cdf ${cdf}$ and the density ${density}$:"
    return [paragraph("Copula", f"{text}\n{formulas}"), dependence_paragraph(copula, block)]


def measure_formulas(copula: Copula) -> tuple[dict[str, Formula], dict[str, LimitError]]:
    """The measures by their names in LaTeX, and the reason for each that is left out.

    A measure that is the same for all pairs is given once, and not as a matrix.
    """
    found, refused = {}, {}
    for measure, name in ((x, SYMBOLS[x]) for x in _MEASURES):
        try:
            value = copula._measure(measure)
        except LimitError as error:
            refused[name] = error
            continue
        pairs = (
            {value[x] for x in combinations(range(value.rows), 2)} if value.is_Matrix else {value}
        )
        found[name] = Formula((), pairs.pop() if len(pairs) == 1 else value)
    return found, refused


def dependence_paragraph(
    copula: Copula,
    block: EquationBlock,
    shown: Callable[[Formula], Formula] = lambda formula: formula,
) -> str:
    formulas, refused = measure_formulas(copula)
    notes = (left_out(error, f"${block.names.function(x)}$") for x, error in refused.items())
    names = listed(
        f"{words} ${block.names.function(SYMBOLS[x])}$" for x, words in _MEASURES.items()
    )
    is_matrix = any(x.result.is_Matrix for x in formulas.values())
    pairs = (
        ", by pairs of variables," if is_matrix else ", for every pair," * (copula.dimension > 2)
    )
    values = [block.equations({name: shown(x) for name, x in formulas.items()})] if formulas else []
    return paragraph("Dependence", "\n".join([f"{names}{pairs} are", *values, *notes]))
