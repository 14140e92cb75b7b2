"""Whatever a user finds by tab completion has help, and real types."""

import inspect
import re

import pytest
from support import t

import markopula as mk
from markopula.generated import clayton

F, credit = mk.families, mk.credit
OWNERS = """
mk
F
credit
mk.plot
mk.laws
mk.risk
mk.options
mk.laws.student(4)
mk.laws.mixture([mk.laws.gev(), mk.laws.lognormal()])
mk.joint(F.clayton(), [mk.laws.normal()] * 2)
mk.markov_process(F.brownian(), mk.laws.normal())
mk.options.spread(mk.joint(F.clayton(), [mk.laws.normal()] * 2), rate=0, maturity=1)
mk.risk.copula_bounds({})[0]
credit.CreditRiskPlus([1], [0.1], [[1]], [1])
F.cir()
clayton
mk.two_firms(1, 2, 9, 9)
mk.two_firms(1, 2, 9, 9).copula()
mk.two_firms(1, 2, 9, 9).copula().rotated(90)
mk.two_firms(1, 2, 9, 9).copula().compile("numpy")
mk.two_firms(1, 2, 9, 9).compile("numpy")
mk.two_firms(1, 2, 9, 9).marginal("A")
mk.two_firms(1, 2, 9, 9).taylor_approximation(2)
mk.exchangeable(3, 1)
mk.common_shock({"A": t, "B": 1}, t)
mk.common_shock({"A": t, "B": 1}, t).marginal("A")
mk.cir(1, 1, 1, 1)
mk.affine({"A": "X"}, {"X": mk.cir(1, 1, 1, 1)})
mk.regimes([[-1, 1], [1, -1]], [mk.exchangeable(3, 1), mk.exchangeable(3, 2)])
mk.hawkes(1, 1, 1)
F.clayton()
F.galambos()
F.student()
F.upper_frechet()
F.mixture([F.independence()])
credit.Weibull(1)
credit.HazardCurve([1], [1])
credit.GaussianFactor([1, 2], 0.3)
credit.CopulaModel(F.frank(2), [1, 2])
credit.StudentFactor([1, 2], 0.3, nu=4)
credit.NoisySignal(1, 1, 1, 1)
credit.loss_bond(mk.exchangeable(3, 1), 0.5, rate=0, maturity=1)
credit.TwoNames("exp(-t - s)")
credit.bond(1, rate=0, maturity=1)
credit.bond("h", rate=0, maturity=1).compile("numpy")
credit.bond(1, rate=0, maturity=1).verify()
credit.cash_flows(mk.contagion({"A": 1}), rate=0, maturity=1)
credit.tranche(mk.exchangeable(3, 1), 0, 1, rate=0, maturity=1, recovery=0)
credit.counterparty_cds(reference=1, rate=0, maturity=1)
""".strip().splitlines()
NAMES = {"mk": mk, "F": F, "credit": credit, "clayton": clayton, "t": t}


@pytest.mark.parametrize("text", OWNERS)
def test_every_callable_documents_its_parameters_and_result(text):
    owner = eval(text, NAMES)
    names = [x for x in getattr(owner, "__all__", dir(owner)) if not x.startswith("_")]
    for name in names:
        member = getattr(owner, name)
        if not callable(member) or (owner is mk and name[0].isupper() and name != "Chain"):
            continue
        help_, signature = inspect.getdoc(member), inspect.signature(member)
        assert "Returns\n-------" in help_, name
        rows = re.findall(r"^([*\w, ]+) : ", help_.partition("Parameters\n----------")[2], re.M)
        documented = {x.strip("* ") for row in rows for x in row.split(",")}
        # A family's hooks take its own parameters in place of `*parameters`.
        assert signature.parameters.keys() <= documented | {*getattr(owner, "domain", ())}, name
        assert not re.search(r"(: |> |\| )(typing\.)?'?Any\b", str(signature)), name
