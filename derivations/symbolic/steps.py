"""Named quantities for a long recursion, which stay as they are written."""

from collections import Counter
from collections.abc import Sequence

import sympy as sp

from .formulas import Formula


class Steps:
    """Unlike `Intermediates`, it shortens nothing, and so stays quick for thousands of names."""

    def __init__(self) -> None:
        self._names: dict[sp.Expr, sp.Dummy] = {}
        self._counts = Counter[str]()
        self.listed: list[tuple[sp.Dummy, sp.Expr]] = []

    def name(self, letter: str, value: sp.Expr) -> sp.Expr:
        """A symbol that stands for the value, unless that is as short."""
        if value.is_Atom:
            return value
        if value not in self._names:
            self._names[value] = self.fresh(letter, value)
        return self._names[value]

    def fresh(self, letter: str, value: sp.Expr) -> sp.Dummy:
        """A symbol that nothing else shares, so that a formula can be differentiated in it."""
        self._counts[letter] += 1
        symbol = sp.Dummy(f"{letter}_{self._counts[letter]}", real=True)
        self.listed.append((symbol, value))
        return symbol

    def derivative(self, value: sp.Expr, symbol: sp.Dummy) -> sp.Expr:
        """By the chain rule, with a name for the slope of each quantity."""
        others = [step for step in self.listed if step[0] is not symbol]
        slopes = {symbol: sp.S.One}

        def slope(of: sp.Expr) -> sp.Expr:
            return sp.Add(*(of.diff(x) * slopes[x] for x in of.free_symbols & slopes.keys()))

        for named, definition in Formula((), value, others).used_steps.items():
            if (found := slope(definition)) != 0:
                slopes[named] = self.name("s", found)
        return slope(value)

    def formula(self, arguments: Sequence[sp.Dummy], result: sp.Expr) -> Formula:
        whole = Formula(tuple(arguments), result, self.listed)
        return Formula(whole.arguments, result, list(whole.used_steps.items()))

    @staticmethod
    def following(formula: Formula) -> "Steps":
        """To go on from a formula's own."""
        steps = Steps()
        steps.listed += formula.steps
        steps._counts.update(symbol.name.partition("_")[0] for symbol, _ in formula.steps)
        return steps
