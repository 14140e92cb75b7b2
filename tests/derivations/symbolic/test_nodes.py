"""A formula at given values, and the nodes that earlier releases stored."""

from importlib import import_module

import pytest
import sympy as sp
from support import about

from markopula.derivations.symbolic.binding import Let
from markopula.derivations.symbolic.formulas import Formula
from markopula.derivations.symbolic.quadrature import Jumps, Quadrature

x, y, z, a = sp.symbols("x y z a", positive=True, cls=sp.Dummy)
ZERO, HALF, ONE = sp.S.Zero, sp.S.Half, sp.S.One
DECAY = sp.Lambda(x, sp.exp(-x))
STEP = Quadrature(sp.Lambda(x, sp.Piecewise((x, x < HALF), (0, True))), 0, 1)


def test_steps_are_written_out_evaluated_and_differentiated():
    bound = Let.of(Formula((x,), y * z, [(y, a * x + 1), (z, sp.log(y))]), a**2)
    plain = (a**3 + 1) * sp.log(a**3 + 1)
    assert bound.free_symbols == {a}
    assert bound.doit() == plain
    for order in range(3):
        found, expected = (float(f.diff(a, order).subs(a, 2)) for f in (bound, plain))
        assert found == about(expected, rel=1e-15)


@pytest.mark.parametrize(
    ("path", "arguments", "today", "value"),
    [
        ("improper.Improper", (DECAY, ZERO, sp.oo, DECAY, ZERO, ONE), Quadrature, 1),
        ("jumps.Jumps", Jumps.of(STEP.xreplace({HALF: a}), a).subs(a, HALF).args, Jumps, 0.5),
    ],
)
def test_a_stored_node_becomes_todays(path, arguments, today, value):
    """This is how `pickle` rebuilds a SymPy expression."""
    module, name = path.split(".")
    kind = getattr(import_module(f"markopula.derivations.symbolic.{module}"), name)
    node = kind.__new__(kind, *arguments)
    assert type(node) is today
    assert float(node) == about(value, rel=1e-15)
