"""The closed forms, limits and pages that a paper on these models would give."""

import re
import shutil
import subprocess

import pytest
import sympy as sp
from support import about

import markopula as mk

F, R, oo, log = mk.families, sp.Rational, sp.oo, sp.log
k, u, v, t = sp.symbols("k u v t", positive=True)
needs_tex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")


def freund(k="k"):
    return mk.two_firms(1, 1, k, k).copula()


def mixture():
    return F.mixture([F.upper_frechet(), F.independence()], ["w", "1 - w"])


def cuadras_auge():
    return F.from_cdf("min(u, v)**theta*(u*v)**(1 - theta)", domain={"theta": (0, 1)})


CLOSED = [
    (freund, "spearman_footrule", "(k - 1)/(k + 2)"),
    (
        lambda: freund(4),
        "chatterjee_xi",
        (2772 - 873 * log(3) - 2160 * sp.polylog(2, R(2, 3))) / 40,
    ),
    (lambda: F.clayton(1), "spearman_rho", "4*pi**2 - 39"),
    (lambda: F.clayton(1), "spearman_footrule", "12*log(2) - 8"),
    (
        F.amh,
        "chatterjee_xi",
        "3/theta - theta/6 - 2/3 - 2/theta**2 - 2*(1 - theta)**2*log(1 - theta)/theta**3",
    ),
    (lambda: F.nelsen(7), "chatterjee_xi", "1 - theta"),
    (mixture, "kendall_tau", "w*(w + 2)/3"),
    (mixture, "chatterjee_xi", "w**2"),
    (cuadras_auge, "kendall_tau", "theta/(2 - theta)"),
    (cuadras_auge, "chatterjee_xi", "theta**2/(2 - theta)"),
    (lambda: F.archimedean("1/t - t"), "kendall_tau", "3 - 4*log(2)"),
]


@pytest.mark.parametrize(("build", "measure", "expected"), CLOSED)
def test_closed_forms(build, measure, expected):
    copula = build()
    value = getattr(copula, measure)()
    assert "Integral" not in str(value)
    general = value.args[-1][0] if isinstance(value, sp.Piecewise) else value
    assert mk.check(general, expected, ranges=copula)


@pytest.mark.slow
@pytest.mark.parametrize(("build", "measure"), [x[:2] for x in CLOSED])
def test_verify_holds_each_closed_form_against_quadrature(build, measure):
    report = build()._verify_formulas(thorough=False, only=[measure])
    assert report.passed, str(report)
    assert report.functions[measure].points > 0


@pytest.mark.parametrize(
    ("rates", "expected"),
    [
        ((1, 1, 4, 4), 0.326104930039448),
        ((2, 1, 6, 9), 0.42953485306347),
        ((1, 3, 5, 7), 0.234769284397193),
    ],
)
def test_xi_of_a_chain(rates, expected):
    assert float(mk.two_firms(*rates).copula().chatterjee_xi()) == about(expected, 4e-15)
    general = mk.two_firms("a", "b", "x", "y").copula()
    values = dict(zip(map(general.parameters.get, "abxy"), rates, strict=True))
    assert float(general.chatterjee_xi().subs(values)) == about(expected, 4e-15)


def test_doit_closes_an_integral_at_a_value():
    closed = freund().chatterjee_xi().subs(k, 4).doit()
    assert "Integral" not in str(closed)
    assert float(closed) == about(0.326104930039448, 4e-15)


def test_a_generator_in_two_powers_has_an_inverse_and_tails():
    copula = F.archimedean("t**-theta - t**theta")
    s = "(u**-theta - u**theta + v**-theta - v**theta)"
    assert "Quantile" not in str(copula.cdf(u, v))
    assert mk.check(copula.cdf(u, v), f"((sqrt({s}**2 + 4) - {s})/2)**(1/theta)", points=10)
    assert mk.check(copula.lower_tail(), "2**(-1/theta)")
    assert copula.upper_tail() == 0


def test_calibration_is_exact_for_an_exact_target():
    assert mk.check(freund().calibrate(kendall_tau="tau").parameters["k"], "(1 + 2*tau)/(1 - tau)")
    assert freund().calibrate(kendall_tau=R(1, 2)).parameters["k"] == sp.Integer(4)
    root = freund().calibrate(spearman_rho="1/2").parameters["k"]
    assert not root.has(sp.Float)
    rho = (root - 1) * (root**2 + 8 * root + 6) / ((root + 1) * (root + 2) * (root + 4))
    assert abs(rho.evalf(40) - R(1, 2)) < 1e-38
    both = F.bb1().calibrate(kendall_tau="1/2", upper_tail="1/3").parameters
    assert mk.check(both["delta"], "log(2)/log(5/3)")
    assert isinstance(F.frank().calibrate(kendall_tau="1/2").parameters["theta"], float)
    with pytest.raises(mk.EstimationError, match="no closed form"):
        F.frank().calibrate(kendall_tau="tau")


def test_the_series_near_independence():
    series = sp.series(freund().cdf(u, v), k, 1, 2).removeO()
    slope = (1 - v) * (u * (u + v - 2) - 2 * (1 - u) * log(1 - u))
    assert mk.check(series, u * v + (k - 1) * slope, where=u <= v)
    at_point = sp.series(freund().cdf("3/10", "7/10"), k, 1, 2).removeO()
    assert float(at_point.diff(k)) == about(0.0598034764542676, 1e-14)


def test_the_limits_of_freunds_copula():
    low = freund().limit(k=0)
    assert (low.cdf("1/4", "3/4"), low.kendall_tau(), low.spearman_rho()) == (
        R(1, 8),
        R(-1, 2),
        R(-3, 4),
    )
    assert [low.pdf(R(i, 4), R(j, 4)) for i in (1, 3) for j in (1, 3)] == [0, 2, 2, 0]
    assert low.compile("numpy").cdf(0.25, 0.75) == 0.125
    assert sp.limit(freund().cdf("1/4", "3/4"), k, 0) == R(1, 8)
    assert mk.check(freund().limit(k=oo).cdf(u, v), "min(u, v)")
    assert sp.limit(freund().upper_tail(), k, oo) == 1
    with pytest.raises(mk.ArgumentError, match="cannot tend to -1"):
        freund().limit(k=-1)


def test_tail_orders():
    assert freund().lower_tail_order() == 2
    assert mk.check(freund().upper_tail_order(), sp.Piecewise((2 / k, k < 2), (1, True)))
    assert freund("1/2").survival().lower_tail_order() == 4
    assert mk.check(F.gumbel().lower_tail_order(), "2**(1/theta)")
    assert (F.fgm(-1).lower_tail_order(), F.lower_frechet().lower_tail_order()) == (3, oo)


def test_franks_tau_near_zero_and_at_infinity():
    tau, theta = F.frank().kendall_tau(), F.frank().parameters["theta"]
    assert sp.series(tau, theta, 0, 5).removeO() == theta / 9 - theta**3 / 900
    assert (sp.limit(tau, theta, oo), sp.limit(tau, theta, -oo)) == (1, -1)


def test_tau_rises_with_contagion():
    copula = mk.two_firms("a", "b", "x", "y").copula()
    slope = copula.kendall_tau().diff(copula.parameters["x"])
    assert mk.check(slope, "b*(2*a + b)/((a + b)*(a + b + x)**2)").kind == "proved"
    assert mk.check(slope > 0).kind == "proved"


def pages(folder, text):
    (folder / "paper.tex").write_text(text, "ascii")
    command = ["pdflatex", "-interaction=nonstopmode", "-no-shell-escape", "paper"]
    run = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    assert run.returncode == 0, run.stdout[-2000:]
    assert "Overfull" not in run.stdout
    return int(re.search(r"\((\d+) pages?,", run.stdout)[1])


SWAPS = ["h", mk.two_firms("a", "b", "x", "y").marginal("A")]


@needs_tex
@pytest.mark.parametrize("model", SWAPS)
def test_a_swap_fits_on_one_page(model, tmp_path):
    text = mk.credit.cds(model, rate="r", maturity=5, recovery="R").latex(document=True)
    assert pages(tmp_path, text) == 1
    assert r"\sum_{i = 1}^{20}" in text
    assert r"\frac{\text{protection leg}}{\text{premium leg}}" in text


@pytest.mark.parametrize("model", SWAPS)
@pytest.mark.parametrize("terms", [{"maturity": 2}, {"maturity": "13/10", "accrual": False}])
def test_the_printed_sum_is_the_premium_leg(model, terms):
    swap = mk.credit.cds(model, rate="r", recovery="R", **terms)
    (printed,) = swap._printed()["premium_leg"]().values()
    written = printed.result.replace(
        sp.Sum, lambda x, at: sum(x.subs(at[0], i) for i in range(at[1], at[2] + 1))
    )
    assert printed.result.has(sp.Sum)
    assert mk.check(written, swap.premium_leg(), points=3)


@needs_tex
def test_three_exchangeable_firms_fit_on_three_pages(tmp_path):
    text = mk.exchangeable(3, "a", "d").latex(document=True)
    assert pages(tmp_path, text) <= 3
    assert text.count("Margin of") == 1
    assert "by symmetry" in text
    assert r"\label{eq:model:F_3_inv}" in text


def test_symmetry_is_claimed_only_for_exchangeable_firms():
    jumps = {"A": {"B": 1}, "B": {"C": 1}, "C": {"A": 1}}
    ring = mk.contagion(dict.fromkeys("ABC", 1), jumps).latex(parts=["joint", "margins"])
    assert ring.count("Margin of") == 1
    assert "symmetry" not in ring


@pytest.mark.parametrize(
    "thing", [mk.two_firms(1, 1, "k", "k"), freund(), freund().margins["A"]], ids=str
)
def test_the_excluded_case_is_stated_and_given(thing):
    general, special = thing.latex().split("For $k = 2$")
    assert r"$k \neq 2$" in general
    assert "2 - k" not in special
    assert re.search(r"t(_\{\w\})? e\^\{- 2 t|W_\{-1\}", special)


def test_the_upper_tail_under_regimes_without_contagion_is_zero():
    chains = [mk.contagion({"A": "a", "B": "b"}), mk.contagion({"A": "c", "B": "d"})]
    assert mk.regimes([[-1, 1], [2, -2]], chains).copula().upper_tail() == 0


def test_forms_as_by_hand():
    copula = freund()
    assert str(copula.kendall_tau()) == "(k - 1)/(k + 2)"
    assert str(copula.spearman_rho()) == "(k - 1)*(k**2 + 8*k + 6)/((k + 1)*(k + 2)*(k + 4))"
    assert str(copula.upper_tail().args[0][0]) == "(k - 2)/(k - 1)"
    margin = str(copula.margins["A"].cdf(t))
    assert ("k - 2" in margin) != ("2 - k" in margin)
    assert str(F.marshall_olkin().upper_tail()) == "Min(alpha1, alpha2)"
    assert r"\left(\theta + s^{1/\theta} - 1\right)" in F.gumbel().latex(parts="density")
    assert re.findall(r"(K_\{\d\}) &=", F.bb1().latex(parts="density")) == ["K_{1}"]
    assert r"\left(x + y\right) A(t)}" in F.galambos().latex(parts="copula")


def test_the_default_correlation_of_equal_firms_has_no_root():
    model = mk.two_firms(1, 1, "k", "k")
    value, alive = model.default_correlation(t), model.marginal("A").sf(t)
    assert "sqrt" not in str(value)
    assert mk.check(value, (sp.exp(-2 * t) - alive**2) / (alive * (1 - alive))).kind == "proved"


def test_the_close_out_spread_is_one_equation():
    terms = {"buyer": "b", "seller": "s", "reference": "h", "rate": "r", "maturity": "T"}
    text = mk.credit.counterparty_cds(**terms).latex()
    assert r"\text{fair spread} &= \frac{\text{close-out} + \text{protection leg}(0)}" in text
    assert text.count("&=") <= 6


def test_vasiceks_drift():
    law = mk.laws.normal("b + (x0 - b)*exp(-a*t)", "sigma*sqrt((1 - exp(-2*a*t))/(2*a))")
    process = mk.markov_process(F.ornstein_uhlenbeck(), law)
    assert (str(process.drift("t", "x")), str(process.volatility("t", "x"))) == (
        "a*(b - x)",
        "sigma",
    )


@needs_tex
@pytest.mark.parametrize(
    ("thing", "part"),
    [
        (F.amh(), "measures"),
        (mk.laws.lomax("a"), "ppf"),
        (mk.credit.CopulaModel(F.clayton(2), ["a", "b"]), "joint"),
        (mk.credit.bond("h", rate="r", maturity="T"), "price"),
        (mk.two_firms(1, 2, 9, 9).taylor_approximation(2), "copula"),
    ],
    ids=lambda x: type(x).__name__,
)
def test_every_latex_takes_parts_and_a_document(thing, part, tmp_path):
    assert pages(tmp_path, thing.latex(parts=[part], document=True)) == 1
    assert len(thing.latex(parts=part)) <= len(thing.latex())
    with pytest.raises(mk.ArgumentError, match=part):
        thing.latex(parts=["proof"])


@needs_tex
def test_any_formula_and_a_table_are_typeset(tmp_path):
    text = mk.latex(freund().cdf(u, v), "C", document=True)
    assert pages(tmp_path, text) == 1
    assert text.count("solved for") == 2
    rows = {"Freund & co": mk.two_firms(1, 1, "k", "k"), "Joe": F.joe(2.5), "Gumbel": F.gumbel()}
    table = mk.table(rows, ["kendall_tau", "spearman_rho", "upper_tail"], document=True)
    assert pages(tmp_path, table) == 1
    assert r"Freund \& co & $\displaystyle \frac{k - 1}{2 + k}$" in table
    assert r"\approx 0.6209" in table
    assert r"\begin{array}{lccc}" in table._repr_latex_()
    with pytest.raises(mk.ArgumentError, match="must be a pair"):
        mk.table({"three": F.clayton(2, dim=3)})


def test_a_target_keeps_to_the_reach_of_its_measure():
    gaussian = F.gaussian().calibrate(kendall_tau="tau")
    assert gaussian.subs(tau="-1/3").parameters["rho"] == R(-1, 2)
    with pytest.raises(mk.ModelError, match=r"kendall_tau must lie in \(-1, 1\)"):
        gaussian.subs(tau="3/2")
    with pytest.raises(mk.ArgumentError, match="tau"):
        gaussian.compile("numpy").cdf(0.3, 0.6, tau=1.5)
    assert str(F.clayton().calibrate(kendall_tau="tau").kendall_tau()) == "tau"
    assert F.frank().calibrate(kendall_tau="0").parameters["theta"] is sp.S.Zero
    assert F.clayton().calibrate(kendall_tau="-1").parameters["theta"] == -1
    for target in ("1", 1.0):
        with pytest.raises(mk.EstimationError, match="out of reach"):
            F.gumbel().calibrate(kendall_tau=target)


@pytest.mark.parametrize("family", [F.galambos, F.husler_reiss])
def test_a_tail_order_jumps_at_independence(family):
    order, theta = family().upper_tail_order(), family().parameters["theta"]
    assert (order.subs(theta, 0), order.subs(theta, 1)) == (2, 1)


def test_a_table_states_what_it_excludes():
    assert r"$\theta \neq 1$" in mk.table({"Plackett": F.plackett()}, ["spearman_rho"])
