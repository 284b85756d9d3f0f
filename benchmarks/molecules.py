"""What the shots alone do for a molecule, and how far its estimates can be trusted.

    python benchmarks/molecules.py [search] [coverage] [noisy]

`trust.py molecules` judges the defaults. Here every search starts from the Hartree–Fock state and
a random shape, so that the classical amplitudes play no part. A run is right if its state is within
1.6 mHa of the exact minimum, its bonds within 0.01 Å and its angle within 1°.
"""

import sys
from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np
from fresh.molecules import dihydride, line, shape_error
from qiskit.circuit import Parameter
from qiskit.quantum_info import Statevector
from scipy.optimize import minimize

from qiskit_crid import BilevelOptimizer, FastSampler, OuterStrategy, models, open_backend
from qiskit_crid.hamiltonian import casci
from qiskit_crid.strategy.steps import Answer

SEEDS = range(1000, 1020)
TUNING_SEEDS = range(4)
DESCENT_RATES = (0.4, 0.7, 1.0)
DESCENT_DECAYS = (0.0, 0.5, 1.0)
DRAWS = 1000
# Shots in all, jobs, and shots in an evaluation.
LIMITS = {"H2": (20_000, 4, 50), "H3+": (500_000, 4, 50), "H2O": (1_000_000, 8, 250)}
SAMPLER = FastSampler(threads=1)


@cache
def problem(name):
    r, a, b, c, angle = map(Parameter, ["r", "a", "b", "c", "angle"])
    if name == "H2":
        return models.molecule(line("H", "H")(r), {r: (0.5, 1.3)})
    if name == "H3+":
        x = (a * a + b * b - c * c) / (2 * a)
        atoms = [("H", (0, 0, 0)), ("H", (a, 0, 0)), ("H", (x, (b * b - x * x) ** 0.5, 0))]
        return models.molecule(atoms, dict.fromkeys((a, b, c), (0.82, 1.22)), charge=1)
    bounds = {r: (0.85, 1.15), angle: (1.55, 1.95)}
    return models.molecule(dihydride("O")(r, angle), bounds, active=(4, 4))


@cache
def minimum(name):
    """The exact one, as SciPy reports it."""
    box = problem(name).box

    def exact(shape):
        (state,) = casci.lowest_states(problem(name).integrals, shape)
        return state.energy, state.gradient

    return minimize(exact, box.middle, jac=True, bounds=np.c_[box.low, box.high], tol=1e-12)


def energy(name, point, shape):
    """The true energy of the circuit."""
    case = problem(name)
    state = Statevector(case.ansatz.assign_parameters(point))
    return state.expectation_value(case.hamiltonian.at(case.box.named(shape))).real


@cache
def curvatures(name):
    """The exact second derivative in each angle and control, at Hartree–Fock and the best shape."""
    size = problem(name).ansatz.num_parameters
    centre = np.append(np.zeros(size), minimum(name).x)

    def value(x):
        return energy(name, x[:size], x[size:])

    steps = 0.01 * np.eye(len(centre))
    return np.abs([value(centre + s) + value(centre - s) - 2 * value(centre) for s in steps]) / 1e-4


@dataclass
class JointDescent(OuterStrategy):
    """Gradient descent on angles and controls together, with two shifts of each angle.

    Step t is rate / t**decay times the gradient over `curvatures`, which no real user would know.
    Forces come from the centre's own shots.
    """

    rate: float
    decay: float
    curvatures: np.ndarray

    def search(self, context):
        objective = context.objective
        size = len(context.space)
        point = context.initial_point
        controls = context.initial_controls
        # An angle that turns several gates has higher frequencies, and needs a shorter shift.
        scales = context.space.scales
        shifts = np.pi / 2 * np.vstack([np.zeros(size), np.diag(scales), -np.diag(scales)])
        for step in range(1, context.jobs_left + 1):
            readings = yield context.request(point + shifts, np.tile(controls, (len(shifts), 1)))
            values = objective.own_values(readings)
            rates = self.rate / step**self.decay * objective.unit / self.curvatures
            slopes = (values[1 : 1 + size] - values[1 + size :]) / (2 * scales)
            point = point - rates[:size] * slopes
            force = objective.gradient(readings.correlators[0], controls)
            controls = objective.box.clip(controls - rates[size:] * force)
            context.offer(Answer(point, controls, values[0], readings.row(0)))
        return "Took every step."


def error(name, seed, descent=None):
    """Of one run from Hartree–Fock, in units of the tolerances."""
    case = problem(name)
    total, jobs, shots = LIMITS[name]
    size = case.ansatz.num_parameters
    outer = None
    if descent:
        outer = JointDescent(*descent, curvatures(name))
        # Each job measures every state once in every basis, and a tenth is left for the final job.
        bases = len(case.hamiltonian.bases)
        searched = (jobs - 1) * (1 + 2 * size) * bases
        shots = total // max(searched * 10 // 9 + 1, searched + bases)
    start = np.random.default_rng([seed, 1]).uniform(case.box.low, case.box.high)
    result = BilevelOptimizer(SAMPLER, outer=outer, shots=shots, seed=seed).run(
        case,
        budget=total // shots,
        max_jobs=jobs,
        initial_controls=case.box.named(start),
        initial_point=np.zeros(size),
        verify=0,
    )
    shape = case.box.array(result.controls)
    return shape_error(case.box.names, energy(name, result.point, shape), shape, minimum(name))


def search():
    for name, (total, jobs, _) in LIMITS.items():
        tuned = min(
            product(DESCENT_RATES, DESCENT_DECAYS),
            key=lambda descent, name=name: sum(error(name, s, descent) for s in TUNING_SEEDS),
        )
        default, descent = (sum(error(name, s, one) <= 1 for s in SEEDS) for one in (None, tuned))
        print(
            f"{name}, {total:,} shots in {jobs} jobs: of {len(SEEDS)} runs, the default is right "
            f"in {default}, and joint descent {tuned} in {descent}",
            flush=True,
        )


def coverage():
    """How often a 95% interval covers the truth, with 256 shots in each basis."""
    for name in ("H2", "H3+"):
        case = problem(name)
        family = case.hamiltonian
        controls = case.box.named(case.box.middle)
        point = case.start_angles(case.box.middle)
        state = Statevector(case.ansatz.assign_parameters(point))
        correlators = [state.expectation_value(pauli).real for pauli in family.paulis]
        slopes = family.jacobian(controls).toarray().T
        truth = np.vstack([family.coefficients(controls), slopes]) @ correlators
        optimizer = BilevelOptimizer(SAMPLER, shots=256, seed=1)
        covered = []
        for _ in range(DRAWS):
            one = optimizer.evaluate(case, controls, point)
            errors = np.array([one.std_error, *one.gradient_std_error.values()])
            covered.append(np.abs([one.value, *one.gradient.values()] - truth) <= 1.96 * errors)
        shares = 100 * np.mean(covered, axis=0)
        print(f"{name}: energy {shares[0]:.1f}%, gradient {shares[1:].round(1)}", flush=True)


def noisy():
    """H₂ on a simulated device, from the classical start."""
    best = minimum("H2")
    with open_backend("noisy") as backend:
        for mitigate in (False, True):
            rows = []
            for seed in SEEDS[:10]:
                result = BilevelOptimizer(
                    backend.sampler,
                    pass_manager=backend.pass_manager,
                    shots=2000,
                    seed=seed,
                    mitigate_readout=mitigate,
                ).run(problem("H2"), budget=100, max_jobs=5, verify=0)
                shape = np.array([result.controls["r"]])
                ideal = energy("H2", result.point, shape)
                bond = shape[0] - best.x[0]
                rows.append([result.value - best.fun, result.std_error, ideal - best.fun, bond])
            value, spread, ideal, bond = 1000 * np.mean(rows, axis=0)
            print(
                f"mitigation {mitigate}: reported energy {value:+.1f} ± {spread:.1f} mHa, of the "
                f"same circuit without noise {ideal:+.2f} mHa, bond {bond / 1000:+.4f} Å",
                flush=True,
            )


if __name__ == "__main__":
    SECTIONS = {part.__name__: part for part in (search, coverage, noisy)}
    for wanted in sys.argv[1:] or SECTIONS:
        SECTIONS[wanted]()
