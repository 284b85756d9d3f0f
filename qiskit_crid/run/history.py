"""Keeps a record of each job, and tells the callback and the progress bar."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from qiskit_crid.measurement.readings import Readings
from qiskit_crid.metering.usage import Usage
from qiskit_crid.result.records import FrozenControls, Record
from qiskit_crid.strategy.objective import Objective
from qiskit_crid.strategy.steps import Standing


class CallbackError(Exception):
    """Carries an exception that the user's callback raised."""

    def __init__(self, failure: Exception) -> None:
        super().__init__(f"the callback raised {failure!r}")
        self.failure = failure


class History:
    """Attributes: `records` holds a list for each answer, of which a sweep has several."""

    def __init__(
        self, budget: int | None, callback: Callable[[Record], object] | None, progress: bool | None
    ) -> None:
        self._callback = callback
        self._told = 0
        self._bar = None
        if progress is not False:
            from tqdm import tqdm

            # With None, tqdm shows a bar only on a terminal.
            self._bar = tqdm(total=budget, unit="eval", disable=None if progress is None else False)

    def begin(self, objective: Objective, answers: int) -> None:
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
        tried, trial_value = standings[0].controls, standings[0].value
        if readings is not None:
            tried = readings.request.controls[0]
            trial_value = objective.user_value(objective.values(readings[:1], tried)[0])
        trial = FrozenControls(objective.box.named(tried))
        for index, (records, now) in enumerate(zip(self.records, standings, strict=True)):
            if now is self._shown[index] and records:
                controls, point = records[-1].controls, records[-1].point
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
        if self._bar is not None and not self._bar.disable:
            best = f", best {record.value:.6g}" if len(self.records) == 1 else ""
            self._bar.set_postfix_str(f"job {record.job}{best}", refresh=False)
            self._bar.update(record.evaluations - self._bar.n)
        if self._callback is None:
            return False
        try:
            answer = self._callback(record)
        except StopIteration:
            return True
        except Exception as error:
            raise CallbackError(error) from None
        return isinstance(answer, bool | np.bool_) and bool(answer)
