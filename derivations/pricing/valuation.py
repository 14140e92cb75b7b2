"""The value of cash flows on a chain (Stotska 2011, corollary 1.2.1). Every contract uses it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import sympy as sp

from ..models.markov.process import Process, Weights, added
from ..models.markov.transition import transitions
from ..symbolic.algebra import tidy
from ..symbolic.evaluation import evaluate
from ..symbolic.exponential import ExponentialPolynomial, Instant
from ..symbolic.formulas import Formula
from ..symbolic.implicit import MatrixExponential

# An amount for each pair of states.
OnJumps: TypeAlias = Mapping[tuple[int, int], sp.Expr]
_TIME = sp.Dummy("t", positive=True)


@dataclass(frozen=True)
class Valuation:
    """Present values at time 0, with a constant interest rate of either sign."""

    process: Process
    rate: sp.Expr
    # Where the paths begin, if not as the process has it.
    state: int | None = None

    def at_date(self, amounts: Weights, date: sp.Expr) -> sp.Expr:
        """A payment at a date, by the state at that date."""
        return self._integrated(amounts, 0, date)

    def while_in(self, rates: Weights, end: sp.Expr) -> sp.Expr:
        """A rate that is paid continuously until `end`, by the state."""
        return self._integrated(rates, 1, end)

    def on_jumps(self, amounts: OnJumps, end: sp.Expr) -> sp.Expr:
        """A payment on each transition before `end`."""
        return self.while_in(self._as_rates(amounts), end)

    def accruing_on_jumps(self, amounts: OnJumps, start: sp.Expr, end: sp.Expr) -> sp.Expr:
        """The same between two dates, with each amount multiplied by the time since `start`."""
        rates = self._as_rates(amounts)
        twice = self._integrated(rates, 2, end) - self._integrated(rates, 2, start)
        return (end - start) * self.while_in(rates, end) - twice

    def _as_rates(self, amounts: OnJumps) -> Weights:
        return added(
            (i, amount * self.process.jumps[i].get(j, 0)) for (i, j), amount in amounts.items()
        )

    def _integrated(self, amounts: Weights, times: int, end: sp.Expr) -> sp.Expr:
        """The discounted expected amount, integrated from 0 so many times."""
        process = self.process
        process.refuse_if_vast("formulas for prices; price a bond or a swap with numbers")
        start = process.start if self.state is None else {self.state: sp.S.One}
        law = transitions(process).law(start, {i: x for i, x in amounts.items() if x != 0})
        if isinstance(law, ExponentialPolynomial):
            law = ExponentialPolynomial(
                {(tidy(r + self.rate), k): c for (r, k), c in law.terms.items()}
            )
            for _ in range(times):
                law = law.decayed(sp.S.Zero, sp.S.Zero)
            return law.at(Instant(_TIME)).xreplace({_TIME: end})
        # Each integration is one more row and column of the matrix (Van Loan 1978).
        matrix = process.generator - self.rate * sp.eye(len(process.jumps))
        column = sp.Matrix([amounts.get(i, 0) for i in process.states])
        for _ in range(times):
            matrix = matrix.row_join(column).col_join(sp.zeros(1, len(column) + 1))
            column = sp.eye(len(column) + 1)[:, -1]
        row = sp.Matrix([[start.get(i, 0) for i in range(len(column))]])
        return MatrixExponential(row, matrix, column, end)


def guarded(price: sp.Expr) -> sp.Expr:
    """A price that is a number, in a form whose `evalf` and `float` survive any cancellation."""
    if not price.is_number or price.is_Float:
        return price
    return evaluate(price, 15) if price.has(sp.Float) else Formula((), price)()
