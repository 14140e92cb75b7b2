"""Expected totals up to absorption, which are rational in the rates of any chain.

Kendall's tau and Spearman's rho are such totals for two and three independent copies of a chain,
so they need no inverse of a margin, and no division by a difference of rates.
"""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from itertools import product
from math import prod
from typing import Any, TypeVar

import flint
import networkx as nx
import sympy as sp

from markopula.codegen.errors import LimitError
from markopula.codegen.progress import track

from ...laws.status import Status
from ...symbolic.algebra.long_numbers import as_rational
from ...symbolic.algebra.normal_forms import tidy
from ...symbolic.algebra.shortening import as_short_fraction
from .process import Process, classes

State = TypeVar("State", bound=Hashable)
# A state's equation: its exit rate, its reward per unit of time, and its weighted next states.
Step = tuple[Any, Any, Sequence[tuple[State, Any]]]

MOST_STATES = {"numbers": 150_000, "symbols": 300}
LARGEST_CLASS = {"numbers": 600, "symbols": 8}
_MOST_TO_SHORTEN = 40
# On longer paths the fractions grow to tens of thousands of digits.
_MOST_JUMPS = 80
# For each measure, the firms that each further copy of the chain races (see `_concordance`).
_RIVALS: dict[str, list[tuple[int, ...]]] = {"kendall_tau": [(0, 1)], "spearman_rho": [(0,), (1,)]}


class _Arithmetic:
    """Exact arithmetic for a chain: FLINT fractions if all rates are rational, or else SymPy."""

    def __init__(self, process: Process) -> None:
        values = (x for weights in (*process.jumps, process.start) for x in weights.values())
        self.kind = "numbers" if all(x.is_Rational for x in values) else "symbols"

    def __call__(self, value: sp.Expr) -> Any:
        return flint.fmpq(value.p, value.q) if self.kind == "numbers" else value

    def solve(self, matrix: list[list[Any]], right: list[Any]) -> list[Any]:
        if len(right) == 1:
            return [right[0] / matrix[0][0]]
        if self.kind == "numbers":
            return list(
                flint.fmpq_mat(matrix).solve(flint.fmpq_mat(len(right), 1, right)).entries()
            )
        # The matrix is diagonally dominant, so no pivot vanishes.
        return list(sp.Matrix(matrix).LUsolve(sp.Matrix(right), iszerofunc=lambda _: False))

    def check(self, states: int, largest_class: int) -> None:
        for count, limits in ((states, MOST_STATES), (largest_class, LARGEST_CLASS)):
            if count > limits[self.kind]:
                advice = "give the rates numbers" if self.kind == "symbols" else "sample the copula"
                raise LimitError(
                    f"the exact value needs {count} equations at once, and the limit is "
                    f"{limits[self.kind]} with rates in {self.kind}; {advice}"
                )

    def expected_total(
        self, start: Mapping[State, Any], step: Callable[[State], Step[State]]
    ) -> sp.Expr:
        """Solve `exit V(x) = reward + sum(weight V(y))` backwards, and average V over the start."""
        numbers = {state: index for index, state in enumerate(start)}
        queue, equations = list(start), []
        for state in queue:
            leaving, reward, moves = step(state)
            for following, _ in moves:
                if following not in numbers:
                    numbers[following] = len(queue)
                    queue.append(following)
            equations.append((leaving, reward, [(numbers[y], weight) for y, weight in moves]))
        graph = nx.DiGraph({i: [j for j, _ in moves] for i, (*_, moves) in enumerate(equations)})
        zero = self(sp.S.Zero)
        values: dict[int, Any] = {}
        for block in track(classes(graph)[::-1], "Solving for an exact expectation"):
            position = {i: k for k, i in enumerate(block)}
            matrix, right = [[zero] * len(block) for _ in block], []
            for row, i in zip(matrix, block, strict=True):
                row[position[i]], known, onward = equations[i]
                for j, weight in onward:
                    if j in position:
                        row[position[j]] -= weight
                    else:
                        known += weight * values[j]
                right.append(known)
            values.update(zip(block, self.solve(matrix, right), strict=True))
        total = sum((weight * values[numbers[state]] for state, weight in start.items()), zero)
        if self.kind == "numbers":
            return as_rational(total)
        # As it stands, the total is a sum over paths, which may well be shorter than one fraction.
        return as_short_fraction(total) if len(equations) <= _MOST_TO_SHORTEN else tidy(total)


def _accumulated(
    process: Process, states: Iterable[int], rewards: Mapping[int, sp.Expr]
) -> sp.Expr:
    """The expected integral of `rewards` until the process leaves `states`, as it surely does."""
    number, inside = _Arithmetic(process), set(states)
    number.check(0, _largest_class(process, inside))

    def step(i: int) -> Step[int]:
        moves = [(j, number(q)) for j, q in process.jumps[i].items() if j in inside]
        return number(process.exits[i]), number(rewards.get(i, sp.S.Zero)), moves

    start = {i: number(weight) for i, weight in process.start.items() if i in inside}
    return number.expected_total(start, step)


def _largest_class(process: Process, states: Iterable[int]) -> int:
    inside = set(states)
    return max((len(block) for block in process.blocks if block[0] in inside), default=0)


def mean_default_time(process: Process) -> sp.Expr:
    return _accumulated(process, process.alive(0), process.row_sums(0, Status.ALIVE))


def mean_product(process: Process, firms: tuple[int, int]) -> sp.Expr:
    """The expected product of two firms' default times, or of one firm's with itself.

    While both are alive, the product grows at the sum of their remaining times. So an unknown is a
    state of the chain with the firms that must be alive, and its reward is the value of the same
    state with one firm.
    """
    number, alive = _Arithmetic(process), {k: set(process.alive(k)) for k in firms}
    number.check(0, max(_largest_class(process, states) for states in alive.values()))

    def step(state: tuple[Any, ...]) -> Step[tuple[Any, ...]]:
        i, *waiting = state
        onward = (x for x in process.jumps[i].items() if all(x[0] in alive[k] for k in waiting))
        moves = [((j, *waiting), number(q)) for j, q in onward]
        moves += [((i, k), number(sp.S.One)) for k in waiting if len(waiting) == 2]
        return number(process.exits[i]), number(sp.S(2 - len(waiting))), moves

    start = (x for x in process.start.items() if all(x[0] in alive[k] for k in firms))
    return number.expected_total({(i, *firms): number(weight) for i, weight in start}, step)


def later_default(process: Process) -> sp.Expr:
    """The probability that the first firm defaults at some time after the start."""
    hopeful = process.leading_to(process.defaulted[0]) - process.defaulted[0]
    return _accumulated(process, hopeful, process.row_sums(0, Status.DEFAULTS_NOW))


def atoms(process: Process) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
    """The probabilities that the first firm defaults at the start, ever, and never."""
    at_start = tidy(sp.Add(*(p for i, p in process.start.items() if i in process.defaulted[0])))
    ever = sp.S.One if process.surely_defaults(0) else tidy(at_start + later_default(process))
    return at_start, ever, tidy(1 - ever)


def simultaneous_default(process: Process) -> sp.Expr:
    """The probability that all the firms default at one instant after the start."""
    return later_default(process.together())


def kendall_tau(pair: Process) -> sp.Expr:
    """`E[sign(X - X') sign(Y - Y')]` for independent copies (X, Y) and (X', Y')."""
    return _concordance(pair, _RIVALS["kendall_tau"])


def spearman_rho(pair: Process) -> sp.Expr:
    """`3 E[sign(X - X') sign(Y - Y'')]`, where X' and Y'' come from two more copies."""
    return _concordance(pair, _RIVALS["spearman_rho"], scale=3)


def is_long(pair: Process, measure: str) -> bool:
    """Whether the exact tau or rho of a chain with numbers for rates is out of reach."""
    if pair.is_vast or (pair.is_acyclic and pair.depth > _MOST_JUMPS):
        return True
    copies = [pair, *(pair.about(x) if len(x) == 1 else pair for x in _RIVALS[measure])]
    running = [{*x.states}.difference(*x.defaulted) for x in copies]
    count, largest = prod(map(len, running)), prod(map(_largest_class, copies, running))
    kind = _Arithmetic(pair).kind
    return count > MOST_STATES[kind] or largest > LARGEST_CLASS[kind]


def _concordance(pair: Process, rivals: Sequence[tuple[int, ...]], scale: int = 1) -> sp.Expr:
    """`scale` times the expected product of two signs, each from a firm's race with a rival copy.

    A state lists the races still open, and the state of each copy that is in one. A race ends when
    the firm defaults in either copy, with the sign +1 for the pair's own and -1 for the rival.
    """
    number, runs_in = _Arithmetic(pair), [(0, 1), *rivals]
    copies = [pair, *(pair.about(firms) if len(firms) == 1 else pair for firms in rivals)]
    lost = [
        [
            frozenset(f for f, dead in zip(firms, copy.defaulted, strict=True) if i in dead)
            for i in copy.states
        ]
        for copy, firms in zip(copies, runs_in, strict=True)
    ]
    running = [[i for i, firms in enumerate(losses) if not firms] for losses in lost]
    sizes = map(_largest_class, copies, running)
    number.check(prod(map(len, running)), prod(sizes))
    jumps = [[{j: number(q) for j, q in row.items()} for row in copy.jumps] for copy in copies]
    zero = number(sp.S.Zero)

    def step(state: tuple[Any, ...]) -> Step[tuple[Any, ...]]:
        races, *places = state
        leaving, reward, moves = zero, zero, []
        for copy, i in enumerate(places):
            for j, rate in jumps[copy][i].items() if i is not None else ():
                ended = races & lost[copy][j]
                left, weight = races - ended, -rate if copy and len(ended) == 1 else rate
                leaving += rate
                if not left:
                    reward += weight
                    continue
                moved = [*places[:copy], j, *places[copy + 1 :]]
                kept = [k if left.intersection(runs_in[c]) else None for c, k in enumerate(moved)]
                moves.append(((left, *kept), weight))
        return leaving, reward, moves

    start = {
        (frozenset((0, 1)), *places): scale
        * prod(number(c.start[i]) for c, i in zip(copies, places, strict=True))
        for places in product(*(copy.start for copy in copies))
    }
    return number.expected_total(start, step)
