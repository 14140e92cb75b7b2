"""Checks of the measures of dependence."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from functools import cache, partial
from itertools import pairwise
from typing import Any, Protocol

import numpy as np

from markopula.codegen.arrays import Array
from markopula.codegen.errors import LimitError
from markopula.codegen.precision import mp
from markopula.codegen.verification import Audit, Check, Result, UnresolvedError
from markopula.codegen.verification.audit import Parameters, described
from markopula.codegen.verification.contract import DIGITS

from ..reference.balls import Ball, resolved
from ..reference.copula import Reference
from ..reference.measures import along_diagonals, over_square
from . import points
from .parameters import of_each_size

Pair = tuple[int, int]
# The absolute error allowed where the reference is a limit, or an integral in doubles.
TOLERANCE = 5e-12
_NOTE = f"to {TOLERANCE:g} in absolute terms"
_ON_DIAGONALS = ("spearman_footrule", "gini_gamma")
OVER_SQUARE = ("spearman_rho", "chatterjee_xi")
# A tail coefficient is extrapolated from the levels 2**-k, for these k.
_DEPTHS = (100, 200, 300, 400)
# The depths for a chain, whose coefficient converges like 1 / k where two exit rates meet.
_LATE_DEPTHS = (2**52, 2**53)
# A step between successive values is only rounding if it is smaller than this.
_NOISE = 1e-18
_MOST_COST = 1000
_SPOTS = ((0.13, 0.62), (0.81, 0.77))
_SLOW = "each value is a multiple integral that takes seconds; verify(thorough=True) checks it"


class Subject(Protocol):
    """What the checks of measures need from the copula that is verified."""

    def reference(self, parameters: Parameters) -> Reference: ...

    def compiled_pair(self, pair: Pair) -> Any:
        """Our own fast functions for two of the variables, which serve as integrands."""

    def exact(self, measure: str, /, **parameters: Any) -> Any:
        """The value of the first pair's formula, whose differences a gradient is held to."""

    def is_slow(self, measure: str, parameters: Parameters) -> bool: ...

    def is_rounded(self, measure: str, parameters: Parameters) -> bool:
        """Whether our value is a quadrature in floats, where the reference has more digits."""


def check_measures(
    audit: Audit,
    subject: Subject,
    names: Sequence[str],
    choices: Sequence[Parameters],
    on_demand: Collection[str],
) -> None:
    """Check each measure. One derived `on_demand` gets fewer choices, or none if it is slow."""
    integrals = _Integrals(subject)
    for name in filter(audit.wants, names):
        try:
            if name in on_demand and subject.is_slow(name, choices[0]):
                audit.skip(name, _SLOW)
                continue
            for parameters in of_each_size(choices) if name in on_demand else choices:
                # An integral over the square may close at the first choice and not at a later one.
                if name in on_demand and name in OVER_SQUARE and subject.is_slow(name, parameters):
                    audit.skip(name, _SLOW, points=1)
                elif audit.wants(name):
                    _check(audit, subject, name, parameters, integrals)
                    index = (0, 1) if subject.reference(parameters).dimension > 2 else ()
                    exact = partial(subject.exact, name)
                    audit.compare_gradient(Check(name, exact, [()], parameters, index=index))
        except LimitError as error:
            audit.skip(name, f"it is refused, since {error}")


def _check(
    audit: Audit, subject: Subject, name: str, parameters: Parameters, integrals: _Integrals
) -> None:
    reference = subject.reference(parameters)
    count = reference.dimension
    try:
        value = audit.call(name, **parameters).reshape((count, count) if count > 2 else ())
    except LimitError as error:
        audit.skip(name, f"it is refused, since {error}", points=1)
        return
    except Exception as error:
        audit.fail(name, (), parameters, described(error))
        return
    matrix: Array = value if count > 2 else np.array([[1, value], [value, 1]])
    symmetric = name != "chatterjee_xi" or count == 2
    if (np.diag(matrix) != 1).any() or (symmetric and (abs(matrix - matrix.T) > 0).any()):
        audit.fail(name, (), parameters, "it is no symmetric matrix with ones on its diagonal")
    if count > points.ALL_PAIRS_UP_TO:
        audit.skip(name, "of so many pairs, only a few are compared")
    pairs = points.pairs(count)
    for pair in pairs + [(j, i) for i, j in pairs] * (not symmetric):
        found = float(matrix[pair])
        try:
            with mp.workdps(DIGITS):
                where = reference, name, pair, parameters
                if (direct := _direct(reference, name, pair, **parameters)) is None:
                    true = _by_limit_or_integral(integrals, found, *where)
                elif abs(found - direct) > 1e-15 and subject.is_rounded(name, parameters):
                    true = float(direct)
                else:
                    exact = partial(_direct, reference, name, pair)
                    audit.compare_values(Check(name, exact, [()], parameters, floor=1e-3), [found])
                    continue
        except UnresolvedError as error:
            audit.skip(name, str(error), points=1)
            continue
        gap = abs(found - true) if np.isfinite(found) else np.inf
        note = _NOTE if gap <= TOLERANCE else f"it is {found!r}, and should be {true:.12g}"
        at = tuple(map(float, pair)) * (count > 2)
        audit.record(name, Result(1, gap, gap / TOLERANCE, at, parameters, note=note))


def _by_limit_or_integral(
    integrals: _Integrals,
    found: float,
    reference: Reference,
    name: str,
    pair: Pair,
    parameters: Parameters,
) -> float:
    where = reference, name, pair, parameters
    true = _tail(*where) if name.endswith("tail") else integrals.value(*where, _SPOTS)
    if not name.endswith("tail") and abs(found - true) > TOLERANCE:
        # The fault may be the integrand's.
        integrals.value(*where, [(u, u) for u in np.geomspace(1e-4, 0.99, 24).tolist()])
    return true


def _levels(reference: Reference, pair: Pair, u: Any, v: Any) -> tuple[Any, ...]:
    own = dict(zip(pair, (u, v), strict=True))
    return tuple(mp.convert(own.get(k, 1)) for k in range(reference.dimension))


def _direct(reference: Reference, name: str, pair: Pair, /, **parameters: Any) -> Any:
    if name == "blomqvist_beta":
        return 4 * reference.cdf(*_levels(reference, pair, 0.5, 0.5), **parameters) - 1
    return reference.measure(name, pair, parameters)


def _tail(reference: Reference, name: str, pair: Pair, parameters: Parameters) -> float:
    """The limit of `C(u, u) / u`. Aitken's extrapolation removes a term that is a power of u."""
    if reference.cost > _MOST_COST:
        raise UnresolvedError("the reference is too slow to take a limit")
    if name == "upper_tail":
        reference = reference.reflected([k in pair for k in range(reference.dimension)])

    def ratio(u: Any) -> Ball:
        return reference.anywhere(_levels(reference, pair, u, u), (), parameters) / Ball.of(u)

    def value(depth: int) -> Any:
        return resolved(partial(ratio, mp.ldexp(1, -depth)), negligible=-80).value

    if reference.has_late_corner(pair):
        with mp.extraprec(128):
            near, far = map(value, _LATE_DEPTHS)
        if abs(far - near) > TOLERANCE / 10:
            raise UnresolvedError("the reference's limit converges too slowly")
        return float(far)
    values = list(map(value, _DEPTHS))
    steps = [b - a for a, b in pairwise(values)]
    is_shrinking = abs(steps[-1]) < abs(steps[-2]) * (1 - 1e-6)
    if abs(steps[-1]) < (TOLERANCE / 1e4 if is_shrinking else _NOISE):
        return float(values[-1])
    if not is_shrinking:
        raise UnresolvedError("the reference's limit converges too slowly")
    limits = [x - b * b / (b - a) for x, (a, b) in zip(values[2:], pairwise(steps), strict=True)]
    if abs(limits[1] - limits[0]) > TOLERANCE / 10:
        raise UnresolvedError("the reference's limit converges too slowly")
    return float(limits[1])


class _Integrals:
    """Integrals of our compiled functions, which are first held against the reference."""

    def __init__(self, subject: Subject) -> None:
        self._subject, self._found = subject, cache(self._integrate)

    def value(
        self,
        reference: Reference,
        name: str,
        pair: Pair,
        parameters: Parameters,
        spots: Sequence[tuple[float, ...]],
    ) -> float:
        try:
            fast = self._subject.compiled_pair(pair)
        except LimitError as error:
            raise UnresolvedError(f"the reference needs compiled functions, but {error}") from None
        own = {name: parameters[name] for name in fast.parameters}
        for u, v in spots:
            true = float(reference.cdf(*_levels(reference, pair, u, v), **parameters))
            if not abs(fast.cdf([u], v, **own) - true) < 1e-12:
                raise UnresolvedError("the compiled cdf is not accurate enough to integrate")
        found = self._found(fast, name in _ON_DIAGONALS, tuple(own.items()))
        if isinstance(found, UnresolvedError):
            raise found
        return found[name]

    @staticmethod
    def _integrate(
        fast: Any, on_diagonals: bool, parameters: tuple[tuple[str, float], ...]
    ) -> dict[str, float] | UnresolvedError:
        def bound(name: str) -> Callable[..., Any]:
            return partial(fast._in_doubles(name), **dict(parameters))

        try:
            if on_diagonals:
                return along_diagonals(bound("cdf"))
            return over_square(bound("hfunc1"), bound("hfunc2"))
        except UnresolvedError as error:
            return error
