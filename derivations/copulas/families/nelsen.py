"""The 22 Archimedean families in table 4.1 of Nelsen (2006), An Introduction to Copulas."""

from collections.abc import Callable
from typing import NamedTuple

import sympy as sp
from sympy import E, Interval, asin, atan, exp, log, oo, sqrt

from markopula.codegen.errors import ModelError

from ...symbolic.exact.special_functions import expint
from ...symbolic.formulas import Formula
from ...symbolic.let import power_of_two
from ...symbolic.parsing import Rate, shown
from ...symbolic.ranges import POSITIVE
from ..archimedean import Archimedean, S, if_one
from ..copula import Copula
from ..kernels.archimedean import NotZero
from .amh import Amh
from .clayton import Clayton
from .frank import Frank
from .gumbel import Gumbel
from .joe import Joe

OfTheta = Callable[[sp.Expr], sp.Expr]
_FROM_ONE, _TO_ONE = Interval(1, oo), Interval.Lopen(0, 1)


class _Row(NamedTuple):
    """One family of Nelsen's table. Its functions take the parameter as their last argument."""

    generator: Callable[[sp.Expr, sp.Expr], sp.Expr]
    domain: Interval
    tau: OfTheta | None = None
    lower_tail: OfTheta = lambda a: 0
    upper_tail: OfTheta = lambda a: 0
    # The generator at 0.
    top: OfTheta = lambda a: oo
    # Whether there is mass on the curve where the cdf falls to 0.
    is_singular: Callable[[sp.Expr], bool] = lambda a: False


def _like_gumbel(a: sp.Expr) -> sp.Expr:
    return 2 - 2 ** (1 / a)


def _tau_7(a: sp.Expr) -> sp.Expr:
    general = 2 - 2 / a - 2 * (1 - a) ** 2 * log(1 - a) / a**2
    return sp.Piecewise((0, sp.Eq(a, 1)), (general, True))


def _tau_16(a: sp.Expr) -> sp.Expr:
    if a == 0:
        return sp.S.NegativeOne
    general = 4 * a - 1 - 4 * a * log(1 + 1 / a) - 4 * sqrt(a) * (a - 1) * atan(1 / sqrt(a))
    return sp.Piecewise((-1, sp.Eq(a, 0)), (general, True))


def _generator_17(t: sp.Expr, a: sp.Expr) -> sp.Expr:
    return -log(log(1 + t) / log(2) if a == 0 else ((1 + t) ** -a - 1) / (2**-a - 1))


_NAMED = {1: Clayton, 3: Amh, 4: Gumbel, 5: Frank, 6: Joe}
_ROWS = {
    2: _Row(
        lambda t, a: (1 - t) ** a,
        _FROM_ONE,
        lambda a: 1 - 2 / a,
        upper_tail=_like_gumbel,
        top=lambda a: 1,
        is_singular=lambda a: True,
    ),
    7: _Row(
        lambda t, a: -log(a * t + 1 - a),
        _TO_ONE,
        _tau_7,
        top=lambda a: oo if a == 1 else -log(1 - a),
        is_singular=lambda a: a != 1,
    ),
    8: _Row(
        lambda t, a: (1 - t) / (1 + (a - 1) * t),
        _FROM_ONE,
        lambda a: (a - 4) / (3 * a),
        top=lambda a: 1,
        is_singular=lambda a: True,
    ),
    9: _Row(lambda t, a: log(1 - a * log(t)), _TO_ONE, lambda a: -exp(2 / a) * expint(1, 2 / a)),
    10: _Row(lambda t, a: log(2 * t**-a - 1), _TO_ONE),
    11: _Row(lambda t, a: log(2 - t**a), Interval.Lopen(0, sp.S.Half), top=lambda a: log(2)),
    12: _Row(
        lambda t, a: (1 / t - 1) ** a,
        _FROM_ONE,
        lambda a: 1 - 2 / (3 * a),
        lambda a: power_of_two(-1 / a),
        _like_gumbel,
    ),
    13: _Row(
        lambda t, a: (1 - log(t)) ** a - 1, POSITIVE, lambda a: (a - 1) * E**2 * expint(a + 1, 2)
    ),
    14: _Row(
        lambda t, a: (t ** (-1 / a) - 1) ** a,
        _FROM_ONE,
        lambda a: (2 * a - 1) / (2 * a + 1),
        lambda a: sp.S.Half,
        _like_gumbel,
    ),
    15: _Row(
        lambda t, a: (1 - t ** (1 / a)) ** a,
        _FROM_ONE,
        lambda a: (2 * a - 3) / (2 * a - 1),
        upper_tail=_like_gumbel,
        top=lambda a: 1,
        is_singular=lambda a: a == 1,
    ),
    16: _Row(
        lambda t, a: (a / t + 1) * (1 - t),
        Interval(0, oo),
        _tau_16,
        lambda a: sp.Piecewise((sp.S.Half, a > 0), (0, True)),
        top=lambda a: 1 if a == 0 else oo,
        is_singular=lambda a: a == 0,
    ),
    17: _Row(_generator_17, Interval(-oo, oo)),
    18: _Row(
        lambda t, a: exp(a / (t - 1)),
        Interval(2, oo),
        lambda a: 1 - 4 / (3 * a),
        upper_tail=lambda a: 1,
        top=lambda a: exp(-a),
        is_singular=lambda a: True,
    ),
    19: _Row(
        lambda t, a: exp(a / t) - exp(a),
        POSITIVE,
        lambda a: 1 - 4 * exp(a) * expint(3, a) / 3,
        lambda a: 1,
    ),
    20: _Row(
        lambda t, a: exp(t**-a) - E,
        POSITIVE,
        lambda a: (a + 2 * E * expint(2 / a, 1)) / (a + 2),
        lambda a: 1,
    ),
    21: _Row(
        lambda t, a: 1 - (1 - (1 - t) ** a) ** (1 / a),
        _FROM_ONE,
        upper_tail=_like_gumbel,
        top=lambda a: 1,
        is_singular=lambda a: a == 1,
    ),
    22: _Row(lambda t, a: asin(1 - t**a), _TO_ONE, top=lambda a: sp.pi / 2),
}

# The limits of `-t phi'(t)` at 0 and of `-phi'(t)` at 1.
_END_SLOPES: dict[int, Callable[[sp.Expr], tuple[sp.Expr, sp.Expr]]] = {
    **dict.fromkeys((2, 15, 21), lambda a: (0, if_one(a, 1, 0))),
    **dict.fromkeys((12, 14), lambda a: (oo, if_one(a, 1, 0))),
    **dict.fromkeys((9, 11, 22), lambda a: (0, a)),
    7: lambda a: (if_one(a, 1, 0), a),
    8: lambda a: (0, 1 / a),
    10: lambda a: (a, 2 * a),
    13: lambda a: (sp.Piecewise((oo, a > 1), (if_one(a, 1, 0), True)), a),
    16: lambda a: (sp.Piecewise((oo, a > 0), (0, True)), 1 + a),
    17: lambda a: (1, 1 / log(4) if a == 0 else a / (2 * (2**a - 1))),
    18: lambda a: (0, 0),
    19: lambda a: (oo, a * exp(a)),
    20: lambda a: (oo, a * E),
}


class Nelsen(Archimedean):
    domain_above_two = None

    def __init__(self, number: int, theta: Rate | None = None) -> None:
        self._number, self.title = number, f"copula number {number} of Nelsen"
        self.domain = {"theta": _ROWS[number].domain}
        super().__init__(theta=theta)

    @property
    def has_density(self) -> bool:  # type: ignore[override]
        return not _ROWS[self._number].is_singular(*self._given_values)

    def generator(self, t: sp.Expr, theta: sp.Expr) -> sp.Expr:
        return _ROWS[self._number].generator(t, theta)

    def support(self, s: sp.Expr, theta: sp.Expr) -> sp.Basic:
        if self._number == 16 and theta.free_symbols:
            return sp.Max(theta, 1 - s) > 0
        if self._number == 7 and theta.free_symbols:
            return exp(-s) > 1 - theta
        return s < _ROWS[self._number].top(theta)

    def closed_forms(self, theta: sp.Expr) -> dict[str, sp.Expr]:
        row = _ROWS[self._number]
        forms = {"kendall_tau": row.tau, "lower_tail": row.lower_tail, "upper_tail": row.upper_tail}
        return {name: form(theta) for name, form in forms.items() if form}

    def _end_slopes(self, *parameters: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        return _END_SLOPES[self._number](*parameters)

    def _off_poles(self, *parameters: sp.Expr) -> tuple[sp.Expr, ...]:
        return (NotZero(*parameters),) if self._number == 17 else parameters

    def _inverse(self) -> sp.Expr:
        if self._number != 16:
            return super()._inverse()
        (theta,) = self._given_values
        shift = S + theta - 1
        root = 2 * theta / (shift + sp.sqrt(shift**2 + 4 * theta))
        return sp.Piecewise((1 - S, sp.Eq(theta, 0)), (root, True))


class _Arcsine(Nelsen):
    """Nelsen's family 22. Its code avoids the arcsines, which are slow at high precision."""

    def _for_code(self, given: tuple[int, ...]) -> Formula:
        (theta,) = self._given_values
        powers = [u**theta for u in self._levels]
        sines, cosines = [1 - x for x in powers], [sqrt(x * (2 - x)) for x in powers]
        sine, cosine = sp.symbols("sine cosine", cls=sp.Dummy, real=True)
        steps = [
            (sine, sines[0] * cosines[1] + sines[1] * cosines[0]),
            (cosine, sp.Mul(*cosines) - sp.Mul(*sines)),
        ]
        rest = cosine**2 / (1 + sine)
        outer = (1, -cosine / rest / theta, (1 + sine - theta) / rest / theta**2)[len(given)]
        slopes = (-theta * powers[k] / self._levels[k] / cosines[k] for k in given)
        value = rest ** (1 / theta) * outer * sp.Mul(*slopes)
        return Formula(self._levels, sp.Piecewise((value, cosine > 0), (0, True)), steps)


def nelsen(number: int, theta: Rate | None = None) -> Copula:
    """One of the 22 Archimedean families of Nelsen (2006, table 4.1), for a pair.

    Numbers 1, 3, 4, 5 and 6 are `clayton`, `amh`, `gumbel`, `frank` and `joe`.

    Parameters
    ----------
    number : int
        From 1 to 22.
    theta : number, str or sympy.Expr, optional
        In the range that the table gives. If it is left out, it stays a symbol.

    Returns
    -------
    Copula

    Examples
    --------
    >>> nelsen(12).kendall_tau()
    1 - 2/(3*theta)
    """
    if not isinstance(number, int) or not 1 <= number <= 22:
        raise ModelError(f"Nelsen's families are numbered from 1 to 22, not {shown(number)}")
    if number in _NAMED:
        return _NAMED[number](theta)
    return (_Arcsine if number == 22 else Nelsen)(number, theta)
