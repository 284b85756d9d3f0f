"""The default ansatz for a family with X or Y terms."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np
import scipy
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector

from qiskit_crid.ansatz.layered_starts import State, best_states, grow
from qiskit_crid.ansatz.layers import Layers
from qiskit_crid.ansatz.template import Template
from qiskit_crid.hamiltonian.core import FamilyCore
from qiskit_crid.util.arrays import Floats

MOST_LAYERS = 6
# A layer's relative error in the energy is about this × the gate error × its gates per qubit.
_ERROR_FACTOR = 3
# When a direction turns many gates by t radians each, the energy varies about as cos(this × t).
_HIGHEST_FREQUENCY = 3.5
# In radians. Angles that are all smaller than this give no direction, and are turned alike.
_NEGLIGIBLE = 0.01
# How many calls of `states` are cached.
_STARTS_KEPT = 64


class LayeredTemplate(Template):
    """Layers of gates on the family's own bonds, which keep its symmetry. See `Layers`.

    Args:
        avoided_size: The number of angles in `correlated_ansatz`. A saved point is matched to its
            circuit by length, so this circuit gets an unused angle if it would have as many.
        known: States of this circuit that have been optimized already.
    """

    diagonal = False
    state_dependent = False

    def __init__(
        self, core: FamilyCore, layers: Layers, avoided_size: int, known: Sequence[State] = ()
    ) -> None:
        self.box, self.layers = core.box, layers
        self.num_angles = layers.size + (layers.size == avoided_size)
        self._core = core
        self._avoided_size = avoided_size
        self._known = list(known)
        self._solved: dict[bytes, list[State]] = {}
        steps = list(layers.steps())
        shares = [turn for _, _, turn in steps if isinstance(turn, dict)]
        slots = iter(ParameterVector("angle", len(shares)))
        self.circuit = QuantumCircuit(core.terms.num_qubits, name="layered")
        for name, qubits, turn in steps:
            angle = next(slots) if isinstance(turn, dict) else turn
            getattr(self.circuit, name)(*([] if angle is None else [angle]), *qubits)
        entries = [(rate, g, angle) for g, one in enumerate(shares) for angle, rate in one.items()]
        rates, gates, angles = zip(*entries, strict=True)
        shape = (len(shares), self.num_angles)
        self._rates = scipy.sparse.csr_array((rates, (gates, angles)), shape=shape)
        self.simple = np.bincount(angles, minlength=self.num_angles) <= 1

    def gate_angles(self, points: Floats, controls: Floats) -> Floats:
        return np.asarray(self._rates @ points.T).T

    def control_slopes(self, point: Floats, controls: Floats) -> scipy.sparse.csr_array:
        return scipy.sparse.csr_array((self._rates.shape[0], len(self.box)))

    def angle_slopes(self) -> scipy.sparse.csr_array:
        return self._rates.copy()

    def with_depth(self, depth: int) -> LayeredTemplate:
        return LayeredTemplate(self._core, Layers(self.layers.lattice, depth), self._avoided_size)

    def grown(
        self, gate_error: float, runs: Callable[[Template], bool], anchors: int = 3
    ) -> LayeredTemplate:
        """The template with every layer that lowers the energy by more than its noise raises it.

        Args:
            gate_error: Of a two-qubit gate on the device.
            runs: Whether the sampler can run a template.
            anchors: At how many settings the energy is judged, evenly from bound to bound.
        """
        lattice = self.layers.lattice
        first = self.with_depth(1)
        gates = first.circuit.num_nonlocal_gates() - self.with_depth(0).circuit.num_nonlocal_gates()
        layers, known = grow(
            lattice,
            np.unique(self.box.spread(anchors)[:anchors], axis=0),
            lambda depth: depth <= MOST_LAYERS and runs(self.with_depth(depth)),
            _ERROR_FACTOR * gate_error * gates / self.circuit.num_qubits,
        )
        return LayeredTemplate(self._core, layers, self._avoided_size, known)

    def starts(self, settings: Floats) -> Floats:
        return np.array([self.point(state) for state in self.states(settings)])

    def states(self, settings: Floats, known: Sequence[State] = ()) -> list[State]:
        """The classical start at each setting. The search for them may continue `known` states."""
        key = b"".join([settings.tobytes(), *(state.point.tobytes() for state in known)])
        key += str(len(settings)).encode()
        if key not in self._solved:
            if len(self._solved) >= _STARTS_KEPT:
                self._solved.clear()
            self._solved[key] = best_states(self.layers, settings, [*self._known, *known])
        return self._solved[key]

    def point(self, state: State) -> Floats:
        return np.pad(state.point, (0, self.num_angles - len(state.point)))

    def start_value(self, point: Floats, controls: Floats) -> float:
        means = self.layers.correlators(point, finely=True)
        return float(self._core.weights(controls[None])[0] @ means + self._core.offset)

    def sector(self, point: Floats) -> tuple[int, ...]:
        """What the symmetry conserves: the number of ones in each part, or the parity."""
        lattice = self.layers.lattice
        ones = np.abs(np.sin(point[: len(lattice.parts)] / 2)).round().astype(int)
        if lattice.symmetry == "number":
            return tuple(np.bincount(lattice.parts, ones).astype(int).tolist())
        return (int(ones.sum()) % 2,) if lattice.symmetry == "parity" else ()

    def directions(self, point: Floats, most_angles: int) -> Floats:
        """Directions × angles: what a search should vary about a point.

        The shots that a search needs grow with the square of what it varies. So past `most_angles`
        each direction scales all the angles of one kind in one layer. A direction is scaled so
        that the energy varies about as cos(t) over a step t along it.
        """
        layers = self.layers
        groups: dict[object, list[int]] = defaultdict(list)
        for angle, kind in enumerate(layers.kinds()):
            if layers.free[angle]:
                groups[kind if layers.free.sum() > most_angles else angle].append(angle)
        directions = np.zeros((len(groups), self.num_angles))
        for row, angles in zip(directions, groups.values(), strict=True):
            size = np.sqrt(np.mean(point[angles] ** 2))
            row[angles] = point[angles] / size if size > _NEGLIGIBLE and angles[1:] else 1.0
            row /= min(np.sqrt(len(angles)), _HIGHEST_FREQUENCY)
        return directions
