"""What comes back from a run."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from importlib import import_module
from typing import Any, ClassVar, overload

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter

from qiskit_crid.hamiltonian.estimate import Estimate
from qiskit_crid.metering.usage import Usage
from qiskit_crid.problem.solution import Rival, Solution
from qiskit_crid.result.check import check_rows, worst_check
from qiskit_crid.result.curves import EnvelopeCurve, SwitchPoint
from qiskit_crid.result.display import Rows, as_html, as_text
from qiskit_crid.result.front import Front
from qiskit_crid.result.records import RunReport, cost_rows
from qiskit_crid.result.solutions import MOST_STORED
from qiskit_crid.result.tables import write_table
from qiskit_crid.result.wording import (
    problem_rows,
)
from qiskit_crid.util.arrays import Floats
from qiskit_crid.util.checks import Sense, check_count, listed
from qiskit_crid.util.files import FilePath

_CLASSES: dict[str, type[BilevelResult]] = {}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BilevelResult(RunReport):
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
            It is None if the Hamiltonian has X or Y terms.
        found_in_job: The first job to show a bitstring as good as `best`.
        starts: How many times the search began afresh.
        times_found: How many of those starts reached a bitstring as good as `best`.
        sense: The direction of the bitstring.
        outer_sense: The direction of the controls.
        verified: None unless there is a leader. Then `value` is the leader's, `best` is the
            follower's response, and this says whether an exact solve confirmed that response.
        exact_solves: How many exact classical solves of the follower were made.
        bound: A bound on the leader's true value at any controls, if one was cheap to find.
        rivals: The responses that come nearest to `best`, for the follower.
        observables: An estimate of each operator that the run was given, in the same state.

    Example:
        >>> import networkx as nx
        >>> from qiskit_crid import BilevelOptimizer, BilevelResult, models
        >>> result = BilevelOptimizer(seed=7).run(models.maxcut(nx.cycle_graph(6)))
        >>> result.best.value, result.check.verdict
        (6.0, 'optimal')
        >>> result.save("cut.json")
        >>> BilevelResult.load("cut.json") == result
        True
    """

    # Each question has a subclass, which names its folder here and may add fields of its own.
    question: ClassVar[str]

    controls: dict[str, float]
    value: float
    std_error: float
    gradient: dict[str, float]
    gradient_std_error: dict[str, float]
    gradient_biased: bool
    point: Floats
    circuit: QuantumCircuit
    best: Solution | None
    found_in_job: int | None
    starts: int | None
    times_found: int | None
    sense: Sense
    outer_sense: Sense
    verified: bool | None = None
    exact_solves: int = 0
    bound: float | None = None
    rivals: tuple[Rival, ...] = ()
    observables: dict[str, Estimate] = field(default_factory=dict)
    _curves: Mapping[str, EnvelopeCurve] = field(compare=False)
    _solutions: Sequence[Solution] = field(compare=False)

    def __init_subclass__(cls) -> None:
        if "question" in vars(cls):
            _CLASSES[cls.question] = cls

    @property
    def view(self) -> Any:
        """How the result is shown: a `result.view.View`, for the library's own use."""
        raise NotImplementedError("results come from BilevelOptimizer, or from load")

    @property
    def answer(self) -> dict[str, Any]:
        """`best` in a ready-made model's own terms, such as `{"stops": [...]}` for a tour."""
        return {} if self.best is None else self.description.read(self.best)

    def solutions(self, count: int | None = None) -> list[Solution]:
        """The distinct bitstrings among the run's shots, at the controls of `best`.

        Feasible ones come first, and the best first. A saved result keeps the first 100.

        Args:
            count: How many to give; by default all.
        """
        return list(self._solutions[: None if count is None else check_count("count", count)])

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
        """Where the best bitstring seen changes along a control.

        Outside `envelope(control).searched`, some may be missing.

        Args:
            control: Which one to vary; it may be left out if there is only one.
        """
        return self.envelope(control).switch_points

    def save(self, path: FilePath) -> None:
        """Write the result as versioned JSON. The file is replaced in one step, or not at all."""
        from qiskit_crid.result.storage import write_results

        write_results("run", [_stored_fields(self)], path)

    @classmethod
    def load(cls, path: FilePath) -> BilevelResult:
        """Read a result that `save` wrote, in this release or any earlier one."""
        from qiskit_crid.result.storage import read_results

        return result_from(read_results(path, "run")[1][0])

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, type(self)):
            return NotImplemented
        names = [f.name for f in fields(self) if f.compare and f.name != "point"]
        return np.array_equal(self.point, other.point) and all(
            getattr(self, name) == getattr(other, name) for name in names
        )

    def __repr__(self) -> str:
        return as_text(self._rows())

    def _repr_html_(self) -> str:
        return as_html(self._rows())

    def _rows(self) -> Rows:
        view = self.view
        return [*problem_rows(self.description), *view.rows(), *view.found_rows(), *cost_rows(self)]


@dataclass(frozen=True, repr=False)
class SweepResult(Sequence[BilevelResult]):
    """A result for each setting of a sweep, in the order given."""

    _results: tuple[BilevelResult, ...]

    @property
    def usage(self) -> Usage:
        """What the whole sweep cost. Each result shows this same total, as shots are shared."""
        return self._results[0].usage

    def save(self, path: FilePath) -> None:
        """Write every result to one JSON file, which is replaced in one step, or not at all."""
        from qiskit_crid.result.storage import write_results

        write_results("sweep", [_stored_fields(result) for result in self], path)

    @classmethod
    def load(cls, path: FilePath) -> SweepResult:
        """Read a sweep that `save` wrote."""
        from qiskit_crid.result.storage import read_results

        return cls(tuple(map(result_from, read_results(path, "sweep")[1])))

    def to_csv(self, path: FilePath) -> None:
        """Write a row for each setting: its controls, value and error, and its best solution."""
        best = [result.best for result in self if result.best is not None]
        heading = [*self[0].controls, "value", "std_error", *self[0].view.columns()]
        rows = [
            [*one.controls.values(), one.value, one.std_error, *one.view.columns().values()]
            for one in self
        ]
        for name in self[0].observables:
            heading += [name, f"{name}_std_error"]
            for row, result in zip(rows, self, strict=True):
                row += [result.observables[name].value, result.observables[name].std_error]
        if best:
            heading += ["best_value", "feasible"]
            rows = [[*row, one.value, one.feasible] for row, one in zip(rows, best, strict=True)]
        write_table(path, heading, rows, best)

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
        parts = self._check_rows(), self[0].view.sweep_rows(self), cost_rows(self[0])
        return "\n".join(map(as_text, parts))

    def _repr_html_(self) -> str:
        table = as_html(self[0].view.sweep_rows(self), heading=True)
        return as_html(self._check_rows()) + table + as_html(cost_rows(self[0]))

    def _check_rows(self) -> Rows:
        return check_rows(worst_check([one.check for one in self]))


class RunError(RuntimeError):
    """A run could not go on.

    Attributes:
        result: What had been found by then, or None if nothing had been measured.
    """

    def __init__(
        self, message: str, result: BilevelResult | SweepResult | Front | None = None
    ) -> None:
        super().__init__(message)
        self.result = result


def _stored_fields(result: BilevelResult) -> dict[str, Any]:
    from qiskit_crid.result.storage import fields_of

    stored = fields_of(result)
    return stored | {
        "question": result.question,
        "curves": dict(stored["curves"]),
        "solutions": result.solutions(MOST_STORED),
    }


def result_from(stored: Mapping[str, Any]) -> BilevelResult:
    """A result of its question's own class, from its stored fields."""
    from qiskit_crid.result.storage import arguments_for

    name = stored["question"]
    # A question's class registers itself when the module `result` in its folder is imported.
    with contextlib.suppress(ModuleNotFoundError):
        import_module(f"qiskit_crid.questions.{name}.result")
    if name not in _CLASSES:
        raise ValueError(f"the result answers an unknown question, {name!r}; upgrade qiskit-crid")
    return _CLASSES[name](**arguments_for(_CLASSES[name], stored))


def load_result(path: FilePath) -> BilevelResult | SweepResult | Front:
    """What any result's `save` wrote."""
    from qiskit_crid.result.storage import arguments_for, read_results

    kind, stored = read_results(path)
    if kind == "front":
        return Front(**arguments_for(Front, stored[0]))
    results = tuple(map(result_from, stored))
    return SweepResult(results) if kind == "sweep" else results[0]
