"""A formula at given values."""

import sympy as sp
from support import about

from markopula.derivations.symbolic.formulas import Formula

x, y, z, a = sp.symbols("x y z a", positive=True, cls=sp.Dummy)


def test_steps_are_written_out_evaluated_and_differentiated():
    bound = Formula((x,), y * z, [(y, a * x + 1), (z, sp.log(y))]).at(a**2)
    plain = (a**3 + 1) * sp.log(a**3 + 1)
    assert bound.free_symbols == {a}
    assert bound.doit() == plain
    for order in range(3):
        found, expected = (float(f.diff(a, order).subs(a, 2)) for f in (bound, plain))
        assert found == about(expected, rel=1e-15)
