"""The sign of life during long work."""

import time

import pytest

from pymc_extremes import limits


@pytest.mark.parametrize(("show", "said"), [(True, "Outer ...\n"), (False, "Inner ...\n")])
def test_slow_work_is_announced_once(show, said, monkeypatch, capsys):
    monkeypatch.setattr(limits, "_PATIENCE", 0.0)
    heard = ""
    with limits.working("Outer", show), limits.working("Inner", True):
        for _ in range(1000):
            if (heard := heard + capsys.readouterr().err).endswith("\n"):
                break
            time.sleep(0.01)
    assert heard + capsys.readouterr().err == said


def test_quick_work_and_errors_leave_no_trace(capsys):
    with pytest.raises(KeyError), limits.working("Quick", True):
        raise KeyError
    assert capsys.readouterr().err == "" and not limits._showing.locked()
