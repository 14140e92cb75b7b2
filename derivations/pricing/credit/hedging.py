"""The jump of a contract's value at each default, and the swaps that offset it (Jeanblanc 2012)."""

from collections.abc import Mapping

import numpy as np
import sympy as sp

from markopula.codegen.arrays import Array
from markopula.codegen.errors import ArgumentError, LimitError, ModelError

from ...models.history import Defaults, read_history
from ...models.model import Outlook
from ...symbolic.balls.evaluation import evaluate
from ...symbolic.formulas import FLOAT_DIGITS
from ...symbolic.parsing import Rate, shown
from ..contract import Contract, read_term
from ..valuer import guarded
from .dynamics import OnDefaults
from .swaps import Swap

# Each swap is priced again after each default.
_MOST_SWAPS = 12
# Jumps in floats have about eight digits, which sets these limits on conditioning and on ties.
_WORST_CONDITION, _SAME_JUMP = 1e6, 1e-9


def jumps(
    contract: Contract, spread: Rate | None = None, *, t: Rate = 0, defaults: Defaults = None
) -> dict[str, sp.Expr]:
    """What the holder gains if a default comes at time t: its payment, and the change in value.

    Parameters
    ----------
    contract : Contract
        A bond or a swap, on a model. The holder of a swap has bought the protection.
    spread : number, str or sympy.Expr, optional
        The coupon of a swap.
    t : number, str or sympy.Expr
    defaults : dict, optional
        The time of each firm that has defaulted by t. The others are alive.

    Returns
    -------
    dict
        By each firm that may default next, such as "A", and by each group, such as "A+B".

    Examples
    --------
    >>> import markopula as mk
    >>> model = mk.two_firms(0.02, 0.03, 0.06, 0.08)
    >>> swap = mk.credit.cds(model, "A", rate=0.03, maturity=5, recovery=0.4, frequency=None)
    >>> round(float(jumps(swap, 0.012, t=1)["B"]), 6)
    0.076013
    """
    own, outlook, now = _outlook(contract, t, defaults)
    found, names = own._jumps(outlook, now, _coupon(own, spread)), own._whole.firms
    return {"+".join(names[k] for k in sorted(firms)): guarded(x) for firms, x in found.items()}


def hedge(
    contract: Swap,
    spread: Rate,
    swaps: Mapping[str, Rate],
    *,
    t: Rate = 0,
    defaults: Defaults = None,
) -> dict[str, sp.Expr]:
    """The single-name protection whose jumps are those of a basket or a tranche.

    With fewer swaps than possible defaults, it has the least squares, weighted by the intensities.

    Parameters
    ----------
    contract : Swap
    spread : number, str or sympy.Expr
        Its coupon.
    swaps : dict
        By firm, the coupon of a `cds` that has the contract's other terms.
    t : number, str or sympy.Expr
    defaults : dict, optional
        The time of each firm that has defaulted by t. The others are alive.

    Returns
    -------
    dict
        The notional of each swap. Sell that much protection to offset bought protection.

    Examples
    --------
    >>> import markopula as mk
    >>> terms = dict(rate=0.03, maturity=5, recovery=0.4, frequency=None)
    >>> basket = mk.credit.nth_to_default(mk.two_firms(0.02, 0.03, 0.06, 0.08), 1, **terms)
    >>> round(float(hedge(basket, 0.03, {"A": 0.012, "B": 0.02}, t=1)["A"]), 6)
    0.868058
    """
    if not isinstance(contract, Swap) or not hasattr(swaps, "items") or not len(swaps):
        raise ArgumentError("give a swap, its coupon, and a dictionary of coupons by firm")
    if len(swaps) > _MOST_SWAPS:
        raise LimitError(f"a hedge has at most {_MOST_SWAPS} swaps")
    _, outlook, now = _outlook(contract, t, defaults)
    pairs = [(contract._single_name(firm), coupon) for firm, coupon in swaps.items()]
    for firm, _ in swaps.items():
        if contract._whole.firms.index(firm) in outlook._defaulted_at_start:
            raise ArgumentError(f"firm {shown(firm)} has defaulted, so its swap hedges nothing")
    rates = outlook._next_defaults()
    columns = (x._jumps(outlook, now, _coupon(x, y)) for x, y in (*pairs, (contract, spread)))
    table = sp.Matrix([[column[firms] for firms in rates] for column in columns]).T
    notionals = _least_squares(table, list(rates.values()))
    return {firm: x for (firm, _), x in zip(swaps.items(), notionals, strict=True)}


def _outlook(
    contract: Contract, t: Rate, defaults: Defaults
) -> tuple[OnDefaults, Outlook, sp.Expr]:
    if not isinstance(contract, OnDefaults):
        raise ArgumentError("give a bond, a cds, an nth_to_default or a tranche")
    history = read_history(contract._whole.firms, t, defaults)
    return contract, contract._whole._seen_from(history), history.now


def _coupon(contract: OnDefaults, spread: Rate | None) -> sp.Expr | None:
    if isinstance(contract, Swap) == (spread is None):
        raise ArgumentError("give a spread for a swap, and none for a bond")
    return None if spread is None else read_term("spread", spread)


def _alike(table: sp.Matrix) -> Array | None:
    """The least-norm exact hedge if distinct rows are too few to fix one, or else None."""
    rows = np.array(table, dtype=np.float64)
    first = [(np.abs(rows - row).max(axis=1) < _SAME_JUMP).argmax() for row in rows]
    kept = rows[sorted(set(first))]
    matrix, goal = kept[:, :-1], kept[:, -1]
    if len(kept) < matrix.shape[1] and np.linalg.cond(matrix) < _WORST_CONDITION:
        return np.asarray(np.linalg.lstsq(matrix, goal)[0])
    return None


def _least_squares(table: sp.Matrix, weights: list[sp.Expr]) -> list[sp.Expr]:
    """The weighted least-squares coefficients by which the other columns match the last."""
    digits, are_numbers = 15 if table.has(sp.Float) else FLOAT_DIGITS, not table.free_symbols
    if are_numbers:
        table = table.applyfunc(lambda x: evaluate(x, 2 * FLOAT_DIGITS, floor=-400))
    matrix, goal = table[:, :-1], table[:, -1]
    if are_numbers and matrix.rows >= matrix.cols and (alike := _alike(table)) is not None:
        return [sp.Float(x) for x in alike]
    if matrix.rows < matrix.cols or (
        are_numbers and not np.linalg.cond(np.array(matrix, dtype=np.float64)) < _WORST_CONDITION
    ):
        raise ModelError("these swaps jump too nearly alike to give one hedge; leave some out")
    if not matrix.is_square:
        weighted = matrix.T * sp.diag(
            *(x.evalf(2 * FLOAT_DIGITS) if are_numbers else x for x in weights)
        )
        matrix, goal = weighted * matrix, weighted * goal
    found = matrix.LUsolve(goal, iszerofunc=lambda x: x == 0)
    return [x.evalf(digits) if are_numbers else x for x in found]
