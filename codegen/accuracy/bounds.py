"""A bound on the error of a graph in doubles, as a graph that runs beside it.

Each operation has slopes in its arguments and an error of its own. A forward pass adds these up in
absolute value, and makes the bound infinite wherever a slope cannot be relied on. It ignores that
one error may reach the result by several paths that cancel, so a backward pass weighs each error by
the result's whole derivative, as Linnainmaa (1976) did. That pass also gives the condition number.
Errors are in units of 2**-53.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache, reduce
from operator import and_, mul
from typing import NamedTuple

from ..graph import (
    INFINITY,
    ONE,
    ZERO,
    Node,
    constant,
    is_condition,
    is_double,
    make,
    maximum,
    minimum,
    named,
    rounded,
    select,
    total,
    variable,
    walk,
)
from ..program import CALLS, Kind, Routine, unpack
from ..runtime import ARGUMENT_TOLERANCE, TOLERANCE

_UNIT = 2.0**-53
# Below this a double has fewer digits, and the contract asks for none of its own.
LEAST_NORMAL = 2.0**-1022
# The error of a result that underflows.
_UNDERFLOW = constant(2.0**-1021)
# The exponential of a number below the first is less than the second, in the units of an error.
_GONE, _LEAST = -782, 2.0**-1074
# The error of exp, log and the like, relative to their value.
_FUNCTION = 4
# A slope is trusted while its argument's relative error is below this: second order is then small.
_LINEAR = 2.0**-24
# The contract allows an error in proportion to the condition number, from this one up.
_WELL_CONDITIONED = 10
# The allowance for conditioning is capped at this many times the plain tolerance.
_MOST_ALLOWANCE = 10


class _Step(NamedTuple):
    """A value, its own error, and its slope in each argument as a product of factors."""

    value: Node
    own: Node = ZERO
    slopes: Sequence[tuple[Node, tuple[Node, ...]]] = ()
    # Whether the slopes hold over the errors of the arguments.
    is_linear: Node = ONE


class _Sides(NamedTuple):
    """A condition, and whether rounding cannot have changed it."""

    value: Node
    is_sure: Node


def or_nan(
    values: Sequence[Node], floor: float = 0, arguments: Sequence[Node] = ()
) -> tuple[Node, ...]:
    """Each value where it is accurate relative to the larger of itself and `floor`, or NaN.

    A value that is ill-conditioned in the `arguments` may be less accurate, as the contract allows.
    """
    bounds = _Bounds({})

    def checked(node: Node) -> Node:
        if node.op in ("minimum", "maximum") and bounds.forward(node.args[1])[1] is ZERO:
            return make(node.op, checked(node.args[0]), node.args[1])
        value, error = bounds.tight(node)
        size, error = maximum(abs(value), floor or LEAST_NORMAL), named("error", error)
        if (steep := bounds.sensitivity(node, arguments) / _WELL_CONDITIONED) is not ZERO:
            size = minimum(maximum(size, steep), _MOST_ALLOWANCE * size)
        is_accurate = (error <= TOLERANCE / _UNIT * size) & (error < INFINITY)
        return value if error is ZERO else select(is_accurate, value, math.nan)

    return tuple(map(checked, values))


def all_or_nan(
    values: Sequence[Node], allowed: Callable[[Sequence[Node]], Sequence[Node]]
) -> tuple[Node, ...]:
    """The values where each is within the error that is `allowed` it, and elsewhere NaN for all."""
    bounds = _Bounds({})
    # Each backward pass is as long as the whole graph.
    found, errors = zip(*map(bounds.forward if values[2:] else bounds.tight, values), strict=True)
    tests = (
        (error <= most * (1 / _UNIT)) & (abs(x) + error < INFINITY)
        for x, error, most in zip(found, errors, allowed(found), strict=True)
    )
    is_accurate = named("is_accurate", reduce(and_, tests))
    return tuple(select(is_accurate, x, math.nan) for x in found)


def or_zero(value: Node) -> Node:
    """The value where rounding cannot have changed its sign, and 0 elsewhere."""
    value, error = _Bounds({}).forward(value)
    return select(abs(value) > _UNIT * error, value, 0)


class _Bounds:
    """The forward and backward error bounds of a graph's nodes, built as they are asked for."""

    def __init__(self, inputs: dict[Node, Node]) -> None:
        """`inputs` maps each inexact variable to its error."""
        self._steps = {node: _Step(node, error) for node, error in inputs.items()}
        self._errors = dict(inputs)
        self._sides: dict[Node, _Sides] = {}
        self._calls: dict[Node, Sequence[_Step]] = {}

    def __contains__(self, node: object) -> bool:
        """Whether the node is already bounded or is trusted, so that `walk` skips its arguments."""
        is_done = node in self._steps or node in self._sides or node in self._calls
        return is_done or (isinstance(node, Node) and node.op in ("trusted", "settled", "table"))

    def forward(self, root: Node) -> tuple[Node, Node]:
        """The node's value and its forward error bound. Calls in the value return errors too."""
        for node in walk([root], self):
            if is_condition(node):
                self._sides[node] = self._sides.get(node) or self._condition(node)
            elif node not in self._steps:
                step = self._steps[node] = self._step(node)
                carried = (
                    reduce(mul, map(abs, reversed(factors)), self._errors[x])
                    for x, factors in step.slopes
                    if self._errors[x] is not ZERO
                )
                self._errors[node] = select(step.is_linear, step.own + total(carried), INFINITY)
        if is_condition(root):
            return self._sides[root].value, ZERO
        return self._steps[root].value, self._errors[root]

    def tight(self, root: Node) -> tuple[Node, Node]:
        """The node's value, and the lesser of its forward and backward error bounds."""
        value, loose = self.forward(root)
        if loose is ZERO or is_condition(root):
            return value, loose
        weights = self._weights(root)
        shares = (
            abs(weights[node]) * step.own
            for node, step in reversed(self._steps.items())
            if node in weights and self._errors[node] is not ZERO
        )
        backward = total(shares) * abs(value) + 8 * _LINEAR * loose
        return value, select(backward < loose, backward, loose)

    def sensitivity(self, root: Node, arguments: Sequence[Node]) -> Node:
        """A lower bound on the sum of `|x df/dx|`, or 0 if some step has no known slope.

        The slopes have errors, which show where paths cancel. Every path from x or a copy of it
        starts with a step that rounds, so the forward bound limits the sum of their sizes.
        """
        value, loose = self.forward(root)
        weights = self._weights(root) if arguments and loose is not ZERO else {}
        if any(node.args and not self._steps[node].slopes for node in weights):
            return ZERO
        parts = []
        for x in (x for x in arguments if x in weights):
            copies, gains = {x}, []
            for node, step in self._steps.items():
                for source, factors in step.slopes if node in weights else ():
                    if source in copies and step.own is ZERO:
                        copies.add(node)
                    elif source in copies:
                        gains.append(abs(reduce(mul, factors, x)) / step.own)
            part = abs(weights[x] * x * value) - 8 * _LINEAR * loose * total(gains)
            # A weight overflows at a step whose value underflows.
            parts.append(select((part > 0) & (part < INFINITY), part, 0))
        return total(parts)

    def _weights(self, root: Node) -> dict[Node, Node]:
        """The result's derivative in each step, divided by the result's size to stay in range."""
        weights = {root: 1 / abs(self._steps[root].value)}
        for node, step in reversed(self._steps.items()):
            for x, factors in step.slopes if node in weights else ():
                weights[x] = weights.get(x, ZERO) + reduce(mul, factors, weights[node])
        return weights

    def _step(self, node: Node) -> _Step:
        if node.op == "constant":
            return _Step(node, ZERO if is_double(node) else abs(node) + _UNDERFLOW)
        if node.op in CALLS:
            self._calls[node] = self._call(node)
            return self._calls[node][0]
        if node.op == "item":
            call, *rest = found = self._calls[node.args[0]]
            return (
                found[node.data[0]]
                if rest
                else _Step(make("item", call.value, data=node.data), call.own)
            )
        if node in self or not node.args:
            return _Step(node)
        if node.op in ("where", "minimum", "maximum", "abs"):
            return self._choice(node)
        if node.op == "capped":
            (value, error), most = self.tight(node.args[0]), self.forward(node.data)[0] / _UNIT
            return _Step(select(error < most, value, 0), select(error < most, error, most))
        values = [self._steps[x].value for x in node.args]
        y, first, a = make(node.op, *values, data=node.data), node.args[0], values[0]
        size, error = abs(y), self._errors[first]

        def linear(error: Node, reach: Node) -> Node:
            return ONE if error is ZERO else error < _LINEAR / _UNIT * reach

        def function(slope: Node, reach: Node) -> _Step:
            return _Step(
                y, _FUNCTION * size + _UNDERFLOW, [(first, (slope,))], linear(error, reach)
            )

        last, b = node.args[-1], values[-1]
        match node.op:
            case "named" | "formula" | "either":
                return _Step(y, ZERO, [(first, ())])
            case "within":
                by, doubt = self.forward(node.data)
                return _Step(y, abs(by) * (1 / _UNIT) + doubt, [(first, ())])
            case "negative":
                return _Step(y, ZERO, [(first, (-ONE,))])
            case "+" | "-":
                return _Step(y, size, [(first, ()), (last, (-ONE,) * (node.op == "-"))])
            case "*":
                own = (ZERO if _is_power_of_two(a) else size) + _UNDERFLOW
                own += _UNIT * error * self._errors[last]
                return _Step(y, own, [(first, (b,)), (last, (a,))])
            case "/":
                slopes = [(first, (1 / b,)), (last, (-y, 1 / b))]
                return _Step(y, size + _UNDERFLOW, slopes, linear(self._errors[last], abs(b)))
            case "sqrt":
                return _Step(y, size, [(first, (0.5 / y,))], linear(error, a))
            case "exp" | "expm1":
                step = function(y if node.op == "exp" else y + 1, ONE)
                # Where an exponential is far too small for a double, so is its error.
                least = select(a < _GONE, _LEAST, _UNDERFLOW) if node.op == "exp" else _UNDERFLOW
                return step._replace(own=_FUNCTION * size + least)
            case "log" | "log1p":
                whole = a if node.op == "log" else 1 + a
                own = _FUNCTION * size
                return _Step(y, own, [(first, (1 / whole,))], linear(error, whole))
            case "arctan":
                return function(1 / (1 + a * a), 1 + abs(a))
            case "sin" | "cos":
                return _Step(y, _FUNCTION * size + error)
            case "floor":
                clear = (a - y >= _UNIT * error) & (y + 1 - a > 2 * _UNIT * error)
                return _Step(y, is_linear=ONE if error is ZERO else clear)
        raise NotImplementedError(node.op)

    def _choice(self, node: Node) -> _Step:
        """The step of a branch. If its condition is in doubt, the sides' gap counts as error."""
        first, second = node.args[-2:] if node.op != "abs" else node.args * 2
        (a, one), (b, other) = map(self.forward, (first, second))
        if node.op == "where":
            sides = self._sides[node.args[0]]
            y = make("where", sides.value, a, b)
        else:
            y = make(node.op, *(self._steps[x].value for x in node.args))
            pair = {"minimum": (first, second), "maximum": (second, first), "abs": (ZERO, first)}
            sides = self._condition(make("<=", *pair[node.op]))
        sign = -1 if node.op == "abs" else 1
        gap = abs(a - sign * b) * (1 / _UNIT) if node.op == "where" else ZERO
        own = select(sides.is_sure, 0, gap + 2 * (one + other))
        # The side that is not chosen may be NaN, so its error is selected away, and not weighed.
        chosen = make("chosen", node)
        self._steps[chosen] = _Step(
            y,
            ZERO,
            [(first, (select(sides.value, 1, 0),)), (second, (select(sides.value, 0, sign),))],
        )
        self._errors[chosen] = select(sides.value, one, other)
        return _Step(y, own, [(chosen, ())])

    def _condition(self, node: Node) -> _Sides:
        if node.op == "named":
            return self._sides[node.args[0]]
        if node.op in ("&", "|"):
            first, second = (self._sides[x] for x in node.args)
            is_sure = first.is_sure & second.is_sure
            for side in (first, second) if is_sure is not ONE else ():
                decides = side.value if node.op == "|" else select(side.value, 0, 1) > 0
                is_sure |= side.is_sure & decides
            return _Sides(make(node.op, first.value, second.value), is_sure)
        (a, one), (b, other) = map(self.forward, node.args)
        value = make(node.op, a, b)
        is_sure = ONE if one + other is ZERO else abs(a - b) - 1.01 * _UNIT * (one + other) >= 0
        return _Sides(value, is_sure)

    def _call(self, node: Node) -> Sequence[_Step]:
        values, errors = zip(*map(self.forward, node.args), strict=True) if node.args else ((), ())
        routine = node.data
        if node.op == "library" or routine.is_opaque or routine.kind is Kind.ROOT:
            limit = ARGUMENT_TOLERANCE / _UNIT
            tests = (
                e <= limit * abs(x) for x, e in zip(values, errors, strict=True) if e is not ZERO
            )
            own = select(reduce(and_, tests, ONE), 0, INFINITY)
            return [_Step(make(node.op, *values, data=routine), own)]
        count = len(routine.outputs) - routine.iterated
        state = count * routine.iterated
        # An iteration's state always carries errors. An integral's first input is exact.
        inexact = tuple(k < state or e is not ZERO for k, e in enumerate(errors))
        given = [e for e, is_inexact in zip(errors, inexact, strict=True) if is_inexact]
        arguments = *values[:state], *given[:state], *values[state:], *given[state:]
        results = unpack(make("call", *arguments, data=_with_errors(routine, inexact)), 2 * count)
        return [_Step(*pair) for pair in zip(results[:count], results[count:], strict=True)]


def _is_power_of_two(node: Node) -> bool:
    return node.op == "constant" and abs(math.frexp(rounded(node))[0]) == 0.5


@lru_cache(maxsize=256)
def _with_errors(routine: Routine, inexact: tuple[bool, ...]) -> Routine:
    """The routine that also takes the errors of some inputs, and gives those of its results."""
    pairs = zip(routine.inputs, inexact, strict=True)
    errors = {x: variable(f"error_{x.data}") for x, is_inexact in pairs if is_inexact}
    bounds, count = _Bounds(dict(errors)), len(routine.outputs) - routine.iterated
    find = bounds.forward if routine.iterated else bounds.tight
    values, found = zip(*map(find, routine.outputs), strict=True)
    state, given = count * routine.iterated, list(errors.values())
    return replace(
        routine,
        name=f"{routine.name}_bounded",
        inputs=(*routine.inputs[:state], *given[:state], *routine.inputs[state:], *given[state:]),
        outputs=(*values[:count], *found[:count], *values[count:]),
    )
