"""SymPy's functions on FLINT's real balls."""

from collections.abc import Callable
from functools import reduce
from operator import add, mul
from typing import Any

from flint import acb, arb

_SAME_NAME = "exp log sin cos tan cot sec csc sinc sinh cosh tanh coth sech csch asin acos atan "
_SAME_NAME += "atan2 asinh acosh atanh erf erfc erfinv erfcinv gamma floor"


def _power(base: Any, exponent: Any) -> Any:
    if 0 in base and exponent > 0:
        return arb(0, (base.abs_upper() ** exponent).abs_upper())
    return base**exponent


def _polygamma(order: Any, x: Any) -> Any:
    """The polygamma function. Above order 0 it is NaN from -100 down, where FLINT is slow."""
    if order == 0:
        return x.digamma()
    return acb(x).polygamma(acb(order)).real if x > -100 else arb("nan")


def _folded(combine: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    return lambda *xs: reduce(combine, xs)


IN_BALLS: dict[str, Callable[..., Any]] = {
    **{name: getattr(arb, name) for name in _SAME_NAME.split()},
    "Add": _folded(add),
    "Mul": _folded(mul),
    "Min": _folded(arb.min),
    "Max": _folded(arb.max),
    "Pow": _power,
    "Abs": abs,
    "re": lambda x: x,
    "im": lambda x: x if x.is_nan() else arb(0),
    "sign": arb.sgn,
    "ceiling": arb.ceil,
    "acot": lambda x: (1 / x).atan(),
    "asec": lambda x: (1 / x).acos(),
    "acsc": lambda x: (1 / x).asin(),
    "acoth": lambda x: (1 / x).atanh(),
    "asech": lambda x: (1 / x).acosh(),
    "acsch": lambda x: (1 / x).asinh(),
    "LambertW": lambda x, branch=None: x.lambertw(int(branch.unique_fmpz()) if branch else 0),
    "loggamma": arb.lgamma,
    "factorial": lambda x: (x + 1).gamma(),
    "beta": lambda a, b: a.gamma() * b.gamma() * (a + b).rgamma(),
    "binomial": lambda n, k: (n + 1).gamma() * (k + 1).rgamma() * (n - k + 1).rgamma(),
    "polygamma": _polygamma,
    "lowergamma": lambda a, x: x.gamma_lower(a),
    "uppergamma": lambda a, x: x.gamma_upper(a),
    "expint": lambda n, x: x.expint(n),
    "besseli": lambda order, x: x.bessel_i(order),
    "polylog": lambda s, x: x.polylog(s),
}
