"""Gradients over the domains of families, chains, laws and contracts."""

import pytest
from sweeping import built, on_each_backend_in_turn

CYCLIC = "mk.Chain([['-a-b', 'a', 'b'], ['c', '-c-1', 1], [0, 0, 0]], {'A': [2]})"
FAMILIES = "clayton", "gumbel", "frank", "amh", "marshall_olkin", "plackett", "gaussian", "bb1"
COPULAS = [
    *(f"F.{name}()" for name in FAMILIES),
    "F.clayton(dim=3)",
    "F.joe().rotated(90)",
    "mk.two_firms('a', 'b', 'x', 'y').copula()",
    "mk.contagion({'A': 'a', 'B': 'b'}, shocks={'A+B': 's'}).copula().survival()",
]
OTHERS = [
    "credit.Weibull('h', 'k')",
    "L.normal('m', 's')",
    "mk.two_firms('a', 'b', 'x', 'y').marginal('A')",
    CYCLIC,
    f"{CYCLIC}.marginal()",
    "credit.cds('h', rate='r', maturity=10, recovery='R')",
    "credit.cds(mk.two_firms('a', 'b', 'x', 0.05), 'A', rate=0.03, maturity=5, recovery=0.4)",
    f"credit.cds({CYCLIC}, rate=0.03, maturity=1, recovery=0.4)",
]


@pytest.mark.parametrize(("text", "backend"), on_each_backend_in_turn(COPULAS + OTHERS))
def test_gradients(text, backend):
    subject, only = built(text), None
    if text in COPULAS:
        only = ["cdf", "logpdf", "kendall_tau", *["hfunc1"] * (subject.dimension == 2)]
    fast = subject.compile(backend, only=only, gradients=True)
    report = fast.verify()
    assert report.passed, str(report)
    gradients = {f"{name}_gradient" for name in report.functions} & vars(fast).keys()
    assert gradients
    assert gradients <= report.functions.keys()
