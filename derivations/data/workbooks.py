"""The cells of an xlsx workbook, as text."""

import io
import zipfile
from typing import Any

from markopula.codegen.errors import LimitError, MarkopulaError, ModelError

from ..symbolic.parsing import shown
from .cells import NO_VALUE, is_numeric
from .text import MIB

Sheet = list[list[str]]


def read_sheet(data: bytes, limit: int, sheet: str | None, left_out: list[str]) -> Sheet:
    """The sheet of that name, or else the only one with numbers."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            size = sum(entry.file_size for entry in archive.infolist())
        if size > 4 * limit:
            raise LimitError(
                f"this workbook unpacks to more than {4 * limit // MIB} MiB; save the table alone"
            )
        sheets = _sheets(data)
    except MarkopulaError:
        raise
    except Exception as error:
        raise ModelError(f"not a readable xlsx workbook: {shown(str(error))}") from None
    filled = [name for name, rows in sheets.items() if any(map(is_numeric, rows))]
    if sheet not in sheets and (sheet is not None or len(filled) > 1):
        raise ModelError(
            f"choose a table with sheet=; the sheets are {', '.join(map(shown, sheets))}"
        )
    if sheet is None:
        others = (x for x, rows in sheets.items() if x not in filled and any(map(any, rows)))
        left_out += [f"the sheet {shown(name)}" for name in others]
    return sheets[sheet or filled[0]] if sheet or filled else []


def _sheets(data: bytes) -> dict[str, Sheet]:
    """A formula with no stored value reads as an empty cell, until the formulas are read too."""
    values = _cells(data, data_only=True)
    rows = (row for sheet in values.values() for row in sheet)
    has_gaps = any(map(_is_unset, (cell for row in rows for cell in row)))
    formulas = _cells(data, data_only=False) if has_gaps else values
    return {
        name: [list(map(_spelled, *pair)) for pair in zip(sheet, formulas[name], strict=True)]
        for name, sheet in values.items()
    }


def _cells(data: bytes, data_only: bool) -> dict[str, list[Any]]:
    import openpyxl

    pages = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=data_only).worksheets
    for page in pages:
        page.reset_dimensions()
    return {page.title: list(page.iter_rows()) for page in pages}


def _is_unset(cell: Any) -> bool:
    """A cell that is not in the file has no row. A formula that gave empty text has a type."""
    return cell.value is None and cell.data_type == "n" and hasattr(cell, "row")


def _spelled(cell: Any, formula: Any) -> str:
    if cell.value is None:
        return NO_VALUE if _is_unset(cell) and formula.data_type == "f" else ""
    return f"{cell.value:.15g}" if isinstance(cell.value, float) else str(cell.value)
