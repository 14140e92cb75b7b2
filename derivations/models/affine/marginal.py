"""The law of one default time in a chain on factors."""

from collections.abc import Sequence
from functools import cached_property
from typing import cast

import sympy as sp

from ...laws.law import TIME
from ...laws.lifetime import Lifetime
from ...laws.status import Status
from ...reference.laws import LawReference, OfFirm
from ...symbolic.algebra.normal_forms import tidy
from ...symbolic.formulas import Formula
from ..markov import absorption
from ..markov.outline import chain_outline
from ..markov.submodel import Submodel
from .driven import Driven


class AffineMarginal(Lifetime):
    """The law of the time at which a chain on factors enters a set of states."""

    def __init__(self, driven: Driven, name: str, tag: str) -> None:
        super().__init__(driven)
        self._name, self._tag = name, tag
        self._description = f"law of the default time of {name}"

    @property
    def _driven(self) -> Driven:
        return cast(Driven, self._parts[0])

    @property
    def _exit_rates(self) -> Sequence[sp.Expr]:
        return self._driven.exit_rates

    @property
    def _obstacle(self) -> str | None:
        return Submodel(self._driven.lumped, (self._name,), (self._tag,)).obstacle(0)

    @cached_property
    def _atoms(self) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
        """The probabilities of default at the start, ever and never.

        No factor dies out, so the chain ends where it would at any fixed levels of the factors.
        """
        at_start, ever, never = map(tidy, absorption.atoms(self._driven.lumped))
        return at_start, ever, never

    def _sf_formula(self) -> Formula:
        return self._driven.weight([Status.ALIVE], [TIME], {})

    def _point_formula(self, name: str) -> Formula:
        if name == "pdf":
            return self._driven.weight([Status.DEFAULTS_NOW], [TIME], {})
        return super()._point_formula(name)

    def _start_formula(self, name: str) -> sp.Expr | None:
        if name in ("cdf", "sf"):
            return self._atoms[0] if name == "cdf" else 1 - self._atoms[0]
        return super()._start_formula(name)

    def _reference(self) -> LawReference:
        return OfFirm(self._driven.definition, 0)

    def _outline(self) -> list[str]:
        return [*chain_outline(self._driven.lumped, [self._name]), *self._driven.outline()]
