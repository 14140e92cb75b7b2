"""The modules that ship in markopula.generated."""

import importlib
import runpy
import shutil

import numpy as np
import pytest
from support import CHAINS, about, example, python

from markopula import catalogue, cli

TWO_FIRMS = [name for name, chain in CHAINS.items() if len(chain["model"]["base"]) == 2]
SPECIAL = {"example_3_4_3": "ratio_2", "example_3_4_4": "ratio_3", "example_3_4_5": "ratio_4"}


def check(module, name, **parameters):
    module = importlib.import_module(f"markopula.generated.{module}")
    columns = {
        key: [float(p[key]) for p in CHAINS[name]["points"]] for key in CHAINS[name]["points"][0]
    }
    for key in ("cdf", "hfunc1", "pdf"):
        values = getattr(module, key)(columns["u"], columns["v"], **parameters)
        np.testing.assert_allclose(values, columns[key], rtol=1e-13, err_msg=key)
    np.testing.assert_allclose(
        module.margins["B"].ppf(columns["v"], **parameters), columns["ppf_B"], 1e-13
    )
    exact = example(name).copula().spearman_rho()
    assert module.spearman_rho(**parameters) == about(float(exact), rel=1e-13, abs=1e-15)


@pytest.mark.parametrize("name", TWO_FIRMS)
def test_shipped_modules_match_the_reference_chains(name):
    Q = np.array(example(name).generator, dtype=float)
    rates = {"a": Q[0, 1], "b": Q[0, 2]}
    if Q[0, 3]:
        check("common_shock", name, **rates, shock=Q[0, 3])
    else:
        check("two_firms", name, **rates, a_after_b=Q[2, 3], b_after_a=Q[1, 3])
    if name in SPECIAL:
        check(SPECIAL[name], name, **rates)


def test_importing_loads_no_sympy_and_compiles_nothing():
    script = """
import sys
from numba.core import event
with event.install_recorder("numba:compile") as compilations:
    import markopula.generated.two_firms
print(len(compilations.buffer), "sympy" in sys.modules)
"""
    assert python("-c", script).stdout == "0 False\n"


@pytest.mark.slow
def test_check_passes_on_the_shipped_files_and_fails_on_any_difference(tmp_path, capsys):
    folder = shutil.copytree(catalogue.FOLDER, tmp_path / "generated")
    with (folder / "ratio_3.tex").open("a") as file:
        file.write("%")
    (folder / "ratio_2.py").rename(folder / "stray.py")
    assert cli.main(["regenerate", "--check", "--out", str(folder)]) == 1
    named = [line.split()[0].rpartition("/")[2] for line in capsys.readouterr().out.splitlines()]
    assert named == ["ratio_2.py", "ratio_3.tex", "stray.py"]
    assert not (folder / "ratio_2.py").exists()


@pytest.mark.parametrize("package", [True, False])
@pytest.mark.slow
def test_regenerate_writes_what_is_missing(package, tmp_path, monkeypatch):
    monkeypatch.setattr(catalogue, "CATALOGUE", {"fgm": catalogue.CATALOGUE["fgm"]})
    if package:
        (tmp_path / "__init__.py").touch()
    assert cli.main(["regenerate", "--out", str(tmp_path)]) == 0
    if package:
        assert (tmp_path / "fgm.py").read_text() == (catalogue.FOLDER / "fgm.py").read_text()
    else:
        assert runpy.run_path(tmp_path / "fgm.py")["cdf"](0.5, 0.5, theta=1) == 0.3125
    assert cli.main(["regenerate", "--check", "--out", str(tmp_path)]) == 0
