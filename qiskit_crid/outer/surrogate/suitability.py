"""When `Envelope` searches on the surrogate, and what it refuses with X or Y terms."""

from __future__ import annotations

from qiskit_crid.inner import CoordinateSweep
from qiskit_crid.strategy.outer import OuterContext


def uses_surrogate(context: OuterContext) -> bool:
    """Not if the user chose an inner solver, nor if a state holds at its own controls alone."""
    return (
        not context.objective.terms.diagonal
        and not context.template.state_dependent
        and isinstance(context.inner, CoordinateSweep)
    )


def least_evaluations(context: OuterContext) -> int:
    """Of a job: a centre and its probes, once in each basis."""
    return (1 + 2 * len(context.space.probe_groups)) * len(context.objective.core.bases)


def check_suitable(context: OuterContext, calibration_rows: int) -> None:
    """Refuse what the search could not do, before the calibration has been paid for."""
    if context.minimax and context.settings is None and not context.objective.terms.diagonal:
        raise ValueError(
            "Envelope solves min-max problems with bitstrings, which have no energy under X or Y; "
            "pass outer=CRID(), or sweep the controls"
        )
    left = context.evaluations_left - calibration_rows
    if uses_surrogate(context) and left < least_evaluations(context):
        raise ValueError(
            f"budget must leave the search {least_evaluations(context):,} evaluations, to probe "
            f"{len(context.space)} angles in {len(context.objective.core.bases)} bases, but leaves "
            f"{left:,}; raise it, and lower shots if need be"
        )
