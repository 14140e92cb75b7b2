"""What each command of the command line does."""

import os
import sys
from argparse import Namespace
from functools import partial
from importlib.util import cache_from_source
from pathlib import Path
from typing import Any

import sympy as sp

from markopula.codegen.compiled import Compiled
from markopula.codegen.errors import ArgumentError
from markopula.codegen.files import write_atomically
from markopula.codegen.verification import Report
from markopula.derivations.copulas.measures import MEASURES
from markopula.derivations.models.markov.chain import Chain
from markopula.derivations.models.markov.derivation import chosen_parts, derivation
from markopula.derivations.models.markov.printed import Printed
from markopula.derivations.parametric import Parametric
from markopula.derivations.symbolic import checking

from . import catalogue
from .io.model_files import load
from .summary import summary

_READING = ("states", "default", "horizon", "block", "decimal", "encoding", "sheet")
_MARGINAL = {"cdf": "t", "sf": "t", "pdf": "t", "hazard": "t", "ppf": "u", "isf": "u", "mean": ""}
_OF_COPULA = dict.fromkeys(("cdf", "pdf", "hfunc1", "hfunc2"), "uv") | dict.fromkeys(MEASURES, "")


def _model(arguments: Namespace) -> Chain:
    model = load(arguments.model, **{name: getattr(arguments, name) for name in _READING})
    return model if arguments.start is None else model.starting_from(arguments.start)


def _show(text: str) -> None:
    """Print the text, and carry on if the reader has closed the pipe, as `head` does."""
    try:
        print(text, flush=True)
    except BrokenPipeError:
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), sys.stdout.fileno())


def _failed(report: Report) -> bool:
    if not report.passed:
        print("markopula: verification failed, so nothing was written", file=sys.stderr)
    return not report.passed


def derive(arguments: Namespace) -> int:
    model, stem, symbols = _model(arguments), arguments.model.stem, arguments.symbols
    subject = model._subject(arguments.firms)
    if arguments.out.exists() and not arguments.out.is_dir():
        raise ArgumentError(f"--out must be a folder, and {arguments.out} is a file")
    if symbols:
        symbols = (
            "thesis" if symbols == ["thesis"] else dict(x.partition("=")[::2] for x in symbols)
        )
    printed = Printed(model._process, subject)
    parts = chosen_parts(printed, arguments.parts, arguments.document)
    typeset = partial(
        derivation, model, subject, symbols=symbols, label=stem, parts=arguments.parts
    )
    fast = subject.compile(
        arguments.backend, stem, only=arguments.only, gradients=arguments.gradients
    )
    with fast._compiling_ahead():
        texts = {f"{stem}.tex": typeset()}
        for line in summary(model.states, printed):
            _show(line)
        formulas = formula_report(printed, "transition" in parts)
        report = module_report(subject, fast).joined(formulas, "formula ")
    _show(f"\nVerification against mpmath, {fast.backend} backend\n{report}\n")
    if _failed(report):
        return 1

    texts = fast.files | texts | {f"{stem}.verification.json": report.to_json()}
    if arguments.document:
        texts[f"{stem}.document.tex"] = typeset(document=True, report=report)
    files = {arguments.out / name: text for name, text in texts.items()}
    write_atomically(files)
    # Python trusts bytecode whose source has the same size and the same second of change.
    Path(cache_from_source(str(arguments.out / f"{stem}.py"))).unlink(missing_ok=True)
    _show("\n  ".join(["Wrote", *map(str, files)]))
    return 0


def check(arguments: Namespace) -> int:
    derived = arguments.derived
    if arguments.model is not None:
        derived = _quantity(_model(arguments), derived, arguments.firms)
    verdict = checking.check(derived, arguments.claimed, where=arguments.where)
    _show(str(verdict))
    return int(not verdict)


def _quantity(model: Chain, quantity: str, firms: list[str]) -> sp.Expr:
    firm, _, name = quantity.rpartition(".")
    name = {"tau": "kendall_tau", "rho": "spearman_rho"}.get(name, name)
    method: Any
    if firm and name in _MARGINAL:
        method, variables = getattr(model.marginal(firm), name), _MARGINAL[name]
    elif quantity == "joint":
        method, variables = model.cdf, "tsz"[: len(model.firms)]
    elif not firm and name in _OF_COPULA and len(firms or model.firms) == 2:
        method, variables = getattr(model.copula(*firms), name), _OF_COPULA[name]
    else:
        raise ArgumentError(
            f"the quantity must be joint, FIRM.({'|'.join(_MARGINAL)}), "
            f"or for two --firms one of {', '.join(_OF_COPULA)}"
        )
    if clash := set(variables) & model.parameters.keys():
        raise ArgumentError(
            f"{min(clash)} is both a variable and a parameter; rename the parameter"
        )
    return method(*(sp.Symbol(variable, positive=True) for variable in variables))


def regenerate(arguments: Namespace) -> int:
    folder = arguments.out or catalogue.FOLDER
    derived = catalogue.Derived(folder)
    texts = derived.outdated()
    if arguments.check:
        wrong = [*texts, *derived.strays()]
        for path in wrong:
            _show(f"{path} differs from a fresh derivation")
        return int(bool(wrong))
    for report in derived.reports():
        if _failed(report):
            _show(str(report))
            return 1
    write_atomically(texts)
    _show(f"Wrote {len(texts)} files in {folder}")
    return 0


_PRINTED = ("cdf", "pdf", "ppf", "kendall_tau", "spearman_rho", "lower_tail", "upper_tail")


def formula_report(printed: Printed, with_states: bool) -> Report:
    """The report on the formulas that the summary and the LaTeX show."""
    report = printed.subject._verify_formulas(thorough=False, only=_PRINTED)
    return report.joined(printed.report(with_states), "")


def module_report(subject: Parametric, fast: Compiled) -> Report:
    """The report on the written module alone, without the compiled object's further measures."""
    return subject._verify_functions(fast._module, thorough=False, compiled=fast)
