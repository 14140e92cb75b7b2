"""Formulas as expressions of other languages."""

import re
from typing import Any

import sympy as sp
from sympy.printing.mathematica import MCodePrinter
from sympy.printing.rcode import RCodePrinter

from markopula.codegen.errors import ArgumentError, LimitError
from markopula.derivations.symbolic.parsing import Rate, read_formula, shown


class _Shared:
    """Names that the language cannot misread, and the package's own functions."""

    _print: Any
    templates: dict[str, str]

    def name(self, wish: str) -> str:
        raise NotImplementedError

    def start(self, expression: sp.Basic) -> None:
        self._names: dict[sp.Symbol, str] = {}
        for symbol in sorted(expression.atoms(sp.Symbol), key=lambda s: (s.is_Dummy, s.sort_key())):
            wish = symbol.name
            while self.name(wish) in self._names.values():
                wish += "0"
            self._names[symbol] = self.name(wish)

    def _print_Symbol(self, symbol: sp.Symbol) -> str:
        return self._names[symbol]

    _print_Dummy = _print_Symbol

    def _print_Enclosed(self, node: sp.Expr) -> str:
        kind = type(node).__name__
        if kind not in self.templates:
            raise LimitError(f"{kind} has no counterpart in this language")
        parts = ((*x.variables, x.expr) if isinstance(x, sp.Lambda) else (x,) for x in node.args)
        return self.templates[kind].format(*(self._print(x) for part in parts for x in part))

    _print_erfinv = _print_erfc = _print_Enclosed

    def _print_LambertW(self, node: sp.Expr) -> str:
        x, branch = (*node.args, 0)[:2]
        return self.templates["LambertW"].format(self._print(x), branch, "m1" if branch else "0")


class _Mathematica(_Shared, MCodePrinter):  # type: ignore[misc]
    templates = {
        "Quantile": "InverseFunction[Function[{1}, ConditionalExpression[{2}, {1} > 0]]][{0}]",
        "Quadrature": "NIntegrate[{1}, {{{0}, {2}, {3}}}]",
        "MatrixExponential": "First[Flatten[{0} . MatrixExp[({3})*{1}] . {2}]]",
        "StudentCdf": "CDF[StudentTDistribution[{1}], {0}]",
        "StudentQuantile": "InverseCDF[StudentTDistribution[{1}], {0}]",
        "Debye": "({0}/({1})^{0}*NIntegrate[$t^{0}/(Exp[$t] - 1), {{$t, 0, {1}}}])",
        "Cancelling": "({0})",
        "erfinv": "InverseErf[{0}]",
        "erfc": "Erfc[{0}]",
        "LambertW": "ProductLog[{1}, {0}]",
    }

    def name(self, wish: str) -> str:
        """An underscore would make a pattern, and a capital might name a built-in."""
        camel = re.sub(
            r"[^A-Za-z0-9]+(.?)", lambda match: match[1].upper() * match[1].isascii(), wish
        )
        camel = re.sub("[^A-Za-z0-9]", "", camel)
        return camel if camel[:1].islower() else f"p{camel}"

    def _print_Piecewise(self, node: sp.Piecewise) -> str:
        cases = ", ".join(f"{{{self._print(x)}, {self._print(c)}}}" for x, c in node.args)
        return f"Piecewise[{{{cases}}}]"

    def _print_ITE(self, node: sp.Basic) -> str:
        return f"If[{', '.join(map(self._print, node.args))}]"


class _R(_Shared, RCodePrinter):  # type: ignore[misc]
    templates = {
        "Quantile": "sapply({0}, function(.p) uniroot(function({1}) {2} - .p, c(0, 1), "
        'extendInt = "upX", tol = 1e-14)$root)',
        "Quadrature": "integrate(Vectorize(function({0}) {1}), {2}, {3}, rel.tol = 1e-10)$value",
        "MatrixExponential": "as.numeric({0} %*% Matrix::expm(({3})*{1}) %*% {2})",
        "StudentCdf": "pt({0}, {1})",
        "StudentQuantile": "qt({0}, {1})",
        "Debye": "({0}/({1})^{0}*integrate(function(.t) .t^{0}/expm1(.t), 0, {1}, "
        "rel.tol = 1e-10)$value)",
        "Cancelling": "({0})",
        "erfinv": "(qnorm(({0} + 1)/2)/sqrt(2))",
        "erfc": "(2*pnorm(-sqrt(2)*({0})))",
        "LambertW": "lamW::lambertW{2}({0})",
    }

    def name(self, wish: str) -> str:
        plain = re.sub(r"\W", "_", wish, flags=re.ASCII)
        return (
            plain
            if plain[:1].isalpha() and plain not in (*self.reserved_words, "pi")
            else f"p_{plain}"
        )

    def _print_ImmutableDenseMatrix(self, matrix: sp.Matrix) -> str:
        return f"matrix(c({', '.join(map(self._print, matrix))}), {matrix.rows}, byrow = TRUE)"

    def _print_Min(self, node: sp.Expr) -> str:
        return f"p{type(node).__name__.lower()}({', '.join(map(self._print, node.args))})"

    _print_Max = _print_Min


_PRINTERS = {"mathematica": _Mathematica, "r": _R}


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
    ('(1/2)*Exp[-aAfterB*t]', '(1.0/2.0)*exp(-a_after_b*t)')
    """
    if str(language).lower() not in _PRINTERS:
        raise ArgumentError(f'the language must be "mathematica" or "r", not {shown(language)}')
    expression = (
        sp.ImmutableMatrix(formula)
        if isinstance(formula, sp.MatrixBase)
        else read_formula(formula, "the formula")
    )
    printer = _PRINTERS[language.lower()]({"strict": True})
    printer.start(expression)
    try:
        return str(printer._print(expression))
    except NotImplementedError as error:
        raise LimitError(f"cannot export this formula: {str(error).splitlines()[0]}") from None
