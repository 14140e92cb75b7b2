"""Programs written for the last release still run, and what it stored still opens."""

import inspect
import json
import lzma
import pickle
import pickletools
import re
import runpy

import pytest
from cases import CONTRACTS, COPULAS, DATA, MARGINS, MODEL, OBJECTS, build, figures
from support import about, python

import markopula as mk

RELEASES = sorted(path.name for path in DATA.iterdir())
SURFACES = {x: json.loads((DATA / x / "surface.json").read_text()) for x in RELEASES}
STORED = {x: pickle.loads(lzma.decompress((DATA / x / "stored.xz").read_bytes())) for x in RELEASES}
# The method `copula` of a copula model once acted as the copula too. CHANGELOG.md has the step.
CHANGED = {"credit.CopulaModel(F.frank(2), [1, 2]).copula"}
# The first release did not mark these as private.
NOT_IN_THE_MANUAL = {"count_law", "forms", "knots", "size"}


def recorded(kind):
    pairs = ((x, text) for x in RELEASES for text in SURFACES[x][kind] if text not in CHANGED)
    return pytest.mark.parametrize(("release", "text"), list(pairs))


@recorded("members")
def test_every_member_takes_its_arguments(release, text):
    owner = build(text)
    for name, arguments in SURFACES[release]["members"][text].items():
        if name in NOT_IN_THE_MANUAL:
            continue
        member = getattr(owner, name)
        if arguments and member is not None:
            in_order, by_keyword = arguments
            signature = inspect.signature(member)
            signature.bind_partial(**dict.fromkeys(in_order + by_keyword))
            assert list(signature.parameters)[: len(in_order)] == in_order or not in_order, name


def our_modules(data):
    """Those that a pickle names, or any pickle that it holds as bytes."""
    for _, text, _ in pickletools.genops(data):
        if isinstance(text, bytes) and text.startswith(pickle.PROTO) and text.endswith(pickle.STOP):
            yield from our_modules(text)
        elif isinstance(text, str) and re.fullmatch(r"markopula[\w.]*", text):
            yield text


@recorded("values")
def test_a_pickle_opens_and_a_fresh_object_agrees(release, text):
    values = SURFACES[release]["values"][text]
    stored = pickle.loads(STORED[release][text])
    assert figures(text, stored) == about(values, rel=1e-9)
    assert figures(text, pickle.loads(pickle.dumps(stored))) == about(values, rel=1e-9)
    fresh = build(text) if text in OBJECTS else build(text).compile("numpy")
    # A search that settles the likelihood to 1e-9 leaves the root of that in the estimate.
    assert figures(text, fresh) == about(values, rel=1e-4 if ".fit(" in text else 1e-9)
    assert set(our_modules(pickle.dumps(fresh))) == {"markopula"}


@pytest.mark.slow
def test_a_pickle_opens_in_a_new_process(tmp_path):
    (tmp_path / "all").write_bytes(pickle.dumps({text: build(text) for text in OBJECTS}))
    script = (
        f"import pickle; objects = pickle.load(open({str(tmp_path / 'all')!r}, 'rb'))\n"
        "import cases; print([cases.figures(*pair) for pair in objects.items()])"
    )
    run = python("-c", script, cwd=DATA.parent)
    assert not run.returncode, run.stderr
    assert json.loads(run.stdout) == [
        about(SURFACES["9ef88dc"]["values"][x], 1e-9) for x in OBJECTS
    ]


@pytest.mark.parametrize("release", RELEASES)
@pytest.mark.parametrize("text", [COPULAS[0], MARGINS[0], CONTRACTS[0], CONTRACTS[2]])
def test_a_pickle_still_verifies(release, text):
    assert pickle.loads(STORED[release][text]).verify().passed


@pytest.mark.parametrize("release", RELEASES)
def test_a_stored_module_and_its_report(release, tmp_path):
    (tmp_path / "pair.toml").write_text(MODEL)
    (tmp_path / "pair.py").write_text(STORED[release]["pair.py"])
    module, copula = runpy.run_path(tmp_path / "pair.py"), mk.load(tmp_path / "pair.toml").copula()
    with pytest.raises(mk.MarkopulaError):
        module["cdf"](2.0, 0.5)
    report = json.loads(copula.verify({"cdf": module["cdf"]}).to_json())
    old = json.loads(STORED[release]["pair.verification.json"])
    assert report["passed"]
    assert report["format"] == old["format"]
    assert old.keys() <= report.keys()
    assert old["functions"]["cdf"].keys() <= report["functions"]["cdf"].keys()
