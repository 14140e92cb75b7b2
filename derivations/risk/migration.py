"""The joint migration of ratings in CreditMetrics, under any copula (Roncalli 2001)."""

from collections.abc import Sequence
from functools import cache
from itertools import accumulate, product
from math import prod
from typing import Any

import sympy as sp

from markopula.codegen.errors import LimitError, ModelError, warn

from ..copulas.base import Copula
from ..data.frames import matched, shared_labels
from ..models.markov.chain import Chain
from ..symbolic.binding import as_result
from ..symbolic.parsing import Rate, is_list, read_formula, read_rate

# How far a published row may miss its sum.
_SLACK = 0.005
_MOST_CELLS = 4096


def joint_migration(
    copula: Copula, rows: Sequence[Sequence[Rate] | Chain], horizon: Rate = 1
) -> sp.Matrix:
    """The probability of each combination of the firms' ratings at the end of a period.

    Parameters
    ----------
    copula : Copula
        Low levels stand for bad ratings.
    rows : sequence
        For each firm its probabilities from the best rating to default, as fractions, percentages
        or basis points. A rating chain stands for the row of the state that it starts from.
    horizon : number
        The length of the period, for a chain.

    Returns
    -------
    sympy.Matrix
        In the order of the rows. For more than two firms it is an array with an axis for each.

    Examples
    --------
    >>> import markopula as mk
    >>> joint_migration(mk.families.clayton(1), [[0.9, 0.1], [0.8, 0.2]])
    Matrix([
    [27/35, 9/70],
    [ 1/35, 1/14]])
    """
    given = matched(rows, getattr(copula, "labels", ()), "rows")
    if not (isinstance(copula, Copula) and is_list(given) and len(given) == copula.dimension):
        raise ModelError("give a copula, and a row of probabilities for each of its variables")
    # Firms may be rated on different scales. Those on one scale share the first one's order.
    orders = {frozenset(x): x for x in map(shared_labels, reversed(given))}
    given = [matched(x, orders[frozenset(shared_labels(x))], "probabilities") for x in given]
    # The level of each rating or a worse one, and then 0.
    levels = [[*accumulate(_row(x, horizon)[::-1], initial=sp.S.Zero)][::-1] for x in given]
    shape = [len(own) - 1 for own in levels]
    if prod(shape) > _MOST_CELLS:
        raise LimitError(f"a joint migration has at most {_MOST_CELLS} combinations of ratings")
    cdf = cache(
        lambda *places: copula.cdf(*(own[k] for own, k in zip(levels, places, strict=True)))
    )

    def mass(*cell: int) -> sp.Expr:
        corners = product(*((k, k + 1) for k in cell))
        return as_result(sp.Add(*((-1) ** (sum(x) - sum(cell)) * cdf(*x) for x in corners)))

    masses = [mass(*cell) for cell in product(*map(range, shape))]
    is_pair = len(shape) == 2
    return sp.ImmutableMatrix(*shape, masses) if is_pair else sp.Array(masses, shape)


def _row(given: Any, horizon: Rate) -> list[sp.Expr]:
    if isinstance(given, Chain):
        return _of_chain(given, read_rate(horizon, "horizon"))
    row = [read_formula(x, "a probability") for x in given] if is_list(given) else []
    if len(row) < 2 or not all(x.is_number and x >= 0 for x in row):
        raise ModelError("a row needs two or more probabilities, none of them negative")
    miss = min(abs(float(sum(row)) / unit - 1) for unit in (1, 100, 10_000))
    if miss > _SLACK:
        raise ModelError(f"a row sums to {float(sum(row)):g}, and not to 1, 100 or 10,000")
    if miss > 1e-12:
        warn(f"a row misses its sum by {miss:.2g}, and is rescaled")
    return [x / sum(row) for x in row]


def _of_chain(chain: Chain, horizon: sp.Expr) -> list[sp.Expr]:
    """With the digits of doubles, as a loaded matrix has no more."""
    process = chain.process
    if chain.free or list(process.defaulted) != [{len(chain.states) - 1}]:
        raise ModelError(
            "a rating chain has one firm, no free parameter, and default as its last state"
        )
    if not (horizon.is_number and horizon > 0):
        raise ModelError("horizon must be a positive number")
    matrix = chain.compile("numpy").transition(float(horizon))
    row = sum(float(weight) * matrix[state] for state, weight in process.start.items())
    return _row(row, horizon)
