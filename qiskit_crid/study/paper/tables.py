"""The paper's four tables, measured and as published."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from qiskit_crid.study.results import Metric, Study

_LABELS: dict[Metric, str] = {
    "auc": "AUC",
    "final": "Final",
    "best_of_32": "Best of 32",
    "p_good": "p_good",
    "tail_factor": "Tail factor",
}


@dataclass(frozen=True)
class Comparison:
    """One row of a table: a metric of one study.

    `published` is the paper's mean and standard deviation for CR-ID, then those for its baseline.
    """

    study: str
    metric: Metric
    published: tuple[float, float, float, float]


@dataclass(frozen=True)
class Table:
    """CR-ID on the VQE circuit, headed `first`, against the method `baseline`."""

    name: str
    title: str
    first: str
    baseline: str
    rows: tuple[Comparison, ...]

    def cells(self, studies: Mapping[str, Study]) -> list[list[str | float]]:
        """A heading, and a row of numbers for each row."""
        sides = [
            f"{side} {part}" for side in (self.first, self.baseline) for part in ("mean", "sd")
        ]
        gaps = ["difference", "95% low", "95% high", "wins"]
        published = [f"paper {name}" for name in (*sides, "difference")]
        heading: list[str | float] = ["study", "metric", "instances", *sides, *gaps, *published]
        lines = [heading]
        for row in self.rows:
            study, paper = studies[row.study], row.published
            gap = study.compare("CR-ID", self.baseline, row.metric)
            numbers = [*self._measured(study, row), gap.mean, gap.low, gap.high, gap.wins]
            numbers += [*paper, round(paper[0] - paper[2], 4)]
            lines.append([row.study, row.metric, gap.pairs, *numbers])
        return lines

    def markdown(self, studies: Mapping[str, Study]) -> str:
        by_family = len({row.study for row in self.rows}) > 1
        heading = ["Family" if by_family else "Metric", self.first, self.baseline, "Δ [95% CI]"]
        heading += [f"Paper {self.first}", f"Paper {self.baseline}", "Paper Δ"]
        lines = [heading, ["---"] * len(heading)]
        for row in self.rows:
            study, paper = studies[row.study], row.published
            gap = study.compare("CR-ID", self.baseline, row.metric)
            lines.append(
                [
                    row.study.capitalize() if by_family else _LABELS[row.metric],
                    *_spreads(self._measured(study, row)),
                    f"{gap.mean:+.4f} [{gap.low:+.4f}, {gap.high:+.4f}]",
                    *_spreads(paper),
                    f"{paper[0] - paper[2]:+.4f}",
                ]
            )
        table = "\n".join(f"| {' | '.join(line)} |" for line in lines)
        gains = [self._gain(studies[r.study], r) for r in self.rows if r.metric == "auc"]
        note = f"\n\nAUC of {self.first} relative to {self.baseline}: {'; '.join(gains)}."
        return f"### {self.title}\n\n{table}{note if gains else ''}"

    def _measured(self, study: Study, row: Comparison) -> tuple[float, ...]:
        numbers: list[float] = []
        for method in ("CR-ID", self.baseline):
            values = np.array(list(study.values(method, row.metric).values()))
            numbers += [values.mean(), values.std(ddof=1) if len(values) > 1 else math.nan]
        return tuple(map(float, numbers))

    def _gain(self, study: Study, row: Comparison) -> str:
        ours, paper = (n[0] / n[2] - 1 for n in (self._measured(study, row), row.published))
        return f"{row.study.replace('edgewise', 'edge-wise')} {ours:+.1%} (paper {paper:+.1%})"


def _spreads(numbers: tuple[float, ...]) -> list[str]:
    return [f"{numbers[i]:.4f} ± {numbers[i + 1]:.4f}" for i in (0, 2)]


TABLES = (
    Table(
        "families",
        "AUC with one control, by family",
        "CR-ID",
        "FD",
        (
            Comparison("linear", "auc", (0.7950, 0.0672, 0.7653, 0.0725)),
            Comparison("quadratic", "auc", (0.8193, 0.0473, 0.7833, 0.0512)),
            Comparison("periodic", "auc", (0.8061, 0.0505, 0.7748, 0.0562)),
        ),
    ),
    Table(
        "periodic",
        "The periodic family's other metrics",
        "CR-ID",
        "FD",
        (
            Comparison("periodic", "final", (0.8404, 0.0548, 0.8224, 0.0538)),
            Comparison("periodic", "best_of_32", (0.9339, 0.0476, 0.9257, 0.0462)),
            Comparison("periodic", "p_good", (0.3699, 0.3025, 0.2607, 0.2514)),
        ),
    ),
    Table(
        "edgewise",
        "A control for each edge",
        "CR-ID",
        "FD",
        (
            Comparison("edgewise", "auc", (0.7742, 0.0500, 0.6765, 0.0445)),
            Comparison("edgewise", "final", (0.8272, 0.0550, 0.7230, 0.0532)),
            Comparison("edgewise", "best_of_32", (0.9336, 0.0383, 0.8100, 0.0407)),
            Comparison("edgewise", "p_good", (0.3192, 0.2609, 0.0149, 0.0987)),
        ),
    ),
    Table(
        "architectures",
        "VQE against QAOA, on the periodic family",
        "VQE",
        "QAOA",
        (
            Comparison("periodic", "final", (0.8404, 0.0548, 0.7029, 0.0484)),
            Comparison("periodic", "auc", (0.7815, 0.0496, 0.6815, 0.0423)),
            Comparison("periodic", "best_of_32", (0.9339, 0.0476, 0.9031, 0.0417)),
            Comparison("periodic", "tail_factor", (1.1142, 0.0700, 1.2880, 0.0639)),
            Comparison("periodic", "p_good", (0.3699, 0.3025, 0.0476, 0.0555)),
        ),
    ),
)
