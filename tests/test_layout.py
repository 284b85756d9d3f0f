"""Imports point down the table in docs/architecture.md, and heavy ones wait until needed."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "qiskit_crid"
LAYERS = [
    "__main__ cli plot",
    "study",
    "__init__ models",
    "optimizer result curves _run _assessment _best _history _display _result_file",
    "outer",
    "inner",
    "execution",
    "simulator",
    "ansatz problem hamiltonian correlators _template _angles _objective _readings _readout "
    "_statistics _expressions _functions _box",
    "_support _text",
]
DEPTH = {name: depth for depth, layer in enumerate(LAYERS) for name in layer.split()}
FILES = sorted(path.relative_to(PACKAGE) for path in PACKAGE.rglob("*.py"))


def imports(file):
    """The absolute name of everything that a file imports."""
    package = ["qiskit_crid", *file.parts[:-1]]
    for node in ast.walk(ast.parse((PACKAGE / file).read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.Call) and getattr(node.func, "id", "") == "require_extra":
            yield ["extra", ast.unparse(node.args[1]).strip("'")]
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else []
            module = node.module.split(".") if node.module else []
            yield from ([*base, *module, alias.name] for alias in node.names)


def part(file):
    return file.parts[0].removesuffix(".py")


def test_imports_point_down():
    upward = [
        (str(file), ".".join(name))
        for file in FILES
        for name in imports(file)
        if name[0] == "qiskit_crid" and DEPTH[name[1]] < DEPTH[part(file)]
    ]
    assert upward == []


def test_strategies_see_neither_qiskit_nor_the_sampler():
    names = [name for file in FILES if part(file) in ("inner", "outer") for name in imports(file)]
    assert [n for n in names if n[0] == "qiskit" or n[:2] == ["qiskit_crid", "execution"]] == []


def test_one_module_imports_ibms_client():
    names = [(file, name) for file in FILES for name in imports(file)]
    users = {f for f, name in names if name[0] == "qiskit_ibm_runtime" or name == ["extra", "ibm"]}
    assert users == {Path("execution/ibm.py")}


def test_importing_the_package_loads_nothing_heavy():
    program = "import sys, qiskit; old = set(sys.modules); import qiskit_crid"
    program += "; print(*set(sys.modules) - old)"
    loaded = set(subprocess.check_output([sys.executable, "-c", program], text=True).split())
    heavy = {
        "numba",
        "matplotlib",
        "networkx",
        "pydantic",
        "qiskit_aer",
        "qiskit_ibm_runtime",
        "dask",
    }
    assert "qiskit_crid.optimizer" in loaded
    assert not loaded & {*heavy, "scipy.sparse", "scipy.optimize"}


@pytest.mark.parametrize("package", ["qiskit_algorithms", "qiskit_optimization", "pickle"])
def test_what_the_library_never_imports(package):
    # Workers are sent code by pickle, but no file is ever read with it.
    allowed = {Path("study/_workers.py")} if package == "pickle" else set()
    assert {file for file in FILES for name in imports(file) if name[0] == package} <= allowed
