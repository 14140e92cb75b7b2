"""Hold numeric functions against references, under the accuracy contract."""

from .audit import Audit, verifying
from .contract import Check, UnresolvedError, settled
from .report import Report, Result

__all__ = ["Audit", "Check", "Report", "Result", "UnresolvedError", "settled", "verifying"]
