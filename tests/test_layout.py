"""Each folder imports what its `__init__.py` allows, and heavy imports wait until needed."""

import ast
import re
import subprocess
import sys
from functools import cache
from importlib import import_module
from pathlib import Path

import networkx as nx
import pytest

import qiskit_crid

PACKAGE = Path(__file__).parents[1] / "qiskit_crid"
FILES = sorted(path.relative_to(PACKAGE) for path in PACKAGE.rglob("*.py"))


@cache
def imports(file):
    """The absolute name of everything that a file imports."""
    return list(parsed_imports(file))


def parsed_imports(file):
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


def allowed(folder):
    text = ast.get_docstring(ast.parse((PACKAGE / folder / "__init__.py").read_text("utf-8")))
    return set(re.findall(r"\w+", re.search(r"May import: ([^.]*)", text)[1]))


FOLDERS = sorted({file.parts[0] for file in FILES if len(file.parts) > 1})


@pytest.mark.parametrize("folder", FOLDERS)
def test_a_folder_imports_only_what_it_says(folder):
    names = [name for file in FILES if part(file) == folder for name in imports(file)]
    assert {name[1] for name in names if name[0] == "qiskit_crid"} <= {folder, *allowed(folder)}


def test_what_folders_may_import_points_down():
    graph = nx.DiGraph([(folder, other) for folder in FOLDERS for other in allowed(folder)])
    assert list(nx.simple_cycles(graph)) == []


def test_no_import_circle_even_within_a_function():
    modules = {("qiskit_crid", *f.with_suffix("").parts): f for f in FILES}
    graph = nx.DiGraph(
        [
            (file, modules[key])
            for file in FILES
            for name in imports(file)
            for key in (tuple(name), tuple(name[:-1]), (*name[:-1], "__init__"))
            if key in modules
            and modules[key] != file
            and not (key[-1] == "__init__" and tuple(name) in modules)
        ]
    )
    assert graph.number_of_edges() > len(FILES)
    assert next(nx.simple_cycles(graph), None) is None


def test_the_root_holds_few_modules_and_none_is_underscored():
    assert len(list(PACKAGE.glob("*.py"))) <= 6
    assert [f for f in FILES if any(re.match(r"_[^_]", name) for name in f.parts)] == []


def test_few_private_attributes_of_other_objects_are_read():
    reads = []
    for file in FILES:
        for node in ast.walk(ast.parse((PACKAGE / file).read_text("utf-8"))):
            if isinstance(node, ast.Attribute) and ast.unparse(node.value) not in (
                "self",
                "cls",
                "super()",
            ):
                reads += [(file, node.attr)] * bool(re.match(r"_[^_]", node.attr))
            elif isinstance(node, ast.Call) and getattr(node.func, "id", "") == "getattr":
                name = ast.unparse(node.args[1])
                reads += [(file, name)] * bool(re.match(r"'_[^_]", name))
    assert 0 < len(reads) <= 10, reads


def test_no_private_name_is_imported():
    names = [(file, name) for file in FILES for name in imports(file)]
    assert [(file, name) for file, name in names if re.match(r"_[^_]", name[-1])] == []


def test_strategies_see_neither_qiskit_nor_the_sampler():
    names = [name for file in FILES if part(file) in ("inner", "outer") for name in imports(file)]
    assert ["qiskit_crid", "strategy", "inner", "InnerContext"] in names
    doors = (["qiskit_crid", "metering"], ["qiskit_crid", "backends"])
    assert [n for n in names if n[0].startswith("qiskit") and n[0] != "qiskit_crid"] == []
    assert [n for n in names if n[:2] in doors] == []


def test_only_checks_see_the_classical_solvers():
    users = {f for f in FILES for name in imports(f) if name[:2] == ["qiskit_crid", "classical"]}
    outside = {file for file in users if part(file) != "classical"}
    assert outside
    assert {file.name for file in outside} <= {"check.py", "verdicts.py"}


def test_one_module_imports_ibms_client():
    names = [(file, name) for file in FILES for name in imports(file)]
    users = {f for f, name in names if name[0] == "qiskit_ibm_runtime" or name == ["extra", "ibm"]}
    assert users == {Path("backends/ibm/client.py")}


def test_importing_the_package_loads_nothing_heavy():
    program = "import sys, qiskit; old = set(sys.modules); from qiskit_crid import *"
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
    allowed = {Path("study/workers.py")} if package == "pickle" else set()
    assert {file for file in FILES for name in imports(file) if name[0] == package} <= allowed


def test_no_program_goes_to_scipys_highs_which_may_print_into_the_commands_json():
    names = [name for file in FILES for name in imports(file) if name[0] == "scipy"]
    assert names
    assert not [name for name in names if name[-1] in {"milp", "linprog"}]


def test_each_public_name_loads_from_where_type_checkers_are_told():
    told = {
        name[-1]: name[:-1] for name in imports(Path("__init__.py")) if name[0] == "qiskit_crid"
    }
    assert sorted(told) == sorted(qiskit_crid.__all__)
    for name, home in told.items():
        assert getattr(qiskit_crid, name) is getattr(import_module(".".join(home)), name)
