"""The public surface, the direction of imports, and the code in the manual."""

import ast
import doctest
import graphlib
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest

import pymc_extremes as pe
from pymc_extremes import internals

ROOT = Path(__file__).parents[1]
SOURCE = ROOT / "src" / "pymc_extremes"
LAYERS = [
    *("messages", "internals", "numerics", "display", "limits", "datasets", "response"),
    *("pickling", "splines", "ops", "engine", "families"),
    *("distributions", "records", "schemes", "model", "inference", "posterior", "levels"),
    "batch",
    *("storage", "dependence", "handwritten", "idata", "plots", "checks", "combined", "estimation"),
    *("sites", "regions", "api", "cli"),
    *("__main__", "__init__"),
]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_imports_point_one_way():
    for path in SOURCE.rglob("*.py"):
        layer = LAYERS.index(path.relative_to(SOURCE).parts[0].removesuffix(".py"))
        for name in imports(path):
            package, _, rest = name.partition(".")
            if package == "pymc_extremes" and rest.split(".")[0] in LAYERS:
                assert LAYERS.index(rest.split(".")[0]) <= layer, f"{path.name} imports {name}"


def test_no_import_circle():
    modules = {
        ".".join(path.relative_to(SOURCE.parent).with_suffix("").parts): path
        for path in SOURCE.rglob("*.py")
    }
    needs = {
        module: {part for name in imports(path) for part in (name, name.rpartition(".")[0])}
        for module, path in modules.items()
    }
    graphlib.TopologicalSorter(needs).prepare()


def test_inner_names_of_pymc_and_pytensor_come_through_one_module():
    public = r"(pymc|pytensor|nutpie)(\.tensor|\.scalar|\.graph\.\w+)?"
    for path in SOURCE.rglob("*.py"):
        for name in imports(path):
            if name.split(".")[0] in ("pymc", "pytensor", "nutpie"):
                assert re.fullmatch(public, name), f"{path.name} imports {name}"


def test_no_upgrade_has_moved_an_inner_name():
    names = [name for line in internals.HOMES.values() for name in line.split()]
    for name in names:
        getattr(internals, name)  # its error says which name, and where it was
    source = " ".join(p.read_text() for p in SOURCE.rglob("*.py") if p.name != "internals.py")
    assert set(names) <= set(re.findall(r"\w+", source))


def test_few_files_know_the_schemes_by_name():
    def compares_names(path):
        tests = [n for n in ast.walk(ast.parse(path.read_text())) if isinstance(n, ast.Compare)]
        return any(re.search(r"'(gpd|pp|rlargest)'|is gpd", ast.unparse(n)) for n in tests)

    assert len([path for path in SOURCE.rglob("*.py") if compares_names(path)]) <= 5


def test_every_import_is_declared_with_both_bounds():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    wanted = project["dependencies"] + extras["jax"] + extras["dask"]
    declared = {re.match(r"[\w-]+", item).group().replace("-", "_") for item in wanted}
    used = {name.split(".")[0] for path in SOURCE.rglob("*.py") for name in imports(path)}
    assert used - set(sys.stdlib_module_names) - declared == {"pymc_extremes"}
    assert all(">=" in item and ",<" in item for item in wanted)


def test_public_names_exist_and_are_documented():
    for name in pe.__all__:
        item = getattr(pe, name)
        assert item.__doc__, name
        members = vars(item) if isinstance(item, type) and not hasattr(item, "dist") else ()
        for member in (m for m in members if not m.startswith("_") and callable(getattr(item, m))):
            assert getattr(item, member).__doc__, f"{name}.{member}"


def test_heavy_libraries_load_only_when_needed():
    code = """
import sys, pymc_extremes as pe
pe.block_maxima
assert "pymc" not in sys.modules
pe.fit(pe.datasets.load("portpirie")).return_level_table(100)
print(*sorted({"arviz", "nutpie", "matplotlib", "formulaic", "jax", "dask"} & set(sys.modules)))
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True, text=True)
    assert set(done.stdout.split()) <= {"dask"}  # xarray looks for it, where it is installed


PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_manuals_code_runs_and_its_links_lead_somewhere(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, scope = page.read_text(), {}
    for block in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(compile(block, page.name, "exec"), scope)
        plt.close("all")
    for link in re.findall(r"\]\((?!http|#)([^)#]+)", text):
        assert (page.parent / link).exists(), link


def with_examples():
    items = {name: getattr(pe, name) for name in pe.__all__}
    for owner in (pe.Fit, pe.Model):
        items |= {f"{owner.__name__}.{k}": getattr(owner, k) for k in dir(owner) if k[0] != "_"}
    return {name: item.__doc__ for name, item in items.items() if ">>>" in (item.__doc__ or "")}


# The heaviest flood of a record is often hard to predict from the rest, and compare says so.
@pytest.mark.filterwarnings("default:Pareto k is too high")
@pytest.mark.parametrize(("name", "text"), with_examples().items(), ids=with_examples())
def test_a_docstrings_example(name, text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(
        text, {"pe": pe, "pm": pm, "np": np, "pd": pd}, name, None, None
    )
    assert not doctest.DocTestRunner().run(example).failed


def test_the_reference_lists_every_public_name():
    listed = re.findall(r"^ {3}(\w+)", (ROOT / "docs" / "reference.rst").read_text(), re.MULTILINE)
    assert set(listed) == set(pe.__all__)
