"""A molecule's energy as a function of its shape."""

from __future__ import annotations

from collections import Counter

import numpy as np
from threadpoolctl import threadpool_limits

from qiskit_crid.hamiltonian.box import Bounds, Box
from qiskit_crid.hamiltonian.family import ParametricHamiltonian
from qiskit_crid.models.chemistry.excitations import excitation_circuit, important_excitations
from qiskit_crid.models.chemistry.geometry import Atoms, Geometry
from qiskit_crid.models.chemistry.jordan_wigner import JordanWigner
from qiskit_crid.models.chemistry.orbitals import Orbitals
from qiskit_crid.models.chemistry.table import RoughError, Table
from qiskit_crid.problem.bilevel import BilevelProblem
from qiskit_crid.problem.description import Description
from qiskit_crid.util.checks import counted
from qiskit_crid.util.extras import require_extra

# In hartree, for each coefficient: about a thousandth of chemical accuracy.
_TOLERANCE = 1e-6
# A term that stays below this is zero by symmetry, but for what Hartree–Fock left unconverged.
_VANISHING = 2e-7
# The table's points grow steeply with the controls.
_MOST_CONTROLS = 6
# Settings along each control at which the excitations are chosen.
_SAMPLE_POINTS = 7


def molecule(
    atoms: Atoms,
    bounds: Bounds | None = None,
    *,
    basis: str = "sto-3g",
    charge: int = 0,
    active: tuple[int, int] | None = None,
) -> BilevelProblem:
    """Find the shape of lowest total energy, in hartree. Needs the extra `chem`.

    The coefficients are smooth in the controls: PySCF computes them at some geometries, once, and
    a polynomial interpolates them to about 10⁻⁶. Under the Jordan–Wigner map, qubit p is orbital p
    with spin up, and the spin-down orbitals follow. The problem's `ansatz` keeps the number of
    electrons of each spin, and is the Hartree–Fock state when its angles are 0. A classical CISD
    calculation chooses its excitations, but not their angles.

    Args:
        atoms: `(symbol, (x, y, z))` in Å, each coordinate a number or a `ParameterExpression`.
        bounds: `(low, high)` for each parameter, of which at most 6 may vary.
        basis: The name of one of PySCF's basis sets.
        charge: The net charge. The spin is the lowest that the electrons allow.
        active: `(electrons, orbitals)` around the highest occupied orbital, as ordered in the
            middle of the bounds; by default all. Each orbital takes two qubits; 8 is the limit.
    """
    box = Box(bounds)
    geometry = Geometry(atoms, box)
    if (free := np.count_nonzero(box.width)) > _MOST_CONTROLS:
        raise ValueError(
            f"a molecule may have at most {_MOST_CONTROLS} controls that vary, got {free}; fix "
            "some by equal bounds, or give bonds that are alike one parameter"
        )
    require_extra("pyscf", "chem", "A molecule")
    # Threads slow such small matrices down, and their sums differ from one run to the next.
    with threadpool_limits(1):
        orbitals = Orbitals(geometry, basis, charge, active)
        space = orbitals.space
        mapping = JordanWigner(space.orbitals)
        try:
            table = Table(lambda x: mapping.coefficients(*orbitals.integrals(x)), box, _TOLERANCE)
        except RoughError as error:
            raise ValueError(
                f"the molecule's coefficients cannot be interpolated: {error}. Narrow the bounds, "
                "or choose an active space whose orbitals do not cross others within them"
            ) from None
        present = np.abs(table.weights).max(axis=0) > _VANISHING
        table.weights, paulis = table.weights[:, present], mapping.paulis[present]
        sampled = np.array([table.values(point) for point in box.spread(_SAMPLE_POINTS)])
        ansatz = excitation_circuit(space, important_excitations(space, paulis, sampled))
    family = ParametricHamiltonian.from_function(paulis, table.values, bounds or {}, table.jacobian)
    labels = [f"{orbital}{spin}" for spin in "↑↓" for orbital in range(space.orbitals)]
    problem = BilevelProblem(family, variables=labels, ansatz=ansatz)
    problem.description = Description(
        f"{_formula(geometry.symbols, charge)} in {basis.upper()}",
        f"{counted(space.electrons, 'electron')} in {space.orbitals} orbitals",
        quantity="energy",
        unit="Ha",
    )
    return problem


def _formula(symbols: list[str], charge: int) -> str:
    atoms = "".join(f"{symbol}{n if n > 1 else ''}" for symbol, n in Counter(symbols).items())
    return atoms + "+" * charge + "-" * -charge
