"""Writes are whole or absent, and a damaged cache is no obstacle."""

import errno
import os
import stat
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT

import pymc_extremes as pe
from pymc_extremes.cli import main
from pymc_extremes.storage.files import whole

posix = pytest.mark.skipif(os.name != "posix", reason="it needs POSIX's modes and limits")
SAVED = ROOT / "tests/data/format_2"


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def no_space(*_, **__):
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


@posix
def test_a_file_keeps_its_mode_and_its_links(tmp_path):
    (target := tmp_path / "a").write_text("old")
    (link := tmp_path / "link").symlink_to(target)
    target.chmod(0o600)
    with whole(link) as (draft,):
        assert stat.S_IMODE(draft.stat().st_mode) == 0o600
        draft.write_text("new")
    assert contents(tmp_path) == {"a": b"new", "link": b"new"} and link.is_symlink()
    assert stat.S_IMODE(target.stat().st_mode) == 0o600


@pytest.mark.parametrize("failing", range(4))
def test_a_rename_that_fails_undoes_the_others(failing, tmp_path, monkeypatch):
    for name in "ac":
        (tmp_path / name).write_text("old")
    rename, calls = os.replace, iter(range(99))
    monkeypatch.setattr(
        os, "replace", lambda *a: (no_space if next(calls) == failing else rename)(*a)
    )
    with pytest.raises(OSError, match="No space"), whole(*(tmp_path / n for n in "abc")) as drafts:
        [draft.write_text("new") for draft in drafts]
    assert contents(tmp_path) == {"a": b"old", "c": b"old"}


@posix
def test_saving_on_a_full_disk_is_an_error_and_no_crash(tmp_path):
    (tmp_path / "fit.nc").write_text("old")
    code = f"""
import resource, pymc_extremes as pe
fit = pe.load({str(min(SAVED.glob("*.nc")))!r})
resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
try:
    fit.save("fit.nc")
except OSError as error:
    print(error.errno, error.filename)
    error.kept = error  # so that it is collected as a cycle, as at the command line
"""
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True
    )
    assert (done.returncode, done.stdout) == (0, f"{errno.EFBIG} {tmp_path / 'fit.nc'}\n")
    assert contents(tmp_path) == {"fit.nc": b"old"} and not done.stderr


@pytest.mark.parametrize("out", [".", "new/folder"])
def test_the_command_writes_all_its_results_or_none(out, tmp_path, monkeypatch, capsys):
    for name in ("levels.csv", "report.txt"):
        (tmp_path / name).write_text("old")
    monkeypatch.setattr(pe.Fit, "save", no_space)
    monkeypatch.setattr(pe.Fit, "plot_diagnostics", lambda *_: None)
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
    assert main(["fit", str(ROOT / "data/portpirie.csv"), "--out", str(tmp_path / out)]) == 2
    assert capsys.readouterr().err.count("No space left") == 1
    assert contents(tmp_path) == {"levels.csv": b"old", "report.txt": b"old"}


def cut(content):
    return content[: len(content) // 2]


def with_a_wrong_bit(content):
    return content[:500] + bytes([content[500] ^ 1]) + content[501:]


@pytest.mark.parametrize(
    ("ending", "damage"), [("nbc", cut), ("nbi", cut), ("nbc", with_a_wrong_bit)]
)
def test_a_damaged_entry_of_the_cache_is_compiled_again(ending, damage):
    import numba

    from pymc_extremes import internals
    from pymc_extremes.ops import _numba  # noqa: F401

    def compiled():
        source, names = "def twice(x):\n    return 2 * x", {"__name__": __name__}
        function = internals.compile_numba_function_src(source, "twice", names, cache_key=key)
        function = numba.njit(function, cache=True)
        assert function(2) == 4
        return function.stats

    key = os.urandom(8).hex()
    files = list(Path(compiled().cache_path).glob(f"*{key}*"))
    [path] = [path for path in files if path.suffix == f".{ending}"]
    path.write_bytes(damage(path.read_bytes()))
    hits = [bool(compiled().cache_hits) for _ in range(2)]
    for path in files:
        path.unlink()
    assert hits == [False, True]
