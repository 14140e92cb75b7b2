"""The models of Jeanblanc (2012), at values that two other methods agree on to 15 digits."""

import pytest
import sympy as sp
from support import about

import markopula as mk

F, credit = mk.families, mk.credit
X = mk.cir(0.03, 0.5, 0.04, 0.2)
JUMPY = mk.cir(0.03, 0.5, 0.04, 0.2, 0.2, 0.05)
SWITCHING = [[-0.1, 0.1], [0.5, -0.5]]
SEEN, SIGNAL = {"1": 1, "2": 1.5}, {1: 0.3, 2: 1.5}
SWAP = {"rate": 0.03, "maturity": 5, "recovery": 0.4, "frequency": None}


def survival(factor):
    return mk.affine({"A": "X"}, {"X": factor}).marginal().sf(5)


def alike(names, generator=SWITCHING, initial=0):
    chains = [mk.exchangeable(names, rate) for rate in (0.01, 0.1)]
    return mk.regimes(generator, chains, initial)


def shocked():
    chains = [with_common_shock(x, x, x, x, both) for x, both in ((0.01, 0), (0.1, 0.02))]
    return mk.regimes(SWITCHING, chains)


def hidden(generator=SWITCHING):
    return alike(10, generator, [0.8, 0.2])


def revealed(t):
    return credit.dynamic_gaussian([0.02, 0.03], 0.4, [-0.3, 0.2], sp.exp(-sp.Rational(t, 10)))


def loss_bond(level=0.03, maturity=5):
    model = mk.exchangeable(125, base=0.003, jump=0.0007)
    return credit.loss_bond(model, level, rate=0.03, maturity=maturity, recovery=0.4)


def firm(*report):
    return credit.NoisyFirmValue(0.5, 0.01, 0.2, 1, *report)


def hedge(model):
    coupons = dict(zip(model.firms, [0.012, 0.02], strict=True))
    return list(credit.hedge(credit.nth_to_default(model, 1, **SWAP), 0.03, coupons, t=1).values())


def with_common_shock(*rates):
    """As `two_firms`, with a last rate at which all survivors default."""
    a, b, x, y, both = (sp.Rational(str(rate)) for rate in rates)
    jumps = sp.Matrix([[0, a, b, both], [0, 0, 0, y + both], [0, 0, 0, x + both], [0, 0, 0, 0]])
    return mk.Chain(jumps - sp.diag(*jumps * sp.ones(4, 1)), {"A": [1, 3], "B": [2, 3]})


def capped_loss(loadings):
    model = credit.GaussianFactor([0.01, 0.02, 0.03], loadings=loadings)
    half = credit.tranche(model, 0, 0.5, rate=0, maturity=5, recovery=0, notionals=[1, 2, 3])
    return 3 * half.expected_loss()


VALUES = {
    "A1": (lambda: survival(X), 0.839012678006503),
    "A2": (lambda: survival(mk.cir(0.03, 0.5, 0.04, 1e-9, 0.2, 0.05)), 0.786143233181355),
    "A3": (lambda: survival(mk.cir(0.03, 0.3, 0.04, "sqrt(0.08)", 0.2, 0.1)), 0.753386374904577),
    "A4": (
        lambda: (
            mk.affine({"A": "X", "B": "Y", "A+B": 0.01}, {"X": X, "Y": X})
            .copula()
            .rotated(180)
            .cdf(0.8, 0.6)
        ),
        0.504353515126584,
    ),
    "A5": (
        lambda: mk.affine({"A": "X", "B": "2*X", "A+B": "X/2"}, {"X": JUMPY}).sf(2, 5),
        0.540995257049462,
    ),
    "A6": (
        lambda: mk.affine(mk.two_firms("X", "2*X", "5*X", "4*X"), {"X": JUMPY}).marginal("A").sf(5),
        0.683396733413044,
    ),
    "R1": (lambda: alike(1).marginal().sf(5), 0.907227128498070),
    "R2": (lambda: alike(1, [[-1e7, 1e7], [5e7, -5e7]]).marginal().sf(5), 0.882496902887954),
    "R3": (lambda: shocked().sf(2, 5), 0.872217570339080),
    "R4": (lambda: alike(2).copula().kendall_tau(), 0.0572877725463253),
    "R5": (lambda: alike(125).default_count(5)[10], 0.0422736046464391),
    "H1": (lambda: mk.hawkes(1, 1, 0.5, 0, 0.6).count_probability(3, 5), 0.116006091188950),
    "H2": (lambda: mk.hawkes(1, 1, 0.5, 0, 1).count_probability(10, 5), 0.0374764221461214),
    "H3": (lambda: mk.hawkes(1, 1, 0.5, 0.5, 0.6).count_probability(3, 5), 0.113260225704134),
    "H4": (lambda: mk.hawkes(1, 1, 0.5, 0, "1 - 1e-9").count_variance(5), 124.791666014583),
    "H5": (lambda: credit.ExcitedName(X, X, 0.2).sf(5), 0.809950345774745),
    "D1": (lambda: revealed(2).sf(5, 7), 0.788295190174643),
    "D2": (lambda: credit.TwoNames(revealed(2)).survival(0, 2, 5), 0.920058483315555),
    "D3": (lambda: credit.TwoNames(revealed(2)).intensity(0, 2, other_at=1), 0.105974191439579),
    "D4": (lambda: revealed(100).marginal("1").hazard(100), 384.202010136613),
    "D5": (lambda: credit.NoisySignal(0.02, 0.05, 2, 0.8).sf(3), 0.848233238713616),
    "B1": (lambda: loss_bond().price(), 0.834128790357158),
    "B2": (lambda: loss_bond().forward_rate(), 0.0586255372168376),
    "B3": (
        lambda: loss_bond(maturity=0.001).forward_rate() - sp.Rational(3, 100),
        3.77162406680823e-23,
    ),
    "B4": (lambda: loss_bond().drift(), -0.0179013313140427),
    "B5": (lambda: loss_bond(0.0336).price(), 0.848238929767189),
    "B6": (
        lambda: credit.loss_bond(
            credit.PoissonLosses(0.5, 0.01), 0.03, rate=0.03, maturity=5
        ).price(),
        0.574946565048680,
    ),
    "F1": (lambda: hidden().filter(2, SEEN).regime_probabilities[1], 0.609956163999387),
    "F2": (lambda: hidden().filter(2, SEEN).marginal("3").sf(3), 0.882009883133997),
    "F3": (lambda: hidden().filter(10_000).regime_probabilities[1], 0.0695707175073600),
    "F4": (
        lambda: hidden().filter(2, SEEN, SIGNAL, [0, 1]).regime_probabilities[1],
        0.687897575825650,
    ),
    "F5": (
        lambda: hidden([[0, 0], [0, 0]]).filter(2, SEEN, SIGNAL, [0, 1]).regime_probabilities[1],
        0.886338663816173,
    ),
    "F6": (
        lambda: mk.affine(mk.exchangeable(10, "X"), {"X": X}).filter(3, {"1": 1}).factor_means["X"],
        0.0320211636044005,
    ),
    "S1": (lambda: firm().hazard(0), 0.0390509354562734),
    "S2": (lambda: firm(0.2, 0.1).hazard(0), 0.0310176561974148),
    "S3": (lambda: firm(0.2, 0.1).sf(4), 0.513175240896656),
    "S4": (lambda: firm(0.2, 1e-6).sf(4), 0.413959580630217),
    "C1": (
        lambda: credit.jumps(
            credit.cds(mk.two_firms(0.02, 0.03, 0.06, 0.08), "A", **SWAP), 0.012, t=1
        )["B"],
        0.0760127188905554,
    ),
    "C2": (
        lambda: hedge(mk.two_firms(0.02, 0.03, 0.06, 0.08)),
        [0.868057733717298, 0.885080525421418],
    ),
    "C3": (
        lambda: hedge(mk.two_firms(0.02, 0.03, 0.05, 0.05)),
        [0.945841742682759, 0.900059834948313],
    ),
    "C4": (
        lambda: hedge(with_common_shock(0.02, 0.03, 0.06, 0.08, 0.005)),
        [0.751939023330570, 0.819166019442619],
    ),
    "C5": (
        lambda: hedge(credit.CopulaModel(F.clayton(2).rotated(180), [0.02, 0.03])),
        [0.848475557789631, 0.896486984145396],
    ),
    "E1": (lambda: capped_loss([0.3, 0.5, 0.8]), 0.578098955756584),
    "E2": (lambda: capped_loss([-0.5, 0.999, 0.999]), 0.466249454376545),
    "E3": (
        lambda: credit.StudentFactor([0.02, 0.03], 0.36, nu=4).compile("numpy").default_count(5)[2],
        0.0336681957248713,
    ),
    "E4": (
        lambda: mk.affine({"A": "X", "B": "X"}, {"X": X}, F.fgm(1)).sf(2, 5),
        0.796069067268049,
    ),
}


@pytest.mark.parametrize("case", VALUES)
def test_each_value(case):
    compute, expected = VALUES[case]
    found = compute()
    found = list(map(float, found)) if isinstance(found, list) else float(found)
    assert found == about(expected, rel=1e-12)
