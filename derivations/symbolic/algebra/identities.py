"""Proofs that a formula is zero. Work is bounded by size, not time, so every run agrees.

Each power and exponential becomes a product of new variables. The numerator is then a polynomial,
which is reduced by the equations that the roots among those variables solve.
"""

from collections.abc import Iterator
from functools import cache
from math import lcm

import sympy as sp
from sympy.functions.elementary.hyperbolic import HyperbolicFunction
from sympy.functions.elementary.trigonometric import TrigonometricFunction

from ..balls.evaluation import Enclosed
from .length import length
from .normal_forms import tidy

_LONGEST = 4000
_LARGEST_TRIAL_PRIME = 10_000
# A base, and the part of an exponent that is not a rational number.
Power = tuple[sp.Expr, sp.Expr]


def vanishes(value: sp.Expr) -> bool:
    """Whether the value is proved to be zero. False means only that no proof was found."""
    if value == 0 or value.has(Enclosed, sp.Piecewise) or length(value) > _LONGEST:
        return bool(value == 0)
    circular = HyperbolicFunction | TrigonometricFunction
    value = value.replace(
        lambda x: isinstance(x, circular), lambda x: x.rewrite(sp.exp, deep=False)
    )
    powers = _Powers()
    value, roots = powers.as_variables(powers.marked(value))
    for root, degree, base in reversed(roots):
        if length(value := sp.numer(tidy(value))) > _LONGEST:
            return False
        raised = (x for x in value.atoms(sp.Pow) if x.base == root and x.exp.is_Integer)
        value = value.xreplace(
            {x: root ** (x.exp % degree) * base ** (x.exp // degree) for x in raised}
        )
    return bool(tidy(value) == 0)


class _Powers:
    """Replaces the powers and exponentials of a formula by polynomial variables."""

    def __init__(self) -> None:
        # For each kind of power, inner ones first, a symbol for each of its rational multiples.
        self._found: dict[Power, dict[sp.Rational, sp.Symbol]] = {}
        self.marked = cache(self._marked)

    def _marked(self, node: sp.Expr) -> sp.Expr:
        """The node with a symbol in place of each exponential and each power that is not whole."""
        if node is sp.I or node is sp.E:
            return self._symbol(
                *((sp.S.NegativeOne, sp.S.Half) if node is sp.I else (node, sp.S.One))
            )
        if isinstance(node, sp.exp) or (node.is_Pow and not node.exp.is_Integer):
            base, exponent = (sp.E, node.exp) if isinstance(node, sp.exp) else node.args
            terms = sp.Add.make_args(sp.expand_mul(exponent))
            return sp.Mul(
                *(self._symbol(x, k * y) for x, k in _positive_factors(base) for y in terms)
            )
        if isinstance(node, sp.log):
            factors = _positive_factors(node.args[0])
            return sp.Add(*(k * sp.log(self.marked(x)) for x, k in factors))
        return (
            node.func(*map(self.marked, node.args))
            if node.is_Add or node.is_Mul or node.is_Pow
            else node
        )

    def _symbol(self, base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
        inner = base if base is sp.E else tidy(self.marked(base))
        if exponent.is_Integer and base is not sp.E:
            return inner**exponent
        multiple, rest = tidy(exponent).as_content_primitive()
        multiple, rest = (-multiple, -rest) if rest.could_extract_minus_sign() else (multiple, rest)
        own = self._found.setdefault((inner, rest), {})
        name = f"power {list(self._found).index((inner, rest))} {multiple}"
        return own.setdefault(multiple, sp.Symbol(name))

    def as_variables(self, value: sp.Expr) -> tuple[sp.Expr, list[tuple[sp.Symbol, int, sp.Expr]]]:
        """The value in one variable for each kind of power, and the roots among those variables.

        Each root is given as its variable, its degree and its radicand.
        """
        change: dict[sp.Expr, sp.Expr] = {}
        roots = []
        for k, ((base, rest), multiples) in enumerate(self._found.items()):
            z, degree = sp.Symbol(f"power {k}"), lcm(*(x.q for x in multiples))
            change |= {symbol: z ** (x * degree) for x, symbol in multiples.items()}
            if rest == 1 and base is not sp.E:
                roots.append((z, degree, base))
        return value.xreplace(change), [(z, n, base.xreplace(change)) for z, n, base in roots]


def _positive_factors(value: sp.Expr) -> Iterator[tuple[sp.Expr, sp.Expr]]:
    """The bases and exponents over which a power or a logarithm of the value may be split.

    All the bases are positive except perhaps the last, which collects the remaining factors.
    """
    rest = sp.S.One
    whole = tidy(value)
    for factor in whole.primitive() if whole.is_Add else sp.Mul.make_args(whole):
        base, exponent = factor.as_base_exp()
        if factor.is_Rational:
            rest *= sp.sign(factor)
            primes = sp.factorrat(abs(factor), limit=_LARGEST_TRIAL_PRIME)
            yield from ((sp.Integer(p), sp.Integer(k)) for p, k in sorted(primes.items()))
        elif base.is_positive and exponent.is_real:
            yield base, exponent
        else:
            rest *= factor
    if rest != 1:
        yield rest, sp.S.One
