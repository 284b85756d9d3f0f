"""A molecule's energy as a function of its shape."""

from __future__ import annotations

from collections import Counter

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from qiskit_crid.hamiltonian.box import Bounds, Box, Controls
from qiskit_crid.hamiltonian.integrals import MOST_PAULI_ORBITALS, IntegralFamily, Integrals
from qiskit_crid.hamiltonian.table import RoughError, Table
from qiskit_crid.models.chemistry.geometry import Atoms, Geometry
from qiskit_crid.models.chemistry.jordan_wigner import JordanWigner
from qiskit_crid.models.chemistry.orbitals import Orbitals
from qiskit_crid.models.chemistry.problem import MolecularProblem
from qiskit_crid.models.chemistry.space import active_space, checked_spin
from qiskit_crid.problem.bilevel import BilevelProblem
from qiskit_crid.util.extras import require_extra

# In hartree, for each coefficient: about a thousandth of chemical accuracy.
_TOLERANCE = 1e-6
# The table's points grow steeply with the controls.
_MOST_CONTROLS = 6
# The order of elements in a formula, as chemists write NH3, H2O and HF. Metals come before these.
_NONMETALS = "B Si C Sb As P N H Te Se S I Br Cl O F".split()  # noqa: SIM905


def molecule(
    atoms: Atoms,
    bounds: Bounds | None = None,
    *,
    basis: str = "sto-3g",
    charge: int = 0,
    active: tuple[int, int] | None = None,
    spin: int | None = None,
    orbitals_at: Controls | None = None,
) -> BilevelProblem:
    """Find the shape of lowest total energy, in hartree. Needs the extra `chem`.

    The coefficients are smooth in the controls: PySCF computes them at some geometries, once, and
    a polynomial interpolates them to about 10⁻⁶. Under the Jordan–Wigner map, qubit p is orbital p
    with spin up, and the spin-down orbitals follow.

    Args:
        atoms: `(symbol, (x, y, z))` in Å, each coordinate a number or a `ParameterExpression`.
        bounds: `(low, high)` for each parameter, of which at most 6 may vary.
        basis: The name of one of PySCF's basis sets.
        charge: The net charge.
        active: `(electrons, orbitals)` around the highest occupied orbital; by default all. Each
            orbital takes two qubits.
        spin: The unpaired electrons, as in PySCF: 2 for a triplet. By default the least possible.
        orbitals_at: The controls at which the orbitals are canonical and the active space is
            chosen. Any left out are in the middle of their bounds.
    """
    box = Box(bounds)
    geometry = Geometry(atoms, box)
    if (free := np.count_nonzero(box.width)) > _MOST_CONTROLS:
        raise ValueError(
            f"a molecule may have at most {_MOST_CONTROLS} controls that vary, got {free}; fix "
            "some by equal bounds, or give bonds that are alike one parameter"
        )
    origin = None if orbitals_at is None else box.array(orbitals_at, fill=True)
    require_extra("pyscf", "chem", "A molecule")
    # Threads slow such small matrices down, and their sums differ from one run to the next.
    with threadpool_limits(1):
        orbitals = Orbitals(geometry, basis, charge, spin, active, origin)
        space = orbitals.space
        # Checkpoints recognize a small molecule by its Pauli coefficients, to 11 digits. Those
        # depend on which geometries are in the table, so they are what chooses the geometries.
        small = space.orbitals <= MOST_PAULI_ORBITALS
        judged = JordanWigner(space.orbitals).coefficients if small else np.asarray
        try:
            table = Table(lambda x: orbitals.integrals(x).flat(), box, _TOLERANCE, judged)
        except RoughError as error:
            raise ValueError(
                f"the molecule's coefficients cannot be interpolated: {error}. Narrow the bounds, "
                "or choose an active space whose orbitals do not cross others within them"
            ) from None
    family = IntegralFamily(table, space.orbitals, space.by_spin)
    return MolecularProblem(family, f"{_formula(geometry.symbols, charge)} in {basis.upper()}")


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
    flat = Integrals(constant, one_body, packed).flat()
    if not np.isfinite(flat).all():
        raise ValueError("the integrals must be finite numbers")
    table = Table(lambda _: flat, Box(None), _TOLERANCE)
    return MolecularProblem(IntegralFamily(table, size, space.by_spin), name)


def _formula(symbols: list[str], charge: int) -> str:
    counts = Counter(symbols)
    order = sorted(counts, key=lambda one: _NONMETALS.index(one) if one in _NONMETALS else -1)
    if "C" in counts and "H" in counts:  # Organic formulas go on alphabetically.
        order = ["C", "H", *sorted(counts.keys() - {"C", "H"})]
    elif counts == {"O": 1, "H": 1}:
        order = ["O", "H"]
    atoms = "".join(one if counts[one] == 1 else f"{one}{counts[one]}" for one in order)
    return atoms + ("+" if charge > 0 else "-") * abs(charge)
