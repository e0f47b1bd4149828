"""Open a file, unpack it if it is packed, and decode its text."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zipfile
import zlib
from pathlib import Path
from typing import Any

from pymc_extremes.messages import DataWarning, warn
from pymc_extremes.records.wording import counted, listed

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
ZIP = b"PK\x03\x04"
_STREAMS: dict[bytes, Any] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_DAMAGE = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_MOST_LAYERS = 2  # a browser may pack a packed file again
_PIECE = 2**24


def check_size(size: int, max_mb: float) -> None:
    """Refuse a file, or what it unpacks to, beyond the user's limit."""
    if size > max_mb * 1e6:
        raise ValueError(
            f"The file holds more than the limit of {max_mb:g} MB. Split it, or raise max_mb= if "
            "you have about twenty times its size in memory."
        )


def _read(file: Any, max_mb: float) -> bytes:
    pieces, size = [], 0
    while piece := file.read(_PIECE):
        check_size(size := size + len(piece), max_mb)
        pieces.append(piece)
    if pieces and isinstance(pieces[0], str):
        return codecs.BOM_UTF8 + "".join(pieces).encode()
    return b"".join(pieces)


def _opened(content: bytes) -> Any:
    """The one file that the bytes are a packing of; None for any others, such as a workbook's."""
    if not content.startswith(ZIP):
        openers = (opener for mark, opener in _STREAMS.items() if re.match(mark, content))
        return next((opener(io.BytesIO(content)) for opener in openers), None)
    archive = zipfile.ZipFile(io.BytesIO(content))
    if "[Content_Types].xml" in archive.namelist():
        return None
    # Folders, and what macOS adds.
    files = [n for n in archive.namelist() if not re.search(r"/$|^__MACOSX/|\.DS_Store$", n)]
    if len(files) != 1:
        raise ValueError(
            f"The archive holds {counted(len(files), 'file')} ({listed(files, 20)}), and not one. "
            "Unpack it, and read the one that you want."
        )
    return archive.open(files[0])


def load(source: Any, max_mb: float) -> bytes:
    """Return the unpacked bytes of a path or an open file."""
    if not hasattr(source, "read"):
        path = Path(source).expanduser()
        check_size(path.stat().st_size, max_mb)
        with path.open("rb") as file:
            return load(file, max_mb)
    content = _read(source, max_mb)
    try:
        for _ in range(_MOST_LAYERS):
            if (inner := _opened(content)) is not None:
                with inner:
                    content = _read(inner, max_mb)
    except _DAMAGE as error:
        raise ValueError(
            f"The file is not a readable Excel workbook or archive ({error}). Remove any password, "
            "or download it again."
        ) from error
    return content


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
            "The file is neither text, an Excel workbook nor netCDF. Export it as one of those, or "
            "unpack it first if it is an archive."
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
