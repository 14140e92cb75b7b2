"""A distribution of `scipy.stats` as a law."""

from __future__ import annotations

import pickle
import sys
from collections.abc import Callable, Collection
from functools import cached_property, lru_cache, partial
from inspect import Parameter, Signature
from typing import Any, NoReturn

import numpy as np
import sympy as sp
from flint import arb

from markopula.codegen.arrays import Array
from markopula.codegen.errors import LimitError, ModelError
from markopula.codegen.graph import Node, constant, exp
from markopula.codegen.lowering import Lowering
from markopula.codegen.program import Function, library, literal, table
from markopula.codegen.runtime.laws.from_scipy import _from_scipy
from markopula.codegen.storing import stored

from ..latex.text import escape
from ..reference.laws import InDoubles, LawReference
from ..symbolic.balls.evaluation import Balls, Enclosed
from ..symbolic.exact.binding import Held
from ..symbolic.formulas import Argument, Formula, exact, probability
from .backed import LEVELS, OPPOSITE, TAILS, of_law
from .kernel import Atoms, LawKernel
from .law import LEVEL, TIME, Law

# The decay of a density's tail is measured at these distances, in units of the scale.
_FAR = 2.0 ** np.array([30, 45, 60])
# The names of the expected distance by which the variable lies below a point, and above it.
_EXCESSES = "deficit", "excess"
_MOST_ERROR, _COARSE_TAIL = 1e-10, 1e-3
_UNDERFLOW = 1e-290
_NOT_CONTINUOUS = "a margin needs a continuous distribution"
_LAGUERRE = np.polynomial.laguerre.laggauss(60)


def is_from_scipy(given: object) -> bool:
    stats = sys.modules.get("scipy.stats")
    kinds = (stats.rv_continuous, stats.rv_discrete) if stats else ()
    return isinstance(getattr(given, "dist", given), kinds) or hasattr(given, "ilogccdf")


@stored
class _AsFrozen:
    """One of SciPy's objects such as `Normal()`, with the names that a frozen distribution has."""

    shapes, args, kwds = "", (), dict[str, float]()
    _NAMES = {"sf": "ccdf", "logsf": "logccdf", "ppf": "icdf", "isf": "iccdf", "var": "variance"}

    def __init__(self, own: Any) -> None:
        if isinstance(own, type):
            raise ModelError(f"give {own.__name__} its parameters, as in scipy.stats.Normal()")
        if any(kind.__name__ == "DiscreteDistribution" for kind in type(own).__mro__):
            raise ModelError(_NOT_CONTINUOUS)
        self._own, self.dist, self.name = own, self, "".join(str(own).split())

    def __getattr__(self, name: str) -> Any:
        return getattr(self._own, self._NAMES.get(name, name))

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the law, or refuse if it would change: SciPy 1.17 makes any `Normal` standard."""
        levels = [0.1, 0.5, 0.9]
        if (pickle.loads(pickle.dumps(self._own)).icdf(levels) != self.ppf(levels)).any():
            raise pickle.PicklingError(f"SciPy's pickle of {self.name} would be another law")
        return _AsFrozen, (self._own,)

    def stats(self, _: str) -> tuple[float, float]:
        return self.mean(), self.var()


class ScipyValue(Enclosed):
    """`ScipyValue(held, x)` is a function of a SciPy law at x, with only a double's digits."""

    is_double = True

    def enclosure(self, balls: Balls) -> Any:
        law, name, x = self.args[0].owner, self.args[0].name, balls(self.args[1]).mid()
        # The shift is made in balls, as a far location would take the digits of the argument.
        location, scale = map(arb, law._arguments[-2:])
        if name in LEVELS:
            # Near 1, the other tail has the digits.
            name, x = (OPPOSITE[name], 1 - x) if x > 0.5 else (name, x)
            value = law._standard(name, float(x))
            return location + scale * value if np.isfinite(value) else arb(value)
        z = float((x - location) / scale if x.is_finite() else x)
        if name in _EXCESSES:
            return scale * _excess(law, z, name == _EXCESSES[True])
        if name not in TAILS:
            return _deep(law, name, z) / scale
        smaller = TAILS[z > law._standard("ppf", 0.5)]
        return _deep(law, name, z) if name == smaller else 1 - _deep(law, smaller, z)

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr | None:
        (held, x), signs = self.args, {"cdf": 1, "sf": -1}
        if held.name in _EXCESSES:
            tail = TAILS[_EXCESSES.index(held.name)]
            return signs[tail] * ScipyValue(Held(held.owner, tail), x) * x.diff(symbol)
        if held.name not in signs:
            return None
        return signs[held.name] * ScipyValue(Held(held.owner, "pdf"), x) * x.diff(symbol)

    def lowered(self, lowering: Lowering) -> Node:
        held, x = self.args
        if held.name in _EXCESSES:
            return lowering.value(Law._excess(held.owner, x, held.name == _EXCESSES[True]))
        if held.name not in OPPOSITE:
            raise LimitError(f"cannot generate code for the {held.name} of SciPy's law here")
        return lowering.value(of_law(held.owner, held.name, x))

    def _sympystr(self, printer: Any) -> str:
        held, x = self.args
        return f"{held.owner._call}.{held.name}({printer._print(x)})"

    def _latex(self, printer: Any) -> str:
        held, x = self.args
        name = escape(f"{held.owner._call}.{held.name}")
        return rf"\text{{{name}}}\left({printer._print(x)}\right)"


class FromScipy(Law):
    """A law that wraps a SciPy distribution. Its values have only the digits of doubles."""

    _is_stable = False

    def __init__(self, frozen: Any) -> None:
        from scipy import stats

        if isinstance(frozen, stats.Normal):
            frozen = stats.norm(frozen.mu, frozen.sigma)
        frozen = _AsFrozen(frozen) if hasattr(frozen, "ilogccdf") else frozen
        if not hasattr(frozen, "dist") and frozen.numargs:
            raise ModelError(
                f"give {frozen.name} its parameters, as in scipy.stats.gamma(2, scale=50)"
            )
        self._frozen = frozen if hasattr(frozen, "dist") else frozen()
        if not hasattr(self._frozen.dist, "pdf"):
            raise ModelError(_NOT_CONTINUOUS)
        low = self._frozen.support()[0]
        if np.ndim(low) or np.isnan(low):
            raise ModelError("the distribution needs one valid number for each of its parameters")
        self._description = f"law of SciPy's {self._call}"

    @property
    def support(self) -> tuple[sp.Expr, sp.Expr]:
        low, high = (exact(float(end)) for end in self._frozen.support())
        return low, high

    @cached_property
    def _typical(self) -> tuple[sp.Expr, sp.Expr]:
        low, middle, high = self._frozen.ppf([0.25, 0.5, 0.75])
        return exact(middle), exact(high - low) / 2

    @cached_property
    def _tail_powers(self) -> tuple[sp.Expr, sp.Expr]:
        """For each tail, the order from which moments are infinite.

        SciPy's moments may come from a formula outside its range, so each tail is measured too. The
        measurement counts only where the density falls as one and the same power.
        """

        def power(end: sp.Expr) -> sp.Expr:
            logs = [self._standard("logpdf", x if end > 0 else -x) for x in _FAR]
            near, far = -np.diff(logs) / np.diff(np.log(_FAR)) - 1
            is_power = far > 0 and abs(near - far) < 0.02
            return min(sp.Rational(f"{far:.4f}"), most) if is_power else most

        with np.errstate(all="ignore"):
            most = sp.S(1 + int(np.isfinite(self._frozen.stats("mv")).cumprod().sum()))
            low, high = (power(end) if end.is_infinite else sp.oo for end in self.support)
        return low, high

    def _excess(self, x: sp.Expr, above: bool = True) -> sp.Expr:
        return ScipyValue(Held(self, _EXCESSES[above]), x)

    def _variance_formula(self) -> sp.Expr:
        return sp.Float(self._frozen.var())

    @cached_property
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
    def _call(self) -> str:
        given = f"({', '.join(f'{x:g}' for x in self._arguments)})"
        return f"{self._frozen.dist.name}{given * (not isinstance(self._frozen, _AsFrozen))}"

    @cached_property
    def _standard(self) -> Callable[[str, float], float]:
        """A function `(name, x)` that evaluates SciPy's method at location 0 and scale 1."""
        dist, shapes = self._frozen.dist, self._arguments[:-2]
        ends = dict(zip(TAILS, (-_FAR[-1], _FAR[-1]), strict=True))
        last = {name: _called(dist, name, x, *shapes) for name, x in ends.items()}
        # A heavy tail that SciPy has only as 1 less the other ends long before its density does.
        coarse = [k for k, x in ends.items() if last[k] <= 0 < _called(dist, "pdf", x, *shapes)]

        def at(name: str, x: float) -> float:
            value = _called(dist, name, x, *shapes)
            if name in ends and x / ends[name] > 1 and value > last[name]:
                return 0.0  # A tail cannot rise, so SciPy's formula has overflowed.
            is_far = name in coarse and value < _COARSE_TAIL and 0 < x / ends[name] < np.inf
            return _power_tail(lambda y: dist.pdf(y, *shapes), x) if is_far else value

        return lru_cache(4096)(at)

    def logpdf(self, t: Argument) -> sp.Expr:
        x = exact(t)
        return (
            sp.Float(_called(self._frozen, "logpdf", float(x)))
            if x.is_number
            else super().logpdf(t)
        )

    def _point_formula(self, name: str) -> Formula:
        return self._formula(name)

    def _formula(self, name: str) -> Formula:
        x = LEVEL if name in ("ppf", "isf") else TIME
        return Formula((x,), ScipyValue(Held(self, name), x))

    def _of_time(self, name: str, t: Argument) -> sp.Expr:
        return self._at(name, exact(t))

    def _of_level(self, name: str, u: Argument) -> sp.Expr:
        return self._at(name, probability(u))

    def _at(self, name: str, x: sp.Expr) -> sp.Expr:
        if not x.is_number:
            return self._formula(name)(x)
        value = _called(self._frozen, name, float(x))
        return sp.Integer(value) if value in (0, 1) else sp.Float(value)

    def _mean_formula(self) -> sp.Expr:
        return sp.Float(self._frozen.mean())

    def _probabilities(self, times: Array) -> Array:
        return np.asarray(self._frozen.cdf(times))

    def _quantiles(self, levels: Array) -> Array:
        return np.asarray(self._frozen.ppf(levels))

    def _outline(self) -> list[str]:
        return ["Its functions are those of scipy.stats, which this module imports."]

    def _kernel(self) -> LawKernel:
        from scipy import stats

        own = self._frozen.dist
        name = str(own.name)
        if type(getattr(stats, name, None)) is not type(own):
            raise LimitError(
                "only a frozen distribution that scipy.stats has by name, such as norm(), compiles"
            )
        # Code calls it by name in any process, and so with the options that SciPy starts with.
        kind: Any = type(own)
        fresh = vars(kind(name=name)) | vars(kind)
        for option, value in vars(own).items():
            if isinstance(value, str) and option[0] != "_" and fresh.get(option, value) != value:
                raise LimitError(f"this distribution compiles only with SciPy's default {option}")
        return _ScipyKernel(name, self._arguments, bool(self.support[0] < 0))

    def _reference(self) -> LawReference:
        return InDoubles(self._frozen)

    def _verify_formulas(self, thorough: bool, only: Collection[str] = ()) -> NoReturn:
        raise LimitError("SciPy's functions define this law, so nothing else can check them")

    def _verify_functions(
        self, candidate: object, thorough: bool, compiled: Any = None
    ) -> NoReturn:
        self._verify_formulas(thorough)


def _called(law: Any, name: str, *arguments: float) -> float:
    with np.errstate(all="ignore"):
        if name == "hazard":
            return float(np.exp(law.logpdf(*arguments) - law.logsf(*arguments)))
        return float(getattr(law, name)(*arguments))


def _deep(law: FromScipy, name: str, z: float) -> Any:
    """The standard density or tail as a ball, from SciPy's logarithm where it underflows."""
    if (value := law._standard(name, z)) > _UNDERFLOW or not np.isfinite(z):
        return arb(value)
    logarithm = law._standard(f"log{name}", z)
    return arb(logarithm).exp() if -np.inf < logarithm < np.log(_UNDERFLOW) else arb(value)


def _power_tail(pdf: Callable[[Array], Array], x: float) -> float:
    """The mass beyond x of a density that falls like a power, by Gauss-Laguerre in `log x`."""
    nodes, weights = _LAGUERRE
    with np.errstate(all="ignore"):
        power = np.log2(np.divide(*pdf(np.array([x, 2 * x])))) - 1
        points = x * np.exp(nodes / power)
        return float(np.nansum(weights * np.exp(nodes) * pdf(points) * abs(points) / power))


def _excess(law: FromScipy, x: float, above: bool) -> float:
    """The expected distance by which the standard variable lies above x, or below it.

    Far out, SciPy's tail is often only 1 less the other, so there the density is integrated.
    """
    from scipy.integrate import quad

    beyond = partial(law._standard, TAILS[above])
    if not (tail := beyond(x)) > 0:
        return tail
    end, near, far = (law._standard(LEVELS[above], tail * share) for share in (0, 0.1, 0.01))
    width = far - near
    parts: list[tuple[Callable[[float], float], float, float]] = [(beyond, x, end)]
    if np.isinf(end):
        parts = [
            (beyond, x, far),
            (lambda y: width**2 * y * law._standard("pdf", far + width * y), 0, np.inf),
        ]
    found = [quad(*part, full_output=1, epsabs=0, epsrel=1e-13, limit=100)[:2] for part in parts]
    value, error = np.abs(found).sum(axis=0)
    if not error <= _MOST_ERROR * (value + tail * abs(x)) < np.inf:
        raise LimitError(f"SciPy's {law._call} has too few digits in its tail to be integrated")
    return float(value)


class _ScipyKernel(LawKernel):
    has_deep_tails = False

    def __init__(self, name: str, arguments: list[float], is_signed: bool) -> None:
        self._is_signed = is_signed
        self._law = literal(name), table(map(constant, arguments))

    def _call(self, method: str, x: Node) -> Node:
        return library(_from_scipy, *self._law, literal(method), x)[0]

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
