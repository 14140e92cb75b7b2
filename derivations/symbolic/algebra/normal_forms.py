"""Normal forms and signs of coefficients, without `simplify`, and with bounded work."""

from collections.abc import Callable
from functools import lru_cache, reduce
from typing import Any

import flint
import sympy as sp

from ..balls.evaluation import sign_of_number
from .long_numbers import as_rational

# A polynomial with more terms than this is left unexpanded.
_MOST_TERMS = 4000
# A higher power is kept whole.
_HIGHEST_POWER = 300


class _TooLargeError(Exception):
    pass


def tidy(expression: sp.Expr, longest_factor: int = _MOST_TERMS) -> sp.Expr:
    """A rational function in lowest terms and factored, so that equal ones look the same.

    The expression is left as it is if that would take too long, or would give a factor with more
    than `longest_factor` terms.
    """
    found = in_lowest_terms(expression, longest_factor)
    return expression if found is None else found


@lru_cache(maxsize=1 << 16)
def in_lowest_terms(expression: sp.Expr, longest_factor: int) -> sp.Expr | None:
    """The result of `tidy`, or None where that would leave the expression as it is."""
    if expression.is_Atom:
        return expression
    atoms = sorted(generators(expression), key=sp.default_sort_key)
    if all(
        atom is sp.I or (atom.is_Pow and atom.base.is_Rational and atom.exp == sp.S.Half)
        for atom in atoms
    ):
        return sp.expand(expression)
    context = flint.fmpq_mpoly_ctx.get(("x", len(atoms)), "lex")
    try:
        above, below = _Fractions(context, atoms).convert(expression)
    except _TooLargeError:
        return None
    (top, tops), (bottom, bottoms) = above.factor(), below.factor()
    factors = [*tops, *((factor, -power) for factor, power in bottoms)]
    if any(len(factor) > longest_factor for factor, _ in factors):
        return None
    content = as_rational(top / bottom)
    for k, (factor, power) in enumerate(factors):
        # A minus sign reads better inside a factor that already has both signs.
        if content < 0 and power % 2 and min(factor.coeffs()) < 0:
            content, factors[k] = -content, (-factor, power)
    return sp.Mul(content, *(_as_sympy(factor, atoms) ** int(power) for factor, power in factors))


def with_powers(value: sp.Expr) -> sp.Expr:
    """As `tidy`, with `b**(2 x + 1)` in whole powers of b and `b**x`, and likewise `exp(-x)`."""
    names, change = dict[sp.Expr, sp.Dummy](), dict[sp.Expr, sp.Expr]()
    for power in sp.ordered(value.atoms(sp.Pow, sp.exp)):
        base, exponent = power.as_base_exp()
        whole, varying = sp.expand_mul(exponent).as_coeff_Add()
        k, rest = varying.as_coeff_Mul()
        if whole.is_Integer and k.is_Integer and 0 < abs(k) <= _HIGHEST_POWER:
            name = names.setdefault(base**rest, sp.Dummy(positive=True))
            change[power] = base.xreplace(change) ** whole * name**k
    return tidy(value.xreplace(change)).xreplace({name: x for x, name in names.items()})


@lru_cache(maxsize=1024)
def reciprocal(expression: sp.Expr) -> sp.Expr:
    """`1 / expression`, with the square roots of a number cleared from the denominator."""
    plain = expression.is_Rational or not expression.is_number
    return 1 / expression if plain else sp.radsimp(1 / expression)


@lru_cache(maxsize=1 << 16)
def signs(expression: sp.Expr) -> frozenset[int]:
    """Every sign that the expression may take at positive parameters, and perhaps more."""
    if expression.is_number:
        return frozenset({sign_of_number(expression)})
    if positive := _positive_twins(expression):
        return signs(expression.xreplace(positive))
    possible = {1}
    for factor in sp.Mul.make_args(tidy(expression)):
        base, exponent = factor.as_base_exp()
        if factor.is_number:
            own = {sign_of_number(factor)}
        elif factor.is_positive or factor.is_negative:
            own = {1 if factor.is_positive else -1}
        else:
            own = {1} if exponent.is_even else {-1, 1}
            own |= set() if exponent.is_negative or base.is_nonzero else {0}
        possible = {a * b for a in possible for b in own}
    return frozenset(possible)


def at_positive_rates(form: Callable[[sp.Expr], sp.Expr], value: sp.Expr) -> sp.Expr:
    """`form(value)`, worked out with positive parameters and given in the user's symbols."""
    positive = _positive_twins(value)
    return form(value.xreplace(positive)).xreplace({twin: x for x, twin in positive.items()})


def _positive_twins(value: sp.Expr) -> dict[sp.Symbol, sp.Symbol]:
    unsigned = (x for x in value.free_symbols if x.is_positive is None and not x.is_Dummy)
    return {x: sp.Symbol(x.name, positive=True) for x in unsigned}


def smallest(expressions: list[sp.Expr]) -> tuple[sp.Expr, ...]:
    """The expressions that may be the least at some parameters. Of numbers, only one is kept."""
    kept: list[sp.Expr] = []
    for candidate in dict.fromkeys(expressions):
        if all(-1 in signs(candidate - other) for other in kept):
            kept = [other for other in kept if -1 in signs(other - candidate)] + [candidate]
    return tuple(kept)


def generators(expression: sp.Expr) -> set[sp.Expr]:
    """The symbols, roots and functions of which the expression is a rational function."""
    found, seen, stack = set(), set(), [expression]
    while stack:
        node = stack.pop()
        if node in seen or node.is_Rational:
            continue
        seen.add(node)
        if (
            node.is_Add
            or node.is_Mul
            or (node.is_Pow and node.exp.is_Integer and abs(node.exp) <= _HIGHEST_POWER)
        ):
            stack.extend(node.args)
        else:
            found.add(node)
    return found


def _as_sympy(polynomial: Any, atoms: list[sp.Expr]) -> sp.Expr:
    return sp.Add(
        *(
            sp.Mul(as_rational(c), *(atom ** int(k) for atom, k in zip(atoms, powers, strict=True)))
            for powers, c in polynomial.to_dict().items()
        )
    )


class _Fractions:
    """SymPy expressions as quotients of FLINT polynomials."""

    def __init__(self, context: Any, atoms: list[sp.Expr]) -> None:
        self._context, self._one = context, context.constant(1)
        self._known = {atom: (x, self._one) for atom, x in zip(atoms, context.gens(), strict=True)}

    def convert(self, expression: sp.Expr) -> tuple[Any, Any]:
        if expression not in self._known:
            self._known[expression] = self._convert(expression)
        return self._known[expression]

    def _convert(self, expression: sp.Expr) -> tuple[Any, Any]:
        if expression.is_Rational:
            return self._context.constant(flint.fmpq(expression.p, expression.q)), self._one
        if expression.is_Pow:
            parts = [self.convert(expression.base)[:: int(sp.sign(expression.exp))]]
            parts *= abs(int(expression.exp))
        else:
            parts = list(map(self.convert, expression.args))
        above, below = parts[0]
        for top, bottom in parts[1:]:
            if expression.is_Add:
                common = below.gcd(bottom)
                top, bottom = _times(top, below / common), bottom / common
                above = _times(above, bottom) + top
            else:
                above = _times(above, top)
            below = _times(below, bottom)
            common = above.gcd(below)
            above, below = above / common, below / common
        return above, below


def _times(left: Any, right: Any) -> Any:
    if len(left) * len(right) > 100 * _MOST_TERMS or len(result := left * right) > _MOST_TERMS:
        raise _TooLargeError
    return result


def merged_terms(value: sp.Expr) -> tuple[sp.Expr, ...]:
    """The terms of the expanded value, each with its exponentials merged into one."""

    def merged(term: sp.Expr) -> sp.Expr:
        return sp.powsimp(term, combine="exp").replace(sp.exp, lambda x: sp.exp(sp.expand_mul(x)))

    return tuple(map(merged, sp.Add.make_args(sp.expand_mul(value))))


def compacted(expression: sp.Expr) -> sp.Expr:
    """The expression with common factors drawn out, if that makes it shorter."""
    if isinstance(expression, sp.Piecewise):
        return sp.Piecewise(*((compacted(x), condition) for x, condition in expression.args))
    # SymPy would work out a high power of any number that is drawn out of its base.
    heights = (
        abs(x.exp.p) for x in expression.atoms(sp.Pow) if x.exp.is_Rational and not x.base.is_Atom
    )
    if max(heights, default=0) > _HIGHEST_POWER:
        return expression
    if expression.count_ops() > 400 or expression.has(sp.Piecewise, sp.Lambda):
        return expression
    steps = (sp.factor_terms, lambda x: sp.powsimp(x, combine="exp"))
    return min(expression, reduce(lambda x, step: step(x), steps, expression), key=sp.count_ops)
