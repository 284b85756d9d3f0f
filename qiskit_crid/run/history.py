"""Keeps a record of each job, and tells the callback and the progress bar."""

from __future__ import annotations

import math
import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from qiskit_crid.measurement.readings import Readings
from qiskit_crid.metering.usage import Usage
from qiskit_crid.result.records import FrozenControls, Record
from qiskit_crid.run.limits import Limits
from qiskit_crid.strategy.objective import Objective
from qiskit_crid.strategy.steps import Standing

# The pace is that of the last few jobs, as hops or a checkpoint's jobs are quicker than others.
_RECENT_JOBS = 4


class CallbackError(Exception):
    """Carries an exception that the user's callback raised."""

    def __init__(self, failure: Exception) -> None:
        super().__init__(f"the callback raised {failure!r}")
        self.failure = failure


class ProgressBar:
    """Shows the evaluations spent, and the time until the first limit at the recent pace.

    The run may end sooner, as one with no budget usually does, so that time is an upper estimate.
    """

    def __init__(self, limits: Limits, only_on_a_terminal: bool) -> None:
        from tqdm import tqdm

        self._limits = limits
        self._standing = ""
        self._started = time.monotonic()
        self._recent = deque([(self._started, 0)], maxlen=_RECENT_JOBS + 1)
        count = "{n}/{total}" if limits.budget is not None else "{n} of at most {total}"
        self._bar = tqdm(
            total=limits.rows,
            bar_format="{l_bar}{bar}| evaluations " + count + " [{elapsed}{postfix}]",
            disable=None if only_on_a_terminal else False,
            miniters=0,
        )

    def show(self, record: Record, with_value: bool) -> None:
        """Move on to the end of a job."""
        if self._bar.disable:
            return
        self._standing = f"job {record.job}"
        if with_value:
            self._standing += f", best {record.value:.6g}"
        left = self._bar.format_interval(math.ceil(max(self._seconds_left(record), 0)))
        self._bar.set_postfix_str(f"up to {left} left, {self._standing}", refresh=False)
        self._bar.update(record.evaluations - self._bar.n)

    def close(self) -> None:
        """Leave the bar as it ended, with no time left."""
        self._bar.set_postfix_str(self._standing, refresh=False)
        self._bar.close()

    def _seconds_left(self, record: Record) -> float:
        limits = self._limits
        now = time.monotonic()
        self._recent.append((now, record.evaluations))
        then, evaluations_then = self._recent[0]
        an_evaluation = (now - then) / max(record.evaluations - evaluations_then, 1)
        times = [an_evaluation * (limits.rows - record.evaluations)]
        if limits.max_jobs is not None:
            times.append((now - then) / (len(self._recent) - 1) * (limits.max_jobs - record.job))
        if limits.max_seconds is not None:
            times.append(self._started + limits.max_seconds - now)
        return min(times)


class History:
    """The records of a run, with its callback and its progress bar.

    Attributes:
        records: A list for each answer, of which a sweep has several.
    """

    def __init__(
        self, limits: Limits, callback: Callable[[Record], object] | None, progress: bool | None
    ) -> None:
        self._callback = callback
        self._told = 0
        self._bar = None if progress is False else ProgressBar(limits, progress is None)

    def begin(self, objective: Objective, answers: int) -> None:
        """Start a stage with no records. A job that the callback has seen is not told again."""
        self._objective = objective
        self.records: list[list[Record]] = [[] for _ in range(answers)]
        self._shown: list[Standing | None] = [None] * answers

    def add(
        self, trail: list[Usage], standings: Sequence[Standing], readings: Readings | None
    ) -> bool:
        """Record the jobs that have none yet. Returns whether the callback asks to stop.

        `readings` are the latest rows, unless a checkpoint's were of another circuit.
        """
        if not standings:
            return False
        objective = self._objective
        tried = standings[0].controls
        trial_value = standings[0].value
        if readings is not None:
            tried = readings.request.controls[0]
            trial_value = objective.user_value(objective.values(readings[:1], tried)[0])
        trial = FrozenControls(objective.box.named(tried))
        for index, (records, now) in enumerate(zip(self.records, standings, strict=True)):
            if now is self._shown[index] and records:
                controls = records[-1].controls
                point = records[-1].point
            else:
                controls = FrozenControls(objective.box.named(now.controls))
                point = tuple(now.point.tolist())
            self._shown[index] = now
            value = now.value
            records += [
                Record(u.jobs, u.evaluations, u.shots, controls, point, value, trial, trial_value)
                for u in trail[len(records) :]
            ]
        stop = False
        while self._told < len(self.records[0]):
            self._told += 1
            stop |= self._tell(self.records[0][self._told - 1])
        return stop

    def catch_up(self, trail: list[Usage]) -> None:
        """Record jobs that were paid for but cut off before they could change the answer."""
        for records in filter(None, self.records):
            records += [
                replace(records[-1], job=u.jobs, evaluations=u.evaluations, shots=u.shots)
                for u in trail[len(records) :]
            ]

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()

    def _tell(self, record: Record) -> bool:
        if self._bar is not None:
            self._bar.show(record, with_value=len(self.records) == 1)
        if self._callback is None:
            return False
        try:
            answer = self._callback(record)
        except StopIteration:
            return True
        except Exception as error:
            raise CallbackError(error) from None
        return isinstance(answer, bool | np.bool_) and bool(answer)
