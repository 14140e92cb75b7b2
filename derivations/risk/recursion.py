"""The law of a compound Poisson sum under gamma factors, by a recursion that never subtracts.

With G the generating function and P_k that of factor k's mean counts, `G' = sum(P_k' H_k)` for
`H_k = G / (1 + v_k (P_k(1) - P_k))`. That is Panjer's recursion for all the factors at once.
"""

import math
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
import sympy as sp

from markopula.codegen.arrays import Array
from markopula.codegen.errors import LimitError
from markopula.codegen.runtime import has_jit, jit
from markopula.codegen.storing import stored

_MOST_LOSSES, _MOST_STEPS = 5 * 10**7, 10**11
# For more steps, machine code is worth the second that numba takes to compile it once.
_MOST_IN_PYTHON = 10**5
# The share of a tail that may be left out, and the smallest tail that keeps its digits.
_LEFT_OUT, _LEAST = 1e-17, 1e-290
_RESCALE = 2.0**600
# The most terms in the formulas for the probabilities up to a loss.
_MOST_TERMS = 5000


@stored
class Compound:
    """The law of a compound Poisson loss under gamma factors, with the given `variances`.

    `means` holds the mean counts, with a row for each of the `sizes` and a column for each factor.
    """

    def __init__(self, sizes: Array, means: Array, variances: Array) -> None:
        used, order = means.any(axis=0), sizes.argsort()
        order = order[((sizes > 0) & means.any(axis=1))[order]]
        self.sizes, starts = np.unique(sizes[order], return_index=True)
        self.variances = variances[used]
        groups = np.split(means[order][:, used], starts)[1:]
        self.means = np.reshape([_totals(x) for x in groups], (len(groups), used.sum()))
        self._masses = np.ones(0 if len(self.sizes) else 1)

    def _log_generating(self, rises: Array) -> Array:
        """The log of G(z), given each factor's `P_k(z) - P_k(1)` on the last axis."""
        v = self.variances
        with np.errstate(all="ignore"):
            return np.where(v > 0, -np.log1p(-v * rises) / v, rises).sum(axis=-1)  # type: ignore[no-any-return]

    def _reach(self, tail: float) -> int:
        """A loss that is exceeded with a probability below `tail`, by Chernoff's bound."""
        if not len(self.sizes):
            return 0
        slopes = np.geomspace(1e-10, 300, 1000) / self.sizes[-1]
        bounds = self._log_generating(np.expm1(np.outer(slopes, self.sizes)) @ self.means)
        ends = (bounds - math.log(max(tail, _LEAST * _LEFT_OUT))) / slopes
        return int(min(ends[np.isfinite(ends)].min(initial=1e18), 1e18)) + 1

    def _up_to(self, loss: int) -> Array:
        """The probabilities of the losses 0, 1, ..., at least as far as `loss`."""
        if loss >= len(self._masses) and len(self.sizes):
            steps = (loss + 1) * self.means.size
            if (
                max(loss, self.sizes[-1] * len(self.variances)) > _MOST_LOSSES
                or steps > _MOST_STEPS
            ):
                raise LimitError(
                    f"this needs the probabilities of {loss:.3g} losses, from {len(self.sizes)} "
                    "different exposures; round the exposures to a larger unit"
                )
            totals, masses = _totals(self.means), np.ones(loss + 1)
            sizes, shrink = self.sizes.astype(np.int64), 1 / (1 + self.variances * totals)
            # Only the latest coefficients of each H are needed, so they go round in a ring.
            ring, sums = np.zeros((sizes[-1] + 1, len(totals))), np.empty((2, len(totals)))
            ring[0] = shrink
            loop = _compiled() if steps > _MOST_IN_PYTHON and has_jit() else _recursion
            rescaled = loop(sizes, self.means, self.variances, shrink, ring, sums, masses)
            exponent = float(self._log_generating(-totals)) + rescaled * math.log(_RESCALE)
            self._masses = masses * math.exp(exponent / 2) * math.exp(exponent / 2)
        return self._masses

    def _beyond(self, loss: int) -> Array:
        """The probabilities of the losses, far enough that the tail above `loss` is accurate."""
        masses = self._up_to(max(loss, self._reach(1e-5 * _LEFT_OUT)))
        while len(masses) <= (end := self._reach(masses[loss + 1 :].sum() * _LEFT_OUT)):
            masses = self._up_to(min(end, 2 * len(masses)))
        return masses

    def at(self, name: str, x: Array) -> Array:
        """The pmf, the cdf or the survival function."""
        end = self._reach(_LEFT_OUT if name == "cdf" else 0)
        last = int(x[x <= end].max(initial=0))
        masses = self._beyond(last) if name == "sf" else self._up_to(last)
        if name == "sf":
            table = np.r_[1, _from_above(masses)[: last + 1].clip(max=1), 0]
        else:
            own = masses if name == "pmf" else masses.cumsum().clip(max=1)
            table = np.r_[0, own[: last + 1], float(name == "cdf")]
        places = np.floor(np.nan_to_num(x)).clip(-1, last + 1).astype(np.intp) + 1
        return np.where(np.isnan(x), np.nan, table[places])

    def quantiles(self, levels: Array, tails: Array) -> Array:
        """The quantiles at the `levels`, whose complements `tails` keep the digits near 1."""
        masses = self._up_to(self._reach(float(tails.min(initial=1)) * _LEFT_OUT))
        early = np.searchsorted(masses.cumsum(), levels)
        late = np.searchsorted(-_from_above(masses), -tails)
        return np.where(levels < 0.5, early, late).astype(np.float64)

    def excess(self, loss: int) -> float:
        """The mean of `max(L - loss, 0)`."""
        return float(_from_above(self._beyond(loss))[loss:].sum())


def _totals(means: Array) -> Array:
    """Each column's sum, rounded once, since the tails magnify its error."""
    return np.array([math.fsum(column) for column in means.T.tolist()])


def _from_above(masses: Array) -> Array:
    return np.append(masses[:0:-1].cumsum()[::-1], 0)


def _recursion(
    sizes: Array,
    means: Array,
    variances: Array,
    shrink: Array,
    ring: Array,
    sums: Array,
    masses: Array,
) -> int:
    """Fill in `masses` relative to that of no loss, and return how often they were rescaled.

    It works on single numbers, since numba takes seconds to compile operations on arrays.
    """
    (length, count), plain, weighted, rescaled = ring.shape, sums[0], sums[1], 0
    for loss in range(1, len(masses)):
        here, mass = loss % length, 0.0
        for k in range(count):
            plain[k] = weighted[k] = 0.0
        for j in range(len(sizes)):
            size = sizes[j]
            earlier = here - size if here >= size else here - size + length
            for k in range(count):
                term = means[j, k] * ring[earlier, k]
                plain[k] += term
                weighted[k] += size * term
        for k in range(count):
            mass += weighted[k]
        mass = masses[loss] = mass / loss
        for k in range(count):
            ring[here, k] = (mass + variances[k] * plain[k]) * shrink[k]
        if mass > _RESCALE:
            for j in range(loss + 1):
                masses[j] /= _RESCALE
            for j in range(length):
                for k in range(count):
                    ring[j, k] /= _RESCALE
            rescaled += 1
    return rescaled


@cache
def _compiled() -> Any:
    return jit(_recursion)


def mass_ratios(
    means: Mapping[int, Sequence[sp.Expr]], variances: Sequence[sp.Expr], last: int
) -> list[sp.Expr]:
    """Each loss's probability over that of none, up to the `last`, by the recursion in symbols.

    `means` holds each exposure's mean count on every factor.
    """
    factors, sizes = range(len(variances)), [size for size in means if size <= last]
    shrinks = [sp.Dummy() if v != 0 else sp.S.One for v in variances]
    given = [*shrinks, *variances, *(x for size in sizes for x in means[size]), sp.Dummy()]
    ring, entries = sp.sring(given, field=True)
    q, v, *rows = (entries[k : k + len(factors)] for k in range(0, len(given) - 1, len(factors)))
    ratios, helpers, work = [ring.one], [q], 0
    for n in range(1, last + 1):
        earlier = [(s, row, helpers[n - s]) for s, row in zip(sizes, rows, strict=True) if s <= n]
        ratio = sum((s * m[k] * h[k] for s, m, h in earlier for k in factors), ring.zero) / n
        sums = [sum((m[k] * h[k] for _, m, h in earlier), ring.zero) for k in factors]
        ratios.append(ratio)
        helpers.append([q[k] * (ratio + v[k] * sums[k]) for k in factors])
        if (work := work + len(ratio) + 1) > _MOST_TERMS:
            raise LimitError("the formula for so high a loss is too long; compile() evaluates it")
    totals = (sp.Add(*(row[k] for row in means.values())) for k in factors)
    known = {
        x: 1 / (1 + y * z) for x, y, z in zip(shrinks, variances, totals, strict=True) if y != 0
    }
    return [x.as_expr().xreplace(known) for x in ratios[: max(last + 1, 0)]]
