"""Programs written for the last release still run, and what it stored still opens."""

import inspect
import json
import lzma
import pickle
import runpy

import pytest
from cases import CONTRACTS, COPULAS, DATA, MARGINS, MODEL, build, figures
from support import about

import markopula as mk

SURFACE = json.loads((DATA / "surface.json").read_text())
STORED = pickle.loads(lzma.decompress((DATA / "stored.xz").read_bytes()))


@pytest.mark.parametrize("text", SURFACE["members"])
def test_every_member_takes_its_arguments(text):
    owner = build(text)
    for name, arguments in SURFACE["members"][text].items():
        member = getattr(owner, name)
        if arguments and member is not None:
            in_order, by_keyword = arguments
            signature = inspect.signature(member)
            signature.bind_partial(**dict.fromkeys(in_order + by_keyword))
            assert list(signature.parameters)[: len(in_order)] == in_order or not in_order, name


@pytest.mark.parametrize("text", SURFACE["values"])
def test_a_pickle_opens_and_a_fresh_object_agrees(text):
    expected = about(SURFACE["values"][text], rel=1e-9)
    stored = pickle.loads(STORED[text])
    assert figures(text, stored) == expected
    assert figures(text, pickle.loads(pickle.dumps(stored))) == expected
    # A search that settles the likelihood to 1e-9 leaves the root of that in the estimate.
    fresh = about(SURFACE["values"][text], rel=1e-4) if ".fit(" in text else expected
    assert figures(text, build(text).compile("numpy")) == fresh


@pytest.mark.parametrize("text", [COPULAS[0], MARGINS[0], CONTRACTS[0], CONTRACTS[2]])
def test_a_pickle_still_verifies(text):
    assert pickle.loads(STORED[text]).verify().passed


def test_a_stored_module_and_its_report(tmp_path):
    (tmp_path / "pair.toml").write_text(MODEL)
    (tmp_path / "pair.py").write_text(STORED["pair.py"])
    module, copula = runpy.run_path(tmp_path / "pair.py"), mk.load(tmp_path / "pair.toml").copula()
    with pytest.raises(mk.MarkopulaError):
        module["cdf"](2.0, 0.5)
    report = json.loads(copula.verify({"cdf": module["cdf"]}).to_json())
    old = json.loads(STORED["pair.verification.json"])
    assert report["passed"]
    assert report["format"] == old["format"]
    assert old.keys() <= report.keys()
    assert old["functions"]["cdf"].keys() <= report["functions"]["cdf"].keys()


def test_a_family_that_names_its_kernel_in_the_old_way():
    from markopula.derivations.copulas.archimedean import Archimedean

    kernels = __import__("markopula.derivations.machine.forms", fromlist=["Forms"])

    class Marked(kernels.Forms):
        def cdf(self, u, v):
            return u.p * v.p / 2

        def log_pdf(self, u, v):
            return 0 * u.p

        def conditional(self, u, v):
            return v

    class Own(Archimedean):
        forms = Marked

        def generator(self, t):
            return 1 / t - 1

    assert Own().compile("numpy").cdf(0.5, 0.5) == 0.125
