"""Print the nodes of a routine as Python statements."""

import builtins
import keyword
import math
import re
import textwrap
from collections import Counter
from collections.abc import Iterable, Mapping
from decimal import Decimal, localcontext
from typing import NamedTuple

from ..graph import Node, rounded, walk
from ..program import CALLS, Routine

WIDTH = 100
# An expression longer than this gets a line of its own.
_LONGEST_INLINE = 40
_COMPARISON, _SIGNED, _ATOM = 0, 5, 6
_PRECEDENCE = {"|": 1, "&": 2, "+": 3, "-": 3, "*": 4, "/": 4} | dict.fromkeys(
    ("<", "<=", ">", ">=", "=="), _COMPARISON
)


class Names:
    """Hands out distinct Python identifiers, as close to the wishes as is safe."""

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
    """The name that a node would like to have."""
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
        extended: bool = False,
    ) -> None:
        self._extended = extended
        self._parameters, self._functions, self._routines = parameters, functions, routines
        self._texts = {node: _Text(code) for node, code in known.items()}
        self._names, self._locals = names, 0
        self.lines: list[str] = []

        outputs = list(outputs)
        nodes = [node for node in walk(outputs, known) if node not in known]
        uses = Counter([*outputs, *(argument for node in nodes for argument in node.args)])
        self._wishes = {node.args[0]: node.data for node in nodes if node.op == "named"}
        self._items = {(n.args[0], n.data[0]): n for n in nodes if n.op == "item"}
        for node in nodes:
            self._define(node, shared=uses[node] > 1)
        self.results = [self._texts[node].code for node in outputs]

    def _define(self, node: Node, shared: bool) -> None:
        if node.op == "item":
            return
        if node.op in ("named", "settled"):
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
            return _Text(f"{left} {node.op} {right}", level)
        match node.op:
            case "constant" if (
                self._extended
                and rounded(node) not in (node.data, 0)
                and math.isfinite(rounded(node))
            ):
                with localcontext(prec=21):
                    return _Text(
                        f'np.longdouble("{Decimal(node.data.numerator) / node.data.denominator}")'
                    )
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
                # Python's own floats would raise an error on a division by zero.
                kind = "np.longdouble" if self._extended else "np.float64"
                plain = (
                    x.op == "constant" and "np." not in code
                    for x, code in zip(node.args, codes, strict=True)
                )
                codes = [
                    f"{kind}({code})" if wrap else code
                    for wrap, code in zip(plain, codes, strict=True)
                ]
                codes += [self._parameters[name] for name in node.data.parameters]
                return _Text(bracketed(f"{self._routines[node.data]}(", codes, ")", indent=20))
        return _Text(f"{self._functions[node.op]}({', '.join(codes)})")


def _number(value: float) -> _Text:
    code = repr(abs(value)) if math.isfinite(value) else f"np.{abs(value)}"
    return _Text(f"-{code}", _SIGNED) if value < 0 else _Text(code)


def tupled(items: Iterable[str]) -> str:
    codes = list(items)
    return bracketed("(", codes, ",)" if len(codes) == 1 else ")", indent=12)


def _literal(value: object) -> str:
    return tupled(map(_literal, value)) if isinstance(value, tuple) else quoted(value)
