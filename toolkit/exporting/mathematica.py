"""Formulas in the Wolfram Language."""

import re
from typing import ClassVar

import sympy as sp
from sympy.printing.mathematica import MCodePrinter

from .printer import Exporter


class Mathematica(Exporter, MCodePrinter):  # type: ignore[misc]
    templates: ClassVar[dict[str, str]] = {
        "Quantile": "InverseFunction[Function[{1}, ConditionalExpression[{2}, {1} > 0]]][{0}]",
        "Quadrature": "NIntegrate[{1}, {{{0}, {2}, {3}}}]",
        "MatrixExponential": "First[Flatten[{0} . MatrixExp[({3})*{1}] . {2}]]",
        "StudentCdf": "CDF[StudentTDistribution[{1}], {0}]",
        "StudentQuantile": "InverseCDF[StudentTDistribution[{1}], {0}]",
        "Debye": "({0}/({1})^{0}*NIntegrate[$t^{0}/(Exp[$t] - 1), {{$t, 0, {1}}}])",
        "erfinv": "InverseErf[{0}]",
        "erfc": "Erfc[{0}]",
        "lowergamma": "Gamma[{0}, 0, {1}]",
        "ITE": "If[{0}, {1}, {2}]",
    }

    def name(self, wish: str) -> str:
        """An underscore would make a pattern, and a capital might name a built-in."""
        camel = re.sub(
            r"[^A-Za-z0-9]+(.?)", lambda match: match[1].upper() * match[1].isascii(), wish
        )
        camel = re.sub("[^A-Za-z0-9]", "", camel)
        return camel if camel[:1].islower() else f"p{camel}"

    def _print_Float(self, number: sp.Float) -> str:
        return re.sub(r"e\+?", "*^", str(number))

    def _print_LambertW(self, node: sp.Expr) -> str:
        x, branch = (*node.args, 0)[:2]
        return f"ProductLog[{branch}, {self._print(x)}]"

    def _print_Piecewise(self, node: sp.Piecewise) -> str:
        cases = ", ".join(f"{{{self._print(x)}, {self._print(c)}}}" for x, c in node.args)
        return f"Piecewise[{{{cases}}}]"
