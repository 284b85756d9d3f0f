"""Optional dependencies, and the versions of what is installed."""

from __future__ import annotations

import importlib
import re
import sys
from collections.abc import Mapping
from functools import cache
from importlib.metadata import PackageNotFoundError, requires, version
from types import ModuleType


def require_extra(module: str, extra: str, needed_for: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        command = install_command({extra: package})
        raise ImportError(
            f"{needed_for} needs {package} (extra {extra!r}): run {command}"
        ) from error


def install_command(extras: Mapping[str, str]) -> str:
    """A command that installs some extras, each given with a package that it holds.

    It names their own requirements and this interpreter, so it works from any folder, whether
    the library came from a wheel, from git or from a clone.
    """
    try:
        declared = [line.partition(";") for line in requires("qiskit-crid") or ()]
    except PackageNotFoundError:
        declared = []
    wanted = []
    for extra, package in extras.items():
        marker = re.compile(rf"""extra == ['"]{extra}['"]""")
        wanted += [name.strip() for name, _, when in declared if marker.search(when)] or [package]
    python = f'"{sys.executable}"' if " " in sys.executable else sys.executable
    return " ".join([python, "-m pip install", *(f'"{name}"' for name in wanted)])


def package_versions() -> dict[str, str]:
    optional = [name for name in ("qiskit_ibm_runtime", "numba") if name in sys.modules]
    packages = ["qiskit_crid", "qiskit", "qiskit_aer", "numpy", "scipy", *optional]
    return {name.replace("_", "-"): package_version(name) for name in packages}


@cache
def package_version(package: str) -> str:
    try:
        return version(package)
    except PackageNotFoundError:
        return "unknown"
