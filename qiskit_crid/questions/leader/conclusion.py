"""The end of a leader's run: a last solve of the master, and exact checks of its answer.

It costs no shot and comes after the search, so a finished checkpoint can be verified later.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qiskit_crid.problem.leader import COST
from qiskit_crid.questions.leader.bound import gain_bound
from qiskit_crid.questions.leader.master import Master
from qiskit_crid.questions.leader.responses import Choice
from qiskit_crid.questions.leader.verify import exact_responses
from qiskit_crid.util.arrays import Bits

# The master's work, in linear programs: some seconds at the most, or much less in a hurry.
_EFFORT = 2000
_HURRIED_EFFORT = 100
# A claim must beat a verified gain by this share to be worth another exact solve. It is more than
# making the follower's choice strict costs. Gains below the second number count as that.
WORTHWHILE = 1e-4
_SMALL_GAIN = 1e-6
# A solver's answer may cost this much more than the best response, and still confirm it.
_SOLVER_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Conclusion:
    """What to report.

    Attributes:
        choice: The best verified one, or else the master's; None if there is no allowed one.
        solves: The exact solves of the follower that were made.
        bound: What no gain against the true follower can pass, if that is known.
        claim: A choice that looks better than the verified one, but that no solve was left for.
    """

    choice: Choice | None
    verified: bool
    solves: int
    bound: float | None
    claim: Choice | None = None


def conclude(master: Master, most_solves: int, hurried: bool) -> Conclusion:
    """Solve the follower exactly at the master's controls, add the answer, and solve again.

    If an answer is confirmed with solves to spare, the bound's program may suggest a better one.
    """
    sure: Choice | None = None
    checked: set[bytes] = set()
    suggestions = 0
    while True:
        master.solve(_HURRIED_EFFORT if hurried else _EFFORT)
        claim, controls = master.choices[0] if master.choices else None, master.controls
        if sure is not None and not (claim is not None and _worthwhile(claim.gain, sure)):
            claim = None
        spare = len(checked) < most_solves
        if spare and (sure is None or claim is not None) and controls.tobytes() not in checked:
            checked.add(controls.tobytes())
            master.add(exact := exact_responses(master.core, controls))
            found = master.responses.choice(controls)
            if found is not None and _confirms(master, exact, found):
                sure = found if sure is None or found.gain > sure.gain else sure
            continue
        bound, suggested = (None, None) if hurried else gain_bound(master)
        if sure is None:
            return Conclusion(claim, False, len(checked), bound)
        hopeful = spare and bound is not None and _worthwhile(bound, sure)
        suggestions += 1
        if not (
            hopeful
            and suggestions <= most_solves
            and suggested is not None
            and master.add(suggested)
        ):
            return Conclusion(sure, True, len(checked), bound, claim)


def _worthwhile(gain: float, sure: Choice) -> bool:
    return gain > sure.gain + WORTHWHILE * max(abs(sure.gain), _SMALL_GAIN)


def _confirms(master: Master, exact: Bits, choice: Choice) -> bool:
    """Whether the choice is allowed, and the solver did as well as its response."""
    if not (len(exact) and np.isfinite(choice.gain)):
        return False
    core = master.core
    basis = core.basis(choice.controls[None])
    costs = core.tables(np.vstack([choice.bits, exact]))[:, COST] @ basis[0]
    return bool(abs(costs[1:].min() - costs[0]) <= _SOLVER_TOLERANCE + core.tie(basis)[0])
