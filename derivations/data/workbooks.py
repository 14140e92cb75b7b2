"""The cells of an xlsx workbook."""

import io
import re
import zipfile
from collections.abc import Sequence
from typing import Any

from markopula.codegen.errors import LimitError, MarkopulaError, ModelError

from ..symbolic.parsing import shown
from .cells import NO_VALUE, has_number, is_numeric, spelled
from .text import MIB

Sheet = list[list[str]]
_RECALCULATE = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)""")


def read_sheet(
    data: bytes, limit: int, sheet: str | None, left_out: list[str], names: Sequence[str]
) -> Sheet:
    """The sheet of that name, or else the only one with any of the headers `names`, or numbers."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > 4 * limit:
                raise LimitError(
                    f"this workbook unpacks to more than {4 * limit // MIB} MiB; "
                    "save the table alone"
                )
            # openpyxl reports this flag as set where it is absent.
            books = (archive.read(x) for x in archive.namelist() if x.endswith("workbook.xml"))
            is_stale = any(map(_RECALCULATE.search, books))
        sheets = _sheets(data, is_stale)
    except MarkopulaError:
        raise
    except Exception as error:
        raise ModelError(f"not a readable xlsx workbook: {shown(str(error))}") from None
    for test in ({*names}.intersection, is_numeric, has_number):
        if filled := [name for name, rows in sheets.items() if any(map(test, rows))]:
            break
    if sheet not in sheets and (sheet is not None or len(filled) > 1):
        raise ModelError(
            f"choose a table with sheet=; the sheets are {', '.join(map(shown, sheets))}"
        )
    if sheet is None:
        others = (x for x, rows in sheets.items() if x not in filled and any(map(any, rows)))
        left_out += [f"the sheet {shown(name)}" for name in others]
    return sheets[sheet or filled[0]] if sheet or filled else []


def _sheets(data: bytes, is_stale: bool) -> dict[str, Sheet]:
    """Each sheet's cells as text. An uncomputed formula, empty or a stale 0, is `NO_VALUE`."""

    def is_doubtful(cell: Any) -> bool:
        # A cell that is not in the file has no row. A formula that gave empty text has a type.
        is_unset = cell.value is None and cell.data_type == "n" and hasattr(cell, "row")
        return is_unset or (is_stale and cell.value == 0)

    def text(cell: Any, formula: Any) -> str:
        if formula.data_type == "f" and is_doubtful(cell):
            return NO_VALUE
        return "" if cell.value is None else spelled(cell.value)

    values = _cells(data, data_only=True)
    cells = (cell for sheet in values.values() for row in sheet for cell in row)
    formulas = _cells(data, data_only=False) if any(map(is_doubtful, cells)) else values
    return {
        name: [list(map(text, *pair)) for pair in zip(sheet, formulas[name], strict=True)]
        for name, sheet in values.items()
    }


def _cells(data: bytes, data_only: bool) -> dict[str, list[Any]]:
    import openpyxl

    pages = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=data_only).worksheets
    for page in pages:
        page.reset_dimensions()
    return {page.title: list(page.iter_rows()) for page in pages}
