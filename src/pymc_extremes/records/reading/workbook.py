"""One sheet of an Excel workbook as a grid of text cells."""

import datetime
import io
import re
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any

import pandas as pd

from pymc_extremes.limits import MOST_SPARSE_CELLS
from pymc_extremes.messages import DataWarning, unknown, warn
from pymc_extremes.records.reading.cells import Grid, is_datum
from pymc_extremes.records.reading.sources import ZIP, check_size
from pymc_extremes.records.wording import counted, listed

type _Sheet = dict[int, Sequence[Any]]  # the rows that hold anything, by their numbers

_XLS = b"\xd0\xcf\x11\xe0"
_SAMPLE = 2000  # rows that show whether a sheet holds numbers
# A formula that gives empty text has the type "str", and one never calculated has no value.
_UNCALCULATED = re.compile(
    rb'<c r="(\w+)"(?![^<>]*t="str")[^<>]*><f[^<>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>'
)


class _TooSparseError(ValueError):
    """Our own refusal, among the errors of the Excel libraries."""


def _too_sparse(sheet: str, rows: int, columns: int) -> str:
    return (
        f"Sheet {sheet!r} reaches row {rows:,} and column {columns:,}, and is nearly empty. "
        f"The limit for such a sheet is {MOST_SPARSE_CELLS:,} cells. Delete the stray cells "
        "far from the table (Ctrl+End goes to the last), or copy the table to a new workbook."
    )


def is_workbook(content: bytes) -> bool:
    """Whether unpacked bytes are a workbook's, whatever the file is called."""
    return content.startswith((ZIP, _XLS))


def _xlsx(content: bytes) -> Iterator[tuple[str, Iterable[Sequence[Any]]]]:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(content), True, data_only=True, keep_links=False)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # or else each row is padded to the widest
        yield sheet.title, sheet.iter_rows(values_only=True)


def _xls(content: bytes) -> Iterator[tuple[str, Iterable[Sequence[Any]]]]:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, ragged_rows=True, logfile=io.StringIO())

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return moment.time() if cell.value < 1 else moment
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    for sheet in book.sheets():
        yield sheet.name, (list(map(value, row)) for row in sheet.get_rows())


def _filled_rows(name: str, rows: Iterable[Sequence[Any]], size: int) -> _Sheet:
    sheet, seen = {}, 0
    for number, row in enumerate(rows, start=1):
        # A cell that the file holds takes bytes, so only the blanks between them can run away.
        if (seen := seen + (len(row) or 1)) > MOST_SPARSE_CELLS + size:
            raise _TooSparseError(_too_sparse(name, number, len(row)))
        if row and (used := [n for n, value in enumerate(row) if value not in (None, "")]):
            sheet[number] = row[: used[-1] + 1]
    return sheet


def _sheets(content: bytes, max_mb: float) -> dict[str, _Sheet]:
    size, zipped = len(content), content.startswith(ZIP)
    if zipped:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            size = sum(member.file_size for member in archive.infolist())
    check_size(size, max_mb)
    try:
        sheets = (_xlsx if zipped else _xls)(content)
        return {name: _filled_rows(name, rows, size) for name, rows in sheets}
    except _TooSparseError as error:
        raise ValueError(str(error)) from None
    # The Excel libraries share no base class for a damaged file.
    except Exception as error:
        raise ValueError(
            f"The file is not a readable Excel workbook ({error}). Remove any password, or save "
            "it again as .xlsx or CSV."
        ) from error


def _warn_of_formulas(content: bytes) -> None:
    """A program that writes formulas leaves it to a spreadsheet to work them out."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        sheets = [name for name in archive.namelist() if name.startswith("xl/worksheets/")]
        cells = [cell for name in sheets for cell in _UNCALCULATED.findall(archive.read(name))]
    if cells:
        warn(
            f"The workbook has {counted(len(cells), 'formula')} with no stored result, which "
            f"count as empty cells: {listed(map(bytes.decode, cells), 4)}. Open it in a "
            "spreadsheet and save it again.",
            DataWarning,
        )


def _holds_data(sheet: _Sheet) -> bool:
    rows = islice(sheet.values(), _SAMPLE)
    return sum(any(is_datum(str(cell)) for cell in row) for row in rows) > 1


def _choose(sheets: dict[str, _Sheet], sheet: str | int | None) -> str:
    if sheet is None:
        filled = [name for name, rows in sheets.items() if rows]
        numeric = [name for name in filled if _holds_data(sheets[name])]
        if len(filled) > 1 and len(numeric) == 1:
            warn(f"Read sheet {numeric[0]!r}, the only one with rows of numbers.", DataWarning)
            filled = numeric
        if len(filled) > 1:
            raise ValueError(
                f"The workbook has several sheets: {listed(map(repr, filled), 30)}. "
                "Choose one with sheet=."
            )
        sheet = filled[0] if filled else 0
    if isinstance(sheet, int) and 0 <= sheet < len(sheets):
        sheet = list(sheets)[sheet]
    if sheet not in sheets:
        raise unknown("sheet", sheet, sheets)
    return str(sheet)


def _cell_text(value: Any, decimal: str) -> str:
    if isinstance(value, datetime.datetime):
        return value.isoformat(sep=" ")
    if isinstance(value, float):
        # The exponent marks the cell as a true number, so 1.234 is never taken for thousands.
        return str(int(value)) if value.is_integer() else f"{value:.17e}".replace(".", decimal)
    return "" if value is None else str(value).strip()


def split_workbook(
    content: bytes, sheet: str | int | None, decimal: str | None, max_mb: float, skip: int
) -> Grid:
    """Return the cells of one sheet."""
    sheets = _sheets(content, max_mb)
    if content.startswith(ZIP):
        _warn_of_formulas(content)
    rows = sheets[name := _choose(sheets, sheet)]
    height, width = max(rows, default=0), max(map(len, rows.values()), default=0)
    filled = sum(len(row) - row.count(None) - row.count("") for row in rows.values())
    if height * width > max(MOST_SPARSE_CELLS, 100 * filled):
        raise ValueError(_too_sparse(name, height, width))
    texts = [[_cell_text(value, decimal or ".") for value in row] for row in rows.values()]
    padded = [row + [""] * (width - len(row)) for row in texts]
    grid = pd.DataFrame(padded, index=list(rows), dtype=object).astype(str)
    skipped = grid.index <= skip
    return Grid(grid[~skipped], "", [" ".join(row) for row in grid[skipped].to_numpy()], {})
