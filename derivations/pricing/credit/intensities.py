"""What one default tells about another, from a joint survival function or from a copula."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import sympy as sp

from markopula.codegen.errors import ArgumentError, ModelError
from markopula.codegen.storing import stored

from ...copulas.copula import Copula
from ...data.frames import matched
from ...laws.reading import MarginLike, read_margin
from ...models.model import Model
from ...symbolic.algebra.exponential import ExponentialPolynomial, Instant
from ...symbolic.algebra.normal_forms import merged_terms, tidy
from ...symbolic.balls.cuts import with_cases
from ...symbolic.exact.quadrature import Quadrature
from ...symbolic.parsing import Rate, read_formula
from ..contract import read_term
from ..discount import DiscountFunction, InterestLike, read_curve
from ..exact import present_value

_OWN, _OTHER, _GAP = (sp.Dummy(name, positive=True) for name in "tsd")


@stored
class TwoNames:
    """The calculus of Jeanblanc (2012) for the joint survival function of two default times.

    Parameters
    ----------
    survival : Model, str or sympy.Expr
        A model of two firms, or a formula in the two variables.
    variables : pair of str or sympy.Symbol

    Returns
    -------
    TwoNames

    Examples
    --------
    >>> import markopula as mk
    >>> TwoNames(mk.two_firms("a", "b", "x", "y")).jump("A", "t")
    -a + x
    """

    def __init__(
        self, survival: Model | str | sp.Expr, variables: Sequence[str | sp.Symbol] = "ts"
    ) -> None:
        self._names = getattr(survival, "firms", (0, 1))
        if len(self._names) != 2 or len(variables) != 2:
            raise ModelError("this calculus is for two names")
        self._joint = survival.sf if hasattr(survival, "sf") else _as_function(survival, variables)

    def _laws(self, name: int | str) -> tuple[sp.Expr, sp.Expr]:
        """The joint sf where this name's time is the later, and its slope in the other's time."""
        if name not in (0, 1, *self._names):
            raise ArgumentError(f"the names are {self._names[0]!r} and {self._names[1]!r}")
        later = with_cases(
            self._joint(*(_OTHER + _GAP, _OTHER)[:: -1 if name in (1, self._names[1]) else 1])
        )
        joint = later.xreplace({_GAP: _OWN - _OTHER})
        return joint, joint.diff(_OTHER)

    def _conditional(
        self, name: int | str, t: Rate, other_at: Rate | None
    ) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
        """The name's survival function in `_OWN` up to a factor, its value at t, and t."""
        now = read_term("t", t)
        seen = now if other_at is None else read_term("other_at", other_at)
        if (now - seen).is_negative or seen.is_negative:
            raise ArgumentError("the other default must lie between 0 and t")
        law = _at(self._laws(name)[other_at is not None], _OTHER, seen)
        return law, _at(law, _OWN, now), now

    def survival(
        self, name: int | str, t: Rate, horizon: Rate, other_at: Rate | None = None
    ) -> sp.Expr:
        """The probability that a name that is alive at t survives to a horizon.

        Parameters
        ----------
        name : int or str
            0 or 1, or a firm of the model.
        t : number, str or sympy.Expr
            The present time.
        horizon : number, str or sympy.Expr
        other_at : number, str or sympy.Expr, optional
            When the other name defaulted. Without it, both are alive at t.

        Returns
        -------
        sympy.Expr
        """
        law, scale, _ = self._conditional(name, t, other_at)
        return _ratio(_at(law, _OWN, read_term("horizon", horizon)), scale)

    def intensity(self, name: int | str, t: Rate, other_at: Rate | None = None) -> sp.Expr:
        """A name's default intensity at time t.

        Parameters
        ----------
        name : int or str
            0 or 1, or a firm of the model.
        t : number, str or sympy.Expr
            The present time.
        other_at : number, str or sympy.Expr, optional
            When the other name defaulted. Without it, both are alive at t.

        Returns
        -------
        sympy.Expr
        """
        law, scale, now = self._conditional(name, t, other_at)
        return _ratio(-_at(law.diff(_OWN), _OWN, now), scale)

    def jump(self, name: int | str, t: Rate) -> sp.Expr:
        """The change in a name's intensity if the other defaults at t.

        Parameters
        ----------
        name : int or str
            0 or 1, or a firm of the model.
        t : number, str or sympy.Expr
            The present time.

        Returns
        -------
        sympy.Expr
        """
        return tidy(self.intensity(name, t, other_at=t) - self.intensity(name, t))

    def claim(
        self,
        name: int | str,
        t: Rate,
        maturity: Rate,
        *,
        rate: InterestLike = 0,
        payment: Rate | Callable[[sp.Expr], sp.Expr] = 1,
        other_at: Rate | None = None,
    ) -> sp.Expr:
        """The value at t of a payment at a name's default.

        Parameters
        ----------
        name : int or str
            0 or 1, or a firm of the model.
        t : number, str or sympy.Expr
            The present time.
        maturity : number, str or sympy.Expr
            In years.
        rate : number, str, sympy.Expr, dict or callable
            The interest rate, continuously compounded. A discount curve is such rates by time in
            years, or a function from the time to the discount factor.
        payment : formula or callable
            The amount, or a function from the time of default to the amount.
        other_at : number, str or sympy.Expr, optional
            When the other name defaulted. Without it, both are alive at t.

        Returns
        -------
        sympy.Expr
        """
        law, scale, now = self._conditional(name, t, other_at)
        amount = (
            payment(now + _GAP)
            if callable(payment) and not isinstance(payment, sp.Symbol)
            else read_term("payment", payment)
        )
        density = -_at(law.diff(_OWN), _OWN, now + _GAP)
        interest, left = (
            read_curve(rate) or read_term("rate", rate),
            read_term("maturity", maturity) - now,
        )

        def paid(constant: sp.Expr, end: sp.Expr) -> sp.Expr:
            return _integral(amount * density * sp.exp(-constant * _GAP), end)

        if isinstance(interest, DiscountFunction):
            return present_value(lambda r, end: paid(r, end) / scale, interest, left, now)
        return _ratio(present_value(paid, interest, left, now), scale)


def _as_function(survival: Any, variables: Sequence[Any]) -> Any:
    formula, names = read_formula(survival, "the survival function"), list(map(str, variables))
    own = {
        symbol: names.index(symbol.name) for symbol in formula.free_symbols if symbol.name in names
    }
    if set(own.values()) != {0, 1}:
        raise ModelError(f"the survival function must depend on {names[0]} and {names[1]}")
    return lambda *times: formula.xreplace({symbol: times[k] for symbol, k in own.items()})


def _at(value: sp.Expr, time: sp.Dummy, point: sp.Expr) -> sp.Expr:
    """The value at `time = point`. `subs` keeps a partial derivative right if both times agree."""
    return value.subs(time, point) if value.has(sp.Derivative) else value.xreplace({time: point})


def _ratio(above: sp.Expr, below: sp.Expr) -> sp.Expr:
    plain = above / below
    if plain.has(sp.Lambda) or plain.count_ops() > 400:
        return plain
    return min(
        sp.powsimp(tidy(sp.Add(*merged_terms(above)) / sp.Add(*merged_terms(below)))),
        plain,
        key=sp.count_ops,
    )


def _integral(flow: sp.Expr, length: sp.Expr) -> sp.Expr:
    """The integral over `_GAP` from 0 to `length`, closed if it is an exponential polynomial."""
    found = []
    for term in merged_terms(flow):
        rate = -sp.Add(*(x.exp.diff(_GAP) for x in sp.Mul.make_args(term) if isinstance(x, sp.exp)))
        factor, power = merged_terms(term * sp.exp(rate * _GAP))[0].as_coeff_exponent(_GAP)
        if rate.has(_GAP) or factor.has(_GAP) or not (power.is_Integer and power >= 0):
            own = sp.Dummy("d", positive=True)
            return Quadrature(sp.Lambda(own, flow.xreplace({_GAP: own})), 0, length)
        found.append((tidy(rate), int(power), factor))
    return ExponentialPolynomial.collect(found).decayed(sp.S.Zero, sp.S.Zero).at(Instant(length))


def copula_intensity(
    copula: Copula,
    margins: Sequence[MarginLike],
    name: int,
    t: Rate,
    defaulted: Mapping[int, Rate] | None = None,
) -> sp.Expr:
    """The intensity of Schoenbucher and Schubert (2001), where a copula joins survival functions.

    Parameters
    ----------
    copula : Copula
    margins : sequence
        For each name a constant hazard rate, or a law.
    name : int
        Counted from 0.
    t : number, str or sympy.Expr
        The present time.
    defaulted : dict, optional
        The time of each default so far, by name.

    Returns
    -------
    sympy.Expr

    Examples
    --------
    >>> import markopula as mk
    >>> copula_intensity(mk.families.independence(), ["a", "b"], 0, "t").simplify()
    a
    """
    known, count = defaulted or {}, copula.dimension
    margins = matched(margins, copula.labels, "margins")
    if len(margins) != count or name in known or not {name, *known} <= set(range(count)):
        raise ArgumentError("give a margin for each name, and ask about one that is still alive")
    curves, now = [read_margin(margin).sf(_OWN) for margin in margins], read_term("t", t)
    levels = [
        curve.xreplace({_OWN: read_term("a time", known.get(k, now))})
        for k, curve in enumerate(curves)
    ]
    below, above = (
        copula._formula(tuple(sorted(given)))(*levels) for given in (known, [name, *known])
    )
    return -_at(curves[name].diff(_OWN), _OWN, now) * above / below
