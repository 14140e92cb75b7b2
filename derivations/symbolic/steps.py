"""The builder of a formula's named quantities."""

from collections import Counter
from collections.abc import Sequence

import sympy as sp

from .algebra.shortening import shortened
from .formulas import Formula


class Steps:
    """Collects the named quantities of a derivation. `tag` goes into the subscript of each name.

    If they are `for_print`, each value is shortened, and the first name of a letter has no number.
    Otherwise values stay as they are written, which is quick for thousands of them.
    """

    def __init__(self, tag: str = "", *, for_print: bool = False) -> None:
        self._tag, self._for_print = tag, for_print
        self._names: dict[sp.Expr, sp.Dummy] = {}
        self._counts = Counter[str]()
        self.steps: list[tuple[sp.Dummy, sp.Expr]] = []
        # The name of the branch that each case of an inverse takes.
        self.branches: list[str] = []

    @staticmethod
    def following(formula: Formula) -> "Steps":
        """Start from the steps that a formula has already."""
        own = Steps()
        own.steps += formula.steps
        own._counts.update(symbol.name.partition("_")[0] for symbol, _ in formula.steps)
        return own

    def name(self, letter: str, value: sp.Expr, **assumptions: bool) -> sp.Expr:
        """Give a symbol that stands for the value. An atom gets one only for print."""
        if self._for_print:
            value = shortened(value)
        elif value.is_Atom:
            return value
        if value not in self._names:
            self._names[value] = self.fresh(letter, value, **assumptions)
        return self._names[value]

    def shorten(self, letter: str, value: sp.Expr) -> sp.Expr:
        """Name the value, unless it is a number or nearly as short as a name."""
        return self.name(letter, value) if value.free_symbols and value.count_ops() > 2 else value

    def fresh(self, letter: str, value: sp.Expr, **assumptions: bool) -> sp.Dummy:
        """Give the value a symbol that nothing shares, so that one can differentiate in it."""
        self._counts[letter] += 1
        number = "" if self._for_print and self._counts[letter] == 1 else str(self._counts[letter])
        subscript = ",".join(filter(None, [self._tag, number]))
        symbol = sp.Dummy(f"{letter}_{subscript}".rstrip("_"), **(assumptions or {"real": True}))
        self.steps.append((symbol, value))
        return symbol

    def derivative(self, value: sp.Expr, symbol: sp.Dummy) -> sp.Expr:
        """Differentiate by the chain rule, and name the slope of each quantity."""
        others = [step for step in self.steps if step[0] is not symbol]
        slopes = {symbol: sp.S.One}

        def slope(of: sp.Expr) -> sp.Expr:
            return sp.Add(*(of.diff(x) * slopes[x] for x in of.free_symbols & slopes.keys()))

        for named, definition in Formula((), value, others).used_steps.items():
            if (found := slope(definition)) != 0:
                slopes[named] = self.name("s", found)
        return slope(value)

    def formula(self, arguments: Sequence[sp.Dummy], result: sp.Expr) -> Formula:
        """Make a formula of the result, with only the steps that it uses."""
        whole = Formula(tuple(arguments), result, self.steps)
        return Formula(whole.arguments, result, list(whole.used_steps.items()))
