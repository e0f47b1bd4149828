"""Every public signature that has been released still takes the same calls.

After a release, record its own with ``python tests/test_signatures.py COMMIT``, run on that commit.
"""

import inspect
import json
import sys
from pathlib import Path

import pytest

import pymc_extremes as pe
from pymc_extremes.cli.options import build_parser

RELEASES = Path(__file__).parent / "data" / "signatures"
MADE_BY_US = (
    "Fit",
    "MLE",
    "Profile",
    "Check",
    "RegionFit",
    "RegionCheck",
    "Combination",
    "ThresholdChoice",
)  # users never call their constructors


def parameters(item):
    found = inspect.signature(item).parameters.values()
    return [str(p.replace(annotation=p.empty)) + f" [{p.kind.description}]" for p in found]


def surface():
    found = {}
    for name in pe.__all__:
        item = getattr(pe, name)
        found[name] = []
        if inspect.ismodule(item):
            found |= {f"{name}.{k}": parameters(getattr(item, k)) for k in item.__all__}
        elif not inspect.isclass(item):
            found[name] = parameters(item)
        elif not issubclass(item, Warning):
            if name not in MADE_BY_US and not hasattr(item, "dist"):
                found[name] = parameters(item)
            ours = [c for c in item.__mro__ if c.__module__.startswith("pymc_extremes")]
            for key in {k for c in ours for k in vars(c) if not k.startswith(("_", "rv_"))}:
                member = getattr(item, key)
                found[f"{name}.{key}"] = (
                    parameters(member) if callable(member) and inspect.isroutine(member) else []
                )
    command = build_parser()._subparsers._group_actions[0].choices["fit"]
    return found | {flag: [] for action in command._actions for flag in action.option_strings}


@pytest.mark.parametrize("release", sorted(RELEASES.glob("*.json")), ids=lambda path: path.stem)
def test_released_calls_still_work(release):
    now = surface()
    for name, released in json.loads(release.read_text()).items():
        assert name in now, f"{name} is gone"
        assert set(released) <= set(now[name]), name
        positional = [p for p in released if "[positional" in p]
        assert now[name][: len(positional)] == positional, name
        assert all("=" in p or "*" in p for p in set(now[name]) - set(released)), name


if __name__ == "__main__":
    lines = [f"{json.dumps(name)}: {json.dumps(v)}" for name, v in sorted(surface().items())]
    (RELEASES / f"{sys.argv[1]}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
