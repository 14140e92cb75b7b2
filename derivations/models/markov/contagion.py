"""Chains described by who defaults how fast, and how one default changes the others' rates."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import accumulate
from math import comb
from numbers import Integral
from typing import Any

import numpy as np
import sympy as sp

from markopula.codegen.errors import LimitError, ModelError
from markopula.codegen.progress import track

from ...symbolic.parsing import Rate, read_rate, shown
from . import process
from .any_number import AnyNumber
from .chain import Chain, chain_of
from .generators import checked_rate, read_firm
from .portfolio import Portfolio
from .process import MOST_STATES

MOST_FIRMS, MOST_FIRMS_WITH_NUMBERS = 8, 12
_TOO_MANY = (
    f"a chain has at most {MOST_FIRMS} firms, {MOST_FIRMS_WITH_NUMBERS} if its rates are numbers, "
    f"or {MOST_STATES - 1} that are all alike; leave some out, or use exchangeable()"
)

Group = frozenset[int]


def two_firms(a: Rate, b: Rate, a_after_b: Rate, b_after_a: Rate) -> Chain:
    """Two firms, each of whose rates changes when the other defaults (Stotska 2011, section 3.4).

    The firms are "A" and "B". The states are: no default, A has defaulted, B has, both have.

    Parameters
    ----------
    a, b : number, str or sympy.Expr
        The default rates while both are alive. A name is a positive parameter.
    a_after_b, b_after_a : number, str or sympy.Expr
        Each firm's rate once the other has defaulted.

    Returns
    -------
    Chain

    Examples
    --------
    >>> two_firms("a", "b", "x", "y").generator[0, :]
    Matrix([[-a - b, a, b, 0]])
    """
    given = {"a": a, "b": b, "a_after_b": a_after_b, "b_after_a": b_after_a}
    a, b, x, y = (checked_rate(read_rate(q, name), f"the rate {name}") for name, q in given.items())
    return contagion({"A": a, "B": b}, {"A": {"B": x - a}, "B": {"A": y - b}})


def contagion(
    base: Mapping[str, Rate],
    jumps: Mapping[str, Mapping[str, Rate]] | None = None,
    shocks: Mapping[str, Rate] | None = None,
) -> Chain:
    """Firms whose default rates depend on who has defaulted.

    In state number n, the k-th firm has defaulted if bit k of n is set. More than eight firms that
    are all alike give the chain of `exchangeable`. Up to 12 may differ if the rates are numbers.

    Parameters
    ----------
    base : dict
        Each firm's default rate at the start.
    jumps : dict, optional
        `jumps[firm]["B+C"]` is added to the firm's rate once B and C have both defaulted.
    shocks : dict, optional
        `shocks["A+B"]` is the rate of an event that defaults every survivor of that group.

    Returns
    -------
    Chain

    Examples
    --------
    >>> contagion({"A": 1, "B": 2}, shocks={"A+B": 3}).copula().kendall_tau()
    1/2
    """
    firms = [read_firm(name) for name in _table(base, "base")]
    if not firms:
        raise ModelError("base must give the rate of at least one firm")
    rates = [read_rate(base[firm], f"the base rate of {shown(firm)}") for firm in firms]
    if len(firms) > MOST_FIRMS_WITH_NUMBERS and (len(set(rates)) > 1 or len(firms) >= MOST_STATES):
        raise LimitError(_TOO_MANY)
    numbers = {firm: k for k, firm in enumerate(firms)}
    added: list[dict[Group, sp.Expr]] = [{} for _ in firms]
    for firm, table in _table(jumps, "jumps").items():
        index = _number(firm, numbers, "jumps")
        added[index] = _by_group(table, numbers, f"the jumps of {shown(firm)}")
        if any(index in group for group in added[index]):
            raise ModelError(f"the rate of {shown(firm)} cannot jump on its own default")
    common = _by_group(shocks, numbers, "shocks")
    for group, rate in common.items():
        checked_rate(rate, f"the rate of the shock to {shown(_label(group, firms))}")
    if len(firms) <= MOST_FIRMS:
        return _enumerated(firms, rates, added, common)
    everyone, steps = frozenset(range(len(firms))), [_by_size(x, len(firms) - 1) for x in added]
    if None in steps or len({*steps}) > 1 or len({*rates}) > 1 or common.keys() - {everyone}:
        given = (*rates, *(q for table in (*added, common) for q in table.values()))
        if len(firms) > MOST_FIRMS_WITH_NUMBERS or not all(q.is_number for q in given):
            raise LimitError(_TOO_MANY)
        return _enumerated(firms, rates, added, common)
    by_count = [
        rates[0] + sum(q * comb(m, size) for size, q in steps[0] or ()) for m in range(len(firms))
    ]
    return Portfolio(firms, by_count, common.get(everyone, sp.S.Zero))


def exchangeable(
    names: int | Sequence[str] | sp.Expr,
    base: Rate,
    jump: Rate | Sequence[Rate] = 0,
    shock: Rate = 0,
) -> Chain | AnyNumber:
    """Firms that are all alike, as a chain on the number of defaults.

    Parameters
    ----------
    names : int, sequence of str, or str
        A count gives the names "1", "2", and so on. It may be a symbol, or the name of one.
    base : number, str or sympy.Expr
        Each firm's default rate at the start.
    jump : rate or sequence of rates
        What each default adds to every survivor's rate. A list gives that for the first default,
        the second, and so on.
    shock : number, str or sympy.Expr
        The rate at which all survivors default at once.

    Returns
    -------
    Chain
        With a symbol for the count, it has only `kth_default`, `count_probability` and `subs`, and
        the price of an `nth_to_default`.

    Examples
    --------
    >>> exchangeable(3, base=1, jump=2).generator.diagonal()
    Matrix([[-3, -6, -5, 0]])
    >>> exchangeable("n", "h").kth_default(1).sf("t")
    exp(-h*n*t)
    """
    if isinstance(names, str | sp.Expr) and not (size := read_rate(names, "names")).is_number:
        return AnyNumber(size, *map(read_rate, (base, jump, shock), ("base", "jump", "shock")))
    if np.size(names) >= MOST_STATES or (isinstance(names, Integral) and int(names) >= MOST_STATES):
        raise LimitError(f"a portfolio has at most {MOST_STATES - 1} names")
    listed = map(str, range(1, int(names) + 1)) if isinstance(names, Integral) else names
    firms = (
        list(map(read_firm, listed))
        if isinstance(listed, Iterable) and not isinstance(listed, str)
        else []
    )
    if not firms or len(set(firms)) < len(firms):
        raise ModelError("names must be a positive count, or a list of different names")
    jumps = [jump] * (len(firms) - 1) if np.ndim(jump) == 0 else list(jump)  # type: ignore[arg-type]
    if len(jumps) != len(firms) - 1:
        raise ModelError(
            f"a list of jumps needs {len(firms) - 1} entries, one for each default but the last"
        )
    rates = accumulate((read_rate(q, "a jump") for q in jumps), initial=read_rate(base, "base"))
    return Portfolio(firms, list(rates), read_rate(shock, "shock"))


def _by_size(jumps: Mapping[Group, sp.Expr], others: int) -> frozenset[tuple[int, sp.Expr]] | None:
    """The jump for each size of group, if it is the same for all groups of that size."""
    counts = Counter((len(group), rate) for group, rate in jumps.items() if rate != 0)
    alike = all(count == comb(others, size) for (size, _), count in counts.items())
    return frozenset(counts) if alike else None


def _enumerated(
    firms: Sequence[str],
    base: Sequence[sp.Expr],
    jumps: Sequence[Mapping[Group, sp.Expr]],
    shocks: Mapping[Group, sp.Expr],
) -> Chain:
    count = 2 ** len(firms)
    gone = [frozenset(k for k in range(len(firms)) if state >> k & 1) for state in range(count)]
    numbers = {group: state for state, group in enumerate(gone)}
    rows = []
    for dead in track(gone, "States"):
        label = shown(_label(dead, firms))
        moves = [(numbers[dead | group], q) for group, q in shocks.items() if not group <= dead]
        for k, firm in enumerate(firms):
            if k not in dead:
                rate = sum((q for group, q in jumps[k].items() if group <= dead), base[k])
                what = f"the rate of {shown(firm)}" + f" after the default of {label}" * bool(dead)
                moves.append((numbers[dead | {k}], checked_rate(rate, what)))
        rows.append(process.added(moves))
    sets = (frozenset(n for n, dead in enumerate(gone) if k in dead) for k in range(len(firms)))
    whole = process.Process(tuple(rows), {0: sp.S.One}, tuple(sets))
    labels = [_label(dead, firms) for dead in gone]
    labels[0] = "none" if "none" not in labels else ""
    return chain_of(whole, firms, labels if len(set(labels)) == count else None)


def _label(group: Group, firms: Sequence[str]) -> str:
    return "+".join(firms[k] for k in sorted(group))


def _table(table: Any, what: str) -> Mapping[str, Any]:
    if not isinstance(table, Mapping | None):
        raise ModelError(f"{what} must be a table by firm, not {shown(table)}")
    return table or {}


def _number(firm: object, numbers: Mapping[str, int], what: str) -> int:
    if not isinstance(firm, str) or firm not in numbers:
        raise ModelError(f"unknown firm {shown(firm)} in {what}; every firm needs a base rate")
    return numbers[firm]


def _by_group(table: Any, numbers: Mapping[str, int], what: str) -> dict[Group, sp.Expr]:
    rates: dict[Group, sp.Expr] = {}
    for key, rate in _table(table, what).items():
        whole = key in numbers or not isinstance(key, str)
        names = [key] if whole else [name.strip() for name in key.split("+")]
        group = frozenset(_number(name, numbers, what) for name in names)
        if group in rates or len(group) < len(names):
            raise ModelError(f"{shown(key)} in {what} repeats a firm or an earlier group")
        rates[group] = read_rate(rate, f"{shown(key)} in {what}")
    return rates
