"""A frozen distribution of `scipy.stats` as the law of a default time."""

from __future__ import annotations

import sys
from collections.abc import Collection, Mapping
from inspect import Parameter, Signature
from typing import Any, NoReturn, Self

import numpy as np
import sympy as sp
from flint import arb

from markopula.codegen.arrays import Array
from markopula.codegen.errors import LimitError, ModelError
from markopula.codegen.graph import Node, constant, exp
from markopula.codegen.program import library, literal, table

from ..latex.text import escape
from ..parametric import Change
from ..reference.laws import InDoubles, LawReference
from ..symbolic.evaluation import Balls, Enclosed
from ..symbolic.formulas import Argument, Formula, exact, probability
from .base import LEVEL, TIME, Law
from .kernel import LawKernel


def is_frozen(given: object) -> bool:
    stats = sys.modules.get("scipy.stats")
    kinds = (stats.rv_continuous, stats.rv_discrete) if stats else ()
    return isinstance(getattr(given, "dist", given), kinds)


class _Held(sp.AtomicExpr):  # type: ignore[misc]
    """A function of doubles, as a part of a formula."""

    def __new__(cls, law: FromScipy, name: str) -> Any:
        held = super().__new__(cls)
        held.law, held.name = law, name
        return held

    def __getnewargs__(self) -> tuple[FromScipy, str]:
        return self.law, self.name

    def _hashable_content(self) -> tuple[int, str]:
        return id(self.law), self.name


class ScipyValue(Enclosed):
    """It is the double that SciPy gives."""

    def enclosure(self, balls: Balls) -> Any:
        held, x = self.args
        return arb(held.law.value(held.name, float(balls(x).mid())))

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr | None:
        (held, x), signs = self.args, {"cdf": 1, "sf": -1}
        if held.name not in signs:
            return None
        return signs[held.name] * ScipyValue(_Held(held.law, "pdf"), x) * x.diff(symbol)

    def _sympystr(self, printer: Any) -> str:
        held, x = self.args
        return f"{held.law.call}.{held.name}({printer._print(x)})"

    def _latex(self, printer: Any) -> str:
        held, x = self.args
        name = escape(f"{held.law.call}.{held.name}")
        return rf"\text{{{name}}}\left({printer._print(x)}\right)"


class FromScipy(Law):
    """Its values are SciPy's doubles, and so have no more digits than those."""

    _internal = {"call", "value"}

    def __init__(self, frozen: Any) -> None:
        if not hasattr(frozen, "dist") and frozen.numargs:
            raise ModelError(
                f"give {frozen.name} its parameters, as in scipy.stats.gamma(2, scale=50)"
            )
        self._frozen = frozen if hasattr(frozen, "dist") else frozen()
        if not hasattr(self._frozen.dist, "pdf"):
            raise ModelError("a default time needs a continuous distribution")
        low = self._frozen.support()[0]
        if np.ndim(low) or np.isnan(low):
            raise ModelError("the distribution needs one valid number for each of its parameters")
        self.description = f"law of SciPy's {self.call}"
        if low < 0:
            raise ModelError(f"a default time is never negative, and {self.call} may be")

    @property
    def _arguments(self) -> list[float]:
        """The shapes, the location and the scale."""
        shapes = (self._frozen.dist.shapes or "").replace(",", " ").split()
        defaults = {**dict.fromkeys(shapes, Parameter.empty), "loc": 0, "scale": 1}
        own = [
            Parameter(k, Parameter.POSITIONAL_OR_KEYWORD, default=x) for k, x in defaults.items()
        ]
        bound = Signature(own).bind(*self._frozen.args, **self._frozen.kwds)
        bound.apply_defaults()
        return list(map(float, bound.args))

    @property
    def call(self) -> str:
        return f"{self._frozen.dist.name}({', '.join(f'{x:g}' for x in self._arguments)})"

    def value(self, name: str, x: float) -> float:
        if name == "hazard":
            return float(np.exp(self._frozen.logpdf(x) - self._frozen.logsf(x)))
        return float(getattr(self._frozen, name)(x))

    @property
    def free(self) -> Mapping[sp.Symbol, sp.Interval]:
        return {}

    @property
    def knots(self) -> list[float]:
        return [float(end) for end in self._frozen.support() if 0 < end < np.inf]

    def substituted(self, change: Change) -> Self:
        return self._twin()

    def formula(self, name: str) -> Formula:
        x = LEVEL if name in ("ppf", "isf") else TIME
        return Formula((x,), ScipyValue(_Held(self, name), x))

    def _survival(self) -> sp.Expr:
        return self.formula("sf").result

    def _of_time(self, name: str, t: Argument) -> sp.Expr:
        return self._at(name, exact(t))

    def _of_level(self, name: str, u: Argument) -> sp.Expr:
        return self._at(name, probability(u))

    def _at(self, name: str, x: sp.Expr) -> sp.Expr:
        if not x.is_number:
            return self.formula(name)(x)
        value = self.value(name, float(x))
        return sp.Integer(value) if value in (0, 1) else sp.Float(value)

    def _mean(self) -> sp.Expr:
        return sp.Float(self._frozen.mean())

    def _probabilities(self, times: Array) -> Array:
        return np.asarray(self._frozen.cdf(times))

    def quantiles(self, levels: Array) -> Array:
        return np.asarray(self._frozen.ppf(levels))

    def outline(self) -> list[str]:
        return ["Its functions are those of scipy.stats, which this module imports."]

    def kernel(self) -> LawKernel:
        from scipy import stats

        own = self._frozen.dist
        name = str(own.name)
        if type(getattr(stats, name, None)) is not type(own):
            raise LimitError("only a distribution that scipy.stats has by name can be compiled")
        return _ScipyKernel(name, self._arguments)

    def reference(self) -> LawReference:
        return InDoubles(self._frozen)

    def verify_formulas(self, thorough: bool, only: Collection[str] = ()) -> NoReturn:
        raise LimitError("SciPy's functions define this law, so nothing else can check them")

    def verify_functions(self, candidate: object, thorough: bool, compiled: Any = None) -> NoReturn:
        self.verify_formulas(thorough)


class _ScipyKernel(LawKernel):
    has_deep_tails = False

    def __init__(self, name: str, arguments: list[float]) -> None:
        self._law = literal(name), table(map(constant, arguments))

    def _call(self, method: str, x: Node) -> Node:
        return library("_from_scipy", *self._law, literal(method), x)[0]

    def at(self, t: Node) -> tuple[Node, Node, Node]:
        return self._call("cdf", t), self._call("sf", t), self._call("pdf", t)

    def hazard(self, t: Node) -> Node:
        return exp(self._call("logpdf", t) - self._call("logsf", t))

    def final_hazard(self) -> Node:
        return constant(np.nan)

    def time_at(self, u: Node, upper: bool) -> Node:
        return self._call("isf" if upper else "ppf", u)
