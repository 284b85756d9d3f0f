"""Leaders on public instances: the defaults, the shots alone, and what the shots contribute.

    python benchmarks/leader.py FOLDER [INSTANCE...] [--starts] [--seed 1]

The files are not included. FOLDER may hold any of those in `PUBLISHED`:

- kpp*.json and mssp*.json, from github.com/INFORMSJoC/2024.0686;
- g30-01.json, from github.com/minhcly95/netpricing;
- CCLW_n45_m2.ki, from github.com/nwoeanhinnogaehr/bkpsolver;
- moore90 and K5010W01 to 03, each as .mps and .txt, from github.com/coin-or/MibS.

A score is the leader's true value over the published one, or the inverse for interdiction. The
true value comes from `leader_cases.py`, except for MibS files. With `--starts`, the exact solves
that reach a score of 0.995 are counted from no response, from the shots, and with local search.
"""

import argparse
import time
from pathlib import Path
from unittest.mock import patch

import numpy as np
from leader_cases import earned, read_public

from qiskit_crid import BilevelOptimizer, FastSampler, models
from qiskit_crid.questions.leader import question
from qiskit_crid.questions.leader.conclusion import Verification, conclude, default_work
from qiskit_crid.questions.leader.master import Master
from qiskit_crid.questions.leader.search import allowed_controls
from qiskit_crid.questions.leader.true_values import NoSolveLeftError, TrueValues

# The file, the travellers that are kept, and the optimum. That of three travellers is from our own
# MILP, `Tolls.optimum`.
PUBLISHED = {
    "kpp2-n30-01": ("kpp2-n30-01.json", None, 226.0),
    "kpp2-n30-04": ("kpp2-n30-04.json", None, 280.5),
    "kpp4-n40-r50-01": ("kpp4-n40-r50-01.json", None, 599.435),
    "mssp7-n120-d12-01": ("mssp7-n120-d12-01.json", None, 1759.85),
    "CCLW_n45_m2": ("CCLW_n45_m2.ki", None, 548),
    "g30-01-three": ("g30-01.json", 3, 6072.39),
    "g30-01": ("g30-01.json", None, 89657.6),
    "moore90": ("moore90.mps", None, -22),
    "K5010W01": ("K5010W01.mps", None, 1401),
    "K5010W02": ("K5010W02.mps", None, 1060),
    "K5010W03": ("K5010W03.mps", None, 526),
}
GOOD = 0.995


def score(value, best):
    """The smaller of the two sizes over the larger, as a true value cannot pass the optimum."""
    return min(abs(value), abs(best)) / max(abs(value), abs(best))


def default_run(problem, seed):
    """The result, and a master that holds only the shots."""
    kept = {}

    def remembering(master, *arguments):
        pools = [master.responses, *master.responses.parts]
        kept.update(bits=np.vstack([pool.bits for pool in pools]), controls=master.controls)
        return conclude(master, *arguments)

    with patch.object(question, "conclude", remembering):
        result = BilevelOptimizer(FastSampler(), seed=seed).run(problem)
    shots = Master(problem.core, kept["controls"])
    shots.add(kept["bits"])
    return result, shots


def solves_to_reach(master, best, local_search):
    """The exact solves and the CPU time until a true value has a good score, if one does."""
    core, solve, started = master.core, TrueValues.at, time.process_time()

    def reached(truth):
        return score(core.leader_value(truth.best.gain), best) if truth.best else 0.0

    def until_good(truth, *arguments):
        choice = solve(truth, *arguments)
        if reached(truth) >= GOOD:
            raise NoSolveLeftError
        return choice

    master.solve(2000)
    # With a limit on the number of solves, local search tries every claim first.
    loop = Verification(master, 10**6 if local_search else None, default_work(core), local_search)
    with patch.object(TrueValues, "at", until_good):
        loop.run()
    seconds = time.process_time() - started
    return f"{loop.truth.count} solves, {seconds:.1f} s, score {reached(loop.truth):.3f}"


def measure(folder, name, seed, starts):
    file, travellers, best = PUBLISHED[name]
    if not (path := folder / file).exists():
        return
    case = None if path.suffix == ".mps" else read_public(path, travellers)
    started = time.process_time()
    problem = case.problem() if case else models.read_problem(path, aux=path.with_suffix(".txt"))
    result, shots = default_run(problem, seed)
    seconds = time.process_time() - started
    value = earned(case, result.controls) if case else result.value
    print(
        f"{name}: score {score(value, best):.5f}, printed {result.value:.7g} for a true "
        f"{abs(value):.7g}, {result.check.verdict}, bound {result.bound:.6g}, "
        f"{result.exact_solves} solves, {seconds:.0f} s, {result.usage.shots:,} shots in "
        f"{result.usage.jobs} jobs, response from a shot: {result.from_shots}; verify=0 scores "
        f"{score(result.shots_value, best):.3f} and claims {result.shots_claim / best:.3f}",
        flush=True,
    )
    if starts:
        cold = [Master(problem.core, allowed_controls(problem.core)) for _ in range(2)]
        print("  cold:", solves_to_reach(cold[0], best, False), flush=True)
        print("  from the shots:", solves_to_reach(shots, best, False), flush=True)
        print("  local search:", solves_to_reach(cold[1], best, True), flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("folder", type=Path)
    parser.add_argument("instances", nargs="*", metavar="INSTANCE", help=", ".join(PUBLISHED))
    parser.add_argument("--starts", action="store_true")
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    for instance in arguments.instances or PUBLISHED:
        measure(arguments.folder, instance, arguments.seed, arguments.starts)
