"""Random expression trees against mpmath."""

import pytest
from random_trees import holds_the_contract, random_formulas, random_points
from support import BACKENDS


@pytest.mark.parametrize("backend", BACKENDS)
def test_random_formulas(backend):
    formulas = random_formulas(30, seed=10 + BACKENDS.index(backend))
    assert holds_the_contract(formulas, random_points(40, seed=1), backend) > 600
