"""The verification of all that `markopula derive` writes and prints."""

from contextlib import suppress

from markopula.codegen.compiled import Compiled
from markopula.codegen.errors import LimitError
from markopula.codegen.verification import Report
from markopula.derivations.models.markov.chain import Chain
from markopula.derivations.models.markov.derivation import state_report
from markopula.derivations.parametric import Parametric

_PRINTED = ("cdf", "pdf", "ppf", "kendall_tau", "spearman_rho")


def formula_report(model: Chain, subject: Parametric, document: bool) -> Report:
    """Of the formulas in the summary and the LaTeX."""
    report = subject.verify_formulas(thorough=False, only=_PRINTED)
    # A document leaves out what is past a limit.
    with suppress(LimitError):
        return report.joined(state_report(model.process), "") if document else report
    return report


def module_report(subject: Parametric, fast: Compiled) -> Report:
    """Of the module alone. The compiled object has further measures, which are not written."""
    return subject.verify_functions(fast.module, thorough=False, compiled=fast)
