"""One printed formula, and how its text becomes an expression."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import sympy as sp

import markopula as mk

EXAMPLES = Path(__file__).parents[2] / "examples"
t, s, z, u, v, r = sp.symbols("t s z u v r", positive=True)


class RealValue(sp.Function):
    """A number that is worked out through complex ones. An imaginary part counts as an error."""

    @classmethod
    def eval(cls, value: sp.Expr) -> sp.Expr | None:
        if not value.is_number:
            return None
        real, imaginary = value.evalf(300).as_real_imag()
        return real + abs(imaginary)


class Claim(NamedTuple):
    place: str
    derived: Any
    printed: str
    # Pairs of the text to replace and what to put there, one after the other.
    repair: tuple[str, ...] = ()
    where: Any = None
    # What some symbols of the text stand for: more text, which a repair reaches too, or a formula.
    names: Mapping[str, Any] = {}
    is_complex: bool = False
    # The derived formula as we print it, if it had to be rewritten for the comparison.
    ours: Any = None

    @property
    def repairs(self) -> list[tuple[str, str]]:
        return list(zip(self.repair[::2], self.repair[1::2], strict=True))

    def read(self, repaired: bool = False) -> sp.Expr:
        def parsed(text: Any) -> sp.Expr:
            if not isinstance(text, str):
                return text
            for old, new in self.repairs * repaired:
                text = text.replace(old, new)
            words = set(re.findall(r"[A-Za-z]\w*", text)) - {"exp", "sqrt"}
            names = {"L": "a + b", **self.names}
            known = {
                x: parsed(names[x]) if x in names else sp.Symbol(x, positive=True) for x in words
            }
            return sp.parse_expr(text, known)

        return parsed(self.printed)


def example(number: str) -> mk.Chain:
    return mk.load(EXAMPLES / f"example_{number.replace('.', '_')}.toml")


def power(model: mk.Chain, firm: str, level: sp.Symbol, rate: Any = None) -> sp.Expr:
    """The thesis's sigma: `exp(-rate t)` at the firm's quantile."""
    margin = model.marginal(firm)
    return sp.exp(sp.Mul(-1, margin.g if rate is None else rate, margin.ppf(level)))


def regions(formula: sp.Piecewise) -> list[sp.Expr]:
    return [piece for piece, _ in formula.args]
