"""A European option on two assets: its price, its bounds, and the copula that a price implies."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any, ClassVar

import sympy as sp

from markopula.codegen.errors import ArgumentError, EstimationError, ModelError
from markopula.codegen.precision import mp
from markopula.codegen.program import Program
from markopula.codegen.verification.audit import Parameters

from ...copulas.copula import Copula
from ...joint.correlation import normal_correlation
from ...joint.integrals import Leg, Quadrant, both, extreme_excess, quadrant_of, sum_excess
from ...joint.law import read_pair
from ...joint.quasi import Known, copula_bounds
from ...laws.moments import if_finite
from ...reference.contracts import Figures
from ...symbolic.balls.evaluation import Cancelling
from ...symbolic.exact.binding import as_result
from ...symbolic.formulas import Formula
from ...symbolic.parsing import real_number, shown
from ...symbolic.ranges import ANY
from ..contract import Contract
from ..discount import discount_factor
from .lognormal import closed_form

_PLACES = (1, 2)


class Option(Contract):
    """A European option on two assets. It pays on two multiples of their prices, A and B.

    The kinds are `max(A + B - strike_1, 0)`, the greater or the lesser of two calls on A and B, and
    1 if both end above their strikes. For a put, the weights and the strikes change sign.
    """

    _stem = "option"
    figures = ("price",)
    ranges: ClassVar[Mapping[str, sp.Interval]] = {
        **Contract.ranges,
        **{f"{name}_{k}": ANY for name in ("weight", "strike") for k in _PLACES},
    }

    def __init__(self, **given: Any) -> None:
        self._law, self._kind = read_pair(given["model"]), given["kind"]
        super().__init__(**given)
        self._description = given["title"]
        weights = [self._terms[f"weight_{k}"] for k in _PLACES]
        for weight in (x for x in weights if not (x.is_positive or x.is_negative)):
            raise ModelError(f"a weight must be positive or negative, not {shown(weight)}")
        self._legs = list(map(Leg, self._law.margins, weights))
        self._strikes = [self._terms[x] for k in _PLACES if (x := f"strike_{k}") in self._terms]

    def price(self) -> sp.Expr:
        """The discounted mean of the payoff.

        Returns
        -------
        sympy.Expr
            A closed form, or an exact integral that `float` evaluates.
        """
        rho = normal_correlation(self._law.copula, self._law.margins)
        closed = None if rho is None else closed_form(self._kind, self._legs, self._strikes, rho)
        return self._integral if closed is None else as_result(self._discount * closed)

    def bounds(self, known: Known | None = None) -> tuple[sp.Expr, sp.Expr]:
        """The least and the greatest price over all copulas, with these margins.

        Parameters
        ----------
        known : dict, optional
            Values `C(u, v)` by `(u, v)`, which the copulas must have. The bounds are then narrower,
            though no copula need reach them.

        Returns
        -------
        (low, high)
        """
        prices = [self._under(x._quadrant) for x in copula_bounds({} if known is None else known)]
        rises = (self._legs[0].is_long == self._legs[1].is_long) != (self._kind == "best")
        return prices[not rises], prices[rises]

    def implied(self, price: float) -> Copula:
        """The member of the copula's family that gives a price.

        Parameters
        ----------
        price : float
            The copula has one free parameter, and all else is a number.

        Returns
        -------
        Copula
            Its `parameters` hold the value.
        """
        copula, target = self._law.copula, real_number(price, "the price")
        others = (*self._law.margins, self._discount, *self._terms.values())
        is_alone = not any(x.free_symbols if isinstance(x, sp.Expr) else x._free for x in others)
        if len(copula._free) != 1 or not is_alone:
            raise ArgumentError(
                "leave one parameter of the copula free, and give numbers for the rest"
            )
        with suppress(EstimationError):
            return copula.subs(self.calibrate(price=target).parameters)
        low, high = map(float, self.bounds())
        place = "within" if low <= target <= high else "outside"
        raise ArgumentError(
            f"no member of this family gives the price {target:g}, which lies {place} the bounds "
            f"of all copulas, {low:.6g} and {high:.6g}"
        )

    def _goal(self, name: str, given: Any) -> tuple[Callable[[Mapping[str, float]], float], float]:
        fast = self._remembered("fast", lambda: self.compile("numpy")).price
        return lambda at: float(fast(**at)), super()._goal(name, given)[1]

    def _module(self) -> Program:
        made = [self._measure_function("price", "The price.", [self._for_code("price").result])]
        return self._program(made, outline=self._outline())

    def _for_code(self, figure: str) -> Formula:
        return Formula((), self._integral.replace(Cancelling, lambda inner: inner))

    def _has_code(self, figure: str) -> bool:
        return True

    @cached_property
    def _discount(self) -> sp.Expr:
        return discount_factor(self._interest, self._terms["maturity"])

    @cached_property
    def _integral(self) -> sp.Expr:
        return self._under(quadrant_of(self._law.copula))

    def _under(self, quadrant: Quadrant) -> sp.Expr:
        kind, legs, strikes = self._kind, self._legs, self._strikes
        if kind == "digital":
            return as_result(self._discount * both(quadrant, *map(Leg.beyond, legs, strikes))[0])

        def derive() -> sp.Expr:
            if kind == "sum":
                return self._discount * sum_excess(quadrant, legs, strikes[0])
            return self._discount * extreme_excess(quadrant, legs, strikes, kind == "best")

        # Where the other asset may offset a heavy tail, only the integral can tell.
        offsets = [Leg(leg.law, -leg.weight).tail_power for leg in reversed(legs)]
        powers = [
            leg.tail_power
            for leg, offset in zip(legs, offsets, strict=True)
            if kind == "best" or (kind == "sum" and (offset <= 1) is not sp.true)
        ]
        return if_finite(derive, powers, 1, "the price")

    def _parameter_choices(self) -> list[dict[str, float]]:
        """The parameters to verify at: only moderate ones, with any free strike near the money."""
        found = self._space.moderate()
        for number, choice in enumerate(found):
            at = {x: sp.Rational(choice[x.name]) for x in self._free}
            centres = [
                leg.weight * leg.law._typical[0] + number * leg.width / 2 for leg in self._legs
            ]
            places = [sp.Add(*centres)] if self._kind == "sum" else centres
            for strike, place in zip(self._strikes, places, strict=True):
                for symbol in (x for x in strike.free_symbols if strike in (x, -x)):
                    value = float((place * strike / symbol).xreplace(at))
                    choice[symbol.name] = (
                        value if value in self._free[symbol] else abs(value) or 1.0
                    )
        return found

    def _reference_figures(
        self, terms: Mapping[str, Any], parameters: Parameters, figure: str
    ) -> Figures:
        weights, strikes = (
            [terms[x] for k in _PLACES if (x := f"{name}_{k}") in terms]
            for name in ("weight", "strike")
        )
        own = {x.name: parameters[x.name] for x in self._law._free}

        def mean() -> Any:
            with mp.workprec(160):
                return self._law._reference().payoff(self._kind, weights, strikes, own)

        key = "mean", *parameters.values()
        discount = mp.exp(-terms["rate"].exponent(terms["maturity"]))
        return {"price": discount * self._remembered(key, mean)}
