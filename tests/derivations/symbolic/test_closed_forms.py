"""Seeded properties of closed integrals, signs, radicals, series and limits."""

import random
from itertools import pairwise

import mpmath as mp
import pytest
import sympy as sp
from support import about

import markopula as mk
from markopula.derivations.symbolic.algebra.cases import Region
from markopula.derivations.symbolic.exact.integrals import over_square, unit_integral
from markopula.derivations.symbolic.exact.quadrature import Quadrature
from markopula.derivations.symbolic.solving import isolate

F, R, oo = mk.families, sp.Rational, sp.oo
x, y, u, v = sp.symbols("x y u v", positive=True)
p = sp.Symbol("p", real=True)


def fraction(rng, low, high):
    return R(rng.randint(12 * low + 1, 12 * high - 1), 12)


def line(rng):
    """A linear function that is positive on [0, 1]."""
    return rng.choice([x + fraction(rng, 0, 3), fraction(rng, 1, 3) - x])


def random_term(rng):
    rational = (x - fraction(rng, -2, 2)) ** rng.randint(0, 3) / line(rng) ** rng.randint(0, 3)
    return rational * rng.choice(
        [
            1 / (x**2 + fraction(rng, 0, 2)) ** rng.randint(1, 2),
            1 / (x**2 - 3),
            sp.log(rng.choice([x, 1 - x, line(rng), x * line(rng)])),
            sp.log(x) / (1 - x),
            sp.Min(x, fraction(rng, 0, 1)),
            sp.Abs(x - fraction(rng, 0, 1)) * sp.log(line(rng)),
            sp.sqrt(rng.choice([x, 1 - x])),
        ]
    )


@pytest.mark.parametrize("seed", range(4))
def test_closed_integrals_agree_with_quadrature(seed):
    rng = random.Random(seed)
    for _ in range(10):
        integrand = random_term(rng) + random_term(rng)
        found = unit_integral(integrand, x)
        with mp.workdps(30):
            expected = mp.quad(sp.lambdify(x, integrand, "mpmath"), mp.linspace(0, 1, 13))
        assert float(found.evalf(40)) == about(float(expected), 1e-13), integrand
        assert not found.has(Quadrature) or integrand.has(sp.sqrt(x), sp.sqrt(1 - x)), integrand


@pytest.mark.parametrize(
    "integrand",
    [
        1 / x,
        1 / (x - R(1, 2)) ** 2,
        1 / (x - R(1, 3)),
        sp.log(x) / x,
        x ** R(-3, 2),
        1 / (2 * x**2 - 1),
    ],
)
def test_a_divergent_integral_gets_no_closed_form(integrand):
    assert isinstance(unit_integral(integrand, x), Quadrature)


@pytest.mark.parametrize("value", [R(-7, 4), R(-1, 2), R(1, 3), 1, R(3, 2), R(5, 2)])
def test_a_cut_that_moves_with_a_parameter_gives_cases(value):
    integrand = sp.Max(x + y - p, 0) / (1 + x)
    found = over_square(integrand, x, y, Region.of({p: sp.Interval(-2, 3)}))
    assert not found.has(Quadrature)

    def inner(s):
        return (max(s + 1 - value, 0) ** 2 - max(s - value, 0) ** 2) / 2 / (1 + s)

    cuts = sorted({0, 1, *(min(max(float(c), 0), 1) for c in (value - 1, value))})
    expected = sum(mp.quad(lambda s: float(inner(float(s))), own) for own in pairwise(cuts))
    assert float(found.subs(p, value)) == about(float(expected), 1e-12)


def test_a_sign_that_occurs_is_never_ruled_out():
    rng, decided = random.Random(0), 0
    region = Region.of({p: sp.Interval(-1, 1), x: sp.Interval.Lopen(0, 1)}).between(y, x, sp.S(2))
    factors = [x, y, p, 1 - x, y - x, 1 + p, 2 - y, sp.sqrt(x), sp.exp(-y), sp.log(x), x**y]
    for _ in range(150):
        terms = (rng.choice([1, 1, 2, -1]) * sp.Mul(*rng.sample(factors, 2)) for _ in range(3))
        signs = region.signs(value := rng.randint(0, 2) + sp.Add(*terms))
        decided += len(signs) < 3
        for _ in range(12):
            at = {p: R(rng.randint(-2, 2), 2), x: R(rng.choice([1, 25, 64, 100]), 100)}
            at[y] = at[x] + (2 - at[x]) * R(rng.choice([1, 50, 99]), 100)
            assert sp.sign(value.xreplace(at).evalf(30, chop=True)) in signs, (value, at)
    assert decided > 15


@pytest.mark.parametrize("seed", range(3))
def test_a_polynomial_in_a_power_is_inverted_on_its_branch(seed):
    rng = random.Random(seed)
    for _ in range(10):
        inner = rng.choice([1 / x - 1, 1 - sp.sqrt(x), sp.exp(-2 * x), x ** R(-2, 3)])
        weights = [fraction(rng, 0, 3) for _ in range(rng.randint(2, 4))]
        falling = sum(c * inner**k for k, c in enumerate(weights, 1))
        root = isolate(falling, x, y)
        for at in (R(1, 50), R(2, 5), R(9, 10)):
            level = falling.xreplace({x: at}).evalf(80)
            assert abs(root.subs(y, level).evalf(40) - at) < 1e-25, falling


class TwoRates:
    def sf(self, t):
        return (sp.exp(-t) + sp.exp(-3 * t)) / 2


def test_a_law_in_one_exponential_has_an_explicit_quantile():
    lifetime = mk.credit.CopulaModel(F.clayton(2), [TwoRates(), 1]).margins[0]
    for law in (lifetime, mk.laws.from_cdf(1 - TwoRates().sf(x), x, support=(0, oo))):
        assert law.ppf(u).has(sp.asinh)
        assert float(law.ppf(u).subs(u, 1 - TwoRates().sf(2))) == about(2, 1e-13)


@pytest.mark.parametrize(
    "rates", [(1, 2, "x", 4), (2, "x", 5, 3), (1, 1, "x", "x"), ("x", 2, 3, 5)]
)
@pytest.mark.parametrize("centre", [1, 3])
def test_the_error_of_a_series_falls_as_its_order_says(rates, centre):
    margin = mk.two_firms(*rates).marginal("A")
    series = sp.series(margin.ppf("2/5"), x, centre, 3).removeO()

    def error(step):
        at = centre + step
        return abs((margin.subs(x=at).ppf("2/5") - series.subs(x, at)).evalf(40))

    assert error(R(1, 10**6)) < 2e-9 * error(R(1, 10**3))


def test_the_series_of_an_integral():
    rho = F.plackett().kendall_tau()
    (theta,) = rho.free_symbols
    # Near independence Plackett's copula is FGM's with the parameter theta - 1.
    assert sp.series(rho, theta, 1, 2).removeO().expand() == 2 * (theta - 1) / 9
    assert sp.limit(F.gumbel().spearman_rho(), theta, oo) == 1


def test_an_integral_whose_mass_escapes_gets_no_wrong_limit():
    peak = Quadrature(sp.Lambda(y, sp.exp(-y / x) * sp.cos(y) / x), 0, 1)
    with pytest.raises(sp.PoleError):
        peak.as_leading_term(x)
    with pytest.raises(NotImplementedError, match="no expansion"):
        sp.limit(peak, x, 0)


def test_the_limit_of_cases_is_that_of_the_side():
    tail = mk.two_firms(1, 1, "x", "x").copula().upper_tail()
    slope = tail / (x - 2)
    assert (sp.limit(slope, x, 2, "+"), sp.limit(slope, x, 2, "-")) == (1, 0)
    assert tail == sp.Piecewise(((x - 2) / (x - 1), x > 2), (0, True))


LIMITS = [
    (lambda: mk.two_firms(1, 2, "x", 6).copula(), "x"),
    (lambda: mk.two_firms(1, 2, "x", 7).copula(), "x"),
    (lambda: mk.two_firms("a", 2, 3, 6).copula(), "a"),
    (lambda: mk.contagion({"A": 1, "B": 2}, shocks={"A+B": "c"}).copula(), "c"),
    (lambda: F.bb1(delta=2), "theta"),
    (lambda: F.bb7(theta=2), "delta"),
    (lambda: F.nelsen(19), "theta"),
    (F.plackett, "theta"),
]


@pytest.mark.parametrize(("build", "name"), LIMITS)
@pytest.mark.parametrize(("end", "near"), [(0, 1e-7), (oo, 1e7)])
def test_a_copula_is_near_its_limit(build, name, end, near):
    limit, fast = build().limit({name: end}), build().compile("numpy")
    for point in ((0.2, 0.3), (0.25, 0.9), (0.8, 0.15), (0.7, 0.6)):
        assert float(limit.cdf(*point)) == about(fast.cdf(*point, **{name: near}), abs=1e-5)


@pytest.mark.parametrize("rates", [(1, 2, 1, 2), (1, 2, "1/2", 5), (3, 1, 2, "1/3"), (1, 1, 3, 4)])
def test_a_chains_upper_tail_order_is_the_slope_of_its_corner(rates):
    copula = mk.two_firms(*rates).copula()
    near, far = (sp.log(copula.survival().cdf(e, e)) for e in (1e-40, 1e-60))
    slope = (near - far) / sp.log(1e20)
    assert float(copula.upper_tail_order()) == about(float(slope), 1e-6)


@pytest.mark.parametrize(
    ("claim", "options", "kind"),
    [
        ("u*v < min(u, v)", {}, "proved"),
        ("x**2 + 1 >= 2*x", {}, "proved"),
        ("x**2 + 1 > 2*x", {}, "fails"),
        ("exp(x) > 1 + x", {}, "holds"),
        ("x > x**2", {}, "fails"),
        ("x > x**2", {"where": "x < 1"}, "proved"),
        ("1 + 10**-60*x > 1", {}, "proved"),
        ("1 + 10**-60*x <= 1", {}, "fails"),
        ("erf(x) < 1", {}, "holds"),
        ("log(1 + exp(x)) > x", {}, "holds"),
        (F.frank().cdf(u, v) < u, {}, "holds"),
        (p**2 > 0, {}, "fails"),
        ("abs(x - 3) > 0", {}, "fails"),
        (F.marshall_olkin().upper_tail() > 0, {"ranges": F.marshall_olkin()}, "fails"),
        (p**3 >= 0, {}, "fails"),
        (x > 0, {}, "proved"),
        (x < 0, {}, "fails"),
    ],
)
def test_verdicts_on_inequalities(claim, options, kind):
    verdict = mk.check(claim, **options)
    assert (verdict.kind, bool(verdict)) == (kind, kind != "fails")


@pytest.mark.parametrize("name", ["pqd", "ltd", "rti", "si", "tp2"])
def test_dependence_properties(name):
    """Nelsen (2006, section 5.2): FGM's has each for positive theta, and none otherwise."""
    assert F.fgm("1/2").satisfies(name).kind == "proved"
    assert F.fgm("-1/2").satisfies(name).kind == "fails"
    assert F.fgm().satisfies(name).counterexample["theta"] < 0
    assert F.gumbel(2).satisfies(name, points=10)


def test_students_copula_is_not_stochastically_increasing():
    assert not F.student("1/2", 4).satisfies("si")
    with pytest.raises(mk.LimitError, match="singular"):
        F.marshall_olkin("1/2", "1/3").satisfies("tp2")


def test_limits_through_special_functions_and_nested_cases():
    tau, theta = F.joe().kendall_tau(), F.joe().parameters["theta"]
    assert (sp.limit(tau, theta, oo), sp.limit(tau, theta, 1)) == (1, 0)
    assert "Integral" in str(mk.two_firms(1, 2, "k", 5).copula().limit(k=0).kendall_tau())


def test_high_powers_and_long_fractions_are_left_to_quadrature():
    assert float(F.joe(72).gini_gamma()) == about(1, 0.02)
    for copula in (F.joe(1.000000001), F.nelsen(10, R(2**19 + 1, 2**20))):
        assert copula.spearman_rho().has(Quadrature)


def test_a_closed_form_has_a_case_for_the_end_of_a_range():
    footrule = F.amh().spearman_footrule()
    assert footrule.subs(*footrule.free_symbols, 1) == 12 * sp.log(2) - 8
