"""Faults at seeded places and sizes, in generated code and in the derivation. All are found."""

import random
import re
from functools import cache

import numpy as np
import pytest
import sympy as sp
from support import failed, off_by
from sweeping import built

from markopula.codegen.loading import load_module
from markopula.derivations.copulas.archimedean import Archimedean
from markopula.derivations.copulas.copula import Copula
from markopula.derivations.symbolic.formulas import Formula

FUNCTIONS = ("cdf", "pdf", "hfunc1", "hfunc2", "hinv1", "hinv2")
FIXED = (
    "F.clayton(2)",
    "F.gumbel(2)",
    "F.frank(-4)",
    "F.plackett(5).rotated(90)",
    "F.gaussian(0.5)",
    "example('example_3_4_4').copula()",
)
FREE = ("F.clayton()", "F.plackett()", "F.galambos()", "mk.two_firms('a', 1, 'x', 3).copula()")
# These have no kernel of their own, so a fault in their derivation reaches their code.
LOWERED = (
    "F.archimedean('(1/t - 1)**2')",
    "F.extreme_value('1 - t*(1 - t)/2')",
    "F.from_cdf('u*v*(1 + (1 - u)*(1 - v)/2)')",
    "F.clayton(2, dim=3)",
)


@cache
def compiled(text):
    copula = built(text)
    return copula, copula.compile("numpy")


def size(rng):
    """Half of the faults are as small as the verification promises to find."""
    return 1 + rng.choice((1, -1)) * 10 ** rng.choice((-9, rng.uniform(-9, -1)))


def two_percent(rng):
    """A rectangle, a disc or a diagonal band."""
    width = 0.02 ** rng.random()
    left, bottom = rng.uniform(0, 1 - width), rng.uniform(0, 1 - 0.02 / width)
    x, y, shift = rng.uniform(0.08, 0.92), rng.uniform(0.08, 0.92), rng.uniform(0, 0.98)
    return rng.choice(
        [
            lambda u, v: (
                (u > left) & (u < left + width) & (v > bottom) & (v < bottom + 0.02 / width)
            ),
            lambda u, v: np.pi * ((u - x) ** 2 + (v - y) ** 2) < 0.02,
            lambda u, v: (u - v - shift) % 1 < 0.02,
        ]
    )


def three_decades(rng):
    """Of either variable, in either tail."""
    axis, upper = rng.randrange(2), rng.random() < 0.3
    top = 10 ** -rng.uniform(0, 12 if upper else 97)

    def where(*levels):
        distance = 1 - levels[axis] if upper else levels[axis]
        return (distance < top) & (distance > top / 1000)

    return where


@pytest.mark.parametrize("region", [two_percent, three_decades])
@pytest.mark.parametrize("seed", range(12))
def test_a_fault_in_a_region(seed, region):
    rng = random.Random(f"{seed} {region.__name__}")
    (copula, fast), name = compiled(FIXED[seed % len(FIXED)]), rng.choice(FUNCTIONS)
    wrong = off_by(size(rng), getattr(fast, name), region(rng))
    assert failed(copula.verify({name: wrong})) == {name}


@pytest.mark.parametrize("seed", range(8))
def test_a_fault_in_a_factor_of_two_of_a_parameter(seed):
    rng = random.Random(seed)
    (copula, fast), low = compiled(FREE[seed % len(FREE)]), 0.1 * 500 ** rng.random()
    name, key = (
        rng.choice((*FUNCTIONS, "kendall_tau")[: 7 - (0 < seed % 4 < 3)]),
        rng.choice(fast.parameters),
    )
    wrong = off_by(size(rng), getattr(fast, name), lambda *_, **given: low < given[key] < 2 * low)
    assert failed(copula.verify({name: wrong})) == {name}


@pytest.mark.parametrize("seed", range(6))
def test_a_fault_in_the_text_of_a_module(seed):
    """One routine's result is scaled in a strip. The module's other functions are right."""
    rng = random.Random(seed)
    (copula, fast), name = compiled(FIXED[seed % len(FIXED)]), rng.choice(FUNCTIONS)
    low, level = rng.uniform(0.01, 0.97), rng.choice("uv")
    scale = f"np.where(abs({level} - {low + 0.01}) < 0.01, {size(rng)!r}, 1.0)"
    pattern = rf"(def _{name}\(u, v\):\n(?:    .*\n)*?    return )(.*)\n"
    source, count = re.subn(pattern, rf"\1(\2) * {scale}\n", fast.source)
    assert count == 1
    assert name in failed(copula.verify(load_module(source)))


@pytest.mark.parametrize("seed", range(6))
def test_wrong_draws(seed):
    rng = random.Random(seed)
    copula, fast = compiled(FIXED[seed])
    share = rng.uniform(0.05, 0.1)

    def wrong(count, rng=None):
        draws = fast.rvs(count, rng)
        some = draws[: int(share * count)]
        if seed % 3 == 0:
            some[:, 1] = some[::-1, 1].copy()
        elif seed % 3 == 1:
            draws[:, seed % 2] **= 1 + share / 2
        else:
            draws[count // 2 :: 5000, 0] = 1
        return draws

    assert failed(copula.verify({"rvs": wrong})) == {"rvs"}


@pytest.mark.parametrize("seed", range(8))
def test_a_fault_in_the_derivation(seed, monkeypatch):
    rng, copula = random.Random(seed), built(LOWERED[seed % len(LOWERED)])
    names = {(): "cdf", (0,): "hfunc1", (1,): "hfunc2"} if copula.dimension == 2 else {(): "cdf"}
    given, name = rng.choice([*names.items(), (tuple(range(copula.dimension)), "pdf")])
    low, factor = sp.Rational(rng.randrange(97), 100), size(rng)
    owner, method = (
        (Archimedean, "_for_code") if isinstance(copula, Archimedean) else (Copula, "_formula")
    )
    formula = getattr(owner, method)

    def planted(self, asked):
        found = formula(self, asked)
        if self is not copula or asked != given:
            return found
        strip = sp.And(found.arguments[0] > low, found.arguments[0] < low + sp.Rational(1, 50))
        scale = sp.Piecewise((sp.Rational(factor), strip), (1, True))
        return Formula(found.arguments, found.result * scale, found.steps)

    for others in (*names, tuple(range(copula.dimension))):
        copula._formula(others)
    monkeypatch.setattr(owner, method, planted)
    assert name in failed(copula.compile("numpy").verify())
