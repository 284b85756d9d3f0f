"""QAOA on a family: one circuit for all controls."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import pairwise
from typing import Literal

import numpy as np
import scipy
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector

from qiskit_crid.ansatz.mixers import Count, Mixer
from qiskit_crid.ansatz.template import Template
from qiskit_crid.ansatz.training import TrainedAngles
from qiskit_crid.hamiltonian.core import FamilyCore
from qiskit_crid.hamiltonian.family import ParametricHamiltonian
from qiskit_crid.util.arrays import Flags, Floats
from qiskit_crid.util.checks import check_choice, check_count
from qiskit_crid.util.ties import rounded

# A term gets no gate if removing a penalty leaves less than this fraction of its weight.
_CANCELLED = 1e-12


@dataclass(frozen=True)
class QAOA:
    r"""The quantum approximate optimization algorithm, as the `ansatz` of a `BilevelOptimizer`.

    With p layers, the state is

    .. math:: e^{−i β_p B} e^{−i γ_p H(λ)} ⋯ e^{−i β_1 B} e^{−i γ_1 H(λ)} |+⟩, \quad B = \sum_j X_j

    The terms of H must be strings of I and Z. The circuit is compiled once for all controls, and a
    point lists all β, then all γ. The source is Farhi, Goldstone and Gutmann, "A Quantum
    Approximate Optimization Algorithm" (2014), in the form that the CR-ID paper gives it.

    Attributes:
        reps: The number of layers, p.
        angles: Where the search starts. `"trained"` optimizes the angles classically on four
            connected pieces of 12 qubits, each at other controls, and costs no shots. β is then the
            same at all controls, and γ is divided by the root mean square change in energy of one
            move of the mixer. One fresh start in four is still the ramp, as small pieces can
            mislead; a front uses the trained angles as they are. `"ramp"` is a linear ramp, scaled
            to the couplings.
        mixer: `"xy"` keeps each constraint that fixes a count of ones. Its qubits start in a Dicke
            state, which takes up to 6nk CNOTs for k ones among n, and mix by exp(−iβ(XX + YY)/2) on
            a ring, which takes 2n a layer. Its penalty leaves the circuit. Of counts that share a
            qubit, only the first is kept in this way.
        hops: Whether `Envelope` and `front` also sample around QAOA's best shots, on a circuit
            with no entangling gate. With False, every shot is QAOA's.

    Example:
        >>> import networkx as nx
        >>> from qiskit_crid import QAOA, BilevelOptimizer, models
        >>> ring = models.maxcut(nx.cycle_graph(6))
        >>> BilevelOptimizer(ansatz=QAOA(2), seed=7).run(ring).best.value
        6.0
    """

    reps: int = 1
    _: KW_ONLY
    angles: Literal["trained", "ramp"] = "trained"
    mixer: Literal["x", "xy"] = "x"
    hops: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "reps", check_count("reps", self.reps))
        check_choice("angles", self.angles, ("trained", "ramp"))
        check_choice("mixer", self.mixer, ("x", "xy"))
        if not isinstance(self.hops, bool):
            raise TypeError(f"hops must be True or False, got {self.hops!r}")


class QAOATemplate(Template):
    """Each layer has a rotation for every term that can change the state, and then the mixer.

    Attributes:
        options: What the user chose.
        trained: The trained angles to minimize and to maximize, unless the user chose the ramp.
    """

    def __init__(
        self, options: QAOA, family: ParametricHamiltonian, counts: Sequence[Count] = ()
    ) -> None:
        core = family.core
        width = family.num_qubits
        reps = options.reps
        self.options = options
        self._core = core
        self.box = core.box
        self._mixer = mixer = Mixer(width, counts if options.mixer == "xy" else ())
        if options.mixer == "xy" and not mixer.counts:
            raise ValueError(
                'mixer="xy" keeps a fixed count of ones, and this problem has none; add a '
                'Constraint with "==" and equal coefficients, or leave out mixer'
            )
        self._selection, masks = _cost_terms(core, mixer)
        self.num_angles = 2 * reps
        self.simple = np.zeros(2 * reps, dtype=bool)
        self.state_dependent = bool(np.ptp(self._costs(core.sample), axis=0).any())
        self.trained = {
            maximize: TrainedAngles(reps, mixer, masks, self._costs, core.sample, maximize)
            for maximize in (False, True)
            if options.angles == "trained"
        }

        self.circuit = circuit = QuantumCircuit(width, name="QAOA")
        slots = iter(ParameterVector("angle", reps * (len(masks) + len(mixer.slopes))))
        mixer.prepare(circuit)
        for _ in range(reps):
            for mask in masks:
                qubits = np.flatnonzero(mask).tolist()
                ladder = list(pairwise(qubits[:-1]))
                for pair in ladder:
                    circuit.cx(*pair)
                (circuit.rz if len(qubits) == 1 else circuit.rzz)(next(slots), *qubits[-2:])
                for pair in reversed(ladder):
                    circuit.cx(*pair)
            mixer.mix(circuit, slots)

    def gate_angles(self, points: Floats, controls: Floats) -> Floats:
        return self._angles(points, self._costs(controls))

    def control_slopes(self, point: Floats, controls: Floats) -> scipy.sparse.csr_array:
        costs = self._selection @ self._core.slope_matrix(controls).T
        layer = scipy.sparse.vstack(
            [costs, scipy.sparse.csr_array((len(self._mixer.slopes), len(controls)))]
        )
        gammas = point[self.options.reps :, None]
        return scipy.sparse.csr_array(scipy.sparse.kron(2 * gammas, layer))

    def angle_slopes(self) -> scipy.sparse.csr_array:
        typical = np.sqrt(np.mean(self._costs(self._core.sample) ** 2, axis=0))
        return scipy.sparse.csr_array(self._angles(np.eye(self.num_angles), typical[None]).T)

    def _costs(self, controls: Floats) -> Floats:
        """Rows × the terms that have a gate."""
        return np.asarray(self._selection @ self._core.weights(controls).T).T

    def _angles(self, points: Floats, costs: Floats) -> Floats:
        reps = self.options.reps
        betas, gammas = points[:, :reps, None], points[:, reps:, None]
        layers = [2 * gammas * costs[:, None], betas * self._mixer.slopes]
        return np.concatenate(layers, axis=2).reshape(len(points), -1)


def _cost_terms(core: FamilyCore, mixer: Mixer) -> tuple[scipy.sparse.csr_array, Flags]:
    """The map from the family's coefficients to those that need a gate, and their qubits.

    Where the mixer fixes a sum of terms, any weight that they share is only a phase. The commonest
    is taken out of them all, which removes the count's penalty and leaves a sparse problem sparse.
    """
    terms, sampled = core.terms, core.weights(core.sample)
    selection = scipy.sparse.lil_array(scipy.sparse.eye_array(len(terms)))
    for alike in mixer.constant_sums(terms.masks):
        weights = rounded(sampled[:, alike].mean(axis=0))
        _, first, repeats = np.unique(weights, return_index=True, return_counts=True)
        commonest = first[repeats == repeats.max()]
        shared = alike[commonest[len(commonest) // 2]]
        selection[alike, shared] = -1.0 * (alike != shared)
    left = np.abs(np.asarray(selection.tocsr() @ sampled.T)).max(axis=1)
    kept = np.flatnonzero(~terms.is_identity & (left > _CANCELLED * core.typical))
    return selection.tocsr()[kept], terms.masks[kept]
