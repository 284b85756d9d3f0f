"""The smoke test's own process: `python smoke_run.py PROFILE CHECKPOINT`. Three small jobs."""

import sys

from backend_problems import brute_force, lopsided

from qiskit_crid import BilevelOptimizer, open_backend


def smoke(profile, checkpoint):
    problem, limits = lopsided(3), {"budget": 40, "max_jobs": 3}
    with open_backend(profile) as backend:
        optimizer = BilevelOptimizer(backend.sampler, shots=128, seed=1)
        print(optimizer.plan(problem, **limits), flush=True)
        result = optimizer.run(problem, checkpoint=checkpoint, **limits)
        print(result)
        replayed = optimizer.run(problem, checkpoint=checkpoint, **limits)
    assert result.status == "finished", result.message
    assert result.best.bitstring == brute_force(3)[1]
    # Random bits would give 0 or more, with an error far below this margin.
    assert result.value < brute_force(3)[0] / 4
    assert replayed.job_ids == result.job_ids


if __name__ == "__main__":
    smoke(*sys.argv[1:])
