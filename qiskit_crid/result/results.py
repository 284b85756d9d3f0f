"""What comes back from a run."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, overload

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter

from qiskit_crid.hamiltonian.estimate import Estimate
from qiskit_crid.metering.usage import Usage
from qiskit_crid.problem.solution import Rival, Solution
from qiskit_crid.result.curves import EnvelopeCurve, SwitchPoint
from qiskit_crid.result.display import Rows, as_html, as_text, joined, number, with_error
from qiskit_crid.result.front import Front
from qiskit_crid.result.records import RunReport, cost_rows
from qiskit_crid.result.solutions import MOST_STORED
from qiskit_crid.result.tables import write_table
from qiskit_crid.result.wording import (
    controls_text,
    noise,
    problem_rows,
    rival_text,
    slope_noise,
    solution_rows,
    solution_table,
    worth,
)
from qiskit_crid.util.arrays import Floats
from qiskit_crid.util.checks import Sense, check_count, counted, listed
from qiskit_crid.util.files import FilePath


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
        bound: What the leader's true value cannot pass at any controls, if that was cheap to find.
        rivals: The responses that come nearest to `best`, for the follower.
        observables: An estimate of each operator that the run was given, in the same state.
    """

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
        """
        return self.envelope(control).switch_points

    def save(self, path: FilePath) -> None:
        """Write the result as versioned JSON. The file is replaced in one step, or not at all."""
        from qiskit_crid.result.storage import write_results

        write_results("run", [_stored_fields(self)], path)

    @classmethod
    def load(cls, path: FilePath) -> BilevelResult:
        """Read a result that `save` wrote, in this release or any earlier one."""
        from qiskit_crid.result.storage import arguments_for, read_results

        return cls(**arguments_for(cls, read_results(path, "run")[1][0]))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, BilevelResult):
            return NotImplemented
        names = [f.name for f in fields(self) if f.compare and f.name != "point"]
        return np.array_equal(self.point, other.point) and all(
            getattr(self, name) == getattr(other, name) for name in names
        )

    def __repr__(self) -> str:
        return as_text(result_rows(self) + found_rows(self) + cost_rows(self))

    def _repr_html_(self) -> str:
        return as_html(result_rows(self) + found_rows(self) + cost_rows(self))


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
        from qiskit_crid.result.storage import arguments_for, read_results

        stored = read_results(path, "sweep")[1]
        return cls(tuple(BilevelResult(**arguments_for(BilevelResult, one)) for one in stored))

    def to_csv(self, path: FilePath) -> None:
        """Write a row for each setting: its controls, value and error, and its best solution."""
        best = [result.best for result in self if result.best is not None]
        heading = [*self[0].controls, "value", "std_error"]
        rows = [[*result.controls.values(), result.value, result.std_error] for result in self]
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
        parts = sweep_rows(self), cost_rows(self[0])
        return "\n".join(map(as_text, parts))

    def _repr_html_(self) -> str:
        table = as_html(sweep_rows(self), heading=True)
        return table + as_html(cost_rows(self[0]))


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
    return stored | {"curves": dict(stored["curves"]), "solutions": result.solutions(MOST_STORED)}


def result_rows(result: BilevelResult, most: int | None = 40, *, gradient: bool = True) -> Rows:
    """The answer. Lists are cut short at `most` names."""
    description, best, few = result.description, result.best, most and most // 4
    rows = problem_rows(description)
    if result.controls:
        worst = " (worst case)" * (result.sense != result.outer_sense and result.verified is None)
        rows.append(("controls", controls_text(result, result.controls, few) + worst))
    if result.verified is not None and best is not None:
        return rows + _leader_rows(result, best, most)
    rows.append((value_name(result), value_text(result)))
    if gradient and result.gradient:
        slopes = [f"{name}: {slope_text(result, name)}" for name in result.gradient]
        bias = " (biased: no state term)" * result.gradient_biased
        rows.append(("gradient", joined(slopes, few) + bias))
    rows += [(name, with_error(e.value, e.std_error)) for name, e in result.observables.items()]
    if best is not None:
        moved = controls_text(result, best.controls) != controls_text(result, result.controls)
        where = f" at {controls_text(result, best.controls, few)}" * moved
        rows.append((f"best {description.noun}", worth(best, noise(result)) + where))
        rows += [(f"  {name}", text) for name, text in solution_rows(description, best, most)]
    return rows


def _leader_rows(result: BilevelResult, response: Solution, most: int | None) -> Rows:
    words, value = result.description, "none"
    if response.feasible:
        solves = counted(result.exact_solves, "exact solve")
        value = value_text(result) + (
            f" (verified by {solves})" if result.verified else " (unverified)"
        )
    rows: Rows = [(words.quantity, value)]
    if result.bound is not None:
        end = "most" if result.outer_sense == "max" else "least"
        rows.append(("bound", f"at {end} {number(result.bound, noise(result))} at any controls"))
    rows.append(("response", f"follower's value {worth(response, noise(result))}"))
    rows += [(f"  {name}", text) for name, text in solution_rows(words, response, most)]
    rivals = (rival_text(words, one, noise(result)) for one in result.rivals[:1])
    return rows + [("nearest rival", text) for text in rivals]


def found_rows(result: BilevelResult) -> Rows:
    """When the best solution turned up, and how often. A file of format 1 does not say."""
    if result.found_in_job is None:
        return []
    starts = f", and by {result.times_found} of {result.starts} independent starts"
    if not result.times_found:
        starts = f", though no start of {result.starts} reached it on its own"
    return [("best found", f"in job {result.found_in_job}" + starts * ((result.starts or 0) > 1))]


def sweep_rows(results: Sequence[BilevelResult]) -> Rows:
    """A heading, and a row for each setting."""
    first = results[0]
    description = first.description
    table: Rows = [(*first.controls, value_name(first), *first.observables)]
    for one in results:
        observed = (with_error(e.value, e.std_error) for e in one.observables.values())
        table.append((*map(number, one.controls.values()), value_text(one), *observed))
    solutions = [one.best for one in results if one.best is not None]
    if not solutions:
        return table
    worths = [f"best {description.noun}", *(worth(one, noise(first)) for one in solutions)]
    more = solution_table(description, solutions)
    return [(*row, cell, *rest) for row, cell, rest in zip(table, worths, more, strict=True)]


def value_name(result: BilevelResult) -> str:
    """What `result.value` is called. Beside a best solution, it is only a mean over shots."""
    return result.description.quantity if result.best is None else "value"


def value_text(result: BilevelResult) -> str:
    text = with_error(result.value, result.std_error, noise(result))
    return f"{text} {result.description.unit}".rstrip()


def slope_text(result: BilevelResult, name: str) -> str:
    """The gradient in one control, with its error."""
    flat = slope_noise(result, name, result.value)
    return with_error(result.gradient[name], result.gradient_std_error[name], flat)
