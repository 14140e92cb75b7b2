"""Whether draws have the right law: exact binomial tests of how often they fall in some sets."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from markopula.codegen.arrays import Array
from markopula.codegen.verification import Audit, Result, UnresolvedError
from markopula.codegen.verification.audit import Parameters, described

from ..reference.copula import Reference
from . import points

# A count fails if right draws would give one so extreme with less than this probability. A report
# has up to some thousands of counts, so a right sampler fails once in a million seeds at most.
_CHANCE = 1e-10
_NOTE = "by binomial tests"
_CELLS = 12
_LEVELS = (1e-4, 1e-3, 0.01, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5)
LEVELS = (*_LEVELS, *(1 - u for u in _LEVELS[-2::-1]))


class Sample:
    """Draws of a candidate's sampler. `draws` is None if they cannot be had, which fails it.

    They lie between `bottom` and `top`. `rounds_to(end)` bounds the probability that a right
    draw is so near to one of those that a double cannot tell.
    """

    def __init__(
        self,
        audit: Audit,
        name: str,
        shape: tuple[int, ...],
        parameters: Parameters,
        top: float,
        rounds_to: Callable[[float], float] = lambda end: 0.0,
        bottom: float = 0.0,
    ) -> None:
        self._audit, self._name, self._parameters = audit, name, parameters
        self.draws: Array | None = None
        try:
            draws = audit.call(name, shape[0], rng=0, **parameters)
            first, again, other = (audit.call(name, 4, rng=k, **parameters) for k in (1, 1, 2))
        except Exception as error:
            audit.fail(name, (), parameters, described(error))
            return
        audit.screened(name, shape[0])
        masses = {end: rounds_to(end) for end in (bottom, top) if (draws == end).any()}
        ends = {end: mass for end, mass in masses.items() if mass > _CHANCE}
        inside = (draws > bottom) & (draws < top) | np.isin(draws, list(ends))
        if draws.shape != shape:
            audit.fail(name, (), parameters, f"its shape is {draws.shape}, and not {shape}")
        elif outside := np.count_nonzero(~inside):
            audit.fail(name, (), parameters, f"{outside} values lie outside ({bottom:g}, {top:g})")
        elif not np.array_equal(first, again) or (np.array_equal(first, other) and not ends):
            audit.fail(name, (), parameters, "its draws do not follow from the seed")
        else:
            self.draws = draws
            for end, mass in ends.items():
                self.expect(draws == end, mass / 2, [end], "have that value", mass / 2)

    def expect(self, hits: Array, chance: float, at: Any, what: str, slack: float = 0.0) -> None:
        """Test how many draws hit a set against its probability, known to within `slack`."""
        from scipy import special

        count, size = int(np.count_nonzero(hits)), len(hits)
        low, high = (min(max(chance + k * (slack + 1e-12), 0), 1) for k in (-1, 1))
        tail = min(special.bdtr(count, size, low), special.bdtrc(count - 1, size, high))
        used = math.log(tail) / math.log(_CHANCE) if tail else math.inf
        note = f"{count} of {size} draws {what}, where {chance * size:.1f} are expected"
        place, error = tuple(map(float, at)), abs(count / size - chance)
        self._audit.record(
            self._name,
            Result(1, error, used, place, self._parameters, 0, note if used > 1 else _NOTE),
        )


def check_copula_draws(
    sample: Sample,
    reference: Reference,
    parameters: Parameters,
    probes: int,
    conditional: Callable[..., Any] | None,
) -> None:
    """Test the draws' margins, their orthants, and for a pair their Rosenblatt transform."""
    if (draws := sample.draws) is None:
        return
    # A uniform variable repeats a value only by rounding, even in single precision.
    is_repeat = np.diff(np.sort(draws[:, 0])) == 0
    sample.expect(is_repeat, 0, [], "repeat another's first variable", len(draws) * 2.0**-23)
    for k, column in enumerate(draws.T):
        for u in LEVELS:
            sample.expect(column <= u, u, [u], f"have variable {k + 1} below that")
    first, second = (draws[k : len(draws) // 2 * 2 : 2, 0] <= 0.5 for k in (0, 1))
    sample.expect(first & second, 0.25, [0.5], "and their next have variable 1 below that")
    # Orthants at draws lie where the mass is, however strong the dependence.
    corners, draws = list(draws[:probes].clip(1e-3, 1 - 1e-3)), draws[probes:]
    count = reference.dimension
    for k, pair in enumerate(points.pairs(count) if count > 2 else ()):
        corners.append(np.where(np.isin(range(count), pair), corners[k % probes], 1))
    for corner in corners:
        try:
            chance, slack = reference.estimate(corner.tolist(), parameters)
        except UnresolvedError:
            continue
        below, least = draws <= corner, corner.argmin()
        inside = below.all(axis=1)
        sample.expect(inside, chance, corner, "lie below that point", slack)
        what = f"lie below that point in variable {least + 1} but not in all"
        sample.expect(below[:, least] & ~inside, corner[least] - chance, corner, what, slack)
    if conditional:
        _check_transform(sample, draws, lambda u, v: conditional(u, v, **parameters))


def _check_transform(sample: Sample, draws: Array, conditional: Callable[..., Any]) -> None:
    """Test that U and `hfunc1(U, V)` are independent and uniform, with any atoms spread out."""
    u, v = draws.T
    low, high = (conditional(u, np.minimum(v * factor, 1)) for factor in (1 - 1e-9, 1 + 1e-9))
    w = low + np.random.default_rng(1).random(len(u)) * (high - low)
    if np.isnan(w).any():
        return
    what = "have U and hfunc1(U, V) {} that point"
    for i in range(1, _CELLS + 1):
        strip, left = np.ceil(u * _CELLS) == i, u <= i / _CELLS
        for j in range(1, _CELLS + 1):
            at, lower = (i / _CELLS, j / _CELLS), w <= j / _CELLS
            sample.expect(left & lower, at[0] * at[1], at, what.format("below"))
            cell = strip & lower & (w > (j - 1) / _CELLS)
            sample.expect(cell, _CELLS**-2, at, what.format("in the cell under"))
