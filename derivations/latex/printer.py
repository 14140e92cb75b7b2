"""One expression as LaTeX."""

from collections.abc import Sequence

import sympy as sp
from sympy.core.symbol import Str
from sympy.printing.latex import LatexPrinter

from ..symbolic.algebra.length import is_below, is_negated
from ..symbolic.algebra.ordering import Layout, as_chain, ordered_terms, unsigned
from ..symbolic.algebra.products import scaled
from ..symbolic.exact.quadrature import Quadrature
from .names import Names, symbol_latex


class Named(sp.Expr):  # type: ignore[misc]
    """`Named(name, *arguments)` refers to a result that is printed under this name."""

    is_commutative, is_real = True, True

    def __new__(cls, name: str | Str, *arguments: sp.Expr) -> sp.Expr:
        return sp.Expr.__new__(cls, Str(str(name)), *map(sp.S, arguments))


class Printer(LatexPrinter):  # type: ignore[misc]
    def __init__(self, names: Names) -> None:
        super().__init__({"ln_notation": True, "inv_trig_style": "full", "mat_delim": "("})
        self._names = names

    def _print_Symbol(self, symbol: sp.Symbol, style: str = "plain") -> str:
        return self._names.of_symbols.get(symbol) or symbol_latex(symbol.name)

    _print_Dummy = _print_Symbol

    def _print_Named(self, result: Named) -> str:
        name, *arguments = result.args
        at = f"({', '.join(map(self._print, arguments))})" if arguments else ""
        return self._names.function(str(name)) + at

    def _print_Add(self, total: sp.Expr) -> str:
        return "".join(map(self.signed, ordered_terms(total))).removeprefix(" + ").strip()

    def signed(self, term: sp.Expr) -> str:
        text = self._bracketed(x) if (x := unsigned(term)).is_Add else self._print(x)
        return f" {'-' if is_negated(term) else '+'} {text}"

    def _bracketed(self, value: sp.Expr) -> str:
        return rf"\left({self._print(value)}\right)"

    def _side_by_side(self, factors: Sequence[sp.Expr], bare: bool = False) -> str:
        """The LaTeX of the factors' product. If `bare`, a single factor gets no brackets."""
        text = ""
        for factor in factors:
            is_bracketed = self._needs_mul_brackets(factor, last=factor is factors[-1])
            if (is_bracketed or isinstance(factor, Quadrature)) and (factors[1:] or not bare):
                own = self._bracketed(factor)
            else:
                own = self._print(factor)
            text += (
                r" \cdot " if (own[0].isdigit() or own.startswith(r"\text")) and text else " "
            ) + own
        return text.strip()

    def _print_Mul(self, product: sp.Expr) -> str:
        above, below, after = _laid_out(product)
        if below:
            top, bottom = (self._side_by_side(x, bare=True) or "1" for x in (above, below))
            text = rf"\frac{{{top}}}{{{bottom}}} {self._side_by_side(after)}"
        else:
            text = self._side_by_side(above + after)
        return "- " * is_negated(product) + text.strip()

    def _print_Pow(self, power: sp.Expr) -> str:
        if is_below(power):
            return self._print_Mul(power)
        if power.base.is_Symbol and power.exp != sp.S.Half:
            base = self._print(power.base)
            base = rf"\left({base}\right)" if "^" in base else base
            return f"{base}^{{{self._exponent(power.exp)}}}"
        if (power.base.is_Add or power.base.is_Mul) and power.exp != sp.S.Half:
            return f"{self._bracketed(power.base)}^{{{self._exponent(power.exp)}}}"
        return str(super()._print_Pow(power))

    def _print_ExpBase(self, power: sp.exp, exp: str | None = None) -> str:
        value = power.args[0]
        if (
            value.is_Add
            and (content := value.primitive()[0]) != 1
            and len({x.as_coeff_Mul()[0] for x in value.args}) == 1
        ):
            number = content * (-1 if is_negated(value.args[0]) else 1)
            value = scaled(number, value / number)
        return str(self._do_exponent(f"e^{{{self._exponent(value)}}}", exp))

    def _print_polygamma(self, value: sp.Expr, exp: str | None = None) -> str:
        order, x = value.args
        name = rf"\psi^{{({self._print(order)})}}" if order else r"\psi"
        return str(self._do_exponent(name + self._bracketed(x), exp))

    def _print_And(self, condition: sp.And) -> str:
        if chain := as_chain(condition):
            return r" \leq ".join(map(self._print, chain))
        parts = (
            self._bracketed(x) if isinstance(x, sp.Or) else self._print(x) for x in condition.args
        )
        return r" \text{ and } ".join(sorted(parts))

    def _print_Or(self, condition: sp.Or) -> str:
        return r" \text{ or } ".join(sorted(map(self._print, condition.args)))

    def _exponent(self, value: sp.Expr) -> str:
        """The LaTeX of an exponent, in which a simple fraction is written with a slash."""
        above, below, after = Layout.of(value)
        if all(x.is_Symbol for x in after):
            above, after = above + after, []
        if value.is_Add and not any(unsigned(x).is_Add for x in value.args):
            terms = (
                f" {'-' if is_negated(x) else '+'} {self._exponent(unsigned(x))}"
                for x in ordered_terms(value)
            )
            return "".join(terms).removeprefix(" + ").strip()
        if value.is_Add or len(below) != 1 or after:
            return str(self._print(value))
        top, bottom = self._side_by_side(above) or "1", self._side_by_side(below)
        return f"{'-' * is_negated(value)}{top}/{bottom}"


def _laid_out(product: sp.Expr) -> Layout:
    """The product's layout, with the square roots that SymPy has split joined into one."""
    above, below, after = layout = Layout.of(product)
    roots = [[x for x in side if x.is_Pow and x.exp == sp.S.Half] for side in layout]
    bases = [[x.base for x in side] for side in roots]
    every = [x for side in bases for x in side]
    if len(every) < 2 or all(x.is_Add for x in every):
        return layout
    inverses = (sp.Pow(x, -1, evaluate=False) for x in bases[1])
    inside = sp.Mul(*bases[0], *bases[2], *inverses, evaluate=False)
    above, below, after = (
        [x for x in s if x not in own] for s, own in zip(layout, roots, strict=True)
    )
    (after if bases[1] else above).append(sp.Pow(inside, sp.S.Half, evaluate=False))
    return Layout(above, below, after)
