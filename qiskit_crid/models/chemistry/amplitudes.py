"""Which excitations a molecule's circuit gets, and the angles at which they start.

Both come from CISD, whose cost is polynomial: the lowest state among the Hartree–Fock state Φ and
its single and double excitations. An excitation with the amplitude t, relative to Φ, starts at the
angle that would give it that amplitude if it were alone: tan(θ/2) = t. The angles are then
corrected by following the circuit among the determinants with few holes.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable
from itertools import combinations

import numpy as np
import scipy
from qiskit.quantum_info import PauliList

from qiskit_crid.hamiltonian.family import ParametricHamiltonian
from qiskit_crid.hamiltonian.integrals import IntegralFamily
from qiskit_crid.models.chemistry.gates import Excitation, all_excitations, hartree_fock, simulate
from qiskit_crid.util.arrays import Floats, Ints

# The CISD energy that may be lost by leaving excitations out, as every angle costs shots. It is in
# hartree, and an eighth of chemical accuracy.
_ENERGY_GIVEN_UP = 2e-4
# Settings along each control at which the excitations are judged.
_SAMPLE_POINTS = 7
# How many steps correct the angles.
_CORRECTIONS = 2
# The correction grows from none to full as the squared amplitude of Φ crosses this range.
_CORRECTED_WEIGHTS = (0.65, 0.85)
# The correction follows the determinants with at most this many holes in the closed shells.
_MOST_HOLES = 3
# In hartree: the amounts by which the energy of Φ is lowered, in turn, until Φ dominates the state.
_SHIFTS = (0.0, *np.geomspace(1e-3, 10, 50))


class Amplitudes:
    """The excitations that matter anywhere within the bounds, and their amplitudes.

    Args:
        earlier: The excitations of release 0.2's circuit, as bitstrings. A saved point is matched
            to its circuit by length, so the two must differ in length unless their angles agree.

    Attributes:
        excitations: In the order of the circuit: pairs, other doubles, and then singles.
    """

    def __init__(
        self, family: IntegralFamily, hamiltonian: ParametricHamiltonian, earlier: list[int]
    ) -> None:
        self._family = family
        self._hamiltonian = hamiltonian
        candidates, states, self._vectors = _independent_excitations(family)
        self._followed = np.concatenate([states, np.setdiff1d(_few_holes(family), states)])
        self._elements = matrix_elements(hamiltonian.paulis, states)
        ranked, loss = self._ranked(family.box.spread(_SAMPLE_POINTS))

        def first(count: int) -> list[int]:
            return sorted(ranked[:count], key=lambda k: _place(candidates[k]))

        count = bisect_left(range(len(ranked)), True, key=lambda n: loss(n) <= _ENERGY_GIVEN_UP)
        kept = first(count)
        repeated = []
        reached = [states[self._vectors[:, k + 1] != 0].tolist() for k in kept]
        # Only pairs in a closed shell turn the same way in both circuits.
        alike = family.spin == 0 and reached == [[bits] for bits in earlier]
        if earlier and count == len(earlier) and not alike:
            kept = first(count - 1 if loss(count - 1) <= 2 * _ENERGY_GIVEN_UP else count + 1)
            if len(kept) == count:  # There is no other excitation, so one is made twice.
                repeated = kept[:1]
        self.excitations = [candidates[k] for k in kept + repeated]
        self._vectors = self._vectors[:, [0, *(k + 1 for k in kept)]]

    def energy(self, controls: Floats) -> float:
        """The CISD energy. The circuit also makes products of excitations, and is often lower."""
        return _lowest(*self._matrices(controls))[0]

    def angles(self, controls: Floats) -> Floats:
        """The angles that give the circuit about these amplitudes."""
        reference, matrix, overlaps = self._matrices(controls)
        # Where a bond breaks, CISD may leave Φ far behind, and angles do not follow amplitudes
        # that far. Φ is then lowered until it is half of the state.
        for shift in _SHIFTS:
            matrix[0, 0] = -shift
            vector = _lowest(reference, matrix, overlaps)[1]
            if vector[0] ** 2 > 0.49:
                break
        angles = wanted = self._alone(vector)
        # Later gates act on what earlier ones made, which changes the amplitudes. Correcting for
        # that converges only while Φ dominates.
        share = float(np.interp(vector[0] ** 2, _CORRECTED_WEIGHTS, (0, 1)))
        for _ in range(_CORRECTIONS):
            made = simulate(self._family, self.excitations[: len(wanted)], angles, self._followed)
            amplitudes = np.linalg.lstsq(self._vectors, made[: len(self._vectors)])[0].astype(float)
            angles = angles + share * np.subtract(wanted, self._alone(amplitudes))
        return np.append(angles, np.zeros(len(self.excitations) - len(angles)))

    def _alone(self, amplitudes: Floats) -> Floats:
        """For the amplitudes of Φ and the excitations, each one's angle if it were alone."""
        norms = np.linalg.norm(self._vectors[:, 1:], axis=0)
        angles: Floats = 2 * np.arctan2(amplitudes[1:] * norms, amplitudes[0]) / norms
        return angles

    def _matrices(self, controls: Floats) -> tuple[float, Floats, Floats]:
        """E₀, and H − E₀ and the overlaps among Φ and its excitations."""
        vectors = self._vectors
        matrix = (self._elements @ self._hamiltonian.coefficients(controls)).reshape(
            len(vectors), -1
        )
        reference = matrix[0, 0]
        overlaps = vectors.T @ vectors
        matrix = vectors.T @ matrix @ vectors - reference * overlaps
        return reference, matrix, overlaps

    def _ranked(self, settings: Floats) -> tuple[list[int], Callable[[int], float]]:
        """The excitations by falling importance, and the energy lost by keeping only the first n.

        The loss is a function of n, and is the worst over the `settings`.
        """
        problems = [self._matrices(controls) for controls in settings]
        energies = []
        worth = np.zeros(self._vectors.shape[1])
        for reference, matrix, overlaps in problems:
            energy, vector = _lowest(reference, matrix, overlaps)
            energies.append(energy)
            gaps = matrix.diagonal() - (energy - reference) * overlaps.diagonal()
            worth = np.maximum(worth, vector**2 * gaps)
        # Rounded, so that excitations that are equal by symmetry keep their order on every machine.
        ranked = np.argsort(-worth[1:].round(9), kind="stable")

        def loss(count: int) -> float:
            kept = np.ix_(*[np.append(0, ranked[:count] + 1)] * 2)
            return max(
                _lowest(reference, matrix[kept], overlaps[kept])[0] - energy
                for (reference, matrix, overlaps), energy in zip(problems, energies, strict=True)
            )

        return ranked.tolist(), loss


def _place(excitation: Excitation) -> tuple[bool, bool]:
    return len(excitation.moves) == 1, not excitation.is_pair


def matrix_elements(paulis: PauliList, states: Ints) -> scipy.sparse.csr_array:
    """(Bra, ket) × terms: each real Pauli string between the given bitstrings."""
    places = 1 << np.arange(paulis.num_qubits)
    x = paulis.x @ places
    z = paulis.z @ places
    position = np.full(2 * places[-1], -1)
    position[states] = np.arange(len(states))
    bras = position[states[:, None] ^ x]
    ket, term = np.nonzero(bras >= 0)
    turns = np.bitwise_count(states[ket] & z[term]) + np.bitwise_count(x & z)[term] // 2
    rows = bras[ket, term] * len(states) + ket
    shape = (len(states) ** 2, len(paulis))
    return scipy.sparse.csr_array(((-1.0) ** turns, (rows, term)), shape=shape)


def _independent_excitations(family: IntegralFamily) -> tuple[list[Excitation], Ints, Floats]:
    """Excitations that each add a direction, the bitstrings that they reach, and a matrix.

    The matrix has a row for each bitstring. Its columns are Φ, and then each excitation of Φ.
    """
    start = hartree_fock(family)
    excitations = list(all_excitations(family))
    columns = [{start: 1.0}, *(one.applied(start, family.orbitals) for one in excitations)]
    states = list(dict.fromkeys(bits for column in columns for bits in column))
    vectors = np.array([[column.get(bits, 0.0) for column in columns] for bits in states])
    kept = []
    rest = vectors.copy()
    for index in range(len(columns)):
        if (norm := np.linalg.norm(rest[:, index])) > 1e-6:
            kept.append(index)
            direction = rest[:, index] / norm
            rest -= np.outer(direction, direction @ rest)
    return [excitations[index - 1] for index in kept[1:]], np.array(states), vectors[:, kept]


def _few_holes(family: IntegralFamily) -> Ints:
    """The bitstrings with the molecule's electrons that leave the closed shells nearly full."""
    up, down = family.electrons
    closed = (1 << down) - 1

    def strings(electrons: int) -> Ints:
        return np.array(
            [
                closed ^ sum(1 << orbital for orbital in (*holes, *others))
                for count in range(_MOST_HOLES + 1)
                for holes in combinations(range(down), count)
                for others in combinations(range(down, family.orbitals), electrons - down + count)
            ]
        )

    states = (strings(up)[:, None] | strings(down) << family.orbitals).ravel()
    holes = np.bitwise_count(~states & (closed | closed << family.orbitals))
    few: Ints = states[holes <= _MOST_HOLES]
    return few


def _lowest(reference: float, matrix: Floats, overlaps: Floats) -> tuple[float, Floats]:
    """The lowest energy, and its vector with a positive share of Φ."""
    (energy,), vectors = scipy.linalg.eigh(matrix, overlaps, subset_by_index=(0, 0))
    return float(reference + energy), vectors[:, 0] * np.copysign(1, vectors[0, 0])
