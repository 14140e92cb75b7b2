"""The command line. It exits with 0 on success, 1 on a failed check, and 2 on bad input."""

import argparse
import atexit
import gc
import io
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

import markopula
from markopula.codegen.errors import MarkopulaError, MarkopulaWarning


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    # An exact rho can have more digits than Python prints by default.
    most_digits = sys.get_int_max_str_digits()
    sys.set_int_max_str_digits(0)
    # SymPy and numba make many long-lived objects, which the collector would scan again and again,
    # and for the last time on exit.
    thresholds = gc.get_threshold()
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", MarkopulaWarning)
            warnings.showwarning = lambda message, *_: _say(f"warning: {message}")
            return int(getattr(import_module("markopula.commands"), arguments.command)(arguments))
    except MarkopulaError as error:
        _say(str(error))
    except OSError as error:
        _say(f"cannot write {error.filename or 'the output'}: {error.strerror}")
    finally:
        sys.set_int_max_str_digits(most_digits)
        gc.set_threshold(*thresholds)
    return 2


def _say(message: str) -> None:
    print(f"markopula: {' '.join(message.splitlines())}", file=sys.stderr)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="markopula", description=markopula.__doc__)
    parser.add_argument("--version", action="version", version=f"markopula {version('markopula')}")
    commands = parser.add_subparsers(required=True, dest="command", metavar="COMMAND")

    derive = commands.add_parser(
        "derive", help="write a model's code, LaTeX and verification report"
    )
    derive.add_argument("model", type=Path, help="a TOML model, or a matrix as CSV, TSV or xlsx")
    derive.add_argument("--out", type=Path, default=Path(), metavar="DIR", help="default: here")
    derive.add_argument("--backend", default="numba", help="numba (default), numpy or c")
    derive.add_argument(
        "--document", action="store_true", help="also write a complete LaTeX document"
    )
    derive.add_argument("--symbols", nargs="+", metavar="NAME=LATEX", help='or just "thesis"')
    derive.add_argument("--parts", nargs="+", metavar="PART", help="of the LaTeX; default: all")
    derive.add_argument("--only", nargs="+", metavar="NAME", help="functions to keep; default: all")
    derive.add_argument("--gradients", action="store_true", help="add those in the free parameters")

    check = commands.add_parser("check", help="compare a claimed formula with the derived one")
    check.add_argument("model", type=Path, nargs="?", help="leave out to compare two formulas")
    check.add_argument(
        "derived", help="a quantity such as tau, cdf, joint or A.ppf, or else a formula"
    )
    check.add_argument("claimed", help="a formula in u and v, or t and s, and the parameters")
    check.add_argument("--where", metavar="CONDITION", help='such as "t < s"')

    for command in (derive, check):
        command.add_argument("--firms", nargs="+", default=(), metavar="FIRM", help="default: all")
        command.add_argument("--start", metavar="STATE", help="the initial state, such as BBB")
        reading = command.add_argument_group("reading the file")
        reading.add_argument("--states", nargs="+", metavar="LABEL", help="names for the columns")
        reading.add_argument("--default", metavar="STATE", help="the state of default")
        reading.add_argument("--horizon", help="the period of a transition matrix; default: 1")
        reading.add_argument("--block", type=int, help="which of several stacked matrices, from 1")
        reading.add_argument("--decimal", help="the decimal mark")
        reading.add_argument("--encoding", help="such as cp1250")
        reading.add_argument("--sheet", help="of a workbook")

    regenerate = commands.add_parser("regenerate", help="rewrite markopula.generated")
    regenerate.add_argument("--check", action="store_true", help="only fail on any difference")
    regenerate.add_argument("--out", type=Path, metavar="DIR", help="default: the package's folder")
    return parser
