"""The law of one default time in a chain with constant rates."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import sympy as sp

from markopula.codegen.arrays import Array
from markopula.codegen.errors import ArgumentError, LimitError, ModelError
from markopula.codegen.graph import Node, log
from markopula.codegen.verification.audit import Parameters

from ...gradients import Differentiable
from ...laws.law import LEVEL, TIME
from ...laws.lifetime import Lifetime
from ...laws.status import STATUSES, Status
from ...reference.laws import LawReference, OfFirm
from ...reference.valuation import Market
from ...symbolic.algebra.cases import Change
from ...symbolic.algebra.exponential import ExponentialPolynomial, Instant
from ...symbolic.algebra.normal_forms import tidy
from ...symbolic.formulas import Argument, Formula, probability
from ...symbolic.parsing import Rate, read_rate
from ...symbolic.steps import Steps
from . import absorption
from .base import Period, chain_market
from .inverse import Inverse, invert, invert_between, power_base
from .kernels.margin import MarginKernel
from .kernels.slopes import SmoothMargin, divisor, has_rough_slopes, smooth_evaluator
from .outline import chain_outline, is_small
from .submodel import Submodel
from .transition import TimeFunction, transitions

HIGHEST_POLYNOMIAL_DEGREE = 10_000
# The most states of a cyclic chain for an exact price, which takes dozens of matrix exponentials.
_MOST_IN_CYCLES = 128


class Marginal(Lifetime):
    """The law of a default time in a chain. It also says how its quantile is found.

    Examples
    --------
    >>> import markopula as mk
    >>> A = mk.two_firms(1, 1, 4, 4).marginal("A")
    >>> A.kind, A.polynomial().as_expr(), A.mean()
    ('quadratic', x**2/2 - 3*x/2 + 1, 5/8)
    """

    _prints_quantile = True

    def __init__(self, submodel: Submodel) -> None:
        self._submodel, self._values = submodel, dict(submodel.values)

    def __repr__(self) -> str:
        return f"<law of the default time of {self._submodel.names[0]!r}>"

    @property
    def kind(self) -> str:
        """The quantile's form: linear, quadratic, cubic, quartic, composite, lambert, implicit."""
        return self._inverse.kind

    @property
    def reason(self) -> str:
        """Why the quantile has that form."""
        return self._inverse.reason

    @property
    def g(self) -> sp.Expr:
        """The greatest rate for which the cdf is a polynomial in `x = exp(-g t)`."""
        g = power_base(self._weight(Status.DEFAULTED))
        if g is None:
            name = self._submodel.names[0]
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
            x = sp.Dummy("x") if "x" in self._submodel.parameters else sp.Symbol("x", positive=True)
        return sp.Poly({(power,): c for power, c in powers.items()}, x)

    def in_powers(self, x: Argument, rate: Rate | None = None) -> sp.Expr:
        """The cdf as a sum of powers of `x = exp(-rate t)`, which need not be whole.

        Parameters
        ----------
        x : number, str or sympy.Expr
            From 0 to 1.
        rate : number, str or sympy.Expr, optional
            The default is the total rate of leaving the first state.

        Returns
        -------
        sympy.Expr

        Examples
        --------
        >>> import markopula as mk
        >>> mk.two_firms(1, 1, "2*m", 2).marginal("A").in_powers("x")
        -x*(2*m - 1)/(2*(m - 1)) + x**m/(2*(m - 1)) + 1
        """
        whole, level = self._submodel.whole, probability(x)
        cdf, (first, *others) = self._weight(Status.DEFAULTED), whole.start
        if rate is None and others:
            raise ArgumentError("give a rate, since the chain has several first states")
        own = {y.name: y for y in self._free}
        unit = whole.exits[first] if rate is None else read_rate(rate, "rate")
        unit = unit.xreplace({y: own.get(y.name, y) for y in unit.free_symbols})
        if not isinstance(cdf, ExponentialPolynomial) or unit.is_nonpositive:
            raise ModelError("this needs a sum of exponentials, and a positive rate")
        time = -sp.log(level) / unit
        return sp.Add(
            *(sp.factor(c) * time**k * level ** tidy(r / unit) for (r, k), c in cdf.terms.items())
        )

    @property
    def _description(self) -> str:  # type: ignore[override]
        return f"law of the default time of {self._submodel.names[0]}"

    @property
    def _tag(self) -> str:  # type: ignore[override]
        return self._submodel.tags[0]

    @property
    def _free(self) -> Mapping[sp.Symbol, sp.Interval]:
        return self._submodel.free

    @property
    def _conditions(self) -> Mapping[str, sp.Expr]:
        return self._submodel.conditions

    @property
    def _exit_rates(self) -> Sequence[sp.Expr]:
        return self._submodel.exit_rates

    @property
    def _obstacle(self) -> str | None:
        return self._submodel.obstacle(0)

    @property
    def _is_large(self) -> bool:
        process = self._submodel.process
        return process.is_vast or (len(process.states) > _MOST_IN_CYCLES and not process.is_acyclic)

    @property
    def _has_rough_slopes(self) -> bool:
        return has_rough_slopes(self._submodel.process)

    def _differentiable(self) -> Mapping[str, Differentiable]:
        plain, evaluator = super()._differentiable(), smooth_evaluator(self._submodel.process)
        if self._obstacle:
            return plain

        def roots(name: str, u: Any) -> list[Node]:
            return [self._kernel().root(u.p, name == "isf")] if name in ("ppf", "isf") else []

        plain = {name: own._replace(roots=partial(roots, name)) for name, own in plain.items()}
        if not evaluator:
            return plain
        kernel = SmoothMargin(self._kernel(), evaluator)
        graphs: dict[str, Callable[[Any], Node]] = {
            "cdf": lambda t: kernel.at(t)[0],
            "sf": lambda t: kernel.at(t)[1],
            "pdf": lambda t: kernel.at(t)[2],
            "logpdf": lambda t: log(divisor(kernel.at(t)[2])),
            "hazard": kernel.hazard,
            "ppf": lambda u: kernel.quantile(u).t,
            "isf": lambda u: kernel.quantile(u, upper=True).t,
        }
        return {name: own._replace(in_doubles=graphs[name]) for name, own in plain.items()}

    def _probabilities(self, times: Array) -> Array:
        if self._is_large and not self._submodel.process.is_acyclic:
            return np.asarray(self._remembered("fast", lambda: self.compile("numpy")).cdf(times))
        return np.vectorize(self.cdf, otypes=[float])(times)  # type: ignore[no-any-return]

    def _substituted(self, change: Change) -> Self:
        return type(self)(self._submodel.substituted(change))

    def _kernel(self) -> MarginKernel:
        return MarginKernel(self._submodel.process, self._tag)

    def _reference(self) -> LawReference:
        self._submodel.whole.require_reference()
        return OfFirm(self._submodel.definition, 0)

    def _counting_periods(self) -> list[Period]:
        return [Period(sp.S.Zero, self._submodel.process)]

    def _market(self, parameters: Parameters) -> Market:
        whole = self._submodel.whole
        return chain_market([Period(sp.S.Zero, whole)], whole.counts, parameters)

    def _outline(self) -> list[str]:
        process = self._submodel.process
        return chain_outline(process, self._submodel.names) + (
            super()._outline() if is_small(process) else []
        )

    def _weight(self, status: Status) -> TimeFunction:
        return transitions(self._submodel.process).marginal(0, status)

    def _sf_formula(self) -> Formula:
        return self._formula("sf")

    def _point_formula(self, name: str) -> Formula:
        if name == "hazard":
            return super()._point_formula(name)
        return Formula((TIME,), self._weight(STATUSES[name]).at(Instant(TIME)))

    def _limit_formula(self, name: str) -> sp.Expr:
        if name == "hazard":
            return self._limit_formula("pdf") / self._limit_formula("sf")
        return self._weight(STATUSES[name]).at(Instant(sp.oo))

    @cached_property
    def _inverse(self) -> Inverse:
        survival = self._weight(Status.ALIVE)
        if not self._obstacle:
            return invert(survival)
        at_start, ever, never = self._atoms
        if ever == at_start:
            self._submodel.require_quantiles("law to invert")
        return invert_between(survival, never, ever - at_start)

    @cached_property
    def _atoms(self) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
        return absorption.atoms(self._submodel.process)

    def _isf_formula(self, survival: sp.Expr) -> Formula:
        intermediates = Steps(self._tag, for_print=True)
        instant = self._inverse.solve(survival, intermediates)
        return Formula((LEVEL,), instant.time, intermediates.steps)

    def _variance_formula(self) -> sp.Expr:
        return tidy(
            absorption.mean_product(self._submodel.process, (0, 0)) - self._mean_formula() ** 2
        )

    def _mean_formula(self) -> sp.Expr:
        process = self._submodel.process
        return absorption.mean_default_time(process) if process.surely_defaults(0) else sp.oo
