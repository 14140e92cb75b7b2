"""Users' own copulas, mixtures and Markov products."""

import pytest
from sweeping import on_each_backend_in_turn, require_pass

ON_ALL_BACKENDS = [
    "F.archimedean('(1/t - 1)**k', domain={'k': (1, 8)})",
    "F.extreme_value('1 - k*t*(1 - t)', domain={'k': (0, 0.9)})",
    "F.from_cdf('u*v*(1 + k*(1 - u)*(1 - v))', domain={'k': (-0.9, 0.9)})",
    "F.from_joint('1/(1 + exp(-x) + exp(-y))', ['1/(1 + exp(-x))', '1/(1 + exp(-y))'], "
    "support='real')",
    "F.mixture([F.clayton(2), F.gumbel(3).survival()], ['w', '1 - w'])",
    "F.archimedean('(5/2/t + 1)*(1 - t)')",
    "F.shuffle([1, 2, 0], flips=[True, False, False])",
]
ON_ONE = [
    "F.frailty('(exp(-s) + 1/(1 + s))/2')",
    "F.frailty('1/(1 + s)**2')",
    "F.extreme_value('1 - t*(1 - t)/2')",
    "F.fgm(1).markov_product(F.clayton(2))",
    "F.mixture([F.marshall_olkin(0.3, 0.6), F.lower_frechet(), F.frank(3)]).rotated(90)",
    "F.mixture([F.gaussian(0.3, dim=3), F.independence(dim=3)])",
    "F.shuffle([2, 0, 1], ['1/8', '1/2', '3/8'], [True, False, True]).rotated(270)",
    "F.joe(3).survival()",
    "F.gumbel().survival()",
    "F.marshall_olkin('1/5', '1/2').survival()",
    "F.amh(-1).survival()",
    "F.lower_frechet().markov_product(F.tawn(0.3, 0.9, 3))",
    "F.fgm(1).markov_product(F.shuffle([1, 0]))",
]
# As they are written, these formulas cancel or overflow.
UNSTABLE = [
    "F.archimedean('exp(5/2/t) - exp(5/2)')",
    "F.archimedean('-log(1 - (1 - t)**2)')",
    "F.archimedean('log(1 - log(t)/2)')",
    "F.archimedean('(t**(-1/k) - 1)**k', domain={'k': (1, 100)})",
    "F.archimedean('(1 - t**(1/2))**2')",
    "F.archimedean('1 - (1 - (1 - t)**2)**(1/2)')",
    "F.from_cdf('u*v*(1 - (1 - u)*(1 - v))')",
    "F.clayton(40, dim=6)",
    "F.joe('5/4', dim=12)",
    "F.joe(2, dim=3)",
    "F.joe(dim=3)",
    "F.frank(dim=3)",
    "F.amh(dim=3)",
    "F.clayton(dim=3)",
    "F.gumbel(dim=3)",
    "F.clayton(2, dim=3).survival()",
    "F.gumbel(3).markov_product(F.lower_frechet())",
    "mk.piecewise({0: mk.two_firms(1, 2, 9, 9), 2: mk.two_firms(2, 2, 5, 5)}).copula()",
    "mk.common_shock({'A': 2 * t, 'B': 1, 'A+B': 3}, t).copula()",
]


@pytest.mark.parametrize("text", ON_ALL_BACKENDS)
def test_each_builder(text):
    require_pass(text)


@pytest.mark.parametrize(("text", "backend"), on_each_backend_in_turn(ON_ONE))
def test_further_cases(text, backend):
    require_pass(text, [backend])


@pytest.mark.parametrize(("text", "backend"), on_each_backend_in_turn(UNSTABLE))
def test_unstable_formulas(text, backend):
    require_pass(text, [backend], measures=False)
