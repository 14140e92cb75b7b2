"""The interface of all copulas, and the hooks by which a kind of copula defines itself."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from itertools import combinations
from typing import NamedTuple, Self, cast

import sympy as sp

from markopula.codegen.arrays import Array, Seed
from markopula.codegen.compiled import Compiled
from markopula.codegen.errors import ArgumentError, LimitError, ModelError
from markopula.codegen.program import Program
from markopula.codegen.progress import track
from markopula.codegen.runtime import random_generator, whole_number
from markopula.codegen.verification import Report

from ..data.observations import Observations
from ..estimation.estimate import TAU, Estimate, Request
from ..estimation.goodness import GoodnessOfFit
from ..estimation.samples import Sample
from ..gradients import Differentiable
from ..latex import EquationBlock, for_notebook
from ..latex.document import Parts
from ..laws.law import Law
from ..parametric import Parametric, Values
from ..reference.copula import Reference
from ..reference.laws import LawReference
from ..symbolic.algebra.cases import Region
from ..symbolic.asymptotics import with_limits
from ..symbolic.checking import Verdict
from ..symbolic.exact.implicit import unit_root
from ..symbolic.exact.integrals import unit_integral
from ..symbolic.formulas import Argument, Formula, probability
from ..symbolic.limits import limit_at
from ..symbolic.parsing import Rate
from ..symbolic.printing import display, equations
from ..symbolic.terms import ranges_of
from . import comparison, compiling, fitting, measures, properties, sampling, verifying
from .kernels.base import Kernel
from .kernels.lowered import LoweredKernel, LoweredManyKernel, Sampler
from .kernels.many import ManyKernel
from .measures import MEASURES
from .paragraphs import measure_formulas
from .square import ChangeOfVariables, Given, P, Q, Strip

_ROTATIONS = {0: (False, False), 90: (True, False), 180: (True, True), 270: (False, True)}


class NamedMargin(NamedTuple):
    """A margin that goes into the copula's module. `prefix` starts its functions' names there."""

    prefix: str
    law: Law
    reference: Callable[[], LawReference]


MOST_VARIABLES = 100


class Copula(Parametric):
    """A copula. Its methods return SymPy expressions, with one argument for each variable.

    With more than two variables, each measure of dependence is a matrix over the pairs.

    Attributes
    ----------
    dimension : int
        The number of variables.
    labels : tuple of str
        Their names, if the copula comes from firms or from labelled data.
    """

    # Whether the likelihood is continuous in the parameters.
    _is_smooth = True
    # The diagonals that hold all the mass, if it is a shuffle.
    _strips: Sequence[Strip] = ()
    labels: tuple[str, ...] = ()
    _stem = "copula"

    def __init__(self, dimension: int, description: str) -> None:
        self.dimension, self._description = dimension, description
        names = "uv" if dimension == 2 else [f"u_{k + 1}" for k in range(dimension)]
        self._levels = tuple(sp.Dummy(name, positive=True) for name in names)

    @property
    def has_density(self) -> bool:
        """Whether it is free of any singular part."""
        return True

    def cdf(self, *levels: Argument) -> sp.Expr:
        """The copula, `P(U <= u, V <= v, ...)`.

        Parameters
        ----------
        *levels : number, str or sympy.Expr
            A probability for each variable.

        Returns
        -------
        sympy.Expr
            Exact for exact arguments. For floats, a `Float` with 30 correct digits.

        Examples
        --------
        >>> import markopula as mk
        >>> mk.families.clayton(1).cdf("u", "v")
        1/(-1 + 1/v + 1/u)
        >>> mk.families.clayton(1).cdf("1/2", "1/3")
        1/4
        """
        values = self._read(levels)
        kept = tuple(k for k, value in enumerate(values) if value != 1)
        if 0 in values or len(kept) < 2:
            return sp.Mul(*values)
        return self._at(self._formula_at((), kept, values), [levels[k] for k in kept])

    def pdf(self, *levels: Argument) -> sp.Expr:
        """The density of the continuous part.

        Parameters
        ----------
        *levels : number, str or sympy.Expr
            A probability for each variable.

        Returns
        -------
        sympy.Expr

        Examples
        --------
        >>> import markopula as mk
        >>> mk.families.fgm().pdf("1/4", "1/4")
        theta/4 + 1
        """
        every = tuple(range(self.dimension))
        return self._at(self._formula_at(every, every, self._read(levels)), levels)

    def logpdf(self, *levels: Argument) -> sp.Expr:
        """The logarithm of `pdf`.

        Parameters
        ----------
        *levels : number, str or sympy.Expr
            A probability for each variable.

        Returns
        -------
        sympy.Expr
        """
        return sp.log(self.pdf(*levels))

    def hfunc1(self, u: Argument, v: Argument) -> sp.Expr:
        """`dC/du`, which is `P(V <= v | U = u)`.

        Parameters
        ----------
        u, v : number, str or sympy.Expr
            Probabilities.

        Returns
        -------
        sympy.Expr
        """
        return self._given(0, (u, v), lambda: self._formula((0,)))

    def hfunc2(self, u: Argument, v: Argument) -> sp.Expr:
        """`dC/dv`, which is `P(U <= u | V = v)`.

        Parameters
        ----------
        u, v : number, str or sympy.Expr
            Probabilities.

        Returns
        -------
        sympy.Expr
        """
        return self._given(1, (u, v), lambda: self._formula((1,)))

    def hinv1(self, u: Argument, level: Argument) -> sp.Expr:
        """The v at which `hfunc1(u, v)` reaches the level.

        Parameters
        ----------
        u, level : number, str or sympy.Expr
            Probabilities.

        Returns
        -------
        sympy.Expr
        """
        return self._given(0, (u, level), lambda: self._inverse_formula(0))

    def hinv2(self, level: Argument, v: Argument) -> sp.Expr:
        """The u at which `hfunc2(u, v)` reaches the level.

        Parameters
        ----------
        level, v : number, str or sympy.Expr
            Probabilities.

        Returns
        -------
        sympy.Expr
        """
        return self._given(1, (level, v), lambda: self._inverse_formula(1))

    def rosenblatt(self, *levels: Argument) -> list[sp.Expr]:
        """Each variable's cdf, given those to its left (Rosenblatt 1952).

        Parameters
        ----------
        *levels : number, str or sympy.Expr
            A probability for each variable.

        Returns
        -------
        list of sympy.Expr

        Examples
        --------
        >>> import markopula as mk
        >>> mk.families.clayton(1, dim=3).rosenblatt("1/2", "1/2", "1/2")
        [1/2, 4/9, 27/64]
        """
        found = self._read(levels)[:1]
        if self.dimension > 2 and not self.has_density:
            raise LimitError("above two variables, this formula needs a copula with a density")
        for count in range(2, self.dimension + 1):
            part, own = self._of_variables(tuple(range(count))), probability(levels[count - 1])
            found.append(
                own if own in (0, 1) else self._at(part._conditional_formula(), levels[:count])
            )
        return found

    def diagonal(self, u: Argument) -> sp.Expr:
        """`C(u, ..., u)`, the cdf of the largest variable.

        Parameters
        ----------
        u : number, str or sympy.Expr
            A probability.

        Returns
        -------
        sympy.Expr
        """
        return self.cdf(*[u] * self.dimension)

    def quantile_curve(self, u: Argument, level: Argument = sp.S.Half) -> sp.Expr:
        """The quantile regression of V on U.

        Parameters
        ----------
        u : number, str or sympy.Expr
            The value of U.
        level : number, str or sympy.Expr
            Which quantile of V. The default is the median.

        Returns
        -------
        sympy.Expr
        """
        return self.hinv1(u, level)

    # Measures of dependence.

    def kendall_tau(self) -> sp.Expr:
        """Kendall's tau, `4 E[C(U, V)] - 1`.

        Returns
        -------
        sympy.Expr or sympy.Matrix
            A closed form, or an exact integral that `float` evaluates.

        Examples
        --------
        >>> import markopula as mk
        >>> mk.families.gumbel().kendall_tau()
        (theta - 1)/theta
        """
        return self._measure("kendall_tau")

    def spearman_rho(self) -> sp.Expr:
        """Spearman's rho, the correlation of U and V.

        Returns
        -------
        sympy.Expr or sympy.Matrix
            A closed form, or an exact integral that `float` evaluates.

        Examples
        --------
        >>> import markopula as mk
        >>> mk.two_firms(1, 1, 4, 4).copula().spearman_rho()
        27/40
        """
        return self._measure("spearman_rho")

    def blomqvist_beta(self) -> sp.Expr:
        """Blomqvist's beta, `4 C(1/2, 1/2) - 1`.

        Returns
        -------
        sympy.Expr or sympy.Matrix
        """
        return self._measure("blomqvist_beta")

    def gini_gamma(self) -> sp.Expr:
        """Gini's gamma, `2 E[|U + V - 1| - |U - V|]`.

        Returns
        -------
        sympy.Expr or sympy.Matrix
        """
        return self._measure("gini_gamma")

    def spearman_footrule(self) -> sp.Expr:
        """Spearman's footrule, `1 - 3 E|U - V|`.

        Returns
        -------
        sympy.Expr or sympy.Matrix
        """
        return self._measure("spearman_footrule")

    def chatterjee_xi(self) -> sp.Expr:
        """Chatterjee's xi, which says how far V is a function of U.

        Returns
        -------
        sympy.Expr or sympy.Matrix
            In a matrix, the row's variable is U.
        """
        return self._measure("chatterjee_xi")

    def lower_tail(self, u: Argument | None = None) -> sp.Expr:
        """`P(V <= u | U <= u)`, or the coefficient of lower tail dependence.

        Parameters
        ----------
        u : number, str or sympy.Expr, optional
            A probability. Without it, the result is the limit at 0.

        Returns
        -------
        sympy.Expr or sympy.Matrix
        """
        if u is None or probability(u) == 0:
            return self._measure("lower_tail")
        return self._by_pairs(lambda pair: pair.diagonal(u) / probability(u))

    def upper_tail(self, u: Argument | None = None) -> sp.Expr:
        """Coles's `lambda(u) = P(V > u | U > u)`, or the coefficient of upper tail dependence.

        Parameters
        ----------
        u : number, str or sympy.Expr, optional
            A probability. Without it, the result is the limit at 1.

        Returns
        -------
        sympy.Expr or sympy.Matrix
        """
        if u is None or probability(u) == 1:
            return self._measure("upper_tail")
        level = self._levels[0]

        def joint(pair: Copula) -> sp.Expr:
            diagonal = pair._formula(()).renamed([level], [level, level])
            ratio = diagonal.with_result((1 - 2 * level + diagonal.result) / (1 - level))
            return sp.S.One if probability(u) == 0 else ratio(u)

        return self._by_pairs(joint)

    def lower_tail_order(self) -> sp.Expr:
        """The power k for which `C(u, u)` falls like `u**k` as u falls to 0.

        It is 2 under independence, and 1 wherever `lower_tail()` is positive.

        Returns
        -------
        sympy.Expr or sympy.Matrix

        Examples
        --------
        >>> import markopula as mk
        >>> mk.families.gumbel(2).lower_tail_order()
        sqrt(2)
        """
        return self._measure("lower_tail_order")

    def upper_tail_order(self) -> sp.Expr:
        """The power k for which `P(U > 1 - u, V > 1 - u)` falls like `u**k` as u falls to 0.

        It is 2 under independence, and 1 wherever `upper_tail()` is positive.

        Returns
        -------
        sympy.Expr or sympy.Matrix

        Examples
        --------
        >>> import markopula as mk
        >>> mk.families.gumbel(2).upper_tail_order()
        1
        """
        return self._measure("upper_tail_order")

    def satisfies(self, name: str, *, points: int = 40) -> Verdict:
        """Whether a pair has a property of positive dependence, at all values of its parameters.

        Parameters
        ----------
        name : {"pqd", "ltd", "rti", "si", "tp2"}
            Positive quadrant dependence; V left-tail decreasing, right-tail increasing or
            stochastically increasing in U; or a density that is totally positive of order 2.
        points : int
            How many seeded points to try.

        Returns
        -------
        Verdict
            As from `check`: proved, or holding at so many points, or with a counterexample.

        Examples
        --------
        >>> import markopula as mk
        >>> mk.families.amh("1/2").satisfies("si").kind
        'proved'
        """
        return properties.satisfies(self, name, points)

    def concordance(self, other: Copula) -> sp.Expr:
        """The probability of concordance less that of discordance, for a draw from each pair.

        Parameters
        ----------
        other : Copula

        Returns
        -------
        sympy.Expr
            A closed form, or an exact integral that `float` evaluates.

        Examples
        --------
        >>> import markopula as mk
        >>> mk.families.fgm("a").concordance(mk.families.fgm("b"))
        (a + b)/9
        """
        return comparison.concordance(self, self._comparable(other))

    def is_less_concordant(self, other: Copula) -> bool:
        """Whether its cdf is nowhere above the other's. A search can refute that, but not prove it.

        Parameters
        ----------
        other : Copula
            Neither has a free parameter.

        Returns
        -------
        bool

        Examples
        --------
        >>> import markopula as mk
        >>> mk.families.clayton(1).is_less_concordant(mk.families.clayton(2))
        True
        """
        return comparison.is_less_concordant(self, self._comparable(other))

    def uniform_distance(self, other: Copula) -> float:
        """The greatest difference between two cdfs, from a search of the square.

        Parameters
        ----------
        other : Copula
            Neither has a free parameter.

        Returns
        -------
        float

        Examples
        --------
        >>> import markopula as mk
        >>> mk.families.upper_frechet().uniform_distance(mk.families.independence())
        0.25
        """
        return comparison.uniform_distance(self, self._comparable(other))

    def strong_distance(self, other: Copula) -> sp.Expr:
        """The integral over the square of the absolute difference between the two `hfunc1`.

        Parameters
        ----------
        other : Copula

        Returns
        -------
        sympy.Expr
            An exact integral, which `float` evaluates.
        """
        return comparison.strong_distance(self, self._comparable(other))

    # New copulas, draws, fits and code.

    def limit(self, values: Values | None = None, /, **named: Rate) -> Copula:
        """The limit as a parameter tends to an end of its range, which may be infinite.

        Parameters
        ----------
        values : dict, optional
            The ends, by name or by symbol. Several limits are taken in turn.
        **named : number, str or sympy.Expr
            The same, as keywords.

        Returns
        -------
        Copula

        Examples
        --------
        >>> import markopula as mk
        >>> mk.two_firms(1, 1, "k", "k").copula().limit(k=0).kendall_tau()
        -1/2
        """
        from .operations.limit import limit

        return limit(self, {**(values or {}), **named})

    def attractor(self) -> Copula:
        """The extreme-value copula to which that of the maxima of n draws tends, as n grows.

        Returns
        -------
        Copula

        Examples
        --------
        >>> import markopula as mk
        >>> mk.families.clayton(1).survival().attractor().pickands(sp.Symbol("t"))
        t**2 - t + 1
        """
        from .operations.attractor import attractor

        return attractor(self)

    def as_shuffle(self, cells: int) -> Copula:
        """A shuffle of Min that agrees with this pair on a grid (Vitale 1991).

        Its second variable is a function of its first, and yet its cdf is within `2 / cells`.

        Parameters
        ----------
        cells : int
            Along each side of the square, up to 8.

        Returns
        -------
        Copula

        Examples
        --------
        >>> import markopula as mk
        >>> mk.families.clayton(1).as_shuffle(4).cdf("1/2", "1/2")
        1/3
        """
        from .operations.shuffling import as_shuffle

        return as_shuffle(self, whole_number("cells", cells, 1))

    def survival(self) -> Copula:
        """The copula of `1 - U`, which joins survival functions.

        Returns
        -------
        Copula
        """
        return self._reflected((True,) * self.dimension)

    def rotated(self, degrees: int) -> Copula:
        """The pair with its density turned anticlockwise, as in pyvinecopulib.

        Parameters
        ----------
        degrees : {0, 90, 180, 270}

        Returns
        -------
        Copula

        Examples
        --------
        >>> import markopula as mk
        >>> mk.families.clayton(2).rotated(90).kendall_tau()
        -1/2
        """
        if degrees not in _ROTATIONS or self.dimension != 2:
            raise ArgumentError("a pair can be rotated by 0, 90, 180 or 270 degrees")
        from .operations.reflection import TransposedCopula

        # A quarter turn also exchanges the two variables.
        turned = TransposedCopula(self) if degrees % 180 else self
        return turned._reflected(_ROTATIONS[degrees]) if degrees else self

    def markov_product(self, other: Copula) -> Copula:
        """The product of Darsow, Nguyen and Olsen (1992).

        If this copula joins U to V, and `other` joins V to W, the product joins U to W when those
        two are independent given V.

        Parameters
        ----------
        other : Copula
            A pair.

        Returns
        -------
        Copula
        """
        from .operations.markov_product import ProductCopula

        return ProductCopula(self, other)

    def transformed(self, g: str | sp.Expr, variable: str | sp.Symbol = "t") -> Copula:
        """The pair `g^-1(C(g(u), g(v)))`.

        Parameters
        ----------
        g : str or sympy.Expr
            A concave function that rises from `g(0) = 0` to `g(1) = 1`, with no free parameter.
        variable : str or sympy.Symbol

        Returns
        -------
        Copula

        Examples
        --------
        >>> import markopula as mk
        >>> mk.families.clayton(2).transformed("sqrt(t)").cdf("1/2", "1/3")
        1/4
        """
        from .operations.transformation import TransformedCopula, read_transform

        return TransformedCopula(self, read_transform(g, variable))

    def sample(
        self,
        size: int,
        rng: Seed = None,
        given: Mapping[int, float] | Mapping[str, float] | None = None,
        **parameters: float,
    ) -> Array:
        """Draw from the copula, or from its law given some of the variables.

        Parameters
        ----------
        size : int
        rng : int or numpy.random.Generator, optional
        given : dict, optional
            The levels of some variables, by number from 0 or by label.
        **parameters : float
            A value for each free parameter.

        Returns
        -------
        numpy.ndarray
            A row for each draw, and a column for each variable, given or not.

        Examples
        --------
        >>> import markopula as mk
        >>> draws = mk.families.clayton(2, dim=3).sample(10_000, rng=0, given={0: 0.2, 1: 0.3})
        >>> print((draws[:, 2] <= 0.4).mean().round(1))
        0.7
        """
        size, rng = whole_number("size", size, 0), random_generator(rng)
        return sampling.sample(self, size, rng, {} if given is None else given, parameters)

    def calibrate(self, **targets: Rate) -> Self:
        """Solve for the free parameters, so that measures of dependence take given values.

        Parameters
        ----------
        **targets : number, str or sympy.Expr
            By the name of the measure, such as `kendall_tau`. Exact targets give exact parameters
            where the equations can be solved in closed form. A target in symbols needs that.

        Returns
        -------
        Copula
            A new one, whose `parameters` hold the values.

        Examples
        --------
        >>> import markopula as mk
        >>> round(mk.families.clayton().calibrate(kendall_tau=0.5).parameters["theta"], 9)
        2.0
        >>> mk.families.clayton().calibrate(kendall_tau="tau").parameters["theta"]
        2*tau/(1 - tau)
        """
        return fitting.calibrate_copula(self, targets)

    def fit(
        self,
        data: Observations,
        *,
        ranks: bool = False,
        method: str = "likelihood",
        start: Values | None = None,
    ) -> Self:
        """Estimate the free parameters from data.

        Parameters
        ----------
        data : array_like, DataFrame or path
            A row for each draw, strictly inside the unit cube.
        ranks : bool
            Whether to replace each column by its ranks over n + 1, so that any scale will do.
        method : {"likelihood", "tau"}
            Whether to maximise the likelihood, or to invert Kendall's tau.
        start : dict, optional
            Values of some parameters, from which the search climbs.

        Returns
        -------
        Copula
            A new one, with `parameters`, `standard_errors`, `covariance`, `log_likelihood`, `aic`
            and `bic`. It prints as a table.

        Examples
        --------
        >>> import markopula as mk
        >>> data = mk.families.gumbel(2).compile("numpy").rvs(2000, rng=0)
        >>> round(mk.families.gumbel().fit(data).parameters["theta"], 1)
        2.0
        """
        method = fitting.read_method(method)
        sample = fitting.read_sample(self, data, ranks or method == TAU)
        return self._fitted_to(sample, Request(self._read_start(start), method))

    def goodness_of_fit(
        self, data: Observations, rng: Seed = 0, *, samples: int = 999
    ) -> GoodnessOfFit:
        """The Cramér-von Mises test, with a parametric bootstrap (Genest and Rémillard 2008).

        It tests the family of a fit, by fitting it again to the ranks of the data and of each
        sample. A copula that was given numbers is tested as it stands.

        Parameters
        ----------
        data : array_like, DataFrame or path
            A row for each draw, on any scale.
        rng : int or numpy.random.Generator
        samples : int
            The number of samples in the bootstrap.

        Returns
        -------
        GoodnessOfFit
            With `statistic`, `pvalue` and `pvalue_error`.

        Examples
        --------
        >>> import markopula as mk
        >>> data = mk.families.clayton(3).sample(200, rng=0)
        >>> mk.families.gumbel().fit(data).goodness_of_fit(data, samples=99).pvalue
        0.01
        """
        return fitting.goodness_of_fit(self, data, samples, rng)

    # The hooks. A subclass must give the first two, and may override the others.

    @abstractmethod
    def _cdf_formula(self, given: Given) -> Formula:
        """The cdf, differentiated in the arguments with these numbers."""

    @abstractmethod
    def _reference(self) -> Reference:
        """The copula in mpmath, from its definition and none of the formulas derived from that."""

    def _turned(self, flips: tuple[bool, ...]) -> Copula:
        """A copula equal to `_reflected(flips)`, with no subtraction in its cdf if possible."""
        return self._reflected(flips) if any(flips) else self

    def _marginal_copula(self, variables: tuple[int, ...]) -> Copula:
        """The copula of some of the variables."""
        raise NotImplementedError

    def _measure_formula(self, measure: str) -> sp.Expr | None:
        """A pair's measure of this name, or None to derive it from its definition."""
        return None

    def _sampler(self) -> Sampler | None:
        """A sampler that is better than drawing one variable after another, or None."""
        return None

    @property
    def _has_conditionals(self) -> bool:
        """Whether its derivatives give the law of a variable at every point of the others."""
        return self.dimension == 2 or self.has_density

    def _is_in_floats(self, measure: str) -> bool:
        """Whether the measure is known to come from a quadrature in floats, and not exactly."""
        return False

    @property
    def _is_classical(self) -> bool:
        """Whether it is a classical pair family in its own parameters, or a rotation of one."""
        return False

    @property
    def _rates(self) -> Sequence[sp.Expr]:
        """The rates of any chain behind it, from which a fit takes the sizes of the parameters."""
        return self._exit_rates

    def _kernel(self) -> Kernel | ManyKernel:
        """The copula arranged for floating point. By default it is the formulas as they are."""
        if self.dimension == 2:
            return LoweredKernel(self._formula, self._sampler(), region=self._region)
        return LoweredManyKernel(
            lambda count: self._of_variables(tuple(range(count)))._formula, self._sampler()
        )

    def _smooth_kernel(self) -> Kernel | None:
        """A pair's kernel whose slopes in the parameters are as stable as its values, or None."""
        return None

    def _conditional_formula(self) -> Formula:
        """The cdf of the last variable, given the others."""
        given = tuple(range(self.dimension - 1))
        above = self._formula(given)
        if self.dimension == 2:
            return above
        below = (
            self._of_variables(given)._formula(given).renamed(self._levels, self._levels[:-1], "0")
        )
        return Formula(self._levels, above.result / below.result, [*above.steps, *below.steps])

    def _inverse_formula(self, given: int) -> Formula:
        """The inverse of the conditional cdf of a pair, given the variable with this number."""
        conditional, level = self._formula((given,)), self._levels[1 - given]
        unknown = sp.Dummy(positive=True)
        rising = conditional.tidied(*(unknown if u is level else u for u in self._levels))
        return Formula(self._levels, unit_root(rising, unknown, level))

    def _change_of_variables(self) -> ChangeOfVariables:
        """The coordinates in which the measures of a pair are integrated over the square."""
        first, second = (self._formula((k,))(P, Q) for k in (0, 1))
        return ChangeOfVariables(P, Q, sp.S.One, first, second)

    def _limit_formula(self, symbol: sp.Symbol, end: sp.Expr) -> sp.Expr:
        """The limit of the cdf at `_levels`, as a parameter tends to an end of its range."""
        return limit_at(self._formula(())(*self._levels), symbol, end, self._with_levels)

    def _at_limit(self, symbol: sp.Symbol, end: sp.Expr) -> Copula:
        """The copula with that limit as its cdf."""
        from .operations.limit import from_limit

        return from_limit(self, symbol, end)

    def _diagonal_integral(self) -> sp.Expr:
        """The integral of `C(u, u)` for a pair."""
        return unit_integral(self._formula(())(P, P), P, sp.S.Half, region=self._region)

    def _with_targets(self, targets: Mapping[str, tuple[sp.Expr, sp.Interval]]) -> Self:
        """The copula with the ranges of the targets to which it is calibrated, if it needs them."""
        return self

    def _named_margins(self) -> Mapping[str, NamedMargin]:
        """The margins that go into the copula's generated module, by firm."""
        return {}

    def _require_identifiable(self, unknown: Sequence[sp.Symbol]) -> None:
        """Raise an EstimationError if it is plain that the copula cannot determine these."""
        return

    def _printed(self) -> Parts:
        return {
            "copula": lambda: {"C": self._formula(()).shortened()},
            "density": lambda: {"c": self._formula(tuple(range(self.dimension))).shortened()},
            "measures": lambda: measure_formulas(self)[0],
        }

    def _outline(self) -> list[str]:
        return [display(equations("C", self._formula(())))]

    def _reflected(self, flips: tuple[bool, ...]) -> Copula:
        """The copula of some variables flipped to `1 - U`."""
        from .operations.reflection import ReflectedCopula

        return ReflectedCopula(self, flips)

    def _estimate(self, sample: Sample, request: Request) -> Estimate:
        """Estimate the free parameters from a sample."""
        method = fitting.by_tau if request.method == TAU else fitting.by_likelihood
        return method(self, sample, request)

    def _formula_at(self, given: Given, kept: tuple[int, ...], point: Sequence[sp.Expr]) -> Formula:
        """A formula of the `kept` variables that holds at this point, though maybe only there."""
        return self._of_variables(kept)._formula(given)

    # What the package derives from the hooks.

    def _fitted_to(self, sample: Sample, request: Request) -> Self:
        result: Self = self._fitted(self._estimate(sample, request))
        vars(result)["labels"] = self.labels or sample.labels
        return result

    def _module(self) -> Program:
        self._refuse_if_wide()
        return compiling.copula_program(self)

    def _refuse_if_wide(self) -> None:
        if self.dimension > MOST_VARIABLES:
            raise LimitError(
                f"above {MOST_VARIABLES} variables, a copula serves only to simulate risk"
            )

    @property
    def _on_demand_needs(self) -> Mapping[str, Sequence[str]]:
        return dict.fromkeys(MEASURES, ())

    def _differentiable(self) -> Mapping[str, Differentiable]:
        return compiling.differentiable(self)

    def _formula(self, given: Given) -> Formula:
        self._refuse_if_wide()
        return self._remembered(given, lambda: self._cdf_formula(given))

    def _of_variables(self, variables: tuple[int, ...]) -> Self:
        if variables == tuple(range(self.dimension)):
            return self
        return self._remembered(
            ("of", variables), lambda: cast(Self, self._marginal_copula(variables))
        )

    @property
    def _with_levels(self) -> Region:
        """The region of the parameters and of `_levels`, in which a cdf is continuous."""
        region = self._region
        for u in self._levels:
            region = region.between(u, sp.S.Zero, sp.S.One)
        return region

    def _many_kernel(self) -> ManyKernel:
        kernel = self._kernel()
        assert isinstance(kernel, ManyKernel)
        return kernel

    def _pair_kernel(self) -> Kernel:
        kernel = self._kernel()
        assert isinstance(kernel, Kernel)
        return kernel

    def _measure(self, name: str) -> sp.Expr:
        def compute() -> sp.Expr:
            if self.dimension > 2:
                return self._by_pairs(lambda pair: pair._measure(name), name != "chatterjee_xi")
            known = self._measure_formula(name)
            return with_limits(measures.derived(self, name) if known is None else sp.S(known))

        return self._remembered(name, compute)

    def _measure_for(self, name: str, values: Mapping[str, float]) -> sp.Expr:
        """The formula from which the measure is evaluated at these parameters."""
        return self._at_doubles(values)._measure(name)

    def _by_pairs(self, measure: Callable[[Copula], sp.Expr], symmetric: bool = True) -> sp.Expr:
        if self.dimension == 2:
            return measure(self)
        self._refuse_if_wide()
        matrix = sp.eye(self.dimension)
        for i, j in track(list(combinations(range(self.dimension), 2)), "Pairs"):
            matrix[i, j] = measure(self._of_variables((i, j)))
            matrix[j, i] = matrix[i, j] if symmetric else measure(self._of_variables((j, i)))
        return sp.ImmutableMatrix(matrix)

    def _read(self, levels: Sequence[Argument]) -> list[sp.Expr]:
        if len(levels) != self.dimension:
            raise ArgumentError(f"this copula has {self.dimension} arguments, not {len(levels)}")
        return list(map(probability, levels))

    def _at(self, formula: Formula, levels: Sequence[Argument]) -> sp.Expr:
        on_edge = {0, 1} & set(map(probability, levels))
        value = formula.tidied(*levels)
        if on_edge and value.has(sp.nan, sp.zoo, sp.oo, -sp.oo):
            raise ArgumentError("the formula has only a limit on that edge; compile() evaluates it")
        return value

    def _given(
        self, given: int, levels: Sequence[Argument], formula: Callable[[], Formula]
    ) -> sp.Expr:
        other = self._read(levels)[1 - given]
        return other if other in (0, 1) else self._at(formula(), levels)

    def _comparable(self, other: object) -> Copula:
        if not isinstance(other, Copula) or (self.dimension, other.dimension) != (2, 2):
            raise ModelError("give two copulas of two variables each")
        ranges_of([self, other])
        return other

    def _verify_formulas(self, thorough: bool, only: Collection[str] = ()) -> Report:
        self._refuse_if_wide()
        return verifying.formula_report(self, only, thorough)

    def _verify_functions(
        self, candidate: object, thorough: bool, compiled: Compiled | None = None
    ) -> Report:
        return verifying.report(self, candidate, thorough, compiled)

    def _repr_latex_(self) -> str | None:
        return for_notebook(
            lambda: EquationBlock(self._free).equations({"C": self._formula(()).shortened()})
        )
