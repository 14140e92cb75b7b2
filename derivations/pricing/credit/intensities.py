"""What one default tells about another, from a joint survival function or from a copula."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, cast

import sympy as sp
from sympy.core.function import AppliedUndef, UndefinedFunction

from markopula.codegen.errors import ArgumentError, LimitError, ModelError
from markopula.codegen.storing import stored

from ...copulas.copula import Copula
from ...data.frames import matched
from ...laws.reading import MarginLike, read_margin
from ...laws.symmetric import StudentQuantile
from ...models.model import Model
from ...symbolic.algebra.cases import Region
from ...symbolic.algebra.exponential import ExponentialPolynomial, Instant
from ...symbolic.algebra.normal_forms import merged_terms, tidy
from ...symbolic.balls.cuts import switches, with_cases
from ...symbolic.balls.evaluation import is_costly
from ...symbolic.exact.implicit import Quantile
from ...symbolic.exact.integrals import time_integral
from ...symbolic.exact.quadrature import Quadrature
from ...symbolic.limits import limit_at_zero
from ...symbolic.parsing import Rate, read_formula
from ...symbolic.ranges import assumed_range
from ..contract import read_term
from ..discount import DiscountFunction, InterestLike, read_curve
from ..exact import present_value

_OWN, _OTHER, _GAP = (sp.Dummy(name, positive=True) for name in "tsd")


@stored
class DoobMeyer(NamedTuple):
    """A probability's `value`, and the terms of its change, as `TwoNames.doob_meyer` gives them."""

    value: sp.Expr
    drift: sp.Expr
    jump: sp.Expr
    intensity: sp.Expr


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

    def _place(self, name: int | str) -> int:
        if name not in (0, 1, *self._names):
            raise ArgumentError(f"the names are {self._names[0]!r} and {self._names[1]!r}")
        return int(name in (1, self._names[1]))

    @property
    def _model(self) -> Model | None:
        return getattr(self._joint, "__self__", None)

    def _require_density(self, name: int | str) -> None:
        """Refuse a law in which one default may fix the time of a later one."""
        own = switches(self._laws(name)[1], only_jumps=True)
        is_broken = any({_OWN, _OTHER} <= x.value.free_symbols for x in own)
        if is_broken and not (self._model and self._model.copula().has_density):
            raise LimitError("this needs a density wherever the two times differ")

    def _alone(self, name: int) -> sp.Expr:
        """The name's own survival function at `_OWN`."""
        if self._model:
            return self._model._marginal(name).sf(_OWN)
        return _at(self._laws(name)[0], _OTHER, sp.S.Zero)

    def _is_sure(self, name: int) -> bool:
        """Whether the name is sure to default, as it is taken to be under an undefined function."""
        if self._model:
            return bool(self._model._marginal(name).sf(sp.oo) == 0)
        if (survival := self._alone(name)).has(AppliedUndef):
            return True
        return bool(
            limit_at_zero(survival.xreplace({_OWN: 1 / _GAP}), _GAP, _region(survival)) == 0
        )

    def _laws(self, name: int | str) -> tuple[sp.Expr, sp.Expr]:
        """The joint sf where this name's time is the later, and its slope in the other's time."""
        later = with_cases(self._joint(*(_OTHER + _GAP, _OTHER)[:: 1 - 2 * self._place(name)]))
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

    def expectation(
        self,
        payoff: Rate | Callable[[sp.Expr, sp.Expr], sp.Expr],
        t: Rate = 0,
        defaults: Mapping[int | str, Rate] | None = None,
    ) -> sp.Expr:
        """The mean of a function of the two default times, given the defaults seen by t.

        Parameters
        ----------
        payoff : formula or callable
            A formula in `tau1` and `tau2`, or a function of those two.
        t : number, str or sympy.Expr
            The present time.
        defaults : dict, optional
            By name, the time of each default so far. The others are alive at t.

        Returns
        -------
        sympy.Expr

        Examples
        --------
        >>> import markopula as mk
        >>> TwoNames(mk.two_firms("a", "b", "x", "y")).expectation("tau1", "t", {"B": "s"})
        (t*x + 1)/x
        """
        is_function = callable(payoff) and not isinstance(payoff, sp.Symbol)
        own = payoff if is_function else _as_function(payoff, ("tau1", "tau2"), needs_both=False)
        seen = {self._place(name): read_term("a time", x) for name, x in (defaults or {}).items()}
        now = read_term("t", t)
        if any((now - x).is_negative or x.is_negative for x in (now, *seen.values())):
            raise ArgumentError("each default must lie between 0 and t")

        def paid(name: int, at: sp.Expr, other_at: sp.Expr) -> sp.Expr:
            return sp.S(cast(Any, own)(*(at, other_at)[:: 1 - 2 * name]))

        def after(name: int, other_at: sp.Expr, start: sp.Expr) -> sp.Expr:
            """The payoff, integrated over the name's default from `start` on."""
            self._require_density(name)
            density = _at(self._laws(name)[1], _OTHER, other_at).diff(_OWN)
            return _beyond(paid(name, _OWN, other_at) * density, _OWN, start)

        if len(seen) == 2:
            return paid(0, seen[0], seen[1])
        alive = [k for k in (0, 1) if k not in seen]
        for k in alive:
            if not self._is_sure(k):
                raise ModelError("a name may never default, and the payoff has no value then")
        if seen:
            (name,), (other_at,) = alive, seen.values()
            return _ratio(after(name, other_at, now), -self._conditional(name, t, other_at)[1])
        u = sp.Dummy("u", positive=True)
        both = _at(_at(self._laws(0)[0], _OTHER, u), _OWN, u)
        # The first default is of one name or of the other, or else of both at once.
        at_once = sp.Add(*(_at(_at(self._laws(k)[1], _OTHER, u), _OWN, u) for k in alive))
        is_smooth = self._laws(0)[0].xreplace({_OWN: _OTHER, _OTHER: _OWN}) == self._laws(1)[0]
        at_once = 0 if is_smooth else tidy(at_once - both.diff(u))
        first = after(0, u, u) + after(1, u, u) + at_once * paid(0, u, u)
        return _ratio(_beyond(first, u, now), self._joint(now, now))

    def doob_meyer(self, name: int | str, t: Rate, other_at: Rate | None = None) -> DoobMeyer:
        """The dynamics of a name's probability to survive t, for one who sees only the other name.

        That probability moves by `drift dt + jump dM`. The martingale M is the indicator of the
        other's default, less the integral of its `intensity`.

        Parameters
        ----------
        name : int or str
            0 or 1, or a firm of the model.
        t : number, str or sympy.Expr
            The present time.
        other_at : number, str or sympy.Expr, optional
            When the other name defaulted. Without it, that name is alive at t.

        Returns
        -------
        tuple
            The formulas `value`, `drift`, `jump` and `intensity`.

        Examples
        --------
        >>> TwoNames("exp(-a*t - b*s)").doob_meyer(0, "t")
        DoobMeyer(value=exp(-a*t), drift=-a*exp(-a*t), jump=0, intensity=b)
        """
        (joint, slope), (*_, now) = self._laws(name), self._conditional(name, t, other_at)
        seen = now if other_at is None else read_term("other_at", other_at)
        other = self._alone(1 - self._place(name))
        alive, density = (_at(x, _OWN, seen) for x in (other, other.diff(_OWN)))

        def over(value: sp.Expr, below: sp.Expr) -> sp.Expr:
            return _ratio(_at(_at(value, _OTHER, seen), _OWN, now), below)

        if other_at is not None:
            zero = sp.S.Zero
            return DoobMeyer(over(slope, density), over(slope.diff(_OWN), density), zero, zero)
        value, drift = over(joint, alive), over(joint.diff(_OWN), alive)
        return DoobMeyer(value, drift, tidy(over(slope, density) - value), _ratio(-density, alive))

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
        if other_at is not None:
            self._require_density(name)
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


def _as_function(survival: Any, variables: Sequence[Any], needs_both: bool = True) -> Any:
    formula, names = read_formula(survival, "the function"), list(map(str, variables))
    own = {
        symbol: names.index(symbol.name) for symbol in formula.free_symbols if symbol.name in names
    }
    if needs_both and set(own.values()) != {0, 1}:
        raise ModelError(f"the survival function must depend on {names[0]} and {names[1]}")
    return lambda *times: formula.xreplace({symbol: times[k] for symbol, k in own.items()})


def _at(value: sp.Expr, time: sp.Dummy, point: sp.Expr) -> sp.Expr:
    """The value at `time = point`. `subs` keeps a partial derivative right if both times agree."""
    return value.subs(time, point) if value.has(sp.Derivative) else value.xreplace({time: point})


def _region(value: sp.Expr) -> Region:
    return Region.of({x: assumed_range(x) for x in value.free_symbols})


def _beyond(value: sp.Expr, time: sp.Dummy, start: sp.Expr) -> sp.Expr:
    """The integral over a time from `start` on."""
    if is_costly(value) and value.has(sp.erfinv, StudentQuantile, Quantile):
        raise LimitError("this integral has too long a tail; estimate it from the model's sample()")
    gap = sp.Dummy("d" if time is _OWN else "u", positive=True)
    later = _at(value, time, start + gap)
    return time_integral(later, gap, sp.S.One, _region(value + start)) if value != 0 else value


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
        For each name a constant hazard rate, or a law. A `sympy.Function` stands for the integral
        of a random rate, whose path is seen.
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
    now = read_term("t", t)
    curves = [
        sp.exp(-x(_OWN)) if isinstance(x, UndefinedFunction) else read_margin(x).sf(_OWN)
        for x in margins
    ]
    levels = [
        curve.xreplace({_OWN: read_term("a time", known.get(k, now))})
        for k, curve in enumerate(curves)
    ]
    below, above = (
        copula._formula(tuple(sorted(given)))(*levels) for given in (known, [name, *known])
    )
    return -_at(curves[name].diff(_OWN), _OWN, now) * above / below
