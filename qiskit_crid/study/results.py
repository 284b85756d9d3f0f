"""What a study found, and the statistics of comparing two of its methods."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

import numpy as np

from qiskit_crid.study.runs import Run
from qiskit_crid.util.checks import check_choice, check_real, listed
from qiskit_crid.util.files import FilePath
from qiskit_crid.util.spreadsheets import write_csv

Metric: TypeAlias = Literal["auc", "final", "best_of_32", "p_good", "tail_factor"]
METRICS: tuple[Metric, ...] = get_args(Metric)


@dataclass(frozen=True)
class Difference:
    """One method's score minus another's, over the instances that both ran.

    Attributes:
        mean: The mean difference.
        low: The lower end of its confidence interval, by Student's t. With one pair it is −∞.
        high: The upper end.
        pairs: How many instances there were.
        wins: On how many the difference is above zero.
    """

    mean: float
    low: float
    high: float
    pairs: int
    wins: int


@dataclass(frozen=True, repr=False)
class Study:
    """The scored runs of some methods on some instances.

    Attributes:
        budget: The evaluations that each run was allowed.
        every: How often incumbents were read, as for `score`.
        seed: The study's seed, from which each run's seed is derived.
        runs: Every run.
    """

    budget: int
    every: int
    seed: int
    runs: tuple[Run, ...]

    @classmethod
    def load(cls, path: FilePath) -> Study:
        """Read a study's file, finished or not. Runs come sorted by instance and method."""
        from qiskit_crid.study.storage import read_store

        store = read_store(path)
        kept = store.settings
        return cls(kept.budget, kept.every, kept.seed, store.runs(sorted(store.outcomes)))

    @property
    def methods(self) -> tuple[str, ...]:
        """The names of the methods that have a run."""
        return tuple(dict.fromkeys(run.method for run in self.runs))

    def values(self, method: str, metric: Metric = "auc") -> dict[str, float]:
        """A method's scores by instance name, without the instances too wide for the metric."""
        check_choice("metric", metric, METRICS)
        scores = {run.instance: getattr(run.score, metric) for run in runs_of(self, method)}
        return {name: value for name, value in scores.items() if value is not None}

    def compare(
        self, method: str, baseline: str, metric: Metric = "auc", *, confidence: float = 0.95
    ) -> Difference:
        """`method` minus `baseline`, paired by instance.

        Args:
            method: The name of one method.
            baseline: The name of another.
            metric: `"auc"`, `"final"`, `"best_of_32"`, `"p_good"` or `"tail_factor"`: see `Score`.
            confidence: The chance that the interval covers the true mean.
        """
        from scipy.special import stdtrit

        if not 0 < check_real("confidence", confidence) < 1:
            raise ValueError(f"confidence must lie between 0 and 1, got {confidence}")
        pairs = paired_scores(self, method, baseline, metric).values()
        differences = np.array([first - second for first, second in pairs])
        count = len(differences)
        mean = float(differences.mean())
        reach = math.inf
        if count > 1:
            error = differences.std(ddof=1) / math.sqrt(count)
            reach = float(stdtrit(count - 1, (1 + confidence) / 2) * error)
        return Difference(mean, mean - reach, mean + reach, count, int((differences > 0).sum()))

    def to_csv(self, path: FilePath) -> None:
        """Write a row for each run. Text that a spreadsheet would run gains a leading `'`."""
        tags = list(dict.fromkeys(name for run in self.runs for name in run.tags))
        facts = ("instance", "method", "optimum", "exact", "evaluations", "shots", "jobs")
        rows = [
            [
                *(getattr(run, name) for name in facts),
                *(getattr(run.score, metric) for metric in METRICS),
                *(run.tags.get(name) for name in tags),
            ]
            for run in self.runs
        ]
        write_csv(path, [[*facts, *METRICS, *(f"tag:{name}" for name in tags)], *rows])

    def __repr__(self) -> str:
        instances = len({run.instance for run in self.runs})
        lines = [f"{len(self.runs)} runs on {instances} instances, budget {self.budget:,}"]
        width = max(map(len, self.methods), default=0)
        for method in self.methods:
            auc, final = (np.mean(list(self.values(method, m).values())) for m in METRICS[:2])
            lines.append(f"{method:{width}}  AUC {auc:.4f}  final {final:.4f}")
        if bounded := {run.instance for run in self.runs if not run.exact}:
            lines.append(f"J* is only a bound on {len(bounded)} of the instances.")
        return "\n".join(lines)


def runs_of(study: Study, method: str) -> list[Run]:
    """The runs of one method, which must have some."""
    if not (runs := [run for run in study.runs if run.method == method]):
        raise ValueError(
            f"method must be one of the study's ({listed(study.methods)}), got {method!r}"
        )
    return runs


def paired_scores(
    study: Study, method: str, baseline: str, metric: Metric
) -> dict[str, tuple[float, float]]:
    """Both scores on each instance that both methods ran."""
    first, second = study.values(method, metric), study.values(baseline, metric)
    if not (shared := sorted(first.keys() & second.keys())):
        raise ValueError(
            f"{method!r} and {baseline!r} must share an instance that has {metric}, got none"
        )
    return {name: (first[name], second[name]) for name in shared}
