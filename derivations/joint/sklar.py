"""The formulas of a copula with margins (Sklar 1959)."""

from collections.abc import Callable, Sequence

import sympy as sp

from ..copulas.copula import Copula
from ..symbolic.formulas import Formula


def joined(
    name: str, copula: Copula, margins: Sequence[Callable[[str], Formula]], xs: Sequence[sp.Dummy]
) -> Formula:
    """The joint "cdf", "sf" or "pdf" at `xs`. Each margin gives its formulas by those names."""
    every, steps = range(len(xs)), []

    def named(letter: str, kind: str, k: int) -> sp.Dummy:
        own = margins[k](kind).renamed(xs, [xs[k]], str(k + 1))
        symbol = sp.Dummy(f"{letter}_{k + 1}", positive=True)
        steps.extend([*own.steps, (symbol, own.result)])
        return symbol

    levels = [named("u", "sf" if name == "sf" else "cdf", k) for k in every]
    densities = [named("f", "pdf", k) for k in every if name == "pdf"]
    turned = copula._turned((name == "sf",) * len(xs))
    own = turned._formula(tuple(range(len(densities)))).renamed(xs, levels)
    return Formula(own.arguments, own.result * sp.Mul(*densities), [*steps, *own.steps])
