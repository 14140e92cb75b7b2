"""Print a routine as a C function of one point. Its results come back through `out`."""

import math
import re
import textwrap
from collections import Counter
from collections.abc import Iterator, Mapping
from decimal import Decimal, localcontext

from ...graph import Node, is_condition, rounded
from ...program import Kind, Routine
from ..statements import Names, bracketed, wish

_OPERATORS = {"&": "&&", "|": "||"} | {
    op: op for op in ("+", "-", "*", "/", "<", "<=", ">", ">=", "==")
}
_RENAMED = {
    "abs": "fabs",
    "minimum": "LEAST",
    "maximum": "GREATEST",
    "where": "WHERE",
    "leading_bits": "LEADING_BITS",
    "rough_log2": "log2",
    "rough_exp2": "exp2",
}
_MAKE_CHAINS = ("_chain", "_restarted", "_conditioned")
_LONGEST_INLINE = 40


def comment(text: str) -> str:
    """A comment that no text can end, continue or turn into a trigraph."""
    safe = re.sub(r"[^\n \w.,;:=<>()\[\]|&^*/+'\-]", "_", text, flags=re.ASCII)
    lines = re.sub(r"\*(?=/)|/(?=\*)", r"\g<0> ", safe).split("\n")
    return "/*" + "\n *".join(f" {line}".rstrip() for line in lines) + " */"


def function(head: str, lines: list[str]) -> str:
    return f"{head}\n{{\n" + textwrap.indent("\n".join(lines), "    ") + "\n}"


def number(node: Node, extended: bool) -> str:
    value = rounded(node)
    if not math.isfinite(value):
        return "NAN" if math.isnan(value) else "INFINITY" if value > 0 else "(-INFINITY)"
    code = repr(value)
    if extended and value not in (node.data, 0):
        with localcontext(prec=21):
            code = f"{Decimal(node.data.numerator) / node.data.denominator:e}L"
    return f"({code})" if value < 0 else code


def _is_chain(node: Node) -> bool:
    if node.op == "call":
        return _is_chain(node.data.outputs[0])
    return node.op == "library" and node.data in _MAKE_CHAINS


def _flattened(value: object, inner: bool = False) -> Iterator[str]:
    """Nested whole numbers in one row, with -1 after each inner tuple."""
    if isinstance(value, tuple):
        for item in value:
            yield from _flattened(item, inner=True)
    yield from ["-1"] * inner if isinstance(value, tuple) else [str(value)]


class Printer:
    def __init__(
        self, routine: Routine, routines: Mapping[Routine, str], parameters: Mapping[str, str]
    ) -> None:
        self._routine, self._routines, self._parameters = routine, routines, parameters
        self._real = "long double" if routine.extended else "double"
        # A trailing underscore keeps every local clear of C's keywords and macros.
        self._names = Names()
        self._codes = {node: self._claim(node) for node in routine.inputs}
        self._lines: list[str] = []

    def _claim(self, node: Node) -> str:
        return f"{self._names.claim(wish(node))}_"

    def print(self) -> str:
        routine, name = self._routine, self._routines[self._routine]
        inputs = [*self._codes.values(), *(self._parameters[p] for p in routine.parameters)]
        nodes = [node for node in routine.nodes if node not in self._codes]
        uses = [*routine.outputs, *(argument for node in nodes for argument in node.args)]
        shared = {node for node, count in Counter(uses).items() if count > 1}
        self._counts = {node.args[0]: node.data[1] for node in nodes if node.op == "item"}
        for node in nodes:
            self._codes[node] = self._define(node, node in shared)
        results = [self._codes[node] for node in routine.outputs]
        arguments = ["context *ctx", *(f"{self._real} {x}" for x in inputs)]
        text = "\n".join([*self._lines, *results])
        unused = [f"(void){x};" for x in ["ctx", *inputs] if not re.search(rf"\b{x}\b", text)]
        if _is_chain(routine.outputs[0]):
            head = bracketed(f"static chain *{name}(", arguments, ")", 0)
            return function(_c(head), [*unused, *self._lines, f"return {results[0]};"])
        stores = [f"out[{k}] = {code};" for k, code in enumerate(results)]
        own = name if routine.kind is Kind.PLAIN else f"{name}_once"
        head = _c(bracketed(f"static void {own}(", [*arguments, f"{self._real} *out"], ")", 0))
        parts = [f"{comment(routine.summary)}\n{function(head, [*unused, *self._lines, *stores])}"]
        if routine.kind is not Kind.PLAIN:
            parts += self._wrapper(head.replace(own, name), own, inputs)
        return "\n\n".join(parts)

    def _wrapper(self, head: str, once: str, inputs: list[str]) -> list[str]:
        real, count = self._real, len(self._routine.outputs) - 1
        if self._routine.iterated:
            state = inputs[:count]
            step = [_c(bracketed(f"{once}(", ["ctx", *inputs, "next"], ");", 8))]
            step += [f"out[{k}] = {x} = next[{k}];" for k, x in enumerate(state)]
            loop = [
                "for (int steps = 0; steps < MOST_STEPS; steps++) {",
                textwrap.indent("\n".join(step), "    "),
            ]
            return [
                function(
                    head,
                    [
                        f"{real} next[{count + 1}];",
                        *loop,
                        f"    if (next[{count}] == 0)",
                        "        return;",
                        "}",
                        "out[0] = NAN;",
                    ],
                )
            ]
        given = [f"given[{k}]" for k in range(1, len(inputs))]
        call = _c(bracketed(f"{once}(", ["ctx", "distance", *given, "&value"], ");"))
        takes = "context *ctx, long double distance, const long double *given"
        at = f"static long double {once}_at({takes})"
        values = _c(bracketed("const long double given[] = {", inputs, "};"))
        return [
            function(at, [f"{real} value;", "(void)given;", call, "return value;"]),
            function(
                head, [values, f"*out = {inputs[0]} != 0 ? integrate(ctx, {once}_at, given) : 0;"]
            ),
        ]

    def _define(self, node: Node, shared: bool) -> str:
        codes = [self._codes[argument] for argument in node.args]
        match node.op:
            case "constant":
                return number(node, self._routine.extended)
            case "parameter":
                return self._parameters[node.data]
            case "item":
                return f"{codes[0].removesuffix('[0]')}[{node.data[0]}]"
            case "settled":
                return codes[0]
            case "literal" if not isinstance(node.data, tuple):
                return str(node.data)
            case "literal" | "table":
                entries = codes if node.op == "table" else list(_flattened(node.data))
                name = self._claim(node)
                head = f"const {'double' if node.op == 'table' else 'int'} {name}[] = {{"
                self._lines.append(bracketed(head, entries or ["0"], "};"))
                return f"{name}, {len(entries)}"
            case "call" | "library":
                return self._call(node, codes)
            case "named":
                code = codes[0]
            case "negative":
                code = f"(-{codes[0]})"
            case op if op in _OPERATORS:
                code = f"({codes[0]} {_OPERATORS[op]} {codes[1]})"
            case op:
                # A macro may evaluate its arguments twice, so they must be plain.
                if op in ("minimum", "maximum", "leading_bits"):
                    codes = [
                        self._local(x, code) if "(" in code else code
                        for x, code in zip(node.args, codes, strict=True)
                    ]
                code = f"{_RENAMED.get(op, op.replace('arc', 'a'))}({', '.join(codes)})"
        return (
            self._local(node, code)
            if shared or node.op == "named" or len(code) > _LONGEST_INLINE
            else code
        )

    def _local(self, node: Node, code: str) -> str:
        name, bare = self._claim(node), code[1:-1] if code.startswith("(") else code
        self._lines.append(f"const {'int' if is_condition(node) else self._real} {name} = {bare};")
        return name

    def _call(self, node: Node, codes: list[str]) -> str:
        name, count = self._claim(node), self._counts.get(node, 1)
        if node.op == "call":
            callee, real = self._routines[node.data], self._real
            codes = [*codes, *(self._parameters[p] for p in node.data.parameters)]
            count = len(node.data.outputs)
        else:
            callee, real = f"library{node.data}", "long double"
            fixed = sum(x.op in ("literal", "table") or _is_chain(x) for x in node.args)
            packed = f"(const long double[]){{{', '.join(codes[fixed:])}}}"
            codes = codes[:fixed] + [packed] * (len(codes) > fixed)
        if _is_chain(node):
            self._lines.append(_c(bracketed(f"chain *{name} = {callee}(", ["ctx", *codes], ");")))
            return name
        self._lines += [
            f"{real} {name}[{count}];",
            _c(bracketed(f"{callee}(", ["ctx", *codes, name], ");")),
        ]
        return f"{name}[0]"


def _c(text: str) -> str:
    """A wrapped list of arguments without Python's trailing comma."""
    return re.sub(r",\n\)", ")", text)
