"""The C backend, as C and C++ programs use it."""

import subprocess

import numpy as np
import pytest
from languages import needs_r, r_shown, run_r
from support import CHAINS, EXAMPLES, about, example
from test_any_chain import ring

import markopula as mk
from markopula import cli

STRICT = ["cc", "-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-O2", "-c"]
AS_CPP = ["g++", "-std=gnu++11", "-Werror", "-fsyntax-only"]
CLIENT = """
#include <cstdio>
#include "example_3_4_4.h"
int main() {
    double u[] = {0.3, 2}, v[] = {0.7, 0.5}, out[2];
    example_3_4_4_pdf_array(2, u, v, out);
    std::printf("%.17g %.17g %d", example_3_4_4_cdf(0.3, 0.7), out[0], out[1] != out[1]);
}
"""


@pytest.mark.slow
def test_derive_writes_c_that_a_cpp_program_can_call(tmp_path):
    model = str(EXAMPLES / "example_3_4_4.toml")
    assert cli.main(["derive", model, "--backend", "c", "--out", str(tmp_path)]) == 0
    assert sorted(path.suffix for path in tmp_path.iterdir()) == [".c", ".h", ".json", ".tex"]
    (tmp_path / "client.cpp").write_text(CLIENT)
    subprocess.run([*STRICT, "example_3_4_4.c"], cwd=tmp_path, check=True)
    subprocess.run(
        ["c++", "client.cpp", "example_3_4_4.o", "-o", "client"], cwd=tmp_path, check=True
    )
    printed = list(map(float, subprocess.check_output(tmp_path / "client").split()))
    point = CHAINS["example_3_4_4"]["points"][0]
    assert printed == about([float(point["cdf"]), float(point["pdf"]), 1], rel=1e-14)


@pytest.mark.parametrize(
    "copula",
    [
        ring().copula(),
        example("example_3_5_1").copula(),
        mk.contagion({"*/ #error ??/": "double", "é\\": "I"}).copula(),
        mk.families.student(0.5, 4),
        mk.families.gumbel().survival(),
        mk.families.lower_frechet(),
    ],
    ids=["cycles", "three firms", "odd names", "student", "free gumbel", "singular"],
)
def test_c_is_clean_and_agrees_with_numpy(copula, tmp_path):
    fast = copula.compile("c", name="1 odd-name")
    for name, text in fast.files.items():
        (tmp_path / name).write_text(text, "ascii")
    for command in (STRICT, AS_CPP):
        subprocess.run([*command, next(iter(fast.files))], cwd=tmp_path, check=True)
    levels = np.random.default_rng(0).choice([0, 1e-30, 0.2, 0.7, 1], (copula.dimension, 40))
    given = dict.fromkeys(fast.parameters, 1.5)
    expected = copula.compile("numpy").cdf(*levels, **given)
    np.testing.assert_allclose(fast.cdf(*levels, **given), expected, rtol=1e-13)


def test_without_a_compiler_it_says_so(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CC", raising=False)
    with pytest.raises(mk.MarkopulaError, match="no C compiler"):
        mk.families.fgm(0.123).compile("c")


@pytest.mark.parametrize("size", [0, 1, 17, 16_400])
def test_the_sampler_inverts_the_seeded_uniform_numbers(size):
    theta, rng = 0.7, np.random.default_rng(size)
    u, v = mk.families.fgm().compile("c").rvs(size, size, theta=theta).T
    blocks = [rng.random((2, n)) for n in (min(size, 16_384), max(size - 16_384, 0))]
    levels = u, v * (1 + theta * (1 - v) * (1 - 2 * u))
    np.testing.assert_allclose(levels, np.hstack(blocks), 1e-13)


def test_a_sampler_runs_where_the_compiler_has_gone(monkeypatch, tmp_path):
    fast = mk.families.fgm("0.321").compile("c")
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CC", raising=False)
    u, v = fast.rvs(50, 1).T
    levels = u, v * (1 + 0.321 * (1 - v) * (1 - 2 * u))
    np.testing.assert_allclose(levels, np.random.default_rng(1).random((2, 50)), 1e-13)


@needs_r
@pytest.mark.parametrize("compiler", ["cc", "g++"])
def test_r_calls_the_library_through_pointers(compiler, tmp_path):
    for name, text in mk.families.nelsen(12).compile("c", name="pair").files.items():
        (tmp_path / name).write_text(text, "ascii")
    build = [compiler, "-O1", "-fPIC", "-shared", "pair.c", "-o", "pair.so", "-lm"]
    subprocess.run(build, cwd=tmp_path, check=True)
    calls = [
        '.C("pair_cdf_r", 3L, c(0.2, 1e-90, 1), c(0.5, 0.5, 0.3), 1, out = double(3))$out',
        '.C("pair_kendall_tau_r", 2, out = double(1))$out',
    ]
    cdf, tau = run_r("\n".join(['dyn.load("pair.so")', *map(r_shown, calls)]), tmp_path)
    # At theta = 1, the copula is u v / (u + v - u v). Tau is 1 - 2 / (3 theta).
    np.testing.assert_allclose([*cdf, *tau], [1 / 6, 1e-90, 0.3, 2 / 3], 1e-13)
