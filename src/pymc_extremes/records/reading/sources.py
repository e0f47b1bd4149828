"""Open a file as text, or a workbook as a grid of text cells."""

import codecs
import datetime
import io
import re
import zipfile
from pathlib import Path
from typing import Any

import pandas as pd

from pymc_extremes.messages import DataWarning, unknown, warn
from pymc_extremes.records.reading.cells import Grid, is_datum
from pymc_extremes.records.wording import listed

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_XLSX, _XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def _check_size(size: int, max_mb: float) -> None:
    if size > max_mb * 1e6:
        raise ValueError(
            f"The file holds more than the limit of {max_mb:g} MB. Split it, or raise max_mb= if "
            "you have about twenty times its size in memory."
        )


def load(source: Any, max_mb: float) -> bytes:
    """Return the bytes of a path or an open file."""
    if hasattr(source, "read"):
        content = source.read(int(max_mb * 1e6) + 1)
        _check_size(len(content), max_mb)
        return codecs.BOM_UTF8 + content.encode() if isinstance(content, str) else content
    path = Path(source).expanduser()
    _check_size(path.stat().st_size, max_mb)
    with path.open("rb") as file:
        return load(file, max_mb)


def is_workbook(content: bytes) -> bool:
    """Whether the bytes are a workbook's, whatever the file is called."""
    return content.startswith((_XLSX, _XLS))


def decode(content: bytes, encoding: str | None) -> str:
    """Return the text of a file, with one kind of line end."""
    encoding = encoding or next((name for mark, name in _MARKS if content.startswith(mark)), None)
    head = content[:2000]
    if encoding is None and head.count(0) > len(head) / 3:
        even, odd = head[::2].count(0), head[1::2].count(0)
        if min(even, odd) < max(even, odd) / 10:
            encoding = "utf-16-be" if even > odd else "utf-16-le"
    if encoding is None and b"\0" in content:
        if not re.search(rb"[\x01-\x08\x0e-\x1a]", head):
            line = content.count(b"\n", 0, content.index(0)) + 1
            raise ValueError(
                f"Line {line} holds a NUL byte, so the file may be damaged. Remove it, or export "
                "the file again."
            )
        raise ValueError(
            "The file is neither text nor an Excel workbook. Unpack an archive first; open netCDF "
            "with xarray and pass the DataArray to pe.block_maxima."
        )
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f'Unknown encoding {encoding!r}. Try "utf-8" or "cp1252".') from None
    except UnicodeDecodeError as error:
        if encoding is not None:
            raise ValueError(
                f"The file is not valid {encoding} at byte {error.start}. Pass the right encoding=."
            ) from None
        text = content.decode("cp1252", errors="replace")
        warn(
            "The file is not UTF-8, so it was read as Windows-1252. Numbers are not affected; if "
            "names look wrong, pass encoding=.",
            DataWarning,
        )
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _cell_text(value: Any, decimal: str) -> str:
    if isinstance(value, datetime.datetime):
        return value.isoformat(sep=" ")
    if isinstance(value, float):
        # The exponent marks the cell as a true number, so 1.234 is never taken for thousands.
        return "" if value != value else f"{value:.17e}".replace(".", decimal)
    return str(value).strip()


def _holds_data(sheet: pd.DataFrame) -> bool:
    return bool(sheet.head(2000).map(lambda cell: is_datum(str(cell))).any(axis=1).sum() > 1)


def split_workbook(
    content: bytes, sheet: str | int | None, decimal: str | None, max_mb: float, skip: int
) -> Grid:
    """Return the cells of one sheet."""
    try:
        if content.startswith(_XLSX):
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                unpacked = sum(member.file_size for member in archive.infolist())
        else:
            unpacked = len(content)
        if unpacked <= max_mb * 1e6:
            sheets = pd.read_excel(
                io.BytesIO(content),
                sheet_name=None,
                header=None,
                dtype=object,
                na_filter=False,
                engine="openpyxl" if content.startswith(_XLSX) else "xlrd",
            )
    # The Excel libraries share no base class for a damaged file.
    except Exception as error:
        raise ValueError(
            f"The file is not a readable Excel workbook ({error}). Unpack it if it is an archive, "
            "remove any password, or save it again as .xlsx or CSV."
        ) from error
    _check_size(unpacked, max_mb)
    if sheet is None:
        filled = [name for name, cells in sheets.items() if cells.size]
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
    grid = sheets[sheet].map(_cell_text, decimal=decimal or ".").astype(str)
    grid = grid.set_axis(grid.index + 1)
    return Grid(grid.iloc[skip:], "", [" ".join(row) for row in grid.iloc[:skip].to_numpy()])
