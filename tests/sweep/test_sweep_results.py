"""The rules of results: a formula goes on being right when users substitute and differentiate."""

import random
from itertools import combinations

import pytest
import sympy as sp
from support import about
from sweeping import NAMES, built

import markopula as mk

R = sp.Rational
TERMS = "rate='r', maturity=2, recovery='2/5'"
NAMED = "amh bb1 bb6 bb7 bb8 clayton fgm frank galambos gaussian gumbel husler_reiss joe tawn"
FAMILIES = [
    *(f"F.{name}()" for name in (*NAMED.split(), "marshall_olkin")),
    *(f"F.nelsen({number})" for number in (2, *range(7, 23))),
    "F.clayton().rotated(90)",
]
BUILDERS = [
    "F.from_cdf('u*v/(1 - k*(1 - u)*(1 - v))', domain={'k': (-1, 1)})",
    "F.from_cdf('min(u**(1 - a)*v, u*v**(1 - b))', domain={'a': (0, 1), 'b': (0, 1)})",
    "F.archimedean('(1 - t)**k', domain={'k': (1, 10)})",
    "F.archimedean('(t**-a - 1)**b', domain={'b': (1, 10)})",
    "F.extreme_value('max(1 - a*t, 1 - b*(1 - t))', domain={'a': (0, 1), 'b': (0, 1)})",
    "F.frailty('((1 + s)**-a + (1 + s)**-b)/2')",
]
CHAINS = [
    "mk.two_firms('a', 'b', 'x', 'y')",
    "mk.two_firms('a', 1, '2*a + 2', 'a + 1')",
    "mk.contagion({'A': 'a', 'B': 'b'}, shocks={'A+B': 'c'})",
    "mk.contagion({'A': 1, 'B': 1}, {'A': {'B': 'j'}, 'B': {'A': 'k'}}, {'A+B': 'c'})",
    "mk.exchangeable(['A', 'B', 'C'], 1, ['d', 'e'])",
]
VARYING = [
    "mk.piecewise({0: mk.two_firms('a', 1, 2, 3), 'd': mk.two_firms(1, 'b', 3, 3)})",
    "mk.common_shock({'A': sp.Piecewise((1, t < x), (y * t, True)), 'B': 1, 'A+B': y}, t)",
]
LAWS = [
    *(f"{chain}.marginal('A')" for chain in CHAINS + VARYING),
    "credit.Weibull('h', 'k')",
    "L.lomax('a', 'b')",
    "L.gev('m', 's', 'xi')",
    "L.normal('m', 's')",
]
CONTRACTS = [
    f"credit.cds({CHAINS[0]}, 'A', {TERMS})",
    f"credit.bond('h', {TERMS})",
    f"credit.nth_to_default({CHAINS[2]}, 1, {TERMS})",
    f"credit.tranche({CHAINS[4]}, 0, '1/3', {TERMS})",
]
OF_COPULA = [
    ("cdf", R(3, 10), R(4, 5)),
    ("pdf", R(4, 5), R(2, 7)),
    ("hfunc1", R(3, 7), R(5, 7)),
    ("blomqvist_beta",),
    ("lower_tail",),
    ("upper_tail",),
]
OF_LAW = [("sf", R(7, 5)), ("pdf", R(7, 5)), ("ppf", R(2, 7))]
CASES = {
    **{text: [*OF_COPULA, ("kendall_tau",)] for text in FAMILIES},
    # The footrule's integrand changes its case in these.
    **{f"F.{x}": [*OF_COPULA, ("spearman_footrule",)] for x in ("nelsen(2, 'k')", "clayton('k')")},
    # Their tau is a double integral, which takes minutes.
    **dict.fromkeys(
        ["F.plackett()", "F.mixture([F.clayton(2), F.amh()], ['w', '1 - w'])"], OF_COPULA
    ),
    **dict.fromkeys(BUILDERS, OF_COPULA),
    **{f"{x}.copula('A', 'B')": [*OF_COPULA, ("kendall_tau",), ("spearman_rho",)] for x in CHAINS},
    **{text: [("default_count", R(7, 5))] for text in CHAINS + VARYING},
    **dict.fromkeys(LAWS, OF_LAW),
    **dict.fromkeys(CONTRACTS, None),
}
SPECIAL = [R(x) for x in ("0", "1", "-1", "2", "1/2", "3/2", "3", "4")]


def results(subject, calls):
    for name, *arguments in calls or [(figure,) for figure in subject.figures]:
        found = getattr(subject, name)(*arguments)
        yield from (
            ((name, k), x) for k, x in enumerate(found if isinstance(found, list) else [found])
        )


def number(formula, values):
    """The formula's float with the values put in, or None if it gives no number."""
    try:
        value = formula.subs(values)
        return None if value.has(sp.nan, sp.zoo) else float(sp.N(value, 17, maxn=400))
    except (TypeError, mk.MarkopulaError):
        return None


def ordinary(subject, draw):
    def inside(allowed):
        low = max(allowed.start, -2)
        return low + min(allowed.end - low, 4) * R(draw.randrange(100, 900), 997)

    return {symbol: inside(allowed) for symbol, allowed in subject._free.items()}


def special_choices(subject, draw):
    """Each closed end and 0, each pair of parameters equal, and where exit rates tie."""
    free = subject._free
    allowed = {
        x: [y for y in {*SPECIAL, own.start, own.end} if y in own] for x, own in free.items()
    }
    for x, own in free.items():
        ends = (y for y in (own.start, own.end, R(0), R(1)) if y in own)
        yield from (ordinary(subject, draw) | {x: y} for y in dict.fromkeys(ends))
    for x, y in combinations(free, 2):
        if (choice := ordinary(subject, draw))[x] in free[y]:
            yield choice | {y: choice[x]}
    if subject._exit_rates:
        ties = subject._space.ties([], subject._exit_rates)
        yield from ({x: R(tie[x.name]) for x in free} for tie in ties)
    for _ in range(3 if len(free) > 1 else 1):
        yield {x: draw.choice(sorted(allowed[x])) for x in free}


@pytest.mark.parametrize("text", CASES)
def test_substituting_gives_what_deriving_gives_or_no_number(text):
    subject, draw, compared = built(text), random.Random(0), set()
    general = dict(results(subject, CASES[text]))
    for choice in special_choices(subject, draw):
        for key, derived in results(subject.subs(choice), CASES[text]):
            if (found := number(general[key], choice)) is not None:
                assert found == about(float(derived), 1e-13, 1e-15), (key, choice)
                compared.add(key)
    assert compared == general.keys()


@pytest.mark.parametrize("text", CASES)
def test_diff_gives_the_slope_of_the_derived_values(text):
    subject, step = built(text), R(1, 10**7)
    choice = ordinary(subject, random.Random(1))
    general = dict(results(subject, CASES[text]))
    for symbol, value in choice.items():
        below, above = (
            dict(results(subject.subs(choice | {symbol: value + side * step}), CASES[text]))
            for side in (-1, 1)
        )
        for key, formula in general.items():
            expected = (float(above[key]) - float(below[key])) / float(2 * step)
            assert number(formula.diff(symbol), choice) == about(expected, 1e-7, 1e-8), key


@pytest.mark.parametrize("assumptions", [{}, {"real": True}])
@pytest.mark.parametrize(
    "text",
    [
        "mk.two_firms(a, b, '2*(a + b)', 3*(a + b)).copula()",
        "mk.exchangeable(3, a, 'a + b', shock=b).copula('1', '2')",
        "mk.two_firms('p', 'q', 4, 5).subs(p=a, q=b).marginal('A')",
        "mk.piecewise({0: mk.contagion({'A': a}), b: mk.contagion({'A': '2*a'})}).marginal('A')",
        "mk.affine({'A': sp.Symbol('X') * a + b}, {'X': mk.cir(1, 2, 1, 1)}).marginal('A')",
        "F.mixture([F.clayton(b), F.gumbel(2)], [a, '1 - a'])",
        "F.from_cdf(x*y*(1 + a*b*(1 - x)*(1 - y)), 'xy', {'a': (0, 1), 'b': (0, 1)})",
        "F.from_joint('1/(1 + x**-a + y**-b)', [1/(1 + x**-a), 1/(1 + y**-b)]).subs(b=b)",
        "credit.bond(a, rate=b, maturity=5)",
    ],
)
def test_the_symbols_of_a_result_are_the_users_own(text, assumptions):
    own = {name: sp.Symbol(name, **assumptions) for name in "ab"}
    values = {"a": R(2, 7), "b": R(3, 5)}
    subject = eval(text, NAMES | own)
    calls = OF_COPULA if hasattr(subject, "hfunc1") else OF_LAW if hasattr(subject, "sf") else None
    derived = dict(results(subject.subs({x.name: values[x.name] for x in subject._free}), calls))
    for key, formula in results(subject, calls):
        found = number(formula, {own[name]: x for name, x in values.items()})
        assert found == about(float(derived[key]), 1e-13, 1e-15), key
