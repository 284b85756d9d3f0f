"""The end of a leader's run: a last solve of the master, and exact checks of its answer.

It costs no shot and comes after the search, so a finished checkpoint can be verified later.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qiskit_crid.outer.leader.master import Master
from qiskit_crid.outer.leader.responses import Choice
from qiskit_crid.outer.leader.verify import exact_responses
from qiskit_crid.problem.leader import COST
from qiskit_crid.util.arrays import Bits

# The master's work, in linear programs: some seconds at the most, or much less in a hurry.
_EFFORT = 4000
_HURRIED_EFFORT = 100
# A claim must beat a verified gain by this share to be worth another exact solve.
_WORTHWHILE = 1e-6
# A solver's answer may cost this much more than the best response, and still confirm it.
_SOLVER_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Conclusion:
    """What to report.

    Attributes:
        choice: The best verified one, or else the master's; None if there is no allowed one.
        solves: The exact solves of the follower that were made.
        claim: A choice that looks better than the verified one, but that no solve was left for.
    """

    choice: Choice | None
    verified: bool
    solves: int
    claim: Choice | None = None


def conclude(master: Master, most_solves: int, hurried: bool) -> Conclusion:
    """Solve the follower exactly at the master's controls, add the answer, and solve again."""
    sure: Choice | None = None
    checked: set[bytes] = set()
    while True:
        master.solve(_HURRIED_EFFORT if hurried else _EFFORT)
        claim, controls = master.choices[0] if master.choices else None, master.controls
        if sure is not None and (
            claim is None or claim.gain <= sure.gain + _WORTHWHILE * abs(sure.gain)
        ):
            return Conclusion(sure, True, len(checked))
        if len(checked) == most_solves or controls.tobytes() in checked:
            return Conclusion(sure or claim, sure is not None, len(checked), sure and claim)
        checked.add(controls.tobytes())
        master.add(exact := exact_responses(master.core, controls))
        found = master.responses.choice(controls)
        if found is not None and _confirms(master, exact, found):
            sure = found if sure is None or found.gain > sure.gain else sure


def _confirms(master: Master, exact: Bits, choice: Choice) -> bool:
    """Whether the choice is allowed, and the solver did as well as its response."""
    if not (len(exact) and np.isfinite(choice.gain)):
        return False
    core = master.core
    basis = core.basis(choice.controls[None])
    costs = core.tables(np.vstack([choice.bits, exact]))[:, COST] @ basis[0]
    return bool(abs(costs[1:].min() - costs[0]) <= _SOLVER_TOLERANCE + core.tie(basis)[0])
