"""The sum of an infinite series, as an exact SymPy function."""

from typing import Any

import sympy as sp
from flint import arb

from markopula.codegen.errors import LimitError

from ..balls.evaluation import Balls, Enclosed, Sealed

_MOST_TERMS = 200_000


class Series(Enclosed):
    """`Series(f, r)` is the sum of the positive `Lambda` f over 0, 1, 2, ...

    The ratio of neighbouring terms must fall, or else stay below r, which is less than 1.
    """

    costly = True

    def __new__(cls, term: sp.Lambda, ratio: sp.Expr) -> sp.Expr:
        return sp.Expr.__new__(cls, Sealed(*term.args), ratio)

    def _sympystr(self, printer: Any) -> str:
        term = self.args[0]
        return str(printer._print(sp.Sum(term.expr, (*term.variables, 0, sp.oo))))

    _latex = _sympystr

    def enclosure(self, balls: Balls) -> Any:
        term, least = self.args[0], balls(self.args[1])
        at, total, last = balls.binding(term), arb(0), arb(0)
        for k in range(_MOST_TERMS):
            value = at(arb(k))(term.expr)
            if not (total := total + value).is_finite() or value.rel_accuracy_bits() < 8:
                return arb("nan")
            if k and (ratio := least.max(value / last)) < 1:
                rest = value * ratio / (1 - ratio)
                if rest < total * arb(2) ** -(balls.goal + 4):
                    return total + arb(0, rest.upper())
            last = value
        raise LimitError(f"a series needs more than {_MOST_TERMS} terms")
