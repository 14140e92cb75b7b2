"""The interface for the law of one variable, and the hooks by which a law defines itself."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Collection, Mapping, Sequence
from functools import cache, cached_property, partial
from typing import Any, Self, cast

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from markopula.codegen.arrays import Array, Seed
from markopula.codegen.compiled import Compiled
from markopula.codegen.errors import ArgumentError, LimitError, ModelError
from markopula.codegen.graph import INFINITY, ONE, ZERO, Node, minimum
from markopula.codegen.program import Domain, Function, Program
from markopula.codegen.runtime import random_generator, sample_size
from markopula.codegen.verification import Report
from markopula.codegen.verification.audit import Parameters

from ..data.observations import Observations
from ..estimation.censoring import Censored
from ..estimation.estimate import Estimate, Request
from ..estimation.goodness import GoodnessOfFit
from ..gradients import Differentiable, logarithm
from ..latex.document import Parts
from ..numerics import on_arrays
from ..parametric import Parametric, Values
from ..reference.laws import LawReference
from ..reference.line import OfCdf
from ..reference.valuation import Market, law_market
from ..symbolic.balls.evaluation import Sealed
from ..symbolic.exact.integrals import from_end
from ..symbolic.exact.root import Root
from ..symbolic.formulas import Argument, Formula, exact, probability
from ..symbolic.let import Let
from ..symbolic.printing import display, equations
from ..symbolic.terms import Part, Terms
from ..verification import laws as checks
from ..verification.effort import THOROUGH, USUAL
from ..verification.formulas import ordinary
from ..verification.laws import LawChecks
from ..verification.line import LineChecks
from . import fitting
from .backed import LEVELS, TAILS, of_law
from .kernel import LawKernel, LineKernel
from .moments import X, if_finite, mean_by_tails, rounded

# Pickles hold formulas in the time, so its index makes it the same symbol in every process.
TIME = sp.Dummy("t", dummy_index=1, positive=True)
LEVEL = sp.Dummy("u", positive=True)
# Below this a compiled density has lost digits, or is about to.
_TINY = 1e-290


class Law(Parametric):
    """The law of one variable: a return, a loss, a price or a default time.

    Its methods return SymPy expressions. Exact arguments give an exact result, and floats a `Float`
    with 30 correct digits.
    """

    _stem = "margin"
    _description = "law"
    # The subscript of its functions in LaTeX.
    _tag = ""
    # Whether the law's formulas keep their digits in doubles as they are written.
    _is_stable = True
    # Whether the generated quantile has only a double's digits at any working precision.
    _has_rough_quantile = False
    _checks: type[LawChecks] = LineChecks

    def __init__(self, *parts: Part) -> None:
        """The `parts` hold the law's parameters, and the last is usually its `Terms`."""
        self._parts = parts
        self._check()

    @property
    def support(self) -> tuple[sp.Expr, sp.Expr]:
        """The two ends between which the variable lies."""
        return -sp.oo, sp.oo

    def cdf(self, t: Argument) -> sp.Expr:
        """The probability of a value of at most t, as of a default by that time.

        Parameters
        ----------
        t : number, str or sympy.Expr

        Returns
        -------
        sympy.Expr

        Examples
        --------
        >>> import markopula as mk
        >>> mk.credit.Weibull("h", 2).cdf("t")
        1 - exp(-h**2*t**2)
        """
        return self._of_time("cdf", t)

    def sf(self, t: Argument) -> sp.Expr:
        """The survival function, `1 - cdf(t)`.

        Parameters
        ----------
        t : number, str or sympy.Expr

        Returns
        -------
        sympy.Expr
        """
        return self._of_time("sf", t)

    def pdf(self, t: Argument) -> sp.Expr:
        """The density.

        Parameters
        ----------
        t : number, str or sympy.Expr

        Returns
        -------
        sympy.Expr
        """
        return self._of_time("pdf", t)

    def logpdf(self, t: Argument) -> sp.Expr:
        """The logarithm of the density.

        Parameters
        ----------
        t : number, str or sympy.Expr

        Returns
        -------
        sympy.Expr

        Examples
        --------
        >>> import markopula as mk
        >>> mk.laws.exponential("h").logpdf("t")
        -h*t + log(h)
        """
        return _log(self.pdf(t))

    def hazard(self, t: Argument) -> sp.Expr:
        """The hazard rate, `pdf(t) / sf(t)`.

        Parameters
        ----------
        t : number, str or sympy.Expr

        Returns
        -------
        sympy.Expr
        """
        return self._of_time("hazard", t)

    def ppf(self, u: Argument) -> sp.Expr:
        """The quantile function, which inverts `cdf`.

        Parameters
        ----------
        u : number, str or sympy.Expr
            A probability.

        Returns
        -------
        sympy.Expr
            In closed form where there is one, and otherwise an exact implicit `Quantile`. It is
            infinite from the probability that a firm ever defaults.

        Examples
        --------
        >>> import markopula as mk
        >>> mk.two_firms(1, 1, 4, 4).marginal("A").ppf("u")
        -log((3 - sqrt(8*u + 1))/2)/2
        """
        return self._of_level("ppf", u)

    def isf(self, u: Argument) -> sp.Expr:
        """The inverse of `sf`.

        Parameters
        ----------
        u : number, str or sympy.Expr
            A probability.

        Returns
        -------
        sympy.Expr
        """
        return self._of_level("isf", u)

    def mean(self) -> sp.Expr:
        """The expected value.

        Returns
        -------
        sympy.Expr
            Infinite if the upper tail is too heavy, as when a firm may never default.
        """
        return mean_by_tails(self._mean_formula, *self._tail_powers)

    def variance(self) -> sp.Expr:
        """The variance.

        Returns
        -------
        sympy.Expr
            Infinite if a tail is too heavy.

        Examples
        --------
        >>> import markopula as mk
        >>> mk.laws.student(4).variance()
        2
        """
        return if_finite(self._variance_formula, self._tail_powers, 2)

    def mean_residual_life(self, t: Argument) -> sp.Expr:
        """`E(X - t | X > t)`.

        Parameters
        ----------
        t : number, str or sympy.Expr

        Returns
        -------
        sympy.Expr

        Examples
        --------
        >>> import markopula as mk
        >>> mk.laws.lomax(3).mean_residual_life("t")
        t/2 + 1/2
        """
        at, (low, high) = exact(t), self.support
        if at is sp.oo or (at - high).is_extended_nonnegative:
            raise ArgumentError("the variable never exceeds that")
        if (low - at).is_extended_positive or (low == at and not self._obstacle):
            return self.mean() - at

        def derive() -> sp.Expr:
            own = sp.Dummy("t", **{"positive" if at.is_positive else "real": True})
            closed = self._upper_mean(own, self._formula("sf")(own))
            rest = self._excess(own) / of_law(self, "sf", own) if closed is None else closed - own
            return Formula((own,), rest)(t)

        return if_finite(derive, self._tail_powers[1:], 1)

    def probabilities(self, times: ArrayLike) -> Array:
        """The cdf at some times, as doubles. For many times, `compile()` is faster.

        Parameters
        ----------
        times : array_like

        Returns
        -------
        numpy.ndarray
        """
        if self._free:
            raise ModelError("this model is priced with numbers; give its parameters values")
        return np.asarray(self._probabilities(np.asarray(times, dtype=np.float64)))

    def sample(self, size: int, rng: Seed = None, **parameters: float) -> Array:
        """Draw from the law.

        Parameters
        ----------
        size : int
        rng : int or numpy.random.Generator, optional
        **parameters : float
            A value for each free parameter.

        Returns
        -------
        numpy.ndarray
        """
        levels = random_generator(rng).random(sample_size(size, 1))
        return self._with_numbers(parameters)._quantiles(np.maximum(levels, 2.0**-54))

    def fit(
        self,
        data: Observations,
        censored: Observations | None = None,
        *,
        start: Values | None = None,
    ) -> Self:
        """Estimate the free parameters by maximum likelihood.

        Parameters
        ----------
        data : array_like, DataFrame or path
            The observed values.
        censored : array_like, DataFrame or path, optional
            Where it is true, the variable is only known to exceed that value.
        start : dict, optional
            Values of some parameters, from which the search climbs.

        Returns
        -------
        Law
            A new one, with `parameters`, `standard_errors`, `covariance`, `log_likelihood`, `aic`
            and `bic`. It prints as a table.

        Examples
        --------
        >>> import markopula as mk
        >>> fitted = mk.laws.exponential("h").fit([1, 2, 3, 4], censored=[0, 0, 0, 1])
        >>> round(fitted.parameters["h"], 6)
        0.3
        """
        request = Request(self._read_start(start))
        return self._fitted(self._estimate(self._read_sample(data, censored), request))

    def goodness_of_fit(
        self, data: Observations, rng: Seed = 0, *, samples: int = 999
    ) -> GoodnessOfFit:
        """The Cramér-von Mises test, with a parametric bootstrap (Genest and Rémillard 2008).

        Parameters
        ----------
        data : array_like, DataFrame or path
            With no censored value.
        rng : int or numpy.random.Generator
        samples : int
            The number of samples in the bootstrap. If this law is a fit, each is fitted again.

        Returns
        -------
        GoodnessOfFit
            With `statistic`, `pvalue` and `pvalue_error`.
        """
        return fitting.goodness_of_fit(self, data, samples, rng)

    # The hooks. A subclass must give the first, and may override the others.

    @abstractmethod
    def _point_formula(self, name: str) -> Formula:
        """The cdf, the survival function or the density at `X`, inside the support."""

    def _ppf_formula(self, level: sp.Expr) -> Formula:
        """The x at which the cdf has this value, as a function of `LEVEL`."""
        return Formula((LEVEL,), self._root(level, *self.support))

    def _mean_formula(self) -> sp.Expr:
        """The mean, which is asked for only where the tails leave it finite."""
        centre = self._typical[0]
        return centre + self._excess(centre) - self._excess(centre, above=False)

    def _variance_formula(self) -> sp.Expr:
        """The variance, which is asked for only where the tails leave it finite."""
        z, mean = sp.Dummy("z", positive=True), sp.Dummy("m", real=True)
        both = 2 * z * (of_law(self, "sf", mean + z) + of_law(self, "cdf", mean - z))
        return Let(Sealed(mean, from_end(both, z, both, sp.S.Zero, self._typical[1])), self.mean())

    def _upper_mean(self, x: sp.Expr, tail: sp.Expr) -> sp.Expr | None:
        """`E(X | X > x)` in closed form, or None. x is in the support, and `tail` is `sf(x)`."""
        return None

    @property
    def _tail_powers(self) -> tuple[sp.Expr, sp.Expr]:
        """For each tail, the order from which moments are known to be infinite."""
        return sp.oo, sp.oo

    @cached_property
    def _typical(self) -> tuple[sp.Expr, sp.Expr]:
        """A rough centre of the law, inside the support, and a rough width."""
        low, middle, high = (rounded(of_law(self, "ppf", sp.Rational(k, 9))) for k in (2, 5, 8))
        return middle, (high - low) / 2

    @property
    def _obstacle(self) -> str | None:
        """A phrase for messages on why the law has atoms, as at 0 or infinity, or else None."""
        return None

    @property
    def _knots(self) -> list[float]:
        """The positive points at which the density jumps."""
        return [float(end) for end in self.support if end.is_number and 0 < end < sp.oo]

    @property
    def _ends(self) -> tuple[sp.Expr, sp.Expr]:
        """The quantiles at 0 and 1."""
        return self.support

    def _outside(self, name: str) -> tuple[sp.Basic, sp.Basic]:
        """The conditions that `X` lies below the support, and that it lies above."""
        low, high = self.support
        return low >= X, high <= X

    def _kernel(self) -> LawKernel:
        """The law arranged for floating point. By default it is the formulas as they are."""
        return LineKernel(self._formula, self._ends, self._has_rough_quantile)

    def _reference(self) -> LawReference:
        """The law in mpmath, for verification. By default it starts from the cdf."""
        return OfCdf(self._point_formula("cdf")(X), X, self._ends)

    def _printed(self) -> Parts:
        return self._parts_named({"cdf": "F", "pdf": "f", "ppf": "F^{-1}"})

    def _outline(self) -> list[str]:
        return [display(equations("P(X <= x) = F", self._formula("cdf")))]

    # What the package derives from the hooks.

    @property
    def _terms(self) -> tuple[sp.Expr, ...]:
        """The values of its `Terms`, if those are the last part."""
        return cast(Terms, self._parts[-1]).values

    def _formula(self, name: str) -> Formula:
        """The function of this name, at any number or level."""
        return self._remembered(name, lambda: self._derive(name))

    def _parts_named(self, names: Mapping[str, str]) -> Parts:
        """The parts of `latex()` for these functions, each under its name in LaTeX."""
        return {x: partial(lambda x: {names[x]: self._formula(x)}, x) for x in names}

    def _on_line(self, name: str) -> Formula:
        """The formula of the function of this name, in a form that holds at negative numbers."""
        return self._formula(name)

    def _derive(self, name: str) -> Formula:
        if name in LEVELS:
            return self._ppf_formula(LEVEL if name == "ppf" else 1 - LEVEL)
        if name == "hazard":
            density, survival = map(self._point_formula, ("pdf", "sf"))
            own = Formula((X,), density.result / survival.result, [*density.steps, *survival.steps])
        else:
            own = self._point_formula(name)
        ends = {"cdf": (0, 1), "sf": (1, 0), "pdf": (0, 0), "hazard": (0, sp.oo)}[name]
        cases = zip(ends, self._outside(name), strict=True)
        return own.with_result(sp.Piecewise(*cases, (own.result, True)))

    def _root(self, level: sp.Expr, low: sp.Expr, high: sp.Expr) -> sp.Expr:
        x = sp.Dummy("x", real=True)
        cdf, sf = (sp.Lambda(x, self._formula(name).at(x)) for name in TAILS)
        return Root(cdf, sf, level, low, high)

    def _of_time(self, name: str, t: Argument) -> sp.Expr:
        if (x := exact(t)).is_infinite:
            if x > 0 and name == "hazard":
                raise LimitError("the hazard rate of this law has a formula only at finite points")
            return sp.Integer(name == ("cdf" if x > 0 else "sf"))
        return self._formula(name)(t)

    def _of_level(self, name: str, u: Argument) -> sp.Expr:
        if (level := probability(u)) in (0, 1):
            return self._ends[bool(level) == (name == "ppf")]
        return self._formula(name)(u)

    def _excess(self, x: sp.Expr, above: bool = True) -> sp.Expr:
        """The expected distance by which the variable lies above x, or below it."""
        z = sp.Dummy("z", positive=True)
        tail = of_law(self, "sf", x + z) if above else of_law(self, "cdf", x - z)
        return from_end(tail, z, tail, sp.S.Zero, self._typical[1])

    def _probabilities(self, times: Array) -> Array:
        def cdf(t: Node) -> Node:
            return minimum(self._kernel().at(t)[0], 1)

        # A price needs only a small absolute error.
        return self._remembered("for prices", lambda: on_arrays(cdf, Domain.TIME, floor=1))(times)

    def _read_sample(self, data: Observations, censored: Observations | None) -> Censored:
        return fitting.read_sample(self, (self,), data, censored)

    def _estimate(self, sample: Censored, request: Request) -> Estimate:
        return fitting.fit(self, sample, request)

    def _module(self) -> Program:
        return self._program(self._functions(), outline=self._outline())

    @property
    def _on_demand_needs(self) -> Mapping[str, Sequence[str]]:
        return {"logpdf": ["pdf"]}

    def _differentiable(self) -> Mapping[str, Differentiable]:
        is_proper = not self._obstacle

        def is_beyond(name: str, x: Node) -> Node:
            """Whether a point lies where the function is the same under any parameters."""
            if name in LEVELS:
                ends = [ONE if end.is_number else ZERO for end in self._ends]
                first, last = ends[:: 1 if name == "ppf" else -1]
                return (first & (x <= 0)) | (last & (x >= 1))
            is_late = x >= INFINITY if is_proper and name != "hazard" else ZERO
            is_early = x <= 0 if is_proper and name in TAILS else x < 0
            return is_late | (is_early if self.support[0] == 0 else x <= -INFINITY)

        formulas = {x: partial(self._formula, x) for x in checks.FUNCTIONS if x != "rvs"}
        own = formulas | {"logpdf": lambda: logarithm(self._formula("pdf"))}
        return {name: Differentiable(x, partial(is_beyond, name)) for name, x in own.items()}

    def _functions(self) -> list[Function]:
        return self._kernel().functions()

    def _quantiles(self, levels: Array) -> Array:
        """The quantiles of a law with no free parameter, as doubles."""
        return np.asarray(self._remembered("fast", lambda: self.compile("numpy")).ppf(levels))

    def _on_demand(
        self, fast: Compiled, name: str, arguments: Sequence[Any], parameters: Mapping[str, Any]
    ) -> Any:
        """The compiled `logpdf`, which comes from the formula where the density underflows."""
        if name != "logpdf":
            return super()._on_demand(fast, name, arguments, parameters)
        density = np.asarray(fast.pdf(*arguments, **parameters))
        with np.errstate(divide="ignore"):
            result = np.array(np.log(density))
        x, *values = np.broadcast_arrays(*arguments, *fast._values(parameters).values())
        for place in map(tuple, np.argwhere(density < _TINY)):
            own = dict(zip(fast.parameters, (float(x[place]) for x in values), strict=True))
            result[place] = self._at_doubles(own).logpdf(float(x[place]))
        return result[()]

    def _verify_formulas(self, thorough: bool, only: Collection[str] = ()) -> Report:
        names = [x for x in checks.FUNCTIONS if x != "rvs" and (not only or x in only)]
        formulas = {name: partial(self._formula, name) for name in names}
        choices = self._choices_for([self._formula(x) for x in names if self._free])
        return checks.formula_report(formulas, self._checked_reference(), choices, self._checks)

    def _choices_for(self, formulas: Sequence[Formula]) -> list[dict[str, float]]:
        """The sets of parameter values at which these formulas are verified."""
        return ordinary(self._parameter_choices(), self._exit_rates)

    def _checked_reference(self) -> LawReference:
        reference = self._reference()
        reference.has_atoms = bool(self._obstacle)
        return reference

    def _verify_functions(
        self, candidate: object, thorough: bool, compiled: Compiled | None = None
    ) -> Report:
        own = None if compiled else cache(lambda: self.compile("numpy"))
        choices, effort = self._parameter_choices(), THOROUGH if thorough else USUAL
        return checks.report(
            candidate,
            self._checked_reference(),
            choices,
            effort,
            own,
            self._checks,
            self._has_rough_slopes,
        )

    def __repr__(self) -> str:
        terms = self._parts[-1] if self._parts else None
        return f"<{self._description}: {terms}>" if isinstance(terms, Terms) else super().__repr__()

    # A contract treats a law as the default count of a single name.

    _size = 1

    def _count_law(self, times: Array) -> Array:
        """A row for each time, with the probabilities of no default and of one."""
        defaulted = self.probabilities(times)
        return np.column_stack([1 - defaulted, defaulted])

    def _constant_hazards(self) -> Mapping[sp.Expr, sp.Expr]:
        """If the hazard rate is constant between dates, its value from each date on."""
        return {}

    def _market(self, parameters: Parameters) -> Market:
        """The law as a `Market`, on which the reference prices are computed."""
        return self._remembered(
            ("market", *parameters.items()),
            lambda: law_market(self._reference(), self._knots, parameters),
        )


def _log(density: sp.Expr) -> sp.Expr:
    if isinstance(density, sp.Piecewise):
        return sp.Piecewise(*((_log(value), condition) for value, condition in density.args))
    if density.is_zero:
        return -sp.oo
    return sp.expand_log(sp.log(density)) if density.free_symbols else sp.log(density)
