"""European options on two assets, and the laws of those assets' prices."""

from markopula.derivations.pricing.options.margins import black_scholes, from_calls
from markopula.derivations.pricing.options.payoffs import (
    basket,
    best_of,
    double_digital,
    maximum,
    minimum,
    spread,
)

__all__ = [
    "basket",
    "best_of",
    "black_scholes",
    "double_digital",
    "from_calls",
    "maximum",
    "minimum",
    "spread",
]
