"""Optional dependencies, and the versions of what is installed."""

from __future__ import annotations

import importlib
import sys
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from types import ModuleType


def require_extra(module: str, extra: str, needed_for: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{needed_for} needs {module.partition('.')[0]}: in a clone of qiskit-crid, "
            f'run pip install ".[{extra}]"'
        ) from error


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
