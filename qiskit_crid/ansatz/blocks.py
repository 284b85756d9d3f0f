"""The two-qubit gates of the layered circuit. Each is the identity where its angles are 0."""

from __future__ import annotations

from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator, Pauli

from qiskit_crid.ansatz.small_bond import Tensor
from qiskit_crid.util.arrays import Floats

# A gate's name, its qubits and its angle. The angle is None, a fixed number, or a weighted sum of
# the block's angles, given as {position of the angle: weight}.
Step: TypeAlias = tuple[str, tuple[int, ...], float | dict[int, float] | None]

_QUARTER = np.pi / 2


class Block:
    """A two-qubit gate: rotations, between fixed gates whose product is the identity.

    Attributes:
        steps: The gates, on the qubits 0 and 1.
        size: How many angles it has.
    """

    def __init__(self, *steps: Step) -> None:
        self.steps = steps
        shares = [angle for _, _, angle in steps if isinstance(angle, dict)]
        self.size = 1 + max(max(one) for one in shares)
        self._rates = np.array([[one.get(k, 0.0) for k in range(self.size)] for one in shares])

    @cached_property
    def _generators(self) -> Tensor:
        """For each rotation −iP, where P is its Pauli string carried back to the block's start."""
        fixed = QuantumCircuit(2)
        generators = []
        for name, qubits, angle in self.steps:
            if isinstance(angle, dict):
                letters = "".join(name[1].upper() if q in qubits else "I" for q in (0, 1))
                before: Any = Operator(fixed.reverse_bits()).data
                generators.append(-1j * before.conj().T @ Pauli(letters).to_matrix() @ before)
            else:
                getattr(fixed, name)(*([] if angle is None else [angle]), *qubits)
        return np.real_if_close(np.round(generators, 12))

    def products(self, angles: Floats) -> list[Tensor]:
        """For rows of angles, the matrix after each rotation. The last is the whole block's."""
        halves = (self._rates @ angles.T / 2)[:, :, None, None]
        rotations = np.cos(halves) * np.eye(4) + np.sin(halves) * self._generators[:, None]
        products = [rotations[0]]
        for rotation in rotations[1:]:
            products.append(rotation @ products[-1])
        return products

    def nearest(self, hamiltonian: Tensor) -> Floats:
        """The angles that come closest to exp(−i·`hamiltonian`), to first order."""
        tangents = self._rates.T @ self._generators.reshape(-1, 16) / 2
        overlaps = (tangents.conj() @ tangents.T).real
        angles: Floats = np.linalg.solve(overlaps, (tangents.conj() @ hamiltonian.ravel()).imag)
        return angles

    def slopes(self, products: list[Tensor], by_matrix: Tensor) -> Floats:
        """Rows × angles: the derivatives of a value f by the angles, by the chain rule.

        `by_matrix` holds ∂f/∂U* for each row's matrix U, and `products` is from `products`.
        """
        partial = np.array(products)
        around = partial @ (by_matrix.conj().transpose(0, 2, 1) @ products[-1])
        turned = self._generators[:, None].conj().swapaxes(2, 3) @ partial
        slopes: Floats = (around * turned.conj()).sum(axis=(2, 3)).real.T @ self._rates
        return slopes


def _real_pair(xy: dict[int, float], yx: dict[int, float]) -> list[Step]:
    """Rotations by XY and YX, in two CNOTs."""
    return [
        ("rx", (0,), _QUARTER),
        ("h", (1,), None),
        ("rz", (1,), _QUARTER),
        ("cx", (0, 1), None),
        ("rx", (0,), xy),
        ("rz", (1,), yx),
        ("cx", (0, 1), None),
        ("rx", (0,), -_QUARTER),
        ("rz", (1,), -_QUARTER),
        ("h", (1,), None),
    ]


def _any_pair(
    xx: dict[int, float], yx: dict[int, float], xy: dict[int, float], yy: dict[int, float], zz: int
) -> list[Step]:
    """Rotations by XX, YX, XY, −YY and ZZ, in three two-qubit gates."""
    return [
        ("cx", (0, 1), None),
        ("rx", (0,), xx),
        ("ry", (0,), yx),
        ("cz", (0, 1), None),
        ("ry", (0,), xy),
        ("rx", (0,), yy),
        ("rz", (1,), {zz: 1.0}),
        # A CZ and then a CNOT, as one gate.
        ("rz", (1,), -_QUARTER),
        ("cx", (0, 1), None),
        ("rz", (1,), _QUARTER),
        ("rz", (0,), -_QUARTER),
    ]


def _singles(names: list[str], first: int) -> list[Step]:
    gates = [(name, (qubit,)) for name in names for qubit in (0, 1)]
    return [(name, on, {first + k: 1.0}) for k, (name, on) in enumerate(gates)]


# The first angle of each block that flips qubits is that of YX − XY, which at ±π/2 turns |01⟩ into
# a singlet or a triplet.
_REAL_PARITY = _real_pair({0: -0.5, 1: 0.5}, {0: 0.5, 1: 0.5})
_NUMBER = _any_pair({1: 0.5}, {0: 0.5}, {0: -0.5}, {1: -0.5}, 2)
_PARITY = _any_pair({1: 0.5, 4: 0.5}, {0: 0.5, 3: 0.5}, {0: -0.5, 3: 0.5}, {1: -0.5, 4: 0.5}, 2)

GIVENS = Block(*_real_pair({0: -0.5}, {0: 0.5}))
PHASE = Block(("rzz", (0, 1), {0: 1.0}))
ISING = Block(*_REAL_PARITY)
# The block for a bond that flips its qubits, by what the terms conserve and whether they are real.
FLIP_BLOCKS = {
    ("number", True): Block(*_NUMBER),
    ("number", False): Block(*_NUMBER, *_singles(["rz"], 3)),
    ("parity", True): Block(*_PARITY),
    ("parity", False): Block(*_PARITY, *_singles(["rz"], 5)),
    ("none", True): Block(*_PARITY, *_singles(["ry"], 5)),
    ("none", False): Block(*_PARITY, *_singles(["rx", "ry", "rz"], 5)),
}
