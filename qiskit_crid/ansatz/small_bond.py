"""A circuit's energy and its gradient, from a matrix product state of a small fixed bond.

The cost is linear in the gates, and does not otherwise grow with the width. After each gate the
bond between its two sites is cut back to the largest Schmidt values. The tensors stay
right-canonical, so that gates can come in any order. The gradient is taken in reverse through the
same steps, the cuts included. A name `by_x` is the value's derivative by the conjugate of x.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import scipy
from numpy.typing import NDArray

from qiskit_crid.ansatz.mean_field import pauli_axes
from qiskit_crid.measurement.terms import Terms
from qiskit_crid.util.arrays import Floats

# Real or complex.
Tensor: TypeAlias = NDArray[Any]

# I, Z, X and XZ = −iY, so that a real Hamiltonian needs no complex number.
_LETTERS = np.array([[[1.0, 0], [0, 1]], [[1, 0], [0, -1]], [[0, 1], [1, 0]], [[0, -1], [1, 0]]])
_IDENTITY = np.eye(4)
_SWAP = _IDENTITY[[0, 2, 1, 3]]
# A squared Schmidt value below this is rounding.
_NEGLIGIBLE = 1e-11
# A cut between equal Schmidt values has no derivative, so the gap between two squared values
# counts as at least this fraction of the kept one.
_LEAST_GAP = 0.05


@dataclass(frozen=True)
class _Step:
    """What happens to the sites `site` and `site + 1`: a gate, and then perhaps a swap."""

    site: int
    gate: int | None
    reverse: bool
    swap: bool


@dataclass(frozen=True)
class _Cut:
    """What the gradient needs to know of one step.

    Attributes:
        left: The left site's tensor before the step.
        right: The right site's.
        before: The two contracted, before the gate.
        after: The same after the gate.
        weighted: `after` times the squared Schmidt values of the bond on its left.
        squares: The squared Schmidt values between the two sites, ascending.
        vectors: The right Schmidt vectors, as columns in that order.
        kept: How many of the largest are kept.
    """

    left: Tensor
    right: Tensor
    before: Tensor
    after: Tensor
    weighted: Tensor
    squares: Floats
    vectors: Tensor
    kept: int


class SmallBondCircuit:
    """Two-qubit gates on a product state, and the terms that are measured after them.

    Args:
        order: The qubit at each site.
        pairs: Each gate's qubits. The first is the more significant bit of its matrix.
        bond: The largest bond.
    """

    def __init__(
        self,
        terms: Terms,
        order: Sequence[int],
        pairs: Sequence[tuple[int, int]],
        bond: int,
    ) -> None:
        self._order, self._bond = list(order), bond
        self._steps = _route(order, _rounds(pairs))
        self._sites = _operator_sites(pauli_axes(terms)[:, self._order])
        self._identity = terms.is_identity
        turns = (terms.x & terms.z).sum(axis=1)
        self._phases: Tensor = 1j**turns if (turns % 2).any() else (-1.0) ** (turns // 2)

    def correlators(self, qubits: Tensor, gates: Tensor) -> Floats:
        """The mean of each term, from each qubit's two amplitudes and each gate's matrix."""
        tensors = self._evolve(qubits, gates, None)
        operators = [site.matrix(0 * self._phases) for site in self._sites]
        (norm, _), halves = _from_left(tensors, operators)
        means = np.zeros(len(self._identity), dtype=complex)
        right = np.ones((1, 1))
        for site, tensor, (ket, _) in reversed([*zip(self._sites, tensors, halves, strict=True)]):
            bra = np.einsum("lsr,rq->slq", tensor.conj(), right)
            local = np.einsum("dtlq,slq->dst", ket, bra)[site.prefixes]
            means[site.ending] = (local * _LETTERS[site.letters]).sum(axis=(1, 2))
            right = np.einsum("slq,msq->lm", bra, tensor)
        return np.where(self._identity, 1.0, (means * self._phases).real / norm)

    def operator(self, weights: Floats) -> list[Any]:
        """The terms under some weights, less the identity, in the form that `gradient` takes."""
        return [site.matrix(weights * self._phases) for site in self._sites]

    def gradient(
        self, qubits: Tensor, gates: Tensor, operator: list[Any], penalty: float
    ) -> tuple[float, Tensor, Tensor]:
        """⟨H⟩ − penalty·ln⟨ψ|ψ⟩, and its derivatives by the conjugates of `qubits` and `gates`.

        The norm is what the cuts leave of the state. Without the penalty, an optimizer would
        use the cuts as a filter that the real circuit does not have.
        """
        cuts: list[_Cut] = []
        tensors = self._evolve(qubits, gates, cuts)
        (norm, total), halves = _from_left(tensors, operator)
        energy = total / norm
        right = np.array([-energy - penalty, 1.0]).reshape(2, 1, 1) / norm
        slopes = []
        for tensor, matrix, (_, acted) in reversed([*zip(tensors, operator, halves, strict=True)]):
            size = len(tensor)
            slope = (acted @ right.transpose(0, 2, 1)).sum(axis=0)
            slopes.append(slope.reshape(2, size, -1).transpose(1, 0, 2))
            bra = tensor.transpose(1, 0, 2).reshape(2 * size, -1).conj() @ right
            bra = (matrix.T @ bra.reshape(2 * len(bra), -1)).reshape(-1, 2, size, tensor.shape[2])
            right = bra.transpose(0, 2, 1, 3).reshape(-1, size, tensor[0].size)
            right = right @ tensor.reshape(size, -1).T
        slopes.reverse()
        by_gate = np.zeros(gates.shape, dtype=slopes[0].dtype)
        for step, cut in zip(reversed(self._steps), reversed(cuts), strict=True):
            _step_back(step, cut, gates, slopes, by_gate)
        by_qubit = np.array([slope.ravel() for slope in slopes])[np.argsort(self._order)]
        return float(energy - penalty * np.log(norm)), by_qubit, by_gate

    def _evolve(self, qubits: Tensor, gates: Tensor, cuts: list[_Cut] | None) -> list[Tensor]:
        """Each site's tensor (left bond × bit × right bond) after all the gates."""
        tensors = [qubits[qubit].reshape(1, 2, 1) for qubit in self._order]
        squares = [np.ones(1)] * len(tensors)
        for step in self._steps:
            left, right = tensors[step.site : step.site + 2]
            size, middle = left.shape[::2]
            before = (left.reshape(-1, middle) @ right.reshape(middle, -1)).reshape(size, 4, -1)
            after = (_matrix(step, gates) @ before).reshape(size, 2, -1)
            weighted = (after * squares[step.site][:, None, None]).reshape(2 * size, -1)
            after = after.reshape(2 * size, -1)
            values, vectors = np.linalg.eigh(after.conj().T @ weighted)
            kept = min(self._bond, int(np.count_nonzero(values > _NEGLIGIBLE * values[-1])))
            basis = vectors[:, -kept:]
            tensors[step.site] = (after @ basis).reshape(size, 2, kept)
            tensors[step.site + 1] = basis.conj().T.reshape(kept, 2, -1)
            squares[step.site + 1] = values[-kept:]
            if cuts is not None:
                cuts.append(_Cut(left, right, before, after, weighted, values, vectors, kept))
        return tensors


def _matrix(step: _Step, gates: Tensor) -> Tensor:
    matrix = _IDENTITY if step.gate is None else gates[step.gate]
    if step.reverse:
        matrix = _SWAP @ matrix @ _SWAP
    return _SWAP @ matrix if step.swap else matrix


def _step_back(
    step: _Step, cut: _Cut, gates: Tensor, slopes: list[Tensor], by_gate: Tensor
) -> None:
    """Turn the derivatives by two tensors after a step into those before it, and by its gate."""
    kept, size = cut.kept, len(cut.left)
    basis, rest = cut.vectors[:, -kept:], cut.vectors[:, :-kept]
    by_left = slopes[step.site].reshape(-1, kept)
    by_after = by_left @ basis.conj().T
    if rest.size:
        # Only a turn of the kept vectors toward the others changes the state.
        by_basis = cut.after.conj().T @ by_left + slopes[step.site + 1].reshape(kept, -1).conj().T
        large = cut.squares[-kept:]
        gaps = np.maximum(large - cut.squares[:-kept, None], _LEAST_GAP * large)
        by_density = rest @ (rest.conj().T @ by_basis / gaps) @ basis.conj().T
        by_after += cut.weighted @ (by_density + by_density.conj().T)
    by_after = by_after.reshape(size, 4, -1)
    if step.gate is not None:
        by_matrix = (by_after @ cut.before.conj().transpose(0, 2, 1)).sum(axis=0)
        if step.swap:
            by_matrix = _SWAP @ by_matrix
        by_gate[step.gate] = _SWAP @ by_matrix @ _SWAP if step.reverse else by_matrix
    by_before = (_matrix(step, gates).conj().T @ by_after).reshape(2 * size, -1)
    middle = len(cut.right)
    slopes[step.site] = by_before @ cut.right.reshape(middle, -1).conj().T
    slopes[step.site + 1] = cut.left.reshape(-1, middle).conj().T @ by_before


def count_cuts(order: Sequence[int], pairs: Sequence[tuple[int, int]]) -> int:
    """How often these gates, and the swaps between them, would cut a bond."""
    return len(_route(order, _rounds(pairs)))


def _rounds(pairs: Sequence[tuple[int, int]]) -> list[list[tuple[int, int]]]:
    """Runs of gates that share no qubit."""
    rounds: list[list[tuple[int, int]]] = [[]]
    busy: set[int] = set()
    for pair in pairs:
        if not busy.isdisjoint(pair):
            rounds.append([])
            busy.clear()
        rounds[-1].append(pair)
        busy.update(pair)
    return rounds


def _route(order: Sequence[int], rounds: Sequence[Sequence[tuple[int, int]]]) -> list[_Step]:
    """Swaps that bring each round's pairs together, its gates, and at last the order again."""
    home = {qubit: site for site, qubit in enumerate(order)}
    line = list(order)
    steps: list[_Step] = []
    last_at: dict[int, int] = {}
    gate = 0

    def add(site: int, index: int | None, reverse: bool) -> None:
        """A gate, or a swap if there is no index. It joins a step on the same sites if it can."""
        previous = last_at.get(site)
        if previous is not None and previous == last_at.get(site + 1):
            old = steps[previous]
            if index is None:
                steps[previous] = _Step(site, old.gate, old.reverse, not old.swap)
                return
            if old.gate is None:
                steps[previous] = _Step(site, index, reverse != old.swap, old.swap)
                return
        last_at[site] = last_at[site + 1] = len(steps)
        steps.append(_Step(site, index, reverse, index is None))

    for pairs in [*rounds, []]:
        # The two qubits of a pair meet halfway between their homes.
        wanted = {qubit: (2 * site, site, site) for qubit, site in home.items()}
        for pair in pairs:
            sites = [home[qubit] for qubit in pair]
            wanted |= {qubit: (sum(sites), min(sites), home[qubit]) for qubit in pair}
        for start in range(1, len(line)):
            site = start
            while site and wanted[line[site]] < wanted[line[site - 1]]:
                site -= 1
                line[site : site + 2] = line[site + 1], line[site]
                add(site, None, False)
        place = {qubit: site for site, qubit in enumerate(line)}
        for first, second in pairs:
            add(min(place[first], place[second]), gate, place[first] > place[second])
            gate += 1
    return steps


class _OperatorSite:
    """One site of the terms as a matrix product operator.

    A bond's index says how much of a term lies to its left: 0 is none of it, 1 is all of it, and
    each higher index is a prefix that some terms share.

    Attributes:
        ending: The terms whose last qubit this is.
        prefixes: The index by which each of them arrives.
        letters: The letter of each of them here.
        width: The size of the bond to the right.
    """

    def __init__(self, arriving: Tensor, leaving: Tensor, letters: Tensor, size: int) -> None:
        self.ending = np.flatnonzero((leaving == 1) & (arriving != 1))
        self.prefixes, self.letters = arriving[self.ending], letters[self.ending]
        self.width = max(int(leaving.max()) + 1, 2)
        passing = np.column_stack([leaving, arriving, letters])[leaving > 1]
        passing = np.vstack([[0, 0, 0], [1, 1, 0], np.unique(passing, axis=0)])
        ends = np.column_stack([np.ones_like(self.ending), self.prefixes, self.letters])
        links = np.vstack([passing, ends])
        self._link, bra, ket = np.nonzero(_LETTERS[links[:, 2]])
        self._signs = _LETTERS[links[self._link, 2], bra, ket]
        self._places = 2 * links[self._link, 0] + bra, 2 * links[self._link, 1] + ket
        self._shape = (2 * self.width, 2 * size)
        self._passing = np.ones(len(passing))

    def matrix(self, weights: Tensor) -> Any:
        """(Right bond, bra's bit) × (left bond, ket's bit)."""
        data = np.concatenate([self._passing, weights[self.ending]])[self._link] * self._signs
        matrix = scipy.sparse.csr_array((data, self._places), shape=self._shape)
        return matrix.toarray() if self.width <= 16 else matrix


def _operator_sites(letters: Tensor) -> list[_OperatorSite]:
    """The terms as a matrix product operator. `letters` is terms × sites, indexing `_LETTERS`."""
    remaining = np.count_nonzero(letters, axis=1)
    arriving = (remaining == 0).astype(np.intp)
    sites: list[_OperatorSite] = []
    for column in letters.T:
        remaining = remaining - (column > 0)
        begun = (remaining > 0) & ((arriving > 1) | (column > 0))
        leaving = (remaining == 0).astype(np.intp)
        leaving[begun] = 2 + np.unique((4 * arriving + column)[begun], return_inverse=True)[1]
        sites.append(_OperatorSite(arriving, leaving, column, sites[-1].width if sites else 2))
        arriving = leaving
    return sites


def _from_left(
    tensors: list[Tensor], operator: list[Any]
) -> tuple[Floats, list[tuple[Tensor, Tensor]]]:
    """⟨ψ|ψ⟩ and ⟨ψ|H|ψ⟩, contracted from the left.

    Also returns, for each site, its left environment times its ket tensor, both before and after
    the site's operator is applied.
    """
    left = np.array([1.0, 0.0]).reshape(2, 1, 1)
    halves = []
    for tensor, matrix in zip(tensors, operator, strict=True):
        size = len(tensor)
        ket = (left.reshape(-1, size) @ tensor.reshape(size, -1)).reshape(len(left), size, 2, -1)
        ket = ket.transpose(0, 2, 1, 3)
        acted = (matrix @ ket.reshape(2 * len(left), -1)).reshape(-1, 2 * size, tensor.shape[2])
        halves.append((ket, acted))
        left = tensor.transpose(2, 1, 0).reshape(-1, 2 * size).conj() @ acted
    return left.ravel().real, halves
