"""The program form: what a generated module computes, in no language yet.

A `Routine` maps arrays of points to arrays of results, point by point. It may call other
routines, refine a root with one, or call the run-time library. A `Function` is what users call:
it checks its arguments and hands them to one routine inside the domain and another on its edge.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum
from functools import cached_property

from .graph import ONE, Node, make, named, select, variable, walk
from .runtime import STACKED, Assumed

CALLS = frozenset({"call", "library"})
# The most entries in the generators of a stack of chains.
_MOST_STACKED = 2**16


class Kind(Enum):
    """How a call uses a routine's outputs."""

    # The outputs are the results.
    PLAIN = "plain"
    # The outputs are the next values of the first inputs, then whether to go on. It seeks a root.
    ROOT = "root"
    # The outputs are as for a root, but the steps sum a series or a continued fraction.
    SERIES = "series"
    # The output is integrated over the first input, from 0 to infinity. The caller's first argument
    # says where the integral is wanted.
    INTEGRAL = "integral"


@dataclass(frozen=True)
class Routine:
    """A graph from inputs to outputs, printed as one function. Equal routines are printed once.

    `also_reads` lists parameters that it is given whether or not it uses them. One that
    `is_precise` runs on numbers that are wider than doubles. One that is `in_doubles` is accurate
    as it is, and stays so when a precise routine calls it. An integrand that `is_bell` dies away
    fast towards 0 too, so that a quicker rule is worth a try.
    """

    name: str
    summary: str
    inputs: tuple[Node, ...]
    outputs: tuple[Node, ...]
    kind: Kind = Kind.PLAIN
    also_reads: tuple[str, ...] = ()
    is_precise: bool = False
    in_doubles: bool = False
    is_bell: bool = False

    @property
    def iterated(self) -> bool:
        return self.kind in (Kind.ROOT, Kind.SERIES)

    @property
    def most_steps(self) -> int:
        """The limit on a precise routine's steps. A series needs more of them than a search."""
        return 200 if self.kind is Kind.ROOT else 6000

    @property
    def makes_object(self) -> bool:
        """Whether it only sets up something for the library, such as a chain."""
        return not self.inputs and self.outputs[0].op == "library"

    @property
    def is_opaque(self) -> bool:
        """Whether it is always called as it is, with no error bound and in doubles."""
        return self.in_doubles or self.makes_object

    def __call__(self, *arguments: Node) -> tuple[Node, ...]:
        """The nodes of a call's results. Any arguments beyond the inputs replace the parameters."""
        return unpack(make("call", *arguments, data=self), len(self.outputs))

    @cached_property
    def nodes(self) -> list[Node]:
        return walk(self.outputs, set(self.inputs))

    @cached_property
    def callees(self) -> list[Routine]:
        inner = (node for node in self.nodes if node not in set(self.inputs))
        return [node.data for node in inner if node.op == "call"]

    @cached_property
    def parameters(self) -> tuple[str, ...]:
        """The parameters it reads, itself or through calls. They follow the inputs."""
        own = {node.data for node in self.nodes if node.op == "parameter"}
        return tuple(
            sorted(own.union(self.also_reads, *(callee.parameters for callee in self.callees)))
        )


def unpack(call: Node, count: int) -> tuple[Node, ...]:
    if count == 1:
        return (call,)
    return tuple(make("item", call, data=(index, count)) for index in range(count))


def refine(
    name: str,
    summary: str,
    *,
    state: Mapping[Node, tuple[Node, Node]],
    given: Mapping[Node, Node],
    unsettled: Node,
    kind: Kind = Kind.ROOT,
    in_doubles: bool = False,
) -> tuple[Node, ...]:
    """Repeat a step at each point until `unsettled` is false there, and return the state.

    `state` maps each changing variable to its first value and its next one. `given` maps the
    step's other variables to their values. A settled point stays as it is, so that no result
    depends on the points evaluated with it.
    """
    following = [new for _, new in state.values()]
    step = Routine(
        name, summary, (*state, *given), (*following, unsettled), kind, in_doubles=in_doubles
    )
    seeds = [named(old.data, seed) for old, (seed, _) in state.items()]
    seeds += [x if x.op in (*CALLS, "item") else named(old.data, x) for old, x in given.items()]
    return unpack(make("call", *seeds, data=step), len(state))


def integral(
    name: str,
    integrand: Callable[..., Node],
    *given: Node,
    wanted: Node = ONE,
    is_bell: bool = False,
) -> Node:
    """The integral from 0 to infinity of `integrand(d, *given)`, or 0 where it is not wanted.

    The integrand is not negative, and falls at least as fast as `exp(-d)` in the end.
    """
    inputs = (variable("distance"), *(variable(f"given{k + 1}") for k in range(len(given))))
    outputs = (integrand(*inputs),)
    routine = Routine(name, "An integrand.", inputs, outputs, Kind.INTEGRAL, is_bell=is_bell)
    return routine(select(wanted, 1, 0), *given)[0]


def library(
    function: Callable[..., object], *arguments: Node, results: int = 1
) -> tuple[Node, ...]:
    """Call a function of `markopula.codegen.runtime`, which the module then carries with it."""
    return unpack(make("library", *arguments, data=function.__name__), results)


def literal(value: Hashable) -> Node:
    """Whole numbers, text and nested tuples of them, as an argument for the library."""
    return make("literal", data=value)


def table(entries: Iterable[Node]) -> Node:
    """A tuple of values that depend on the parameters alone, as an argument for the library."""
    return make("table", *entries)


class Domain(Enum):
    """The range of a function's arguments, by its name in the run-time library."""

    PROBABILITY = "_PROBABILITY"
    # Probabilities below 1e-8 go to the edge routine, in double-double. In exp(-230) the rounding
    # of the exponent alone would use up a quarter of the accuracy contract.
    DEEP_PROBABILITY = "_DEEP_PROBABILITY"
    TIME = "_TIME"
    # Times below 1e-8 go to the edge routine, for the same reason.
    DEEP_TIME = "_DEEP_TIME"
    REAL = "_REAL"
    # The input is a time, and the output an array for each.
    TABLE = "_SPAN"
    # The inputs are the columns of an array of probabilities, and the outputs those of another.
    ROWS = "rows"
    # The inputs are a count and a random generator, and the outputs the columns of a sample.
    SAMPLE = "sample"
    # There are no inputs, and the outputs are one number or the rows of a square matrix.
    NONE = "measure"

    @property
    def is_pointwise(self) -> bool:
        """Whether a function gives one number for each point."""
        return self not in (Domain.TABLE, Domain.ROWS, Domain.SAMPLE, Domain.NONE)

    @property
    def is_deep(self) -> bool:
        return self in (Domain.DEEP_PROBABILITY, Domain.DEEP_TIME)


@dataclass(frozen=True)
class Function:
    """A public function of the module.

    `interior` sees only points strictly inside the domain. `boundary` sees the others, NaN aside.
    If there is a `precise` routine, the function is checked: the interior gives NaN where its error
    may be too large, that routine takes those points, and the boundary is checked as well.
    """

    name: str
    summary: str
    domain: Domain
    interior: Routine
    boundary: Routine | None = None
    precise: Routine | None = None
    # An error is relative to the larger of the value and this.
    floor: float = 0
    # The shape of each array, for `Domain.TABLE` and for a gradient.
    shape: tuple[int, ...] = ()
    # The routine that makes the arrays from the interior's results, for `Domain.TABLE`.
    to_array: Routine | None = None
    # The name of the array argument, for `Domain.ROWS`.
    argument: str = ""
    # The range of each argument, if any is narrower than the domain. Outside it the result is NaN.
    ranges: tuple[Assumed, ...] = ()
    # The variables of a gradient, which has a result for each. Its routines take the edges too.
    keys: tuple[str, ...] = ()

    @property
    def is_gradient(self) -> bool:
        return bool(self.keys)

    @property
    def inputs(self) -> tuple[Node, ...]:
        return self.interior.inputs

    @property
    def has_record(self) -> bool:
        """Whether the run-time library knows it by a `_Function`."""
        return self.domain.is_pointwise or self.is_gradient

    @property
    def routines(self) -> list[Routine]:
        return [x for x in (self.interior, self.precise, self.boundary, self.to_array) if x]

    def steps(self, routine: Routine) -> int:
        """How often a routine's precision may rise: less often for an integral, which is slow."""
        if self.is_gradient and routine is self.precise:
            # The next routine goes on from there, and can also take a limit.
            return 1
        return 2 if any(x.kind is Kind.INTEGRAL for x in reachable([self.interior])) else 4

    @property
    def edge(self) -> Routine:
        """The routine for points on the edge of the domain."""
        return self.boundary or self.precise or self.interior

    @property
    def retry(self) -> Routine | None:
        """The routine, if any, for inner points where doubles fail. A precise edge one will do."""
        return self.precise or (self.edge if self.edge.is_precise else None)

    @property
    def stacks(self) -> int:
        """The most points at once at which its tables may differ, or 0 if they must be shared."""
        routines = reachable(x for x in (self.interior, self.to_array) if x)
        calls = [node for x in routines for node in x.nodes if node.op == "library"]
        chains = [x for x in calls if x.data == STACKED[0]]
        # A table of corrections asks for more digits than a stack has.
        if self.precise or not chains or any(x.data not in STACKED for x in calls):
            return 0
        if any(x.args[2].args for x in chains):
            return 0
        return _MOST_STACKED // max(len(x.args[3].args) for x in chains) ** 2

    @property
    def may_fail(self) -> bool:
        """Whether the interior is checked, seeks a root or an integral, or calls the library."""
        return bool(self.precise) or any(
            routine.kind in (Kind.ROOT, Kind.INTEGRAL)
            or any(x.op == "library" for x in routine.nodes)
            for routine in reachable([self.interior])
        )


@dataclass(frozen=True)
class Paired:
    """A function of rows of two columns. It keeps the first, and `second` gives the other."""

    name: str
    summary: str
    argument: str
    second: str


@dataclass(frozen=True)
class Program:
    """A module to generate.

    `parameters` are in sorted order. Each of `constraints` must be positive for them to be valid.
    `groups` become dictionaries of namespaces: `groups["margins"]["A"]["ppf"]` names the function
    that the module offers as `margins["A"].ppf`.
    """

    summary: str
    functions: Sequence[Function]
    parameters: Sequence[str] = ()
    constraints: Mapping[str, Node] = field(default_factory=dict)
    groups: Mapping[str, Mapping[str, Mapping[str, str]]] = field(default_factory=dict)
    # The range of each parameter that need not be just positive: low, high and two brackets.
    bounds: Mapping[str, tuple[float, float, str]] = field(default_factory=dict)
    # Functions of the parameters that the module looks up in a package, as "module:name".
    delegates: Mapping[str, str] = field(default_factory=dict)
    # Functions that give a matrix on the last two axes, with the function of each entry.
    matrices: Mapping[str, Sequence[Sequence[str]]] = field(default_factory=dict)
    # Paragraphs that state the model and its formulas, for the head of the module.
    outline: Sequence[str] = ()
    paired: Sequence[Paired] = ()
    # The names of the variables, by which the columns of a data frame are found.
    labels: Sequence[str] = ()

    @property
    def names(self) -> list[str]:
        return [x.name for x in self.functions] + [x.name for x in self.paired]

    def keeping(self, names: Collection[str]) -> Program:
        """The program with only the functions and groups of these names, and what they call."""
        paired = [x for x in self.paired if x.name in names]
        groups = {name: x for name, x in self.groups.items() if name in names}
        members = (x for group in groups.values() for own in group.values() for x in own.values())
        kept = {*names, *members, *(x.second for x in paired)}
        functions = [x for x in self.functions if x.name in kept]
        return replace(self, functions=functions, paired=paired, groups=groups)

    @property
    def tabulates(self) -> bool:
        """Whether a table holds parameters, which must then come one set of values at a time."""
        entries = (r for f in self.functions if f.domain.is_pointwise for r in f.routines)
        tables = (node for r in reachable(entries) for node in r.nodes if node.op == "table")
        return any(node.op == "parameter" for node in walk(tables))

    def entry(self, routine: Routine) -> Routine:
        """The routine as an entry point, which takes every parameter of the program."""
        return replace(routine, also_reads=tuple(self.parameters))


def reachable(roots: Iterable[Routine]) -> list[Routine]:
    """The routines and all that they call, each after its callees."""
    order: dict[Routine, None] = {}

    def visit(routine: Routine) -> None:
        if routine not in order:
            for callee in routine.callees:
                visit(callee)
            order[routine] = None

    for root in roots:
        visit(root)
    return list(order)
