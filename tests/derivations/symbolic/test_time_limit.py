"""Slow searches are cut off, and leave the calling process as it was."""

import sys

import sympy as sp
from support import x

from markopula.derivations.symbolic import time_limit


def test_an_endless_search_is_cut_off_and_the_next_one_runs(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(time_limit, "SECONDS", 0.2)
        assert time_limit.in_time(sp.factorint, sp.nextprime(10**90) * sp.nextprime(10**91)) is None
    assert time_limit.in_time(sp.Limit.doit, sp.Limit(sp.sin(x) / x, x, 0)) == 1
    assert sys.getprofile() is None


def test_a_search_that_fails_gives_nothing():
    assert time_limit.in_time(sp.Poly, sp.sin(x), x) is None
