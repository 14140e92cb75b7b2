"""The expansion of a quantile, order by order from its equation."""

from collections.abc import Callable
from functools import partial

import sympy as sp

from ..algebra.cases import NoResultError, sign
from ..algebra.normal_forms import tidy
from ..balls.cuts import with_cases
from ..expansion import Expander, Expansion, Scale, with_enough_terms

# As the parameters move, the root may shrink or grow like these powers of the small variable.
_POWERS = (0, -1, 1, -2, 2)
_S = sp.Dummy("s", positive=True)


def expanded_root(
    expander: Expander,
    level: sp.Expr,
    cdf: sp.Lambda,
    solve: Callable[[sp.Expr, sp.Lambda], sp.Expr],
) -> Expansion:
    """The t > 0 at which the cdf has the level. `solve` gives such a root for a fixed cdf.

    Each step of Newton's method adds the next term, and the last step bounds the rest.
    """
    (t,), law = cdf.variables, with_cases(cdf.expr)
    if (end := expander.limit(level)) in (0, 1):
        if law.has(expander.x):
            raise NoResultError
        tail, share = (law, level) if end == 0 else (1 - law, 1 - level)
        root = _in_tail(expander, tail, t, share, int(end))
        newton = sp.log(tail / share) * tail / tail.diff(t)
    else:
        root, newton = _inside(expander, law, t, end, solve), (law - level) / law.diff(t)
    finer = Expander(expander.x, expander.region, expander.order + 1)
    last = finer.largest(finer.of(root).terms)
    for count in range(1, expander.order + 1):
        # The terms that the root has already cancel in the step, though they may not look so.
        step = finer.smaller_than(finer.of(newton.xreplace({t: root})), last)
        if count == expander.order or not step.terms:
            break
        last = finer.largest(step.terms)
        root -= finer.written({last: step.terms[last]})
    return expander.plus(expander.of(root), expander.bounded_by(step))


def _limit(expander: Expander, value: sp.Expr, x: sp.Symbol) -> sp.Expr:
    return with_enough_terms(lambda own: own.limit(value), x, expander.region)


def _leading(value: sp.Expr, expander: Expander) -> tuple[sp.Expr, Scale, Expansion]:
    return expander.leading(expander.of(value))


def _inside(
    expander: Expander,
    law: sp.Expr,
    t: sp.Symbol,
    level: sp.Expr,
    solve: Callable[[sp.Expr, sp.Lambda], sp.Expr],
) -> sp.Expr:
    """The root's leading term, at the scale on which the cdf's limit passes the level."""
    x, region = expander.x, expander.region
    for power in _POWERS:
        limit = _limit(expander, law.xreplace({t: _S * x**power}), x)
        if not limit.has(_S):
            continue
        low, high = (_limit(expander, limit.xreplace({_S: s}), _S) for s in (_S, 1 / _S))
        if sign(level - low, region) > 0 and sign(high - level, region) > 0:
            share = tidy((level - low) / (high - low))
            root = solve(share, sp.Lambda(_S, sp.expand_mul((limit - low) / (high - low))))
            return root * x**power
    raise NoResultError


def _in_tail(expander: Expander, tail: sp.Expr, t: sp.Symbol, share: sp.Expr, end: int) -> sp.Expr:
    """The leading term of the root, for a tail like a power of t or an exponential of one."""
    own = tail.xreplace({t: 1 / _S if end else _S})
    for size, target in ((own, share), (-sp.log(own), -sp.log(share))):
        coefficient, scale, _ = with_enough_terms(partial(_leading, size), _S, expander.region)
        if [key for key, _ in scale] == [1]:
            root = (target / coefficient) ** ((1 if end else -1) / min(scale)[1])
            coefficient, scale, _ = expander.leading(expander.of(root))
            return expander.written({scale: coefficient})
    raise NoResultError
