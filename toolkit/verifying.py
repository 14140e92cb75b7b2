"""The verification of all that `markopula derive` writes and prints."""

from contextlib import suppress

from markopula.codegen.compiled import Compiled
from markopula.codegen.errors import LimitError
from markopula.codegen.verification import Report
from markopula.derivations.chain import Chain
from markopula.derivations.chain_copula import ChainCopula
from markopula.derivations.latex.document import state_probabilities
from markopula.derivations.marginal import Marginal
from markopula.derivations.verification import formulas
from markopula.derivations.view import View

_PRINTED = ("cdf", "pdf", "ppf", "kendall_tau", "spearman_rho")


def formula_report(model: Chain, subject: ChainCopula | Marginal, document: bool) -> Report:
    """Of the formulas in the summary and the LaTeX."""
    if isinstance(subject, Marginal):
        report = formulas.margin_formulas(subject, _PRINTED)
    else:
        report = formulas.copula_formulas(subject, _PRINTED)
    # A document leaves out what is past a limit.
    with suppress(LimitError):
        if document:
            states = formulas.state_formulas(
                state_probabilities(model), View(model._process, (), ())
            )
            report = report.joined(states, "")
    return report


def module_report(subject: ChainCopula | Marginal, fast: Compiled) -> Report:
    """Of the module alone. The compiled object has further measures, which are not written."""
    return subject._verify(fast._module, False, compiled=fast)
