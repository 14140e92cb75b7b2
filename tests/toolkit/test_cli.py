import json
import os
import subprocess
import sys

import pytest
from support import CHAINS, EXAMPLES, about, python

from markopula import cli, commands
from markopula.codegen.verification import Report, Result

MODEL = "[base]\nA = 1\nB = 2\n"


def derive(tmp_path, text, *options):
    path = tmp_path / "model.toml"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return cli.main(["derive", str(path), "--out", str(tmp_path / "out"), *options])


def test_derive_prints_and_writes_a_module_that_stands_alone(tmp_path, capsys):
    assert cli.main(["derive", str(EXAMPLES / "example_3_4_4.toml"), "--out", str(tmp_path)]) == 0
    printed = capsys.readouterr().out
    for part in (
        "-3/1000",
        "F(t) =",
        "F^-1(u) =",
        "C(u, v) = u - x_B^3*",
        "if x_A >= x_B",
        "23/36",
        "57/70",
        "worst error",
    ):
        assert part in printed
    endings = sorted(path.name.partition(".")[2] for path in tmp_path.iterdir())
    assert endings == ["py", "tex", "verification.json"]
    report = json.loads((tmp_path / "example_3_4_4.verification.json").read_text())
    assert (report["format"], report["passed"], report["backend"]) == (1, True, "numba")

    script = """
import importlib.util, sys
sys.modules.update(dict.fromkeys(["markopula", "sympy", "mpmath", "scipy", "flint"]))
import example_3_4_4 as by_name
spec = importlib.util.spec_from_file_location("other", "example_3_4_4.py")
by_path = importlib.util.module_from_spec(spec)
spec.loader.exec_module(by_path)
print(by_name.cdf(0.3, 0.7), by_path.cdf(0.3, 0.7))
"""
    expected = float(CHAINS["example_3_4_4"]["points"][0]["cdf"])
    for _ in ("cold", "cached"):
        run = python("-W", "error", "-c", script, cwd=tmp_path)
        assert list(map(float, run.stdout.split())) == about([expected] * 2, 1e-14), run.stderr


@pytest.mark.slow
def test_deriving_again_to_the_same_file_gives_the_new_values(tmp_path):
    script = "import model; print(model.margin_A_ppf([0.5])[0])"
    quantiles = []
    for rate in "12":
        assert derive(tmp_path, f"[base]\nA = {rate}\nB = {rate}\n") == 0
        os.utime(tmp_path / "out/model.py", (0, 0))
        quantiles.append(float(python("-c", script, cwd=tmp_path / "out").stdout))
    assert quantiles == about([0.6931471805599453, 0.34657359027997264])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[base]\nA = -1\nB = 2", "the rate of 'A' is negative"),
        (MODEL + "[jumps]\nA.B = -2", "the rate of 'A' after the default of 'B' is negative"),
        (MODEL + "[jumps]\nA.C = 1", "unknown firm 'C'"),
        (MODEL + "[jumps]\nA = 1", "must be a table"),
        (MODEL + "[jump]\nA.B = 1", "unknown table 'jump'"),
        ("[base]\nA = 0\nB = 2", "'A' can never default"),
        ("[base\nA = 1", "not valid TOML"),
        ("", "[base]"),
        ("[base]\nA = 'open(\"x\")'\nB = 1", "as arithmetic"),
        ("[base]\nA = '9**9**9'\nB = 1", "too large"),
        ("[base]\nA = 1e99999999999999999999\nB = 1", "too long"),
        ("[base]\nA = inf\nB = 1", "not a finite number"),
        ("base = " + "[" * 5000 + "]" * 5000, "nests too deeply"),
        ("#" * 2**21, "at most 1 MiB"),
        ("x = {" + '"=".' * 50000 + "b = 1}", "nests too deeply"),
        ("a." * 50000 + "b = 1", "nests too deeply"),
    ],
    ids=lambda value: repr(value[-24:]),
)
def test_bad_input_gets_one_line_and_leaves_the_output_alone(tmp_path, capsys, text, cause):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/model.py").write_text("old")
    assert derive(tmp_path, text) == 2
    printed = capsys.readouterr()
    assert (printed.out, printed.err.count("\n")) == ("", 1)
    assert cause in printed.err
    assert [path.read_text() for path in (tmp_path / "out").iterdir()] == ["old"]


def test_a_missing_file_is_bad_input(tmp_path):
    run = python("-m", "markopula", "derive", tmp_path / "absent.toml")
    assert (run.returncode, run.stderr.count("\n")) == (2, 1)
    assert "No such file" in run.stderr


def test_a_module_that_fails_verification_is_not_written(tmp_path, monkeypatch):
    failed = Report("numpy", {"cdf": Result(1, 1e-3, 1e10, (0.5, 0.5), {})})
    monkeypatch.setattr(commands, "module_report", lambda *_: failed)
    assert derive(tmp_path, MODEL, "--backend", "numpy") == 1
    assert not (tmp_path / "out").exists()


def test_no_file_is_replaced_unless_all_can_be(tmp_path, capsys):
    (tmp_path / "out/model.tex").mkdir(parents=True)
    (tmp_path / "out/model.py").write_text("old")
    assert derive(tmp_path, MODEL, "--backend", "numpy") == 2
    assert "model.tex" in capsys.readouterr().err
    assert (tmp_path / "out/model.py").read_text() == "old"
    assert len(list((tmp_path / "out").iterdir())) == 2


def test_derive_prints_an_implicit_quantile_as_its_equation_and_takes_parts(tmp_path, capsys):
    options = ["--backend", "numpy", "--parts", "copula", "--out", str(tmp_path)]
    assert cli.main(["derive", str(EXAMPLES / "general_rates.toml"), *options]) == 0
    printed = capsys.readouterr().out
    assert "t_A solves F(t_A) = u" in printed
    assert "Lambda" not in printed
    assert (tmp_path / "general_rates.tex").read_text().count("textbf") == 1


@pytest.mark.slow
def test_derive_writes_its_files_when_the_reader_has_left(tmp_path):
    options = [str(EXAMPLES / "common_shock.toml"), "--backend", "numpy", "--document"]
    command = [sys.executable, "-m", "markopula", "derive", *options]
    with subprocess.Popen(
        command, cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as run:
        run.stdout.close()
        assert (run.stderr.read(), run.wait()) == (b"", 0)
    report = json.loads((tmp_path / "common_shock.verification.json").read_text())
    assert {"formula joint", "formula singular_part", "formula p_1_3"} < report["functions"].keys()


def test_derive_keeps_the_named_functions_with_their_gradients(tmp_path):
    model = '[base]\nA = "a"\nB = 2\n'
    assert derive(tmp_path, model, "--backend", "numpy", "--only", "cdf", "--gradients") == 0
    report = json.loads((tmp_path / "out/model.verification.json").read_text())
    assert [x for x in report["functions"] if "formula" not in x] == ["cdf", "cdf_gradient"]
    assert "def pdf(" not in (tmp_path / "out/model.py").read_text()
    assert derive(tmp_path, model, "--only", "cfd") == 2
