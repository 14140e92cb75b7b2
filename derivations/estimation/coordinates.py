"""Parameters in their ranges as coordinates on the whole line, for the optimisers."""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import sympy as sp

from markopula.codegen.arrays import Array

_DEGENERATE = 1e-9


class Coordinates:
    """A map between parameters in their ranges and unconstrained coordinates.

    A coordinate is the logarithm of the distance from a range's one end, or the log odds in a range
    with two, or the inverse hyperbolic sine on the whole line.

    The distance is in the parameter's own unit. If the parameters make up some `rates`, the units
    bring those near to the `usual` rate, or else to each other. So no coordinate depends on the
    unit of time.
    """

    def __init__(
        self,
        ranges: Mapping[sp.Symbol, sp.Interval],
        rates: Iterable[sp.Expr] = (),
        usual: float | None = None,
    ) -> None:
        self.symbols = sorted(ranges, key=lambda symbol: symbol.name)
        self.names = [symbol.name for symbol in self.symbols]
        self._ends = [(float(ranges[s].start), float(ranges[s].end)) for s in self.symbols]
        self._are_closed = [
            (not ranges[s].left_open, not ranges[s].right_open) for s in self.symbols
        ]
        powers, sizes = _terms(self.symbols, rates, usual)
        solver = np.linalg.pinv(powers)[:-1]
        self.units = np.exp(solver @ sizes)
        # How the coordinates move with each term of a rate, and then in the other directions.
        self._moves = np.hstack([solver, np.eye(len(solver)) - solver @ powers[:, :-1]])

    def _mapped(self, point: Sequence[float] | Array) -> list[tuple[float, float]]:
        with np.errstate(over="ignore"):
            columns = zip(point, self.units, self._ends, strict=True)
            return [_value_and_slope(x, unit, *ends) for x, unit, ends in columns]

    def values(self, point: Sequence[float] | Array) -> dict[str, float]:
        return {k: float(x) for k, (x, _) in zip(self.names, self._mapped(point), strict=True)}

    def slopes(self, point: Array) -> Array:
        """The derivative of each parameter in its coordinate."""
        return np.array([slope for _, slope in self._mapped(point)])

    def end(self, k: int, side: int) -> tuple[float, bool]:
        """The lower (side 0) or upper (side 1) end of range k, and whether it is included."""
        return self._ends[k][side], self._are_closed[k][side]

    def starts(self, count: int = 24) -> list[Array]:
        """Seeded starts, ever farther from the origin, and the same whichever rate is fixed."""
        spread = np.random.default_rng(0).uniform(-1, 1, (count, self._moves.shape[1]))
        spread = spread @ self._moves.T
        return [x * (1 + 6 * k / count) for k, x in enumerate(spread)]

    def undetermined(self, jacobian: Array) -> str | None:
        """A message that names the parameters that the Jacobian leaves unidentified, or None."""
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


def _value_and_slope(x: float, unit: float, low: float, high: float) -> tuple[float, float]:
    if math.isfinite(high - low):
        return low + (high - low) / (1 + np.exp(-x)), (high - low) / (2 + 2 * np.cosh(x))
    if math.isfinite(low):
        return low + unit * np.exp(x), unit * np.exp(x)
    if math.isfinite(high):
        return high - unit * np.exp(-x), unit * np.exp(-x)
    return unit * np.sinh(x), unit * np.cosh(x)


def _terms(
    symbols: Sequence[sp.Symbol], rates: Iterable[sp.Expr], usual: float | None
) -> tuple[Array, Array]:
    """Linear equations in the parameters' logarithms, which make each term of a rate the usual one.

    The last unknown is the logarithm of the usual rate, unless that is given. A factor of a term
    that is neither a number nor a power of a parameter counts as 1.
    """
    terms = dict.fromkeys(x for rate in rates if rate for x in sp.Add.make_args(sp.expand(rate)))
    rows, sizes = [], []
    for term in terms:
        number, rest = term.as_independent(*term.free_symbols, as_Add=False)
        powers = [sp.S(rest.as_powers_dict().get(symbol, 0)) for symbol in symbols]
        rows.append([*(float(x) if x.is_number else 0 for x in powers), 0 if usual else -1])
        sizes.append(math.log(usual or 1) - float(sp.log(abs(number))))
    return np.array(rows, float).reshape(-1, len(symbols) + 1), np.array(sizes)
