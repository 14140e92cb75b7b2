"""Derivatives of graphs by forward accumulation, so that a gradient is as stable as its value."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from .graph import (
    MARKS,
    ONE,
    ZERO,
    Node,
    cos,
    exp,
    is_condition,
    make,
    rebuilt,
    select,
    sin,
    total,
    variable,
    walk,
)
from .program import Kind, Routine, unpack


class NotDifferentiableError(Exception):
    """The graph calls something whose derivative is not known."""


# The slope of each function, from its argument and its value.
_SLOPES: dict[str, Callable[[Node, Node], Node]] = {
    "negative": lambda x, y: -ONE,
    **dict.fromkeys(("named", *MARKS), lambda x, y: ONE),
    "abs": lambda x, y: select(x < 0, -1, 1),
    "sqrt": lambda x, y: 0.5 / y,
    "exp": lambda x, y: y,
    "expm1": lambda x, y: exp(x),
    "log": lambda x, y: 1 / x,
    "log1p": lambda x, y: 1 / (1 + x),
    "sin": lambda x, y: cos(x),
    "cos": lambda x, y: -sin(x),
    "arctan": lambda x, y: 1 / (1 + x * x),
}


def stated(value: Node, *slopes: tuple[Node, Node]) -> Node:
    """A value with each of its arguments and its slope in that, for differentiation to use.

    No backend prints it, so it may stand only in a graph that goes to `derivative`.
    """
    return make("stated", value, *(x for argument, slope in slopes for x in (argument, slope)))


def derivative(value: Node, wrt: Node) -> Node:
    tangent = _Tangents({wrt: ONE})(value)
    return rebuilt([tangent], lambda x: x.args[0] if x.op == "stated" else x, {})[0]


def _is_flat(node: Node) -> bool:
    leaf = not node.args and node.op not in ("call", "library")
    return leaf or node.op == "settled" or is_condition(node)


class _Tangents:
    """The derivatives of nodes, given those of the `seeds`."""

    def __init__(self, seeds: Mapping[Node, Node]) -> None:
        self._seeds, self._known = dict(seeds), dict(seeds)

    def __contains__(self, node: object) -> bool:
        """Whether the node's tangent is found without those of all its arguments."""
        is_whole = isinstance(node, Node) and (_is_flat(node) or node.op == "stated")
        return is_whole or node in self._known

    def __call__(self, node: Node) -> Node:
        for part in walk([node], self):
            if part not in self._known:
                self._known[part] = ZERO if _is_flat(part) else self._tangent(part)
        return self._known[node]

    def _tangent(self, node: Node) -> Node:
        if node.op in ("call", "item", "library"):
            call, index = (node.args[0], node.data[0]) if node.op == "item" else (node, 0)
            return self._through(call)[index]
        if node.op == "stated":
            pairs = zip(node.args[1::2], node.args[2::2], strict=True)
            return total(slope * self(x) for x, slope in pairs)
        slopes = list(map(self, node.args))
        if all(slope is ZERO for slope in slopes):
            return ZERO
        match node.op, node.args, slopes:
            case "+", _, [da, db]:
                return da + db
            case "-", _, [da, db]:
                return da - db
            case "*", [a, b], [da, db]:
                return da * b + a * db
            case "/", [_, b], [da, db]:
                return (da - node * db) / b
            case "where", [condition, _, _], [_, da, db]:
                return select(condition, da, db)
            case "minimum" | "maximum", [a, b], [da, db]:
                return select(a <= b if node.op == "minimum" else a >= b, da, db)
            case op, [x], [dx] if op in _SLOPES:
                return _SLOPES[op](x, node) * dx
        raise NotDifferentiableError(node.op)

    def _through(self, call: Node) -> Sequence[Node]:
        if call.op == "library":
            raise NotDifferentiableError(call.data)
        routine: Routine = call.data
        slopes = list(map(self, call.args))
        parameters = {node: slope for node, slope in self._seeds.items() if node.op == "parameter"}
        if all(x is ZERO for x in slopes) and not {p.data for p in parameters} & {
            *routine.parameters
        }:
            return [ZERO] * len(routine.outputs)
        if routine.kind is Kind.PLAIN:
            inlined = rebuilt(
                routine.outputs, lambda x: x, dict(zip(routine.inputs, call.args, strict=True))
            )
            return list(map(self, inlined))
        if routine.kind is not Kind.SERIES:
            raise NotDifferentiableError(routine.name)
        # A series carries the tangents of its state along as more state.
        count, twins = len(routine.outputs) - 1, [variable(f"d_{x.data}") for x in routine.inputs]
        inner = _Tangents(parameters | dict(zip(routine.inputs, twins, strict=True)))

        def interleaved(values: Sequence[Node], tangents: Sequence[Node]) -> tuple[Node, ...]:
            return (*values[:count], *tangents[:count], *values[count:], *tangents[count:])

        outputs = interleaved(routine.outputs, list(map(inner, routine.outputs[:count])))
        longer = replace(
            routine,
            name=f"{routine.name}_slope",
            inputs=interleaved(routine.inputs, twins),
            outputs=outputs,
        )
        return unpack(make("call", *interleaved(call.args, slopes), data=longer), 2 * count)[count:]
