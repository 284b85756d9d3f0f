"""Bias and noise of the estimators of QAOA's gradient, against the exact derivative.

Each figure is a length of the gradient's error vector, over the length of the true gradient. The
bias is corrected for the noise that remains in a mean of finitely many draws.
"""

import numpy as np

from qiskit_crid import CRID, QAOA, BilevelOptimizer, FastSampler
from qiskit_crid.study import paper_instances

DRAWS = 200
ESTIMATORS = {
    "reuse": CRID(),
    "difference": CRID(state_term="difference"),
    "shift, 8 gates": CRID(state_term="shift"),
    "shift, 32 gates": CRID(state_term="shift", shift_samples=32),
}


def gradients(problem, controls, point, outer, shots, count):
    optimizer = BilevelOptimizer(
        FastSampler(threads=1), ansatz=QAOA(3), outer=outer, shots=shots, seed=1
    )
    return np.array(
        [list(optimizer.evaluate(problem, controls, point).gradient.values()) for _ in range(count)]
    )


def errors(problem, trained):
    """At the angles of a run at fixed controls, or at the untrained ramp."""
    bounds = problem.hamiltonian.bounds
    controls = dict(zip(bounds, np.random.default_rng(0).uniform(-4, 4, len(bounds)), strict=True))
    optimizer = BilevelOptimizer(FastSampler(threads=1), ansatz=QAOA(3), shots=None, seed=0)
    point = optimizer.sweep(problem, [controls], budget=400 if trained else 2, progress=False)[
        0
    ].point
    truth = gradients(problem, controls, point, ESTIMATORS["difference"], None, 1)[0]
    squares = []
    for outer in ESTIMATORS.values():
        draws = gradients(problem, controls, point, outer, 256, DRAWS)
        variance = draws.var(axis=0, ddof=1).sum()
        squares.append([np.sum((draws.mean(axis=0) - truth) ** 2) - variance / DRAWS, variance])
    return np.array(squares), truth @ truth


if __name__ == "__main__":
    for edgewise in (False, True):
        problems = [one.build() for one in paper_instances(edgewise=edgewise, count=15)[::3]]
        controls = np.mean([len(problem.hamiltonian.bounds) for problem in problems])
        for trained in (True, False):
            squares, sizes = zip(*(errors(problem, trained) for problem in problems), strict=True)
            print(f"10 qubits, {controls:.0f} controls, {'trained' if trained else 'ramp'} angles")
            relative = np.sqrt(np.maximum(np.sum(squares, axis=0) / np.sum(sizes), 0))
            for name, (bias, noise) in zip(ESTIMATORS, relative, strict=True):
                print(f"  {name:16} bias {bias:.3f}  noise {noise:.3f}", flush=True)
