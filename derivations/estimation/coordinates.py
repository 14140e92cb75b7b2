"""Parameters in their ranges as coordinates on the whole line, for the optimisers."""

import math
from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from itertools import repeat
from typing import Self

import numpy as np
import sympy as sp

from markopula.codegen.arrays import Array

_DEGENERATE = 1e-9


class Coordinates:
    """A map between parameters in their ranges and unconstrained coordinates.

    A coordinate is the logarithm of the distance from a range's one end, or the log odds in a range
    with two, or the inverse hyperbolic sine on the whole line.

    The distance is in the parameter's own unit. If the parameters make up some `rates`, the units
    bring those near to their `usual` values, or else to each other. So no coordinate depends on the
    unit of time. `scales` holds the centre and the unit of each parameter.
    """

    def __init__(
        self,
        ranges: Mapping[sp.Symbol, sp.Interval],
        rates: Iterable[sp.Expr] = (),
        usual: Iterable[float] | None = None,
    ) -> None:
        self.symbols = sorted(ranges, key=lambda symbol: symbol.name)
        self.names = [symbol.name for symbol in self.symbols]
        self._ends = [(float(ranges[s].start), float(ranges[s].end)) for s in self.symbols]
        self._are_closed = [
            (not ranges[s].left_open, not ranges[s].right_open) for s in self.symbols
        ]
        powers, sizes = _terms(self.symbols, rates, usual)
        solver = (np.linalg.pinv(powers) if len(powers) else powers.T)[:-1]
        by_rates = zip(self.names, np.exp(solver @ sizes).tolist(), strict=True)
        self.scales = {name: (0.0, unit) for name, unit in by_rates}
        # How the coordinates move with each term of a rate, and then in the other directions.
        self._moves = np.hstack([solver, np.eye(len(solver)) - solver @ powers[:, :-1]])

    def scaled(self, scales: Mapping[str, tuple[float, float]]) -> Self:
        """The coordinates with other `scales` for some parameters."""
        (twin := copy(self)).scales = {**self.scales, **scales}
        return twin

    def _mapped(self, point: Sequence[float] | Array) -> list[tuple[float, float]]:
        columns = zip(point, self.scales.values(), self._ends, strict=True)
        return [_value_and_slope(float(x), *scale, *ends) for x, scale, ends in columns]

    def point(self, values: Mapping[str, float]) -> Array:
        """The coordinates of some parameters, with NaN for the others."""
        given = np.array([values.get(name, np.nan) for name in self.names], np.float64)
        with np.errstate(divide="ignore"):
            columns = zip(given, self.scales.values(), self._ends, strict=True)
            return np.array([_coordinate(x, *scale, *ends) for x, scale, ends in columns])

    def values(self, point: Sequence[float] | Array) -> dict[str, float]:
        return {k: x for k, (x, _) in zip(self.names, self._mapped(point), strict=True)}

    def slopes(self, point: Array) -> Array:
        """The derivative of each parameter in its coordinate."""
        return np.array([slope for _, slope in self._mapped(point)])

    def end(self, k: int, side: int) -> tuple[float, bool]:
        """The lower (side 0) or upper (side 1) end of range k, and whether it is included."""
        return self._ends[k][side], self._are_closed[k][side]

    def starts(self, count: int = 24) -> Array:
        """Seeded starts, ever farther from the origin, and the same whichever rate is fixed."""
        spread = np.random.default_rng(0).uniform(-1, 1, (count, self._moves.shape[1]))
        return np.asarray(spread @ self._moves.T * (1 + 6 * np.arange(count)[:, None] / count))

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


def _value_and_slope(
    x: float, centre: float, unit: float, low: float, high: float
) -> tuple[float, float]:
    up, down = (math.inf if y > 709 else math.exp(y) for y in (x, -x))
    if math.isfinite(high - low):
        return low + (high - low) / (1 + down), (high - low) / (2 + up + down)
    if math.isfinite(low):
        return low + unit * up, unit * up
    if math.isfinite(high):
        return high - unit * down, unit * down
    return centre + unit * (math.sinh(x) if abs(x) < 709 else up - down), unit * (up + down) / 2


def _coordinate(value: float, centre: float, unit: float, low: float, high: float) -> float:
    if math.isinf(low) and math.isinf(high):
        return float(np.arcsinh((value - centre) / unit))
    above, below = (unit if math.isinf(x) else x for x in (value - low, high - value))
    return float(np.log(above) - np.log(below))


def _terms(
    symbols: Sequence[sp.Symbol], rates: Iterable[sp.Expr], usual: Iterable[float] | None
) -> tuple[Array, Array]:
    """Linear equations in the parameters' logarithms, which give each term its rate's usual size.

    The last unknown is the logarithm of one size for all rates, unless theirs are given. A factor
    of a term that is neither a number nor a power of a parameter counts as 1.
    """
    pairs = zip(rates, repeat(1.0) if usual is None else usual, strict=False)
    terms = dict.fromkeys((x, y) for q, y in pairs if q for x in sp.Add.make_args(sp.expand(q)))
    rows, sizes = [], []
    for term, size in terms:
        number, rest = term.as_independent(*term.free_symbols, as_Add=False)
        powers = [sp.S(rest.as_powers_dict().get(symbol, 0)) for symbol in symbols]
        rows.append([*(float(x) if x.is_number else 0 for x in powers), -(usual is None)])
        sizes.append(math.log(size) - float(sp.log(abs(number))))
    return np.array(rows, float).reshape(-1, len(symbols) + 1), np.array(sizes)
