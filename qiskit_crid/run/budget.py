"""Divides a run's rows and jobs among the calibration, the search and the final job."""

from __future__ import annotations

from typing import Any

from qiskit_crid.metering.meter import Meter
from qiskit_crid.metering.sources import Source
from qiskit_crid.run.config import RunConfig
from qiskit_crid.run.final_estimate import FinalEstimator

# The calibration takes one pair of rows for this many evaluations of the budget, up to a limit.
_ROWS_A_CALIBRATION_PAIR = 50
_MOST_CALIBRATION_PAIRS = 16
# With no budget the search may be short, and a long calibration would outweigh it.
_CALIBRATION_PAIRS_WITH_NO_BUDGET = 8
# With X or Y terms the answer is a mean, whose accuracy the calibration limits. The calibration may
# then be this many times as long.
_ROTATED_CALIBRATION = 4
# Fewer rows than the three of one step are of no use to a search.
_UNUSABLE_ROWS = 2


class Budget:
    """What is left for the search. It refuses limits that leave no room for one.

    Attributes:
        calibration_rows: 0 if readout errors are not mitigated.
    """

    def __init__(self, config: RunConfig[Any], meter: Meter, estimator: FinalEstimator) -> None:
        self._limits = config.limits
        self._meter = meter
        self._estimator = estimator
        self._answers = config.question.answers
        self._bases = len(config.question.problem.hamiltonian.core.bases)
        if config.question.needs_final_job:
            meter.reserved_rows = estimator.reserve(config.limits.rows, self._answers)
        times = 1 if config.source.template.diagonal else _ROTATED_CALIBRATION
        pairs = times * _CALIBRATION_PAIRS_WITH_NO_BUDGET
        if (budget := config.limits.budget) is not None:
            pairs = min(max(budget // _ROWS_A_CALIBRATION_PAIR, 1), times * _MOST_CALIBRATION_PAIRS)
        self.calibration_rows = 2 * pairs if config.mitigate_readout else 0
        self._check(config.source)

    @property
    def rows_left(self) -> int:
        return max(self._meter.rows_left - self._meter.reserved_rows, 0)

    @property
    def jobs_left(self) -> int | None:
        meter = self._meter
        if meter.jobs_left is None:
            return None
        return max(meter.jobs_left - meter.jobs_for(meter.reserved_rows), 0)

    @property
    def rows_spent(self) -> bool:
        """Whether too few rows are left to search with."""
        return self.rows_left < (_UNUSABLE_ROWS + 1) * self._bases

    def fits(self, rows: int) -> bool:
        """Whether the search may have this many rows."""
        jobs = self.jobs_left
        return rows <= self.rows_left and (jobs is None or self._meter.jobs_for(rows) <= jobs)

    def final_rows(self, stopped_early: bool) -> int:
        """The size of the final job. After a short search it is as small as that deserves."""
        meter = self._meter
        rows = min(meter.reserved_rows, meter.rows_left) if meter.jobs_left != 0 else 0
        if stopped_early:
            return min(rows, self._estimator.rows_for(meter.usage.evaluations, self._answers))
        return rows

    def _check(self, source: Source) -> None:
        limits, meter = self._limits, self._meter
        parts = [self.calibration_rows, self._bases, meter.reserved_rows]
        purpose = "search and measure the answer afresh"
        if self.calibration_rows:
            purpose = f"calibrate, {purpose}"
        if limits.rows < sum(parts):
            raise ValueError(
                f"budget must be at least {sum(parts)} evaluations to {purpose}, got "
                f"{limits.budget}"
            )
        jobs = sum(map(meter.jobs_for, parts))
        if limits.max_jobs is not None and limits.max_jobs < jobs:
            raise ValueError(
                f"max_jobs must be at least {jobs} to {purpose}, got {limits.max_jobs}"
            )
        if self.calibration_rows > source.max_rows:
            raise ValueError(
                f"shots must be fewer for the calibration to fit one job, got {source.shots}"
            )
