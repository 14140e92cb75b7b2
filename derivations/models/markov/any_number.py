"""Exchangeable firms whose number is a symbol."""

import sympy as sp

from markopula.codegen.errors import ArgumentError, LimitError, ModelError
from markopula.codegen.runtime import whole_number
from markopula.codegen.storing import stored

from ...laws.law import Law
from ...parametric import Values
from ...symbolic.formulas import Argument, exact
from ...symbolic.parsing import Rate, one_for_each_name, read_substitution
from .chain import Chain, chain_of
from .portfolio import Portfolio
from .process import MOST_STATES, Process, added


@stored
class AnyNumber:
    """A portfolio from `exchangeable` with a symbol n for its number of names."""

    def __init__(self, size: sp.Expr, base: sp.Expr, jump: sp.Expr, shock: sp.Expr) -> None:
        given = sp.Tuple(size, base, jump, shock)
        self._terms = given.xreplace(one_for_each_name(*given))
        if any(x.is_negative for x in (base, shock)):
            raise ModelError("a rate must not be negative")

    def __repr__(self) -> str:
        return "<{} exchangeable firms: base={}, jump={}, shock={}>".format(*self._terms)

    @property
    def parameters(self) -> dict[str, sp.Expr]:
        """Each free parameter's symbol."""
        return {x.name: x for x in sorted(self._terms.free_symbols, key=str)}

    def subs(self, values: Values | None = None, /, **named: Rate) -> "AnyNumber | Chain":
        """The portfolio with values for some parameters.

        Parameters
        ----------
        values : dict, optional
            The new values, by name or by symbol.
        **named : number, str or sympy.Expr
            The same, as keywords.

        Returns
        -------
        Chain or AnyNumber
            A chain, once the number of names has a value.
        """
        change = read_substitution(list(self.parameters.values()), values, named)
        size, base, jump, shock = self._terms.xreplace(change)
        if not size.is_number:
            return AnyNumber(size, base, jump, shock)
        if not (size.is_Integer and 0 < size < MOST_STATES):
            raise ModelError(
                f"a portfolio has a whole number of names, from 1 to {MOST_STATES - 1}"
            )
        firms = [str(k + 1) for k in range(size)]
        return Portfolio(firms, [base + k * jump for k in range(size)], shock)

    def kth_default(self, k: int) -> Law:
        """The law of the time of the k-th default, among k names or more.

        Parameters
        ----------
        k : int
            Counted from 1.

        Returns
        -------
        Law
        """
        return self._first(k).kth_default(k)

    def count_probability(self, k: Argument, t: Argument) -> sp.Expr:
        """The probability of exactly k defaults by time t.

        Parameters
        ----------
        k, t : number, str or sympy.Expr

        Returns
        -------
        sympy.Expr
            Under contagion it is a `Sum`, which has no value where two counts have the same rate
            of a next default. Evaluate it with `subs` and then `doit`.
        """
        (n, base, jump, shock), given = self._terms, sp.Tuple(exact(k), exact(t))
        own = self.parameters
        count, time = given.xreplace({x: own.get(x.name, x) for x in given.free_symbols})
        if time.is_negative or count.is_negative or (count.is_number and not count.is_Integer):
            raise ArgumentError("k must be a whole number from 0, and t must not be negative")
        i, j = sp.symbols("i j", integer=True, cls=sp.Dummy)
        if jump == 0:
            alive = sp.exp(-base * time)
            value = sp.binomial(n, count) * (1 - alive) ** count * alive ** (n - count)
        else:
            gap = (rate := self._rate(j)) - self._rate(i)
            below = sp.Product(gap, (j, 0, i - 1)) * sp.Product(gap, (j, i + 1, count))
            value = sp.Sum(sp.exp(-self._rate(i) * time) / below, (i, 0, count))
            value *= sp.Product(rate, (j, 0, count - 1))
        calm = sp.exp(-shock * time)
        return calm * value + sp.Piecewise((1 - calm, sp.Eq(count, n)), (0, True))

    def _rate(self, count: sp.Expr | int) -> sp.Expr:
        """The rate at which one more name defaults by itself."""
        n, base, jump, _ = self._terms
        return (n - count) * (base + count * jump)

    def _first(self, count: int) -> Chain:
        """The chain whose k-th firm defaults with the k-th of the first `count` defaults."""
        if whole_number("k", count, 1) >= MOST_STATES:
            raise LimitError(f"a chain follows at most {MOST_STATES - 1} defaults")
        rows = (added([(k + 1, self._rate(k)), (count, self._terms[3])]) for k in range(count))
        sets = tuple(frozenset(range(k + 1, count + 1)) for k in range(count))
        process = Process((*rows, {}), {0: sp.S.One}, sets)
        return chain_of(process, [str(k + 1) for k in range(count)], None)
