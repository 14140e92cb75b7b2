"""A chain's copula from its laws, by Sklar's theorem. Edges are limits, taken numerically."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from itertools import combinations
from typing import Any

from markopula.codegen.precision import mp
from markopula.codegen.verification import UnresolvedError

from .balls import ZERO, Ball
from .chain import Definition, Status, VaryingDefinition
from .chain_measures import concordance
from .copula import Given, Levels, Reference
from .formula import Parameters

# Times that are 2**_FAR times shorter, or longer, than any other stand for 0 and infinity.
_FAR = (110, 130)
_FAR_BITS = 128
# Two times count as equal below the first relative gap, and as different above the second.
_SAME, _APART = 1.5e-15, 3e-15


class FromChain(Reference):
    """The copula of a chain's default times. A firm that `flips` has its survival as its level."""

    def __init__(self, definition: Definition, flips: Sequence[bool]) -> None:
        self._definition, self._flips, self.dimension = definition, tuple(flips), len(flips)
        self.cost = definition.cost * 6 * self.dimension
        self.slowness = definition.slowness
        self._varies = not definition.is_constant
        if self.dimension == 2 and not self._varies:
            self.corners = [(float(flips[0] == late), float(flips[1] != late)) for late in (0, 1)]
        self._measures = cache(lambda pair, at: concordance(definition.at(dict(at)), *pair))

    def reflected(self, flips: Sequence[bool]) -> Reference:
        both = [a != b for a, b in zip(self._flips, flips, strict=True)]
        return FromChain(self._definition, both)

    def has_late_corner(self, pair: tuple[int, int]) -> bool:
        return not self._varies and all(self._flips[k] for k in pair)

    def derivative(self, levels: Levels, given: Given, parameters: Parameters) -> Ball:
        return Ball.of(self._at(levels, given, parameters), mp.prec - 32)

    def limit(self, levels: Levels, given: Given, parameters: Parameters) -> Ball:
        # The integral of a rate that changes may grow like a power of the time.
        with mp.extraprec(_FAR_BITS * (3 if self._varies else 1)):
            near, far = (self._at(levels, given, parameters, far) for far in _FAR)
        # What still falls fast as a time runs off tends to 0.
        return ZERO if far < near / 1000 else Ball.of(far, mp.prec - 32)

    def _at(self, levels: Levels, given: Given, parameters: Parameters, far: int = 0) -> Any:
        laws = self._definition.at(parameters)

        inner = {k: laws.quantile(k, u, self._flips[k]) for k, u in enumerate(levels) if 0 < u < 1}

        def time(k: int) -> Any:
            if k in inner:
                return inner[k]
            known = [mp.mpf(laws.unit), *inner.values()]
            early = (levels[k] == 0) != self._flips[k]
            return mp.ldexp(min(known), -far) if early else mp.ldexp(max(known), far)

        defaults = [(time(k), k, Status.DEFAULTING) for k in given]
        rest = [
            (time(k), k, Status.ALIVE if self._flips[k] else Status.DEFAULTED)
            for k, u in enumerate(levels)
            if k not in given and u != 1
        ]
        # A simultaneous default counts towards the conditional cdf.
        before = [event for event in rest if event[2] is Status.ALIVE]
        joint = laws.weight(*before, *defaults, *(event for event in rest if event not in before))
        return joint / mp.fprod(laws.margin(k, t)[2] for t, k, _ in defaults)

    def given_earlier(self, levels: Levels, is_density: bool, parameters: Parameters) -> Ball:
        """The last variable's conditional cdf or density, allowing for joint earlier defaults.

        Of two firms with one time, the second is alive just before the jump, and not after.
        """
        laws, last = self._definition.at(parameters), len(levels) - 1
        times = [laws.quantile(k, u, self._flips[k]) for k, u in enumerate(levels)]
        densities = [laws.margin(k, t)[2] for k, t in enumerate(times)]
        sizes = [t + min(u / f, t * 5e11) for t, u, f in zip(times, levels, densities, strict=True)]
        follows = set()
        for i, j in combinations(range(last), 2):
            gap = abs(times[i] - times[j]) / (sizes[i] + sizes[j])
            if gap < _APART and self._may_fall_together(i, j):
                if gap > _SAME:
                    raise UnresolvedError("rounding leaves open whether two defaults are joint")
                times[j] = times[i]
                follows.add(j)
        given = [
            (times[k], k, status)
            for status in (Status.ALIVE, Status.DEFAULTING, Status.DEFAULTED)
            for k in range(last)
            if (k in follows) != (status is Status.DEFAULTING)
        ]
        if not (weight := laws.weight(*given)):
            raise UnresolvedError("the given variables have no density there")
        if is_density:
            joint = laws.weight(*given, (times[last], last, Status.DEFAULTING)) / densities[last]
        elif self._flips[last]:
            joint = laws.weight((times[last], last, Status.ALIVE), *given)
        else:
            joint = laws.weight(*given, (times[last], last, Status.DEFAULTED))
        return Ball.of(joint / weight, mp.prec - 32)

    def _may_fall_together(self, *firms: int) -> bool:
        own = self._definition
        sets, tables = [own.defaulted[k] for k in firms], [own.jumps]
        tables = list(own.factors) if isinstance(own, VaryingDefinition) else tables
        jumps = ((i, j) for table in tables for i, row in enumerate(table) for j in row)
        return any(all(j in dead and i not in dead for dead in sets) for i, j in jumps)

    def jumps(self, index: int, u: Any, parameters: Parameters) -> list[Levels]:
        laws = self._definition.at(parameters)
        t = laws.quantile(index, u, self._flips[index])
        return [tuple(laws.margin(k, t)[flip] for k, flip in enumerate(self._flips))]

    def measure(self, name: str, pair: tuple[int, int], parameters: Parameters) -> Any:
        sign = -1 if self._flips[pair[0]] != self._flips[pair[1]] else 1
        if self._varies or name not in ("kendall_tau", "spearman_rho"):
            return None
        found = self._measures(tuple(sorted(pair)), tuple(parameters.items()))
        return sign * found[name == "spearman_rho"]
