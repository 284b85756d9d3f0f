"""Leader–follower problems: true values beside three baselines, and the master's share of the time.

    python benchmarks/leader.py quality runs.jsonl   (continues where that file ends)
    python benchmarks/leader.py time
    python benchmarks/leader.py public FOLDER

FOLDER may hold moore90 and K5010W01 to 03 as .mps and .txt (github.com/coin-or/MibS), and
kpp2-n30-01.json (github.com/INFORMSJoC/2024.0686). The files are not included.
"""

import json
import sys
import time
from collections import defaultdict
from contextlib import ExitStack, contextmanager
from pathlib import Path
from unittest.mock import patch

import numpy as np
import optuna
from leader_cases import FAMILIES, Interdiction, make, read_knapsack_pricing

from qiskit_crid import BilevelOptimizer, FastSampler, models
from qiskit_crid.measurement.bits import from_strings, pack
from qiskit_crid.problem.leader import GAIN
from qiskit_crid.questions.leader import conclusion
from qiskit_crid.questions.leader.master import Master
from qiskit_crid.strategy.pool import ShotPool

SEEDS, SHOTS, TRIALS = range(10, 20), 256, 20
PUBLISHED = {"moore90": -22, "K5010W01": 1401, "K5010W02": 1060, "K5010W03": 526}
# A claim that passes the true value by this share of the optimum is an overclaim.
OVERCLAIM = 1e-3


def library(case, budget, seed, verify=0):
    optimizer = BilevelOptimizer(FastSampler(), seed=seed)
    result = optimizer.run(case.problem(), budget=budget, max_jobs=48, verify=verify)
    return result.controls, result.value, result.exact_solves


def verified(case, budget, seed):
    return library(case, budget, seed, verify=5)


def verified_100(case, budget, seed):
    return library(case, budget, seed, verify=100)


def uniform(case, budget, seed):
    """As many uniformly random bitstrings, given to the same master."""
    core = case.problem().core
    master, shape = Master(core, core.box.middle), (budget * SHOTS, len(case.base))
    master.add(pack(np.random.default_rng(seed).integers(0, 2, shape, dtype=np.uint8)))
    choice = conclusion.conclude(master, 0, False).choice
    if choice is None:
        return core.box.named(master.controls), 0.0, 0
    return core.box.named(choice.controls), float(core.leader_value(choice.gain)), 0


def tpe(case, budget, seed):
    """Optuna's TPE, with each trial a solve of the follower on an equal share of the budget."""
    problem, optimizer = case.problem(), BilevelOptimizer(FastSampler(), seed=seed)
    core, tried = problem.core, []

    def gain(trial):
        if isinstance(case, Interdiction):
            # Items are removed in the order suggested, while the budget lasts.
            order = np.argsort([trial.suggest_float(name, 0, 1) for name in case.names()])
            controls = np.zeros(len(order))
            for item in order:
                controls[item] = controls @ case.prices + case.prices[item] <= case.budget
        else:
            controls = np.array(
                [trial.suggest_float(k, *ends) for k, ends in problem.bounds.items()]
            )
        (found,) = optimizer.sweep(
            problem.follower, [core.box.named(controls)], budget=budget // TRIALS
        )
        bits = from_strings([found.best.bitstring], len(case.base))
        paid = core.tables(bits)[0, GAIN] @ core.basis(controls[None])[0] * found.best.feasible
        tried.append((paid, core.box.named(controls)))
        return paid

    optuna.logging.set_verbosity(optuna.logging.WARNING)
    sampler = optuna.samplers.TPESampler(seed=seed, n_startup_trials=TRIALS // 4)
    optuna.create_study(direction="maximize", sampler=sampler).optimize(gain, TRIALS)
    paid, controls = max(tried, key=lambda pair: pair[0])
    return controls, float(core.leader_value(paid)), 0


def scored(case, best, method, budget, seed):
    started = time.process_time()
    controls, claim, solves = method(case, budget, seed)
    seconds = time.process_time() - started
    value = case.true_value(np.array([controls[name] for name in case.names()]))
    # The library's interdiction minimizes the profit, where a case maximizes minus it.
    claim = -claim if isinstance(case, Interdiction) else claim
    overclaims = bool(claim > value + OVERCLAIM * abs(best))
    score = case.score(value, best)
    return {"score": score, "overclaims": overclaims, "solves": solves, "seconds": seconds} | {
        "value": value,
        "claim": claim,
        "controls": controls,
    }


def quality(path):
    path = Path(path)
    done = [json.loads(line) for line in path.read_text().splitlines()] if path.exists() else []
    for family in FAMILIES:
        budget = 2000 if family == "40 items" else 360
        methods = [library, *[verified] * (family == "40 items"), uniform, tpe]
        for seed in set(SEEDS) - {row["seed"] for row in done if row["family"] == family}:
            case, started = make(family, seed), time.process_time()
            best, solves = case.optimum()
            exact = {"score": 1.0, "overclaims": False, "solves": solves or 0, "value": best}
            runs = {"exact": exact | {"seconds": time.process_time() - started}}
            runs |= {one.__name__: scored(case, best, one, budget, seed) for one in methods}
            done.append({"family": family, "seed": seed, "runs": runs})
            with path.open("a") as file:
                print(json.dumps(done[-1]), file=file)
        runs = [row["runs"] for row in done if row["family"] == family]
        for method in runs[0]:
            score, over, solves, seconds = (
                np.array([run[method][key] for run in runs])
                for key in ("score", "overclaims", "solves", "seconds")
            )
            print(
                f"{family:17}{method:9} mean {score.mean():.5f}  worst {score.min():.5f}  "
                f"overclaims {over.sum()}/{len(runs)}  exact solves {solves.mean():.1f}  "
                f"{seconds.mean():.2f} s",
                flush=True,
            )


@contextmanager
def master_clock():
    """Adds up the time in the master and its bound, and the size of the pool."""
    spent = defaultdict(float)

    def timed(function):
        def call(*arguments):
            started = time.process_time()
            answer = function(*arguments)
            spent["master"] += time.process_time() - started
            return answer

        return call

    def counted(pool, bits=ShotPool.bits):
        spent["pool"] = len(found := bits(pool))
        return found

    with ExitStack() as stack:
        for owner, name in [(Master, "add"), (Master, "solve"), (conclusion, "gain_bound")]:
            stack.enter_context(patch.object(owner, name, timed(getattr(owner, name))))
        stack.enter_context(patch.object(ShotPool, "bits", counted))
        started = time.process_time()
        yield spent
        spent["run"] = time.process_time() - started


def timing():
    for sampler in (None, FastSampler()):  # Loads and compiles what each needs.
        BilevelOptimizer(sampler).run(make("non-linear", 0).problem(), budget=3)
    for family in list(FAMILIES)[:5]:
        problem, clocks = make(family, 0).problem(), []
        for sampler, budget in [(None, 360), (FastSampler(), 360), (FastSampler(), 3600)]:
            with master_clock() as spent:
                BilevelOptimizer(sampler, seed=0).run(problem, budget=budget)
            clocks.append(spent)
        aer, short, long = clocks
        print(
            f"{family:17}master {aer['master']:.2f} s of {aer['run']:.2f} s on Aer; at ten "
            f"times the budget, master x{long['master'] / short['master']:.2f}, distinct "
            f"bitstrings x{long['pool'] / short['pool']:.2f}",
            flush=True,
        )


def public(folder):
    for name, best in PUBLISHED.items():
        if (path := Path(folder) / f"{name}.mps").exists():
            problem = models.read_problem(path, aux=path.with_suffix(".txt"))
            for verify in (0, 5):
                optimizers = (BilevelOptimizer(FastSampler(), seed=seed) for seed in range(2))
                results = [one.run(problem, budget=360, verify=verify) for one in optimizers]
                found = [(round(one.value, 6), one.verified) for one in results]
                print(f"{name} published {best}, verify={verify}: {found}", flush=True)
    if (path := Path(folder) / "kpp2-n30-01.json").exists():
        case = read_knapsack_pricing(path)
        for method in (library, verified, verified_100, uniform, tpe):
            for seed in range(2):
                run = scored(case, 226.0, method, 2000, seed)
                print("kpp2-n30-01", method.__name__, run | {"controls": "..."}, flush=True)


if __name__ == "__main__":
    {"quality": quality, "time": timing, "public": public}[sys.argv[1]](*sys.argv[2:])
