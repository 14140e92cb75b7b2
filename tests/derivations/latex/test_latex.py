import re
import shutil
import subprocess

import pytest
from support import EXAMPLES, example

import markopula as mk
from markopula.derivations.latex import escape

needs_tex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
FILES = {path.stem: mk.load(path) for path in sorted(EXAMPLES.glob("*.toml"))}
MODELS = {name: model for name, model in FILES.items() if len(model.firms) <= 3} | {
    "free": mk.two_firms("a", "b", "a_after_b", "b_after_a"),
    "quartic family": mk.two_firms("lambda_01", "t", "4*(lambda_01+t)", "3*(lambda_01+t)/4"),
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
def test_the_fragment_needs_only_amsmath_and_labels_its_results(tmp_path):
    fragment = MODELS["free"].latex("thesis", "my model")
    assert r"\lambda^{01}" in fragment
    assert "after" not in fragment
    typeset(
        tmp_path,
        rf"\documentclass{{article}}\usepackage{{amsmath}}\begin{{document}}{fragment}\end{{document}}",
    )
    labels = re.findall(r"newlabel\{eq:my_model:(\w+)", (tmp_path / "paper.aux").read_text())
    assert labels == ["Q", "F_A", "F_A_inv", "F_B", "F_B_inv", "C", "c", "tau", "rho_S"]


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
