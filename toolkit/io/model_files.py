"""Model files: TOML with the tables of `contagion`, or a matrix in a table."""

import os
import re
import tomllib
from collections.abc import Sequence
from decimal import Decimal, InvalidOperation
from pathlib import Path

from markopula.codegen.arrays import Array
from markopula.codegen.errors import LimitError, ModelError
from markopula.derivations.data.frames import Frame, as_table
from markopula.derivations.data.tables import read_table, tidied
from markopula.derivations.data.text import MIB, read_text, reading
from markopula.derivations.models.markov.chain import Chain
from markopula.derivations.models.markov.contagion import contagion
from markopula.derivations.symbolic.parsing import Rate, shown

LARGEST_FILE = MIB
MOST_DOTS = 200
MOST_LINES = 5000
_DOTTED = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+)++""")
_TABLE_FILES = (".csv", ".tsv", ".tab", ".txt", ".xlsx", ".xlsm", ".xls")
_TABLES = ("base", "jumps", "shocks")


def load(
    path: str | os.PathLike[str] | Frame | Array,
    *,
    states: Sequence[str] | None = None,
    default: str | None = None,
    horizon: Rate | None = None,
    block: int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Chain:
    """Read a chain from a TOML model file, or from a generator or transition matrix in a table.

    The options settle what a table leaves open, and an error names the one that is needed.

    Parameters
    ----------
    path : str, path, DataFrame or array
        A file of TOML, CSV, TSV or xlsx, or the matrix itself.
    states : sequence of str, optional
        The names of the columns.
    default : str, optional
        Which state is default.
    horizon : number, optional
        The period of a transition matrix. The default is 1.
    block : int, optional
        Which of several stacked matrices, from 1.
    decimal : {".", ","}, optional
        The decimal mark, if the numbers leave it open.
    encoding : str, optional
        Such as "cp1250".
    sheet : str, optional
        Which sheet of a workbook.

    Returns
    -------
    Chain

    Examples
    --------
    >>> load("examples/example_3_4_4.toml").copula().kendall_tau()
    23/36
    """
    from .matrix_files import matrix_chain

    with reading(path if isinstance(path, str | os.PathLike) else "the matrix") as left_out:
        if not isinstance(path, str | os.PathLike):
            table, decimal = tidied(as_table(path), left_out), decimal or "."
        elif Path(path).suffix.lower() in _TABLE_FILES:
            options = encoding, sheet, decimal
            table = read_table(Path(path), LARGEST_FILE, *options, left_out, MOST_LINES)
        elif all(option is None for option in (states, default, horizon, block, decimal, sheet)):
            return _chain(read_text(Path(path), LARGEST_FILE, encoding))
        else:
            raise ModelError("a TOML model takes no option but encoding")
        return matrix_chain(
            list(table.rows()),
            left_out,
            states=states,
            default=default,
            horizon=horizon,
            block=block,
            decimal=decimal,
        )


def _chain(text: str) -> Chain:
    # The parser's time grows with the square of a dotted key's length.
    if any(key.count(".") > MOST_DOTS for key in _DOTTED.findall(text)):
        raise LimitError("the file nests too deeply")
    try:
        # Decimal keeps every digit that was typed.
        tables = tomllib.loads(text, parse_float=Decimal)
    except tomllib.TOMLDecodeError as error:
        raise ModelError(f"not valid TOML: {error}") from None
    except (RecursionError, InvalidOperation, ValueError):
        raise LimitError("the file nests too deeply, or has a number that is too long") from None
    for name in tables:
        if name not in _TABLES:
            raise ModelError(f"unknown table {shown(name)}; the tables are {', '.join(_TABLES)}")
    if "base" not in tables:
        raise ModelError("the table [base], with each firm's rate, is missing")
    return contagion(**tables)
