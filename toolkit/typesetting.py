"""LaTeX for any formula, and tables of measures."""

from collections.abc import Mapping, Sequence

import sympy as sp

from markopula.codegen.errors import ArgumentError
from markopula.derivations.copulas.copula import Copula
from markopula.derivations.copulas.paragraphs import SYMBOLS
from markopula.derivations.latex import EquationBlock, Symbols, escape, for_notebook
from markopula.derivations.latex.document import whole_document
from markopula.derivations.latex.names import symbol_latex
from markopula.derivations.models.model import Model
from markopula.derivations.symbolic.balls.evaluation import Cancelling, is_costly
from markopula.derivations.symbolic.formulas import Formula
from markopula.derivations.symbolic.parsing import Rate, read_formula, shown
from markopula.derivations.symbolic.ranges import assumed_range

# The room for a row of a table, in digits, and the digits of a number that has no closed form.
_ROOM, _DIGITS = 60, 6
_TABLE = r"""\begin{{tabular}}{{{columns}}}
\hline{top} \\ \hline\noalign{{\smallskip}}
{rows}
\hline
\end{{tabular}}"""
_ARRAY = r"$$\begin{{array}}{{{columns}}}{top} \\ \hline {rows}\end{{array}}$$"


class Latex(str):
    """A string of LaTeX, which a notebook shows as mathematics."""

    _shown: str | None = None

    def _repr_latex_(self) -> str | None:
        return self._shown


def _latex(text: str, in_notebook: str | None, title: str, document: bool) -> Latex:
    found = Latex(whole_document(title, [text]) if document else text)
    found._shown = in_notebook
    return found


def latex(
    formula: Rate | sp.MatrixBase,
    name: str = "f",
    symbols: Symbols = None,
    label: str | None = None,
    *,
    document: bool = False,
) -> str:
    """Any formula as an equation for amsmath, with names for its implicit and long parts.

    Parameters
    ----------
    formula : number, str, sympy.Expr or sympy.Matrix
    name : str
        The left-hand side, written as a parameter would be, such as "tau" or "C_0".
    symbols : dict or "thesis", optional
        LaTeX for the formula's symbols, by name.
    label : str, optional
        If it is given, the equation is numbered and labelled `eq:label:name`.
    document : bool
        Whether to give a complete document, and not a fragment.

    Returns
    -------
    str

    Examples
    --------
    >>> print(latex("1/(2 - k)", "x").splitlines()[2])
    x &= \\frac{1}{2 - k}
    """
    value = (
        formula.as_immutable()
        if isinstance(formula, sp.MatrixBase)
        else read_formula(formula, "the formula")
    )
    ranges = {x: assumed_range(x) for x in sp.ordered(value.free_symbols)}
    equation = {symbol_latex(str(name)): Formula((), value.replace(Cancelling, lambda x: x))}
    text = EquationBlock(ranges, symbols, label).equations(equation)
    shown_text = for_notebook(
        lambda: EquationBlock(ranges, symbols).equations(equation) if label else text
    )
    return _latex(text, shown_text, "A formula", document)


def table(
    models: Mapping[str, Copula | Model],
    measures: Sequence[str] = ("kendall_tau", "spearman_rho", "lower_tail", "upper_tail"),
    symbols: Symbols = None,
    *,
    document: bool = False,
) -> str:
    """A table with a row for each model and a column for each measure, as LaTeX for amsmath.

    A wide formula has parts named, which are defined below the table. A number that has no closed
    form is given to six digits.

    Parameters
    ----------
    models : dict
        Pair copulas, or models of two firms, by the name of the row.
    measures : sequence of str
        The names of the methods, such as "kendall_tau" or "upper_tail_order".
    symbols : dict or "thesis", optional
        LaTeX for the parameters, by name.
    document : bool
        Whether to give a complete document, and not a fragment.

    Returns
    -------
    str
        A notebook shows it as a table.

    Examples
    --------
    >>> import markopula as mk
    >>> print(table({"Gumbel": mk.families.gumbel(2)}, ["kendall_tau"]).splitlines()[-3])
    Gumbel & $\\displaystyle \\frac{1}{2}$ \\\\[2ex]
    """
    measures = [measures] if isinstance(measures, str) else list(measures)
    if not measures or any(x not in SYMBOLS for x in measures):
        raise ArgumentError(f"measures must be some of {', '.join(SYMBOLS)}, not {shown(measures)}")
    if not isinstance(models, Mapping) or not models:
        raise ArgumentError("give the models as a dictionary, by the names of the rows")
    pairs = {escape(str(name)): _pair(name, x) for name, x in models.items()}
    values = {name: [pair._measure(x) for x in measures] for name, pair in pairs.items()}
    # Different models may each have a symbol of one name, which then prints alike.
    same = {x.name: x for pair in pairs.values() for x in pair._free}
    block = EquationBlock({x: assumed_range(x) for x in same.values()}, symbols)
    room = max((_ROOM - max(map(len, pairs))) / len(measures), 12)

    def cell(value: sp.Expr) -> str:
        if value.is_number and is_costly(value):
            return rf"\approx {float(value):.{_DIGITS}g}"
        own = value.replace(Cancelling, lambda x: x)
        return block.cell(own.xreplace({x: same[x.name] for x in own.free_symbols}), room)

    heads = [block.names.function(SYMBOLS[x]) for x in measures]
    rows = {name: list(map(cell, own)) for name, own in values.items()}
    below = block.pending()
    columns = "l" + "c" * len(heads)
    lines = [
        " & ".join([name, *(rf"$\displaystyle {x}$" for x in own)]) + r" \\[2ex]"
        for name, own in rows.items()
    ]
    top = " & ".join(["", *(f"${x}$" for x in heads)])
    text = _TABLE.format(columns=columns, top=top, rows="\n".join(lines))
    body = r" \\ ".join(" & ".join([rf"\text{{{name}}}", *own]) for name, own in rows.items())
    shown_text = _ARRAY.format(columns=columns, top=" & ".join(["", *heads]), rows=body)
    shown_text += (for_notebook(lambda: below) or "") if "align" in below else below
    return _latex("\n".join(filter(None, [text, below])), shown_text, "Measures", document)


def _pair(name: object, given: object) -> Copula:
    copula = given.copula() if isinstance(given, Model) else given
    if not isinstance(copula, Copula) or copula.dimension != 2:
        raise ArgumentError(f"{shown(name)} must be a pair copula, or a model of two firms")
    return copula
