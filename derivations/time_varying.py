"""Chains whose rates change with time.

Both kinds here have `P(s, t) = prod(exp(Q_k (c_k(t) - c_k(s))))`: a product of constant chains,
each run on a clock c_k of its own. For piecewise-constant rates the clocks run one after another.
For common shocks they run together, and the factors commute.
"""

from collections.abc import Mapping, Sequence
from functools import partial, reduce
from itertools import pairwise
from operator import mul
from typing import Any

import sympy as sp

from markopula.codegen.errors import ArgumentError, LimitError, ModelError
from markopula.derivations.algebra import signs
from markopula.derivations.chain import Chain
from markopula.derivations.copulas.base import Copula
from markopula.derivations.copulas.builders import ByConstruction
from markopula.derivations.exponential import Instant
from markopula.derivations.formulas import Formula, exact, probability
from markopula.derivations.implicit import Quantile
from markopula.derivations.models import contagion
from markopula.derivations.rates import Rate, read_rate, shown
from markopula.derivations.reference.chain import VaryingDefinition
from markopula.derivations.reference.chain_copula import FromChain
from markopula.derivations.reference.copula import Reference
from markopula.derivations.regions import by_regions

MOST_FIRMS = 4
_TIME, _SPAN = sp.Dummy("t", positive=True), sp.Dummy("d", positive=True)


def piecewise(periods: Mapping[Rate, Chain]) -> "TimeVaryingChain":
    """Rates that are constant between dates. Each model holds from its key until the next.

    >>> import markopula as mk
    >>> calm, crisis = mk.contagion({"A": "0.01"}), mk.contagion({"A": "0.05"})
    >>> mk.piecewise({0: calm, 2: crisis}).marginal().sf(3)
    exp(-7/100)
    """
    if not isinstance(periods, Mapping) or not all(type(x) is Chain for x in periods.values()):
        raise ModelError("give a dictionary from each period's first date to its chain")
    dates, models = [read_rate(date, "a date") for date in periods], list(periods.values())
    if dates[:1] != [0] or any(signs(end - start) != {1} for start, end in pairwise(dates)):
        raise ModelError("the dates must start at 0 and increase")
    if len({(x.firms, x.states, x._process.defaulted) for x in models}) > 1:
        raise ModelError("every period needs the same firms and the same states")
    clocks = [
        sp.Piecewise((0, start > _TIME), (_TIME - start, end > _TIME), (end - start, True))
        for start, end in pairwise([*dates, sp.oo])
    ]
    return TimeVaryingChain(models, clocks)


def common_shock(rates: Mapping[str, Any], time: sp.Symbol) -> "TimeVaryingChain":
    """Independent shocks to firms and to groups, at any rates (Jeanblanc 2012).

    `rates["A"]` and `rates["A+B"]` are expressions in the symbol `time`, and never negative.

    >>> t, s = sp.symbols("t s", positive=True)
    >>> common_shock({"A": 2 * t, "B": 1, "A+B": 3}, t).marginal("A").sf(s)
    exp(-s**2 - 3*s)
    """
    if not isinstance(time, sp.Symbol) or not isinstance(rates, Mapping) or not rates:
        raise ModelError("give a dictionary of rates by group of firms, and the symbol for time")
    firms = dict.fromkeys((name.strip() for group in rates for name in str(group).split("+")), 0)
    clocks = []
    for group, given in rates.items():
        rate = (
            given if isinstance(given, sp.Expr) else read_rate(given, f"the rate of {shown(group)}")
        )
        named = {symbol: _SPAN for symbol in rate.free_symbols if symbol.name == time.name}
        rate = rate.xreplace(named | {x: read_rate(x, "a rate") for x in rate.atoms(sp.Float)})
        if rate.is_negative:
            raise ModelError(f"the rate of {shown(group)} is negative")
        # Other integrals stay as they are, since SymPy may never finish them. They still evaluate.
        integral = sp.Integral(rate.xreplace({_SPAN: time}), (time, 0, _TIME))
        clocks.append(integral.doit() if rate.is_polynomial(_SPAN) else integral)
    return TimeVaryingChain([contagion(firms, shocks={group: 1}) for group in rates], clocks)


class TimeVaryingChain:
    """A chain from `piecewise` or `common_shock`. Its methods return SymPy expressions."""

    def __init__(self, factors: Sequence[Chain], clocks: Sequence[sp.Expr]) -> None:
        self._first, self._factors, self._clocks = factors[0], factors, clocks
        self.firms, self.states = self._first.firms, self._first.states
        if len(self.states) > 2**MOST_FIRMS:
            raise LimitError(f"rates that vary in time are limited to {2**MOST_FIRMS} states")

    def generator(self, t: Any) -> sp.ImmutableMatrix:
        """The matrix of rates at time t."""
        pairs = zip(self._factors, self._clocks, strict=True)
        terms = (factor.generator * clock.diff(_TIME) for factor, clock in pairs)
        return _at(sum(terms, sp.zeros(len(self.states))), t)

    def transition(self, t: Any, start: Any = 0) -> sp.ImmutableMatrix:
        """The probabilities of moving between states from time `start` to time t."""
        if (exact(t) - exact(start)).is_negative or exact(start).is_negative:
            raise ArgumentError("a transition runs forward, from a time that is not negative")
        return _at(self._between(exact(start), _TIME), t)

    def cdf(self, *times: Any) -> sp.Expr:
        """The probability that each firm has defaulted by its time."""
        return self._joint(self.firms, True, len(times))(*map(_not_negative, times))

    def sf(self, *times: Any) -> sp.Expr:
        """The probability that each firm survives its time."""
        return self._joint(self.firms, False, len(times))(*map(_not_negative, times))

    def marginal(self, firm: str | None = None) -> "Lifetime":
        """The law of a firm's default time."""
        survival = self._joint([self._first._only_firm(firm)], False, 1)
        return Lifetime(survival(_TIME))

    def copula(self, *firms: str) -> Copula:
        """The copula of these firms' default times, or of all."""
        firms = tuple(self._first._several_firms(firms))
        levels = [sp.Dummy("u", positive=True) for _ in firms]
        times = (self.marginal(firm).ppf(u) for firm, u in zip(firms, levels, strict=True))
        copula = ByConstruction(self._joint(firms, True, len(firms))(*times), levels, None)
        copula.define = partial(self._reference, firms)
        return copula

    def _reference(
        self, firms: Sequence[str], kept: Sequence[int], change: Mapping[sp.Symbol, sp.Expr]
    ) -> Reference:
        def changed(weights: Mapping[int, sp.Expr]) -> dict[int, sp.Expr]:
            return {i: x.xreplace(change) for i, x in weights.items()}

        first = self._first._view([firms[k] for k in kept]).whole
        factors = [list(map(changed, chain._process.jumps)) for chain in self._factors]
        clocks = [clock.xreplace(change) for clock in self._clocks]
        definition = VaryingDefinition(
            factors[0], changed(first.start), first.defaulted, factors, clocks, _TIME
        )
        return FromChain(definition, [False] * len(kept))

    def _between(self, start: sp.Expr, end: sp.Expr) -> sp.Matrix:
        def factor(chain: Chain, clock: sp.Expr) -> sp.Matrix:
            since = 0 if start == 0 else clock.xreplace({_TIME: start})
            return chain.transition(_SPAN).xreplace({_SPAN: clock.xreplace({_TIME: end}) - since})

        return reduce(mul, map(factor, self._factors, self._clocks))

    def _joint(self, firms: Sequence[str], defaulted: bool, count: int) -> Formula:
        if count != len(firms):
            raise ArgumentError(f"give a time for each of the {len(firms)} firms")
        process = self._first._view(firms).whole
        times = tuple(sp.Dummy(f"t_{k + 1}", positive=True) for k in range(count))

        def in_order(order: Sequence[int]) -> sp.Expr:
            row, now = sp.Matrix([[process.start.get(i, 0) for i in process.states]]), sp.S.Zero
            for k in order:
                kept = sp.diag(
                    *(int((i in process.defaulted[k]) == defaulted) for i in process.states)
                )
                row, now = row * self._between(now, times[k]) * kept, times[k]
            return sp.powsimp(sp.expand_mul(sum(row)), combine="exp")

        return Formula(times, by_regions([Instant(t) for t in times], in_order, range(count), {}))


class Lifetime:
    """The law of a default time, from its survival function."""

    def __init__(self, survival: sp.Expr) -> None:
        self._survival = survival

    def sf(self, t: Any) -> sp.Expr:
        return Formula((_TIME,), self._survival)(_not_negative(t))

    def cdf(self, t: Any) -> sp.Expr:
        return Formula((_TIME,), 1 - self._survival)(_not_negative(t))

    def pdf(self, t: Any) -> sp.Expr:
        density = Formula((_TIME,), -self._survival.diff(_TIME))
        return sp.S.Zero if exact(t).is_negative else density(t)

    def hazard(self, t: Any) -> sp.Expr:
        return self.pdf(t) / self.sf(t)

    def ppf(self, u: Any) -> sp.Expr:
        return self._quantile(u, lambda level: level)

    def isf(self, u: Any) -> sp.Expr:
        return self._quantile(u, lambda level: 1 - level)

    def _quantile(self, u: Any, as_cdf: Any) -> sp.Expr:
        cdf = sp.Lambda(_TIME, 1 - self._survival)
        if probability(u) in (0, 1):
            return Quantile(as_cdf(probability(u)), cdf)
        return Formula((_SPAN,), Quantile(as_cdf(_SPAN), cdf))(u)


def _not_negative(t: Any) -> Any:
    return 0 if exact(t).is_extended_negative else t


def _at(matrix: sp.Matrix, t: Any) -> sp.ImmutableMatrix:
    return sp.ImmutableMatrix(matrix.applyfunc(lambda entry: Formula((_TIME,), entry)(t)))
