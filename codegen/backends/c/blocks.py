"""Print a routine as a C function of a block of points. `blocks.c` has their shared helpers."""

import textwrap
from collections.abc import Mapping

from ...graph import MARKS, Node
from ...program import Kind, Routine
from ...staging import is_kernel
from ..statements import Names, wish
from .routines import called, flattened, function, is_chain, number

# The library's functions of a chain and of numbers that differ from point to point.
_POINTWISE = ("_law", "_chain_hazard", "_weigh")


def goes_by_blocks(body: Routine) -> bool:
    """Whether the routine only makes calls, and so passes on whole blocks, not single points."""
    libraries = (node for node in body.nodes if node.op == "library" and node not in body.inputs)
    return (
        body.kind is not Kind.INTEGRAL
        and not is_kernel(body)
        and all(x.data in _POINTWISE and x.args[0].op == "call" for x in libraries)
    )


class BlockPrinter:
    """Prints the C function that runs a routine on a block of points.

    `routines` gives each routine's name, and `chains` each chain's index in the context.
    """

    def __init__(
        self,
        body: Routine,
        routines: Mapping[Routine, str],
        parameters: Mapping[str, str],
        chains: Mapping[Routine, int],
    ) -> None:
        self._body, self._routines, self._chains = body, routines, chains
        self._names, self._parameters = Names(), parameters
        self._codes = {node: self._claim(node) for node in body.inputs}
        self._inputs, self._lines = list(self._codes.values()), list[str]()

    def _claim(self, node: Node) -> str:
        return f"{self._names.claim(wish(node))}_"

    def _passed(self, routine: Routine) -> list[str]:
        return [self._parameters[name] for name in routine.parameters]

    def _head(self, name: str, start: str = "static void", is_step: bool = False) -> str:
        arrays = (f"const double *RESTRICT {x}" for x in ["moving"] * is_step + self._inputs)
        numbers = (f"double {x}" for x in self._passed(self._body))
        arguments = ["context *ctx", "ptrdiff_t n", *arrays, *numbers, "double *RESTRICT out"]
        return called(f"{start} {name}", arguments, "", 0)

    def print(self) -> str:
        body, name = self._body, self._routines[self._body]
        is_step = body.iterated and (is_kernel(body) or goes_by_blocks(body))
        own, count = f"{name}_once" if is_step else name, len(body.outputs) - body.iterated
        head = self._head(f"{own}_block", f"static {'FLAT ' * is_kernel(body)}void", is_step)
        if goes_by_blocks(body):
            text = function(head, ["(void)moving;"] * is_step + self._calls())
        else:
            text = function(head, self._loop(own, count + is_step, is_step))
        return f"{text}\n\n{self._iteration(name, count)}" if is_step else text

    def _loop(self, name: str, count: int, is_step: bool) -> list[str]:
        given = ["ctx", *(f"{x}[i]" for x in self._inputs), *self._passed(self._body), "found"]
        stores = (f"out[{k} * BLOCK + i] = found[{k}];" for k in range(count))
        lines = [f"double found[{count}];", called(name, given, ";", 8), *stores]
        return _each(lines, "EACH_MOVING" if is_step else "EACH_POINT")

    def _iteration(self, name: str, count: int) -> str:
        state = [f"out + {k} * BLOCK" for k in range(count)]
        seeds = (f"out[{k} * BLOCK + i] = {x}[i];" for k, x in enumerate(self._inputs[:count]))
        given = [
            "ctx",
            "n",
            "moving",
            *state,
            *self._inputs[count:],
            *self._passed(self._body),
            "next",
        ]
        lines = [
            f"double next[{count + 1} * BLOCK], moving[BLOCK];",
            "int steps = 0;",
            *_each([*seeds, "moving[i] = 1;"]),
            "do",
            textwrap.indent(called(f"{name}_once_block", given, ";", 8), "    "),
            f"while (!has_settled(n, {count}, next, out, moving, ++steps));",
        ]
        return function(self._head(f"{name}_block"), lines)

    def _calls(self) -> list[str]:
        for node in self._body.nodes:
            if node not in self._codes:
                self._codes[node] = self._define(node)
        for k, node in enumerate(self._body.outputs):
            self._lines.append(f"memcpy(out + {k} * BLOCK, {self._codes[node]}, n * sizeof *out);")
        used = {*self._body.outputs, *(x for node in self._body.nodes for x in node.args)}
        unused = [self._codes[x] for x in self._body.inputs if x not in used]
        return [*(f"(void){x};" for x in ("ctx", *unused, *self._passed(self._body))), *self._lines]

    def _define(self, node: Node) -> str:
        codes = [self._codes[x] for x in node.args]
        if node.op == "named" or node.op in MARKS:
            return codes[0]
        if node.op == "item":
            return f"{codes[0]} + {node.data[0]} * BLOCK"
        if node.op not in ("call", "library"):
            return ""
        name = self._claim(node)
        if node.op == "library":
            self._lines += self._library(node, name, codes)
        elif is_chain(node):
            kept, given = f"ctx->kept[{self._chains[node.data]}]", ["ctx", *self._passed(node.data)]
            made = called(self._routines[node.data], given, "", 8)
            self._lines.append(f"chain *{name} = {kept} ? {kept} : ({kept} = {made});")
        else:
            given = ["ctx", "n", *codes, *self._passed(node.data), name]
            self._lines += [
                f"double {name}[{len(node.data.outputs)} * BLOCK];",
                called(f"{self._routines[node.data]}_block", given),
            ]
        return name

    def _library(self, node: Node, name: str, codes: list[str]) -> list[str]:
        count = max(
            (x.data[1] for x in self._body.nodes if x.args == (node,) and x.op == "item"), default=1
        )
        numbers = (
            number(x) if x.op == "constant" else f"({code})[i]"
            for x, code in zip(node.args[1:], codes[1:], strict=True)
            if x.op != "literal"
        )
        listed = [x for arg in node.args if arg.op == "literal" for x in flattened(arg.data)]
        fixed = [f"ARRAY(int, {', '.join(listed)})", str(len(listed))] * bool(listed)
        given = ["ctx", codes[0], *fixed, f"ARRAY(double, {', '.join(numbers)})", "found"]
        stores = (f"{name}[{k} * BLOCK + i] = found[{k}];" for k in range(count))
        inner = [f"double found[{count}];", called(f"library{node.data}", given, ";", 8), *stores]
        return [f"double {name}[{count} * BLOCK];", *_each(inner)]


def _each(lines: list[str], loop: str = "EACH_POINT") -> list[str]:
    return [f"{loop}(i, n) {{", textwrap.indent("\n".join(lines), "    "), "}"]
