"""How far a leader's answer can be trusted: its `Check`, and the sentences of its message."""

from __future__ import annotations

from qiskit_crid.problem.leader import LeaderCore
from qiskit_crid.questions.leader.conclusion import Conclusion
from qiskit_crid.questions.leader.master import Master
from qiskit_crid.questions.leader.true_values import tolerance
from qiskit_crid.result.check import Check
from qiskit_crid.result.display import number
from qiskit_crid.util.checks import counted

_MORE_TIME = "verify_seconds allows the exact solves more time."


def leader_check(core: LeaderCore, ending: Conclusion) -> Check:
    """The check of a leader's answer. It is never "short", as a better find becomes the answer."""
    choice = ending.choice
    solves = counted(ending.solves, "exact solve")
    if choice is None and ending.bound == float("-inf"):
        return Check(method="the bound shows that no controls have an allowed answer")
    if choice is None or not ending.verified:
        if ending.cut_short:
            return Check(method="an exact solve of the follower was cut short", advice=_MORE_TIME)
        return Check(method=f"{solves} confirmed no answer")
    unit = core.gain_unit
    value = float(core.leader_value(choice.gain))
    allowed = unit * tolerance(core, choice.gain)
    if ending.bound is None:
        why = "the problem is too large" if core.affine else "the controls act non-linearly"
        method = f"{solves} of the follower; there is no bound, as {why}"
        return Check(reference=value, method=method, tolerance=allowed)
    gap = unit * (ending.bound - choice.gain)
    method = f"{solves} of the follower, and a bound on the leader"
    if gap <= allowed:
        return Check("optimal", value, gap, method, allowed)
    advice = f"The value is true, but better controls may exist; {_MORE_TIME}"
    if ending.tied_gain is not None and ending.tied_gain >= ending.bound - allowed / unit:
        advice = "The value is true. The bound is met only if ties go the leader's way."
    return Check("unchecked", value, gap, method, allowed, advice=advice)


def remarks(master: Master, ending: Conclusion, saw_every_bitstring: bool) -> str:
    """Sentences for the result's message, each after a space."""
    if ending.choice is None:
        sentences = [_why_no_answer(master, ending)]
    else:
        sentences = [_on_the_response(master.core, ending, saw_every_bitstring)]
        sentences.append(_on_the_controls(master, ending))
    sentences.append(_on_ties(master.core, ending))
    return "".join(f" {sentence}" for sentence in sentences if sentence)


def _why_no_answer(master: Master, ending: Conclusion) -> str:
    if not len(master.responses) and ending.solves:
        solves = counted(ending.solves, "exact solve")
        return f"The follower has no feasible answer at these controls, by {solves}."
    if master.responses.choice(master.controls) is None:
        return "No feasible answer of the follower was found."
    return "No controls were found at which the follower's answer meets the leader's constraints."


def _on_the_response(core: LeaderCore, ending: Conclusion, saw_every_bitstring: bool) -> str:
    solves = counted(ending.solves, "exact solve")
    if ending.verified:
        said = f"The follower's response is verified, after {solves}."
        if ending.claim is None:
            return said
        claim = number(core.leader_value(ending.claim.gain))
        return f"{said} Other controls might give {claim}, but no solve was left to check them."
    said = (
        "The value is unverified: the follower may have a better answer that no shot showed, and "
        "the leader would then get less."
    )
    if saw_every_bitstring:
        said = "The value is not verified by an exact solve, but the shots held every bitstring."
    if ending.cut_short:
        return f"{said} An exact solve was cut short; {_MORE_TIME}"
    if ending.solves:
        return f"{said} {solves.capitalize()} did not confirm it."
    return said


def _on_the_controls(master: Master, ending: Conclusion) -> str:
    core = master.core
    choice = ending.choice
    bound = ending.bound
    assert choice is not None
    allowed = tolerance(core, choice.gain)
    if bound is not None and choice.gain > bound + allowed:
        return "The value passes the bound, so it is certainly too good."
    if bound is not None and bound <= choice.gain + allowed:
        return "It meets the bound, so no controls do better." if ending.verified else ""
    if not core.affine and not master.exact:
        return "The controls do not act linearly, so the search among them may have missed some."
    if not master.exact and not ending.verified:
        return "There were too many responses to weigh in full, so better controls may exist."
    return ""


def _on_ties(core: LeaderCore, ending: Conclusion) -> str:
    if ending.tied_gain is None:
        return ""
    other = "break a constraint of the leader's"
    if ending.tied_gain > float("-inf"):
        other = f"give {number(core.leader_value(ending.tied_gain))}"
    if core.ties == "pessimistic":
        return f"Ties are taken to go against the leader; ties='optimistic' would {other}."
    return f"Ties are taken to go the leader's way; at these controls the worst would {other}."
