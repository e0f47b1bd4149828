"""Open a file as text or as a grid of text cells, indexed by line number."""

import codecs
import csv
import datetime
import io
import re
import zipfile
from collections import Counter
from pathlib import Path
from typing import Any

import pandas as pd

from pymc_extremes.messages import DataWarning, unknown, warn
from pymc_extremes.records.reading.cells import is_datum
from pymc_extremes.records.wording import listed

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_XLSX, _XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_SPACES = r"\s+"
# A spreadsheet error such as #N/A starts with the comment sign but is a cell.
_COMMENT = re.compile(r'^[ \t]*(?:"?#(?!N/A|NV\b|[A-Z/0]+[!?])|```|//).*$', re.MULTILINE)
_MOST_CELLS = 200_000_000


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


def _split(line: str, sep: str) -> list[str]:
    if sep == _SPACES:
        return re.findall(r'"[^"]*"|\S+', line)
    fields = next(csv.reader([line[:100_000]], delimiter=sep, skipinitialspace=True), [])
    return [field.strip() for field in fields]


def _separator(lines: list[str]) -> str:
    """Choose the separator from the lines with data, since titles can hold anything."""
    data = [line for line in lines if re.search(r"\d", line)] or lines
    data = data[len(data) // 2 :]
    for sep in "\t;|":
        if sum(len(_split(line, sep)) > 1 for line in data) > len(data) / 2:
            return sep
    # Under a heading without a comma, 4,03 is one number and not two.
    words = [line for line in lines if re.search(r"[^\W\de]", line, re.IGNORECASE)]
    lone = all(re.fullmatch(r"\s*[+-]?[\d.]+(,\d+)?\s*", line) for line in data)
    if lone and not (words and "," in words[-1]) and any("," in line for line in data):
        dated = all(re.match(r"\s*(1[89]|20)\d\d,", line) for line in data)
        if dated == bool(words):
            raise ValueError(
                f"{data[-1].strip()!r} could be two columns or one number with a decimal comma. "
                'Pass sep="," for two columns or sep=";" for one.'
            )
        return "," if dated else ";"
    spaced = [_split(line, _SPACES) for line in data]
    columns = sum(len(row) > 1 and sum(map(is_datum, row)) > 1 for row in spaced) > len(data) / 2
    commas = sum("," in line for line in data) > len(data) / 2
    if columns and (not commas or not any("," in line for line in words[-1:] or [","])):
        return _SPACES
    return ","


def split_text(text: str, sep: str | None) -> tuple[pd.DataFrame, str]:
    """Return the cells of delimited text, and the separator. Comments become empty rows."""
    if hint := re.match(r'"?sep=(.)"?[^\w\n]*(?=\n)', text, re.IGNORECASE):
        sep, text = sep or hint[1], text[hint.end() :]
    original, text = text.split("\n", 2000)[:2000], _COMMENT.sub("", text)
    head = text.split("\n", 2000)[:2000]
    filled = [number for number, line in enumerate(head) if line.strip()]
    if not filled:
        raise ValueError("The file has no data. Check the export or download that made it.")
    if text.lstrip()[:1] in "<{" and re.match(r'\s*(<[?!a-zA-Z]|\{\s*")', text):
        raise ValueError("The file is HTML, XML or JSON, not a table. Export it as CSV or Excel.")
    sep = _SPACES if sep == " " else sep or _separator([head[number] for number in filled])
    if sep != _SPACES and len(sep) != 1:
        raise ValueError(f'sep must be one character, or " " for runs of spaces, not {sep!r}.')

    # NumPy and many loggers write the column names as the last comment.
    first, above = _split(head[filled[0]], sep), original[filled[0] - 1] if filled[0] else ""
    names = above.lstrip("#/ ")
    commented = above.lstrip().startswith(("#", "//")) and len(_split(names, sep)) == len(first)
    if commented and is_datum(first[0]):
        text = "\n" * (filled[0] - 1) + names + "\n" + text.split("\n", filled[0])[-1]

    lines = text.removesuffix("\n").split("\n")
    if sep == _SPACES:
        rows = [_split(line, sep) for line in lines]
        _check_aligned(rows)
        lines = ["\t".join(row) for row in rows]
    delimiter = "\t" if sep == _SPACES else sep
    width = max(line.count(delimiter) for line in lines) + 1
    if width * len(lines) > _MOST_CELLS or width > 20_000:
        raise ValueError(f"{len(lines):,} lines of up to {width:,} cells are too many. Split them.")
    count, body = len(lines), "\n".join([delimiter * (width - 1) or '""', *lines, ""]).encode()
    del lines
    try:
        grid = pd.read_csv(
            io.BytesIO(body),
            sep=delimiter,
            header=None,
            names=range(width),
            dtype=str,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        ).iloc[1:]
    except pd.errors.ParserError as error:
        raise ValueError(f"A quotation mark is never closed; remove it ({error}).") from None
    if len(grid) != count:
        _check_quotes(grid, delimiter)
    return grid.fillna("").apply(lambda cells: cells.str.strip()), sep


def _check_aligned(rows: list[list[str]]) -> None:
    """Between spaces, an empty cell would move its neighbours into the wrong columns."""
    widths = {n: len(row) for n, row in enumerate(rows, start=1) if row and is_datum(row[0])}
    usual = Counter(widths.values()).most_common(1)[0][0] if widths else 0
    if odd := [n for n, width in widths.items() if width != usual and usual > 2]:
        raise ValueError(
            f"Line {odd[0]} has {widths[odd[0]]} cells between spaces where most have {usual}. "
            "Write NA in empty cells, or pass the right sep=."
        )


def _check_quotes(grid: pd.DataFrame, sep: str) -> None:
    """Two stray quotation marks would swallow the rows between them."""
    for _, cells in grid.items():
        swallowed = cells[cells.str.contains(rf"\n[\d./: -]+{re.escape(sep)}")]
        if len(swallowed):
            raise ValueError(
                f"A quotation mark near line {swallowed.index[0]} encloses the rows after it. "
                "Remove or close it."
            )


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
    content: bytes, sheet: str | int | None, decimal: str | None, max_mb: float
) -> pd.DataFrame:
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
    return grid.set_axis(grid.index + 1)
