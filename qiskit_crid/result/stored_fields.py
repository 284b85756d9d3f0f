"""Field types that hold an object in memory and plain JSON in a file."""

from __future__ import annotations

import base64
import io
from collections.abc import Callable, Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, PlainSerializer, PlainValidator, TypeAdapter
from qiskit import QuantumCircuit, qpy

from qiskit_crid.problem.solution import Rival, Solution
from qiskit_crid.result.check import Check, Points, Verdict
from qiskit_crid.result.labels import decode_label, encode_label
from qiskit_crid.result.records import FrozenControls, Record
from qiskit_crid.util.arrays import Floats


class Model(BaseModel):
    """A part of a stored file."""

    # One shot has an infinite standard error, which JSON can hold only as text.
    model_config = ConfigDict(ser_json_inf_nan="strings")


def _reader(stored: Any, decode: Callable[[Any], Any]) -> PlainValidator:
    """Checks that a field is of the type `stored`, and makes the object."""
    adapter = TypeAdapter(stored)

    def read(data: Any) -> Any:
        checked = adapter.validate_python(data)
        try:
            return decode(checked)
        except Exception as error:  # QPY raises many kinds for bytes that it cannot read.
            raise ValueError(str(error)) from None

    return PlainValidator(read)


def _write_circuit(circuit: QuantumCircuit) -> str:
    data = io.BytesIO()
    qpy.dump(circuit, data)
    return base64.b64encode(data.getvalue()).decode()


def _read_circuit(text: str) -> QuantumCircuit:
    (circuit,) = qpy.load(io.BytesIO(base64.b64decode(text)))
    return circuit


class _Solution(Model):
    bitstring: str
    assignment: list[tuple[Any, int]]
    value: float
    controls: dict[str, float]
    feasible: bool


def _write_solution(solution: Solution) -> _Solution:
    assignment = [(encode_label(label), bit) for label, bit in solution.assignment.items()]
    return _Solution.model_validate(vars(solution) | {"assignment": assignment})


def _read_solution(stored: _Solution) -> Solution:
    assignment = {decode_label(label): bit for label, bit in stored.assignment}
    return Solution(stored.bitstring, assignment, stored.value, stored.controls, stored.feasible)


class _ListedSolution(Model):
    """A solution in a list. With no `controls` it has those of the one before."""

    bitstring: str
    assigned: list[int]
    value: float
    controls: dict[str, float] | None
    feasible: bool


class _Solutions(Model):
    labels: list[Any]
    rows: list[_ListedSolution]


def _write_solutions(solutions: Sequence[Solution]) -> _Solutions:
    rows = []
    before = None
    for one in solutions:
        controls = None if one.controls == before else one.controls
        assigned = list(one.assignment.values())
        rows.append(
            _ListedSolution.model_validate(vars(one) | {"assigned": assigned, "controls": controls})
        )
        before = one.controls
    labels = solutions[0].assignment if solutions else ()
    return _Solutions(labels=list(map(encode_label, labels)), rows=rows)


def _read_solutions(stored: _Solutions) -> tuple[Solution, ...]:
    labels = list(map(decode_label, stored.labels))
    solutions: list[Solution] = []
    for row in stored.rows:
        controls = solutions[-1].controls if row.controls is None else row.controls
        assignment = dict(zip(labels, row.assigned, strict=True))
        solutions.append(
            Solution(row.bitstring, assignment, row.value, dict(controls), row.feasible)
        )
    return tuple(solutions)


class _Record(Model):
    job: int
    evaluations: int
    shots: int
    controls: dict[str, float]
    point: tuple[float, ...]
    value: float
    trial_controls: dict[str, float]
    trial_value: float


def _read_record(stored: _Record) -> Record:
    frozen: dict[str, Any] = {
        name: FrozenControls(getattr(stored, name)) for name in ("controls", "trial_controls")
    }
    return Record(**vars(stored) | frozen)


StoredCircuit = Annotated[
    QuantumCircuit, _reader(str, _read_circuit), PlainSerializer(_write_circuit)
]
StoredVector = Annotated[
    Floats, _reader(list[float], np.array), PlainSerializer(np.ndarray.tolist, list[float])
]
StoredMatrix = Annotated[
    Floats,
    _reader(list[list[float]], np.array),
    PlainSerializer(np.ndarray.tolist, list[list[float]]),
]
StoredSolution = Annotated[
    Solution, _reader(_Solution, _read_solution), PlainSerializer(_write_solution, _Solution)
]
# Solutions over the same labels, which are stored once.
StoredSolutions = Annotated[
    Sequence[Solution],
    _reader(_Solutions, _read_solutions),
    PlainSerializer(_write_solutions, _Solutions),
]


class _Rival(Model):
    solution: StoredSolution
    leader_value: float | None
    gap: float


StoredRival = Annotated[
    Rival,
    _reader(_Rival, lambda stored: Rival(**dict(stored))),
    PlainSerializer(lambda rival: _Rival.model_construct(**vars(rival)), _Rival),
]
StoredRecord = Annotated[
    Record,
    _reader(_Record, _read_record),
    PlainSerializer(lambda record: _Record(**vars(record)), _Record),
]


class _Check(Model):
    verdict: Verdict = "unchecked"
    reference: float | None = None
    gap: float | None = None
    method: str
    tolerance: float | None = None
    solution: StoredSolution | None = None
    controls: dict[str, float] | None = None
    observables: dict[str, float] = {}
    advice: str = ""
    curves: dict[str, Points] = {}
    correlators: tuple[float, ...] = ()


StoredCheck = Annotated[
    Check,
    _reader(_Check, lambda stored: Check(**dict(stored))),
    PlainSerializer(lambda check: _Check.model_construct(**vars(check)), _Check),
]
