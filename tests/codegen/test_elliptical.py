"""Student's law and the elliptical pairs' cdf, at seeded points and parameters, against mpmath."""

from functools import cache

import mpmath as mp
import numpy as np
import pytest

import markopula as mk
from markopula.codegen.accuracy.functions import function
from markopula.codegen.compiled import Compiled
from markopula.codegen.graph import variable
from markopula.codegen.numerics.special import Probability
from markopula.codegen.numerics.student import Student
from markopula.codegen.program import Domain, Program


@cache
def student():
    x, nu = variable("x"), variable("nu")
    values = {"cdf": Student(nu).cdf(x).p, "ppf": Student(nu).quantile(Probability.of(x))}
    made = [function(name, "", Domain.REAL, (x, nu), y) for name, y in values.items()]
    return Compiled(Program("", made), "numpy")


def cdf(x, nu):
    if nu == mp.inf:
        return mp.ncdf(x)
    if x * x < min(nu, 30):
        return (1 + mp.sign(x) * mp.betainc(0.5, nu / 2, 0, x * x / (nu + x * x), True)) / 2
    tail = mp.betainc(nu / 2, 0.5, 0, nu / (nu + x * x), True) / 2
    return tail if x < 0 else 1 - tail


def pdf(x, nu):
    if nu == mp.inf:
        return mp.npdf(x)
    return (1 + x * x / nu) ** (-(nu + 1) / 2) / mp.sqrt(nu) / mp.beta(nu / 2, 0.5)


def test_students_cdf_and_quantile_keep_their_digits():
    rng = np.random.default_rng(0)
    levels = np.r_[
        rng.random(150), 10 ** rng.uniform(-8, -1, 100), 0.5 + 10 ** rng.uniform(-15, -1, 50)
    ]
    degrees = 10 ** rng.uniform(-0.7, 3.3, len(levels))
    roots = student().ppf(levels, degrees)
    with mp.workdps(40):
        for u, nu, x, found in zip(
            levels, degrees, roots, student().cdf(roots, degrees), strict=True
        ):
            true, size = cdf(mp.mpf(x), mp.mpf(nu)), 1 + abs(np.log(min(u, 1 - u))) / 2
            assert abs(found / true - 1) < 2e-15 * size
            assert abs((true - u) / pdf(mp.mpf(x), mp.mpf(nu)) / x) < 2e-15 * size * (1 + 1 / nu)


def joint(x, y, rho, nu):
    """The integral of the first density times the conditional cdf."""

    def slope(z):
        scale = mp.sqrt((1 - rho**2) * (1 if nu == mp.inf else (nu + z * z) / (nu + 1)))
        return pdf(z, nu) * cdf((y - rho * z) / scale, nu + 1)

    cuts = {x - 3**k for k in range(-3, 4)} | {min(y / rho, x)}
    return slope(x) * mp.quad(lambda z: slope(z) / slope(x), [-mp.inf, *sorted(cuts - {x}), x])


@pytest.mark.parametrize("seed", range(12))
def test_the_cdf_of_a_pair(seed):
    rng = np.random.default_rng(seed)
    rho, nu = rng.uniform(-0.95, 0.95), 10 ** rng.uniform(0.3, 2) if seed % 3 == 0 else mp.inf
    x, y = map(mp.mpf, np.sort(rng.uniform(-4, 2, 2)))
    with mp.workdps(22):
        u, v, true = float(cdf(x, nu)), float(cdf(y, nu)), joint(x, y, mp.mpf(rho), nu)
    values = {"rho": rho} | ({} if nu == mp.inf else {"nu": nu})
    family = mk.families.gaussian if nu == mp.inf else mk.families.student
    allowed = max(1e-13, 1e-14 * -float(mp.log(true)))
    assert abs(family().compile("numpy").cdf(u, v, **values) / true - 1) < allowed
