"""Formulas in the Wolfram Language."""

import re
from typing import ClassVar

import sympy as sp
from sympy.core.function import AppliedUndef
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
        "Heaviside": "Piecewise[{{{{{1}, {0} == 0}}}}, UnitStep[{0}]]",
        "frac": "({0} - Floor[{0}])",
        "digamma": "PolyGamma[0, {0}]",
        "trigamma": "PolyGamma[1, {0}]",
        "Li": "(LogIntegral[{0}] - LogIntegral[2])",
        "elliptic_f": "EllipticF[{0}, {1}]",
        **{x.lower(): f"{x}[{{0}}]" for x in ("Sign", "Re", "Im", "Arg", "Floor", "Ceiling")},
        "Abs": "Abs[{0}]",
        **{x: f"{x}[{{0}}, {{1}}]" for x in ("Mod", "KroneckerDelta")},
        "binomial": "Binomial[{0}, {1}]",
    }

    def name(self, wish: str) -> str:
        """The name in camel case: `_` would make a pattern, and a capital may be a built-in."""
        camel = re.sub(
            r"[^A-Za-z0-9]+(.?)", lambda match: match[1].upper() * match[1].isascii(), wish
        )
        camel = re.sub("[^A-Za-z0-9]", "", camel)
        return camel if camel[:1].islower() else f"p{camel}"

    def _print_Function(self, node: sp.Function) -> str:
        """A function call, refused if SymPy knows no Wolfram name for it and would use Python's."""
        if isinstance(node, AppliedUndef):
            return f"{self.name(node.name)}[{self.stringify(node.args, ', ')}]"
        if type(node).__name__ not in self.known_functions:
            self._print_not_supported(node)
        return str(super()._print_Function(node))

    def _print_fibonacci(self, node: sp.Expr) -> str:
        return f"Fibonacci[{self.stringify(node.args, ', ')}]"

    def _print_Sum(self, node: sp.Expr) -> str:
        """A sum or a product, with its outermost variable first."""
        return f"{type(node).__name__}[{self.stringify([node.function, *node.limits[::-1]], ', ')}]"

    _print_Product = _print_Sum

    def _print_Derivative(self, node: sp.Derivative) -> str:
        return f"D[{self.stringify(node.args, ', ')}]"

    def _print_ComplexRootOf(self, root: sp.CRootOf) -> str:
        """A real root as `Root`. Complex ones are refused, since their numbering differs."""
        if not root.is_real:
            self._print_not_supported(root)
        terms = (f"({self._print(c)})*#^{k}" for (k,), c in root.poly.terms())
        return f"Root[{' + '.join(terms)} &, {root.index + 1}]"

    def _print_Float(self, number: sp.Float) -> str:
        return re.sub(r"e\+?", "*^", str(number))

    def _print_LambertW(self, node: sp.Expr) -> str:
        x, branch = (*node.args, 0)[:2]
        return f"ProductLog[{branch}, {self._print(x)}]"

    def _print_Piecewise(self, node: sp.Piecewise) -> str:
        cases = ", ".join(f"{{{self._print(x)}, {self._print(c)}}}" for x, c in node.args)
        return f"Piecewise[{{{cases}}}{', Indeterminate' * (node.args[-1][1] is not sp.true)}]"
