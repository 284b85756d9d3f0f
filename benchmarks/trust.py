"""How often the defaults are right on fresh problems, and whether the result knows.

    python benchmarks/trust.py [KIND...] --seeds 1000:1020 --log trust.jsonl

With `--log`, trials that the file holds are not run again.
"""

import argparse
import json
import pkgutil
import statistics
import time
import warnings
from collections import Counter
from importlib import import_module
from pathlib import Path

import fresh


def all_kinds():
    modules = (import_module(f"fresh.{one.name}") for one in pkgutil.iter_modules(fresh.__path__))
    return {name: kind for one in modules for name, kind in getattr(one, "KINDS", {}).items()}


def run_trial(name, kind, seed):
    start = time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        trial = kind(seed)
    usage = trial.results[0].usage
    return {
        "kind": name,
        "seed": seed,
        "problem": trial.name,
        "outcome": trial.outcome,
        "error": float(max(trial.errors)),
        "beside": {method: float(error) for method, error in trial.beside.items()},
        "shots": usage.shots,
        "jobs": usage.jobs,
        "seconds": round(time.process_time() - start, 1),
    }


def summary(name, rows):
    outcomes = dict(Counter(row["outcome"] for row in rows))
    methods = sorted({method for row in rows for method in row["beside"]})
    right = {one: sum(row["beside"].get(one, 2) <= 1 for row in rows) for one in methods}
    shots, jobs = (statistics.median(row[key] for row in rows) for key in ("shots", "jobs"))
    return (
        f"{name}: {outcomes}; worst error {max(row['error'] for row in rows):.3g} tolerances; "
        f"median {shots:,.0f} shots in {jobs:.0f} jobs; right by other methods: {right}"
    )


def main():
    kinds = all_kinds()
    parser = argparse.ArgumentParser()
    parser.add_argument("kinds", nargs="*", metavar="KIND", help=", ".join(kinds))
    parser.add_argument("--seeds", default="1000:1020")
    parser.add_argument("--log", type=Path)
    arguments = parser.parse_args()
    log = arguments.log
    stored = map(json.loads, log.read_text("utf-8").splitlines() if log and log.exists() else [])
    done = {(row["kind"], row["seed"]): row for row in stored}
    for name in arguments.kinds or kinds:
        rows = []
        for seed in range(*map(int, arguments.seeds.split(":"))):
            if (name, seed) not in done:
                done[name, seed] = run_trial(name, kinds[name], seed)
                if log:
                    with log.open("a", encoding="utf-8") as file:
                        print(json.dumps(done[name, seed]), file=file)
            rows.append(done[name, seed])
            print(json.dumps(rows[-1]), flush=True)
        print(summary(name, rows), flush=True)


if __name__ == "__main__":
    main()
