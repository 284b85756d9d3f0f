"""Describes the public names, their arguments and the command's flags.

`python tests/promises/public_surface.py FILE` writes the snapshot of a release.
"""

import contextlib
import dataclasses
import importlib
import inspect
import io
import json
import pkgutil
import re
import sys
from pathlib import Path

import qiskit_crid
from qiskit_crid.cli import main

# Only the library builds these, so their attributes are promised but not their constructors.
RETURNED = {
    "Backend",
    "Check",
    "BilevelResult",
    "Difference",
    "EnvelopeCurve",
    "Estimate",
    "Optimum",
}
RETURNED |= {"Front", "Plan", "Record", "Run", "Score", "Solution", "Study", "SweepResult"}
RETURNED |= {"InnerContext", "OuterContext", "SwitchPoint", "Usage"}
# Members that one part of the library offers another. They are not promised, nor in the manual.
INTERNAL = {
    "BilevelProblem": {
        *("accuracy", "box", "earlier", "earlier_ansatzes", "integrals"),
        *("start_angles", "start_energy", "start_estimate"),
    },
    "BilevelResult": {"view"},
    "LeaderFollowerProblem": {"earlier"},
    "OuterContext": {"show"},
    "Subspace": {"preferred_jobs", "shots", "solve", "uses_hops"},
}


def arguments(function):
    """Each argument's name, kind and default; a required one has None."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
        if p.name != "self"
    ]


def members(kind):
    own = [base for base in kind.__mro__ if base.__module__.startswith("qiskit_crid")]
    names = {name for base in own for name in vars(base)}
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    names -= INTERNAL.get(kind.__name__, set())
    for name in sorted(name for name in names if not name.startswith("_")):
        member = getattr(kind, name, None)
        yield name, arguments(member) if inspect.isroutine(member) else None


def names():
    found = pkgutil.walk_packages(qiskit_crid.__path__, "qiskit_crid.")
    packages = ["qiskit_crid", *(m.name for m in found if m.ispkg or m.name.count(".") == 1)]
    surface = {}
    for package in packages:
        module = importlib.import_module(package)
        for name in getattr(module, "__all__", ()):
            item, path = getattr(module, name), f"{package}.{name}"
            surface[path] = arguments(item) if callable(item) and name not in RETURNED else None
            if inspect.isclass(item):
                surface |= {f"{path}.{member}": shape for member, shape in members(item)}
    return surface


def flags():
    def help_of(*command):
        with contextlib.redirect_stdout(io.StringIO()) as text:
            main([*command, "--help"])
        return text.getvalue()

    commands = re.search(r"\{([a-z,]+)\}", help_of())[1].split(",")
    listed = r"(?:^  |, )(--?[a-z][a-z-]*)"
    return {name: sorted(set(re.findall(listed, help_of(name), re.M))) for name in commands}


if __name__ == "__main__":
    parts = {"names": names(), "flags": flags()}
    lines = [
        f'"{part}": {{\n' + ",\n".join(f'"{k}": {json.dumps(v)}' for k, v in items.items()) + "\n}"
        for part, items in parts.items()
    ]
    Path(sys.argv[1]).write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")
