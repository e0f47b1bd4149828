"""Write files so that all of them are whole, or all are as they were."""

import errno
import os
import secrets
import stat
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

_OWNER = stat.S_IRUSR | stat.S_IWUSR


def _beside(target: Path) -> Path:
    # Writers such as savefig choose their format by the suffix.
    return target.with_name(f".{secrets.token_hex(8)}.tmp{target.suffix[:16]}")


def _mode(target: Path) -> int | None:
    """The permissions of the file that is about to be replaced, if there is one."""
    if not target.parent.is_dir():
        raise FileNotFoundError(f"The folder {target.parent} does not exist. Create it first.")
    if target.is_dir():
        raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), str(target))
    if target.exists() and not target.is_file():
        raise OSError(f"{target} is not an ordinary file. Choose another path.")
    return stat.S_IMODE(target.stat().st_mode) if target.exists() else None


def _swap(drafts: list[Path], targets: list[Path]) -> None:
    """Rename each draft, and undo the earlier ones if one fails, as for a file open in Excel."""
    earlier = []
    with ExitStack() as undo:
        for draft, target in zip(drafts[:-1], targets, strict=False):
            if existed := target.exists():
                earlier.append(_beside(target))
                os.replace(target, earlier[-1])
                undo.callback(os.replace, earlier[-1], target)
            os.replace(draft, target)
            if not existed:
                undo.callback(target.unlink)
        os.replace(drafts[-1], targets[-1])
        undo.pop_all()
    for path in earlier:
        path.unlink()


@contextmanager
def whole(*paths: str | os.PathLike[str]) -> Iterator[list[Path]]:
    """Yield a draft to write for each path. They take the paths' places only if all succeed."""
    targets = [Path(path).expanduser().resolve() for path in paths]
    modes, drafts = list(map(_mode, targets)), list(map(_beside, targets))
    try:
        for draft, mode in zip(drafts, modes, strict=True):
            # The draft of a private file is private from the start.
            draft.touch(0o666 if mode is None else mode | _OWNER, exist_ok=False)
        yield drafts
        for draft, mode in zip(drafts, modes, strict=True):
            with draft.open("rb+") as written:
                os.fsync(written.fileno())  # a full disk may show only now
            if mode is not None:
                draft.chmod(mode)
        _swap(drafts, targets)
    except OSError as error:
        if error.errno is None:
            raise
        place = os.path.commonpath(targets)
        raise OSError(error.errno, error.strerror, place) from error
    finally:
        for draft in drafts:
            with suppress(OSError):
                draft.unlink()


@contextmanager
def folder_for_files(folder: Path) -> Iterator[None]:
    """Make a folder and its parents, and take them away again if the block fails."""
    with ExitStack() as undo:
        for path in reversed([folder.resolve(), *folder.resolve().parents]):
            if not path.exists():
                path.mkdir()
                undo.callback(path.rmdir)
        yield
        undo.pop_all()
