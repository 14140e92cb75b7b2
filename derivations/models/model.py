"""The interface for a joint law of default times, and the hooks by which a model defines it."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import combinations
from typing import Any, ClassVar, Protocol

import numpy as np
import sympy as sp

from markopula.codegen.arrays import Array, Seed
from markopula.codegen.compiled import Compiled
from markopula.codegen.errors import ArgumentError, LimitError, ModelError
from markopula.codegen.program import Program
from markopula.codegen.runtime import random_generator, sample_size
from markopula.codegen.verification import Report
from markopula.codegen.verification.audit import Parameters

from ..copulas.copula import Copula
from ..joint.correlation import correlation
from ..latex.document import Parts
from ..laws.law import TIME, Law
from ..laws.status import STATUSES, Status
from ..laws.survival import FromSurvival
from ..parametric import Parametric
from ..reference.models import ModelReference
from ..reference.valuation import Market
from ..symbolic.algebra.cases import Change
from ..symbolic.algebra.length import length
from ..symbolic.algebra.normal_forms import tidy
from ..symbolic.balls.evaluation import in_doubles
from ..symbolic.exact.binding import as_result
from ..symbolic.formulas import Argument, Formula, after_zero, exact
from ..symbolic.parsing import Rate, shown
from ..verification import models as checks
from ..verification.effort import THOROUGH, USUAL
from ..verification.formulas import ordinary
from .history import Defaults, Firms, History, read_history, refuse_signal
from .kernel import JointKernel
from .losses import LossLevels, above_base


class Outlook(Protocol):
    """What prices need of a model that is seen from a later time."""

    def marginal(self, firm: str) -> Any:
        """The law of one name, which need only have what a valuer asks for."""

    def _seen_from(self, history: History) -> Outlook: ...

    def _next_defaults(self) -> Mapping[Firms, sp.Expr]:
        """The intensity of each group of firms that may be the next to default, together."""

    @property
    def _defaulted_at_start(self) -> Firms:
        """The firms that have defaulted."""


class Model(Parametric):
    """The joint law of some firms' default times. Its methods return SymPy expressions.

    Exact arguments give an exact result, and floats a `Float` with 30 correct digits.

    Attributes
    ----------
    firms : tuple of str
        Their names, in the order of the arguments.
    """

    _description = "model"
    _function_names: ClassVar[tuple[str, ...]] = (*STATUSES, "default_count")
    firms: tuple[str, ...]
    # The labels that the inputs had, where the firms are called "1", "2", and so on.
    labels: tuple[str, ...] = ()

    def cdf(self, *times: Argument) -> sp.Expr:
        """The probability that each firm has defaulted by its time.

        Parameters
        ----------
        *times : number, str or sympy.Expr
            One for each firm.

        Returns
        -------
        sympy.Expr
        """
        return self._joint(Status.DEFAULTED, times)

    def sf(self, *times: Argument) -> sp.Expr:
        """The probability that each firm survives its time.

        Parameters
        ----------
        *times : number, str or sympy.Expr
            One for each firm.

        Returns
        -------
        sympy.Expr

        Examples
        --------
        >>> import markopula as mk
        >>> mk.two_firms(1, 2, 9, 9).sf(1, 1)
        exp(-3)
        """
        return self._joint(Status.ALIVE, times)

    def pdf(self, *times: Argument) -> sp.Expr:
        """The joint density of the default times, where no two are equal.

        Parameters
        ----------
        *times : number, str or sympy.Expr
            One for each firm.

        Returns
        -------
        sympy.Expr
        """
        return self._joint(Status.DEFAULTS_NOW, times)

    def marginal(self, firm: str | None = None) -> Law:
        """The law of a firm's default time.

        Parameters
        ----------
        firm : str, optional
            A model of one firm needs no name.

        Returns
        -------
        Law

        Examples
        --------
        >>> import markopula as mk
        >>> mk.two_firms(1, 1, 4, 4).marginal("A").sf("t")
        3*exp(-2*t)/2 - exp(-4*t)/2
        """
        self._require_firms()
        if firm is None and len(self.firms) > 1:
            raise ArgumentError(f"name one of the firms: {self._listed()}")
        return self._marginal(0 if firm is None else self._numbers([firm])[0])

    def copula(self, *firms: str) -> Copula:
        """The copula of some firms' default times.

        Parameters
        ----------
        *firms : str
            Two or more. The default is all.

        Returns
        -------
        Copula

        Examples
        --------
        >>> import markopula as mk
        >>> mk.two_firms(1, 1, 4, 4).copula().kendall_tau()
        1/2
        """
        return self._copula_of(self._several(firms))

    def kth_default(self, k: int) -> Law:
        """The law of the time of the k-th default.

        Parameters
        ----------
        k : int
            Counted from 1.

        Returns
        -------
        Law
        """
        if k not in range(1, len(self.firms) + 1):
            raise ArgumentError(f"k must be a whole number from 1 to {len(self.firms)}")
        return self._kth_default(int(k))

    def default_count(self, t: Argument) -> list[sp.Expr]:
        """The law of the number of defaults by time t.

        Parameters
        ----------
        t : number, str or sympy.Expr

        Returns
        -------
        list of sympy.Expr
            The probabilities of 0, 1, ... defaults.
        """
        if exact(t).is_extended_negative:
            raise ArgumentError(f"a time must not be negative, and this is {shown(t)}")
        return self._count_formula(t)

    def time_correlation(self, *firms: str) -> sp.Expr:
        """Pearson's correlation of default times.

        Parameters
        ----------
        *firms : str
            Two or more. The default is all.

        Returns
        -------
        sympy.Expr or sympy.Matrix
            Closed for a chain with constant rates, and else Hoeffding's integral.

        Examples
        --------
        >>> import markopula as mk
        >>> mk.two_firms(1, 1, 4, 4).time_correlation()
        15/19
        """

        def of_pair(*pair: int) -> sp.Expr:
            if any(self._marginal(k)._tail_powers[1] == 0 for k in pair):
                raise ModelError("the correlation does not exist, since a firm may never default")
            return self._correlation_formula((pair[0], pair[1]))

        return self._by_pairs(firms, of_pair)

    def default_correlation(self, t: Argument, *firms: str) -> sp.Expr:
        """The correlation of the events that firms have defaulted by time t.

        Parameters
        ----------
        t : number, str or sympy.Expr
        *firms : str
            Two or more. The default is all.

        Returns
        -------
        sympy.Expr or sympy.Matrix

        Examples
        --------
        >>> import markopula as mk
        >>> round(float(mk.two_firms(1, 1, 4, 4).default_correlation(1)), 4)
        0.6256
        """
        at = exact(t)

        def of_pair(*pair: int) -> sp.Expr:
            laws = list(map(self._marginal, pair))
            variance = sp.Mul(*(law.cdf(at) * law.sf(at) for law in laws))
            if variance == 0:
                raise ModelError(
                    "the correlation does not exist, since an event is sure or impossible"
                )
            both = self.sf(*(at if k in pair else -1 for k in range(self._size)))
            both = both.replace(
                sp.exp, lambda x: min(sp.exp(x), sp.exp(sp.expand_mul(x)), key=length)
            )
            both = min(both, tidy(both), key=length) if both.free_symbols else both
            first, second = (law.sf(at) for law in laws)
            spread = first * (1 - first) if first == second else sp.sqrt(variance)
            return as_result((both - first * second) / spread)

        return self._by_pairs(firms, of_pair)

    def _by_pairs(self, firms: Sequence[str], of_pair: Callable[[int, int], sp.Expr]) -> sp.Expr:
        matrix = sp.eye(len(numbers := self._several(firms)))
        for i, j in combinations(range(len(numbers)), 2):
            matrix[i, j] = matrix[j, i] = of_pair(numbers[i], numbers[j])
        return sp.ImmutableMatrix(matrix) if len(numbers) > 2 else matrix[0, 1]

    def filter(
        self,
        t: Rate,
        defaults: Defaults = None,
        signal: Mapping[float, float] | None = None,
        drifts: Sequence[float] | Mapping[str, float] | None = None,
    ) -> Model:
        """The model as seen from time t, by one who sees the defaults, and no factor or regime.

        Parameters
        ----------
        t : number, str or sympy.Expr
        defaults : dict, optional
            The time of each firm that has defaulted by t. The others are alive. Times in symbols
            are taken to come in the order given.
        signal : dict, optional
            For regimes, the values by time of Z in `dZ = drift dt + dB`. It starts from 0, unless
            time 0 is given, and counts as a straight line between its readings.
        drifts : sequence or dict, optional
            Of the signal in each regime.

        Returns
        -------
        Model
            Its time 0 is t, and the firms that were seen to default have done so at its start.

        Examples
        --------
        >>> import markopula as mk
        >>> mk.two_firms("a", "b", "x", "y").filter("t", {"B": "s"}).marginal("A").sf("T")
        exp(-T*x)
        >>> model = mk.credit.GaussianFactor([0.01, 0.02, 0.03], 0.3)
        >>> round(float(model.filter(2, {"3": 1}).marginal("1").sf(3)), 4)
        0.9336
        """
        return self._filtered(read_history(self.firms, t, defaults), signal, drifts)

    def sample(self, size: int, rng: Seed = None, **parameters: float) -> Array:
        """Draw default times.

        Parameters
        ----------
        size : int
        rng : int or numpy.random.Generator, optional
        **parameters : float
            A value for each free parameter.

        Returns
        -------
        numpy.ndarray
            A row for each draw, and a column for each firm.
        """
        self._require_firms()
        return self._sample(sample_size(size, self._size), random_generator(rng), parameters)

    # The hooks, which take firms by number. A subclass gives the first three. Without one of the
    # others that has no default, the calls that need it are refused.

    @abstractmethod
    def _joint_formula(
        self, status: Status, firms: Sequence[int], times: Sequence[sp.Dummy], point: Change
    ) -> Formula:
        """The probability or density that each of these firms has the status at its time.

        The times are positive. The formula need only hold at the `point`, unless that is empty.
        """

    @abstractmethod
    def _marginal(self, firm: int) -> Law:
        """The law of one firm's default time."""

    @abstractmethod
    def _count_formula(self, t: Argument) -> list[sp.Expr]:
        """The probabilities of 0, 1, ... defaults by time t."""

    def _kth_default(self, k: int) -> Law:
        """The law of the time of the k-th default."""
        return FromSurvival(sp.Add(*self._count_formula(TIME)[:k]))

    def _expected_formula(self, amounts: Sequence[sp.Expr], t: sp.Expr) -> sp.Expr:
        """The mean at time t of an amount for each count."""
        base, weights = above_base(amounts)
        counts = self._count_formula(t)
        return base + sp.Add(*(x * counts[k] for k, x in weights.items()))

    def _count_law(self, times: Array) -> Array:
        """A row for each time, with the probabilities of 0, 1, ... defaults in doubles."""
        counts = self._remembered("counts", lambda: self._count_formula(TIME))
        return np.array([in_doubles(counts, {TIME: exact(t)}) for t in times])

    def _copula_of(self, firms: Sequence[int]) -> Copula:
        """The copula of two or more firms."""
        raise self._lacks("copula")

    def _sample(
        self, size: int, rng: np.random.Generator, parameters: Mapping[str, float]
    ) -> Array:
        """Default times, with a row for each draw."""
        raise self._lacks("sampler")

    def _kernel(self) -> JointKernel:
        """The model arranged for floating point."""
        raise self._lacks("compiled form")

    def _reference(self) -> ModelReference:
        """The model in mpmath, from its definition."""
        raise self._lacks("reference to be verified against")

    def _market(self, parameters: Parameters) -> Market:
        """The market on which the contracts' references price this model."""
        raise self._lacks("reference to be verified against")

    def _loss_law(self, times: Array, levels: LossLevels) -> Array:
        """The law of the loss, in doubles, with a row for each time and a column for each level."""
        raise self._lacks("law of the loss by name")

    def _filtered(self, history: History, signal: Any, drifts: Any) -> Model:
        """The model after a history, with times that count from its end."""
        from .filtered import Filtered

        refuse_signal(signal, drifts)
        return Filtered(self, history) if history.events or history.now != 0 else self

    def _seen_from(self, history: History) -> Outlook:
        """As `_filtered`, in a form that has the intensities of the next defaults."""
        raise self._lacks("jumps or hedges")

    @property
    def _size(self) -> int:
        return len(self.firms)

    @property
    def _knots(self) -> list[float]:
        """The times at which a rate jumps."""
        return []

    @property
    def _most_in_general(self) -> int:
        """The most firms whose joint law is derived once for all times, and not at each point."""
        return 2

    def _correlation_formula(self, pair: tuple[int, int]) -> sp.Expr:
        return correlation(self._copula_of(pair), list(map(self._marginal, pair)))

    def _is_sure_to_default(self, firm: int) -> bool:
        """Whether the firm is known to default, and so drops out of a formula at infinity."""
        return False

    def _is_before_any_default(self, firm: int, t: sp.Expr, status: Status) -> bool:
        return bool(t.is_extended_negative)

    def _printed(self) -> Parts:
        tags, every = subscripts(self.firms), range(self._size)

        def margins() -> dict[str, Formula]:
            return {f"F_{{{tags[k]}}}": self._marginal(k)._formula("cdf") for k in every}

        def joint() -> dict[str, Formula]:
            with suppress(LimitError):
                return {"S": self._joint_formula(Status.ALIVE, every, time_symbols(every), {})}
            return {}

        return {"margins": margins, "joint": joint}

    # What the package derives from the hooks.

    def _module(self) -> Program:
        functions = self._kernel().functions(self._size)
        is_joint = any(len(x.inputs) > 1 for x in functions)
        labels = (self.labels or self.firms) if is_joint else ()
        return self._program(functions, outline=self._outline(), labels=labels)

    @property
    def _on_demand_needs(self) -> Mapping[str, Sequence[str]]:
        return {"rvs": ()} if self.firms else {}

    def _joint(self, status: Status, times: Sequence[Argument]) -> sp.Expr:
        self._require_firms()
        if len(times) != self._size:
            raise ArgumentError(f"give a time for each of the {self._size} firms")
        values = list(map(exact, times))
        late = [k for k, t in enumerate(values) if t is sp.oo and self._is_sure_to_default(k)]
        early = [k for k, t in enumerate(values) if self._is_before_any_default(k, t, status)]
        if (late and status is not Status.DEFAULTED) or (early and status is not Status.ALIVE):
            return sp.S.Zero
        if not (kept := [k for k in range(self._size) if k not in late + early]):
            return sp.S.One
        symbols = time_symbols(kept)
        point = {symbol: values[k] for symbol, k in zip(symbols, kept, strict=True)}
        derive = partial(self._joint_formula, status, kept, symbols)
        # With more firms there are many regions, so only the one that holds the point is derived.
        is_kept = len(kept) <= self._most_in_general
        formula = (
            self._remembered((status, *kept), lambda: derive({})) if is_kept else derive(point)
        )
        before = sp.nan if status is Status.ALIVE else sp.S.Zero
        return after_zero(formula(*(times[k] for k in kept)), point.values(), before)

    def _require_firms(self) -> None:
        if not self.firms:
            raise ModelError(
                "this chain has no firm, and so only transitions; give it defaults, or give "
                "load_histories the absorbing states"
            )

    def _numbers(self, firms: Sequence[str]) -> list[int]:
        for firm in firms:
            if firm not in self.firms:
                raise ModelError(f"unknown firm {shown(firm)}; the firms are {self._listed()}")
        return [self.firms.index(firm) for firm in firms]

    def _several(self, firms: Sequence[str]) -> list[int]:
        numbers = self._numbers(firms or self.firms)
        if len(set(numbers)) < max(len(numbers), 2):
            raise ArgumentError("a copula needs two or more different firms")
        return numbers

    def _listed(self) -> str:
        return ", ".join(map(shown, self.firms[:8])) + ", ..." * (self._size > 8)

    def _lacks(self, what: str) -> LimitError:
        return LimitError(f"the {self._description} has no {what}")

    def _verify_formulas(self, thorough: bool, only: Collection[str] = ()) -> Report:
        return checks.formula_report(
            {
                name: partial(self._exact_values, name)
                for name in self._function_names
                if not only or name in only
            },
            self._reference(),
            ordinary(self._parameter_choices(), ()),
        )

    def _verify_functions(
        self, candidate: object, thorough: bool, compiled: Compiled | None = None
    ) -> Report:
        choices, effort = self._parameter_choices(), THOROUGH if thorough else USUAL
        names, reference = self._function_names, self._reference()
        return checks.report(candidate, names, reference, choices, effort, compiled is None)

    def _exact_values(self, name: str, /, *times: float, **values: float) -> Array:
        return np.array(getattr(self._at_doubles(values), name)(*times), dtype=np.float64)


def time_symbols(firms: Iterable[int]) -> tuple[sp.Dummy, ...]:
    return tuple(sp.Dummy(f"t_{k + 1}", positive=True) for k in firms)


def subscripts(names: Sequence[str]) -> tuple[str, ...]:
    """The firms' subscripts: their names if all are short and plain, or else their numbers."""
    are_plain = all(name.isascii() and name.isalnum() and len(name) <= 8 for name in names)
    return tuple(names) if are_plain else tuple(str(k + 1) for k in range(len(names)))
