"""What comes back from a run."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Literal, NoReturn, TypeAlias, overload

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter

from . import _display
from ._box import listed
from ._support import FilePath, Floats, Sense
from .curves import EnvelopeCurve, SwitchPoint
from .execution.meter import Usage
from .problem import Solution

Status: TypeAlias = Literal["finished", "callback", "interrupted", "cap", "failed"]


class FrozenControls(dict[str, float]):
    """A dict that cannot be changed and, unlike a mapping proxy, can be pickled or put in JSON."""

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise TypeError("a record cannot be changed; copy its controls with dict()")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)


@dataclass(frozen=True)
class Record:
    """The state of a run after one job.

    Attributes:
        job: The job's number, from 1.
        evaluations: Evaluations spent so far.
        shots: Shots spent so far.
        controls: The controls of the answer so far.
        point: Its angles.
        value: Its value as the search estimates it, which noise can flatter.
        trial_controls: The controls of this job's first row.
        trial_value: What that row measured.
    """

    job: int
    evaluations: int
    shots: int
    controls: Mapping[str, float]
    point: tuple[float, ...]
    value: float
    trial_controls: Mapping[str, float]
    trial_value: float


@dataclass(frozen=True)
class Plan:
    """What a run would cost, from a dry run.

    Attributes:
        backend: Where it would run.
        evaluations: Parameter rows.
        jobs: Jobs, each of which waits in a queue on hardware.
        shots: Shots in all.
        two_qubit_depth: Of the compiled circuit.
        qpu_seconds: By IBM's rule of thumb: 2 s a job and 0.35 ms a shot.
        max_qpu_seconds: The backend's cap, if it has one. The figures above ignore it.
    """

    backend: str
    evaluations: int
    jobs: int
    shots: int
    two_qubit_depth: int
    qpu_seconds: float
    max_qpu_seconds: float | None = None

    def __str__(self) -> str:
        return _display.as_text(_display.plan_rows(self))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BilevelResult:
    """The answer of a run, in the user's own sign and units.

    Attributes:
        controls: The chosen controls, by name.
        value: The energy (or CVaR) of `circuit` at `controls`. It comes from fresh shots, unless
            `message` says otherwise.
        std_error: The standard error of `value`.
        gradient: The derivative of `value` in each control, from the same shots.
        gradient_std_error: The standard error of each derivative.
        gradient_biased: Whether the circuit contains a control and the state term is left out.
        point: The angles, in the order of the ansatz's parameters.
        circuit: The logical circuit, bound and unmeasured.
        best: The best feasible bitstring in any shot; if there was none, the best of the others.
        usage: What the run cost.
        history: A record for each job.
        status: Why the run ended, as one word.
        message: The same in a sentence, with any caveat.
        sense: The direction of the bitstring.
        outer_sense: The direction of the controls.
        backend: Where the run's jobs ran.
        job_ids: Every job that was submitted.
        versions: The packages that made the result.
    """

    controls: dict[str, float]
    value: float
    std_error: float
    gradient: dict[str, float]
    gradient_std_error: dict[str, float]
    gradient_biased: bool
    point: Floats
    circuit: QuantumCircuit
    best: Solution
    usage: Usage
    history: tuple[Record, ...]
    status: Status
    message: str
    sense: Sense
    outer_sense: Sense
    backend: str
    job_ids: tuple[str, ...] = field(compare=False)
    versions: dict[str, str] = field(compare=False)
    _curves: Mapping[str, EnvelopeCurve] = field(compare=False)

    def envelope(self, control: str | Parameter | None = None) -> EnvelopeCurve:
        """The best value that the run's shots give along a control, at no further cost.

        Args:
            control: Which one to vary; it may be left out if there is only one.
        """
        if control is None and len(self.controls) == 1:
            (control,) = self.controls
        name = getattr(control, "name", control)
        if name not in self.controls:
            raise ValueError(
                f"control must be one of the result's ({listed(self.controls)}), got {name!r}"
            )
        return self._curves[name]

    def switch_points(self, control: str | Parameter | None = None) -> tuple[SwitchPoint, ...]:
        """Where the best bitstring seen changes along a control."""
        return self.envelope(control).switch_points

    def save(self, path: FilePath) -> None:
        """Write the result as versioned JSON. The file is replaced in one step, or not at all."""
        from ._result_file import write_result

        write_result(self, path)

    @classmethod
    def load(cls, path: FilePath) -> BilevelResult:
        """Read a result that `save` wrote, in this release or any earlier one."""
        from ._result_file import read_result

        return read_result(path)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, BilevelResult):
            return NotImplemented
        names = [f.name for f in fields(self) if f.compare and f.name != "point"]
        return np.array_equal(self.point, other.point) and all(
            getattr(self, name) == getattr(other, name) for name in names
        )

    def __repr__(self) -> str:
        return _display.as_text(_display.result_rows(self))

    def _repr_html_(self) -> str:
        return _display.as_html(_display.result_rows(self))


@dataclass(frozen=True, repr=False)
class SweepResult(Sequence[BilevelResult]):
    """A result for each setting of a sweep, in the order given."""

    _results: tuple[BilevelResult, ...]

    @property
    def usage(self) -> Usage:
        """What the whole sweep cost. Each result shows this same total, as shots are shared."""
        return self._results[0].usage

    def __len__(self) -> int:
        return len(self._results)

    def __iter__(self) -> Iterator[BilevelResult]:
        return iter(self._results)

    @overload
    def __getitem__(self, index: int) -> BilevelResult: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[BilevelResult]: ...
    def __getitem__(self, index: int | slice) -> BilevelResult | Sequence[BilevelResult]:
        return self._results[index]

    def __repr__(self) -> str:
        parts = _display.sweep_rows(self), _display.cost_rows(self[0])
        return "\n".join(map(_display.as_text, parts))

    def _repr_html_(self) -> str:
        table = _display.as_html(_display.sweep_rows(self), heading=True)
        return table + _display.as_html(_display.cost_rows(self[0]))


class RunError(RuntimeError):
    """A run could not go on.

    Attributes:
        result: What had been found by then, or None if nothing had been measured.
    """

    def __init__(self, message: str, result: BilevelResult | SweepResult | None = None) -> None:
        super().__init__(message)
        self.result = result
