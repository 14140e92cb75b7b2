"""What every copula offers. A subclass gives its formulas, and inherits the rest."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from itertools import combinations
from typing import Any, Self

import sympy as sp

from markopula.codegen.compiled import Compiled
from markopula.codegen.errors import ArgumentError
from markopula.codegen.precision import exclusive
from markopula.codegen.progress import track
from markopula.codegen.verification import Report, verifying
from markopula.derivations.copulas import building, measures
from markopula.derivations.estimation import calibration, likelihood
from markopula.derivations.formulas import Formula, probability
from markopula.derivations.generators import read_substitution
from markopula.derivations.latex import Sheet, Symbols, for_notebook
from markopula.derivations.machine.forms import Forms, ManyForms
from markopula.derivations.machine.lowered import LoweredForms, LoweredManyForms, Sampler
from markopula.derivations.rates import Rate
from markopula.derivations.reference.copula import Reference
from markopula.derivations.solving import unit_root
from markopula.derivations.verification.copulas import Verification
from markopula.derivations.verification.effort import THOROUGH, USUAL
from markopula.derivations.verification.formulas import copula_formulas
from markopula.derivations.verification.margins import Margins


class Copula(ABC):
    """A copula. Its methods return SymPy expressions, with one argument for each variable.

    With more than two variables, each measure of dependence is a matrix over the pairs.
    """

    # Set by `fit`.
    standard_errors: Mapping[str, float] | None = None
    log_likelihood: float | None = None

    def __init__(self, dimension: int, description: str) -> None:
        self.dimension, self._description = dimension, description
        names = "uv" if dimension == 2 else [f"u_{k + 1}" for k in range(dimension)]
        self._levels = tuple(sp.Dummy(name, positive=True) for name in names)
        self._values: dict[str, Any] = {}
        self._memory: dict[Any, Any] = {}

    # What a subclass gives.

    @abstractmethod
    def _derive(self, given: tuple[int, ...]) -> Formula:
        """The cdf, differentiated in the arguments with these numbers."""

    @abstractmethod
    def _reference(self) -> Reference:
        """The copula in mpmath, from its definition and none of the formulas derived from that."""

    @abstractmethod
    def _substituted(self, change: Mapping[sp.Symbol, sp.Expr]) -> Self: ...

    @property
    @abstractmethod
    def _free(self) -> Mapping[sp.Symbol, sp.Interval]:
        """The free parameters and their ranges."""

    @property
    def _conditions(self) -> Mapping[str, sp.Expr]:
        """Whatever else must be positive."""
        return {}

    @property
    def _has_density(self) -> bool:
        return True

    @property
    def _is_smooth(self) -> bool:
        """Whether the likelihood is continuous in the parameters."""
        return True

    def _require_identifiable(self, unknown: Sequence[sp.Symbol]) -> None:
        """Raise an EstimationError if it is plain that the copula cannot determine these."""
        return

    def _of(self, variables: tuple[int, ...]) -> Copula:
        """The copula of some of the variables."""
        raise NotImplementedError

    def _closed_form(self, measure: str) -> sp.Expr | None:
        return None

    def _chart(self) -> measures.Chart:
        return measures.plain_chart(self)

    def _forms(self) -> Forms | ManyForms:
        if self.dimension == 2:
            return LoweredForms(self._formula, self._sampler())
        return LoweredManyForms(
            lambda count: self._margin(tuple(range(count)))._formula, self._sampler()
        )

    def _sampler(self) -> Sampler | None:
        """A better way to draw than one variable after the other."""
        return None

    @property
    def _exit_rates(self) -> Sequence[sp.Expr]:
        """Rates in the parameters, by whose differences the formulas divide."""
        return ()

    def _margins_to_check(self) -> Margins | None:
        return None

    def _derive_inverse(self, given: int) -> Formula:
        conditional, level = self._formula((given,)), self._levels[1 - given]
        unknown = sp.Dummy(positive=True)
        rising = conditional(*(unknown if u is level else u for u in self._levels))
        return Formula(self._levels, unit_root(rising, unknown, level))

    # Formulas.

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value}" for name, value in self.parameters.items())
        return f"<{self._description}{': ' * bool(values)}{values}>"

    @property
    def parameters(self) -> dict[str, Any]:
        """Each parameter's value, or its symbol while it is free."""
        return dict(sorted(({symbol.name: symbol for symbol in self._free} | self._values).items()))

    def cdf(self, *levels: Any) -> sp.Expr:
        values = self._read(levels)
        kept = tuple(k for k, value in enumerate(values) if value != 1)
        if 0 in values or len(kept) < 2:
            return sp.Mul(*values)
        return self._margin(kept)._formula(())(*(levels[k] for k in kept))

    def pdf(self, *levels: Any) -> sp.Expr:
        """The density of the continuous part."""
        return self._at(self._formula(tuple(range(self.dimension))), levels)

    def logpdf(self, *levels: Any) -> sp.Expr:
        return sp.log(self.pdf(*levels))

    def hfunc1(self, u: Any, v: Any) -> sp.Expr:
        """`dC/du`, which is `P(V <= v | U = u)`."""
        return self._given(0, (u, v), lambda: self._formula((0,)))

    def hfunc2(self, u: Any, v: Any) -> sp.Expr:
        """`dC/dv`, which is `P(U <= u | V = v)`."""
        return self._given(1, (u, v), lambda: self._formula((1,)))

    def hinv1(self, u: Any, level: Any) -> sp.Expr:
        """The v at which `hfunc1(u, v)` reaches the level."""
        return self._given(0, (u, level), lambda: self._derive_inverse(0))

    def hinv2(self, level: Any, v: Any) -> sp.Expr:
        """The u at which `hfunc2(u, v)` reaches the level."""
        return self._given(1, (level, v), lambda: self._derive_inverse(1))

    def diagonal(self, u: Any) -> sp.Expr:
        """`C(u, ..., u)`, the cdf of the largest variable."""
        return self.cdf(*[u] * self.dimension)

    def quantile_curve(self, u: Any, level: Any = sp.S.Half) -> sp.Expr:
        """The quantile regression of V on U, by default the median."""
        return self.hinv1(u, level)

    def latex(self, symbols: Symbols = None, label: str | None = None) -> str:
        """The copula and its density with their named quantities, as LaTeX for amsmath."""
        formulas = {"C": self._formula(()), "c": self._formula(tuple(range(self.dimension)))}
        return Sheet(self._free, symbols, label).equations(formulas)

    def _repr_latex_(self) -> str | None:
        return for_notebook(lambda: Sheet(self._free).equations({"C": self._formula(())}))

    # Measures.

    def kendall_tau(self) -> sp.Expr:
        return self._measure("kendall_tau")

    def spearman_rho(self) -> sp.Expr:
        return self._measure("spearman_rho")

    def blomqvist_beta(self) -> sp.Expr:
        return self._measure("blomqvist_beta")

    def gini_gamma(self) -> sp.Expr:
        return self._measure("gini_gamma")

    def spearman_footrule(self) -> sp.Expr:
        return self._measure("spearman_footrule")

    def chatterjee_xi(self) -> sp.Expr:
        """How far V is a function of U. In a matrix, the row's variable is U."""
        return self._measure("chatterjee_xi", symmetric=False)

    def lower_tail(self, u: Any = None) -> sp.Expr:
        """`P(V <= u | U <= u)`, or its limit at 0 if no u is given."""
        if u is None or probability(u) == 0:
            return self._measure("lower_tail")
        return self._by_pairs(lambda pair: pair.diagonal(u) / probability(u))

    def upper_tail(self, u: Any = None) -> sp.Expr:
        """Coles's `lambda(u) = P(V > u | U > u)`, or its limit at 1 if no u is given."""
        if u is None or probability(u) == 1:
            return self._measure("upper_tail")
        level = self._levels[0]

        def joint(pair: Copula) -> sp.Expr:
            diagonal = pair._formula(()).renamed([level], [level, level])
            ratio = diagonal.with_result((1 - 2 * level + diagonal.result) / (1 - level))
            return sp.S.One if probability(u) == 0 else ratio(u)

        return self._by_pairs(joint)

    # Other copulas from this one.

    def survival(self) -> Copula:
        """The copula of `1 - U`, which joins survival functions."""
        return self._reflected((True,) * self.dimension)

    def rotated(self, degrees: int) -> Copula:
        """A pair's density turned anticlockwise by 90, 180 or 270 degrees, as in pyvinecopulib."""
        from markopula.derivations.copulas.reflection import rotation

        return rotation(self, degrees)

    def markov_product(self, other: Copula) -> Copula:
        """The copula of U and W, if this joins U to V, `other` joins V to W, and V parts them."""
        from markopula.derivations.copulas.markov_product import MarkovProduct

        return MarkovProduct(self, other)

    def subs(self, values: Any = None, /, **named: Rate) -> Self:
        """The copula derived again with values for some parameters."""
        change = read_substitution(list(self._free), values, named)
        copula = self._substituted(change)
        copula._values = self._values | {s.name: x for s, x in change.items() if x.is_number}
        return copula

    def calibrate(self, **targets: float) -> Self:
        """The copula whose measures have these values, as in `calibrate(kendall_tau=0.5)`."""
        return calibration.calibrate_copula(self, targets)

    def fit(self, data: Any, *, ranks: bool = False) -> Self:
        """The copula of greatest likelihood, with `standard_errors` and `log_likelihood`.

        `data` has a row for each draw, inside the unit cube, or on any scale if `ranks` is true.
        """
        return likelihood.fit_copula(self, data, ranks)

    @exclusive
    def compile(self, backend: str = "numba", name: str = "copula") -> Compiled:
        """Fast numeric functions with the same names, and `rvs`. `name` starts its files' names."""
        return building.compiled(self, backend, name)

    def verify(self, candidate: Any = None, *, thorough: bool = False) -> Report:
        """Hold a candidate's functions against this copula's definition, or else its own formulas.

        The candidate is any object, module or dictionary with some of the names of `compile()`.
        A `thorough` verification also takes in what is slow, and calls with single points.
        """
        if candidate is None:
            return copula_formulas(self, thorough=thorough)
        return self._verify(candidate, thorough)

    # Machinery.

    @verifying
    def _verify(self, candidate: Any, thorough: bool, compiled: Compiled | None = None) -> Report:
        return Verification(self, THOROUGH if thorough else USUAL, compiled).report(candidate)

    @exclusive
    def _exactly(self, measure: str, /, **values: float) -> sp.Expr:
        return building.exact_measure(self, measure, values)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_memory": {}}

    @exclusive
    def _remembered(self, key: Any, compute: Callable[[], Any]) -> Any:
        if key not in self._memory:
            self._memory[key] = compute()
        return self._memory[key]

    def _formula(self, given: tuple[int, ...]) -> Formula:
        return self._remembered(given, lambda: self._derive(given))  # type: ignore[no-any-return]

    def _margin(self, variables: tuple[int, ...]) -> Copula:
        if variables == tuple(range(self.dimension)):
            return self
        return self._remembered(("of", variables), lambda: self._of(variables))  # type: ignore[no-any-return]

    def _reflected(self, flips: tuple[bool, ...]) -> Copula:
        from markopula.derivations.copulas.reflection import Reflection

        return Reflection(self, flips)

    def _many_forms(self) -> ManyForms:
        forms = self._forms()
        assert isinstance(forms, ManyForms)
        return forms

    def _pair_forms(self) -> Forms:
        forms = self._forms()
        assert isinstance(forms, Forms)
        return forms

    def _estimated(self, values: Mapping[str, float]) -> Self:
        copula = self.subs(values)
        copula._values |= values
        return copula

    def _read(self, levels: Sequence[Any]) -> list[sp.Expr]:
        if len(levels) != self.dimension:
            raise ArgumentError(f"this copula has {self.dimension} arguments, not {len(levels)}")
        return list(map(probability, levels))

    def _at(self, formula: Formula, levels: Sequence[Any]) -> sp.Expr:
        on_edge = {0, 1} & set(self._read(levels))
        value = formula(*levels)
        if on_edge and value.has(sp.nan, sp.zoo, sp.oo, -sp.oo):
            raise ArgumentError("the formula has only a limit on that edge; compile() evaluates it")
        return value

    def _given(self, given: int, levels: Sequence[Any], formula: Callable[[], Formula]) -> sp.Expr:
        other = self._read(levels)[1 - given]
        return other if other in (0, 1) else self._at(formula(), levels)

    def _measure(self, name: str, symmetric: bool = True) -> sp.Expr:
        def of_pair(pair: Copula) -> sp.Expr:
            known = pair._closed_form(name)
            return getattr(measures, name)(pair) if known is None else sp.S(known)

        return self._remembered(name, lambda: self._by_pairs(of_pair, symmetric))

    def _by_pairs(self, measure: Callable[[Copula], sp.Expr], symmetric: bool = True) -> sp.Expr:
        if self.dimension == 2:
            return measure(self)
        matrix = sp.eye(self.dimension)
        for i, j in track(list(combinations(range(self.dimension), 2)), "Pairs"):
            matrix[i, j] = measure(self._margin((i, j)))
            matrix[j, i] = matrix[i, j] if symmetric else measure(self._margin((j, i)))
        return sp.ImmutableMatrix(matrix)
