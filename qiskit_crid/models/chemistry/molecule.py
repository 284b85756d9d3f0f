"""A molecule's energy as a function of its shape."""

from __future__ import annotations

from collections import Counter
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from qiskit_crid.hamiltonian import casci
from qiskit_crid.hamiltonian.box import Bounds, Box, Controls
from qiskit_crid.hamiltonian.integrals import MOST_PAULI_ORBITALS, IntegralFamily, Integrals
from qiskit_crid.hamiltonian.table import RoughError, Table
from qiskit_crid.models.chemistry.geometry import Atoms, Geometry
from qiskit_crid.models.chemistry.jordan_wigner import JordanWigner
from qiskit_crid.models.chemistry.orbitals import Orbitals, UnconvergedError
from qiskit_crid.models.chemistry.problem import MolecularProblem
from qiskit_crid.models.chemistry.space import active_space, checked_spin
from qiskit_crid.problem.bilevel import BilevelProblem
from qiskit_crid.util.arrays import Floats
from qiskit_crid.util.extras import require_extra
from qiskit_crid.util.warning import warn

# The interpolation error of each coefficient, in hartree: about a thousandth of chemical accuracy.
_TOLERANCE = 1e-6
# The most controls that may vary. The geometries to interpolate grow steeply with their number.
_MOST_CONTROLS = 6
# Spins are compared exactly in this many orbitals: quickly first, and then to confirm a finding.
_FRONTIER_ORBITALS = (6, 8)
# The order of elements in a formula, as chemists write NH3, H2O and HF. Metals come before these.
_NONMETALS = "B Si C Sb As P N H Te Se S I Br Cl O F".split()  # noqa: SIM905


def molecule(
    atoms: Atoms | Geometry,
    bounds: Bounds | None = None,
    *,
    basis: str = "sto-3g",
    charge: int = 0,
    active: tuple[int, int] | None = None,
    spin: int | None = None,
    orbitals_at: Controls | None = None,
) -> BilevelProblem:
    """Find the shape of lowest total energy, in hartree. Needs the extra `chem`.

    PySCF computes the integrals at some geometries, once, and a polynomial interpolates them to
    about 10⁻⁶. With up to 8 active orbitals, the problem's `hamiltonian` has their Pauli terms:
    qubit p is orbital p with spin up, and the spin-down orbitals follow (Jordan–Wigner). Its
    `ansatz` has exactly the molecule's electrons and spin at all angles, and is the Hartree–Fock
    state where they are 0. A classical CISD calculation chooses its excitations, and the angles at
    which a search starts. A larger molecule has neither, and is solved by `Subspace`.

    Args:
        atoms: `(symbol, (x, y, z))` in Å, each coordinate a number or a `ParameterExpression`.
        bounds: `(low, high)` for each parameter, of which at most 6 may vary.
        basis: The name of one of PySCF's all-electron basis sets.
        charge: The net charge.
        active: `(electrons, orbitals)` around the highest occupied orbital; by default all. Each
            orbital takes two qubits. It must not part two orbitals of equal energy.
        spin: The unpaired electrons, as in PySCF: 2 for a triplet. By default the least possible.
        orbitals_at: The controls at which the orbitals are canonical and the active space is
            chosen; any left out are in the middle of their bounds. By default it is chosen in the
            middle, and up to 8 orbitals are then turned into natural orbitals.

    Warns:
        UserWarning: `spin` was left out, and another lies lower where the active space is chosen.
            Or at some shape the active orbitals are not those nearest the highest occupied one.

    Example:
        >>> from qiskit.circuit import Parameter
        >>> from qiskit_crid import models
        >>> r = Parameter("r")
        >>> atoms = [("O", (0, 0, 0)), ("O", (0, 0, r))]
        >>> models.molecule(atoms, {r: (1.1, 1.4)}, active=(8, 6), spin=2)
        <BilevelProblem: O2 in STO-3G, 8 electrons in 6 orbitals, controls 'r'>
    """
    box = Box(bounds)
    geometry = atoms if isinstance(atoms, Geometry) else Geometry(atoms, box)
    if (free := np.count_nonzero(box.width)) > _MOST_CONTROLS:
        raise ValueError(
            f"a molecule may have at most {_MOST_CONTROLS} controls that vary, got {free}; fix "
            "some by equal bounds, or give bonds that are alike one parameter"
        )
    try:
        origin = None if orbitals_at is None else box.array(orbitals_at, fill=True)
    except (TypeError, ValueError) as error:
        raise type(error)(f"orbitals_at: {error}") from None
    require_extra("pyscf", "chem", "A molecule")
    # Threads slow such small matrices down, and their sums differ from one run to the next.
    with threadpool_limits(1):
        orbitals = Orbitals(geometry, basis, charge, spin, active, origin)
        family = IntegralFamily(
            _table(orbitals, box), orbitals.space.orbitals, orbitals.space.by_spin
        )
        name = _formula(geometry.symbols, charge)
        _warn_of_other_orbitals(orbitals, box)
        if spin is None:
            _warn_of_lower_spin(family, orbitals.origin, name)
    return MolecularProblem(family, f"{name} in {basis.upper()}")


def fixed_molecule(
    constant: float,
    one_body: ArrayLike,
    two_body: ArrayLike,
    electrons: int,
    spin: int | None = None,
    *,
    name: str = "FCIDUMP",
) -> BilevelProblem:
    """The energy of given integrals, with no controls. `two_body` is in any of PySCF's packings."""
    one_body = np.asarray(one_body, dtype=float)
    size = len(one_body)
    space = active_space(None, electrons, size, checked_spin(spin, electrons))
    ao2mo = require_extra("pyscf.ao2mo", "chem", "A molecule")
    packed = ao2mo.restore(4, np.asarray(two_body, dtype=float), size)
    integrals = Integrals(constant, one_body, packed)
    if not np.isfinite(integrals.flat()).all():
        raise ValueError("the integrals must be finite numbers")
    return MolecularProblem(IntegralFamily.fixed(integrals, space.by_spin), name)


def _table(orbitals: Orbitals, box: Box) -> Table:
    """The integrals over the bounds."""
    # Checkpoints recognize a small molecule by its Pauli coefficients, to 11 digits. Those depend
    # on which geometries are in the table, so it is they that choose the geometries.
    size = orbitals.space.orbitals
    judged = JordanWigner(size).coefficients if size <= MOST_PAULI_ORBITALS else np.asarray
    tabulate = partial(Table, lambda x: orbitals.integrals(x).flat(), box, _TOLERANCE, judged)
    try:
        return tabulate()
    except (RoughError, UnconvergedError):
        orbitals.follow_through_crossings()
    try:
        return tabulate()
    except RoughError as error:
        raise ValueError(
            f"the molecule's integrals cannot be interpolated: {error}. Hartree–Fock has several "
            "solutions there, as is common where a bond breaks; narrow the bounds"
        ) from None


def _warn_of_other_orbitals(orbitals: Orbitals, box: Box) -> None:
    if not orbitals.departures:
        return
    steps = (np.array(orbitals.departures) - orbitals.origin) / np.where(box.width, box.width, 1)
    nearest = orbitals.departures[np.linalg.norm(steps, axis=1).argmin()]
    warn(
        f"the active orbitals are chosen at {box.named(orbitals.origin.round(3))} and followed "
        f"smoothly from there. At {box.named(nearest.round(3))}, and perhaps further out, they are "
        "not the ones nearest the highest occupied orbital, so energies there differ from CASCI at "
        "that shape alone. Pass orbitals_at= the shape that matters most, or a larger active space"
    )


def _warn_of_lower_spin(family: IntegralFamily, controls: Floats, name: str) -> None:
    """The orbitals nearest the gap decide which spin is lowest, and a few are quick to solve."""
    nowhere = np.empty(0)
    for size in _FRONTIER_ORBITALS:
        frontier = family.frontier(controls, size)
        energy = casci.lowest_states(frontier, nowhere)[0].energy
        if (lower := casci.lower_spin(frontier, nowhere, energy)) is None:
            return
        spin, other = lower
    where = f" at {family.box.named(controls.round(3))}" if len(controls) else ""
    warn(
        f"{name} is taken as a {casci.spin_name(family.spin)}, but a {casci.spin_name(spin)} lies "
        f"{1000 * (energy - other):.1f} mHa lower{where} (CASCI in {frontier.orbitals} orbitals). "
        f"Pass spin={spin} for it, or spin={family.spin} to keep this one"
    )


def _formula(symbols: list[str], charge: int) -> str:
    counts = Counter(symbols)
    order = sorted(counts, key=lambda one: _NONMETALS.index(one) if one in _NONMETALS else -1)
    if "C" in counts and "H" in counts:  # Organic formulas go on alphabetically.
        order = ["C", "H", *sorted(counts.keys() - {"C", "H"})]
    elif counts == {"O": 1, "H": 1}:
        order = ["O", "H"]
    atoms = "".join(one if counts[one] == 1 else f"{one}{counts[one]}" for one in order)
    return atoms + ("+" if charge > 0 else "-") * abs(charge)
