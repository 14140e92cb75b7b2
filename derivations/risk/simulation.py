"""The tail of a weighted sum by randomised quasi-Monte Carlo."""

import importlib
import math
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
import sympy as sp

from markopula.codegen.arrays import Array, Seed
from markopula.codegen.errors import ArgumentError, LimitError, MarkopulaError, warn
from markopula.codegen.runtime import has_jit, random_generator, whole_number
from markopula.codegen.storing import stored

from ..copulas.copula import MOST_VARIABLES, Copula
from ..copulas.correlations import as_array
from ..joint.integrals import Leg

DRAWS, _MOST_DRAWS = 2**18, 2**32
# The number of independently scrambled sequences, whose spread gives the standard error.
_REPLICATES = 16
# The fewest draws that each sequence must have in the tail.
_FEWEST = 10
_BLOCK = 2**14
# For more numbers, machine code is worth the seconds that numba takes to compile it once.
_MOST_IN_NUMPY = 2**23


@stored
class Simulated(sp.Float):  # type: ignore[misc]
    """A `Float` from simulation.

    Attributes
    ----------
    standard_error : float
    """

    standard_error: float

    def __new__(cls, value: float, standard_error: float = math.nan) -> Self:
        number: Self = super().__new__(cls, float(value), precision=53)
        number.standard_error = standard_error
        return number

    def __reduce_ex__(self, protocol: object) -> tuple[Any, ...]:
        return type(self), (float(self), self.standard_error)

    def __repr__(self) -> str:
        return f"{float(self):.6g} (simulated, standard error {self.standard_error:.2g})"

    __str__ = __repr__

    def __format__(self, spec: str) -> str:
        return format(float(self), spec) if spec else repr(self)


def simulated(
    copula: Copula,
    legs: Sequence[Leg],
    level: sp.Expr,
    is_shortfall: bool,
    size: int,
    rng: Seed,
    chunks: int | None,
) -> Simulated:
    """The value at risk or the expected shortfall of the legs' sum, by quasi-Monte Carlo.

    Only the draws of the nearer tail are kept. The chunks do not change Sobol's points.
    """
    each = 1 << (max(whole_number("size", size, 1) // _REPLICATES, 2) - 1).bit_length()
    if size > _MOST_DRAWS:
        raise LimitError(f"a simulation is limited to {_MOST_DRAWS:,} draws")
    side, tail = (1, float(1 - level)) if is_shortfall or level >= 0.5 else (-1, float(level))
    if each * tail < _FEWEST:
        needed = 1 << math.ceil(math.log2(_FEWEST * _REPLICATES / tail))
        raise ArgumentError(f"too few draws lie beyond that level; give size={needed} or more")
    if is_shortfall and any(leg.tail_power <= 2 for leg in legs):
        warn("a tail has no variance, so the standard error of the shortfall is only a guide")
    is_large = each * _REPLICATES * len(legs) > _MOST_IN_NUMPY and has_jit()
    backend: Any = "numba" if is_large else "numpy"
    fast = copula._remembered(
        ("simulated", backend),
        lambda: _Wide(copula) if len(legs) > MOST_VARIABLES else copula.compile(backend),
    )
    quantiles = [(side * float(leg.weight), leg.law._quantiles) for leg in legs]
    rows = _BLOCK if chunks is None else whole_number("chunks", chunks, 1)
    kept = min(int(2 * each * tail) + 100, each)
    tasks = [
        (fast, quantiles, seed, start, min(rows, each - start), kept)
        for seed in random_generator(rng).integers(2**63, size=_REPLICATES).tolist()
        for start in range(0, each, rows)
    ]
    run = _in_turn if chunks is None else _on_dask
    parts = np.array(run(tasks, len(tasks) // _REPLICATES, kept))
    value = _figure(parts.ravel(), _REPLICATES * each * tail, is_shortfall)
    spread = np.std([_figure(x, each * tail, is_shortfall) for x in parts], ddof=1)
    return Simulated(side * value, float(spread) / math.sqrt(_REPLICATES))


class _Wide:
    """An elliptical copula of too many variables to compile, as a product of matrices."""

    def __init__(self, copula: Any) -> None:
        size, rho, nu = copula.dimension, copula._common_correlation, copula._nu
        entries = copula._entries if rho is None else np.full(math.comb(size, 2), float(rho))
        sizes, axes = np.linalg.eigh(as_array(np.array(entries, np.float64)))
        # The first of Sobol's coordinates are the most even, and drive the main components.
        self._mixing, self._nu = (axes * np.sqrt(sizes.clip(0))).T[::-1].copy(), nu and float(nu)

    def from_uniforms(self, points: Array) -> Array:
        """The levels, for one more uniform number than there are variables."""
        from scipy import special

        scores = special.ndtri(points[:, 1:]) @ self._mixing
        if self._nu is None:
            return np.asarray(special.ndtr(scores))
        scale = np.sqrt(self._nu / special.chdtri(self._nu, points[:, :1]))
        return np.asarray(special.stdtr(self._nu, scores * scale))


def _in_turn(tasks: Sequence[tuple[Any, ...]], each: int, kept: int) -> list[Array]:
    groups = (tasks[k : k + each] for k in range(0, len(tasks), each))
    return [_largest([_losses(*task) for task in group], kept) for group in groups]


def _on_dask(tasks: Sequence[tuple[Any, ...]], each: int, kept: int) -> list[Array]:
    try:
        dask = importlib.import_module("dask")
    except ImportError:
        raise MarkopulaError("chunks need Dask; install the extra markopula[dask]") from None
    shared = [dask.delayed(x, traverse=False) for x in tasks[0][:2]]
    found = [dask.delayed(_losses)(*shared, *task[2:]) for task in tasks]
    groups = (found[k : k + each] for k in range(0, len(found), each))
    return list(dask.compute(*(dask.delayed(_largest)(group, kept) for group in groups)))


def _losses(
    copula: Any,
    quantiles: Sequence[tuple[float, Callable[[Array], Array]]],
    seed: int,
    start: int,
    count: int,
    kept: int,
) -> Array:
    """The `kept` largest losses in one block of draws.

    A copula with no conditionals gives its own draws in place of Sobol's.
    """
    if isinstance(copula, _Wide):
        levels = copula.from_uniforms(_sobol(len(quantiles) + 1, seed, start, count))
    elif hasattr(copula, "inverse_rosenblatt"):
        levels = copula.inverse_rosenblatt(_sobol(len(quantiles), seed, start, count))
    else:
        levels = copula.rvs(count, np.random.default_rng([seed, start]))
    levels = levels.clip(1e-300, 1 - 2.0**-53)
    losses = np.sum([w * ppf(u) for (w, ppf), u in zip(quantiles, levels.T, strict=True)], axis=0)
    if np.isnan(losses).any():
        raise ArgumentError("some draws of this law cannot be computed accurately")
    return _largest([losses], kept)


def _sobol(dimension: int, seed: int, start: int, count: int) -> Array:
    from scipy.stats import qmc

    engine = qmc.Sobol(dimension, rng=seed)
    # SciPy warns of a first call whose size is no power of 2. The whole of a replicate is one.
    points = (
        [engine.fast_forward(start).random(count)] if start else map(engine.random, (1, count - 1))
    )
    return np.asarray(np.vstack(list(points)) + 2.0 ** -(engine.bits + 1))


def _largest(parts: Sequence[Array], count: int) -> Array:
    return np.sort(np.concatenate(parts))[-count:]


def _figure(losses: Array, beyond: float, is_shortfall: bool) -> float:
    """The value at risk or the shortfall, where `beyond` draws should lie above the quantile."""
    falling = np.sort(losses)[::-1]
    quantile = np.interp(beyond - 0.5, np.arange(len(falling)), falling)
    return float(quantile + is_shortfall * np.maximum(falling - quantile, 0).sum() / beyond)
