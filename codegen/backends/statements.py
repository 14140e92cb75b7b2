"""Print the nodes of a routine as Python statements."""

import builtins
import keyword
import math
import re
import textwrap
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from ..graph import MARKS, Node, is_double, rounded, walk
from ..program import CALLS, Routine

WIDTH = 100
# An expression longer than this gets a line of its own.
_LONGEST_INLINE = 40
_COMPARISON, _SIGNED, _ATOM = 0, 5, 6
_PRECEDENCE = {"|": 1, "&": 2, "+": 3, "-": 3, "*": 4, "/": 4} | dict.fromkeys(
    ("<", "<=", ">", ">=", "=="), _COMPARISON
)


class Names:
    """Hands out distinct Python identifiers, each as close as is safe to the name asked for."""

    def __init__(self, taken: Iterable[str] = ()) -> None:
        self._taken = {"np", *keyword.kwlist, *dir(builtins), *taken}

    def claim(self, wish: str) -> str:
        stem = re.sub(r"\W", "_", wish, flags=re.ASCII).strip("_")
        stem = stem if stem.isidentifier() else f"p{stem}"
        name, number = stem, 1
        while name in self._taken:
            number += 1
            name = f"{stem}_{number}"
        self._taken.add(name)
        return name


class _Text(NamedTuple):
    code: str
    precedence: int = _ATOM

    def within(self, precedence: int) -> str:
        return self.code if self.precedence >= precedence else f"({self.code})"


def wish(node: Node, default: str = "c") -> str:
    """The preferred name for the local that holds a node."""
    if node.op == "item" and node.args[0].op == "call":
        callee = node.args[0].data
        return wish((callee.inputs if callee.iterated else callee.outputs)[node.data[0]], default)
    if node.op == "call":
        return wish((node.data.inputs if node.data.iterated else node.data.outputs)[0], default)
    return node.data if node.op in ("named", "variable", "parameter") else default


def quoted(value: object) -> str:
    """A literal for text, whole numbers and nested tuples, in ASCII."""
    code = ascii(value)
    return f'"{code[1:-1]}"' if isinstance(value, str) and '"' not in code else code


def bracketed(head: str, items: Iterable[str], tail: str, indent: int = 4) -> str:
    """`head`, the items with commas, and `tail`: on one line where they fit at this indent."""
    items = list(items)
    line = f"{head}{', '.join(items)}{tail}"
    if indent + len(line) <= WIDTH or not items:
        return line
    rows = [""]
    for item in items:
        if rows[-1] and indent + 4 + len(rows[-1]) + len(item) + 1 > WIDTH:
            rows.append("")
        rows[-1] += f"{item}, "
    inner = textwrap.indent("\n".join(row.rstrip() for row in rows), "    ")
    return f"{head}\n{inner}\n{tail.removeprefix(',')}"


def definition(name: str, arguments: Iterable[str], summary: str, lines: Iterable[str]) -> str:
    head = bracketed(f"def {name}(", arguments, "):", indent=0)
    return (
        head + "\n" + textwrap.indent("\n".join([f'"""{as_docstring(summary)}"""', *lines]), "    ")
    )


def as_docstring(summary: str) -> str:
    """Text that stays inside a docstring, whatever a user put in it."""
    return "\n".join(ascii(line)[1:-1].replace('"', '\\"') for line in summary.split("\n"))


class Statements:
    """The statements that compute a routine's outputs.

    `known` gives the code of its inputs, `parameters` that of its parameters, and `functions` the
    spelling of each operation that is written as a call. Shared and named values get a local;
    the others are written where they are used.
    """

    def __init__(
        self,
        outputs: Iterable[Node],
        known: Mapping[Node, str],
        parameters: Mapping[str, str],
        names: Names,
        functions: Mapping[str, str],
        routines: Mapping[Routine, str],
    ) -> None:
        self._parameters, self._functions, self._routines = parameters, functions, routines
        self._texts = {node: _Text(code) for node, code in known.items()}
        self._names, self._locals = names, 0
        self.lines: list[str] = []

        outputs = list(outputs)
        nodes = [node for node in walk(outputs, known) if node not in known]
        uses = Counter([*outputs, *(argument for node in nodes for argument in node.args)])
        for node in reversed(nodes):
            if self._is_transparent(node):
                uses[node.args[0]] += uses[node] - 1
        self._wishes = {node.args[0]: node.data for node in nodes if node.op == "named"}
        self._items = {(n.args[0], n.data[0]): n for n in nodes if n.op == "item"}
        for node in nodes:
            self._define(node, shared=uses[node] > 1)
        self.results = [self._result(node) for node in outputs]

    def _result(self, node: Node) -> str:
        return self._texts[node].code

    def _is_transparent(self, node: Node) -> bool:
        return node.op == "named" or node.op in MARKS

    def _define(self, node: Node, shared: bool) -> None:
        if node.op == "item":
            return
        if self._is_transparent(node):
            self._texts[node] = self._texts[node.args[0]]
            return
        text = self._expression(node)
        counts = [item.data[1] for (call, _), item in self._items.items() if call is node]
        if counts:
            items = [self._items.get((node, index)) for index in range(counts[0])]
            targets = ["_" if item is None else self._local(item) for item in items]
            self.lines.append(f"{', '.join(targets)} = {text.code}")
        elif (
            node.op in CALLS
            or node in self._wishes
            or (node.args and shared)
            or len(text.code) > _LONGEST_INLINE
        ):
            self.lines.append(f"{self._local(node)} = {text.code}")
        else:
            self._texts[node] = text

    def _local(self, node: Node) -> str:
        name = self._wishes.get(node) or wish(node, default="")
        if not name:
            self._locals += 1
            name = f"c{self._locals}"
        self._texts[node] = _Text(self._names.claim(name))
        return self._texts[node].code

    def _expression(self, node: Node) -> _Text:
        operands = [self._texts[argument] for argument in node.args]
        codes = [operand.code for operand in operands]
        if node.op in _PRECEDENCE:
            level = _PRECEDENCE[node.op]
            # Rounding depends on the order, so a right operand of equal rank keeps its brackets.
            left, right = operands[0].within(level), operands[1].within(level + 1)
            # Python's own floats would raise an error on a division by zero.
            left = f"np.float64({left})" if all(map(_is_number, codes)) else left
            return _Text(f"{left} {node.op} {right}", level)
        match node.op:
            case "constant":
                return _number(rounded(node))
            case "parameter":
                return _Text(self._parameters[node.data])
            case "negative":
                return _Text(f"-{operands[0].within(_ATOM)}", _SIGNED)
            case "literal":
                return _Text(_literal(node.data))
            case "table":
                if all(argument.op == "constant" for argument in node.args):
                    return _Text(tupled(_number(rounded(x)).code for x in node.args))
                return _Text(bracketed("_floats(", codes, ")", indent=12))
            case "library":
                return _Text(bracketed(f"{node.data}(", codes, ")", indent=20))
            case "call":
                codes = [f"np.float64({x})" if _is_number(x) else x for x in codes]
                return _Text(
                    bracketed(
                        f"{self._routines[node.data]}(", codes + self._passed(node), ")", indent=20
                    )
                )
        return _Text(f"{self._functions[node.op]}({', '.join(codes)})")

    def _passed(self, call: Node) -> list[str]:
        """The parameters that follow a call's arguments."""
        is_given = len(call.args) > len(call.data.inputs)
        return [] if is_given else [self._parameters[name] for name in call.data.parameters]


class PreciseStatements(Statements):
    """The statements of a precise routine, which computes in the number type passed as `real`."""

    def _is_transparent(self, node: Node) -> bool:
        return node.op == "named"

    def _result(self, node: Node) -> str:
        return _as_real(self._texts[node].code)

    def _expression(self, node: Node) -> _Text:
        codes = [self._texts[argument].code for argument in node.args]
        match node.op:
            case "constant" if not is_double(node):
                spelled = (
                    str(x) if abs(x) < 10**18 else hex(x) for x in node.data.as_integer_ratio()
                )
                return _Text(f"real.rational({', '.join(spelled)})")
            case "call" if node.data.is_precise:
                arguments = ["real", *map(_as_real, codes), *self._passed(node)]
                return _Text(bracketed(f"{self._routines[node.data]}(", arguments, ")", indent=20))
            case "call" if node.data.makes_object:
                arguments = [f"np.float64(float({x}))" for x in self._passed(node)]
                return _Text(bracketed(f"{self._routines[node.data]}(", arguments, ")", indent=20))
            case "call" | "library":
                name = node.data if node.op == "library" else self._routines[node.data]
                groups = [
                    list(map(_as_real, codes)),
                    self._passed(node) if node.op == "call" else [],
                ]
                return _Text(
                    bracketed(
                        "_in_doubles(", ["real", name, *map(tupled, filter(None, groups))], ")", 20
                    )
                )
            case "where" | "minimum" | "maximum" | "pi" | "epsilon":
                return _Text(f"real.{node.op}({', '.join(codes)})")
            case "abs":
                return _Text(f"abs({_as_real(codes[0])})")
            case op if op in _PRECEDENCE and all(map(_is_number, codes)):
                return _Text(f"({_as_real(codes[0])} {op} {codes[1]})")
            case op if op in _PRECEDENCE or op in ("constant", "parameter", "literal", "table"):
                return super()._expression(node)
        first = self._texts[node.args[0]]
        number = _as_real(first.code) if _is_number(first.code) else first.within(_ATOM)
        if node.op == "negative":
            return _Text(f"-{number}", _SIGNED)
        method = "midpoint" if node.op == "trusted" else node.op
        return _Text(f"{number}.{method}({', '.join(codes[1:])})")


def _is_number(code: str) -> bool:
    """Whether the code is a plain Python float, such as a literal or `np.inf`."""
    return bool(re.fullmatch(r"-?(\d[\d.]*(e[+-]?\d+)?|np\.inf|np\.nan)", code))


def _as_real(code: str) -> str:
    return f"real.of({code})" if _is_number(code) else code


def _number(value: float) -> _Text:
    code = repr(abs(value)) if math.isfinite(value) else f"np.{abs(value)}"
    return _Text(f"-{code}", _SIGNED) if value < 0 else _Text(code)


def tupled(items: Iterable[str]) -> str:
    codes = list(items)
    return bracketed("(", codes, ",)" if len(codes) == 1 else ")", indent=12)


def _literal(value: object) -> str:
    return tupled(map(_literal, value)) if isinstance(value, tuple) else quoted(value)
