"""A joint law has one formula for each order of the firms' times."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cmp_to_key
from itertools import combinations, pairwise, permutations

import networkx as nx
import sympy as sp

from markopula.codegen.errors import LimitError

from .algebra.exponential import Instant
from .algebra.normal_forms import tidy
from .balls.evaluation import holds
from .let import Substitution

MOST_FIRMS = 4
Order = tuple[int, ...]


def by_regions(
    instants: Sequence[Instant],
    in_order: Callable[[Sequence[int]], sp.Expr],
    ties: Sequence[int],
    point: Mapping[sp.Expr, sp.Expr],
) -> sp.Expr:
    """The formula over all orders. Equal times are taken in the order of `ties`.

    With more than two firms, only one region is derived if the values in `point` decide which.
    """
    substitute, times = Substitution(point), sp.Tuple(*(instant.time for instant in instants))
    if len(instants) > 2 and not substitute.free_symbols(times):

        def compare(a: int, b: int) -> int:
            before, after = (
                holds(_no_later(instants[i], instants[j]), point) for i, j in ((a, b), (b, a))
            )
            return after - before

        return in_order(sorted(ties, key=cmp_to_key(compare)))
    if len(instants) > MOST_FIRMS:
        raise LimitError(
            f"a joint formula has a region for each order of the times, and is limited to "
            f"{MOST_FIRMS} firms; give numbers for the arguments, or use compile()"
        )
    orders: dict[sp.Expr, list[Order]] = {}
    for order in permutations(ties):
        orders.setdefault(in_order(order), []).append(order)

    def condition(links: Iterable[Order]) -> sp.Basic:
        return sp.And(*(_no_later(instants[a], instants[b]) for a, b in links))

    cases = [(value, sp.Or(*map(condition, _described(own)))) for value, own in orders.items()]
    return sp.Piecewise(*cases[:-1], (cases[-1][0], True))


def _described(orders: Sequence[Order]) -> list[list[Order]]:
    """The conditions that single out these orders, each as a list of (earlier, later) pairs.

    There is one list if the pairs that the orders share are enough, and else one for each order.
    """
    shared = nx.DiGraph(set.intersection(*(set(combinations(order, 2)) for order in orders)))
    shared.add_nodes_from(orders[0])
    if len(list(nx.all_topological_sorts(shared))) == len(orders):
        return [sorted(nx.transitive_reduction(shared).edges)]
    return [list(pairwise(order)) for order in orders]


def _no_later(first: Instant, second: Instant) -> sp.Basic:
    """The condition `first <= second`, in levels of a shared law or in powers where possible."""
    if first.law is not None and first.law == second.law:
        is_falling = first.rank.could_extract_minus_sign()
        return sp.Ge(-first.rank, -second.rank) if is_falling else sp.Le(first.rank, second.rank)
    if first.powers and second.powers:
        ((x, g),), ((y, h),) = first.powers, second.powers
        ratio = tidy(h / g)
        if ratio.is_Rational and max(ratio.p, ratio.q) <= 12:
            return sp.Ge(x**ratio.p, y**ratio.q)
    return sp.Le(first.time, second.time)
