"""Any model given the defaults so far, from the slopes of its joint survival function."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import combinations
from math import comb
from typing import Any, Self

import numpy as np
import sympy as sp

from markopula.codegen.arrays import Array
from markopula.codegen.errors import ArgumentError, LimitError

from ..latex.document import Parts
from ..laws.kernel import LawKernel
from ..laws.law import TIME, Law
from ..laws.lifetime import Lifetime
from ..laws.status import Status
from ..symbolic.algebra.cases import Change
from ..symbolic.balls.evaluation import distinct, evaluate, is_costly
from ..symbolic.formulas import Argument, Formula, exact
from ..symbolic.ranges import NOT_NEGATIVE, POSITIVE
from ..symbolic.terms import Terms
from .history import Firms, History, impossible
from .losses import LossLevels, above_base, exactly
from .model import Model, Outlook, subscripts

# Inclusion and exclusion takes a term for each group of survivors, with a part for each name.
_MOST_PARTS = 2048


class Filtered(Model):
    """A model whose time 0 is the end of a history (Jeanblanc 2012).

    Each law is a ratio of the joint survival function's derivatives in the defaulted names' times.
    """

    def __init__(self, model: Model, history: History) -> None:
        self._model, self._history = model, history
        self.firms, self.labels = model.firms, model.labels
        self._description = f"filtered {model._description}"
        for t, group in history.events:
            if t == 0 or len(group) > 1:
                raise LimitError("this model is filtered on defaults that come one by one, after 0")
        times = {f"default {k}": (t, POSITIVE) for k, (t, _) in enumerate(history.events, 1)}
        ages = {f"the age of {x}": (history.now - t, NOT_NEGATIVE) for x, (t, _) in times.items()}
        self._parts = model, Terms(t=(history.now, POSITIVE), **times, **ages)
        if self._in_floats is None and not self._free and evaluate(self._evidence, 2) == 0:
            if not history.events:
                raise ArgumentError("some firm must have defaulted by t")
            raise impossible(self.firms, *history.events[-1])

    def _substituted(self, change: Change) -> Self:
        return type(self)(self._model._substituted(change), self._history.substituted(change))

    def _filtered(self, history: History, signal: Any, drifts: Any) -> Model:
        return self._model._filtered(self._history.then(history), signal, drifts)

    def _seen_from(self, history: History) -> Outlook:
        return self._model._seen_from(self._history.then(history))

    @cached_property
    def _in_floats(self) -> Any:
        """The same laws by the model's own quadrature, if it has one and all are numbers."""
        with suppress(LimitError):
            return None if self._free else self._model._seen_from(self._history)
        return None

    @cached_property
    def _gone(self) -> Firms:
        return self._history.gone(frozenset())[-1]

    @property
    def _knots(self) -> list[float]:
        now = float(self._history.now) if self._history.now.is_number else np.inf
        return [t - now for t in self._model._knots if t > now]

    def _weight(self, later: Mapping[int, sp.Expr]) -> sp.Expr:
        """The density of the history, with each of these firms alive for so much longer."""
        seen = {k: (sp.Dummy("s", positive=True), t) for t, (k,) in self._history.events}
        now, every = self._history.now, range(self._size)
        value = self._model.sf(*(seen[k][0] if k in seen else now + later.get(k, 0) for k in every))
        if any(len(x.limits) > 1 for x in distinct(value, sp.Integral)):
            raise LimitError("above two names this law is a multiple integral; use a factor model")
        for s, _ in seen.values():
            value = -value.diff(s)
        formula = Formula(tuple(s for s, _ in seen.values()), value)
        return formula(*(t for _, t in seen.values()))

    @cached_property
    def _evidence(self) -> sp.Expr:
        return self._weight({})

    def _survival(self, later: Mapping[int, sp.Expr]) -> sp.Expr:
        return self._weight(later) / self._evidence if later else sp.S.One

    def _joint_formula(
        self, status: Status, firms: Sequence[int], times: Sequence[sp.Dummy], point: Change
    ) -> Formula:
        later = {k: t for k, t in zip(firms, times, strict=True) if k not in self._gone}
        if status is Status.DEFAULTED:
            sums = _sums(self._survival, later, 0)
            return Formula(tuple(times), exactly(0, sums))
        value = self._survival(later) if len(later) == len(firms) else sp.S.Zero
        for t in times if status is Status.DEFAULTS_NOW else ():
            value = -value.diff(t)
        return Formula(tuple(times), value)

    def _is_sure_to_default(self, firm: int) -> bool:
        return firm in self._gone or self._model._is_sure_to_default(firm)

    def _expected_formula(self, amounts: Sequence[sp.Expr], t: sp.Expr) -> sp.Expr:
        base, weights = above_base(amounts[len(self._gone) :][::-1])
        if t == 0 or not weights:
            return amounts[len(self._gone)]
        later = {k: t for k in range(self._size) if k not in self._gone}
        sums = self._remembered(
            (t, min(weights)), lambda: _sums(self._survival, later, min(weights))
        )
        return base + sp.Add(*(x * exactly(k, sums) for k, x in weights.items()))

    def _count_formula(self, t: Argument) -> list[sp.Expr]:
        rows = sp.eye(self._size + 1).tolist()
        if exact(t) in (0, sp.oo):
            return [self._expected_formula(row, exact(t)) for row in rows]
        return [Formula((TIME,), self._expected_formula(row, TIME))(t) for row in rows]

    def _count_law(self, times: Array) -> Array:
        if self._in_floats is None:
            return super()._count_law(times)
        return np.asarray(self._in_floats._count_law(times))

    def _loss_law(self, times: Array, levels: LossLevels) -> Array:
        if self._in_floats is None:
            return super()._loss_law(times, levels)
        return np.asarray(self._in_floats._loss_law(times, levels))

    def _marginal(self, firm: int) -> Law:
        return self._remembered(("margin", firm), lambda: _Remaining(self, firm, is_rank=False))

    def _kth_default(self, k: int) -> Law:
        return _Remaining(self, k, is_rank=True)

    def _printed(self) -> Parts:
        def margins() -> dict[str, Formula]:
            tags = enumerate(subscripts(self.firms))
            alive = ((k, tag) for k, tag in tags if k not in self._gone)
            return {f"S_{{{tag}}}": self._marginal(k)._formula("sf") for k, tag in alive}

        return {"margins": margins}


def _sums(
    survival: Callable[[Mapping[int, sp.Expr]], sp.Expr], later: Mapping[int, sp.Expr], least: int
) -> list[sp.Expr]:
    """For each size from the `least` on, the sum of the survival probabilities of such groups."""
    sizes = range(least, len(later) + 1)
    if len(later) * sum(comb(len(later), k) for k in sizes) > _MOST_PARTS:
        raise LimitError("this formula needs too many groups of survivors; prices take numbers")
    groups = (combinations(later.items(), k) for k in sizes)
    return [sp.S.Zero] * least + [sp.Add(*(survival(dict(x)) for x in own)) for own in groups]


class _Remaining(Lifetime):
    """The time left until a firm's default, or until the default of some rank."""

    _description = "law of a default time, given a history"

    def __init__(self, model: Filtered, which: int, is_rank: bool) -> None:
        super().__init__(model)
        self._which, self._is_rank = which, is_rank

    @property
    def _model(self) -> Any:
        return self._parts[0]

    def _at(self, t: sp.Expr) -> sp.Expr:
        model, k = self._model, self._which
        if self._is_rank:
            return model._expected_formula([sp.Integer(x < k) for x in range(model._size + 1)], t)
        return sp.S.Zero if k in model._gone else model._survival({k: t} if t != 0 else {})

    def _sf_formula(self) -> Formula:
        return Formula((TIME,), self._at(TIME))

    @cached_property
    def _atoms(self) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
        never = self._at(sp.oo)
        return 1 - self._at(sp.S.Zero), 1 - never, never

    @property
    def _knots(self) -> list[float]:
        return list(self._model._knots)

    def _kernel(self) -> LawKernel:
        if is_costly(self._value("sf")):
            raise LimitError(
                "this ratio of integrals does not compile; probabilities() takes arrays"
            )
        return super()._kernel()

    def _probabilities(self, times: Array) -> Array:
        if self._is_rank or self._model._in_floats is None:
            return np.asarray(np.vectorize(self.cdf, [float])(times))
        own = self._model._in_floats.marginal(self._model.firms[self._which])
        law = own._count_law(np.maximum(times, 0).ravel())
        return np.where(times < 0, 0, law[:, 1].reshape(times.shape))
