"""How often the 95% intervals of a fit on ranks cover the truth."""

import numpy as np
import pytest
from sweeping import built

CASES = [
    ("F.gumbel()", {"theta": 2}, "likelihood"),
    ("F.gaussian()", {"rho": 0.6}, "likelihood"),
    ("F.gumbel()", {"theta": 1.5}, "tau"),
    (
        "F.student(dim=3, structure='full')",
        {"rho_1_2": 0.5, "rho_1_3": 0.2, "rho_2_3": -0.3, "nu": 3},
        "likelihood",
    ),
]


@pytest.mark.parametrize(("text", "truth", "method"), CASES, ids=str)
def test_coverage(text, truth, method):
    family, covered = built(text), []
    for seed in range(200):
        fitted = family.fit(family.sample(400, seed, **truth), ranks=True, method=method)
        errors = fitted.standard_errors
        covered.append([abs(fitted.parameters[k] - x) < 1.96 * errors[k] for k, x in truth.items()])
    shares = np.mean(covered, axis=0)
    print(text, method, shares)
    assert ((shares >= 0.9) & (shares <= 0.99)).all(), shares
