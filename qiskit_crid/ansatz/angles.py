"""What a solver may know about a circuit's angles, worked out from its gates."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from qiskit_crid.ansatz.flips import Flips, find_flips
from qiskit_crid.ansatz.light_cones import Group, disjoint_groups, light_cones
from qiskit_crid.ansatz.qaoa import QAOATemplate
from qiskit_crid.ansatz.template import Template
from qiskit_crid.ansatz.training import TrainedAngles
from qiskit_crid.measurement.terms import Terms
from qiskit_crid.util.arrays import Flags, Floats, Ints

# The noise added to a start, in radians. It leaves the saddle at |+⟩, but stays near it.
_START_SPREAD = 0.15
# QAOA's linear ramp, as (first value, change over the circuit) in units of each angle's scale.
# Both are close to the known optima for Max-Cut on regular graphs.
_MIXER_RAMP = (1.4, -1.3)
_COST_RAMP = (-0.35, -1.4)


@dataclass(frozen=True)
class AngleSpace:
    """The angles of one ansatz on one set of terms.

    Attributes:
        scales: The change in each angle that turns a qubit by about a radian.
        groups: Every angle that moves a term, in groups that can be probed in the same rows, last
            gates first. None if some angle does not move the correlators sinusoidally.
        flips: If the circuit can prepare any bitstring, the angles that do it.
        flip_groups: Those of the groups that hold the angles of `flips`.
        ramp: The linear-ramp start, if the circuit is QAOA.
        simple: For each angle, whether it enters one rotation only, and linearly.
        probe_groups: With X or Y terms, such groups, whether or not the angles are sinusoidal. A
            scale is then the inverse of the highest frequency at which its angle can move a term.
        trained: QAOA's classically trained start for any controls, unless the user chose the ramp.
    """

    scales: Floats
    groups: tuple[Group, ...] | None
    flips: Flips | None
    flip_groups: tuple[Group, ...]
    ramp: Floats | None
    simple: Flags
    probe_groups: tuple[Group, ...] = ()
    trained: TrainedAngles | None = None

    def __len__(self) -> int:
        return len(self.scales)

    def start(self, rng: np.random.Generator, *, first: bool = False) -> Floats:
        """A point to search from: the ramp, near |+⟩, near 0, or failing those anywhere."""
        noise = _START_SPREAD * self.scales * rng.standard_normal(len(self))
        if self.ramp is not None:
            return self.ramp if first else self.ramp + noise
        if first and self.probe_groups:
            # Many circuits for such families begin at a meaningful state, but on a saddle.
            return noise
        if self.flips is not None:
            return self.flips.product_point(np.full(len(self.flips.angles), 0.5)) + noise
        return self.scales * rng.uniform(-np.pi, np.pi, len(self))


def analyze(template: Template, terms: Terms, maximize: bool) -> AngleSpace:
    """Work out the angles' scales, groups and starts from the gates alone, before any shot."""
    rotations = [(name, qubits) for name, qubits, fixed in template.gates if fixed is None]
    slopes = template.angle_slopes().tocsc()
    slopes.eliminate_zeros()
    gates_of = np.split(slopes.indices.astype(np.intp), slopes.indptr[1:-1])[: template.num_angles]
    if not terms.diagonal:
        return _analyze_rotated(template, terms, gates_of, abs(slopes))
    scales = np.ones(template.num_angles)
    for angle, gates in enumerate(gates_of):
        if len(gates):
            touched = [rotations[gate][1] for gate in gates]
            rates = slopes.data[slopes.indptr[angle] : slopes.indptr[angle + 1]]
            turning = rates**2 @ [len(qubits) for qubits in touched]
            scales[angle] = np.sqrt(len(set().union(*touched)) / turning)
    ramp = _ramp(template, [[rotations[g][0] for g in gates] for gates in gates_of], gates_of)
    if ramp is not None:
        ramp *= scales * (np.where(ramp < 0, -1, 1) if maximize else 1)
    if not template.simple.all():
        trained = template.trained.get(maximize) if isinstance(template, QAOATemplate) else None
        return AngleSpace(scales, None, None, (), ramp, template.simple, trained=trained)

    by_gate = light_cones(template, terms)
    angle_of = {int(gates[0]): angle for angle, gates in enumerate(gates_of) if len(gates)}
    cones = {angle_of[gate]: by_gate[gate] for gate in sorted(angle_of, reverse=True)}
    flips = find_flips(template, angle_of, scales)
    front = [] if flips is None else flips.angles.tolist()
    # Colouring the widest cones first needs fewer groups.
    front.sort(key=lambda angle: -int(cones[angle].sum()))
    flip_groups = disjoint_groups({angle: cones.pop(angle) for angle in front})
    groups = flip_groups + disjoint_groups(cones)
    return AngleSpace(scales, groups, flips, flip_groups, ramp, template.simple)


def _analyze_rotated(
    template: Template, terms: Terms, gates_of: list[Ints], rates: scipy.sparse.csc_array
) -> AngleSpace:
    """`analyze` for X or Y terms. A bitstring has no energy then, so flips are of no use."""
    by_gate = np.array(light_cones(template, terms), dtype=bool).reshape(rates.shape[0], len(terms))
    frequencies = rates.T @ by_gate
    fastest = frequencies.max(axis=1)
    used = [angle for angle, gates in enumerate(gates_of) if len(gates)]
    used.sort(key=lambda angle: -gates_of[angle].max())
    groups = disjoint_groups({angle: frequencies[angle] > 0 for angle in used})
    scales = 1 / np.where(fastest > 0, fastest, 1.0)
    simple = template.simple
    return AngleSpace(scales, groups if simple.all() else None, None, (), None, simple, groups)


def _ramp(template: Template, names_of: list[list[str]], gates_of: list[Ints]) -> Floats | None:
    """QAOA's linear ramp for minimizing, in units of the scales; None if this is not QAOA."""
    if isinstance(template, QAOATemplate):
        mixers, costs = np.arange(template.num_angles).reshape(2, -1).tolist()
    else:
        order = sorted(
            (a for a, gates in enumerate(gates_of) if len(gates)), key=lambda a: gates_of[a][0]
        )
        mixers = [angle for angle in order if set(names_of[angle]) == {"rx"}]
        costs = [angle for angle in order if set(names_of[angle]) <= {"rz", "rzz"}]
        if template.simple.all() or not len(mixers) == len(costs) == template.num_angles / 2:
            return None
    progress = (np.arange(len(mixers)) + 0.5) / len(mixers)
    ramp = np.empty(template.num_angles)
    for angles, (first, change) in ((mixers, _MIXER_RAMP), (costs, _COST_RAMP)):
        ramp[angles] = first + change * progress
    return ramp
