"""A chain in plain text, for the head of a generated module."""

from collections.abc import Sequence

from ...laws.status import Status
from ...symbolic.algebra.exponential import Instant
from ...symbolic.formulas import Formula
from ...symbolic.printing import display, equations, plain, prose
from ..model import time_symbols
from .process import Process
from .submodel import Submodel
from .transition import joint_formula, transitions

_MOST_LISTED = 40


def is_small(process: Process) -> bool:
    """Whether its formulas are short, and quick to derive."""
    return len(process.states) <= 4 and process.is_acyclic


def chain_start(process: Process, firms: Sequence[str]) -> str:
    start = ", ".join(
        f"state {i}" + f" with probability {plain(p)}" * (p != 1) for i, p in process.start.items()
    )
    text = f"A Markov chain on the states 0 to {len(process.states) - 1} starts in {start}."
    sets = (
        f" Firm {firm} has defaulted in the states {{{', '.join(map(str, sorted(states)))}}}."
        for firm, states in zip(firms, process.defaulted, strict=False)
    )
    return text + "".join(sets) * (len(process.states) <= _MOST_LISTED)


def chain_outline(process: Process, firms: Sequence[str]) -> list[str]:
    return [
        prose(f"{chain_start(process, firms)} Its generator Q has these rates:"),
        rate_lines(process),
    ]


def rate_lines(process: Process) -> str:
    edges = list(process.graph.edges)
    lines = [f"{i} -> {j}: {plain(process.jumps[i][j])}" for i, j in edges[:_MOST_LISTED]]
    return display(lines + ["..."] * (len(edges) > _MOST_LISTED) or ["none"])


def copula_outline(submodel: Submodel, survival: bool) -> list[str]:
    process, status = submodel.process, Status.ALIVE if survival else Status.DEFAULTED
    kind, letter = ("survival function", "S") if survival else ("cdf", "F")
    names = [f"{letter}_{tag}" for tag in submodel.tags]
    levels = "uv" if len(names) == 2 else [f"u{k + 1}" for k in range(len(names))]
    times = ", ".join(f"{name}^-1({u})" for name, u in zip(names, levels, strict=True))
    lines = [f"C({', '.join(levels)}) = H({times})"]
    if is_small(process) and len(names) == 2:
        symbols = time_symbols((0, 1))
        lines += equations("H", joint_formula(process, status, symbols, {}))
        for firm, (name, t) in enumerate(zip(names, symbols, strict=True)):
            margin = transitions(process).marginal(firm, status).at(Instant(t))
            lines += equations(name, Formula((t,), margin))
    text = f"With H the joint {kind} of the default times, and {letter} each firm's own:"
    return [*chain_outline(process, submodel.names), text, display(lines)]
