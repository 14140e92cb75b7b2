"""A SymPy formula as a function of jets, one operation at a time."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, partial, reduce
from operator import add, mul
from typing import Any

import sympy as sp

from markopula.codegen.precision import mp
from markopula.codegen.verification import UnresolvedError

from . import jets
from .balls import Ball
from .jets import Jet, exp, log, primitive, trigonometric

Parameters = Mapping[str, Any]
# A function that computes a node's value from the values known so far.
Rule = Callable[[dict[Any, Any]], Any]


def _bell(x: Jet) -> Jet:
    return exp(-x * x) * Ball.of(2 / mp.sqrt(mp.pi), mp.prec - 2)


def _erfc(x: Any) -> Ball:
    """`erfc(x)`, with fewer bits far out, where it is slow and matters only in absolute terms."""
    bits = int(max(mp.prec - x * x, min(mp.prec, 256)))
    with mp.workprec(bits):
        tail = Ball.of(mp.erfc(abs(x)), bits - 2)
    return Ball.of(2) - tail if x < 0 else tail


_FUNCTIONS: dict[str, Callable[..., Jet]] = {
    "exp": exp,
    "log": log,
    "sin": partial(trigonometric, quarter_turns=0),
    "cos": partial(trigonometric, quarter_turns=1),
    "tan": lambda x: trigonometric(x, 0) / trigonometric(x, 1),
    "sinh": lambda x: (jets.expm1(x) - jets.expm1(-x)) / 2,
    "cosh": lambda x: (exp(x) + exp(-x)) / 2,
    "tanh": lambda x: jets.expm1(2 * x) / (exp(2 * x) + 1),
    "asin": primitive(mp.asin, lambda x: (1 - x * x) ** -0.5),
    "acos": primitive(mp.acos, lambda x: -((1 - x * x) ** -0.5)),
    "atan": primitive(mp.atan, lambda x: 1 / (1 + x * x)),
    "asinh": primitive(mp.asinh, lambda x: (x * x + 1) ** -0.5),
    "acosh": primitive(mp.acosh, lambda x: (x * x - 1) ** -0.5),
    "erf": primitive(mp.erf, _bell),
    "erfc": primitive(_erfc, lambda x: -_bell(x)),
    "Abs": lambda x: -x if x[0].sign() < 0 else x,
    "sign": lambda x: Jet.of(x[0].sign()),
    "Min": lambda *xs: reduce(lambda a, b: b if (b[0] - a[0]).sign() < 0 else a, xs),
    "Max": lambda *xs: reduce(lambda a, b: b if (b[0] - a[0]).sign() > 0 else a, xs),
    "Add": lambda *xs: reduce(add, xs),
    "Mul": lambda *xs: reduce(mul, xs),
    "Pow": Jet.__pow__,
}


def function(formula: sp.Expr, variables: Sequence[sp.Symbol]) -> Callable[..., Jet]:
    """The formula as a function of its parameters, by name, and then of a jet for each variable."""
    rule, symbols = _rule(formula), formula.free_symbols - {*variables}
    keys, own = list(map(_key, variables)), [(_key(x), x.name) for x in symbols]

    def evaluate(parameters: Parameters, *given: Jet) -> Jet:
        known = {key: Jet.of(parameters[name]) for key, name in own}
        return rule(known | dict(zip(keys, given, strict=True)))  # type: ignore[no-any-return]

    return evaluate


def number(formula: sp.Expr, parameters: Parameters) -> Ball:
    """The value of a formula in parameters alone."""
    return function(formula, ())(parameters)[0]


def _key(symbol: sp.Symbol) -> tuple[str, int]:
    """A plain key for a symbol, since SymPy's own comparison is slow."""
    return symbol.name, getattr(symbol, "dummy_index", 0)


@lru_cache(maxsize=1 << 14)
def _rule(node: sp.Basic) -> Rule:
    if node.is_Symbol:
        key = _key(node)
        return lambda known: known[key]
    compute = _computation(node)
    if isinstance(node, sp.Expr) and node.is_number:
        constant = lru_cache(maxsize=8)(lambda bits: compute({}))
        return lambda known: constant(mp.prec)

    def remembered(known: dict[Any, Any]) -> Any:
        if compute not in known:
            known[compute] = compute(known)
        return known[compute]

    return remembered


def _computation(node: sp.Basic) -> Rule:
    name = type(node).__name__
    if node.is_Rational:
        return lambda _: Jet.of(Ball.of(node.p) / Ball.of(node.q))
    if node.is_NumberSymbol:
        return lambda _: Jet.of(Ball.of(mp.make_mpf(node._as_mpf_val(mp.prec)), mp.prec))
    if name == "Piecewise":
        cases = [tuple(map(_rule, case)) for case in node.args]
        return lambda known: next(value(known) for value, holds in cases if holds(known))
    if node.is_Relational:
        left, right = map(_rule, node.args)
        truths = [bool(node.func(sp.S(sign), 0)) for sign in (0, 1, -1)]
        return lambda known: truths[(left(known)[0] - right(known)[0]).sign()]
    if name == "Accumulated":
        return partial(_integral, node)
    apply, arguments = _operation(node, name)
    rules = list(map(_rule, arguments))
    return lambda known: apply(*(rule(known) for rule in rules))


def _operation(node: sp.Basic, name: str) -> tuple[Callable[..., Any], Sequence[sp.Basic]]:
    if isinstance(node, sp.logic.boolalg.Boolean):
        return lambda *truths: bool(node.func(*truths) if truths else node), node.args
    if name == "Pow" and node.exp.is_Integer:
        return lambda base: base ** int(node.exp), [node.base]
    # Without these two rules, some families would need many thousands of digits.
    if name == "log" and node.args[0].as_coeff_Add()[0] == 1:
        return jets.log1p, [node.args[0] - 1]
    sign = node.as_coeff_Add()[0] if name == "Add" and len(node.args) == 2 else 0
    if abs(sign) == 1 and isinstance(power := 1 - sign * node, sp.exp):
        return lambda x: -int(sign) * jets.expm1(x), power.args
    if name not in _FUNCTIONS:
        return partial(_refuse, name), ()
    return _FUNCTIONS[name], node.args


def _refuse(name: str) -> None:
    raise UnresolvedError(f"the definition holds {name}, for which there is no reference")


def _integral(node: sp.Expr, known: dict[Any, Any]) -> Jet:
    """The integral of a rate, whose upper end alone varies."""
    function, low, high = node.args
    (x,), rate = function.args
    outer = {key: value for key, value in known.items() if isinstance(key, tuple)}
    integrand, steps = _rule(rate), []
    for gap in (side.lhs - side.rhs for side in rate.atoms(sp.Rel) if side.has(x)):
        if gap.diff(x).has(x):
            raise UnresolvedError("a rate has a condition that is not linear in time")
        steps.append(_rule(x - gap / gap.diff(x))(outer | {_key(x): Jet.of(0)})[0].value)

    def slope(at: Jet) -> Jet:
        return integrand(outer | {_key(x): at})  # type: ignore[no-any-return]

    start = _rule(low)(known)[0].value

    def area(end: Any) -> Any:
        """The integral up to `end`, scaled to be near 1, as mpmath aims at an absolute error."""

        # On one long stretch, the rule would miss an integrand that dies away early.
        marks = sorted([*steps, *(mp.mpf(256) ** k for k in range(1, 16))])
        cuts = [start, *(mark for mark in marks if start < mark < end), end]

        def over(size: Any) -> Any:
            return mp.quad(lambda t: slope(Jet.of(t))[0].value / size, cuts) * size

        with mp.workprec(30):
            size = min(abs(over(1)) or 1, 1)
        return over(size)

    return primitive(area, slope)(_rule(high)(known))
