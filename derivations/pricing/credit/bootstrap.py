"""A hazard curve from CDS quotes."""

from collections.abc import Mapping
from typing import Any

from scipy.optimize import brentq

from markopula.codegen.errors import ModelError

from ...laws.hazard_curve import HazardCurve
from ...symbolic.parsing import Rate, positive_numbers
from .swaps import Cds


def bootstrap(
    quotes: Mapping[Rate, Rate],
    *,
    rate: Rate,
    recovery: Rate,
    frequency: int | None = 4,
    accrual: bool = True,
) -> HazardCurve:
    """The piecewise-constant hazard rate that gives each maturity its quoted CDS spread.

    Parameters
    ----------
    quotes : dict
        The spread, as a fraction a year, by maturity.
    rate : number, str or sympy.Expr
        The interest rate, continuously compounded.
    recovery : number, str or sympy.Expr
        The share of the notional that a default leaves.
    frequency : int or None
        Premiums a year, counted back from maturity. With None, the premium is continuous.
    accrual : bool
        Whether a default pays the premium that it has run up.

    Returns
    -------
    HazardCurve

    Examples
    --------
    >>> bootstrap({1: 0.01, 5: 0.02}, rate=0.03, recovery=0.4).hazards.round(4)
    array([0.0166, 0.0381])
    """
    if not isinstance(quotes, Mapping):
        raise ModelError("give the quotes as a dictionary from maturity to spread")
    times, spreads = (
        positive_numbers(quotes.keys(), "maturities"),
        positive_numbers(quotes.values(), "spreads", zero=True),
    )
    dates, hazards = sorted(map(float, times)), list[float]()
    terms: dict[str, Any] = {
        "rate": rate,
        "recovery": recovery,
        "frequency": frequency,
        "accrual": accrual,
    }
    for maturity, spread in sorted(zip(times, spreads, strict=True)):

        def value(hazard: float, maturity: float = maturity, spread: float = spread) -> float:
            curve = HazardCurve(dates[: len(hazards) + 1], [*hazards, hazard])
            return float(Cds(curve, maturity=maturity, **terms).value(spread))

        if value(0) > 1e-14:
            raise ModelError(f"the quote for maturity {maturity:g} implies a negative hazard")
        if value(20) < 0:
            raise ModelError(
                f"no hazard reaches the quote for maturity {maturity:g}; "
                "spreads are fractions a year"
            )
        hazards.append(brentq(value, 0, 20, xtol=1e-15) if value(0) < 0 else 0.0)
    return HazardCurve(dates, hazards)
