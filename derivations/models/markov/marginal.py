"""The law of one default time in a chain with constant rates."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Self

import numpy as np
import sympy as sp

from markopula.codegen.arrays import Array
from markopula.codegen.errors import LimitError, ModelError
from markopula.codegen.verification.audit import Parameters

from ...laws.base import LEVEL, TIME, Law
from ...laws.kernel import LawKernel
from ...laws.status import STATUSES, Status
from ...parametric import Change
from ...reference.laws import LawReference, OfFirm
from ...reference.valuation import Market
from ...symbolic.algebra import tidy
from ...symbolic.exponential import ExponentialPolynomial, Instant
from ...symbolic.formulas import Formula
from ...symbolic.steps import Steps
from . import absorption
from .base import Markovian, Period, chain_market
from .inverse import Inverse, invert, invert_between, power_base
from .kernels.margin import MarginKernel
from .outline import chain_outline, is_small
from .submodel import Submodel
from .transition import TimeFunction, transitions

HIGHEST_POLYNOMIAL_DEGREE = 10_000
# An exact price takes dozens of matrix exponentials.
_MOST_IN_CYCLES = 128


class Marginal(Law, Markovian):
    """The law of a default time in a chain. It also says how its quantile is found.

    Examples
    --------
    >>> import markopula as mk
    >>> A = mk.two_firms(1, 1, 4, 4).marginal("A")
    >>> A.kind, A.polynomial().as_expr(), A.mean()
    ('quadratic', x**2/2 - 3*x/2 + 1, 5/8)
    """

    _internal = {"inverse", "submodel"}

    def __init__(self, submodel: Submodel) -> None:
        self.submodel, self._values = submodel, dict(submodel.values)

    def __repr__(self) -> str:
        return f"<law of the default time of {self.submodel.names[0]!r}>"

    @property
    def kind(self) -> str:
        """How to invert: linear, quadratic, cubic, quartic, composite, lambert or implicit."""
        return self.inverse.kind

    @property
    def reason(self) -> str:
        """Why the quantile has that form."""
        return self.inverse.reason

    @property
    def g(self) -> sp.Expr:
        """The greatest rate for which the cdf is a polynomial in `x = exp(-g t)`."""
        g = power_base(self._weight(Status.DEFAULTED))
        if g is None:
            name = self.submodel.names[0]
            raise ModelError(f"the cdf of {name!r} is no polynomial in an exponential")
        return g

    def polynomial(self, x: sp.Symbol | None = None) -> sp.Poly:
        """The cdf as a polynomial in `x = exp(-g t)`.

        Parameters
        ----------
        x : sympy.Symbol, optional
            The variable. The default is a positive symbol named x.

        Returns
        -------
        sympy.Poly
        """
        g, cdf = self.g, self._weight(Status.DEFAULTED)
        powers = cdf.in_powers(g) if isinstance(cdf, ExponentialPolynomial) else {}
        if max(powers) > HIGHEST_POLYNOMIAL_DEGREE:
            raise LimitError(f"the polynomial has degree {max(powers)}; use cdf(t) instead")
        if x is None:
            x = sp.Dummy("x") if "x" in self.submodel.parameters else sp.Symbol("x", positive=True)
        return sp.Poly({(power,): c for power, c in powers.items()}, x)

    @property
    def description(self) -> str:  # type: ignore[override]
        return f"law of the default time of {self.submodel.names[0]}"

    @property
    def tag(self) -> str:  # type: ignore[override]
        return self.submodel.tags[0]

    @property
    def free(self) -> Mapping[sp.Symbol, sp.Interval]:
        return self.submodel.free

    @property
    def conditions(self) -> Mapping[str, sp.Expr]:
        return self.submodel.conditions

    @property
    def exit_rates(self) -> Sequence[sp.Expr]:
        return self.submodel.exit_rates

    @property
    def obstacle(self) -> str | None:
        return self.submodel.obstacle(0)

    @property
    def is_large(self) -> bool:
        process = self.submodel.process
        return process.is_vast or (len(process.states) > _MOST_IN_CYCLES and not process.is_acyclic)

    def _probabilities(self, times: Array) -> Array:
        if self.is_large and not self.submodel.process.is_acyclic:
            return np.asarray(self.remembered("fast", lambda: self.compile("numpy")).cdf(times))
        return super()._probabilities(times)

    def substituted(self, change: Change) -> Self:
        return type(self)(self.submodel.substituted(change))

    def kernel(self) -> LawKernel:
        return MarginKernel(self.submodel.process, self.tag)

    def reference(self) -> LawReference:
        self.submodel.whole.require_reference()
        return OfFirm(self.submodel.definition, 0)

    def counting_periods(self) -> list[Period]:
        return [Period(sp.S.Zero, self.submodel.process)]

    def market(self, parameters: Parameters) -> Market:
        whole = self.submodel.whole
        return chain_market([Period(sp.S.Zero, whole)], whole.counts, parameters)

    def outline(self) -> list[str]:
        process = self.submodel.process
        return chain_outline(process, self.submodel.names) + (
            super().outline() if is_small(process) else []
        )

    def _weight(self, status: Status) -> TimeFunction:
        return transitions(self.submodel.process).marginal(0, status)

    def _survival(self) -> sp.Expr:
        return self._value("sf")

    def _value(self, name: str) -> sp.Expr:
        if name == "hazard":
            return super()._value(name)
        return self._weight(STATUSES[name]).at(Instant(TIME))

    def _at_infinity(self, name: str) -> sp.Expr:
        if name == "hazard":
            return self._at_infinity("pdf") / self._at_infinity("sf")
        return self._weight(STATUSES[name]).at(Instant(sp.oo))

    @cached_property
    def inverse(self) -> Inverse:
        survival = self._weight(Status.ALIVE)
        if not self.obstacle:
            return invert(survival)
        at_start, ever, never = self._atoms
        if ever == at_start:
            self.submodel.require_quantiles("law to invert")
        return invert_between(survival, never, ever - at_start)

    @cached_property
    def _atoms(self) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
        return absorption.atoms(self.submodel.process)

    def _quantile(self, survival: sp.Expr) -> Formula:
        intermediates = Steps(self.tag, for_print=True)
        instant = self.inverse.solve(survival, intermediates)
        return Formula((LEVEL,), instant.time, intermediates.steps)

    def _variance(self) -> sp.Expr:
        return tidy(absorption.mean_product(self.submodel.process, (0, 0)) - self._mean() ** 2)

    def _mean(self) -> sp.Expr:
        process = self.submodel.process
        return absorption.mean_default_time(process) if process.surely_defaults(0) else sp.oo
