"""The verification of all that `markopula derive` writes and prints."""

from markopula.codegen.compiled import Compiled
from markopula.codegen.verification import Report
from markopula.derivations.models.markov.printed import Printed
from markopula.derivations.parametric import Parametric

_PRINTED = ("cdf", "pdf", "ppf", "kendall_tau", "spearman_rho", "lower_tail", "upper_tail")


def formula_report(printed: Printed, with_states: bool) -> Report:
    """Of the formulas in the summary and the LaTeX."""
    report = printed.subject._verify_formulas(thorough=False, only=_PRINTED)
    return report.joined(printed.report(with_states), "")


def module_report(subject: Parametric, fast: Compiled) -> Report:
    """Of the module alone. The compiled object has further measures, which are not written."""
    return subject._verify_functions(fast._module, thorough=False, compiled=fast)
