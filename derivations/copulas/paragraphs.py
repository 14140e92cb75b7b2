"""A copula's part of a derivation in LaTeX."""

from collections.abc import Callable

from markopula.codegen.errors import LimitError

from ..latex import EquationBlock, Symbols, escape
from ..latex.document import left_out, paragraph, within_limits
from ..symbolic.formulas import Formula
from .copula import Copula

_MEASURES = {
    "kendall_tau": (r"\tau", "Kendall's"),
    "spearman_rho": (r"\rho_S", "Spearman's"),
    "lower_tail": (r"\lambda_L", "the coefficient of lower tail dependence"),
    "upper_tail": (r"\lambda_U", "that of upper tail dependence"),
}


def copula_paragraphs(copula: Copula, symbols: Symbols, label: str) -> list[str]:
    block = EquationBlock(copula._free, symbols, label)
    formulas = within_limits(lambda: block.equations(copula._printed()))
    cdf, density = map(block.names.function, "Cc")
    text = f"The {escape(copula._description)} has the cdf ${cdf}$ and the density ${density}$:"
    return [paragraph("Copula", f"{text}\n{formulas}"), dependence_paragraph(copula, block)]


def dependence_paragraph(
    copula: Copula,
    block: EquationBlock,
    shown: Callable[[Formula], Formula] = lambda formula: formula,
) -> str:
    formulas, notes = {}, ""
    for measure, (name, _) in _MEASURES.items():
        try:
            formulas[name] = shown(Formula((), copula._measure(measure)))
        except LimitError as error:
            notes += f"\n{left_out(error, f'${block.names.function(name)}$')}"
    *names, last = (f"{words} ${block.names.function(x)}$" for x, words in _MEASURES.values())
    pairs = ", by pairs of variables," * (copula.dimension > 2)
    values = (block.equations(formulas) if formulas else "") + notes
    return paragraph("Dependence", f"{', '.join(names)} and {last}{pairs} are\n{values}")
