"""The worst relative errors of our functions and of pyvinecopulib's, against the exact formulas."""

import sys

import numpy as np
import sympy as sp
from peers import bicop

import markopula as mk

FAMILIES = {
    "clayton": {"theta": 2.5},
    "gumbel": {"theta": 2.5},
    "frank": {"theta": 5.0},
    "gaussian": {"rho": 0.6},
}
FUNCTIONS = ("cdf", "pdf", "hfunc1", "hinv1")
GRID = np.array([(u, v) for u in (1e-9, 1e-4, 0.3, 0.9) for v in (1e-9, 1e-3, 0.6, 1 - 1e-6)])


def main() -> int:
    print(f"| Ours, theirs | {' | '.join(FUNCTIONS)} |\n" + "|---" * 5 + "|")
    worst = 0.0
    for name, values in FAMILIES.items():
        exact, cells = getattr(mk.families, name)(**values), []
        fast, peer = exact.compile(), bicop(name, values)
        for function in FUNCTIONS:
            true = np.array([float(getattr(exact, function)(*map(sp.Rational, x))) for x in GRID])
            found = getattr(fast, function)(*GRID.T), getattr(peer, function)(GRID)
            errors = [np.abs(x / true - 1).max() for x in found]
            cells.append(", ".join(f"{x:.0e}" for x in errors))
            worst = max(worst, errors[0])
        print(f"| {name.title()} | {' | '.join(cells)} |", flush=True)
    return int(worst > 1e-13)


if __name__ == "__main__":
    sys.exit(main())
