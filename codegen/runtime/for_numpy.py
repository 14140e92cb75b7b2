"""What only the NumPy backend needs."""

from .arguments import _Array


def _inside(x: _Array, low: float, high: float) -> bool:
    return bool(x.min() > low and x.max() < high)
