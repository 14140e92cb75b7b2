"""Hold numeric functions against references, under the accuracy contract."""

from markopula.codegen.verification.audit import Audit, verifying
from markopula.codegen.verification.contract import Check, UnresolvedError, settled
from markopula.codegen.verification.report import Report, Result

__all__ = ["Audit", "Check", "Report", "Result", "UnresolvedError", "settled", "verifying"]
