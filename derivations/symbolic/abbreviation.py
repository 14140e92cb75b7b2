"""Names for sums of the parameters, and for parts that a formula repeats."""

from collections.abc import Callable, Mapping
from functools import cache
from itertools import permutations

import sympy as sp

from .algebra.length import is_negated, length
from .algebra.shortening import shortened
from .formulas import Formula

_LONG_PART = 15


class Abbreviations:
    """Puts names for the given `sums` into formulas, wherever that makes them shorter."""

    def __init__(self, sums: Mapping[sp.Symbol, sp.Expr]) -> None:
        self.steps: list[tuple[sp.Symbol, sp.Expr]] = []
        # Each symbol of a named sum, solved for in terms of the name and the sum's other symbols.
        self._pivots: list[tuple[sp.Symbol, sp.Expr]] = []
        self._known: dict[sp.Expr, sp.Expr] = {}
        used: dict[sp.Symbol, sp.Expr] = {}
        for name, value in sums.items():
            self.of = cache(self._of)
            short = self.of(value)
            self.steps.append((name, short))
            if short.is_Add and short.free_symbols:
                used[name] = value = sp.expand_mul(value)
                self._known[value] = name
                for term in sp.Add.make_args(value):
                    number, x = term.as_coeff_Mul()
                    if x.is_Symbol and not (value - term).has(x):
                        self._pivots.append((x, (name - value + term) / number))
        self._known = {used[a] - used[b]: a - b for a, b in permutations(used, 2)} | self._known
        self.of = cache(self._of)

    def formula(self, formula: Formula) -> Formula:
        own = formula.used_steps.items()
        steps = ((x, self.of(value)) for x, value in own if x not in dict(self.steps))
        return Formula(formula.arguments, self.of(formula.result), [*self.steps, *steps])

    def _of(self, node: sp.Basic) -> sp.Basic:
        if not self._known or not node.args:
            return node
        if node.is_Matrix:
            return node.applyfunc(self.of)
        if (arguments := tuple(map(self.of, node.args))) != node.args:
            node = node.func(*arguments)
        return self._sum(node) if node.is_Add else node

    def _sum(self, total: sp.Expr) -> sp.Expr:
        forms = [total, self._known.get(total, total)]
        for x, value in self._pivots:
            plain, rest = sp.sift(total.args, _is_monomial, binary=True)
            if any(term.has(x) for term in plain):
                form = sp.Add(sp.expand(sp.Add(*plain).xreplace({x: value})), *rest)
                # Only the first name is familiar enough to stand in a sum that keeps its terms.
                is_shorter = len(sp.Add.make_args(form)) < len(total.args)
                forms += [form] if is_shorter or value.has(self.steps[0][0]) else []
        best = min(forms, key=lambda x: (length(x), sum(map(is_negated, sp.Add.make_args(x)))))
        return self._sum(best) if best.is_Add and length(best) < length(total) else best


def _is_monomial(term: sp.Expr) -> bool:
    powers = (x.as_base_exp() for x in sp.Mul.make_args(term.as_coeff_Mul()[1]))
    return all(x.is_Atom and k in (1, 2, 3) for x, k in powers)


def named_once(value: sp.Expr, name: Callable[[sp.Expr], sp.Expr]) -> sp.Expr:
    """The value with a name for each long part that it holds more than once."""
    if (
        value.has(sp.Lambda, sp.Order, sp.Sum)
        or not 4 * _LONG_PART < length(value) < 100 * _LONG_PART
    ):
        return value
    parts, (result,) = sp.cse(value, sp.numbered_symbols(cls=sp.Dummy))
    change: dict[sp.Expr, sp.Expr] = {}
    for symbol, part in parts:
        own = shortened(part.xreplace(change))
        is_long = isinstance(own, sp.Expr) and length(own) > _LONG_PART
        change[symbol] = name(own) if is_long else own
    return shortened(result.xreplace(change))
