"""Markov processes from a family of copulas and their margins (Darsow, Nguyen and Olsen 1992)."""

from __future__ import annotations

import sympy as sp

from markopula.codegen.errors import ArgumentError, LimitError, ModelError
from markopula.codegen.storing import stored

from ..copulas.copula import Copula
from ..copulas.families.cir import Cir
from ..copulas.families.gaussian import Gaussian
from ..laws import symmetric
from ..laws.reading import MarginLike, read_continuous
from ..symbolic.algebra.normal_forms import merged_terms, with_powers
from ..symbolic.algebra.shortening import shortened
from ..symbolic.balls.evaluation import evaluate
from ..symbolic.formulas import Argument, Formula, exact
from ..verification.parameters import Space

_S, _T = sp.symbols("s t", positive=True, cls=sp.Dummy)
_X, _Y = sp.symbols("x y", real=True, cls=sp.Dummy)


@stored
class MarkovProcess:
    """The process that has given margins, and a given copula at each two times.

    Parameters
    ----------
    copula : Copula
        Of the values at the times s < t, with free parameters of those names. It is tested
        against the Chapman-Kolmogorov equation at one point.
    margin : Law
        Of the value at time t. Without a free parameter of that name, it is the same at all times.

    Returns
    -------
    MarkovProcess

    Examples
    --------
    >>> import markopula as mk
    >>> motion = MarkovProcess(mk.families.brownian(), mk.laws.normal(0, "2*sqrt(t)"))
    >>> round(float(motion.volatility(3, 1)), 12)
    2.0
    """

    def __init__(self, copula: Copula, margin: MarginLike) -> None:
        if not (isinstance(copula, Copula) and copula.dimension == 2):
            raise ModelError("give a copula of two variables, and a law")
        (margin,) = read_continuous([margin])
        if not {"s", "t"} <= {x.name for x in copula._free} or "s" in map(str, margin._free):
            raise ModelError("the copula needs the free times s and t, and the margin at most t")
        self._copula, self._margin = copula, margin
        if not isinstance(copula, Cir):
            _check_markov(copula)

    def __repr__(self) -> str:
        copula, margin = self._copula._description, self._margin._description
        return f"<Markov process of the {copula} and the {margin}>"

    def transition(self, s: Argument, x: Argument, t: Argument, y: Argument) -> sp.Expr:
        """The probability of a value of at most y at time t, given the value x at time s.

        Parameters
        ----------
        s, x, t, y : number, str or sympy.Expr

        Returns
        -------
        sympy.Expr
        """
        if exact(s).is_nonpositive or (exact(t) - exact(s)).is_nonpositive:
            raise ArgumentError("the times must satisfy 0 < s < t")
        levels, steps = sp.symbols("u v", positive=True, cls=sp.Dummy), []
        for level, time, value in zip(levels, (_S, _T), (_X, _Y), strict=True):
            steps.append((level, _timed(self._margin._on_line("cdf")(value), time)))
        own = self._copula._formula((0,)).renamed(levels, levels)
        steps += [(symbol, _timed(value)) for symbol, value in own.steps]
        return Formula((_S, _X, _T, _Y), _timed(own.result), steps)(s, x, t, y)

    def drift(self, t: Argument, x: Argument) -> sp.Expr:
        """The drift at a time and a value, by Ito's formula. It needs a Gaussian or a CIR copula.

        Parameters
        ----------
        t, x : number, str or sympy.Expr

        Returns
        -------
        sympy.Expr
        """
        return self._coefficient(0, t, x)

    def volatility(self, t: Argument, x: Argument) -> sp.Expr:
        """The volatility at a time and a value. It needs a Gaussian or a CIR copula.

        Parameters
        ----------
        t, x : number, str or sympy.Expr

        Returns
        -------
        sympy.Expr
        """
        return self._coefficient(1, t, x)

    def _coefficient(self, which: int, t: Argument, x: Argument) -> sp.Expr:
        """The drift (`which` 0) or the volatility (1) at the time t and the value x.

        Ito's formula applies, as the process is its margin's quantile at a stationary diffusion's
        cdf.
        """
        if exact(t).is_nonpositive:
            raise ArgumentError("the time must be positive")
        u, y = sp.Dummy("u", positive=True), sp.Dummy("y", real=True)
        copula, cdf = self._copula, _timed(self._margin._on_line("cdf")(_X))
        if isinstance(copula, Gaussian):
            speed = -_timed(copula._common_correlation).diff(_T).xreplace({_S: _T})
            own = symmetric.Normal()
            quantile, density, pull, variance = own.ppf(u), own.pdf(y), -y, sp.S(2)
        elif isinstance(copula, Cir):
            shape, speed = copula.parameters["shape"], copula.parameters["speed"]
            density = y ** (shape - 1) * sp.exp(-y) / sp.gamma(shape)
            quantile, pull, variance = copula._quantile(u), shape - y, 2 * y
        else:
            raise LimitError("only a Gaussian or a CIR copula is known to come from a diffusion")
        pdf = cdf.diff(_X)
        if pdf.diff(_X).has(sp.Derivative):
            raise LimitError("Ito's formula needs a margin with a formula, as in markopula.laws")
        slope = density / pdf
        bend = density.diff(y) / pdf - slope**2 * pdf.diff(_X) / pdf
        drift = speed * (pull * slope + variance * bend / 2) - cdf.diff(_T) / pdf
        result = (drift, sp.sqrt(speed * variance) * slope)[which]
        steps = [(u, cdf), (y, quantile)]
        if isinstance(copula, Gaussian) and (score := _normal_score(cdf)) is not None:
            plain = _cancelled(result.xreplace({y: score}) ** (1 + which))
            steps, result = [], sp.sqrt(plain) if which else plain
        return Formula((_T, _X), result, steps)(t, x)


markov_process = MarkovProcess


def _normal_score(cdf: sp.Expr) -> sp.Expr | None:
    """The z for which the cdf is that of the standard normal law at z, if it has that form."""
    for tail in cdf.atoms(sp.erfc):
        for side, form in ((-1, tail / 2), (1, 1 - tail / 2)):
            if cdf == form:
                return side * sp.sqrt(2) * tail.args[0]
    return None


def _cancelled(value: sp.Expr) -> sp.Expr:
    """The value in lowest terms, where the normal densities in it cancel."""
    merged = sp.Add(*merged_terms(value)).replace(sp.exp, lambda x: sp.exp(with_powers(x)))
    return shortened(with_powers(with_powers(merged)))


def _timed(value: sp.Expr, t: sp.Expr = _T) -> sp.Expr:
    times = {"s": _S, "t": t}
    own = (x for x in value.free_symbols if x.name in times and not x.is_Dummy)
    return value.xreplace({x: times[x.name] for x in own})


def _check_markov(copula: Copula) -> None:
    others = {x: allowed for x, allowed in copula._free.items() if x.name not in ("s", "t")}
    values = Space(others).moderate()[-1]

    def between(s: int, t: int) -> Copula:
        at = {"s": s / 4, "t": t / 4} | values
        return copula._substituted({x: sp.Rational(at[x.name]) for x in copula._free})

    first, second, whole = between(1, 2), between(2, 5), between(1, 5)
    if isinstance(copula, Gaussian):
        a, b, c = (getattr(x, "_common_correlation") for x in (first, second, whole))  # noqa: B009
        gap = a * b - c
    else:
        gap = first.markov_product(second).cdf("3/10", "3/5") - whole.cdf("3/10", "3/5")
    if abs(evaluate(gap, 3, floor=-40)) > 1e-9:
        raise ModelError("these copulas are not those of a Markov process: their product differs")
