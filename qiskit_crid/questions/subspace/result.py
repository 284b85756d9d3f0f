"""The result of sample-based diagonalization, and how it is shown."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, ClassVar

from qiskit_crid.result.check import verdict_text
from qiskit_crid.result.display import Block, Rows, Table, number
from qiskit_crid.result.results import BilevelResult
from qiskit_crid.result.view import View


@dataclass(frozen=True)
class Credit:
    """What the shots contributed to the lowest state, beside what coin flips do in their place.

    The weights are taken in the orbitals that were measured. If the list went on to natural
    orbitals, they are those of the last list before that, of at most 4,000 determinants.

    Attributes:
        shots: How many were used.
        valid_shots: Those with the right number of electrons of each spin.
        weight: The state's weight on the configurations that the shots gave, after repair.
        unrepaired_weight: Its weight on those that the valid shots gave.
        coin_flip_value: The energy that the same work gives from as many shots of fair coins.
        coin_flip_weight: `weight`, for those coins.
        grown: Whether classical selection was allowed to add determinants.
        natural_orbitals: Whether the list went on to natural orbitals.
    """

    shots: int
    valid_shots: int
    weight: float
    unrepaired_weight: float
    coin_flip_value: float
    coin_flip_weight: float
    grown: bool
    natural_orbitals: bool


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SubspaceResult(BilevelResult):
    """The result of `Subspace`.

    `value` is the lowest energy in the list, so it is an upper bound and has no shot noise.
    `gradient` is its exact slope. `circuit` is the one that was sampled at the first shape.

    Attributes:
        levels: The lowest energies of the molecule's spin, in order. Each is an upper bound.
        corrections: For each level, how far second-order perturbation theory puts the exact energy
            below it. This is an estimate of the error, and no bound.
        determinants: The size of the list.
        credit: What the shots contributed.
        samples: The counts of the shots, to pass to another `Subspace`.
    """

    question = "subspace"

    levels: tuple[float, ...]
    corrections: tuple[float, ...]
    determinants: int
    credit: Credit
    samples: dict[str, int] = field(default_factory=dict)

    @property
    def correction(self) -> float:
        """The estimated error of `value`: the exact energy is likely near `value − correction`."""
        return self.corrections[0]

    @property
    def view(self) -> View[Any]:
        return SubspaceView(self)


class SubspaceView(View[SubspaceResult]):
    """The answer is a bound on the energy, shown with its estimated error and its credit."""

    plots = ("energy",)
    plots_note = (
        "The energy along a control, from the same list of determinants. It is an upper bound "
        "everywhere, and closest where the list was chosen; a sweep chooses it for a whole range."
    )
    refused_plots: ClassVar[Mapping[str, str]] = {
        "branches": "branches are bitstrings, and a molecule's state has none; use plot.energy",
        "convergence": "a Subspace run has one job or none, so there is no convergence to draw",
    }

    def headline(self) -> str:
        result = self.result
        return (
            f"The lowest energy found is {self.value_text()}{self.where_text(result.controls)}, "
            f"an estimated {_millihartree(result.correction)} above the exact one."
        )

    def value_text(self) -> str:
        return f"{self.result.value:.6f} Ha"

    def slope_text(self, name: str) -> str:
        return f"{self.result.gradient[name]:z.5f}"

    def answer_rows(self, most: int | None) -> Rows:
        result = self.result
        rows: Rows = [
            ("energy", f"{self.value_text()} (an upper bound)"),
            ("estimated error", f"{_millihartree(result.correction)} (second-order correction)"),
        ]
        for index in range(1, len(result.levels)):
            error = _millihartree(result.corrections[index])
            rows.append((f"level {index}", f"{result.levels[index]:.6f} Ha (error about {error})"))
        return rows

    def found_rows(self) -> Rows:
        credit = self.result.credit
        weights = (
            f"{credit.weight:.1%} of the state's weight ({credit.unrepaired_weight:.1%} "
            "without repair)"
        )
        coins = (
            f"{credit.coin_flip_weight:.1%} of the weight, and an energy of "
            f"{credit.coin_flip_value:.6f} Ha"
        )
        return [*self.shared_rows(), ("from shots", weights), ("from coin flips", coins)]

    def shared_rows(self) -> Rows:
        """The list and the shots, which all results of a sweep have in common."""
        credit = self.result.credit
        source = "from the shots and classical selection" if credit.grown else "from the shots"
        if credit.natural_orbitals:
            source += ", in natural orbitals"
        valid = f"{credit.valid_shots / credit.shots:.1%} with the right electrons"
        return [
            ("determinants", f"{self.result.determinants:,}, {source}"),
            ("samples", f"{credit.shots:,} shots, {valid}"),
        ]

    def json_fields(self) -> dict[str, Any]:
        result = self.result
        return {
            "levels": list(result.levels),
            "corrections": list(result.corrections),
            "determinants": result.determinants,
            "credit": asdict(result.credit),
        }

    def columns(self) -> dict[str, float]:
        result = self.result
        return {
            "correction": result.correction,
            **{f"slope_{name}": slope for name, slope in result.gradient.items()},
            **{f"level_{index}": one for index, one in enumerate(result.levels) if index},
            "weight_from_shots": result.credit.weight,
            "coin_flip_value": result.credit.coin_flip_value,
        }

    def other_energies(self) -> dict[str, float]:
        return {f"level {index}": one for index, one in enumerate(self.result.levels) if index}

    def measured_values(self) -> list[float]:
        return []

    def curve_labels(self) -> tuple[str, ...]:
        return ("the list's upper bound",)

    def history_blocks(self) -> list[Block]:
        return []

    def sweep_rows(self, sweep: Sequence[SubspaceResult]) -> Rows:
        first = self.result
        heading = ("energy", "est. error", *self.other_energies(), "from shots", "with coin flips")
        rows: Rows = [(*first.controls, *heading, "check")]
        for one in sweep:
            cells = (
                *map(number, one.controls.values()),
                f"{one.value:.6f} Ha",
                _millihartree(one.correction),
                *(f"{level:.6f} Ha" for level in one.levels[1:]),
                f"{one.credit.weight:.1%}",
                f"{1e3 * (one.credit.coin_flip_value - one.value):+z.2f} mHa",
                verdict_text(one.check),
            )
            rows.append(cells)
        return rows

    def sweep_headline(self, sweep: Sequence[SubspaceResult]) -> str:
        worst = _millihartree(max(one.correction for one in sweep))
        return f"{super().sweep_headline(sweep)} Its estimated error is at most {worst}."

    def sweep_sections(self, sweep: Sequence[SubspaceResult]) -> list[Block]:
        return [*super().sweep_sections(sweep), Table(self.shared_rows())]


def _millihartree(energy: float) -> str:
    return f"{1e3 * energy:.2f} mHa"
