"""The shapes of small molecules, ions and radicals, against PySCF's CASCI of the same spin.

The tolerances are 1.6 mHa for the true energy of the returned circuit, 0.01 Å and 1°. A seed
draws the bounds, and takes the molecules in turn.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from qiskit.circuit import Parameter
from qiskit.quantum_info import Statevector
from scipy.optimize import minimize

from fresh.trial import Trial
from qiskit_crid import BilevelOptimizer, FastSampler, models

CHEMICAL_ACCURACY = 1.6e-3
BOND_TOLERANCE = 0.01
ANGLE_TOLERANCE = np.radians(1)


class Molecule(NamedTuple):
    """Atoms as a function of the controls, and rough values of those."""

    atoms: Callable
    rough: dict
    active: tuple
    charge: int = 0
    spin: int = 0
    basis: str = "sto-3g"


def line(*symbols):
    return lambda r: [(symbol, (0, 0, k * r)) for k, symbol in enumerate(symbols)]


def dihydride(centre):
    def atoms(r, angle):
        x = r * np.sin(angle / 2)
        z = r * np.cos(angle / 2)
        return [(centre, (0, 0, 0)), ("H", (x, 0, z)), ("H", (-x, 0, z))]

    return atoms


MOLECULES = {
    "H2": Molecule(line("H", "H"), {"r": 0.75}, (2, 4), basis="6-31g"),
    "HeH+": Molecule(line("He", "H"), {"r": 0.8}, (2, 4), charge=1, basis="6-31g"),
    "H3": Molecule(line("H", "H", "H"), {"r": 0.94}, (3, 3), spin=1),
    "H3+": Molecule(dihydride("H"), {"r": 0.99, "angle": 1.05}, (2, 3), charge=1),
    "NaH": Molecule(line("Na", "H"), {"r": 1.68}, (2, 5)),
    "BeH": Molecule(line("Be", "H"), {"r": 1.32}, (3, 5), spin=1),
    "BH": Molecule(line("B", "H"), {"r": 1.25}, (4, 5)),
    "NH": Molecule(line("N", "H"), {"r": 1.12}, (6, 5), spin=2),
    "OH": Molecule(line("O", "H"), {"r": 1.05}, (7, 5), spin=1),
    "HCl": Molecule(line("Cl", "H"), {"r": 1.34}, (8, 5)),
    "H2O": Molecule(dihydride("O"), {"r": 1.03, "angle": 1.69}, (8, 6)),
    "CH2": Molecule(dihydride("C"), {"r": 1.11, "angle": 2.18}, (6, 6), spin=2),
    "O2": Molecule(line("O", "O"), {"r": 1.3}, (8, 6), spin=2),
    "CO": Molecule(line("C", "O"), {"r": 1.19}, (6, 6)),
    "P2": Molecule(line("P", "P"), {"r": 1.9}, (6, 6)),
    "H5+": Molecule(line(*"HHHHH"), {"r": 0.9}, (4, 5), charge=1),
}


def exact_minimum(molecule):
    from pyscf import gto, mcscf, scf

    atoms, rough, (electrons, orbitals), charge, spin, basis = molecule

    def casci(shape):
        built = gto.M(atom=atoms(*shape), basis=basis, charge=charge, spin=spin, verbose=0)
        field = scf.RHF(built).run(conv_tol=1e-12, chkfile=None)
        solver = mcscf.CASCI(field, orbitals, electrons)
        return solver.fix_spin_(ss=spin * (spin + 2) / 4).kernel()[0]

    steps = {"initial_tr_radius": 0.02, "final_tr_radius": 2e-4}
    return minimize(casci, [*rough.values()], method="COBYQA", options=steps)


def draw(seed):
    """A name, the problem, and its exact minimum."""
    name = list(MOLECULES)[seed % len(MOLECULES)]
    molecule = MOLECULES[name]
    rng = np.random.default_rng(seed)
    bounds = {
        Parameter(key): (value * rng.uniform(0.8, 0.94), value * rng.uniform(1.06, 1.25))
        for key, value in molecule.rough.items()
    }
    options = {key: getattr(molecule, key) for key in ("active", "charge", "spin", "basis")}
    return (
        name,
        models.molecule(molecule.atoms(*bounds), bounds, **options),
        exact_minimum(molecule),
    )


def shape_error(names, energy, shape, best):
    """The worst of the energy's error and each control's, in units of their tolerances."""
    allowed = [ANGLE_TOLERANCE if name == "angle" else BOND_TOLERANCE for name in names]
    return max((energy - best.fun) / CHEMICAL_ACCURACY, *np.abs(shape - best.x) / allowed)


def shapes(seed):
    name, problem, best = draw(seed)
    box = problem.box

    result = BilevelOptimizer(FastSampler(), seed=seed).run(problem)
    state = Statevector(result.circuit)
    energy = state.expectation_value(problem.hamiltonian.at(result.controls)).real
    # The start is given the shape at which its own method's energy is lowest.
    limits = list(zip(box.low, box.high, strict=True))
    guess = minimize(problem.start_estimate, box.middle, bounds=limits, jac="3-point").x
    beside = {"classical start": shape_error(box.names, problem.start_energy(guess), guess, best)}
    error = shape_error(box.names, energy, box.array(result.controls), best)
    return Trial(name, [result], [error], beside)


KINDS = {"molecules": shapes}
