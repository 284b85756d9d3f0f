"""The methods that molecules.py compares. Each returns its errors, shots and jobs on one seed."""

from contextlib import nullcontext
from dataclasses import dataclass, field
from functools import cache
from unittest import mock

import numpy as np
from molecule_cases import (
    CASES,
    FIELDS,
    chain_errors,
    energy,
    minimum,
    molecule_errors,
    problem,
    random_start,
)
from scipy.interpolate import PchipInterpolator

from qiskit_crid import SPSA, BilevelOptimizer, FastSampler, FiniteDifference, OuterStrategy
from qiskit_crid.ansatz.choice import make_template
from qiskit_crid.outer.surrogate.probes import Probes
from qiskit_crid.strategy.steps import Answer

SAMPLER = FastSampler(threads=1)
FOUR_FIELDS = (0.0, 0.5, 1.0, 2.0)
OUTER_STEPS, SPSA_ITERATIONS = 3, 6


def solve(name, seed, total, shots, jobs, **parts):
    optimizer = BilevelOptimizer(SAMPLER, shots=shots, seed=seed, **parts)
    limits = {"budget": total // shots, "max_jobs": jobs, "progress": False}
    if name == "Ising":
        results = optimizer.sweep(problem(name), FIELDS, **limits)
        return *chain_errors([one.circuit for one in results]), results.usage
    result = optimizer.run(problem(name), initial_controls=random_start(name, seed), **limits)
    value = energy(name, result.circuit, result.controls)
    return *molecule_errors(name, value, result.controls), result.usage


def default(name, seed, total, jobs, equal_shots=False):
    """The library's own. With `equal_shots`, every state and basis of a job gets the same."""
    case = CASES[name]

    def equal(self, *_):
        return np.ones((len(self), len(problem(name).hamiltonian.bases)))

    with mock.patch.object(Probes, "spreads", equal) if equal_shots else nullcontext():
        return solve(name, seed, total, case.shots * total // case.total_shots, jobs)


def finite_difference(name, seed, total, jobs, rate, outer_rate):
    """The paper's baseline: SPSA inside, differences outside. A sweep has only the SPSA."""
    inner = SPSA(SPSA_ITERATIONS, learning_rate=rate, perturbation=0.3)
    solves = len(FIELDS) if name == "Ising" else 3
    rows = OUTER_STEPS * solves * (3 * SPSA_ITERATIONS + 1) * len(problem(name).hamiltonian.bases)
    outer = FiniteDifference(learning_rate=outer_rate, perturbation=0.1, max_step=0.2)
    return solve(name, seed, total, max(total // rows, 2), jobs, inner=inner, outer=outer)


@cache
def template(name):
    own = problem(name).ansatz
    return make_template(own, problem(name).hamiltonian, suggested=own is not None)


@cache
def curvatures(name, fields):
    """For each setting, the exact second derivative in each angle and control, at the start."""
    family, rows = problem(name).hamiltonian, []
    settings = [[h] for h in fields] or [list(minimum(name)[0].values())]
    starts = template(name).starts(family.coefficients(settings), 1.0)[:, 0]
    for point, controls in zip(starts, settings, strict=True):
        centre, size = np.concatenate([point, controls[: 0 if fields else None]]), len(point)

        def value(x, size=size, controls=controls):
            at = np.array(controls if fields else x[size:])
            named = dict(zip(family.bounds, at, strict=True))
            return energy(name, template(name).bind(x[:size], at), named)

        steps, here = 0.01 * np.eye(len(centre)), value(centre)
        rows.append([(value(centre + s) + value(centre - s) - 2 * here) / 1e-4 for s in steps])
    sizes = np.abs(rows)
    # On the chain some angles are flat at the start, so each field has one step size.
    return np.tile(sizes.mean(axis=1, keepdims=True), sizes.shape[1]) if fields else sizes


@dataclass
class JointDescent(OuterStrategy):
    """Gradient descent on angles and controls together, with two parameter shifts an angle.

    Step t is rate / t**decay times the gradient over `curvatures`, which no real user would know.
    Forces come from the centre's own shots. With `fields`, it descends at each in the same jobs.
    """

    rate: float
    decay: float
    curvatures: np.ndarray
    fields: tuple
    points: list = field(default_factory=list)

    def search(self, context):
        objective, size = context.objective, len(context.space)
        settings = np.array([[h] for h in self.fields] or [context.initial_controls])
        points = context.first_points(settings)[:, 0].copy()
        shifts = np.pi / 2 * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])
        for step in range(1, context.jobs_left + 1):
            rows = (points[:, None] + shifts).reshape(-1, size)
            readings = yield context.request(rows, settings.repeat(len(shifts), axis=0))
            values = objective.own_values(readings).reshape(len(settings), -1)
            rates = self.rate / step**self.decay * objective.unit / self.curvatures
            points -= rates[:, :size] * (values[:, 1 : 1 + size] - values[:, 1 + size :]) / 2
            if not self.fields:
                force = objective.gradient(readings.correlators[0], settings[0])
                settings = objective.box.clip(settings - rates[:, size:] * force)
            self.points[:] = points
            context.offer(Answer(points[0].copy(), settings[0], values[0, 0], readings.row(0)))
        return "Took every step."


def joint_descent(name, seed, total, jobs, rate, decay, four_fields=False):
    fields = () if name != "Ising" else FOUR_FIELDS if four_fields else tuple(FIELDS)
    outer = JointDescent(rate, decay, curvatures(name, fields), fields)
    bases = len(problem(name).hamiltonian.bases)
    searched = (jobs - 1) * max(len(fields), 1) * (1 + 2 * template(name).num_angles) * bases
    # A tenth of a budget goes to the final job.
    budget = max(searched * 10 // 9 + 1, searched + bases)
    shots = total // budget
    if not fields:
        return solve(name, seed, budget * shots, shots, jobs, outer=outer)
    optimizer = BilevelOptimizer(SAMPLER, outer=outer, shots=shots, seed=seed)
    usage = optimizer.run(problem(name), budget=budget, max_jobs=jobs, progress=False).usage
    points = PchipInterpolator(fields, outer.points)(FIELDS)
    return *chain_errors([template(name).bind(point, FIELDS[:1]) for point in points]), usage


def classical_start(name):
    """What is known before any shot: Hartree-Fock at its own best shape, or the chain's starts."""
    if name != "Ising":
        controls, value = minimum(name, mean_field=True)
        return molecule_errors(name, value, controls)
    starts = template(name).starts(problem(name).hamiltonian.coefficients(FIELDS[:, None]), 1.0)
    circuits = [
        min(
            (template(name).bind(point, FIELDS[:1]) for point in points),
            key=lambda circuit, h=h: energy(name, circuit, {"h": h}),
        )
        for points, h in zip(starts, FIELDS, strict=True)
    ]
    return chain_errors(circuits)
