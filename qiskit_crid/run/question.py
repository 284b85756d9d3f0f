"""The questions that can be asked of a problem. All else about a run is the same for each."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Generic, TypeVar

from qiskit_crid.metering.entry import Identity
from qiskit_crid.metering.identity import identify
from qiskit_crid.outer.envelope.strategy import Envelope
from qiskit_crid.problem.bilevel import BilevelProblem
from qiskit_crid.run.outcome import Outcome
from qiskit_crid.run.ranking import BitstringRanker
from qiskit_crid.strategy.control_search import ControlSearch
from qiskit_crid.strategy.objective import Objective
from qiskit_crid.strategy.outer import OuterStrategy
from qiskit_crid.strategy.pool import ShotPool
from qiskit_crid.util.arrays import Floats

R = TypeVar("R")


class Question(ABC, Generic[R]):
    """What a run is to find, and the result of type `R` that says it.

    Attributes:
        problem: The problem whose family is measured.
        settings: The controls of each answer, if they are fixed in advance.
        needs_final_job: Whether the answers are estimates, to be measured afresh at the end. If
            not, the strategy must offer what a checkpoint holds before its first request.
    """

    needs_final_job = True

    def __init__(self, problem: BilevelProblem, settings: Floats | None = None) -> None:
        self.problem, self.settings = problem, settings

    @property
    def answers(self) -> int:
        """How many answers the strategy keeps."""
        return 1 if self.settings is None else len(self.settings)

    @property
    def values_only_fall(self) -> bool:
        """Whether only a lower value is progress. If not, any change of an answer's value is."""
        return self.settings is not None or self.problem.sense == self.problem.outer_sense

    def strategy(self, chosen: OuterStrategy | None) -> OuterStrategy:
        """What searches, given the user's choice. It raises if that cannot answer the question."""
        return chosen or Envelope()

    def identity(self, machine: str) -> Identity:
        """What a checkpoint must share with this run."""
        return identify(self.problem, machine)

    def ranker(self, objective: Objective, search: ControlSearch) -> BitstringRanker:
        """What says which bitstrings are best, and so which are kept when not all can be."""
        return BitstringRanker(self.problem, objective, search, self.settings)

    def pool(self, ranker: BitstringRanker) -> ShotPool:
        """What keeps the run's bitstrings."""
        return ShotPool(self.problem.hamiltonian.num_qubits, ranker.rank)

    @abstractmethod
    def result(self, outcome: Outcome) -> R:
        """What the user gets."""
