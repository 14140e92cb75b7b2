"""exp, expm1, log and log1p as plain arithmetic, which a compiler can vectorise with its caller.

Three operations on bits are left to the backend:

- `low_bits_as_exponent(2**52 + 1023 + k)` is `2**k`;
- `fraction(x)` is the m in [sqrt(1/2), sqrt(2)) for which `x = m 2**k`;
- `exponent_as_low_bits(x)` is `2**52 + 1023 + k` for that k.
"""

import math
from collections.abc import Callable

from ..graph import INFINITY, Node, as_fraction, constant, make, named, select, variable
from ..precision import mp
from ..program import Routine
from .special import interpolated, split_horner

BIT_OPERATIONS = ("low_bits_as_exponent", "exponent_as_low_bits", "fraction")
# Adding this rounds a small number to a whole one, and leaves that, biased, in the lowest bits.
_MAGIC = 1.5 * 2**52 + 1023


with mp.workdps(40):
    _LN2 = as_fraction(mp.ln2)
# The first part has 32 bits, so its products with exponents are exact.
_LN2_HIGH = constant(math.floor(_LN2 * 2**32) / 2**32)
_LN2_LOW = _LN2 - _LN2_HIGH
_EXPM1 = interpolated(lambda r: mp.hyp1f1(1, 3, r) / 2, -0.3467, 0.3467, 11)
_ATANH = interpolated(lambda z: 2 * mp.hyp2f1(1, 1.5, 2.5, z) / 3, 0, 0.02944, 7)


def _two_to(biased: Node) -> Node:
    return make("low_bits_as_exponent", biased)


def _reduced(x: Node, low: float) -> tuple[Node, Node]:
    """`magic + k` and `expm1(r)`, for `x = k log(2) + r`. Comparisons let NaN through."""
    floored = named("floored", select(x < low, low, x))
    x = named("clipped", select(floored > 710, 710, floored))
    biased = named("biased", x * (1 / _LN2) + _MAGIC)
    k = named("k", biased - _MAGIC)
    r = named("r", x - k * _LN2_HIGH - k * _LN2_LOW)
    return biased, named("small", r + r * r * split_horner(_EXPM1, r))


def _exp(x: Node) -> Node:
    biased, small = _reduced(x, -746)
    # Two factors reach the subnormal numbers and infinity, where one power of two cannot.
    shift = select(x < 0, 64, -64)
    power = _two_to(biased + shift)
    return (power + power * small) * select(x < 0, 2.0**-64, 2.0**64)


def _expm1(x: Node) -> Node:
    biased, small = _reduced(x, -40)
    power = named("power", _two_to(select(x > 700, biased - 1, biased)))
    return select(x > 700, 2, 1) * (power * small + (power - 1))


def _logarithm(k: Node, f: Node, x: Node) -> Node:
    """`k log(2) + log(1 + f)`, which is the logarithm of x if that is positive and finite."""
    s = named("s", f / (2 + f))
    rest = named("rest", k * _LN2_LOW - s * (f - s * s * split_horner(_ATANH, s * s)))
    special = select(x < 0, math.nan, select(x <= 0, -INFINITY, x))
    return select((x > 0) & (x < INFINITY), k * _LN2_HIGH + (f + rest), special)


def _log(x: Node) -> Node:
    tiny = x < 2.0**-1022
    scaled = named("scaled", select(tiny, 2.0**64 * x, x))
    k = named("k", make("exponent_as_low_bits", scaled) - select(tiny, 2**52 + 1087, 2**52 + 1023))
    return _logarithm(k, named("f", make("fraction", scaled) - 1), x)


def _log1p(x: Node) -> Node:
    whole = named("whole", 1 + x)
    k = named("k", make("exponent_as_low_bits", whole) - (2**52 + 1023))
    # Scaling x itself keeps the digits that 1 + x has lost.
    scale = named("scale", _two_to(_MAGIC - k))
    f = select(abs(k) < 53, x * scale + (scale - 1), make("fraction", whole) - 1)
    return _logarithm(k, named("f", f), whole)


def _routine(name: str, value: Callable[[Node], Node]) -> Routine:
    x = variable("x")
    return Routine(name, f"{name}(x), within 2 ulps.", (x,), (value(x),))


ELEMENTARY = {
    name: _routine(name, value)
    for name, value in (("exp", _exp), ("expm1", _expm1), ("log", _log), ("log1p", _log1p))
}
