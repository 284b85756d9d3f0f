"""What a study compares, and how it notices that a method has changed."""

from __future__ import annotations

import dataclasses
import dis
import hashlib
import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import PurePath
from types import CodeType, FunctionType, MethodType, ModuleType

import numpy as np
from qiskit import QuantumCircuit

from qiskit_crid.ansatz.circuits import default_ansatz, paper_ansatz
from qiskit_crid.ansatz.qaoa import QAOA
from qiskit_crid.problem.bilevel import BilevelProblem
from qiskit_crid.result.results import BilevelResult
from qiskit_crid.study.instances import check_name

# How many levels of nested objects a fingerprint follows.
_DEEPEST = 8
_PLAIN = str | bytes | numbers.Number | PurePath | range | None
# The library's functions that a method may name, with the text that earlier fingerprints hold.
_RELEASED_DOCSTRINGS: dict[object, str] = {
    default_ansatz: (
        "RY on every qubit, CZ between neighbours on a line, and RY again: two-qubit depth 2."
    ),
    paper_ansatz: (
        "The paper's VQE circuit: twice, RY and RZ on every qubit and then a ring of CNOTs."
    ),
}


@dataclass(frozen=True)
class Method:
    """A named way to solve a problem.

    Attributes:
        name: Unique within a study.
        solve: Any code, called as `solve(problem, budget, seed)`, that returns a `BilevelResult`.
            Take all randomness from `seed`, and a study's numbers will repeat.
        ansatz: What the result's angles belong to, so that they can be scored: a circuit,
            `QAOA(reps)`, or a function from the number of qubits to a circuit. None is the
            optimizer's default.
    """

    name: str
    solve: Callable[[BilevelProblem, int, int], BilevelResult]
    ansatz: QuantumCircuit | QAOA | Callable[[int], QuantumCircuit] | None = None

    def __post_init__(self) -> None:
        check_name("a method's name", self.name)
        if not callable(self.solve):
            raise TypeError(
                f"solve must be a function of (problem, budget, seed), got {self.solve!r}"
            )
        if not (isinstance(self.ansatz, QuantumCircuit | QAOA | None) or callable(self.ansatz)):
            raise TypeError(
                "ansatz must be a circuit, QAOA(reps) or a function of the number of qubits, "
                f"got {self.ansatz!r}"
            )


def matches(method: Method, stored: str | None) -> bool:
    """Whether a stored fingerprint is this method's, by this release or an earlier one."""
    return any(stored == fingerprint(method, release) for release in (None, "0.2", "0.1"))


def fingerprint(method: Method, release: str | None = None) -> str:
    """A digest of a method's own code and settings, the same in every process.

    It follows arguments, closures, and the constants and functions of the code's own module. Of
    other modules it sees only the names.

    Args:
        method: What to describe.
        release: Make it as this earlier release did. Both counted the text of docstrings, and 0.1
            knew only the `reps` of a `QAOA`.
    """
    described = _describe((method.solve, method.ansatz), (), release)
    return hashlib.sha256(repr(described).encode()).hexdigest()[:16]


def _describe(value: object, above: tuple[int, ...], release: str | None) -> object:
    if isinstance(value, _PLAIN):
        return repr(value)
    if isinstance(value, type | ModuleType):
        return value.__name__
    if id(value) in above or len(above) > _DEEPEST:
        return type(value).__name__
    if isinstance(value, np.ndarray):
        return repr(value.tolist())
    if isinstance(value, QuantumCircuit):
        return value.num_qubits, [
            (item.name, [value.find_bit(q).index for q in item.qubits], list(map(str, item.params)))
            for item in value.data
        ]
    inside = partial(_describe, above=(*above, id(value)), release=release)
    if isinstance(value, QAOA) and value.mixer == "x" and release == "0.1":
        return type(value).__name__, [inside(value.reps)]
    if isinstance(value, list | tuple):
        return list(map(inside, value))
    if isinstance(value, set | frozenset):
        return sorted(map(inside, value), key=repr)
    if isinstance(value, Mapping):
        return sorted(([inside(key), inside(item)] for key, item in value.items()), key=repr)
    return type(value).__name__, list(map(inside, _parts(value, release)))


def _parts(value: object, release: str | None) -> list[object]:
    """What decides how an object behaves."""
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, CodeType):
        return [value.co_code, value.co_names, *value.co_consts]
    if isinstance(value, FunctionType):
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        used = [value.__globals__.get(name) for name in _names(value.__code__)]
        own = [item for item in used if _is_setting(item, value.__module__)]
        code = _code(value, release)
        return [code, value.__defaults__, value.__kwdefaults__, *cells, *own]
    call = [type(value).__call__] if callable(value) else []
    if dataclasses.is_dataclass(value):
        return [*call, *(getattr(value, field.name) for field in dataclasses.fields(value))]
    try:
        # What an object would pickle leaves out its caches.
        return [*call, value.__getstate__()]
    except TypeError:
        return [*call]


def _code(function: FunctionType, release: str | None) -> CodeType:
    """A function's code with its docstring blanked or, for an earlier release, as it then was."""
    code = function.__code__
    if function.__doc__ is None or code.co_consts[:1] != (function.__doc__,):
        return code
    text = "" if release is None else _RELEASED_DOCSTRINGS.get(function, function.__doc__)
    return code.replace(co_consts=(text, *code.co_consts[1:]))


def _names(code: CodeType) -> list[str]:
    """The globals that some code reads."""
    read = {step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL"}
    nested = [constant for constant in code.co_consts if isinstance(constant, CodeType)]
    own = [name for name in code.co_names if name in read]
    return [*own, *(name for inner in nested for name in _names(inner))]


def _is_setting(value: object, module: str) -> bool:
    if isinstance(value, FunctionType):
        return value.__module__ == module
    data = _PLAIN | tuple | list | dict | np.ndarray | QuantumCircuit | partial
    return value is not None and (isinstance(value, data) or dataclasses.is_dataclass(value))
