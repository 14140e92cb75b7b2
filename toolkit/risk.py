"""Figures of risk: of sums of losses, over all copulas, and in stress tests."""

from markopula.derivations.joint.quasi import copula_bounds, is_quasi_copula
from markopula.derivations.risk.makarov import probability_bounds, value_at_risk_bounds
from markopula.derivations.risk.regression import quantile_regression
from markopula.derivations.risk.stress import failure_curve, maxima, return_time
from markopula.derivations.risk.sums import expected_shortfall, value_at_risk

__all__ = [
    "copula_bounds",
    "expected_shortfall",
    "failure_curve",
    "is_quasi_copula",
    "maxima",
    "probability_bounds",
    "quantile_regression",
    "return_time",
    "value_at_risk",
    "value_at_risk_bounds",
]
