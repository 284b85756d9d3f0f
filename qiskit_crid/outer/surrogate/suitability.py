"""When `Envelope` searches on the surrogate, what a job of it takes, and what it refuses."""

from __future__ import annotations

import numpy as np

from qiskit_crid.ansatz.angles import AngleSpace
from qiskit_crid.ansatz.layered import LayeredTemplate
from qiskit_crid.ansatz.template import Template
from qiskit_crid.inner import CoordinateSweep
from qiskit_crid.strategy.outer import OuterContext
from qiskit_crid.util.arrays import Floats

# The default ansatz has each of its angles searched if they are this few: with shots, and without.
_FEW_ANGLES = 16
_FEW_EXACT_ANGLES = 48


def uses_surrogate(context: OuterContext) -> bool:
    """Whether `Envelope` searches on the surrogate.

    It needs X or Y terms, the default inner solver, and a circuit that holds no control.
    """
    return (
        not context.objective.terms.diagonal
        and not context.template.state_dependent
        and isinstance(context.inner, CoordinateSweep)
    )


def directions(template: LayeredTemplate, point: Floats, exact: bool) -> Floats:
    """What the search varies about a point of the default ansatz."""
    return template.directions(point, _FEW_EXACT_ANGLES if exact else _FEW_ANGLES)


def probed_states(template: Template, space: AngleSpace, exact: bool) -> int:
    """How many states a centre and its probes are."""
    if isinstance(template, LayeredTemplate):
        return 1 + 2 * len(directions(template, np.zeros(len(space)), exact))
    return 1 + 2 * len(space.probe_groups)


def least_evaluations(context: OuterContext) -> int:
    """The evaluations of the smallest job: a centre and its probes, once in each basis."""
    states = probed_states(context.template, context.space, context.exact)
    return states * len(context.objective.core.bases)


def check_suitable(context: OuterContext, calibration_rows: int) -> None:
    """Refuse what the search could not do, before the calibration has been paid for."""
    if not uses_surrogate(context):
        if context.minimax and context.settings is None:
            raise ValueError(
                "with X or Y terms, Envelope solves a min-max problem only with its own inner "
                "solver and a circuit that holds no control; pass outer=CRID(), or sweep the "
                "controls"
            )
        return
    left = context.evaluations_left - calibration_rows
    least = least_evaluations(context)
    if left < least:
        bases = len(context.objective.core.bases)
        raise ValueError(
            f"budget must leave the search {least:,} evaluations, to measure {least // bases:,} "
            f"states in {bases} bases, but leaves {left:,}; raise it, and lower shots if need be"
        )
