"""Margins as users give them."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, Protocol, TypeAlias, runtime_checkable

import sympy as sp

from markopula.codegen.errors import ModelError

from ..data.frames import matched
from ..symbolic.parsing import Rate, is_list, read_formula, shown
from .from_scipy import FromScipy, is_from_scipy
from .law import TIME, Law
from .survival import FromSurvival
from .weibull import Weibull


@runtime_checkable
class HasSurvival(Protocol):
    def sf(self, t: sp.Expr, /) -> sp.Expr: ...


MarginLike: TypeAlias = Law | HasSurvival | Rate


def is_law(given: object) -> bool:
    """Whether the object is a law, ours or another's, rather than a hazard rate."""
    return hasattr(given, "sf") or is_from_scipy(given)


def read_margin(given: MarginLike) -> Law:
    """Read a law as `read_law` does, and require that it be that of a default time."""
    if (law := read_law(given)).support[0].is_extended_nonnegative:
        return law
    raise ModelError(f"a default time is never negative, and the {law._description} allows that")


def read_law(given: MarginLike) -> Law:
    """Read a law. A rate means a constant hazard, and an unknown object its formula `sf(t)`."""
    if isinstance(given, Law):
        return given
    if is_from_scipy(given):
        return FromScipy(given)
    if isinstance(given, float) or not isinstance(given, HasSurvival):
        return _constant(read_formula(given, "a hazard"))
    if len(getattr(given, "firms", ())) > 1:
        raise ModelError("a model of several firms is no margin; give its marginal(firm)")
    try:
        survival = given.sf(TIME)
    except TypeError:
        survival = None
    if not isinstance(survival, sp.Expr):
        raise ModelError(
            f"{shown(given)} is no margin: its sf(t) must give a SymPy formula, "
            "unless it is a distribution of scipy.stats"
        )
    return FromSurvival(survival)


def read_continuous(given: Any, labels: Sequence[str] = ()) -> list[Law]:
    """Read a list of laws, which may take either sign but must have no atom."""
    if not is_list(given := matched(given, labels, "margins")):
        raise ModelError("give the margins as a list of laws")
    laws = list(map(read_law, given))
    for law in (x for x in laws if x._obstacle):
        raise ModelError(f"{law._obstacle}, and this needs continuous laws")
    return laws


@lru_cache(maxsize=256)
def _constant(rate: sp.Expr) -> Law:
    """The law of a constant hazard, cached so that equal rates share what is derived for it."""
    return Weibull(rate, sp.S.One)
