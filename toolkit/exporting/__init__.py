"""Formulas as expressions of other languages."""

import sympy as sp

from markopula.codegen.errors import ArgumentError
from markopula.derivations.symbolic.parsing import Rate, read_formula, shown

from .mathematica import Mathematica
from .r import R

_PRINTERS = {"mathematica": Mathematica, "r": R}


def export(formula: Rate | sp.MatrixBase, language: str) -> str:
    """Write a formula as one expression of another language.

    Parameters
    ----------
    formula : str, sympy.Expr or sympy.Matrix
    language : {"mathematica", "r"}

    Returns
    -------
    str

    Examples
    --------
    >>> export("exp(-a_after_b*t)/2", "mathematica"), export("exp(-a_after_b*t)/2", "r")
    ('(1/2)*Exp[-aAfterB*t]', '(1/2)*exp(-a_after_b*t)')
    """
    if str(language).lower() not in _PRINTERS:
        raise ArgumentError(f'the language must be "mathematica" or "r", not {shown(language)}')
    expression = (
        sp.ImmutableMatrix(formula)
        if isinstance(formula, sp.MatrixBase)
        else read_formula(formula, "the formula", is_signed=lambda _: True)
    )
    return _PRINTERS[language.lower()](expression).code()
