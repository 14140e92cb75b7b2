"""Keep the largest exponentials out of a graph, by carrying them as exponents.

No kind of number holds `exp(1e100)`, and no precision in reach would cancel it against another. So
a value is written as a factor times the exponential of a sum, and a sum of such values takes on the
exponent of its largest term. What cancels then does so in whole coefficients, exactly.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from itertools import combinations
from typing import NamedTuple

from ..graph import ONE, ZERO, Node, equal, is_condition, make, minimum, select, total, walk
from .marks import either, trusted

# A larger exponent overflows a double in any case, and this one overflows nothing else.
_OVERFLOWS = 1e11
_LARGE = 1e9


class _Scaled(NamedTuple):
    """`factor * exp(sum(term * coefficient))`."""

    factor: Node
    terms: Mapping[Node, Node] = {}

    @property
    def exponent(self) -> Node:
        """The sum in the exponent. With more digits, large equal terms merge to cancel exactly."""
        terms = dict(self.terms)
        for first, second in combinations(self.terms, 2):
            is_same = (abs(trusted(first)) > _LARGE) & equal(first, second)
            moved = select(is_same, terms[second], 0)
            terms[first], terms[second] = terms[first] + moved, terms[second] - moved
        merged = total(select(equal(c, 0), 0, term * c) for term, c in terms.items())
        plain = total(term * c for term, c in self.terms.items())
        return plain if plain is merged else either(plain, merged)

    @property
    def value(self) -> Node:
        return self.factor * make("exp", self.exponent) if self.terms else self.factor

    def times(self, factor: Node, terms: Mapping[Node, Node], sign: int = 1) -> _Scaled:
        keys = dict.fromkeys([*self.terms, *terms])
        sums = {x: self.terms.get(x, ZERO) + sign * terms.get(x, ZERO) for x in keys}
        return _Scaled(factor, {x: c for x, c in sums.items() if c is not ZERO})


def _chosen(condition: Node, first: _Scaled, second: _Scaled) -> _Scaled:
    keys = dict.fromkeys([*first.terms, *second.terms])
    terms = {
        x: select(condition, first.terms.get(x, ZERO), second.terms.get(x, ZERO)) for x in keys
    }
    return _Scaled(select(condition, first.factor, second.factor), terms)


def _sum(first: _Scaled, second: _Scaled) -> _Scaled:
    ratio = first.times(ONE, second.terms, -1)
    if not ratio.terms:
        return _Scaled(first.factor + second.factor, first.terms)
    gap = ratio.exponent
    # Either exponent would be right, so the comparison is never in doubt.
    is_first = trusted(gap) > 0
    shrunk = make("exp", select(is_first, -gap, gap))
    return _chosen(
        is_first,
        _Scaled(first.factor + second.factor * shrunk, first.terms),
        _Scaled(first.factor * shrunk + second.factor, second.terms),
    )


def _is_negative(x: Node) -> bool:
    return x.op == "negative" and x.args[0].op == "exp"


def _scaled(node: Node, arguments: list[_Scaled], is_wild: bool) -> _Scaled:
    """The node in scaled form. `is_wild` says whether an argument may be astronomically large."""
    first, last = arguments[0], arguments[-1]
    if node.op in ("exp", "expm1") and is_wild:
        x = first.value
        if node.op == "exp":
            return _Scaled(ONE, {x: ONE})
        if _is_negative(x):
            return _Scaled(make("expm1", x))
        is_large = trusted(x) > 0
        small = make("expm1", select(is_large, -x, x))
        return _chosen(is_large, _Scaled(-small, {x: ONE}), _Scaled(small))
    match node.op if any(x.terms for x in arguments) else None:
        case "named" | "negative" | "abs":
            return _Scaled(make(node.op, first.factor, data=node.data), first.terms)
        case "*" | "/":
            factor = make(node.op, first.factor, last.factor)
            return first.times(factor, last.terms, 1 if node.op == "*" else -1)
        case "+" | "-":
            return _sum(first, _Scaled(last.factor if node.op == "+" else -last.factor, last.terms))
        case "sqrt":
            halves = {x: c / 2 for x, c in first.terms.items()}
            return _Scaled(make("sqrt", first.factor), halves)
        case "log":
            return _Scaled(make("log", first.factor) + first.exponent)
        case "log1p" if not _is_negative(first.exponent):
            whole = _sum(first, _Scaled(ONE))
            far = make("log", whole.factor) + whole.exponent
            return _Scaled(select(trusted(first.exponent) > 1e3, far, make("log1p", first.value)))
        case "where":
            return _chosen(first.factor, *arguments[1:])
        case "minimum" | "maximum" if last.factor is ZERO:
            return _Scaled(make(node.op, first.factor, ZERO), first.terms)
        case "<" | "<=" | ">" | ">=" | "==":
            return _Scaled(
                make(node.op, _sum(first, _Scaled(-last.factor, last.terms)).factor, ZERO)
            )
    return _Scaled(make(node.op, *(x.value for x in arguments), data=node.data))


def without_overflow(
    roots: Iterable[Node], large: Iterable[Node], is_final: bool
) -> tuple[Node, ...]:
    """The roots, rewritten so that no exponential overflows though the inputs `large` are huge.

    If `is_final`, the results will be rounded to doubles, so their exponents are capped.
    """
    found: dict[Node, _Scaled] = {}
    # The nodes that differ from point to point, and those of them that may be huge.
    varying, wild = set[Node](), set(large)
    for node in walk(roots := list(roots)):
        arguments, is_wild = [found[x] for x in node.args], any(x in wild for x in node.args)
        found[node] = _scaled(node, arguments, is_wild) if arguments else _Scaled(node)
        if is_condition(node) or not (
            node.op == "variable" or any(x in varying for x in node.args)
        ):
            continue
        varying.add(node)
        if node.op in ("log", "log1p"):
            is_wild = bool(arguments[0].terms)
        is_quotient = node.op == "/" and node.args[1] in varying
        if is_wild or is_quotient or node.op in ("exp", "expm1"):
            wild.add(node)
    return tuple(
        x.factor * make("exp", minimum(x.exponent, _OVERFLOWS)) if x.terms and is_final else x.value
        for x in map(found.__getitem__, roots)
    )
