"""A frozen distribution of `scipy.stats` as a law."""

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
from markopula.codegen.program import Function, library, literal, table

from ..latex.text import escape
from ..parametric import Change
from ..reference.laws import InDoubles, LawReference
from ..symbolic.binding import Held
from ..symbolic.evaluation import Balls, Enclosed
from ..symbolic.formulas import Argument, Formula, exact, probability
from .backed import LEVELS, OPPOSITE, TAILS
from .base import LEVEL, TIME, Law
from .kernel import Atoms, LawKernel


def is_frozen(given: object) -> bool:
    stats = sys.modules.get("scipy.stats")
    kinds = (stats.rv_continuous, stats.rv_discrete) if stats else ()
    return isinstance(getattr(given, "dist", given), kinds)


class ScipyValue(Enclosed):
    """It is the double that SciPy gives."""

    def enclosure(self, balls: Balls) -> Any:
        law, name, x = self.args[0].owner, self.args[0].name, balls(self.args[1]).mid()
        # Near 1, the other tail has the digits.
        if name in LEVELS and x > 0.5:
            return arb(law.value(OPPOSITE[name], float(1 - x)))
        if (value := law.value(name, float(x))) > 0.5 and name in TAILS:
            return 1 - arb(law.value(OPPOSITE[name], float(x)))
        return arb(value)

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr | None:
        (held, x), signs = self.args, {"cdf": 1, "sf": -1}
        if held.name not in signs:
            return None
        return signs[held.name] * ScipyValue(Held(held.owner, "pdf"), x) * x.diff(symbol)

    def _sympystr(self, printer: Any) -> str:
        held, x = self.args
        return f"{held.owner.call}.{held.name}({printer._print(x)})"

    def _latex(self, printer: Any) -> str:
        held, x = self.args
        name = escape(f"{held.owner.call}.{held.name}")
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
            raise ModelError("a margin needs a continuous distribution")
        low = self._frozen.support()[0]
        if np.ndim(low) or np.isnan(low):
            raise ModelError("the distribution needs one valid number for each of its parameters")
        self.description = f"law of SciPy's {self.call}"

    @property
    def support(self) -> tuple[sp.Expr, sp.Expr]:
        low, high = (exact(float(end)) for end in self._frozen.support())
        return low, high

    @property
    def typical(self) -> tuple[sp.Expr, sp.Expr]:
        low, middle, high = self._frozen.ppf([0.25, 0.5, 0.75])
        return exact(middle), exact(high - low) / 2

    @property
    def tail_powers(self) -> tuple[sp.Expr, sp.Expr]:
        """SciPy says only whether the mean and the variance exist."""
        count = int(np.isfinite(self._frozen.stats("mv")).cumprod().sum())
        low, high = (sp.S(count + 1) if x.is_infinite else sp.oo for x in self.support)
        return low, high

    def on_line(self, name: str) -> Formula:
        return self.formula(name)

    def _variance(self) -> sp.Expr:
        return sp.Float(self._frozen.var())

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
        return Formula((x,), ScipyValue(Held(self, name), x))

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
        return _ScipyKernel(name, self._arguments, bool(self.support[0] < 0))

    def reference(self) -> LawReference:
        return InDoubles(self._frozen)

    def verify_formulas(self, thorough: bool, only: Collection[str] = ()) -> NoReturn:
        raise LimitError("SciPy's functions define this law, so nothing else can check them")

    def verify_functions(self, candidate: object, thorough: bool, compiled: Any = None) -> NoReturn:
        self.verify_formulas(thorough)


class _ScipyKernel(LawKernel):
    has_deep_tails = False

    def __init__(self, name: str, arguments: list[float], is_signed: bool) -> None:
        self._is_signed = is_signed
        self._law = literal(name), table(map(constant, arguments))

    def _call(self, method: str, x: Node) -> Node:
        return library("_from_scipy", *self._law, literal(method), x)[0]

    def at(self, t: Node) -> tuple[Node, Node, Node]:
        return self._call("cdf", t), self._call("sf", t), self._call("pdf", t)

    anywhere = at

    def functions(self, atoms: Atoms | None = None, prefix: str = "") -> list[Function]:
        if self._is_signed:
            raise LimitError("this law of SciPy's compiles only as a margin of a joint law")
        return super().functions(atoms, prefix)

    def hazard(self, t: Node) -> Node:
        return exp(self._call("logpdf", t) - self._call("logsf", t))

    def final_hazard(self) -> Node:
        return constant(np.nan)

    def time_at(self, u: Node, upper: bool) -> Node:
        return self._call("isf" if upper else "ppf", u)
