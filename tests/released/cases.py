"""What a release is held to. Run as a script under that release, this records it in `data/`.

git worktree add old COMMIT && pip install ./old && python tests/released/cases.py COMMIT
"""

import inspect
import json
import lzma
import pickle
import subprocess
import sys
import tempfile
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import numpy as np
import sympy as sp
from scipy import stats

import markopula as mk

DATA = Path(__file__).parent / "data"
F, credit = mk.families, mk.credit
TERMS = {"rate": 0.03, "maturity": 2, "recovery": 0.4, "frequency": 1}
MODEL = "[base]\nA = 0.01\nB = 0.02\n\n[jumps]\nA.B = 0.05\nB.A = 0.04\n"


def pair():
    return mk.two_firms(1, 2, 9, 9)


def stepped():
    return mk.piecewise({0: pair(), 1: mk.two_firms(2, 2, 5, 5)})


def shipped(name):
    return import_module(f"markopula.generated.{name}")


# Each is compiled and pickled.
COPULAS = """
mk.two_firms("a", 2, 9, 9).subs(a=1).copula()
pair().copula().survival()
F.clayton(2)
F.gumbel(2).rotated(90)
F.student(0.5, 4)
F.gaussian([[1, 0.2, 0.3], [0.2, 1, 0.4], [0.3, 0.4, 1]])
F.mixture([F.clayton(2), pair().copula()], ["1/3", "2/3"])
F.shuffle([1, 0]).markov_product(F.fgm(0.5))
F.from_cdf("u*v*(1 + k*(1 - u)*(1 - v))", domain={"k": (-1, 1)}).subs(k=0.5)
F.archimedean("1/t - 1")
F.frailty("1/(1 + s)")
F.extreme_value("1 - t*(1 - t)/2")
F.from_joint("1/(1 + exp(-x) + exp(-y))", ["1/(1 + exp(-x))", "1/(1 + exp(-y))"], support="real")
mk.common_shock({"A": 1, "B": 2, "A+B": 3}, Symbol("t")).copula()
F.frank().fit(F.frank(3).compile("numpy").rvs(200, rng=0))
""".strip().splitlines()
MARGINS = ['pair().marginal("A")', "mk.exchangeable(5, 0.01, 0.02).kth_default(2)"]
CONTRACTS = """
credit.cds(pair(), "A", **TERMS)
credit.cds(credit.HazardCurve([1, 2], [0.01, 0.02]), **TERMS)
credit.cds(stepped().marginal("A"), **TERMS)
credit.bond(pair().marginal("B"), rate=0.03, maturity=2)
credit.cash_flows(pair(), rate=0.03, maturity=2, while_in={0: 1}, on_jumps={(0, 1): 2})
credit.tranche(mk.exchangeable(5, 0.01, 0.02), 0, 0.3, **TERMS)
credit.nth_to_default(credit.GaussianFactor([0.01, credit.Weibull(0.02, 2)], 0.3), 1, **TERMS)
credit.nth_to_default((F.clayton(2), [0.01, pair().marginal("A")]), 2, **TERMS)
credit.counterparty_cds(seller=0.01, reference=0.05, rate=0.05, maturity=5, close_out=False)
""".strip().splitlines()
# The members of these, and the arguments of those, are recorded too.
OTHERS = """
mk
F
credit
mk.plot
pair()
pair().taylor_approximation(2)
stepped()
stepped().marginal("A")
credit.Weibull(1, 2)
credit.HazardCurve([1], [1])
credit.GaussianFactor([1, 2], 0.3)
credit.CopulaModel(F.frank(2), [1, 2])
credit.TwoNames(pair())
pair().copula().compile("numpy")
pair().marginal("A").compile("numpy")
shipped("two_firms")
shipped("student")
""".strip().splitlines()
# Since the second release, these pickle as they are. Each has a figure, in terms of x.
OBJECTS = dict(x.split(" | ") for x in (DATA.parent / "objects.txt").read_text().splitlines())


def build(text, x=None):
    return eval(text, globals() | {"Symbol": sp.Symbol, "stats": stats, "x": x})


def figures(text, fast):
    """Some values of a compiled object. Of a copula, one needs the formulas that it came from."""
    if text in OBJECTS:
        return [float(build(OBJECTS[text], fast))]
    if text in CONTRACTS:
        return [float(getattr(fast, "fair_spread" if hasattr(fast, "fair_spread") else "price")())]
    if text in MARGINS:
        return [float(fast.ppf(0.3)), float(fast.hazard(0.5))]
    point = [0.3, 0.7, 0.6][: 2 if hasattr(fast, "hfunc1") else 3]
    return [float(fast.pdf(*point)), float(np.ravel(fast.blomqvist_beta())[-2:][0])]


def members(owner):
    """For each public member, the names that it takes in order, and those it takes by keyword."""
    found = {}
    for name in (x for x in getattr(owner, "__all__", dir(owner)) if not x.startswith("_")):
        member = getattr(owner, name, None)
        is_generated = getattr(owner, "__name__", "").startswith("markopula.generated")
        if is_generated and getattr(member, "__module__", None) != owner.__name__:
            continue
        found[name] = None
        with suppress(TypeError, ValueError):
            listed = inspect.signature(member).parameters.values()
            kinds = inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY
            found[name] = [[x.name for x in listed if x.kind is kind] for kind in kinds]
    return found


def record(folder_name):
    pickles, values = {}, {}
    for text in [*COPULAS, *MARGINS, *CONTRACTS]:
        subject = build(text)
        fast = subject.compile("numpy")
        # What an object has derived is pickled with it.
        subject.latex()
        if text in COPULAS[:2]:
            fast.verify()
        pickles[text], values[text] = pickle.dumps(fast), figures(text, fast)
    for text in OBJECTS:
        subject = build(text)
        pickles[text], values[text] = pickle.dumps(subject), figures(text, subject)
    owners = [*OTHERS, *COPULAS[:6], *MARGINS, *CONTRACTS]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "pair.toml").write_text(MODEL)
        command = [sys.executable, "-m", "markopula", "derive", "pair.toml"]
        subprocess.run(command, cwd=folder, check=True)
        files = {x: Path(folder, x).read_text() for x in ("pair.py", "pair.verification.json")}
    (own := DATA / folder_name).mkdir(parents=True, exist_ok=True)
    surface = {"values": values, "members": {text: members(build(text)) for text in owners}}
    (own / "surface.json").write_text(json.dumps(surface) + "\n")
    (own / "stored.xz").write_bytes(lzma.compress(pickle.dumps(pickles | files)))


if __name__ == "__main__":
    record(sys.argv[1])
