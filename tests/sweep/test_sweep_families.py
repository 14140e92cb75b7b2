"""Every family over its domain: alone, rotated, in more variables, and as formulas."""

import pytest
from support import BACKENDS
from sweeping import built, on_each_backend_in_turn, require, require_pass
from test_families import CASES

FREE = [f"F.{name}()" for name in (*CASES, "brownian", "ornstein_uhlenbeck")]
FIXED = [f"F.{name}{values}" for name, cases in CASES.items() for values in cases if values]
WITHOUT_KERNELS = [
    *(f"F.nelsen({number})" for number in (2, *range(7, 23))),
    *(f"F.{name}()" for name in ("bb1", "bb6", "bb7", "bb8", "tawn")),
]
ROTATIONS = (90, 180, 270)
# Each family has one rotation over its whole domain, and the other two at one parameter.
ROTATED = [
    f"F.{name}{() if j == k % 3 else cases[0]}.rotated({degrees})"
    for k, (name, cases) in enumerate(CASES.items())
    for j, degrees in enumerate(ROTATIONS)
]
MANY = [
    "F.independence(dim=3)",
    "F.clayton(2, dim=3)",
    "F.gumbel(2, dim=4)",
    "F.frank(2, dim=3)",
    "F.amh(0.5, dim=3)",
    "F.gaussian(dim=3)",
    "F.gaussian(0.3, dim=4)",
    "F.student('0.7', '1/5', dim=3)",
    "F.student([[1, 0.2, 0.3], [0.2, 1, -0.4], [0.3, -0.4, 1]], 4)",
    "F.student(dim=4)",
    "F.gumbel(2, dim=14)",
    "F.gaussian(dim=3, structure='full')",
    "F.clayton(2, dim=100)",
    "F.gaussian(correlations(30))",
]
SAMPLERS = [
    "F.clayton(dim=4)",
    "F.gumbel(dim=3)",
    "F.frank(dim=3)",
    "F.joe(dim=3)",
    "F.amh(dim=3)",
    "F.clayton(198, dim=10)",
    "F.gumbel(100, dim=10)",
    "F.frank(398, dim=5)",
    "F.joe(199, dim=5)",
    "F.clayton(198, dim=3).survival()",
    "F.archimedean('t**-198 - 1', dim=5)",
    "F.archimedean('-log(1 - (1 - t)**199)', dim=4)",
    "F.archimedean('-log((exp(-398*t) - 1)/(exp(-398) - 1))', dim=3)",
    "F.archimedean('1 - sqrt(t)', dim=3)",
    "F.archimedean('(1 - t)**20')",
    "F.archimedean('(1 - t)/(1 + 3*t)')",
    "F.frailty('exp(-s**(1/100))', dim=4)",
    "F.mixture([F.clayton(198, dim=3), F.gumbel(100, dim=3)], ['w', '1 - w'])",
]


@pytest.mark.parametrize("text", FREE)
def test_over_the_domain(text):
    require_pass(text)


@pytest.mark.parametrize(("text", "backend"), on_each_backend_in_turn(WITHOUT_KERNELS))
def test_families_without_kernels_over_their_domains(text, backend):
    require_pass(text, [backend], measures=False)


@pytest.mark.parametrize("text", FIXED)
def test_at_independence_strong_dependence_and_the_ends(text):
    require_pass(text, ["numpy"], measures=False)


@pytest.mark.parametrize(("text", "backend"), on_each_backend_in_turn(ROTATED + MANY))
def test_rotated_and_in_more_variables(text, backend):
    require_pass(text, [backend], measures=text.startswith(("F.clayton(2, dim=3", "F.fgm(0.5")))


@pytest.mark.parametrize(("text", "backend"), on_each_backend_in_turn(SAMPLERS))
def test_samplers_in_more_variables(text, backend):
    copula = built(text)
    report = copula.verify({"rvs": copula.compile(backend).rvs})
    require(report)


@pytest.mark.parametrize("name", CASES)
def test_formulas(name):
    report = built(f"F.{name}{CASES[name][0]}").verify()
    require(report)


@pytest.mark.parametrize("backend", BACKENDS)
def test_single_points_and_double_integrals(backend):
    require_pass("F.clayton(2)", [backend], thorough=True)
