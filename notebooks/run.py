"""Execute notebooks in place, with the Python that runs this script.

Run: python notebooks/run.py [--check] [NOTEBOOK ...]
"""

import argparse
import re
import sys
import tempfile
import time
from pathlib import Path

import nbformat
import zmq
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError

HERE = Path(__file__).resolve().parent
CELL_SECONDS = 1800
METADATA = {
    "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
    "language_info": {"name": "python"},
}


class ThisPython(AsyncKernelManager):
    """Starts a kernel in this interpreter, whatever kernels are installed."""

    def __init__(self, **options):
        super().__init__(**options)
        if self.has_trait("transport_encryption") and zmq.has("curve"):
            self.transport_encryption = "auto"

    @property
    def kernel_spec(self):
        command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
        return KernelSpec(
            argv=command, language="python", metadata={"supported_encryption": "curve"}
        )


def neutral(text):
    """Replace this machine's folders, and keep the rest of the message."""
    text = re.sub(r"(?:[A-Za-z]:)?[^\s\"'<>]*ipykernel_\d+[/\\]\d+\.py", "<cell>", text)
    folders = {
        sys.base_prefix: "<python>",
        sys.prefix: "<python>",
        tempfile.gettempdir(): "<temp>",
        Path.home(): "<home>",
        HERE.parent: "<project>",
    }
    names = {str(form): name for k, name in folders.items() for form in (k, Path(k).resolve())}
    for folder in sorted(names, key=len, reverse=True):  # an inner folder before its parent
        if Path(folder).name:  # not the root of the file system
            text = re.sub(rf"(?<![\w>]){re.escape(folder)}(?![\w-])", names[folder], text)
    return text


def tidy(notebook):
    """Leave nothing that depends on the machine."""
    notebook.metadata = nbformat.from_dict(METADATA)
    for cell in notebook.cells:
        cell.metadata.pop("execution", None)
        for output in cell.get("outputs", []):
            if "text" in output:
                output.text = neutral(output.text)
            if "traceback" in output:
                output.evalue = neutral(output.evalue)
                output.traceback = [neutral(line) for line in output.traceback]
            for kind, value in output.get("data", {}).items():
                if kind.startswith("text/"):
                    output.data[kind] = neutral(value)


def execute(path):
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(
        notebook,
        kernel_manager_class=ThisPython,
        timeout=CELL_SECONDS,
        record_timing=False,
        coalesce_streams=True,
        resources={"metadata": {"path": path.parent}},
    ).execute()
    tidy(notebook)
    return notebook


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("notebooks", nargs="*", type=Path, help="by default, all of them")
    parser.add_argument("--check", action="store_true", help="execute, but write nothing")
    arguments = parser.parse_args()
    paths, failed = arguments.notebooks or sorted(HERE.glob("*.ipynb")), False
    if missing := [str(path) for path in paths if not path.is_file()]:
        parser.error(f"no such notebook: {', '.join(missing)}")
    for path in paths:
        began = time.perf_counter()
        try:
            notebook = execute(path)
        except CellExecutionError as error:
            print(f"{path.name} failed, and is unchanged:\n{error}", file=sys.stderr)
            failed = True
            continue
        if not arguments.check:
            nbformat.write(notebook, path)
        print(f"{path.name}: {time.perf_counter() - began:.0f} s", flush=True)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
