"""The questions that `run` and `sweep` can ask."""

from __future__ import annotations

from qiskit_crid.questions.leader.question import BestLeader
from qiskit_crid.questions.optimum.question import BestBitstring
from qiskit_crid.questions.states.question import LowestState
from qiskit_crid.questions.subspace.question import LowestLevels
from qiskit_crid.run.question import Call, SettingsQuestion

# The first that accepts a call answers it. Those after `LowestLevels` read the Pauli terms, which a
# large molecule does not have.
QUESTIONS: tuple[type[SettingsQuestion], ...] = (
    LowestLevels,
    BestLeader,
    LowestState,
    BestBitstring,
)


def question_for(call: Call) -> SettingsQuestion:
    """The question that a call asks."""
    return next(filter(None, (kind.for_call(call) for kind in QUESTIONS)))
