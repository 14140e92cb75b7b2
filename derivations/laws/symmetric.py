"""The normal and Student laws as SymPy expressions."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import sympy as sp
from flint import arb, ctx

from markopula.codegen.accuracy.marks import either, within
from markopula.codegen.functions.student import cdf_slope, polished_quantile
from markopula.codegen.graph import Node, minimum
from markopula.codegen.lowering import Lowering
from markopula.codegen.numerics import student
from markopula.codegen.numerics.special import Probability

from ..symbolic.balls.evaluation import Balls, Enclosed
from ..symbolic.balls.searching import crossing
from ..symbolic.let import Deferred, power

# Student's series are summed in doubles, whatever the working precision.
_SERIES_ERROR = 1.5e-15


@dataclass(frozen=True)
class Normal:
    def cdf(self, x: sp.Expr) -> sp.Expr:
        return sp.erfc(-x / sp.sqrt(2), evaluate=x.is_number) / 2

    def pdf(self, x: sp.Expr) -> sp.Expr:
        return self.radial_density(x**2, 1)

    def ppf(self, u: sp.Expr) -> sp.Expr:
        return sp.sqrt(2) * sp.erfinv(2 * u - 1)

    def radial_density(self, square: sp.Expr, dimension: int) -> sp.Expr:
        """The joint density of uncorrelated coordinates, at this squared radius."""
        return sp.exp(-square / 2) / (2 * sp.pi) ** sp.Rational(dimension, 2)

    def radial_sf(self, square: sp.Expr) -> sp.Expr:
        return sp.exp(-square / 2)

    def given(self, x: sp.Expr) -> tuple[Normal, sp.Expr]:
        """The law and the scale of an uncorrelated coordinate, given that this one is x."""
        return self, sp.S.One


@dataclass(frozen=True)
class Student:
    nu: sp.Expr

    def cdf(self, x: sp.Expr) -> sp.Expr:
        return StudentCdf(x, self.nu)

    def pdf(self, x: sp.Expr) -> sp.Expr:
        return self.radial_density(x**2, 1)

    def ppf(self, u: sp.Expr) -> sp.Expr:
        return StudentQuantile(u, self.nu)

    def radial_density(self, square: sp.Expr, dimension: int) -> sp.Expr:
        half, nu = sp.Rational(dimension, 2), self.nu
        # For a large nu, each gamma function alone is a number of astronomical length.
        own = _NU if nu.is_number and nu > 100 else nu
        above, below = (sp.gamma(x, evaluate=x.is_number) for x in (own / 2 + half, own / 2))
        ratio = above / below if own == nu else Deferred(sp.Lambda(own, above / below), nu)
        return ratio / (sp.pi * nu) ** half * power(1 + square / nu, -nu / 2 - half)

    def radial_sf(self, square: sp.Expr) -> sp.Expr:
        return power(1 + square / self.nu, -self.nu / 2)

    def given(self, x: sp.Expr) -> tuple[Student, sp.Expr]:
        return Student(self.nu + 1), sp.sqrt((self.nu + x**2) / (self.nu + 1))


class _OfStudent(Enclosed):
    """A function of one argument and the degrees of freedom."""

    legend = "Here $T_n$ is the cdf of Student's law with $n$ degrees of freedom."

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        argument, nu = self.args
        in_nu = self._slope_in_nu() * nu.diff(symbol) if nu.has(symbol) else 0
        return self._slope() * argument.diff(symbol) + in_nu


class StudentCdf(_OfStudent):
    def __new__(cls, x: sp.Expr, nu: sp.Expr) -> sp.Expr:
        return sp.S.Half if x == 0 else sp.Expr.__new__(cls, x, nu)

    def _slope(self) -> sp.Expr:
        return Student(self.args[1]).pdf(self.args[0])

    def _slope_in_nu(self) -> sp.Expr:
        return StudentCdfSlope(*self.args)

    def _latex(self, printer: Any) -> str:
        x, nu = map(printer._print, self.args)
        return rf"T_{{{nu}}}\!\left({x}\right)"

    def lowered(self, lowering: Lowering) -> Node:
        x, nu = map(lowering.value, self.args)
        value = student.Student(nu).cdf(x).p
        return within(value, _SERIES_ERROR * value)

    def enclosure(self, balls: Balls) -> Any:
        x, nu = map(balls, self.args)
        if 0 in x:
            return arb(0.5, x.abs_upper())
        if x * x < nu.min(16):
            # The series about 0 is the shorter one here, and its difference loses under 16 bits.
            with ctx.workprec(ctx.prec + 16):
                central = (x * x / (nu + x * x)).beta_lower(0.5, nu / 2, regularized=True)
                return (1 + x.sgn() * central) / 2
        if nu > 16 * ctx.prec:
            tail = _nearly_normal_tail(abs(x), nu)
        else:
            tail = (nu / (nu + x * x)).beta_lower(nu / 2, 0.5, regularized=True) / 2
        return tail if x < 0 else 1 - tail


def _nearly_normal_tail(size: Any, degrees: Any) -> Any:
    """Student's survival function at a large nu, where FLINT's own is slow and loses its digits.

    The series about 0 serves near the centre. Farther out, the asymptotic series alternates, and
    its first omitted term bounds its error.
    """
    bits, x, nu = ctx.prec, size.mid(), degrees.mid()
    inherited = (x + 1) * size.rad() + (x * x + 1).min(nu * x) * degrees.rad() / nu
    with ctx.workprec(3 * bits + 2 * int(float(nu.log()))):
        peak = (((nu + 1) / 2).lgamma() - (nu / 2).lgamma()).exp() / (arb.pi() * nu).sqrt()
        density = peak * (-(nu + 1) / 2 * (x * x / nu).log1p()).exp()
        is_central, total, term, k = x * x < 2 * bits, arb(0), arb(1), 0
        while abs(term) > arb(2) ** -(3 * bits if is_central else bits):
            total, k = total + term, k + 1
            if is_central:
                term *= (nu + 2 * k - 1) / (2 * k + 1) * x * x / (nu + x * x)
            else:
                term *= (1 - 2 * k) * nu / (nu + 2 * k) / (x * x)
        total += arb(0, 2 * term.abs_upper())
        tail = 0.5 - x * density * total if is_central else density * (1 / x + x / nu) * total
    return tail * arb(0, inherited.abs_upper()).exp()


class StudentQuantile(_OfStudent):
    def __new__(cls, u: sp.Expr, nu: sp.Expr) -> sp.Expr:
        if (1 - u).is_Symbol:
            return -cls(1 - u, nu)
        return sp.S.Zero if u == sp.S.Half else sp.Expr.__new__(cls, u, nu)

    def _slope(self) -> sp.Expr:
        return 1 / Student(self.args[1]).pdf(self)

    def _slope_in_nu(self) -> sp.Expr:
        return -StudentCdfSlope(self, self.args[1]) * self._slope()

    def _latex(self, printer: Any) -> str:
        u, nu = map(printer._print, self.args)
        return rf"T_{{{nu}}}^{{-1}}\!\left({u}\right)"

    def lowered(self, lowering: Lowering) -> Node:
        u, nu = self.args
        level = Probability(lowering.value(u), -lowering.less_one(u))
        value = student.Student(lowering.value(nu)).quantile(level)
        rough = within(value, _SERIES_ERROR * value * (1 + 1 / lowering.value(nu)))
        if not lowering.any_sign:
            return rough
        # A user's formula, such as a score, may cancel more digits than a double has.
        return either(rough, polished_quantile(value, minimum(*level), lowering.value(nu)))

    def enclosure(self, balls: Balls) -> Any:
        from scipy.special import stdtrit

        level, nu = map(balls, self.args)
        if 0 in (centred := 2 * level - 1):
            return arb(0, 10 * centred.abs_upper())
        if not (tail := level.min(1 - level)) > 0:
            return arb("nan")

        def excess(size: Any) -> Any:
            return (tail / Balls({_X: -size, _NU: nu}, balls.goal)(_CDF)).log()

        rough = arb(-float(stdtrit(float(nu), float(tail))))
        starts = [(rough * x).mid() for x in (1 - 1e-13, 1 + 1e-13)]
        return centred.sgn() * crossing(excess, arb(0), arb("inf"), ctx.prec - 12, starts)


class StudentCdfSlope(Enclosed):
    """`StudentCdfSlope(x, nu)` is the derivative of Student's cdf in its degrees of freedom."""

    legend = _OfStudent.legend

    def _latex(self, printer: Any) -> str:
        x, nu = map(printer._print, self.args)
        return rf"\left.\partial_n T_n\!\left({x}\right)\right|_{{n = {nu}}}"

    def lowered(self, lowering: Lowering) -> Node:
        return cdf_slope(*map(lowering.value, self.args))

    def enclosure(self, balls: Balls) -> Any:
        """A central difference of the smaller tail, with twice the digits."""
        (x, nu), bits = map(balls, self.args), ctx.prec
        if 0 in x:
            return arb(0, (x / nu).abs_upper())
        with ctx.workprec(2 * bits + 40):
            step = (nu * arb(2) ** -(bits // 2 + 16)).mid()
            ends = ({_X: -abs(x.mid()), _NU: (nu.mid() + h).mid()} for h in (-step, step))
            low, high = (Balls(end, 2 * balls.goal)(_CDF) for end in ends)
            slope = x.sgn() * (low - high) / (2 * step)
        blur = x.rad() / abs(x) + nu.rad() / nu + arb(2) ** -bits
        return slope * arb(1, (4 * blur * (1 + (nu + 1) * (x * x / nu).log1p())).abs_upper())


_NU, _X = sp.Dummy("nu", positive=True), sp.Dummy("x", real=True)
_CDF = StudentCdf(_X, _NU)
