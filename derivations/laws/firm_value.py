"""A firm that defaults when its value reaches 0, seen through noise (Duffie and Lando 2001)."""

from functools import cached_property

import sympy as sp

from markopula.codegen.accuracy.marks import trusted
from markopula.codegen.errors import ModelError
from markopula.codegen.graph import Node
from markopula.codegen.lowering import lower

from ..reference.laws import LawReference
from ..reference.observed import OfFirmValue
from ..symbolic.exact.integrals import unit_integral
from ..symbolic.formulas import Formula
from ..symbolic.parsing import Rate
from ..symbolic.ranges import ANY, POSITIVE
from ..symbolic.terms import Terms
from .law import TIME
from .lifetime import Lifetime

_W = sp.Dummy("w", positive=True)


class NoisyFirmValue(Lifetime):
    """The time left to a firm that is alive at t, whose value is `start + drift t + sigma W`.

    `hazard(0)` is its intensity at t.

    Parameters
    ----------
    start, sigma, t : number, str or sympy.Expr
        Positive.
    drift : number, str or sympy.Expr
    report, noise : number, str or sympy.Expr, optional
        A report of the value at t, and the standard deviation of its normal error.

    Returns
    -------
    Law

    Examples
    --------
    >>> round(float(NoisyFirmValue(0.5, 0.01, 0.2, t=1, report=0.2, noise=0.1).hazard(0)), 6)
    0.031018
    """

    _description = "law of the time left, given a noisy firm value"

    def __init__(
        self,
        start: Rate,
        drift: Rate,
        sigma: Rate,
        t: Rate,
        report: Rate | None = None,
        noise: Rate | None = None,
    ) -> None:
        own = {
            "start": (start, POSITIVE),
            "drift": (drift, ANY),
            "sigma": (sigma, POSITIVE),
            "t": (t, POSITIVE),
        }
        if report is not None and noise is not None:
            own |= {"report": (report, ANY), "noise": (noise, POSITIVE)}
        elif report is not noise:
            raise ModelError("give a report together with its noise")
        super().__init__(Terms(**own))

    @cached_property
    def _posterior(self) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
        """The p, m and k of the value's unscaled density `exp(m x - p x**2/2) (1 - exp(-k x))`."""
        start, drift, sigma, now, *report = self._terms
        own, seen = 1 / (sigma**2 * now), report[1] ** -2 if report else 0
        return own + seen, (start + drift * now) * own + seen * sum(report[:1]), 2 * start * own

    def _moment(self, order: int, bend: sp.Expr = sp.S.Zero, tilt: sp.Expr = sp.S.Zero) -> sp.Expr:
        """The unscaled mean of `x**order exp(-tilt x - bend x**2 / 2)`, for order 0 or 1."""
        precision, mean, decay = self._posterior
        own = precision + bend

        def half_line(m: sp.Expr) -> sp.Expr:
            height = sp.exp(m**2 / (2 * own) - mean**2 / (2 * precision)) / sp.sqrt(own)
            return (m / own) ** order * height * sp.erfc(-m / sp.sqrt(2 * own), evaluate=False)

        return half_line(mean - tilt) - half_line(mean - tilt - decay)

    def _density(self, t: sp.Expr) -> sp.Expr:
        _, drift, sigma, *_ = self._terms
        scale = sp.exp(-((drift / sigma) ** 2) * t / 2) / (sigma * sp.sqrt(2 * sp.pi * t**3))
        return scale * self._moment(1, 1 / (sigma**2 * t), drift / sigma**2) / self._moment(0)

    @property
    def _obstacle(self) -> str | None:
        return None if self._terms[1].is_nonpositive else "the firm's value may drift away from 0"

    @cached_property
    def _atoms(self) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
        _, drift, sigma, *_ = self._terms
        escaping = self._moment(0, tilt=2 * drift / sigma**2) / self._moment(0)
        ever = sp.Piecewise((escaping, drift > 0), (1, True))
        return sp.S.Zero, ever, sp.Piecewise((1 - escaping, drift > 0), (0, True))

    def _sf_formula(self) -> Formula:
        later = unit_integral(2 * TIME / _W**3 * self._density(TIME / _W**2), _W)
        return Formula((TIME,), self._atoms[2] + later)

    def _point_formula(self, name: str) -> Formula:
        if name == "cdf":
            # In this variable the integrand keeps its width, however long the time.
            start, _, sigma, *_ = self._terms
            unit = start / sigma
            root = unit * _W * sp.sqrt(TIME) / (unit + (1 - _W) * sp.sqrt(TIME))
            slope = root**3 * (unit + sp.sqrt(TIME)) / (unit * _W**2 * sp.sqrt(TIME))
            return Formula((TIME,), unit_integral(2 * slope * self._density(root**2), _W))
        return (
            Formula((TIME,), self._density(TIME)) if name == "pdf" else super()._point_formula(name)
        )

    def _start_formula(self, name: str) -> sp.Expr:
        (precision, mean, decay), sigma = self._posterior, self._terms[2]
        slope = decay * sp.exp(-(mean**2) / (2 * precision)) * sp.sqrt(2 / sp.pi) / self._moment(0)
        return {"cdf": sp.S.Zero, "sf": sp.S.One}.get(name, Formula((), sigma**2 / 2 * slope)())

    def _horizon(self) -> Node:
        """The time by which the drift takes the highest likely value 40 deviations from 0."""
        (precision, mean, _), (_, drift, sigma, *_) = self._posterior, self._terms
        highest = abs(mean) / precision + 40 / sp.sqrt(precision)
        speed = sp.Max(abs(drift), sigma / 10**70)
        return trusted(lower(2 * highest / speed + (80 * sigma / speed) ** 2))

    @property
    def _tail_powers(self) -> tuple[sp.Expr, sp.Expr]:
        return sp.oo, sp.Piecewise((sp.oo, self._terms[1] < 0), (0, True))

    def _mean_formula(self) -> sp.Expr:
        """The mean time to default, by Wald's identity."""
        return -self._moment(1) / self._moment(0) / self._terms[1]

    def _reference(self) -> LawReference:
        return OfFirmValue(self._terms)
