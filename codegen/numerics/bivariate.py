"""The cdf of a normal or Student pair, to relative accuracy.

Plackett (1954) integrates its derivative in the correlation r. In `t**2 = (1 + r) / (1 - r)`, that
is `R((1 + t**2) ((x - y)**2 + (x + y)**2 / t**2) / 4) / (pi (1 + t**2))`, where R is the survival
function of the squared radius. Gauss rules run down in t, on panels as wide as its slope allows.
"""

import math
from collections.abc import Callable
from functools import cache

import flint

from ..accuracy.marks import either
from ..graph import ONE, ZERO, Node, maximum, minimum, named, select, sqrt, total, variable
from ..program import Kind, Routine, refine
from .distributions import PI, Normal, Symmetric
from .special import Probability
from .student import Student

_NODES = 16
# The most that log R may change over a panel, judged by its slope and by its curvature's root.
_MOST_SLOPE, _MOST_BEND = 12, 2.6
# R is left out where its logarithm lies this far below its greatest.
_DROP = 42


@cache
def gauss_rule() -> list[tuple[float, float]]:
    """The nodes and weights of the Gauss-Legendre rule on (0, 1), in rising order."""
    with flint.ctx.workprec(100):
        found = (flint.arb.legendre_p_root(_NODES, k, weight=True) for k in range(_NODES))
        return [(float((1 - x) / 2), float(weight / 2)) for x, weight in found]


def elliptical_cdf(law: Symmetric, rho: Node, u: Probability, v: Probability) -> Node:
    """The cdf of a normal or Student copula at (u, v), by Plackett's integral.

    The integral starts from r = -1. For a normal pair it starts from 0, unless that would cancel.
    """
    x, y = named("x", law.quantile(u)), named("y", law.quantile(v))
    gap, both = named("gap", (x - y) ** 2 / 4), named("both", (x + y) ** 2 / 4)
    end, from_zero = sqrt((1 + rho) / (1 - rho)), ZERO
    if isinstance(law, Normal):
        keeps_digits = (rho > -0.94) & ((x + y > 0) | (-rho * both < 1.3 * (1 + rho) ** 2))
        from_zero = named("from_zero", (rho >= 0) | keeps_digits)
    base = named("base", select(from_zero, u.p * v.p, maximum(u.minus(v.flipped), 0)))
    low, high = select(from_zero, minimum(end, 1), 0), select(from_zero, maximum(end, 1), end)
    sign = select(from_zero, select(rho < 0, -1, 1), 1)
    return base + sign * (1 / PI) * _integral(law, gap, both, low, high, PI * base)


def _integral(law: Symmetric, gap: Node, both: Node, low: Node, high: Node, scale: Node) -> Node:
    """Plackett's integral over t from `low` to `high`, accurate relative to itself plus `scale`."""
    summit = select(both < gap * high**4, sqrt(sqrt(both / gap)), high)
    summit = named("summit", maximum(summit, low, 1e-30))
    least = named("least", (1 + summit**2) * (gap + both / summit**2))
    room, top = law.radial_beyond(least, _DROP) - gap - both, named("top", law.radial_sf(least))
    start = select(room < gap * high**2, sqrt(room / gap), high)

    t, found, rest = map(variable, ("t", "found", "rest"))
    given = {"gap": gap, "both": both, "low": low, "scale": scale, "summit": summit, "top": top}
    known = gap, both, low, scale, summit, top = tuple(map(variable, given))
    width = named("width", minimum(t - low, t * _share(law, t, gap, both, rest / (scale + found))))

    def by_panels(radial_sf: Callable[[Node], Node], start: Node) -> Node:
        integrand = _integrand(radial_sf)
        terms = [(w, integrand(t - node * width, gap, both)[0]) for node, w in gauss_rule()]
        more, lower = named("more", found + width * total(w * x for w, x in terms)), t - width
        left = named("left", lower * select(lower < summit, (1 + t * t) * terms[-1][1], top))
        return refine(
            "plackett_panel",
            "One more panel of Plackett's integral. What is left of it is at most `rest`.",
            state={t: (start, lower), found: (ZERO, more), rest: (start * given["top"], left)},
            given=dict(zip(known, given.values(), strict=True)),
            unsettled=(width < t - low) & (left > 5e-16 * (scale + more)),
            kind=Kind.SERIES,
        )[1]

    general = by_panels(law.radial_sf, start)
    if not isinstance(law, Student) or (is_even := law.is_even) is ZERO:
        return general
    # The loop that is not wanted starts from NaN, and so is skipped.
    even = by_panels(law.even_radial_sf, select(is_even, start, math.nan))
    other = by_panels(law.radial_sf, select(is_even, math.nan, start))
    return either(select(is_even, even, other), general)


def _integrand(radial_sf: Callable[[Node], Node]) -> Routine:
    t, gap, both = map(variable, ("t", "gap", "both"))
    whole = named("whole", 1 + t * t)
    # One division serves for both quotients.
    inverse = named("inverse", ONE / (t * t * whole))
    value = radial_sf(whole * (gap + both * (inverse * whole))) * (inverse * (t * t))
    return Routine("plackett", "Plackett's integrand.", (t, gap, both), (value,))


def _share(law: Symmetric, t: Node, gap: Node, both: Node, weight: Node) -> Node:
    """The width of the panel below t, as a share of t. It is wider where it has little weight."""
    rising, falling = gap * (t * t), both / (t * t)
    hazard = law.radial_hazard(gap + both + rising + falling)
    by_slope = _MOST_SLOPE / (2 * hazard * abs(rising - falling))
    by_bend = _MOST_BEND / sqrt(4 * hazard * (rising + falling))
    by_poles = 1 - select(weight < 0.04, 0.55 * sqrt(sqrt(sqrt(weight))), 0.37)
    return minimum(by_poles, by_slope, by_bend, 0.99)
