"""Random expression trees, and their values in mpmath."""

import operator
import warnings

import mpmath as mp
import numpy as np
import sympy as sp

import markopula as mk

x, y = sp.symbols("x y", real=True)
_BINARY = [operator.add, operator.sub, operator.sub, operator.mul, operator.truediv]
# Each keeps its argument where it has a real value of moderate size.
_UNARY = [
    lambda a: sp.exp(a / (1 + abs(a) / 2000)),
    lambda a: sp.log(abs(a)),
    lambda a: sp.log(1 + a**2),
    lambda a: sp.sqrt(abs(a)),
    lambda a: (1 + a**2) ** sp.Rational(-2, 7),
    lambda a: a**3,
    lambda a: sp.cos(a / (1 + abs(a) / 10**20)),
    lambda a: sp.sin(a / (1 + abs(a) / 10**20)),
    lambda a: sp.erf(a / (1 + abs(a) / 20)),
    lambda a: sp.gamma(1 + abs(a) / (1 + abs(a) / 300)),
    lambda a: sp.Piecewise((a, a < x), (a * y, True)),
    sp.atan,
    sp.tanh,
    sp.asinh,
]


def _tree(rng, depth):
    if depth == 0:
        return [x, y, x, y, sp.S.One, sp.Rational(1, 3), sp.pi][rng.integers(7)]
    inner, kind = _tree(rng, depth - 1), rng.random()
    if kind < 0.4:
        return _BINARY[rng.integers(len(_BINARY))](inner, _tree(rng, rng.integers(depth)))
    outer = _UNARY[rng.integers(len(_UNARY))](inner)
    # A difference at neighbouring arguments cancels wherever y is small.
    return outer.subs(x, x + y) - outer if kind < 0.55 and depth < 3 else outer


def random_formulas(count, seed):
    rng, found = np.random.default_rng(seed), []
    while len(found) < count:
        formula = _tree(rng, 3)
        if formula.has(x) and not formula.has(sp.zoo, sp.nan, sp.re, sp.im):
            found.append(formula)
    return found


def random_points(count, seed):
    """Of both signs: a third of ordinary size, and the rest down to 1e-100 or up to 1e20."""
    rng = np.random.default_rng(seed)
    exponents = np.where(rng.random((count, 2)) < 1 / 3, 0, rng.uniform(-100, 20, (count, 2)))
    return rng.uniform(-3, 3, (count, 2)) * 10**exponents


def _true_value(function, point):
    """None if there is no value in the normal range, or if 700 digits are too few to be sure."""
    values = []
    for digits in (350, 700):
        with mp.workdps(digits):
            try:
                values.append(function(*map(mp.mpf, point)))
            except (ZeroDivisionError, ValueError):
                return None
    is_normal = 1e-300 < abs(values[1]) < 1e300
    return float(values[1]) if is_normal and abs(values[0] / values[1] - 1) < 1e-20 else None


def holds_the_contract(formulas, points, backend):
    """Return the number of values that were compared. Each is right, or is NaN with a warning."""
    fast, compared, refused = mk.compile(sp.Matrix(formulas), [x, y], backend), 0, 0
    for k, formula in enumerate(formulas):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            values = getattr(fast, f"entry_{k}_0")(*points.T)
        assert [w.category for w in caught] == [mk.MarkopulaWarning] * int(np.isnan(values).any())
        function = sp.lambdify([x, y], formula, "mpmath", cse=False)
        for point, value in zip(points, values, strict=True):
            if (true := _true_value(function, point)) is None:
                continue
            # The gamma function is documented to stop at 140 digits.
            if np.isnan(value) and formula.has(sp.gamma):
                refused += 1
                continue
            assert abs(value - true) <= 1e-13 * abs(true), (formula, point.tolist(), value, true)
            compared += 1
    assert refused <= compared / 20
    return compared
