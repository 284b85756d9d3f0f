"""Hartree–Fock orbitals that change smoothly with the geometry, and the integrals over them.

Canonical orbitals change sign and order from one geometry to the next. So those of the middle of
the bounds, C₀, are carried to each geometry as L = S^(−½)·S₀^(½)·C₀, where S is the overlap of the
basis functions. The Hartree–Fock orbitals there are sorted into blocks by their overlap with L,
and each block is rotated onto L. A rotation within a block changes no energy.
"""

from __future__ import annotations

import numbers
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from qiskit_crid.models.chemistry.geometry import Geometry
from qiskit_crid.models.chemistry.space import active_space
from qiskit_crid.util.arrays import Floats, Ints
from qiskit_crid.util.extras import require_extra

# Hartree–Fock runs at up to some hundreds of geometries, each in a time of about this to the 4th.
_MOST_FUNCTIONS = 80
# Integrals are as exact as the orbital gradient, and their errors must not pass for roughness.
_GRADIENT_TOLERANCE = 1e-8
_MOST_CYCLES = 200
# Orbital energies or occupations closer than this are equal by symmetry.
_DEGENERATE = 1e-6
# What PySCF raises for a name that it does not know depends on how the name begins.
_LOOKUP_ERRORS = (RuntimeError, LookupError, OSError, ValueError, TypeError, AssertionError)


class Orbitals:
    """The orbitals of one molecule at any controls.

    Attributes:
        space: The active space.
    """

    def __init__(self, geometry: Geometry, basis: str, charge: int, active: Any) -> None:
        self._pyscf = require_extra("pyscf", "chem", "A molecule")
        self._geometry = geometry
        middle = geometry.box.middle
        self._molecule = _build(self._pyscf, geometry, basis, charge)
        self.space = active_space(active, self._molecule.nelectron, self._molecule.nao)
        geometry.check_apart()
        field = self._hartree_fock(self._molecule, middle, None)
        self._check_gaps(field.mo_energy)
        # Over orthonormal basis functions, in which orbitals are the same at every geometry.
        self._reference = _power(field.get_ovlp(), 0.5) @ field.mo_coeff
        density = self._density(field)
        for block in np.unique(self.space.blocks):
            own = self.space.blocks == block
            # Natural orbitals gather the correlation into a few excitations.
            occupations, rotation = np.linalg.eigh(-density[np.ix_(own, own)])
            self._reference[:, own] = _standard(self._reference[:, own] @ rotation, occupations)
        self._occupations = field.mo_occ

    def integrals(self, controls: Floats) -> tuple[float, Floats, Floats]:
        """The energy of nuclei and core, and the active hₚq and (pq|rs) for p ≥ q, r ≥ s."""
        places = self._geometry.positions(controls[None])[0]
        molecule = self._molecule.set_geom_(places, inplace=False)
        overlap = molecule.intor("int1e_ovlp")
        carried = _power(overlap, -0.5) @ self._reference
        field = self._hartree_fock(molecule, controls, carried)
        orbitals = _aligned(field.mo_coeff, carried, overlap, self.space.blocks)
        core, active = orbitals[:, : self.space.core], orbitals[:, self.space.active]
        density, one_body = 2 * core @ core.T, field.get_hcore()
        coulomb, exchange = field.get_jk(molecule, density)
        screening = coulomb - exchange / 2
        constant = molecule.energy_nuc() + np.sum(density * (one_body + screening / 2))
        two_body = self._pyscf.ao2mo.full(molecule.intor("int2e", aosym="s8"), active)
        return float(constant), active.T @ (one_body + screening) @ active, two_body

    def _hartree_fock(self, molecule: Any, controls: Floats, start: Floats | None) -> Any:
        field = self._pyscf.scf.RHF(molecule)
        field.chkfile, field.max_cycle, field.conv_check = None, _MOST_CYCLES, False
        field.conv_tol_grad = _GRADIENT_TOLERANCE
        try:
            field.kernel(None if start is None else field.make_rdm1(start, self._occupations))
        except np.linalg.LinAlgError:
            field.converged = False
        if not field.converged or field.mo_coeff.shape[1] < self.space.total:
            raise ValueError(
                f"Hartree–Fock (SCF) did not converge at {self._geometry.box.named(controls)}. "
                "That is common where a bond breaks, or where orbitals of equal energy are partly "
                "filled; narrow the bounds, and check the charge"
            )
        return field

    def _check_gaps(self, energies: Floats) -> None:
        """Which of two orbitals of equal energy is active would be a matter of chance."""
        for edge in (self.space.active.start, self.space.active.stop):
            if 0 < edge < len(energies) and abs(energies[edge] - energies[edge - 1]) < _DEGENERATE:
                raise ValueError(
                    f"the active space parts orbitals {edge - 1} and {edge}, which have the same "
                    "energy; choose one that holds both or neither"
                )

    def _density(self, field: Any) -> Floats:
        """The one-particle density of CISD in the active space; for an odd electron, the order."""
        total = self.space.total
        if self.space.electrons % 2:
            return np.diag(-field.mo_energy)
        frozen = np.delete(np.arange(total), self.space.active).tolist()
        solver = require_extra("pyscf.ci", "chem", "A molecule").CISD(field, frozen=frozen)
        density: Floats = solver.run(conv_tol=1e-13).make_rdm1()
        return density


def _build(pyscf: Any, geometry: Geometry, basis: str, charge: int) -> Any:
    """PySCF's molecule at the middle of the bounds."""
    if not isinstance(basis, str):
        raise TypeError(f"basis must be a name such as 'sto-3g', got {basis!r}")
    if isinstance(charge, bool) or not isinstance(charge, numbers.Integral):
        raise TypeError(f"charge must be a whole number, got {charge!r}")
    elements = pyscf.data.elements.ELEMENTS
    if unknown := [symbol for symbol in geometry.symbols if symbol not in elements[1:]]:
        raise ValueError(f"unknown element {unknown[0]!r}; give a symbol such as 'H' or 'Li'")
    shells = {symbol: _shells(pyscf, basis, symbol) for symbol in geometry.symbols}
    electrons = sum(map(elements.index, geometry.symbols)) - int(charge)
    if electrons < 1:
        raise ValueError(f"a charge of {charge} leaves the molecule with no electrons")
    places = geometry.positions(geometry.box.middle[None])[0]
    atoms = list(zip(geometry.symbols, places.tolist(), strict=True))
    molecule = pyscf.gto.M(atom=atoms, basis=shells, charge=charge, spin=electrons % 2, verbose=0)
    if electrons > 2 * molecule.nao:
        raise ValueError(
            f"a charge of {charge} gives {electrons} electrons, and the basis {basis!r} holds "
            f"only {2 * molecule.nao}"
        )
    if molecule.nao > _MOST_FUNCTIONS:
        raise ValueError(
            f"the molecule is too large: it has {molecule.nao} functions in the basis {basis!r}, "
            f"and the limit is {_MOST_FUNCTIONS}; take a smaller basis"
        )
    return molecule


def _shells(pyscf: Any, basis: str, symbol: str) -> Any:
    unknown = ValueError(
        f"PySCF has no basis {basis!r} for {symbol}; try 'sto-3g', '6-31g' or 'cc-pvdz'"
    )
    # PySCF would also take a file or its text, and its parser evaluates what it cannot read.
    if not re.fullmatch(r"[\w ()+*,-]{1,40}", basis) or Path(basis).is_file():
        raise unknown
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # PySCF advertises another package before it raises.
        try:
            shells = pyscf.gto.basis.load(basis, symbol)
        except _LOOKUP_ERRORS:
            raise unknown from None
        try:
            valence_only = "gth" in basis.lower() or pyscf.gto.basis.load_ecp(basis, symbol)
        except _LOOKUP_ERRORS:
            valence_only = False
    if valence_only:
        raise ValueError(
            f"the basis {basis!r} needs a core potential for {symbol}; take an all-electron basis"
        )
    return shells


def _power(overlap: Floats, exponent: float) -> Floats:
    values, vectors = np.linalg.eigh(overlap)
    power: Floats = (vectors * values**exponent) @ vectors.T
    return power


def _standard(orbitals: Floats, values: Floats) -> Floats:
    """Fix the signs, and the mixing of degenerate orbitals, which an eigensolver leaves to chance.

    Each orbital becomes the projection of the first basis function that has a large one. That
    follows the molecule's symmetry, so terms vanish, and gives the same family on every machine.
    """
    columns = []
    for group in np.split(orbitals, np.flatnonzero(np.diff(values) > _DEGENERATE) + 1, axis=1):
        projector = group @ group.T
        for _ in range(group.shape[1]):
            weights = projector.diagonal()
            first = np.argmax(weights > 0.9 * weights.max())
            columns.append(projector[:, first] / np.sqrt(weights[first]))
            projector = projector - np.outer(columns[-1], columns[-1])
    return np.column_stack(columns)


def _aligned(orbitals: Floats, carried: Floats, overlap: Floats, blocks: Ints) -> Floats:
    """The orbitals, each block of them turned to lie as near as it can to that of `carried`."""
    overlaps = carried.T @ overlap @ orbitals
    shares = (blocks[:, None] == blocks) @ overlaps**2
    chosen = scipy.optimize.linear_sum_assignment(shares, maximize=True)[1]
    aligned = np.empty_like(orbitals)
    for block in np.unique(blocks):
        own = blocks == block
        left, _, right = np.linalg.svd(overlaps[own][:, chosen[own]])
        aligned[:, own] = orbitals[:, chosen[own]] @ (left @ right).T
    return aligned
