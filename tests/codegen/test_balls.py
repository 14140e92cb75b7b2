"""Every operation on wide numbers encloses its true value, and is as tight as its precision."""

import operator
from fractions import Fraction

import mpmath as mp
import numpy as np
import pytest

from markopula.codegen.runtime.arithmetic.balls import _LongBall, _ShortBall
from markopula.codegen.runtime.arithmetic.decimals import _with_digits
from markopula.codegen.runtime.arithmetic.pairs import _pair_matrix_product

OPERATIONS = {
    "add": (operator.add, operator.add),
    "subtract": (operator.sub, operator.sub),
    "multiply": (operator.mul, operator.mul),
    "divide": (operator.truediv, operator.truediv),
    "sqrt": (lambda a, b: abs(a).sqrt(), lambda a, b: mp.sqrt(abs(a))),
    "exp": (lambda a, b: a.exp(), lambda a, b: mp.exp(a)),
    "expm1": (lambda a, b: a.expm1(), lambda a, b: mp.expm1(a)),
    "log": (lambda a, b: abs(a).log(), lambda a, b: mp.log(abs(a))),
    "log1p": (lambda a, b: (a * a).log1p(), lambda a, b: mp.log1p(a * a)),
    "floor": (lambda a, b: a.floor(), lambda a, b: mp.floor(a)),
}


def midpoints(ball):
    if isinstance(ball, _LongBall):
        return [mp.mpf(str(x)) for x in ball.parts[0]]
    return [mp.ldexp(mp.mpf(a) + b, int(k)) for a, b, k in zip(*ball.parts[:3], strict=True)]


@pytest.mark.parametrize("real", [_ShortBall, _LongBall])
@pytest.mark.parametrize("name", OPERATIONS)
def test_an_operation_encloses_its_value(name, real):
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=(2, 300)) * 10.0 ** rng.choice(
        [-200, -40, -9, -3, -1, 0, 0, 1, 3, 8], (2, 300)
    )
    ours, theirs = OPERATIONS[name]
    with _with_digits(50), mp.workdps(120), np.errstate(all="ignore"):
        ball = ours(real.of(a) / 3.0, real.of(b) / 7.0)
        true = [theirs(mp.mpf(x) / 3, mp.mpf(y) / 7) for x, y in zip(a, b, strict=True)]
        for centre, error, value, x in zip(midpoints(ball), ball.error, true, a, strict=True):
            radius = mp.mpf(2) ** error
            assert (
                abs(centre - value)
                <= radius
                <= abs(value) * (1 + abs(x)) * 2.0 ** (20 - real.bits())
            )


@pytest.mark.parametrize("name", ["exp", "expm1", "log", "log1p"])
def test_a_result_at_one_precision_does_not_serve_at_the_next(name):
    rng = np.random.default_rng(1)
    a = rng.uniform(1, 10, 40) * 10.0 ** rng.choice([-300, -60, -17, -2, -1, 0, 1, 5], 40)
    for digits in (60, 150, 360, 800):
        with _with_digits(digits), mp.workdps(digits + 20), np.errstate(all="ignore"):
            found = midpoints(getattr(_LongBall.of(a), name)())
            errors = [x / getattr(mp, name)(y) - 1 for x, y in zip(found, a, strict=True)]
            assert max(map(abs, errors)) < mp.mpf(10) ** (1 - digits)


@pytest.mark.parametrize("real", [_ShortBall, _LongBall])
def test_a_choice_in_doubt_takes_in_both_sides(real):
    with _with_digits(50), np.errstate(all="ignore"):
        nearly_zero = real.of(np.array([1.0, 2.0])) / 3.0 - real.rational(1, 3)
        chosen = real.where(nearly_zero > 0.0, 5.0, 1.0)
    assert chosen.error[0] >= 2
    assert (chosen.rounded()[1], chosen.error[1]) == (5, -np.inf)


def test_a_matrix_product_has_twenty_digits_in_its_smallest_entry():
    rng = np.random.default_rng(0)
    a, b = rng.random((2, 9, 9)) * 10.0 ** rng.integers(-30, 1, (2, 9, 9))
    high, low = _pair_matrix_product((a, a / 2**60), (b, 0 * b))
    exact = np.vectorize(Fraction, otypes=[object])
    true = exact(a) @ exact(b) * (1 + Fraction(1, 2**60))
    assert abs((exact(high) + exact(low)) / true - 1).max() < 1e-21
