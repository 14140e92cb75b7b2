"""Parameters in their ranges as coordinates on the whole line, for the optimisers."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp

from markopula.codegen.arrays import Array

# The optimisers keep within this, which is about 1e-11 from a finite end of a range.
REACH = 25.0
_DEGENERATE = 1e-9


class Coordinates:
    def __init__(self, ranges: Mapping[sp.Symbol, sp.Interval]) -> None:
        self.symbols = sorted(ranges, key=lambda symbol: symbol.name)
        self.names = [symbol.name for symbol in self.symbols]
        self._ends = [(float(ranges[s].start), float(ranges[s].end)) for s in self.symbols]
        self._are_closed = [
            (not ranges[s].left_open, not ranges[s].right_open) for s in self.symbols
        ]

    def values(self, point: Sequence[float] | Array) -> dict[str, float]:
        return {
            name: _mapped(x, *ends)
            for name, x, ends in zip(self.names, point, self._ends, strict=True)
        }

    def end(self, k: int, side: int) -> tuple[float, bool]:
        """The lower or, for side 1, the upper end of a range, and whether it includes that."""
        return self._ends[k][side], self._are_closed[k][side]

    def slopes(self, point: Array) -> Array:
        """The derivative of each parameter in its coordinate."""
        return np.array(
            [
                _mapped(x + 1e-20j, *ends, imaginary=True) * 1e20
                for x, ends in zip(point, self._ends, strict=True)
            ]
        )

    def starts(self) -> list[Array]:
        """A few seeded points, to try in turn."""
        spread = np.random.default_rng(0).uniform(-1, 1, (24, len(self.names)))
        return [0.3 + 0.2 * spread[0], *(row * (1 + k / 4) for k, row in enumerate(spread))]

    def undetermined(self, jacobian: Array) -> str | None:
        """What can change without changing the rows of the Jacobian, if anything."""
        sizes = np.linalg.norm(jacobian, axis=0)
        if (flat := sizes <= _DEGENERATE * max(sizes.max(), 1e-3)).any():
            names = ", ".join(np.array(self.names)[flat])
            return f"{names} cannot be identified: nothing depends on it"
        scaled = jacobian / sizes
        spectrum, directions = np.linalg.eigh(scaled.T @ scaled)
        if spectrum[0] > _DEGENERATE:
            return None
        involved = np.abs(directions[:, spectrum <= _DEGENERATE]).max(axis=1) > 1e-3
        names = ", ".join(np.array(self.names)[involved])
        return f"{names} cannot be identified separately; fix one with subs()"


def _mapped(x: Any, low: float, high: float, imaginary: bool = False) -> float:
    if np.isfinite(high - low):
        value = low + (high - low) / (1 + np.exp(-x))
    else:
        value = (
            low + np.exp(x)
            if np.isfinite(low)
            else high - np.exp(-x)
            if np.isfinite(high)
            else np.sinh(x)
        )
    return float(np.imag(value) if imaginary else value)
