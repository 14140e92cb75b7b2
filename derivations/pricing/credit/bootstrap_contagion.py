"""A contagion chain from each firm's CDS quotes."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from scipy import optimize

from markopula.codegen.arrays import Array
from markopula.codegen.errors import EstimationError, LimitError, MarkopulaError, ModelError

from ...models.markov.contagion import contagion
from ...models.markov.varying.chain import MOST_STATES, TimeVaryingChain, piecewise
from ...symbolic.parsing import Rate, shown
from ..discount import InterestLike
from .quotes import Quoted, QuoteLegs, Quotes, curve_for, read_quotes

Jumps = Mapping[str, Mapping[str, Rate]] | None
Shocks = Mapping[str, Rate] | None
# A quote is matched if the value of its swap, on a notional of 1, is off by less than this.
_MATCHED = 1e-11
# The number of Taylor terms that give a matrix exponential to double precision at a norm of 1/4.
_TERMS = 12


def bootstrap_contagion(
    quotes: Mapping[str, Quotes],
    jumps: Jumps = None,
    shocks: Shocks = None,
    *,
    rate: InterestLike,
    recovery: Rate | Mapping[str, Rate],
    frequency: int | None = 4,
    accrual: bool = True,
) -> TimeVaryingChain:
    """The contagion chain whose base rates, constant between maturities, reprice each CDS quote.

    Parameters
    ----------
    quotes : dict
        For each of up to five firms, its quotes as `bootstrap` takes them.
    jumps, shocks : dict, optional
        Numbers, as `contagion` takes them. They are the same at all times.
    rate : number, dict or callable
        The interest rate or the discount curve, as `bootstrap` takes it.
    recovery : number or dict
        For all firms, or by firm.
    frequency : int or None
        Premiums a year, counted back from maturity. With None, the premium is continuous.
    accrual : bool
        Whether a default pays the premium that it has run up.

    Returns
    -------
    TimeVaryingChain

    Examples
    --------
    >>> import markopula as mk
    >>> quotes = {"A": {1: 0.01, 5: 0.02}, "B": {5: 0.03}}
    >>> chain = bootstrap_contagion(quotes, {"A": {"B": 0.05}}, rate=0.03, recovery=0.4)
    >>> swap = mk.credit.cds(chain, "A", rate=0.03, maturity=5, recovery=0.4)
    >>> round(float(swap.fair_spread()), 9)
    0.02
    """
    if not hasattr(quotes, "items") or not all(hasattr(x, "items") for _, x in quotes.items()):
        raise ModelError("give a dictionary from each firm to its quotes by maturity")
    swaps = {firm: _read(firm, own, recovery, frequency, accrual) for firm, own in quotes.items()}
    if 2 ** len(swaps) > MOST_STATES:
        raise LimitError(f"rates that vary in time are limited to {MOST_STATES} states, or 5 firms")
    generator, lowest = _generator(list(swaps), jumps, shocks)
    dates = sorted({0.0, *(x.maturity for own in swaps.values() for x in own)})
    curve = curve_for(rate, dates[-1])
    listed = [(k, x) for k, own in enumerate(swaps.values()) for x in own]
    values = [(k, QuoteLegs(x, curve, dates[1:-1])) for k, x in listed]
    # For each period and firm, the index of its unknown base rate. A firm's last rate also holds
    # after its last maturity.
    places = np.array(
        [[_place(listed, k, start) for k in range(len(swaps))] for start in dates[:-1]]
    )
    times = np.unique(np.concatenate([x.times for _, x in values]))
    defaulted = _default_probabilities(generator, dates, times)

    def misses(rates: Array) -> Array:
        law = defaulted(rates[places])
        return np.array([x.excess(law[np.searchsorted(times, x.times), k]) for k, x in values])

    first = [
        abs(x.spread + x.upfront / x.maturity) / max(x.loss, 0.01) + 1e-4 / x.maturity
        for _, x in listed
    ]
    with np.errstate(all="ignore"):
        found = optimize.root(misses, first, method="lm", options={"xtol": 1e-14, "ftol": 1e-15})
    rates = _checked(found.x, found.fun, listed, list(swaps), lowest)
    bases = (dict(zip(swaps, own, strict=True)) for own in rates[places].tolist())
    return piecewise(
        {t: contagion(base, jumps, shocks) for t, base in zip(dates, bases, strict=False)}
    )


def _read(
    firm: str,
    quotes: Quotes,
    recovery: Rate | Mapping[str, Rate],
    frequency: int | None,
    accrual: bool,
) -> list[Quoted]:
    by_firm: Any = recovery if hasattr(recovery, "keys") else {firm: recovery}
    if firm not in by_firm:
        raise ModelError(f"give a recovery for {shown(firm)}")
    try:
        return read_quotes(quotes, by_firm[firm], frequency, accrual)
    except MarkopulaError as error:
        raise type(error)(f"firm {shown(firm)}: {error}") from None


def _place(listed: Sequence[tuple[int, Quoted]], firm: int, start: float) -> int:
    own = [place for place, (k, _) in enumerate(listed) if k == firm]
    return next((place for place in own if listed[place][1].maturity > start), own[-1])


class _Generator(NamedTuple):
    """The chain's generator: `fixed`, plus each firm's base rate times its `by_firm` matrix."""

    fixed: Array
    by_firm: Array
    # Whether each firm has defaulted in each state.
    defaulted: Array


def _generator(firms: Sequence[str], jumps: Jumps, shocks: Shocks) -> tuple[_Generator, Array]:
    """The generator, and each firm's least base rate at which none of its rates is negative."""
    bases = [sp.Symbol(f"base {k}", positive=True) for k in range(len(firms))]
    whole, alone = (
        contagion(dict(zip(firms, bases, strict=True)), jumps, x) for x in (shocks, None)
    )
    if len(whole._free) > len(firms):
        raise ModelError("the jumps and shocks must be numbers")
    zero = dict.fromkeys(bases, sp.S.Zero)
    fixed, own = (np.array(x.generator.xreplace(zero), dtype=float) for x in (whole, alone))
    by_firm = np.array([whole.generator.diff(x).tolist() for x in bases], dtype=float)
    defaulted = [[i in dead for dead in whole._process.defaulted] for i in whole._process.states]
    lowest = np.array([-own[matrix > 0].min() for matrix in by_firm])
    return _Generator(fixed, by_firm, np.array(defaulted, dtype=float)), lowest


def _default_probabilities(
    generator: _Generator, dates: Sequence[float], times: Array
) -> Callable[[Array], Array]:
    """A function from each period's base rates to the firms' default probabilities at `times`.

    The result has a row for each time. The `dates` must be among the times.
    """
    spans = [times[(a < times) & (times <= b)] - a for a, b in pairwise(dates)]

    @lru_cache(maxsize=4 * len(spans))
    def transitions(period: int, *rates: float) -> Array:
        matrix = generator.fixed + np.tensordot(rates, generator.by_firm, 1)
        return _exponentials(spans[period][:, None, None] * matrix)

    def at(rates: Array) -> Array:
        rows = [np.eye(1, len(generator.fixed))]
        for period, own in enumerate(rates.tolist()):
            rows.append(rows[-1][-1] @ transitions(period, *own))
        return np.asarray(np.vstack(rows) @ generator.defaulted)

    return at


def _exponentials(matrices: Array) -> Array:
    """The exponential of each matrix, by Taylor's series and squaring.

    SciPy's `expm` starts threads, and is very slow on a busy core.
    """
    halvings = max(math.frexp(abs(matrices).sum(axis=-1).max())[1] + 2, 0)
    small, change = np.ldexp(matrices, -halvings), np.zeros(matrices.shape)
    for k in range(_TERMS, 0, -1):
        change = (small + small @ change) / k
    for _ in range(halvings):
        change = 2 * change + change @ change
    return np.asarray(np.eye(matrices.shape[-1]) + change)


def _checked(
    rates: Array,
    misses: Array,
    listed: Sequence[tuple[int, Quoted]],
    firms: Sequence[str],
    lowest: Array,
) -> Array:
    """The solved base rates, if they match every quote and make no default rate negative.

    The error for a negative rate names the shortest such quote, since the longer ones depend on it.
    """
    least, maturities = lowest[[k for k, _ in listed]], np.array([x.maturity for _, x in listed])
    for place in np.argsort(maturities, kind="stable"):
        k, quote = listed[place]
        what = f"the quote of {shown(firms[k])} for maturity {quote.maturity:g}"
        if rates[place] < least[place] - 1e-12 / quote.maturity and abs(misses).max() < _MATCHED:
            raise EstimationError(
                f"{what} implies a negative default rate"
                + (
                    " once the negative jumps are added"
                    if least[place] > 0
                    else "; the jumps, the shocks and the shorter quotes already cost more"
                )
            )
    if not abs(misses).max() < _MATCHED:
        k, quote = listed[int(np.nan_to_num(abs(misses), nan=np.inf).argmax())]
        raise EstimationError(
            f"no rate reaches the quote of {shown(firms[k])} for maturity {quote.maturity:g}; "
            "spreads are fractions a year"
        )
    return np.asarray(np.where(rates < least + 1e-14 / maturities, least, rates))
