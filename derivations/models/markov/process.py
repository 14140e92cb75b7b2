"""A chain stripped to what its laws depend on: rates, a start, and who has defaulted where."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from operator import eq
from typing import Any, TypeAlias

import networkx as nx
import numpy as np
import sympy as sp

from markopula.codegen.arrays import Array
from markopula.codegen.errors import LimitError
from markopula.codegen.storing import stored

from ...laws.status import Status
from ...symbolic.algebra.normal_forms import tidy
from ...symbolic.parsing import one_for_each_name

# A sparse vector over the states.
Weights: TypeAlias = Mapping[int, sp.Expr]
# The most states of a generator that a user gives as a matrix, and of one that is stored densely.
MOST_STATES, MOST_DENSE_STATES = 256, 1024


@stored
@dataclass(frozen=True, eq=False)
class Process:
    """A chain with the rate `jumps[i][j]` from i to j. Firm k is in default in `defaulted[k]`."""

    jumps: tuple[Weights, ...]
    start: Weights
    defaulted: tuple[frozenset[int], ...]

    def __post_init__(self) -> None:
        """Merge symbols of the same name, as a string in one rate may mean a symbol in another."""
        rates = (x for weights in (*self.jumps, self.start) for x in weights.values())
        if change := one_for_each_name(*{x for x in rates if not x.is_Number}):
            *jumps, start = (
                {j: y for j, x in weights.items() if (y := tidy(x.xreplace(change))) != 0}
                for weights in (*self.jumps, self.start)
            )
            vars(self).update(jumps=tuple(jumps), start=start)

    def __getstate__(self) -> dict[str, Any]:
        return {x.name: getattr(self, x.name) for x in fields(self)}

    @property
    def states(self) -> range:
        return range(len(self.jumps))

    @cached_property
    def exits(self) -> tuple[sp.Expr, ...]:
        return tuple(tidy(sp.Add(*row.values())) for row in self.jumps)

    @cached_property
    def generator(self) -> sp.ImmutableMatrix:
        if self.is_sparse:
            raise LimitError(
                f"a chain of more than {MOST_DENSE_STATES} states has no matrices or formulas in "
                "symbols; use numbers, or compile()"
            )
        entries = self.edges | {(i, i): -rate for i, rate in enumerate(self.exits)}
        return sp.ImmutableMatrix(sp.SparseMatrix(len(self.jumps), len(self.jumps), entries))

    @cached_property
    def parameters(self) -> tuple[sp.Symbol, ...]:
        values = (x for weights in (*self.jumps, self.start) for x in weights.values())
        return tuple(sorted(set().union(*(x.free_symbols for x in values)), key=str))

    @cached_property
    def graph(self) -> nx.DiGraph:
        return nx.DiGraph({i: list(row) for i, row in enumerate(self.jumps)})

    @cached_property
    def blocks(self) -> list[list[int]]:
        """The classes of states that reach each other, each before the classes it leads to."""
        return classes(self.graph)

    @property
    def is_acyclic(self) -> bool:
        return len(self.blocks) == len(self.jumps)

    @cached_property
    def is_vast(self) -> bool:
        """Whether its sums of exponentials would be far too long, as for nine unequal firms.

        Exchangeable names may have more states, but only one exit rate for each count.
        """
        if len(self.jumps) <= MOST_STATES:
            return False
        return self.is_sparse or not self.is_acyclic or len(set(self.exits)) > self.depth + 1

    @property
    def is_sparse(self) -> bool:
        """Whether the chain is so large that even doubles need sparse matrices."""
        return len(self.jumps) > MOST_DENSE_STATES

    def refuse_if_vast(self, lacking: str) -> None:
        """Raise a `LimitError` if the chain `is_vast`, saying that it "has no" `lacking`."""
        if self.is_vast:
            kind = "eight unequal firms" if self.is_acyclic else f"{MOST_STATES} states in regimes"
            raise LimitError(f"a chain of more than {kind} has no {lacking}")

    def require_reference(self) -> None:
        self.refuse_if_vast("reference in mpmath, and cannot be verified")

    @property
    def has_joint_defaults(self) -> bool:
        edges = self.graph.edges
        return any(
            sum(j in dead and i not in dead for dead in self.defaulted) > 1 for i, j in edges
        )

    @cached_property
    def is_exchangeable(self) -> bool:
        """Whether any renaming of the firms gives the same chain, up to the order of its states."""

        def labelled(firms: Sequence[int]) -> nx.DiGraph:
            graph = nx.DiGraph()
            for i in self.states:
                graph.add_node(i, own=(self.start.get(i), *(i in self.defaulted[k] for k in firms)))
                graph.add_edges_from((i, j, {"rate": q}) for j, q in self.jumps[i].items())
            return graph

        first, second, *rest = firms = range(len(self.defaulted))
        renamings = (second, first, *rest), (second, *rest, first)
        return all(nx.is_isomorphic(labelled(firms), labelled(x), eq, eq) for x in renamings)

    @cached_property
    def depth(self) -> int:
        """A bound on the jumps of a path that visits no state twice, exact without cycles."""
        return nx.dag_longest_path_length(self.graph) if self.is_acyclic else len(self.jumps) - 1

    @property
    def counts(self) -> list[int]:
        """The number of defaults in each state."""
        return [sum(i in dead for dead in self.defaulted) for i in self.states]

    @cached_property
    def edges(self) -> dict[tuple[int, int], sp.Expr]:
        return {(i, j): rate for i, row in enumerate(self.jumps) for j, rate in row.items()}

    def in_doubles(self) -> tuple[Array, tuple[Array, ...]]:
        """The rates off the diagonal, which must be numbers, and their rows and columns."""
        places = np.array(list(self.edges), dtype=int).reshape(-1, 2)
        return np.array(list(map(float, self.edges.values()))), tuple(places.T)

    def surely_defaults(self, firm: int) -> bool:
        """Whether a default can follow every state."""
        return len(self.leading_to(self.defaulted[firm])) == len(self.jumps)

    def is_proper(self, firm: int) -> bool:
        """Whether the firm is alive at the start, and sure to default."""
        return not self.defaulted[firm] & self.start.keys() and self.surely_defaults(firm)

    def leading_to(self, targets: Iterable[int]) -> set[int]:
        layers = nx.bfs_layers(self.graph.reverse(copy=False), list(targets))
        return {state for layer in layers for state in layer}

    def reachable(self, sources: Iterable[int]) -> set[int]:
        return {state for layer in nx.bfs_layers(self.graph, list(sources)) for state in layer}

    def absorbed(self, weights: Weights) -> Weights:
        """The weights of the absorbing states at infinity, starting from these weights."""
        ends = [i for i, row in enumerate(self.jumps) if not row]
        if len(ends) == 1 and len(self.leading_to(ends)) == len(self.jumps):
            return {ends[0]: sp.Add(*weights.values())}
        if not self.is_acyclic:
            self.refuse_if_vast(
                "exact law at an infinite time, unless every firm is sure to default"
            )
        found = dict(weights)
        for (i,) in self.blocks:
            weight = found.pop(i, 0) if self.jumps[i] else 0
            for j, rate in self.jumps[i].items():
                found[j] = found.get(j, 0) + weight * rate / self.exits[i]
        return found

    def alive(self, firm: int) -> list[int]:
        return [state for state in self.states if state not in self.defaulted[firm]]

    def status_matrix(self, firm: int, status: Status) -> dict[int, Weights]:
        """The status as a sparse matrix, by rows. Laws are products of these and transitions."""
        dead = self.defaulted[firm]
        if status is not Status.DEFAULTS_NOW:
            return {
                i: {i: sp.S.One} for i in self.states if (i in dead) == (status is Status.DEFAULTED)
            }
        rows = {i: {j: q for j, q in self.jumps[i].items() if j in dead} for i in self.alive(firm)}
        return {i: row for i, row in rows.items() if row}

    def columns(self, firm: int, status: Status) -> dict[int, dict[int, sp.Expr]]:
        """The `status_matrix`, by columns."""
        columns: dict[int, dict[int, sp.Expr]] = {}
        for i, row in self.status_matrix(firm, status).items():
            for j, weight in row.items():
                columns.setdefault(j, {})[i] = weight
        return columns

    def row_sums(self, firm: int, status: Status) -> Weights:
        return {i: sp.Add(*row.values()) for i, row in self.status_matrix(firm, status).items()}

    def first_default(self, firm: int) -> tuple[int, dict[int, sp.Expr]]:
        """The fewest jumps to the firm's default, and the weight of such paths by their end."""
        dead, front, count = self.defaulted[firm], dict(self.start), 0
        while front and not dead & front.keys() and count < len(self.jumps):
            front = added((j, w * q) for i, w in front.items() for j, q in self.jumps[i].items())
            count += 1
        return count, {state: weight for state, weight in front.items() if state in dead}

    def together(self) -> Process:
        """The chain with one firm, which defaults if and when all of these do at once."""
        anyone, joint = frozenset().union(*self.defaulted), len(self.jumps)
        everyone = anyone.intersection(*self.defaulted)
        rows = [
            {} if i in anyone else added((joint if j in everyone else j, q) for j, q in row.items())
            for i, row in enumerate(self.jumps)
        ]
        return Process((*rows, {}), self.start, (frozenset([joint]),)).about([0])

    def about(self, firms: Sequence[int]) -> Process:
        """The smallest chain, by ordinary lumping, that gives these firms the same joint law."""
        states = sorted(self.reachable(self.start))
        groups = _numbered({i: tuple(i in self.defaulted[k] for k in firms) for i in states})

        def leaving(i: int) -> dict[int, sp.Expr]:
            moves = ((groups[j], q) for j, q in self.jumps[i].items() if groups[j] != groups[i])
            return added(moves)

        while True:
            rows = {i: leaving(i) for i in states}
            finer = _numbered({i: (groups[i], frozenset(rows[i].items())) for i in states})
            if finer == groups:
                break
            groups = finer
        return Process(
            tuple({groups[i]: rows[i] for i in states}.values()),
            added((groups[i], weight) for i, weight in self.start.items()),
            tuple(frozenset(groups[i] for i in states if i in self.defaulted[k]) for k in firms),
        )


def classes(graph: nx.DiGraph) -> list[list[int]]:
    """The strongly connected components of a graph, in topological order."""
    # Tarjan's algorithm finishes a component only after all that it leads to.
    return [sorted(part) for part in nx.strongly_connected_components(graph)][::-1]


def added(terms: Iterable[tuple[int, sp.Expr]]) -> dict[int, sp.Expr]:
    """The terms summed by their index, without zeros."""
    grouped: dict[int, list[sp.Expr]] = {}
    for index, term in terms:
        grouped.setdefault(index, []).append(term if isinstance(term, sp.Basic) else sp.S(term))
    sums = {index: tidy(sum(rest, first)) for index, (first, *rest) in sorted(grouped.items())}
    return {index: value for index, value in sums.items() if value is not sp.S.Zero}


def _numbered(keys: Mapping[int, Hashable]) -> dict[int, int]:
    numbers: dict[Hashable, int] = {}
    return {state: numbers.setdefault(key, len(numbers)) for state, key in keys.items()}
