"""Hartree–Fock orbitals that change smoothly with the geometry, and the integrals over them.

Canonical orbitals change sign and order from one geometry to the next. So those of one
geometry, C₀, are carried to each geometry as L = S^(−½)·S₀^(½)·C₀, where S is the overlap of the
basis functions. The Hartree–Fock orbitals there are sorted into blocks by their overlap with L,
and each block is rotated onto L. A rotation within a block changes no energy.

That makes the orbitals jump where two of one symmetry change places across the edge of the active
space, or where Hartree–Fock has several solutions. The remedy has two parts. All the empty orbitals
are one block, and so are the full ones but for inner shells. And the iteration makes a fixed number
of damped steps from L, which is smooth in the geometry even where it does not converge.
"""

from __future__ import annotations

import contextlib
import numbers
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from qiskit_crid.hamiltonian.integrals import MOST_PAULI_ORBITALS, Integrals
from qiskit_crid.models.chemistry.geometry import Geometry
from qiskit_crid.models.chemistry.space import active_space, checked_spin
from qiskit_crid.util.arrays import Floats, Ints
from qiskit_crid.util.extras import require_extra

# The most basis functions. Hartree–Fock runs at up to some hundreds of geometries, and its time
# grows as the fourth power of this number.
_MOST_FUNCTIONS = 80
# At one geometry the limit is memory: the integrals of this many functions take 500 MB.
_MOST_FUNCTIONS_AT_ONE_SHAPE = 150
# The orbital gradient at which Hartree–Fock has converged. The integrals err by about as much, and
# the interpolation must not mistake that for roughness.
_GRADIENT_TOLERANCE = 1e-8
_MOST_CYCLES = 200
# The same for Newton's method. It converges where the usual iteration oscillates, but no further.
_NEWTON_TOLERANCE = 1e-5
# Orbital energies or occupations closer than this are equal by symmetry.
_DEGENERATE = 1e-6
# In hartree. Orbitals below such a gap are inner shells, which never cross the rest.
_SHELL_GAP = 1.0
# In hartree, what the empty orbitals are raised by in each of a fixed number of cycles.
_LEVEL_SHIFT = 0.6
# That fixed number of cycles.
_SMOOTH_CYCLES = 20
# The least fraction of the exact 1s energy that an all-electron basis must reach. PySCF's reach
# 0.68 and more, even for gold.
_LEAST_CORE_ENERGY = 0.6
# What PySCF raises for a name that it does not know depends on how the name begins.
_LOOKUP_ERRORS = (RuntimeError, LookupError, OSError, ValueError, TypeError, AssertionError)


class UnconvergedError(ValueError):
    """Hartree–Fock found no solution at some geometry."""


class Orbitals:
    """The orbitals of one molecule at any controls.

    Args:
        canonical_at: The controls at which the orbitals are canonical. With None, the middle of
            the bounds is taken, and a small active space gets natural orbitals there.

    Attributes:
        space: The active space.
        origin: The controls at which it was chosen.
        departures: The controls so far at which the order of energies would choose another.
    """

    def __init__(
        self,
        geometry: Geometry,
        basis: str,
        charge: int,
        spin: int | None,
        active: Any,
        canonical_at: Floats | None,
    ) -> None:
        self._pyscf = require_extra("pyscf", "chem", "A molecule")
        self._geometry = geometry
        self.origin = geometry.box.middle if canonical_at is None else canonical_at
        self._molecule = molecule = _build(self._pyscf, geometry, self.origin, basis, charge, spin)
        self.space = active_space(active, molecule.nelectron, molecule.nao, molecule.spin)
        self._blocks = self.space.blocks
        self._smooth = False
        self.departures: list[Floats] = []
        geometry.check_apart()
        field = self._hartree_fock(molecule, self.origin, None)
        self._check_gaps(field.mo_energy)
        self._occupations = field.mo_occ
        self._energies = field.mo_energy
        # Over orthonormal basis functions, in which orbitals are the same at every geometry.
        root = _power(field.get_ovlp(), 0.5)
        if canonical_at is None and self.space.orbitals <= MOST_PAULI_ORBITALS:
            self._reference = self._natural(field, root)
        else:
            self._reference = self._canonical(field, root)

    def follow_through_crossings(self) -> None:
        """From now on, keep the orbitals smooth, even where they then differ from the canonical."""
        blocks = self.space.blocks.clip(1, 3)
        gaps = np.flatnonzero(np.diff(self._energies[: self.space.core + 1]) > _SHELL_GAP)
        blocks[: gaps.max(initial=-1) + 1] = 0
        self._blocks = blocks
        self._smooth = True
        self.departures = []

    def integrals(self, controls: Floats) -> Integrals:
        """Those of the active orbitals, with the energy of nuclei and core as the constant."""
        places = self._geometry.positions(controls[None])[0]
        molecule = self._molecule.set_geom_(places, inplace=False)
        overlap = molecule.intor("int1e_ovlp")
        carried = _power(overlap, -0.5) @ self._reference
        field = self._hartree_fock(molecule, controls, carried)
        orbitals = _aligned(field.mo_coeff, carried, overlap, self._blocks)
        core = orbitals[:, : self.space.core]
        active = orbitals[:, self.space.active]
        if self._departs(field, overlap @ active):
            self.departures.append(controls)
        density = 2 * core @ core.T
        one_body = field.get_hcore()
        coulomb, exchange = field.get_jk(molecule, density)
        screening = coulomb - exchange / 2
        constant = molecule.energy_nuc() + np.sum(density * (one_body + screening / 2))
        two_body = self._pyscf.ao2mo.full(molecule.intor("int2e", aosym="s8"), active)
        return Integrals(float(constant), active.T @ (one_body + screening) @ active, two_body)

    def _departs(self, field: Any, active: Floats) -> bool:
        """Whether the canonical orbitals around the gap span another space than `active`·S⁻¹."""
        energies = field.mo_energy - field.level_shift * (field.mo_occ == 0)
        order = np.argsort(energies, kind="stable")
        if self.space.spin:  # The energies of open shells are a convention, and keep no order.
            order = np.arange(len(order))
        canonical = field.mo_coeff[:, order[self.space.active]]
        return bool(self.space.orbitals - ((canonical.T @ active) ** 2).sum() > 1e-4)

    def _hartree_fock(self, molecule: Any, controls: Floats, start: Floats | None) -> Any:
        field = _solver(self._pyscf, molecule)
        if self._smooth:
            field.diis = None
            field.level_shift = _LEVEL_SHIFT
            field.max_cycle = _SMOOTH_CYCLES
            field.conv_tol = 0.0
        try:
            field.kernel(None if start is None else field.make_rdm1(start, self._occupations))
            if start is None and not field.converged:
                field = field.newton().run(conv_tol_grad=_NEWTON_TOLERANCE).remove_soscf()
            failed = not (field.converged or self._smooth)
        except np.linalg.LinAlgError:
            failed = True
        if failed or field.mo_coeff.shape[1] < self.space.total:
            raise UnconvergedError(
                f"Hartree–Fock (SCF) did not converge at {self._geometry.box.named(controls)}. "
                "That is common where a bond breaks, or where orbitals of equal energy are partly "
                "filled; narrow the bounds, and check the charge and the spin"
            )
        order = np.argsort(-field.mo_occ, kind="stable")
        if (np.diff(order) < 0).any():  # An open shell may lie above an empty orbital.
            field.mo_coeff = field.mo_coeff[:, order]
            field.mo_energy = field.mo_energy[order]
            field.mo_occ = field.mo_occ[order]
        return field

    def _check_gaps(self, energies: Floats) -> None:
        """Which of two orbitals of equal energy is active would be a matter of chance."""
        for edge in (self.space.active.start, self.space.active.stop):
            if 0 < edge < len(energies) and abs(energies[edge] - energies[edge - 1]) < _DEGENERATE:
                raise ValueError(
                    f"the active space parts orbitals {edge - 1} and {edge}, which have the same "
                    "energy; choose one that holds both or neither"
                )

    def _natural(self, field: Any, root: Floats) -> Floats:
        """Natural orbitals within each block, which gather the correlation into few excitations."""
        orbitals: Floats = root @ field.mo_coeff
        density = self._density(field)
        for block in np.unique(self.space.blocks):
            own = self.space.blocks == block
            occupations, rotation = np.linalg.eigh(-density[np.ix_(own, own)])
            orbitals[:, own] = _standard(orbitals[:, own] @ rotation, occupations)
        return orbitals

    def _canonical(self, field: Any, root: Floats) -> Floats:
        """Canonical orbitals. Those of equal energy are as PySCF gives them with `symmetry=True`.

        Shots that were taken elsewhere are in such orbitals, and mean nothing in another order.
        """
        energies = field.mo_energy
        if (np.abs(np.diff(energies)) < _DEGENERATE).any():
            # PySCF refuses some geometries that are nearly symmetric.
            with contextlib.suppress(RuntimeError, ValueError, AssertionError):
                symmetric = _solver(self._pyscf, self._molecule.copy().build(symmetry=True))
                symmetric.kernel(field.make_rdm1())
                if symmetric.converged and abs(symmetric.e_tot - field.e_tot) < _DEGENERATE:
                    return _standard(
                        root @ symmetric.mo_coeff, np.arange(len(energies), dtype=float)
                    )
        return _standard(root @ field.mo_coeff, energies + self.space.blocks)

    def _density(self, field: Any) -> Floats:
        """The one-particle density of CISD in the active space.

        With open shells it is a diagonal matrix that only keeps the orbitals in order of energy.
        """
        total = self.space.total
        if self.space.spin:
            return np.diag(-field.mo_energy)
        frozen = np.delete(np.arange(total), self.space.active).tolist()
        solver = require_extra("pyscf.ci", "chem", "A molecule").CISD(field, frozen=frozen)
        density: Floats = solver.run(conv_tol=1e-13).make_rdm1()
        return density


def _solver(pyscf: Any, molecule: Any) -> Any:
    """Restricted Hartree–Fock, for closed or open shells."""
    field = pyscf.scf.RHF(molecule)
    field.chkfile = None
    field.max_cycle = _MOST_CYCLES
    field.conv_check = False
    field.conv_tol_grad = _GRADIENT_TOLERANCE
    return field


def _build(
    pyscf: Any, geometry: Geometry, controls: Floats, basis: str, charge: int, spin: int | None
) -> Any:
    """PySCF's molecule at these controls."""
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
    places = geometry.positions(controls[None])[0]
    atoms = list(zip(geometry.symbols, places.tolist(), strict=True))
    spin = checked_spin(spin, electrons)
    molecule = pyscf.gto.M(atom=atoms, basis=shells, charge=charge, spin=spin, verbose=0)
    if electrons > 2 * molecule.nao:
        raise ValueError(
            f"a charge of {charge} gives {electrons} electrons, and the basis {basis!r} holds "
            f"only {2 * molecule.nao}"
        )
    most = _MOST_FUNCTIONS if geometry.box.width.any() else _MOST_FUNCTIONS_AT_ONE_SHAPE
    if molecule.nao > most:
        raise ValueError(
            f"the molecule is too large: it has {molecule.nao} functions in the basis {basis!r}, "
            f"and the limit is {most}; take a smaller basis"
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
            has_potential = bool(pyscf.gto.basis.load_ecp(basis, symbol))
        except _LOOKUP_ERRORS:
            has_potential = False
    # These families have a potential even for hydrogen, and file it under another name.
    named = re.search("ecp|bfd|gth|vszp", re.sub("[ _-]", "", basis.lower()))
    if has_potential or named or _core_share(pyscf, symbol, shells) < _LEAST_CORE_ENERGY:
        raise ValueError(
            f"the basis {basis!r} needs a core potential for {symbol}; take an all-electron basis"
        )
    return shells


def _core_share(pyscf: Any, symbol: str, shells: Any) -> float:
    """How much of the bare nucleus's 1s energy, −Z²/2, these functions can give an electron."""
    charge = pyscf.gto.charge(symbol)
    atom = pyscf.gto.M(atom=[(symbol, (0, 0, 0))], basis={symbol: shells}, spin=None, verbose=0)
    root = _power(atom.intor("int1e_ovlp"), -0.5)
    energies = np.linalg.eigvalsh(root @ pyscf.scf.hf.get_hcore(atom) @ root)
    return float(energies[0] / (-(charge**2) / 2))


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
    edges = np.flatnonzero(np.abs(np.diff(values)) > _DEGENERATE) + 1
    for group in np.split(orbitals, edges, axis=1):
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
