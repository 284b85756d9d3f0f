"""Several objectives over one set of variables, and the weighted sum of them that is measured."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from qiskit_crid.measurement.terms import Terms
from qiskit_crid.problem.bilevel import BilevelProblem
from qiskit_crid.util.arrays import Bits, Floats, Ints
from qiskit_crid.util.checks import Sense
from qiskit_crid.util.warning import warn

# Costs are rounded to this share of an objective's spread, so that values that differ only in the
# order of their sums are one trade-off.
_RESOLUTION = 2.0**-32
# A term below this share is the rounding error of a cancellation.
_NOISE = 2.0**-48


def spread(problem: BilevelProblem) -> float:
    """The standard deviation of a problem's value over all bitstrings; 1 if it has none."""
    core = problem.hamiltonian.core
    return float(np.linalg.norm(core.typical[~core.terms.is_identity])) or 1.0


class Objectives:
    """Scores bitstrings on every objective.

    Args:
        problem: Σ weight·objective / spread, with every constraint. Its only free controls
            are the weights, in order, each from 0 to 1.
        parts: The objectives, without their constraints.
        names: One for each.

    Attributes:
        senses: The direction of each objective.
        terms: The parities that any objective holds.
        weights: Terms × objectives: their weights in the `costs`.
        mirrored: Whether a bitstring and its opposite always score the same.
    """

    def __init__(
        self, problem: BilevelProblem, parts: Sequence[BilevelProblem], names: Sequence[str]
    ) -> None:
        self.problem, self.names = problem, tuple(names)
        self.senses: tuple[Sense, ...] = tuple(part.sense for part in parts)
        self._units = np.array([spread(p) * (1 if p.sense == "min" else -1) for p in parts])
        width = problem.hamiltonian.num_qubits
        supports, blocks, constants = [], [], []
        for index, part in enumerate(parts):
            core = part.hamiltonian.core
            weights = core.weights(core.box.middle[None])[0]
            varies = ~core.terms.is_identity
            constants.append(core.offset + weights[~varies].sum())
            supports.append(np.zeros((len(weights), width), dtype=bool))
            supports[-1][:, problem.decoder.encoding.qubits(part.variables)] = core.terms.masks
            blocks.append(np.outer(weights * varies, np.arange(len(parts)) == index))
        masks, merged = np.unique(np.vstack(supports), axis=0, return_inverse=True)
        self.terms = Terms(masks)
        self._constants = np.array(constants)
        self._weights = np.zeros((len(masks), len(parts)))
        np.add.at(self._weights, merged.ravel(), np.vstack(blocks))
        self.weights: Floats = self._weights / self._units
        shares = np.abs(self.weights)
        unresolved = ((shares > _NOISE) & (shares < _RESOLUTION)).any(axis=0)
        for index in np.flatnonzero(unresolved).tolist():
            warn(
                f"the terms of {self.names[index]!r} differ so much in size that values within "
                f"{_RESOLUTION * abs(self._units[index]):.2g} count as equal, and the front may "
                "lack points; state a large penalty as a Constraint instead"
            )
        odd = problem.hamiltonian.core.terms.masks.sum(axis=1) % 2
        self.mirrored = not (odd.any() or problem.decoder.classical is not None)

    def __len__(self) -> int:
        return len(self.names)

    def values(self, bits: Bits) -> Floats:
        """Bitstrings × objectives, each in its own sign and units."""
        values: Floats = self.terms.energies(bits, self._weights) + self._constants
        return values

    def costs(self, bits: Bits) -> Floats:
        """The same with lower always better, in units of each objective's spread."""
        costs = self.terms.energies(bits, self._weights) / self._units
        rounded: Floats = np.rint(costs / _RESOLUTION) * _RESOLUTION + 0.0
        return rounded

    def controls(self, weights: Floats) -> Floats:
        """For each row of weights on the costs, the controls at which they are measured."""
        box = self.problem.hamiltonian.core.box
        controls = np.tile(box.middle, (len(weights), 1))
        controls[:, box.width > 0] = weights / weights.max(axis=1, keepdims=True)
        return controls


def non_dominated(costs: Floats) -> Ints:
    """The rows that no other row matches or beats in every column. Of equal rows, the first."""
    import moocore

    if not len(costs):
        return np.zeros(0, dtype=np.intp)
    kept = np.flatnonzero(moocore.is_nondominated(costs, keep_weakly=True))
    return np.sort(kept[np.unique(costs[kept], axis=0, return_index=True)[1]])
