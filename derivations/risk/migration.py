"""The joint migration of ratings in CreditMetrics, under any copula (Roncalli 2001)."""

from collections.abc import Sequence
from functools import cache
from itertools import accumulate, pairwise, product
from math import prod
from typing import Any

import sympy as sp

from markopula.codegen.errors import LimitError, ModelError, warn

from ..copulas.copula import Copula
from ..data.frames import matched, shared_labels
from ..data.ratings import credit_order, rank
from ..models.markov.chain import Chain
from ..symbolic.exact.binding import as_result
from ..symbolic.parsing import Rate, is_list, read_formula, read_rate

# The share by which a published row of probabilities may miss its sum.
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
        For each firm its probabilities, as fractions, percentages or basis points. They run from
        the best rating to default, unless they have the agencies' labels. A rating chain stands
        for the row of the state that it starts from.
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
    scales = [orders[frozenset(shared_labels(x))] for x in given]
    levels = [_levels(*pair, horizon) for pair in zip(given, scales, strict=True)]
    shape = list(map(len, levels))
    if prod(shape) > _MOST_CELLS:
        raise LimitError(f"a joint migration has at most {_MOST_CELLS} combinations of ratings")
    cdf = cache(copula.cdf)

    def mass(*cell: int) -> sp.Expr:
        corners = product(
            *(zip((-1, 1), x[k], strict=True) for x, k in zip(levels, cell, strict=True))
        )
        signed = (zip(*corner, strict=True) for corner in corners)
        return as_result(sp.Add(*(prod(signs) * cdf(*point) for signs, point in signed)))

    masses = [mass(*cell) for cell in product(*map(range, shape))]
    is_pair = len(shape) == 2
    return sp.ImmutableMatrix(*shape, masses) if is_pair else sp.Array(masses, shape)


def _levels(given: Any, labels: Sequence[str], horizon: Rate) -> list[tuple[sp.Expr, sp.Expr]]:
    """The levels between which each rating lies."""
    if isinstance(given, Chain):
        row, order = _of_chain(given, read_rate(horizon, "horizon"))
    else:
        row = _row(matched(given, labels, "probabilities"))
        order = credit_order(labels) or list(range(len(row)))
    edges = accumulate((row[k] for k in reversed(order)), initial=sp.S.Zero)
    spans = dict(zip(reversed(order), pairwise(edges), strict=True))
    return [spans[k] for k in range(len(row))]


def _row(given: Any) -> list[sp.Expr]:
    row = [read_formula(x, "a probability") for x in given] if is_list(given) else []
    if len(row) < 2 or not all(x.is_number and x >= 0 for x in row):
        raise ModelError("a row needs two or more probabilities, none of them negative")
    miss = min(abs(float(sum(row)) / unit - 1) for unit in (1, 100, 10_000))
    if miss > _SLACK:
        raise ModelError(f"a row sums to {float(sum(row)):g}, and not to 1, 100 or 10,000")
    if miss > 1e-12:
        warn(f"a row misses its sum by {miss:.2g}, and is rescaled")
    return [x / sum(row) for x in row]


def _of_chain(chain: Chain, horizon: sp.Expr) -> tuple[list[sp.Expr], list[int]]:
    """The chain's rating probabilities at the horizon, and its states from best to default.

    They are computed in doubles, as a loaded matrix has no more digits.
    """
    process = chain._process
    if chain._free or list(map(len, process.defaulted)) != [1]:
        raise ModelError("a rating chain has one firm, no free parameter, and one state of default")
    ((failed,),) = process.defaulted
    rated = [k for k in range(len(chain.states)) if k != failed]
    labels = [chain.states[k] for k in rated]
    if failed < len(rated) and None in map(rank, labels):
        raise ModelError("a rating chain needs the agencies' labels, or default as its last state")
    if not (horizon.is_number and horizon > 0):
        raise ModelError("horizon must be a positive number")
    matrix = chain.compile("numpy").transition(float(horizon))
    row = sum(float(weight) * matrix[state] for state, weight in process.start.items())
    return _row(row), [*(rated[k] for k in credit_order(labels)), failed]
