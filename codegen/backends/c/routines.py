"""Print a routine as a C function of one point. Its results come back through `out`."""

import math
import re
import textwrap
from collections import Counter
from collections.abc import Iterator, Mapping

from ...graph import CONDITIONS, MARKS, Node, is_condition, rounded
from ...numerics.elementary import BIT_OPERATIONS, ELEMENTARY
from ...program import Kind, Routine
from ...runtime.chains.chain import _chain
from ...runtime.chains.chain_laws import _conditioned, _restarted
from ..statements import Names, bracketed, wish

_OPERATORS = ("+", "-", "*", "/", "<", "<=", ">", ">=", "==")
_RENAMED = {
    "abs": "fabs",
    "arctan": "atan",
    "minimum": "LEAST",
    "maximum": "GREATEST",
    **{op: op.upper() for op in ("where", "leading_bits", "rough_log2", "rough_exp2")},
    **{op: op.upper() for op in BIT_OPERATIONS},
    **{op: f"inline_{op}" for op in ELEMENTARY},
}
_MAKE_CHAINS = {function.__name__ for function in (_chain, _restarted, _conditioned)}
LONGEST_INLINE = 40


def comment(text: str) -> str:
    """A comment that no text can end, continue or turn into a trigraph."""
    safe = re.sub(r"[^\n \w.,;:=<>()\[\]|&^*/+'\-]", "_", text, flags=re.ASCII)
    lines = re.sub(r"\*(?=/)|/(?=\*)", r"\g<0> ", safe).split("\n")
    return "/*" + "\n *".join(f" {line}".rstrip() for line in lines) + " */"


def function(head: str, lines: list[str]) -> str:
    return f"{head}\n{{\n" + textwrap.indent("\n".join(lines), "    ") + "\n}"


def number(node: Node) -> str:
    value = rounded(node)
    if not math.isfinite(value):
        return "NAN" if math.isnan(value) else "INFINITY" if value > 0 else "(-INFINITY)"
    return f"({value!r})" if value < 0 else repr(value)


def is_chain(node: Node) -> bool:
    if node.op == "call":
        return is_chain(node.data.outputs[0])
    return node.op == "library" and node.data in _MAKE_CHAINS


def flattened(value: object, inner: bool = False) -> Iterator[str]:
    """Nested whole numbers in one row, with -1 after each inner tuple."""
    if isinstance(value, tuple):
        for item in value:
            yield from flattened(item, inner=True)
    yield from ["-1"] * inner if isinstance(value, tuple) else [str(value)]


class Printer:
    """Prints a routine as a C function of one point, in doubles."""

    def __init__(
        self, routine: Routine, routines: Mapping[Routine, str], parameters: Mapping[str, str]
    ) -> None:
        self._routine, self._routines, self._parameters = routine, routines, parameters
        # A trailing underscore keeps every local clear of C's keywords and macros.
        self._names = Names()
        self._codes = {node: self._claim(node) for node in routine.inputs}
        self._inputs = [*self._codes.values(), *(parameters[p] for p in routine.parameters)]
        self._lines: list[str] = []

    def _claim(self, node: Node) -> str:
        return f"{self._names.claim(wish(node))}_"

    def _results(self) -> list[str]:
        """Write the statements, and give the code of each output."""
        nodes = [node for node in self._routine.nodes if node not in self._codes]
        uses = Counter([*self._routine.outputs, *(x for node in nodes for x in node.args)])
        self._counts = {node.args[0]: node.data[1] for node in nodes if node.op == "item"}
        for node in nodes:
            self._codes[node] = self._define(node, uses[node] > 1)
        return [self._codes[node] for node in self._routine.outputs]

    def _unused(self, names: list[str], results: list[str]) -> list[str]:
        text = "\n".join([*self._lines, *results])
        return [x for x in names if not re.search(rf"\b{x}\b", text)]

    def print(self) -> str:
        routine, name, results = self._routine, self._routines[self._routine], self._results()
        arguments = ["context *ctx", *(f"double {x}" for x in self._inputs)]
        lines = [f"(void){x};" for x in self._unused(["ctx", *self._inputs], results)] + self._lines
        if is_chain(routine.outputs[0]):
            head = called(f"static chain *{name}", arguments, "", 0)
            return function(head, [*lines, f"return {results[0]};"])
        stores = [f"out[{k}] = {code};" for k, code in enumerate(results)]
        own = name if routine.kind is Kind.PLAIN else f"{name}_once"
        head = called(f"static void {own}", [*arguments, "double *out"], "", 0)
        parts = [f"{comment(routine.summary)}\n{function(head, [*lines, *stores])}"]
        if routine.kind is not Kind.PLAIN:
            wrap = self._iteration if routine.iterated else self._integral
            parts += wrap(head.replace(own, name), own)
        return "\n\n".join(parts)

    def as_inline(self) -> str:
        """A routine of one input and one result, as a function that returns it."""
        (result,), head = self._results(), f"double inline_{self._routine.name}"
        lines = [*self._lines, f"return {result};"]
        text = function(f"static {head}(double {self._inputs[0]})", lines)
        return f"{comment(self._routine.summary)}\n{text}"

    def _iteration(self, head: str, once: str) -> list[str]:
        count = len(self._routine.outputs) - 1
        step = [called(once, ["ctx", *self._inputs, "next"], ";", 8)]
        step += [f"out[{k}] = {x} = next[{k}];" for k, x in enumerate(self._inputs[:count])]
        step += [f"if (next[{count}] == 0)", "    return;"]
        loop = "for (int steps = 0; steps < MOST_STEPS; steps++) {"
        body = textwrap.indent("\n".join(step), "    ")
        return [function(head, [f"double next[{count + 1}];", loop, body, "}", "out[0] = NAN;"])]

    def _integral(self, head: str, once: str) -> list[str]:
        """The C functions for an integral. Any second result is its error in units of 2**-53."""
        given = [f"((const double *)given)[{k}]" for k in range(1, len(self._inputs))]
        takes = "context *ctx, double low, double offset, const void *given"
        at = [
            "double found[2] = {0, 0};",
            "(void)given;",
            called(once, ["ctx", "low + offset", *given, "found"]),
            "return (estimate){found[0], found[1] * 0x1p-53};",
        ]
        whole = [
            without_last_comma(bracketed("const double given[] = {", self._inputs, "};")),
            "estimate total = {0, 0};",
            "if (given[0] != 0)",
            f"    total = integrate(ctx, {once}_at, given);",
            "out[0] = total.value;",
            *["out[1] = total.error * 0x1p53;"] * (len(self._routine.outputs) - 1),
        ]
        return [function(f"static estimate {once}_at({takes})", at), function(head, whole)]

    def _define(self, node: Node, shared: bool) -> str:
        codes = [self._codes[argument] for argument in node.args]
        match node.op:
            case "constant":
                return number(node)
            case "parameter":
                return self._parameters[node.data]
            case "item":
                return f"{codes[0].removesuffix('[0]')}[{node.data[0]}]"
            case "literal" if not isinstance(node.data, tuple):
                return str(node.data)
            case "literal" | "table":
                entries = self._doubles(codes) if node.op == "table" else list(flattened(node.data))
                name = self._claim(node)
                head = f"const {'double' if node.op == 'table' else 'int'} {name}[] = {{"
                self._lines.append(bracketed(head, entries or ["0"], "};"))
                return f"{name}, {len(entries)}"
            case "call" | "library":
                return self._call(node, codes)
            case op if op in MARKS and "(" not in codes[0]:
                return codes[0]
            case op if op == "named" or op in MARKS:
                code = codes[0]
            case "negative":
                code = f"(-{codes[0]})"
            case "&" | "|":
                # A condition that has come through an argument or a result is a double, not an int.
                first, second = (
                    code
                    if x.op in CONDITIONS and x not in self._routine.inputs
                    else f"({code} != 0)"
                    for x, code in zip(node.args, codes, strict=True)
                )
                code = f"({first} {node.op} {second})"
            case op if op in _OPERATORS:
                code = f"({codes[0]} {op} {codes[1]})"
            case op:
                # A macro may evaluate its arguments twice, so they must be plain.
                if op in ("minimum", "maximum", "rough_exp2"):
                    codes = [
                        self._local(x, code) if "(" in code else code
                        for x, code in zip(node.args, codes, strict=True)
                    ]
                code = f"{_RENAMED.get(op, op)}({', '.join(codes)})"
        return (
            self._local(node, code)
            if shared or node.op == "named" or len(code) > LONGEST_INLINE
            else code
        )

    def _local(self, node: Node, code: str) -> str:
        name, bare = self._claim(node), code[1:-1] if code.startswith("(") else code
        self._lines.append(f"const {'int' if is_condition(node) else 'double'} {name} = {bare};")
        return name

    def _doubles(self, codes: list[str]) -> list[str]:
        return codes

    def _passed(self, call: Node) -> list[str]:
        """The parameters that follow a call's arguments."""
        is_given = len(call.args) > len(call.data.inputs)
        return [] if is_given else [self._parameters[name] for name in call.data.parameters]

    def _call(self, node: Node, codes: list[str]) -> str:
        name, fixed = self._claim(node), count_fixed(node)
        if node.op == "call":
            callee, count = self._routines[node.data], len(node.data.outputs)
            codes = self._doubles([*codes, *self._passed(node)])
        else:
            callee, count = f"library{node.data}", self._counts.get(node, 1)
            packed = f"ARRAY(double, {', '.join(self._doubles(codes[fixed:]))})"
            codes = codes[:fixed] + [packed] * (len(codes) > fixed)
        if is_chain(node):
            self._lines.append(called(f"chain *{name} = {callee}", ["ctx", *codes]))
            return name
        self._lines += [f"double {name}[{count}];", called(callee, ["ctx", *codes, name])]
        return f"{name}[0]"


def count_fixed(call: Node) -> int:
    """How many of a call's arguments are literals, tables or chains, which precede its numbers."""
    return sum(x.op in ("literal", "table") or is_chain(x) for x in call.args)


def called(head: str, arguments: list[str], end: str = ";", indent: int = 4) -> str:
    return without_last_comma(bracketed(f"{head}(", arguments, f"){end}", indent))


def without_last_comma(text: str) -> str:
    """A wrapped list of arguments without Python's trailing comma."""
    return re.sub(r",\n\)", ")", text)
