"""Make a damaged entry of PyTensor's Numba cache count as absent, so that it is compiled again.

Numba trusts its files: a truncated one raises in every later run, and a changed byte can crash.
It has no hook for this, so the methods that read and write an entry are wrapped. Caches in other
folders are left as they are.
"""

import os
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from hashlib import sha256
from pathlib import Path
from typing import Any

import pytensor
from numba.core import caching

# pickle ignores what follows its data, so a program without this module still reads the entry.
_MARK = b"\nsha256:"
_DIGEST = sha256().digest_size


def _is_spoiled(path: str) -> bool:
    content = Path(path).read_bytes()
    body, mark = content[: -_DIGEST - len(_MARK)], content[-_DIGEST - len(_MARK) : -_DIGEST]
    return mark == _MARK and sha256(body).digest() != content[-_DIGEST:]


def _load_index(original: Any, entry: Any) -> Any:
    with suppress(Exception):  # pickle may raise anything for damaged bytes
        return original(entry)
    return {}


def _load_data(original: Any, entry: Any, name: str) -> Any:
    with suppress(Exception):
        return None if _is_spoiled(entry._data_path(name)) else original(entry, name)
    return None


def _dump(original: Any, entry: Any, value: Any) -> bytes:
    body = original(entry, value)
    return body + _MARK + sha256(body).digest()


def _save(original: Any, entry: Any, *args: Any) -> None:
    with suppress(OSError):  # on a full disk the code runs all the same
        original(entry, *args)


def _wrap(name: str, ours: Callable[..., Any]) -> None:
    if (original := getattr(getattr(caching, "IndexDataCacheFile", None), name, None)) is None:
        return  # another Numba, whose cache then works as it always does
    folder = str(pytensor.config.base_compiledir) + os.sep

    @wraps(original)
    def method(entry: Any, *args: Any) -> Any:
        is_ours = str(getattr(entry, "_cache_path", "")).startswith(folder)
        return ours(original, entry, *args) if is_ours else original(entry, *args)

    setattr(caching.IndexDataCacheFile, name, method)


def guard() -> None:
    """Wrap the methods, before any of our code is compiled."""
    _wrap("_load_index", _load_index)
    _wrap("_load_data", _load_data)
    _wrap("_dump", _dump)
    _wrap("save", _save)
