"""The static part of a C source: its routines, and the support that they need."""

import re
from collections.abc import Iterator, Mapping, Sequence
from importlib.resources import files
from string import Template
from typing import NamedTuple

from ... import runtime
from ...numerics.elementary import ELEMENTARY
from ...program import Kind, Program, Routine, reachable
from ...runtime.chains.chain import _chain
from ...runtime.chains.chain_laws import (
    _chain_hazard,
    _conditioned,
    _last_entry,
    _law,
    _restarted,
    _weigh,
)
from ...staging import staged, with_callees
from ..module import routine_names
from ..statements import Names
from .blocks import BlockPrinter, goes_by_blocks
from .precise_routines import PrecisePrinter
from .routines import Printer

# The functions of the run-time library that `chain.c` has too.
_IN_C = (_chain, _restarted, _conditioned, _last_entry, _law, _chain_hazard, _weigh)
_NAMES_IN_C = {function.__name__ for function in _IN_C}


class Private(NamedTuple):
    """The static C code, and the names that it gives to the routines and the parameters."""

    text: str
    routines: Mapping[Routine, str]
    parameters: Mapping[str, str]


def has_code(routine: Routine) -> bool:
    nodes = (node for x in reachable([routine]) for node in x.nodes)
    return not any(n.op == "library" and n.data not in _NAMES_IN_C for n in nodes)


def private_code(
    program: Program, looped: Sequence[Routine], others: Sequence[Routine] = ()
) -> Private:
    """The C code of the routines. The `looped` ones also get a `name_block` for a block."""
    names = Names()
    parameters = {name: f"p_{names.claim(name)}" for name in program.parameters}
    hot = staged(looped)
    bodies = with_callees(hot, others)
    routines = {x: f"routine{name}" for x, name in routine_names(bodies).items()}
    routines |= {body: routines[x] for x, body in bodies.items()}
    chains = {x: k for k, x in enumerate(x for x in hot if x.makes_object)}
    printers = (
        (PrecisePrinter if x.is_precise else Printer)(x, routines, parameters)
        for x in bodies.values()
    )
    blocks = (BlockPrinter(x, routines, parameters, chains) for x in _in_blocks(hot, looped))
    own = "\n\n".join([*(x.print() for x in printers), *(x.print() for x in blocks)])
    return Private("\n\n".join([*_support(own, routines, len(chains)), own]), routines, parameters)


def _in_blocks(hot: Mapping[Routine, Routine], looped: Sequence[Routine]) -> list[Routine]:
    """The bodies that are handed whole blocks, each after its callees."""
    wanted = set(looped)
    for routine, body in reversed(list(hot.items())):
        if routine in wanted and goes_by_blocks(body):
            wanted.update(x for x in body.callees if not x.makes_object)
    return [body for routine, body in hot.items() if routine in wanted]


def _support(body: str, routines: Mapping[Routine, str], chains: int) -> Iterator[str]:
    """The support code that `body` needs. A part after `/*: name */` is kept if `body` calls it."""
    needs = {
        "basics": True,
        "blocks": "_block(" in body,
        **dict.fromkeys(("long_numbers", "balls"), any(x.is_precise for x in routines)),
        "quadrature": any(x.kind is Kind.INTEGRAL for x in routines),
        **dict.fromkeys(("wide", "chain", "curves"), "library_chain(" in body),
    }
    rule = ",\n".join(f"        {{{x!r}, {w!r}}}" for x, w in runtime.RULE)
    constants = {
        "chains": chains + 1,
        "rule": f"\n{rule}\n    ",
        "first_edges": ", ".join(map(repr, runtime.FIRST_EDGES)),
        "most_doubt": runtime.MOST_DOUBT,
        "rule_error": runtime.RULE_ERROR,
        "tolerance": runtime.TOLERANCE,
        "argument_tolerance": runtime.ARGUMENT_TOLERANCE,
    }
    for file in filter(needs.get, needs):
        text = files("markopula.codegen.backends.c").joinpath(f"{file}.c").read_text("utf-8")
        core, *rest = re.split(r"\n/\*: (\w+) \*/\n", Template(text).substitute(constants))
        parts = zip(rest[::2], rest[1::2], strict=True)
        yield from map(str.strip, [core, *(part for name, part in parts if f"{name}(" in body)])
    inline = (x for name, x in ELEMENTARY.items() if f"inline_{name}(" in body)
    yield from (Printer(x, {}, {}).as_inline() for x in inline)
