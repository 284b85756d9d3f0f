"""`Subspace`, with which a user asks for sample-based diagonalization."""

from __future__ import annotations

from collections.abc import Mapping

from qiskit.primitives import BitArray

from qiskit_crid.questions.subspace.shots import Shots, read_samples
from qiskit_crid.strategy.inner import InnerContext, InnerSolver
from qiskit_crid.strategy.steps import Steps
from qiskit_crid.util.checks import check_count

_MOST_LEVELS = 20


class Subspace(InnerSolver):
    """Sample-based diagonalization of a molecule, with one list of determinants for every shape.

    One job of shots in the Z basis chooses the determinants, and the Hamiltonian is diagonalized
    among them, classically. The energy is an upper bound whatever the noise, and its slope is
    exact. This is the default for a molecule of more than 8 active orbitals, and takes up to 32.
    It needs the extra `subspace`. With `samples`, the extras `chem` and `fast` are enough.

    With no `budget`, the job has about 3,000 shots, or 10,000 above 8 orbitals. A `budget` is spent
    whole. The optimizer's `ansatz`, if it has one, is sampled in place of the built-in circuit.
    `run` looks for the best shape over all the bounds, so `initial_controls` plays no part.

    Besides the fields of a `BilevelResult`, the result has `levels`, `correction`, `corrections`,
    `determinants`, `credit` and `samples`.

    Args:
        size: The most determinants. By default the list grows until its estimated error is 0.1 mHa,
            or to 50,000. Time and memory grow a little faster than the size. Each level gets one
            configuration with all its spin arrangements, even if a tiny size has no room for it.
        grow: Whether classical selection may add determinants that no shot gave, and turn to
            natural orbitals. It is far more accurate, and leaves little to the shots.
        levels: How many of the lowest states of the molecule's spin to find, of any symmetry.
        samples: Shots that you already have, as a `BitArray` or as counts. No job is then sent.
            Qubit p, counted from the right, is orbital p with spin up, and spin down follows. Give
            the molecule `orbitals_at`, so that its orbitals are those that were measured.

    Example:
        >>> from qiskit_crid import BilevelOptimizer, Subspace, models
        >>> hydrogen = models.molecule([("H", (0, 0, 0)), ("H", (0, 0, 0.735))])
        >>> inner = Subspace(samples={"0101": 98, "1010": 2}, grow=False)
        >>> result = BilevelOptimizer(inner=inner).run(hydrogen)
        >>> round(result.value, 4), result.determinants, result.usage.jobs
        (-1.1373, 2, 0)
    """

    def __init__(
        self,
        size: int | None = None,
        *,
        grow: bool = True,
        levels: int = 1,
        samples: Mapping[str, int] | BitArray | None = None,
    ) -> None:
        self.size = None if size is None else check_count("size", size)
        self.levels = check_count("levels", levels)
        if not isinstance(grow, bool):
            raise TypeError(f"grow must be True or False, got {grow!r}")
        if self.levels > _MOST_LEVELS:
            raise ValueError(f"levels must be at most {_MOST_LEVELS}, got {levels}")
        if self.size is not None and self.size < self.levels:
            raise ValueError(f"size must be at least the {levels} levels, got {size}")
        self.grow = grow
        self._shots = None if samples is None else read_samples(samples)

    @property
    def shots(self) -> Shots | None:
        """The `samples` as they were read, for the library's own use."""
        return self._shots

    def solve(self, context: InnerContext) -> Steps:
        """It trains no angle, so it cannot serve as a step of another search."""
        raise ValueError(
            "Subspace needs a molecule, from models.molecule or from an xyz or FCIDUMP file, and "
            "run or sweep; for any other problem leave out inner"
        )

    def __repr__(self) -> str:
        samples = "" if self._shots is None else f", samples=<{self._shots.total:,} shots>"
        return f"Subspace({self.size}, grow={self.grow}, levels={self.levels}{samples})"
