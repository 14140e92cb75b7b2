import re
import shutil
import subprocess
from collections import Counter

import numpy as np
import pytest
from support import EXAMPLES, example

import markopula as mk
from markopula.derivations.latex import escape

needs_tex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
FILES = {path.stem: mk.load(path) for path in sorted(EXAMPLES.glob("*.toml"))}
MODELS = {name: model for name, model in FILES.items() if len(model.firms) <= 3} | {
    "free": mk.two_firms("a", "b", "a_after_b", "b_after_a"),
    "quartic family": mk.two_firms("lambda_01", "t", "4*(lambda_01+t)", "3*(lambda_01+t)/4"),
    "ratio 3": mk.two_firms("a", "b", "3*(a+b)", "3*(a+b)"),
    "shock": mk.contagion({"A": "a", "B": "b"}, {}, {"A+B": "c"}),
    "one apart": mk.contagion({"A": 1, "B": 2, "C": 3}, shocks={"A+C": 1}),
    "mixed kinds": mk.two_firms("x", "L", "2*(x + L)", "x + L"),
    "odd names": mk.contagion({"S&P_500 100%": "λ", 'Société "G" \\input{x} #$^~<中>': "N"}),
}


def test_the_quartic_inverse_is_set_in_named_steps():
    latex = example("example_3_4_5").copula().latex()
    for name in (r"\Delta_{A} &=", "m_{A} &=", "x_{A} &=", "x_{B} &=", "C(u, v) &=", "c(u, v) &="):
        assert latex.count(name) == 1
    assert max(map(len, latex.splitlines())) < 300


def test_text_is_escaped():
    assert escape("a_b & 5% é\\x") == r"a\_b \& 5\% \'{e}\textbackslash{}x"


def typeset(folder, text):
    (folder / "paper.tex").write_text(text, "ascii")
    command = ["pdflatex", "-interaction=nonstopmode", "-no-shell-escape", "paper"]
    run = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    assert run.returncode == 0, run.stdout[-2000:]
    assert [line for line in run.stdout.splitlines() if "Overfull" in line] == []


@needs_tex
@pytest.mark.parametrize("name", MODELS)
def test_the_document_compiles_and_fits_the_page(name, tmp_path):
    typeset(tmp_path, MODELS[name].latex(document=True))


@needs_tex
def test_the_fragment_typesets_in_beamer(tmp_path):
    fragment = MODELS["shock"].latex(parts=["measures"])
    slide = rf"\begin{{frame}}[allowframebreaks]{fragment}\end{{frame}}"
    typeset(tmp_path, rf"\documentclass{{beamer}}\begin{{document}}{slide}\end{{document}}")
    # Other classes, such as elsarticle, would put a second full stop after that heading.
    assert "\\paragraph" not in fragment


@needs_tex
def test_laws_and_options_compile_and_fit_the_page(tmp_path):
    F, laws, market = mk.families, mk.laws, {"rate": 0.03, "maturity": 1}
    assets = [mk.options.black_scholes(100, x, **market) for x in (0.2, 0.3)]
    subjects = [
        laws.gev("m", "s", "xi"),
        laws.mixture([laws.normal(), laws.student(3)]),
        mk.joint(F.clayton(), [laws.normal(), laws.exponential()]),
        mk.options.from_calls({90: 15, 100: 9, 110: 5}, 100, **market),
        mk.options.spread(mk.joint(F.clayton(), assets), "K", **market),
        mk.options.maximum(mk.joint(F.gaussian(), assets), "K", **market),
        F.cir(),
        F.frank().transformed("sqrt(t)"),
    ]
    head = r"\documentclass{article}\usepackage[margin=2cm]{geometry}\usepackage{amsmath}"
    body = "\n\n".join(x.latex() for x in subjects)
    typeset(tmp_path, rf"{head}\begin{{document}}{body}\end{{document}}")


@needs_tex
def test_the_fragment_needs_only_amsmath_and_labels_its_results(tmp_path):
    fragment = MODELS["free"].latex("thesis", "my model")
    assert r"\lambda^{01}" in fragment
    assert "after" not in fragment
    typeset(
        tmp_path,
        rf"\documentclass{{article}}\usepackage{{amsmath}}\begin{{document}}{fragment}\end{{document}}",
    )
    labels = re.findall(r"newlabel\{eq:my_model:(\w+)", (tmp_path / "paper.aux").read_text())
    released = ["Q", "F_A", "F_A_inv", "F_B", "F_B_inv", "C", "c", "tau", "rho_S"]
    assert [x for x in labels if x in released] == released
    assert {"p_3", "p_1_3", "H", "lambda_L", "lambda_U"} < {*labels}
    assert len(labels) == len({*labels})


def left_sides(latex):
    """A formula whose cases stand one after another counts once."""
    rows = re.sub(r"(?s)(\\qquad \\text\{(else )?if .*?\n)\S+( \S+)* &=", r"\1", latex)
    return re.findall(r"(?m)^(\S.*?) &=", rows) + re.findall(r"\$(\w(?:_\{\w+\})?) = [^e]", rows)


@pytest.mark.parametrize("name", MODELS)
def test_each_quantity_is_defined_once(name):
    defined = left_sides(MODELS[name].latex().partition("Equal rates")[0])
    assert len(defined) > 10
    assert [x for x, count in Counter(defined).items() if count > 1] == []


def test_the_derivation_says_what_its_names_stand_for():
    latex = example("example_3_4_4").latex()
    for words in (
        r"$x = e^{-g_{A} t}$ makes it a polynomial of degree 3",
        r"$x_{A} = e^{-g_{A} F_{A}^{-1}(u)}$",
        "the middle one of three real roots",
        "has no singular part",
    ):
        assert words in latex
    assert r"F_{A}(t_{A}) &= u" in MODELS["free"].latex()
    assert r"C_s(u, v) &=" in example("common_shock").latex()


@pytest.mark.parametrize("seed", range(12))
def test_the_text_names_the_right_root(seed):
    ratio, b = ("2", "1/2", "3", "1/3", "4", "1/4", "3/2", "2/3")[seed % 8], 1 + 7 * (seed % 3)
    model = mk.two_firms(3, b, f"{ratio}*{3 + b}", 1)
    coefficients = np.array(model.marginal("A").polynomial().all_coeffs(), float)
    roots = np.roots(coefficients - 0.5 * (np.arange(len(coefficients)) == len(coefficients) - 1))
    real = np.sort(roots[abs(roots.imag) < 1e-9].real)
    text = model.latex(parts=["margins"]).partition("Margin of B")[0]
    places = {"smalle": 0, "large": -1, "middle": 1, "only": 0}
    (place,) = re.findall(r"(?:it is the|this is its) (smalle|large|middle|only)", text)
    assert 0 < real[places[place]] < 1


def test_no_name_clashes_with_a_parameter():
    latex = mk.contagion({"A": "c", "B": "L"}, {}, {"A+B": "x_A"}).latex({"c": "c"})
    for name in (r"\tilde{c}(u, v) &=", r"\tilde{x}_{A} &= 1 - u", r"$\Lambda = "):
        assert name in latex


def test_parts_can_be_chosen_and_define_what_they_use():
    latex = MODELS["quartic family"].latex(parts=["copula"])
    assert re.findall(r"\\textbf\{(\w+)", latex) == ["Copula", "Equal"]
    assert {"L", "x_{A}", "x_{B}"} < {*left_sides(latex)}
    with pytest.raises(mk.MarkopulaError, match="parts must be some of model, generator"):
        MODELS["free"].latex(parts=["proof"])


@needs_tex
def test_a_generator_in_symbols_is_a_matrix(tmp_path):
    jumps = {x: {y: f"{x.lower()}_after_{y.lower()}" for y in "ABC" if y != x} for x in "ABC"}
    for model in (MODELS["free"], mk.contagion({"A": "a", "B": "b", "C": "c"}, jumps)):
        latex = model.latex(document=True, parts=["generator"])
        assert re.search(r"Q &= \S*\\begin\{(p|small)matrix", latex)
        typeset(tmp_path, latex)


def test_the_general_rho_takes_three_lines():
    latex = mk.two_firms("a", "b", "x", "y").latex(parts=["measures"])
    rows = latex.partition("eq:model:tau}")[2]
    assert rows.partition("eq:model:rho_S")[0].count("&") == 3


@pytest.mark.parametrize("symbol", [r"\input{x}", "a}", "$", "a^1^2", r"\mu_{\end}", "", 3])
def test_a_chosen_symbol_cannot_be_a_command(symbol):
    with pytest.raises(mk.MarkopulaError, match="symbol for 'a'"):
        MODELS["free"].marginal("A").latex({"a": symbol})


def test_objects_show_as_mathematics_in_a_notebook():
    model = example("example_3_4_4")
    for thing, name in (
        (model, "Q"),
        (model.marginal("A"), "F_{A}(t)"),
        (model.copula(), "C(u, v)"),
    ):
        assert thing._repr_latex_().startswith(r"$$\begin{aligned}")
        assert f"{name} &=" in thing._repr_latex_()


def test_a_large_chain_is_not_typeset_for_a_notebook():
    model = mk.exchangeable(125, "0.01", "0.001")
    assert model.copula(*model.firms[:2])._repr_latex_() is None


def test_two_parameters_never_print_alike():
    with pytest.raises(mk.MarkopulaError, match="same symbol"):
        MODELS["free"].latex({"a": "q", "b": "q"})
    assert r"a_{1} + \tilde{a}_{1}" in mk.two_firms("a1", "a_1", 9, 3).latex(parts=["generator"])


def test_a_rotation_names_its_sum_once():
    assert "tilde" not in mk.families.clayton().rotated(90).latex()


def test_students_cdf_is_explained_once_where_it_occurs():
    assert mk.families.student(0.5, 4).latex().count("Student's law") == 1
    assert "Student's law" not in mk.families.clayton(2).latex()
