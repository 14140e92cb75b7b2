import pytest
import sympy as sp
from support import EXAMPLES, about, t

import markopula as mk
from markopula import cli


def test_the_three_answers():
    assert mk.check("(1 - u**2)/(1 - u)", "1 + u").kind == "proved"
    assert mk.check("min(u, v)", "u", where="u < v").kind == "equal"
    implicit = mk.two_firms(1, 2, 5, 7.1).marginal("A")
    u = sp.Symbol("u", positive=True)
    assert mk.check(implicit.cdf(implicit.ppf(u)), u, points=3)
    verdict = mk.check("u*v", "u*v + u/10**30")
    assert verdict.kind == "different"
    at = verdict.counterexample
    assert float(verdict.claimed - verdict.derived) == about(float(at["u"]) / 1e30, 1e-9)


def test_a_formula_that_holds_on_one_side_only_is_different():
    verdict = mk.check("min(u, v)", "u")
    assert verdict.counterexample["v"] < verdict.counterexample["u"]


@pytest.mark.parametrize(("claim", "code"), [("23/36", 0), ("0.6389", 1), ("open('x')", 2)])
def test_the_command(claim, code):
    assert cli.main(["check", str(EXAMPLES / "example_3_4_4.toml"), "tau", claim]) == code


def test_version(capsys):
    with pytest.raises(SystemExit, match="0"):
        cli.main(["--version"])
    assert capsys.readouterr().out.startswith("markopula 0.")


def test_a_value_of_which_no_digit_is_known_is_not_taken_for_zero():
    with pytest.raises(mk.MarkopulaError, match="cancels too many digits"):
        mk.check("cosh(x) - sinh(x) + 1", "0", ranges={"x": (20_000, 30_000)})


@pytest.mark.parametrize(
    "sides",
    [
        ("sqrt(1/4 + 2*u)", "sqrt(1 + 8*u)/2"),
        ("1/(sqrt(1 + u) - 1)", "(sqrt(1 + u) + 1)/u"),
        ("sqrt(6)*u**(3/2)", "sqrt(2*u)*sqrt(3)*u"),
        ("sin(2*t)", "2*sin(t)*cos(t)"),
        ("cosh(t/2)**2", "(1 + cosh(t))/2"),
        ("log(4*u**2/v)", "2*log(2) + 2*log(u) - log(v)"),
        ("(u**a + u**(2*a))/(1 + u**a)", "u**a"),
    ],
)
def test_a_proof_needs_no_search_and_so_no_clock(sides):
    assert mk.check(*sides).kind == "proved"


@pytest.mark.parametrize(
    "sides",
    [
        ("sqrt((1 - u)**2)", "1 - u"),
        ("u*v", "u*v*(1 + exp(-200 - t))"),
        ("sqrt((1 - u)*(1 - v))", "sqrt(1 - u)*sqrt(1 - v)"),
    ],
)
def test_what_holds_only_at_the_points_is_not_proved(sides):
    assert mk.check(*sides).kind == "equal"


def test_text_keeps_the_sign_of_a_symbol_that_may_be_negative():
    negative = {"x": (-2, -1), "y": (-2, -1)}
    assert not mk.check("abs(x)", "x", ranges=negative)
    assert mk.check("abs(x)", "-x", ranges=negative)
    assert not mk.check("sqrt(x*y)", "sqrt(x)*sqrt(y)", ranges=negative)
    assert mk.export("abs(x)", "r") == "abs(x)"
    copula = mk.families.from_cdf("u*v*(1 + abs(k)*(1 - u)*(1 - v))", domain={"k": (-1, 1)})
    assert copula.subs(k=-1).cdf("1/2", "1/2") == sp.Rational(5, 16)


def test_a_real_symbol_runs_over_negative_values_too():
    F = mk.families
    for derived, claimed in (
        (F.fgm().kendall_tau(), "2*abs(theta)/9"),
        (F.clayton().lower_tail(), "2**(-1/theta)"),
    ):
        assert mk.check(derived, claimed).counterexample["theta"] < 0
        assert mk.check(derived, claimed, ranges={"theta": (0, 1)})


def test_a_verdict_states_its_ranges():
    gumbel = mk.families.gumbel()
    assert str(mk.check(gumbel.kendall_tau(), "1 - 1/theta")) == "proved equal"
    assert str(mk.check("abs(x)", "x")) == "proved equal for x in (0, inf)"
    verdict = mk.check(gumbel.kendall_tau(), "abs(1 - 1/theta)", ranges=gumbel)
    assert str(verdict) == f"equal to 40 digits at {verdict.points} points for theta in [1, inf)"
    assert str(mk.check("min(u, v)", "u", where="u < v")).endswith("u, v in (0, 1) and u < v")


@pytest.mark.parametrize(
    "sides",
    [
        ("min(x, 100)", "x"),
        ("min(x, 1e200)", "x"),
        ("max(u, 1e-50)", "u"),
        ("min(u, 1 - 1e-20)", "u"),
        ("max(0, 1e-12 - (x - 7*y)**2)", "0"),
        (sp.Piecewise((1, sp.Eq(t, 7)), (0, True)), "0"),
        ("max(0, sin(t) - 0.999)", "0"),
        ("max(0, 1e-3 - (u - 0.3)**2 - (v - 0.6)**2)", "0"),
        (sp.sign(t - 3) ** 2, "1"),
        ("1", "1 + exp(-1e6/x)"),
    ],
)
def test_both_sides_of_each_switch_and_many_sizes_are_tried(sides):
    verdict = mk.check(*sides)
    assert verdict.kind == "different"
    assert str(verdict).startswith("different at ")


def test_pi_is_the_number_unless_a_symbol_has_its_name():
    assert mk.check(mk.families.gaussian().kendall_tau(), "2*asin(rho)/pi").kind == "proved"
    assert mk.check("log(E)", "sin(pi/2)").kind == "proved"
    assert mk.check(mk.contagion({"A": "pi"}).marginal().mean(), "1/pi").kind == "proved"


def test_a_verdict_says_if_it_left_points_out():
    verdict = mk.check("sqrt(1 - t)*sqrt(2 - t)", "sqrt((1 - t)*(2 - t))")
    assert str(verdict).endswith("wherever the derived formula is real")
