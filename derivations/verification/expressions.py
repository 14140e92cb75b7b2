"""Checks of the compiled function of any formula."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp
from mpmath import libmp

from markopula.codegen.arrays import Array
from markopula.codegen.errors import ArgumentError, LimitError
from markopula.codegen.precision import mp
from markopula.codegen.runtime import Assumed
from markopula.codegen.verification import Audit, Check, Report, UnresolvedError, verifying
from markopula.codegen.verification.audit import as_points
from markopula.codegen.verification.contract import DIGITS

from ..symbolic.balls.evaluation import evaluate, is_costly
from . import points

_POINTS, _FEW = 400, 12


def argument_range(symbol: sp.Symbol) -> Assumed:
    """The range that the symbol's assumptions allow, with its ends, where a formula has limits."""
    if symbol.is_rational is False:
        raise ArgumentError(f"no double meets the assumptions of the symbol {symbol.name!r}")
    least = 1.0 if symbol.is_integer and symbol.is_nonzero else 0.0
    low = least if symbol.is_extended_nonnegative else -np.inf
    high = 0 - least if symbol.is_extended_nonpositive else np.inf
    step = 2 if symbol.is_even or symbol.is_odd else 1 if symbol.is_integer else 0
    return Assumed(low, high, step, 1 if symbol.is_odd else 0)


def design(arguments: Sequence[sp.Symbol], count: int) -> Array:
    """The points to check. Half are of ordinary size, and the rest may be near 0, 1 or infinity."""
    rng, shares = np.random.default_rng(0), points.uniform(count, len(arguments))
    moderate, extreme = 10 ** (4 * shares - 2), 1 / points.in_tails(shares)
    kinds = rng.integers(4, size=shares.shape) * (np.arange(count) % 2)[:, None]
    kinds[::4] = 1
    sizes = np.choose(kinds, [shares, moderate, points.in_tails(shares), extreme])
    signs = np.where(rng.random(shares.shape) < 0.3, -1.0, 1.0)
    for x, size, sign in zip(arguments, sizes.T, signs.T, strict=True):
        low, high, step, remainder = argument_range(x)
        sign[:] = 1 if low >= 0 else -1 if high <= 0 else sign
        if step:
            # No double above 2**53 is odd.
            size[:] = step * np.ceil(np.minimum(size, 1e15 if remainder else size)) - remainder
    return np.asarray(sizes * signs)


@verifying
def expression_report(
    formulas: Mapping[str, sp.Expr],
    arguments: Sequence[sp.Symbol],
    functions: Mapping[str, Callable[..., Any]],
    label: str,
    thorough: bool,
) -> Report:
    """Verify the functions against their formulas, evaluated with as many digits as they need."""
    audit = Audit(functions)
    for name, formula in formulas.items():
        count = (_FEW if is_costly(formula) else _POINTS) * (10 if thorough else 1)
        at = as_points(design(arguments, count))
        audit.compare(Check(name, _reference(formula, arguments), at))
    return audit.report(label)


def _reference(formula: sp.Expr, arguments: Sequence[sp.Symbol]) -> Callable[..., Any]:
    @lru_cache(maxsize=16)
    def value(*point: Any) -> Any:
        exact = (sp.Rational(*map(int, libmp.to_rational(x._mpf_))) for x in point)
        try:
            found = evaluate(formula, DIGITS, dict(zip(arguments, exact, strict=True)), floor=-1074)
        except (ArgumentError, LimitError):
            raise UnresolvedError("the formula has no real value that can be found") from None
        return mp.make_mpf(found._mpf_)

    return value
